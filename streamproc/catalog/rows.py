"""Rows of a table as a NumPy structured array, and changing its columns."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamproc.catalog.kinds import DIRECTION

Rows: TypeAlias = NDArray[np.void]
"""Rows of a table: a structured array whose first column is `time`, in time order."""


def times_of(rows: Rows) -> NDArray[np.int64]:
    """Return the rows' times in nanoseconds."""
    return rows["time"].astype(np.int64)


def rows_within(rows: Rows, span: tuple[int, int]) -> Rows:
    """Return the rows from one time to another, both included."""
    times = times_of(rows)
    return rows[(times >= span[0]) & (times <= span[1])]


def in_time_order(rows: Rows) -> Rows:
    return rows[np.argsort(rows["time"], kind="stable")]


def texts_of(rows: Rows, column: str) -> NDArray[np.str_]:
    """Return a column of text. A table may lack it, and a file's column that is wholly empty is read as numbers."""
    is_text = column in columns_of(rows) and rows.dtype[column].kind == "U"
    return rows[column] if is_text else np.full(len(rows), "")


def columns_of(rows: Rows) -> tuple[str, ...]:
    return rows.dtype.names or ()


def from_columns(columns: dict[str, NDArray[Any]]) -> Rows:
    """Return rows from columns of one length."""
    length = len(next(iter(columns.values())))
    rows = np.empty(length, [(name, each.dtype, each.shape[1:]) for name, each in columns.items()])
    for name, column in columns.items():
        rows[name] = column
    return rows


def with_columns(rows: Rows, **columns: ArrayLike) -> Rows:
    """Return a copy with these columns, which replace those of their names or else come last."""
    added = {name: np.asarray(values) for name, values in columns.items()}
    return from_columns({name: rows[name] for name in columns_of(rows)} | added)


def with_direction(rows: Rows) -> Rows:
    """Return picks with every column of DIRECTION. Those that their detector does not measure are undefined."""
    missing = {name: np.full(len(rows), np.nan) for name in DIRECTION if name not in columns_of(rows)}
    if "velocity" in missing and "slowness" not in missing:
        np.divide(1, rows["slowness"], out=missing["velocity"], where=rows["slowness"] > 0)
    return with_columns(rows, **missing) if missing else rows


def as_type(rows: Rows, dtype: np.dtype[np.void]) -> Rows:
    """Return a copy of this type. Columns are matched by name, and a new one is undefined."""
    converted = np.zeros(len(rows), dtype)
    for name in dtype.names or ():
        if name in columns_of(rows):
            converted[name] = as_type(rows[name], dtype[name]) if dtype[name].names else rows[name]
        elif dtype[name].kind == "f":
            converted[name] = np.nan
    return converted


def joined(*parts: Rows) -> Rows:
    """Return the rows of all parts, in a type that holds them: one day's text may be longer, or a column new."""
    if not (parts := tuple(part for part in parts if len(part))):
        return np.empty(0, [("time", "datetime64[ns]")])
    return from_columns(
        {
            name: _one_column([p[name] if name in columns_of(p) else np.full(len(p), np.nan) for p in parts])
            for name in dict.fromkeys(name for part in parts for name in columns_of(part))
        }
    )


def _one_column(parts: list[NDArray[Any]]) -> NDArray[Any]:
    if any(part.dtype.kind == "U" for part in parts):
        parts = [_as_text(part) if part.dtype.kind == "f" else part for part in parts]
    return np.concatenate(parts)


def _as_text(numbers: NDArray[Any]) -> NDArray[np.str_]:
    """Return what a file had in a column of text that was read as numbers: empty cells, or codes such as 1001."""
    is_empty = np.isnan(numbers)
    return np.full(len(numbers), "") if is_empty.all() else np.where(is_empty, "", np.char.mod("%.15g", numbers))
