"""From the weights of all trial sources to one answer, with its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.theory.association import NEAR_SCATTER, SHEAR, Arrivals, Fit, fit, vectors
from streamproc.theory.phases import DEEPEST_KM, S_PHASES, Sources
from streamproc.times import SECOND

CONFIDENCE = 0.9
"""Of `error_km`."""

_LEAST_SUPPORT = 2.0
_DEPTH_SHARES = np.array([0.025, 0.1, 0.9, 0.975])
_DEPTH_MODEL_ERROR = 0.04  # The velocities above a source are known to about this share.
_NEAR_AZIMUTH_BIAS = np.radians(4)  # The crust bends all of a near event's phases alike.
_WORST_LONE_ERROR = 0.0125  # s/km. Teleseismic P spans only 0.04 to 0.1, so a larger error tells no distance.
_WORST_ERROR_SHARE = 0.8  # Of the distance.


@dataclass(frozen=True, eq=False)
class Hypocentre:
    """The arrays have an entry for each named arrival, the first one first."""

    origin: int
    distance: float
    depth: float
    depth_range: tuple[float, float]
    has_default_depth: bool
    backazimuth: float
    error_km: float
    is_near: bool
    support: float
    """How many times likelier the later arrivals are with this first one than by chance."""
    phases: tuple[str, ...]
    named: NDArray[np.intp]
    """Positions among the arrivals."""
    time_residuals: Floats
    slowness_residuals: Floats
    members: NDArray[np.intp]
    """The arrivals that are probably some phase of it, whether or not it is clear which."""

    @property
    def slant_km(self) -> float:
        return float(np.hypot(self.distance * KM_A_DEGREE, self.depth))


def locate(trials: Sequence[Sources], arrivals: Arrivals, bias: float) -> Hypocentre | None:
    """The source whose first arrival is `arrivals[0]`, or None if they fix no distance. They are in time order."""
    first, later = arrivals[0], arrivals[1:]
    is_resolved = np.hypot(first["error"], bias) < _WORST_LONE_ERROR
    if first["motion"] == SHEAR or (not len(later) and not is_resolved):
        return None
    trials = [sources for sources in trials if sources.is_near or np.isinf(first["farthest_km"])]
    fits = [found for sources in trials if len((found := fit(sources, first, later, bias)).rows)]
    if not fits:
        return None
    weights = [found.weight for found in fits]
    totals = np.array([each.sum() for each in weights])
    support = float(totals.sum() / sum(each.alone.sum() for each in fits))
    if needs_s := totals @ [each.sources.is_near for each in fits] > totals.sum() / 2 or not is_resolved:
        # Only S less P can place it. The more arrivals were tried as that S, the better the evidence must be.
        if support < _LEAST_SUPPORT * (1 + len(later)):
            return None
        weights = [weight - found.alone for found, weight in zip(fits, weights, strict=True)]
    weight = np.concatenate(weights)
    distance, depth = (np.concatenate([getattr(f.sources, of)[f.rows] for f in fits]) for of in ("distance", "depth"))
    counts = weight > 1e-6 * weight.max()
    weight, distance, depth = weight[counts], distance[counts], depth[counts]
    shallowest, shallow, deep, deepest = _quantiles(depth, weight, _DEPTH_SHARES)

    best, column = _best_reading(fits, weights)
    default = best.sources.default_depth
    # The simplest explanation: the usual depth stands unless the arrivals rule it out, or pin the depth down.
    has_default_depth = shallow <= default <= deep and deepest - shallowest > default
    if has_default_depth:
        usual = [
            each * (f.sources.depth[f.rows] == default) * (f.sources.is_near == best.sources.is_near)
            for f, each in zip(fits, weights, strict=True)
        ]
        if has_default_depth := any(each.any() for each in usual):
            best, column = _best_reading(fits, usual)
    sources, row = best.sources, best.rows[column]
    heard = np.flatnonzero(best.gain[:, column] > 1)
    heard = heard[np.argsort(best.match[heard, column])]
    phases, named = np.r_[0, 1 + heard], np.r_[0, 1 + best.match[heard, column]]
    names = tuple(sources.phases[phase].name for phase in phases)
    if (needs_s or sources.is_near) and S_PHASES.isdisjoint(names):
        return None

    backazimuth, turn = _direction(arrivals[named], bias, sources.is_near)
    error_km = _error_km(float(sources.distance[row]), float(sources.depth[row]), distance, weight, turn)
    late = (arrivals["time"][named] - first["time"]) / SECOND - sources.time[phases, row]
    delays = sources.time[phases, row] - sources.time[0, row]
    errors = [
        np.hypot(sources.phases[p].seconds, sources.phases[p].share * d) for p, d in zip(phases, delays, strict=True)
    ]
    origin = float(np.average(late, weights=1 / (np.square(errors) + (first["period"] / 2) ** 2)))
    low, high = min(shallowest, sources.depth[row]), max(deepest, sources.depth[row])
    margin = 0.1 if sources.is_near else 3.0  # km: about half the grid's step.
    answer = Hypocentre(
        origin=int(first["time"]) + round(origin * 1000) * (SECOND // 1000),
        distance=float(sources.distance[row]),
        depth=float(sources.depth[row]),
        depth_range=(
            max(low * (1 - _DEPTH_MODEL_ERROR) - margin, 0.0),
            min(high * (1 + _DEPTH_MODEL_ERROR) + margin, DEEPEST_KM),
        ),
        has_default_depth=bool(has_default_depth),
        backazimuth=backazimuth,
        error_km=error_km,
        is_near=sources.is_near,
        support=support,
        phases=names,
        named=named,
        time_residuals=late - origin,
        slowness_residuals=arrivals["slowness"][named] - sources.slowness[phases, row],
        members=1 + np.flatnonzero(_membership(fits, weights, len(later)) > 0.5 * weight.sum()),
    )
    return answer if error_km <= _WORST_ERROR_SHARE * answer.slant_km else None


def _best_reading(fits: Sequence[Fit], weights: Sequence[Floats]) -> tuple[Fit, int]:
    """The naming of the arrivals that has most weight over all sources, and the most central source that gives it."""
    readings, least = [], 1e-4 * max(weight.max() for weight in weights)
    for found, weight in zip(fits, weights, strict=True):
        columns = np.flatnonzero(weight > least)
        if len(columns):
            names = np.where(found.gain[:, columns] > 1, found.match[:, columns] + 1, 0).astype(np.uint64)
            digits = np.uint64(1021) ** np.arange(len(names), dtype=np.uint64)  # A hash: it may wrap round.
            group = np.unique(digits @ names, return_inverse=True)[1]
            totals = np.bincount(group, weight[columns])
            readings.append((totals.max(), found, columns[group == totals.argmax()], weight))
    _, found, columns, weight = max(readings, key=lambda reading: reading[0])
    off_centre = np.zeros(len(columns))
    for values in (found.sources.distance[found.rows[columns]], found.sources.depth[found.rows[columns]]):
        low, middle, high = _quantiles(values, weight[columns], np.array([0.16, 0.5, 0.84]))
        off_centre += ((values - middle) / (high - low + 1e-3 * middle)) ** 2
    # Distance and depth trade against each other, so the source must also lie on the ridge of good fits.
    return found, int(columns[np.argmax(np.log(weight[columns]) - 8 * off_centre)])


def _membership(fits: Sequence[Fit], weights: Sequence[Floats], count: int) -> Floats:
    """For each later arrival, the weight of all sources in which it is a phase."""
    total = np.zeros(count)
    for found, weight in zip(fits, weights, strict=True):
        phase, column = np.divmod(np.flatnonzero(found.match >= 0), len(weight))
        gain = found.gain[phase, column]
        total += np.bincount(found.match[phase, column], weight[column] * gain / (1 + gain), count)
    return total


def _quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    return np.asarray(values[order[np.searchsorted(sums, shares * sums[-1])]])


def _direction(named: Arrivals, bias: float, is_near: bool) -> tuple[float, float]:
    """Back-azimuth in degrees and its standard error in radians, by least squares with a shared bias.

    Across the path, each slowness is (its size) x (the turn) + the bias + its own error.
    """
    facing = float(named["backazimuth"][np.argmax(named["slowness"] / named["error"])])
    along, across = vectors(named, facing)
    own = named["error"] ** 2 + (NEAR_SCATTER / 2 * is_near * along) ** 2
    weights = np.linalg.solve(np.diag(own) + bias**2, along)
    precision = max(float(weights @ along), 1 / np.pi**2)
    turn = np.arctan(weights @ across / precision)
    return float((facing + np.degrees(turn)) % 360), float(np.hypot(precision**-0.5, _NEAR_AZIMUTH_BIAS * is_near))


def _deviates(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf((each + 0.5) / count) for each in range(count)])


_TURNS, _STRETCHES = _deviates(24)[12:, None, None], _deviates(9)[:, None]


def _error_km(distance: float, depth: float, distances: Floats, weights: Floats, turn: float) -> float:
    """The radius about the epicentre that holds the source with CONFIDENCE, from evenly probable places.

    The earth differs from the model by a quarter within some km, a tenth across the crust, and little beyond.
    """
    slant_km = np.hypot(distance * KM_A_DEGREE, depth)
    stretch = np.interp(np.log10(slant_km), [0.7, 1.7, 2.5, 3.3, 3.7], [0.25, 0.1, 0.05, 0.02, 0.006])
    trial = np.radians(_quantiles(distances, weights, (np.arange(60) + 0.5) / 60) * (1 + stretch * _STRETCHES))
    here = np.radians(distance)
    sideways = np.sin(np.minimum(turn * _TURNS, np.pi) / 2) ** 2
    haversine = np.sin((trial - here) / 2) ** 2 + np.sin(trial) * np.sin(here) * sideways
    return float(np.degrees(2 * np.arcsin(np.sqrt(np.clip(np.quantile(haversine, CONFIDENCE), 0, 1)))) * KM_A_DEGREE)
