"""The cost of a sample in 100 channels and in 10,000, through a band-pass and a beam, by each way in.

Both arrays are 2 km wide and get the same number of samples. The start is timed as a run of two seconds.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import obspy

import streamproc
from bench.dense import patch
from bench.harness import print_table
from tests.fibres import START, write_fibre

CHANNELS, RATE, SAMPLES, FILES = (100, 10_000), 250, 150_000_000, 6
WHOLE = SAMPLES // RATE  # Seconds, and more than any run has.
CHAIN = [
    {"type": "bandpass", "band": [2, 20]},
    {"type": "beam", "steer": {"backazimuth": 90, "slowness": 0.2}},
]
Run = Callable[[int], np.ndarray]
"""It takes the seconds to run, and returns the beam."""


def replayed(config: dict, **given: object) -> Run:
    def run(seconds: int) -> np.ndarray:
        return streamproc.replay(config, end=START + np.timedelta64(seconds, "s"), **given).traces["beam"][0].data

    return run


def from_memory(samples: np.ndarray, folder: Path) -> Run:
    return replayed({"chain": CHAIN}, data=streamproc.Waveforms(samples, RATE, START), stations=patch(len(samples)))


def in_pushes(samples: np.ndarray, folder: Path) -> Run:
    def run(seconds: int) -> np.ndarray:
        processor = streamproc.Processor({"chain": CHAIN}, stations=patch(len(samples)), max_wait=2)
        results = [
            processor.push(streamproc.Waveforms(second, RATE, START + np.timedelta64(count, "s")))
            for count, second in enumerate(np.split(samples, samples.shape[1] // RATE, axis=1)[:seconds])
        ]
        return np.concatenate([each.traces["beam"][0].data for each in (*results, processor.finish()) if each.traces])

    return run


def from_files(folder: Path, **array: str) -> Run:
    return replayed({"source": {"type": "files", "paths": [str(folder / "data")]}, "array": array, "chain": CHAIN})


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


def processor_seconds(runs: list[Run], rounds: int = 3) -> np.ndarray:
    """The median time of each run's start and of its whole, (runs, 2). They take turns."""
    taken = np.empty((rounds, len(runs), 2))
    for turn, position, is_whole in np.ndindex(taken.shape):
        began = time.process_time()
        runs[position](WHOLE if is_whole else 2)
        taken[turn, position, is_whole] = time.process_time() - began
    return np.median(taken, axis=0)


def main() -> None:
    warnings.simplefilter("ignore")  # That the fibre has no survey, at every run.
    counts = np.round(150 * np.random.default_rng(0).standard_normal(SAMPLES, np.float32))
    rows, expected = [], {}
    for label, way in WAYS.items():
        with tempfile.TemporaryDirectory() as name:
            runs = []
            for channels in CHANNELS:
                (folder := Path(name, str(channels))).joinpath("data").mkdir(parents=True)
                runs.append(run := way(counts.reshape(channels, -1), folder))
                beam = run(WHOLE)
                if way is not from_fibre_files:  # A fibre is a line, and so has another beam.
                    np.testing.assert_array_equal(beam, expected.setdefault(channels, beam))
            starts, wholes = processor_seconds(runs).T
        running = (wholes - starts) / (SAMPLES - 2 * RATE * np.array(CHANNELS))
        costs = [f"{1e9 * seconds / SAMPLES:.0f}" for seconds in wholes]
        ratios = [f"{many / few:.2f}" for few, many in (wholes, running)]
        rows.append([label, *costs, ratios[0], f"{starts[1]:.1f}", ratios[1]])
    costs = [f"{count:,} channels, ns a sample" for count in CHANNELS]
    print_table(["Way in", *costs, "Ratio", "The start of 10,000, s", "Ratio after the start"], rows)
