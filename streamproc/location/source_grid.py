"""All trial sources in one table, and their later phases in order of delay, so that an arrival meets only its own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.location.phases import Sources

Indices = NDArray[np.intp]

_LONGEST_DELAY = 1e5  # Seconds, and far more than any phase takes.


class Levels:
    """The distance or depth of each source, which is one of a few `values`."""

    def __init__(self, of_sources: Floats) -> None:
        self.values: Floats = np.unique(of_sources)
        self.index = np.searchsorted(self.values, of_sources)

    def quantiles(self, index: Indices, weights: Floats, shares: Floats) -> Floats:
        sums = np.bincount(index, weights).cumsum()
        return np.asarray(self.values[sums.searchsorted(shares * sums[-1])])


class Trials:
    """The sources of `groups`, one group after another, with the near ones first.

    A curve is one later phase of one group, and a ray is a curve's value for one source.
    """

    def __init__(self, groups: Sequence[Sources]) -> None:
        self.groups = sorted(groups, key=lambda group: not group.is_near)
        counts = [len(group.prior) for group in self.groups]
        self.starts = np.cumsum([0, *counts])
        self.near_count = sum(len(group.prior) for group in groups if group.is_near)
        self.group = np.repeat(np.arange(len(counts)), counts)
        self.prior = _joined([group.prior for group in self.groups])
        self.leading = _joined([group.slowness[0] for group in self.groups])
        """The first phase's slowness."""
        self.distance = Levels(_joined([group.distance for group in self.groups]))
        self.depth = Levels(_joined([group.depth for group in self.groups]))

        curves = [(number, row) for number, group in enumerate(self.groups) for row in range(1, len(group.phases))]
        self.phases = [self.groups[number].phases[row] for number, row in curves]
        self.is_near = np.array([self.groups[number].is_near for number, _ in curves], bool)
        self.row = np.array([row for _, row in curves], int)
        """Each curve's place among its group's phases."""
        sources, delays, slownesses = [], [], []
        for number, row in curves:
            group = self.groups[number]
            delay = group.time[row] - group.time[0]
            present = np.flatnonzero(np.isfinite(delay))
            order = present[np.argsort(delay[present])]
            sources.append(self.starts[number] + order)
            delays.append(delay[order])
            slownesses.append(group.slowness[row, order])
        self.ray_source, self.ray_delay, self.ray_slowness = (
            _joined(sources).astype(int),
            *map(_joined, (delays, slownesses)),
        )
        self._origins = 2 * _LONGEST_DELAY * np.arange(len(curves))
        self._order = self.ray_delay + np.repeat(self._origins, [len(each) for each in delays])

    def rays_between(self, soonest: Floats, latest: Floats) -> tuple[Indices, Indices]:
        """The rays whose delays lie within each curve's limits, and the curve of each."""
        first, stop = self._order.searchsorted(self._origins + np.clip([soonest, latest], -1, _LONGEST_DELAY))
        counts = np.maximum(stop - first, 0)
        rays = np.arange(counts.sum()) + np.repeat(first + counts - counts.cumsum(), counts)
        return rays, np.repeat(np.arange(len(counts)), counts)


def _joined(parts: Sequence[NDArray[np.generic]]) -> Floats:
    return np.concatenate([np.empty(0), *parts])
