"""The index of one waveform file, whatever its format, and a merge of many files' chunks in time order."""

import heapq
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.assumptions import Finding, assume
from streamproc.engine.bundles import AnyPacket
from streamproc.io.sources.channel_sets import have_same_ids
from streamproc.io.sources.mark_findings import Run
from streamproc.io.sources.source import Batch, Coverage, Span
from streamproc.metadata.station import Station
from streamproc.text import unreadable
from streamproc.times import LATEST

CHUNK = np.dtype([("start", np.int64), ("end", np.int64), ("offset", np.int64), ("size", np.int64)])
"""A part of a file that is read at once: the times that it covers, and where it is."""

CHUNK_SAMPLES = 1 << 15
"""A chunk covers about this many sample intervals. Memory holds a chunk or two of every channel."""

_HELD_SAMPLES, _LEAST_SAMPLES = 1 << 24, 1 << 12  # Of all channels, and of one. For many, chunks are read in parts.
_LEAST_WINDOW = 1 << 8  # Samples. A window of all channels is one packet, and so may be short.

_LOSSES_SHOWN = 3

Chunk = tuple[int, int, int, int]
"""The fields of a CHUNK."""

DelayOf = Callable[[int, int, float], int]
"""Gives the nanoseconds by which to delay a file's samples, a fraction of their interval, from its span and rate."""


class Read(NamedTuple):
    """One chunk of a recording that is to be read."""

    recording: "Recording"
    offset: int
    size: int


class Recording(ABC):
    """A file, indexed but not held in memory or open. `path` is where it is read, and `name` what it is called."""

    is_oriented = False
    """Whether its x and y are known to be east and north, and not those of a survey grid."""
    joint_bytes = 0
    """The size up to which chunks of this format, from any files, are given to `read_together` at once."""

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name = path, name
        self.chunks = np.empty(0, CHUNK)
        self._noted: dict[str, Coverage] = {}
        self.channels: Mapping[str, Coverage] = self._noted
        self._headers: list[Station] = []
        self.layout: Sequence[Station] = ()
        """Its sensors with no times, if it keeps them so. Files with the same object here describe the same sensors."""
        self.is_calibrated = False
        """Whether any calibration is not 1, which is what writers put when they know none."""
        self.assumed: list[str] = []
        self.losses: list[str] = []
        """A sentence for each part of it that cannot be read, which names the file."""
        self.runs: list[Run] = []
        """What its records say of themselves, if the format has such marks."""
        self.companions: set[Path] = set()
        """Other files that it reads."""
        self.damaged: dict[str, int] = {}
        """Samples in records that the last `read` could not decode."""

    @property
    def pieces(self) -> NDArray[np.void]:
        """The times that have data, as chunks."""
        return self.chunks

    def note(self, channel: str, coverage: Coverage) -> None:
        """Extend a channel's coverage by some more data."""
        self._noted.setdefault(channel, Coverage(coverage.start, coverage.end)).extend(coverage)

    def describe(self, sensor: Station, start: int, calib: float = 1) -> None:
        """Keep a header's metadata, which hold from `start`. `calib` is the calibration that it stated."""
        self._headers.append(replace(sensor, start=start))
        self.is_calibrated |= calib not in (0, 1)

    def described(self) -> list[Station]:
        """Return what the file says of its sensors, each from the time of the samples that it describes."""
        return self._headers

    def listed(self) -> list[Station]:
        """Return the station list that belongs to the file, such as the `site` table beside a `wfdisc`."""
        return []

    def faint_channels(self, channels: Collection[str]) -> list[str]:
        """Return those of some channels that stay far under one count, unless `described` tells of that."""
        return []

    @abstractmethod
    def read(self, offset: int, size: int, wanted: Collection[str]) -> Sequence[AnyPacket]:
        """Return a chunk's packets for the wanted channels."""

    @classmethod
    def read_together(cls, reads: Sequence[Read], wanted: Collection[str]) -> tuple[list[AnyPacket], Counter[str]]:
        """Return the packets of some chunks in their order, and the samples of each channel that were damaged."""
        packets, damaged = list[AnyPacket](), Counter[str]()
        for recording, offset, size in reads:
            try:
                packets += recording.read(offset, size, wanted)
            except OSError as error:
                raise unreadable(recording.name, error) from None
            damaged.update(recording.damaged)
        return packets, damaged

    def parts(self, chunk: Chunk, samples: int) -> list[Chunk]:
        """Return a chunk as smaller ones of about this many sample intervals, if the format allows."""
        return [chunk]

    def close_seams(self, delay_of: DelayOf) -> None:  # noqa: B027
        """Stamp its samples so that they go on from the file before, if the format's stamps may jitter."""

    def release(self) -> None:  # noqa: B027
        """Free whatever reading took, once the last chunk has been read."""


def chunk_samples(channels: int) -> int:
    """Return how many samples of each channel may be read at once, when there are this many channels."""
    return max(_HELD_SAMPLES // max(channels, 1), _LEAST_SAMPLES)


def window_samples(channels: int) -> int:
    """Return the samples of each channel in a time window of all: 1,677 of 10,000, which are 67 MB as float32."""
    return min(max(_HELD_SAMPLES // max(channels, 1), _LEAST_WINDOW), CHUNK_SAMPLES)


def unlike_the_last(recordings: Iterable[Recording]) -> Iterator[Recording]:
    """Yield the recordings but for any with the same channels as the one before it."""
    last = None
    for recording in recordings:
        if last is None or not have_same_ids(recording.channels, last.channels):
            yield (last := recording)


def described_by(recordings: Sequence[Recording]) -> list[Station]:
    """Return what some files say of their sensors, leaving out a file whose `layout` is that of the one before it.

    A day of fibre data may be a thousand files that each describe the same thousands of channels.
    """
    in_order = sorted((each for each in recordings if len(each.chunks)), key=lambda each: each.chunks["start"].min())
    repeats = {
        later
        for earlier, later in pairwise(in_order)
        if later.layout and later.layout is earlier.layout and have_same_ids(later.channels, earlier.channels)
    }
    return [header for recording in recordings if recording not in repeats for header in recording.described()]


def report_losses(recordings: Iterable[Recording]) -> None:
    """Log what could not be read of some files, as one finding."""
    if losses := [loss for recording in recordings for loss in recording.losses]:
        more = f" There are {len(losses) - _LOSSES_SHOWN} more such faults." if len(losses) > _LOSSES_SHOWN else ""
        assume(Finding(" ".join(losses[:_LOSSES_SHOWN]) + more, "doubtful"))


def _in_parts(recording: Recording, chunks: Iterator[Chunk], samples: int) -> Iterator[Chunk]:
    """Yield the parts of some chunks, earliest first, as `chunks` are. Each is divided only when its turn is near."""
    parts: list[Chunk] = []
    for chunk in chunks:
        while parts and parts[0] < chunk:
            yield heapq.heappop(parts)
        try:
            parts += recording.parts(chunk, samples)
        except OSError as error:
            raise unreadable(recording.name, error) from None
        heapq.heapify(parts)
    yield from sorted(parts)


def in_time_order(groups: Iterable[tuple[Sequence[Recording], int]], wanted: set[str], span: Span) -> Iterator[Batch]:
    """Yield a batch for every chunk of the recordings, earliest first.

    Each group comes with a time before which no later group has data.
    """
    waiting: list[tuple[int, int, Chunk, Recording, Iterator[Chunk]]] = []
    tickets, samples, chosen = count(), chunk_samples(len(wanted)), frozenset(wanted)

    def queue(ticket: int, recording: Recording, order: Iterator[Chunk]) -> bool:
        if chunk := next(order, None):
            heapq.heappush(waiting, (chunk[0], ticket, chunk, recording, order))
        return chunk is not None

    def is_due(bound: int) -> bool:
        return bool(waiting) and (waiting[0][0] < bound or bound == LATEST)

    def read_next(bound: int) -> Batch:
        """Read the earliest chunk, with any of its format that follow it in turn and begin before it ends."""
        _, _, (_, end, _, _), first, _ = waiting[0]
        kind, room = type(first), first.joint_bytes
        reads, finished = list[Read](), list[Recording]()
        while is_due(bound):
            start, ticket, (_, _, offset, size), recording, rest = waiting[0]
            if reads and not (type(recording) is kind and start < end and size < room):
                break
            heapq.heappop(waiting)
            reads.append(Read(recording, offset, size))
            finished += [] if queue(ticket, recording, rest) else [recording]
            room -= size
        packets, damaged = kind.read_together(reads, chosen)
        for recording in finished:
            recording.release()
        return Batch(packets, min(waiting[0][0], bound) if waiting else bound, damaged)

    for recordings, bound in groups:
        for recording in recordings:
            if not wanted.isdisjoint(recording.channels):
                chunks = recording.chunks[np.argsort(recording.chunks["start"], kind="stable")]
                chunks = chunks[(chunks["end"] > span[0]) & (chunks["start"] < span[1])]
                order = (chunk.tolist() for chunk in chunks)
                is_divided = samples < CHUNK_SAMPLES
                if not queue(next(tickets), recording, _in_parts(recording, order, samples) if is_divided else order):
                    recording.release()
        while is_due(bound):
            yield read_next(bound)
