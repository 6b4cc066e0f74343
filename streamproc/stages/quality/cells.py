"""The statistics of each cell of samples, which are kept for as long as later cells are judged by them."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.state import State
from streamproc.theory.spectra import Floats
from streamproc_kernels.faults import LANES, LEAD, Cells, describe_cells

_UNKNOWN = -1.0  # In place of NaN, which no state may hold. No statistic is negative.


def running_extreme(values: Floats, reach: int, extreme: np.ufunc) -> Floats:
    """Return the extreme of each row and of `reach` rows on each side of it, leaving out NaN."""
    width = 2 * reach + 1
    found, covered = np.empty((len(values) + width - 1, *values.shape[1:])), 1
    found[:reach], found[reach:-reach], found[-reach:] = np.nan, values, np.nan
    while covered < width:  # Each pass doubles the rows that one covers.
        shift = min(covered, width - covered)
        found, covered = extreme(found[:-shift], found[shift:]), covered + shift
    return found


class CellHistory:
    """Describes each cell once. On a large array a block is far shorter than the history that it is judged by.

    A cell of `length` samples is also described by its `means`, if it has more than one.
    """

    def __init__(self, sensors: int, length: int, means: int, state: State) -> None:
        self._sensors, self._length, self._state = sensors, length, state
        self._edges = np.arange(-1, means + 1) * length // means if means > 1 else np.zeros(0, np.int64)
        self._lead = max(LEAD, -int(self._edges.min(initial=0)))
        state |= self.nothing()

    def nothing(self) -> State:
        """Return the state with no cells in it. The window's history then gives them."""
        return {"cells": np.zeros((0, len(Cells._fields), self._sensors)), "first_cell": np.zeros(1, np.int64)}

    def between(self, whole: Block, usable: NDArray[np.bool_], first: int, stop: int, kept_from: int) -> Cells:
        """Return the cells with these numbers on the grid, and keep those that the next call will begin with."""
        state, skipped = self._state, first - int(self._state["first_cell"][0])
        held = state["cells"][skipped : skipped + stop - first if skipped >= 0 else skipped].swapaxes(0, 1)
        found, count = np.empty((len(held), stop - first, max(self._sensors, LANES))), held.shape[1]
        found[:, :count, : self._sensors] = held
        np.copyto(found[:, :count], np.nan, where=found[:, :count] == _UNKNOWN)
        column, samples = (first + count) * self._length - whole.start, np.asarray(whole.samples, np.float64)
        is_whole = np.asarray(usable[:, column - self._lead : stop * self._length - whole.start].all(axis=1))
        (tile, steps), new = np.empty((2, self._lead + self._length + LANES, LANES)), Cells(*found[:, count:])
        describe_cells(samples, usable, is_whole, column, self._length, self._edges, tile, steps, new)
        found = found[..., : self._sensors]
        state["cells"] = np.fmax(found[:, kept_from - first :].swapaxes(0, 1), _UNKNOWN, order="C")
        state["first_cell"][0] = kept_from
        return Cells(*found)
