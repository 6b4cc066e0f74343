"""Looking up travel-time curves for a source and a site on the unit sphere."""

import math
from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Float32_4D, Float64_1D, Float64_2D, Float64_3D
from streamproc_kernels.compiler import helper, kernel

TIME, SLOWNESS, TIME_ERROR = range(3)
UP, NORTH, EAST = range(3)


class CurveTables(NamedTuple):
    """An earth's predictions. Between knots they are linear."""

    depths: Float64_1D
    """km, ascending."""
    distances: Float64_1D
    """Degrees, from 0 to 180."""
    values: Float32_4D
    """(depths, distances, phases, TIME and SLOWNESS and TIME_ERROR), in s and s/km. NaN where a phase is absent."""
    turn_error: Float64_1D
    """Degrees by which the path bends a back-azimuth, at each distance."""
    slowness_share: Float64_1D
    """The share by which it changes a slowness."""
    log_prior: Float64_2D
    """(depths, distances): of events for each cubic km, by their distance from the site that heard them first."""


class Cell(NamedTuple):
    """A place in the tables: the knots before it, and the shares of the way to the next ones."""

    row: int
    down: float
    column: int
    along: float


@helper
def knot_before(knots: Float64_1D, value: float) -> tuple[int, float]:
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[middle] <= value:
            low = middle
        else:
            high = middle
    return low, (value - knots[low]) / (knots[low + 1] - knots[low])


@helper
def path_to(sites: Float64_3D, site: int, x: float, y: float, z: float) -> tuple[float, float]:
    """Return the distance and back-azimuth of a unit vector. `sites` is (sites, UP and NORTH and EAST, xyz)."""
    up = x * sites[site, UP, 0] + y * sites[site, UP, 1] + z * sites[site, UP, 2]
    north = x * sites[site, NORTH, 0] + y * sites[site, NORTH, 1] + z * sites[site, NORTH, 2]
    east = x * sites[site, EAST, 0] + y * sites[site, EAST, 1] + z * sites[site, EAST, 2]
    distance = math.atan2(math.sqrt(north * north + east * east), up)
    return math.degrees(distance), math.degrees(math.atan2(east, north))


@helper
def cell_at(tables: CurveTables, depth: float, distance: float) -> Cell:
    row, down = knot_before(tables.depths, depth)
    column, along = knot_before(tables.distances, distance)
    return Cell(row, down, column, along)


@helper
def look_up(values: Float32_4D, cell: Cell, phase: int, what: int) -> float:
    row, down, column, along = cell
    above = values[row, column, phase, what] * (1 - along) + values[row, column + 1, phase, what] * along
    below = values[row + 1, column, phase, what] * (1 - along) + values[row + 1, column + 1, phase, what] * along
    value: float = above * (1 - down) + below * down
    return value


@helper
def log_prior_at(log_prior: Float64_2D, cell: Cell) -> float:
    row, down, column, along = cell
    above = log_prior[row, column] * (1 - along) + log_prior[row, column + 1] * along
    below = log_prior[row + 1, column] * (1 - along) + log_prior[row + 1, column + 1] * along
    value: float = above * (1 - down) + below * down
    return value


@helper
def turned(degrees: float) -> float:
    """Return an angle in [-180, 180]."""
    return degrees - 360 * float(np.floor((degrees + 180) / 360))  # A float's // costs a slow remainder.


@kernel
def predict(tables: CurveTables, depth: float, distances: Float64_1D, found: Float64_3D) -> None:
    """Fill `found`, (distances, phases, TIME and SLOWNESS and TIME_ERROR)."""
    for site in range(len(distances)):
        cell = cell_at(tables, depth, distances[site])
        for phase in range(found.shape[1]):
            for what in range(3):
                found[site, phase, what] = look_up(tables.values, cell, phase, what)
