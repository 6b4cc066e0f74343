"""Finding faulty stretches of each sensor, a cell of samples at a time.

A real wave reaches most sensors within the time that it takes to cross the array. So a sensor is loud or spiking
only if most others have nothing like it in that time. All is judged on first differences, which have no offset.
"""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.stages.quality.options import QualityOptions
from streamproc_kernels.faults import LANES, LEAD, Cells, describe_cells, mark_flat

CAUSES = ("flat", "clipped", "spiking", "loud", "dead")
"""A sample's fault is 1 + its place here, or 0."""

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_LONGEST_CROSSING = 30.0  # Seconds. It is look-ahead, and teleseisms cross even a network in that time.
_USUAL_SHARE = 0.77  # Leaving out the largest steps of Gaussian noise lowers its rms to this.


def _nearby(values: Floats, before: int, after: int, extreme: np.ufunc) -> Floats:
    """The extreme of each cell and its neighbours, leaving out NaN."""
    cells, width = values.shape[1], before + 1 + after
    found, covered = np.full((len(values), cells + width - 1), np.nan), 1
    found[:, before : before + cells] = values
    while covered < width:  # Each pass doubles the cells that a column covers.
        shift = min(covered, width - covered)
        found, covered = extreme(found[:, :-shift], found[:, shift:]), covered + shift
    return found


def _spread(flags: Flags, since: int) -> Flags:
    """Over the cell before each that is flagged, and `since` cells after it."""
    if not flags.any():
        return flags
    counts = np.cumsum(np.pad(flags, ((0, 0), (since + 1, 1))), axis=1)
    return np.asarray(counts[:, since + 2 :] > counts[:, : -since - 2])


def _median(values: Floats) -> Floats:
    """Over the sensors, leaving out NaN. With under three there is no majority, and it is NaN."""
    count = np.count_nonzero(values == values, axis=0)
    middle: Floats = np.take_along_axis(np.sort(values, axis=0), count[None] // 2 % len(values), axis=0)[0]
    return np.where(count >= 3, middle, np.nan)


class FaultFinder:
    def __init__(self, options: QualityOptions, rate: float, crossing: float, groups: list[NDArray[np.intp]]) -> None:
        """Sensors are compared within `groups`, one for each component."""
        self._options, self._groups = options, groups
        self.cell = max(round(rate), 32)
        self._flat = max(round(options.flat * rate), 3) if options.flat else self.cell
        self._reach = int(min(crossing, _LONGEST_CROSSING) * rate / self.cell) + 2
        self._recover = int(np.ceil(options.recover * rate / self.cell))
        margin = -(-self._flat // self.cell) + self._reach + 2
        self._before, self._after = margin + self._recover, margin
        self.history, self.lookahead = (self._before + 1) * self.cell, (self._after + 1) * self.cell

    def faults(self, whole: Block, start: int, stop: int) -> NDArray[np.uint8]:
        """(sensors, time) between two grid indices."""
        first, last = start // self.cell - self._before, -(-stop // self.cell) + self._after
        samples, usable = np.ascontiguousarray(whole.samples, np.float64), whole.valid.copy()
        mark_flat(samples, self._flat, usable)
        # The first cell is there only for the steps and flat stretches that reach out of it.
        cells = Cells(*np.empty((len(Cells._fields), len(usable), last - first - 1)))
        origin = (first + 1) * self.cell
        describe_cells(samples, usable, origin - whole.start, np.empty((LEAD + self.cell, LANES)), cells)
        causes, new = self._causes(cells), slice(start - whole.start, stop - whole.start)
        codes = (whole.valid[:, new] ^ usable[:, new]).view(np.uint8)
        for row in np.flatnonzero(causes.any(axis=1)):
            codes[row] += causes[row].repeat(self.cell)[start - origin : stop - origin] * usable[row, new]
        return codes

    def _causes(self, cells: Cells) -> NDArray[np.uint8]:
        """Each cell's fault, but for `flat`."""
        options, rms = self._options, np.sqrt(cells.square)
        usual = np.sqrt(_nearby(cells.usual_square, 1, 1, np.fmax)) / _USUAL_SHARE
        spiking = cells.largest > options.spike * np.fmax(usual, _nearby(cells.smallest, 1, 1, np.fmin))
        if spiking.any():
            spiking &= cells.largest > 4 * self._of_others(cells.largest, np.fmax)
        clipped = self._has_flat_top(cells) | (cells.height >= (options.clip_level or np.inf))
        loud = ~spiking & (rms > options.loud * self._of_others(rms, np.fmax))
        dead = _nearby(rms, 1, 1, np.fmax) < self._of_others(rms, np.fmin) / (10 * options.loud)
        found = [_spread(clipped, 1), spiking, _spread(loud, self._recover), _spread(dead, self._recover)]
        return np.select(found, np.arange(2, 6, dtype=np.uint8), np.uint8(0))

    def _of_others(self, values: Floats, extreme: np.ufunc) -> Floats:
        """The median sensor's extreme, in the time that a wave takes to cross."""
        found = _nearby(values, self._reach, self._reach, extreme)
        for rows in self._groups:
            found[rows] = _median(found[rows])
        return found

    def _has_flat_top(self, cells: Cells) -> Flags:
        """Three equal samples at a peak happen by chance, the more rarely the steeper the peak is in counts."""
        found, reach = cells.plateau > 20 * np.fmin.reduce(cells.smallest, axis=1, keepdims=True), self._reach
        if found.any():
            rows, columns = np.nonzero(found)
            counts = _nearby(cells.smallest, reach, reach, np.fmin)[rows, columns]
            # Its neighbours are measured in this cell's counts: their own would lie beyond the look-ahead.
            plateaus = np.pad(cells.plateau, ((0, 0), (reach, reach)))
            steepness = plateaus[rows[:, None], columns[:, None] + np.arange(2 * reach + 1)] / counts[:, None]
            own, is_repeated = steepness[:, reach], (steepness > 20).sum(axis=1) > 2
            found[rows, columns] = (own > 200) | ((own > 20) & is_repeated)
        return found
