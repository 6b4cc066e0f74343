"""From the weights of all trial sources to one answer, with its error."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.location.association import ARRIVAL, NEAR_SCATTER, SHEAR, Arrivals, vectors
from streamproc.location.likelihood import Fit, Weigher
from streamproc.location.phases import DEEPEST_KM, S_PHASES
from streamproc.location.source_grid import Indices, Trials
from streamproc.times import SECOND

CONFIDENCE = 0.9
"""Of `error_km`."""

_LEAST_SUPPORT = 2.0
_DEPTH_SHARES = np.array([0.025, 0.1, 0.9, 0.975])
_CENTRAL_SHARES, _EVEN_SHARES = np.array([0.16, 0.5, 0.84]), (np.arange(60) + 0.5) / 60
_LEAST_READ = 1e-4  # Of the highest weight. Lighter sources have no say in the naming.
_LEAST_MEMBER_GAIN = (
    0.9  # It takes 1 to be named, and to be a member, 1 less the share of the sources that do not count.
)
_DIGITS = 1021 ** np.arange(32)
_READ, _ANSWERS_KEPT = np.dtype(ARRIVAL), 64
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


class Locator:
    """It is given arrivals in time order. `bias` is as for Weigher."""

    def __init__(self, trials: Trials, bias: float) -> None:
        self._weigher, self._bias = Weigher(trials, bias), bias
        # An event's final verdict mostly rests on the same arrivals as its last draft.
        self._located = lru_cache(_ANSWERS_KEPT)(self._locate)

    def locate(self, arrivals: Arrivals, least_support: float = 0) -> Hypocentre | None:
        """The source whose first arrival is `arrivals[0]`, or None if they fix no distance or lack that support."""
        first, later = arrivals[0], arrivals[1:]
        if first["motion"] == SHEAR or not (len(later) or self._is_resolved(first)):
            return None
        if not self._is_resolved(first):
            least_support = max(least_support, _support_for_s(len(later)))
        if least_support and (1 + self._weigher.highest_gains(first, later)).prod() < least_support:
            return None
        return self._located(arrivals[list(_READ.names or ())].astype(_READ).tobytes(), least_support)

    def may_include(self, arrivals: Arrivals, place: int) -> bool:
        """False if the arrival at this place is sure to be neither `named` nor among the `members`."""
        return bool(self._weigher.highest_gains(arrivals[0], arrivals[place : place + 1])[0] > _LEAST_MEMBER_GAIN)

    def _is_resolved(self, first: np.void) -> bool:
        return math.hypot(first["error"], self._bias) < _WORST_LONE_ERROR

    def _locate(self, packed: bytes, least_support: float) -> Hypocentre | None:
        arrivals = np.frombuffer(packed, _READ)
        found = self._weigher.fit(arrivals[0], arrivals[1:])
        weight, alone = found.weight, found.allowed.alone
        if not len(weight) or (support := float((total := weight.sum()) / alone.sum())) < least_support:
            return None
        if needs_s := bool(weight[: found.allowed.near_count].sum() > total / 2 or not self._is_resolved(arrivals[0])):
            if support < _support_for_s(len(arrivals) - 1):
                return None
            found = replace(found, weight=weight - alone)
        return _summary(found, arrivals, self._bias, support, needs_s)


def _support_for_s(tried: int) -> float:
    """Where only S less P can place it. The more arrivals were tried as that S, the better the evidence must be."""
    return _LEAST_SUPPORT * (1 + tried)


def _summary(found: Fit, arrivals: Arrivals, bias: float, support: float, needs_s: bool) -> Hypocentre | None:
    allowed, trials, first = found.allowed, found.allowed.trials, arrivals[0]
    highest = found.weight.max()
    weight = found.weight * (found.weight > 1e-6 * highest)
    shallowest, shallow, deep, deepest = trials.depth.quantiles(allowed.depth_index, weight, _DEPTH_SHARES)

    namings = _namings(found)
    columns = _best_reading(namings, found.weight, np.flatnonzero(found.weight > _LEAST_READ * highest))
    sources = trials.groups[trials.group[allowed.rows[columns[0]]]]
    default = sources.default_depth
    # The simplest explanation: the usual depth stands unless the arrivals rule it out, or pin the depth down.
    has_default_depth = shallow <= default <= deep and deepest - shallowest > default
    if has_default_depth:
        level = trials.depth.values.searchsorted(default)
        usual = np.flatnonzero(allowed.depth_index == level)
        usual = usual[((usual < allowed.near_count) == sources.is_near) & (found.weight[usual] > 0)]
        if has_default_depth := len(usual) and trials.depth.values[level] == default:
            usual = usual[found.weight[usual] > _LEAST_READ * found.weight[usual].max()]
            columns = _best_reading(namings, found.weight, usual)
    column = _most_central(found, columns)
    group = trials.group[allowed.rows[column]]
    sources, row = trials.groups[group], allowed.rows[column] - trials.starts[group]
    heard = np.flatnonzero((found.matches.column == column) & (found.matches.gain > 1))
    phases, named = np.append(0, found.matches.phase[heard]), np.append(0, 1 + found.arrival[heard])
    names = tuple(sources.phases[phase].name for phase in phases)
    if (needs_s or sources.is_near) and S_PHASES.isdisjoint(names):
        return None

    backazimuth, turn = _direction(arrivals[named], bias, sources.is_near)
    distances = trials.distance.quantiles(allowed.distance_index, weight, _EVEN_SHARES)
    error_km = _error_km(float(sources.distance[row]), float(sources.depth[row]), distances, turn)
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
        members=1 + np.flatnonzero(_membership(found) > 0.5 * weight.sum()),
    )
    return answer if error_km <= _WORST_ERROR_SHARE * answer.slant_km else None


def _namings(found: Fit) -> NDArray[np.int64]:
    """For each source, a hash of its first phase and of the arrivals that it names. It may wrap round."""
    namings, heard = found.allowed.trials.group[found.allowed.rows], np.flatnonzero(found.matches.gain > 1)
    np.add.at(namings, found.matches.column[heard], _DIGITS[found.matches.phase[heard]] * (1 + found.arrival[heard]))
    return namings


def _best_reading(namings: NDArray[np.int64], weight: Floats, columns: Indices) -> Indices:
    """Those of these sources that give the naming with most weight."""
    namings = namings[columns]
    # Neighbours mostly agree, so there are far fewer runs to sort than sources.
    runs = np.append(0, 1 + np.flatnonzero(namings[1:] != namings[:-1]))
    if len(runs) == 1:
        return columns
    kinds, kind = np.unique(namings[runs], return_inverse=True)
    return np.asarray(columns[namings == kinds[np.bincount(kind, np.add.reduceat(weight[columns], runs)).argmax()]])


def _most_central(found: Fit, columns: Indices) -> int:
    allowed, weight, penalty = found.allowed, found.weight[columns], np.zeros(len(columns))
    for levels, index in (
        (allowed.trials.distance, allowed.distance_index[columns]),
        (allowed.trials.depth, allowed.depth_index[columns]),
    ):
        low, middle, high = levels.quantiles(index, weight, _CENTRAL_SHARES)
        penalty += (8 * ((levels.values - middle) / (high - low + 1e-3 * middle)) ** 2)[index]
    # Distance and depth trade against each other, so the source must also lie on the ridge of good fits.
    return int(columns[np.argmax(np.log(weight) - penalty)])


def _membership(found: Fit) -> Floats:
    """For each later arrival, the weight of all sources in which it is a phase."""
    column, _, gain = found.matches
    return np.asarray(np.bincount(found.arrival, found.weight[column] * gain / (1 + gain)), float)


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


def _error_km(distance: float, depth: float, distances: Floats, turn: float) -> float:
    """The radius about the epicentre that holds the source with CONFIDENCE, from evenly probable `distances`.

    The earth differs from the model by a quarter within some km, a tenth across the crust, and little beyond.
    """
    slant_km = np.hypot(distance * KM_A_DEGREE, depth)
    stretch = np.interp(np.log10(slant_km), [0.7, 1.7, 2.5, 3.3, 3.7], [0.25, 0.1, 0.05, 0.02, 0.006])
    trial = np.radians(distances * (1 + stretch * _STRETCHES))
    here = np.radians(distance)
    sideways = np.sin(np.minimum(turn * _TURNS, np.pi) / 2) ** 2
    haversine = np.sin((trial - here) / 2) ** 2 + np.sin(trial) * np.sin(here) * sideways
    below, share = divmod(CONFIDENCE * (haversine.size - 1), 1)
    parted = np.partition(haversine.ravel(), int(below))
    quantile = (1 - share) * parted[int(below)] + share * parted[int(below) + 1 :].min()
    return math.degrees(2 * math.asin(math.sqrt(min(max(quantile, 0), 1)))) * KM_A_DEGREE
