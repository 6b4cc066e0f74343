"""Stalls that all the sites of one server share, which are one fault and get one alert."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from streamproc.runners.live.alerts import wording
from streamproc.runners.live.alerts.rules import HealthCheck
from streamproc.runners.live.status import Status

# Of `stall_after`. One outage stalls the sites some seconds apart, as their records end at different times.
_SILENT_SHARE = 0.5


class FedSite(NamedTuple):
    """A site, the address of its server, and what a rule on stalls finds there."""

    name: str
    server: str
    status: Status
    check: HealthCheck | None

    @property
    def has_stalled(self) -> bool:
        return bool(self.check and self.check.is_fault)

    @property
    def is_silent(self) -> bool:
        has_lost_it = bool(self.status.servers) and self.status.is_cut_off  # One that is starting has none yet.
        return has_lost_it or self.status.stalled_for >= _SILENT_SHARE * self.status.stall_after


class Outages:
    """One rule's view of the servers that several sites share."""

    def __init__(self) -> None:
        self._last_out: dict[str, float] = {}

    def checks(self, sites: list[FedSite], now: float) -> Mapping[str, HealthCheck | None]:
        """Return each shared server's check by its address, and None for each site whose stall that stands for.

        After an outage a site has its `stall_after` again, in which to come back. `now` is in monotonic seconds.
        """
        by_server, found = defaultdict[str, list[FedSite]](list), dict[str, HealthCheck | None]()
        for site in sites:
            by_server[site.server].append(site)
        for server, own in ((server, own) for server, own in by_server.items() if len(own) > 1):
            found[server] = check = _server_check(server, own)
            if check and check.is_fault:
                self._last_out[server] = now
            if (last := self._last_out.get(server)) is not None:
                found |= {each.name: None for each in own if each.has_stalled and now - last <= each.status.stall_after}
        return found


def _server_check(server: str, sites: list[FedSite]) -> HealthCheck | None:
    stalled = next((each for each in sites if each.has_stalled), None)
    if stalled and stalled.check and all(each.is_silent for each in sites):
        names = wording.series(each.name for each in sites)
        return HealthCheck(True, f"All sites of {server} are silent: {names}. At {stalled.name}: {stalled.check.text}")
    is_flowing = any(each.check and not each.is_silent for each in sites)
    return HealthCheck(False, f"Output is flowing from {server}.") if is_flowing else None
