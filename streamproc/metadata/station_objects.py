"""Station metadata given from Python."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.errors import UserError
from streamproc.metadata.inventory import inventory_stations
from streamproc.metadata.station import Station
from streamproc.metadata.station_files import read_stations
from streamproc.metadata.tables.rows import parse_station_table
from streamproc.metadata.tables.survey import parse_survey

_KINDS = (
    "an ObsPy Inventory, one or more paths, a list of dicts, or an array of km east and north with one row a sensor"
)


def is_paths(given: Any) -> bool:
    items = given if isinstance(given, list | tuple) and given else [given]
    return all(isinstance(item, str | os.PathLike) for item in items)


def as_stations(given: Any, ids: Sequence[str] | None = None) -> list[Station]:
    """Return the entries of paths, an ObsPy Inventory, a list of dicts or an array of positions.

    `ids` name the rows of an array of positions. Default: S0000, S0001 and so on.
    """
    if is_paths(given):
        return read_stations(given)
    if hasattr(given, "networks"):
        stations = inventory_stations(given)
    elif isinstance(given, Sequence) and all(isinstance(row, Mapping) for row in given):
        stations = _from_rows(given) if given else []
    else:
        stations = _from_positions(given, ids)
    if not stations:
        raise UserError("`stations` lists no stations.")
    return stations


def _from_rows(rows: Sequence[Mapping[str, Any]]) -> list[Station]:
    """Return dicts as entries. They go through the table's reader, for the same column names and checks."""
    writer = csv.DictWriter(text := io.StringIO(), list({key: 0 for row in rows for key in row}), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    content, name = text.getvalue(), Path("`stations`")
    return parse_survey(content, name) or parse_station_table(content, name)


def _from_positions(given: Any, ids: Sequence[str] | None) -> list[Station]:
    try:
        positions = np.asarray(given, float)
    except (TypeError, ValueError):
        raise UserError(f"`stations` must be {_KINDS}.") from None
    if positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise UserError(f"`stations` must be {_KINDS}, but its shape is {positions.shape}.")
    if ids is not None and len(ids) != len(positions):
        raise UserError(f"there are {len(ids)} ids and {len(positions)} positions. Give one of each for every sensor.")
    names = [f"S{row:04d}" for row in range(len(positions))] if ids is None else ids
    rows = [
        {"id": name, "x_km": east, "y_km": north, "elevation_m": 1000 * up[0] if up else None}
        for name, (east, north, *up) in zip(names, positions.tolist(), strict=True)
    ]
    return _from_rows(rows) if rows else []
