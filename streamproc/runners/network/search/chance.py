"""The chance that noise gives a score in a window, from the scores that the noise before it gave."""

import math

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.runners.network.search.tuning import TUNING


def noise_chance(score: float, noise: Floats, window: int, cluster: int) -> float:
    """Return the chance that the largest of `window` consecutive scores of noise is at least this one.

    Scores within `cluster` of each other may be of one swell. If the noise has reached the score, its rank among the
    noise's windows gives the chance, whatever the noise's law. The tail's model gives it if that says more.
    """
    maxima = _maxima(noise, window)
    reached = np.count_nonzero(maxima >= score) or int(noise.max() >= score)
    by_rank = (reached + 1) / (len(maxima) + 1) if reached else 0.0
    cell = min(cluster, window)
    in_a_cell = _tail_chance(score, _maxima(noise, cell))
    return float(min(max(by_rank, -math.expm1(window / cell * math.log1p(-in_a_cell))), 1))


def _maxima(scores: Floats, length: int) -> Floats:
    return np.asarray(scores[len(scores) % length :].reshape(-1, length).max(axis=1))


def _tail_chance(score: float, peaks: Floats) -> float:
    """Return the chance that one more peak exceeds a score.

    Half the square of a normal score has an exponential tail of scale 1. If the k largest of m peaks exceed the next
    by b on average, another exceeds it by x with the chance (k + 1) / (m + 1) (1 + s x / b)^(-1 / s): a generalised
    Pareto law. The shape s = 1 / k would allow for the error of b, and as much again is for a tail that so few peaks
    do not show. Noise whose b is over 1 has bursts, of which the largest are yet to come, so s is raised further.
    """
    ordered, own = np.sort(np.square(np.maximum(peaks, 0)) / 2)[::-1], max(score, 0) ** 2 / 2
    fitted = min(int(np.clip(TUNING.tail_share * len(peaks), *TUNING.tail_peaks)), len(peaks) - 1)
    if own <= (threshold := ordered[fitted]):
        return np.count_nonzero(ordered >= own) / (len(peaks) + 1)
    scale = max(float((ordered[:fitted] - threshold).mean()), 1.0)
    shape = 2 / fitted + TUNING.tail_growth * (1 - 1 / scale)
    return float((fitted + 1) / (len(peaks) + 1) * (1 + shape * (own - threshold) / scale) ** (-1 / shape))
