"""The contract between a runner and a source."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from streamproc.array.geometry import SensorArray
from streamproc.array.station import Station
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid

Span = tuple[int, int]
"""A start and an end, in nanoseconds since 1970. The end is not included."""


@dataclass
class Coverage:
    """What a source holds of one channel."""

    start: int
    end: int
    rates: set[float] = field(default_factory=set)

    def extend(self, other: "Coverage") -> None:
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.rates |= other.rates


@dataclass(frozen=True)
class Batch:
    """Some packets, and the promise that none to come will start before `complete_until`."""

    packets: Sequence[Packet]
    complete_until: int


class Source(ABC):
    """A source looks at its data when it is made, so that faults are found before anything is written."""

    def __init__(self) -> None:
        self.channels: dict[str, Coverage] = {}
        self.stations: list[Station] = []
        """Coordinates that came with the data."""

    def note(self, channel: str, coverage: Coverage) -> None:
        self.channels.setdefault(channel, Coverage(coverage.start, coverage.end)).extend(coverage)

    @abstractmethod
    def read(self, array: SensorArray, grid: Grid, span: Span) -> Iterator[Batch]:
        """Packets that cover at least the array's channels during the span.

        The call itself may raise UserError; the data are read as the iterator is run.
        """
