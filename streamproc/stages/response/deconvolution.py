"""Instrument deconvolution and simulation: FIR filters that exchange one response for another within a band.

Frequencies are in cycles a sample.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.filters import butterworth_ringing, butterworth_sections

Floats = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

CAUSAL_CORNERS = 6
"""Enough to outweigh the slope of a short-period sensor below its band."""

_REACH = 3.5
"""A skirt w wide rings for about this many times 1 / w samples."""
_WATER_LEVEL_GAIN = 30
"""Outside the band, as a multiple of the most within it. This is the water level."""


@dataclass(frozen=True)
class Deconvolution:
    """Designs band-limited deconvolution (restitution) filters with a water level.

    The lengths depend on the band alone, so that a change of sensor does not change the latency.
    """

    low: float
    high: float
    causal: bool

    @property
    def _top(self) -> tuple[float, float]:
        """The frequencies at which the upper skirt begins and ends.

        It keeps away from Nyquist, where digitisers pass nothing.
        """
        begins = max(self.high, 0.35) if self.causal else self.high
        return begins, min(2 * begins, (begins + 0.5) / 2)

    @property
    def after(self) -> int:
        upper = self._top[1] - self._top[0]
        return math.ceil(_REACH / (upper if self.causal else min(upper, self.low / 2)))

    @property
    def before(self) -> int:
        return self.after + (butterworth_ringing(self.low, self.high, CAUSAL_CORNERS, 1e-5) if self.causal else 0)

    @property
    def _size(self) -> int:
        return 4 << (self.before + self.after).bit_length()

    @cached_property
    def frequencies(self) -> Floats:
        """The frequencies at which responses are to be given: a transform's, from above 0 to the upper skirt's end."""
        return np.arange(1.0, self._top[1] * self._size) / self._size

    @cached_property
    def in_band(self) -> NDArray[np.bool_]:
        step = self.frequencies[0]
        return np.asarray((self.frequencies >= self.low) & (self.frequencies <= max(self.high, self.low + step)))

    @cached_property
    def _limit(self) -> Spectrum:
        """The band limit, which is the same for every sensor."""
        upper = _cosine_ramp(self.frequencies, self._top[1], self._top[0])
        if not self.causal:
            return (upper * _cosine_ramp(self.frequencies, self.low / 2, self.low)).astype(complex)
        sections = butterworth_sections(self.low, self.high, CAUSAL_CORNERS)
        delays = np.exp(-2j * np.pi * np.outer(np.arange(3), self.frequencies))
        return np.asarray(upper * np.prod((sections[:, :3] @ delays) / (sections[:, 3:] @ delays), axis=0))

    def design(self, recorded: Spectrum, wanted: Spectrum) -> tuple[Floats, float]:
        """Return taps for a correlation, oldest sample first; and their largest relative error within the band."""
        ideal = self._limit * wanted / np.where(recorded == 0, np.inf, recorded)
        ideal /= np.hypot(1, np.square(np.abs(ideal) / (_WATER_LEVEL_GAIN * np.abs(ideal[self.in_band]).max())))
        lags = np.arange(-self.after, self.before + 1)
        window = _cosine_ramp(lags, -self.after - 1, -0.7 * self.after) * _cosine_ramp(
            lags, self.before + 1, 0.7 * self.before
        )
        impulse = np.fft.irfft(np.concatenate([[0], ideal]), self._size)
        kept = impulse[lags] * window
        kept -= window * kept.sum() / window.sum()  # No gain may be left at 0 Hz, where offsets are huge.
        impulse[:], impulse[lags] = 0, kept
        errors = np.fft.rfft(impulse)[1 : 1 + len(ideal)][self.in_band] / ideal[self.in_band] - 1
        return kept[::-1].copy(), float(np.abs(errors).max())


def _cosine_ramp(x: NDArray[np.floating] | NDArray[np.integer], zero: float, one: float) -> Floats:
    """Return half a cosine, from 0 at one place to 1 at another."""
    return np.asarray(np.square(np.sin(np.pi / 2 * np.clip((x - zero) / (one - zero), 0, 1))))
