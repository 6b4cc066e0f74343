"""Finding faulty stretches of each sensor, a cell of samples at a time.

A real wave reaches most sensors within the time that it takes to cross the array. So a sensor is loud or spiking
only if most others have nothing like it in that time. All is judged on first differences, which have no offset.
"""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.stages.quality.options import QualityOptions
from streamproc_kernels.faults import Cells, describe_cells, mark_flat

CAUSES = ("flat", "clipped", "spiking", "loud", "dead")
"""A sample's fault is 1 + its place here, or 0."""

Floats = NDArray[np.float64]

_LONGEST_CROSSING = 30.0  # Seconds. It is look-ahead, and teleseisms cross even a network in that time.


def _nearby(values: Floats, before: int, after: int, extreme: np.ufunc) -> Floats:
    """The extreme of each cell and its neighbours, leaving out NaN."""
    cells = values.shape[1]
    padded = np.full((len(values), before + cells + after), np.nan)
    padded[:, before : before + cells] = values
    found = padded[:, :cells].copy()
    for shift in range(1, before + after + 1):
        extreme(found, padded[:, shift : shift + cells], out=found)
    return found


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
        first = (start // self.cell - self._before) * self.cell
        block = whole.between(first, (-(-stop // self.cell) + self._after) * self.cell)
        samples, usable = np.ascontiguousarray(block.samples), block.valid.copy()
        mark_flat(samples, self._flat, usable)
        cells = Cells(*np.empty((len(Cells._fields), len(samples), block.length // self.cell)))
        describe_cells(samples, usable, self.cell, cells)
        largest, rms, smallest = cells.largest, cells.rms, cells.smallest
        others_largest, others_rms, others_least = np.empty((3, *rms.shape))
        for rows in self._groups:
            others_largest[rows] = _median(_nearby(largest[rows], self._reach, self._reach, np.fmax))
            others_rms[rows] = _median(_nearby(rms[rows], self._reach, self._reach, np.fmax))
            others_least[rows] = _median(_nearby(rms[rows], self._reach, self._reach, np.fmin))
        is_sharp = largest > self._options.spike * np.fmax(
            _nearby(cells.usual, 1, 1, np.fmax), _nearby(smallest, 1, 1, np.fmin)
        )
        spiking = is_sharp & (largest > 4 * others_largest)
        # Three equal samples at a peak happen by chance, the more rarely the steeper the peak is in counts.
        steepness = cells.plateau / _nearby(smallest, self._reach, self._reach, np.fmin)
        clipped = (steepness > 200) | (
            (steepness > 20) & (_nearby((steepness > 20).astype(float), self._reach, self._reach, np.add) > 2)
        )
        clipped |= cells.height >= (self._options.clip_level or np.inf)
        loud = ~spiking & (rms > self._options.loud * others_rms)
        dead = _nearby(rms, 1, 1, np.fmax) < others_least / (10 * self._options.loud)

        def spread(flags: NDArray[np.bool_], since: int) -> NDArray[np.bool_]:
            if not flags.any():
                return flags
            counts = np.cumsum(np.pad(flags, ((0, 0), (since + 1, 1))), axis=1)
            return np.asarray(counts[:, since + 2 :] > counts[:, : -since - 2])

        found = [spread(clipped, 1), spiking, spread(loud, self._recover), spread(dead, self._recover)]
        codes = np.repeat(np.select(found, np.arange(2, 6, dtype=np.uint8), np.uint8(0)), self.cell, axis=1)
        if not usable.all():
            codes = np.where(usable, codes, np.uint8(1)) * block.valid
        return codes[:, start - first : stop - first]
