"""Sensor positions about the array's centre."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from geographiclib.geodesic import Geodesic
from numpy.typing import NDArray

from streamproc.array.calibration import Calibration
from streamproc.errors import UserError, listing, suggestion, within
from streamproc.metadata.fibres import is_on_fibre
from streamproc.metadata.station import Station, ids_of, km_between, listed_id, match_patterns
from streamproc.metadata.units import parse_unit

Epochs = tuple[Station, ...]
"""One sensor's metadata, in time order."""

ONE_POINT_KM = 1e-5
"""Sensors within a centimetre of each other stand at one point."""

OWN_POSITIONS = (
    "the list gives every element the position of the station. Give each its own: in the list, or in a table with "
    "the header station,location,latitude,longitude that array.stations names beside it."
)

_ELEMENTS_APART_KM = 5e-4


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
    silent: frozenset[str] = frozenset()
    """The ids of listed sensors for which there were no data when the run was planned."""
    own_array: frozenset[str] = frozenset()
    """The sites of the separate array whose centre this is. Empty if it is that of all the configured sensors."""
    calibration: Calibration | None = None
    """The corrections of `array.calibration`, if there is one."""
    is_from_above: bool = False
    """Whether waves come from the air, and not from the ground. It counts only with a `surface_velocity`."""
    lacks_common_mode: bool = False
    """Whether what the channels share has been subtracted, and with it a part of every wave."""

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
        flat = _hull(self.positions[:, :2])
        # Every channel of a gently curved fibre is on the hull, but few are far enough out to beat a first guess.
        radii = np.hypot(*(flat - (flat.min(axis=0) + flat.max(axis=0)) / 2).T)
        guess = np.hypot(*(flat - flat[radii.argmax()]).T).max()
        ends = flat[radii + radii.max() >= (1 - 1e-9) * guess]
        return max(float(np.hypot(*(ends - position).T).max()) for position in ends)

    @property
    def height(self) -> float:
        """The distance from the lowest sensor to the highest, in km."""
        return float(np.ptp(self.positions[:, 2]))

    @property
    def is_borehole(self) -> bool:
        return len({station.depth_m or 0 for station in self.stations}) > 1

    @cached_property
    def sites(self) -> tuple[str, ...]:
        """A name for each row, which it shares with the other channels of its sensor."""
        return sites_of(self.stations)

    @cached_property
    def statics(self) -> NDArray[np.float64]:
        """Each sensor's time correction by the calibration: the seconds by which it lags a plane wave."""
        return self.calibration.time_corrections(self.sites) if self.calibration else np.zeros(len(self))

    @property
    def is_infrasound(self) -> bool:
        return not self.is_fibre and is_infrasound(self.ids, self.aperture)

    @cached_property
    def is_fibre(self) -> bool:
        return all(station.distance_m is not None for station in self.stations)

    @cached_property
    def distances(self) -> NDArray[np.float64]:
        """Each channel's distance along the fibre, in metres. NaN for a sensor that is on none."""
        return np.array([station.distance_m for station in self.stations], float)

    @cached_property
    def tangents(self) -> NDArray[np.float64]:
        """A fibre's direction at each channel, (sensors, 3): unit vectors east, north and up, toward greater distance.

        Where no survey gives it, it is that from the channel before to the one after.
        """
        order, steps = np.argsort(self.distances, kind="stable"), np.zeros((len(self), 3))
        if len(self) > 1:
            steps[order] = np.gradient(self.positions[order], axis=0)
        for row, station in enumerate(self.stations):
            if station.tangent:
                steps[row] = station.tangent
        return np.asarray(steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12))

    def places(self) -> NDArray[np.float64]:
        """Each sensor's latitude and longitude, (sensors, 2)."""
        if self.centre is None:
            raise UserError("steering at a source needs stations with latitude and longitude.")
        return np.array([(station.latitude, station.longitude) for station in self.stations])

    def part(self, rows: Sequence[int]) -> "SensorArray":
        """Return a subarray of some of the sensors, about the same centre."""
        epochs = tuple(self.epochs[row] for row in rows)
        return replace(
            self, epochs=epochs, positions=self.positions[list(rows)], min_channels=min(self.min_channels, len(rows))
        )

    def components(self) -> dict[str, NDArray[np.intp]]:
        """The rows of each component. Last letters that are plainly not orientations count as one."""
        letters = np.array([channel[-1:].upper() for channel in self.ids])
        is_element = np.array(self.sites) == np.array(self.ids)
        letters[is_element] = letters[is_element][:1]
        shares_a_sensor = len({(site, each[:-1]) for site, each in zip(self.sites, self.ids, strict=True)}) < len(self)
        if shares_a_sensor or len(set(letters) & set("ZNERT")) > 1:
            return {str(letter): np.flatnonzero(letters == letter) for letter in np.unique(letters)}
        return {str(letters[0]): np.arange(len(self))}

    def matching(self, patterns: Sequence[str]) -> list[int]:
        """The rows that fit any of the patterns, each of which must fit some."""
        found = list(match_patterns(self.ids, patterns))
        for position, rows in enumerate(found):
            if not rows:
                raise UserError(f"'{patterns[position]}' matches none of {listing(self.ids)}.", position)
        return sorted(set().union(*found))

    def row_of(self, name: str) -> int:
        """The first sensor with this channel id or station code."""
        for row, channel in enumerate(self.ids):
            if name in ids_of(channel):
                return row
        known = dict.fromkeys(each for channel in self.ids for each in ids_of(channel)[:3])
        raise UserError(f"'{name}' is not a sensor of the array. {suggestion(name, known)}")

    def by_sensor(self, values: Mapping[str, float], default: float) -> NDArray[np.float64]:
        """One value a sensor, from a mapping whose keys are channel ids or station codes."""
        if not values:
            return np.full(len(self), default, float)
        for key in values:
            with within(key):
                self.row_of(key)
        return np.array([values.get(listed_id(channel, values) or "", default) for channel in self.ids])


def is_infrasound(ids: Sequence[str], aperture: float) -> bool:
    """Return whether channels hear sound: by the code for pressure, or an aperture in km too small for body waves."""
    instruments = {channel.split(".")[3][1:2] for channel in ids}
    return instruments == {"D"} or (aperture < 1 and not instruments & set("HLNPS"))


def senses_air(stations: Sequence[Station]) -> bool:
    """Return whether all are pressure sensors, by their code or their units, and none is coded as a hydrophone."""
    codes = [station.id.rpartition(".")[2].upper() for station in stations]
    units = [parse_unit(each) for each in {station.units for station in stations}]
    is_pressure = all(code[1:2] == "D" for code in codes) or all(unit and unit.quantity == "pressure" for unit in units)
    return is_pressure and not any(code[1:] == "DH" for code in codes)


def _hull(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """The corners of the convex hull, by Andrew's monotone chain. The furthest two points are among them."""
    ordered, corners = sorted(map(tuple, points.tolist())), []
    for side in (ordered, ordered[::-1]):
        chain: list[tuple[float, ...]] = []
        for x, y in side:
            while len(chain) > 1:
                (ax, ay), (bx, by) = chain[-2:]
                if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                    break
                chain.pop()
            chain.append((x, y))
        corners += chain
    return np.array(corners)


def sites_of(stations: Sequence[Station]) -> tuple[str, ...]:
    """Return the name of each channel's site.

    NET.STA.LOC; or the whole id, where channel codes such as HD1, HD2 and HD3 tell an array's elements apart.
    """
    groups = defaultdict(list)
    for station in stations:
        groups[station.id.rpartition(".")[0]].append(station)
    elements = {station.id for group in groups.values() if len(group) > 1 and _are_elements(group) for station in group}
    return tuple(s.id if s.id in elements else s.id.rpartition(".")[0] or s.id for s in stations)


def _are_elements(channels: Sequence[Station]) -> bool:
    """Return whether one station's channels are array elements: of one kind, pointing one way, and standing apart."""
    codes = {channel.id.rpartition(".")[2].upper() for channel in channels}
    is_one_kind = len({code[:-1] for code in codes}) == 1 or all(re.search(r"\d", code) for code in codes)
    if len(codes) < 2 or not is_one_kind or all(code[-1:] in "ZNERT" for code in codes):
        return False
    if len(codes) <= 3 and any(code.endswith("Z") for code in codes):
        return False
    first = channels[0]
    return all((other.azimuth, other.dip) == (first.azimuth, first.dip) for other in channels) and any(
        max(km_between(first, other), abs((first.depth_m or 0) - (other.depth_m or 0)) / 1000) > _ELEMENTS_APART_KM
        for other in channels
    )


def locate(stations: Sequence[Station]) -> tuple[NDArray[np.float64], tuple[float, float] | None]:
    """Return the sensors' positions in km about their mean, and the mean's latitude and longitude if they are known."""
    centre = None
    # A sensor counts once, however many components it has.
    counted = list({site: row for row, site in enumerate(sites_of(stations))}.values())
    if all(station.latitude is not None and station.longitude is not None for station in stations):
        degrees = np.array([(station.latitude, station.longitude) for station in stations])
        centre = _mean_place(degrees[counted])
        if all(map(is_on_fibre, stations)):
            flat = _east_north_nearby(centre, degrees)
        else:
            flat = np.array([_east_north(centre, *place) for place in degrees])
    elif all(station.x_km is not None and station.y_km is not None for station in stations):
        flat = np.array([(station.x_km, station.y_km) for station in stations])
    else:
        raise UserError("some stations have latitude and longitude, others x_km and y_km. Use one kind.")
    elevations = [station.elevation_m for station in stations if station.elevation_m is not None]
    typical = float(np.mean(elevations)) if elevations else 0.0
    up = [(typical if s.elevation_m is None else s.elevation_m) - (s.depth_m or 0.0) for s in stations]
    positions = np.column_stack([flat, np.array(up) / 1000])
    return positions - positions[counted].mean(axis=0), centre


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


def _east_north_nearby(centre: tuple[float, float], degrees: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same projection for thousands of places at once, by their chords. Within 200 km it errs by under 2 cm."""
    radius, squared = Geodesic.WGS84.a / 1000, Geodesic.WGS84.f * (2 - Geodesic.WGS84.f)  # Of the eccentricity.
    latitude, longitude = np.radians(np.vstack([centre, degrees]) - (0, centre[1])).T
    normal = radius / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    out, east = normal * np.cos(latitude) * (np.cos(longitude), np.sin(longitude))
    polar = normal * (1 - squared) * np.sin(latitude)
    out, polar, sine, cosine = out - out[0], polar - polar[0], np.sin(latitude[0]), np.cos(latitude[0])
    north, down = polar * cosine - out * sine, -(out * cosine + polar * sine)
    # A chord dips by half the angle of its arc, and the arc is longer than the chord's level part by angle / sine.
    angle = 2 * np.arctan2(down, np.maximum(np.hypot(east, north), ONE_POINT_KM))
    return np.asarray(np.column_stack([east, north]) / np.sinc(angle / np.pi)[:, None])[1:]
