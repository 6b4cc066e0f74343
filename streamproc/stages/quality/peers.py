"""The other sensors that one is judged by: those of its array, or its neighbours along a fibre.

Levels are (cells, sensors), and NaN where a sensor has none.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.separate import separate_arrays
from streamproc.stages.quality.cells import running_extreme
from streamproc.stages.quality.neighbours import nearest
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Floats

Flags = NDArray[np.bool_]
Test = Callable[[Floats], Flags]
"""Returns which cells stand out from these levels of their peers."""


def _median(values: Floats) -> Floats:
    """Return the median of each row, leaving out NaN. With too few for a majority, it is NaN."""
    ordered = np.sort(values)
    middle = ordered[:, values.shape[1] // 2].copy()
    if values.shape[1] < TUNING.least_for_median:
        middle[:] = np.nan
    elif len(rows := np.flatnonzero(np.isnan(ordered[:, -1]))):
        count = np.count_nonzero(~np.isnan(ordered[rows]), axis=1)
        middle[rows] = np.where(count >= TUNING.least_for_median, ordered[rows, count // 2], np.nan)
    return middle


class Peers(ABC):
    """Which sensors are compared, and how."""

    groups: list[NDArray[np.intp]]
    """The rows of each component of each array. No sensor is compared with another group."""
    width: float
    """The km that a wave covers from a sensor to its peers."""

    @abstractmethod
    def stand_out(self, test: Test, levels: Floats, extreme: np.ufunc) -> Flags:
        """Return which cells pass the test against their peers' median: above it for `np.fmax`, or else below."""

    def shared_level(self, levels: Floats, wanted: Flags) -> Floats:
        """Return for each wanted cell a level that its nearest sensors all reach, and which may excuse it; or NaN."""
        return np.full(np.count_nonzero(wanted), np.nan)


class ArrayPeers(Peers):
    """All sensors of the same component and array."""

    def __init__(self, array: SensorArray) -> None:
        numbers, components = separate_arrays(array), array.components().values()
        self.groups = [rows[numbers[rows] == each] for rows in components for each in np.unique(numbers[rows])]
        self.width, self._positions = array.aperture, array.positions

    def stand_out(self, test: Test, levels: Floats, extreme: np.ufunc) -> Flags:
        if len(self.groups) == 1:
            return test(_median(levels)[:, None])
        medians = np.empty_like(levels)
        for rows in self.groups:
            medians[:, rows] = _median(levels[:, rows])[:, None]
        return test(medians)

    @cached_property
    def _neighbours(self) -> NDArray[np.intp]:
        """Each sensor's nearest others in its group, nearest first, and then -1."""
        found = np.full((len(self._positions), TUNING.neighbours_tried), -1)
        for rows in self.groups:
            near = rows[nearest(self._positions[rows, :2], min(TUNING.neighbours_tried + 1, len(rows)))]
            for row, others in zip(rows, near, strict=True):
                found[row, : len(others) - 1] = others[others != row][: len(others) - 1]
        return found

    def shared_level(self, levels: Floats, wanted: Flags) -> Floats:
        cells, rows = np.nonzero(wanted)
        near = self._neighbours[rows]
        theirs = np.where(near >= 0, levels[cells[:, None], near], np.nan)
        counted = np.cumsum(theirs == theirs, axis=1)
        quieter = np.fmin.reduce(np.where(counted <= TUNING.loud_neighbours, theirs, np.nan), axis=1)
        return np.where(counted[:, -1] >= TUNING.loud_neighbours, quieter, np.nan)


class FibrePeers(Peers):
    """The next channels on each side along a fibre. A channel must stand out from both, so that a leg's end passes."""

    def __init__(self, array: SensorArray) -> None:
        self.groups = [rows[np.argsort(array.distances[rows], kind="stable")] for rows in array.components().values()]
        steps = np.diff(np.unique(array.distances))
        self.width = TUNING.fibre_peers * float(np.median(steps)) / 1000 if len(steps) else 0.0
        # The groups are laid end to end, with a side's worth of empty places around each.
        self._places, self._length = np.empty(len(array), np.intp), TUNING.fibre_peers
        for rows in self.groups:
            self._places[rows] = self._length + np.arange(len(rows))
            self._length += len(rows) + TUNING.fibre_peers

    def stand_out(self, test: Test, levels: Floats, extreme: np.ufunc) -> Flags:
        along = np.full((self._length, len(levels)), np.nan)
        along[self._places] = levels.T
        # Few cells stand out even from the one peer that is furthest the other way. Only those need medians.
        bounds = running_extreme(along, TUNING.fibre_peers, np.fmin if extreme is np.fmax else np.fmax)[self._places].T
        cells, rows = np.nonzero(found := test(bounds))
        if not len(cells):
            return found
        steps = np.arange(1, TUNING.fibre_peers + 1)
        sides = (_median(along[self._places[rows, None] + side * steps, cells[:, None]]) for side in (-1, 1))
        bounds[cells, rows] = extreme(*sides)
        return test(bounds)
