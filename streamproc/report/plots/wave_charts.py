"""Pictures of waves: a run on one time axis, one arrival, and where the events were."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from streamproc.engine.data import Rows
from streamproc.report.loading.closeups import Closeup, PickWindow, value_of
from streamproc.report.loading.display_traces import DisplayTrace, offset_curves
from streamproc.report.loading.distance_image import DistanceImage
from streamproc.report.loading.section import Direction, SlownessMap
from streamproc.report.loading.table_digest import TableDigest
from streamproc.report.loading.timeline import Timeline
from streamproc.report.plots import charts
from streamproc.report.plots.charts import BLUE, RED
from streamproc.report.plots.event_map import ANTIPODE_KM, EventMap
from streamproc.report.plots.image_charts import draw_image, draw_moveout
from streamproc.times import SECOND

CLOSEUP_SIZE = (800, 500)
"""The pixels of an arrival's image."""

_MOST_NUMBERED_EVENTS = 20
_WIDE_RANGE = 30  # A peak this many times the usual level would flatten all else.


def overview(
    timeline: Timeline,
    displays: Sequence[DisplayTrace],
    windows: TableDigest | None = None,
    bulletins: Sequence[TableDigest] = (),
    marks: Sequence[int] = (),
    figure: Figure | None = None,
    image: DistanceImage | None = None,
) -> Figure:
    """Return a figure of any image, and traces with any spectrograms, above direction. `marks` are numbered."""
    heights = [3.4] * bool(image)
    heights += [height for display in displays for height in ([1.2, 1.4] if display.max_frequency else [0.9])]
    has_directions = bool(windows or bulletins)
    figure, panels = charts.against_time(timeline, heights + [1.6, 1.1, 1.0, 0.45] * has_directions, figure)
    unused = iter(panels)
    if image:
        limits, edges = panels[0].get_xlim(), date2num(image.timeline.edges[[0, -1]])  # type: ignore[no-untyped-call]
        draw_image(next(unused), image, tuple(edges), (1.008, 0, 0.012, 0.88))
        panels[0].set_xlim(limits)
    for display in displays:
        _trace(next(unused), display)
        if display.max_frequency:
            _spectrogram(next(unused), display)
    if has_directions:
        charts.directions(list(unused), windows, bulletins)
    for number, time in enumerate(marks, 1):
        place = {"xy": (np.datetime64(time, "ns"), 1), "xycoords": ("data", "axes fraction")}
        panels[0].annotate(f"{number}", xytext=(0, 2), textcoords="offset points", ha="center", color=RED, **place)
        panels[0].axvline(np.datetime64(time, "ns"), color=RED, linewidth=0.6, linestyle=":")
    figure.align_ylabels(panels)
    return figure


def _trace(axes: Any, display: DisplayTrace) -> None:
    seconds, values = display.curve()
    times = (display.timeline.start + (seconds * SECOND).astype(np.int64)).astype("datetime64[ns]")
    axes.plot(times, values, color=BLUE, linewidth=0.7, scalex=False)
    label, levels = display.label, np.fmax(display.highs, -display.lows)
    if display.max_frequency and not display.is_empty and np.nanmax(levels) > _WIDE_RANGE * np.nanmedian(levels) > 0:
        axes.set_yscale("asinh", linear_width=2 * float(np.nanpercentile(levels, 25) or np.nanmedian(levels)))
        peak = 10 ** np.floor(np.log10(np.nanmax(levels)))
        axes.set_yticks(
            [-peak, -peak / 10, 0, peak / 10, peak] if peak > 30 * np.nanmedian(levels) else [-peak, 0, peak]
        )
        axes.set_yticks([], minor=True)
        label += ", compressed scale"
    box = {"facecolor": "#ffffffcc", "linewidth": 0, "pad": 1}
    axes.text(0.005, 0.98, label, transform=axes.transAxes, va="top", weight="bold", bbox=box)
    axes.set_ylabel(display.units)
    charts.plain_numbers(axes.yaxis)


def _spectrogram(axes: Any, display: DisplayTrace) -> None:
    levels, hertz, (low, high) = display.spectrogram()
    extent = (*axes.get_xlim(), *hertz)
    image = axes.imshow(levels, "magma", vmin=low, vmax=high, aspect="auto", origin="lower", extent=extent)
    axes.grid(visible=False)
    axes.set_ylabel("Hz")
    bar = axes.figure.colorbar(image, axes.inset_axes((1.008, 0, 0.012, 0.85)), ticks=MaxNLocator(3))
    bar.ax.tick_params(labelsize=7, pad=1, length=2)
    bar.ax.set_title("dB", fontsize=7, pad=3)


def arrival_traces(arrival: PickWindow, found: Closeup, image: DistanceImage | None = None) -> Figure:
    """Return a figure of the aligned sensors, or their image, over their beam. The span of the f-k map is shaded."""
    heights = [2.7] if image else [min(0.5 + 0.16 * len(found.sensors), 2.7)] * bool(found.sensors)
    heights += [0.9] * bool(found.beams)
    height = sum(heights) + 0.6
    figure = Figure(figsize=(4.6, height))
    margins = {"left": 0.17, "right": 0.96, "top": 1 - 0.1 / height, "bottom": 0.45 / height, "hspace": 0.04}
    margins |= {"right": 0.89} if image else {}
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins)[:, 0]
    before = (arrival.onset - arrival.shown.start) / SECOND
    if image:
        edges = ((time - arrival.onset) / SECOND for time in (image.timeline.start, image.timeline.end))
        draw_image(panels[0], image, (next(edges), next(edges)), (1.04, 0, 0.03, 0.85))
        if found.image and found.image.delays is not None:
            draw_moveout(panels[0], image.axis, found.image.delays)
    if found.sensors:
        for seconds, values in offset_curves(found.sensors):
            panels[0].plot(seconds - before, values, color="0.2", linewidth=0.55)
        panels[0].set_yticks(-np.arange(len(found.sensors)), [display.label for display in found.sensors], fontsize=7.5)
        panels[0].set_ylim(-len(found.sensors), 1)
    for beam in found.beams:
        seconds, values = beam.curve()
        panels[-1].plot(seconds - before, values, color=BLUE, linewidth=0.9)
        panels[-1].text(0.01, 0.97, f"{beam.label}, {beam.units}", transform=panels[-1].transAxes, va="top")
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        if arrival.has_onset:
            axes.axvline(0, color=RED, linewidth=0.9)
        if found.map and found.map.peaks and not axes.images:
            axes.axvspan(*((time - arrival.onset) / SECOND for time in arrival.window), color=BLUE, alpha=0.07, lw=0)
    panels[-1].set_xlim(-before, arrival.shown.seconds - before)
    panels[-1].set_xlabel("Seconds after the " + ("onset" if arrival.has_onset else "row's start"))
    charts.plain_numbers(panels[-1].yaxis)
    return figure


def slowness_map(found: SlownessMap, row: np.void) -> Figure:
    figure = Figure(figsize=(3.7, 3.1))
    axes = figure.add_axes((0.19, 0.15, 0.66, 0.79))
    image = charts.image(axes, found.decibels, found.axes, vmin=-10, vmax=0)
    bar = figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 0.9)), ticks=[-10, -5, 0])
    bar.ax.set_title("dB", fontsize=8)
    axes.locator_params(nbins=5)
    if found.is_plane:
        peak = Direction.of(row).vector
        axes.plot(peak.real, peak.imag, "+", color="#00a5b8", markersize=11, mew=1.5, scalex=False, scaley=False)
    return figure


def event_map(projection: EventMap, events: Rows) -> Figure:
    figure = Figure(figsize=(5, 4.8))
    axes = figure.add_axes((0.16, 0.11, 0.82, 0.87), aspect="equal")
    axes.plot(projection.coasts.real, projection.coasts.imag, color="0.5", linewidth=0.6)
    axes.add_patch(Circle((0, 0), ANTIPODE_KM, fill=False, color="0.8"))
    few = len(events) <= _MOST_NUMBERED_EVENTS
    for region in projection.regions:
        axes.plot(region.real, region.imag, color=RED, linewidth=0.8, alpha=0.7 if few else 0.2)
    for place in np.unique(projection.events[np.isfinite(projection.events)]) if few else ():
        numbers = np.flatnonzero(projection.events == place) + 1  # The repeats of a template share its place.
        label = ", ".join(map(str, numbers)) if len(numbers) <= 3 else f"{numbers[0]} and {len(numbers) - 1} more"
        axes.annotate(label, (place.real, place.imag), (5, 4), textcoords="offset points", weight="bold")
    sizes = [12 + 1.5 * max(value_of(row, "magnitude"), 0) ** 2 for row in events]
    axes.scatter(
        projection.events.real, projection.events.imag, sizes, RED, edgecolors="white", linewidths=0.5, zorder=3
    )
    axes.plot(0, 0, "^", color=BLUE, markersize=9, zorder=4)
    limits = -projection.radius, projection.radius
    axes.set(xlim=limits, ylim=limits, xlabel="East of the array, km", ylabel="North, km")
    axes.locator_params(nbins=5)
    axes.grid(alpha=0.25)
    return figure
