"""Measurements on one arrival's waveform."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ORDER, _FLOOR = 6, 0.01
_APART = np.abs(np.subtract.outer(np.arange(_ORDER), np.arange(_ORDER)))
_FLOORS = _FLOOR * np.eye(_ORDER)


def onset(samples: Floats) -> int:
    """Where the trace best divides into a quieter part and a louder one, by Akaike's criterion.

    It minimises k log(power before k) + (n - k) log(power from k on).
    """
    count, energy = len(samples), np.square(samples).cumsum()
    if count < 6 or energy[-1] == 0:
        return count // 2
    splits, early, floor = np.arange(2.0, count - 2), energy[1:-3], 1e-12 * energy[-1] / count
    rest = count - splits
    before, after = early / splits + floor, (energy[-1] - early) / rest + floor
    criterion = np.where(after > before, splits * np.log(before) + rest * np.log(after), np.inf)
    best = int(criterion.argmin())
    return 2 + best if criterion[best] < np.inf else count // 2


def amplitude_and_period(samples: Floats) -> tuple[float, float]:
    """Half the largest swing from one extreme to the next, and twice its length in samples. NaN if there is none."""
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
    sums = np.cumsum(np.pad(values, (1, 0)))
    return (sums[length:] - sums[:-length]) / length


def whitened(samples: Floats, noise: Floats, highest: float) -> Floats:
    """Less what a causal filter, fitted to `noise`, predicts of each sample. It flattens the noise up to `highest`.

    That is in cycles a sample. The filter's taps are spaced to suit it, and a floor keeps it from raising what a
    band-pass has removed.
    """
    spacing = max(int(0.4 / highest), 1)
    if len(noise) < 4 * _ORDER * spacing or not (largest := np.abs(noise).max()):
        return samples
    noise = noise / largest
    lags = range(0, _ORDER * spacing + 1, spacing)
    correlation = np.array([noise[lag:].dot(noise[: len(noise) - lag]) for lag in lags])
    taps = np.zeros(lags.stop)
    taps[0], taps[spacing::spacing] = (
        1,
        -np.linalg.solve(correlation[_APART] + correlation[0] * _FLOORS, correlation[1:]),
    )
    return np.convolve(samples, taps)[: len(samples)]
