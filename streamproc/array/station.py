"""One entry of a station list, whatever file it came from."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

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
