"""The onset of a signal that hardly stands out, with the error that so little evidence leaves."""

import math

import numpy as np

from streamproc.array.sphere import Floats

_PEAKS = (0.7, 1.5, 3, 6, 12)  # A signal's greatest power over the noise's.
_DECAYS = (0.4, 1, 2.5)  # Times the average that found it, in which its power falls by e.
_RISES = (0.02, 0.15, 0.5)  # The same for its rise: from a sharp onset to an emergent one.
_LEAST_ERROR_CELLS = 0.7  # Judgement: a cell's width, and the delay of the causal filter before the detector.
REACH = 3
"""Averages either side of the best one's start, within which an onset may lie."""


def weak_onset(powers: Floats, start: int, length: int) -> tuple[float, float]:
    """Return the mean and the deviation of an onset's posterior, in cells.

    `powers` are independent and exponential, with a mean of 1 in noise, and stand out most over `length` cells from
    `start`. A signal that adds s[k] at k cells from its onset has the log likelihood ratio
    sum over k of p[k] s[k] / (1 + s[k]) - log(1 + s[k]). Its shape is not known, so several are weighed together.
    The prior is even: the predicted time has no say.
    """
    first, stop, lags = max(start - REACH * length, 0), start + length, np.arange(REACH * length) + 0.5
    needed = stop - first + len(lags) - 1
    part = np.r_[powers[first : first + needed], np.ones(needed)][:needed]
    shapes = np.array([-np.expm1(-lags / (r * length)) * np.exp(-lags / (d * length)) for r in _RISES for d in _DECAYS])
    signals = np.concatenate([peak * shapes / shapes.max(axis=1, keepdims=True) for peak in _PEAKS])
    ratios = np.lib.stride_tricks.sliding_window_view(part, len(lags)) @ (signals / (1 + signals)).T
    ratios -= np.log1p(signals).sum(axis=1)
    weights, places = np.exp(ratios - ratios.max()).sum(axis=1), np.arange(first, stop)
    mean = float(np.average(places, weights=weights))
    return mean, math.hypot(math.sqrt(np.average((places - mean) ** 2, weights=weights)), _LEAST_ERROR_CELLS)
