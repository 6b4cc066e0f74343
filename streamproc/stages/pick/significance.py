"""How far a rise stands out of noise of the colour that it has. The trigger takes each octave's noise for white."""

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats
from streamproc.stages.pick.tuning import TUNING
from streamproc.theory.spectra import fast_length
from streamproc_kernels.octave_trigger import deviations

Mask = NDArray[np.bool_]


def mean_where(values: Floats, usable: Mask) -> Floats:
    """Return the mean along the last axis of the usable values, or 0 if there are none."""
    means: Floats = (values * usable).sum(axis=-1) / np.maximum(usable.sum(axis=-1), 1)
    return means


def degrees_of_freedom(noise: Floats, usable: Mask, lags: int, count: int) -> Floats:
    """Return those of the power in `count` samples of each band's noise, which is (bands, channels, time).

    They are count / sum over k of (1 - |k| / count) rho(k)^2, where rho is the autocorrelation up to `lags`.
    """
    lags = min(lags, count, noise.shape[-1])
    length = fast_length(noise.shape[-1] + lags)
    spectra = np.fft.rfft(noise * usable, length)
    covariance = np.fft.irfft(spectra.real**2 + spectra.imag**2, length)[..., :lags]
    rho = (covariance / np.maximum(covariance[..., :1], np.finfo(float).tiny)).mean(axis=1)
    freedom: Floats = count / np.maximum(2 * np.square(rho) @ (1 - np.arange(lags) / count) - 1, 1)
    return freedom


def score(traces: Floats, usable: Mask, noise: slice, signal: slice, cell: int) -> float:
    """Return the standard deviations by which the signal stands out in the best band, or in all of them equalised.

    `traces` is (bands, channels, time), with the whole band first. The noise's end alone is tried as well, since an
    earlier wave or a filter's start may have filled the rest.
    """
    best, tiny = 0.0, np.finfo(float).tiny
    for first in dict.fromkeys((noise.start, max(noise.start, noise.stop - TUNING.recent * cell))):
        lead = slice(first, noise.stop)
        before, during = (int(usable[:, part].sum(axis=1).max()) for part in (lead, signal))
        if not (before and during):
            continue
        rms = np.sqrt(mean_where(np.square(traces[..., lead]), usable[:, lead]))[..., None]
        scaled = traces * np.divide(1, rms, out=np.zeros(rms.shape), where=rms > 0)
        scaled = np.concatenate([scaled, scaled[1:].sum(axis=0, keepdims=True)])
        quiet, loud = (mean_where(np.square(scaled[..., part]), usable[:, part]).sum(axis=1) for part in (lead, signal))
        freedom = degrees_of_freedom(scaled[..., lead], usable[:, lead], TUNING.correlated * cell, during)
        for ratio, own in zip((loud / np.maximum(quiet, tiny)).tolist(), freedom.tolist(), strict=True):
            best = max(best, deviations(ratio, own, max(own - 1, 0.5) * before / during + 1))
    return best
