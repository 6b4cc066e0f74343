"""The Bayesian grid search: each node's posterior, given one pick as its first phase and later picks as its others.

A node's posterior is its prior, times the likelihood of the first slowness, times 1 + a likelihood ratio for each
later phase. That ratio is the density of the phase at a pick's time and slowness, over the background rate of unrelated
picks there. So a fit counts only as far as it is unlikely to be chance. Posteriors are not normalised.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.location.phases import DEPTH_PHASES
from streamproc.location.pick_statistics import COMPRESSION, SHEAR, Picks, slowness_components
from streamproc.location.source_grid import Indices, SourceGrid
from streamproc.location.tuning import TUNING
from streamproc.times import SECOND
from streamproc_kernels.phase_matches import Curves, Matches, PickPair, Rays, keep_best, match_rays

_CACHED_FIRST_PICKS, _CACHED_PAIRS = 8, 96


class _FirstPick(NamedTuple):
    """The fields of an event's first pick that its likelihood depends on, as a cache's key."""

    slowness: float
    error: float
    period: float
    farthest_km: float


class _LaterPick(NamedTuple):
    """A later pick relative to the first: seconds after it, and slowness along its back-azimuth and across."""

    after: float
    along: float
    across: float
    error: float
    background_rate: float
    motion: int
    after_variance: float
    """From the two onsets' stated errors."""
    size: float
    """Its amplitude over the first's, or 1 if that is unknown."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The grid's `nodes` that a first pick's slowness allows. A column is a place among them, the near ones first."""

    grid: SourceGrid
    nodes: Indices
    weight: Floats
    """Each one's posterior by the first pick alone."""
    near_count: int

    @cached_property
    def columns(self) -> NDArray[np.int32]:
        """The column of every node of the grid, or -1."""
        columns = np.full(len(self.grid.prior), -1, np.int32)
        columns[self.nodes] = np.arange(len(self.nodes))
        return columns

    @cached_property
    def subgrid_index(self) -> Indices:
        return self.grid.subgrid_index[self.nodes]

    @cached_property
    def distance_index(self) -> Indices:
        return self.grid.distance.index[self.nodes]

    @cached_property
    def depth_index(self) -> Indices:
        return self.grid.depth.index[self.nodes]


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each candidate's posterior `weight`, and the matches behind it. A node matches a phase or a pick only once."""

    candidates: Candidates
    matches: Matches
    pick: Indices
    """Each match's place among the later picks, in rising order."""
    weight: Floats


class GridSearch:
    """The likelihood of picks at every node of a source grid.

    `bias` is the standard error, in s/km, of the offset that all of an event's slowness vectors share. An event is
    searched for again as each pick comes, so what follows from one pick, or from a pair, is cached.
    """

    def __init__(self, grid: SourceGrid, bias: float) -> None:
        self._grid, self._bias, phases = grid, bias, grid.curve_phases
        self._probability = np.array([phase.probability for phase in phases])
        self._time_error = np.array([phase.time_error for phase in phases])
        self._time_error_share = np.array([phase.time_error_share for phase in phases])
        self._bias_share = TUNING.near_bias * grid.curve_is_near
        self._scatter_share = np.where(grid.curve_is_near, TUNING.near_scatter, TUNING.far_scatter)
        self._motion = np.array(
            [SHEAR if phase.name.endswith(("S", "Sg", "Sn", "Lg")) else COMPRESSION for phase in phases]
        )
        self._is_depth_phase = np.array([phase.name in DEPTH_PHASES for phase in phases], bool)
        self._leaves_upward_as_s = np.array([phase.name.startswith("s") for phase in phases], bool)
        self._follows_p = np.array([first.name == "P" for first in grid.curve_first_phases], bool)
        self._follows_p &= ~grid.curve_is_near & ~self._is_depth_phase
        self._candidates = lru_cache(_CACHED_FIRST_PICKS)(self._find_candidates)
        self._matches = lru_cache(_CACHED_PAIRS)(self._find_matches)

    def highest_ratios(self, first: np.void, later: Picks) -> Floats:
        """Return each later pick's highest likelihood ratio, as any phase of any node."""
        return np.array([each.ratio.max(initial=0) for each in self._matches_by_pick(first, later)])

    def posterior(self, first: np.void, later: Picks) -> Posterior:
        """Return the posterior of the source whose first phase is `first`.

        A phase takes the pick with the highest ratio. A pick that fits two phases of a node keeps the better.
        """
        candidates, by_pick = self._candidates(_first_pick(first)), self._matches_by_pick(first, later)
        matches = _joined(by_pick)
        pick = np.repeat(np.arange(len(by_pick)), [len(each.ratio) for each in by_pick])
        weight = candidates.weight.copy()
        kept = keep_best(matches, pick, np.full(len(weight), -1), np.zeros(2 * len(pick), int), weight)
        return Posterior(candidates, _first_of(matches, kept), pick[:kept], weight)

    def _matches_by_pick(self, first: np.void, later: Picks) -> list[Matches]:
        if not len(later):
            return []
        after, key = (later["time"] - first["time"]) / SECOND, _first_pick(first)
        along, across = slowness_components(later, first["backazimuth"])
        variance = np.fmax(later["time_error"] ** 2, 0) + np.fmax(first["time_error"] ** 2, 0)
        size = later["amplitude"] / (first["amplitude"] or np.nan)
        size = np.where(size > 0, size, 1)
        fields = (after, along, across, later["error"], later["background_rate"], later["motion"], variance, size)
        return [self._matches(key, _LaterPick(*row)) for row in zip(*(each.tolist() for each in fields), strict=True)]

    def _find_candidates(self, first: _FirstPick) -> Candidates:
        """Return the nodes whose first phase has about this slowness, with prior x likelihood.

        The likelihood is Student's t, with 6 degrees of freedom and the variance of the pick and the biases.
        """
        grid, near, limit = self._grid, self._grid.near_count, TUNING.likelihood_sigmas**2
        variance = self._bias**2 + first.error**2
        near_slowness = grid.first_slowness[:near]
        near_variance = (TUNING.near_bias * near_slowness) ** 2 + variance
        is_slow_p = (first.slowness > near_slowness) & (near_slowness > TUNING.slow_p_slowness)
        near_limit = np.where(is_slow_p, TUNING.slow_p_widening**2, 1) * limit
        reach = math.sqrt(limit * variance)
        is_allowed = (grid.first_slowness > first.slowness - reach) & (grid.first_slowness < first.slowness + reach)
        is_allowed[:near] = np.square(first.slowness - near_slowness) < near_limit * near_variance
        if first.farthest_km < np.inf:
            is_allowed &= grid.distance.index < grid.distance.values.searchsorted(first.farthest_km / KM_A_DEGREE)
            is_allowed[near:] = False
        nodes = np.flatnonzero(is_allowed)
        variances = np.full(len(nodes), variance)
        near_count = int(nodes.searchsorted(near))
        variances[:near_count] = near_variance[nodes[:near_count]]
        tail = 1 + np.square(first.slowness - grid.first_slowness[nodes]) / (4 * variances)
        return Candidates(grid, nodes, grid.prior[nodes] / (tail * tail * tail * np.sqrt(tail * variances)), near_count)

    def _find_matches(self, first: _FirstPick, later: _LaterPick) -> Matches:
        """Return the phases that a later pick could be, each with its likelihood ratio against the background."""
        grid, sigmas = self._grid, TUNING.likelihood_sigmas
        fixed = self._time_error**2 + max((TUNING.onset_error_periods * first.period) ** 2, later.after_variance)
        # The delays d for which (after - d)^2 < sigmas^2 (fixed + (time_error_share d)^2).
        growth = (sigmas * self._time_error_share) ** 2
        half = np.sqrt(growth * later.after**2 + (1 - growth) * sigmas**2 * fixed)
        half[self._motion * later.motion < 0] = 0
        begins, ends = grid.rays_between((later.after - half) / (1 - growth), (later.after + half) / (1 - growth))
        scale = self._probabilities(first, later) / ((2 * np.pi) ** 1.5 * later.background_rate)
        rays = Rays(
            grid.ray_node, grid.ray_delay, grid.ray_slowness, grid.first_slowness, self._candidates(first).columns
        )
        curves = Curves(
            begins, ends, grid.curve_row, fixed, self._time_error_share, self._bias_share, self._scatter_share, scale
        )
        pair = PickPair(first.slowness, first.error, later.after, later.along, later.across, later.error)
        found = _room_for(int((ends - begins).sum()))
        count = match_rays(rays, curves, pair, float(self._bias), float(sigmas), TUNING.least_likelihood_ratio, found)
        return _first_of(found, count)

    def _probabilities(self, first: _FirstPick, later: _LaterPick) -> Floats:
        """Return each curve's probability of a pick of this size, in this band.

        A depth phase has come by almost the first phase's path, and so is about as large. No phase dwarfs a far P.
        """
        (least, most), power = TUNING.depth_phase_sizes, TUNING.size_exponent
        probability = self._probability.copy()
        probability[self._is_depth_phase] *= min(later.size / least, 1, most / later.size) ** power
        probability[self._follows_p] *= min(TUNING.new_event_amplitude_ratio / later.size, 1) ** power
        probability[self._leaves_upward_as_s] *= np.interp(first.period, TUNING.upgoing_s_periods, (1, 2))
        return probability


def _first_pick(pick: np.void) -> _FirstPick:
    return _FirstPick(*(float(pick[name]) for name in _FirstPick._fields))


def _room_for(count: int) -> Matches:
    return Matches(np.empty(count, int), np.empty(count, int), np.empty(count))


def _first_of(matches: Matches, count: int) -> Matches:
    """Return a copy of so many matches, which lets the room for more go."""
    return Matches(matches.column[:count].copy(), matches.phase[:count].copy(), matches.ratio[:count].copy())


def _joined(parts: Sequence[Matches]) -> Matches:
    return Matches(*map(np.concatenate, zip(_room_for(0), *parts, strict=True)))
