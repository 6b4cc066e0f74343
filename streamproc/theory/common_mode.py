"""Whether the channels of a fibre share noise at every instant, and a sample without it."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.theory.band_survey import WINDOW_PERIODS, Segment
from streamproc.theory.spectra import band_bins, fast_length, single_rfft, tukey

# Each is a judgement, and was not fitted.
_PARTS = 3
_STEADY_QUANTILE = 0.3  # Of the windows. It is low, since a short file may be mostly an earthquake.
_LEAST_WINDOWS = 6
_LEAST_BINS = 12  # Over which independent noise correlates by 0.25, as one standard deviation.
_MOST_WINDOWS = 200


def section_means(samples: NDArray[np.float32], parts: int) -> NDArray[np.float32]:
    """Return the means of equal parts of (channels, time). NaN is missing, and a loud channel counts for little."""
    powers = np.square(np.nan_to_num(np.diff(samples))).mean(axis=1, dtype=float)
    usual = np.median(powers[powers > 0]) if powers.any() else 1
    weights = ((powers > 0) * usual / np.maximum(powers, usual)).astype(np.float32)
    means = [
        share @ np.nan_to_num(rows) / np.maximum(share @ ~np.isnan(rows), 1e-30)
        for share, rows in zip(np.array_split(weights, parts), np.array_split(samples, parts), strict=True)
    ]
    return np.array(means, np.float32)


def thirds_of(segments: Sequence[Segment]) -> list[NDArray[np.float32]]:
    """Return the steps of the mean of each third of the channels, for each segment that has any."""
    return [np.diff(section_means(each.samples, _PARTS)) for each in segments if min(each.samples.shape) >= _PARTS]


def steady_correlation(thirds: Sequence[NDArray[np.float32]], rate: float, band: tuple[float, float]) -> float:
    """Return the correlation in a band, with no lag, that every two thirds reach in most windows. 0 if too short."""
    longest = max((each.shape[1] for each in thirds), default=0)
    seconds = max(WINDOW_PERIODS / band[0], _LEAST_BINS / (band[1] - band[0]))
    length = fast_length(max(min(round(seconds * rate), 2 * longest // (_LEAST_WINDOWS + 1)), 2))
    bins, taper = band_bins(band, length, rate), tukey(length, 1).astype(np.float32)
    pieces = [
        sliding_window_view(each, length, axis=1)[:, :: length // 2] for each in thirds if each.shape[1] >= length
    ]
    if not pieces or len(bins) < _LEAST_BINS / 2:
        return 0.0
    windows = np.concatenate([each[:, :: -(-each.shape[1] // _MOST_WINDOWS)] for each in pieces], axis=1)
    spectra = single_rfft(windows * taper, slice(bins.start, bins.stop)).astype(complex)
    spectra /= np.maximum(np.linalg.norm(spectra, axis=2, keepdims=True), 1e-30)
    correlations = [(one * other.conj()).real.sum(axis=1) for one, other in combinations(spectra, 2)]
    return float(np.quantile(correlations, _STEADY_QUANTILE, axis=1).min())


def least_spared_slowness(size: float, band: tuple[float, float]) -> float:
    """Return the s/km from which the removal of the common mode spares a wave on an array of `size` km.

    That is one wavelength across it. At half of one, the wave's slowness comes out 1.6 times too high.
    """
    return float(1 / (max(size, 1e-9) * np.sqrt(band[0] * band[1])))


def without_common_mode(segment: Segment) -> Segment:
    return segment._replace(samples=segment.samples - section_means(segment.samples, 1))
