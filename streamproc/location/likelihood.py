"""How well each trial source explains one arrival as its first, and later arrivals as its other phases.

A source's weight is its prior, times the likelihood of the first slowness, times 1 + gain for each later phase. The
gain is the density of that phase at an arrival's time and slowness, over the density of unrelated rows there. So a
fit counts only as far as it is unlikely to be chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.location.association import COMPRESSION, NEAR_BIAS, NEAR_SCATTER, SHEAR, Arrivals, vectors
from streamproc.location.source_grid import Indices, Trials
from streamproc.times import SECOND

_MOST_DEVIATIONS = 4.0
_NEGLIGIBLE = 0.02  # A gain.
_FAR_SCATTER = 0.025
_FIRSTS_KEPT, _PAIRS_KEPT = 8, 96


class _First(NamedTuple):
    slowness: float
    error: float
    period: float
    farthest_km: float


class _Later(NamedTuple):
    """Seconds after the first arrival; slowness along its back-azimuth and across; and as in ARRIVAL."""

    after: float
    along: float
    across: float
    error: float
    clutter: float
    motion: int


@dataclass(frozen=True, eq=False)
class Allowed:
    """The trial sources that a first slowness allows. The other arrays have a column for each of these `rows`."""

    trials: Trials
    rows: Indices
    alone: Floats
    """Each one's weight by the first arrival alone."""
    near_count: int

    @cached_property
    def columns(self) -> Indices:
        """Of every trial source, or -1."""
        columns = np.full(len(self.trials.prior), -1)
        columns[self.rows] = np.arange(len(self.rows))
        return columns

    @cached_property
    def distance_index(self) -> Indices:
        return self.trials.distance.index[self.rows]

    @cached_property
    def depth_index(self) -> Indices:
        return self.trials.depth.index[self.rows]


class Matches(NamedTuple):
    """An entry for each time that an arrival fits a phase, which is counted among its source's own."""

    column: Indices
    phase: Indices
    gain: Floats


@dataclass(frozen=True, eq=False)
class Fit:
    """No phase has two of `matches`, and no source has two for one arrival."""

    allowed: Allowed
    matches: Matches
    arrival: Indices
    """Each match's place among the later arrivals."""
    weight: Floats


class Weigher:
    """`bias` is the standard error, in s/km, of the offset that all of an event's slowness vectors share.

    An event is weighed again as each arrival comes, so what follows from one arrival, or from a pair, is kept a while.
    """

    def __init__(self, trials: Trials, bias: float) -> None:
        self._trials, self._bias = trials, bias
        self._chance, self._seconds, self._share = (
            np.array([getattr(phase, name) for phase in trials.phases]) for name in ("chance", "seconds", "share")
        )
        self._kind = np.array(
            [SHEAR if phase.name.endswith(("S", "Sg", "Sn", "Lg")) else COMPRESSION for phase in trials.phases]
        )
        self._allowed, self._matches = lru_cache(_FIRSTS_KEPT)(self._allow), lru_cache(_PAIRS_KEPT)(self._match)

    def highest_gains(self, first: np.void, later: Arrivals) -> Floats:
        """Of each later arrival, as any phase of any source."""
        return np.array([each.gain.max(initial=0) for each in self._each(first, later)])

    def fit(self, first: np.void, later: Arrivals) -> Fit:
        """A phase takes the arrival that gains most. An arrival that fits two phases of a source keeps the better."""
        allowed, each = self._allowed(_first(first)), self._each(first, later)
        matches = _joined(each)
        arrival = np.repeat(np.arange(len(each)), [len(own.gain) for own in each])
        count, weight = len(allowed.rows), allowed.alone
        if len(arrival):
            kept = _best_of_each(matches.phase * count + matches.column, matches.gain)
            kept = kept[_best_of_each(arrival[kept] * count + matches.column[kept], matches.gain[kept])]
            matches = Matches(matches.column[kept], matches.phase[kept], matches.gain[kept])
            arrival, weight = arrival[kept], weight.copy()
            np.multiply.at(weight, matches.column, 1 + matches.gain)
        return Fit(allowed, matches, arrival, weight)

    def _each(self, first: np.void, later: Arrivals) -> list[Matches]:
        if not len(later):
            return []
        after, own = (later["time"] - first["time"]) / SECOND, _first(first)
        fields = (after, *vectors(later, first["backazimuth"]), later["error"], later["clutter"], later["motion"])
        return [self._matches(own, _Later(*row)) for row in zip(*(field.tolist() for field in fields), strict=True)]

    def _allow(self, first: _First) -> Allowed:
        trials, near = self._trials, self._trials.near_count
        variance = self._bias**2 + first.error**2
        leading = trials.leading[:near]
        near_variance = (NEAR_BIAS * leading) ** 2 + variance
        # A near event's P may be far slower than the model's, in sediments or ice.
        limit = np.where((first.slowness > leading) & (leading > 0.1), 4, 1) * _MOST_DEVIATIONS**2
        squared = np.square(first.slowness - trials.leading)
        is_allowed = squared < _MOST_DEVIATIONS**2 * variance
        is_allowed[:near] = squared[:near] < limit * near_variance
        if first.farthest_km < np.inf:
            is_allowed &= trials.distance.index < trials.distance.values.searchsorted(first.farthest_km / KM_A_DEGREE)
            is_allowed[near:] = False
        rows = np.flatnonzero(is_allowed)
        variances = np.full(len(rows), variance)
        near_count = int(rows.searchsorted(near))
        variances[:near_count] = near_variance[rows[:near_count]]
        tail = 1 + squared[rows] / (4 * variances)  # Student's, with 6 degrees of freedom and that variance.
        return Allowed(trials, rows, trials.prior[rows] / (tail * tail * tail * np.sqrt(tail * variances)), near_count)

    def _match(self, first: _First, later: _Later) -> Matches:
        """gain = chance x p(time) x p(slowness) / clutter.

        Times are normal. Slownesses are often far out, so they are Student's, with 4 degrees of freedom.
        """
        trials, fixed = self._trials, self._seconds**2 + (first.period / 2) ** 2
        # The delays d for which (after - d)^2 < deviations^2 (fixed + (share d)^2).
        growth = (_MOST_DEVIATIONS * self._share) ** 2
        reach = np.sqrt(growth * later.after**2 + (1 - growth) * _MOST_DEVIATIONS**2 * fixed)
        reach[self._kind * later.motion < 0] = 0
        rays, curves = trials.rays_between((later.after - reach) / (1 - growth), (later.after + reach) / (1 - growth))
        sources = trials.ray_source[rays]
        columns = self._allowed(first).columns[sources]
        kept = np.flatnonzero(columns >= 0)
        rays, curves, sources, columns = rays[kept], curves[kept], sources[kept], columns[kept]

        is_near = trials.is_near[curves]
        mean, along, across = self._expected(first, trials.leading[sources], trials.ray_slowness[rays], is_near)
        along, across = along + later.error**2, across + later.error**2
        squared = (later.along - mean) ** 2 / along + later.across**2 / across
        delay, tail = trials.ray_delay[rays], 1 + squared / 4
        variance = fixed[curves] + (self._share[curves] * delay) ** 2
        density = np.exp((later.after - delay) ** 2 / (-2 * variance))
        density /= tail * tail * tail * np.sqrt(variance * along * across)
        gain = density * (self._chance / ((2 * np.pi) ** 1.5 * later.clutter))[curves]
        kept = np.flatnonzero((squared < _MOST_DEVIATIONS**2) & (gain > _NEGLIGIBLE))
        return Matches(columns[kept], trials.row[curves[kept]], gain[kept])

    def _expected(
        self, first: _First, leading: Floats, own: Floats, is_near: NDArray[np.bool_]
    ) -> tuple[Floats, Floats, Floats]:
        """A later phase's mean slowness, and variances along and across, once the first has shown the bias."""
        bias, share = self._bias, NEAR_BIAS * is_near
        leading_bias, own_bias = bias**2 + (share * leading) ** 2, bias**2 + (share * own) ** 2
        known, scatter = leading_bias + first.error**2, (np.where(is_near, NEAR_SCATTER, _FAR_SCATTER) * own) ** 2
        mean = own + np.sqrt(own_bias * leading_bias) / known * (first.slowness - leading)
        # The first back-azimuth is off by its own error and the bias, and that counts in proportion to slowness.
        lever = mean / max(first.slowness, first.error, bias)
        across = (lever * first.error) ** 2 + ((lever - 1) * bias) ** 2
        return mean, scatter + own_bias * first.error**2 / known, scatter + across


def _first(arrival: np.void) -> _First:
    return _First(*(float(arrival[name]) for name in _First._fields))


def _joined(each: Sequence[Matches]) -> Matches:
    none = Matches(np.empty(0, int), np.empty(0, int), np.empty(0))
    return Matches(*map(np.concatenate, zip(none, *each, strict=True)))


def _best_of_each(keys: Indices, gains: Floats) -> Indices:
    """The place of the highest gain for each key, or of the first of equals."""
    highest, places = np.empty(keys.max() + 1), np.empty(keys.max() + 1, int)
    highest[keys] = 0
    np.maximum.at(highest, keys, gains)
    best = np.flatnonzero(gains == highest[keys])
    keys = keys[best]
    places[keys] = len(gains)
    np.minimum.at(places, keys, best)
    return np.asarray(best[places[keys] == best])
