"""The grid search's trial sources, or nodes: a distance and a depth, with a prior and each phase's travel time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE, Floats
from streamproc.location.phases import (
    CRUSTAL_PHASES,
    DEPTH_PHASES,
    FAR_DISTANCES,
    FAR_PHASES,
    NEAR_DISTANCES,
    SUBCRUSTAL_PHASES,
    Phase,
    curves,
)
from streamproc.location.tuning import TUNING

Indices = NDArray[np.intp]

_LONGEST_DELAY = 1e5  # Seconds, and far more than any phase takes.


class Crust(NamedTuple):
    """Velocities in km/s that replace the model's for Pg and Sg."""

    p: float
    s: float


@dataclass(frozen=True, eq=False)
class Subgrid:
    """The nodes of one region whose first pick would be the same phase, `phases[0]`."""

    phases: tuple[Phase, ...]
    distance: Floats
    depth: Floats
    prior: Floats
    """The share of detected events that each node stands for."""
    time: Floats
    """(phases, nodes), as is `slowness`."""
    slowness: Floats
    is_near: bool

    @property
    def default_depth(self) -> float:
        return TUNING.near_default_depth if self.is_near else TUNING.far_default_depth


class GridAxis:
    """The distance or the depth of every node, as an `index` into a few sorted `values`."""

    def __init__(self, of_nodes: Floats) -> None:
        self.values: Floats = np.unique(of_nodes)
        self.index = np.searchsorted(self.values, of_nodes)

    def quantiles(self, index: Indices, weights: Floats, shares: Floats) -> Floats:
        """Return the weighted quantiles of the values at `index`."""
        sums = np.bincount(index, weights).cumsum()
        return np.asarray(self.values[sums.searchsorted(shares * sums[-1])])


class SourceGrid:
    """All nodes in one table, one subgrid after another, with the near ones first.

    A curve is one later phase of one subgrid, and a ray is a curve's value for one node. Each curve's rays are sorted
    by their delay after the first phase, so that a pick meets only those that could explain it.
    """

    def __init__(self, subgrids: Sequence[Subgrid]) -> None:
        self.subgrids = subgrids = sorted(subgrids, key=lambda subgrid: not subgrid.is_near)
        counts = [len(subgrid.prior) for subgrid in subgrids]
        self.starts = np.cumsum([0, *counts])
        self.near_count = sum(len(subgrid.prior) for subgrid in subgrids if subgrid.is_near)
        self.subgrid_index = np.repeat(np.arange(len(counts)), counts)
        self.prior = _joined([subgrid.prior for subgrid in subgrids])
        self.first_slowness = _joined([subgrid.slowness[0] for subgrid in subgrids])
        self.distance = GridAxis(_joined([subgrid.distance for subgrid in subgrids]))
        self.depth = GridAxis(_joined([subgrid.depth for subgrid in subgrids]))
        self.is_depth_phase = np.zeros((len(subgrids), max((len(each.phases) for each in subgrids), default=0)), bool)
        """(subgrids, their phases)."""
        for number, subgrid in enumerate(subgrids):
            self.is_depth_phase[number, : len(subgrid.phases)] = [each.name in DEPTH_PHASES for each in subgrid.phases]

        later = [(number, row) for number, subgrid in enumerate(subgrids) for row in range(1, len(subgrid.phases))]
        self.curve_phases = [subgrids[number].phases[row] for number, row in later]
        self.curve_first_phases = [subgrids[number].phases[0] for number, _ in later]
        self.curve_is_near = np.array([subgrids[number].is_near for number, _ in later], bool)
        self.curve_row = np.array([row for _, row in later], int)
        """Each curve's place among its subgrid's phases."""
        nodes, delays, slownesses = [], [], []
        for number, row in later:
            subgrid = subgrids[number]
            delay = subgrid.time[row] - subgrid.time[0]
            present = np.flatnonzero(np.isfinite(delay))
            order = present[np.argsort(delay[present])]
            nodes.append(self.starts[number] + order)
            delays.append(delay[order])
            slownesses.append(subgrid.slowness[row, order])
        self.ray_node = _joined(nodes).astype(int)
        self.ray_delay, self.ray_slowness = _joined(delays), _joined(slownesses)
        # With an offset for each curve, all the delays are one sorted array.
        self._offsets = 2 * _LONGEST_DELAY * np.arange(len(later))
        self._order = self.ray_delay + np.repeat(self._offsets, [len(each) for each in delays])

    def subgrid_of(self, node: int) -> tuple[Subgrid, int]:
        """Return a node's subgrid, and its place there."""
        number = self.subgrid_index[node]
        return self.subgrids[number], int(node - self.starts[number])

    def rays_between(self, soonest: Floats, latest: Floats) -> tuple[Indices, Indices]:
        """Return, for each curve, the first of its rays whose delays lie within its limits, and the end of those."""
        first, stop = self._order.searchsorted(self._offsets + np.clip([soonest, latest], -1, _LONGEST_DELAY))
        return first, np.maximum(stop, first)


def _joined(parts: Sequence[NDArray[np.generic]]) -> Floats:
    return np.concatenate([np.empty(0), *parts])


def build_grid(tables: Mapping[str, Floats], nearest_km: float, farthest: float, crust: Crust | None) -> SourceGrid:
    """Return the grid from a hypocentral distance in km out to an epicentral one in degrees."""
    moho, crustal_depths = float(tables["moho"]), np.array(TUNING.crustal_depths)
    regions = (
        (CRUSTAL_PHASES, NEAR_DISTANCES, crustal_depths[crustal_depths < max(moho, TUNING.thinnest_crust_km)]),
        (
            SUBCRUSTAL_PHASES,
            NEAR_DISTANCES[TUNING.subcrustal_nearest_degrees < NEAR_DISTANCES],
            np.geomspace(moho + TUNING.subcrustal_start_km, TUNING.deepest_km, TUNING.subcrustal_depth_count),
        ),
        (FAR_PHASES, FAR_DISTANCES, np.concatenate([np.arange(*each) for each in TUNING.far_depth_ranges])),
    )
    subgrids: list[Subgrid] = []
    for phases, distances, depths in regions:
        distance, depth = (each.ravel() for each in np.meshgrid(distances, depths))
        prior = np.outer(np.gradient(depths), np.gradient(distances)).ravel() * prior_density(distance, depth)
        kept = (np.hypot(distance * KM_A_DEGREE, depth) >= nearest_km) & (distance <= farthest)
        kept &= distance * KM_A_DEGREE > depth / TUNING.steepest_depth_ratio
        distance, depth, prior = distance[kept], depth[kept], prior[kept]
        time, slowness = np.stack(
            [
                curves(tables, phase, distance, depth) if phase.rays else _direct(tables, phase, distance, depth, crust)
                for phase in phases
            ],
            axis=1,
        )
        subgrids += _by_first_phase(Subgrid(phases, distance, depth, prior, time, slowness, phases is not FAR_PHASES))
    return SourceGrid(subgrids)


def prior_density(distance: Floats, depth: Floats) -> Floats:
    """Return the share of detected events for each degree and km of depth: a round model of the world's seismicity.

    Far events are spread over the sphere as far as P reaches, and near ones over the logarithm of their distance.
    """

    def exponential(share: float, mean_km: float) -> Floats:
        return share * np.exp(-depth / mean_km) / mean_km

    by_depth = exponential(*TUNING.shallow_depths) + exponential(*TUNING.intermediate_depths)
    by_depth += TUNING.any_depth_share / TUNING.deepest_km
    taper_km, deepest_share = TUNING.deep_taper
    by_depth *= np.interp(depth, [taper_km, TUNING.deepest_km], [1, deepest_share])

    shadow_start, shadow_end = TUNING.shadow_degrees
    shadow = np.where((distance > shadow_start) & (distance < shadow_end), TUNING.shadow_share, 1)
    far = TUNING.far_prior * np.sin(np.radians(distance)) ** TUNING.far_prior_exponent * shadow * by_depth

    slant = np.hypot(distance, depth / KM_A_DEGREE)
    near_by_depth = TUNING.near_usual_depth_share * by_depth + exponential(*TUNING.near_shallow_depths)
    near = TUNING.near_prior * distance / slant**2 * near_by_depth
    return np.where(distance < TUNING.near_degrees, near, far)


def _direct(
    tables: Mapping[str, Floats], phase: Phase, distance: Floats, depth: Floats, crust: Crust | None
) -> tuple[Floats, Floats]:
    """Return the travel times and slownesses of a crustal phase that has no TauP rays.

    Pg and Sg go straight, at the mean velocity above the source. Lg is a guided train.
    """
    across = distance * KM_A_DEGREE
    inside = np.where((distance >= phase.degrees[0]) & (distance < phase.degrees[1]), 1, np.nan)
    if phase.name == "Lg":
        slowness = 1 / (TUNING.lg_phase_velocity_ratio * TUNING.lg_velocity)
        return inside * across / TUNING.lg_velocity, np.full(len(across), slowness)
    time, slownesses = direct_ray(tables, phase.name[0], crust, depth, distance)
    return inside * time, slownesses


def direct_ray(tables: Mapping[str, Floats], wave: str, crust: Crust | None, depth: Floats, distance: Floats) -> Floats:
    """Return the times and slownesses of a straight ray, at the mean velocity above the source."""
    tops, velocities = tables["velocities"][:, 0], tables["velocities"][:, 1 + "PS".index(wave)]
    below = np.maximum(depth, 1e-6)
    crossed = np.clip(below[..., None] - tops, 0, np.diff(tops, append=np.inf))
    velocity = crust["PS".index(wave)] if crust else below / (crossed / velocities).sum(axis=-1)
    slant = np.hypot(across := distance * KM_A_DEGREE, depth)
    return np.stack([slant / velocity, across / slant / velocity])


def _by_first_phase(region: Subgrid) -> Iterator[Subgrid]:
    """Yield a subgrid for each phase that can be first. Its prior allows for every earlier such phase being missed."""
    misses = {
        row: max(1 - phase.probability, TUNING.least_miss_probability)
        for row, phase in enumerate(region.phases)
        if phase.can_be_first
    }
    for row in misses:
        exists = np.isfinite(region.time[row])
        time = region.time[:, exists]
        missed = [np.where(time[other] < time[row], miss, 1) for other, miss in misses.items()]
        prior = region.prior[exists] * region.phases[row].probability * np.prod(missed, axis=0)
        time = np.where(time >= time[row], time, np.nan)
        rows = [row, *(other for other in range(len(time)) if other != row and np.isfinite(time[other]).any())]
        if exists.any():
            phases = tuple(region.phases[each] for each in rows)
            time, slowness = np.ascontiguousarray([time[rows], region.slowness[rows][:, exists]])
            yield Subgrid(phases, region.distance[exists], region.depth[exists], prior, time, slowness, region.is_near)
