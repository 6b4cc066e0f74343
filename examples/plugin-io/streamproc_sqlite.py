"""A source from another package: `type: sqlite`, records of samples in a database.

    CREATE TABLE records (channel TEXT, start INTEGER, stop INTEGER, rate REAL, samples BLOB)

Times are nanoseconds since 1970, `stop` is when the next sample is due, and samples are little-endian float32.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np
from pydantic import Field

from streamproc import ConfigPath, Packet, Segment, SourceOptions, UserError, WaveformSource


class SqliteOptions(SourceOptions):
    """Records of samples in an SQLite database."""

    database: ConfigPath
    """The database's file."""
    table: str = Field("records", pattern=r"^\w+$")
    """The table that holds the records."""


class Sqlite(WaveformSource[SqliteOptions]):
    options_model = SqliteOptions

    def __init__(self, options: SqliteOptions) -> None:
        super().__init__(options)
        if not options.database.is_file():
            raise UserError(f"there is no file {options.database}. Check the path.", "database")

    def segments(self) -> Iterator[Segment]:
        query = f"SELECT channel, MIN(start), MAX(stop), rate FROM {self.options.table} GROUP BY channel, rate"
        for channel, start, stop, rate in self._rows(query):
            yield Segment([channel], start, rate, round((stop - start) * rate / 1e9))

    def read(self, channels: Sequence[str], start: int, end: int) -> Iterator[Packet]:
        query = f"SELECT start, rate, samples FROM {self.options.table} WHERE channel = ? AND stop > ? AND start < ?"
        for channel in channels:
            for first, rate, samples in self._rows(query, channel, start, end):
                yield Packet(channel, first, rate, np.frombuffer(samples, "<f4"))

    def _rows(self, query: str, *values: object) -> Iterator[tuple]:
        # A connection belongs to one thread, and `read` may be called from another.
        with closing(sqlite3.connect(self.options.database)) as connection:
            yield from connection.execute(query, values)
