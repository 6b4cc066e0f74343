"""When a network's daemon ends by itself: at `--end`, or because no site can run."""

import time
from collections.abc import Mapping

from streamproc.errors import UserError, log, working_for
from streamproc.runners.network.live.status import NetworkStatus, SiteStatus
from streamproc.runners.network.plans import no_site_can_run
from streamproc.times import LATEST

_FOLLOWED_SILENCE = 240.0  # Seconds, as an own site's by default: four of a followed daemon's checkpoints.


class Ending:
    """The rule of `--end`. Once one site has reached it, one that has failed or is silent is not waited for."""

    def __init__(self, end: int) -> None:
        self._end, self._is_starting = end, True
        self._moved: dict[str, tuple[int | None, float]] = {}
        """Each followed site's time, and when it last changed."""

    def has_come(self, status: NetworkStatus) -> bool:
        """Return whether the run is over. Raises UserError if there is nothing to wait for."""
        sites = status.sites
        own, followed = [site.own for site in sites if site.own], [site for site in sites if not site.own]
        faults: Mapping[str, str] = {site.name: fault for site in own if (fault := site.fault)}
        self._is_starting &= not any(site.status.has_output for site in own)
        if len(faults) == len(sites) and self._is_starting and all(site.was_refused for site in own):
            raise no_site_can_run(faults)
        if self._end == LATEST:
            return False
        unfinished = [site for site in followed if not status.associator.bulletin.has_all_of(site.name)]
        silent = [site for site in unfinished if self._is_silent(site, status)]
        has_one_ended = len(unfinished) < len(followed) or any(site.has_ended for site in own)
        if not (has_one_ended or len(faults) + sum(s.wait.until is not None for s in silent) == len(sites)):
            return False
        for site in own:
            site.give_up_if_silent()
        if any(site.is_alive for site in own) or len(silent) < len(unfinished):
            return False
        if not (followed or any(site.has_ended for site in own)):
            raise UserError(f"no site has reached --end. The first, {own[0].name}: {own[0].failures.latest}")
        for each in silent:
            with working_for(each.name):
                log.warning("Its folder has stopped short of --end. The run ends without the rest.")
        return True

    def _is_silent(self, site: SiteStatus, status: NetworkStatus) -> bool:
        if site.name not in self._moved or self._moved[site.name][0] != site.wait.until:
            self._moved[site.name] = site.wait.until, time.monotonic()
        return time.monotonic() - self._moved[site.name][1] > (status.config.daemon.stall_after or _FOLLOWED_SILENCE)
