"""From weighted samples of the posterior to stated errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamproc.array.sphere import Floats
from streamproc.catalog.model import Origin
from streamproc.location.locator.globe import frames_of, to_map

CONFIDENCE = 0.9
"""The probability that the epicentre lies within `error_km`, and within the ellipse."""
DEPTH_RANGE = (0.025, 0.975)
"""The quantiles that are `depth_min` and `depth_max`."""
_LONGEST_AXIS_KM = 12_000.0  # An ellipse that reaches farther than P is no shape on a globe, and the circle is given.


class Cloud(NamedTuple):
    """Samples of a source: unit vectors, km, seconds after the first pick, and weights that sum to 1."""

    vectors: Floats
    depths: Floats
    times: Floats
    weights: Floats


class Ellipse(NamedTuple):
    major_km: float
    minor_km: float
    azimuth: float


def quantiles(values: Floats, weights: Floats, shares: ArrayLike) -> Floats:
    order = np.argsort(values)
    sums = weights[order].cumsum()
    return np.asarray(values[order][np.minimum(sums.searchsorted(np.multiply(shares, sums[-1])), len(sums) - 1)])


def ellipse_of(points: Floats, weights: Floats) -> Ellipse:
    """Return the ellipse about (0, 0) that holds these points with CONFIDENCE. Those inside it give it its shape."""
    inside, rows = weights, np.ascontiguousarray(points.T)  # NumPy is slow along an axis of two.
    for _ in range(3):
        variances, axes = np.linalg.eigh((rows * inside) @ rows.T / inside.sum() + 1e-12 * np.eye(2))
        squares = (1 / variances) @ np.square(axes.T @ rows)
        edge = float(quantiles(squares, weights, CONFIDENCE))
        inside = weights * (squares <= edge)
    minor, major = np.sqrt(edge * variances).tolist()
    return Ellipse(major, minor, float(np.degrees(np.arctan2(*axes[:, 1])) % 180))


def azimuthal_gap(azimuths: Floats) -> float:
    ordered = np.sort(azimuths)
    return float(np.diff(ordered, append=ordered[0] + 360).max())


def with_errors(origin: Origin, epicentre: Floats, cloud: Cloud) -> Origin:
    """Return an origin with the errors of place and depth that a cloud gives it."""
    points = to_map(frames_of(epicentre), cloud.vectors)
    ellipse = ellipse_of(points, cloud.weights)
    error_km = float(quantiles(np.hypot(*points.T), cloud.weights, CONFIDENCE))
    if ellipse.major_km > max(error_km, _LONGEST_AXIS_KM):
        ellipse = Ellipse(error_km, error_km, 0.0)
    shallowest, deepest = quantiles(cloud.depths, cloud.weights, DEPTH_RANGE).tolist()
    return replace(
        origin,
        depth_min=min(shallowest, origin.depth),
        depth_max=max(deepest, origin.depth),
        error_km=error_km,
        ellipse_major_km=ellipse.major_km,
        ellipse_minor_km=ellipse.minor_km,
        ellipse_azimuth=ellipse.azimuth,
    )
