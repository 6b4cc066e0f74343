"""The figure of `init --picture`: the coherent waves in each octave, and the chosen bands and slownesses."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from streamproc.starter.advice import Advice
from streamproc.starter.octaves import Octave

_ARRIVAL, _NOISE, _CHOSEN = "#c8502a", "#1f5fa8", "#1a7f4b"


def draw_survey(octaves: Sequence[Octave], bands: Sequence[Advice], title: str) -> bytes:
    """Return the figure as a PNG."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    waves, counts = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
    middles = np.array([np.sqrt(each.band[0] * each.band[1]) for each in octaves])
    floor = min(each.max_slowness for each in bands) / 50
    for number, (middle, each) in enumerate(zip(middles, octaves, strict=True)):
        # In time order, so that dots do not hide others.
        across = middle * 2 ** np.linspace(-0.2, 0.2, len(each.times))
        for shown, colour, label in ((each.is_steady, _NOISE, "noise"), (each.is_transient, _ARRIVAL, "arrival")):
            slowness = np.maximum(each.slowness[shown], floor)
            waves.scatter(across[shown], slowness, 30 * each.semblance[shown], colour, alpha=0.6, lw=0)
            if number == 0:
                waves.plot([], "o", color=colour, label=f"Coherent {label}")
    waves.plot(middles, [each.max_slowness for each in octaves], ":", color="0.4", label="Searched up to")
    for number, advice in enumerate(bands):
        (low, high), label = advice.band, "Chosen" * (number == 0)
        waves.add_patch(
            Rectangle((low, 0.8 * floor), high - low, advice.max_slowness, fill=False, ec=_CHOSEN, label=label)
        )
        counts.axvspan(low, high, color=_CHOSEN, alpha=0.1)
    waves.set(xscale="log", yscale="log", ylabel="Slowness, s/km")
    waves.set_title(title, fontsize=10, parse_math=False)
    waves.legend(fontsize=8)
    counts.plot(middles, [len(each.arrivals()) for each in octaves], "o-", color=_ARRIVAL)
    counts.set(xlabel="The octave's middle, Hz", ylabel="Arrivals", ylim=(0, None))
    noise = counts.twinx()
    noise.plot(middles, [100 * each.steady_share for each in octaves], "s-", color=_NOISE, markersize=4)
    noise.set(ylabel="Noise that is coherent, %", ylim=(0, 105))
    counts.yaxis.label.set_color(_ARRIVAL)
    noise.yaxis.label.set_color(_NOISE)
    for axis in (counts.xaxis, waves.yaxis):
        axis.set_major_formatter("{x:g}")
    figure.savefig(picture := BytesIO(), format="png", dpi=100)
    return picture.getvalue()
