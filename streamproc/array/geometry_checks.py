"""Checks of an array's geometry for mistakes in its station list, such as swapped or mis-scaled coordinates."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from streamproc.array.geometry import ONE_POINT_KM, OWN_POSITIONS, Epochs, SensorArray
from streamproc.array.misplaced import AT_ZERO, Misplaced, coordinates, find_misplaced
from streamproc.array.separate import separate_arrays
from streamproc.assumptions import Finding
from streamproc.errors import listing
from streamproc.metadata.station import Station, km_between

_FLAT_EARTH_KM = 200
_INFRASOUND_KM = 30
_OPEN_SEA_DEGREES = 15  # No network this small surrounds 0 N 0 E: the coast lies to its north and east only.
_UTM_EASTINGS_KM, _UTM_NORTHINGS_KM = (160, 840), (100, 10_000)
_LEAST_ZONE_JUMP_KM = 70  # A zone's width at 84 degrees, where UTM ends.
_SAME_PLACE_KM = 1.0  # A header's position may be rounded, or be the station's and not the element's.


def _root_cause(message: str) -> Finding:
    return Finding(message, "doubtful", is_root_cause=True)


def placed_at_zero(stations: Sequence[Station]) -> list[Misplaced]:
    """Return the stations that stand at 0 N 0 E, far from the rest: that is a placeholder, and no position."""
    if not any(each.latitude == each.longitude == 0 for each in stations):
        return []
    return [each for each in find_misplaced(stations) if each.slip == AT_ZERO]


def far_sensors(array: SensorArray) -> list[Misplaced]:
    """Return the sensors that are far from the rest. Several that stand together are another array, unless slipped."""
    if not (found := list(find_misplaced(array.stations))):
        return []
    numbers = separate_arrays(array)
    return [each for each in found if each.slip or not numbers[each.row]]


def with_slips_mended(sensors: Sequence[Epochs]) -> tuple[list[Epochs], list[Finding]]:
    """Return the sensors, each moved to where it belongs if it plainly has a wrong sign or a swap, and the findings."""
    mended, stations = list(sensors), [epochs[0] for epochs in sensors]
    found = [each for each in find_misplaced(stations) if each.mended]
    for each in found:
        mended[each.row] = tuple(map(each.mend, sensors[each.row]))
    ending = " With that undone it stands among them, and is used there. Mend it, or the others if they are wrong."
    return mended, list(misplaced_findings(stations, found, ending))


def misplaced_findings(stations: Sequence[Station], found: Sequence[Misplaced], ending: str) -> Iterator[Finding]:
    """Yield one finding for all the sensors that have each kind of slip."""
    by_slip = defaultdict(list)
    for each in found:
        by_slip[each.slip or "its coordinates may be mistyped"].append(each)
    for slip, group in by_slip.items():
        names, km = listing((stations[each.row].id for each in group), 3), min(each.km for each in group)
        subject = f"{names} is" if len(group) == 1 else f"each of {names} is at least"
        yield _root_cause(f"{subject} {km:,.{0 if km >= 10 else 1}f} km from the rest, and {slip}.{ending}")


def geometry_findings(array: SensorArray, are_from_headers: bool = False) -> Iterator[Finding]:
    """Yield a finding for each likely mistake in the sensors' coordinates. They are used as they are."""
    if zones := _two_utm_zones(array):
        yield zones
    elif any(find_misplaced(array.stations)):
        ending = " It is used as listed, so a slip spoils every direction. Mend it, or leave it out of array.channels."
        yield from misplaced_findings(array.stations, far_sensors(array), ending)
    elif array.centre is None:
        is_pressure = all(channel[-2:-1] == "D" for channel in array.ids)
        if array.aperture > (_INFRASOUND_KM if is_pressure else _FLAT_EARTH_KM):
            width = f"x_km and y_km make the array {array.aperture:,.0f} km wide."
            yield _root_cause(f"{width} If they are in metres, write x_m, y_m.")
    if offsets := offsets_as_degrees(array.stations, are_from_headers):
        yield offsets
    if array.aperture < ONE_POINT_KM < array.height and not (array.is_borehole or array.is_fibre):
        yield Finding(
            f"the sensors differ only in elevation, as in a vertical array. If they are not one, {OWN_POSITIONS}"
        )


def offsets_as_degrees(stations: Sequence[Station], are_from_headers: bool) -> Finding | None:
    """Return a finding if the sensors surround 0 N 0 E, as they do if distances from a local origin pass for degrees.

    A global network does too. Metres are told from one by standing in the headers of stations that are just numbered.
    """
    places, are_degrees = coordinates(stations)
    if not are_degrees or len(np.unique(places, axis=0)) < 3:
        return None
    lows, highs = places.min(axis=0), places.max(axis=0)
    is_at_sea = bool(np.abs(places).max() <= _OPEN_SEA_DEGREES)
    are_suspect = are_from_headers and len({re.sub(r"\d+", "", each.id.split(".")[1]) for each in stations}) == 1
    # A survey's origin may be a little outside it.
    margin = (highs - lows).max() / (2 if is_at_sea and are_suspect else 10)
    if (lows > margin).any() or (highs < -margin).any() or not (is_at_sea or are_suspect):
        return None
    return _root_cause(
        f"the sensors lie about 0 N 0 E, in the open sea, over {(highs - lows).max():.3g} degrees. If their latitudes "
        "and longitudes are really km or metres, every slowness and location is wrong: give them in a table with the "
        "header id,x_km,y_km or id,x_m,y_m."
    )


def _two_utm_zones(array: SensorArray) -> Finding | None:
    """Return a finding if eastings form two groups at one northing, on either side of a zone's middle."""
    places, are_degrees = coordinates(array.stations)
    limits = np.array([_UTM_EASTINGS_KM, _UTM_NORTHINGS_KM]).T
    if are_degrees or not ((limits[0] <= places) & (places <= limits[1])).all():
        return None
    is_east = places[:, 0] < 500  # The eastern zone's sensors are at its western edge.
    if is_east.all() or not is_east.any():
        return None
    jump = places[~is_east, 0].min() - places[is_east, 0].max()
    size = max(np.ptp(places[:, 1]), np.ptp(places[:, 0]) - jump)
    if jump < max(_LEAST_ZONE_JUMP_KM, 2 * size):
        return None
    fewer = min(np.flatnonzero(is_east), np.flatnonzero(~is_east), key=len)
    return _root_cause(
        f"the easting of {listing((array.ids[row] for row in fewer), 3)} is {jump:,.0f} km from the rest, at a like "
        "northing, so the sensors may be in two UTM zones. That spoils every direction. Give each row its zone, or "
        "give latitudes and longitudes."
    )


def against_headers(stations: Sequence[Station], headers: Mapping[str, Sequence[Station]]) -> Finding | None:
    """Return a finding if the recordings' own positions are the list's, but swapped or with another sign."""
    pairs = [
        (station, own)
        for station in stations
        for own in headers.get(station.id, ())[:1]
        if own.latitude is not None and own.longitude is not None and station.latitude is not None
    ]
    slips: dict[str, Callable[[float, float], tuple[float, float]]] = {
        "latitude and longitude swapped": lambda north, east: (east, north),
        "the other sign of latitude": lambda north, east: (-north, east),
        "the other sign of longitude": lambda north, east: (north, -east),
    }
    for name, slip in slips.items():
        if pairs and all(_is_slip(listed, own, slip(own.latitude or 0, own.longitude or 0)) for listed, own in pairs):
            return _root_cause(
                f"the recordings' headers give the same positions with {name}, {km_between(*pairs[0]):,.0f} km away. "
                "The list is used. If it is the wrong one, every direction is mirrored: mend it."
            )
    return None


def _is_slip(listed: Station, own: Station, slipped: tuple[float, float]) -> bool:
    moved = replace(own, latitude=slipped[0], longitude=slipped[1])
    return km_between(listed, moved) < _SAME_PLACE_KM < km_between(listed, own) / 10
