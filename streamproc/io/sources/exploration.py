"""SEG-2, SEG-Y and Fairfield's receiver gathers: the ids, times and positions that ObsPy leaves in their headers."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamproc.metadata.station import Station

_FOOT = 0.3048
_SEG2_METRES = {"METERS": 1.0, "METER": 1.0, "FEET": _FOOT, "INCHES": _FOOT / 12, "CENTIMETERS": 0.01}
_SEGY_COMPONENTS = {12: "Z", 13: "2", 14: "1"}
_SEGY_AUXILIARY = range(2, 11)


def seg2_headers(stream: Any, assumed: list[str]) -> Iterator[tuple[Any, Station]]:
    """Yield each trace of a SEG-2 file, with its id and time set, and its sensor."""
    for position, trace in enumerate(stream, 1):
        stats, header = trace.stats, trace.stats.seg2
        stats.station = str(header.get("STATION_CODE") or header.get("CHANNEL_NUMBER") or position)
        stats.channel = str(header.get("REGISTRATION_DIRECTION", ""))
        suffix = "_UTC" if "ACQUISITION_DATE_UTC" in header else ""
        day, clock = (header.get(f"ACQUISITION_{part}{suffix}") for part in ("DATE", "TIME"))
        if day and clock:
            stats.starttime = _seg2_time(day, clock) + 1e-6 * float(
                header.get(f"ACQUISITION_TIME_MICROSECONDS{suffix}", 0)
            )
            assumed += [] if suffix else ["SEG-2 has no time zone, so its times are taken as UTC."]
        stats.starttime += float(header.get("DELAY", 0)) + float(header.get("SKEW", 0))
        stats.calib /= max(float(header.get("STACK", 1)), 1) if "DESCALING_FACTOR" in header else 1
        sensor = Station(trace.id)
        if (place := str(header.get("RECEIVER_LOCATION", "")).split()) and (
            metres := _SEG2_METRES.get(str(header.get("UNITS", "METERS")).upper())
        ):
            x, y, z = (metres * float(each) for each in [*place, "0", "0"][:3])
            sensor = Station(trace.id, x_km=x / 1000, y_km=y / 1000, elevation_m=z)
        yield trace, sensor


def _seg2_time(day: str, clock: str) -> Any:
    """Return a SEG-2 date and time as a UTCDateTime. ObsPy takes a time with a fraction of a second for midnight."""
    from obspy import UTCDateTime
    from obspy.io.seg2.header import MONTHS

    try:
        date, month, year = re.split("[, ./-]+", day.strip())
        hour, minute, second = [*map(float, re.findall(r"\d+(?:\.\d+)?", clock)), 0, 0][:3]
        full_year = int(year) if len(year) > 2 else 1970 + (int(year) - 70) % 100
        midnight = datetime(full_year, MONTHS[month.lower()], int(date), tzinfo=UTC)
    except (ValueError, KeyError):
        raise ValueError(f"its date '{day}' is not like 07/JAN/2013") from None
    return UTCDateTime(midnight) + 3600 * hour + 60 * minute + second


def segy_headers(stream: Any, path: Path, name: Path, assumed: list[str]) -> Iterator[tuple[Any, Station]]:
    """Yield each trace of a SEG-Y or SU file, with its id and time set, and its sensor.

    A sensor is named by its trace number in the field record. A file of one sensor is named by its own name.
    """
    binary = getattr(stream, "stats", {}).get("binary_file_header", {})
    headers = [(trace.stats.get("segy") or trace.stats.su).trace_header for trace in stream]
    extended = _extended_interval(path, stream.stats.endian) if binary else 0
    starts = Counter(trace.stats.starttime.ns for trace in stream)
    places = {(header.group_coordinate_x, header.group_coordinate_y) for header in headers}
    is_one_sensor = max(starts.values()) == 1 and len(places) == 1
    numbers = [header.trace_number_within_the_original_field_record for header in headers]
    is_numbered = len(set(numbers)) > 1
    seen: Counter[tuple[int, int]] = Counter()
    for trace, header, number in zip(stream, headers, numbers, strict=True):
        stats, kind = trace.stats, header.trace_identification_code
        seen[record := (stats.starttime.ns, header.original_field_record_number)] += 1
        if kind in _SEGY_AUXILIARY:
            continue
        stats.station, stats.channel = str(number if is_numbered else seen[record]), _SEGY_COMPONENTS.get(kind, "")
        if is_one_sensor:
            name_by_file(stats, name, assumed)
        microseconds = extended or header.sample_interval_in_ms_for_this_trace
        if not (microseconds := microseconds or binary.get("sample_interval_in_microseconds", 0)) > 0:
            raise ValueError("it states no sample interval")
        stats.delta = microseconds / 1e6
        stats.starttime += _scaled(header.delay_recording_time, header.scalar_to_be_applied_to_times) / 1000
        if header.year_data_recorded and not header.day_of_year:
            assumed.append("the day of the year is unset, and is taken as 1 January.")
        if header.time_basis_code in (1, 3):
            assumed.append("the times are marked as local, and are taken as UTC.")
        stats.calib = 2.0 ** -min(max(header.trace_weighting_factor, 0), 64)
        yield trace, _segy_sensor(trace.id, header, _FOOT if binary.get("measurement_system") == 2 else 1)


def name_by_file(stats: Any, name: Path, assumed: list[str]) -> None:
    """Set a trace's codes from its file's name.

    NET.STA.LOC.CHA.sgy; or the station first and perhaps the component last, as in 4530.2021.03.04.Z.sgy.
    """
    if full := re.match(r"(\w{1,2})\.(\w{1,8})\.(\w{0,2})\.([A-Z]\w\w)\b", name.name):
        stats.network, stats.station, stats.location, stats.channel = full.groups()
    else:
        stats.station, *rest = name.name.split(".")
        stats.channel = stats.channel or next((part for part in rest if part in tuple("ZNEXY")), "")
    assumed.append("the recording has no station code, so that is taken from the file's name.")


def _extended_interval(path: Path, order: str) -> float:
    """Return the sample interval that SEG-Y's revision 2 has in double precision, in microseconds, or else 0."""
    with path.open("rb") as file:
        content = file.read(3600)
    if content[3500] != 2:
        return 0
    if any(content[3506:3510]):
        raise ValueError("it has the extra trace headers of revision 2")
    return float(struct.unpack_from(f"{order}d", content, 3272)[0])


def _scaled(value: float, scalar: int) -> float:
    return value / -scalar if scalar < 0 else value * (scalar or 1)


def _segy_sensor(channel: str, header: Any, metres: float) -> Station:
    scalar, units = header.scalar_to_be_applied_to_all_coordinates, header.coordinate_units
    x, y = _scaled(header.group_coordinate_x, scalar), _scaled(header.group_coordinate_y, scalar)
    up = metres * _scaled(header.receiver_group_elevation, header.scalar_to_be_applied_to_all_elevations_and_depths)
    if units not in (2, 3, 4):
        return Station(channel, x_km=x * metres / 1000, y_km=y * metres / 1000, elevation_m=up)
    longitude, latitude = (each / 3600 if units == 2 else each if units == 3 else _unpacked(each) for each in (x, y))
    return Station(channel, latitude, longitude, elevation_m=up) if abs(latitude) <= 90 else Station(channel)


def _unpacked(angle: float) -> float:
    """Degrees from DDDMMSS.ss."""
    degrees, rest = divmod(abs(angle), 10_000)
    return (degrees + rest // 100 / 60 + rest % 100 / 3600) * (-1 if angle < 0 else 1)


def rg16_headers(stream: Any, assumed: list[str]) -> Iterator[tuple[Any, Station]]:
    """Yield each trace of a Fairfield receiver gather, with its id set, and its sensor.

    Line, point and index are the network, station and location. The components are ObsPy's `contacts_north`.
    """
    for trace in stream:
        stats, header = trace.stats, trace.stats.rg16.trace_headers
        if component := {"2": "Z", "3": "N", "4": "E"}.get(stats.channel[-1]):
            stats.channel = stats.channel[:-1] + component
            trace.data = -trace.data if component == "Z" else trace.data  # SEG's vertical points down.
            assumed += [] if component == "Z" else ["the nodes are taken to have been laid with their contacts north."]
        x, y = header.get("receiver_point_final_x"), header.get("receiver_point_final_y")
        yield trace, Station(trace.id, x_km=x / 1000, y_km=y / 1000) if x and y else Station(trace.id)
