"""One FIR filter for each channel."""

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.theory.spectra import Floats
from streamproc_kernels.fir import filter_runs


def filter_each(block: Block, taps: Floats, first: int, stop: int) -> NDArray[np.float32]:
    """Return each channel through its own FIR filter, between two grid indices.

    `taps` is (channels, length), with no lag at length // 2.
    """
    before = taps.shape[1] // 2
    part = block.between(first - before, stop + taps.shape[1] - 1 - before)
    if part.length != stop - first + taps.shape[1] - 1:
        raise ValueError("the block does not reach as far as the filters")
    samples, valid = part.samples.astype(np.float64, order="C"), part.valid.copy()
    filtered = np.zeros((len(taps), stop - first), np.float32)
    for row in np.flatnonzero(taps.any(axis=1)):
        filter_runs(samples[row : row + 1], valid[row : row + 1], taps[row].copy(), before, filtered[row : row + 1])
    return filtered


def add_up(channels: NDArray[np.float32]) -> Floats:
    """Sum the channels in row order. NumPy's own sum changes its order for a single column, and so its bits."""
    total = np.zeros(channels.shape[1])
    for channel in channels:
        total += channel
    return total
