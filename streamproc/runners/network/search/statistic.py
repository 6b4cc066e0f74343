"""One score for each instant, that is the best of all beams, bands and lengths of average."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.runners.network.search.tuning import TUNING
from streamproc.runners.network.search.whitening import BandPowers, Powers

Flags = NDArray[np.bool_]

_SIGMAS_BETWEEN_QUARTILES = 1.349


@dataclass(frozen=True)
class Trial:
    """One band and one length of average. Each series has a value for the average that begins at each cell."""

    powers: BandPowers
    length: int
    """In cells."""
    backgrounds: Powers
    """(beams, cells): the mean power before."""
    ratios: Powers
    """(beams, cells): the average over that."""
    scores: Floats
    """Of the best beam, in standard deviations of one beam's noise. NaN where the data do not allow one."""
    levels: Floats
    """The first beam's background over its usual one."""


def trials_of(powers: BandPowers, lengths: Sequence[int], is_used: Flags, sensors: int) -> list[Trial]:
    """Return a band's trials: short-term over long-term average power, made nearly normal by its cube root.

    On an array of so many `sensors`, a rise of what the beams leave over is taken as a rise of the background.
    """
    beams, counts = _RunningMeans(powers.beams * is_used), _RunningMeans(is_used)
    rest = _RunningMeans(np.maximum(powers.total - powers.beams.max(axis=0) / sensors, 0) * is_used)
    # An emergent signal's first part is kept out of its background by the shortest average's length. No background
    # reaches back across a mask: what was masked may be an arrival, whose coda would then stand out.
    cells, longest = np.arange(len(is_used)), round(TUNING.background_averages * lengths[-1])
    stop, unbroken = np.maximum(cells - lengths[0], 0), np.maximum.accumulate(np.where(is_used, 0, cells + 1))
    first = np.minimum(np.maximum(stop - longest, unbroken), stop)
    backgrounds, usual_rest = (np.maximum(each.mean(first, stop), 1e-30) for each in (beams, rest))
    has_background = stop - first >= lengths[-1]
    if not (has_background & is_used).any():
        return []
    levels = backgrounds[0] / np.median(backgrounds[0, has_background & is_used])
    found = []
    for length in lengths:
        ratios: Powers = np.divide(beams.ahead(length), backgrounds)
        if sensors > 1:
            scatter = 1 + 1 / math.sqrt(length * (sensors - 1))
            ratios /= np.maximum(rest.ahead(length) / (scatter * usual_rest), 1)
        if (is_known := has_background & (counts.ahead(length) == 1)).any():
            low, middle, high = np.cbrt(np.quantile(ratios[0, is_known][:: max(length // 4, 1)], (0.25, 0.5, 0.75)))
            # Noise that is steadier than Gaussian, such as a hum, must not make every ripple stand out.
            deviation = max((high - low) / _SIGMAS_BETWEEN_QUARTILES, 1 / (3 * math.sqrt(length)))
            scores = np.where(is_known, (np.cbrt(ratios.max(axis=0)) - middle) / deviation, np.nan)
            found.append(Trial(powers, length, backgrounds, ratios, scores, levels))
    return found


class _RunningMeans:
    """Means along the last axis, over a span for each cell."""

    def __init__(self, values: Powers | Flags) -> None:
        self._sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        np.cumsum(values, axis=-1, dtype=float, out=self._sums[..., 1:])

    def mean(self, first: NDArray[np.int_], stop: NDArray[np.int_]) -> Powers:
        sums = self._sums.take(stop, axis=-1) - self._sums.take(first, axis=-1)
        return np.asarray(sums / np.maximum(stop - first, 1), np.float32)

    def ahead(self, length: int) -> Powers:
        """Return the mean of so many cells from each, or 0 where there are fewer."""
        means = np.zeros(self._sums[..., 1:].shape, np.float32)
        means[..., : max(self._sums.shape[-1] - length, 0)] = self._sums[..., length:] - self._sums[..., :-length]
        return np.asarray(means / np.float32(length))
