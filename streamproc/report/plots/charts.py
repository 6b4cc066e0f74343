"""A report's pictures. Each is a PNG in a data URL, so its size does not depend on the run's length."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.dates import MINUTELY, SECONDLY, AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from streamproc.catalog.grades import CLEAR, CONTINUATION, SEARCHED, UNGRADED, WEAK, grades_of
from streamproc.report.loading.display_traces import short_names
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.table_digest import TableDigest
from streamproc.report.loading.timeline import Timeline
from streamproc.report.plots.image_charts import draw_path

STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.titlesize": 10, "axes.titlelocation": "left"}

_WIDTH, _NARROW = 11, 4.4
BLUE, RED = "#1f5fa8", "#b3261e"
_MARKS = [(RED, "o"), ("#d97706", "s"), ("#16753f", "D"), ("#7a3fa0", "^")]
_MOST_LABELS = 40


class MarkStyle(NamedTuple):
    """How a pick's mark is drawn: its size over the usual one, its line's width and its opacity."""

    scale: float
    width: float
    opacity: float


GRADE_MARKS = {
    CLEAR: MarkStyle(1.15, 1.9, 1.0),
    UNGRADED: MarkStyle(1.0, 1.0, 1.0),
    WEAK: MarkStyle(0.7, 0.9, 0.55),
    SEARCHED: MarkStyle(0.7, 0.9, 0.55),
    CONTINUATION: MarkStyle(1.0, 1.3, 0.55),
}


class Picture(NamedTuple):
    """One figure at two widths, as data URLs. A phone gets the `narrow` one, in which the letters keep their size."""

    wide: str
    narrow: str


def url(figure: Figure, dpi: int = 130) -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def both_widths(figure: Figure) -> Picture:
    """Render a figure from `against_time` for a wide screen and for a narrow one."""
    wide = url(figure)
    figure.set_figwidth(_NARROW)
    figure.subplots_adjust(**_sides(_NARROW))
    _time_axis(figure.axes[0], most_ticks=6)
    return Picture(wide, url(figure, 150))


def _sides(width: float) -> dict[str, float]:
    return {"left": 0.85 / width, "right": 1 - (0.36 + 0.02 * width) / width}


def _time_axis(axes: Any, most_ticks: int) -> None:
    ticks = AutoDateLocator("UTC", 3, most_ticks)  # type: ignore[no-untyped-call]
    for unit in (MINUTELY, SECONDLY):
        ticks.intervald[unit] = [1, 2, 5, 10, 15, 30, 60]
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, tz="UTC"))  # type: ignore[no-untyped-call]


def against_time(
    timeline: Timeline, heights: Sequence[float], figure: Figure | None = None
) -> tuple[Figure, list[Any]]:
    """Return a figure and its panels, of these heights in inches, on one time axis.

    The margins are fixed, so that times line up down the page.
    """
    height, figure = sum(heights) + 0.7, figure or Figure()
    figure.set_size_inches(_WIDTH, height)
    figure.subplots_adjust(**_sides(_WIDTH), top=1 - 0.2 / height, bottom=0.5 / height, hspace=0.15)
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    panels[0].set_xlim(timeline.edges[[0, -1]])
    _time_axis(panels[0], most_ticks=12)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(panels)


def plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    axis.set_minor_formatter(NullFormatter())


def array_map(sensors: Sequence[Mapping[str, Any]]) -> str:
    figure = Figure(figsize=(4.6, 4.2))
    axes = figure.add_axes((0.16, 0.12, 0.81, 0.8))
    layout = Layout.of_sensors(sensors)
    east, ys = layout.positions[:, 0], layout.positions[:, 2 if layout.is_vertical else 1]
    if layout.is_fibre:
        draw_path(axes, layout, ys, BLUE)
    else:
        axes.plot(east, ys, "^", color=BLUE, markersize=7 if len(sensors) < 200 else 2)
        sites = dict(zip(zip(east, ys, strict=True), short_names([each["id"] for each in sensors]), strict=True))
        for place, station in sites.items() if len(sites) <= _MOST_LABELS else ():
            axes.annotate(station, place, (4, 4), textcoords="offset points", fontsize=7)
    title = "The fibre, with distances along it" if layout.is_fibre else "Sensors"
    axes.set(title=title, xlabel="East, km", ylabel="Up, km" if layout.is_vertical else "North, km")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    return url(figure)


def rose(bulletins: Sequence[TableDigest]) -> str | None:
    """Return a polar plot of the detections' back-azimuth and slowness, or None if none has a direction."""
    if not (located := [table for table in bulletins if np.isfinite(table.dots["backazimuth"]).any()]):
        return None
    figure = Figure(figsize=(4.6, 4.2))
    axes: Any = figure.add_axes((0.1, 0.08, 0.8, 0.77), projection="polar")
    axes.set(theta_zero_location="N", theta_direction=-1)
    axes.set_title("Detections: back-azimuth, and slowness in s/km", loc="center")
    for table in located:
        _mark(axes, np.radians(table.dots["backazimuth"]), table.dots["slowness"], table, bulletins.index(table))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.yaxis.set_major_locator(MaxNLocator(4))
    figure.legend(loc="lower right", frameon=False, fontsize=7, borderaxespad=0, handletextpad=0)
    return url(figure)


def _mark(axes: Any, xs: Any, ys: Any, table: TableDigest, position: int) -> None:
    colour, marker = _MARKS[position % len(_MARKS)]
    size, grades = 7 if len(xs) < 200 else 3, grades_of(table.dots)
    for grade, style in GRADE_MARKS.items():
        if (chosen := grades == grade).any():
            axes.plot(
                xs[chosen], ys[chosen], "_" if grade == CONTINUATION else marker, color=colour, markerfacecolor="none",
                markersize=style.scale * size, markeredgewidth=style.width, alpha=style.opacity,
                zorder=2 + style.opacity, label=f"{table.name}, {grade}" if grade else table.name,
            )  # fmt: skip


def availability(health: TableDigest, timeline: Timeline, run: Timeline) -> Picture:
    """Return a chart of each sensor's good share against time.

    An interval that reaches beyond the `run` is judged by its part within it.
    """
    channels = sorted(health.health)
    figure, (axes,) = against_time(timeline, [min(0.16 * len(channels) + 0.3, 6)])
    shares = np.full((len(channels), len(timeline.edges) - 1), np.nan)
    for row, channel in enumerate(channels):
        times, good = health.health[channel].T
        starts, ends = np.maximum(times, run.start), np.minimum(times + health.interval, run.end)
        good = np.minimum(good * health.interval / np.maximum(ends - starts, 1), 1)
        for first, last, share in zip(timeline.column(starts), timeline.column(ends - 1), good, strict=True):
            shares[row, first : last + 1] = np.fmin(shares[row, first : last + 1], share)
    extent = (*axes.get_xlim(), len(channels) - 0.5, -0.5)
    axes.imshow(shares, "RdYlBu", vmin=0, vmax=1.15, aspect="auto", interpolation="nearest", extent=extent)
    every = -(-len(channels) // _MOST_LABELS)
    axes.set_yticks(range(0, len(channels), every), [name.partition(".")[2] for name in channels[::every]], fontsize=7)
    axes.grid(visible=False)
    return both_widths(figure)


def directions(panels: Sequence[Any], windows: TableDigest | None, bulletins: Sequence[TableDigest]) -> None:
    labels = {"backazimuth": "Back-azimuth, °", "velocity": "km/s", "semblance": "Semblance", "channels": "Sensors"}
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        if windows:
            dots = windows.dots[np.argsort(windows.dots["semblance"])]
            shade = np.nan_to_num(dots["semblance"]) if column in ("backazimuth", "velocity") else np.ones(len(dots))
            axes.scatter(dots["time"], dots[column], 5, shade, cmap="Blues", vmin=-0.1, vmax=1, linewidths=0)
        for position, table in enumerate(bulletins):
            if column != "channels" or not windows:
                _mark(axes, table.dots["time"], table.dots[column], table, position)
        axes.set_ylabel(label)
    panels[0].set(ylim=(0, 360), yticks=range(0, 361, 90))
    speeds = np.concatenate([table.dots["velocity"] for table in [*bulletins, *([windows] if windows else [])]])
    if limits := velocity_limits(speeds):
        panels[1].set(yscale="log", ylim=limits)
        panels[1].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if limits[1] < 100 * limits[0] else (1,)))
        plain_numbers(panels[1].yaxis)
    panels[2].set_ylim(0, 1.08)
    panels[3].set_ylim(0, 1.15 * panels[3].get_ylim()[1])
    panels[3].yaxis.set_major_locator(MaxNLocator(2, integer=True))
    if bulletins:
        panels[0].figure.legend(*panels[0].get_legend_handles_labels(), loc="lower left", ncols=4, frameon=False)


def velocity_limits(speeds: NDArray[np.float64]) -> tuple[float, float] | None:
    """Return the limits of a velocity axis, or None if there are no velocities.

    A wave from straight below has any velocity, and must not flatten the rest.
    """
    speeds = speeds[speeds > 0]
    return (speeds.min() / 1.3, 1.3 * min(speeds.max(), 15 * np.median(speeds))) if len(speeds) else None


def columns(table: TableDigest, timeline: Timeline) -> Picture:
    figure, panels = against_time(timeline, [1.0] * len(table.plotted))
    for axes, name in zip(panels, table.plotted, strict=True):
        if name in (table.dots.dtype.names or ()) and table.dots.dtype[name].kind in "iuf":
            axes.plot(table.dots["time"], table.dots[name], ".", color=BLUE, markersize=3)
        axes.set_ylabel(name)
        plain_numbers(axes.yaxis)
    return both_widths(figure)


def spectra(table: TableDigest) -> str:
    rows = -(-len(table.plotted) // 3)
    figure = Figure(figsize=(_WIDTH, 2.6 * rows), layout="constrained")
    for position, name in enumerate(table.plotted, 1):
        axes, values = figure.add_subplot(rows, 3, position), table.dots[name]
        axes.plot(table.dots["frequency"], values, ".", color=BLUE, markersize=3, alpha=0.5)
        known = values[np.isfinite(values)] if values.dtype.kind == "f" else ()
        is_wide = len(known) and 0 < 1000 * np.min(known) < np.max(known)
        axes.set(title=name, xlabel="Frequency, Hz", yscale="log" if is_wide else "linear")
        plain_numbers(axes.yaxis)
        axes.grid(alpha=0.25)
    return url(figure)


def mean_arrays(table: TableDigest) -> str:
    """Return a plot of the mean of each column of arrays, on the axes of `run.json` where their lengths fit."""
    figure = Figure(figsize=(_WIDTH, 3.6), layout="constrained")
    means = list(table.means.items())[:3]
    for axes, (name, mean) in zip(figure.subplots(1, max(len(means), 2)), means, strict=False):
        mean = mean.mean(axis=tuple(range(mean.ndim - 2)))
        unused, named = dict(table.axes), {}
        for position, length in enumerate(mean.shape):
            fits = (key for key, values in unused.items() if len(values) == length)
            key = next(fits, f"index {position}")
            named[key] = unused.pop(key, range(length))
        if mean.ndim == 1:
            axes.plot(*named.values(), mean, color=BLUE)
            axes.set_xlabel(*named)
        else:
            figure.colorbar(image(axes, mean, named))
        axes.set_title(f"Mean {name}")
    if len(means) == 1:
        figure.axes[1].set_axis_off()
    return url(figure)


def image(axes: Any, values: NDArray[Any], named: Mapping[str, Sequence[float]], **style: Any) -> Any:
    (y_name, ys), (x_name, xs) = named.items()
    units = {"north_slowness": "North slowness, s/km", "east_slowness": "East slowness, s/km"}
    axes.set(xlabel=units.get(x_name, x_name), ylabel=units.get(y_name, y_name))
    if x_name in units:
        axes.set_aspect("equal")
    return axes.pcolormesh(xs, ys, values, shading="nearest", cmap="magma", **style)
