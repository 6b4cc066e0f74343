"""A channel's samples at one nominal rate, read on the array's grid."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.grid import Grid
from streamproc.engine.ring import MARGIN, TICKS, Ring, interpolator_table
from streamproc.theory.filters import HALF_WIDTH
from streamproc_kernels.delay import resample

SLOWEST, FASTEST = 1 / 200, 1000
"""The rates that are resampled, as multiples of the array's."""


def tick_positions(start: int, count: int, ratio: Fraction, origin: int) -> NDArray[np.int64]:
    """Where samples from the index `start` fall on a grid `ratio` times as fast, in ticks after its index `origin`."""
    numerator, denominator = ratio.as_integer_ratio()
    whole, part = np.divmod(start * numerator - origin * denominator + np.arange(count) * numerator, denominator)
    ticks: NDArray[np.int64] = whole * TICKS + (2 * part * TICKS + denominator) // (2 * denominator)
    return ticks


class Lane:
    """The ring lies on the recording's own grid, so how packets are cut cannot change the resampling."""

    def __init__(self, own: Grid, common: Grid) -> None:
        self.grid, self.ring = own, Ring()
        self.ratio = own.exact_rate / common.exact_rate
        self._reach = math.ceil(HALF_WIDTH * max(float(self.ratio), 1)) + 1
        self.margin = MARGIN if self.ratio == 1 else math.ceil((MARGIN + self._reach) / self.ratio) + 1
        """A sample of the common grid depends on recordings at most this many of its samples away."""

    def own_index(self, index: int) -> int:
        """The last index of its own grid at or before one of the common grid."""
        return index * self.ratio.numerator // self.ratio.denominator

    def next_index(self, start: int) -> int | None:
        """No sample lies from `start` up to this index of the common grid."""
        found = self.ring.next_index(self.own_index(start))
        return None if found is None else max(start, -(-found * self.ratio.denominator // self.ratio.numerator))

    def render(self, start: int, samples: NDArray[np.float64], valid: NDArray[np.bool_]) -> None:
        """Fill in the common grid from the index `start`, wherever there are data."""
        if self.ratio == 1:
            self.ring.render(start, samples, valid)
            return
        numerator, denominator = self.ratio.as_integer_ratio()
        piece = max((1 << 20) * denominator // numerator, 1)  # Bounds the memory for a much faster channel.
        for first in range(0, len(samples), piece):
            count, origin = min(piece, len(samples) - first), self.own_index(start + first) - self._reach
            length = self.own_index(start + first + count) + self._reach + 2 - origin
            recorded, is_recorded = np.zeros(length), np.zeros(length, bool)
            self.ring.render(origin, recorded, is_recorded)
            ticks = tick_positions(start + first, count, self.ratio, origin)
            columns = slice(first, first + count)
            resample(
                recorded, is_recorded, ticks, float(self.ratio), interpolator_table(), samples[columns], valid[columns]
            )

    def discard(self, before: int) -> None:
        self.ring.discard(self.own_index(before) - (0 if self.ratio == 1 else self._reach))

    def reach(self, tick: int) -> tuple[int, int | None]:
        """`Ring.reach` in ticks of the common grid."""
        end, resumes = self.ring.reach(self.own_index(tick))
        numerator, denominator = self.ratio.as_integer_ratio()
        return max(end * denominator // numerator, tick), None if resumes is None else -(
            -resumes * denominator // numerator
        )
