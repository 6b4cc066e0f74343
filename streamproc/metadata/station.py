"""One entry of a station list, whatever file it came from."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from typing import Any, Self

from streamproc.metadata.discrepancy import Discrepancy
from streamproc.metadata.instruments import Instrument
from streamproc.metadata.processing import Processing
from streamproc.times import EARLIEST, LATEST

KM_A_DEGREE = 111.2


@dataclass(frozen=True)
class Station:
    """Where a channel's sensor stands and how it is scaled, from `start` to `end`.

    `id` is NET.STA.LOC.CHA; or NET.STA.LOC, NET.STA or STA for every channel there. The position is either
    latitude and longitude or x_km and y_km (east, north).
    `gain` is in counts for one of `units`.
    """

    id: str
    latitude: float | None = None
    longitude: float | None = None
    x_km: float | None = None
    y_km: float | None = None
    elevation_m: float | None = None
    depth_m: float | None = None
    gain: float | None = None
    units: str | None = None
    azimuth: float | None = None
    dip: float | None = None
    rate: float | None = None
    start: int = EARLIEST
    end: int = LATEST
    response: Instrument | None = field(default=None, compare=False, repr=False)
    """From the ground to counts."""
    is_from_table: bool = field(default=False, compare=False, repr=False)
    """Whether it is a row of a table that someone made, which then overrules an inventory."""
    assumed: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What had to be assumed to read it. That is said if the entry is used."""
    fault: str | None = field(default=None, compare=False, repr=False)
    """Why it cannot be used. In a list, that stops a run which needs it; in an array, its samples are masked."""
    amplitude_fault: str | None = field(default=None, compare=False, repr=False)
    """Why no magnitude may come from its samples, as a clause."""
    gain_frequency: float | None = field(default=None, compare=False, repr=False)
    """The Hz at which a recording's header states its gain, if it says."""
    unoriented: Discrepancy | None = field(default=None, compare=False, repr=False)
    """Why a header's orientation is not believed. That is said unless a list gives one."""
    delay: Discrepancy | None = field(default=None, compare=False, repr=False)
    """A delay that its response does not say is corrected. That is said unless it is harmless in the array."""
    processing: Processing | None = field(default=None, repr=False)
    """What a recording says was done to its counts. Its other fields describe the sensor before that."""
    distance_m: float | None = field(default=None, repr=False)
    """How far along a fibre the channel lies. Only a fibre's channels have one."""
    gauge_m: float | None = field(default=None, repr=False)
    """The length of fibre over which the channel averages, if it is known."""
    tangent: tuple[float, float, float] | None = field(default=None, repr=False)
    """The fibre's direction toward greater distance, as a unit vector east, north and up, if a survey gives it."""

    @property
    def is_placed(self) -> bool:
        return None not in (self.latitude, self.longitude) or None not in (self.x_km, self.y_km)

    @property
    def points_down(self) -> bool:
        return (self.dip or 0) > 45

    def changed(self, **fields: Any) -> Self:
        """Return a copy with other values, as `dataclasses.replace` does but ten times as fast."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **fields)
        return copy

    def placed_like(self, other: "Station") -> "Station":
        """Return this entry at the position of another."""
        names = ("latitude", "longitude", "x_km", "y_km", "elevation_m", "depth_m")
        return self.changed(**{name: getattr(other, name) for name in names})

    def noting(self, *found: Discrepancy) -> "Station":
        """Return this entry with the findings of some discrepancies, and the first that fails as `amplitude_fault`."""
        if not found:
            return self
        fault = self.amplitude_fault or next((each.cause for each in found if each.fails), None)
        delay = next((each for each in found if each.late_seconds), self.delay)
        said = (each.finding for each in found if not each.late_seconds)
        return replace(self, assumed=(*self.assumed, *said), amplitude_fault=fault, delay=delay)

    def channel_id(self, like: str) -> str:
        """The full id, with any codes that the entry leaves out taken from the channel id `like`."""
        network, _, location, channel = like.split(".")
        codes = self.id.split(".")
        if len(codes) == 4:
            return self.id
        if len(codes) == 3:
            return ".".join([codes[0] or network, *codes[1:], channel])
        return ".".join([*[network, *codes][-2:], location, channel])


def km_between(one: Station, other: Station) -> float:
    """Return the horizontal distance between two stations in km, to about 1 % over an array.

    It is infinite if they have no kind of coordinates in common.
    """
    if not (one.latitude is None or one.longitude is None or other.latitude is None or other.longitude is None):
        east = ((one.longitude - other.longitude + 180) % 360 - 180) * math.cos(math.radians(one.latitude))
        return KM_A_DEGREE * math.hypot(east, one.latitude - other.latitude)
    if not (one.x_km is None or one.y_km is None or other.x_km is None or other.y_km is None):
        return math.hypot(one.x_km - other.x_km, one.y_km - other.y_km)
    return math.inf


def ids_of(channel: str) -> tuple[str, str, str, str, str]:
    """The ids under which a list may hold this channel: its own, NET.STA, STA, NET.STA.LOC and .STA.LOC."""
    network, station, location, _ = channel.split(".")
    return channel, f"{network}.{station}", station, f"{network}.{station}.{location}", f".{station}.{location}"


def listed_id(channel: str, listed: Container[str]) -> str | None:
    """Return the most specific of a channel's ids that is listed, or None."""
    if channel in listed:
        return channel
    return max((name for name in ids_of(channel) if name in listed), key=lambda name: name.count("."), default=None)


def matches(channel: str, pattern: str) -> bool:
    """Whether a channel fits a pattern for its id, its NET.STA or its station code, in any letter case."""
    channel, pattern = channel.upper(), pattern.upper().replace(".--.", "..")
    # A short pattern such as *Z may also span the dots of a whole id.
    dots = pattern.count(".")
    return fnmatchcase(channel, pattern) or (dots < 2 and fnmatchcase(ids_of(channel)[2 - dots], pattern))


def match_patterns(channels: Iterable[str], patterns: Sequence[str]) -> Iterator[list[int]]:
    """Yield, for each pattern, the positions of the channels that it `matches`.

    One with no wildcard is looked up, for a list of thousands of ids would otherwise cost the square of their number.
    """
    channels, named = list(channels), dict[str, list[int]]()
    for position, channel in enumerate(channels if patterns else ()):
        whole = channel.upper()
        for name in ids_of(whole)[:3] if whole.count(".") == 3 else [whole]:
            named.setdefault(name, []).append(position)
    return (
        [position for position, channel in enumerate(channels) if matches(channel, pattern)]
        if set(pattern) & set("*?[")
        else named.get(pattern.upper().replace(".--.", ".."), [])
        for pattern in patterns
    )
