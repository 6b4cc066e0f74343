"""Each kernel beside its peer, timed through the engine and the stage, on the 19 TFO sensors."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.signal

from bench.harness import TFO_ARRAY, ThroughChain, alternate, print_table, require_equal
from bench.peers import numpy_methods
from streamproc_kernels.lms import Filter, FilterMemory, adapt_beam
from streamproc_kernels.lms_steps import Powers, remove_beam, step_sizes
from streamproc_kernels.polyphase import BLOCK, LANES
from tests import references
from tests.support import make_chain

LENGTH = 400_000
A, B = {"backazimuth": 312.5, "slowness": 0.0721}, {"backazimuth": 238.5, "slowness": 0.0497}
DELAYS = [references.delays(TFO_ARRAY.positions[:, :2], **steer) for steer in (A, B)]

# Without -ffast-math the compiler may not vectorise the dot product, and C would lose unfairly.
C_BUILDS = {
    "C, -O3 -march=native -ffast-math": [],
    "the same, unrolled with split sums": ["-funroll-loops", "-fvariable-expansion-in-unroller"],
}


def stage(entry: dict[str, Any], samples: Any, dtype: type = np.float32) -> ThroughChain:
    return ThroughChain(lambda: make_chain(entry, array=TFO_ARRAY), samples, dtype)


def c_frost(aligned: Any, flags: list[str]) -> Callable[[], Any]:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).parent / "peers/frost.c", f"{folder}/frost"
        # Linked apart, or -ffast-math would change this process's floating-point mode.
        subprocess.run(
            ["gcc", "-O3", "-march=native", "-ffast-math", *flags, "-fPIC", "-c", source, "-o", f"{built}.o"],
            check=True,
        )
        subprocess.run(["gcc", "-shared", f"{built}.o", "-o", f"{built}.so"], check=True)
        function = ctypes.CDLL(f"{built}.so").frost
    array = np.ctypeslib.ndpointer(np.float32, flags="C")
    function.argtypes = [array, ctypes.c_long, *[ctypes.c_int] * 2, *[ctypes.c_float] * 2, array, array]
    samples = np.ascontiguousarray(np.pad(aligned, ((0, 0), (16, 15))).T, np.float32)
    deviation, output = np.zeros_like(samples), np.zeros(LENGTH, np.float32)

    def call() -> Any:
        function(samples, LENGTH, len(aligned), 31, 0.2, 1.0, deviation, output)
        return output

    return call


def our_kernels(aligned: Any) -> Callable[[], Any]:
    """What the C does, by the kernels of `frost`: no engine, shifts or gate. They take blocks, as in a replay."""
    padded, piece, reach = np.pad(aligned, ((0, 0), (16, 16))).astype(np.float32), 125 * LANES, 32
    blocks = [padded[:, first : first + piece + reach].copy() for first in range(0, LENGTH, piece)]
    output, gains, settings = np.empty(LENGTH, np.float32), np.empty(piece), Filter(31, 1.0, zero_sum=True)
    powers = Powers(*(np.empty(piece + reach, kind) for kind in (np.float32, np.float32, float)))

    def call() -> Any:
        weights, recent = (np.zeros((len(aligned), width), np.float32) for width in (LANES, BLOCK - 1))
        memory = FilterMemory(weights, np.ones(1), np.zeros(BLOCK), np.zeros(BLOCK, bool), recent)
        for first, block in zip(range(0, LENGTH, piece), blocks, strict=True):
            remove_beam(deviation := block.copy(), None, 0, piece + reach, powers)
            step_sizes(powers, 31, np.ones(piece, bool), 0.2, gains)
            adapt_beam(deviation, powers.beam[16:], gains, None, first, settings, memory, output[first : first + piece])
        return output

    return call


def race(label: str, ours: Callable[[], Any], found: Any, peers: dict[str, Callable[[], Any]]) -> Iterator[list[str]]:
    for name, peer in peers.items():
        require_equal(f"{label} and {name}", found, np.asarray(peer()))
    seconds = alternate({"ours": ours, **peers}, rounds=7)
    for name in peers:
        times = [f"{seconds[who] / LENGTH * 1e9:.0f}" for who in ("ours", name)]
        yield [label, name, *times, f"{seconds[name] / seconds['ours']:.2f}"]


def rows() -> Iterator[list[str]]:
    samples = references.band_noise(np.random.default_rng(0), (len(TFO_ARRAY), LENGTH))
    samples[:, :100] = 1e-3 * samples[:, :100]  # Each method treats the first samples in its own way.
    single = samples.astype(np.float32)

    ours = stage({"type": "bandpass", "band": [0.5, 3]}, samples, np.float64)
    sections = scipy.signal.butter(4, [0.5, 3], "bandpass", fs=20, output="sos")
    peers = {"SciPy `sosfilt`": lambda: scipy.signal.sosfilt(sections, samples)}
    yield from race("`bandpass`", ours, ours.outputs()["bandpass"], peers)

    ours = stage({"type": "beam", "steer": A}, samples)
    peers = {"FFT shifts": lambda: numpy_methods.Transformed(single, 20).beam(DELAYS[0])}
    yield from race("`beam`", ours, ours.outputs()["beam"], peers)

    ours = stage({"type": "separate", "signals": {"a": A, "b": B}}, samples)
    peers = {"FFT recursion": lambda: numpy_methods.Transformed(single, 20).separate(*DELAYS, 4)}
    yield from race("`separate`", ours, np.vstack(list(ours.outputs().values())), peers)

    # The peers are handed aligned channels and have no gate. The stage is timed with its shifts and its gate.
    aligned = numpy_methods.Transformed(single, 20).aligned(DELAYS[0])
    ungated = stage({"type": "frost", "steer": A, "rate": 0.2, "gate": False, "leakage": 0}, samples).outputs()["frost"]
    (ours := stage({"type": "frost", "steer": A}, samples)).outputs()
    peers = {"NumPy loop": lambda: numpy_methods.frost(aligned, 31, 0.2)}
    if shutil.which("gcc"):
        peers |= {name: c_frost(aligned, flags) for name, flags in C_BUILDS.items()}
    yield from race("`frost`, 31 taps", ours, ungated, peers)
    del peers["NumPy loop"]
    yield from race("`frost`'s kernels alone", kernels := our_kernels(aligned), kernels(), peers)


def costs() -> Iterator[list[str]]:
    samples = references.band_noise(np.random.default_rng(0), (len(TFO_ARRAY), LENGTH))
    pair = {"type": "separate", "signals": {"a": A, "b": B}}
    frost, beams = (
        [{"type": "frost", "steer": A}],
        [{"type": "beam", "name": n, "steer": s} for n, s in zip("ab", (A, B), strict=True)],
    )
    for label, entry, base_label, base in [
        ("`wiener`", {"type": "wiener", "steer": A}, "`frost`", frost),
        ("`wiener`, unconstrained", {"type": "wiener", "steer": A, "constrained": False}, "`frost`", frost),
        ("`mvdr`", {"type": "mvdr", "steer": A}, "`frost`", frost),
        ("`separate`, 4 iterations", pair, "its two beams", beams),
        ("`separate`, exact", {**pair, "method": "exact"}, "its two beams", beams),
    ]:
        chains = {
            name: ThroughChain(partial(make_chain, *entries, array=TFO_ARRAY, band=(0.5, 3)), samples)
            for name, entries in (("ours", [entry]), ("base", base))
        }
        for chain in chains.values():
            chain.outputs()
        seconds = alternate(chains)
        yield [label, f"{seconds['ours'] / LENGTH * 1e9:.0f}", base_label, f"{seconds['ours'] / seconds['base']:.2f}"]


def editions() -> Iterator[list[str]]:
    """Twenty minutes of noise, with a wave that swells and fades so that the factors are not always up to date."""
    generator, length = np.random.default_rng(0), 24_000
    for sensors in (18, 60, 180):
        xy = generator.uniform(-10, 10, (sensors, 2))
        wave = references.band_noise(generator, length) * (1 + np.sin(np.arange(length) / 500))
        samples = references.band_noise(generator, (sensors, length)) + references.plane_wave(wave, xy, **B)
        chains = {
            name: ThroughChain(
                partial(make_chain, {"type": "mvdr", "steer": A, **options}, xy=xy, band=(0.8, 3)), samples
            )
            for name, options in {"whole": {}, "first": {"defaults": 1}, "parts": {"subarray": 30}}.items()
        }
        for chain in chains.values():
            chain.outputs(rounds=3)
        new, old, parts = (seconds * 86400 * 20 / length for seconds in alternate(chains, rounds=3).values())
        yield [str(sensors), f"{new:.1f}", f"{old:.1f}", f"{old / new:.1f}", f"{parts:.1f}"]


def main() -> None:
    print_table(["Stage", "Peer", "Ours, ns a time step", "Peer, ns", "Times as fast"], rows())
    print()
    print_table(["Stage", "ns a time step", "Beside", "Times the cost"], costs())
    print()
    print_table(
        ["`mvdr`: sensors", "Seconds for a day", "With `defaults: 1`", "Times as fast", "With `subarray: 30`"],
        editions(),
    )
