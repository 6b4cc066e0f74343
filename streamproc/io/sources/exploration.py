"""SEG-2, SEG-Y and Fairfield's receiver gathers: the ids, times and positions that ObsPy leaves in their headers."""

import re
import struct
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamproc.assumptions import Finding
from streamproc.errors import listing
from streamproc.io.sources.gathers import GatherTrace, sensor_codes
from streamproc.io.sources.seg2_times import seg2_time
from streamproc.metadata.station import Station

_FOOT = 0.3048
_SEG2_METRES = {"METERS": 1.0, "METER": 1.0, "FEET": _FOOT, "INCHES": _FOOT / 12, "CENTIMETERS": 0.01}
_SEG2_COMPONENTS = {
    "VERTICAL_GEOPHONE": "Z", "SV_HORIZONTAL_GEOPHONE": "1", "SH_HORIZONTAL_GEOPHONE": "2", "HORIZONTAL_GEOPHONE": "1",
    "HYDROPHONE": "H",
}  # fmt: skip
_SEG2_UNUSED = {"DEAD", "TEST_DATA", "UPHOLE", "AUX", "AUXILIARY", "AUX_DATA"}
_SEGY_COMPONENTS = {11: "H", 12: "Z", 13: "2", 14: "1", 15: "Z", 16: "T", 17: "R"}
_SEGY_VERTICAL, _SEGY_ROTATED_VERTICAL = 12, 15
_SEGY_DEAD = 2
_SEGY_UNUSED = {*range(2, 11), *range(18, 42)}
"""Dead and dummy traces, time breaks, the source's signals, and whatever else is no ground motion or pressure."""


def seg2_headers(stream: Any, assumed: list[str]) -> Iterator[tuple[Any, Station]]:
    """Yield each trace of a SEG-2 file, with its id and time set, and its sensor."""
    for trace, codes in zip(stream, sensor_codes(_seg2_gather(stream), assumed), strict=True):
        if codes is None:
            continue
        stats, header = trace.stats, trace.stats.seg2
        stats.station, stats.channel = str(header.get("STATION_CODE") or codes[0]), codes[1]
        if str(header.get("POLARITY", "")).strip() == "-1":
            trace.data = -trace.data.astype(float)
        suffix = "_UTC" if "ACQUISITION_DATE_UTC" in header else ""
        day, clock = (header.get(f"ACQUISITION_{part}{suffix}") for part in ("DATE", "TIME"))
        if day and clock:
            stats.starttime = type(stats.starttime)(ns=seg2_time(day, clock, assumed))
            stats.starttime += 1e-6 * float(header.get(f"ACQUISITION_TIME_MICROSECONDS{suffix}", 0))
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


def _seg2_gather(stream: Any) -> list[GatherTrace]:
    """Return what a SEG-2 file's traces are. The receivers' type only names a component where there are several."""
    headers = [trace.stats.seg2 for trace in stream]
    kinds = [str(header.get("TRACE_TYPE", "")).strip().upper() for header in headers]
    receivers = [_SEG2_COMPONENTS.get(str(header.get("RECEIVER", "")).upper().split(" ")[0], "") for header in headers]
    live = {receiver for receiver, kind in zip(receivers, kinds, strict=True) if kind not in _SEG2_UNUSED}
    is_mixed = len(live) > 1 and live != {"", "Z"}
    return [
        GatherTrace(
            record=None,
            number=str(header.get("CHANNEL_NUMBER") or position),
            place=header.get("STATION_CODE") or tuple(str(header.get("RECEIVER_LOCATION", "")).split()),
            component=str(header.get("REGISTRATION_DIRECTION", receiver if is_mixed else "")),
            kind="dead" if kind == "DEAD" else "auxiliary" if kind in _SEG2_UNUSED else "live",
        )
        for position, (header, kind, receiver) in enumerate(zip(headers, kinds, receivers, strict=True), 1)
    ]


def _segy_gather(stream: Any, headers: list[Any]) -> list[GatherTrace]:
    """Return what a SEG-Y file's traces are. A rotated vertical is L where there is also a true one."""
    is_numbered = len({header.trace_number_within_the_original_field_record for header in headers}) > 1
    has_vertical = any(header.trace_identification_code == _SEGY_VERTICAL for header in headers)
    components = _SEGY_COMPONENTS | ({_SEGY_ROTATED_VERTICAL: "L"} if has_vertical else {})
    seen: Counter[tuple[int, int]] = Counter()
    gather = []
    for trace, header in zip(stream, headers, strict=True):
        seen[record := (trace.stats.starttime.ns, header.original_field_record_number)] += 1
        code = header.trace_identification_code
        gather.append(
            GatherTrace(
                record=record,
                number=str(header.trace_number_within_the_original_field_record if is_numbered else seen[record]),
                place=(header.group_coordinate_x, header.group_coordinate_y, header.receiver_group_elevation),
                component=components.get(code, ""),
                kind="dead" if code == _SEGY_DEAD else "auxiliary" if code in _SEGY_UNUSED else "live",
            )
        )
    return gather


def segy_headers(stream: Any, path: Path, name: Path, assumed: list[str]) -> Iterator[tuple[Any, Station]]:
    """Yield each trace of a SEG-Y or SU file, with its id and time set, and its sensor.

    A sensor is named by its trace number in the field record. A file of one sensor is named by its own name.
    """
    binary = getattr(stream, "stats", {}).get("binary_file_header", {})
    headers = [(trace.stats.get("segy") or trace.stats.su).trace_header for trace in stream]
    extended = _extended_interval(path, stream.stats.endian) if binary else 0
    gather = _segy_gather(stream, headers)
    starts = Counter((trace.stats.starttime.ns, each.component) for trace, each in zip(stream, gather, strict=True))
    places = {(header.group_coordinate_x, header.group_coordinate_y) for header in headers}
    is_one_sensor = max(starts.values()) == 1 and len(places) == 1
    is_unplaced = {each.place for each in gather} == {(0, 0, 0)} and max(starts.values()) > 1
    has_components = len({each.component for each in gather if each.kind == "live"}) > 1
    gains = {
        header.instrument_gain_constant for header, each in zip(headers, gather, strict=True) if each.kind == "live"
    }
    if len(gains) > 1:
        message = (
            f"the traces' instrument gain constants differ ({listing(map(str, sorted(gains)))}), and are not applied, "
            "since writers disagree on their meaning. If the samples still hold them, give gains in a station list."
        )
        assumed.append(Finding(message, "doubtful"))
    for trace, header, codes in zip(stream, headers, sensor_codes(gather, assumed), strict=True):
        if codes is None:
            continue
        stats = trace.stats
        stats.station, stats.channel = codes
        if is_one_sensor:
            name_by_file(stats, name, assumed)
            stats.channel = stats.channel[:-1] + codes[1] if has_components else stats.channel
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
        metres = _FOOT if binary.get("measurement_system") == 2 else 1
        yield trace, Station(trace.id) if is_unplaced else _segy_sensor(trace.id, header, metres)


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
