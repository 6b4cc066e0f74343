"""Sensor positions about the array's centre."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import NDArray

from streamproc.array.station import Station, ids_of
from streamproc.errors import UserError, suggestion, within

ONE_POINT_KM = 1e-5
"""Sensors within a centimetre of each other stand at one point."""


@dataclass(frozen=True, eq=False)
class SensorArray:
    """The configured sensors, in the order of a block's rows.

    `positions` is (sensors, 3): km east, north and up from their mean. `centre` is that mean's latitude
    and longitude, or None when the stations were given in km.
    """

    epochs: tuple[tuple[Station, ...], ...]
    """Each sensor's metadata in time order. An entry holds until the next begins."""
    positions: NDArray[np.float64]
    centre: tuple[float, float] | None
    surface_velocity: float | None
    min_channels: int

    def __len__(self) -> int:
        return len(self.epochs)

    @property
    def stations(self) -> tuple[Station, ...]:
        """The first epochs, which give the positions."""
        return tuple(epochs[0] for epochs in self.epochs)

    @cached_property
    def ids(self) -> tuple[str, ...]:
        return tuple(station.id for station in self.stations)

    @cached_property
    def aperture(self) -> float:
        """The largest horizontal distance between two sensors, in km."""
        flat = self.positions[:, :2]
        return max(float(np.hypot(*(flat - position).T).max()) for position in flat)

    @property
    def height(self) -> float:
        """The distance from the lowest sensor to the highest, in km."""
        return float(np.ptp(self.positions[:, 2]))

    def row_of(self, name: str) -> int:
        """The first sensor with this channel id or station code."""
        for row, channel in enumerate(self.ids):
            if name in ids_of(channel):
                return row
        known = dict.fromkeys(each for channel in self.ids for each in ids_of(channel))
        raise UserError(f"'{name}' is not a sensor of the array. {suggestion(name, known)}")

    def by_sensor(self, values: Mapping[str, float], default: float) -> NDArray[np.float64]:
        """One value a sensor, from a mapping whose keys are channel ids or station codes."""
        for key in values:
            with within(key):
                self.row_of(key)
        found = [[values[name] for name in ids_of(channel) if name in values] for channel in self.ids]
        return np.array([matches[0] if matches else default for matches in found])


def locate(stations: Sequence[Station]) -> tuple[NDArray[np.float64], tuple[float, float] | None]:
    """Positions in km about the mean, and the mean's latitude and longitude if they are known."""
    centre = None
    if all(station.latitude is not None and station.longitude is not None for station in stations):
        degrees = np.array([(station.latitude, station.longitude) for station in stations])
        centre = _mean_place(degrees)
        flat = np.array([_east_north(centre, *place) for place in degrees])
    elif all(station.x_km is not None and station.y_km is not None for station in stations):
        flat = np.array([(station.x_km, station.y_km) for station in stations])
    else:
        raise UserError("some stations have latitude and longitude, others x_km and y_km. Use one kind.")
    elevations = [station.elevation_m for station in stations if station.elevation_m is not None]
    typical = float(np.mean(elevations)) if elevations else 0.0
    up = [(typical if s.elevation_m is None else s.elevation_m) - (s.depth_m or 0.0) for s in stations]
    positions = np.column_stack([flat, np.array(up) / 1000])
    return positions - positions.mean(axis=0), centre


def _mean_place(degrees: NDArray[np.float64]) -> tuple[float, float]:
    """The mean of unit vectors, which holds across the date line and at the poles."""
    latitude, longitude = np.radians(degrees.T)
    x, y = np.mean(np.cos(latitude) * np.cos(longitude)), np.mean(np.cos(latitude) * np.sin(longitude))
    z = np.mean(np.sin(latitude))
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def _east_north(centre: tuple[float, float], latitude: float, longitude: float) -> tuple[float, float]:
    """Azimuthal equidistant projection on WGS84: true distance and azimuth from the centre."""
    line = Geodesic.WGS84.Inverse(*centre, latitude, longitude)
    distance, azimuth = line["s12"] / 1000, np.radians(line["azi1"])
    return distance * np.sin(azimuth), distance * np.cos(azimuth)
