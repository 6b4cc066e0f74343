"""Large arrays from miniSEED to miniSEED on one core, and how the cost grows with the channel count."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness import STREAMPROC, peak_megabytes, print_table
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from tests.support import as_stream, write_config, write_stations

STEER = {"backazimuth": 310, "slowness": 0.06}
TELESEISMIC = [
    {"type": "bandpass", "band": [0.5, 2]},
    {"type": "frost", "steer": STEER},
    {"type": "detect", "max_slowness": 0.1},
]
NODAL = [
    {"type": "bandpass", "band": [2, 40]},
    *({"type": "beam", "name": f"b{n}", "steer": {"backazimuth": 36 * n, "slowness": 0.3}} for n in range(10)),
]
# Channels, Hz, seconds of data, radius in km (which sets the number of detection beams), chain.
CASES = [
    (52, 20, 7200, 30, TELESEISMIC),
    (525, 20, 7200, 30, TELESEISMIC),
    (200, 200, 600, 2, NODAL),
    (2000, 200, 600, 2, NODAL),
]


def write_array(folder: Path, channels: int, rate: int, seconds: int, radius: float) -> None:
    """Sensors spread evenly over a disk, and one Steim-2 file for each."""
    turns = np.arange(channels) + 0.5
    places = radius * np.sqrt(turns / channels) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)
    write_stations(folder / "stations.csv", np.column_stack([places.real, places.imag]))
    (folder / "data").mkdir()
    generator = np.random.default_rng(0)
    for channel in range(channels):
        stream = as_stream(
            (150 * generator.standard_normal((1, rate * seconds), np.float32)).astype(np.int32), rate=rate
        )
        stream[0].stats.station = f"S{channel:03d}"
        stream.write(folder / f"data/{channel}.mseed", "MSEED", encoding="STEIM2")


def measure(channels: int, rate: int, seconds: int, radius: float, chain: list[dict[str, Any]]) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_array(folder, channels, rate, seconds, radius)
        source = {"type": "files", "paths": "data"}
        config = write_config(folder, {"source": source, "array": {"stations": "stations.csv"}, "chain": chain})
        last = Plan(Config(config)).chain.nodes[-1].stage
        work = f"`frost`, `detect` on {last.describe().split(', ')[1]}" if chain is TELESEISMIC else "10 beams"
        replay = [*STREAMPROC, "replay", config, "--overwrite", "--threads", 1]
        peak_megabytes([*replay, "--end", "2020-03-01T12:00:20"])  # Compiles the kernels.
        began = time.perf_counter()
        megabytes = peak_megabytes(replay)
        elapsed = time.perf_counter() - began
    return [
        f"{channels:,}",
        str(rate),
        work,
        f"{seconds / 60:g}",
        f"{elapsed:.1f}",
        f"{seconds / elapsed:,.0f}",
        f"{megabytes:.0f}",
    ]


def main() -> None:
    headers = ["Channels", "Hz", "After a band-pass", "Minutes of data", "Seconds", "Times real time", "Peak MB"]
    print_table(headers, (measure(*case) for case in CASES))
