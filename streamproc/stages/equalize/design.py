"""Equalization filters, which match each sensor's record of one event to a reference (TI 1968, II.B and V)."""

from typing import Literal

import numpy as np
from scipy.linalg import solve_toeplitz

from streamproc.theory.spectra import Floats, tukey

Method = Literal["gain", "levinson", "minimum_phase"]


def equalizers(event: Floats, method: Method, taps: int, damping: float, reference: int | None = None) -> Floats:
    """Return each sensor's equalization filter, from the aligned event as (sensors, time).

    The filters are (sensors, taps), earliest sample first and with no lag at the middle.

    The target is the sensor `reference`; or else the beam of the sensors at one level, raised to their median level.
    `damping` draws a filter to the plain gain wherever the event has less than that share of its mean power.
    """
    event = (event - event.mean(axis=1, keepdims=True)) * tukey(event.shape[1], 0.1)
    levels = np.linalg.norm(event, axis=1)
    event /= levels[:, None]
    target = event.mean(axis=0) if reference is None else event[reference]
    polarities = np.where(event @ target < 0, -1.0, 1.0)
    event *= polarities[:, None]
    if reference is None:
        target = event.mean(axis=0) / np.linalg.norm(event.mean(axis=0))
    gains = polarities * (np.median(levels) if reference is None else levels[reference]) / levels
    if method == "gain":
        return np.outer(gains, np.arange(taps) == taps // 2)
    size = 2 ** int(np.ceil(np.log2(event.shape[1] + 8 * taps)))
    spectra, wanted = np.fft.rfft(event, size), np.fft.rfft(target, size)
    power = np.abs(spectra) ** 2
    # A beam lacks the power that is not coherent, so the sensors' mean spectrum is the one to keep.
    wanted_power = _smooth(power.mean(axis=0) if reference is None else power[reference], taps) + damping
    if method == "levinson":
        if reference is None:
            # Least squares alone would turn down every sensor where they disagree, and so colour all later signals.
            shared = _smooth(np.abs(wanted) ** 2 * np.linalg.norm(event.mean(axis=0)), taps)
            wanted *= wanted_power / (shared + damping)
        correlations = np.fft.irfft(power)[:, :taps]
        cross = np.roll(np.fft.irfft(spectra * wanted.conj()), taps // 2, axis=1)[:, :taps]
        correlations[:, 0] += damping
        cross[:, taps // 2] += damping
        return np.asarray(gains[:, None] * np.array(list(map(solve_toeplitz, correlations, cross))))
    causal = minimum_phase(np.sqrt(wanted_power / (_smooth(power, taps) + damping)))[:, : taps // 2 + 1]
    return np.asarray(gains[:, None] * np.pad(causal[:, ::-1], ((0, 0), (0, taps // 2))))


def _smooth(power: Floats, lags: int) -> Floats:
    """Smooth a power spectrum to the resolution of this many lags. A Gaussian lag window keeps it positive."""
    correlation = np.fft.irfft(power)
    distance = np.abs(np.fft.fftfreq(correlation.shape[-1])) * correlation.shape[-1]
    return np.maximum(np.fft.rfft(correlation * np.exp(-2 * (distance / lags) ** 2)).real, 0)


def minimum_phase(amplitudes: Floats) -> Floats:
    """Return the minimum-phase impulse response with these amplitudes at an FFT's bins, by folding the cepstrum."""
    cepstrum = np.fft.irfft(np.log(amplitudes))
    half = cepstrum.shape[-1] // 2
    cepstrum[..., 1:half] *= 2
    cepstrum[..., half + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))


def correlation_with_others(event: Floats) -> Floats:
    """Return each aligned sensor's mean correlation coefficient with the rest."""
    return np.asarray((np.corrcoef(event).sum(axis=1) - 1) / (len(event) - 1))
