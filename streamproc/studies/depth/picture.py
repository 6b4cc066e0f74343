"""The picture of a depth study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.array.sphere import Floats

_COLOURS = {"pP": "#1f5fa8", "sP": "#c8502a"}
_MARKED = 3


def draw_depth(
    seconds: Floats,
    beam: Floats,
    depths: Floats,
    stacks: Mapping[str, Mapping[str, Floats]],
    support: Mapping[str, Floats],
    candidates: Sequence[Mapping[str, Any]],
) -> Figure:
    figure = Figure(figsize=(12, 10), layout="constrained")
    waveform, energy, matched, total = figure.subplots(4, height_ratios=(1.3, 1, 1, 1.3))
    latest = max((np.nanmax(list(each["delays"].values())) for each in candidates[:_MARKED]), default=seconds[-1])
    shown = (seconds > -10) & (seconds < 1.2 * latest + 20)
    waveform.plot(seconds[shown], beam[shown] / np.abs(beam[shown]).max(), color="0.2", linewidth=0.7)
    waveform.set_title("The beam, with the echoes that the best depths predict", loc="left")
    waveform.set_xlabel("Seconds after P")
    waveform.set(xlim=seconds[shown][[0, -1]], ylim=(-1.05, 1.15 + 0.22 * _MARKED), yticks=[])
    for place, candidate in enumerate(candidates[:_MARKED]):
        height = 0.95 + 0.22 * (_MARKED - place)
        for phase, delay in candidate["delays"].items():
            if np.isfinite(delay):
                style = {"color": _COLOURS[phase], "alpha": 1 if phase in candidate["phases"] else 0.45}
                waveform.vlines(delay, -1, height - 0.08, linewidth=0.8, linestyle="--", **style)
                waveform.text(
                    delay, height, f"{phase}, {candidate['depth']:.0f} km", ha="center", va="center", size=8, **style
                )

    for phase, colour in _COLOURS.items():
        energy.plot(depths, stacks[phase]["energy"], color=colour, label=phase)
        matched.plot(depths, stacks[phase]["correlation"], color=colour, label=phase)
        matched.plot(depths, stacks[phase]["correlation_energy"], ":", color=colour, label=f"{phase}, squared first")
    total.stackplot(depths, *(support[phase] for phase in _COLOURS), colors=_COLOURS.values(), labels=_COLOURS)
    for candidate in candidates:
        label = f"{candidate['rank']}: {candidate['depth']:.0f} km\n{' + '.join(candidate['phases'])}"
        total.text(candidate["depth"], candidate["score"], label, ha="center", va="bottom", fontsize=8)
        for other in candidate["ambiguous_with"] if candidate["rank"] == 1 else ():
            height = 1.3 * candidate["score"]
            total.plot([candidate["depth"], other["depth"]], [height] * 2, "|-", color="0.3", linewidth=0.8)
            total.text(
                (candidate["depth"] + other["depth"]) / 2, height, "the same echo", ha="center", va="bottom", size=8
            )
    total.set(xlabel="Trial depth, km", ylim=(0, 1.5 * candidates[0]["score"] if candidates else 1))
    titles = ("Squared and integrated", "Correlated with the P wavelet", "Support for each depth")
    for axes, title in zip((energy, matched, total), titles, strict=True):
        axes.set_title(title, loc="left")
        axes.set(xlim=(0, depths[-1]), ylabel="Above the coda, as a share of P")
        axes.yaxis.label.set_fontsize(8)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, fontsize=8, frameon=False, borderaxespad=0)
        axes.grid(alpha=0.3)
    return figure
