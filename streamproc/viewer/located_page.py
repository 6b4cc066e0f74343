"""The viewer's page for a network's or a located folder: the frame that joins its lists, map and event's panels."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from bokeh.layouts import column
from bokeh.models import CustomJS

from streamproc.catalog.edits import Review
from streamproc.catalog.model import Pick, Site
from streamproc.report.loading.network_folder import codes_of
from streamproc.report.loading.predictions import Bearing, bearings_of, loose_bearings
from streamproc.report.pages.listings import LOCATED_EVENTS
from streamproc.report.pages.network_words import counted
from streamproc.report.pages.rendering import render
from streamproc.report.plots.network_map import MapEvent, NetworkMap, loose_reach
from streamproc.viewer.background import BackgroundTasks
from streamproc.viewer.channel import Request
from streamproc.viewer.drawing import GREY, RED, sentence, text_box, wrapping_row
from streamproc.viewer.editing.measuring import NoWaveformsError, Selected, SiteMeter
from streamproc.viewer.editing.panel import EditPanel, PageLinks
from streamproc.viewer.editing.sheet import Chosen
from streamproc.viewer.event_panels import EventPanels, ShownEvent, html_box
from streamproc.viewer.folder_watch import FolderWatch
from streamproc.viewer.map_panel import MapPanel
from streamproc.viewer.network_contents import NetworkContents, version_of
from streamproc.viewer.review_list import ReviewList
from streamproc.viewer.run_cache import CatalogTable, RunCache

_LET_FINGERS_SCROLL = """
if (matchMedia("(pointer: coarse)").matches) {
    for (const tool of plots.flatMap(plot => plot.toolbar.tools)) if (tool.type == "PanTool") tool.active = false
}
"""


class _Choice(NamedTuple):
    """The row that is open, by id: an event's, or a pick's."""

    event: str = ""
    pick: str = ""


class LocatedPage:
    """The page in one browser tab. Apart from its record, `run` is used only on the `worker` thread."""

    def __init__(self, document: Any, run: RunCache, worker: Executor) -> None:
        self._run, self._choice, self._drawn = run, _Choice(), ""
        self._contents: NetworkContents | None = None
        self._event = ""
        """The id of the event that is shown."""
        self._due = ""
        """The id of a row that an edit has made, to be opened once it has been read."""
        self._summary, self._error_text = text_box("summary", color=GREY), text_box("problems", color=RED)
        self._tasks = BackgroundTasks(document, worker, self._show_error)
        links = PageLinks(self._meter, self._selection, self._select, self._saved)
        self._editing = editing = EditPanel(document, run, self._tasks, links, draws_sections=True)
        self._list = ReviewList(
            document, run.edit_log, self._choose, event_columns=LOCATED_EVENTS, on_review=editing.refresh
        )
        self._map, self._panels = (
            MapPanel(self._select),
            EventPanels(self._tasks, self._select, editing.bar, editing.sheet),
        )
        self._sites, key = html_box("site table"), html_box("map key")
        key.text = render("network_viewer.html", part="key")
        title = text_box("title", font_size="18px", font_weight="bold")
        title.sizing_mode, self._summary.styles["flex"], self._summary.margin = None, "1 1 300px", (5, 5, 0, 15)
        document.title = title.text = f"streamproc: {run.folder.network_name}"
        document.template = files("streamproc.viewer").joinpath("located.html").read_text(encoding="utf-8")
        parts = {
            "header": [wrapping_row(title, self._summary), self._error_text],
            "lists": [self._list.layout],
            "map": [self._map.layout],
            "key": [key],
            "event": [self._panels.layout],
            "sites": [self._sites],
        }
        for name, children in parts.items():
            document.add_root(column(*children, name=name, sizing_mode="stretch_width"))
        plots = [document.get_model_by_name(name) for name in ("network", "section")]
        document.js_on_event("document_ready", CustomJS(args={"plots": plots}, code=_LET_FINGERS_SCROLL))
        version, read = lambda: version_of(run), lambda: NetworkContents.read(run)
        self._watch = FolderWatch(document, self._tasks, version, read, self._show_contents, self._show_error)

    def _show_error(self, message: str) -> None:
        self._error_text.text = sentence(message)

    def _show_contents(self, contents: NetworkContents) -> None:
        self._contents, events = contents, contents.events
        pending, absent = len(contents.folder.provisional), sum(bool(each.left_out) for each in contents.sites)
        self._summary.text = (
            f"{counted(len(events.rows) - pending, 'event')}{f' and {pending:,} provisional' * bool(pending)}, "
            f"{counted(len(contents.picks.rows), 'pick')}, {counted(len(contents.sites) - absent, 'site')}"
            f"{f' and {absent:,} left out' * bool(absent)}. Status: {self._run.folder.status}."
        )
        self._sites.text = contents.site_table
        had_choice = any(self._choice)
        self._list.show([events, contents.picks])
        if self._due in events.place_of or self._due in contents.picks.place_of:
            self._select(self._due)
        elif had_choice:
            self._open(is_asked=False)
        elif not any(self._choice) and len(events.rows):
            self._list.select(events, len(events.rows) - 1)
        elif not any(self._choice):
            self._editing.show(Chosen(contents.picks.name), contents.picks.amendments)
            self._show_nothing(
                "There is no event." + " Choose a pick to see why it is in none." * bool(len(contents.picks.rows))
            )

    def _select(self, name: str) -> None:
        """Choose an event or a pick that was clicked in a picture, so that a review goes to it."""
        assert self._contents
        for table in (self._contents.events, self._contents.picks):
            if name in table.place_of:
                self._due = ""
                self._list.select(table, table.place_of[name])

    def _saved(self, opens: str) -> None:
        self._due = opens
        self._watch.look()

    def _selection(self, request: Request) -> tuple[str, Selected] | None:
        return self._panels.selection(request["ends"], request["level"])

    def _meter(self, bulletin: str, code: str) -> SiteMeter:
        contents = self._contents
        assert contents
        site = next((each for each in contents.sites if each.code == code), None)
        if not (site and site.run):
            raise NoWaveformsError(site.no_run if site else f"the folder has no site {code}.")
        # The site must be the one that its other picks have, or the locator would take it for a second.
        rows = contents.picks.rows
        rows = rows[np.array(codes_of(rows), str) == code]
        known = Site.from_row(rows[-1]) if len(rows) else None
        own = known if known and math.isfinite(known.latitude) else replace(site.run.site(site.table), code=code)
        return SiteMeter(site.run, site.table, own, self._panels.traces.recordings(site.run))

    def _choose(self, table: CatalogTable, place: int) -> None:
        name = table.targets[place].id
        self._choice = _Choice(event=name) if table.kind == "events" else _Choice(pick=name)
        self._open(is_asked=True)

    def _open(self, is_asked: bool) -> None:
        """Show the choice. Unless it `is_asked` for, its waveforms are read again only if it has changed."""
        assert self._contents
        (name, pick), picks, events = self._choice, self._contents.picks, self._contents.events
        if pick and pick not in picks.place_of and self._event in events.place_of:  # As when adding it is undone.
            name, pick = self._choice = _Choice(event=self._event)
        self._event = ""
        self._editing.show(Chosen(picks.name, pick, name), picks.amendments)
        if pick in picks.place_of:
            rows = picks.rows[picks.place_of[pick] :][:1]
            if not (name := picks.associated(rows, "event")[0]):
                self._show_pick(Pick.from_row(rows[0]), picks.associated(rows, "reason")[0], is_asked)
                return
        if name in events.place_of:
            self._event = name
            self._read_event(name, pick, is_asked)
        else:
            self._show_nothing(
                f"{pick or name} is no longer listed: it was withdrawn, renamed by an earlier pick, or edited away."
            )

    def _read_event(self, name: str, pick: str, is_asked: bool) -> None:
        contents = self._contents
        assert contents
        folder, row = contents.folder, contents.events.rows[contents.events.place_of[name]]
        state = MapEvent.of(row, "", contents.reviews.get(name, Review()).verdict).state

        def work() -> tuple[ShownEvent, list[Bearing]]:
            event = folder.event(row)
            shown = ShownEvent(event, contents.sites, folder.earth, folder.searches(event), name in folder.provisional)
            return shown, bearings_of(event, folder.earth)

        def show(found: tuple[ShownEvent, list[Bearing]]) -> None:
            shown, bearings = found
            own = NetworkMap.of_event(shown.event, bearings, contents.sites, folder.targets, state)
            self._map.show(contents.map.with_choice(shown.event.origin, bearings), own, name)
            if self._is_new(f"{shown.event} {shown.is_provisional} {pick}") or is_asked:
                self._panels.show_event(shown, pick)

        self._tasks.run("event", work, show)

    def _show_pick(self, pick: Pick, reason: str, is_asked: bool) -> None:
        contents = self._contents
        assert contents
        site = next((each for each in contents.sites if pick.site and each.code == pick.site.code), None)

        def show(bearings: list[Bearing]) -> None:
            self._map.show(contents.map.with_choice(None, bearings), None, "")
            if self._is_new(f"{pick} {reason}") or is_asked:
                self._panels.show_pick(pick, site, reason)

        self._tasks.run(
            "event", lambda: loose_bearings([pick], loose_reach(contents.sites), contents.folder.earth), show
        )

    def _is_new(self, subject: str) -> bool:
        """Note what the panels are to show, and return whether they had something else. NaN is compared as text."""
        earlier, self._drawn = self._drawn, subject
        return subject != earlier

    def _show_nothing(self, why: str) -> None:
        assert self._contents
        self._tasks.cancel("event")
        self._drawn = ""
        self._map.show(self._contents.map, None, "")
        self._panels.show_nothing(why)
