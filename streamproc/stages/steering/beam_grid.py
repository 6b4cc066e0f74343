"""Many beams at once: each channel is upsampled once, so that every beam needs only whole shifts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.workers import Workers
from streamproc.theory.filters import HALF_WIDTH, interpolators
from streamproc_kernels.beamgrid import CELL, TILE, Scratch, Windows, grid_statistics
from streamproc_kernels.delay import shift_channels

_PHASE_ERROR = 0.1  # The rms error, in radians, of rounding a delay to the upsampled grid.

Upsampled = tuple[NDArray[np.float32], NDArray[np.int64]]
"""Flat samples, a row for each pattern, and where in a row each sensor of each beam begins."""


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

    def upsample(self, patterns: Sequence[NDArray[np.floating]], column: int, length: int) -> Upsampled:
        """Upsample the channels for `length` samples of every beam, from this column.

        There is one set of channels, or on a bent fibre one for each pattern. It reads HALF_WIDTH columns beyond
        `bounds`.
        """
        used, sensors = length + self._spread, len(patterns[0])
        rows = np.empty((len(patterns), len(self._phase_taps) * sensors + 1, used + TILE), np.float32)
        rows[..., used:] = rows[:, -1] = 0  # The last row stands in for a sensor that is left out.
        firsts = np.full(sensors, column + self._earliest - (HALF_WIDTH - 1))
        for samples, own in zip(patterns, rows, strict=True):
            for phase, taps in enumerate(self._phase_taps):
                shift_channels(samples.astype(np.float32, copy=False), firsts, taps, used, own[phase * sensors :])
        return rows.reshape(len(rows), -1), self._rows * rows.shape[2] + self._whole


def power_and_fisher(
    upsampled: Upsampled,
    firsts: NDArray[np.int64],
    stops: NDArray[np.int64],
    live: NDArray[np.int64] | int,
    workers: Workers,
) -> NDArray[np.float32]:
    """Return `grid_statistics` of `live` sensors, in windows between these upsampled samples, which begin cells."""
    (samples, offsets), windows = upsampled, Windows(firsts // CELL, stops // CELL, np.full(len(stops), live))
    beams, sensors = offsets.shape
    out, share = np.empty((2, len(stops), beams), np.float32), -(-beams // workers.count)

    def from_beam(begin: int) -> None:
        scratch = Scratch.of(share, sensors, windows)
        grid_statistics(samples, offsets, windows, begin, min(begin + share, beams), scratch, out)

    workers.map(from_beam, range(0, beams if len(stops) else 0, share))
    return out
