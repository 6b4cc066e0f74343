"""First arrivals alone at a small network, which a distant source may have sent as well as one among the sites.

The search gives each site a distant path's whole error, although waves that arrive so close together have come the same
way. So it prefers a contrived source beneath the sites to the plane wave. Here a grid weighs every distance with the
same error: that of a path as long as the network is wide.
"""

from typing import NamedTuple

import numpy as np

from streamproc.array.sphere import EARTH_RADIUS_KM, KM_A_DEGREE, Floats, wrapped
from streamproc.location.locator.globe import frames_of, from_map, paths
from streamproc.location.locator.misfit import Misfit
from streamproc.location.locator.readings import EventPicks, spread_out
from streamproc.location.locator.search import Source
from streamproc.location.locator.tuning import TUNING
from streamproc.location.locator.uncertainty import CONFIDENCE, Cloud, quantiles
from streamproc.location.source_grid import Indices, prior_density
from streamproc.location.tuning import TUNING as CONVENTIONS
from streamproc_kernels.travel_curves import TIME, TIME_ERROR, UP

_RING_RATIO, _WIDEST_RING_KM, _FARTHEST_KM, _SECTORS = 1.15, 330.0, 10_900.0, 90
_NEAREST_SHARE, _BEYOND_WIDTHS = 0.03, 2.0  # Of the network's width: the first ring, and what counts as elsewhere.
_DEPTH_EDGES = np.array([0, 2, 4, 7, 10, 15, 22, 35, 80, 200, 700.0])
_ERROR_SCALES = np.array([0.4, 1.0])
_MOST_SITES, _SAMPLES = 16, 1000


class Elsewhere(NamedTuple):
    """The posterior over all distances, and the source to report if that which was found is the less likely."""

    cloud: Cloud
    source: Source | None


def elsewhere(misfit: Misfit, error_km: float, depth: float | None, is_local: bool) -> Elsewhere | None:
    """Return the wider posterior, if more of it lies far from this source than its error allows."""
    event = misfit.event
    if not len(rows := _bare_onsets(misfit)):
        return None
    places = event.readings.sites[event.site[rows], UP]
    width = float(EARTH_RADIUS_KM * np.linalg.norm(places[:, None] - places, axis=2).max())
    if not 0 < width < TUNING.small_network_km:
        return None
    own_odds = TUNING.own_event_odds[is_local]
    cloud, km = _posterior(event, rows[spread_out(places, _MOST_SITES)], width, depth, own_odds)
    apart = EARTH_RADIUS_KM * np.linalg.norm(cloud.vectors - misfit.source.vector, axis=1)
    if (share := cloud.weights[apart > max(error_km, _BEYOND_WIDTHS * width)].sum()) <= 1 - CONFIDENCE:
        return None
    ring = np.flatnonzero(km == quantiles(km, cloud.weights, 0.5))
    best = ring[cloud.weights[ring].argmax()]
    is_near = km[best] < CONVENTIONS.near_degrees * KM_A_DEGREE
    usual = CONVENTIONS.near_default_depth if is_near else CONVENTIONS.far_default_depth
    source = Source(cloud.vectors[best], usual if depth is None else depth)
    drawn = cloud.weights.cumsum().searchsorted((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    thinned = Cloud(cloud.vectors[drawn], cloud.depths[drawn], cloud.times[drawn], np.full(_SAMPLES, 1 / _SAMPLES))
    return Elsewhere(thinned, source if share > 0.5 else None)


def _bare_onsets(misfit: Misfit) -> Indices:
    """Return the rows of the sites' first P waves, or none if later phases or an array's slowness tell the distance."""
    event, rows = misfit.event, misfit.rows[misfit.weights.any(axis=0)]
    if event.is_acoustic or np.isfinite(event.readings.slowness[rows]).any():
        return rows[:0]
    firsts = rows[np.unique(event.site[rows], return_index=True)[1]]
    firsts = firsts[event.readings.priors[firsts, 0] == event.readings.priors[firsts].max(axis=1)]
    is_bare = len(firsts) >= 3 and len(rows) - len(firsts) < TUNING.telling_later_share * len(firsts)
    return firsts if is_bare else rows[:0]


def _posterior(
    event: EventPicks, rows: Indices, width: float, depth: float | None, own_odds: float
) -> tuple[Cloud, Floats]:
    """Return the nodes of rings about these picks' sites with their weights, and each one's km from the centre."""
    readings, frames = event.readings, event.readings.sites[event.site[rows]]
    edges = [0.0, _NEAREST_SHARE * width]
    while edges[-1] < _FARTHEST_KM:
        edges.append(min(edges[-1] * _RING_RATIO, edges[-1] + _WIDEST_RING_KM))
    km, steps = np.repeat([np.add(edges[1:], edges[:-1]) / 2, np.diff(edges)], _SECTORS, axis=1)
    turns = 2 * np.pi * np.arange(len(km)) / _SECTORS
    centre = frames[:, UP].mean(axis=0)
    vectors = from_map(frames_of(centre / np.linalg.norm(centre)), km[:, None] * np.c_[np.sin(turns), np.cos(turns)])
    degrees, backazimuths = np.transpose([paths(frame, vectors) for frame in frames], (1, 2, 0))

    turned = wrapped(readings.backazimuth[rows] - backazimuths)
    spread = np.hypot(readings.backazimuth_error[rows], CONVENTIONS.near_backazimuth_bias)
    likeness = 360 * 0.375 / spread * np.exp(_log_student(turned / spread))  # Over an even density.
    by_direction = np.nansum(np.log(TUNING.wild_share + (1 - TUNING.wild_share) * likeness), axis=1)

    across = event.medium.at(0.0, np.array([width / KM_A_DEGREE]))[0, 0, TIME_ERROR]
    # The residuals tell how even the rocks are.
    errors = np.hypot(readings.time_error[rows], np.sqrt(1 - TUNING.path_share) * across * _ERROR_SCALES[:, None])
    heights = np.nan_to_num([event.sites[site].elevation_m for site in event.site[rows]]) / 1000
    observed = readings.time[rows] - heights / event.medium.surface_velocities[0]
    tabled, even = np.geomspace(1e-4, 105, 600), np.maximum(km, width / 2)  # The prior is even among the sites.
    depths = (_DEPTH_EDGES[1:] + _DEPTH_EDGES[:-1]) / 2 if depth is None else np.array([depth])
    scores, origins = [], []
    for each, thickness in zip(depths.tolist(), np.diff(_DEPTH_EDGES), strict=False):
        residuals = observed - np.interp(degrees, tabled, event.medium.at(each, tabled)[:, 0, TIME])
        origins.append(origin := np.median(residuals, axis=1))
        prior = prior_density(even / KM_A_DEGREE, np.full(len(km), each)) * thickness * steps * km / even
        prior *= np.where(np.hypot(km, each) < _BEYOND_WIDTHS * width, own_odds, 1)
        by_scale = [_log_student((residuals - origin[:, None]) / e).sum(axis=1) - np.log(e[1:]).sum() for e in errors]
        scores.append(np.logaddexp.reduce(by_scale) + by_direction + np.log(prior))
    weights = np.nan_to_num(np.exp(np.ravel(scores) - np.nanmax(scores)))
    nodes = np.tile(vectors, (len(depths), 1))
    return Cloud(nodes, np.repeat(depths, len(km)), np.ravel(origins), weights / weights.sum()), np.tile(
        km, len(depths)
    )


def _log_student(sigmas: Floats) -> Floats:
    return np.asarray(-(TUNING.tail_freedom + 1) / 2 * np.log1p(sigmas**2 / TUNING.tail_freedom))
