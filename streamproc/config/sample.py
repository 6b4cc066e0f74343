"""A bounded sample of some recordings, spread over their length, for `init` and the preflight check."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.errors import suppressing_warnings
from streamproc.io.sources.files import FilesSource
from streamproc.io.sources.source import Source, Span
from streamproc.theory.band_survey import BandSurvey, Segment, survey_band
from streamproc.times import SECOND

# The two callers share these. Each is a judgement, and was not fitted.
_MOST_SENSORS = 24  # Enough to show a coherent wave. More would shorten the sample.
_SEGMENTS = 12  # Enough to cover a day's changes of noise, and each is still long.
_MOST_WHOLE_SPANS = 240  # A recording in more pieces is sampled however short it is, since each costs a read.
_LEAST_FILL = 6  # Equal samples in a row that may be a fill value or a dropout.
_FILL_CHANCE = 1e-6  # That a quiet sensor's few counts repeat for as long.
_CLIP = 1e9  # Times a sensor's usual step. It keeps squares within float32.
_LONGEST_BLOCK, _BLOCK_VALUES = 1 << 15, 1 << 21


@dataclass(frozen=True)
class Sample:
    """Segments of a recording from a few well-spread sensors, each freed of its gain, offset and fills."""

    segments: list[Segment]
    rate: float
    positions: NDArray[np.float64]
    """The sampled sensors' positions, in their slowness plane."""
    unbroken: float
    """The recording's longest time with no gap, in seconds."""
    patterns: NDArray[np.float64] | None = None
    """Those of a bent fibre's response, at the sampled channels."""

    @property
    def seconds(self) -> float:
        return sum(each.samples.shape[1] for each in self.segments) / self.rate

    def survey(self, band: tuple[float, float]) -> BandSurvey | None:
        """Return the f-k survey of one band, or None if there are too few data."""
        return survey_band(self.segments, self.rate, self.positions, band, self.patterns) if self.segments else None


def unbroken_spans(source: Source, span: Span) -> list[Span]:
    """Return the spans of time in which any channel has data. Only files tell of their gaps."""
    if not isinstance(source, FilesSource):
        return [span]
    pieces = np.sort(source.pieces[["start", "end"]], order="start")
    starts, ends = np.clip(pieces["start"], *span), np.maximum.accumulate(np.clip(pieces["end"], *span))
    breaks = np.flatnonzero(starts[1:] > ends[:-1] + SECOND)
    found = zip(starts[np.r_[0, breaks + 1]].tolist(), ends[np.r_[breaks, -1]].tolist(), strict=True)
    return [(start, end) for start, end in found if end > start]


def take_sample(source: Source, array: SensorArray, grid: Grid, span: Span, values: int) -> Sample:
    """Return a sample of at most `values` samples over all sensors. A recording that has fewer is taken whole."""
    sampled = array.part([row for row, channel in enumerate(array.ids) if channel not in array.silent])
    sampled = sampled.part(spread_sensors(sampled.positions, _MOST_SENSORS))
    spans = unbroken_spans(source, span)
    segments = []
    with suppressing_warnings():  # The run itself reports what is wrong with the files.
        for start, end in segment_spans(spans, round(values / len(sampled) / grid.rate * SECOND), _SEGMENTS):
            if blocks := list(read_blocks(source, sampled, grid, (start, end))):
                samples, steps = centred(Block.joined(blocks))
                segments.append(Segment((start - span[0]) / SECOND, scaled(samples, steps[:, None])))
    return Sample(segments, grid.rate, SlownessPlane(sampled).positions, longest_seconds(spans))


def longest_seconds(spans: list[Span]) -> float:
    return max((end - start for start, end in spans), default=0) / SECOND


def spread_sensors(positions: NDArray[np.float64], most: int) -> list[int]:
    """Return a few sensors that span the whole array, by farthest-point sampling."""
    rows, apart = [0], np.linalg.norm(positions - positions[0], axis=1)
    while len(rows) < min(len(positions), most):
        apart[rows] = -1
        rows.append(int(apart.argmax()))
        apart = np.minimum(apart, np.linalg.norm(positions - positions[rows[-1]], axis=1))
    return sorted(rows)


def segment_spans(spans: list[Span], allowed: int, count: int) -> list[Span]:
    """Return spans that take `allowed` nanoseconds in all, evenly spread over the time that has data."""
    lengths = np.array([end - start for start, end in spans], np.int64)
    if lengths.sum() <= allowed and len(spans) <= _MOST_WHOLE_SPANS:
        return spans
    length, before, places = allowed // count, np.cumsum(lengths) - lengths, []
    for middle in ((np.arange(count) + 0.5) / count * lengths.sum()).tolist():
        start, end = spans[which := int(np.searchsorted(before, middle, side="right")) - 1]
        first = max(min(start + int(middle - before[which]) - length // 2, end - length), start)
        places.append((first, min(first + length, end)))
    return sorted(set(places))


def read_blocks(source: Source, array: SensorArray, grid: Grid, span: Span) -> Iterator[Block]:
    buffers = RingBuffers(array, grid, min(_LONGEST_BLOCK, max(_BLOCK_VALUES // len(array), 256)), span)
    for batch in source.read(array, grid, span):
        for packet in batch.packets:
            buffers.push(packet)
        yield from buffers.release(batch.complete_until)
    yield from buffers.drain()


def centred(block: Block) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the samples less each row's offset, with NaN for gaps and fills; and each row's usual step, or 0."""
    samples, steps = np.full(block.samples.shape, np.nan), np.zeros(len(block.samples))
    for row, (recorded, present) in enumerate(zip(block.samples, block.valid, strict=True)):
        valid = present & ~_is_filled(recorded)
        if len(kept := recorded[valid]):
            samples[row, valid] = kept - np.median(kept)
            steps[row] = np.median(np.abs(np.diff(kept, append=0))) or kept.std()
    return samples, steps


def scaled(samples: NDArray[np.float64], steps: NDArray[np.float64]) -> NDArray[np.float32]:
    """Return the samples in units of these steps, whatever their gain. A row with no step is missing."""
    return np.clip(samples / np.where(steps > 0, steps, np.nan), -_CLIP, _CLIP).astype(np.float32)


def _is_filled(samples: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Return whether each sample is in a run of equal ones that is too long for this sensor's noise."""
    runs = np.diff(np.flatnonzero(np.r_[True, samples[1:] != samples[:-1], True]))
    repeating = np.clip(np.mean(runs > 1), _FILL_CHANCE, 1 - _FILL_CHANCE)
    return np.repeat(runs >= max(_LEAST_FILL, 1 + np.log(_FILL_CHANCE) / np.log(repeating)), runs)
