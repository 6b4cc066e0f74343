"""The crosscorrelation vector V of the Wiener adaptive beams (Barnard 1975, II.C)."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Float32_1D, Float32_2D, Float32_3D, Float64_1D, Int_1D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.fir import next_run
from streamproc_kernels.lms import INTERVAL
from streamproc_kernels.polyphase import LANES
from streamproc_kernels.vectors import item, load, multiply_add, splat, store


class Model(NamedTuple):
    """The signal model's lag densities, and the settings that turn them into V."""

    densities: Float32_2D
    taps: int
    strength: float
    memory: float
    zero_sum: bool
    correct: bool


class Averages(NamedTuple):
    """The running autocorrelation of the channels, and each one's relative power."""

    autocorrelation: Float64_1D
    powers: Float64_1D
    intervals: Float64_1D
    """How many are in the averages, as one element."""


@helper
def _autocorrelate(samples: Float32_1D, scale: np.float32, sums: Float32_1D) -> None:
    """sums[k] = the sum over the first INTERVAL t of scale * samples[t] * samples[t + k]."""
    for lag in range(0, len(sums), LANES):
        even = odd = splat(np.float32(0), LANES)
        for t in range(0, INTERVAL, 2):
            even = multiply_add(splat(scale * item(samples, t), LANES), load(samples, t + lag, LANES), even)
            odd = multiply_add(splat(scale * item(samples, t + 1), LANES), load(samples, t + 1 + lag, LANES), odd)
        store(sums, lag, even + odd)


@kernel
def signal_terms(
    aligned: Float32_2D, valid: Bool_2D, columns: Int_1D, model: Model, averages: Averages, terms: Float32_3D
) -> None:
    """terms[i] = 2 mu V, from the INTERVAL of samples that ends len(autocorrelation) before columns[i].

    V[m, j] = share * power * sum over l of densities[m, l] * autocorrelation[j - l], with both lags centred. The
    autocorrelation is the channel mean's, is 1 at no lag, and is averaged over `memory` intervals. The power is
    that of the data vector, so it cancels that in mu, and leaves `strength` = step size * share over its length.
    `correct` scales V by each sensor's relative rms, and `zero_sum` takes off its channel mean.
    """
    densities, taps, strength, correct = model.densities, model.taps, model.strength, model.correct
    autocorrelation, powers, count = averages.autocorrelation, averages.powers, averages.intervals
    sensors, width = densities.shape
    lags, padded = len(autocorrelation), terms.shape[2]
    sums, live = np.empty((sensors, lags), np.float32), np.empty(sensors, np.bool_)
    mean, both_sides = np.empty(lags), np.zeros(padded + width, np.float32)
    terms[:] = 0
    for index, column in enumerate(columns):
        first, term = column - INTERVAL - lags, terms[index]
        # One factor of each product is scaled, or faint data would underflow.
        size = 1e-30
        for t in range(first, first + INTERVAL, 16):
            for sensor in range(sensors):
                size = max(size, abs(aligned[sensor, t]))
        mean[:] = 0
        for sensor in range(sensors):
            live[sensor] = next_run(valid[sensor, first:column], 0) == (0, column - first)
            if live[sensor]:
                _autocorrelate(aligned[sensor, first:], np.float32(1 / size), sums[sensor])
                for k in range(lags):
                    mean[k] += sums[sensor, k]
        alive = live.sum()
        if not (mean[0] > 0 and np.isfinite(mean.sum())):
            continue
        count[0] = min(count[0] + 1, model.memory)
        for k in range(lags):
            autocorrelation[k] += (mean[k] / mean[0] - autocorrelation[k]) / count[0]
        for k in range(taps + width - 1):
            both_sides[k] = autocorrelation[abs(k - taps // 2 - width // 2)]
        for sensor in range(sensors):
            if live[sensor]:
                powers[sensor] += (sums[sensor, 0] * alive / mean[0] - powers[sensor]) / count[0]
                scale = np.float32(strength / (alive * taps) * (np.sqrt(powers[sensor]) if correct else 1.0))
                for tap in range(0, padded, LANES):
                    values = splat(np.float32(0), LANES)
                    for k in range(width):
                        density = splat(item(densities, (sensor, width - 1 - k)), LANES)
                        values = multiply_add(density, load(both_sides, tap + k, LANES), values)
                    store(term, (sensor, tap), values * splat(scale, LANES))
                term[sensor, taps:] = 0
        if model.zero_sum:
            for tap in range(taps):
                total = 0.0
                for sensor in range(sensors):
                    total += term[sensor, tap]
                for sensor in range(sensors):
                    term[sensor, tap] -= live[sensor] * np.float32(total / alive)
