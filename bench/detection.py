"""Arrivals found in the real recordings, and false alarms in synthetic noise, through the command line."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import TFO_ARRAY, print_table, recordings, replay
from tests.arrivals import ARRIVALS, YKA_QUIET, between, miss, nearest, seconds_after, sections
from tests.support import write_stations

STATISTICS = ["fisher", "square_law", "sta_lta"]
DAYS = 3


def known_arrivals(folder: Path, data: Path) -> Iterator[list[str]]:
    for array, band, reach in (("yka", [0.8, 3], 0.1), ("grf", [0.5, 2], 0.1), ("brp", [1, 5], 4)):
        known = [arrival for arrival in ARRIVALS if arrival.array == array]
        chain: list[dict[str, Any]] = [
            {
                "name": f"fk{n}",
                "type": "fk",
                "band": each.band,
                "window": each.seconds,
                "step": 1,
                "max_slowness": reach,
            }
            for n, each in enumerate(known)
        ]
        chain += [
            {"type": "bandpass", "band": band},
            *({"type": kind, "max_slowness": reach} for kind in ("detect", "pmcc")),
        ]
        tables = replay(folder, {**sections(data, array), "chain": chain})
        for n, each in enumerate(known):
            measured = (each.backazimuth, each.slowness)
            cells = [
                f"{array.upper()} {each.name}",
                f"{miss(nearest(tables[f'fk{n}'], each.start, each.seconds / 2), *measured):.4f}",
            ]
            for kind in ("detect", "pmcc"):
                start = seconds_after(tables[kind], each.start)
                during = tables[kind][(start < each.seconds) & (start + tables[kind]["duration"] > 0)]
                cells.append("; ".join(_describe(row, each, kind) for row in during) or "none")
            yield cells
        if array == "yka":
            quiet = [sum(len(between(tables[kind], *span)) for span in YKA_QUIET) for kind in ("detect", "pmcc")]
            yield ["Rows in YKA's 28 quiet minutes", "", *map(str, quiet)]


def _describe(row: np.void, known: Any, kind: str) -> str:
    onset = f", {seconds_after(row, known.onset):+.1f} s" if known.onset and kind == "detect" else ""
    return f"{miss(row, known.backazimuth, known.slowness):.4f}, {row['backazimuth'] - known.backazimuth:+.1f}°{onset}"


def false_alarms(folder: Path) -> Iterator[list[str]]:
    xy = TFO_ARRAY.positions[:, :2]
    for label, places, band, reach, noise_band in (
        ("19 sensors, 20 km, white noise", xy, [0.8, 3], 0.1, None),
        ("The same, noise falling across the band", xy, [0.8, 3], 0.1, [0.1, 1.2]),
        ("4 sensors, 150 m, white noise", xy[[0, 1, 3, 5]] / 60, [1, 5], 4, None),
    ):
        chain = [
            {"type": "bandpass", "band": band},
            *({"name": name, "type": "detect", "statistic": name, "max_slowness": reach} for name in STATISTICS),
            {"type": "beam", "steer": {"slowness": 0}},
            {"name": "trace", "type": "detect", "input": "beam"},
            {"type": "pmcc", "max_slowness": reach},
        ]
        source = {"type": "synthetic", "duration": 86400 * DAYS, "noise_band": noise_band}
        array = {"stations": str(write_stations(folder / "stations.csv", places))}
        tables = replay(folder, {"source": source, "array": array, "chain": chain}, only_tables=True)
        yield [label, *(f"{len(tables[name]) / DAYS:.1f}" for name in (*STATISTICS, "trace", "pmcc"))]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if data := recordings():
            print_table(["Arrival", "`fk`", "`detect`", "`pmcc`"], known_arrivals(Path(folder), data))
            print()
        headers = [f"Rows a day, over {DAYS} days", *(f"`{name}`" for name in STATISTICS), "One beam", "`pmcc`"]
        print_table(headers, false_alarms(Path(folder)))
