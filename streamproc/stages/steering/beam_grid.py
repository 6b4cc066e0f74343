"""Many beams at once: each channel is upsampled once, so that every beam needs only whole shifts."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.workers import Workers
from streamproc.theory.filters import HALF_WIDTH, interpolators
from streamproc_kernels.beamgrid import CELL, CELLS_A_TILE, TILE, grid_powers
from streamproc_kernels.delay import shift_channels

_PHASE_ERROR = 0.1  # The rms error, in radians, of rounding a delay to the upsampled grid.

Upsampled = tuple[NDArray[np.float32], NDArray[np.int64]]
"""Flat samples, and where in them each sensor of each beam begins."""


class BeamGrid:
    """A fixed set of beams, each a sum of upsampled channels at whole shifts.

    `delays` is (beams, sensors), in samples, with NaN for a sensor that a beam leaves out.

    They lie within `bounds`. `frequency` is the signal's rms frequency in cycles a sample.
    """

    def __init__(self, delays: NDArray[np.float64], bounds: tuple[int, int], frequency: float) -> None:
        self._earliest, self._spread = bounds[0], bounds[1] - bounds[0]
        sensors, phases = delays.shape[1], max(int(np.ceil(2 * np.pi * frequency / (np.sqrt(12) * _PHASE_ERROR))), 1)
        whole, phase = np.divmod(np.rint(np.nan_to_num(delays) * phases).astype(np.int64), phases)
        self._whole = whole - self._earliest
        self._rows = np.where(np.isnan(delays), phases * sensors, phase * sensors + np.arange(sensors))
        taps = interpolators(np.arange(phases) / phases).astype(np.float32)
        self._phase_taps = np.repeat(taps[:, None], sensors, axis=1)

    def upsample(self, samples: NDArray[np.floating], column: int, length: int) -> Upsampled:
        """Upsample the channels for `length` samples of every beam, from this column.

        It reads HALF_WIDTH columns beyond `bounds`.
        """
        used, sensors = length + self._spread, len(samples)
        rows = np.empty((len(self._phase_taps) * sensors + 1, used + TILE), np.float32)
        rows[:, used:] = rows[-1] = 0  # The last row stands in for a sensor that is left out.
        firsts = np.full(sensors, column + self._earliest - (HALF_WIDTH - 1))
        for phase, taps in enumerate(self._phase_taps):
            shift_channels(samples.astype(np.float32, copy=False), firsts, taps, used, rows[phase * sensors :])
        return rows.ravel(), self._rows * rows.shape[1] + self._whole


def cell_powers(upsampled: Upsampled, first: int, length: int, workers: Workers) -> NDArray[np.float32]:
    """Return the two results of `grid_powers`, for `length` of the upsampled beams' samples from `first`."""
    (samples, offsets), tiles = upsampled, -(-length // TILE)
    sums = np.empty((2, tiles * CELLS_A_TILE, len(offsets)), np.float32)
    share = -(-tiles // workers.count) * CELLS_A_TILE

    def from_cell(cell: int) -> None:
        grid_powers(samples[first + cell * CELL :], offsets, *sums[:, cell : cell + share])

    workers.map(from_cell, range(0, tiles * CELLS_A_TILE, share))
    return sums
