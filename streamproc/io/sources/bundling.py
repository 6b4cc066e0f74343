"""Gathering single channels' packets into bundles, so that a nodal array costs no more than a fibre does.

Each channel's samples keep their times and their order of arrival, so no result changes.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.bundles import LEAST_BUNDLED, AnyPacket, Bundle
from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.engine.marks import MarkedPacket, marks_of
from streamproc.io.sources.source import Batch
from streamproc.times import EARLIEST, LATEST, SECOND

LEAST_CHANNELS = 32
"""A replay of fewer has blocks so long that each channel's own cost does not show."""


@dataclass(slots=True)
class _Run:
    """Samples of one channel that follow each other exactly. `period` is as `_period` gives it."""

    start: int
    rate: float
    period: int
    marks: int
    length: int
    parts: list[NDArray[Any]]

    def is_continued_by(self, packet: Packet, marks: int) -> bool:
        is_due = self.period > 0 and packet.start == self.start + self.length * self.period
        return is_due and (packet.rate, marks, packet.samples.dtype) == (self.rate, self.marks, self.parts[0].dtype)

    def cut(self, length: int) -> "_Run":
        """Remove and return the first samples."""
        taken, left = [], length
        while left:
            taken.append((part := self.parts[0])[:left])
            left -= len(taken[-1])
            self.parts[:1] = [part[len(taken[-1]) :]] if len(part) > len(taken[-1]) else []
        first = _Run(self.start, self.rate, self.period, self.marks, length, taken)
        self.start, self.length = self.start + length * self.period, self.length - length
        return first


@lru_cache(64)
def _period(rate: float) -> int:
    """Return the nanoseconds between samples, or 0 unless a packet can be cut anywhere and keep its place on a grid."""
    grid = Grid.near(rate)
    period = SECOND / grid.exact_rate
    return int(period) if period.denominator == 1 and grid.rate == rate else 0


class _Held:
    """Each channel's runs, in their order of arrival."""

    def __init__(self) -> None:
        self._runs: dict[str, list[_Run]] = {}

    def add(self, packets: Iterable[AnyPacket]) -> list[AnyPacket]:
        """Hold the single packets. Returns the bundles, each after all that was held before it."""
        passed: list[AnyPacket] = []
        for packet in packets:
            if isinstance(packet, Bundle):
                passed += [*self.take(LATEST), packet]
            elif length := len(packet.samples):
                runs, marks = self._runs.setdefault(packet.channel, []), marks_of(packet)
                if runs and runs[-1].is_continued_by(packet, marks):
                    runs[-1].parts.append(packet.samples)
                    runs[-1].length += length
                else:
                    runs.append(_Run(packet.start, packet.rate, _period(packet.rate), marks, length, [packet.samples]))
        return passed

    @property
    def is_empty(self) -> bool:
        return not self._runs

    @property
    def earliest(self) -> int:
        return min((run.start for runs in self._runs.values() for run in runs), default=LATEST)

    def take(self, until: int) -> list[AnyPacket]:
        """Remove and return the samples before this time, and any that must go with them."""
        alike: dict[tuple[int, Hashable], dict[str, _Run]] = defaultdict(dict)
        for channel, runs in list(self._runs.items()):
            for turn, run in enumerate(_take(runs, until)):
                alike[turn, (run.start, run.rate, run.marks, run.length, run.parts[0].dtype)][channel] = run
            if not runs:
                del self._runs[channel]
        return [packet for key in sorted(alike, key=lambda key: key[0]) for packet in _packets(alike[key])]


def _take(runs: list[_Run], until: int) -> list[_Run]:
    """Remove and return a channel's runs up to the last that begins before this time, which is cut there if it can be.

    Where runs overlap, the one that came first is kept. So none may pass another.
    """
    count = len(runs)
    while count and runs[count - 1].start >= until:
        count -= 1
    taken, runs[:] = runs[:count], runs[count:]
    if taken and (last := taken[-1]).period and (length := -((last.start - until) // last.period)) < last.length:
        taken[-1] = last.cut(length)
        runs.insert(0, last)
    return taken


def _packets(runs: dict[str, _Run]) -> list[AnyPacket]:
    """Return runs of the same times as one bundle, or as they came if they are few."""
    first = next(iter(runs.values()))
    if len(runs) >= LEAST_BUNDLED:
        channels = tuple(sorted(runs))
        samples = np.concatenate([part for channel in channels for part in runs[channel].parts])
        return [Bundle(channels, first.start, first.rate, samples.reshape(len(runs), -1), first.marks)]
    return [
        MarkedPacket(channel, run.start, run.rate, np.concatenate(run.parts), run.marks)
        for channel, run in runs.items()
    ]


def bundled(packets: Iterable[AnyPacket]) -> list[AnyPacket]:
    """Return the same samples, with packets that share their times as bundles. Single packets are copied."""
    held = _Held()
    return held.add(packets) + held.take(LATEST)


def in_bundles(batches: Iterable[Batch], window: int) -> Iterator[Batch]:
    """Yield the batches' samples as bundles of `window` nanoseconds, however each channel is cut into records."""
    held, reached, complete = _Held(), EARLIEST, EARLIEST
    try:
        for batch in batches:
            passed, complete = held.add(batch.packets), batch.complete_until
            if held.is_empty:
                reached = complete
            if passed or batch.damaged or held.is_empty:
                yield Batch(passed, reached, batch.damaged)
            # Looking for the earliest takes a turn of every channel, so it waits until a window may be whole.
            while not held.is_empty and complete - reached >= window:
                reached = max(reached, min(held.earliest, complete))
                if complete - reached >= window:
                    reached += window
                    yield Batch(held.take(reached), reached)
    except Exception:  # What was read before it still counts.
        yield Batch(held.take(LATEST), complete)
        raise
    yield Batch(held.take(LATEST), complete)
