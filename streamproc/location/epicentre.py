"""Single-array location: a rough epicentre from the back-azimuth and slowness of a teleseismic P wave."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import destination

P_DEPTH_KM = 33.0
"""The depth that is assumed: the one that bulletins customarily give a shallow event of unknown depth."""

P_SLOWNESS = {
    20: 0.09785, 22: 0.09596, 23: 0.09480, 24: 0.08212, 26: 0.08135, 28: 0.08032, 30: 0.07955, 31: 0.07929,
    32: 0.07896, 33: 0.07858, 35: 0.07750, 37: 0.07641, 40: 0.07462, 45: 0.07150, 50: 0.06824, 55: 0.06497,
    60: 0.06170, 65: 0.05845, 70: 0.05520, 75: 0.05188, 80: 0.04861, 85: 0.04515, 88: 0.04299, 89: 0.04227,
    90: 0.04175, 92: 0.04162, 95: 0.04112, 97: 0.04067, 99: 0.04015,
}  # fmt: skip
"""s/km of the first teleseismic P, by degrees: TauP's ak135 from P_DEPTH_KM. TauP itself takes seconds to load."""

_DISTANCES, _SLOWNESSES = np.array(list(P_SLOWNESS.items()))[::-1].T.copy()


def total_slowness_error(positions: NDArray[np.float64], slowness_error: float, station_delay: float) -> float:
    """Return a slowness's error in s/km, with that from an unknown delay at each sensor, in seconds rms.

    However clear the wave, a small array's is large.
    """
    centred = positions - positions.sum(axis=0) / len(positions)
    radius = math.sqrt(np.vdot(centred, centred) / len(positions))
    return math.hypot(slowness_error, station_delay / radius)


def p_distance(slowness: float) -> float:
    """Return the degrees to the source, or NaN if no teleseismic P has this slowness in s/km."""
    return float(np.interp(slowness, _SLOWNESSES, _DISTANCES, left=np.nan, right=np.nan))


def rough_location(centre: tuple[float, float], backazimuth: float, slowness: float) -> tuple[float, float, float]:
    """Return the latitude, longitude and distance in degrees of a P wave's source, or NaNs if it cannot be P."""
    distance = p_distance(slowness)
    return *destination(centre, backazimuth, distance), distance
