"""The ring buffer of one channel at one nominal rate, resampled to the array's grid."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.fills import FillScreen
from streamproc.engine.grid import Grid
from streamproc.engine.ring import MARGIN, TICKS, Ring, interpolator_table
from streamproc.theory.filters import HALF_WIDTH
from streamproc_kernels.delay import resample

SLOWEST, FASTEST = 1 / 200, 1000
"""The least and greatest rates that are resampled, as multiples of the array's."""


def tick_positions(start: int, count: int, ratio: Fraction, origin: int) -> NDArray[np.int64]:
    """Return where samples from the index `start` fall on a grid `ratio` times as fast.

    The positions are in ticks after that grid's index `origin`.
    """
    numerator, denominator = ratio.as_integer_ratio()
    whole, part = np.divmod(start * numerator - origin * denominator + np.arange(count) * numerator, denominator)
    ticks: NDArray[np.int64] = whole * TICKS + (2 * part * TICKS + denominator) // (2 * denominator)
    return ticks


class ResamplingRing:
    """A ring buffer for one channel at one rate, which is read on the common grid.

    `recorded` lies on the recording's own grid, so how packets are cut cannot change the resampling.
    Nothing is read before the common grid's index `start`.
    """

    def __init__(self, own: Grid, common: Grid, start: int, masks_fills: bool) -> None:
        self.grid, self.recorded, self._masks_fills = own, Ring(), masks_fills
        self.ratio = own.exact_rate / common.exact_rate
        self._half_width = math.ceil(HALF_WIDTH * max(float(self.ratio), 1)) + 1
        self.margin = MARGIN if self.ratio == 1 else math.ceil((MARGIN + self._half_width) / self.ratio) + 1
        """How far away, in samples of the common grid, the recordings that a sample depends on may be."""
        self.screen = FillScreen(self.recorded, self.own_index(start - self.margin + 1) * TICKS)

    def own_index(self, index: int) -> int:
        """Return the last index of the recording's grid at or before this index of the common grid."""
        return index * self.ratio.numerator // self.ratio.denominator

    def next_index(self, start: int) -> int | None:
        """Return an index of the common grid such that no sample lies from `start` up to it. None if none follows."""
        found = self.recorded.next_index(self.own_index(start))
        return None if found is None else max(start, -(-found * self.ratio.denominator // self.ratio.numerator))

    def find_fills(self, until: int, is_last: bool) -> int | None:
        """Screen the samples before this time. Returns the first index of the common grid that must wait, if any."""
        waiting = self.screen.advance(self.grid.position(until, TICKS), is_last)
        return None if waiting is None else self.first_to_wait(waiting)

    def first_to_wait(self, waiting: int) -> int:
        """Return the first index of the common grid that depends on the recorded sample at this tick."""
        reach = MARGIN - 1 + (0 if self.ratio == 1 else self._half_width)
        return (waiting // TICKS - reach) * self.ratio.denominator // self.ratio.numerator

    def mark_fills(self, start: int, filled: NDArray[np.bool_]) -> None:
        """Set the flags of the common grid, from the index `start`, that lie within a fill."""
        ticks, samples = TICKS * self.ratio.numerator, self.ratio.denominator
        for fill in self.screen.between(
            self.own_index(start) * TICKS, (self.own_index(start + len(filled)) + 1) * TICKS
        ):
            first, stop = -(-fill.first * samples // ticks), fill.last * samples // ticks + 1
            filled[max(first - start, 0) : max(stop - start, 0)] = True

    def _render_recorded(self, start: int, samples: NDArray[np.float64], valid: NDArray[np.bool_]) -> None:
        ring = self.recorded
        if self._masks_fills and self.screen.fills:
            ring = self.screen.screened((start - MARGIN) * TICKS, (start + len(samples) + MARGIN) * TICKS)
        ring.render(start, samples, valid)

    def render(self, start: int, samples: NDArray[np.float64], valid: NDArray[np.bool_]) -> None:
        """Write the common grid from the index `start`, wherever there are data."""
        if self.ratio == 1:
            self._render_recorded(start, samples, valid)
            return
        numerator, denominator = self.ratio.as_integer_ratio()
        *rows, wanted = samples.shape
        piece = max((1 << 20) * denominator // (numerator * math.prod(rows)), 1)  # Bounds the memory for fast channels.
        for first in range(0, wanted, piece):
            count, origin = min(piece, wanted - first), self.own_index(start + first) - self._half_width
            length = self.own_index(start + first + count) + self._half_width + 2 - origin
            recorded, is_recorded = np.zeros((*rows, length)), np.zeros((*rows, length), bool)
            self._render_recorded(origin, recorded, is_recorded)
            ticks = tick_positions(start + first, count, self.ratio, origin)
            columns, ratio = slice(first, first + count), float(self.ratio)
            out, out_valid = samples[..., columns], valid[..., columns]
            for row in np.ndindex(*rows):
                resample(recorded[row], is_recorded[row], ticks, ratio, interpolator_table(), out[row], out_valid[row])

    def discard(self, before: int) -> None:
        self.recorded.discard(self.own_index(before) - (0 if self.ratio == 1 else self._half_width))
        if self.screen.fills:
            self.screen.discard()

    def contiguous_end(self, tick: int) -> int:
        """Return `Ring.contiguous_end` in ticks of the common grid."""
        end = self.recorded.contiguous_end(self.own_index(tick))
        return max(end * self.ratio.denominator // self.ratio.numerator, tick)
