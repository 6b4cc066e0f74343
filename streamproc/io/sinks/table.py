"""Tables as files, one a UTC day: CSV, or NumPy's own format for rows that hold arrays."""

from abc import abstractmethod
from pathlib import Path

import numpy as np

from streamproc.catalog.csv_text import csv_bytes
from streamproc.engine.data import Rows
from streamproc.io.sinks.appending import Append, append, npy_header
from streamproc.io.sinks.sink import Sink
from streamproc.times import DAY, format_day


class TableSink(Sink[Rows]):
    """Writes a table as day files, each of which is whole and readable after every write."""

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
        """Return the bytes that a file of such rows begins with."""

    @abstractmethod
    def _body(self, rows: Rows) -> bytes: ...


class CsvSink(TableSink):
    """Writes a table as CSV with a header."""

    suffix = "csv"

    def _head(self, rows: Rows) -> bytes:
        return csv_bytes(rows[:0], header=True)

    def _body(self, rows: Rows) -> bytes:
        return csv_bytes(rows, header=False)


class NpySink(TableSink):
    """Writes a table as .npy, which can hold columns of arrays."""

    suffix = "npy"

    def _head(self, rows: Rows) -> bytes:
        return npy_header(rows.dtype, 0)

    def _body(self, rows: Rows) -> bytes:
        return rows.tobytes()
