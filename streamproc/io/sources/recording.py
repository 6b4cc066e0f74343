"""What a source needs of one file, whatever its format; and reading many files in time order."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.array.station import Station
from streamproc.engine.data import Packet
from streamproc.io.sources.source import Batch, Coverage, Span
from streamproc.text import unreadable
from streamproc.times import LATEST

CHUNK = np.dtype([("start", np.int64), ("end", np.int64), ("offset", np.int64), ("size", np.int64)])
"""A part of a file that is read at once: the times that it covers, and where it is."""

CHUNK_SAMPLES = 1 << 15
"""A chunk covers about this many sample intervals. Memory holds a chunk or two of every channel."""


class Recording(ABC):
    """A file, indexed but not held in memory or open. `path` is where it is read, and `name` what it is called."""

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name = path, name
        self.chunks = np.empty(0, CHUNK)
        self.channels: dict[str, Coverage] = {}
        self.headers: list[Station] = []
        """What it says of its sensors, each from the time of the samples that it describes."""
        self.is_calibrated = False
        """Whether any calibration is not 1, which is what writers put when they know none."""
        self.assumed: list[str] = []
        self.companions: set[Path] = set()
        """Other files that it reads."""
        self.damaged: dict[str, int] = {}
        """Samples in records that the last `read` could not decode."""

    @property
    def pieces(self) -> NDArray[np.void]:
        """The times that have data, as chunks."""
        return self.chunks

    def note(self, channel: str, coverage: Coverage) -> None:
        self.channels.setdefault(channel, Coverage(coverage.start, coverage.end)).extend(coverage)

    def describe(self, sensor: Station, start: int, calib: float = 1) -> None:
        self.headers.append(replace(sensor, start=start))
        self.is_calibrated |= calib not in (0, 1)

    def listed(self) -> list[Station]:
        """A station list that belongs to it."""
        return []

    @abstractmethod
    def read(self, offset: int, size: int, wanted: Collection[str]) -> list[Packet]:
        """A chunk's packets for the wanted channels."""

    def release(self) -> None:  # noqa: B027
        """Its last chunk has been read."""


def in_time_order(groups: Iterable[tuple[Sequence[Recording], int]], wanted: set[str], span: Span) -> Iterator[Batch]:
    """Every chunk, earliest first. Each group comes with a time before which no later group has data."""
    waiting: list[tuple[int, int, Recording, Iterator[int]]] = []
    places: dict[int, int] = {}
    tickets = count()

    def queue(ticket: int, recording: Recording, order: Iterator[int]) -> None:
        if (position := next(order, None)) is None:
            recording.release()
            return
        places[ticket] = position
        heapq.heappush(waiting, (int(recording.chunks["start"][position]), ticket, recording, order))

    for recordings, bound in groups:
        for recording in recordings:
            if not wanted.isdisjoint(recording.channels):
                order = np.argsort(recording.chunks["start"], kind="stable")
                chunks = recording.chunks[order]
                queue(next(tickets), recording, iter(order[(chunks["end"] > span[0]) & (chunks["start"] < span[1])]))
        while waiting and (waiting[0][0] < bound or bound == LATEST):
            _, ticket, recording, rest = heapq.heappop(waiting)
            _, _, offset, size = recording.chunks[places.pop(ticket)].item()
            try:
                packets = recording.read(offset, size, wanted)
            except OSError as error:
                raise unreadable(recording.name, error) from None
            queue(ticket, recording, rest)
            yield Batch(packets, min(waiting[0][0], bound) if waiting else bound, dict(recording.damaged))
