"""The chance that noise gives a score in a window, from the scores that the noise before it gave."""

import math

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.runners.network.search.tuning import TUNING


def noise_chance(score: float, noise: Floats, window: int, cluster: int) -> float:
    """Return the chance that the largest of `window` consecutive scores of noise is at least this one.

    Its rank among the noise's windows gives that, whatever the noise's law. Beyond them all, a model of the tail may
    say less. Scores within `cluster` of each other may be of one swell.
    """
    maxima = _maxima(noise, window)
    reached = np.count_nonzero(maxima >= score) or int(noise.max() >= score)
    by_rank = float((reached + 1) / (len(maxima) + 1))
    if reached:
        return min(by_rank, 1.0)
    cell = min(cluster, window)
    return min(by_rank, -math.expm1(window / cell * math.log1p(-_tail_chance(score, _maxima(noise, cell)))))


def _maxima(scores: Floats, length: int) -> Floats:
    return np.asarray(scores[len(scores) % length :].reshape(-1, length).max(axis=1))


def _tail_chance(score: float, peaks: Floats) -> float:
    """Return the chance that one more peak exceeds a score that is above all of these.

    Half the square of a normal score has an exponential tail of scale 1. If the k largest of m peaks exceed the next
    by b on average, another exceeds it by x with the chance (k + 1) / (m + 1) (1 + s x / b)^(-1 / s): a generalised
    Pareto law. The shape s = 1 / k would allow for the error of b, and as much again is for a tail that so few peaks
    do not show. Noise with a large b has bursts, of which the largest are yet to come, so s is raised further.
    """
    ordered, own = np.sort(np.square(np.maximum(peaks, 0)) / 2)[::-1], max(score, 0) ** 2 / 2
    fitted = min(int(np.clip(TUNING.tail_share * len(peaks), *TUNING.tail_peaks)), len(peaks) - 1)
    threshold = ordered[fitted]
    scale = max(float((ordered[:fitted] - threshold).mean()), 1.0)
    shape = 2 / fitted + max(1 - TUNING.steady_scale / scale, 0)
    return float((fitted + 1) / (len(peaks) + 1) * (1 + shape * (own - threshold) / scale) ** (-1 / shape))
