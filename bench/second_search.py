"""The second search through `replay` of a synthetic network: its gain over each site's detector, and its control."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from bench.harness import print_table
from streamproc.times import SECOND, parse_time
from tests.searched_network import APART, LEAD, Faint, picks_at, replay_network, rows_of

EVENTS_A_LEVEL = 30
LEVELS = {"ARR": np.arange(-12.5, -1, 1.5), "ONE": np.arange(-6.5, 4.5, 1.5)}
"""dB of a sensor's white noise."""
KINDS = {"ARR": "Array of 9", "ONE": "Station"}
CONTROLS = {"Array of 9": ["QA"], "Station": ["QC", "QD", "QE", "QF"]}


def main(seed: int = 7) -> None:
    order = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(LEVELS["ARR"])), EVENTS_A_LEVEL))
    sites = {name: Faint(levels[order].tolist(), name == "ARR") for name, levels in LEVELS.items()}
    for kind, names in CONTROLS.items():
        sites |= {name: Faint([None] * len(order), kind != "Station", 110 + 50 * n) for n, name in enumerate(names)}
    with tempfile.TemporaryDirectory() as name:
        onsets = replay_network(folder := Path(name), sites, seed)
        print(f"{len(rows_of(folder / 'out/events'))} events, of {len(order)}\n")
        for site, levels in LEVELS.items():
            _curves(KINDS[site], levels[order], picks_at(folder, site, onsets[site]), onsets[site])
        searches = rows_of(folder / "out/events.searches")
        own_picks = Counter(row["site"] for row in rows_of(folder / "out/arrivals") if row["grade"] != "searched")
    days = (LEAD + APART * len(order)) / 86400
    a_day = {kind: f"{sum(own_picks[each] for each in own) / len(own) / days:.0f}" for kind, own in CONTROLS.items()}
    counts = {kind: Counter(row["result"] for row in searches if row["site"] in own) for kind, own in CONTROLS.items()}
    print_table(
        ["Control, at a false rate of 0.01", "Searched", "Picks", "Its detector's own false picks a day"],
        (
            [kind, str(each["found"] + each["not found"]), str(each["found"]), a_day[kind]]
            for kind, each in counts.items()
        ),
    )


def _curves(kind: str, levels: np.ndarray, picks: list[dict[str, str] | None], onsets: np.ndarray) -> None:
    grades = np.array([row["grade"] if row else "" for row in picks])
    found = {"Detector": (grades != "") & (grades != "searched"), "With the search": grades != ""}
    halves = {name: _half_level(levels, each) for name, each in found.items()}
    steps = np.unique(levels)
    print_table(
        [
            f"{kind}: dB over its threshold",
            *(f"{each - halves['Detector']:+.1f}" for each in steps),
            "Half are found at",
        ],
        (
            [
                name,
                *(f"{each[levels == step].mean():.0%}" for step in steps),
                f"{halves[name] - halves['Detector']:+.1f}",
            ]
            for name, each in found.items()
        ),
    )
    own = [(row, onset) for row, onset in zip(picks, onsets, strict=True) if row and row["grade"] == "searched"]
    misses = np.array([(parse_time(row["time"]) - onset) / SECOND for row, onset in own])
    errors = np.array([float(row["time_error"]) for row, _ in own])
    print(
        f"\nIts threshold is {halves['Detector']:.1f} dB. Of {len(own)} searched onsets, "
        f"{np.mean(np.abs(misses) <= errors):.0%} lie within their stated error and "
        f"{np.mean(np.abs(misses) <= 2 * errors):.0%} within twice that. "
        f"The median error is {np.median(errors):.2f} s, "
        f"and the median onset {np.median(misses):.2f} s late.\n"
    )


def _half_level(levels: np.ndarray, is_found: np.ndarray) -> float:
    """Return the level at which half are found, by the likeliest normal curve."""

    def cost(curve: np.ndarray) -> float:
        return float(-log_ndtr(np.where(is_found, 1, -1) * (levels - curve[0]) / curve[1]).sum())

    return float(minimize(cost, (levels.mean(), 2), method="Nelder-Mead").x[0])
