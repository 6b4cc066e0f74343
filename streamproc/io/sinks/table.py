"""Tables as CSV, one file a UTC day."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Rows
from streamproc.io.sinks.sink import Sink
from streamproc.times import DAY, format_day


class CsvSink(Sink[Rows]):
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def write(self, product: Rows) -> None:
        days = product["time"].astype(np.int64) // DAY
        names = product.dtype.names or ()
        for day in np.unique(days).tolist():
            rows = product[days == day]
            with (self._folder / f"{format_day(day * DAY)}.csv").open("a", newline="", encoding="utf-8") as file:
                writer = csv.writer(file, lineterminator="\n")
                if file.tell() == 0:
                    writer.writerow(names)
                writer.writerows(zip(*(_cells(rows[name]) for name in names), strict=True))


def _cells(column: NDArray[Any]) -> list[Any]:
    """Times to the microsecond, numbers to seven digits, and nothing for an undefined value."""
    if column.dtype.kind == "M":
        return ["" if text == "NaT" else f"{text}Z" for text in np.datetime_as_string(column, "us").tolist()]
    if column.dtype.kind == "f":
        return [f"{value:.7g}" if value - value == 0 else "" for value in column.tolist()]
    cells: list[Any] = column.tolist()
    return cells
