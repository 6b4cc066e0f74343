"""Phase identification on one array: from the grid search's posterior to phase names and a rough hypocentre."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.location.likelihood import GridSearch, Posterior
from streamproc.location.phases import DEPTH_PHASES, PP_DEPTH_PHASES, S_PHASES
from streamproc.location.pick_statistics import PICK_FIELDS, SHEAR, Picks, slowness_components
from streamproc.location.source_grid import Indices, SourceGrid, Subgrid
from streamproc.location.tuning import TUNING
from streamproc.times import SECOND

CONFIDENCE = 0.9
"""The probability that the epicentre lies within `error_km`."""

_DEPTH_QUANTILES = np.array([0.025, *TUNING.default_depth_quantiles, 0.975])  # The depth range holds 95 %.
_ONE_SIGMA_QUANTILES = np.array([0.16, 0.5, 0.84])
_HASH_DIGITS = 1021 ** np.arange(32)
_PICK = np.dtype(PICK_FIELDS)
_CACHED_HYPOCENTRES = 64


@dataclass(frozen=True, eq=False)
class Hypocentre:
    """A source on the grid. `phases` and the residuals have an entry for each `named` pick."""

    origin: int
    distance: float
    depth: float
    depth_range: tuple[float, float]
    has_default_depth: bool
    backazimuth: float
    error_km: float
    is_near: bool
    bayes_factor: float
    """How many times likelier the later picks are with this first one than by chance."""
    phases: tuple[str, ...]
    named: Indices
    """The places, among the picks given, of those that have a phase name. It begins with the first pick."""
    time_residuals: Floats
    slowness_residuals: Floats
    membership: Floats
    """For each pick given, the probability that it is some later phase of it, whether or not it is clear which."""
    rival_share: float
    """The probability that the picks have other names."""
    rival_distances: Floats
    """Evenly probable distances, if they have."""

    @property
    def members(self) -> Indices:
        """The places of the later picks for which that is likelier than not."""
        return np.flatnonzero(self.membership > 1 / 2)

    @property
    def hypocentral_km(self) -> float:
        return float(np.hypot(self.distance * KM_A_DEGREE, self.depth))


class Locator:
    """The grid search for one array's events, whose answer depends only on the picks. `bias` is as for GridSearch."""

    def __init__(self, grid: SourceGrid, bias: float) -> None:
        self._search, self._bias = GridSearch(grid, bias), bias
        # An event's final location mostly rests on the same picks as its last provisional one.
        self._located = lru_cache(_CACHED_HYPOCENTRES)(self._locate)

    def locate(self, picks: Picks, least_factor: float = 0) -> Hypocentre | None:
        """Return the source whose first phase is `picks[0]`.

        None if the picks fix no distance, or their Bayes factor is under `least_factor`.
        """
        first, later = picks[0], picks[1:]
        if first["motion"] == SHEAR or not (len(later) or self.fixes_distance(first)):
            return None
        if not self.fixes_distance(first):
            least_factor = max(least_factor, _least_factor_for_s(len(picks)))
        if least_factor and (1 + self._search.highest_ratios(first, later)).prod() < least_factor:
            return None
        return self._located(picks[list(_PICK.names or ())].astype(_PICK).tobytes(), least_factor)

    def may_include(self, picks: Picks, place: int) -> bool:
        """Return False if the pick at this place is sure to be neither `named` nor among the `members`."""
        return bool(self._search.highest_ratios(picks[0], picks[place : place + 1])[0] > TUNING.least_member_ratio)

    def fixes_distance(self, first: np.void) -> bool:
        """Return whether this pick's slowness is good enough to give a teleseismic distance by itself.

        A rough one will do for a wide event, if it rules out Pn, and so a near source.
        """
        error = math.hypot(first["error"], self._bias)
        is_teleseismic = first["slowness"] + TUNING.gate_sigmas * error < TUNING.pn_slowness
        return bool(error < TUNING.worst_lone_error or is_teleseismic)

    def _locate(self, packed: bytes, least_factor: float) -> Hypocentre | None:
        picks = np.frombuffer(packed, _PICK)
        posterior = self._search.posterior(picks[0], picks[1:])
        weight, candidates = posterior.weight, posterior.candidates
        if not len(weight):
            return None
        total = weight.sum()
        if (bayes_factor := float(total / candidates.weight.sum())) < least_factor:
            return None
        if needs_s := bool(weight[: candidates.near_count].sum() > total / 2 or not self.fixes_distance(picks[0])):
            if bayes_factor < _least_factor_for_s(len(picks)):
                return None
            # Only the part of the posterior that has a later phase can place it.
            posterior = replace(posterior, weight=weight - candidates.weight)
        return _hypocentre(posterior, picks, self._bias, bayes_factor, needs_s)


def _least_factor_for_s(picks: int) -> float:
    """Return the Bayes factor that an event needs where only S less P can place it, if so many picks were tried."""
    return TUNING.s_bayes_factor_a_pick * picks


def _hypocentre(
    posterior: Posterior, picks: Picks, bias: float, bayes_factor: float, needs_s: bool
) -> Hypocentre | None:
    """Return the posterior's best node, with errors from all nodes. None if it lacks a needed S, or is too vague."""
    membership, depth_membership = _memberships(posterior, len(picks))
    posterior = _given_depth_phases(posterior, np.flatnonzero(depth_membership >= TUNING.least_depth_phase_membership))
    candidates, grid, matches = posterior.candidates, posterior.candidates.grid, posterior.matches
    highest = posterior.weight.max()
    weight = posterior.weight * (posterior.weight > TUNING.least_posterior * highest)
    depths = grid.depth.quantiles(candidates.depth_index, weight, _DEPTH_QUANTILES)
    namings = _phase_namings(posterior)
    column, has_default_depth = _best_column(posterior, namings, highest, depths)
    rivals = weight * (namings != namings[column])
    subgrid, node = grid.subgrid_of(candidates.nodes[column])
    distance, depth = float(subgrid.distance[node]), float(subgrid.depth[node])

    own = np.flatnonzero((matches.column == column) & (matches.ratio > 1))
    # These speak for a depth, but they lie in the coda of PP and are seldom sure.
    is_echo = np.array([subgrid.phases[phase].name in PP_DEPTH_PHASES for phase in matches.phase[own]], bool)
    own = own[~is_echo | (membership[1 + posterior.pick[own]] >= TUNING.least_membership)]
    phases, named = np.append(0, matches.phase[own]), np.append(0, 1 + posterior.pick[own])
    names = tuple(subgrid.phases[phase].name for phase in phases)
    has_distance_phase = not DEPTH_PHASES.issuperset(names[1:]) and bayes_factor >= TUNING.least_factor_without_s
    if S_PHASES.isdisjoint(names) and (subgrid.is_near or (needs_s and not has_distance_phase)):
        return None

    backazimuth, backazimuth_error = _backazimuth(named_picks := picks[named], bias, subgrid.is_near)
    distances = grid.distance.quantiles(candidates.distance_index, weight, _EVEN_QUANTILES)
    origin, time_residuals = _origin_time(named_picks, subgrid, phases, node)
    found = Hypocentre(
        origin=origin,
        distance=distance,
        depth=depth,
        depth_range=_depth_range(min(depths[0], depth), max(depths[-1], depth), subgrid.is_near),
        has_default_depth=has_default_depth,
        backazimuth=backazimuth,
        error_km=_error_km(distance, depth, distances, backazimuth_error),
        is_near=subgrid.is_near,
        bayes_factor=bayes_factor,
        phases=names,
        named=named,
        time_residuals=time_residuals,
        slowness_residuals=named_picks["slowness"] - subgrid.slowness[phases, node],
        membership=membership,
        rival_share=float(rivals.sum() / weight.sum()),
        rival_distances=grid.distance.quantiles(candidates.distance_index, rivals, _EVEN_QUANTILES),
    )
    worst = max(TUNING.worst_error_share * found.hypocentral_km, TUNING.tolerable_far_error_km * (not found.is_near))
    return found if found.error_km <= worst else None


def _given_depth_phases(posterior: Posterior, places: Indices) -> Posterior:
    """Return the posterior, given that the picks at these places, probably depth phases, are not there by chance.

    The depth and its range then agree with the names, and span only the readings of such a pick: as pP, or as sP.
    """
    (column, _, ratio), weight = posterior.matches, posterior.weight
    for place in places:
        first, stop = posterior.pick.searchsorted([place - 1, place])
        own, given = column[first:stop], np.zeros(len(weight))
        given[own] = kept = weight[own] * (ratio[first:stop] / (1 + ratio[first:stop]))
        weight = given if kept.any() else weight
    return replace(posterior, weight=weight)


def _best_column(posterior: Posterior, namings: NDArray[np.int64], highest: float, depths: Floats) -> tuple[int, bool]:
    """Return the candidate to report, and whether it is at the default depth. `depths` are the _DEPTH_QUANTILES."""
    candidates, grid, weight = posterior.candidates, posterior.candidates.grid, posterior.weight
    columns = _likeliest_naming(namings, weight, np.flatnonzero(weight > TUNING.least_naming_posterior * highest))
    subgrid, _ = grid.subgrid_of(candidates.nodes[columns[0]])
    default, (shallowest, shallow, deep, deepest) = subgrid.default_depth, depths
    # The simplest explanation: the default depth stands unless the picks rule it out, or pin the depth down.
    if shallow <= default <= deep and deepest - shallowest > default:
        level = grid.depth.values.searchsorted(default)
        there = np.flatnonzero(candidates.depth_index == level)
        there = there[((there < candidates.near_count) == subgrid.is_near) & (weight[there] > 0)]
        if len(there) and grid.depth.values[level] == default:
            there = there[weight[there] > TUNING.least_naming_posterior * weight[there].max()]
            return _most_central(posterior, _likeliest_naming(namings, weight, there)), True
    return _most_central(posterior, columns), False


def _phase_namings(posterior: Posterior) -> NDArray[np.int64]:
    """Return, for each candidate, a hash of its first phase and of the names that it gives picks. It may wrap round."""
    candidates, matches = posterior.candidates, posterior.matches
    namings, named = candidates.subgrid_index.copy(), np.flatnonzero(matches.ratio > 1)
    np.add.at(namings, matches.column[named], _HASH_DIGITS[matches.phase[named]] * (1 + posterior.pick[named]))
    return namings


def _likeliest_naming(namings: NDArray[np.int64], weight: Floats, columns: Indices) -> Indices:
    """Return those of these candidates that name the phases in the way that has most posterior in all."""
    namings = namings[columns]
    # Neighbours mostly agree, so there are far fewer runs to sort than candidates.
    runs = np.append(0, 1 + np.flatnonzero(namings[1:] != namings[:-1]))
    if len(runs) == 1:
        return columns
    kinds, kind = np.unique(namings[runs], return_inverse=True)
    return np.asarray(columns[namings == kinds[np.bincount(kind, np.add.reduceat(weight[columns], runs)).argmax()]])


def _most_central(posterior: Posterior, columns: Indices) -> int:
    """Return the one of these candidates that best joins a high posterior to their median distance and depth."""
    candidates, weight, penalty = posterior.candidates, posterior.weight[columns], np.zeros(len(columns))
    for axis, index in (
        (candidates.grid.distance, candidates.distance_index[columns]),
        (candidates.grid.depth, candidates.depth_index[columns]),
    ):
        low, middle, high = axis.quantiles(index, weight, _ONE_SIGMA_QUANTILES)
        offsets = (axis.values - middle) / (high - low + TUNING.least_central_range * middle)
        penalty += (TUNING.centrality_penalty * offsets**2)[index]
    # Distance and depth trade against each other, so the source must also lie on the ridge of good fits.
    return int(columns[np.argmax(np.log(weight) - penalty)])


def _memberships(posterior: Posterior, picks: int) -> tuple[Floats, Floats]:
    """Return, for each pick, the probabilities that it is a later phase of the source, and that it is a depth phase."""
    candidates, (column, phase, ratio) = posterior.candidates, posterior.matches
    table, found = candidates.grid.is_depth_phase, np.zeros((2, picks))
    if len(ratio):
        shares = posterior.weight[column] * ratio / (1 + ratio)
        is_depth_phase = table.take(candidates.subgrid_index[column] * table.shape[1] + phase)
        edges = posterior.pick.searchsorted(np.arange(picks))
        (matched,) = (edges[1:] > edges[:-1]).nonzero()
        for sums, values in zip(found, (shares, shares * is_depth_phase), strict=True):
            sums[1 + matched] = np.add.reduceat(values, edges[matched]) / posterior.weight.sum()
    return found[0], found[1]


def _origin_time(named: Picks, subgrid: Subgrid, phases: Indices, node: int) -> tuple[int, Floats]:
    """Return the weighted mean of the origin times that the picks give, to the ms, and their residuals in seconds."""
    first, travel_times = named[0], subgrid.time[phases, node]
    origins = (named["time"] - first["time"]) / SECOND - travel_times
    errors = [
        np.hypot(subgrid.phases[phase].time_error, subgrid.phases[phase].time_error_share * delay)
        for phase, delay in zip(phases, travel_times - travel_times[0], strict=True)
    ]
    variances = np.square(errors) + (TUNING.onset_error_periods * first["period"]) ** 2
    origin = float(np.average(origins, weights=1 / variances))
    return int(first["time"]) + round(origin * 1000) * (SECOND // 1000), origins - origin


def _depth_range(shallowest: float, deepest: float, is_near: bool) -> tuple[float, float]:
    """Return the posterior's range of depths, widened for the earth model's error and the grid's step."""
    margin = TUNING.near_depth_margin if is_near else TUNING.far_depth_margin
    return (
        max(shallowest * (1 - TUNING.depth_model_error) - margin, 0.0),
        min(deepest * (1 + TUNING.depth_model_error) + margin, TUNING.deepest_km),
    )


def _backazimuth(named: Picks, bias: float, is_near: bool) -> tuple[float, float]:
    """Return the back-azimuth in degrees and its standard error in radians, by least squares with a shared bias.

    Across the path, each slowness is (its size) x (the turn) + the bias + its own error.
    """
    facing = float(named["backazimuth"][np.argmax(named["slowness"] / named["error"])])
    along, across = slowness_components(named, facing)
    own = named["error"] ** 2 + (TUNING.near_direction_scatter * is_near * along) ** 2
    weights = np.linalg.solve(np.diag(own) + bias**2, along)
    precision = max(float(weights @ along), 1 / np.pi**2)
    turn = np.arctan(weights @ across / precision)
    error = np.hypot(precision**-0.5, _NEAR_BACKAZIMUTH_BIAS * is_near)
    return float((facing + np.degrees(turn)) % 360), float(error)


def _even_quantiles(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _normal_deviates(count: int) -> Floats:
    return np.array([NormalDist().inv_cdf(each) for each in _even_quantiles(count).tolist()])


_DISTANCE_SAMPLES, _MODEL_SAMPLES, _TURN_SAMPLES = TUNING.error_samples
_EVEN_QUANTILES = _even_quantiles(_DISTANCE_SAMPLES)
_MODEL_DEVIATES = _normal_deviates(_MODEL_SAMPLES)[:, None]
_TURN_DEVIATES = _normal_deviates(_TURN_SAMPLES)[_TURN_SAMPLES // 2 :, None, None]  # Left and right are alike.
_LOG_KM, _MODEL_ERRORS = np.transpose(TUNING.distance_errors).copy()
_NEAR_BACKAZIMUTH_BIAS = np.radians(TUNING.near_backazimuth_bias)


def _error_km(distance: float, depth: float, distances: Floats, backazimuth_error: float) -> float:
    """Return the radius about the epicentre that holds the source with CONFIDENCE.

    Each of the evenly probable `distances` is tried with each error of the earth model and of the back-azimuth.
    """
    model_error = np.interp(np.log10(np.hypot(distance * KM_A_DEGREE, depth)), _LOG_KM, _MODEL_ERRORS)
    trial = np.radians(distances * (1 + model_error * _MODEL_DEVIATES))
    here = np.radians(distance)
    sideways = np.sin(np.minimum(backazimuth_error * _TURN_DEVIATES, np.pi) / 2) ** 2
    haversine = np.sin((trial - here) / 2) ** 2 + np.sin(trial) * np.sin(here) * sideways
    below, share = divmod(CONFIDENCE * (haversine.size - 1), 1)
    parted = np.partition(haversine.ravel(), int(below))
    quantile = (1 - share) * parted[int(below)] + share * parted[int(below) + 1 :].min()
    return math.degrees(2 * math.asin(math.sqrt(min(max(quantile, 0), 1)))) * KM_A_DEGREE
