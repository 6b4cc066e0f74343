"""Filter design. Frequencies are in cycles a sample unless a rate is given."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HALF_WIDTH = 12
"""Samples on each side of an interpolated one. The error is under -60 dB up to 0.8 of Nyquist."""

_KAISER_BETA = 6.8


def interpolators(fractions: Floats) -> Floats:
    """Return fractional-delay filters: Kaiser-windowed sincs, each with a gain of exactly 1 at 0 Hz.

    They are (len(fractions), 2 HALF_WIDTH).

    Row i reads the signal fractions[i] of a sample after the one under tap HALF_WIDTH - 1.
    """
    lags = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1) - fractions[:, None]
    taps = np.sinc(lags) * np.i0(_KAISER_BETA * np.sqrt(1 - (lags / HALF_WIDTH) ** 2))
    taps[fractions == 0] = lags[fractions == 0] == 0
    normalised: Floats = taps / taps.sum(axis=1, keepdims=True)
    return normalised


def _butterworth_poles(low: float, high: float, corners: int) -> tuple[NDArray[np.complex128], float, float]:
    """Return the analogue band-pass poles as (2, corners), with the prewarped centre squared and bandwidth."""
    warped_low, warped_high = np.tan(np.pi * low), np.tan(np.pi * high)
    centre_squared, width = warped_low * warped_high, warped_high - warped_low
    prototype = -np.exp(1j * np.pi * np.arange(1 - corners, corners, 2) / (2 * corners)) * width / 2
    offset = np.sqrt(prototype**2 - centre_squared)
    return np.array([prototype + offset, prototype - offset]), centre_squared, width


def butterworth_sections(low: float, high: float, corners: int) -> Floats:
    """Return a Butterworth band-pass as `corners` biquads (b0, b1, b2, 1, a1, a2), by the bilinear transform.

    This is scipy.signal.butter's filter. Importing that module takes as long as filtering a week of data.
    """
    poles, _, width = _butterworth_poles(low, high, corners)
    pairs = [(pole, pole.conjugate()) for pole in poles[:, : corners // 2].T.ravel()]
    if corners % 2:
        pairs.append((poles[0, corners // 2], poles[1, corners // 2]))
    sections = []
    for first, second in pairs:
        # width s / ((s - first)(s - second)), with s = (z - 1) / (z + 1)
        gain = (width / ((1 - first) * (1 - second))).real
        z1, z2 = (1 + first) / (1 - first), (1 + second) / (1 - second)
        sections.append([gain, 0, -gain, 1, -(z1 + z2).real, (z1 * z2).real])
    return np.array(sections)


def butterworth_power(frequencies: NDArray[np.floating], low: float, high: float, corners: int) -> Floats:
    """Return the power response |H|^2 of `butterworth_sections`."""
    _, centre_squared, width = _butterworth_poles(low, high, corners)
    warped = np.tan(np.pi * frequencies)
    with np.errstate(divide="ignore", over="ignore"):
        power: Floats = 1 / (1 + ((warped**2 - centre_squared) / (warped * width)) ** (2 * corners))
    return power


def butterworth_ringing(low: float, high: float, corners: int, level: float) -> int:
    """Return the samples until the filter's slowest pole has decayed to `level`."""
    poles = _butterworth_poles(low, high, corners)[0]
    return int(np.ceil(np.log(level) / np.log(np.abs((1 + poles) / (1 - poles)).max())))


def zero_phase_taps(low: float, high: float, corners: int, half_length: int) -> Floats:
    """Return the symmetric FIR that equals the Butterworth run forward and backward, cut to 2 half_length + 1."""
    size = 8 * half_length
    response = np.fft.irfft(butterworth_power(np.fft.rfftfreq(size), low, high, corners), size)
    taps: Floats = np.concatenate([response[half_length:0:-1], response[: half_length + 1]])
    taps -= taps.mean()  # Cutting the tails leaves a trace of gain at 0 Hz, where offsets are huge.
    return taps


def causal_taps(low: float, high: float, corners: int, length: int) -> Floats:
    """Return the first `length` samples of the Butterworth's impulse response, with no gain at 0 Hz."""
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), np.fft.rfftfreq(4 * length)))
    sections = butterworth_sections(low, high, corners)
    taps: Floats = np.fft.irfft(np.prod((sections[:, :3] @ delays) / (sections[:, 3:] @ delays), axis=0))[:length]
    taps -= taps.mean()
    return taps


def hilbert_taps(half_length: int) -> Floats:
    """Return a Hilbert transformer: its correlation with a cosine is the sine, within 1 % above 0.8 / half_length."""
    lags = np.arange(-half_length, half_length + 1)
    ideal = np.where(lags % 2, -2 / (np.pi * np.where(lags, lags, 1)), 0)
    return ideal * np.kaiser(len(lags), 4.5)
