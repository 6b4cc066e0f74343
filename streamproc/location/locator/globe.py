"""Places as unit vectors at geocentric latitudes, on which travel-time tables hold. Angles are in degrees."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.array.sphere import EARTH_RADIUS_KM, Floats
from streamproc_kernels.travel_curves import EAST, NORTH, UP

_SQUASH = (1 - 1 / 298.257223563) ** 2  # tan(geocentric latitude) / tan(geographic latitude), on WGS 84.


def vector_of(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Return (..., xyz) for geographic coordinates."""
    north, east = np.radians(latitude), np.radians(longitude)
    vector = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), _SQUASH * np.sin(north)], axis=-1)
    return np.asarray(vector / np.linalg.norm(vector, axis=-1, keepdims=True))


def coordinates_of(vector: Floats) -> tuple[float, float]:
    """Return the geographic latitude and longitude."""
    x, y, z = vector
    return float(np.degrees(np.arctan2(z, _SQUASH * np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def frames_of(vectors: Floats) -> Floats:
    """Return (..., UP and NORTH and EAST, xyz)."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    longitude, frames = np.arctan2(y, x), np.zeros((*x.shape, 3, 3))
    sin, cos = np.sin(longitude), np.cos(longitude)
    frames[..., UP, :] = vectors
    frames[..., NORTH, 0], frames[..., NORTH, 1], frames[..., NORTH, 2] = -z * cos, -z * sin, np.hypot(x, y)
    frames[..., EAST, 0], frames[..., EAST, 1] = -sin, cos
    return frames


def paths(frames: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Return the distances and azimuths from these frames to these vectors."""
    local = (frames @ vectors[..., None])[..., 0]
    up, north, east = local[..., UP], local[..., NORTH], local[..., EAST]
    return np.degrees(np.arctan2(np.hypot(north, east), up)), np.degrees(np.arctan2(east, north)) % 360


def to_map(frame: Floats, vectors: Floats) -> Floats:
    """Return (..., east and north) in km, on the azimuthal equidistant map about a frame."""
    local = vectors @ frame.T
    east, north = local[..., EAST], local[..., NORTH] + 1e-100  # The antipode is put due north.
    aside = np.sqrt(east * east + north * north)
    scale = EARTH_RADIUS_KM * np.arctan2(aside, local[..., UP]) / aside
    return np.stack([scale * east, scale * north], axis=-1)


def from_map(frames: Floats, points: Floats) -> Floats:
    """Return the vectors of such points."""
    east, north = points[..., :1] / EARTH_RADIUS_KM, points[..., 1:2] / EARTH_RADIUS_KM
    arc = np.hypot(east, north)
    sideways = np.sinc(arc / np.pi) * (north * frames[..., NORTH, :] + east * frames[..., EAST, :])
    return np.asarray(np.cos(arc) * frames[..., UP, :] + sideways)
