"""What the viewer's panels share. Times on an axis are Bokeh's: milliseconds since 1970."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np
from bokeh.layouts import row
from bokeh.models import (
    AllLabels,
    ColumnDataSource,
    CustomJS,
    CustomJSTickFormatter,
    Div,
    FixedTicker,
    Label,
    NoOverlap,
    Range1d,
)
from bokeh.plotting import figure
from numpy.typing import NDArray

from streamproc.report.loading.display_traces import DisplayTrace

MILLISECOND = 1_000_000
BLUE, RED, GREY, GREEN = "#1f5fa8", "#b3261e", "#4a5565", "#16753f"
COLOURS = [BLUE, "#d97706", GREEN, "#7a3fa0"]
_MOST_MARKED_SAMPLES = 100
_COMPACT = """
:host { --font-size: 12px; margin: 0; width: auto; }
.bk-btn { padding: 0 8px; height: 24px; }
.bk-input-group { flex-direction: row; align-items: center; gap: 4px; white-space: nowrap; }
.bk-input { min-height: 24px; height: 24px; padding: 0 5px; }
input.bk-input { width: 52px; }
select.bk-input { width: auto; max-width: 180px; }
"""

Curve = tuple[NDArray[np.float64], NDArray[Any]]


def take_shortcuts(document: Any) -> None:
    """Spare the browser what `shortcuts.mjs` describes."""
    code = files("streamproc.viewer").joinpath("shortcuts.mjs").read_text("utf-8")
    document.js_on_event("document_ready", CustomJS(code=code, module=True))


def text_box(name: str, **styles: str) -> Any:
    """Return a Div that shows its content as plain text, never as markup."""
    styles = {"font-size": "12px", "overflow-wrap": "anywhere"} | {k.replace("_", "-"): v for k, v in styles.items()}
    return Div(
        name=name, render_as_text=True, disable_math=True, sizing_mode="stretch_width", margin=(0, 5), styles=styles,
        stylesheets=[".bk-clearfix { display: block !important; }"],
    )  # fmt: skip


def sentence(message: str) -> str:
    return message[:1].upper() + message[1:]


def panel(name: str, height: int, label: str = "", **options: Any) -> Any:
    """Return an empty plot. Its borders are fixed, so that panels above each other line up."""
    usual: dict[str, Any] = {
        "y_range": Range1d(-1, 1),
        "min_border_left": 78,
        "min_border_right": 14,
        "min_border_top": 6,
    }
    usual |= {"sizing_mode": "stretch_width", "tools": "", "toolbar_location": None}
    plot = figure(name=name, height=height, y_axis_label=label, **usual | options)
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", axis_label_text_font_size="11px", axis_label_standoff=3)
        axis.update(major_label_text_font_size="10px", major_tick_in=0, major_tick_out=4, major_label_standoff=2)
    plot.xaxis.major_label_policy, plot.yaxis.major_label_policy = NoOverlap(min_distance=8), NoOverlap(min_distance=0)
    plot.axis.minor_tick_line_color = None
    plot.yaxis.ticker.desired_num_ticks = 4
    plot.grid.grid_line_alpha = 0.5
    return plot


def colour_key(plot: Any, text: str = "") -> Any:
    """Return a label in an image's corner, for the range of its colours."""
    style = {"text_font_size": "10px", "text_color": "white", "background_fill_color": "black"}
    plot.add_layout(key := Label(x=3, y=2, x_units="screen", y_units="screen", text=text, **style))
    return key


def set_range(limits: Any, start: float, end: float) -> None:
    limits.update(start=float(start), end=float(end))


def fit_height(plot: Any, displays: Sequence[DisplayTrace]) -> None:
    peak = max((float(np.nanmax(np.fmax(s.highs, -s.lows))) for s in displays if not s.is_empty), default=0) or 1
    set_range(plot.y_range, -1.1 * peak, 1.1 * peak)


class TraceRows:
    """A plot of traces one above another, with their names on the axis."""

    def __init__(self, plot: Any, colour: str = "#333333") -> None:
        self.plot, self._source = plot, ColumnDataSource({"xs": [], "ys": []}, name=f"{plot.name} data")
        plot.multi_line("xs", "ys", source=self._source, color=colour, line_width=0.8)
        plot.ygrid.visible = False
        plot.yaxis.ticker = FixedTicker(ticks=[])
        plot.yaxis[0].update(major_label_text_font_size="9px", major_label_policy=AllLabels())

    def show(self, labels: Sequence[str], curves: Sequence[Curve]) -> None:
        self._source.data = {"xs": [xs for xs, _ in curves], "ys": [ys.astype(np.float32) for _, ys in curves]}
        self.plot.yaxis.ticker.ticks = [-level for level in range(len(labels))]
        # Bokeh would set a label between dollar signs as mathematics.
        self.plot.yaxis.major_label_overrides = {-level: text.replace("$$", "$") for level, text in enumerate(labels)}
        set_range(self.plot.y_range, -max(len(labels), 1), 1)


class SampleDots:
    """A dot on each sample of a plot's curves, when the zoom is deep enough to tell them apart."""

    def __init__(self, plot: Any, colour: str) -> None:
        self._source: Any = ColumnDataSource({"x": [], "y": []})
        plot.scatter("x", "y", source=self._source, size=4, fill_color=colour, line_color=None)

    def show(self, curves: Sequence[Curve]) -> None:
        if curves and max(len(xs) for xs, _ in curves) <= _MOST_MARKED_SAMPLES:
            self._source.data = {"x": np.hstack([xs for xs, _ in curves]), "y": np.hstack([ys for _, ys in curves])}
        elif len(self._source.data["x"]):
            self._source.data = {"x": [], "y": []}


def short_numbers(axis: Any) -> None:
    """Label an axis with three significant digits. Bokeh's own format would write 1.000e-7."""
    code = "const size = Math.abs(tick), n = Number(tick.toPrecision(3));"
    axis.formatter = CustomJSTickFormatter(
        code=code + "return size && (size < 1e-3 || size >= 1e5) ? n.toExponential() : `${n}`"
    )


def toolbar(name: str, *widgets: Any) -> Any:
    """Return a wrapping row of small controls, each with its title beside it."""
    for each in widgets:
        each.stylesheets = [_COMPACT]
    bar = wrapping_row(*widgets)
    bar.update(name=name, margin=(0, 5), styles={"flex-wrap": "wrap", "gap": "3px 8px", "width": "auto"})
    return bar


def wrapping_row(*children: Any) -> Any:
    """Return a layout that puts its children side by side where they fit, and wraps otherwise."""
    return row(
        *children, sizing_mode=None, width_policy="max", styles={"flex-wrap": "wrap", "align-items": "flex-start"}
    )
