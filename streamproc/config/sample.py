"""A bounded sample of some recordings, spread over their length."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.errors import unsaid
from streamproc.io.sources.files import FilesSource
from streamproc.io.sources.source import Span
from streamproc.theory.band_survey import Hearing, Stretch, hear
from streamproc.times import SECOND

_MOST_SENSORS = 24
_MOST_STRETCHES = 12


@dataclass(frozen=True)
class Sample:
    stretches: list[Stretch]
    rate: float
    positions: NDArray[np.float64]
    """Of the sampled sensors, in their slowness plane."""
    unbroken: float
    """The recording's longest time with no gap, in seconds."""

    @property
    def seconds(self) -> float:
        return sum(each.samples.shape[1] for each in self.stretches) / self.rate

    def hear(self, band: tuple[float, float]) -> Hearing | None:
        return hear(self.stretches, self.rate, self.positions, band) if self.stretches else None


def unbroken_spans(source: FilesSource, span: Span) -> list[Span]:
    """The times at which any channel has data."""
    pieces = np.sort(source.pieces[["start", "end"]], order="start")
    starts, ends = np.clip(pieces["start"], *span), np.maximum.accumulate(np.clip(pieces["end"], *span))
    breaks = np.flatnonzero(starts[1:] > ends[:-1] + SECOND)
    found = zip(starts[np.r_[0, breaks + 1]].tolist(), ends[np.r_[breaks, -1]].tolist(), strict=True)
    return [(start, end) for start, end in found if end > start]


def take_sample(source: FilesSource, array: SensorArray, grid: Grid, span: Span, values: int) -> Sample:
    """At most this many samples in all. A recording that has fewer is taken whole."""
    heard = array.part([row for row, channel in enumerate(array.ids) if channel not in array.silent])
    heard = heard.part(_spread(heard.positions))
    spans = unbroken_spans(source, span)
    stretches = []
    with unsaid():  # The run itself reports what is wrong with the files.
        for start, end in _places(spans, round(values / len(heard) / grid.rate * SECOND)):
            if (samples := _read(source, heard, grid, (start, end))) is not None:
                stretches.append(Stretch((start - span[0]) / SECOND, samples))
    longest = max((end - start for start, end in spans), default=0) / SECOND
    return Sample(stretches, grid.rate, SlownessPlane(heard).positions, longest)


def _spread(positions: NDArray[np.float64]) -> list[int]:
    """Each next sensor is the furthest from those before it, so that a few span the whole array."""
    rows, apart = [0], np.linalg.norm(positions - positions[0], axis=1)
    while len(rows) < min(len(positions), _MOST_SENSORS):
        apart[rows] = -1
        rows.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(positions - positions[rows[-1]], axis=1))
    return sorted(rows)


def _places(spans: list[Span], allowed: int) -> list[Span]:
    """Stretches that take `allowed` nanoseconds in all, evenly spread over the time that has data."""
    lengths = np.array([end - start for start, end in spans], np.int64)
    if lengths.sum() <= allowed and len(spans) <= 20 * _MOST_STRETCHES:
        return spans
    length, before, places = allowed // _MOST_STRETCHES, np.cumsum(lengths) - lengths, []
    for middle in ((np.arange(_MOST_STRETCHES) + 0.5) / _MOST_STRETCHES * lengths.sum()).tolist():
        start, end = spans[which := int(np.searchsorted(before, middle, side="right")) - 1]
        first = max(min(start + int(middle - before[which]) - length // 2, end - length), start)
        places.append((first, min(first + length, end)))
    return sorted(set(places))


def _read(source: FilesSource, array: SensorArray, grid: Grid, span: Span) -> NDArray[np.float32] | None:
    buffers, blocks = RingBuffers(array, grid, 1 << 15, span), list[Block]()
    for batch in source.read(array, grid, span):
        for packet in batch.packets:
            buffers.push(packet)
        blocks += buffers.release(batch.complete_until)
    if not (blocks := [*blocks, *buffers.drain()]):
        return None
    block = Block.joined(blocks)
    samples = np.full(block.samples.shape, np.nan, np.float32)
    for row, recorded, valid in zip(samples, block.samples, block.valid, strict=True):
        if len(kept := recorded[valid]) and (spread := np.median(np.abs(np.diff(kept, append=0))) or kept.std()) > 0:
            row[valid] = np.clip((kept - np.median(kept)) / spread, -1e9, 1e9)  # Whatever its gain and offset.
    return samples
