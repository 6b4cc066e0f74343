"""`init` and the chain that it writes, on made-up nodal and fibre arrays, from miniSEED to the bulletin.

Each layout keeps its size as channels are added, so that only their number changes the cost.
"""

import csv
import json
import resource
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import obspy
import yaml
from numpy.typing import NDArray

from bench.harness import STREAMPROC, peak_megabytes, print_table
from tests import references
from tests.arrivals import vector
from tests.support import T0

CHANNELS = (250, 500, 1000, 2000)
RATE, SECONDS, ONSET = 200, 120, 80
WAVE = {"backazimuth": 310, "slowness": 0.2}
STAGES = ("quality", "decimate", "bandpass", "fk", "detect", "events")
KM_A_DEGREE = (111.32, 110.57)  # East and north, on the equator.


def patch(channels: int) -> NDArray[np.float64]:
    """Nodes spread evenly over a disk 2 km wide."""
    turns = np.arange(channels) + 0.5
    places = np.sqrt(turns / channels) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * turns)
    return np.column_stack([places.real, places.imag])


def fibre(channels: int) -> NDArray[np.float64]:
    """3 km of cable, with a bend of 70 degrees."""
    along = np.linspace(-1.8, 1.2, channels)
    places = along * np.exp(1j * np.radians(np.where(along < 0, 15, 85)))
    return np.column_stack([places.real, places.imag])


def write_recording(folder: Path, xy: NDArray[np.float64], channels_a_file: int) -> None:
    """White noise, and a wave of 3-12 Hz that begins at three times its rms and fades."""
    rows = (f"S{n:04d},{y:.8f},{x:.8f}\n" for n, (x, y) in enumerate(xy / KM_A_DEGREE))
    (folder / "stations.csv").write_text("id,latitude,longitude\n" + "".join(rows))
    (folder / "data").mkdir()
    generator, times = np.random.default_rng(0), np.arange(-4 * RATE, 16 * RATE) / RATE
    wave = 3 * references.band_noise(generator, len(times), (3, 12), RATE) * np.exp(-times / 2) * (times >= 0)
    header = {"network": "XX", "channel": "DPZ", "starttime": T0, "sampling_rate": RATE}
    for row, arrival in enumerate(references.plane_wave(wave, xy, **WAVE, rate=RATE)):
        samples = generator.standard_normal(RATE * SECONDS, np.float32)
        samples[(ONSET - 4) * RATE :][: len(times)] += arrival
        trace = obspy.Trace((150 * samples).astype(np.int32), {**header, "station": f"S{row:04d}"})
        with (folder / f"data/{row // channels_a_file}.mseed").open("ab") as file:
            trace.write(file, "MSEED", encoding="STEIM2")


def require_wave(folder: Path) -> str:
    """The bulletin's direction for the wave. Timing a chain that missed it would mean nothing."""
    for path in (folder / "out/arrivals").glob("*.csv"):
        for row in csv.DictReader(path.read_text().splitlines()):
            found = float(row["backazimuth"] or 0), float(row["slowness"])
            is_on_time = abs(obspy.UTCDateTime(row["time"]) - T0 - ONSET) < 1
            if is_on_time and abs(vector(*found) - vector(**WAVE)) < 0.01:
                return "{:.1f}°, {:.3f}".format(*found)
    sys.exit("The planted wave is not in the bulletin.")


def timed_starter(folder: Path, stations: str, recorded: float, stages: Sequence[str], rounds: int) -> list[str]:
    """The cost of `init` and its chain on `recorded` seconds of data.

    The last of `rounds` counts, so that the first may compile the kernels.
    """
    config = folder / "config.yaml"
    init = [*STREAMPROC, "init", folder / "data", "--stations", folder / stations, "--config", config]
    for _ in range(rounds):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        peak_megabytes([*init, "--overwrite"])
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        megabytes = peak_megabytes([sys.executable, "-m", "bench.timed_replay", config])
    seconds, chain = json.loads((folder / "seconds.json").read_text()), yaml.safe_load(config.read_text())["chain"]
    shares = [
        sum(seconds["stages"][entry["name"]] for entry in chain if entry["type"] == kind) / seconds["running"]
        for kind in stages
    ]
    return [
        f"{after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.1f}",
        f"{seconds['starting']:.1f}",
        f"{recorded / seconds['running']:.1f}",
        *(f"{100 * share:.0f} %" for share in (*shares, 1 - sum(shares))),
        f"{megabytes:.0f}",
    ]


def rows() -> Iterator[list[str]]:
    for layout, channels_a_file in ((patch, 1), (fibre, max(CHANNELS))):
        for channels in CHANNELS:
            with tempfile.TemporaryDirectory() as name:
                write_recording(Path(name), layout(channels), channels_a_file)
                rounds = 2 if (layout, channels) == (patch, CHANNELS[0]) else 1
                figures = timed_starter(Path(name), "stations.csv", SECONDS, STAGES, rounds)
                yield [layout.__name__, f"{channels:,}", *figures, require_wave(Path(name))]


def main() -> None:
    wave = "The wave is from {backazimuth}° at {slowness} s/km.".format(**WAVE)
    print(f"{SECONDS} s at {RATE} Hz, by processor time. {wave}\n")
    headers = ["Layout", "Channels", "`init`, s", "Starting, s", "Times real time"]
    print_table([*headers, *(f"`{kind}`" for kind in STAGES), "The rest", "Peak MB", "Found"], rows())
