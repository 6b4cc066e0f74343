"""The detection threshold: the share of added real arrivals that each detector finds, at equal false-alarm rates.

Every detector gets the lowest threshold at which the 28 quiet minutes of the plain hour give no row. Then the copies of
tests/added.py are added, and it runs with that threshold. `python -m bench threshold` also draws docs/threshold.png.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import obspy
from matplotlib.figure import Figure
from obspy.signal.array_analysis import array_processing
from obspy.signal.trigger import coincidence_trigger

from bench.harness import print_table, recordings
from tests import added
from tests.arrivals import YKA_QUIET, between
from tests.support import ROOT, as_stream, make_chain, run, whole

LEVELS = [-18, -15, -12, -9, -6, -3, 0, 3]
PANELS = [(name, where) for where in added.PLACES for name in added.COPIES]
_START = obspy.UTCDateTime(added.START)
_ROW = [("time", "datetime64[ns]"), ("backazimuth", float), ("slowness", float)]

Detector = Callable[[Any], Callable[[float], Any]]
"""From samples to a function that gives the rows at a threshold."""


def ours(statistic: str, positions: Any) -> Detector:
    def rows(samples: Any, threshold: float) -> Any:
        entry = {"type": "detect", "max_slowness": 0.1, "statistic": statistic, "threshold": threshold}
        return run(make_chain(entry, xy=positions, band=added.BAND), whole(samples, start=added.FIRST))["detect"]

    return lambda samples: lambda threshold: rows(samples, threshold)


def coincidence(samples: Any) -> Callable[[float], Any]:
    """STA/LTA of 2 s and 30 s, on a third of the sensors."""
    ratios = as_stream(samples, _START).trigger("recstalta", sta=2, lta=30)

    def rows(threshold: float) -> Any:
        found = coincidence_trigger(None, threshold, 1.0, ratios, len(samples) // 3)
        return np.array([(each["time"].ns, np.nan, np.nan) for each in found], _ROW)

    return rows


def semblance(positions: Any) -> Detector:
    """Bartlett f-k on windows of 4 s every 2 s. Each window over the threshold is a row."""

    def detector(samples: Any) -> Callable[[float], Any]:
        stream = as_stream(samples, _START)
        for trace, (x, y) in zip(stream, positions, strict=True):
            trace.stats.coordinates = obspy.core.AttribDict(x=x, y=y, elevation=0.0)
        grid = {"sll_x": -0.1, "slm_x": 0.1, "sll_y": -0.1, "slm_y": 0.1, "sl_s": 0.008}
        windows = {"win_len": 4.0, "win_frac": 0.5, "stime": _START + 400, "etime": _START + 2920}
        times, power, _, backazimuth, slowness = array_processing(
            stream, **grid, **windows, frqlow=added.BAND[0], frqhigh=added.BAND[1],
            prewhiten=0, semb_thres=-1e9, vel_thres=-1e9, coordsys="xy", timestamp="julsec",
        ).T  # fmt: skip
        rows = np.array(list(zip((times * 1e9).astype(np.int64).tolist(), backazimuth, slowness, strict=True)), _ROW)
        return lambda threshold: rows[power >= threshold]

    return detector


def lowest_quiet_threshold(rows_at: Callable[[float], Any], low: float, high: float) -> float:
    while high / low > 1.01:
        middle = (low * high) ** 0.5
        rows = rows_at(middle)
        low, high = (middle, high) if any(len(between(rows, *span)) for span in YKA_QUIET) else (low, middle)
    return high


def shares(data: Path) -> dict[str, dict[tuple[str, str], list[float]]]:
    samples, positions = added.yellowknife(data)
    detectors = {
        f"`{name}`": (ours(name, positions), 3, 30) for name in ("whitened", "fisher", "square_law", "sta_lta")
    }
    detectors["ObsPy `array_processing`"] = semblance(positions), 0.1, 1
    detectors["ObsPy `coincidence_trigger`"] = coincidence, 1.5, 15

    @cache
    def scene(name: str, level: int) -> Any:
        """The quiet places and the coda's lie apart, so one run serves both."""
        return added.with_copies(added.with_copies(samples, name, "quiet", level), name, "coda", level)

    found = {}
    for label, (detector, low, high) in detectors.items():
        threshold = lowest_quiet_threshold(detector(samples), low, high)
        rows = {name: [detector(scene(name, level))(threshold) for level in LEVELS] for name in added.COPIES}
        found[label] = {
            (name, where): [added.count_found(each, name, where) / len(added.PLACES[where]) for each in rows[name]]
            for name, where in PANELS
        }
    return found


def half_level(found: list[float]) -> str:
    """The level from which half or more are found."""
    below = [place for place, share in enumerate(found) if share < 0.5]
    if not below or below[-1] == len(LEVELS) - 1:
        return f"over {LEVELS[-1]:+}" if below else f"under {LEVELS[0]:+}"
    around = slice(below[-1], below[-1] + 2)
    return f"{np.interp(0.5, found[around], LEVELS[around]):+.1f}"


def draw(found: dict[str, dict[tuple[str, str], list[float]]], path: Path) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    for axes, (name, where) in zip(panels, PANELS, strict=True):
        for label, curves in found.items():
            style = {"linestyle": "--" if "ObsPy" in label else "-", "linewidth": 3 if "whitened" in label else 1.3}
            axes.plot(LEVELS, 100 * np.array(curves[name, where]), label=label.replace("`", ""), **style)
        axes.set_title(f"{name}, in {'noise' if where == 'quiet' else 'the Okhotsk coda'}", fontsize=10)
        axes.set_xticks(LEVELS)
        axes.grid(alpha=0.3)
    figure.supxlabel("The arrival over one sensor's noise, dB", fontsize=10)
    figure.supylabel("Found, %", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    if data := recordings():
        found = shares(data)
        headers = ["dB at which half are found", *(f"{name}, {where}" for name, where in PANELS)]
        print_table(
            headers, ([label, *(half_level(curves[each]) for each in PANELS)] for label, curves in found.items())
        )
        draw(found, ROOT / "docs/threshold.png")
