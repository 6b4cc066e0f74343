"""Distances and directions on a spherical earth, as ObsPy's TauP takes it. All angles are in degrees."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

EARTH_RADIUS_KM = 6371.0
KM_A_DEGREE = float(np.radians(EARTH_RADIUS_KM))


def distances(sources: Floats, stations: Floats) -> Floats:
    """Return great-circle distances, (sources, stations), from two arrays whose rows are latitude and longitude."""
    (latitude, longitude), (to_latitude, to_longitude) = np.radians(sources).T[..., None], np.radians(stations).T
    haversine = np.sin((to_latitude - latitude) / 2) ** 2
    haversine += np.cos(latitude) * np.cos(to_latitude) * np.sin((to_longitude - longitude) / 2) ** 2
    apart: Floats = np.degrees(2 * np.arcsin(np.sqrt(np.minimum(haversine, 1))))
    return apart


def destination(start: tuple[float, float], azimuth: float, distance: float) -> tuple[float, float]:
    """The latitude and longitude that lie this far along a great circle."""
    latitude, heading, arc = map(math.radians, (start[0], azimuth, distance))
    # In axes whose x lies in the start's meridian, and whose z is the pole.
    x = math.cos(arc) * math.cos(latitude) - math.sin(arc) * math.cos(heading) * math.sin(latitude)
    y = math.sin(arc) * math.sin(heading)
    z = math.cos(arc) * math.sin(latitude) + math.sin(arc) * math.cos(heading) * math.cos(latitude)
    return math.degrees(math.atan2(z, math.hypot(x, y))), float(wrapped(start[1] + math.degrees(math.atan2(y, x))))


def bearing(start: tuple[float, float], end: tuple[float, float]) -> float:
    """The heading of the great circle from one latitude and longitude to another, in [0, 360)."""
    latitude, to_latitude, east = np.radians([start[0], end[0], end[1] - start[1]])
    north = np.cos(latitude) * np.sin(to_latitude) - np.sin(latitude) * np.cos(to_latitude) * np.cos(east)
    return float(np.degrees(np.arctan2(np.cos(to_latitude) * np.sin(east), north)) % 360)


def wrapped(longitude: ArrayLike) -> Floats:
    """Return longitudes in [-180, 180)."""
    return np.asarray((np.asarray(longitude, float) + 180) % 360 - 180)
