"""Maps of beam power over a grid of sources."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.array.sphere import Floats, wrapped
from streamproc.stages.scanning.region import Region

_FLOOR_DB = -12
_LABELS = {"latitude": "Latitude", "longitude": "Longitude", "y_km": "North, km", "x_km": "East, km"}


def draw_events(region: Region, titles: Sequence[str], maps: Floats, events: Sequence[Mapping[str, Any]]) -> Figure:
    """The network and its grid, and then each event's map."""
    columns = min(len(maps) + 1, 4)
    rows = -(-(len(maps) + 1) // columns)
    figure = Figure(figsize=(4.2 * columns + 0.8, 3.9 * rows), layout="constrained")
    overview, *panels = (figure.add_subplot(rows, columns, place + 1) for place in range(len(maps) + 1))
    (north_name, north), (east_name, east) = region.axes.items()

    def eastward(values: Any) -> Any:
        """Longitudes on the grid's side of the date line."""
        return east.mean() + wrapped(np.subtract(values, east.mean())) if region.is_geographic else values

    overview.fill(east[[0, -1, -1, 0]], north[[0, 0, -1, -1]], facecolor="0.9", edgecolor="0.4", label="Grid")
    overview.plot(eastward(region.sensors[:, 1]), region.sensors[:, 0], "^", color="#1f5fa8", label="Sensors")
    places = np.array([(event[east_name], event[north_name]) for event in events]).reshape(-1, 2)
    overview.plot(eastward(places[:, 0]), places[:, 1], "+", color="#c8502a", label="Events")
    overview.set_title(f"Events found: {len(events)}")
    overview.legend(fontsize=8)
    for axes, title, strength in zip(panels, titles, maps, strict=True):
        decibels = 10 * np.log10(np.maximum(strength / strength.max(), 1e-6))
        image = axes.imshow(
            decibels, origin="lower", extent=_extent(region), aspect="auto", vmin=_FLOOR_DB, vmax=0, cmap="magma"
        )
        axes.set_title(f"{title[:21].replace('T', ' ')}, strength {strength.max():,.0f}", fontsize=10)
        if axes is panels[-1]:
            figure.colorbar(image, label="dB below the peak", shrink=0.8)
    for axes in (overview, *panels):
        axes.set(xlabel=_LABELS[east_name], ylabel=_LABELS[north_name])
    return figure


def draw_globe(region: Region, power: Floats, peaks: Sequence[Mapping[str, Any]], title: str) -> Figure:
    figure = Figure(figsize=(13, 6.4), layout="constrained")
    axes = figure.add_subplot(facecolor="0.85")
    image = axes.imshow(power, origin="lower", extent=_extent(region), cmap="magma")
    axes.plot(wrapped(region.sensors[:, 1]), region.sensors[:, 0], "^", color="w", markeredgecolor="k", markersize=9)
    for rank, peak in enumerate(peaks, 1):
        place = (peak["longitude"], peak["latitude"])
        axes.plot(*place, "o", markerfacecolor="none", markeredgecolor="c", markersize=16)
        axes.annotate(str(rank), place, (9, 7), textcoords="offset points", color="c", weight="bold")
    axes.set(title=f"{title} (triangles: sensors; grey: too few in reach)", xlabel="Longitude", ylabel="Latitude")
    axes.set(xticks=np.arange(-180, 181, 30), yticks=np.arange(-90, 91, 30), xlim=(-180, 180), ylim=(-90, 90))
    axes.grid(alpha=0.25)
    figure.colorbar(image, label="Power: 1 for a wave alike on every sensor", shrink=0.8)
    return figure


def _extent(region: Region) -> tuple[float, float, float, float]:
    """Each node is the centre of its cell."""
    north, east = region.axes.values()
    half = max((axis[1] - axis[0] for axis in (north, east) if len(axis) > 1), default=1) / 2
    return east[0] - half, east[-1] + half, north[0] - half, north[-1] + half
