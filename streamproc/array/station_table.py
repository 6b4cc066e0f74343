"""Station lists as tables: CSV, the FDSN text format, and what spreadsheets make of them."""

import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streamproc.array.station import Station
from streamproc.errors import UserError, listing, log, suggestion
from streamproc.times import EARLIEST, LATEST, parse_time

# Headers are compared in lower case, with everything but letters and digits removed.
_HEADERS = {
    "id": "id seedid channelid traceid",
    "station": "station sta stationcode code name",
    "network": "network net networkcode",
    "location": "location loc locationcode",
    "channel": "channel cha chan channelcode",
    "latitude": "latitude lat latitudedeg latdeg stla",
    "longitude": "longitude lon long lng longitudedeg londeg stlo",
    "x_km": "xkm eastkm",
    "y_km": "ykm northkm",
    "elevation_m": "elevationm elevation elev elevm stel",
    "depth_m": "depthm depth stdp",
    "gain": "gain sensitivity scale",
    "units": "units scaleunits",
    "azimuth": "azimuth",
    "dip": "dip",
    "rate": "samplerate rate",
    "start": "starttime start",
    "end": "endtime end",
}
_COLUMN_OF = {header: column for column, headers in _HEADERS.items() for header in headers.split()}
_OTHER_FDSN_HEADERS = {"sensordescription", "scalefreq", "scalefrequency", "sitename"}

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
_NO_VALUE = {"", "na", "n/a", "#n/a", "nan", "none", "null", "-"}


def parse_station_table(text: str, path: Path) -> list[Station]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    position, delimiter, headers = _find_header([line for _, line in lines], path)
    columns = _columns(headers, path)
    stations = []
    for number, line in lines[position + 1 :]:
        try:
            cells = [] if line.lstrip().startswith("#") else _cells(line, delimiter)
            if any(cells) and cells != headers:
                stations.append(_station(columns, cells, delimiter))
        except (ValueError, csv.Error) as error:
            raise UserError(f"{path}, line {number}: {error}.") from None
    return stations


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _plain(header: str) -> str:
    return re.sub(r"[^a-z0-9]", "", header.lower())


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    for delimiter in ",;\t| ":
        try:
            yield delimiter, _cells(line.lstrip("# "), delimiter)
        except csv.Error:
            continue


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    for position, line in enumerate(lines[:50]):
        for delimiter, headers in _splits(line):
            found = {_COLUMN_OF.get(_plain(header)) for header in headers}
            if found & {"id", "station"} and ({"latitude", "longitude"} <= found or {"x_km", "y_km"} <= found):
                return position, delimiter, headers
    raise UserError(
        f"{path} is not StationXML and has no header row. Begin the table with id,latitude,longitude or id,x_km,y_km."
    )


def _columns(headers: list[str], path: Path) -> list[str | None]:
    columns = [_COLUMN_OF.get(_plain(header)) for header in headers]
    for header, column in zip(headers, columns, strict=True):
        if column is None and header and _plain(header) not in _OTHER_FDSN_HEADERS:
            log.warning(f"{path}: the column '{header}' is not used. {suggestion(header, _HEADERS)}")
        if column and columns.count(column) > 1:
            same = [name for name, other in zip(headers, columns, strict=True) if other == column]
            raise UserError(f"{path}: the columns {listing(same)} all give the {column}. Keep one.")
    return columns


def _station(columns: list[str | None], cells: list[str], delimiter: str) -> Station:
    if any(cells[len(columns) :]) or (delimiter == " " and len(cells) < len(columns)):
        raise ValueError(f"{len(cells)} values stand under {len(columns)} headers")
    row = {column: cell for column, cell in zip(columns, cells, strict=False) if column}
    given = {column: cell for column, cell in row.items() if cell.lower() not in _NO_VALUE}
    fields: dict[str, Any] = {name: _number(name, given[name]) for name in _RANGES if name in given}
    fields |= {name: min(max(parse_time(given[name]), EARLIEST), LATEST) for name in ("start", "end") if name in given}
    if fields.get("gain") == 0:
        raise ValueError("the gain is zero; leave it empty if it is unknown")
    station = Station(_identify(row), units=given.get("units"), is_typed=True, **fields)
    if None in (station.latitude, station.longitude) and None in (station.x_km, station.y_km):
        raise ValueError(f"{station.id} has no coordinates; give them or remove the row")
    return station


def _identify(row: dict[str, str]) -> str:
    code = row.get("id") or row.get("station") or ""
    codes = code.split(".")
    if len(codes) == 1 and row.get("channel"):
        codes = [row.get("network", ""), code, row.get("location", ""), row["channel"]]
    elif len(codes) == 1 and row.get("network"):
        codes = [row["network"], code]
    if not code or len(codes) not in (1, 2, 4):
        raise ValueError(f"the id '{code}' is neither a station code nor NET.STA.LOC.CHA")
    return ".".join("" if part == "--" else part.strip() for part in codes)


def _number(column: str, cell: str) -> float:
    if column not in ("latitude", "longitude") and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"the comma in the {column} '{cell}' may mark decimals or thousands; use a point")
    try:
        value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise ValueError(f"the {column} '{cell}' is not a plain decimal number") from None
    low, high = _RANGES[column]
    if not (math.isfinite(value) and low <= value <= high):
        hint = "; latitude and longitude may be swapped" if column == "latitude" and 90 < abs(value) <= 180 else ""
        hint = "; give it in km, not metres" if column.endswith("_km") else hint
        raise ValueError(f"the {column} {cell} is outside {low:g} to {high:g}{hint}")
    return value
