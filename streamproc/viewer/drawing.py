"""What the viewer's panels share. Times on an axis are Bokeh's: milliseconds since 1970."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, Div, FixedTicker, NoOverlap, Range1d
from bokeh.plotting import figure
from numpy.typing import NDArray

from streamproc.report.loading.display_traces import DisplayTrace

MILLISECOND = 1_000_000
BLUE, RED, GREY = "#1f5fa8", "#b3261e", "#4a5565"
COLOURS = [BLUE, "#d97706", "#16753f", "#7a3fa0"]

Curve = tuple[NDArray[np.float64], NDArray[Any]]


def text_box(name: str, **styles: str) -> Any:
    """Return a Div that shows its content as plain text, never as markup."""
    styles = {"font-size": "13px", "overflow-wrap": "anywhere"} | {k.replace("_", "-"): v for k, v in styles.items()}
    return Div(name=name, render_as_text=True, disable_math=True, sizing_mode="stretch_width", styles=styles)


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
    plot.axis.axis_label_text_font_style = "normal"
    plot.xaxis.major_label_policy, plot.yaxis.major_label_policy = NoOverlap(min_distance=8), NoOverlap(min_distance=0)
    plot.axis.minor_tick_line_color = None
    plot.yaxis.ticker.desired_num_ticks = 4
    plot.grid.grid_line_alpha = 0.5
    return plot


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
        plot.yaxis.major_label_text_font_size = "10px"

    def show(self, labels: Sequence[str], curves: Sequence[Curve]) -> None:
        self._source.data = {"xs": [xs for xs, _ in curves], "ys": [ys.astype(np.float32) for _, ys in curves]}
        self.plot.yaxis.ticker.ticks = [-level for level in range(len(labels))]
        # Bokeh would set a label between dollar signs as mathematics.
        self.plot.yaxis.major_label_overrides = {-level: text.replace("$$", "$") for level, text in enumerate(labels)}
        set_range(self.plot.y_range, -max(len(labels), 1), 1)


def short_numbers(axis: Any) -> None:
    """Label an axis with three significant digits. Bokeh's own format would write 1.000e-7."""
    code = "const size = Math.abs(tick), n = Number(tick.toPrecision(3));"
    axis.formatter = CustomJSTickFormatter(
        code=code + "return size && (size < 1e-3 || size >= 1e5) ? n.toExponential() : `${n}`"
    )


def wrapping_row(*children: Any) -> Any:
    """Return a layout that puts its children side by side where they fit, and wraps otherwise."""
    return row(
        *children, sizing_mode=None, width_policy="max", styles={"flex-wrap": "wrap", "align-items": "flex-start"}
    )
