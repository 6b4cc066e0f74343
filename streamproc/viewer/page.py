"""One browser tab: its layout, and keeping it in step with the time axis and with the folder."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
from bokeh.layouts import column
from bokeh.models import Button, RadioButtonGroup, Select

from streamproc.catalog.grades import grades_of
from streamproc.catalog.ids import ID
from streamproc.catalog.rows import joined, times_of
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.closeups import PickWindow
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.section import MOST_SENSORS, Band, steers_of
from streamproc.report.loading.timeline import Timeline
from streamproc.runners.record import collecting_warnings
from streamproc.times import SECOND, format_time
from streamproc.viewer.background import BackgroundTasks
from streamproc.viewer.drawing import GREY, MILLISECOND, RED, sentence, text_box, wrapping_row
from streamproc.viewer.inspector import Inspector
from streamproc.viewer.review_list import ReviewList
from streamproc.viewer.run_cache import CatalogTable, RunCache, thinned
from streamproc.viewer.time_panels import DRAGS, TimePanels

TRACKING_BEAM = "(from the recordings)"

_POLL_MS, _SETTLE_MS = 2000, 50
_MOST_WRITTEN = 8
_FEWEST_SAMPLES = 8
_CONTEXT = 4  # Close-ups either side of a chosen row.


@dataclass(frozen=True)
class Contents:
    """What was read from the run's folder at one `version` of it."""

    version: object
    extent: Timeline
    lists: list[CatalogTable]
    warnings: list[str]


class Page:
    """The viewer's page in one browser tab. Apart from its record, `run` is used only on the `worker` thread."""

    def __init__(self, document: Any, run: RunCache, worker: Executor) -> None:
        self._document, self._run = document, run
        self._contents: Contents | None = None
        self._moves = 0
        self._summary, self._error_text = text_box("summary", color=GREY), text_box("problems", color=RED)
        self._tasks = BackgroundTasks(document, worker, self._show_error)
        self._inspector = Inspector(run, self._tasks, self._redraw)
        self._panels, self._list = (
            TimePanels(self._select),
            ReviewList(document, run.edit_log, self._choose, self._redraw),
        )
        for edge in ("start", "end"):
            self._panels.range.on_change(edge, lambda attr, old, new: self._moved())
        self._beam, self._scan = (Select(title=title, width=170, visible=False) for title in ("Beam", "Directions"))
        self._update_choices()
        for choice in (self._beam, self._scan):
            choice.on_change("value", lambda attr, old, new: self._redraw())

        title = text_box("title", font_size="18px", font_weight="bold")
        title.text = f"streamproc: {run.folder.directory.resolve().name}"
        document.title = title.text
        document.template = files("streamproc.viewer").joinpath("viewer.html").read_text(encoding="utf-8")
        parts = {
            "header": [title, self._summary, self._error_text],
            "controls": [self._controls()],
            "time_panels": [self._panels.layout],
            "lists": [self._list.layout],
            **self._inspector.panels.parts,
        }
        for name, children in parts.items():
            document.add_root(column(*children, name=name, sizing_mode="stretch_width"))
        document.add_periodic_callback(self._poll, _POLL_MS)
        self._refresh()

    def _controls(self) -> Any:
        drag = RadioButtonGroup(labels=DRAGS, active=0, align="end")
        drag.on_change("active", lambda attr, old, new: self._panels.set_drag_tool(new))
        buttons = []
        for label, factor in (("In", 0.25), ("Out", 4), ("All", np.inf)):
            buttons.append(button := Button(label=label, align="end"))
            button.on_click(partial(self._zoom, factor))
        return wrapping_row(drag, *buttons, *self._inspector.inputs, self._beam, self._scan)

    def _update_choices(self) -> None:
        folder = self._run.folder
        self._panels.offer_directions(bool(folder.tables("windows", "picks")))
        beams = list(dict.fromkeys([*folder.continuous_beams(), TRACKING_BEAM, *folder.traces]))
        for choice, options in ((self._beam, beams), (self._scan, folder.tables("windows"))):
            value = choice.value if choice.value in options else next(iter(options), "")
            choice.update(options=list(options), value=value, visible=len(options) > 1)

    def _show_error(self, message: str) -> None:
        self._error_text.text = sentence(message)

    def _poll(self) -> None:
        if not self._tasks.is_busy("contents"):
            self._refresh()

    def _refresh(self) -> None:
        run, earlier = self._run, self._contents

        def work() -> Contents:
            if (version := run.version()) == (earlier and earlier.version) and earlier:
                return earlier
            with collecting_warnings() as warnings:
                extent = run.extent()
                lists = run.lists(extent)
            return Contents(version, extent, lists, warnings.messages)

        self._tasks.run("contents", work, self._show_contents)

    def _show_contents(self, contents: Contents) -> None:
        if contents is (earlier := self._contents):
            return
        self._contents, extent, record = contents, contents.extent, self._run.folder.record
        start, end = (format_time(time)[:19].replace("T", " ") for time in (extent.start, extent.end))
        self._summary.text = (
            f"{start} to {end} UTC. {len(record['array']['sensors'])} sensors at {record['rate']:g} Hz. "
            f"Status: {record['status']}."
        )
        self._error_text.text = " ".join(contents.warnings[:3])
        self._update_choices()
        self._list.show(contents.lists)
        shown = self._panels.timeline
        if not earlier or (
            shown.start <= earlier.extent.start + MILLISECOND and shown.end >= earlier.extent.end - MILLISECOND
        ):
            self._panels.move_to(extent.start, extent.end)
        elif shown.start < earlier.extent.end <= shown.end + MILLISECOND and extent.end > shown.end:
            self._panels.move_to(shown.start + extent.end - shown.end, extent.end)
        self._moved()

    def _zoom(self, factor: float) -> None:
        if self._contents:
            shown, extent = self._panels.timeline, self._contents.extent
            least = _FEWEST_SAMPLES * SECOND / self._run.folder.record["rate"]
            length = round(min(max((shown.end - shown.start) * factor, least), extent.end - extent.start))
            start = min(max((shown.start + shown.end - length) // 2, extent.start), extent.end - length)
            self._panels.move_to(start, start + length)

    def _moved(self) -> None:
        """Redraw once the time axis is at rest. A wheel or a drag moves it many times, and only the last counts."""
        self._moves = move = self._moves + 1
        self._document.add_timeout_callback(lambda: self._redraw() if move == self._moves else None, _SETTLE_MS)

    def _redraw(self) -> None:
        if not self._contents:
            return
        run, panels, timeline = self._run, self._panels, self._panels.timeline
        bulletins = [each for each in self._contents.lists if each.kind == "picks"]
        marks = [thinned(each.rows[self._list.kept(each)], timeline) for each in bulletins]
        phases = [
            phase for each, rows in zip(bulletins, marks, strict=True) for phase in each.associated(rows, "phase")
        ]
        panels.show_marks(joined(*marks), phases, [grade for rows in marks for grade in grades_of(rows).tolist()])

        beam, scan, band = self._beam.value, self._scan.value, self._inspector.band
        if beam != TRACKING_BEAM:
            self._tasks.run("beam", partial(self._stored_beam, beam, timeline), lambda f: panels.show_beam(*f))
        if scan:
            self._tasks.run("directions", partial(run.windows, scan, timeline), panels.show_windows)

        def show(found: tuple[tuple[list[DisplayTrace], str], tuple[DisplayTrace | None, str] | None]) -> None:
            panels.show_sensors(*found[0])
            if found[1]:
                panels.show_beam(*found[1])

        self._tasks.run("sensors", partial(self._sensors, timeline, band, bulletins, beam == TRACKING_BEAM), show)
        if len(written := run.folder.continuous_beams()[:_MOST_WRITTEN]) > 1:
            self._tasks.run(
                "traces", lambda: [run.display_traces(name, timeline)[0] for name in written], panels.show_written
            )

    def _stored_beam(self, name: str, timeline: Timeline) -> tuple[DisplayTrace, str]:
        with collecting_warnings() as warnings:
            display = self._run.display_traces(name, timeline)[0]
        return display, " ".join(
            [f"{display.label}, as the run wrote it, and its spectrogram.", *warnings.messages[:2]]
        )

    def _sensors(
        self, timeline: Timeline, band: Band, bulletins: list[CatalogTable], with_beam: bool
    ) -> tuple[tuple[list[DisplayTrace], str], tuple[DisplayTrace | None, str] | None]:
        """Return the sensors, and `with_beam` their beam, each with a note.

        The folder's own traces stand in for either.
        """
        recordings, traces = self._run.recordings, self._run.folder.traces
        span = timeline.start, timeline.end
        try:
            if missing := recordings.missing:
                raise UserError(f"{missing} To use other files, name them after the folder: streamproc view DIR FILES.")
            if timeline.seconds > recordings.longest + 1:
                raise UserError(f"zoom in to {recordings.longest:,.0f} s or less to read the recordings.")
            section = recordings.section(span, band)
        except UserError as error:
            several = next((name for name, each in traces.items() if len(each.ids) > 1), None)
            displays = self._run.display_traces(several, timeline, MOST_SENSORS) if several else []
            for display in displays:
                display.label = display.label.split(".")[-3]
            note = f"{several}, as the run wrote it. " if several else "No sensors are shown. "
            stored = self._stored_beam(next(iter(traces)), timeline) if traces and with_beam else (None, "")
            return (displays, note + sentence(error.message)), stored if with_beam else None
        sensors = (
            section.display_traces(timeline, section.block),
            f"The sensors at {band[0]:g}-{band[1]:g} Hz, on one scale.",
        )
        if not with_beam:
            return sensors, None
        steers = []
        if bulletins:
            first, stop = np.searchsorted(bulletins[0].times, span)
            steers = steers_of(bulletins[0].rows[max(first - 1, 0) : stop + 1])
        max_frequency = min(1.6 * band[1], section.channels.grid.rate / 2)
        beam = DisplayTrace(timeline, "beam", section.channels.units, max_frequency).extended(
            section.tracking_beam(span, steers)
        )
        aim = f"turns to each row of {bulletins[0].name}" if steers else "points straight down"
        return sensors, (beam, f"Their beam, which {aim}, and its spectrogram.")

    def _select(self, span: Span) -> None:
        self._panels.mark(span)
        self._inspector.select(span)

    def _choose(self, listed: CatalogTable, place: int) -> None:
        assert self._contents
        rows, folder = listed.rows[place : place + 1], self._run.folder
        target = listed.targets[place]
        phases = listed.phases_of(target.id if listed.kind == "events" else listed.associated(rows, "event")[0])
        heading, last = format_time(target.time)[:22].replace("T", " "), target.time
        if listed.kind == "events":
            heading, last = f"Event of {heading}", int(times_of(phases).max(initial=last))
            bulletins = (each for each in self._contents.lists if each.name == folder.bulletin_of(listed.name))
            bulletin = next((each for each in bulletins if len(each.rows)), None)
            if not (bulletin and len(phases) and len(rows := bulletin.rows[bulletin.rows[ID] == phases[ID][0]])):
                self._inspector.panels.heading.text = heading
                self._inspector.panels.show_error(
                    "None of the run's present bulletins holds this event's first arrival."
                )
                return
            listed = bulletin
        else:
            heading = f"{heading} {listed.associated(rows, 'phase')[0]}".strip()
            heading += f" ({grade})" if (grade := listed.grades[place]) else ""
        arrival = PickWindow.of(listed.name, rows[0], folder, self._run.recordings.display_limits.band)
        if len(phases):
            delays = (times_of(phases) - arrival.onset) / SECOND
            heading += ". Phases: " + ", ".join(f"{p} {d:+.4g} s" for p, d in zip(phases["phase"], delays, strict=True))
        self._inspector.choose(arrival, heading)
        self._panels.mark(arrival.window)
        margin = _CONTEXT * (arrival.shown.end - arrival.shown.start)
        self._panels.move_to(arrival.onset - margin // 2, max(last, arrival.onset) + margin)
