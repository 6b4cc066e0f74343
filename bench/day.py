"""A day of 18 channels at 20 Hz, from miniSEED to miniSEED, beside an ObsPy script; and memory for ten."""

import compileall
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy

import streamproc
import streamproc_kernels
from bench.harness import STREAMPROC, TFO_ARRAY, alternate, peak_megabytes, print_table, require_equal
from tests import references
from tests.support import T0, as_stream, write_config, write_stations

XY = TFO_ARRAY.positions[:18, :2]
STEERS = {
    "a": {"backazimuth": 352.9, "slowness": 0.0484},
    "b": {"backazimuth": 306.3, "slowness": 0.0608},
    "c": {"backazimuth": 129.1, "slowness": 0.0206},
}
CHAIN = [
    {"type": "bandpass", "band": [0.5, 3.0]},
    *({"name": name, "type": "beam", "steer": steer} for name, steer in STEERS.items()),
    {"type": "frost", "steer": STEERS["a"], "rate": 0.2, "gate": False, "leakage": 0},
    {"type": "separate", "signals": {name: STEERS[name] for name in "ab"}},
]


def write_archive(folder: Path, days: int, record_bytes: int = 512) -> None:
    """One Steim-2 file a day, holding one channel after another, and the station list."""
    (folder / "data").mkdir()
    write_stations(folder / "stations.csv", XY)
    generator = np.random.default_rng(0)
    for day in range(days):
        counts = (150 * generator.standard_normal((len(XY), 86400 * 20), np.float32)).astype(np.int32)
        stream = as_stream(counts, start=obspy.UTCDateTime(T0.date) + 86400 * day)
        stream.write(folder / f"data/{day:03d}.mseed", "MSEED", encoding="STEIM2", reclen=record_bytes)


def main() -> None:
    for package in (streamproc, streamproc_kernels):  # As pip does on installing, and has done for ObsPy.
        compileall.compile_dir(package.__path__[0], quiet=2)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_archive(folder, 10)
        delays = {name: references.delays(XY, **steer).tolist() for name, steer in STEERS.items()}
        (folder / "delays.json").write_text(json.dumps(delays))
        config = write_config(folder, {"array": {"stations": "stations.csv"}, "chain": CHAIN})
        ours = [*STREAMPROC, "replay", config, "--overwrite", "--threads", 1]
        commands = {
            "streamproc, one day": [*ours, folder / "data/000.mseed"],
            "ObsPy and NumPy script, one day": [
                sys.executable,
                "-m",
                "bench.peers.obspy_script",
                folder,
                folder / "peer",
            ],
        }
        for command in commands.values():  # Compiles the kernels, and warms the file cache.
            peak_megabytes(command)
        for path in (folder / "peer").iterdir():
            require_equal(path.stem, obspy.read(folder / "out" / path.stem / "*")[0].data, obspy.read(path)[0].data)
        commands["streamproc, ten days"] = [*ours, folder / "data"]
        memory: dict[str, float] = {}
        runs = {name: lambda name=name: memory.update({name: peak_megabytes(commands[name])}) for name in commands}
        seconds = alternate(runs, rounds=3)
    print_table(["Run", "Seconds", "Peak MB"], ([n, f"{seconds[n]:.2f}", f"{memory[n]:.0f}"] for n in commands))
    day, script, ten_days = commands
    print(f"\nOne day is {seconds[script] / seconds[day]:.1f} times as fast as the script.", end=" ")
    print(f"Ten days take {memory[ten_days] / memory[day]:.3f} times the memory of one.")
