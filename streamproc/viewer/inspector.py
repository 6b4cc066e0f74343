"""The controller of the detail panels, for when the analyst chooses a row, selects a span, or clicks the map."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.models import Button, NumericInput

from streamproc.catalog.ids import ID
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.closeups import Closeup, PickWindow, spare_image, stored_closeup
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.section import Band, Covered, Direction, Section, Vespagram
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND, format_time
from streamproc.viewer.address import Address, numbers
from streamproc.viewer.background import BackgroundTasks
from streamproc.viewer.detail_panels import DetailPanels
from streamproc.viewer.drawing import sentence
from streamproc.viewer.editing.measuring import Selected
from streamproc.viewer.run_cache import RunCache
from streamproc.viewer.selection import Selection

_REST_MS = 600  # The adaptive beams wait this long, so that they do not slow an analyst who is stepping through rows.
_NO_FIRST_ARRIVAL = "none of the run's present bulletins holds this event's first arrival."


@dataclass(frozen=True)
class Settings:
    """What the analyst has set, which stays from row to row. What is None follows the row."""

    band: Band | None = None
    reach: float | None = None
    """Of the map, in s/km."""
    steer: Direction | None = None


@dataclass(frozen=True)
class _Wanted:
    """All that a close-up depends on: the arguments of `Selection.make`."""

    span: Span
    band: Band
    max_slowness: float
    steer: Direction | None
    covered: Covered | None = None
    shown: Timeline | None = None


class Inspector:
    """Computes the close-up of the current selection, and shows it. `on_band` is called when the band is changed."""

    def __init__(self, run: RunCache, tasks: BackgroundTasks, address: Address, on_band: Callable[[], None]) -> None:
        self._run, self._tasks, self._address, self._on_band = run, tasks, address, on_band
        self.panels = DetailPanels(
            lambda steer: self._set(replace(self._settings, steer=steer)), run.recordings.layout.is_dense
        )
        self.panels.finding.text = (
            "Drag across a panel, or choose a row of a bulletin, to see aligned traces and an f-k map."
        )
        self._span: Span | None = None
        self._arrival: PickWindow | None = None
        band, reach, steer = (
            numbers(address.given.get(k, ""), n) for k, n in (("band", 2), ("reach", 1), ("steer", 2))
        )
        self._settings = Settings(
            (band[0], band[1]) if band else None, reach[0] if reach else None, Direction(*steer) if steer else None
        )
        self._low, self._high, self._reach = boxes = [
            NumericInput(title=title, mode="float") for title in ("From, Hz", "To, Hz", "Map to, s/km")
        ]
        self._is_filling = False
        for box in boxes:
            box.on_change("value", partial(self._typed, box))
        self._release = Button(label="Follow the row")
        self._release.on_click(lambda: self._set(Settings()))
        self.controls: list[Any] = [*boxes, self._release]
        self._fill()

    @property
    def band(self) -> Band:
        return self.band_for(self._arrival)

    def band_for(self, arrival: PickWindow | None) -> Band:
        return self._settings.band or (arrival.band if arrival else self._run.recordings.display_limits.band)

    def select(self, span: Span) -> None:
        band = self.band
        self._span, self._arrival = span, None
        self.panels.heading.text = (
            f"{format_time(span[0])[:23].replace('T', ' ')} + {(span[1] - span[0]) / SECOND:.4g} s"
        )
        self._examine()
        if self.band != band:
            self._on_band()

    def choose(self, arrival: PickWindow | None, heading: str, why_none: str = _NO_FIRST_ARRIVAL) -> None:
        """Show a row's pick, or say why there is none."""
        self._span, self._arrival = arrival.window if arrival else None, arrival
        self.panels.heading.text = heading + (f". {arrival.cover_note}" if arrival and arrival.covered else "")
        self._examine()
        if not arrival:
            self._show_error(why_none)

    def stand_aside(self, heading: str) -> None:
        """Show only the heading, over another panel's close-up."""
        self.choose(None, heading, why_none="")

    def prefetch(self, arrival: PickWindow) -> None:
        wanted = self._wanted(arrival.window, arrival)
        self._tasks.prefetch("selection", partial(self._make, wanted), wanted)

    def _reach_for(self, arrival: PickWindow | None) -> float:
        own = self._run.recordings.max_slowness_of(arrival.output if arrival else "")
        return own if self._settings.reach is None else self._settings.reach

    def _wanted(self, span: Span, arrival: PickWindow | None) -> _Wanted:
        wanted = _Wanted(span, self.band_for(arrival), self._reach_for(arrival), self._settings.steer)
        if not arrival:
            return wanted
        own = Direction.of(arrival.row) if np.isfinite(arrival.row["slowness"]) else None
        return replace(wanted, steer=wanted.steer or own, covered=arrival.covered, shown=arrival.shown)

    def _make(self, wanted: _Wanted) -> tuple[Selection, Closeup, Vespagram]:
        selection = Selection.make(self._run.recordings, **vars(wanted))
        return selection, selection.closeup(), selection.vespagram()

    def _typed(self, box: Any, attr: str, old: float | None, new: float | None) -> None:
        """Keep what was typed. A box that is emptied follows the row again."""
        if self._is_filling:
            return
        if box is self._reach:
            self._set(replace(self._settings, reach=new))
        else:
            self._set(replace(self._settings, band=None if new is None else (self._low.value, self._high.value)))

    def _set(self, settings: Settings) -> None:
        band, self._settings = self.band, settings
        self._examine()
        if self.band != band:
            self._on_band()

    def _fill(self) -> None:
        settings, self._is_filling = self._settings, True
        for box, value in zip(self.controls, (*self.band, self._reach_for(self._arrival)), strict=False):
            if box.value is None or not math.isclose(box.value, value):
                box.value = float(f"{value:.4g}")
        self._is_filling = False
        own = {"band": settings.band, "reach": settings.reach and [settings.reach], "steer": settings.steer}
        kept = " and ".join(name for name, values in own.items() if values)
        self._release.update(label=f"Release your {kept}", visible=settings != Settings(), button_type="warning")
        self._address.set(**{name: ",".join(f"{v:.6g}" for v in values or ()) for name, values in own.items()})

    def _examine(self) -> None:
        self._fill()
        self._tasks.cancel("beams")
        if not self._span:
            self._tasks.cancel("selection")
            return
        wanted = self._wanted(self._span, self._arrival)
        on_error = partial(self._fall_back, self._arrival) if self._arrival else self._show_error
        self._tasks.run("selection", partial(self._make, wanted), lambda f: self._show(*f), on_error, key=wanted)
        if self._tasks.is_busy("selection"):
            self.panels.show_waiting()

    @property
    def _onset(self) -> int | None:
        return self._arrival.onset if self._arrival and self._arrival.has_onset else None

    def _offer_onset(self) -> None:
        self.panels.offer_onset(str(self._arrival.row[ID]) if self._arrival and self._onset is not None else "")

    @property
    def selected(self) -> Selected | None:
        """The span that was dragged out, with the band, the reach and any steer, unless a row has been chosen since."""
        if self._arrival or not self._span:
            return None
        steer = self._settings.steer
        return Selected(self._span, self.band, steer, self._reach_for(None), keeps_steer=steer is not None)

    def _show_error(self, message: str) -> None:
        self.panels.show_error(sentence(message))

    def _show(self, selection: Selection, found: Closeup, vespagram: Vespagram) -> None:
        peak, seconds = selection.map.peaks[0], (selection.span[1] - selection.span[0]) / SECOND
        self.panels.show(found, selection.shown, selection.span, self._onset, selection.steer, vespagram)
        self._offer_onset()
        speed = f" ({peak['velocity']:.3g} km/s)" if np.isfinite(peak["velocity"]) else ""
        some = f", on {selection.section.origin}" * bool(selection.section.thinned_from)
        hint = ". Click the map to steer." if selection.map.is_plane else "."
        self.panels.finding.text = (
            f"f-k peak of the shaded {seconds:.3g} s at {selection.band[0]:.3g}-{selection.band[1]:.3g} Hz{some}: "
            f"{Direction.of(peak)}{speed}, semblance {peak['semblance']:.2f}. Steered to {selection.steer}"
            + (", which you set." if self._settings.steer else hint)
            + (f" {found.separation_note}" if selection.covered else "")
        )

        def show(made: tuple[list[DisplayTrace], str]) -> None:
            self.panels.show_beams(*made)
            other = selection.other
            self.panels.beams_note.text = (
                f"The separated beam takes out the {'wave from' if selection.covered else 'peak at'} {other}."
                if other
                else "There is no second peak to separate."
            )

        def show_plain_only(message: str) -> None:
            self.panels.beams_note.text = f"There is only the plain beam: {message}"

        def compare(read: tuple[Section, str]) -> None:
            self._tasks.run(
                "beams", lambda: (selection.compare_beams(read[0]), read[1]), show, show_plain_only, in_parallel=True
            )

        def read() -> tuple[Section, str]:
            return selection.padded_section(), selection.configuration()

        if selection.why_plain_only:
            show_plain_only(selection.why_plain_only)
            self._tasks.run(
                "beams", selection.configuration, partial(self.panels.show_beams, found.beams), show_plain_only
            )
            return
        self.panels.beams_note.text = "Making the adaptive and separated beams. Their first use compiles them."
        self._tasks.run("beams", read, compare, show_plain_only, after_ms=_REST_MS)

    def _fall_back(self, arrival: PickWindow, message: str) -> None:
        def work() -> Closeup:
            found = stored_closeup(arrival, self._run.folder)
            found.image = spare_image(arrival, self._run.folder, self._run.recordings)
            if not (found.beams or found.map or found.image):
                raise UserError(f"{message} The folder holds no trace or map of this row.")
            return found

        def show(found: Closeup) -> None:
            self.panels.show(found, arrival.shown, arrival.window, self._onset, Direction.of(arrival.row), None)
            self._offer_onset()
            self.panels.finding.text = f"This is what the folder holds. {found.separation_note}".strip()
            self.panels.beams_note.text = ""
            self.panels.error_text.text = (
                f"There are no aligned sensors{'' if found.map else ' and no f-k map'}: {message}"
            )

        self._tasks.run("selection", work, show, self._show_error)
