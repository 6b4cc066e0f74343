"""What a report keeps of a table, in memory that does not grow with its length."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.grades import CLEAR, GRADE, grades_of, ranks
from streamproc.catalog.ids import first_onset
from streamproc.catalog.kinds import TableKind
from streamproc.catalog.rows import columns_of, joined, with_direction
from streamproc.catalog.run import Run
from streamproc.engine.data import Rows
from streamproc.report.loading.stage_templates import CORRELATION, TEMPLATE
from streamproc.report.loading.timeline import Timeline
from streamproc.times import DAY, SECOND

MOST_LISTED = 200
MOST_PLOTTED = 6

PLOTTED_DIRECTION = ["backazimuth", "velocity", "semblance", "fstat", "channels"]
_STRENGTHS = {CORRELATION: "correlation", "snr": "SNR", "fstat": "F"}
_MOST_DOTS = 5000
_FIRST_ROWS = 8
_AVERAGED_A_DAY = 24
_MOST_HEALTH_ROWS = 500


class TableDigest:
    """A table's rows, reduced to what a report shows of them. `described` is its entry in `run.json`.

    Each row of health stands for the `interval` after it, in nanoseconds.
    """

    def __init__(
        self, name: str, described: Mapping[str, Any], timeline: Timeline, days: Iterable[Rows], interval: int = 0
    ) -> None:
        self.name, self.columns, self.axes = name, list(described["columns"]), described.get("axes", {})
        self.kind: TableKind = described["table_kind"]
        self.interval = interval
        self.count = 0
        self.grades = Counter[str]()
        """How many picks have each grade."""
        self.dots: Rows = np.empty(0, [("time", "datetime64[ns]")])
        """The rows to plot: all if they are few, and otherwise those that stand for each column of the picture."""
        self.listed = self.dots
        """The most important picks or events, in that order, or another table's first rows."""
        self.plotted: list[str] = []
        self.means: dict[str, NDArray[np.float64]] = {}
        """The mean of each column of arrays, over rows taken evenly from every day."""
        self.health: dict[str, NDArray[np.float64]] = {}
        """Each sensor's worst row in each column of the picture, as (time in ns, good share)."""
        self._timeline, self._averaged = timeline, 0
        self._random_keys, self._random = np.empty(0), np.random.default_rng(0)
        for rows in days:
            times = first_onsets(rows) if self.kind == "events" else rows["time"].astype(np.int64)
            inside = np.flatnonzero((times + max(interval - 1, 0) >= timeline.start) & (times <= timeline.end))
            if len(inside):
                self.count += len(inside)
                # A slice leaves a file of maps on the disk.
                self._add(rows[inside] if self.kind == "events" else rows[inside[0] : inside[-1] + 1])

    @classmethod
    def read(cls, run: Run, name: str, timeline: Timeline) -> "TableDigest":
        """Return the digest of one of a run's tables."""
        kind = run.kind_of(name)
        interval = round(run.stage_of(name).get("report_every", 0) * SECOND) if kind == "health" else 0
        earlier = DAY if kind == "events" else interval  # An origin comes before its first arrival.
        wanted = PLOTTED_DIRECTION if kind == "windows" else ["channel", "good"] if kind == "health" else None
        days = run.days(name, (timeline.start - earlier, timeline.end), wanted)
        return cls(name, run.record["outputs"][name], timeline, days, interval)

    def _add(self, rows: Rows) -> None:
        names = rows.dtype.names or ()
        self._average(rows, [name for name in names if rows.dtype[name].shape and rows[name].dtype.kind in "iuf"])
        rows = joined(rows[[name for name in names if not rows.dtype[name].shape]])
        if self.kind == "health":
            self._add_health(rows)
            return
        if self.kind == "picks":
            rows = with_direction(rows)
            self.grades.update(grades_of(rows).tolist())
        numeric = [name for name in rows.dtype.names or () if rows.dtype[name].kind in "iuf"]
        self.plotted = (
            self.plotted or [name for name in numeric if (self.kind, name) != ("spectra", "frequency")][:MOST_PLOTTED]
        )
        if self.kind in ("picks", "events"):
            both = joined(self.listed, rows)
            self.listed = both[by_importance(both)[:MOST_LISTED]]
        elif not len(self.listed):
            self.listed = rows[:_FIRST_ROWS].copy()
        self.dots = joined(self.dots, rows)
        if self.kind == "spectra":  # Reservoir sampling: keep the rows with the lowest random keys.
            random_keys = np.concatenate([self._random_keys, self._random.random(len(rows))])
            kept = np.sort(np.argsort(random_keys)[:_MOST_DOTS])
            self.dots, self._random_keys = self.dots[kept], random_keys[kept]
        elif self.count > _MOST_DOTS:
            self.dots = self.dots[self._representatives(self.dots)]

    def _representatives(self, rows: Rows) -> NDArray[np.intp]:
        if self.kind in ("picks", "events", "windows"):
            return representatives(rows, self._timeline)
        values = [rows[name].astype(float) for name in self.plotted if rows.dtype[name].kind in "iuf"]
        return representatives(rows, self._timeline, [sign * each for each in values for sign in (1, -1)])

    def _average(self, rows: Rows, names: list[str]) -> None:
        for row in range(0, len(rows), -(-len(rows) // _AVERAGED_A_DAY)) if names else ():
            self._averaged += 1
            for name in names:
                mean = self.means.get(name, np.zeros(()))
                if mean.shape in ((), rows.dtype[name].shape):
                    self.means[name] = mean + (np.nan_to_num(rows[name][row]) - mean) / self._averaged

    def _add_health(self, rows: Rows) -> None:
        channels = np.unique(rows["channel"]).tolist()
        for channel in channels[:: -(-len(channels) // _MOST_HEALTH_ROWS)]:
            own = rows[rows["channel"] == channel]
            if "last_distance_m" in self.columns:  # A fibre's row stands for the channels up to the next row's.
                own = rows[rows["channel"] <= channel]
                own = own[np.append(own["time"][1:] != own["time"][:-1], True)]
            found = np.column_stack([own["time"].astype(np.int64), own["good"]])
            both = np.vstack([self.health.get(channel, np.empty((0, 2))), found])
            self.health[channel] = both[_highest(self._timeline.column(both[:, 0]), -both[:, 1])]


def first_onsets(events: Rows) -> NDArray[np.int64]:
    return np.array([first_onset(row["event"]) for row in events], np.int64)


def strength(rows: Rows) -> NDArray[np.float64]:
    """Return a repeat's coefficient, or the signal-to-noise ratio if the table has one, and otherwise F."""
    return np.asarray(np.nan_to_num(rows[_strength_column(rows)]))


def strength_name(rows: Rows) -> str:
    """Return what `strength` is for these rows."""
    return _STRENGTHS[_strength_column(rows)]


def _strength_column(rows: Rows) -> str:
    names = set(columns_of(rows))
    return CORRELATION if {TEMPLATE, CORRELATION} <= names else "snr" if "snr" in names else "fstat"


def by_importance(rows: Rows) -> NDArray[np.intp]:
    """Return the order of picks or events by grade, and then by strength."""
    return np.lexsort((-strength(rows), ranks(grades_of(rows))))


def representatives(rows: Rows, timeline: Timeline, scores: list[NDArray[Any]] | None = None) -> NDArray[np.intp]:
    """Return the indices of the rows to plot from a table that has too many.

    Each column of the picture keeps its first row, which shows the background, and the highest by each score. The usual
    scores find the strongest row, the strongest that is clear, and the one with fewest sensors.
    """
    if scores is None:
        scores = [strength(rows), -rows["channels"]] if "channels" in (rows.dtype.names or ()) else [strength(rows)]
        if GRADE in (rows.dtype.names or ()):
            scores.append(np.where(grades_of(rows) == CLEAR, strength(rows), np.nan))
    columns = timeline.column(rows["time"])
    return np.unique(np.concatenate([_highest(columns, score) for score in [np.zeros(len(rows)), *scores]]))


def _highest(columns: NDArray[np.int64], scores: NDArray[Any]) -> NDArray[np.intp]:
    """Return the index of the first row with the highest score, in each column that has rows."""
    scores, best = np.nan_to_num(scores, nan=-np.finfo(float).max), np.full(columns.max() + 1, -np.inf)
    np.maximum.at(best, columns, scores)
    winners = np.flatnonzero(scores == best[columns])
    return winners[np.unique(columns[winners], return_index=True)[1]]
