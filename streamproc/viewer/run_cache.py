"""What a folder holds, at any zoom. Long spans come from summaries of each day, which are made once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.arrivals import CODA
from streamproc.catalog.day_files import FileCache, day_files, day_of
from streamproc.catalog.edits import EditLog, Target
from streamproc.catalog.grades import GRADE_TYPE, UNGRADED, grades_of, is_graded
from streamproc.catalog.ids import ID
from streamproc.catalog.kinds import TableKind
from streamproc.catalog.located import is_located
from streamproc.catalog.rows import in_time_order, joined, texts_of, times_of, with_direction
from streamproc.catalog.run import WHOLE
from streamproc.catalog.targets import Targets
from streamproc.engine.data import Rows
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.overlays import Overlays
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.stage_templates import TEMPLATE
from streamproc.report.loading.stored_traces import StoredTraces
from streamproc.report.loading.table_digest import PLOTTED_DIRECTION, representatives
from streamproc.report.loading.timeline import COLUMNS, Timeline
from streamproc.times import DAY, SECOND, parse_time

_SUMMARY_COLUMNS = 4 * COLUMNS
_SUMMARISED = DAY * COLUMNS // _SUMMARY_COLUMNS  # From this span on, a summary's columns are fine enough.
_MOST_DOTS = 4000
EVERYTHING = Timeline(WHOLE[0] + DAY, WHOLE[1])


@dataclass(frozen=True)
class CatalogTable:
    """Every row of a table of picks or events in time order, and the rows of its table of associations."""

    name: str
    kind: TableKind
    columns: list[str]
    rows: Rows
    targets: list[Target]
    associations: Rows
    amendments: int = 0
    """How many lines its bulletin's history had."""

    @cached_property
    def times(self) -> NDArray[np.int64]:
        return times_of(self.rows)

    @cached_property
    def grades(self) -> NDArray[np.str_]:
        return grades_of(self.rows) if self.kind == "picks" else np.full(len(self.rows), UNGRADED, GRADE_TYPE)

    @cached_property
    def is_graded(self) -> bool:
        return is_graded(self.grades)

    @cached_property
    def families(self) -> dict[str, int]:
        """How many rows each template has, in order of name."""
        names, counts = np.unique(texts_of(self.rows, TEMPLATE), return_counts=True)
        return {name: count for name, count in zip(names.tolist(), counts.tolist(), strict=True) if name}

    @cached_property
    def place_of(self) -> dict[str, int]:
        """Each id's row. Of rows that share an id, which only a damaged table has, it is the first."""
        return {self.targets[place].id: place for place in reversed(range(len(self.targets)))}

    @cached_property
    def finder(self) -> Targets:
        return Targets(self.targets, self.kind == "events")

    @cached_property
    def _association_of(self) -> dict[str, int]:
        return {pick: place for place, pick in enumerate(self.associations[ID].tolist())}

    def associated(self, picks: Rows, column: str) -> list[str]:
        """Return the `event` or the `phase` of each of these picks, or nothing."""
        if not (len(picks) and len(self.associations)) or self.associations.dtype[column].kind != "U":
            return [""] * len(picks)
        cells, places = self.associations[column], map(self._association_of.get, picks[ID].tolist())
        return ["" if place is None else str(cells[place]) for place in places]

    def phases_of(self, event: str) -> Rows:
        """Return the associations of an event, without those of its coda."""
        if not (event and len(self.associations)):
            return joined()
        phases: Rows = self.associations[(self.associations["event"] == event) & (self.associations["phase"] != CODA)]
        return phases


class RunCache:
    """A cached reader of a run's folder, for one thread at a time. `files` replace the run's recordings."""

    def __init__(self, directory: Path, files: Sequence[Path] = ()) -> None:
        self.folder, self.files = RunFolder(directory), files
        self.edit_log = EditLog(directory)
        """Unlike the rest, this is for the server's loop."""
        self._whole_days = self.folder.automatic.read_day
        self._version: object = None
        self._lists: tuple[Timeline, list[CatalogTable]] | None = None
        self._windows = FileCache(partial(self.folder.read_day, columns=PLOTTED_DIRECTION), 3)
        self._window_summaries = FileCache(lambda path: thinned(self._windows(path), _day(path)), 4000)
        self._trace_summaries: dict[tuple[StoredTraces, int], FileCache[list[DisplayTrace]]] = {}

    @cached_property
    def recordings(self) -> Recordings:
        """A located folder has none."""
        return Recordings(self.folder.record, self.files)

    @cached_property
    def overlays(self) -> Overlays:
        return Overlays(self.folder, self.recordings)

    def version(self) -> object:
        """Read the record again, and return a value that differs once any output or amendment has been written."""
        earlier = self.folder.record
        self.folder.reload()
        record = self.folder.record
        if any(record[key] != earlier[key] for key in ("configuration", "status")):
            for name in ("recordings", "overlays"):
                vars(self).pop(name, None)
            self._trace_summaries.clear()
        newest = [path for name in record["outputs"] for path in day_files(self.folder.directory / name)[-2:]]
        paths = [path for path in newest if path.exists()]
        self.folder.log.refresh()
        amendments = [each.key for each in self.folder.log.amendments[-1:]], len(self.folder.log.amendments)
        stamps = [(p, p.stat().st_mtime_ns, p.stat().st_size) for p in paths]
        if (version := (record["end"], self.folder.status, stamps, amendments)) != self._version:
            self._version, self._lists = version, None
            self.folder.refresh()
            if "recordings" in vars(self):
                self.recordings.look_again()
        return version

    def extent(self) -> Timeline:
        """Return the span that has output. A daemon's files run ahead of its record."""
        whole, record = self.folder.timeline(), self.folder.record
        if record["status"] == "complete":
            return whole
        last = Timeline(whole.end - 1, whole.end + DAY)
        ends = [end for traces in self.folder.traces.values() for end in traces.ends(last)]
        for name in self.folder.tables("windows", "picks"):
            days = self._read(name, last, self._whole_days if self.folder.kind_of(name) == "picks" else self._windows)
            ends += [int(times_of(rows).max()) + SECOND for rows in days if len(rows)]
        return Timeline(whole.start, max([whole.end, *ends] if record["start"] else ends or [whole.end]))

    def current_lists(self) -> list[CatalogTable]:
        """Return the tables as the folder has them at this moment."""
        self.version()
        return self.lists(EVERYTHING if is_located(self.folder.record) else self.extent())

    def lists(self, extent: Timeline) -> list[CatalogTable]:
        """Return the tables of picks and of events, with the amendments, as of the last `version`."""
        if not (self._lists and self._lists[0] == extent):
            self._lists = extent, self._read_lists(extent)
        return self._lists[1]

    def _read_lists(self, extent: Timeline) -> list[CatalogTable]:
        folder, found = self.folder, []
        for name in folder.tables("picks", "events"):
            described, rows = folder.record["outputs"][name], self._whole(name, extent)
            associations = joined(*(self._whole(table, extent) for table in folder.associations_of(name)))
            if (kind := described["table_kind"]) == "picks":
                if not folder.amended(name).association_tables:  # Names that were given by hand have no table.
                    associations = folder.amended(name).applied("associations", associations, ())
                rows, associations = with_direction(rows), _one_for_each(rows, associations)
            targets, lines = folder.targets(name, rows), len(folder.amended(name).history.lines)
            found.append(CatalogTable(name, kind, described["columns"], rows, targets, associations, lines))
        return found

    def _whole(self, name: str, extent: Timeline) -> Rows:
        rows = joined(*self._read(name, Timeline(extent.start - DAY, extent.end), self._whole_days))
        return self.folder.applied(name, in_time_order(rows))

    def _read(self, name: str, timeline: Timeline, reader: Callable[[Path], Rows]) -> Iterator[Rows]:
        return timeline.read(self.folder.directory / name, self.folder.suffix_of(name), reader)

    def windows(self, name: str, timeline: Timeline) -> Rows:
        reader = self._window_summaries if timeline.end - timeline.start >= _SUMMARISED else self._windows
        return thinned(joined(*self._read(name, timeline, reader)), timeline)

    def display_traces(self, name: str, timeline: Timeline, most: int = 1) -> list[DisplayTrace]:
        """Return up to `most` of an output's channels, reduced for display. If `most` is 1, it has a spectrogram."""
        traces, max_frequency = (
            self.folder.traces[name],
            self.recordings.display_limits.max_frequency if most == 1 else None,
        )
        if timeline.end - timeline.start < _SUMMARISED:
            return traces.display_traces(timeline, most, max_frequency)
        summaries = self._trace_summaries.setdefault(
            (traces, most), FileCache(lambda path: traces.display_traces(_day(path), most, max_frequency), 200)
        )
        displays = list(traces.empty_traces(timeline, most, max_frequency).values())
        for day in timeline.read(traces.folder, ".mseed", summaries):
            for display, finer in zip(displays, day, strict=True):
                display.merge(finer)
        return displays


def _one_for_each(picks: Rows, associations: Rows) -> Rows:
    """Return these picks' associations in time order. Of several for one pick, the first that has an event counts."""
    if not (len(picks) and len(associations)):
        return joined()
    own = associations[np.isin(associations[ID], picks[ID])]
    own = own[np.argsort(own["event"].astype(str) == "", kind="stable")]
    own = own[np.unique(own[ID], return_index=True)[1]]
    return own[np.argsort(own["time"], kind="stable")]


def thinned(rows: Rows, timeline: Timeline) -> Rows:
    """Return the rows within the timeline: all if they are few, and otherwise those that stand for each column."""
    rows = rows[timeline.holds(rows["time"])]
    return rows[representatives(rows, timeline)] if len(rows) > _MOST_DOTS else rows


def _day(path: Path) -> Timeline:
    start = parse_time(day_of(path.name))
    return Timeline(start, start + DAY - 1, _SUMMARY_COLUMNS)
