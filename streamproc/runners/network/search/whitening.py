"""A stretch of a site's channels, whitened in frequency and across its sensors by that stretch's own noise.

The window that is searched is treated just as the noise before it is, so that the two can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.runners.network.search.beams import Beams
from streamproc.runners.network.search.tuning import TUNING

Band = tuple[float, float]
Complex = NDArray[np.complex64]
Powers = NDArray[np.float32]

_EDGE_SHARE = 0.1  # Of a band, over which each edge falls. A sheer one would ring before an onset.
_OVERSAMPLING = 2  # Complex samples in 1 / bandwidth. A delay that is rounded to one loses under 7 % of the power.


@dataclass(frozen=True)
class BandPowers:
    """One band's power in cells of `step` seconds, each about one independent value.

    `beams` is (beams, cells), and `total` the sum over the sensors.
    """

    step: float
    beams: Powers
    total: Powers


def without_bursts(samples: Powers, is_used: NDArray[np.bool_], piece: int, is_array: bool) -> Powers:
    """Return (sensors, time) with bursts scaled down, and faded to zero where a sensor is not used.

    `piece` is the number of samples over which power is judged. Gains change linearly from one piece to the next.
    """
    count, pieces = len(samples), -(-samples.shape[1] // piece)
    padding = (0, 0), (0, pieces * piece - samples.shape[1])
    parts = np.pad(samples, padding).reshape(count, pieces, piece)
    is_whole = np.pad(is_used, padding, "edge").reshape(parts.shape).all(axis=2)
    sizes = np.abs(parts).max(axis=2) * is_whole
    if not sizes.any():
        return np.zeros_like(samples)
    parts /= np.median(sizes[sizes > 0])  # Squares of metres a second would underflow.
    powers = np.einsum("ijk,ijk->ij", parts, parts) * is_whole
    usual = np.array([np.median(row[row > 0]) if row.any() else 1 for row in powers])
    rises, most = powers / usual[:, None], np.full(pieces, TUNING.common_burst)
    if is_array:
        others = np.sort(rises, axis=0)[(count - 1) // 2]
        most = np.minimum(most, TUNING.sensor_burst * np.maximum(others, 1))
    gains = np.pad(np.sqrt(most / np.maximum(rises, most)) * is_whole, ((0, 0), (1, 1))).astype(np.float32)
    edges = np.minimum(gains[:, :-1], gains[:, 1:])
    sensor, place = np.nonzero((edges[:, :-1] < 1) | (edges[:, 1:] < 1))
    first, last = edges[sensor, place, None], edges[sensor, place + 1, None]
    parts[sensor, place] *= first + (last - first) * np.linspace(0, 1, piece, dtype=np.float32)
    return parts.reshape(count, -1)[:, : samples.shape[1]]


class Whitened:
    """The spectra R^-1 x of channels that are aligned by `delays`, where R is the noise's crosspower matrix.

    Any beam of them is the filter that best finds its wave in that noise. They are scaled so that the beam with the
    gains `motion` is white. `used_share` is how much of the stretch is not masked.
    """

    def __init__(
        self, samples: Powers, rate: float, band: Band, delays: Floats, motion: Floats, used_share: float
    ) -> None:
        from scipy import fft

        size = fft.next_fast_len(samples.shape[1] + math.ceil(np.abs(delays).max() * rate), real=True)
        self._seconds = size / rate
        self._first, stop = (min(round(each * self._seconds), size // 2) for each in band)
        spectra = fft.rfft(samples, size)[:, self._first : stop] / np.float32(math.sqrt(size))
        if delays.any():
            spectra *= _advances(delays / self._seconds, self._first, stop)
        least = max(TUNING.bins_a_sensor * len(samples), TUNING.least_bins) / used_share
        self._spectra = _whitened(spectra, _knots(self._first, stop, least), motion)

    def powers(self, band: Band, beams: Beams) -> BandPowers:
        """Return the beams' power in a band, from each channel's analytic signal moved down to 0 Hz."""
        from scipy import fft

        first, stop = (max(round(each * self._seconds) - self._first, 0) for each in band)
        part = self._spectra[:, first:stop]
        bins = part.shape[1]
        cells = fft.next_fast_len(bins)
        edge = np.minimum(np.minimum(np.arange(bins), np.arange(bins)[::-1]) / (_EDGE_SHARE * bins), 1)
        signals = fft.ifft(part * np.sin(np.pi / 2 * edge).astype(np.float32), size := _OVERSAMPLING * cells)
        shifts = np.rint(beams.delays * size / self._seconds).astype(int)
        # A whole shift moves only the envelope, so the phase is made up at the band's centre.
        centre = (self._first + first + bins / 2) / self._seconds
        weights = beams.gains * np.exp(2j * np.pi * (centre * beams.delays - bins / 2 * shifts / size))
        summed = np.zeros((len(weights), size), np.complex64)
        for shift in np.unique(shifts).tolist():
            summed += np.roll(np.where(shifts == shift, weights, 0).astype(np.complex64) @ signals, -shift, axis=1)
        return BandPowers(self._seconds / cells, _cell_powers(summed), _cell_powers(signals).sum(axis=0))


def _cell_powers(signals: Complex) -> Powers:
    squares, width = np.square(signals.view(np.float32)), 2 * _OVERSAMPLING
    return np.asarray(sum(squares[:, place::width] for place in range(width)))


def _advances(cycles: Floats, first: int, stop: int) -> Complex:
    """Return exp(2 pi i cycles k) for each k from `first` up to `stop`, as products of a coarse and a fine part."""
    fine = np.arange(math.isqrt(stop - first) + 1)
    coarse, within = (
        np.exp(2j * np.pi * np.outer(cycles, each)).astype(np.complex64) for each in (first + fine * len(fine), fine)
    )
    return np.asarray((coarse[:, :, None] * within[:, None]).reshape(len(cycles), -1)[:, : stop - first])


def _knots(first: int, stop: int, least: float) -> list[int]:
    """Return bins, counted from the first, that are even in the logarithm of frequency but at least so far apart."""
    knots = [first]
    while (following := max(knots[-1] * 2 ** (1 / TUNING.knots_an_octave), knots[-1] + least)) < stop - least:
        knots.append(round(following))
    return [each - first for each in (*knots, stop)]


def _whitened(spectra: Complex, knots: list[int], motion: Floats) -> Complex:
    """Return spectra through filters that are designed at the knots, and blended linearly between them."""
    result = np.zeros_like(spectra)
    for before, knot, after in zip([0, *knots], knots, [*knots[1:], knots[-1]], strict=False):
        blend = np.r_[np.linspace(0, 1, knot - before, False), np.linspace(1, 0, after - knot, False)]
        weighted = spectra[:, before:after] * blend.astype(np.float32)
        crosspower = (weighted @ spectra[:, before:after].conj().T).astype(complex) / blend.sum()
        loading = TUNING.loading * np.median(crosspower.diagonal().real) + 1e-20
        inverse = np.linalg.inv(crosspower + loading * np.eye(len(spectra)))
        power = (motion @ inverse @ crosspower @ inverse @ motion).real
        result[:, before:after] += (inverse / math.sqrt(max(power, 1e-30))).astype(np.complex64) @ weighted
    return result
