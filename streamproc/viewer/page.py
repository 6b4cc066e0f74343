"""One browser tab: its layout, and keeping it in step with the time axis and with the folder."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.properties import without_property_validation
from bokeh.models import Button, CustomJS, RadioButtonGroup, Select

from streamproc.catalog.grades import grades_of
from streamproc.catalog.ids import ID
from streamproc.catalog.rows import joined
from streamproc.io.sources.source import Span
from streamproc.report.loading.run_folder import KILLED
from streamproc.report.loading.section import Band
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND, format_time, parse_time
from streamproc.viewer import time_traces
from streamproc.viewer.address import Address
from streamproc.viewer.background import BackgroundTasks
from streamproc.viewer.channel import Request
from streamproc.viewer.choice import Choice, ChosenEvent
from streamproc.viewer.drawing import GREY, MILLISECOND, RED, sentence, text_box, toolbar
from streamproc.viewer.editing.measuring import Selected, SiteMeter
from streamproc.viewer.editing.panel import EditPanel, PageLinks
from streamproc.viewer.editing.sheet import Chosen
from streamproc.viewer.folder_watch import FolderWatch
from streamproc.viewer.inspector import Inspector
from streamproc.viewer.predicted import PredictedArrival, predicted_arrivals
from streamproc.viewer.repeat_panel import RepeatPanel
from streamproc.viewer.review_list import ReviewList
from streamproc.viewer.run_cache import CatalogTable, RunCache, thinned
from streamproc.viewer.template_saving import Cut, TemplateSaver
from streamproc.viewer.time_panels import DRAGS, TimePanels

TRACKING_BEAM = "(from the recordings)"

_SETTLE_MS = 50
_PREFETCH_MS = 250  # First let this row be sent and painted: a thread at work would take a core from that.
_MOST_WRITTEN = 8
_FEWEST_SAMPLES = 8
_GONE = "that row is no longer in the bulletin. The history has any edit that took it out."


@dataclass(frozen=True)
class Contents:
    """What was read from the run's folder at one time."""

    extent: Timeline
    lists: list[CatalogTable]


class _Reading(NamedTuple):
    """The background work for one of the time panels, as `BackgroundTasks.run` takes it."""

    kind: str
    work: Callable[[], Any]
    show: Callable[[Any], None]
    key: Hashable


class _OpenRow(NamedTuple):
    table: str
    id: str
    choice: Choice


class Page:
    """The viewer's page in one browser tab. Apart from its record, `run` is used only on the `worker` thread."""

    def __init__(self, document: Any, run: RunCache, worker: Executor) -> None:
        self._document, self._run, self._address = document, run, Address(document)
        self._contents: Contents | None = None
        self._moves = 0
        self._drawn: Timeline | None = None
        self._about_the_row: Timeline | None = None
        self._row: _OpenRow | None = None
        self._due = ""
        """The id of a row that an edit has made, to be opened once it has been read."""
        self._summary, self._error_text = text_box("summary", color=GREY), text_box("problems", color=RED)
        self._working = text_box("working")
        self._tasks = BackgroundTasks(document, worker, self._show_error, self._show_working)
        self._inspector = Inspector(run, self._tasks, self._address, self._redraw)
        self._repeat, self._saver = RepeatPanel(run, self._tasks), TemplateSaver(run, self._tasks)
        self._panels = TimePanels(self._select, run.recordings.layout.is_dense)
        links = PageLinks(self._meter, self._selection, self._open, self._saved)
        self._editing = EditPanel(document, run, self._tasks, links)
        self._list = ReviewList(document, run.edit_log, self._choose, self._show_marks, on_review=self._editing.refresh)
        for edge in ("start", "end"):
            self._panels.range.on_change(edge, lambda attr, old, new: self._moved())
        self._beam, self._scan = (Select(title=title, visible=False) for title in ("Beam", "Directions"))
        self._update_choices()
        for name, choice in (("beam", self._beam), ("scan", self._scan)):
            choice.value = given if (given := self._address.given.get(name)) in choice.options else choice.value
            choice.on_change("value", partial(self._chose_output, name))

        title = text_box("title", font_size="15px", font_weight="bold")
        document.title = title.text = f"streamproc: {run.folder.array_name}"
        title.tags = [self._address.model]
        self._list.layout.name = "list"
        parts = {
            "header": [title, self._summary, self._working, self._error_text],
            "controls": [self._controls()],
            "time": self._panels.parts,
            "list": [self._list.layout],
            "bar": [self._editing.bar],
            "sheet": [self._editing.sheet],
            "repeat": self._repeat.parts,
            "saver": [self._saver.layout],
            **self._inspector.panels.parts,
        }
        document.template = files("streamproc.viewer").joinpath("viewer.html").read_text(encoding="utf-8")
        document.template_variables["parts"] = {part: [each.name for each in roots] for part, roots in parts.items()}
        document.template_variables["is_dense"] = run.recordings.layout.is_dense
        document.template_variables["has_lists"] = bool(run.folder.tables("picks", "events"))
        for root in (each for roots in parts.values() for each in roots):
            root.css_classes = [root.name.replace(" ", "-")]
            document.add_root(root)
        self._watch = FolderWatch(document, self._tasks, run.version, self._read, self._show_contents, self._show_error)

    def _controls(self) -> Any:
        drag = RadioButtonGroup(labels=DRAGS, active=0)
        drag.on_change("active", lambda attr, old, new: self._panels.set_drag_tool(new))
        # On a touch screen, a finger on a panel must scroll the page.
        code = f"if (matchMedia('(pointer: coarse)').matches) drag.active = {DRAGS.index('Scroll')}"
        self._document.js_on_event("document_ready", CustomJS(args={"drag": drag}, code=code))
        buttons = []
        for label, factor in (("In", 0.25), ("Out", 4), ("All", np.inf)):
            buttons.append(button := Button(label=label))
            button.on_click(partial(self._zoom, factor))
        return toolbar("controls", drag, *buttons, self._beam, self._scan, *self._inspector.controls)

    def _update_choices(self) -> None:
        folder = self._run.folder
        of_repeats = folder.repeat_tables()
        self._panels.offer(len(folder.tables("windows", "picks")) > len(of_repeats), has_repeats=bool(of_repeats))
        beams = list(dict.fromkeys([*folder.continuous_beams(), TRACKING_BEAM, *folder.traces]))
        for choice, options in ((self._beam, beams), (self._scan, folder.tables("windows"))):
            value = choice.value if choice.value in options else next(iter(options), "")
            choice.update(options=list(options), value=value, visible=len(options) > 1)

    def _chose_output(self, name: str, attr: str, old: str, new: str) -> None:
        self._address.set(**{name: new})
        self._redraw()

    def _show_error(self, message: str) -> None:
        """What is amiss with the run itself stays beside any other message."""
        folder = self._run.folder
        problems = [f"Status: {KILLED}." * (folder.status == KILLED), folder.sensor_losses(), sentence(message)]
        self._error_text.text = " ".join(filter(None, problems))

    def _show_working(self, kinds: set[str]) -> None:
        """The look at the folder goes on all the time, and the beams have a note of their own."""
        self._working.text = "Working…" if kinds - {"beams", "sheet", "contents" if self._contents else ""} else ""

    def _read(self) -> Contents:
        return Contents(extent := self._run.extent(), self._run.lists(extent))

    def _show_contents(self, contents: Contents) -> None:
        earlier = self._contents
        self._contents, extent, folder = contents, contents.extent, self._run.folder
        self._tasks.forget()
        start, end = (format_time(time)[:19].replace("T", " ") for time in (extent.start, extent.end))
        self._summary.text = (
            f"{start} to {end} UTC. {len(folder.record['array']['sensors'])} sensors at {folder.record['rate']:g} Hz. "
            + (f"Status: {folder.status}." if folder.status != KILLED else "")
        )
        self._update_choices()
        shown = self._panels.timeline
        self._panels.limit(extent, round(_FEWEST_SAMPLES * SECOND / folder.record["rate"]))
        if earlier and shown == self._about_the_row:
            pass  # The newest row is not carried out of view while the analyst looks at it.
        elif not earlier or _covers(shown, earlier.extent):
            self._panels.move_to(extent.start, extent.end)
        elif shown.start < earlier.extent.end <= shown.end + MILLISECOND and extent.end > shown.end:
            self._panels.move_to(shown.start + extent.end - shown.end, extent.end)
        row = self._row
        self._list.show(contents.lists)
        self._open(self._due)
        if self._row is row:
            self._follow_edits()
        if not earlier:
            if span := _span_in(self._address.given.get("view", "")):
                self._panels.move_to(*span)
            if span := _span_in(self._address.given.get("selection", "")):
                self._select(span)
        self._redraw()

    def _zoom(self, factor: float) -> None:
        if self._contents:
            shown, extent = self._panels.timeline, self._contents.extent
            length = round(min((shown.end - shown.start) * factor, extent.end - extent.start))
            start = min(max((shown.start + shown.end - length) // 2, extent.start), extent.end - length)
            self._panels.move_to(start, start + length)
            if factor > 1:
                self._panels.show_all_distances()

    def _moved(self) -> None:
        """Redraw once the time axis is at rest. A wheel or a drag moves it many times, and only the last counts."""
        self._moves = move = self._moves + 1

        def if_at_rest() -> None:
            if move == self._moves and self._panels.timeline != self._drawn:
                self._redraw()

        self._document.add_timeout_callback(if_at_rest, _SETTLE_MS)

    def _redraw(self) -> None:
        if not self._contents:
            return
        self._drawn = timeline = self._panels.timeline
        self._show_marks()
        if self._beam.value == TRACKING_BEAM:
            self._tasks.cancel("beam")
        for each in self._readings(timeline, self._inspector.band):
            self._tasks.run(each.kind, each.work, each.show, key=each.key)
        is_whole = _covers(timeline, self._contents.extent)
        self._address.set(view="" if is_whole else _as_text((timeline.start, timeline.end)))

    @property
    def _bulletins(self) -> list[CatalogTable]:
        return [each for each in self._contents.lists if each.kind == "picks"] if self._contents else []

    def _show_marks(self) -> None:
        bulletins, timeline = self._bulletins, self._panels.timeline
        kept = [(each, self._list.kept(each)) for each in bulletins]
        marks = [thinned(each.rows[places[timeline.holds(each.times[places])]], timeline) for each, places in kept]
        phases = [
            phase for each, rows in zip(bulletins, marks, strict=True) for phase in each.associated(rows, "phase")
        ]
        self._panels.show_marks(joined(*marks), phases, [grade for rows in marks for grade in grades_of(rows).tolist()])

    def _readings(self, timeline: Timeline, band: Band) -> Iterator[_Reading]:
        run, panels, beam, scan = self._run, self._panels, self._beam.value, self._scan.value
        if not (is_tracking := beam == TRACKING_BEAM):
            read_beam = partial(time_traces.stored_beam, run, beam, timeline)
            yield _Reading("beam", read_beam, panels.show_beam, (beam, timeline))
        if scan:
            yield _Reading("directions", partial(run.windows, scan, timeline), panels.show_windows, (scan, timeline))
        read = partial(time_traces.sensors, run, timeline, band, next(iter(self._bulletins), None), is_tracking)
        yield _Reading("sensors", read, panels.show_sensors, (timeline, band, is_tracking))
        if len(written := run.folder.continuous_beams()[:_MOST_WRITTEN]) > 1:
            yield _Reading(
                "traces", lambda: [run.display_traces(n, timeline)[0] for n in written], panels.show_written, timeline
            )

    def _select(self, span: Span) -> None:
        self._panels.mark(span)
        self._repeat.hide()
        self._inspector.select(span)
        self._saver.offer(Cut(span))
        self._address.set(selection=_as_text(span))
        self._show_editing()

    def _meter(self, bulletin: str, site: str) -> SiteMeter:
        return SiteMeter(self._run.folder, bulletin, self._run.folder.site(bulletin), self._run.recordings)

    def _selection(self, request: Request) -> tuple[str, Selected] | None:
        return ("", selected) if (selected := self._inspector.selected) else None

    def _saved(self, opens: str) -> None:
        self._due = opens
        self._watch.look()

    def _open(self, name: str) -> None:
        for table in self._contents.lists if self._contents else ():
            if name in table.place_of:
                self._due = ""
                self._list.select(table, table.place_of[name])
                return

    def _follow_edits(self) -> None:
        """Show the open row as it now is, and leave the time axis and any selection where they are."""
        assert self._contents
        if row := self._row:
            listed = next((t for t in self._contents.lists if t.name == row.table and row.id in t.place_of), None)
            choice = Choice.of(self._run, self._contents.lists, listed, listed.place_of[row.id]) if listed else None
            self._row = row._replace(choice=choice) if choice else None
            if not choice or choice.likeness != row.choice.likeness:
                self._predict(choice.event if choice else None)
                if not self._inspector.selected:
                    self._show_choice(choice)
        self._show_editing()

    def _show_choice(self, choice: Choice | None, moves_axis: bool = False) -> None:
        """Show a row's close-up, and shade its span. That of a repeat is known once its template has been read."""
        axis = self._panels.timeline

        def place(window: Span | None) -> None:
            assert self._contents
            if choice and (arrival := (placed := choice.covering(window)).arrival):
                self._panels.mark(arrival.window)
                self._saver.offer(Cut(arrival.window, str(arrival.row[ID])))
                if moves_axis and self._panels.timeline == axis:
                    self._panels.move_to(*placed.context(self._contents.extent))
                    self._about_the_row = self._panels.timeline
                    self._redraw()

        if choice and choice.repeat and choice.arrival:
            self._inspector.stand_aside(choice.heading)
            self._saver.withdraw()
            self._repeat.choose(choice.repeat, choice.arrival.row, place)
            return
        self._repeat.hide()
        if not (choice and choice.arrival):
            self._saver.offer(None)
        if choice:
            self._inspector.choose(choice.arrival, choice.heading)
        else:
            self._inspector.choose(None, "", _GONE)
        place(None)

    def _show_editing(self) -> None:
        """A selection has no pick, but keeps the event of the row before it, to which a new pick may be given."""
        row, has_selection = self._row, self._inspector.selected is not None
        name = self._run.folder.bulletin_of(row.table) if row else self._list.table
        name = row.choice.arrival.output if row and row.choice.arrival else name
        if bulletin := next((each for each in self._bulletins if each.name == name), next(iter(self._bulletins), None)):
            arrival, event = (row.choice.arrival, row.choice.event) if row else (None, None)
            pick = str(arrival.row[ID]) if arrival and not has_selection else ""
            chosen = Chosen(bulletin.name, pick, str(event.row["event"]) if event else "")
            self._editing.show(chosen, bulletin.amendments, has_selection)

    @without_property_validation  # type: ignore[untyped-decorator]  # It would take a third of the time.
    def _choose(self, listed: CatalogTable, place: int) -> None:
        assert self._contents
        choice = Choice.of(self._run, self._contents.lists, listed, place)
        self._row = _OpenRow(listed.name, listed.targets[place].id, choice)
        self._show_choice(choice, moves_axis=True)
        self._predict(choice.event)
        self._address.set(selection="")
        self._show_editing()
        self._document.add_timeout_callback(self._prefetch, _PREFETCH_MS)

    def _prefetch(self) -> None:
        if not (self._contents and (following := self._list.following())):
            return
        if (ahead := Choice.of(self._run, self._contents.lists, *following)).repeat:
            self._repeat.prefetch(ahead.repeat)
        elif ahead.arrival:
            self._inspector.prefetch(ahead.arrival)
            timeline = self._panels.within_limits(*ahead.context(self._contents.extent))
            for each in self._readings(timeline, self._inspector.band_for(ahead.arrival)):
                self._tasks.prefetch(each.kind, each.work, each.key)
            if ahead.event:
                self._tasks.prefetch("predictions", *self._prediction(ahead.event))

    def _prediction(self, event: ChosenEvent) -> tuple[Callable[[], list[PredictedArrival]], Hashable]:
        return partial(predicted_arrivals, self._run.folder, event), (event.output, event.origin)

    def _predict(self, event: ChosenEvent | None) -> None:
        def show(arrivals: list[PredictedArrival]) -> None:
            self._panels.show_predicted(arrivals)
            self._inspector.panels.show_predicted(arrivals)

        self._tasks.cancel("predictions")
        if event:
            work, key = self._prediction(event)
            self._tasks.run("predictions", work, show, key=key)
        if not event or self._tasks.is_busy("predictions"):
            show([])


def _covers(shown: Timeline, extent: Timeline) -> bool:
    return shown.start <= extent.start + MILLISECOND and shown.end >= extent.end - MILLISECOND


def _as_text(span: Span) -> str:
    return "_".join(map(format_time, span))


def _span_in(text: str) -> Span | None:
    with suppress(ValueError, OverflowError):
        start, end = map(parse_time, text.split("_"))
        return (start, end) if start < end else None
    return None
