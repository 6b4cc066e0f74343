"""Measurements on one arrival's waveform."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ORDER, _FLOOR = 6, 0.01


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


def whitened(samples: Floats, noise: Floats, highest: float) -> Floats:
    """Less what a causal filter, fitted to `noise`, predicts of each sample. It flattens the noise up to `highest`.

    That is in cycles a sample. The filter's taps are spaced to suit it, and a floor keeps it from raising what a
    band-pass has removed.
    """
    lags = max(int(0.4 / highest), 1) * np.arange(_ORDER + 1)
    if len(noise) < 4 * lags[-1] or not noise.any():
        return samples
    noise = noise / np.abs(noise).max()
    correlation = np.array([noise[lag:] @ noise[: len(noise) - lag] for lag in lags])
    matrix = correlation[np.abs(np.subtract.outer(np.arange(_ORDER), np.arange(_ORDER)))]
    taps = np.zeros(lags[-1] + 1)
    taps[lags] = 1, *-np.linalg.solve(matrix + _FLOOR * correlation[0] * np.eye(_ORDER), correlation[1:])
    return np.convolve(samples, taps)[: len(samples)]
