"""A fibre of 10,000 channels: the chain that `init` writes, from HDF5 files; and two stages beside xdas's."""

import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.dense import timed_starter
from bench.harness import ThroughChain, alternate, print_table, require_equal
from tests import references
from tests.arrivals import vector
from tests.fibre_scenes import FILE_SECONDS, Wave, detected, write_scene
from tests.fibres import START, fibre_array, laid_out
from tests.support import START as FIRST_INDEX
from tests.support import make_chain

RATE, FILES, COMMON_NOISE = 250, 6, 1
LAYOUTS = {"straight": [(0, 0), (9.999, 0)], "L-shaped": [(0, 4.999), (0, 0), (5, 0)]}
STAGES = ("stack", "quality", "decimate", "bandpass", "common_mode", "fk", "detect")
RACED_CHANNELS, RACED_SAMPLES, CHUNK = 1000, 25_000, 2500
BAND, FACTOR = (2, 15), 5


def starter_rows(files: int) -> Iterator[list[str]]:
    wave = Wave(files - 2, "P", 300, 0.16, size=1)
    for rounds, (layout, corners) in zip((2, 1), LAYOUTS.items(), strict=True):
        with tempfile.TemporaryDirectory() as name:
            write_scene(folder := Path(name), corners, 1, RATE, files, [wave], COMMON_NOISE)
            figures = timed_starter(folder, "survey.csv", files * FILE_SECONDS, STAGES, rounds)
            true, found = vector(wave.backazimuth, wave.slowness), detected(folder, wave)
            # A line along x gives only the part of the slowness that lies along it.
            if not found or abs(vector(*found) - (true if len(corners) > 2 else 1j * true.imag)) > 0.03 * abs(true):
                sys.exit("The planted wave is not in the bulletin.")
            record = json.loads((folder / "out/run.json").read_text())
            counts = len(record["array"]["sensors"]), len(record["outputs"]["arrivals"]["reads"]["sensors"])
            yield [layout, *(f"{count:,}" for count in counts), *figures, "{:.1f}°, {:.3f}".format(*found)]


def through_xdas(make_atom: Callable[[], Any], samples: NDArray[np.float32], is_time_first: bool) -> Callable[[], Any]:
    """xdas's chunked processing, which carries its state from one chunk to the next. The chunks are cut beforehand."""
    import xdas

    ends = [0, samples.shape[1] - 1]
    times = {"tie_indices": ends, "tie_values": [START + np.timedelta64(10**9 // RATE * end, "ns") for end in ends]}
    whole = xdas.DataArray(samples, {"distance": np.arange(len(samples), dtype=float), "time": times})
    whole["time"] = whole["time"].to_regular()
    whole = whole.transpose("time", "distance") if is_time_first else whole
    chunks = [whole.isel(time=slice(first, first + CHUNK)) for first in range(0, samples.shape[1], CHUNK)]
    chunks = [chunk.copy(data=np.ascontiguousarray(chunk.values)) for chunk in chunks]
    return lambda: list(make_atom().iter_chunks(chunks, "time"))


def peer_rows() -> Iterator[list[str]]:
    import xdas
    from xdas.atoms import Filter, Resample

    xdas.config.set("n_workers", 1)
    array = fibre_array(*laid_out([(0, 0), ((RACED_CHANNELS - 1) / 1000, 0)], 1)[:2])
    # The two anti-alias filters differ at their edges, so the noise keeps within both pass bands.
    noise = references.band_noise(np.random.default_rng(0), (len(array), RACED_SAMPLES), BAND, RATE).astype(np.float32)
    races: dict[str, tuple[dict[str, Any], Callable[[], Any], int]] = {
        "bandpass": ({"band": BAND}, lambda: Filter(BAND, order=4), 0),
        "decimate": ({"factor": FACTOR}, lambda: Resample(down=FACTOR), -FIRST_INDEX % FACTOR),
    }
    for kind, (options, make_atom, skipped) in races.items():
        ours = ThroughChain(partial(make_chain, {"type": kind, **options}, array=array, rate=RATE), noise)
        found = ours.outputs()[kind]
        peers = {order: through_xdas(make_atom, noise[:, skipped:], order == "time") for order in ("time", "distance")}
        for peer in peers.values():
            expected = xdas.concat(peer(), "time").transpose("distance", "time").sel(time=slice(START, None)).values
            require_equal(f"{kind} and xdas", found, expected[:, : found.shape[1]])
        seconds = alternate({"ours": ours, **peers})
        each = [f"{1e9 * value / noise.size:.1f}" for value in seconds.values()]
        yield [f"`{kind}`", *each, f"{min(seconds[order] for order in peers) / seconds['ours']:.1f}"]


def main() -> None:
    print(f"{FILES * FILE_SECONDS} s at {RATE} Hz, by processor time. The wave is a P from 300° at 0.16 s/km.\n")
    headers = ["Layout", "Channels", "Stacks", "`init`, s", "Starting, s", "Times real time"]
    print_table([*headers, *(f"`{kind}`" for kind in STAGES), "The rest", "Peak MB", "Found"], starter_rows(FILES))
    print(f"\n{RACED_CHANNELS:,} channels of float32 in memory, in ns for each sample. xdas has chunks of {CHUNK:,}.\n")
    print_table(["Stage", "Ours", "xdas, time first", "xdas, distance first", "xdas's best over ours"], peer_rows())
