"""Which channels are clipped during an arrival, so that their amplitudes are too low."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.theory.filters import HALF_WIDTH, interpolators

_STEEP_COUNTS = 20  # A gentler peak may be flat by chance. It is the same as in `quality`.
_SHIFTS = interpolators(np.arange(16) / 16).astype(np.float32)
_FLAT, _STEEP = 0.015, 0.12  # Shares of the peak. Interpolating there and back leaves about the first.
_LEAST_EDGES = 3  # One flat top has two. No unclipped real record that was tried had more than one.
_NEAR_THE_TOP, _LEAST_AT_TOP = 0.85, 8  # Most arrivals have fewer samples so high, and are spared the search.
_SAMPLES_AT_ONCE = 2048  # Their shifted copies then fit in the processor's cache.


def are_clipped(samples: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Return which rows of (channels, time) have flat tops, whether as recorded or smoothed by interpolation."""
    clipped, length = _hold_an_extreme(samples), samples.shape[1]
    if length >= 4 * HALF_WIDTH:
        centred = (samples - samples.mean(axis=1, keepdims=True, dtype=float)).astype(np.float32)
        sizes = np.abs(centred)
        at_top = (sizes > _NEAR_THE_TOP * sizes.max(axis=1, keepdims=True)).sum(axis=1)
        suspects, at_once = np.flatnonzero((at_top >= _LEAST_AT_TOP) & ~clipped), max(_SAMPLES_AT_ONCE // length, 1)
        for first in range(0, len(suspects), at_once):
            rows = suspects[first : first + at_once]
            clipped[rows] = _have_smoothed_flat_tops(centred[rows])
    return clipped


def _hold_an_extreme(samples: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Return which rows hold their highest or lowest value, three samples in all, and leave it by a steep step."""
    clipped = np.zeros(len(samples), bool)
    for extreme in (np.max, np.min) if samples.size else ():
        at = samples == extreme(samples, axis=1, keepdims=True)
        for row in np.flatnonzero((at[:, 1:] & at[:, :-1]).any(axis=1)):
            if at[row].sum() >= 3 and (steps := np.abs(np.diff(samples[row]))).any():
                clipped[row] |= steps[at[row, 1:] | at[row, :-1]].max() > _STEEP_COUNTS * steps[steps > 0].min()
    return clipped


def _have_smoothed_flat_tops(centred: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Return which rows, if they were interpolated onto the grid, have flat tops at some shift of their samples.

    A flat top is three samples near the extreme, with a step beside them that no sinusoid as flat would have.
    """
    shifted = _SHIFTS @ np.ascontiguousarray(sliding_window_view(centred, 2 * HALF_WIDTH, axis=1).mT)
    traces = shifted.reshape(-1, shifted.shape[2])
    edges = np.zeros(len(traces), int)
    for extreme, is_beyond in ((np.max, np.greater), (np.min, np.less)):
        tops = extreme(traces, axis=1)
        flat = is_beyond(traces, (1 - _FLAT) * tops[:, None])
        row, before = np.divmod(np.flatnonzero(flat[:, 1:-3] & flat[:, 2:-2] & flat[:, 3:-1]), traces.shape[1] - 4)
        if len(row):
            steps = np.abs(np.diff(traces[row[:, None], before[:, None] + np.arange(5)]))
            is_steep = np.maximum(steps[:, 0], steps[:, 3]) > _STEEP * np.abs(tops[row])
            edges += np.bincount(row[is_steep], minlength=len(edges))
    return np.asarray(edges.reshape(len(centred), -1).max(axis=1) >= _LEAST_EDGES)
