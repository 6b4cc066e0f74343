"""The picker's trigger: the recent cells' energy, and the rises in it."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.stages.pick.bank import FilterBank
from streamproc.stages.pick.tuning import TUNING
from streamproc_kernels.arrays import fields
from streamproc_kernels.octave_trigger import CHANNEL_GAPS, Cells, TriggerDesign, next_trigger, sum_cells

NEVER = -(2**62)
KEPT_CELLS = max(map(sum, TUNING.windows))

_MARKS = fields(np.int64, "record", "live", "barrier", "resume", "muted")
"""Numbers of cells: the record's first; the last with data; the first that may count as noise; the next to be tested;
and the first after a spike."""


class Rise(NamedTuple):
    """The grid indices of a short-term window that has triggered, and of the start of its record."""

    start: int
    stop: int
    record: int


def threshold_for(false_rate: float, tests: int) -> float:
    """Return the score, in standard deviations, that noise passes so many times a cell in so many bands and groups."""
    return -TUNING.tail * NormalDist().inv_cdf(min(false_rate / (TUNING.tests_a_cell * tests), 0.01))


class Trigger:
    """Finds the rises in each window. Whoever takes one says where the noise begins anew, before taking the next."""

    def __init__(self, bank: FilterBank, groups: NDArray[np.int64], false_rate: float, state: State) -> None:
        self._bank, self._state = bank, state
        channels, bands = len(groups), len(bank.octaves)
        threshold = threshold_for(false_rate, (bands + (bands > 1)) * (int(groups.max()) + 1))
        self.design = TriggerDesign(
            np.array(TUNING.windows), groups, bank.freedom, bank.cell,
            TUNING.least_noise, TUNING.least_rise**2, threshold,
        )  # fmt: skip
        state["memory"] = np.zeros((channels, bands, TUNING.bank_corners, 2))
        state["gaps"] = np.zeros(channels, CHANNEL_GAPS)
        state["gaps"]["missed"] = bank.settling.longest
        # The last of them is the cell that is being filled.
        state["energy"] = np.zeros((KEPT_CELLS + 1, channels, bands))
        state["counts"] = np.zeros((KEPT_CELLS + 1, channels), np.int64)
        state["marks"] = np.full(1, NEVER, _MARKS)
        self._cells, self._first = Cells(state["energy"], state["counts"]), 0

    def rises(self, window: Window) -> Iterator[Rise]:
        """Yield each rise that ends with a cell of the window's new columns."""
        cell, state, marks = self._bank.cell, self._state, self._state["marks"][0]
        now, phase = divmod(window.start, cell)
        ended = (phase + window.length) // cell
        self._first = now - KEPT_CELLS
        self._cells = cells = Cells(
            *(np.concatenate([kept, np.zeros((ended, *kept.shape[1:]), kept.dtype)])
              for kept in (state["energy"], state["counts"]))
        )  # fmt: skip
        new = Cells(cells.energy[KEPT_CELLS:], cells.counts[KEPT_CELLS:])
        sum_cells(
            window.samples, window.valid, window.new.start, window.new.stop, phase, cell, self._bank.sections,
            state["memory"], state["gaps"], self._bank.settling, new,
        )  # fmt: skip
        live = now + np.flatnonzero(new.counts[:-1].any(axis=1))
        self._clear(now, int(marks["muted"]))
        begins = np.diff(live, prepend=marks["live"]) > TUNING.long_gap + TUNING.settling
        for position, run in enumerate(np.split(live, np.flatnonzero(begins))):
            if len(run):
                if position:
                    marks["record"], marks["barrier"] = run[0] - TUNING.settling, max(run[0], marks["barrier"])
                marks["live"] = run[-1]
                yield from self._scan(run)
        state["energy"], state["counts"] = (each[ended:].copy() for each in cells)

    def _scan(self, run: NDArray[np.int64]) -> Iterator[Rise]:
        """Yield the rises that end in these cells, which have data and are of one record."""
        marks, cell, first, stop = self._state["marks"][0], self._bank.cell, self._first, int(run[-1]) + 1
        while (begin := max(int(marks["resume"]), int(run[0]))) < stop:
            barrier = max(int(marks["barrier"]) - first, 0)
            last, length = next_trigger(self._cells, self.design, begin - first, stop - first, barrier)
            if not length:
                return
            marks["resume"] = end = first + last + 1
            yield Rise((end - length) * cell, end * cell, int(marks["record"]) * cell)

    def restart(self, index: int) -> None:
        """Test from now on against only what follows this grid index, as an onset's coda."""
        marks = self._state["marks"][0]
        marks["barrier"] = max(-(-index // self._bank.cell), marks["barrier"])

    def mute(self, start: int, stop: int) -> None:
        """Take the samples between these grid indices for missing, as a spike's are."""
        marks = self._state["marks"][0]
        marks["muted"] = max(stop // self._bank.cell + 1, marks["muted"])
        self._clear(start // self._bank.cell, int(marks["muted"]))

    def _clear(self, start: int, stop: int) -> None:
        for each in self._cells:
            each[max(start - self._first, 0) : max(stop - self._first, 0)] = 0
