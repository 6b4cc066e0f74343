"""`fk` beside ObsPy's array_processing: 19 sensors, 101 x 101 nodes, 6.4 s windows every 1.6 s, 0.5-3 Hz."""

import sys
from collections.abc import Iterator

import numpy as np
import obspy
from obspy.signal.array_analysis import array_processing

from bench import limits
from bench.harness import TFO_ARRAY, ThroughChain, alternate, print_table
from tests import references
from tests.arrivals import miss
from tests.support import START, as_stream, make_chain

XY = TFO_ARRAY.positions[:, :2]
STAGE = {"type": "fk", "band": [0.5, 3], "window": 6.4, "step": 1.6, "max_slowness": 0.1, "slowness_step": 0.002}
FREQUENCIES = 17
# For each frequency, snapshot and sensor: four multiply-adds for each node of the half of the map that is computed.
MULTIPLY_ADDS = FREQUENCIES * len(XY) * 4 * 101 * 51


def peer(stream: obspy.Stream, method: int, windows: int) -> np.ndarray:
    start = stream[0].stats.starttime + (-START % 32 + 640) / 20
    end = start + 6.4 + 1.6 * (windows - 1) + 0.01
    grid = (-0.1, 0.1, -0.1, 0.1, 0.002)
    return array_processing(
        stream, 6.4, 0.25, *grid, -1e9, -1e9, 0.5, 3, start, end, 0, coordsys="xy", timestamp="julsec", method=method
    )


def rows() -> Iterator[list[str]]:
    generator = np.random.default_rng(0)
    wave = references.plane_wave(references.band_noise(generator, 40_000), XY, 312.5, 0.0721)
    samples = wave + 0.5 * references.band_noise(generator, wave.shape)
    stream = as_stream(samples, start=obspy.UTCDateTime(START / 20))
    for trace, (x, y) in zip(stream, XY, strict=True):
        trace.stats.coordinates = {"x": x, "y": y, "elevation": 0}
    for method, name, snapshots in ((0, "bartlett", 1), (1, "capon", 5)):
        ours = ThroughChain(lambda name=name: make_chain({**STAGE, "method": name}, array=TFO_ARRAY), samples)
        found, expected = ours.outputs()["fk"], peer(stream, 0, 8)
        # ObsPy's Capon inverts one snapshot, so both methods are checked against its Bartlett.
        same = found[np.searchsorted(found["time"].astype(int), (expected[:, 0] + 3.19) * 1e9)]
        if miss(same, expected[:, 3], expected[:, 4]).max() > 0.004:
            sys.exit(f"{name} and ObsPy disagree.")
        # ObsPy's cost for a window is the difference between a long run and a short one, without its set-up.
        runs = {"ours": ours, **{n: lambda n=n, method=method: peer(stream, method, n) for n in (1, 13)}}
        seconds = alternate(runs, rounds=3)
        each, theirs = seconds["ours"] / len(found), (seconds[13] - seconds[1]) / 12
        share = MULTIPLY_ADDS * snapshots / each / limits.multiply_adds_a_second()
        yield [f"`{name}`", f"{each * 1e3:.2f}", f"{theirs * 1e3:.0f}", f"{theirs / each:.0f}", f"{share:.0%}"]


def main() -> None:
    print_table(
        ["Method", "Ours, ms a window", "ObsPy, ms", "Times as fast", "Share of the core's multiply-adds"], rows()
    )
