"""Snapshots: the short spectra whose outer products, averaged, are the spectral matrix."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Spectra = NDArray[np.complex128]


def tukey(length: int, share: float = 0.22) -> Floats:
    """Flat, with half-cosine ends that together take `share` of it. The default is that of ObsPy's f-k."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper: Floats = np.sin(np.pi / 2 * np.minimum(from_end / (share * length / 2), 1)) ** 2
    return taper


def band_bins(band: tuple[float, float], length: int, rate: float) -> range:
    """The bins of an FFT from the one nearest the band's low corner to that nearest its high one."""
    first, last = (int(corner * length / rate + 0.5) for corner in band)
    return range(max(first, 1), min(last, (length - 1) // 2) + 1)


def transform(segments: Floats, taper: Floats, size: int | None = None) -> Spectra:
    """The spectrum of each demeaned and tapered segment along the last axis, zero-padded to `size`.

    It is scaled so that a band's squared magnitudes add up to the mean square in that band.
    """
    size = size or len(taper)
    tapered = segments - segments.mean(axis=-1, keepdims=True)
    tapered *= taper * np.sqrt(2 / (size * np.square(taper).sum()))
    return np.fft.rfft(tapered, size)


def redundancy(taper: Floats, hop: int = 0) -> float:
    """How many neighbouring bins, and segments `hop` apart, are worth one independent one."""
    power = np.square(taper)
    in_frequency = len(taper) * np.square(power).sum() / power.sum() ** 2
    overlap = np.dot(power[hop:], power[:-hop]) / np.square(power).sum() if 0 < hop < len(taper) else 0
    return float(in_frequency * (1 + 2 * overlap))
