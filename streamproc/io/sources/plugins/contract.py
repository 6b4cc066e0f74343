"""The public base classes of a file format and of a source, and the records that they return.

A plugin says what it holds, and is then asked for one bounded time window after another. Time order and memory are
therefore not its concern. Times are integer nanoseconds since 1970 UTC.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from streamproc.engine.data import Packet
from streamproc.io.sources.source import SpanOptions
from streamproc.io.sources.stream import Waveforms
from streamproc.times import SECOND


@dataclass(frozen=True)
class Segment:
    """A time span that some channels have data for: `length` samples of each from `start`, at `rate` Hz.

    Channel ids are NET.STA.LOC.CHA. There may be gaps within it, but no sample may lie outside its channel's segments.
    """

    channels: Sequence[str]
    start: int
    rate: float
    length: int

    def time(self, index: int) -> int:
        """Return the time of the sample with this index. `time(length)` is the segment's end."""
        return int(self.start) + round(int(index) * SECOND / float(self.rate))

    def indices(self, start: int, end: int) -> range:
        """Return the indices of the samples that cover the time from `start` to `end`. There may be none."""
        first, stop = ((int(time) - int(self.start)) * float(self.rate) / SECOND for time in (start, end))
        return range(min(max(math.floor(first), 0), self.length), min(max(math.ceil(stop), 0), self.length))


@dataclass(frozen=True)
class Sensor:
    """One channel's metadata, with the meanings that the columns of a station table have.

    The position is `latitude` and `longitude` in degrees, or `x_km` east and `y_km` north. `gain` is in counts for one
    of `units`. `azimuth` is in degrees clockwise from north, and `dip` in degrees down from the horizontal.
    A fibre's channel has `distance_m` along the fibre, and perhaps its gauge length `gauge_m`. It needs no position.
    """

    channel: str
    _: KW_ONLY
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
    distance_m: float | None = None
    gauge_m: float | None = None


class Reader(ABC):
    """The methods that a file format and a source share. Raise `UserError` for what the user can mend."""

    @abstractmethod
    def segments(self) -> Iterable[Segment]:
        """Return which channels there are data for, and when, in any order. This should read no samples."""

    def sensors(self) -> Iterable[Sensor]:
        """Return the metadata of any of those channels. They are used where the station list has none.

        Files that return the very same tuple cost nothing for each channel.
        """
        return ()

    def notes(self) -> Iterable[str]:
        """Return a sentence on each thing that was assumed or left out, for the run's findings."""
        return ()

    @abstractmethod
    def read(self, channels: Sequence[str], start: int, end: int) -> Iterable[Packet | Waveforms]:
        """Return these channels' samples from `start` up to `end`, in any order.

        `Waveforms` hold many channels at the cost of one. They need `ids`, and a `start` in nanoseconds.
        The window may reach beyond the segments. A packet may reach beyond the window, and is then trimmed.
        NaN and masked samples are missing. Calls may come from any thread, and for any window, even one already read.
        """


class FileFormat(Reader):
    """One file in a format that another package adds, through the entry point group `streamproc.formats`.

    `path` is where the file can be read, and `name` is what the user calls it. They differ for a member of an archive,
    which is unpacked under a number. An instance is made to index the file and another to read it. Thousands may exist
    at once, so none should keep its file open between calls.
    """

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name = path, name

    @classmethod
    @abstractmethod
    def is_format(cls, path: Path, name: Path) -> bool:
        """Return whether the file is in this format, if possible by its first bytes. It may be any file, or cut off."""


class SourceOptions(SpanOptions):
    """The base of a plugin's `source` section. Each field's docstring is its description in the schema."""

    type: str


OptionsT = TypeVar("OptionsT", bound=SourceOptions)


class WaveformSource(Reader, Generic[OptionsT]):
    """A finite source that another package adds, through the entry point group `streamproc.sources`.

    `options.start` and `options.end` are those of the run, or None. `segments` may leave out what lies beyond them.
    """

    options_model: ClassVar[type[Any]] = SourceOptions

    def __init__(self, options: OptionsT) -> None:
        self.options = options
