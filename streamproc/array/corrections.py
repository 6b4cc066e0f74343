"""Station corrections, given in the configuration or in a CSV file."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from streamproc.array.geometry import SensorArray
from streamproc.array.sphere import Floats
from streamproc.errors import UserError, listing, suggestion, within
from streamproc.metadata.station import ids_of
from streamproc.options import ConfigPath
from streamproc.text import decode, read_bytes

COLUMNS = {
    "correction": "a number of seconds",
    "polarity": "1 or -1",
    "signal": "an rms of 0 or more",
    "noise": "an rms above 0",
    "correlation": "a number",
}
"""The columns that may follow `id`, and what each holds."""

_MAX_BYTES = 16 << 20


def _one_message(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    try:
        return handler(value)
    except ValidationError:
        raise ValueError("give the path of a CSV file, or seconds for each sensor, as in {A1: 0.05}") from None


Corrections = Annotated[dict[str, float] | ConfigPath, WrapValidator(_one_message)]
Polarities = dict[str, Literal[1, -1]]


def time_corrections(given: Corrections, array: SensorArray) -> Floats:
    """Return each sensor's station correction, in seconds."""
    with within("corrections"):
        if isinstance(given, Path):
            return np.nan_to_num(read_corrections(given, array)["correction"])
        return array.by_sensor(given, default=0.0)


def polarities(given: Polarities, corrections: Corrections, array: SensorArray) -> Floats:
    """Return each sensor's polarity, 1 or -1. Those given by name override the file's."""
    with within("polarity"):
        signs = array.by_sensor(given, default=np.nan)
    if isinstance(corrections, Path):
        with within("corrections"):
            signs = np.where(np.isnan(signs), read_corrections(corrections, array)["polarity"], signs)
    return np.nan_to_num(signs, nan=1.0)


def read_corrections(path: Path, array: SensorArray) -> dict[str, Floats]:
    """Each of COLUMNS for the array's sensors, with NaN where the file is silent. It may list other sensors too."""
    rows = _rows(path)
    found = [next((rows[name] for name in ids_of(channel) if name in rows), None) for channel in array.ids]
    if all(row is None for row in found):
        raise UserError(f"{path} lists none of the sensors {listing(array.ids, 3)}. Check its ids.")
    return {column: np.array([(row or {}).get(column, np.nan) for row in found]) for column in COLUMNS}


def format_corrections(ids: Sequence[str], columns: Mapping[str, Floats]) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["id", *COLUMNS])
    writer.writerows([name, *(f"{columns[column][row]:.5g}" for column in COLUMNS)] for row, name in enumerate(ids))
    return text.getvalue()


def _rows(path: Path) -> dict[str, dict[str, float]]:
    header: list[str] = []
    rows: dict[str, dict[str, float]] = {}
    for number, line in enumerate(decode(read_bytes(path, _MAX_BYTES), path).split("\n"), 1):
        if not line.strip(", \t") or line.lstrip().startswith("#"):
            continue
        try:
            cells = [cell.strip() for cell in next(csv.reader([line]))]
            if not header:
                header = _header(cells)
                continue
            if len(cells) != len(header):
                raise ValueError(f"it has {len(cells)} values, and the header has {len(header)}.")
            row = dict(zip(header, cells, strict=True))
            if (name := row.pop("id")) in rows:
                raise ValueError(f"{name} is listed twice. Keep one.")
            rows[name] = {column: _number(column, cell) for column, cell in row.items() if cell}
        except (ValueError, csv.Error) as error:
            raise UserError(f"{path}, line {number}: {error}") from None
    return rows


def _header(cells: list[str]) -> list[str]:
    names = [cell.lower() for cell in cells]
    if "id" not in names or len(set(names)) < len(names):
        raise ValueError("the first line must name each column once, as in id,correction,polarity.")
    for name in names:
        if name != "id" and name not in COLUMNS:
            raise ValueError(f"unknown column '{name}'. {suggestion(name, COLUMNS)}")
    return names


def _number(column: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    fits = {"polarity": abs(value) == 1, "signal": value >= 0, "noise": value > 0}.get(column, True)
    if not (fits and math.isfinite(value)):
        raise ValueError(f"{column} must be {COLUMNS[column]}, but it is '{cell[:40]}'.")
    return value
