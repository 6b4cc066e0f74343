"""The picture of a depth study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from streamproc.array.sphere import Floats

_COLOURS = ("#1f5fa8", "#c8502a", "#3c8d5a")
_MARKED = 3


def draw_depth(
    seconds: Floats,
    beam: Floats,
    depths: Floats,
    stacks: Mapping[str, Mapping[str, Floats]],
    scores: Mapping[str, Floats],
    candidates: Sequence[Mapping[str, Any]],
) -> Figure:
    figure = Figure(figsize=(12, 10), layout="constrained")
    waveform, energy, matched, total = figure.subplots(4, height_ratios=(1.3, 1, 1, 1.3))
    colours = dict(zip(scores, _COLOURS, strict=False))
    marked = [each for candidate in candidates if not candidate["doubtful"] for each in candidate["readings"]][:_MARKED]
    # pP and sP are drawn, seen or not. ScP is too late for that, unless it is seen.
    drawn = [
        {p: d for p, d in each["delays"].items() if p in each["phases"] or (p[0].islower() and d > 0)}
        for each in marked
    ]
    latest = max((max(delays.values()) for delays in drawn), default=seconds[-1])
    shown = (seconds > -10) & (seconds < 1.2 * latest + 20)
    waveform.plot(seconds[shown], beam[shown] / np.abs(beam[shown]).max(), color="0.2", linewidth=0.7)
    waveform.set_title("The beam, with the echoes that the best depths predict", loc="left")
    waveform.set_xlabel("Seconds after P")
    waveform.set(xlim=seconds[shown][[0, -1]], ylim=(-1.05, 1.15 + 0.22 * _MARKED), yticks=[])
    for place, (candidate, delays) in enumerate(zip(marked, drawn, strict=True)):
        height = 0.95 + 0.22 * (_MARKED - place)
        for phase, delay in delays.items():
            style = {"color": colours[phase], "alpha": 1 if phase in candidate["phases"] else 0.45}
            waveform.vlines(delay, -1, height - 0.08, linewidth=0.8, linestyle="--", **style)
            side = "right" if phase[0] == "p" else "left"
            waveform.text(delay, height, f"{phase}, {candidate['depth']:.0f} km", ha=side, va="center", size=8, **style)

    for phase, colour in colours.items():
        energy.plot(depths, stacks[phase]["energy"], color=colour, label=phase)
        matched.plot(depths, stacks[phase]["correlation"], color=colour, label=phase)
        matched.plot(depths, stacks[phase]["correlation_energy"], ":", color=colour, label=f"{phase}, squared first")
    total.stackplot(depths, *scores.values(), colors=colours.values(), labels=colours)
    for candidate in candidates:
        for each in candidate["readings"]:
            why = (
                f"{candidate['ambiguous_with'][-1]['phase']}?" if candidate["doubtful"] else " + ".join(each["phases"])
            )
            label = f"{candidate['rank']}: {each['depth']:.0f} km\n{why}"
            total.text(each["depth"], each["score"], label, ha="center", va="bottom", fontsize=8)
        for other in candidate["readings"][1:] if candidate["rank"] == 1 else ():
            height = 1.3 * candidate["score"]
            total.plot([candidate["depth"], other["depth"]], [height] * 2, "|-", color="0.3", linewidth=0.8)
            total.text(
                (candidate["depth"] + other["depth"]) / 2, height, "the same echo", ha="center", va="bottom", size=8
            )
    total.set(xlabel="Trial depth, km", ylim=(0, 1.5 * max((each["score"] for each in candidates), default=1)))
    titles = ("Squared and integrated", "Correlated with the P wavelet", "Support for each depth")
    for axes, title in zip((energy, matched, total), titles, strict=True):
        axes.set_title(title, loc="left")
        axes.set(xlim=(0, depths[-1]), ylabel="Above the coda, as a share of P")
        axes.yaxis.label.set_fontsize(8)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, fontsize=8, frameon=False, borderaxespad=0)
        axes.grid(alpha=0.3)
    return figure
