"""What noise reaches by chance."""

from statistics import NormalDist

import numpy as np

# The envelope of Gaussian noise of unit variance follows Rayleigh's distribution.
RAYLEIGH_MEAN, RAYLEIGH_DEVIATION = np.sqrt(np.pi / 2), np.sqrt(2 - np.pi / 2)


def mean_square_quantile(degrees: float, chance: float) -> float:
    """What chi-squared over its degrees of freedom exceeds with this chance, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * degrees)
    return float((1 - variance - NormalDist().inv_cdf(chance) * np.sqrt(variance)) ** 3)
