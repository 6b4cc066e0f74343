"""A chosen row: its heading, the pick that is shown for it, its event, and the stretch of time about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamproc.catalog.amended import MODE
from streamproc.catalog.ids import ID
from streamproc.catalog.model import Origin
from streamproc.catalog.rows import columns_of, texts_of, times_of
from streamproc.engine.data import Rows
from streamproc.io.sources.source import Span
from streamproc.report.loading.closeups import PickWindow, value_of
from streamproc.report.loading.overlays import Repeat
from streamproc.report.loading.stage_templates import template_of
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND, format_time
from streamproc.viewer.run_cache import CatalogTable, RunCache

_CONTEXT = 4  # Close-ups after a chosen row, and half as many before it.
_MOST_LISTED_PHASES = 12


@dataclass(frozen=True)
class ChosenEvent:
    """An event's row in the table `output`, and its associations but for those of its coda."""

    output: str
    row: np.void
    phases: Rows

    @property
    def located_times(self) -> dict[str, int]:
        """When the locator expected each phase that was picked. It allows for the earth's flattening and for height."""
        if "time_residual" not in columns_of(rows := self.phases):
            return {}
        cells = zip(rows["phase"].tolist(), times_of(rows).tolist(), rows["time_residual"].tolist(), strict=True)
        return {phase: time - round(late * SECOND) for phase, time, late in cells if np.isfinite(late)}

    @property
    def origin(self) -> str:
        """What its predicted phases depend on."""
        return " ".join(str(self.row[name]) for name in ("event", "time", "distance", "depth"))


@dataclass(frozen=True)
class Choice:
    """What the page shows for a row. An event's `arrival` is its first pick, if the run still has that."""

    heading: str
    arrival: PickWindow | None
    event: ChosenEvent | None
    is_event: bool = False
    repeat: Repeat | None = None
    """The match that the arrival is, if a template found it."""

    @classmethod
    def of(cls, run: RunCache, tables: Sequence[CatalogTable], listed: CatalogTable, place: int) -> "Choice":
        rows, target = listed.rows[place : place + 1], listed.targets[place]
        if listed.kind == "picks":
            event = _event(tables, listed.associated(rows, "event")[0])
            heading = f"{_clock(target.time)} {listed.associated(rows, 'phase')[0]}".strip()
            marks = ", ".join(filter(None, (listed.grades[place], texts_of(rows, MODE)[0])))
            heading += f" ({marks})" * bool(marks)
            if event and len(event.phases) and not template_of(rows[0]):
                heading += f". Its event's phases, in seconds after this onset: {_offsets(event.phases, target.time)}"
            repeat = Repeat.of(listed.name, rows[0], run.folder)
            return cls(heading, PickWindow.of(listed.name, rows[0], run.folder, run.recordings), event, repeat=repeat)
        event = ChosenEvent(listed.name, rows[0], listed.phases_of(target.id))
        heading = ", ".join(
            [
                f"{'Manual event' if texts_of(rows, MODE)[0] else 'Event'} of {_clock(target.time)}",
                *_size_and_depth(rows[0]),
            ]
        )
        first = str(event.phases[ID][0]) if len(event.phases) else ""
        if not (bulletin := next((each for each in tables if each.kind == "picks" and first in each.place_of), None)):
            return cls(heading, None, event, is_event=True)
        arrival = PickWindow.of(bulletin.name, bulletin.rows[bulletin.place_of[first]], run.folder, run.recordings)
        if repeat := Repeat.of(bulletin.name, arrival.row, run.folder):
            return cls(f"{heading}. It has its template's place", arrival, event, is_event=True, repeat=repeat)
        heading += f". Seconds after its first arrival, at {_clock(arrival.onset)[11:]}: "
        return cls(heading + _offsets(event.phases, arrival.onset), arrival, event, is_event=True)

    @property
    def likeness(self) -> str:
        """What differs once an edit has changed anything that is shown of it. NaN is compared as text."""
        return f"{self.heading} {self.arrival and self.arrival.window} {self.event and self.event.origin}"

    def covering(self, window: Span | None) -> "Choice":
        """Return the choice with the span that its repeat's template covers as the arrival's, if that is known."""
        if not (window and self.arrival):
            return self
        return replace(self, arrival=replace(self.arrival, window=window, shown=Timeline(*window)))

    def context(self, extent: Timeline) -> Span:
        """Return the span of the time axis: about the arrival, for an event on to its last phase, and in the run."""
        assert self.arrival
        shown, onset = self.arrival.shown, self.arrival.onset
        if self.repeat:
            length = shown.end - shown.start
            return max(shown.start - length, min(extent.start, shown.start)), min(
                shown.end + length, max(extent.end, shown.end)
            )
        last = int(times_of(self.event.phases).max(initial=onset)) if self.event and self.is_event else onset
        is_whole = self.arrival.window[0] == onset  # Such a close-up may be minutes long already.
        margin = (_CONTEXT // 2 if is_whole else _CONTEXT) * (shown.end - shown.start)
        return max(onset - margin // 2, min(extent.start, shown.start)), min(last + margin, max(extent.end, shown.end))


def _event(tables: Sequence[CatalogTable], name: str) -> ChosenEvent | None:
    holding = (each for each in tables if each.kind == "events" and name in each.place_of)
    table = next(holding, None)
    return ChosenEvent(table.name, table.rows[table.place_of[name]], table.phases_of(name)) if table else None


def _clock(time: int) -> str:
    return format_time(time)[:22].replace("T", " ")


def _offsets(phases: Rows, zero: int) -> str:
    delays = (times_of(phases) - zero) / SECOND
    named = [f"{phase} {delay:+.4g}" for phase, delay in zip(phases["phase"], delays, strict=True)]
    return ", ".join(named[:_MOST_LISTED_PHASES]) + ", and more" * (len(named) > _MOST_LISTED_PHASES)


def _size_and_depth(event: np.void) -> list[str]:
    has = {name for name in ("magnitude", "depth") if name in columns_of(np.array(event)) and np.isfinite(event[name])}
    size = [f"{event['magnitude_type']} {event['magnitude']:.1f}"] if "magnitude" in has else []
    default = (
        " by default" if value_of(event, "default_depth") else ", as fixed" * Origin.from_row(event).has_fixed_depth
    )
    return size + ([f"{event['depth']:.3g} km deep{default}"] if "depth" in has else [])
