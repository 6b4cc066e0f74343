"""Tables as files, one a UTC day: CSV, or NumPy's own format for rows that hold arrays."""

import csv
import io
import os
from abc import abstractmethod
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Rows
from streamproc.io.sinks.sink import Sink
from streamproc.times import DAY, format_day


class TableSink(Sink[Rows]):
    """Each file is whole and readable after every write."""

    suffix: str

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def write(self, product: Rows) -> None:
        days = product["time"].astype(np.int64) // DAY
        for day in sorted(set(days.tolist())):
            rows = product if (is_of_day := days == day).all() else product[is_of_day]
            path = self._folder / f"{format_day(day * DAY)}.{self.suffix}"
            with path.open("r+b" if path.exists() else "w+b") as file:
                self._append(file, rows, is_new=file.seek(0, os.SEEK_END) == 0)

    @abstractmethod
    def _append(self, file: IO[bytes], rows: Rows, is_new: bool) -> None:
        """The file stands at its end."""


class CsvSink(TableSink):
    suffix = "csv"

    def _append(self, file: IO[bytes], rows: Rows, is_new: bool) -> None:
        file.write(csv_bytes(rows, header=is_new))


def csv_bytes(rows: Rows, header: bool) -> bytes:
    names = rows.dtype.names or ()
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    if header:
        writer.writerow(names)
    if len(names) > 1 and all(rows.dtype[name].kind in "fi" for name in names[1:]) and rows.dtype[0].kind == "M":
        return (text.getvalue() + _numeric_lines(rows)).encode()
    writer.writerows(zip(*(_cells(rows[name]) for name in names), strict=True))
    return text.getvalue().encode()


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

    def _append(self, file: IO[bytes], rows: Rows, is_new: bool) -> None:
        empty = npy_header(rows.dtype, 0)
        file.write(empty * is_new + rows.tobytes())
        count = (file.tell() - len(empty)) // rows.dtype.itemsize
        file.seek(0)
        file.write(npy_header(rows.dtype, count))


def npy_header(dtype: np.dtype[np.void], rows: int) -> bytes:
    """NumPy pads it so that the number of rows can grow without moving the data."""
    fields = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": (rows,)}
    np.lib.format.write_array_header_1_0(content := io.BytesIO(), fields)
    return content.getvalue()
