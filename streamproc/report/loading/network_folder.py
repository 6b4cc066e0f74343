"""A network's or a located folder as its pages see it: sites, targets, and any one event with its picks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamproc.catalog import located
from streamproc.catalog.amended import MANUAL, MODE
from streamproc.catalog.amended_run import AmendedRun
from streamproc.catalog.day_files import FileCache, read_days
from streamproc.catalog.grades import GRADE, WRITTEN_UNGRADED
from streamproc.catalog.ids import ID
from streamproc.catalog.model import Association, Event, Pick, Site
from streamproc.catalog.provisional import read_provisional
from streamproc.catalog.rows import Rows, columns_of, from_columns, joined, with_columns
from streamproc.catalog.run import Span
from streamproc.catalog.target_names import TARGET
from streamproc.location.held_picks import RESIDUALS, WEIGHTS
from streamproc.report.loading.network_sites import NetworkSite, network_sites
from streamproc.report.loading.predictions import earth_of, targets_of
from streamproc.runners.locate.tables import event_rows
from streamproc.runners.network.search.outcomes import SEARCHES
from streamproc.times import DAY

STATUS, PROVISIONAL = "status", "provisional"
"""A column that the pages add to events and picks, and its cell for those that may yet change."""
_MOST_LOOSE = 300
_KEPT_DAYS = 6  # Two days of each table that an event needs.


@dataclass
class PickCounts:
    """What is kept of a span's picks, which are read a day at a time. `loose` has the first that are in no event."""

    picks: Counter[str] = field(default_factory=Counter)
    associated: Counter[str] = field(default_factory=Counter)
    directed: set[str] = field(default_factory=set)
    """The sites that have measured a direction."""
    reasons: Counter[str] = field(default_factory=Counter)
    loose: Rows = field(default_factory=joined)

    def add(self, rows: Rows) -> None:
        if len(rows):
            is_loose = rows["event"] == "" if rows.dtype["event"].kind == "U" else np.ones(len(rows), bool)
            self.picks.update(codes_of(rows))
            self.associated.update(codes_of(rows[~is_loose]))
            self.directed.update(codes_of(rows[np.isfinite(rows["backazimuth"])]))
            self.reasons.update(each for each in rows["reason"][is_loose].tolist() if isinstance(each, str) and each)
            self.loose = joined(self.loose, rows[is_loose][: _MOST_LOOSE - len(self.loose)])

    def of(self, sites: Sequence[NetworkSite]) -> list[NetworkSite]:
        """Return the sites with these counts."""
        return [
            replace(
                s, picks=self.picks[s.code], associated=self.associated[s.code], has_directions=s.code in self.directed
            )
            for s in sites
        ]


class NetworkFolder:
    """A reader of such a folder, for one thread at a time. A daemon may be writing to it meanwhile."""

    def __init__(self, run: AmendedRun) -> None:
        self.run, self._days = run, FileCache(run.read_day, _KEPT_DAYS)
        self.reload()

    def reload(self) -> None:
        """Read the sites' records and the provisional events again. The run's own record is its caller's to reload."""
        self.earth = earth_of(self.run, located.EVENTS)
        self.targets = targets_of(self.run)
        self.sites = network_sites(self.run)
        self.provisional = provisional_events(self.run)

    def with_provisional(self, events: Rows, span: Span) -> Rows:
        """Return these final events and the span's provisional ones, in time order, with the column STATUS."""
        final = set(events["event"].tolist()) if len(events) else set()
        self.provisional = {name: event for name, event in self.provisional.items() if name not in final}
        pending = [event for event in self.provisional.values() if span[0] <= event.origin.time <= span[1]]
        return with_pending(events, with_columns(event_rows(pending), **{TARGET: [each.target for each in pending]}))

    def event(self, row: np.void) -> Event:
        """Return the event of a row, with its picks."""
        if (name := str(row["event"])) in self.provisional:
            return self.provisional[name]
        if manual := self.run.manual_event(located.EVENTS, name):
            return manual
        time = int(row["time"].astype(np.int64))
        members = self._rows(located.ASSOCIATIONS, (time, time + DAY), "event", [name])
        ids = members[ID].tolist() if len(members) else []
        rows = self._rows(self.run.bulletin_of(located.EVENTS), (time, time + DAY), ID, ids)
        picks = {pick.id: pick for pick in map(Pick.from_row, rows)}
        return Event.from_row(row, tuple(a for a in map(Association.from_row, members) if a.pick_id in picks), picks)

    def picks(self, associations: Rows) -> list[Pick]:
        """Return the picks of these rows of associations."""
        if not len(associations):
            return []
        span = int(associations["time"].min().astype(np.int64)), int(associations["time"].max().astype(np.int64))
        rows = self._rows(self.run.bulletin_of(located.EVENTS), span, ID, associations[ID].tolist())
        return list(map(Pick.from_row, rows))

    def searches(self, event: Event) -> dict[str, str]:
        """Return what came of the second search at each site where it gave no pick."""
        rows = self._rows(SEARCHES, (event.origin.time, event.origin.time), "event", [event.id])
        return {
            code: f"{row['result']}, as {reason}"
            if isinstance(reason := row["reason"], str) and reason
            else row["result"]
            for code, row in zip(codes_of(rows), rows, strict=True)
            if row["result"] != "found"
        }

    def _rows(self, table: str, span: Span, column: str, wanted: Sequence[str]) -> Rows:
        """Return the rows of the span's days that have one of these texts in a column."""
        days = self.run.as_reviewed(table, span, read_days(self.run.directory / table, ".csv", span, self._days))
        has_texts = (day for day in days if column in columns_of(day) and day.dtype[column].kind == "U")
        return joined(*(day[np.isin(day[column], wanted)] for day in has_texts))


def provisional_events(run: AmendedRun) -> dict[str, Event]:
    """Return a live network's events that are not yet final, by id, but for those that the analyst has replaced."""
    amended = run.amended(located.EVENTS)
    return {each.id: each for each in _not_yet_final(run) if not (amended.replaces(each) or run.hides(each.id))}


def replaced_events(run: AmendedRun) -> list[Event]:
    """Return the events that are not yet final, and that the analyst has replaced. They may still gain picks."""
    return list(filter(run.amended(located.EVENTS).replaces, _not_yet_final(run)))


def _not_yet_final(run: AmendedRun) -> list[Event]:
    return [each.event for each in read_provisional(run.directory) if each.status != "withdrawn"]


def with_pending(final: Rows, pending: Rows) -> Rows:
    """Return final and provisional rows in time order, with the column STATUS if any is provisional."""
    if not len(pending):
        return final
    rows = joined(final, with_columns(pending, **{STATUS: np.full(len(pending), PROVISIONAL)}))
    return rows[np.argsort(rows["time"], kind="stable")]


def codes_of(rows: Rows) -> list[str]:
    """Return each row's site. A column of codes such as 1001 is read as numbers."""
    cells = rows["site"].tolist() if len(rows) else []
    return [each if isinstance(each, str) else f"{each:.15g}" for each in cells]


def _by_hand(pick: Pick, association: Association) -> str:
    parts = ["onset"] * pick.is_manual + ["name"] * association.is_manual
    return f"{MANUAL} {' and '.join(parts)}" if parts else ""


def phase_rows(event: Event) -> Rows:
    """Return a row for each of an event's picks, with its measurements and its association."""
    picks = [event.picks[each.pick_id] for each in event.associations]
    measured = ("backazimuth", "slowness", "snr", "time_error", TARGET)
    associated = ("phase", "distance", "azimuth", *RESIDUALS, *WEIGHTS)
    return from_columns(
        {
            "time": np.array([each.time for each in picks], "datetime64[ns]"),
            ID: np.array([each.id for each in picks], str),
            "site": np.array([(each.site or Site("")).code for each in picks], str),
            GRADE: np.array([each.grade or WRITTEN_UNGRADED for each in picks], str),
            "event": np.full(len(picks), event.id),
            "reason": np.full(len(picks), ""),
            MODE: np.array([_by_hand(*each) for each in zip(picks, event.associations, strict=True)], str),
            **{name: np.array([getattr(each, name) for each in picks]) for name in measured},
            **{name: np.array([getattr(each, name) for each in event.associations]) for name in associated},
        }
    )
