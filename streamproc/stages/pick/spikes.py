"""Telling a spike or a step in the raw data from an arrival: all that it leaves is the band-pass's own response."""

import numpy as np

from streamproc.stages.pick.bank import FilterBank
from streamproc.stages.pick.onset import Onset, mean_where
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.filters import causal_taps

_CORNERS = (2, 3, 4, 6)  # The input does not tell its band-pass's order.
_REACH = 2  # Cells about an onset in which the spike may lie.
_MOST_SHIFTS = 200  # A band far below the Nyquist frequency is searched in steps of several samples.


class SpikeTest:
    """Fits the response to an impulse, or to a step, at any time near an onset."""

    def __init__(self, bank: FilterBank) -> None:
        self._reach, self.length = _REACH * bank.cell, (TUNING.signal + _REACH) * bank.cell
        impulses = np.array([causal_taps(*bank.band, corners, 4 * self.length) for corners in _CORNERS])
        self._shapes = np.concatenate([impulses, impulses.cumsum(axis=1)])[:, : self.length]
        self._step = -(-2 * self._reach // _MOST_SHIFTS)

    def is_spike(self, samples: np.ndarray, onset: Onset) -> bool:
        """Return whether such a response is all that rose, on the channel of the input's `samples` that rose most."""
        squares = np.square(samples[onset.rows], dtype=float)
        noise, signal = (
            mean_where(squares[:, part], onset.usable[onset.rows, part]) for part in (onset.noise, onset.signal)
        )
        best = int(np.argmax(signal / np.maximum(noise, np.finfo(float).tiny + 1e-30 * signal)))
        part = slice(onset.place - self._reach, onset.place - self._reach + self.length)
        trace, usable = samples[onset.rows[best], part].astype(float), onset.usable[onset.rows[best], part]
        if len(trace) < self.length:
            return False
        trace *= usable
        total, expected = float(trace @ trace), float(noise[best] * usable.sum())
        fitted = self._fitted_energy(trace, usable)
        return bool(
            fitted > TUNING.spike_share * (total - expected)
            and fitted > expected
            and total - fitted < 2 * expected + TUNING.spike_residual * fitted
        )

    def _fitted_energy(self, trace: np.ndarray, usable: np.ndarray) -> float:
        """Return the most energy that one shape explains at two neighbouring shifts, and so at any time between."""
        padded = np.pad(self._shapes, ((0, 0), (2 * self._reach, 0)))
        shifted = np.lib.stride_tricks.sliding_window_view(padded, self.length, axis=1)[:, :: self._step] * usable
        along, norms = shifted @ trace, np.einsum("kst,kst->ks", shifted, shifted)
        cross = np.einsum("kst,kst->ks", shifted[:, 1:], shifted[:, :-1])
        a, b, aa, bb = along[:, 1:], along[:, :-1], norms[:, 1:], norms[:, :-1]
        determinant = aa * bb - cross**2
        # Weights of opposite signs would make a derivative, which is a shape that the ground may give.
        is_between = ((a * bb - b * cross) * (b * aa - a * cross) > 0) & (determinant > 1e-9 * aa * bb)
        pairs = (a * a * bb - 2 * a * b * cross + b * b * aa)[is_between] / determinant[is_between]
        return float(max(pairs.max(initial=0), (along[norms > 0] ** 2 / norms[norms > 0]).max(initial=0)))
