"""Telling apart the arrays of a configuration that holds several, far from each other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import ONE_POINT_KM, SensorArray, locate

# The sub-arrays of one array stand up to a few of their widths apart, and separate arrays hundreds.
_APART_WIDTHS = 10
_LEAST_APART_KM = 2.0  # Nearer than this, tight clusters of sensors are the elements of one array.
_LEAST_PLACES = 3
_MOST_SEEDS = 64

Rows = NDArray[np.intp]


def _with_neighbours(flat: NDArray[np.float64], rows: Rows) -> Rows:
    """Return these rows, and every sensor that is not far from the group as it grows."""
    while True:
        distances = np.hypot(*(flat - flat[rows].mean(axis=0)).T)
        radius = distances[rows].max()
        near = np.flatnonzero(distances <= radius + max(_APART_WIDTHS * 2 * radius, _LEAST_APART_KM))
        if len(near) in (len(rows), len(flat)):
            return near
        rows = near


def _places(flat: NDArray[np.float64]) -> int:
    return len(np.unique(np.round(flat / ONE_POINT_KM), axis=0))


def separate_array(array: SensorArray, rows: Sequence[int]) -> Rows | None:
    """Return the rows of the separate array to which these sensors belong, or None if that is the whole.

    An array is separate if it has three places or more, and all other sensors are ten of its widths away, and 2 km.
    A fibre is one array, whichever stretches of it are in use.
    """
    if array.is_fibre:
        return None
    flat = array.positions[:, :2]
    group = _with_neighbours(flat, np.array(rows))
    return group if len(group) < len(flat) and _places(flat[group]) >= _LEAST_PLACES else None


def separate_arrays(array: SensorArray) -> NDArray[np.intp]:
    """Return a number for each sensor, which those of one separate array share. It is 0 for all that are in none."""
    numbers, flat = np.zeros(len(array), np.intp), array.positions[:, :2]
    for seed in range(0, len(array), max(len(array) // _MOST_SEEDS, 1)):
        if not numbers[seed]:
            distances = np.hypot(*(flat - flat[seed]).T)
            nearest = distances[distances > ONE_POINT_KM].min(initial=np.inf)
            if (rows := separate_array(array, np.flatnonzero(distances <= nearest).tolist())) is not None:
                numbers[rows] = 1 + seed
    return numbers


def subarray(array: SensorArray, rows: Sequence[int]) -> SensorArray:
    """Return some of the sensors, about the same centre unless they belong to a separate array that lies off it."""
    if (group := separate_array(array, rows)) is None:
        return array.part(rows)
    own = array.part(group.tolist())
    if np.hypot(*own.positions[:, :2].mean(axis=0)) <= own.aperture:
        return array.part(rows)
    positions, centre = locate(own.stations)
    own = replace(own, positions=positions, centre=centre, own_array=frozenset(own.sites))
    return own.part(np.searchsorted(group, rows).tolist())
