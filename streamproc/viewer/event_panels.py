"""The panels of one event of a network: its heading and its record section.

They draw any `Event`, and know nothing of the lists or of where it came from.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bokeh.layouts import column
from bokeh.models import Div

from streamproc.catalog.model import Event, Pick
from streamproc.location.earth import Earth
from streamproc.report.loading.network_sites import NetworkSite
from streamproc.report.loading.record_section import RecordSection
from streamproc.report.loading.site_traces import SiteTraces
from streamproc.report.pages import network_words
from streamproc.report.pages.rendering import render
from streamproc.times import format_time
from streamproc.viewer.background import BackgroundTasks
from streamproc.viewer.drawing import GREY, text_box
from streamproc.viewer.section_panel import SectionPanel, Wanted


@dataclass(frozen=True)
class ShownEvent:
    """An event with all that its panels need. `searches` are the second search's outcomes, by site."""

    event: Event
    sites: Sequence[NetworkSite]
    earth: Earth
    searches: Mapping[str, str] = field(default_factory=dict)
    is_provisional: bool = False


def html_box(name: str) -> Any:
    """Return a Div for a part of `network_viewer.html`, which escapes its values."""
    return Div(
        name=name,
        disable_math=True,
        sizing_mode="stretch_width",
        stylesheets=[render("network_viewer.html", part="styles")],
    )


class EventPanels:
    """`on_pick` is called with the id of a pick that is clicked. Waveforms are read as one of the `tasks`.

    `above` and `below` are put about the section.
    """

    def __init__(self, tasks: BackgroundTasks, on_pick: Callable[[str], None], above: Any, below: Any) -> None:
        self._tasks, self.traces = tasks, SiteTraces()
        self._make: Callable[[Wanted], RecordSection] | None = None
        self._subject, self._chosen, self._wanted = "", "", Wanted()
        self._heading = text_box("heading", font_weight="bold", font_size="15px")
        self._particulars, self._state = text_box("particulars", color=GREY), text_box("section state", color=GREY)
        self._section = SectionPanel(self._read, on_pick)
        self.selection = self._section.selection
        parts = self._heading, self._particulars, above, self._section.layout, self._state, below
        self.layout = column(*parts, sizing_mode="stretch_width")

    def show_event(self, shown: ShownEvent, pick: str = "") -> None:
        """Show an event, with one `pick` in bold. If it is the same event again, the zoom stays."""
        event, is_same = shown.event, shown.event.id == self._subject
        self._heading.text = (
            f"{'Provisional event' if shown.is_provisional else 'Event'} of {network_words.heading(event)}"
        )
        self._particulars.text = network_words.particulars(event) if event.picks else "Its picks cannot be read."
        wanted = self._wanted if is_same else Wanted(is_aligned=self._wanted.is_aligned)
        self._begin(
            event.id,
            pick,
            lambda each: RecordSection.of(event, shown.sites, shown.earth, shown.searches, each.page, each.is_aligned),
        )
        self._read(wanted._replace(page=pick or wanted.page), keeps_zoom=is_same)

    def show_pick(self, pick: Pick, site: NetworkSite | None, reason: str) -> None:
        """Show a pick that is in no event, and why not."""
        onset = format_time(pick.time)[:22].replace("T", " ")
        self.show_nothing(f"This pick is in no event{f': {reason}' * bool(reason)}.")
        self._particulars.text = f"Its onset is at {onset} UTC, at {pick.site.code if pick.site else 'no site'}."
        if site:
            self._begin(pick.id, pick.id, lambda _: RecordSection.of_pick(pick, site))
            self._read(Wanted(is_aligned=self._wanted.is_aligned))

    def show_nothing(self, why: str) -> None:
        self._heading.text, self._particulars.text, self._state.text = why, "", ""
        self._tasks.cancel("section")
        self._begin("", "", None)

    def _begin(self, subject: str, pick: str, make: Callable[[Wanted], RecordSection] | None) -> None:
        if subject != self._subject:  # One event's traces must never stand under another's heading.
            self._section.blank()
        self._subject, self._chosen, self._make = subject, pick, make

    def _read(self, wanted: Wanted, keeps_zoom: bool = False) -> None:
        if not (make := self._make):
            return
        self._wanted = wanted

        def show(section: RecordSection) -> None:
            has_runs = any(row.site.run for row in section.rows)
            reason = (
                section.rows[0].site.no_run.replace("its picks", "the picks") if section.rows else "it has no place."
            )
            self._state.text = "" if has_runs else f"There is no record section, as {reason}"
            self._section.show(section if has_runs else None, wanted, self._chosen, keeps_zoom)

        if not self._section.section:
            self._state.text = "Reading the waveforms\N{HORIZONTAL ELLIPSIS}"
        self._tasks.run("section", lambda: make(wanted).widened(wanted.length).with_traces(self.traces), show)
