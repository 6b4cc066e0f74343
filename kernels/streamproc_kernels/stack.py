"""Stacks of aligned channels."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Float32_1D, Float32_2D, Float64_1D, Int_1D
from streamproc_kernels.compiler import kernel


@kernel
def weighted_mean(aligned: Float32_2D, valid: Bool_2D, edges: Int_1D, weights: Float32_2D, mean: Float32_1D) -> None:
    """mean[t] = sum over m of w[m] aligned[m, t] / sum over valid m of w[m], or 0 with no weight.

    aligned is (sensors, time) and zero where masked. w = weights[i] for edges[i] <= t < edges[i + 1].
    """
    norm = np.zeros(len(mean), np.float32)
    mean[:] = 0
    for span in range(len(weights)):
        start, stop = edges[span], edges[span + 1]
        sums, norms = mean[start:stop], norm[start:stop]
        for sensor in range(aligned.shape[0]):
            weight = weights[span, sensor]
            row, live = aligned[sensor, start:stop], valid[sensor, start:stop]
            for t in range(len(sums)):
                sums[t] += weight * row[t]
                norms[t] += weight if live[t] else np.float32(0)
    for t in range(len(mean)):
        mean[t] = mean[t] / norm[t] if norm[t] > 0 else np.float32(0)


@kernel
def signed_power(values: Float32_1D, exponent: float) -> None:
    """values = sign(values) |values|^exponent, in place. Square and fourth roots take a faster road."""
    if exponent == 0.5:
        for t in range(len(values)):
            values[t] = np.copysign(np.sqrt(abs(values[t])), values[t])
    elif exponent == 0.25:
        for t in range(len(values)):
            values[t] = np.copysign(np.sqrt(np.sqrt(abs(values[t]))), values[t])
    else:
        for t in range(len(values)):
            values[t] = np.copysign(abs(values[t]) ** np.float32(exponent), values[t])


@kernel
def unit_phasors(real: Float32_1D, imaginary: Float32_1D) -> None:
    """Scale each real + i imaginary to length 1, in place. Zero stays zero."""
    for t in range(len(real)):
        length = np.sqrt(np.float64(real[t]) ** 2 + np.float64(imaginary[t]) ** 2)
        scale = 1.0 / length if length > 0 else 0.0
        real[t] *= scale
        imaginary[t] *= scale


class NoiseSettings(NamedTuple):
    """The columns in one update, the updates that are remembered, and the variance ratio of a dead sensor."""

    step: int
    memory: float
    flat: float


class Noise(NamedTuple):
    """Each sensor's running variance, and the updates in it."""

    variances: Float64_1D
    updates: Float64_1D
    weights: Float32_1D
    """The latest."""


@kernel
def track_noise(
    samples: Float32_2D, valid: Bool_2D, ends: Int_1D, settings: NoiseSettings, state: Noise, weights: Float32_2D
) -> None:
    """Follow each sensor's variance, and give weights[i] = 1 / variance as known at column ends[i].

    Each update measures the `step` columns before it, and has a share 1 / min(updates, memory) in the
    state. A sensor with under `flat` times the median variance is dead: it would otherwise
    take all the weight. One that was never measured counts as typical.
    """
    noise, updates, current = state.variances, state.updates, state.weights
    step, memory, flat = settings.step, settings.memory, settings.flat
    variance = np.empty(len(noise))
    for update in range(len(ends)):
        start, stop = ends[update] - step, ends[update]
        for sensor in range(len(noise)):
            row = samples[sensor, start:stop]
            variance[sensor] = row.astype(np.float64).var() if valid[sensor, start:stop].all() else -1.0
        if variance.max() > 0:
            dead = (variance >= 0) & (variance <= flat * np.median(variance[variance > 0]))
            for sensor in range(len(noise)):
                if variance[sensor] > 0 and not dead[sensor]:
                    updates[sensor] = min(updates[sensor] + 1, memory)
                    noise[sensor] += (variance[sensor] - noise[sensor]) / updates[sensor]
            typical = np.median(noise[noise > 0])
            for sensor in range(len(noise)):
                measured = typical / noise[sensor] if noise[sensor] > 0 else 1.0
                current[sensor] = 0.0 if dead[sensor] else measured
        for sensor in range(len(noise)):
            weights[update, sensor] = current[sensor]
