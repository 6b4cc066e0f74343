"""Back-projection in the frequency domain: beam power as a function of the source's place (TI 1968, II.B.4)."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Spectra = NDArray[np.complex128]

_PATHS_AT_ONCE = 1 << 14


def equalized(spectra: Spectra) -> Spectra:
    """Return each sensor's spectrum scaled to an energy of 1."""
    return np.asarray(spectra / np.maximum(np.linalg.norm(spectra, axis=1, keepdims=True), 1e-300))


def source_power(spectra: Spectra, lowest: float, spacing: float, times: Floats) -> Floats:
    """Return the beam power at each node, summed over frequency.

    P[n] = sum over f of |sum over m of X[m, f] exp(2 pi i f T[n, m])|^2 / (N[n] M), with f = lowest + k spacing.

    spectra X is (M sensors, frequencies) and `equalized`. times T is (nodes, M), with NaN for all but N[n] sensors.
    A source that every sensor records alike gives 1 at its node, whenever it acts. Noise gives 1 / M everywhere.
    """
    power, reached = np.zeros(len(times)), np.isfinite(times)
    at_once = max(_PATHS_AT_ONCE // len(spectra), 1)
    for first in range(0, len(times), at_once):
        nodes = slice(first, first + at_once)
        angles = 2j * np.pi * np.nan_to_num(times[nodes])
        steering, turn = np.exp(angles * lowest) * reached[nodes], np.exp(angles * spacing)
        for column in np.ascontiguousarray(spectra.T):
            power[nodes] += np.abs(steering @ column) ** 2
            steering *= turn
    return np.asarray(power / (np.maximum(reached.sum(axis=1), 1) * len(spectra)))


def stack_misfit(beam: NDArray[np.float64], traces: NDArray[np.float64]) -> float:
    """Return the rms of what the beam leaves on a typical sensor over the rms of what it explains, at most 1."""
    explained = np.square((traces * beam).sum(axis=1)) / max(np.square(beam).sum(), 1e-30)
    left = np.maximum(np.square(traces).sum(axis=1) - explained, 0)
    return min(float(np.sqrt(np.median(left / np.maximum(explained, 1e-30)))), 1) if len(traces) else 1.0
