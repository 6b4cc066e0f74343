"""One entry of a station list, whatever file it came from."""

from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from streamproc.array.instruments import Instrument
from streamproc.times import EARLIEST, LATEST


@dataclass(frozen=True)
class Station:
    """Where a channel's sensor stands and how it is scaled, from `start` to `end`.

    `id` is NET.STA.LOC.CHA, or NET.STA or STA for every channel of a station. The position is either
    latitude and longitude or x_km and y_km (east, north). `gain` is in counts for one of `units`.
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
    is_typed: bool = field(default=False, compare=False, repr=False)
    """Whether it is a row of a table that someone made, which then overrules an inventory."""
    assumed: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What had to be assumed to read it. That is said if the entry is used."""
    fault: str | None = field(default=None, compare=False, repr=False)
    """Why it cannot be used. That stops only a run which needs it."""

    @property
    def is_placed(self) -> bool:
        return None not in (self.latitude, self.longitude) or None not in (self.x_km, self.y_km)

    def placed_like(self, other: "Station") -> "Station":
        names = ("latitude", "longitude", "x_km", "y_km", "elevation_m", "depth_m")
        return replace(self, **{name: getattr(other, name) for name in names})

    def channel_id(self, like: str) -> str:
        """The full id, with any codes that the entry leaves out taken from the channel id `like`."""
        network, _, location, channel = like.split(".")
        codes = self.id.split(".")
        if len(codes) == 4:
            return self.id
        return ".".join([*[network, *codes][-2:], location, channel])


def ids_of(channel: str) -> tuple[str, str, str]:
    """The ids under which a station list may hold this channel, the most specific first."""
    network, station, _, _ = channel.split(".")
    return channel, f"{network}.{station}", station


def matches(channel: str, pattern: str) -> bool:
    """Whether a channel fits a pattern for its id, its NET.STA or its station code, in any letter case."""
    channel, pattern = channel.upper(), pattern.upper().replace(".--.", "..")
    # A short pattern such as *Z may also span the dots of a whole id.
    dots = pattern.count(".")
    return fnmatchcase(channel, pattern) or (dots < 2 and fnmatchcase(ids_of(channel)[2 - dots], pattern))
