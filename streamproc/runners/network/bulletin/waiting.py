"""The wait: which sites final events still wait for.

A site is awaited until it has been more than `max_delay` behind the network for its `patience`, without catching up.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from streamproc.errors import log
from streamproc.runners.network.notices import SiteWait
from streamproc.times import SECOND, format_time

CLOCK_SLACK = 60 * SECOND
"""How far a time may be ahead of the host's clock before it is taken to be wrong. Judgement: hosts drift."""
_CATCHING_UP = 1.05  # Times real time. A site that merely keeps pace must not pass by the jitter of its checkpoints.


class Moment(NamedTuple):
    """A reading of the host's two clocks."""

    elapsed: float
    """Seconds, from any origin. It is never set."""
    host: int

    @classmethod
    def now(cls) -> Self:
        return cls(time.monotonic(), time.time_ns())


class Progress(NamedTuple):
    """Where a site stands. Times are the data's, and `patience` is in the host's seconds."""

    until: int | None
    """None if it has given nothing."""
    wanted: int | None
    """The time from which its data are wanted, if one was set."""
    patience: float
    is_left_out: bool = False


@dataclass
class _Trial:
    """Since when a site that is too far behind has been timed, and where it then stood."""

    began: float
    position: int
    has_credit: bool


class Wait:
    """The rule, with what it must remember of the last few minutes. It reads no clock."""

    def __init__(self) -> None:
        self.sites: dict[str, SiteWait] = {}
        self.time: int | None = None
        """The network's."""
        self._trials: dict[str, _Trial] = {}
        self._moved: dict[str, tuple[int | None, float]] = {}
        self._in_future: set[str] = set()

    def judge(
        self, sites: Mapping[str, Progress], settled: int | None, begin: int | None, max_delay: float, now: Moment
    ) -> int | None:
        """Return the time before which every awaited site has given its picks, if there is one yet.

        Picks before `settled` can no longer join events. A site that has given nothing stands at `begin`, where the
        first data of any site start.
        """
        self.time = lead = self._network_time(sites, now)
        waits, positions = {}, []
        for name, site in sites.items():
            position = max(filter(None, (site.until, site.wanted)), default=None)
            stand = position or begin
            behind = max(lead - stand, 0) / SECOND if lead and stand else 0.0
            if not (stand and behind > max_delay):
                self._trials.pop(name, None)
                is_awaited = True
            else:
                is_awaited = self._has_credit(name, stand, site.patience, now.elapsed) and stand >= (settled or stand)
            is_awaited, still_for = is_awaited and not site.is_left_out, now.elapsed - self._moved[name][1]
            waits[name] = SiteWait(site.until, behind, is_awaited, still_for, name in self._in_future)
            if waits[name].is_awaited:
                positions.append(position)
            if not site.is_left_out:
                self._tell_of_change(name, waits[name])
        self.sites = waits
        if lead is None or None in positions:
            return None
        return min([lead, *filter(None, positions)])

    def _network_time(self, sites: Mapping[str, Progress], now: Moment) -> int | None:
        """Return how far the furthest site has come. Among three or more, a second must bear it out.

        One wrong clock then cannot put all others behind. A site that alone is still moving needs no witness.
        """
        sound, moving = {}, set()
        for name, site in sites.items():
            if name not in self._moved or self._moved[name][0] != site.until:
                self._moved[name] = site.until, now.elapsed
            if site.until is None:
                continue
            if site.until > now.host + CLOCK_SLACK:
                if name not in self._in_future:
                    log.warning(
                        f"{name} has reached {format_time(site.until)}, in this host's future. Its picks wait until "
                        "their time comes. Check both clocks."
                    )
                self._in_future.add(name)
                continue
            self._in_future.discard(name)
            sound[name] = site.until
            if now.elapsed - self._moved[name][1] <= site.patience:
                moving.add(name)
        order = sorted(sound, key=sound.__getitem__, reverse=True)
        return sound[order[len(order) > 2 and moving != {order[0]}]] if order else None

    def _has_credit(self, name: str, position: int, patience: float, now: float) -> bool:
        """Return whether a site that is too far behind has only just become so, or has lately outrun the clock."""
        trial = self._trials.setdefault(name, _Trial(now, position, has_credit=True))
        has_gained = (position - trial.position) / SECOND > _CATCHING_UP * max(patience, now - trial.began)
        if has_gained or now - trial.began > patience:
            self._trials[name] = trial = _Trial(now, position, has_gained)
        return trial.has_credit

    def _tell_of_change(self, name: str, wait: SiteWait) -> None:
        was_awaited = self.sites[name].is_awaited if name in self.sites else True
        if was_awaited and not wait.is_awaited:
            log.warning(f"Final events no longer wait for {name}, which is {wait.behind:,.0f} s behind the network.")
        elif wait.is_awaited and not was_awaited:
            log.info(f"Final events wait for {name} again.")
