"""One arrival or selection: aligned sensors, the f-k map, the beams side by side, and the configuration."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column
from bokeh.models import (
    BoxAnnotation,
    Button,
    ColorBar,
    ColumnDataSource,
    CustomJS,
    Legend,
    LinearColorMapper,
    PreText,
    Range1d,
    Span,
)
from bokeh.palettes import Magma256

from streamproc.report.loading.closeups import Closeup
from streamproc.report.loading.display_traces import DisplayTrace, offset_curves
from streamproc.report.loading.section import Direction, SlownessMap
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND, format_time
from streamproc.viewer.drawing import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    TraceRows,
    fit_height,
    panel,
    set_range,
    short_numbers,
    text_box,
    wrapping_row,
)

_BEAMS = ("plain", "adaptive", "separated")
_MAP_PIXELS = 230
_AXES = {"north_slowness": "North slowness, s/km", "east_slowness": "East slowness, s/km"}


class DetailPanels:
    """The panels that show one pick or selection.

    `on_steer` is called for a click on the map. Traces are drawn against seconds after the onset, or else after the
    window's start.
    """

    def __init__(self, on_steer: Callable[[Direction], None]) -> None:
        self._on_steer, self._is_plane, self._zero = on_steer, False, 0
        self.heading, self.finding = text_box("heading", font_weight="bold"), text_box("finding")
        self.error_text, self.beams_note = text_box("trouble", color=RED), text_box("beams note", color=GREY)
        self._seconds = Range1d(0, 1)
        self._aligned = TraceRows(panel("aligned", 290, x_range=self._seconds))
        self._beams = panel("beams", 200, x_range=self._seconds)
        short_numbers(self._beams.yaxis)
        self._beams.add_layout(
            Legend(orientation="horizontal", padding=0, margin=0, border_line_alpha=0, click_policy="hide"), "above"
        )
        self._curves = {name: ColumnDataSource({"x": [], "y": []}, name=f"{name} data") for name in _BEAMS}
        for (name, source), colour in zip(self._curves.items(), COLOURS, strict=False):
            self._beams.line("x", "y", source=source, color=colour, line_width=1.3, legend_label=name)
        self._window = BoxAnnotation(fill_color=BLUE, fill_alpha=0.08, line_alpha=0)
        self._onset = Span(location=0, dimension="height", line_color=RED)
        for plot in (self._aligned.plot, self._beams):
            plot.add_layout(self._window)
            plot.add_layout(self._onset)

        self._map = panel("map", _MAP_PIXELS + 60, x_range=Range1d(-1, 1), width=_MAP_PIXELS + 120, sizing_mode="fixed")
        self._map.update(min_border_left=62, min_border_right=58, min_border_bottom=54)
        self._map.xaxis.ticker.desired_num_ticks = 4
        self._image = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name="map data")
        levels = LinearColorMapper(palette=Magma256, low=-10, high=0)
        self._map.image("image", "x", "y", "dw", "dh", source=self._image, color_mapper=levels)
        self._map.add_layout(ColorBar(color_mapper=levels, width=7, padding=3, title="dB", title_standoff=0), "right")
        self._steer = ColumnDataSource({"x": [], "y": []}, name="steer")
        self._map.scatter("x", "y", source=self._steer, marker="cross", size=16, line_width=2, color="#00a5b8")
        self._map.on_event(Tap, self._tapped)

        styles = {"font-size": "11px", "overflow-x": "auto"}
        self.configuration = PreText(name="yaml", disable_math=True, sizing_mode="stretch_width", styles=styles)
        copy = Button(label="Copy the YAML")
        copy.js_on_click(CustomJS(args={"shown": self.configuration}, code="navigator.clipboard.writeText(shown.text)"))
        self._yaml = column(copy, self.configuration, sizing_mode="stretch_width")
        self._aligned.plot.styles = {"flex": "1 1 320px", "min-width": "0"}
        self.parts = {
            "caption": [self.heading, self.finding, self.error_text],
            "closeup": [wrapping_row(self._aligned.plot, self._map)],
            "comparison": [self._beams],
            "recipe": [self.beams_note, self._yaml],
        }
        self.show_error("")

    def _tapped(self, event: Any) -> None:
        if self._is_plane and max(abs(event.x), abs(event.y)) <= self._map.x_range.end:
            self._on_steer(Direction.at(event.x, event.y))

    def show_error(self, message: str) -> None:
        """Show a message and hide the plots, so that none of an earlier choice stays under the new heading."""
        self.error_text.text, self.finding.text, self.beams_note.text = message, "", ""
        for part in (self._aligned.plot, self._map, self._beams, self._yaml):
            part.visible = False

    def show(
        self, found: Closeup, shown: Timeline, window: tuple[int, int], onset: int | None, steer: Direction
    ) -> None:
        self._zero = zero = window[0] if onset is None else onset
        self._onset.visible = onset is not None
        self.error_text.text = self.beams_note.text = ""
        set_range(self._seconds, (shown.start - zero) / SECOND, (shown.end - zero) / SECOND)
        self._window.update(left=(window[0] - zero) / SECOND, right=(window[1] - zero) / SECOND)
        self._beams.xaxis.axis_label = f"Seconds after {format_time(zero)[11:23]}"
        curves = [(xs + self._seconds.start, ys) for xs, ys in offset_curves(found.sensors)]
        self._aligned.show([display.label for display in found.sensors], curves)
        self._aligned.plot.visible, self._map.visible = bool(curves), found.map is not None
        if found.map:
            self._show_map(found.map, steer)
        self.show_beams(found.beams)

    def show_beams(self, displays: Sequence[DisplayTrace], configuration: str = "") -> None:
        """Draw the beams to compare. The first is the plain beam, or the run's own trace."""
        self._beams.visible = bool(displays)
        for place, (source, item) in enumerate(zip(self._curves.values(), self._beams.legend[0].items, strict=True)):
            item.visible = place < len(displays)
            xs, ys = displays[place].curve() if item.visible else (np.empty(0), np.empty(0))
            source.data = {"x": xs + self._seconds.start, "y": ys}
            if item.visible:
                item.label, self._beams.yaxis.axis_label = {"value": displays[place].label}, displays[place].units
        fit_height(self._beams, displays)
        self.configuration.text, self._yaml.visible = configuration, bool(configuration)

    def _show_map(self, found: SlownessMap, steer: Direction) -> None:
        self._is_plane, place = found.is_plane, dict[str, list[float]]()
        sides = zip(found.axes.items(), ("y", "x"), ("dh", "dw"), strict=True)
        for (name, values), side, size in sides:
            half = (values[-1] - values[0]) / max(len(values) - 1, 1) / 2 or 0.5
            place |= {side: [values[0] - half], size: [values[-1] - values[0] + 2 * half]}
            set_range(getattr(self._map, f"{side}_range"), values[0] - half, values[-1] + half)
            getattr(self._map, f"{side}axis").axis_label = _AXES.get(name, name.replace("_", " "))
        self._image.data = {"image": [found.decibels.astype(np.float32)], **place}
        self._steer.data = {"x": [steer.vector.real] * found.is_plane, "y": [steer.vector.imag] * found.is_plane}
