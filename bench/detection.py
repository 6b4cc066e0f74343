"""Arrivals found in the real recordings, and false alarms in synthetic noise, through the command line."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfilt

from bench.harness import TFO_ARRAY, print_table, recordings, replay
from tests.arrivals import ARRIVALS, YKA_QUIET, between, miss, nearest, seconds_after, sections
from tests.references import plane_wave
from tests.support import as_stream, write_stations

STATISTICS = ["whitened", "fisher", "square_law", "sta_lta"]
RATES = [1, 10, 100]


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


def write_noise(folder: Path, xy: Any, kind: str, slowness: float) -> Path:
    """A day at 20 Hz. The coherent part is a red plane wave with ten times the rest's amplitude."""
    generator, length = np.random.default_rng(0), 86400 * 20
    samples = generator.standard_normal((len(xy), length), np.float32)
    if kind == "coloured":
        samples = sosfilt(butter(3, 0.6, fs=20, output="sos"), samples)
    if kind == "coherent":
        source = sosfilt(butter(2, 1.2, fs=20, output="sos"), 10 * generator.standard_normal(length))
        samples += plane_wave(source, xy, 50, slowness)
    as_stream(samples.astype(np.float32)).write(folder / "noise.mseed", "MSEED")
    return folder / "noise.mseed"


def false_alarms(folder: Path) -> Iterator[list[str]]:
    xy = TFO_ARRAY.positions[:, :2]
    for label, places, band, reach in (
        ("19 sensors, 20 km", xy, [0.8, 3], 0.1),
        ("4 sensors, 150 m", xy[[0, 1, 3, 5]] / 60, [1, 5], 4),
    ):
        detect = {"type": "detect", "max_slowness": reach}
        chain = [
            {"type": "bandpass", "band": band},
            *({"name": f"at{rate}", **detect, "false_alarms_per_day": rate} for rate in RATES),
            *({"name": name, **detect, "statistic": name} for name in STATISTICS[1:]),
            {"type": "pmcc", "max_slowness": reach},
        ]
        array = {"stations": str(write_stations(folder / "stations.csv", places))}
        for kind in ("white", "coloured", "coherent"):
            source = {"type": "files", "paths": str(write_noise(folder, places, kind, 0.6 * reach))}
            tables = replay(folder, {"source": source, "array": array, "chain": chain}, only_tables=True)
            yield [f"{label}, {kind}", *(str(len(tables[entry.get("name", "pmcc")])) for entry in chain[1:])]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        if data := recordings():
            print_table(["Arrival", "`fk`", "`detect`", "`pmcc`"], known_arrivals(Path(folder), data))
            print()
        headers = [
            "Rows in a day",
            *(f"`whitened` at {n}" for n in RATES),
            *(f"`{n}`" for n in STATISTICS[1:]),
            "`pmcc`",
        ]
        print_table(headers, false_alarms(Path(folder)))
