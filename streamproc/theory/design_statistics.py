"""The finite-sample loss of a filter that is designed on Gaussian noise (TI 1968, V.B).

With c channels and n complex degrees of freedom, alpha is the filter's true error over the optimum's, and beta is
its error on its own sample over the optimum's. 1 / alpha is Beta(n - c + 2, c - 1), and n beta is Gamma(n - c + 1).
Neither depends on the noise's spectrum.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv, betaln, gammainc, gammaincinv, gammaln, xlogy

from streamproc.theory.spectra import Floats


def alpha_probability(alpha: ArrayLike, channels: int, freedom: float) -> Floats:
    """Return the cumulative probability of alpha.

    With fewer degrees of freedom than channels no filter can be designed.
    """
    loss = 1 - 1 / np.maximum(np.asarray(alpha, float), 1)
    return np.asarray(betainc(channels - 1, freedom - channels + 2, loss) if freedom >= channels else 0 * loss)


def alpha_quantile(probability: float, channels: int, freedom: float) -> float:
    if freedom < channels:
        return np.inf
    return float(1 / betaincinv(freedom - channels + 2, channels - 1, 1 - probability))


def alpha_density(alpha: Floats, channels: int, freedom: float) -> Floats:
    """Return the probability density of alpha, for alpha of 1 or more."""
    logarithm = xlogy(channels - 2, alpha - 1) - (freedom + 1) * np.log(alpha)
    return np.asarray(np.exp(logarithm - betaln(freedom - channels + 2, channels - 1)))


def beta_probability(beta: ArrayLike, channels: int, freedom: float) -> Floats:
    """Return the cumulative probability of beta."""
    return np.asarray(gammainc(freedom - channels + 1, freedom * np.asarray(beta, float)))


def beta_quantile(probability: float, channels: int, freedom: float) -> float:
    return float(gammaincinv(freedom - channels + 1, probability) / freedom)


def beta_density(beta: Floats, channels: int, freedom: float) -> Floats:
    shape = freedom - channels + 1
    return np.asarray(freedom * np.exp(xlogy(shape - 1, freedom * beta) - freedom * beta - gammaln(shape)))


def needed_freedom(channels: int, loss_db: float = 1.0, confidence: float = 0.9) -> int:
    """Return the least time-bandwidth product that brings a design this near the optimum, this surely."""
    alpha = 10 ** (loss_db / 10)
    return bisect_left(
        range(2**50), confidence, lo=channels, key=lambda n: float(alpha_probability(alpha, channels, n))
    )
