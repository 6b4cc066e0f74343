"""A 32 by 32 grid of sources and 24 stations round the world: the whole `source_scan` stage beside its peers."""

import numpy as np

from bench.beam_grid import BAND, LENGTH, race
from bench.harness import ThroughChain, alternate, print_table
from tests import references
from tests.network import PLACES, network, quake, recorded
from tests.support import make_chain

STATIONS = [(latitude + shift, longitude) for latitude, longitude in PLACES for shift in (-3, 0, 3)]
ENTRY = {"type": "source_scan", "latitude": [46, 46.31], "longitude": [152, 152.31], "grid_step": 0.01}


def main() -> None:
    array, generator = network(STATIONS), np.random.default_rng(0)

    def through(samples: np.ndarray, **options: str) -> ThroughChain:
        return ThroughChain(lambda: make_chain(ENTRY | options, array=array, band=BAND), samples[:, :LENGTH])

    times = make_chain(ENTRY, array=array, band=BAND).nodes[0].stage.region.times
    shifts = np.rint((times - times.min(axis=0)) * 20).astype(np.int64)
    noise = references.band_noise(generator, (len(array), LENGTH + 400), BAND).astype(np.float32)
    (ours := through(noise)).outputs()
    race(noise, shifts, ours, LENGTH, "`source_scan`, with its statistics")

    sent = sum(20 * quake(generator, origin, 3, noise.shape[1] / 20) for origin in range(100, 2600, 250))
    busy = noise + recorded(sent, (46.1, 152.2), STATIONS)
    runs = {
        "Noise": through(noise),
        "Noise, envelopes": through(noise, stack="envelope"),
        "Ten events": through(busy),
    }
    rows = {name: len(run.outputs(3)["source_scan"]) for name, run in runs.items()}
    print()
    print_table(
        ["An hour at 20 Hz", "Rows", "Times real time"],
        ([name, str(rows[name]), f"{LENGTH / 20 / seconds:,.0f}"] for name, seconds in alternate(runs, 3).items()),
    )
