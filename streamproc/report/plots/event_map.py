"""Events and coasts in the azimuthal equidistant projection about the array's centre, in km east and north."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import EARTH_RADIUS_KM, KM_A_DEGREE, Floats, destination, wrapped
from streamproc.engine.data import Rows

Place = tuple[float, float]
Points = NDArray[np.complex128]
"""Map positions, with east as the real part and north as the imaginary. NaN breaks a line."""

ANTIPODE_KM = np.pi * EARTH_RADIUS_KM
LEAST_KM_FOR_COASTS = 300  # They are good to some tens of km.
_LONGEST_STROKE_KM = 3000  # The antipode is the map's whole rim, so a line that passes near it jumps.


@dataclass(frozen=True)
class EventMap:
    """The projected epicentres, error regions and coasts of a map of events.

    `regions` has an outline for each of the `events`. All of them lie within `radius` km.
    """

    events: Points
    regions: list[Points]
    coasts: Points
    radius: float

    @classmethod
    def about(cls, centre: Any, events: Rows) -> "EventMap":
        """Return the map of these events about `centre`, which is as `run.json` has it.

        An array that is on a local grid has no centre, and no coasts.
        """
        origin = (centre["latitude"], centre["longitude"]) if centre else (0.0, 0.0)
        places = [destination(origin, row["backazimuth"], row["distance"]) for row in events]
        errors = np.nan_to_num(events["error_km"]) if len(events) else np.empty(0)
        regions = [
            projected(origin, [destination(place, turn, error / KM_A_DEGREE) for turn in range(0, 361, 10)])
            for place, error in zip(places, errors, strict=True)
        ]
        points = projected(origin, places)
        radius = min(1.1 * float(np.nanmax(np.abs(points) + errors, initial=1e-3)), ANTIPODE_KM)
        coasts = coasts_about(origin) if centre and radius > LEAST_KM_FOR_COASTS else np.empty(0, complex)
        return cls(points, regions, coasts, radius)


def projected(origin: Place, places: Any) -> Points:
    """Return where these latitudes and longitudes lie on the map about `origin`."""
    latitudes, longitudes = np.radians(np.reshape(places, (-1, 2))).T
    latitude, east = np.radians(origin[0]), longitudes - np.radians(origin[1])
    level = np.cos(latitudes) * np.cos(east)
    up = np.sin(latitude) * np.sin(latitudes) + np.cos(latitude) * level
    aside = np.cos(latitudes) * np.sin(east) + 1j * (np.cos(latitude) * np.sin(latitudes) - np.sin(latitude) * level)
    return np.asarray(EARTH_RADIUS_KM * np.arctan2(np.abs(aside), up) * np.exp(1j * np.angle(aside)))


def unprojected(origin: Place, points: Points) -> Floats:
    """Return the latitudes and longitudes, (points, 2), of points on the map about `origin`."""
    latitude, arc = np.radians(origin[0]), np.abs(points) / EARTH_RADIUS_KM
    aside = np.sin(arc) * np.exp(1j * np.angle(points))
    level = np.cos(arc) * np.cos(latitude) - aside.imag * np.sin(latitude)
    polar = np.cos(arc) * np.sin(latitude) + aside.imag * np.cos(latitude)
    longitudes = wrapped(origin[1] + np.degrees(np.arctan2(aside.real, level)))
    return np.column_stack([np.degrees(np.arctan2(polar, np.hypot(level, aside.real))), longitudes])


def unbroken(points: Points) -> Points:
    """Return a line with a break wherever it jumps across the map."""
    return np.insert(points, 1 + np.flatnonzero(np.abs(np.diff(points)) > _LONGEST_STROKE_KM), np.nan)


def coasts_about(origin: Place) -> Points:
    return unbroken(projected(origin, _coasts()))


@cache
def _coasts() -> Floats:
    lines = files("streamproc.report.plots").joinpath("coastlines.txt").read_text(encoding="utf-8").splitlines()
    stretches = (np.array([*line.split(), "nan", "nan"], float) for line in lines if line[0] != "#")
    return np.asarray(np.concatenate(list(stretches)).reshape(-1, 2)[:, ::-1] / 100)
