"""The picture of an array's response."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from streamproc.array.plane import Floats, SlownessPlane
from streamproc.theory.response import Limits, band_response, response

_FLOOR_DB = -20


def draw_response(
    plane: SlownessPlane, limits: Limits, band: tuple[float, float] | None, max_slowness: float | None
) -> Figure:
    figure = Figure(figsize=(15 if band else 10, 4.8), layout="constrained")
    sensors, narrow, *broad = figure.subplots(1, 3 if band else 2)
    draw_sensors(sensors, plane)
    reach = min(1.3 * limits.alias, limits.searched)
    _draw(narrow, plane, lambda nodes: response(plane.positions, nodes), reach, "wavenumber, cycles/km")
    narrow.set_title("Response at one frequency" + (" (dashed: first alias)" if np.isfinite(limits.alias) else ""))
    if np.isfinite(limits.alias) and plane.dimensions == 2:
        narrow.add_patch(Circle((0, 0), limits.alias, fill=False, color="w", linestyle="--"))
    elif np.isfinite(limits.alias):
        narrow.vlines([-limits.alias, limits.alias], _FLOOR_DB, 0, "0.4", "--")
    if band and max_slowness:
        _draw(
            broad[0], plane, lambda nodes: band_response(plane.positions, nodes, band), max_slowness, "slowness, s/km"
        )
        broad[0].set_title(f"Response over {band[0]:g}-{band[1]:g} Hz")
    return figure


def draw_sensors(axes: Any, plane: SlownessPlane) -> None:
    axes.plot(*plane.positions.T, "^", color="#1f5fa8")
    along = {"planar": "East", "line": f"Along {plane.azimuth:.0f} degrees", "vertical": "Down"}[plane.kind]
    axes.set(title="Sensors", xlabel=f"{along}, km", ylabel="North, km" if plane.dimensions == 2 else "")
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.3)


def _draw(axes: Any, plane: SlownessPlane, power: Callable[[Floats], Floats], reach: float, label: str) -> None:
    side = np.linspace(-reach, reach, 1201 if plane.dimensions == 1 else 241 if len(plane.positions) < 100 else 101)
    nodes = np.stack(np.meshgrid(side, side if plane.dimensions == 2 else [0.0]), axis=-1)
    decibels = 10 * np.log10(np.maximum(power(nodes), 10 ** (_FLOOR_DB / 10)))
    if plane.dimensions == 1:
        axes.plot(side, decibels[0], color="#1f5fa8")
        axes.set(xlabel=label.capitalize(), ylabel="dB")
        return
    image = axes.imshow(decibels, origin="lower", extent=[-reach, reach] * 2, vmin=_FLOOR_DB, vmax=0, cmap="magma")
    axes.set(xlabel=f"East {label}", ylabel=f"North {label}")
    axes.figure.colorbar(image, label="dB", shrink=0.8)
