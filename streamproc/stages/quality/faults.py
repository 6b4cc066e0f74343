"""Detection of flat, clipped, spiking, loud and dead stretches of each sensor, a cell of samples at a time.

A real wave reaches most sensors within the time that it takes to cross the array. So a sensor is loud or spiking
only if most others have nothing like it in that time. All is judged on first differences, which have no offset.
These favour the highest frequencies, so where the band is far lower, the fault must show in means of samples too.

What many sensors share is the ground's doing: neighbours that are loud together are not masked, nor is common clipping.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.separate import separate_arrays
from streamproc.engine.data import Block
from streamproc.stages.quality.fibre import along_fibre, side_length
from streamproc.stages.quality.neighbours import nearest
from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.tuning import TUNING
from streamproc_kernels.faults import LANES, LEAD, Cells, describe_cells, describe_means, mark_flat

CAUSES = ("flat", "clipped", "spiking", "loud", "dead")
"""A sample's fault is 1 + its place here, or 0."""

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_TRIMMED_RMS = 0.77  # Leaving out the steps over twice the mean lowers the rms of Gaussian noise to this.


def _running_extreme(values: Floats, before: int, after: int, extreme: np.ufunc) -> Floats:
    """Return the extreme of each cell and its neighbours, leaving out NaN."""
    cells, width = values.shape[1], before + 1 + after
    found, covered = np.full((len(values), cells + width - 1), np.nan), 1
    found[:, before : before + cells] = values
    while covered < width:  # Each pass doubles the cells that a column covers.
        shift = min(covered, width - covered)
        found, covered = extreme(found[:, :-shift], found[:, shift:]), covered + shift
    return found


def _dilate(flags: Flags, since: int) -> Flags:
    """Extend the flags over the cell before each that is flagged, and `since` cells after it."""
    if not flags.any():
        return flags
    counts = np.cumsum(np.pad(flags, ((0, 0), (since + 1, 1))), axis=1)
    return np.asarray(counts[:, since + 2 :] > counts[:, : -since - 2])


def _median(values: Floats) -> Floats:
    """Return the median over the sensors, leaving out NaN. With too few for a majority, it is NaN."""
    count = np.count_nonzero(values == values, axis=0)
    middle: Floats = np.take_along_axis(np.sort(values, axis=0), count[None] // 2 % len(values), axis=0)[0]
    return np.where(count >= TUNING.least_for_median, middle, np.nan)


def _components_of_each_array(array: SensorArray) -> list[NDArray[np.intp]]:
    numbers = separate_arrays(array)
    return [rows[numbers[rows] == each] for rows in array.components().values() for each in np.unique(numbers[rows])]


class Findings(NamedTuple):
    """What is wrong with each sample, or each cell, as (sensors, time)."""

    faults: NDArray[np.uint8]
    common_clipping: Flags | None = None
    """Where a sensor is clipped together with many others. None if that is nowhere."""


class FaultDetector:
    """Finds each sensor's faulty samples, by its own history and by the median of the other sensors."""

    def __init__(self, options: QualityOptions, rate: float, max_slowness: float, array: SensorArray) -> None:
        self._options, self._positions, self._is_fibre = options, array.positions, array.is_fibre
        self.groups = along_fibre(array) if self._is_fibre else _components_of_each_array(array)
        """The rows of the sensors that are compared with each other."""
        crossing = max_slowness * (side_length(array) if self._is_fibre else array.aperture)
        self.cell = max(round(TUNING.cell_seconds * rate), TUNING.least_cell_samples)
        self._mean_length = 1
        if options.band and options.defaults > 1:
            self._mean_length = min(max(int(rate / (TUNING.means_a_period * options.band[1])), 1), self.cell // 2)
        self._flat = max(round(options.flat * rate), TUNING.least_flat_samples) if options.flat else self.cell
        self._keeps_long_tops = options.keeps_common_clipping and not options.flat
        self._reach = int(min(crossing, TUNING.longest_crossing) * rate / self.cell) + 2
        self._recover = int(np.ceil(options.recover * rate / self.cell))
        margin = -(-self._flat // self.cell) + self._reach + 2
        self._before, self._after = margin + self._recover, margin
        self.history, self.lookahead = (self._before + 1) * self.cell, (self._after + 1) * self.cell

    def faults(self, whole: Block, start: int, stop: int) -> Findings:
        """Return what is wrong with each sample between two grid indices."""
        first, last = start // self.cell - self._before, -(-stop // self.cell) + self._after
        samples, usable = np.ascontiguousarray(whole.samples, np.float64), whole.valid.copy()
        mark_flat(samples, self._flat, usable)
        # The first cell is there only for the steps and flat stretches that reach out of it.
        cells = Cells(*np.empty((len(Cells._fields), len(usable), last - first - 1)))
        origin = (first + 1) * self.cell
        describe_cells(samples, usable, origin - whole.start, np.empty((LEAD + self.cell, LANES)), cells)
        in_band = partial(self._in_band, samples, usable, origin - whole.start, last - first - 1)
        (causes, common), new = self._causes(cells, in_band), slice(start - whole.start, stop - whole.start)
        codes = (whole.valid[:, new] ^ usable[:, new]).view(np.uint8)
        for row in np.flatnonzero(causes.any(axis=1)):
            codes[row] += causes[row].repeat(self.cell)[start - origin : stop - origin] * usable[row, new]
        if common is not None:
            common = common.repeat(self.cell, axis=1)[:, start - origin : stop - origin] & usable[:, new]
        is_flat = codes == 1 + CAUSES.index("flat")
        if self._keeps_long_tops and is_flat.any() and (many := self._many_clip(cells)).any():
            in_cells = whole.between(origin, last * self.cell)
            tops = is_flat & self._at_rail(in_cells, cells, many)[:, start - origin : stop - origin]
            codes[tops], common = 0, tops if common is None else common | tops
        return Findings(codes, common)

    def _at_rail(self, block: Block, cells: Cells, wanted: Flags) -> Flags:
        """Return which samples of the wanted cells are the highest or lowest in the crossing time, on a live sensor."""
        values = np.where(block.valid, block.samples, np.nan).reshape(*wanted.shape, self.cell)
        top, bottom = (
            _running_extreme(extreme.reduce(values, axis=2), self._reach, self._reach, extreme)[..., None]
            for extreme in (np.fmax, np.fmin)
        )
        is_live = np.isfinite(_running_extreme(cells.smallest, self._reach, self._reach, np.fmin))
        return np.asarray((wanted & is_live)[..., None] & ((values == top) | (values == bottom))).reshape(len(top), -1)

    def _in_band(self, samples: Floats, usable: Flags, first: int, count: int) -> tuple[Flags, Flags]:
        """Return which of `count` cells from the column `first` have a spike in the band, and which are loud in it."""
        largest, square = np.empty((2, len(samples), count))
        describe_means(samples, usable, first, self.cell, self._mean_length, largest, square)
        rms, share = np.sqrt(square), TUNING.share_in_band
        # A spike raises its own cell's rms, and often the next one's, so the quietest neighbour is the measure.
        spiking = ~(largest <= share * self._options.spike * _running_extreme(rms, 1, 1, np.fmin))
        return spiking, ~(rms <= share * self._options.loud * self._median_extreme(rms, np.fmax))

    def _causes(self, cells: Cells, in_band: Callable[[], tuple[Flags, Flags]]) -> Findings:
        """Return each cell's fault, but for `flat`."""
        options, rms = self._options, np.sqrt(cells.square)
        usual = np.sqrt(_running_extreme(cells.usual_square, 1, 1, np.fmax)) / _TRIMMED_RMS
        spiking = cells.largest > options.spike * np.fmax(usual, _running_extreme(cells.smallest, 1, 1, np.fmin))
        if spiking.any():
            spiking &= cells.largest > TUNING.spike_over_others * self._median_extreme(cells.largest, np.fmax)
        clipped = self._has_flat_top(cells) | (cells.height >= (options.clip_level or np.inf))
        loud = ~spiking & (rms > options.loud * self._median_extreme(rms, np.fmax))
        if options.defaults > 1 and not self._is_fibre and loud.any():
            loud[loud] = ~(rms[loud] <= options.loud * self._quieter_neighbour(rms, loud))
        common = clipped & self._many_clip(cells) if clipped.any() else clipped
        if options.keeps_common_clipping:
            clipped = clipped & ~common
        if self._mean_length > 1 and (spiking.any() or loud.any()):
            spiking_in_band, loud_in_band = in_band()
            spiking, loud = spiking & (spiking_in_band | loud_in_band), loud & loud_in_band
        dead = _running_extreme(rms, 1, 1, np.fmax) < self._median_extreme(rms, np.fmin) / (
            TUNING.dead_over_loud * options.loud
        )
        found = [_dilate(clipped, 1), spiking, _dilate(loud, self._recover), _dilate(dead, self._recover)]
        causes = np.select(found, np.arange(2, 6, dtype=np.uint8), np.uint8(0))
        return Findings(causes, common if common.any() else None)

    @cached_property
    def _neighbours(self) -> NDArray[np.intp]:
        """Each sensor's nearest others in its group, nearest first, and then -1."""
        found = np.full((len(self._positions), TUNING.neighbours_tried), -1)
        for rows in self.groups:
            near = rows[nearest(self._positions[rows, :2], min(TUNING.neighbours_tried + 1, len(rows)))]
            for row, others in zip(rows, near, strict=True):
                found[row, : len(others) - 1] = others[others != row][: len(others) - 1]
        return found

    def _quieter_neighbour(self, rms: Floats, wanted: Flags) -> Floats:
        """Return for each wanted cell the rms that its nearest live sensors all reach in the crossing time."""
        rows, columns = np.nonzero(wanted)
        near, loudest = self._neighbours[rows], _running_extreme(rms, self._reach, self._reach, np.fmax)
        levels = np.where(near >= 0, loudest[near, columns[:, None]], np.nan)
        counted = np.cumsum(levels == levels, axis=1)
        quieter = np.fmin.reduce(np.where(counted <= TUNING.loud_neighbours, levels, np.nan), axis=1)
        return np.where(counted[:, -1] >= TUNING.loud_neighbours, quieter, np.nan)

    def _many_clip(self, cells: Cells) -> Flags:
        """Return the cells about which so many of a group's sensors clip, in the crossing time, that it is common."""
        nearby = partial(_running_extreme, before=self._reach, after=self._reach)
        height, count = nearby(cells.height, extreme=np.fmax), nearby(cells.smallest, extreme=np.fmin)
        clips = nearby(cells.plateau, extreme=np.fmax) > TUNING.repeated_plateau_counts * count
        clips |= height >= (self._options.clip_level or np.inf)
        for rows in self.groups:
            live = np.count_nonzero(np.isfinite(count[rows]), axis=0)
            clips[rows] = clips[rows].sum(axis=0) >= np.maximum(TUNING.common_clipping_share * live, 2)
        return clips

    def _median_extreme(self, values: Floats, extreme: np.ufunc) -> Floats:
        """Return the median sensor's extreme, in the time that a wave takes to cross.

        On a fibre that is the more extreme of the medians on a channel's two sides, so that a leg's end passes.
        """
        found, count = _running_extreme(values, self._reach, self._reach, extreme), TUNING.fibre_peers
        for rows in self.groups:
            if self._is_fibre:
                padded = np.pad(found[rows], ((count, count), (0, 0)), constant_values=np.nan)
                sides = _median(np.moveaxis(np.lib.stride_tricks.sliding_window_view(padded, count, axis=0), 2, 0))
                found[rows] = extreme(sides[: len(rows)], sides[count + 1 :])
            else:
                found[rows] = _median(found[rows])
        return found

    def _has_flat_top(self, cells: Cells) -> Flags:
        """Return which cells are clipped flat.

        Three equal samples at a peak happen by chance, the more rarely the steeper the peak is in counts.
        """
        steep, reach = TUNING.repeated_plateau_counts, self._reach
        found = cells.plateau > steep * np.fmin.reduce(cells.smallest, axis=1, keepdims=True)
        if found.any():
            rows, columns = np.nonzero(found)
            counts = _running_extreme(cells.smallest, reach, reach, np.fmin)[rows, columns]
            # Its neighbours are measured in this cell's counts: their own would lie beyond the look-ahead.
            plateaus = np.pad(cells.plateau, ((0, 0), (reach, reach)))
            steepness = plateaus[rows[:, None], columns[:, None] + np.arange(2 * reach + 1)] / counts[:, None]
            own, is_repeated = steepness[:, reach], (steepness > steep).sum(axis=1) >= TUNING.least_plateaus
            found[rows, columns] = (own > TUNING.single_plateau_counts) | ((own > steep) & is_repeated)
        return found
