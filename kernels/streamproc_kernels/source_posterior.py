"""The posterior of a source whose phases are named, sampled by differential evolution (ter Braak 2006)."""

import math
from typing import NamedTuple

from streamproc_kernels.arrays import Float64_1D, Float64_2D, Float64_3D, Int_1D, Int_2D, Int_3D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.travel_curves import (
    EAST,
    NORTH,
    SLOWNESS,
    TIME,
    UP,
    CurveTables,
    cell_at,
    log_prior_at,
    look_up,
    path_to,
    turned,
)

TIMES, BACKAZIMUTHS, SLOWNESSES = range(3)
"""The kinds of measurement."""
EAST_KM, NORTH_KM, DEPTH, LOG_DENSITY, ORIGIN = range(5)
"""A walker's columns. Its place is on an azimuthal equidistant map."""

_RADIUS_KM = 6371.0


class Fit(NamedTuple):
    """Named picks, a site after another, and the weights of their residuals. The prior is about `sites[0]`."""

    frame: Float64_2D
    """The map's centre and axes, as those of a site."""
    sites: Float64_3D
    site: Int_1D
    phase: Int_1D
    observed: Float64_2D
    """(kinds, picks)."""
    rows: Int_2D
    """(kinds, picks): the first `counts` of each are the picks whose measurement of that kind is used."""
    counts: Int_1D
    whitening: Float64_3D
    """(kinds, used, used): the inverse of the covariance's lower Cholesky factor."""
    whitened_ones: Float64_1D
    """What that makes of a second's change in origin time."""
    freedom: float
    """How many residuals the stated size of errors is worth. Beyond that, the residuals set it."""
    core: float
    """Degrees from the first site within which the prior is even."""


class Moves(NamedTuple):
    """The random numbers for each step and walker."""

    partners: Int_3D
    """Two other walkers."""
    scales: Float64_2D
    thresholds: Float64_2D
    """The logarithms of uniform deviates."""


class Anchor(NamedTuple):
    """A normal density about a point, by which the posterior is multiplied when it is climbed."""

    point: Float64_1D
    precision: Float64_2D


@helper
def _log_density(
    tables: CurveTables, fit: Fit, east: float, north: float, depth: float, residuals: Float64_2D
) -> tuple[float, float]:
    """Return the log posterior on the map, and the best origin time.

    Each kind gives (1 + misfit / freedom) ^ -((freedom + count) / 2): a normal law whose scale is uncertain.
    """
    arc = math.sqrt(east * east + north * north) / _RADIUS_KM + 1e-12
    if arc >= math.pi or not tables.depths[0] <= depth <= tables.depths[-1]:
        return -math.inf, 0.0
    up, area, frame = math.cos(arc), math.sin(arc) / arc, fit.frame
    east, north = east * area / _RADIUS_KM, north * area / _RADIUS_KM
    x = up * frame[UP, 0] + north * frame[NORTH, 0] + east * frame[EAST, 0]
    y = up * frame[UP, 1] + north * frame[NORTH, 1] + east * frame[EAST, 1]
    z = up * frame[UP, 2] + north * frame[NORTH, 2] + east * frame[EAST, 2]
    site = 0
    distance, backazimuth = path_to(fit.sites, site, x, y, z)
    cell = cell_at(tables, depth, distance)
    in_prior = cell if distance >= fit.core else cell_at(tables, depth, fit.core)
    density = log_prior_at(tables.log_prior, in_prior) + math.log(area)
    origin = 0.0
    for pick in range(len(fit.site)):
        if fit.site[pick] != site:
            site = fit.site[pick]
            distance, backazimuth = path_to(fit.sites, site, x, y, z)
            cell = cell_at(tables, depth, distance)
        residuals[TIMES, pick] = fit.observed[TIMES, pick] - look_up(tables.values, cell, fit.phase[pick], TIME)
        residuals[BACKAZIMUTHS, pick] = turned(fit.observed[BACKAZIMUTHS, pick] - backazimuth)
        slowness = look_up(tables.values, cell, fit.phase[pick], SLOWNESS)
        residuals[SLOWNESSES, pick] = fit.observed[SLOWNESSES, pick] - slowness
    for kind in range(3):
        count, misfit, along, ones = fit.counts[kind], 0.0, 0.0, 0.0
        for row in range(count):
            residuals[3, row] = residuals[kind, fit.rows[kind, row]]
            whitened = 0.0
            for column in range(row + 1):
                whitened += fit.whitening[kind, row, column] * residuals[3, column]
            misfit += whitened * whitened
            if kind == TIMES:
                along, ones = along + whitened * fit.whitened_ones[row], ones + fit.whitened_ones[row] ** 2
        if ones > 0:
            origin = along / ones
            misfit, count = misfit - along * origin, count - 1
        density -= (fit.freedom + count) / 2 * math.log1p(misfit / fit.freedom)
    return (-math.inf, 0.0) if math.isnan(density) else (density, origin)


@kernel
def evolve(
    tables: CurveTables, fit: Fit, moves: Moves, anchor: Anchor, climbs: bool, chain: Float64_3D, residuals: Float64_2D
) -> None:
    """Fill `chain`, (steps, walkers, columns), from the places in its first step. `residuals` is (4, picks) scratch.

    A walker moves by a multiple of the difference between two others. If it `climbs`, it also moves towards the
    best, and only ever upwards. Walkers that begin at one depth stay there.
    """
    leader, point = 0, residuals[3]
    for step in range(len(chain)):
        for walker in range(chain.shape[1]):
            for column in range(chain.shape[2]):
                chain[step, walker, column] = chain[max(step - 1, 0), walker, column]
        walkers = chain[step]
        for walker in range(len(walkers)):
            one, other = moves.partners[step, walker, 0], moves.partners[step, walker, 1]
            scale, pull, penalty = moves.scales[step, walker] * (step > 0), 0.7 * (climbs and step > 0), 0.0
            for axis in range(3):
                here = walkers[walker, axis]
                point[axis] = here + scale * (walkers[one, axis] - walkers[other, axis])
                point[axis] += pull * (walkers[leader, axis] - here)
            for axis in range(3 * climbs):
                for second in range(3):
                    offsets = (point[axis] - anchor.point[axis]) * (point[second] - anchor.point[second])
                    penalty += anchor.precision[axis, second] * offsets / 2
            east, north, depth = point[EAST_KM], point[NORTH_KM], point[DEPTH]
            density, origin = _log_density(tables, fit, east, north, depth, residuals)
            density -= penalty
            least = walkers[walker, LOG_DENSITY] + (0.0 if climbs else moves.thresholds[step, walker])
            if step == 0 or density > least:
                walkers[walker, EAST_KM], walkers[walker, NORTH_KM], walkers[walker, DEPTH] = east, north, depth
                walkers[walker, LOG_DENSITY], walkers[walker, ORIGIN] = density, origin
                if density > walkers[leader, LOG_DENSITY]:
                    leader = walker
