"""Onset picking by the Akaike information criterion (AIC), and an arrival's amplitude and period."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def aic_onset(samples: Floats) -> int:
    """Return the AIC pick: the index at which the trace best divides into a quieter part and a louder one."""
    return aic_split(np.square(samples))


def aic_split(squares: Floats) -> int:
    """Return the AIC pick, from the trace's squares.

    It minimises k log(power before k) + (n - k) log(power from k on). If nothing divides it, it is the middle.
    """
    count, energy = len(squares), squares.cumsum()
    if count < 6 or energy[-1] == 0:
        return count // 2
    splits, early, floor = np.arange(2.0, count - 2), energy[1:-3], 1e-12 * energy[-1] / count
    rest = count - splits
    before, after = early / splits + floor, (energy[-1] - early) / rest + floor
    criterion = np.where(after > before, splits * np.log(before) + rest * np.log(after), np.inf)
    best = int(criterion.argmin())
    return 2 + best if criterion[best] < np.inf else count // 2


def amplitude_and_period(samples: Floats) -> tuple[float, float]:
    """Return half the largest peak-to-trough swing, and twice its length in samples. Both are NaN if there is none."""
    slope = samples[1:] - samples[:-1]
    (turns,) = (slope[:-1] * slope[1:] < 0).nonzero()
    if len(turns) < 2:
        return np.nan, np.nan
    before, after = slope[turns], slope[turns + 1]
    offsets = (before + after) / (2 * (before - after))  # A parabola's vertex.
    extremes, places = samples[turns + 1] + offsets * (before + after) / 4, turns + 1 + offsets
    swings = np.abs(extremes[1:] - extremes[:-1])
    largest = int(swings.argmax())
    return float(swings[largest] / 2), float(2 * (places[largest + 1] - places[largest]))


def running_mean(values: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    sums = np.zeros(len(values) + 1, values.dtype)
    values.cumsum(out=sums[1:])
    return (sums[length:] - sums[:-length]) / length
