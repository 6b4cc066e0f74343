"""A dense array in a figure: its image of distance against time, and a fibre's path."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from streamproc.report.loading.distance_image import NO_DATA, DistanceImage
from streamproc.report.loading.layout import DistanceAxis, Floats, Layout

SIZE = (1250, 400)
"""The pixels of an image across a page."""

_OUTLINE = [withStroke(linewidth=2.4, foreground="white")]


def draw_image(axes: Any, image: DistanceImage, times: tuple[Any, Any], bar: tuple[float, ...]) -> None:
    """Draw an image with distance downward. `times` are its edges on the axes, and `bar` is its colour bar's box."""
    axes.set_facecolor(NO_DATA)
    drawn = axes.imshow(
        image.pixels, image.colours, vmin=image.limits[0], vmax=image.limits[1], aspect="auto",
        extent=(*times, *image.distances[::-1]), interpolation="antialiased", interpolation_stage="data",
    )  # fmt: skip
    axes.grid(visible=False)
    axes.set_ylabel(image.axis.title)
    key = axes.figure.colorbar(drawn, axes.inset_axes(bar), ticks=MaxNLocator(4, symmetric=not image.is_energy))
    key.ax.tick_params(labelsize=7, pad=1, length=2)
    power = 0 if image.is_energy else 3 * int(np.log10(image.limits[1]) // 3)
    key.ax.yaxis.set_major_formatter(lambda value, _: f"{value / 10.0**power:g}")
    key.ax.set_title(f"1e{power}\n" * bool(power) + image.unit, fontsize=7, pad=3)


def draw_moveout(axes: Any, axis: DistanceAxis, seconds: Floats) -> None:
    """Draw a wave's time at each channel as a dashed line."""
    places, times = axis.curve(seconds)
    axes.plot(times, places, "--", color="black", linewidth=1, path_effects=_OUTLINE, scalex=False, scaley=False)


def draw_path(axes: Any, layout: Layout, ys: Floats, colour: str) -> None:
    """Draw a fibre's path against east, with a few of its distances. It is broken where channels are left out."""
    axis, east = layout.axis(), layout.positions[:, 0]
    axes.plot(axis.curve(east)[1], axis.curve(ys)[1], color=colour, linewidth=2)
    order = np.argsort(axis.places)
    for row in np.unique(order[np.linspace(0, len(order) - 1, 5).round().astype(int)]):
        axes.plot(east[row], ys[row], "o", color=colour, markersize=4)
        offset, side = ((-4, 4), "right") if east[row] > (east.min() + east.max()) / 2 else ((4, 4), "left")
        label = f"{axis.places[row]:,.0f} m"
        axes.annotate(label, (east[row], ys[row]), offset, textcoords="offset points", size=7, ha=side)
