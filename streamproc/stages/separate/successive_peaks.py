"""Successive cancellation of f-k peaks, so that a strong wave's side lobes do not pass for a second wave."""

import numpy as np
from numpy.typing import NDArray

from streamproc.errors import UserError
from streamproc.theory.mixing import arrival_phases
from streamproc.theory.spectra import Floats, Spectra

_NODES_A_BEAM = 2.5
_MOST_NODES = 401
_LEAST_UNEXPLAINED = 0.25
"""A direction that shares more than the rest of its steering vector with the other waves is no new one."""


class SuccessivePeaks:
    """Finds each wave as the peak of the Bartlett spectrum of what the others leave. Positions are (sensors, 2), km."""

    def __init__(self, positions: Floats, frequencies: Floats, max_slowness: float) -> None:
        self._positions, self._frequencies = positions, frequencies
        radius = np.hypot(*(positions - positions.mean(axis=0)).T).max()
        self._step = min(1 / (_NODES_A_BEAM * frequencies.max() * 2 * radius), max_slowness / 4)
        half = int(np.ceil(max_slowness / self._step))
        if 2 * half + 1 > _MOST_NODES:
            most = max_slowness * _MOST_NODES / (2 * half + 1)
            raise UserError(f"the search would be too wide. Use {most:.2g} s/km or less.", "max_slowness")
        self._axis: Floats = np.arange(-half, half + 1, dtype=np.float64) * float(self._step)
        self._inside = np.hypot(self._axis[:, None], self._axis) <= max_slowness

    def find(self, spectra: Spectra, live: NDArray[np.bool_], count: int) -> tuple[Floats, Floats]:
        """Return slowness vectors (count, 2), and the share of the power that only each explains.

        spectra is (live, bins).
        """
        data, positions = spectra.T / max(float(np.linalg.norm(spectra)), 1e-300), self._positions[live]
        vectors, shares = np.zeros((count, 2)), np.zeros(count)
        for signal in range(count):
            vectors[signal], shares[signal] = self._best(data, positions, vectors[:signal], None)
        for signal in [*range(count)] * 2:
            others = np.delete(vectors, signal, axis=0)
            vectors[signal], shares[signal] = self._best(data, positions, others, vectors[signal])
        return vectors, shares

    def _best(self, data: Spectra, positions: Floats, others: Floats, near: Floats | None) -> tuple[Floats, float]:
        basis = np.linalg.qr(arrival_phases(-others @ positions.T, self._frequencies))[0]
        left = data - np.einsum("fmk,fk->fm", basis, np.einsum("fmk,fm->fk", basis.conj(), data))
        columns = np.concatenate([left[..., None], basis], axis=2)
        if near is None:
            power = self._power(columns, positions, self._axis, self._axis) * self._inside
            near = self._axis[list(np.unravel_index(power.argmax(), power.shape))]
        for step in (self._step / 2, self._step / 8):
            east, north = near[:, None] + step * np.arange(-2, 3)
            power = self._power(columns, positions, east, north)
            row, column = np.unravel_index(power.argmax(), power.shape)
            near = np.array([east[row], north[column]])
        return near, float(power.max())

    def _power(self, columns: Spectra, positions: Floats, east: Floats, north: Floats) -> Floats:
        """Return |a* left|^2 / |a less its part along the others|^2, summed over frequency, on a grid."""
        turn = -2j * np.pi * self._frequencies[:, None, None]
        along, across = np.exp(turn * np.outer(east, positions[:, 0])), np.exp(turn * np.outer(positions[:, 1], north))
        powers = [np.square(np.abs((along * column[:, None]) @ across)) for column in columns.transpose(2, 0, 1)]
        unexplained = np.maximum(len(positions) - sum(powers[1:]), _LEAST_UNEXPLAINED * len(positions))
        return np.asarray((powers[0] / unexplained).sum(axis=0))
