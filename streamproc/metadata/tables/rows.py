"""A table's rows as stations."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamproc.assumptions import assume
from streamproc.errors import UserError, listing, log
from streamproc.metadata.station import Station
from streamproc.metadata.tables.cells import NO_VALUE, angle, number, time
from streamproc.metadata.tables.columns import Column, is_fdsn_text, read_header
from streamproc.metadata.tables.inference import are_metres, numbers_in
from streamproc.metadata.tables.text import Table, split_table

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
}
_CODES = ("id", "station", "network", "location", "channel")
_SUMMARIES = {"total", "totals", "average"}
"""Rows that a spreadsheet adds at the foot. They are too long for station codes, or no likely ones."""
_MAP_GRID_METRES = 100_000


def parse_station_table(text: str, path: Path) -> list[Station]:
    """Return the entries of a station table. A row that cannot be read is kept with its `fault`, unless none can."""
    table = split_table(text, path)
    columns = _with_planar_unit(_without_incidental_columns(read_header(table.headers, path), table), table, path)
    is_fdsn = is_fdsn_text(table.headers, table.delimiter)
    stations, faults, nameless = [], [], []
    for line, cells in table.rows.items():
        row = {column.name: cell for column, cell in zip(columns, cells, strict=False) if column}
        if row.get("id", row.get("station", "")).lower().rstrip(":") in _SUMMARIES:
            continue
        station = None
        try:
            station = Station(_identify(row, table.has_header), is_from_table=not is_fdsn)
            _check_length(cells, table)
            given = {name: cell for name, cell in row.items() if cell.lower() not in NO_VALUE}
            epoch: dict[str, Any] = {name: time(given[name]) for name in ("start", "end") if name in given}
            station = replace(station, **epoch)
            station = _described(station, given, columns, is_fdsn)
        except ValueError as error:
            faults.append(fault := f"{path}, line {line}: {error}.")
            nameless += [] if station else [fault]
            station = station and replace(station, fault=fault)
        stations += [station] if station else []
    if faults and len(faults) == len(table.rows):
        raise UserError(faults[0])
    if nameless:
        log.warning(f"Passing over {listing(nameless, 1)}")
    return stations


def _check_length(cells: list[str], table: Table) -> None:
    if any(cells[len(table.headers) :]) or (table.delimiter == " " and len(cells) < len(table.headers)):
        raise ValueError(f"{len(cells)} values stand under {len(table.headers)} headers")


def _without_incidental_columns(columns: list[Column | None], table: Table) -> list[Column | None]:
    """Return the columns without those that only look like a location, a channel or an epoch.

    A location may be a place's name, and a date that of a visit. They count only where codes repeat.
    """
    has_channel = any(column and column.name == "channel" and column.rank < 0 for column in columns)

    def is_doubtful(column: Column) -> bool:
        is_loose = column.rank >= 0 and column.name in ("channel", "start", "end")
        return is_loose or (column.name == "location" and not has_channel)

    keys = [at for at, column in enumerate(columns) if column and column.name in _CODES and not is_doubtful(column)]
    codes = [tuple(cells[at] for at in keys) for cells in table.rows.values() if len(cells) > max(keys)]
    named = [code for code in codes if any(code)]
    if len(set(named)) < len(named):
        return columns
    return [None if column and is_doubtful(column) else column for column in columns]


def _with_planar_unit(columns: list[Column | None], table: Table, path: Path) -> list[Column | None]:
    planar = {at: column for at, column in enumerate(columns) if column and column.name in ("x_km", "y_km")}
    if len(planar) < 2:
        return columns
    pairs, names = numbers_in(list(table.rows.values()), list(planar)), [column.header for column in planar.values()]
    if not all(column.metres for column in planar.values()):
        if len(pairs) and not are_metres(pairs):
            raise UserError(
                f"{path}: the columns {' and '.join(names)} have no unit, and their values may be metres, km or "
                "degrees. Name them as in id,x_km,y_km or id,x_m,y_m or id,longitude,latitude."
            )
        assume(f"{path}: {' and '.join(names)} are taken as metres east and north. If not, name them x_km and y_km.")
        planar = {at: column._replace(metres=column.metres or 1.0) for at, column in planar.items()}
    if len(pairs) and abs(pairs).max() * min(column.metres or 1 for column in planar.values()) > _MAP_GRID_METRES:
        assume(
            f"{path}: directions are from the map grid's north, which in UTM is up to 3 degrees from true north. "
            "Latitudes and longitudes give true ones."
        )
    return [planar.get(at, column) for at, column in enumerate(columns)]


def _described(station: Station, given: dict[str, str], columns: list[Column | None], is_fdsn: bool) -> Station:
    fields: dict[str, Any] = {
        column.name: _value(column, given)
        for column in columns
        if column and column.name in _RANGES and column.name in given
    }
    if is_fdsn and "elevation_m" in fields:  # It gives the sensor's own elevation, as StationXML does.
        fields["elevation_m"] += fields.get("depth_m", 0)
    if fields.get("gain") == 0:
        if not is_fdsn:
            raise ValueError("the gain is zero; leave it empty if it is unknown")
        del fields["gain"]
    station = replace(station, units=given.get("units"), **fields)
    if not station.is_placed:
        raise ValueError(f"{station.id} has no coordinates; give them or remove the row")
    return station


def _identify(row: dict[str, str], has_header: bool) -> str:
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


def _value(column: Column, given: dict[str, str]) -> float:
    name, cell = column.name, given[column.name]
    if name in ("latitude", "longitude"):
        parts = [given[key] for part in ("minutes", "seconds", "side") if (key := f"{name} {part}") in given]
        value = angle(name, cell := " ".join([cell, *parts]))
        value = -abs(value) if column.is_negated else value
    else:
        value = number(column.header, cell)
        if column.metres:
            value *= column.metres / (1000 if name.endswith("_km") else 1)
    low, high = _RANGES[name]
    if not low <= value <= high:
        hint = "; latitude and longitude may be swapped" if name == "latitude" and 90 < abs(value) <= 180 else ""
        hint = "; if it is in metres, name the columns x_m and y_m" if name.endswith("_km") else hint
        raise ValueError(f"the {column.header} {cell} gives a {name} outside {low:g} to {high:g}{hint}")
    return value
