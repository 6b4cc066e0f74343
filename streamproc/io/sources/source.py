"""The contract between a runner and a source."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import is_wanted
from streamproc.assumptions import assume
from streamproc.engine.bundles import AnyPacket
from streamproc.engine.grid import Grid
from streamproc.errors import listing
from streamproc.io.sources.time_outliers import span_without_outliers
from streamproc.metadata.matching import StationCodes, plain_code, station_codes
from streamproc.metadata.station import Station, ids_of
from streamproc.options import Options, Time
from streamproc.times import EARLIEST, LATEST, format_time

Span = tuple[int, int]
"""A start and an end, in nanoseconds since 1970. The end is not included."""


class SpanOptions(Options):
    """The options of a source that can be cut to a time span."""

    start: Time | None = None
    """Leave out data before this time. `--start` overrides it."""
    end: Time | None = None
    """Leave out data from this time on. `--end` overrides it."""


def configured_span(options: SpanOptions, asked: Span) -> Span:
    """Return the span that was asked for, with the options' start or end wherever it has none."""
    start = options.start if asked[0] == EARLIEST and options.start is not None else asked[0]
    return start, options.end if asked[1] == LATEST and options.end is not None else asked[1]


@dataclass(frozen=True)
class Wanted:
    """The stations, channel patterns and time span that a run needs of a source that holds far more."""

    stations: Sequence[Station]
    patterns: list[str] | None
    span: Span

    @cached_property
    def _codes(self) -> StationCodes:
        return station_codes(self.stations)

    def includes(self, channel: str) -> bool:
        is_listed = not self.stations or plain_code(ids_of(channel)[2]) in self._codes
        return is_wanted(channel, self.patterns) and (is_listed or bool(self.patterns))


@dataclass
class Coverage:
    """The time span and the sample rates that a source holds of one channel."""

    start: int
    end: int
    rates: set[float] = field(default_factory=set)

    def extend(self, other: "Coverage") -> None:
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.rates |= other.rates


@dataclass(frozen=True)
class Batch:
    """Some packets and a watermark: the promise that none to come will start before `complete_until`."""

    packets: Sequence[AnyPacket]
    complete_until: int
    damaged: Mapping[str, int] = field(default_factory=dict)
    """Samples of each channel that were in records which could not be decoded."""


class Source(ABC):
    """A finite supply of packets, with an index of its channels.

    It looks at its data when it is made, so that faults are found before anything is written.
    """

    def __init__(self) -> None:
        self.channels: dict[str, Coverage] = {}
        self.stations: list[Station] = []
        """Coordinates that came with the data."""
        self.headers: list[Station] = []
        """All that the recordings say of their sensors, such as a gain with no position."""
        self._inlier_span: Span = (EARLIEST, LATEST)
        self._with_outliers: dict[str, Coverage] | None = None

    def exclude_time_outliers(self, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> None:
        """Leave timestamp outliers out of `channels`, given the spans of the data's pieces."""
        held = self.channels.values()
        rate = max(rate for coverage in held for rate in coverage.rates)
        self._inlier_span = start, end = span_without_outliers(
            starts, ends, [(each.start, each.end) for each in held], rate
        )
        if self._inlier_span != (EARLIEST, LATEST):
            self._with_outliers = self.channels
            self.channels = {
                channel: Coverage(max(each.start, start), min(each.end, end), each.rates)
                for channel, each in self.channels.items()
                if each.start < end and each.end > start
            }

    def settle(self, asked: Span) -> Span:
        """Return the span to run, without timestamp outliers. A start or end that was asked for holds even so."""
        if self._with_outliers is None:
            return asked
        self.channels = self._with_outliers
        start = self._inlier_span[0] if asked[0] == EARLIEST and asked[1] > self._inlier_span[0] else asked[0]
        end = self._inlier_span[1] if asked[1] == LATEST and asked[0] < self._inlier_span[1] else asked[1]
        outliers = [
            f"{channel} ({format_time(time)[:19]})"
            for channel, each in self.channels.items()
            for time in (each.start, each.end)
            if asked[0] <= time < start or end < time <= asked[1]
        ]
        if outliers:
            assume(
                f"A few records are dated far from the rest, and are left out: {listing(outliers, 3)}. "
                "If their dates are right, take them in with --start or --end."
            )
        return start, end

    def note(self, channel: str, coverage: Coverage) -> None:
        """Extend a channel's coverage by some more data."""
        self.channels.setdefault(channel, Coverage(coverage.start, coverage.end)).extend(coverage)

    @abstractmethod
    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        """Yield batches of packets that cover at least the array's channels during the span.

        The call itself may raise UserError; the data are read as the iterator is run.
        """
