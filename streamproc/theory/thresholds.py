"""False-alarm statistics: the levels that Gaussian noise reaches by chance."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

# The envelope of Gaussian noise of unit variance follows Rayleigh's distribution.
RAYLEIGH_MEAN, RAYLEIGH_DEVIATION = np.sqrt(np.pi / 2), np.sqrt(2 - np.pi / 2)


def mean_square_quantile(degrees: float, chance: float) -> float:
    """Return what chi-squared over its degrees of freedom exceeds with this chance (Wilson-Hilferty approximation)."""
    variance = 2 / (9 * degrees)
    return float((1 - variance - NormalDist().inv_cdf(chance) * np.sqrt(variance)) ** 3)


def share_of_peaks(score: float, correlations: Sequence[float]) -> float:
    """Return the share of local peaks among the nodes of a smooth Gaussian field that reach this normal score.

    `correlations` are those of neighbours along each axis. Along one with the correlation r, a node tops both of its
    neighbours if the slope there is small, which has the chance 2 Phi(score sqrt((1 - r) / (1 + r))) - 1.
    """
    return math.prod(2 * NormalDist().cdf(score * math.sqrt((1 - r) / (1 + r))) - 1 for r in correlations)
