"""Telling a glitch in the raw data from an arrival: all that it leaves is the band-pass's own response."""

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.stages.pick.bank import FilterBank
from streamproc.stages.pick.onset import Onset
from streamproc.stages.pick.significance import Mask, mean_where
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.filters import causal_taps

_CORNERS = (2, 3, 4, 6)  # The input does not tell its band-pass's order.
_WIDTHS = (3, 5, 8)  # Samples, of a box. Any between two of them fits one nearly enough.
_REACH = 2  # Cells about an onset in which the glitch may lie.
_STRIDE = 0.08  # Periods of the high corner. A line between samples so near is as good as the trace.


class SpikeTest:
    """Fits the response to a spike, a step, a kink or a short box, at any time near an onset."""

    def __init__(self, bank: FilterBank) -> None:
        self._stride = max(int(_STRIDE / bank.band[1]), 1)
        self._reach = -(-_REACH * bank.cell // self._stride)
        self._length = self._reach + TUNING.signal * bank.cell // self._stride
        samples = self._length * self._stride
        spikes = np.array([causal_taps(*bank.band, corners, 4 * samples)[:samples] for corners in _CORNERS])
        steps = spikes.cumsum(axis=1)
        # A longer box looks like a pulse of the ground.
        widths = (each for each in _WIDTHS if each <= TUNING.widest_glitch * bank.cell)
        boxes = (steps - np.pad(steps, ((0, 0), (width, 0)))[:, :samples] for width in widths)
        padded = np.pad(
            np.concatenate([spikes, steps, steps.cumsum(axis=1), *boxes])[:, :: self._stride],
            ((0, 0), (2 * self._reach, 0)),
        )
        self._shapes = np.lib.stride_tricks.sliding_window_view(padded, self._length, axis=1)
        """(shapes, shifts, time)."""

    def is_spike(self, samples: Floats, onset: Onset) -> bool:
        """Return whether such a response is all that rose, on the channel of the input's `samples` that rose most."""
        squares, usable = np.square(samples[onset.rows]), onset.usable[onset.rows]
        noise, signal = (mean_where(squares[:, part], usable[:, part]) for part in (onset.noise, onset.signal))
        best = int(np.divide(signal, noise, out=np.zeros(len(noise)), where=noise > 0).argmax())
        part = slice(onset.place - self._reach * self._stride, None, self._stride)
        trace, counts = samples[onset.rows[best], part][: self._length], usable[best, part][: self._length]
        if len(trace) < self._length:
            return False
        trace = trace * counts
        total, expected = float(trace @ trace), float(noise[best] * counts.sum())
        fitted = self._fitted_energy(trace, counts)
        return (
            fitted > max(TUNING.spike_share * (total - expected), expected)
            and total - fitted < TUNING.spike_noise * expected + TUNING.spike_residual * fitted
        )

    def _fitted_energy(self, trace: Floats, usable: Mask) -> float:
        """Return the most energy that one shape explains at two neighbouring shifts, and so at any time between."""
        shapes = self._shapes * usable
        along, norms = shapes @ trace, np.einsum("kst,kst->ks", shapes, shapes)
        cross = np.einsum("kst,kst->ks", shapes[:, 1:], shapes[:, :-1])
        a, b, aa, bb = along[:, 1:], along[:, :-1], norms[:, 1:], norms[:, :-1]
        determinant = aa * bb - cross**2
        # Weights of opposite signs would make a derivative, which is a shape that the ground may give.
        is_between = ((a * bb - b * cross) * (b * aa - a * cross) > 0) & (determinant > 1e-9 * aa * bb)
        pairs = (a * a * bb - 2 * a * b * cross + b * b * aa)[is_between] / determinant[is_between]
        return float(max(pairs.max(initial=0), (along[norms > 0] ** 2 / norms[norms > 0]).max(initial=0)))
