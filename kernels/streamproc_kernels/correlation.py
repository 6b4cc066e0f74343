"""Prewhitening and cross-spectra of pairs of sensors, for the polarity and timing check."""

import math

from streamproc_kernels.arrays import Complex64_3D, Complex_3D, Float64_1D, Int_3D
from streamproc_kernels.compiler import kernel


@kernel
def prewhiten(spectra: Complex_3D, weights: Float64_1D) -> None:
    """Prewhiten and normalise spectra of (windows, sensors, frequencies) in place.

    `weights` is scratch, one for each frequency.

    Each window is partly whitened, all sensors alike, so that no few frequencies decide: its powers are divided by the
    root of their mean spectrum, for the whole of it would raise the noise too far. Each sensor then has unit power.
    """
    windows, sensors, frequencies = spectra.shape
    for window in range(windows):
        for f in range(frequencies):
            weights[f] = 1e-9
        for sensor in range(sensors):
            power = 1e-300
            for f in range(frequencies):
                value = spectra[window, sensor, f]
                power += value.real * value.real + value.imag * value.imag
            share = 1 / (power * sensors)
            for f in range(frequencies):
                value = spectra[window, sensor, f]
                weights[f] += (value.real * value.real + value.imag * value.imag) * share
        for f in range(frequencies):
            weights[f] = 1 / math.sqrt(math.sqrt(weights[f]))
        for sensor in range(sensors):
            power = 1e-280
            for f in range(frequencies):
                value = spectra[window, sensor, f]
                power += (value.real * value.real + value.imag * value.imag) * (weights[f] * weights[f])
            scale = 1 / math.sqrt(power)
            for f in range(frequencies):
                value, factor = spectra[window, sensor, f], weights[f] * scale
                spectra[window, sensor, f] = complex(value.real * factor, value.imag * factor)


@kernel
def pair_spectra(spectra: Complex_3D, pairs: Int_3D, first_bin: int, crossed: Complex64_3D) -> None:
    """crossed[w, p, first_bin + f] = X[w, a, f] conj(X[w, b, f]), where (a, b) = pairs[w, :, p]."""
    for window in range(len(spectra)):
        for pair in range(pairs.shape[2]):
            one, other = pairs[window, 0, pair], pairs[window, 1, pair]
            for f in range(spectra.shape[2]):
                a, b = spectra[window, one, f], spectra[window, other, f]
                crossed[window, pair, first_bin + f] = complex(
                    a.real * b.real + a.imag * b.imag, a.imag * b.real - a.real * b.imag
                )
