"""The network associator: picks go in, and each comes out once, in an event or with the reason that it is in none."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.model import Event, Pick, Site
from streamproc.errors import UserError
from streamproc.location.earth import Earth
from streamproc.location.network import reasons
from streamproc.location.network.reasons import Unassociated
from streamproc.location.network.stream import Stream
from streamproc.location.network.tuning import ACOUSTIC, SEISMIC, Timing
from streamproc.location.tuning import TUNING as CONVENTIONS

__all__ = ["Associator", "NetworkSettings", "Unassociated", "associate"]


@dataclass(frozen=True)
class NetworkSettings:
    earth: Earth = field(default_factory=Earth)
    depth: float | None = None
    """km, at which every earthquake is held."""

    window: float = SEISMIC.window
    """Seconds within which an earthquake's first P and S reach the sites. The wait for an event grows with it."""
    sound_window: float = ACOUSTIC.window
    """The same for sound."""

    def timing(self, is_acoustic: bool) -> Timing:
        return ACOUSTIC._replace(window=self.sound_window) if is_acoustic else SEISMIC._replace(window=self.window)

    def __post_init__(self) -> None:
        if not 1 <= self.window <= SEISMIC.memory / 4:
            raise UserError(f"a window must be from 1 to {SEISMIC.memory / 4:g} s, and not {self.window:g}.", "window")
        if not 1 <= self.sound_window <= ACOUSTIC.memory / 4:
            raise UserError(
                f"it must be from 1 to {ACOUSTIC.memory / 4:g} s, and not {self.sound_window:g}.", "sound_window"
            )
        if self.depth is not None and not 0 <= self.depth <= CONVENTIONS.deepest_km:
            raise UserError(
                f"a depth must be from 0 to {CONVENTIONS.deepest_km:g} km, and not {self.depth:g}.", "depth"
            )


_DEFAULTS = NetworkSettings()


class Associator:
    """The streaming form of `associate`. Each method returns what has been settled since the last call.

    Seismic and acoustic picks are associated apart, as are those of each site that has no place on the map.
    """

    def __init__(self, settings: NetworkSettings = _DEFAULTS) -> None:
        self.settings = settings
        self._streams: dict[bool | Site, Stream] = {}

    def add(self, pick: Pick) -> list[Event | Unassociated]:
        """Take a pick, and advance the time to its onset."""
        if (site := pick.site) is None:
            return [Unassociated(pick, reasons.NO_SITE)]
        if pick.grade == SEARCHED:
            return [Unassociated(pick, reasons.SEARCHED)]
        key = site.is_acoustic if abs(site.latitude) <= 90 and math.isfinite(site.longitude) else site
        if key not in self._streams:
            settings = self.settings
            timing = settings.timing(site.is_acoustic)
            self._streams[key] = Stream(settings.earth, settings.depth, site.is_acoustic, timing, pick.time)
        return self.advance(pick.time) + self._streams[key].add(pick, site)

    def advance(self, time: int) -> list[Event | Unassociated]:
        """Take it that every pick before this time has been added."""
        results: list[Event | Unassociated] = []
        # A step at a time, so that the order of the results does not depend on how the time is advanced.
        while True:
            until = time if (due := self.due) is None else min(due, time)
            results += [result for stream in self._streams.values() for result in stream.advance(until)]
            if until == time:
                return results

    @property
    def due(self) -> int | None:
        """The next time at which something may be settled. None if nothing is left to settle."""
        return min((due for stream in self._streams.values() if (due := stream.due) is not None), default=None)

    def flush(self) -> list[Event | Unassociated]:
        """Settle everything, as no more picks will come."""
        streams, self._streams = self._streams, {}
        return [result for stream in streams.values() for result in stream.flush()]


def associate(picks: Iterable[Pick], settings: NetworkSettings = _DEFAULTS) -> Iterator[Event | Unassociated]:
    """Yield the events among picks that come in order of onset, and the picks that are in none, as each is settled."""
    associator = Associator(settings)
    for pick in picks:
        yield from associator.add(pick)
    yield from associator.flush()
