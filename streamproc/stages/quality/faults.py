"""Detection of flat, clipped, spiking, loud and dead stretches of each sensor, a cell of samples at a time.

A real wave reaches most sensors within the time that it takes to cross the array. So a sensor is loud or spiking
only if most others have nothing like it in that time. All is judged on first differences, which have no offset.
These favour the highest frequencies, so where the band is far lower, the fault must show in means of samples too.

What many sensors share is the ground's doing: neighbours that are loud together are not masked, nor is common clipping.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.state import State
from streamproc.stages.quality.cells import CellHistory, running_extreme
from streamproc.stages.quality.options import QualityOptions
from streamproc.stages.quality.peers import Flags, Peers
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Floats
from streamproc_kernels.faults import Cells, mark_flat

CAUSES = ("flat", "clipped", "spiking", "loud", "dead")
"""A sample's fault is 1 + its place here, or 0."""

_TRIMMED_RMS = 0.77  # Leaving out the steps over twice the mean lowers the rms of Gaussian noise to this.


def _dilate(flags: Flags, since: int) -> Flags:
    """Extend the flags, (cells, sensors), over the cell before each that is flagged, and `since` cells after it."""
    counts = np.zeros((len(flags) + since + 2, flags.shape[1]), np.int64)
    counts[since + 1 : -1] = flags
    counts = counts.cumsum(axis=0)
    return np.asarray(counts[since + 2 :] > counts[: -since - 2])


class Findings(NamedTuple):
    """What is wrong with a window's samples, as (sensors, time)."""

    good: Flags
    """For the whole window, but true to the faults only as far as was asked."""
    faults: NDArray[np.uint8]
    """For the new columns, as is the next."""
    common_clipping: Flags | None = None
    """Where a sensor is clipped together with many others. None if that is nowhere."""


class FaultDetector:
    """Finds each sensor's faulty samples, by its own history and by the median of its peers.

    `margins` are the samples before and after a window's new ones that are judged as well.
    """

    def __init__(
        self,
        options: QualityOptions,
        rate: float,
        max_slowness: float,
        peers: Peers,
        margins: tuple[int, int],
        state: State,
    ) -> None:
        self._options, self._peers, self._margins = options, peers, margins
        self._cell = cell = max(round(TUNING.cell_seconds * rate), TUNING.least_cell_samples)
        mean_length = 1
        if options.band and options.defaults > 1:
            mean_length = min(max(int(rate / (TUNING.means_a_period * options.band[1])), 1), cell // 2)
        self._has_means = mean_length > 1
        self.cells = CellHistory(sum(map(len, peers.groups)), cell, cell // mean_length * self._has_means, state)
        self._flat = max(round(options.flat * rate), TUNING.least_flat_samples) if options.flat else cell
        self._keeps_long_tops = options.keeps_common_clipping and not options.flat
        self._reach = int(min(peers.width * max_slowness, TUNING.longest_crossing) * rate / cell) + 2
        self._recover = int(np.ceil(options.recover * rate / cell))
        # Beyond the cells that count: what shows a stretch to be flat, a cell begun, and one that checkpoints have.
        margin = (self._reach + 1 + -(-self._flat // cell) + 2) * cell
        self.history, self.lookahead = margins[0] + self._recover * cell + margin, margins[1] + margin

    def faults(self, whole: Block, start: int, stop: int) -> Findings:
        """Return what is wrong with a window, whose new samples lie between two grid indices."""
        cell, (before, after) = self._cell, self._margins
        first, kept_from = ((index - before) // cell - self._recover - self._reach - 1 for index in (start, stop))
        last = -(-(stop + after) // cell) + self._reach + 1
        good = whole.valid.copy()
        has_flat = mark_flat(np.asarray(whole.samples, np.float64), self._flat, good)
        cells = self.cells.between(whole, good, first, last, kept_from)
        causes, common = self._causes(cells)
        in_cells = slice(first * cell - whole.start, last * cell - whole.start)
        new, new_in_cells = (slice(start - origin, stop - origin) for origin in (whole.start, first * cell))
        codes = np.zeros((len(good), stop - start), np.uint8)
        if has_flat:
            np.not_equal(whole.valid[:, new], good[:, new], out=codes.view(bool))
        if common is not None:
            common = common.T.repeat(cell, axis=1)[:, new_in_cells] & good[:, new]
        tops = None
        if self._keeps_long_tops and has_flat and (many := self._many_clip(cells)).any():
            tops = self._at_rail(whole.between(first * cell, last * cell), cells, many) & ~good[:, in_cells]
            codes[new_tops := tops[:, new_in_cells]] = 0
            common = new_tops if common is None else common | new_tops
        for row, of_cells in causes.items():
            of_samples = of_cells.repeat(cell)
            codes[row] += of_samples[new_in_cells] * good[row, new]
            good[row, in_cells] &= of_samples == 0
        if tops is not None:
            good[:, in_cells] |= tops
        return Findings(good, codes, common)

    def _at_rail(self, block: Block, cells: Cells, wanted: Flags) -> Flags:
        """Return which samples of the wanted cells are the highest or lowest in the crossing time, on a live sensor."""
        values = np.where(block.valid, block.samples, np.nan).reshape(*wanted.T.shape, self._cell)
        top, bottom = (self._nearby(each.reduce(values, axis=2).T, each).T[..., None] for each in (np.fmax, np.fmin))
        wanted = wanted & np.isfinite(self._nearby(cells.smallest, np.fmin))
        return np.asarray(wanted.T[..., None] & ((values == top) | (values == bottom))).reshape(len(top), -1)

    def _nearby(self, values: Floats, extreme: np.ufunc) -> Floats:
        """Return each sensor's extreme in the time that a wave takes to cross."""
        return running_extreme(values, self._reach, extreme)

    def _causes(self, cells: Cells) -> tuple[dict[int, NDArray[np.uint8]], Flags | None]:
        """Return the faults of each cell but for `flat`, by the rows that have any; and the common clipping if any."""
        options, rms = self._options, np.sqrt(cells.square)
        spiking, extremes = self._spiking(cells), (np.fmin.reduce(rms, axis=None), np.fmax.reduce(rms, axis=None))
        loud, dead = self._loud(rms, *extremes) & ~spiking, self._dead(rms, *extremes)
        if self._has_means and (spiking.any() or loud.any()):
            spiking_in_band, loud_in_band = self._in_band(cells, spiking | loud)
            spiking, loud = spiking & (spiking_in_band | loud_in_band), loud & loud_in_band
        clipped, common = self._has_flat_top(cells) | (cells.height >= (options.clip_level or np.inf)), None
        if clipped.any() and (shared := clipped & self._many_clip(cells)).any():
            clipped, common = clipped & ~shared if options.keeps_common_clipping else clipped, shared
        if not (faulty := clipped | spiking | loud | dead).any():
            return {}, common
        rows = np.flatnonzero(faulty.any(axis=0))
        causes = np.zeros((len(rms), len(rows)), np.uint8)
        found = {
            "dead": (dead, self._recover),
            "loud": (loud, self._recover),
            "spiking": (spiking, None),
            "clipped": (clipped, 1),
        }
        for cause, (flags, since) in found.items():  # A later one prevails.
            if (flags := flags[:, rows]).any():
                causes[flags if since is None else _dilate(flags, since)] = 1 + CAUSES.index(cause)
        return dict(zip(rows.tolist(), causes.T, strict=True)), common

    def _spiking(self, cells: Cells) -> Flags:
        """Return the cells with a step far beyond the sensor's usual ones nearby, and beyond its peers' largest."""
        spike, largest = self._options.spike, cells.largest
        usual = np.sqrt(running_extreme(cells.usual_square, 1, np.fmax)) / _TRIMMED_RMS
        if not (found := ~(largest <= spike * usual) & (largest > 0)).any():
            return np.asarray(found)
        found &= largest > spike * np.fmax(usual, running_extreme(cells.smallest, 1, np.fmin))
        levels = self._nearby(largest, np.fmax)
        return self._peers.stand_out(
            lambda median: found & (largest > TUNING.spike_over_others * median), levels, np.fmax
        )

    def _loud(self, rms: Floats, least: float, most: float) -> Flags:
        """Return the cells far above their peers. No median is needed if even the `least` and the `most` are close."""
        factor = self._options.loud
        if not most > factor * least:
            return np.zeros(rms.shape, bool)
        levels = self._nearby(rms, np.fmax)
        loud = self._peers.stand_out(lambda median: rms > factor * median, levels, np.fmax)
        if self._options.defaults > 1 and loud.any():
            loud[loud] = ~(rms[loud] <= factor * self._peers.shared_level(levels, loud))
        return loud

    def _dead(self, rms: Floats, least: float, most: float) -> Flags:
        """Return the cells that are far below their peers, as are those on each side."""
        factor = TUNING.dead_over_loud * self._options.loud
        if not least < most / factor:
            return np.zeros(rms.shape, bool)
        own = running_extreme(rms, 1, np.fmax)
        return self._peers.stand_out(lambda median: own < median / factor, self._nearby(rms, np.fmin), np.fmin)

    def _in_band(self, cells: Cells, wanted: Flags) -> tuple[Flags, Flags]:
        """Return which cells have a spike in the band, and which of the wanted ones are loud in it."""
        rms, spike, loud = np.sqrt(cells.square_of_means), self._options.spike, self._options.loud
        share, levels = TUNING.share_in_band, self._nearby(rms, np.fmax)
        # A spike raises its own cell's rms, and often the next one's, so the quietest neighbour is the measure.
        spiking = ~(cells.largest_of_means <= share * spike * running_extreme(rms, 1, np.fmin))
        return spiking, self._peers.stand_out(lambda median: wanted & ~(rms <= share * loud * median), levels, np.fmax)

    def _many_clip(self, cells: Cells) -> Flags:
        """Return the cells about which so many of a group's sensors clip, in the crossing time, that it is common."""
        count = self._nearby(cells.smallest, np.fmin)
        clips = self._nearby(cells.plateau, np.fmax) > TUNING.repeated_plateau_counts * count
        if self._options.clip_level:
            clips |= self._nearby(cells.height, np.fmax) >= self._options.clip_level
        for rows in self._peers.groups:
            least = np.maximum(TUNING.common_clipping_share * np.isfinite(count[:, rows]).sum(axis=1), 2)
            clips[:, rows] = (clips[:, rows].sum(axis=1) >= least)[:, None]
        return clips

    def _has_flat_top(self, cells: Cells) -> Flags:
        """Return which cells are clipped flat.

        Three equal samples at a peak happen by chance, the more rarely the steeper the peak is in counts.
        """
        steep, reach = TUNING.repeated_plateau_counts, self._reach
        found = cells.plateau > steep * np.fmin.reduce(cells.smallest, axis=None)
        if found.any():
            places, rows = np.nonzero(found)
            near = places[:, None] + np.arange(-reach, reach + 1)
            at = near.clip(0, len(found) - 1), rows[:, None]  # Cells so near an end are judged in another window.
            # Its neighbours are measured in this cell's counts: their own would lie beyond the look-ahead.
            steepness = cells.plateau[at] / np.fmin.reduce(cells.smallest[at], axis=1, keepdims=True)
            own, is_repeated = steepness[:, reach], (steepness > steep).sum(axis=1) >= TUNING.least_plateaus
            found[places, rows] = (own > TUNING.single_plateau_counts) | ((own > steep) & is_repeated)
        return np.asarray(found)
