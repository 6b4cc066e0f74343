"""Shifting each sensor by its delay, so that a wave lines up at the array's centre."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.steering import Steer
from streamproc.engine.checks import sensor_array, steerable_array
from streamproc.engine.data import Block, Channels
from streamproc.engine.ring import TICKS, interpolator_table
from streamproc.engine.stage import Window
from streamproc.errors import within
from streamproc.theory.filters import HALF_WIDTH
from streamproc_kernels.delay import interpolate_at_gaps, shift_channels
from streamproc_kernels.stack import weighted_mean


class Shifts:
    """Delays in samples, split into whole samples and interpolators for the rest."""

    def __init__(self, delays: NDArray[np.float64]) -> None:
        self.whole, ticks = np.divmod(np.rint(delays * TICKS).astype(np.int64), TICKS)
        self.fractions = ticks / TICKS
        self.taps = interpolator_table()[ticks].astype(np.float32)
        self.history = max(HALF_WIDTH - 1 - int(self.whole.min()), 0)
        self.lookahead = max(HALF_WIDTH + int(self.whole.max()), 0)

    def first_taps(self, column: int) -> NDArray[np.int64]:
        """Return the column of each sensor's first tap, for the output at this column."""
        first: NDArray[np.int64] = column + self.whole - (HALF_WIDTH - 1)
        return first

    def apply(self, block: Block, start: int, length: int, spare: int = 0, complete: bool = False) -> Block:
        """Return the shifted channels from the grid index `start`. Masked samples are zero, in and out.

        `spare` further columns hold zeros, for kernels that work on whole vectors.
        """
        if start - self.history < block.start or start + length + self.lookahead > block.stop:
            raise ValueError("the block does not reach as far as the shifts")
        shape = (len(self.whole), length + spare)
        aligned = Block(start, np.empty(shape, np.float32), np.ones(shape, bool))
        aligned.samples[:, length:] = 0
        first = self.first_taps(start - block.start)
        shift_channels(block.samples, first, self.taps, length, aligned.samples)
        if not complete:
            interpolate_at_gaps(
                block.samples, block.valid, first, self.fractions, HALF_WIDTH, length, aligned.samples, aligned.valid
            )
        return aligned


class Aligner(Shifts):
    """Aligns the sensors on one steering direction. `place` is where `steer` stands in the options."""

    def __init__(self, steer: Steer, source: Channels, *place: str | int) -> None:
        self.array = steerable_array(source) if steer.vertical_slowness is None else sensor_array(source)
        with within(*place):
            self.backazimuth, self.slowness = steer.direction(self.array)
            self.delays = steer.delays(self.array)
            self.signs = steer.signs(self.array)
        super().__init__(self.delays * source.grid.rate)

    def __str__(self) -> str:
        return f"{self.backazimuth:.1f} deg, {self.slowness:.4g} s/km"

    def apply(self, block: Block, start: int, length: int, spare: int = 0, complete: bool = False) -> Block:
        """Shift the sensors, turn over those of reversed polarity, and mask those that the phase does not reach."""
        aligned = super().apply(block, start, length, spare, complete)
        if (self.signs != 1).any():
            aligned.samples[:] *= self.signs[:, None].astype(np.float32)
            aligned.valid[self.signs == 0] = False
        return aligned

    def align(self, window: Window, before: int = 0, after: int = 0, spare: int = 0) -> Block:
        """Return the aligned sensors over the window's new columns, and `before` and `after` more."""
        return self.apply(window.whole, window.start - before, before + window.length + after, spare, window.complete)

    def enough(self, window: Window, live: NDArray[np.number]) -> NDArray[np.bool_]:
        """Return where an output with `live` sensors in it is valid. It never reaches into a gap of the input."""
        least = self.array.min_channels
        if window.complete:
            return live >= least
        return (live >= least) & (count_live(window.valid[:, window.new]) >= least)


def count_live(valid: NDArray[np.bool_]) -> NDArray[np.int32]:
    """Return the number of valid channels in each column."""
    if valid.all():
        return np.full(valid.shape[1], len(valid), np.int32)
    return np.asarray(valid.sum(axis=0, dtype=np.int32))


def plain_beam(aligned: Block) -> NDArray[np.float32]:
    """Return the mean of the live sensors, or zero where there are none."""
    beam = np.empty(aligned.length, np.float32)
    weights = np.ones((1, len(aligned.samples)), np.float32)
    weighted_mean(aligned.samples, aligned.valid, np.array([0, aligned.length]), weights, beam)
    return beam


def equalised(block: Block) -> NDArray[np.float64]:
    """Return the samples with each sensor scaled to a mean square of 1. One with none stays zero."""
    samples = block.samples.astype(float)
    power = np.vecdot(samples, samples) / np.maximum(block.valid.sum(axis=1), 1)
    return np.asarray(samples / np.sqrt(np.where(power > 0, power, 1))[:, None])
