"""Tables as files, one a UTC day: CSV, or NumPy's own format for rows that hold arrays."""

import csv
import io
from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Rows
from streamproc.io.sinks.appending import Append, append, npy_header
from streamproc.io.sinks.sink import Sink
from streamproc.times import DAY, format_day


class TableSink(Sink[Rows]):
    """Each file is whole and readable after every write."""

    suffix: str

    def __init__(self, folder: Path, append: Append = append) -> None:
        self._folder, self._append = folder, append

    def write(self, product: Rows) -> None:
        days = product["time"].astype(np.int64) // DAY
        for day in sorted(set(days.tolist())):
            rows = product if (is_of_day := days == day).all() else product[is_of_day]
            self._append(self._folder / f"{format_day(day * DAY)}.{self.suffix}", self._head(rows), self._body(rows))

    @abstractmethod
    def _head(self, rows: Rows) -> bytes:
        """What a file of such rows begins with."""

    @abstractmethod
    def _body(self, rows: Rows) -> bytes: ...


class CsvSink(TableSink):
    suffix = "csv"

    def _head(self, rows: Rows) -> bytes:
        return _csv_lines([rows.dtype.names or ()])

    def _body(self, rows: Rows) -> bytes:
        return csv_bytes(rows, header=False)


def _csv_lines(lines: Iterable[Iterable[Any]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(lines)
    return text.getvalue().encode()


def csv_bytes(rows: Rows, header: bool) -> bytes:
    names = rows.dtype.names or ()
    head = _csv_lines([names]) if header else b""
    if len(names) > 1 and all(rows.dtype[name].kind in "fi" for name in names[1:]) and rows.dtype[0].kind == "M":
        return head + _numeric_lines(rows).encode()
    return head + _csv_lines(zip(*(_cells(rows[name]) for name in names), strict=True))


def _numeric_lines(rows: Rows) -> str:
    """The same text as `_cells` gives, in half the time. It holds the interpreter, so threads wait for it."""
    time, *names = rows.dtype.names or ()
    line = "%s" + "".join(",%.7g" if rows.dtype[name].kind == "f" else ",%d" for name in names) + "\n"
    text = "".join(map(line.__mod__, zip(_cells(rows[time]), *(rows[name].tolist() for name in names), strict=True)))
    return text.replace("nan", "").replace("-inf", "").replace("inf", "")


def _cells(column: NDArray[Any]) -> list[Any]:
    """Times to the microsecond, numbers to seven digits, and nothing for an undefined value."""
    if column.dtype.kind == "M":
        return ["" if text == "NaT" else f"{text}Z" for text in np.datetime_as_string(column, "us").tolist()]
    if column.dtype.kind == "f":
        return [f"{value:.7g}" if value - value == 0 else "" for value in column.tolist()]
    if column.dtype.kind == "U":  # A spreadsheet would run text that begins like a formula.
        return ["'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text for text in column.tolist()]
    cells: list[Any] = column.tolist()
    return cells


class NpySink(TableSink):
    suffix = "npy"

    def _head(self, rows: Rows) -> bytes:
        return npy_header(rows.dtype, 0)

    def _body(self, rows: Rows) -> bytes:
        return rows.tobytes()
