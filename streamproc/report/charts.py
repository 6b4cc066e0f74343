"""A report's pictures. Each is a PNG in a data URL, so its size does not depend on the run's length."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from streamproc.engine.data import Packet
from streamproc.report.table_digest import TableDigest
from streamproc.report.timeline import Timeline
from streamproc.report.trace_digest import TraceDigest
from streamproc.times import SECOND

STYLE: Any = {"text.parse_math": False, "font.size": 9, "axes.titlesize": 10, "axes.titlelocation": "left"}

_WIDTH = 11
_BLUE, _RED = "#1f5fa8", "#b3261e"
_MARKS = [(_RED, "o"), ("#d97706", "s"), ("#16753f", "D"), ("#7a3fa0", "^")]
_MOST_LABELS = 40


@dataclass(frozen=True)
class SlownessMap:
    """`power` has the two `axes`, in their order."""

    power: NDArray[Any]
    axes: Mapping[str, Sequence[float]]
    origin: str


def _url(figure: Figure) -> str:
    figure.savefig(content := io.BytesIO(), format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _against_time(timeline: Timeline, heights: Sequence[float]) -> tuple[Figure, list[Any]]:
    """Panels of these heights in inches. The margins are fixed, so that times line up down the page."""
    height = sum(heights) + 0.7
    figure = Figure(figsize=(_WIDTH, height))
    margins = {"left": 0.11, "right": 0.985, "top": 1 - 0.2 / height, "bottom": 0.5 / height, "hspace": 0.15}
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins)[:, 0]
    panels[0].set_xlim(timeline.edges[[0, -1]])
    panels[0].xaxis.set_major_locator(ticks := AutoDateLocator(tz="UTC"))  # type: ignore[no-untyped-call]
    panels[0].xaxis.set_major_formatter(ConciseDateFormatter(ticks, tz="UTC"))  # type: ignore[no-untyped-call]
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(panels)


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    axis.set_minor_formatter(NullFormatter())


def array_map(sensors: Sequence[Mapping[str, Any]], bulletins: Sequence[TableDigest]) -> str:
    """The sensors, and beside them where the detections came from."""
    figure = Figure(figsize=(_WIDTH, 4.4))
    figure.subplots_adjust(left=0.11, right=0.985, bottom=0.11, top=0.87, wspace=0.05)
    located = [table for table in bulletins if table.count and np.isfinite(table.dots["backazimuth"]).any()]
    axes = figure.add_subplot(1, 2 if located else 1, 1)
    east, north, up = np.array([[each[key] for key in ("east_km", "north_km", "up_km")] for each in sensors]).T
    is_vertical = np.hypot(np.ptp(east), np.ptp(north)) < 0.03 * np.ptp(up)
    ys = up if is_vertical else north
    axes.plot(east, ys, "^", color=_BLUE, markersize=7 if len(sensors) < 200 else 2)
    sites = {(x, y): each["id"].split(".")[1] for each, x, y in zip(sensors, east, ys, strict=True)}
    for place, station in sites.items() if len(sites) <= _MOST_LABELS else ():
        axes.annotate(station, place, (4, 4), textcoords="offset points", fontsize=7)
    axes.set(title="Sensors", xlabel="East, km", ylabel="Up, km" if is_vertical else "North, km")
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.grid(alpha=0.25)
    if located:
        rose: Any = figure.add_subplot(1, 2, 2, projection="polar")
        rose.set(theta_zero_location="N", theta_direction=-1)
        rose.set_title("Detections: back-azimuth, and slowness in s/km", loc="center")
        for position, table in enumerate(located):
            _mark(rose, np.radians(table.dots["backazimuth"]), table.dots["slowness"], table, position)
        rose.set_ylim(0, 1.1 * rose.get_ylim()[1])
        rose.yaxis.set_major_locator(MaxNLocator(4))
        figure.legend(loc="lower right", frameon=False)
    return _url(figure)


def _mark(axes: Any, xs: Any, ys: Any, table: TableDigest, position: int) -> None:
    colour, marker = _MARKS[position % len(_MARKS)]
    size = 7 if len(xs) < 200 else 3
    axes.plot(xs, ys, marker, color=colour, markersize=size, markerfacecolor="none", label=table.name)


def availability(health: TableDigest, timeline: Timeline) -> str:
    channels = sorted(health.health)
    figure, (axes,) = _against_time(timeline, [min(0.16 * len(channels) + 0.3, 6)])
    shares = np.full((len(channels), len(timeline.edges) - 1), np.nan)
    for row, channel in enumerate(channels):
        times, good = health.health[channel].T
        columns = timeline.column(times)
        # A row is stamped with the start of its interval, and holds for as long as rows are usually apart.
        length = int(np.ceil(np.median(np.diff(columns)))) + 1 if len(columns) > 1 else shares.shape[1]
        for column, share in zip(columns.tolist(), good.tolist(), strict=True):
            shares[row, column : column + length] = share
    extent = (*axes.get_xlim(), len(channels) - 0.5, -0.5)
    axes.imshow(shares, "RdYlBu", vmin=0, vmax=1.15, aspect="auto", interpolation="nearest", extent=extent)
    every = -(-len(channels) // _MOST_LABELS)
    axes.set_yticks(range(0, len(channels), every), channels[::every], fontsize=7)
    axes.grid(visible=False)
    return _url(figure)


def traces(digests: Sequence[TraceDigest], timeline: Timeline) -> str:
    rows = [(digest, row) for digest in digests for row in range(len(digest.ids))]
    figure, panels = _against_time(timeline, [1.0] * len(rows))
    for axes, (digest, row) in zip(panels, rows, strict=True):
        lows, highs = (np.repeat(extremes[row], 2) for extremes in (digest.lows, digest.highs))
        axes.fill_between(np.repeat(timeline.edges, 2)[1:-1], lows, highs, color=_BLUE, linewidth=0.6)
        label = digest.name if digest.count == 1 else f"{digest.name}: {digest.ids[row]}"
        axes.text(0.005, 0.98, label, transform=axes.transAxes, va="top", weight="bold", backgroundcolor="#ffffffcc")
        axes.set_ylabel(digest.units)
        _plain_numbers(axes.yaxis)
    return _url(figure)


def directions(windows: TableDigest | None, bulletins: Sequence[TableDigest], timeline: Timeline) -> str:
    labels = {"backazimuth": "Back-azimuth, degrees", "velocity": "Velocity, km/s", "fstat": "F", "channels": "Sensors"}
    figure, panels = _against_time(timeline, [2.2, 1.5, 1.5, 0.6])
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
    for axes, column in zip(panels[1:3], ("velocity", "fstat"), strict=True):
        values = np.concatenate([table.dots[column] for table in [*bulletins, *([windows] if windows else [])]])
        if len(values := values[values > 0]):
            # A wave from straight below has any velocity, and must not flatten the rest.
            low, high = values.min(), min(values.max(), 30 * np.median(values) if column == "velocity" else np.inf)
            axes.set(yscale="log", ylim=(low / 1.3, high * 1.3))
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
            _plain_numbers(axes.yaxis)
    panels[3].set_ylim(0, 1.15 * panels[3].get_ylim()[1])
    panels[3].yaxis.set_major_locator(MaxNLocator(2, integer=True))
    if bulletins:
        panels[2].legend(loc="upper left", ncols=4, fontsize=8)
    return _url(figure)


def columns(table: TableDigest, timeline: Timeline) -> str:
    figure, panels = _against_time(timeline, [1.0] * len(table.plotted))
    for axes, name in zip(panels, table.plotted, strict=True):
        if name in (table.dots.dtype.names or ()) and table.dots.dtype[name].kind in "iuf":
            axes.plot(table.dots["time"], table.dots[name], ".", color=_BLUE, markersize=3)
        axes.set_ylabel(name)
        _plain_numbers(axes.yaxis)
    return _url(figure)


def spectra(table: TableDigest) -> str:
    rows = -(-len(table.plotted) // 3)
    figure = Figure(figsize=(_WIDTH, 2.6 * rows), layout="constrained")
    for position, name in enumerate(table.plotted, 1):
        axes, values = figure.add_subplot(rows, 3, position), table.dots[name]
        axes.plot(table.dots["frequency"], values, ".", color=_BLUE, markersize=3, alpha=0.5)
        known = values[np.isfinite(values)] if values.dtype.kind == "f" else ()
        is_wide = len(known) and 0 < 1000 * np.min(known) < np.max(known)
        axes.set(title=name, xlabel="Frequency, Hz", yscale="log" if is_wide else "linear")
        _plain_numbers(axes.yaxis)
        axes.grid(alpha=0.25)
    return _url(figure)


def mean_arrays(table: TableDigest) -> str:
    """Each column of arrays, on the axes of `run.json` where their lengths fit."""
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
            axes.plot(*named.values(), mean, color=_BLUE)
            axes.set_xlabel(*named)
        else:
            figure.colorbar(_image(axes, mean, named))
        axes.set_title(f"Mean {name}")
    if len(means) == 1:
        figure.axes[1].set_axis_off()
    return _url(figure)


def _image(axes: Any, values: NDArray[Any], named: Mapping[str, Sequence[float]], **style: Any) -> Any:
    (y_name, ys), (x_name, xs) = named.items()
    units = {"north_slowness": "North slowness, s/km", "east_slowness": "East slowness, s/km"}
    axes.set(xlabel=units.get(x_name, x_name), ylabel=units.get(y_name, y_name))
    if x_name in units:
        axes.set_aspect("equal")
    return axes.pcolormesh(xs, ys, values, shading="nearest", cmap="magma", **style)


def closeup(row: np.void, found: SlownessMap | None, trace: TraceDigest | None, packets: Sequence[Packet]) -> str:
    """A detection's f-k map above a trace about its onset."""
    # Placed by hand, in inches: a layout engine would take longer than the drawing.
    width, below = _WIDTH / 3, 1.6 if trace else 0
    height = below + (2.8 if found else 0)
    figure = Figure(figsize=(width, height))

    def place(left: float, bottom: float, across: float, up: float) -> Any:
        return figure.add_axes((left / width, bottom / height, across / width, up / height))

    panels = ([place(0.8, below + 0.5, 2.2, 2.2)] if found else []) + ([place(0.8, 0.45, 2.7, 1.1)] if trace else [])
    if found:
        decibels = 10 * np.log10(np.maximum(found.power / (np.nanmax(found.power) or 1), 1e-3))
        image = _image(panels[0], decibels, found.axes, vmin=-10, vmax=0)
        figure.colorbar(image, place(3.04, below + 0.5, 0.08, 2.2), ticks=[-10, -5, 0], format="%d dB")
        if "east_slowness" in found.axes:
            angle = np.radians(row["backazimuth"])
            peak = row["slowness"] * np.sin(angle), row["slowness"] * np.cos(angle)
            panels[0].plot(*peak, "+", color="#00a5b8", markersize=9, scalex=False, scaley=False)
    if trace:
        for packet in packets:
            seconds = (packet.start - int(row["time"].astype(np.int64))) / SECOND
            panels[-1].plot(seconds + np.arange(len(packet.samples)) / packet.rate, packet.samples, _BLUE, lw=0.7)
        panels[-1].axvline(0, color=_RED, linewidth=0.8, linestyle=":")
        panels[-1].set(xlabel=f"{trace.name}, seconds after the onset", ylabel=trace.units)
        panels[-1].spines[["top", "right"]].set_visible(False)
        _plain_numbers(panels[-1].yaxis)
    return _url(figure)
