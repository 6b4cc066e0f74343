"""How much of one plane wave passes through a beam at another."""

import numpy as np
from numpy.typing import NDArray


def leakage(differential_delays: NDArray[np.float64], frequencies: NDArray[np.float64]) -> NDArray[np.float64]:
    """rho(f) = |mean over sensors of exp(2 pi i f (T1 - T2))|^2, a share of power (Blandford's A-10)."""
    phasors = np.exp(2j * np.pi * np.outer(frequencies, differential_delays))
    rho: NDArray[np.float64] = np.abs(phasors.mean(axis=1)) ** 2
    return rho
