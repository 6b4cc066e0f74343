"""1,000 beams of 19 sensors: the whole `detect` stage beside peers that only shift and sum."""

import sys

import numpy as np
from beampower import beamform

from bench import limits
from bench.harness import TFO_ARRAY, ThroughChain, alternate, print_table
from streamproc.array.plane import SlownessPlane
from streamproc.engine.workers import ALONE
from streamproc.stages.steering.beam_grid import power_and_fisher
from streamproc.theory.response import BeamLattice
from streamproc_kernels.beamgrid import CELL, TILE
from tests import references
from tests.support import make_chain

BAND = (0.8, 3.0)
LENGTH = 72_000
PIECE = 8000  # The NumPy loop is fastest on pieces that stay in cache.


def lattice(count: int) -> tuple[float, np.ndarray]:
    """The least max_slowness that takes this many beams, and those beams."""
    for reach in np.arange(0.05, 1, 0.0005).tolist():
        if len(slowness := BeamLattice(TFO_ARRAY.positions[:, :2], BAND, reach, 0.2).slowness()) >= count:
            return reach, slowness
    raise ValueError(count)


def numpy_slices(samples: np.ndarray, shifts: np.ndarray, length: int) -> np.ndarray:
    """The last piece's beams."""
    beams, rows = np.empty((len(shifts), PIECE), np.float32), list(samples)
    for start in range(0, length, PIECE):
        for beam, firsts in zip(beams, (shifts + start).tolist(), strict=True):
            beam[:] = rows[0][firsts[0] : firsts[0] + PIECE]
            for row, first in zip(rows[1:], firsts[1:], strict=True):
                beam += row[first : first + PIECE]
    return beams


def race(samples: np.ndarray, shifts: np.ndarray, ours: ThroughChain, length: int, label: str) -> None:
    """Time a stage that makes these beams. shifts is (beams, sensors), in whole samples from 0 up."""
    width = PIECE + shifts.max() + 1
    weights = np.ones((len(samples), 1, 1), np.float32), np.ones(shifts.shape, np.float32)

    def beampower() -> np.ndarray:
        return beamform(samples[:, None, :width], shifts[..., None], *weights, reduce="none", num_threads=1)[:, :PIECE]

    compared = PIECE - PIECE % TILE
    flat = samples.reshape(1, -1), shifts + samples.shape[1] * np.arange(len(samples))
    firsts = np.arange(0, compared, CELL)
    powers = power_and_fisher(flat, firsts, firsts + CELL, 1, ALONE)
    for beams in (beampower(), numpy_slices(samples, shifts, PIECE)):
        cells = np.square(beams[:, :compared]).reshape(len(shifts), -1, CELL).sum(axis=2)
        if not np.allclose(cells.T, powers[0], 1e-3, 1e-2):
            sys.exit("The beams differ.")
    runs = {label: ours, "NumPy slices": lambda: numpy_slices(samples, shifts, length), "`beampower`": beampower}
    rates = {name: shifts.size * (PIECE if "beampower" in name else length) / s for name, s in alternate(runs).items()}
    limit = limits.loads_a_second()
    print_table(
        [
            f"{len(shifts):,} beams",
            "G adds a second",
            "Ours is this many times as fast",
            "Share of the L1 cache's rate",
        ],
        (
            [name, f"{rate / 1e9:.2f}", f"{rates[label] / rate:.1f}", f"{rate / limit:.0%}"]
            for name, rate in rates.items()
        ),
    )


def main() -> None:
    reach, slowness = lattice(1000)
    shifts = np.rint(SlownessPlane(TFO_ARRAY).delays(slowness) * 20).astype(np.int64)
    samples = references.band_noise(np.random.default_rng(0), (len(TFO_ARRAY), LENGTH + 400), BAND).astype(np.float32)
    entry = {"type": "detect", "max_slowness": reach}
    ours = ThroughChain(lambda: make_chain(entry, array=TFO_ARRAY, band=BAND), samples[:, :LENGTH])
    ours.outputs()
    race(samples, shifts - shifts.min(), ours, LENGTH, "`detect`, with its statistics")
