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
_LEAST_FILLED = 0.2  # Of a background's length. It is then as long as the longest average.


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
    beams, counts = _RunningSums(powers.beams * is_used), _RunningSums(is_used)
    rest = _RunningSums(np.maximum(powers.total - powers.beams.max(axis=0) / sensors, 0) * is_used)
    # An emergent signal's first part is kept out of its background by the shortest average's length.
    before = -lengths[0] - round(TUNING.background_averages * lengths[-1]), -lengths[0]
    filled = counts.over(*before)
    backgrounds, usual_rest = (np.maximum(each.over(*before) / np.maximum(filled, 1), 1e-30) for each in (beams, rest))
    has_background = filled >= _LEAST_FILLED * (before[1] - before[0])
    if not (has_background & is_used).any():
        return []
    levels = backgrounds[0] / np.median(backgrounds[0, has_background & is_used])
    found = []
    for length in lengths:
        ratios = beams.over(0, length) / (length * backgrounds)
        if sensors > 1:
            scatter = 1 + 1 / math.sqrt(length * (sensors - 1))
            ratios /= np.maximum(rest.over(0, length) / (length * scatter * usual_rest), 1)
        if (is_known := has_background & (counts.over(0, length) == length)).any():
            low, middle, high = np.cbrt(np.quantile(ratios[0, is_known][:: max(length // 4, 1)], (0.25, 0.5, 0.75)))
            # Noise that is steadier than Gaussian, such as a hum, must not make every ripple stand out.
            deviation = max((high - low) / _SIGMAS_BETWEEN_QUARTILES, 1 / (3 * math.sqrt(length)))
            scores = np.where(is_known, (np.cbrt(ratios.max(axis=0)) - middle) / deviation, np.nan)
            found.append(Trial(powers, length, backgrounds, ratios, scores, levels))
    return found


class _RunningSums:
    """Sums along the last axis, over any span about each cell."""

    def __init__(self, values: Powers | Flags) -> None:
        self._cells = values.shape[-1]
        self._sums = np.zeros((*values.shape[:-1], self._cells + 1))
        np.cumsum(values, axis=-1, dtype=float, out=self._sums[..., 1:])

    def over(self, first: int, stop: int) -> Powers:
        return np.asarray((self._until(stop) - self._until(first)).astype(np.float32))

    def _until(self, offset: int) -> Floats:
        if not offset:
            return self._sums[..., :-1]
        return self._sums.take(np.arange(offset, offset + self._cells), axis=-1, mode="clip")
