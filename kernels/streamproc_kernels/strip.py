"""Iterative stripping (Blandford, Cohen and Woods 1973)."""

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Float32_1D, Float32_2D, Int_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.fir import correlate


@kernel
def cross_filters(live: Bool_2D, shifts: Int_1D, taps: Float32_2D, filters: Float32_2D) -> None:
    """filters[i] = mean over the sensors live[i] of their taps, each placed from column shifts[m] on.

    With each sensor's differential delay between two signals, this is how one leaks into the other's
    beam: A / N in the report's Appendix I.
    """
    filters[:] = 0
    for span in range(len(live)):
        share = np.float32(1 / max(1, live[span].sum()))
        for sensor in range(len(shifts)):
            if live[span, sensor]:
                for k in range(taps.shape[1]):
                    filters[span, shifts[sensor] + k] += share * taps[sensor, k]


@kernel
def strip(other: Float32_1D, edges: Int_1D, filters: Float32_2D, margin: int, estimate: Float32_1D) -> None:
    """estimate[t] -= sum over k of filters[i, k] * other[t + k - half], for edges[i] <= t < edges[i + 1].

    This equals subtracting `other` from every sensor and beaming again, at a cost that does not grow
    with the number of sensors. `margin` columns at each end, at least half a filter, are left alone.
    """
    half = filters.shape[1] // 2
    leakage = np.empty(len(estimate), np.float32)
    for span in range(len(filters)):
        start, stop = max(edges[span], margin), min(edges[span + 1], len(estimate) - margin)
        if start < stop:
            leaked, target = leakage[start:stop], estimate[start:stop]
            correlate(other[start - half :], filters[span], leaked)
            for t in range(len(target)):
                target[t] -= leaked[t]
