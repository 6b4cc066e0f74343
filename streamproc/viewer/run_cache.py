"""What a folder holds, at any zoom. Long spans come from summaries of each day, which are made once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Rows
from streamproc.io.sinks.day_files import day_files, day_of
from streamproc.io.sources.tables import read_csv
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.stored_traces import FileCache, StoredTraces
from streamproc.report.loading.strips import Strip
from streamproc.report.loading.table_digest import DIRECTION, joined, representatives
from streamproc.report.loading.timeline import COLUMNS, Timeline
from streamproc.times import DAY, SECOND, parse_time
from streamproc.viewer.reviews import REVIEWS, RowKey, row_keys

_SUMMARY_COLUMNS = 4 * COLUMNS
_SUMMARISED = DAY * COLUMNS // _SUMMARY_COLUMNS  # From this span on, a summary's columns are fine enough.
_MOST_DOTS = 4000


@dataclass(frozen=True)
class Listed:
    """Every row of a bulletin or of events, in time order. `ties` has the `time`, `event` and `phase` of arrivals."""

    name: str
    kind: str
    rows: Rows
    keys: list[RowKey]
    ties: Rows

    @property
    def times(self) -> NDArray[np.int64]:
        return self.rows["time"].astype(np.int64)

    def tied(self, rows: Rows, column: str) -> list[str]:
        """The `event` or `phase` of each of these arrivals, or none."""
        if not len(self.ties) or self.ties.dtype[column].kind != "U":
            return [""] * len(rows)
        places = np.minimum(np.searchsorted(self.ties["time"], rows["time"]), len(self.ties) - 1)
        return list(np.where(self.ties["time"][places] == rows["time"], self.ties[column][places], "").tolist())


class RunCache:
    """For one thread at a time. `files` replace the run's recordings."""

    def __init__(self, directory: Path, files: Sequence[Path] = ()) -> None:
        self.folder, self._files = RunFolder(directory), files
        self.recordings = Recordings(self.folder.record, files)
        self._whole_days = FileCache(read_csv, 4000)
        self._windows = FileCache(partial(read_csv, columns=DIRECTION), 3)
        self._window_summaries = FileCache(lambda path: thinned(self._windows(path), _day(path)), 4000)
        self._trace_summaries: dict[tuple[StoredTraces, int], FileCache[list[Strip]]] = {}

    def version(self) -> object:
        """Reads the record again. The result differs once anything has been written."""
        earlier = self.folder.record
        self.folder.reload()
        record = self.folder.record
        if any(record[key] != earlier[key] for key in ("configuration", "status")):
            self.recordings = Recordings(record, self._files)
            self._trace_summaries.clear()
        newest = [path for name in record["outputs"] for path in day_files(self.folder.directory / name)[-2:]]
        paths = [path for path in [*newest, self.folder.directory / REVIEWS] if path.exists()]
        return record["end"], record["status"], [(path, path.stat().st_mtime_ns, path.stat().st_size) for path in paths]

    def extent(self) -> Timeline:
        """A daemon's files run ahead of its record."""
        whole, record = self.folder.timeline(), self.folder.record
        if record["status"] == "complete":
            return whole
        last = Timeline(whole.end - 1, whole.end + DAY)
        ends = [end for traces in self.folder.traces.values() for end in traces.ends(last)]
        for kind, reader in (("directions", self._windows), ("bulletin", self._whole_days)):
            for name in self.folder.tables(kind):
                days = last.read(self.folder.directory / name, ".csv", reader)
                ends += [int(rows["time"].astype(np.int64).max()) + SECOND for rows in days if len(rows)]
        return Timeline(whole.start, max([whole.end, *ends] if record["start"] else ends or [whole.end]))

    def lists(self, extent: Timeline) -> list[Listed]:
        found = []
        for kind in ("bulletin", "events"):
            for name in self.folder.tables(kind):
                ties = self.folder.ties_of(name if kind == "bulletin" else self.folder.bulletin_of(name) or "")
                rows = self._whole(name, extent)
                keys = list(row_keys(name, rows["time"].astype(np.int64).tolist()))
                found.append(Listed(name, kind, rows, keys, self._whole(ties, extent) if ties else joined()))
        return found

    def _whole(self, name: str, extent: Timeline) -> Rows:
        days = Timeline(extent.start - DAY, extent.end).read(self.folder.directory / name, ".csv", self._whole_days)
        rows = joined(*days)
        return rows[np.argsort(rows["time"], kind="stable")]

    def windows(self, name: str, timeline: Timeline) -> Rows:
        reader = self._window_summaries if timeline.end - timeline.start >= _SUMMARISED else self._windows
        return thinned(joined(*timeline.read(self.folder.directory / name, ".csv", reader)), timeline)

    def strips(self, name: str, timeline: Timeline, most: int = 1) -> list[Strip]:
        """One alone has a spectrogram."""
        traces, top = self.folder.traces[name], self.recordings.tuning.top if most == 1 else None
        if timeline.end - timeline.start < _SUMMARISED:
            return traces.strips(timeline, most, top)
        summaries = self._trace_summaries.setdefault(
            (traces, most), FileCache(lambda path: traces.strips(_day(path), most, top), 200)
        )
        strips = list(traces.blank(timeline, most, top).values())
        for day in timeline.read(traces.folder, ".mseed", summaries):
            for strip, finer in zip(strips, day, strict=True):
                strip.merge(finer)
        return strips


def thinned(rows: Rows, timeline: Timeline) -> Rows:
    """Those within the timeline: all if they are few, and otherwise those that stand for each of its columns."""
    rows = rows[timeline.holds(rows["time"])]
    return rows[representatives(rows, timeline)] if len(rows) > _MOST_DOTS else rows


def _day(path: Path) -> Timeline:
    start = parse_time(day_of(path.name))
    return Timeline(start, start + DAY - 1, _SUMMARY_COLUMNS)
