"""Sensors, beams, spectrogram and direction on one time axis."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.models import (
    BoxAnnotation,
    BoxSelectTool,
    BoxZoomTool,
    ColumnDataSource,
    DatetimeTickFormatter,
    FixedTicker,
    Label,
    LinearColorMapper,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.palettes import Blues256, Magma256

from streamproc.catalog.grades import CLEAR, CONTINUATION, UNGRADED
from streamproc.catalog.rows import columns_of
from streamproc.engine.data import Rows
from streamproc.io.sources.source import Span
from streamproc.report.loading.display_traces import DisplayTrace, offset_curves
from streamproc.report.loading.stage_templates import CORRELATION
from streamproc.report.loading.timeline import Timeline
from streamproc.report.plots.charts import GRADE_MARKS, velocity_limits
from streamproc.viewer.drawing import (
    BLUE,
    GREY,
    MILLISECOND,
    RED,
    SampleDots,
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
from streamproc.viewer.time_traces import NotedBeam, NotedSensors, on_the_axis

DRAGS = ["Select", "Pan", "Zoom", "Scroll"]

_MOST_NAMED, _MOST_LARGE_MARKS = 30, 200
_FARTHEST_MS = 4.5e12  # 142 years either side of 1970: any span between fits in 64 bits of nanoseconds.
_BEYOND = 0.5  # Of the run's length: how far past either end the axis may go.
_PIXELS_A_SENSOR, _PIXELS_A_WRITTEN, _IMAGE_PIXELS = 10, 18, 260
_DOTS = ("time", "backazimuth", "velocity", "semblance")
_TICKS = {
    **dict.fromkeys(("microseconds", "milliseconds"), "%H:%M:%S.%3N"),
    **dict.fromkeys(("seconds", "minsec"), "%H:%M:%S"),
    **dict.fromkeys(("minutes", "hourmin", "hours"), "%H:%M"),
    "days": "%b %d",
}


class TimePanels:
    """The panels that share the time axis. `on_select` is called with a span that was dragged out.

    The page's style sheet gives each of the `parts` its `--share` of the height, and its `--least`. An array that
    `is_dense` has an image in place of its sensors' traces.
    """

    def __init__(self, on_select: Callable[[Span], None], is_dense: bool = False) -> None:
        self.range: Any = Range1d(0, 1, name="time")
        self._on_select, self._drags = on_select, dict[Any, list[Any]]()
        self._selected = BoxAnnotation(fill_color=BLUE, fill_alpha=0.12, line_alpha=0, visible=False)
        self._sensors = self._panel("sensors", 30 if is_dense else 14, dimensions="both" if is_dense else "width")
        self._sensors_note = text_box("sensors note", color=GREY)
        self._rows = ImagePanel(self._sensors, self._sensors_note) if is_dense else TraceRows(self._sensors)
        self._written, self._beam_note = TraceRows(self._panel("written", 6), BLUE), text_box("beam note", color=GREY)
        self._beam, self._spectrogram = self._panel("beam", 6), self._panel("spectrogram", 5, "Hz")
        azimuth = self._panel("backazimuth", 5, "From, °", y_range=Range1d(0, 360))
        self._velocity = self._panel("velocity", 4, "km/s", y_axis_type="log", y_range=Range1d(0.1, 100))
        semblance = self._panel("semblance", 6, "Semblance", y_range=Range1d(0, 1.08))
        self._correlation = self._panel(CORRELATION, 6, "Corr.", y_range=Range1d(0, 1.15))
        azimuth.yaxis.ticker = FixedTicker(ticks=[0, 90, 180, 270, 360])
        self._velocity.yaxis.ticker = FixedTicker(ticks=[m * 10.0**e for e in range(-2, 5) for m in (1, 2, 5)])
        for plot in (self._velocity, self._beam):
            short_numbers(plot.yaxis)
        self._directions = [azimuth, self._velocity, semblance]
        for lowest in (self._spectrogram, semblance, self._correlation):
            lowest.xaxis.formatter = DatetimeTickFormatter(context="%F", context_which="start", **_TICKS)

        self._curve = ColumnDataSource({"x": [], "y": []}, name="beam data")
        self._beam.line("x", "y", source=self._curve, color=BLUE)
        self._onsets = ColumnDataSource({"time": [], "phase": [], "opacity": [], "width": []}, name="onsets")
        for plot in (self._sensors, self._beam):
            plot.vspan(x="time", source=self._onsets, line_color=RED, line_alpha="opacity", line_width="width")
        style = {"x_offset": 3, "text_color": RED, "text_font_size": "11px", "text_baseline": "top"}
        self._predicted = PredictedMarks([self._sensors, self._beam], self._beam)
        self._beam.text("time", 1, "phase", source=self._onsets, y_range_name="frame", **style)
        self._image = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name="spectrogram data")
        shades = LinearColorMapper(palette=Magma256, low=0, high=1, nan_color="white")
        self._spectrogram.image("image", "x", "y", "dw", "dh", source=self._image, color_mapper=shades)
        self._key = colour_key(self._spectrogram)
        self._sensor_dots, self._beam_dots = SampleDots(self._sensors, GREY), SampleDots(self._beam, BLUE)

        self._windows = ColumnDataSource({key: [] for key in _DOTS}, name="windows")
        marked = {"marker": "marker", "size": "size", "line_width": "width", "line_alpha": "opacity"}
        self._marks = ColumnDataSource({key: [] for key in (*_DOTS, CORRELATION, *marked.values())}, name="marks")
        shade = {"field": "semblance", "transform": LinearColorMapper(palette=Blues256[::-1], low=-0.2, high=1)}
        for plot in self._directions:
            plot.scatter("time", plot.name, source=self._windows, size=3.5, fill_color=shade, line_color=None)
            plot.scatter("time", plot.name, source=self._marks, fill_color=None, line_color=RED, **marked)
        self._correlation.scatter("time", CORRELATION, source=self._marks, fill_color=None, line_color=RED, **marked)
        self.parts = [
            self._sensors_note, self._sensors, self._written.plot, self._beam_note, self._beam, self._spectrogram,
            *self._directions, self._correlation,
        ]  # fmt: skip
        self._sensors.visible = self._written.plot.visible = False

    def _panel(self, name: str, share: int, label: str = "", dimensions: Any = "width", **options: Any) -> Any:
        plot = panel(name, 100, label, x_range=self.range, x_axis_type="datetime", min_border_left=58, **options)
        plot.update(sizing_mode="stretch_both", min_border_top=5, min_border_bottom=5, min_border_right=10)
        plot.css_variables = {"--share": str(share), "--least": f"{12 * min(share, 7)}px"}
        plot.xaxis.visible = False
        drags = [
            BoxSelectTool(dimensions="width", renderers=[]),
            PanTool(dimensions=dimensions),
            BoxZoomTool(dimensions=dimensions),
        ]
        plot.add_tools(*drags, wheel := WheelZoomTool(dimensions="width", zoom_on_axis=False, maintain_focus=False))
        plot.toolbar.update(active_drag=drags[0], active_scroll=wheel)
        plot.add_layout(self._selected)
        plot.on_event(SelectionGeometry, self._dragged)
        self._drags[plot] = [*drags, wheel]
        return plot

    def _dragged(self, event: Any) -> None:
        if event.final:
            start, end = sorted(round(event.geometry[key] * MILLISECOND) for key in ("x0", "x1"))
            self._on_select((start, end))

    def offer(self, has_directions: bool, has_repeats: bool) -> None:
        """Show or hide the panels of direction and of correlation. The lowest panel that is shown has the time axis."""
        for plot in self._directions:
            plot.visible = has_directions
        self._correlation.visible = self._correlation.xaxis.visible = has_repeats
        self._directions[-1].xaxis.visible = has_directions and not has_repeats
        self._spectrogram.xaxis.visible = not (has_directions or has_repeats)

    def set_drag_tool(self, choice: int) -> None:
        """With "Scroll", the panels leave both drags and the wheel to the page."""
        for plot, (*drags, wheel) in self._drags.items():
            is_on = choice < len(drags)
            plot.toolbar.update(active_drag=drags[choice] if is_on else None, active_scroll=wheel if is_on else None)

    @property
    def timeline(self) -> Timeline:
        return _timeline(self.range.start, self.range.end)

    def limit(self, extent: Timeline, least: int) -> None:
        """Keep the axis about the run's extent, and at `least` this many nanoseconds long."""
        beyond = max(_BEYOND * (extent.end - extent.start), least)
        bounds = (extent.start - beyond) / MILLISECOND, (extent.end + beyond) / MILLISECOND
        self.range.update(bounds=bounds, min_interval=least / MILLISECOND)

    def _edges(self, start: int, end: int) -> tuple[float, float]:
        short = max(self.range.min_interval - (end - start) / MILLISECOND, 0) / 2
        first, last = self.range.bounds
        left = min(max(start / MILLISECOND - short, first), last - self.range.min_interval)
        return left, max(min(end / MILLISECOND + short, last), left + self.range.min_interval)

    def within_limits(self, start: int, end: int) -> Timeline:
        """Return what `timeline` would be after `move_to`."""
        return _timeline(*self._edges(start, end))

    def move_to(self, start: int, end: int) -> None:
        set_range(self.range, *self._edges(start, end))

    def show_all_distances(self) -> None:
        if isinstance(self._rows, ImagePanel):
            self._rows.show_all()

    def mark(self, span: Span) -> None:
        self._selected.update(left=span[0] / MILLISECOND, right=span[1] / MILLISECOND, visible=True)

    def show_predicted(self, arrivals: Sequence[PredictedArrival]) -> None:
        self._predicted.show(arrivals, 0, MILLISECOND)

    def show_sensors(self, sensors: NotedSensors) -> None:
        displays, curves = sensors.displays, sensors.curves
        self._sensors.visible = bool(displays or sensors.image)
        if isinstance(self._rows, ImagePanel):
            _at_least(self._sensors, _IMAGE_PIXELS)
            self._rows.show(sensors.image, 0, MILLISECOND)
        else:
            _at_least(self._sensors, _PIXELS_A_SENSOR * (len(displays) + 2))
            self._rows.show([display.label for display in displays], curves)
            self._sensor_dots.show([curve for each, curve in zip(displays, curves, strict=True) if not each.is_empty])
        if not sensors.image:  # An image writes its own.
            self._sensors_note.text = sensors.note
        if sensors.beam:
            self.show_beam(sensors.beam)

    def show_written(self, displays: Sequence[DisplayTrace]) -> None:
        """Draw the run's written beams, each on its own scale, as their units may differ."""
        curves = [on_the_axis(display, offset_curves([display])[0]) for display in displays]
        self._written.plot.visible = bool(displays)
        _at_least(self._written.plot, _PIXELS_A_WRITTEN * (len(displays) + 1))
        self._written.show([""] * len(displays), [(xs, ys - level) for level, (xs, ys) in enumerate(curves)])
        labels = [each for each in self._written.plot.center if isinstance(each, Label)]
        if [each.text for each in labels] != [display.label for display in displays]:
            self._written.plot.center = [each for each in self._written.plot.center if each not in labels] + [
                Label(x=3, x_units="screen", y=0.1 - level, text=display.label, text_font_size="10px")
                for level, display in enumerate(displays)
            ]

    def show_beam(self, beam: NotedBeam) -> None:
        display, self._beam_note.text = beam.display, beam.note
        self._beam.visible = self._spectrogram.visible = display is not None
        if display is None:
            return
        self._curve.data = dict(zip("xy", beam.curve, strict=True))
        self._beam_dots.show([beam.curve])
        self._beam.yaxis.axis_label = display.units
        fit_height(self._beam, [display])
        (low, high), (faint, loud) = beam.band, beam.decibels
        start, width = display.timeline.start / MILLISECOND, 1000 * display.timeline.seconds
        self._image.data = {"image": [beam.shades], "x": [start], "y": [low], "dw": [width], "dh": [high - low]}
        self._key.text = f"{faint:.0f} to {loud:.0f} dB"
        set_range(self._spectrogram.y_range, low, high)

    def show_windows(self, rows: Rows) -> None:
        self._windows.data = _dots(rows[np.argsort(rows["semblance"])] if len(rows) else rows)
        self._fit_velocities()

    def show_marks(self, rows: Rows, phases: Sequence[str], grades: Sequence[str]) -> None:
        """Mark picks by their grades. If all the onsets are too many to draw as lines, the clear ones may not be."""
        scale, width, opacity = np.array([GRADE_MARKS[grade] for grade in grades]).reshape(-1, 3).T
        dots = _dots(rows)
        self._marks.data = dots | {
            CORRELATION: rows[CORRELATION] if CORRELATION in columns_of(rows) else np.full(len(rows), np.nan),
            "marker": ["dash" if grade == CONTINUATION else "circle" for grade in grades],
            "size": scale * (8 if len(rows) <= _MOST_LARGE_MARKS else 3),
            "width": width,
            "opacity": opacity,
        }
        choices = np.array(grades, str) != CONTINUATION, np.isin(np.array(grades, str), (CLEAR, UNGRADED))
        named = next((np.flatnonzero(each) for each in choices if each.sum() <= _MOST_NAMED), np.empty(0, int))
        self._onsets.data = {
            "time": dots["time"][named],
            "phase": ["" if phases[place] == "coda" else phases[place] for place in named.tolist()],
            "opacity": 0.7 * opacity[named] ** 2,
            "width": np.clip(width[named], 1, 1.5),
        }
        self._fit_velocities()

    def _fit_velocities(self) -> None:
        speeds = np.concatenate([np.asarray(source.data["velocity"], float) for source in (self._windows, self._marks)])
        if limits := velocity_limits(speeds):
            set_range(self._velocity.y_range, limits[0], max(limits[1], 4 * limits[0]))


def _timeline(start_ms: float, end_ms: float) -> Timeline:
    start, end = (
        round(edge * MILLISECOND) for edge in np.clip([start_ms, end_ms], -_FARTHEST_MS, _FARTHEST_MS).tolist()
    )
    return Timeline(start, max(end, start + 1000))


def _at_least(plot: Any, pixels: int) -> None:
    plot.css_variables = dict(plot.css_variables) | {"--least": f"{pixels}px"}


def _dots(rows: Rows) -> dict[str, Any]:
    dots = {key: rows[key].astype(np.float32) if len(rows) else np.empty(0) for key in _DOTS[1:]}
    return dots | {"time": rows["time"].astype(np.int64) / MILLISECOND}
