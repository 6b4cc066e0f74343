"""Two threads beside one on an f-k chain, and two workers beside one on ten days.

The machine's limit is the gain of two unrelated runs side by side, which is under 2 where cores are shared.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import obspy

from bench.day import STEERS, write_archive
from bench.harness import STREAMPROC, alternate, peak_megabytes, print_table
from streamproc.catalog.record import read_record
from tests.support import decibels, files_in, write_config

BAND = {"type": "bandpass", "band": [0.5, 3.0]}
SCAN = {"type": "fk", "band": [0.8, 3.0], "window": 6, "step": 1, "max_slowness": 0.15, "slowness_step": 0.003}
ARCHIVE_CHAIN = [
    BAND,
    *({"type": kind, "steer": STEERS["a"]} for kind in ("beam", "frost", "wiener", "mvdr")),
    {"type": "separate", "signals": {name: STEERS[name] for name in "ab"}},
    {"type": "detect", "max_slowness": 0.1, "threshold": 2.9},
]


def race(folder: Path, chain: list[dict], data: str, two: list, rounds: int) -> list[str]:
    config = write_config(folder, {"array": {"stations": "stations.csv"}, "chain": chain})
    replay = [*STREAMPROC, "replay", config, "--overwrite"]

    def run(name: str, *arguments: object) -> None:
        peak_megabytes([*replay, *arguments, "--output", folder / name])

    def alone(name: str) -> None:
        run(name, folder / "data/000.mseed", "--threads", 1, "--end", "2020-03-01T08:00")

    alone("a")  # Compiles the kernels.
    with ThreadPoolExecutor(2) as pool:
        runs = {
            "one": lambda: run("one", folder / data, "--threads", 1),
            "two": lambda: run("two", folder / data, *two),
            "alone": lambda: alone("a"),
            "pair": lambda: list(pool.map(alone, "ab")),
        }
        seconds = alternate(runs, rounds)
    ratios = seconds["one"] / seconds["two"], 2 * seconds["alone"] / seconds["pair"]
    return [f"{seconds['one']:.1f}", f"{seconds['two']:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]


def difference(folder: Path, name: str) -> str:
    single, sharded = (obspy.read(folder / run / name / "*").merge()[0].data for run in ("one", "two"))
    return "none" if np.array_equal(single, sharded) else f"{decibels(sharded - single, single):.0f} dB"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_archive(folder, 10)
        threads = race(folder, [BAND, SCAN], "data/000.mseed", ["--threads", 2], 5)
        same = files_in(folder / "one") == files_in(folder / "two")
        workers = race(folder, ARCHIVE_CHAIN, "data", ["--workers", 2], 3)
        rows = [["Threads: a day of f-k", *threads], ["Workers: ten days, beside one process", *workers]]
        print_table(["", "One, s", "Two, s", "Times as fast", "The machine's limit"], rows)
        print(f"\nThe threads' files are {'the same' if same else 'NOT the same'}.\n")
        outputs = read_record(folder / "two")["outputs"]
        traces = [[f"`{name}`", difference(folder, name)] for name in outputs if outputs[name]["kind"] == "traces"]
        single, sharded = (
            {
                line.split(b",")[0]
                for text in files_in(folder / run, "detect/*.csv").values()
                for line in text.split()[1:]
            }
            for run in ("one", "two")
        )
        bulletin = ["`detect`", f"{len(single ^ sharded)} onsets of {len(single)}"]
        print_table(["Output", "Sharded less single"], [*traces, bulletin])
