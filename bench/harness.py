"""Timing, comparing and running, for all the benchmarks."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import obspy
import yaml
from numpy.typing import NDArray

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.catalog.record import read_record
from streamproc.engine.chain import Chain
from streamproc.metadata.station_files import read_stations
from tests.support import TFO, decibels, feed, gather, read_table, split, whole, write_config

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
STREAMPROC = [sys.executable, "-m", "streamproc"]

_TFO_STATIONS = read_stations(TFO)
TFO_ARRAY = select_array(ArrayOptions(), _TFO_STATIONS, [station.id for station in _TFO_STATIONS])


def recordings() -> Path | None:
    folder = os.environ.get("STREAMPROC_TEST_DATA")
    if not folder:
        print("Skipped: set STREAMPROC_TEST_DATA to the real recordings (docs/recordings.md).")
    return Path(folder).resolve() if folder else None


def alternate(contenders: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Median seconds of each. They take turns, so that a busy moment hits them all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, contender in contenders.items():
            began = time.perf_counter()
            contender()
            seconds[name].append(time.perf_counter() - began)
    return {name: statistics.median(times) for name, times in seconds.items()}


def require_equal(label: str, found: NDArray[Any], expected: NDArray[Any], limit: float = -50) -> None:
    """Stop unless two outputs agree to `limit` dB, away from their ends."""
    difference = decibels((np.squeeze(found) - expected)[..., 2000:-2000], expected)
    if not difference < limit:
        sys.exit(f"{label}: the outputs differ by {difference:.1f} dB, so timing them would mean nothing.")


class ThroughChain:
    """Feeds samples to a new chain in the blocks that a replay would use."""

    def __init__(self, make: Callable[[], Chain], samples: NDArray[Any], dtype: type = np.float32) -> None:
        self._make, self._block = make, whole(samples)
        length = (1 << 18) // len(samples)
        parts = split(self._block, range(length, self._block.length, length))
        self._blocks = [type(part)(part.start, part.samples.astype(dtype), part.valid.copy()) for part in parts]
        self._ready: list[Chain] = []

    def outputs(self, rounds: int = 9) -> dict[str, NDArray[Any]]:
        """The results of one run. Chains for `rounds` timed runs are built here, outside the timing."""
        chain, *self._ready = (self._make() for _ in range(rounds + 1))
        return gather(chain, feed(chain, self._blocks) + chain.flush(), self._block)

    def __call__(self) -> None:
        chain = self._ready.pop()
        for block in self._blocks:
            chain.process(block)
        chain.flush()


def peak_megabytes(arguments: Sequence[object], status: int = 0) -> float:
    """Run a command on one thread, and return its peak resident memory. It must exit with `status`."""
    # A child starts with its parent's peak, so a small process goes in between.
    measure = (
        "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL);"
        f"assert code == {status}, f'it exited with {{code}}';"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", measure, *map(str, arguments)]
    peak = int(subprocess.check_output(command, env=os.environ | ONE_THREAD))
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def replay(folder: Path, config: Mapping[str, Any], only_tables: bool = False) -> dict[str, Any]:
    """Run the command line, and read back each output: a merged trace, or a structured array."""
    peak_megabytes([*STREAMPROC, "replay", write_config(folder, config), "--overwrite"])
    results: dict[str, Any] = {}
    for name, output in read_record(folder / "out")["outputs"].items():
        if "csv" in output.get("formats", ()):
            results[name] = read_table(folder / "out" / name, output["columns"])
        elif output["kind"] == "traces" and not only_tables:
            results[name] = obspy.read(folder / "out" / name / "*.mseed").merge()[0]
    return results


def starter_for_yellowknife(data: Path) -> dict[str, Any]:
    """The configuration that `init` writes for the Yellowknife hour."""
    with tempfile.TemporaryDirectory() as folder:
        given = [data / "yka/waveforms.mseed", "--stations", data / "yka/stations.xml"]
        peak_megabytes([*STREAMPROC, "init", *given, "--config", config := Path(folder, "config.yaml")])
        return dict(yaml.safe_load(config.read_text()))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (headers, ["---"] * len(headers)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(row) + " |", flush=True)
