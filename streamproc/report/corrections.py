"""The picture of station corrections."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from streamproc.array.sphere import Floats

_MOST_LABELS = 60


def draw_corrections(
    ids: Sequence[str], seconds: Floats, before: Floats, after: Floats, window: Floats, columns: Mapping[str, Floats]
) -> Figure:
    rows = np.arange(len(ids))
    figure = Figure(figsize=(13, min(2.5 + 0.28 * len(ids), 14)), layout="constrained")
    *sections, lags, ratios = figure.subplots(1, 4, sharey=True, width_ratios=(3, 3, 1.2, 1.2))
    colours = ["#c8502a" if sign < 0 else "#1f5fa8" for sign in columns["polarity"]]
    for axes, traces, title in zip(sections, (before, after), ("As steered", "Corrected (red: reversed)"), strict=True):
        for row, trace in enumerate(traces):
            axes.plot(seconds, row - 0.7 * trace / np.abs(trace).max(), color=colours[row], linewidth=0.8)
        axes.axvspan(*window, color="0.92", zorder=0)
        axes.set(title=title, xlabel="Seconds after the onset", xlim=seconds[[0, -1]])
    lags.barh(rows, columns["correction"], color=colours)
    lags.set(title="Correction", xlabel="s")
    ratios.barh(rows, 20 * np.log10(np.maximum(columns["signal"] / columns["noise"], 0.1)), color=colours)
    ratios.set(title="Signal over noise", xlabel="dB", ylim=(len(ids), -1))
    every = -(-len(ids) // _MOST_LABELS)
    sections[0].set_yticks(rows[::every], ids[::every], fontsize=8, parse_math=False)
    return figure
