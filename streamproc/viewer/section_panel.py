"""A record section that can be zoomed, with the controls that say which one is wanted."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.property.descriptors import UnsetValueError
from bokeh.events import RangesUpdate, Tap
from bokeh.layouts import column
from bokeh.models import (
    AllLabels,
    Button,
    ColumnDataSource,
    CustomJSTickFormatter,
    FixedTicker,
    RadioButtonGroup,
    Range1d,
)

from streamproc.report.loading.record_section import RecordSection
from streamproc.report.pages.network_words import section_notes
from streamproc.report.plots.section_layout import HALF_HEIGHT, DrawnPick, SectionLayout, section_layout
from streamproc.times import SECOND
from streamproc.viewer.drawing import BLUE, GREY, RED, panel, set_range, text_box, wrapping_row
from streamproc.viewer.editing.measuring import Selected

_PURPLE, _INK, _FAINT = "#7a3fa0", "#1c2430", "#7b8594"
_COLUMNS = {
    "traces": "xs ys colour", "curves": "xs ys", "due": "x top bottom", "diamonds": "x y",
    "picks": "x top bottom colour dash width id microseconds", "texts": "x y text colour align offset style",
}  # fmt: skip
_TRACE_COLUMNS, _USUAL_PIXELS, _AXIS_PIXELS, _TAP_PIXELS = 1000, 600, 48, 12
_HEIGHT, _LEVEL_PIXELS = 430, (38, 150)  # The first fits a screen 720 high. A level has at least and at most the rest.
_NARROW_PIXELS = 400
_ZOOM, _LEAST_SECONDS, _MOST_LENGTH = 2.5, 0.01, 16


class Wanted(NamedTuple):
    """Which section of an event is wanted: its page or a pick on it, its time axis, and a multiple of its length."""

    page: int | str = 0
    is_aligned: bool | None = None
    length: int = 1


class SectionPanel:
    """`on_want` is called when another section must be read, and `on_pick` with the id of a pick that is clicked."""

    def __init__(self, on_want: Callable[[Wanted], None], on_pick: Callable[[str], None]) -> None:
        self._on_want, self._on_pick = on_want, on_pick
        self.section: RecordSection | None = None
        self._wanted, self._chosen, self._is_showing = Wanted(), "", False
        self._layout: SectionLayout | None = None
        # What Bokeh paints while the plot is hidden stays in its first column of pixels, which is therefore cut off.
        self._plot = plot = panel(
            "section", 300, x_range=Range1d(0, 1, min_interval=_LEAST_SECONDS), tools="xpan,xwheel_zoom",
            active_scroll="xwheel_zoom", min_border_left=104, styles={"clip-path": "inset(0 0 0 1px)"},
        )  # fmt: skip
        plot.ygrid.visible, plot.yaxis.major_label_text_font_size = False, "10px"
        plot.yaxis.major_label_policy, plot.xaxis.formatter.use_scientific = AllLabels(), False
        plot.on_event(RangesUpdate, lambda event: self._draw((event.x0, event.x1)))
        plot.on_event(Tap, self._tapped)
        self._sources: dict[str, Any] = {
            name: ColumnDataSource({key: [] for key in keys.split()}, name=f"section {name}")
            for name, keys in _COLUMNS.items()
        }
        self._add_glyphs()
        self._axis: Any = RadioButtonGroup(labels=["From origin", "Aligned"], active=0)
        self._axis.on_change("active", lambda attr, old, new: self._align(bool(new)))
        actions = {
            "In": partial(self._zoom, 1 / _ZOOM), "Out": partial(self._zoom, _ZOOM), "Whole": partial(self._zoom, 1e9),
            "Longer": lambda: self._want(length=2 * self._wanted.length),
            "Previous sites": partial(self._turn, -1), "Next sites": partial(self._turn, 1),
        }  # fmt: skip
        self._buttons = {label: Button(label=label) for label in actions}
        for label, action in actions.items():
            self._buttons[label].on_click(action)
        self._notes = text_box("section notes", color=GREY, white_space="pre-line")
        controls = wrapping_row(self._axis, *self._buttons.values())
        self.layout = column(controls, plot, self._notes, sizing_mode="stretch_width", visible=False)

    def _add_glyphs(self) -> None:
        plot, sources = self._plot, self._sources
        plot.multi_line("xs", "ys", source=sources["curves"], color=BLUE, alpha=0.25)
        plot.multi_line("xs", "ys", source=sources["traces"], color="colour", line_width=0.8)
        plot.segment("x", "top", "x", "bottom", source=sources["due"], color=BLUE, line_width=1.5, line_dash=[3, 2])
        plot.segment(
            "x", "top", "x", "bottom", source=sources["picks"], color="colour", line_dash="dash", line_width="width"
        )
        plot.scatter("x", "y", source=sources["diamonds"], marker="diamond", size=12, color=_PURPLE)
        plot.text(
            "x", "y", "text", source=sources["texts"], text_color="colour", text_align="align", x_offset="offset",
            text_font_style="style", text_font_size="11px", text_baseline="middle", background_fill_color="white",
            background_fill_alpha=0.7,
        )  # fmt: skip

    def show(self, section: RecordSection | None, wanted: Wanted, chosen: str, keeps_zoom: bool) -> None:
        """Draw a section, with the `chosen` pick in bold. With None, or one that has no rows, the panel is hidden."""
        earlier, self.section, self._chosen = self._layout, section, chosen
        self.layout.update(visible=bool(section and section.rows), styles={"visibility": "visible"})
        if not (section and section.rows):
            self._layout = None
            return
        self._wanted, self._is_showing = wanted._replace(page=section.page), True
        self._axis.update(active=int(section.is_aligned), visible=bool(section.event.id))
        self._is_showing = False
        self._buttons["Longer"].disabled = wanted.length >= _MOST_LENGTH
        for label, step in (("Previous sites", -1), ("Next sites", 1)):
            self._buttons[label].update(
                visible=section.pages > 1, disabled=not 0 <= section.page + step < section.pages
            )
        self._notes.text = "\n".join(section_notes(section))
        self._plot.x_range.bounds = section.span
        layout = self._move_to(earlier.span if earlier and keeps_zoom else section.span)
        least, most = ((layout.height + 1.4) * each for each in _LEVEL_PIXELS)
        self._plot.height = round(min(max(_HEIGHT, least), most)) + _AXIS_PIXELS
        set_range(self._plot.y_range, layout.height + 0.7, -0.7)
        self._plot.xaxis.axis_label = layout.axis_title
        self._plot.yaxis.ticker = FixedTicker(ticks=[each.level for each in layout.traces])
        names = [f"{each.name}\n{each.place}".strip() for each in layout.traces]
        self._plot.yaxis.formatter = CustomJSTickFormatter(args={"names": names}, code="return names[index] ?? ''")

    def blank(self) -> None:
        """Show nothing, but keep the room, so that the page does not jump."""
        self.section, self._layout, self.layout.styles = None, None, {"visibility": "hidden"}

    def selection(self, ends: Sequence[float], level: float) -> tuple[str, Selected] | None:
        """Return the site whose trace is at this level, and the span between these seconds on the axis."""
        if not (self.section and self._layout):
            return None
        row, _ = min(zip(self.section.rows, self._layout.traces, strict=True), key=lambda p: abs(p[1].level - level))
        zero = self.section.event.origin.time + round(self.section.zero(row) * SECOND)
        start, end = sorted(zero + round(each * SECOND) for each in ends)
        return row.site.code, Selected((start, end), steer=row.direction)

    def _want(self, **changes: Any) -> None:
        self._on_want(self._wanted._replace(**changes))

    def _align(self, is_aligned: bool) -> None:
        if not self._is_showing:
            self._want(is_aligned=is_aligned)

    def _turn(self, step: int) -> None:
        if self.section:
            self._want(page=self.section.page + step)

    def _zoom(self, factor: float) -> None:
        """Zoom about the chosen pick or aligned first arrivals if they are in view, or else about the middle."""
        if self._layout and self.section:
            start, end = self._layout.span
            usual = 0 if self.section.is_aligned and start <= 0 <= end else (start + end) / 2
            middle = next((each.x for each in self._layout.picks if each.id == self._chosen), usual)
            half = max(factor * (end - start), _LEAST_SECONDS) / 2
            self._move_to((middle - half, middle + half))

    def _move_to(self, span: tuple[float, float]) -> SectionLayout:
        assert self.section
        low, high = self.section.span
        length = min(span[1] - span[0], high - low)
        start = min(max(span[0], low), high - length)
        set_range(self._plot.x_range, start, start + length)
        self._draw((start, start + length))
        assert self._layout
        return self._layout

    @property
    def _pixels(self) -> int:
        try:
            return int(self._plot.inner_width) or _USUAL_PIXELS
        except UnsetValueError:  # The browser has not yet laid it out.
            return _USUAL_PIXELS

    def _draw(self, span: tuple[float, float]) -> None:
        if not (self.section and self.section.rows and span[0] < span[1]):
            return
        self._layout = layout = section_layout(self.section, _TRACE_COLUMNS, self._pixels, span)
        sources, picks = self._sources, layout.picks
        sources["traces"].data = {
            "xs": [each.xs for each in layout.traces],
            "ys": [each.ys.astype(np.float32) for each in layout.traces],
            "colour": [_INK if each.has_pick else _FAINT for each in layout.traces],
        }
        sources["curves"].data = {"xs": [p.xs for p in layout.phases], "ys": [p.levels for p in layout.phases]}
        xs, levels = (np.concatenate([[], *sources["curves"].data[key]]) for key in ("xs", "ys"))
        sources["due"].data = {"x": xs, "top": levels - HALF_HEIGHT / 2, "bottom": levels + HALF_HEIGHT}
        sources["picks"].data = {
            "x": [each.x for each in picks],
            "top": [each.level + HALF_HEIGHT * (0.5 if each.style == "coda" else -1) for each in picks],
            "bottom": [each.level + HALF_HEIGHT for each in picks],
            "colour": [_colour(each) for each in picks],
            "dash": ["dotted" if each.style == "set-aside" else "solid" for each in picks],
            "id": [each.id for each in picks],  # These two are for dragging.mjs, which lets the analyst drag a mark.
            "microseconds": [self.section.event.picks[each.id].time // 1000 for each in picks],
            "width": [3 if each.id == self._chosen else 1 if each.style == "coda" else 1.5 for each in picks],
        }
        searched = [each for each in picks if each.style == "searched"]
        sources["diamonds"].data = {"x": [p.x for p in searched], "y": [p.level - HALF_HEIGHT for p in searched]}
        texts = _texts(layout, has_room=self._pixels > _NARROW_PIXELS)
        sources["texts"].data = {name: [getattr(each, name) for each in texts] for name in _Text._fields}

    def _tapped(self, event: Any) -> None:
        if layout := self._layout:
            reach = _TAP_PIXELS * (layout.span[1] - layout.span[0]) / self._pixels
            near = [p for p in layout.picks if abs(p.level - event.y) <= 0.5 and abs(p.x - event.x) <= reach]
            if near:
                self._on_pick(min(near, key=lambda each: abs(each.x - event.x)).id)


class _Text(NamedTuple):
    x: float
    y: float
    text: str
    colour: str
    align: str = "left"
    offset: int = 6
    style: str = "normal"


def _colour(pick: DrawnPick) -> str:
    return _PURPLE if pick.style == "searched" else RED


def _texts(layout: SectionLayout, has_room: bool) -> list[_Text]:
    """Return the plot's texts. Each trace's peak is among them if it `has_room`."""
    (start, end), traces = layout.span, layout.traces
    texts = [_Text(start, each.level, "no waveform", GREY, style="italic") for each in traces if each.is_missing]
    texts += [
        _Text(end, t.level - HALF_HEIGHT, t.note, GREY, "right", -4) for t in traces if has_room and not t.is_missing
    ]
    for phase in layout.phases:
        if (at := phase.label_at) is not None:
            texts.append(_Text(phase.xs[at], phase.levels[at] + HALF_HEIGHT, phase.name, BLUE, offset=3))
    for pick in (each for each in layout.picks if each.text):
        align, offset = ("right", -7) if pick.is_leftward else ("left", 7)
        texts.append(_Text(pick.x, pick.level - HALF_HEIGHT, pick.text, _colour(pick), align, offset, "bold"))
    return texts
