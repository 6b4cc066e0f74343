"""`fk` beside ObsPy and NumPy: 19 sensors, 101 x 101 nodes, 6.4 s windows every 1.6 s, 0.5-3 Hz. And its peaks beside
the whole grid's, on the real recordings."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import obspy
from numpy.lib.stride_tricks import sliding_window_view
from obspy.signal.array_analysis import array_processing
from threadpoolctl import threadpool_limits

from bench.harness import TFO_ARRAY, ThroughChain, alternate, print_table, recordings
from streamproc.theory.spectra import band_bins, tukey
from tests import peaks, references
from tests.arrivals import miss
from tests.recordings import NAMES, read_recording
from tests.support import START, as_stream, make_chain

XY = TFO_ARRAY.positions[:, :2]
STAGE = {"type": "fk", "band": [0.5, 3], "window": 6.4, "step": 1.6, "max_slowness": 0.1, "slowness_step": 0.002}
CASES = {
    "`bartlett`": ({}, 0),
    "`bartlett`, `maps: true`": ({"maps": True}, 0),
    "`capon`": ({"method": "capon"}, 1),
}
"""Our options, and ObsPy's method."""
NUMPY_WINDOWS = 200


def peer(stream: obspy.Stream, method: int, windows: int) -> np.ndarray:
    start = stream[0].stats.starttime + (-START % 32 + 640) / 20
    end = start + 6.4 + 1.6 * (windows - 1) + 0.01
    grid = (-0.1, 0.1, -0.1, 0.1, 0.002)
    return array_processing(
        stream, 6.4, 0.25, *grid, -1e9, -1e9, 0.5, 3, start, end, 0, coordsys="xy", timestamp="julsec", method=method
    )


class MatrixProduct:
    """Bartlett at every node as one product of complex64 matrices, on one thread. It refines no peak."""

    def __init__(self, samples: np.ndarray) -> None:
        self._samples, self._bins = samples[:, -START % 32 + 640 :], band_bins(STAGE["band"], 128, 20)
        self._nodes = (np.indices((101, 101)).reshape(2, -1) - 50) * STAGE["slowness_step"]
        omegas = 2 * np.pi * 20 / 128 * np.array(self._bins)
        self._steering = np.exp(-1j * omegas[:, None, None] * (XY @ self._nodes)).astype(np.complex64)

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        """Back-azimuth and slowness."""
        best = []
        for first in range(0, NUMPY_WINDOWS, 20):
            windows = sliding_window_view(self._samples, 128, axis=1)[:, 32 * first : 32 * (first + 20) : 32]
            spectra = np.fft.rfft(windows * tukey(128, 0.22))[..., self._bins].T.astype(np.complex64, order="C")
            beams = (spectra @ self._steering).view(np.float32)
            squares = np.einsum("fwn,fwn->wn", beams, beams)
            best.append((squares[:, 0::2] + squares[:, 1::2]).argmax(axis=1))
        east, north = self._nodes[:, np.concatenate(best)]
        return np.degrees(np.arctan2(east, north)), np.hypot(east, north)


def speeds() -> Iterator[list[str]]:
    generator = np.random.default_rng(0)
    wave = references.plane_wave(references.band_noise(generator, 40_000), XY, 312.5, 0.0721)
    samples = wave + 0.5 * references.band_noise(generator, wave.shape)
    stream, product = as_stream(samples, start=obspy.UTCDateTime(START / 20)), MatrixProduct(samples)
    for trace, (x, y) in zip(stream, XY, strict=True):
        trace.stats.coordinates = {"x": x, "y": y, "elevation": 0}
    for name, (options, method) in CASES.items():
        ours = ThroughChain(partial(make_chain, STAGE | options, array=TFO_ARRAY), samples)
        found, expected = ours.outputs()["fk"], peer(stream, 0, 8)
        # ObsPy's Capon inverts one snapshot, so both methods are checked against its Bartlett.
        same = found[np.searchsorted(found["time"].astype(int), (expected[:, 0] + 3.19) * 1e9)]
        for other, directions in (("ObsPy", expected.T[3:]), ("NumPy", np.array(product())[:, : len(same)])):
            if miss(same, *directions).max() > 0.004:
                sys.exit(f"{name} and {other} disagree.")
        # ObsPy's cost for a window is the difference between a long run and a short one, without its set-up.
        runs = {"ours": ours, "numpy": product, **{n: partial(peer, stream, method, n) for n in (1, 13)}}
        seconds = alternate(runs, rounds=5)
        each, theirs = seconds["ours"] / len(found), (seconds[13] - seconds[1]) / 12
        plain = "" if method else f"{seconds['numpy'] / NUMPY_WINDOWS / each:.1f}"
        yield [name, f"{each * 1e3:.3f}", f"{theirs * 1e3:.0f}", f"{theirs / each:,.0f}", plain]


def agreement(data: Path) -> Iterator[list[str]]:
    for name in NAMES:
        recording, same, clear, heights = read_recording(data, name), [], [], []
        for options in peaks.settings(name, recording):
            windows = min(4000, recording.samples.shape[1] // 10)
            found, expected = (peaks.scan(recording, options, windows, maps) for maps in (False, True))
            same += list(peaks.are_same(found, expected, options["max_slowness"]))
            clear += list(expected["fstat"] > 3)
            heights += list(found["power"] / expected["power"])
        differs = ~np.array(same)
        counts = sum(clear), differs[clear].sum(), len(same), differs.sum()
        yield [name, *(f"{count:,}" for count in counts), f"{min(heights):.2f}"]


def main() -> None:
    with threadpool_limits(1):
        print_table(["Method", "Ours, ms a window", "ObsPy, ms", "Times ObsPy", "Times NumPy"], speeds())
    if data := recordings():
        print()
        headers = ["Recording", "Windows with F over 3", "Another peak", "All windows", "Another peak", "Least power"]
        print_table(headers, agreement(data))
