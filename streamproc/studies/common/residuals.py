"""Station corrections from one event, by cross-correlating each sensor with the beam of the others."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ROUNDS = 6
# Half a period's shift looks much like a reversal, so a reversal may leave at most this share of its misfit.
_REVERSAL_MISFIT = 0.6


@dataclass(frozen=True)
class Residuals:
    """Each sensor's lag in samples, its sign, the rms of the common waveform on it, and their correlation."""

    lags: Floats
    signs: Floats
    signal: Floats
    correlation: Floats


def advanced(traces: Floats, lags: Floats) -> Floats:
    """Return each row at t + lags[row] samples."""
    size = 2 * traces.shape[1]
    phases = np.exp(2j * np.pi * np.outer(lags, np.fft.rfftfreq(size)))
    return np.fft.irfft(np.fft.rfft(traces, size) * phases, size)[:, : traces.shape[1]]


def measure_residuals(traces: Floats, wavelet: slice, max_lag: int, noise: Floats) -> Residuals:
    """Return each sensor's residuals against the beam of the others, with lags of up to `max_lag` samples.

    `traces` are roughly aligned, with the arrival in the columns `wavelet`. `noise` is each sensor's rms. The median
    lag is zero, and most signs are positive.
    """
    count, length = len(traces), wavelet.stop - wavelet.start
    windows = sliding_window_view(traces[:, wavelet.start - max_lag : wavelet.stop + max_lag], length, axis=1)
    norms = np.maximum(np.linalg.norm(windows, axis=2), 1e-300)
    lags, signs, signal, correlation = np.zeros(count), np.ones(count), np.zeros(count), np.zeros(count)
    clearest = int(np.argmax(norms[:, max_lag] / noise))
    parts = np.zeros((count, length))
    parts[clearest] = windows[clearest, max_lag] / norms[clearest, max_lag]
    for _ in range(_ROUNDS):
        for row in range(count):
            others = parts.sum(axis=0) - parts[row]
            reference = others if others.any() else parts[row]
            reference = reference / max(float(np.linalg.norm(reference)), 1e-300)
            fits = windows[row] @ reference / norms[row]
            signs[row] = -1 if 1 - fits.min() ** 2 < _REVERSAL_MISFIT * (1 - fits.max() ** 2) else 1
            lags[row] = _interpolated_peak(signs[row] * fits) - max_lag
            shifted = signs[row] * advanced(traces[row, None], lags[row, None])[0, wavelet]
            size = max(float(np.linalg.norm(shifted)), 1e-300)
            correlation[row] = max(shifted @ reference / size, 0)
            signal[row] = correlation[row] * size / np.sqrt(length)
            # Sensors count by how well they fit, so that neither a loud one nor a noisy one rules the beam.
            parts[row] = correlation[row] ** 2 * shifted / size
        # The first sensor taken may be an early or late one. Centring keeps all the others within `max_lag`.
        lags -= np.median(lags)
        centred = advanced(traces, lags)[:, wavelet]
        parts = centred * (signs * correlation**2 / np.maximum(np.linalg.norm(centred, axis=1), 1e-300))[:, None]
    return Residuals(lags, signs * (1 if signs.sum() >= 0 else -1), signal, correlation)


def _interpolated_peak(values: Floats) -> float:
    """Return where the highest value lies, between samples by a parabola."""
    top = int(values.argmax())
    if not 0 < top < len(values) - 1:
        return top
    before, peak, after = values[top - 1 : top + 2].tolist()
    return float(top + (after - before) / (2 * (2 * peak - before - after)))
