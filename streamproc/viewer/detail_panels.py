"""One arrival or selection: aligned sensors, the f-k map, the vespagram, the beams, and the configuration."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.core.properties import value
from bokeh.events import Tap
from bokeh.layouts import column
from bokeh.models import (
    BoxAnnotation,
    Button,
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
from streamproc.report.loading.section import Direction, SlownessMap, Vespagram
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND, format_time
from streamproc.viewer.drawing import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    TraceRows,
    colour_key,
    fit_height,
    panel,
    set_range,
    short_numbers,
    text_box,
)
from streamproc.viewer.image_panel import ImagePanel
from streamproc.viewer.predicted import PredictedArrival, PredictedMarks

_BEAMS = ("plain", "adaptive", "separated")
_MAP_DECIBELS, _VESPAGRAM_DECIBELS = 10, 20
_STEER_COLOUR, _ON_DARK = "#00a5b8", "#4ade80"
_AXES = {"north_slowness": "North slowness, s/km", "east_slowness": "East slowness, s/km"}


class DetailPanels:
    """The panels that show one pick or selection.

    `on_steer` is called for a click on the map or the vespagram. Traces are drawn against seconds after the onset, or
    else after the window's start. The page's style sheet gives the `parts` their sizes. An array that `is_dense` has
    an image in place of its aligned sensors.
    """

    def __init__(self, on_steer: Callable[[Direction], None], is_dense: bool = False) -> None:
        self._on_steer, self._is_plane, self._zero, self._backazimuth = on_steer, False, 0, 0.0
        self.heading, self.finding = text_box("heading", font_weight="bold"), text_box("finding")
        self.error_text, self.beams_note = text_box("trouble", color=RED), text_box("beams note", color=GREY)
        self._seconds = Range1d(0, 1)
        self._aligned = _panel("aligned", x_range=self._seconds)
        self._image_note = text_box("image note", color=GREY)
        self._sensors = ImagePanel(self._aligned, self._image_note) if is_dense else TraceRows(self._aligned)
        self._beams = _panel("beams", x_range=self._seconds)
        short_numbers(self._beams.yaxis)
        self._beams.add_layout(
            Legend(
                orientation="horizontal", location="top_left", padding=0, margin=2, border_line_alpha=0,
                label_text_font_size="11px", background_fill_alpha=0.7, click_policy="hide",
            )
        )  # fmt: skip
        self._curves = {name: ColumnDataSource({"x": [], "y": []}, name=f"{name} data") for name in _BEAMS}
        for (name, source), colour in zip(self._curves.items(), COLOURS, strict=False):
            self._beams.line("x", "y", source=source, color=colour, line_width=1.3, legend_label=name)
        self._window = BoxAnnotation(fill_color=BLUE, fill_alpha=0.08, line_alpha=0)
        self._onset = Span(location=0, dimension="height", line_color=RED)
        for plot in (self._aligned, self._beams):
            if not (is_dense and plot is self._aligned):  # The shade would tint its colours.
                plot.add_layout(self._window)
            plot.add_layout(self._onset)
        # For dragging.mjs, which lets the analyst drag that line.
        self._handle = ColumnDataSource({"id": [], "x": [], "microseconds": []}, name="onset handle")
        self._aligned.tags = [self._handle]

        self._map, self._vespagram = _panel("map", x_range=Range1d(-1, 1)), _panel("vespagram", x_range=self._seconds)
        self._image, self._powers = _image_on(self._map, _MAP_DECIBELS), _image_on(self._vespagram, _VESPAGRAM_DECIBELS)
        self._steer = ColumnDataSource({"x": [], "y": []}, name="steer")
        self._map.scatter("x", "y", source=self._steer, marker="cross", size=16, line_width=2, color=_STEER_COLOUR)
        self._map.on_event(Tap, self._tapped)
        self._slowness = Span(location=0, dimension="width", line_color=_STEER_COLOUR, line_dash="dotted")
        self._vespagram.add_layout(self._slowness)
        self._vespagram.on_event(Tap, lambda event: self._tapped_slowness(event.y))
        self._arrivals: Sequence[PredictedArrival] = ()
        self._predicted = PredictedMarks([self._aligned, self._beams], self._aligned)
        marks = {"source": self._predicted.source}
        self._vespagram.scatter("x", "slowness", size=8, fill_color=None, line_color=_ON_DARK, line_width=1.5, **marks)
        self._vespagram.text("x", "slowness", "phase", x_offset=5, text_color=_ON_DARK, text_font_size="11px", **marks)
        self._plots = [self._aligned, self._map, self._vespagram, self._beams]

        styles = {"font-size": "11px", "overflow": "auto", "max-height": "170px"}
        self.configuration = PreText(name="yaml", disable_math=True, sizing_mode="stretch_width", styles=styles)
        self._copy = copy = Button(label="Copy the YAML")
        copy.js_on_click(CustomJS(args={"shown": self.configuration}, code="navigator.clipboard.writeText(shown.text)"))
        self._yaml = column(copy, self.configuration, name="recipe", sizing_mode="stretch_width")
        self.parts = {
            "caption": [self.heading, self.finding, self.error_text, *[self._image_note] * is_dense],
            "closeup": self._plots,
            "note": [self.beams_note],
            "recipe": [self._yaml],
        }
        self.show_error("")

    def _tapped(self, event: Any) -> None:
        if self._is_plane and max(abs(event.x), abs(event.y)) <= self._map.x_range.end:
            self._on_steer(Direction.at(event.x, event.y))

    def _tapped_slowness(self, slowness: float) -> None:
        if 0 <= slowness <= self._vespagram.y_range.end:
            self._on_steer(Direction(self._backazimuth, slowness))

    def show_waiting(self) -> None:
        """Fade the plots, which are of an earlier choice than the heading."""
        self.finding.text, self.error_text.text = "Working…", ""
        self.finding.css_classes = ["waiting"]
        self.offer_onset("")

    def offer_onset(self, pick: str) -> None:
        """Let the red line be dragged as the onset of this pick, or of none."""
        marks = [(pick, 0, self._zero // 1000)] * bool(pick)
        self._handle.data = {name: [each[place] for each in marks] for place, name in enumerate(self._handle.data)}

    def show_predicted(self, arrivals: Sequence[PredictedArrival]) -> None:
        self._arrivals = arrivals
        self._predicted.show(arrivals, self._zero, SECOND, is_wordy=True)

    def show_error(self, message: str) -> None:
        """Show a message and hide the plots, so that none of an earlier choice stays under the new heading."""
        self.error_text.text, self.finding.text, self.beams_note.text = message, "", ""
        self._image_note.text = ""
        self.finding.css_classes = []
        for part in (*self._plots, self._yaml):
            part.visible = False

    def show(
        self,
        found: Closeup,
        shown: Timeline,
        window: tuple[int, int],
        onset: int | None,
        steer: Direction,
        vespagram: Vespagram | None,
    ) -> None:
        self._zero = zero = window[0] if onset is None else onset
        self._onset.visible = onset is not None
        self.error_text.text, self.finding.css_classes = "", []
        self.show_predicted(self._arrivals)
        set_range(self._seconds, (shown.start - zero) / SECOND, (shown.end - zero) / SECOND)
        self._window.update(left=(window[0] - zero) / SECOND, right=(window[1] - zero) / SECOND)
        for plot in (self._aligned, self._vespagram, self._beams):
            plot.xaxis.axis_label = f"Seconds after {format_time(zero)[11:23]}"
        if isinstance(self._sensors, TraceRows):
            curves = [(xs + self._seconds.start, ys) for xs, ys in offset_curves(found.sensors)]
            self._sensors.show([display.label for display in found.sensors], curves)
        else:
            self._sensors.show(found.image, zero, SECOND, onset)
        self._aligned.visible, self._map.visible = bool(found.sensors or found.image), found.map is not None
        if found.map:
            self._show_map(found.map, steer)
        self._vespagram.visible = vespagram is not None
        if vespagram:
            self._show_vespagram(vespagram, steer)
        self.show_beams(found.beams)

    def show_beams(self, displays: Sequence[DisplayTrace], configuration: str = "") -> None:
        """Draw the beams to compare. The first is the plain beam, or the run's own trace."""
        self._beams.visible = bool(displays)
        for place, (source, item) in enumerate(zip(self._curves.values(), self._beams.legend[0].items, strict=True)):
            is_made = place < len(displays)
            # Any change to the legend lays the plot out again, so it keeps the beams that are about to come.
            item.visible = is_made or (self._vespagram.visible and isinstance(self._sensors, TraceRows))
            xs, ys = displays[place].curve() if is_made else (np.empty(0), np.empty(0))
            if len(xs) or len(source.data["x"]):
                source.data = {"x": xs + self._seconds.start, "y": ys}
            label = displays[place].label if is_made and not self._vespagram.visible else _BEAMS[place]
            if item.label.value != label:
                item.label = value(label)
        if displays:
            self._beams.yaxis.axis_label = displays[0].units
        fit_height(self._beams, displays)
        self.configuration.text, self._copy.disabled = configuration, not configuration
        self._yaml.visible = self._vespagram.visible

    def _show_vespagram(self, found: Vespagram, steer: Direction) -> None:
        half, most, seconds = found.slownesses[1] / 2, found.slownesses[-1], self._seconds
        place = {"x": [seconds.start], "dw": [seconds.end - seconds.start], "y": [-half], "dh": [most + 2 * half]}
        self._powers.data = {"image": [found.decibels.astype(np.float32)], **place}
        set_range(self._vespagram.y_range, -half, most + half)
        self._vespagram.yaxis.axis_label = f"Vespagram from {found.backazimuth:.0f}°, s/km"
        self._slowness.location, self._backazimuth = steer.slowness, found.backazimuth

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


def _panel(name: str, **options: Any) -> Any:
    """Return a plot whose borders add up to what viewer.html allows for them, so that the map is square."""
    borders = {"min_border_left": 54, "min_border_right": 8, "min_border_top": 6, "min_border_bottom": 40}
    plot = panel(name, 100, "", sizing_mode="stretch_both", **borders, **options)
    plot.xaxis.ticker.desired_num_ticks = 4
    return plot


def _image_on(plot: Any, decibels: int) -> Any:
    """Return the source of an image of power, which is coloured down to this far below its peak."""
    source = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name=f"{plot.name} data")
    levels = LinearColorMapper(palette=Magma256, low=-decibels, high=0, nan_color="white")
    plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=levels)
    plot.grid.grid_line_alpha = 0.15
    colour_key(plot, f"-{decibels} to 0 dB")
    return source
