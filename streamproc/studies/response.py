"""`analyze response`: what an array can resolve, and where it aliases."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from streamproc.array.plane import Floats, SlownessPlane
from streamproc.config.model import Config
from streamproc.config.survey import array_geometry
from streamproc.engine.checks import check_spread
from streamproc.errors import UserError
from streamproc.studies.common.study import Study
from streamproc.theory.response import Limits, band_response, limits, response

_MOST_LOBES = 40  # How many main lobes wide the search for aliases may be.
_FLOOR_DB = -20


def study_response(
    config: Config, files: Sequence[Path] | None, *, band: tuple[float, float] | None, max_slowness: float | None
) -> Study:
    band, max_slowness = band or config.first_option("band"), max_slowness or config.first_option("max_slowness")
    array = array_geometry(config, files or ())
    if len(array) < 2:
        raise UserError("an array response needs two or more sensors.")
    check_spread(array)
    plane = SlownessPlane(array)
    distances = (np.hypot(*(plane.positions - position).T) for position in plane.positions)
    nearest, farthest = np.array([(row[row > 0].min(), row.max()) for row in distances]).T
    spacing, aperture = float(np.median(nearest)), float(farthest.max())
    found = limits(plane.positions, min(2 / spacing, _MOST_LOBES / aperture))
    numbers: dict[str, object] = {
        "kind": plane.kind,
        "sensors": len(array),
        "aperture_km": aperture,
        "spacing_km": spacing,
        "width_cycles_per_km": [found.narrowest, found.widest],
        "alias_cycles_per_km": found.alias,
        "searched_cycles_per_km": found.searched,
        "sidelobe": found.sidelobe,
    }
    has_alias = np.isfinite(found.alias)
    summary = [
        f"A {plane.kind} array of {len(array)} sensors: aperture {aperture:.3g} km, typical spacing {spacing:.3g} km.",
        f"Resolution: the main lobe is {found.narrowest:.3g} to {found.widest:.3g} cycles/km wide at half power.",
        f"Aliasing: the nearest lobe of half power is at {found.alias:.3g} cycles/km."
        if has_alias
        else f"Aliasing: no lobe reaches half power within {found.searched:.3g} cycles/km.",
        f"The highest sidelobe within that has {found.sidelobe:.0%} of the peak's power.",
    ]
    if band:
        clear = min(found.alias, found.searched) / 2 / band[1]
        resolution = [found.widest / frequency for frequency in band]
        numbers |= {"band": band, "slowness_resolution": resolution, "alias_free_slowness": clear}
        summary += [
            f"Two waves must differ by {resolution[0]:.3g} s/km at {band[0]:g} Hz, "
            f"and {resolution[1]:.3g} s/km at {band[1]:g} Hz.",
            f"At {band[1]:g} Hz a search is free of aliases out to {'' if has_alias else 'at least '}{clear:.3g} s/km. "
            "A broad band weakens aliases beyond that.",
        ]
        max_slowness = max_slowness or 3 * found.narrowest / band[0]
    return Study("response", summary, numbers, draw_response(plane, found, band, max_slowness))


def draw_response(
    plane: SlownessPlane, limits: Limits, band: tuple[float, float] | None, max_slowness: float | None
) -> Figure:
    figure = Figure(figsize=(15 if band else 10, 4.8), layout="constrained")
    sensors, narrow, *broad = figure.subplots(1, 3 if band else 2)
    draw_sensors(sensors, plane)
    half_width = min(1.3 * limits.alias, limits.searched)
    _draw(narrow, plane, lambda nodes: response(plane.positions, nodes), half_width, "wavenumber, cycles/km")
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


def _draw(axes: Any, plane: SlownessPlane, power: Callable[[Floats], Floats], half_width: float, label: str) -> None:
    side = np.linspace(
        -half_width, half_width, 1201 if plane.dimensions == 1 else 241 if len(plane.positions) < 100 else 101
    )
    nodes = np.stack(np.meshgrid(side, side if plane.dimensions == 2 else [0.0]), axis=-1)
    decibels = 10 * np.log10(np.maximum(power(nodes), 10 ** (_FLOOR_DB / 10)))
    if plane.dimensions == 1:
        axes.plot(side, decibels[0], color="#1f5fa8")
        axes.set(xlabel=label.capitalize(), ylabel="dB")
        return
    image = axes.imshow(
        decibels, origin="lower", extent=[-half_width, half_width] * 2, vmin=_FLOOR_DB, vmax=0, cmap="magma"
    )
    axes.set(xlabel=f"East {label}", ylabel=f"North {label}")
    axes.figure.colorbar(image, label="dB", shrink=0.8)
