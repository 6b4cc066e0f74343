"""The cost of a sample in 100 channels and in 10,000, through a band-pass and a beam, by each way in.

Both arrays are 2 km wide and get the same number of samples. Each time includes making the plan.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
import obspy

import streamproc
from bench.dense import patch
from bench.harness import print_table, require_equal
from streamproc.runners.allocator import keep_freed_memory
from tests.fibres import START, write_fibre

CHANNELS, RATE, SAMPLES, FILES = (100, 10_000), 250, 150_000_000, 6
CHAIN = [
    {"type": "bandpass", "band": [2, 20]},
    {"type": "beam", "steer": {"backazimuth": 90, "slowness": 0.2}},
]
Run = Callable[[], np.ndarray]


def from_memory(samples: np.ndarray, folder: Path) -> Run:
    data, stations = streamproc.Waveforms(samples, RATE, START), patch(len(samples))
    return lambda: streamproc.replay({"chain": CHAIN}, data, stations=stations).traces["beam"][0].data


def in_pushes(samples: np.ndarray, folder: Path) -> Run:
    def run() -> np.ndarray:
        processor = streamproc.Processor({"chain": CHAIN}, stations=patch(len(samples)), max_wait=2)
        results = [
            processor.push(streamproc.Waveforms(second, RATE, START + np.timedelta64(count, "s")))
            for count, second in enumerate(np.split(samples, samples.shape[1] // RATE, axis=1))
        ]
        return np.concatenate([each.traces["beam"][0].data for each in (*results, processor.finish()) if each.traces])

    return run


def from_files(folder: Path, **array: str) -> Run:
    config = {"source": {"type": "files", "paths": [str(folder / "data")]}, "array": array, "chain": CHAIN}
    return lambda: streamproc.replay(config).traces["beam"][0].data


def from_fibre_files(samples: np.ndarray, folder: Path) -> Run:
    length = samples.shape[1] // FILES
    for first in range(0, samples.shape[1], length):
        start = START + np.timedelta64(first // RATE, "s")
        part = np.ascontiguousarray(samples[:, first : first + length])
        write_fibre(folder / f"data/{first}.h5", part, np.linspace(0, 2000, len(samples)), RATE, start)
    return from_files(folder)


def from_miniseed(samples: np.ndarray, folder: Path) -> Run:
    header = {"network": "XX", "channel": "DPZ", "starttime": obspy.UTCDateTime(str(START)), "sampling_rate": RATE}
    for row, counts in enumerate(samples):
        trace = obspy.Trace(counts.astype(np.int32), {**header, "station": f"{row:05d}"})
        trace.write(folder / f"data/{row}.mseed", "MSEED", encoding="STEIM2")
    rows = (f"{row:05d},{x:.17g},{y:.17g}\n" for row, (x, y) in enumerate(patch(len(samples))))
    (folder / "stations.csv").write_text("id,x_km,y_km\n" + "".join(rows))
    return from_files(folder, stations=str(folder / "stations.csv"))


WAYS = {
    "Replay of `Waveforms`": from_memory,
    "One-second pushes": in_pushes,
    "Replay of a fibre's HDF5 files": from_fibre_files,
    "Replay of a miniSEED file for each channel": from_miniseed,
}


def nanoseconds_a_sample(runs: list[Run], rounds: int = 3) -> list[float]:
    """Median processor time of each. They take turns."""
    taken: list[list[float]] = [[] for _ in runs]
    for _ in range(rounds):
        for run, times in zip(runs, taken, strict=True):
            began = time.process_time()
            run()
            times.append((time.process_time() - began) * 1e9 / SAMPLES)
    return [median(times) for times in taken]


def main() -> None:
    keep_freed_memory()  # As the command line does.
    counts = np.round(150 * np.random.default_rng(0).standard_normal(SAMPLES, np.float32))
    rows, expected = [], {}
    for label, way in WAYS.items():
        with tempfile.TemporaryDirectory() as name:
            runs = []
            for channels in CHANNELS:
                (folder := Path(name, str(channels))).joinpath("data").mkdir(parents=True)
                runs.append(run := way(counts.reshape(channels, -1), folder))
                beam = run()
                if way is not from_fibre_files:  # A fibre is a line.
                    require_equal(label, beam, expected.setdefault(channels, beam.copy()) + 1e-9)
            few, many = nanoseconds_a_sample(runs)
        rows.append([label, f"{few:.1f}", f"{many:.1f}", f"{many / few:.2f}"])
    print_table(["Way in", *(f"{count:,} channels, ns a sample" for count in CHANNELS), "Ratio"], rows)
