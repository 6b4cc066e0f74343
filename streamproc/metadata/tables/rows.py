"""A table's rows as stations."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamproc.assumptions import Finding, assume
from streamproc.errors import UserError, listing
from streamproc.metadata.placeholders import is_null_height
from streamproc.metadata.station import Station
from streamproc.metadata.tables.cells import time
from streamproc.metadata.tables.columns import is_fdsn_text, is_header, meaning, read_header
from streamproc.metadata.tables.headers import Column, Columns, names_of
from streamproc.metadata.tables.inference import HEADERS, are_metres, numbers_in
from streamproc.metadata.tables.records import CODES, Record, records
from streamproc.metadata.tables.text import Table, find_header, is_comment, is_summary, split_table
from streamproc.metadata.tables.utm import across_zones

_RANGES = {
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "x_km": (-20_000, 20_000),
    "y_km": (-20_000, 20_000),
    "elevation_m": (-13_000, 50_000),
    "depth_m": (-1_000, 15_000),
    "gain": (-1e30, 1e30),
    "azimuth": (-360, 360),
    "dip": (-90, 90),
    "rate": (0, 1e9),
    "distance_m": (-1e7, 1e7),
}
_USUAL_MOST = {"x_km": 500_000, "y_km": 500_000}
"""In metres: so 1.250 km is never 1,250."""
_MAP_GRID_KM = 100


def find_station_table(text: str) -> Table | None:
    header = find_header(text, is_header)
    return split_table(text, header, meaning) if header else None


def parse_station_table(text: str, path: Path) -> list[Station]:
    """Return the entries of a table that has a header."""
    if (table := find_station_table(text)) is None:
        raise no_header(text, path)
    return table_stations(table, path)


def no_header(text: str, path: Path) -> UserError:
    begins = next((line for line in text.split("\n") if line.strip() and not is_comment(line)), "").strip()[:80]
    return UserError(
        f"{path} is not StationXML and has no header row that names a code and two coordinates: it begins "
        f"{begins!r}. Begin the table with {HEADERS}. A fibre's survey has distance_m in place of id."
    )


def table_stations(table: Table, path: Path) -> list[Station]:
    """Return the entries of a station table. A row that cannot be read is kept with its `fault`, unless none can."""
    columns = with_planar_unit(without_incidental_columns(read_header(table.headers, path), table), table, path)
    is_fdsn = is_fdsn_text(table.headers, table.delimiter)
    stations, zones, faults, nameless = [], [], [], []
    for record in records(table, columns, path):
        if is_summary(record.get("id", record.get("station", ""))):
            continue
        known: dict[str, Any] = {"is_from_table": not is_fdsn}
        try:
            known["id"] = identify(record, table.has_header)
            record.check_length("{} values stand under {} headers")
            known |= {name: time(record[name]) for name in ("start", "end") if name in record}
            stations.append(_described(known, record, is_fdsn))
        except ValueError as error:
            faults.append(fault := f"{path}, line {record.row.line}: {error}.")
            if "id" not in known:
                nameless.append(fault)
                continue
            stations.append(Station(**known, fault=fault))
        zones.append(f"{record.get('zone', '')} {record.get('band', '')}".strip())
    if faults and len(faults) == len(table.rows):
        raise UserError(faults[0])
    if nameless:
        assume(Finding(f"Passing over {listing(nameless, 1)}", "doubtful"))
    return in_true_directions(stations, zones, path)


def in_true_directions(stations: list[Station], zones: list[str], path: Path) -> list[Station]:
    """Return the entries in degrees if their UTM zones allow and need it. Otherwise say whose north they have."""
    if joined := across_zones(stations, zones, path):
        return joined
    if any(e.latitude is None and max(abs(e.x_km or 0), abs(e.y_km or 0)) > _MAP_GRID_KM for e in stations):
        assume(
            f"{path}: directions are from the map grid's north, which in UTM is up to 3 degrees from true north. "
            "Latitudes and longitudes give true ones."
        )
    return stations


def without_incidental_columns(columns: Columns, table: Table) -> Columns:
    """Return the columns without those that only look like a location, a channel or an epoch.

    A location may be a place's name, and a date that of a visit. They count only where codes repeat.
    """
    has_channel = any(column and column.name == "channel" and column.rank < 0 for column in columns)

    def is_doubtful(column: Column) -> bool:
        is_loose = column.rank >= 0 and column.name in ("channel", "start", "end")
        return is_loose or (column.name == "location" and not has_channel)

    keys = [at for at, column in enumerate(columns) if column and column.name in CODES and not is_doubtful(column)]
    codes = [tuple(cells[at] for at in keys) for _, cells in table.rows if len(cells) > max(keys, default=0)]
    named = [code for code in codes if any(code)]
    if len(set(named)) < len(named):
        return columns
    return [None if column and is_doubtful(column) else column for column in columns]


def with_planar_unit(columns: Columns, table: Table, path: Path) -> Columns:
    planar = {at: column for at, column in enumerate(columns) if column and column.name in ("x_km", "y_km")}
    if len(planar) < 2 or all(column.scale for column in planar.values()):
        return columns
    pairs = numbers_in([row.cells for row in table.rows], list(planar))
    names = " and ".join(column.header for column in planar.values())
    if len(pairs) and not are_metres(pairs):
        raise UserError(
            f"{path}: the columns {names} have no unit, and their values may be metres, km or "
            "degrees. Name them as in id,x_km,y_km or id,x_m,y_m or id,longitude,latitude."
        )
    if "zone" not in names_of(columns):  # UTM is in metres.
        assume(f"{path}: {names} are taken as metres east and north. If not, name them x_km and y_km.")
    planar = {at: column._replace(scale=column.scale or 1.0) for at, column in planar.items()}
    return [planar.get(at, column) for at, column in enumerate(columns)]


def _described(known: Mapping[str, Any], record: Record, is_fdsn: bool) -> Station:
    fields: dict[str, Any] = {name: value_of(name, record) for name in record if name in _RANGES}
    if is_fdsn and "elevation_m" in fields:  # It gives the sensor's own elevation, as StationXML does.
        fields["elevation_m"] += fields.get("depth_m", 0)
    if fields.get("gain") == 0:
        if not is_fdsn:
            raise ValueError("the gain is zero; leave it empty if it is unknown")
        del fields["gain"]
    station = Station(**known, units=record.get("units"), **fields)
    if not station.is_placed:
        raise ValueError(f"{station.id} has no coordinates; give them or remove the row")
    return station


def identify(record: Record, has_header: bool = True) -> str:
    """Return the id that a row's codes make. Raises ValueError."""
    row: Mapping[str, str] = {name: record.get(name, "") for name in CODES if name in record.columns}
    # Beside a station's code, an `id` of digits only counts the rows.
    is_count = row.get("id", "").isdigit() and not row.get("station", "0").isdigit()
    code = ("" if is_count else row.get("id")) or row.get("station") or ""
    is_joined = not has_header and re.fullmatch(r"[A-Z0-9]{2}_[A-Z][A-Z0-9]{1,4}", code)
    codes = code.split("_" if is_joined else ".")
    if len(codes) == 3 and len(codes[2]) == 3:
        codes.insert(2, "")
    if len(codes) <= 2:
        network, station = [row.get("network", ""), *codes][-2:]
        if row.get("channel"):
            codes = [network, station, row.get("location", ""), row["channel"]]
        elif "location" in row:
            codes = [network, station, row["location"]]
        elif network:
            codes = [network, station]
    if not code or len(codes) > 4:
        raise ValueError(f"the id '{code}' is neither a station code nor NET.STA.LOC.CHA")
    return ".".join("" if part == "--" else part.strip() for part in codes)


def value_of(name: str, record: Record) -> float:
    column, (low, high) = record.columns[name], _RANGES[name]
    if name in ("latitude", "longitude"):
        value = record.number(name)
    else:
        value = record.written(name, _USUAL_MOST.get(name, high))
        if column.scale:
            value *= column.scale / (1000 if name.endswith("_km") else 1)
    if not low <= value <= high:
        if name in ("elevation_m", "depth_m") and is_null_height(written := record.written(name, high)):
            return written  # The checks of heights name it, and set it aside.
        hint = "; latitude and longitude may be swapped" if name == "latitude" and 90 < abs(value) <= 180 else ""
        hint = "; if it is in metres, name the columns x_m and y_m" if name.endswith("_km") else hint
        hint = f"; if it is in metres, name the column {name}" if name.endswith("_m") and column.scale == 1000 else hint
        raise ValueError(f"the {column.header} {record[name]} gives a {name} outside {low:g} to {high:g}{hint}")
    return value
