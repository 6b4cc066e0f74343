"""A bounded sample of a fibre's recordings, for `init` and the preflight check."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.neighbours import channel_spacing, gauge_length
from streamproc.array.plane import SlownessPlane
from streamproc.config.sample import (
    Sample,
    centred,
    longest_seconds,
    read_blocks,
    scaled,
    segment_spans,
    spread_sensors,
    unbroken_spans,
)
from streamproc.engine.data import Block, Channels
from streamproc.engine.grid import Grid
from streamproc.engine.node import Node
from streamproc.errors import suppressing_warnings
from streamproc.io.sources.source import Source, Span
from streamproc.stages.stack import Stack, StackOptions
from streamproc.theory.band_survey import BandSurvey, Segment, survey_band
from streamproc.theory.common_mode import steady_correlation, thirds_of, without_common_mode
from streamproc.times import SECOND

# Each is a judgement, and was not fitted.
_STACKS = 64  # Three to the shortest wavelength of a survey, since even spacing aliases.
_LEAST_STACKS = 8
_SEGMENTS = 3  # A fibre's rate is high, and twelve would be too short for an earthquake's band.
_READ_OVER_SAMPLED = 50  # A fibre's files are read across all their channels. This bounds that work.
_SHARED_CORRELATION = 0.2  # Of two thirds of a fibre. Common noise then has nearly the power of a beam's own.
_UNLIKE_KM_HZ = 2  # Length times frequency from which surface waves of 3 km/s correlate less than that.


class FibreSample(Sample):
    """Segments from stacks of a fibre's channels, in order of distance and with one gain for all."""

    @cached_property
    def _thirds(self) -> list[NDArray[np.float32]]:
        return thirds_of(self.segments)

    @cached_property
    def _cleaned(self) -> list[Segment]:
        return list(map(without_common_mode, self.segments))

    def has_common_mode(self, band: tuple[float, float]) -> bool:
        """Return whether the channels steadily share noise in this band.

        They also share the ground's long waves. An interrogator's noise is broad, so it must show in short ones too.
        """
        size = max(float(np.ptp(self.positions, axis=0).max()), 1e-9)
        low = min(_UNLIKE_KM_HZ / size, self.rate / 5)
        bands = [band] if band[0] >= low else [band, (low, max(2 * low, band[1]))]
        return all(steady_correlation(self._thirds, self.rate, each) > _SHARED_CORRELATION for each in bands)

    def survey(self, band: tuple[float, float]) -> BandSurvey | None:
        """Return the survey of one band, with no common-mode noise. That would pass for a wave, and hide others."""
        if self.has_common_mode(band):
            return survey_band(self._cleaned, self.rate, self.positions, band, self.patterns)
        return super().survey(band)


def sample_fibre(source: Source, array: SensorArray, grid: Grid, span: Span, values: int) -> FibreSample:
    """Return a sample of at most `values` samples from stacks of a fibre's channels, each of which alone is noisy."""
    spacing, spans, segments = channel_spacing(array), unbroken_spans(source, span), []
    across = max(1000 * max(array.aperture, array.height) / _STACKS, gauge_length(array))
    count = max(min(math.ceil(across / spacing), len(array) // _LEAST_STACKS), 1)
    with suppressing_warnings():
        stack = Stack(StackOptions(type="stack", name="stack", count=count), Channels(grid, len(array), "", array))
        rows = spread_sensors(stack.stacks.positions, _STACKS)
        length = values * min(1 / len(rows), _READ_OVER_SAMPLED / len(source.channels))
        for start, end in segment_spans(spans, round(length / grid.rate * SECOND), _SEGMENTS):
            node = Node(stack, "").fresh_copy()
            made = [each for block in read_blocks(source, array, grid, (start, end)) for each in node.feed(block)]
            stacked = (each for _, each in made + node.flush() if isinstance(each, Block))
            blocks = [Block(each.start, each.samples[rows], each.valid[rows]) for each in stacked]
            if not blocks or not len(held := np.flatnonzero((whole := Block.joined(blocks)).valid.any(axis=0))):
                continue
            samples, steps = centred(whole.between(whole.start + int(held[0]), whole.start + int(held[-1]) + 1))
            usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
            segments.append(
                Segment((start - span[0]) / SECOND, scaled(samples, np.where(steps[:, None] > 0, usual, 0.0)))
            )
    plane = SlownessPlane(stack.stacks.part(rows))
    return FibreSample(segments, grid.rate, plane.positions, longest_seconds(spans), plane.patterns)
