"""Transforms from frames to the bins of a band, and from those to lags: plain sums for few bins, or else FFTs.

Planes are spectra as (windows, sensors, real and imaginary, frequencies padded with zeros), in single precision.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.engine.stage import Window
from streamproc.stages.quality.tuning import TUNING
from streamproc.theory.spectra import Spectra, single_rfft, smooth_length, tukey
from streamproc_kernels.cache_lines import zeros_on_line
from streamproc_kernels.correlation import LANES, Framing, Pairs, band_spectra, pair_peaks, tapered_steps

Singles = NDArray[np.float32]

_MOST_BINS = 96  # The sums cost about as much as NumPy's FFT here.
_MOST_WAVES = 1 << 17  # Cosines in a table. With its sines that is 1 MiB, which stays near the processor.


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _waves(rows: NDArray[np.int64], columns: NDArray[np.int64], period: int) -> Singles:
    """Return the cosines and sines of -2 pi row column / period, as (rows, 2, columns padded with zeros)."""
    angles = 2 * np.pi / period * np.outer(rows, columns)
    waves = zeros_on_line(len(rows), 2, _padded(len(columns)))
    waves[:, 0, : len(columns)], waves[:, 1, : len(columns)] = np.cos(angles), -np.sin(angles)
    return waves


def as_complex(planes: Singles, frequencies: int) -> Spectra:
    spectra = np.empty((*planes.shape[:-2], frequencies), complex)
    spectra.real, spectra.imag = planes[..., 0, :frequencies], planes[..., 1, :frequencies]
    return spectra


def correlations(cross_spectra: Spectra, bins: slice, lags: int) -> Singles:
    """Return the cross-correlations at this many lags, evenly spread over the window."""
    padded = np.zeros((*cross_spectra.shape[:-1], lags // 2 + 1), np.complex64)
    padded[..., bins] = cross_spectra * (lags / 2)
    return np.asarray(np.fft.irfft(padded, lags))


class BandTransforms:
    """The transforms for frames of `length` samples, and these of their bins."""

    def __init__(self, length: int, bins: slice) -> None:
        self._bins, numbers = bins, np.arange(bins.start, bins.stop)
        self._frequencies = len(numbers)
        self.lags = smooth_length(smooth_length(TUNING.lags_a_period * bins.stop) // 2)
        """Lags in a frame: enough to find a pair's peak."""
        self._length, self._split = length, int(TUNING.onset_split * length)
        self._taper = np.pad(tukey(length - 1), (0, _padded(length) - length + 1))
        self._parts = np.zeros((2, _padded(length)), np.float32)
        self._parts[0, : self._split] = self._parts[1, self._split :] = 1
        self._to_bins = self._to_lags = None
        if len(numbers) <= _MOST_BINS and len(numbers) * length // 2 <= _MOST_WAVES:
            self._to_bins = _waves(np.arange(length // 2 + 1), numbers, length)
            self._to_bins[-1] /= 2 - length % 2
        if len(numbers) <= _MOST_BINS and len(numbers) * self.lags // 2 <= _MOST_WAVES:
            self._to_lags = _waves(numbers, np.arange(self.lags // 2 + 1), self.lags)

    def spectra(self, window: Window, rows: NDArray[np.intp], firsts: NDArray[np.int64]) -> tuple[Singles, Singles]:
        """Return the planes of the tapered first differences from the columns `firsts`, and their energies.

        Those are (before and after `onset_split`, windows, sensors). Both are zero for a frame with a masked sample.
        Without differencing, the taper would leak a drift or a microseism into the band, alike on every sensor.
        """
        framing, shape = Framing(window.samples, rows, firsts, self._taper), (len(firsts), len(rows))
        planes = np.empty((*shape, 2, _padded(count := self._frequencies)), np.float32)
        if self._to_bins is None:
            tapered_steps(framing, frames := np.empty((*shape, self._length), np.float32))
            spectra = single_rfft(frames, self._bins)
            planes[..., 0, :count], planes[..., 1, :count], planes[..., count:] = spectra.real, spectra.imag, 0
            energies = np.array([np.einsum("wmt,wmt->wm", each, each) for each in np.split(frames, [self._split], 2)])
        else:
            frame, energies = np.zeros(len(self._taper) + 2 * LANES, np.float32), np.empty((2, *shape), np.float32)
            folded = np.empty((2, 2, _padded(len(self._to_bins))), np.float32)
            band_spectra(framing, self._length, self._to_bins, self._parts, frame, folded, planes, energies)
        valid = window.valid[:, firsts[0] : firsts[-1] + self._length]
        if len(sensors := np.flatnonzero(~np.asarray(valid.all(axis=1))[rows])):
            spans = sliding_window_view(valid[rows[sensors]], self._length, axis=1)[:, firsts - firsts[0]]
            places, windows = np.nonzero(~spans.all(axis=2))
            planes[windows, sensors[places]] = energies[:, windows, sensors[places]] = 0
        return planes, energies

    def pair_peaks(self, planes: Singles, pairs: Pairs, least: float) -> Singles:
        """Return the greatest sizes of the pairs' correlations, (windows, within reach and at any lag, pairs).

        They may be 0 where none is `needed`, and in a window where too few are above `least`.
        """
        if self._to_lags is None:
            spectra, windows = as_complex(planes, self._frequencies), np.arange(len(planes))[:, None]
            crossed = spectra[windows, pairs.ends[:, 0]] * spectra[windows, pairs.ends[:, 1]].conj()
            sizes, steps = np.abs(correlations(crossed, self._bins, self.lags)), np.arange(self.lags)
            is_within = np.minimum(steps, self.lags - steps) <= pairs.furthest[..., None]
            return np.stack([(sizes * is_within).max(axis=2), sizes.max(axis=2)], axis=1)
        peaks, lags = np.zeros(pairs.ends.shape, np.float32), np.arange(self._to_lags.shape[2], dtype=np.float32)
        pair_peaks(planes, pairs, least, self._to_lags, lags, np.empty((2, *planes.shape[2:]), np.float32), peaks)
        return peaks
