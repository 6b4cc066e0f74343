"""Measurements on one arrival's waveform."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def onset(samples: Floats) -> int:
    """Where the trace best divides into a quieter part and a louder one, by Akaike's criterion.

    It minimises k log(power before k) + (n - k) log(power from k on).
    """
    energy = np.cumsum(np.square(samples))
    if len(samples) < 6 or energy[-1] == 0:
        return len(samples) // 2
    splits = np.arange(2, len(samples) - 2)
    floor = 1e-12 * energy[-1] / len(samples)
    before = energy[splits - 1] / splits + floor
    after = (energy[-1] - energy[splits - 1]) / (len(samples) - splits) + floor
    criterion = splits * np.log(before) + (len(samples) - splits) * np.log(after)
    return (
        int(splits[np.argmin(np.where(after > before, criterion, np.inf))])
        if (after > before).any()
        else len(samples) // 2
    )


def amplitude_and_period(samples: Floats) -> tuple[float, float]:
    """Half the largest swing from one extreme to the next, and twice its length in samples. NaN if there is none."""
    slope = np.diff(samples)
    turns = np.flatnonzero(slope[:-1] * slope[1:] < 0) + 1
    if len(turns) < 2:
        return np.nan, np.nan
    offsets = (slope[turns - 1] + slope[turns]) / (2 * (slope[turns - 1] - slope[turns]))  # A parabola's vertex.
    swings = np.abs(np.diff(samples[turns] + offsets * (slope[turns - 1] + slope[turns]) / 4))
    largest = int(np.argmax(swings))
    return float(swings[largest] / 2), float(2 * np.diff(turns + offsets)[largest])


def running_mean(values: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    sums = np.cumsum(np.pad(values, (1, 0)))
    return (sums[length:] - sums[:-length]) / length
