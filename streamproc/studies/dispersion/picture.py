"""The picture of `analyze dispersion`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from streamproc.engine.data import Rows
from streamproc.studies.dispersion.wavenumbers import WavenumberLimits
from streamproc.theory.spectra import Floats

_STYLES = ({"color": "#c0392b", "marker": "o"}, {"color": "#1e8449", "marker": "s", "markerfacecolor": "none"})


class Panel(NamedTuple):
    """One wave's picks and curves, to be drawn together."""

    title: str
    picks: Rows
    curves: Mapping[str, Rows]
    limits: WavenumberLimits
    model: Floats | None
    """The model's velocity at every frequency."""


def draw_dispersion(frequencies: Floats, panels: Sequence[Panel]) -> Figure:
    figure = Figure(figsize=(2 + 6.5 * len(panels), 5.6), layout="constrained")
    velocities = np.concatenate([rows["velocity"] for panel in panels for rows in panel.curves.values()])
    edges = np.geomspace(velocities.min() / 2, velocities.max() * 2.5, 90)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _draw(axes, panel, frequencies, edges)
    return figure


def _draw(axes: Any, panel: Panel, frequencies: Floats, edges: Floats) -> None:
    half_step = np.sqrt(frequencies[1] / frequencies[0])
    columns = np.append(frequencies / half_step, frequencies[-1] * half_step)
    counts = np.histogram2d(panel.picks["frequency"], panel.picks["velocity"], [columns, edges])[0]
    totals = np.maximum(np.histogram(panel.picks["frequency"], columns)[0], 1)
    image = axes.pcolormesh(columns, edges, counts.T / totals, cmap="Blues", norm="linear", vmin=0, vmax=0.3)
    axes.figure.colorbar(image, label="Share of the frequency's picks", extend="max")
    resolved, aliased = columns / panel.limits.lowest, columns / panel.limits.highest
    axes.plot(columns, resolved, "--", color="0.3", label="resolution limit")
    axes.plot(columns, aliased, ":", color="0.3", label="aliasing limit")
    for limit, beyond in ((resolved, np.maximum(resolved, edges[-1])), (aliased, np.minimum(aliased, edges[0]))):
        axes.fill_between(columns, limit, beyond, color="0.5", alpha=0.15, linewidth=0)
    for (label, rows), style in zip(panel.curves.items(), _STYLES, strict=False):
        if len(rows):
            axes.errorbar(
                rows["frequency"], rows["velocity"], rows["scatter"], ls="", ms=4, lw=0.8, label=label, **style
            )
    if panel.model is not None:
        axes.plot(frequencies, panel.model, color="k", linewidth=1.2, label="model")
    axes.set(xscale="log", yscale="log", xlim=columns[[0, -1]], ylim=edges[[0, -1]])
    axes.set(title=panel.title, xlabel="Hz", ylabel="Phase velocity, km/s")
    for axis, span in ((axes.xaxis, columns), (axes.yaxis, edges)):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span[-1] > 20 * span[0] else (1, 1.5, 2, 3, 4, 5, 7)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right")
