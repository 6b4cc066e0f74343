"""Prewhitening by a prediction-error (autoregressive) filter. It is causal, and so keeps an onset in place."""

import numpy as np
from numpy.typing import NDArray

from streamproc.stages.detect.tuning import TUNING

_ORDER = TUNING.prediction_order
_TOEPLITZ_LAGS = np.abs(np.subtract.outer(np.arange(_ORDER), np.arange(_ORDER)))
_LOADING = TUNING.prediction_loading * np.eye(_ORDER)


def prewhiten(samples: NDArray[np.float64], noise: NDArray[np.float64], highest: float) -> NDArray[np.float64]:
    """Return each sample less its prediction by a filter that is fitted to `noise`, by the Yule-Walker equations.

    It flattens the noise up to `highest`, in cycles a sample, for which the taps are spaced. Diagonal loading keeps it
    from raising what a band-pass has removed. With too little noise, the samples pass unchanged.
    """
    spacing = max(int(TUNING.prediction_spacing / highest), 1)
    if len(noise) < TUNING.least_prediction_lengths * _ORDER * spacing or not (largest := np.abs(noise).max()):
        return samples
    noise = noise / largest
    lags = range(0, _ORDER * spacing + 1, spacing)
    correlation = np.array([noise[lag:].dot(noise[: len(noise) - lag]) for lag in lags])
    taps = np.zeros(lags.stop)
    taps[0] = 1
    taps[spacing::spacing] = -np.linalg.solve(correlation[_TOEPLITZ_LAGS] + correlation[0] * _LOADING, correlation[1:])
    return np.convolve(samples, taps)[: len(samples)]
