"""The span that a report shows, cut into the columns of its pictures; and the day files within it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.day_files import read_days
from streamproc.errors import UserError
from streamproc.times import SECOND, format_time

COLUMNS = 1000

Contents = TypeVar("Contents")


@dataclass(frozen=True)
class Timeline:
    """A span in nanoseconds, divided into the columns of a picture."""

    start: int
    end: int
    columns: int = COLUMNS

    @property
    def seconds(self) -> float:
        return (self.end - self.start) / SECOND

    def within(self, span: tuple[int, int]) -> "Timeline":
        if span[0] >= self.end or span[1] <= self.start:
            start, end = format_time(self.start), format_time(self.end)
            raise UserError(f"there is no output in that span. It runs from {start} to {end}.")
        return Timeline(max(self.start, span[0]), min(self.end, span[1]))

    def column(self, times: NDArray[Any]) -> NDArray[np.int64]:
        """Return the column of each time, which should lie within the span."""
        across = (times.astype(np.int64) - self.start) * (self.columns / (self.end - self.start))
        return np.clip(across.astype(np.int64), 0, self.columns - 1)

    def holds(self, times: NDArray[Any]) -> NDArray[np.bool_]:
        """Return which times lie within the span. Its end counts: a row may be stamped with its interval's end."""
        return np.asarray((times.astype(np.int64) >= self.start) & (times.astype(np.int64) <= self.end))

    @property
    def edges(self) -> NDArray[np.datetime64]:
        offsets = np.linspace(0, self.end - self.start, self.columns + 1).astype(np.int64)
        return (self.start + offsets).astype("datetime64[ns]")

    def read(self, folder: Path, suffix: str, reader: Callable[[Path], Contents]) -> Iterator[Contents]:
        """Yield what `reader` makes of each of the span's day files."""
        return read_days(folder, suffix, (self.start, self.end), reader)
