"""Every way to extract a wave, scored on the Yellowknife hour. It also draws docs/processors.png."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bench.harness import print_table, recordings
from tests.buried import CATALOGUE, HINDU_KUSH, OKHOTSK, SANDWICH, Yellowknife, score
from tests.support import ROOT, decibels

PATIENT = {"post_filter": 1.2, "foresight": 15, "time_constant": 240}
PROCESSORS: dict[str, dict[str, Any]] = {
    "beam": {"type": "beam"},
    "separate": {"type": "separate"},
    "separate, exact": {"type": "separate", "method": "exact"},
    "mcf": {"type": "mcf", "train": ["2012-08-14T02:37:00", "2012-08-14T02:50:00"]},
    "frost": {"type": "frost"},
    "frost, with a null": {"type": "frost", "nulls": [OKHOTSK]},
    "wiener": {"type": "wiener"},
    "wiener, unconstrained": {"type": "wiener", "constrained": False},
    "mvdr": {"type": "mvdr"},
    "mvdr, post-filter": {"type": "mvdr", "post_filter": 1},
    "mvdr, patient": {"type": "mvdr", **PATIENT},
}
PAIRS = [
    {"at": "03:07:53"},
    {"at": "03:08:20", "below": 10},
    {"onset": "02:33:11", "steer": SANDWICH, "at": "03:08:05"},
    {"onset": "02:33:11", "steer": SANDWICH, "at": "03:09:30", "below": 10},
]


def extract(yka: Yellowknife, entry: dict[str, Any], steer: dict[str, float], samples: Any = None) -> Any:
    """Stages that need the interfering wave's direction are given the Okhotsk P's, or else the Hindu Kush P's."""
    other = HINDU_KUSH if steer == CATALOGUE else OKHOTSK
    if entry["type"] == "separate":
        return yka.outputs({**entry, "signals": {"a": steer, "b": other}}, samples=samples)["separate.a"]
    nulls = {"nulls": [other]} if "nulls" in entry else {}
    return yka.outputs({**entry, **nulls, "steer": steer}, samples=samples)[entry["type"]]


def scores(yka: Yellowknife, figure: Figure) -> Iterator[list[str]]:
    samples, truth, scored = yka.bury()
    others = [(pair.get("steer", HINDU_KUSH), *yka.bury(**pair)) for pair in PAIRS]
    weak_beam, strong_beam = (extract(yka, {"type": "beam"}, steer) for steer in (HINDU_KUSH, CATALOGUE))
    shown = slice(scored.start - 240, scored.stop + 100)
    seconds = (np.arange(shown.start, shown.stop) - scored.start) / 20
    panels = figure.subplots(len(PROCESSORS), sharex=True, sharey=True)
    for axes, (name, entry) in zip(panels, PROCESSORS.items(), strict=True):
        found = extract(yka, entry, HINDU_KUSH, samples)
        gain, likeness = yka.weak_gain(extract(yka, entry, HINDU_KUSH), weak_beam)
        change, kept = yka.strong_change(extract(yka, entry, CATALOGUE), strong_beam)
        mean = np.mean([score(extract(yka, entry, steer, data), *rest) for steer, data, *rest in others])
        buried = score(found, truth, scored)
        axes.axvspan(0, 10, color="0.94")
        axes.plot(seconds, found[shown], color="#1f4e79", lw=0.9, label="output")
        axes.plot(seconds, truth[shown], color="#d95f02", lw=0.9, label="the buried event's own beam")
        axes.set(yticks=[], xlim=(seconds[0], seconds[-1]), ylim=np.array([-2.2, 2.2]) * np.abs(truth).max())
        axes.set_ylabel(f"{name}\n{buried:+.1f} dB", rotation=0, ha="right", va="center")
        yield [
            name,
            f"{buried:+.1f}",
            f"{mean:+.1f}",
            f"{gain:+.1f}",
            f"{likeness:.3f}",
            f"{change:+.1f}",
            f"{kept:.3f}",
        ]
    panels[-1].set_xlabel("Seconds after 03:07:58, in the Okhotsk P coda. The shaded part is scored.")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False)


def models(yka: Yellowknife) -> Iterator[list[str]]:
    """Barnard's hopes for a distributed model, with the gate off so that only the model can help."""
    samples, truth, scored = yka.bury()
    without = yka.samples[:, : len(truth)]
    beam = extract(yka, {"type": "beam"}, CATALOGUE)
    for radius, share in [(0, 0.1), (0.004, 0.1), (0.004, 1), (0.01, 0.1), (0.01, 1)]:
        model = {"type": "disk", "radius": radius} if radius else {"type": "point"}
        entry = {"type": "wiener", "gate": False, "model": model, "signal_share": share}
        found = extract(yka, entry, HINDU_KUSH, samples)
        response = (found - extract(yka, entry, HINDU_KUSH, without))[scored]
        change = yka.strong_change(extract(yka, entry, CATALOGUE), beam)[0]
        yield [
            f"disk of {radius} s/km, share {share}" if radius else "point (`frost`)",
            f"{change:+.1f}",
            f"{decibels(response - truth[scored], truth[scored]):+.1f}",
            f"{score(found, truth, scored):+.1f}",
        ]


def main() -> None:
    if not (data := recordings()):
        return
    yka, figure = Yellowknife(data), Figure((9, 10), layout="constrained")
    headers = ["Buried, dB", "Other pairs, dB", "Weak P, dB", "Correlation", "Mis-steered P, dB", "Correlation"]
    print_table(["Processor", *headers], scores(yka, figure))
    figure.savefig(ROOT / "docs/processors.png", dpi=90)
    print()
    print_table(["Model, no gate", "Mis-steered P, dB", "Distortion, dB", "Buried, dB"], models(yka))
