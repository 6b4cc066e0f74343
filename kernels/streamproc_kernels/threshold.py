"""Each beam's noise level, and a threshold that follows the noise's scatter."""

import math
from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Float32_1D, Float32_2D, Float64_1D, Int_1D, Records, fields
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import item, load, maximum, splat, total

_CLIP_SCORE = 3.5
_END_SCORE = 3.0
_CREEP = 0.2
_LEAST_DRIFT, _MOST_DRIFT = 0.7, 1.5
_DRIFT_IN_A_SIGNAL = 2.0  # It takes seven windows to fall back, which keeps a coda out of the noise.
_SAMPLED_BEAMS = 32
_STRETCH = 32


SCATTER = fields(np.float64, "averaged", "live", "variance", "variance_steps", "drift")
"""The steps in the levels and the sensors that they are for; the ratios' variance, its steps, and their recent mean."""


class Settings(NamedTuple):
    """The last three are in steps."""

    is_fisher: bool
    is_held: bool
    score: float
    rising_score: float
    most_freedom: float
    steps_a_window: float
    memory: float
    scatter_memory: float
    warm_up: float


class Noise(NamedTuple):
    levels: Float64_1D
    scatter: Records
    """One SCATTER."""


class Verdicts(NamedTuple):
    """One row for each step."""

    ratios: Float32_2D
    best: Int_1D
    opening: Float64_1D
    rising: Float64_1D
    ending: Float64_1D


@helper
def _f_quantile(score: float, a: float, b: float) -> float:
    """F at a normal score, by Paulson's approximation. a and b are 2 / (9 degrees of freedom) above and below."""
    root = math.sqrt(max((1 - a) ** 2 * b + (1 - b) ** 2 * a - a * b * score**2, 0.0))
    cube_root: float = ((1 - a) * (1 - b) + score * root) / max((1 - b) ** 2 - b * score**2, 0.1)
    return cube_root**3


@helper
def _freedom(variance: float, more: float) -> float:
    """The k for which F(k, more k) over its mean has this variance; chi-squared if `more` is 0."""
    if more == 0:
        return 2 / variance
    half = 2 * variance + 1 + more
    freedom: float = (half + math.sqrt(max(half**2 - 4 * variance * more, 0.0))) / (variance * more)
    return freedom


@helper
def _highest(values: Float32_1D) -> int:
    """The place of the first highest. A stretch is searched only if its sum of excesses over the best is not zero."""
    best, highest, zero = 0, np.float32(0), splat(np.float32(0), _STRETCH)
    for first in range(0, len(values), _STRETCH):
        stop = min(first + _STRETCH, len(values))
        if stop == len(values) or total(maximum(load(values, first, _STRETCH) - splat(highest, _STRETCH), zero)) > 0:
            for place in range(first, stop):
                if item(values, place) > highest:
                    best, highest = place, item(values, place)
    return best


@kernel
def follow_noise(
    values: Float32_2D, scale: float, live: Int_1D, settings: Settings, noise: Noise, out: Verdicts
) -> None:
    """ratios[step] = scale * values[step] / each beam's level, its mean over about `memory` steps.

    best[step] is the highest beam. `opening` and `rising` are the ratios that noise reaches at their normal scores,
    and `ending` that at which a detection ends; they are infinite where live[step] is 0 and during `warm_up`. They
    come from the ratios' measured variance, with at most `most_freedom` degrees of freedom.
    If `is_held`, signals hardly raise a level.
    """
    is_fisher, is_held, score, most_freedom = (
        settings.is_fisher,
        settings.is_held,
        settings.score,
        settings.most_freedom,
    )
    steps_a_window, memory, warm_up = settings.steps_a_window, settings.memory, settings.warm_up
    levels, kept, ratios, best = noise.levels, noise.scatter[0], out.ratios, out.best
    count, usual_live, drift = kept["averaged"], kept["live"], kept["drift"]
    variance, variance_count = kept["variance"], kept["variance_steps"]
    stride = -(-len(levels) // _SAMPLED_BEAMS)
    for step in range(len(values)):
        row, ratio = values[step], ratios[step]
        best[step], out.opening[step], out.rising[step], out.ending[step] = 0, np.inf, np.inf, np.inf
        if live[step] == 0 or not row[0] > 0:
            for beam in range(len(levels)):
                ratio[beam] = 0
            continue
        if abs(live[step] - usual_live) > 0.3 * max(live[step], usual_live):  # Another array has other noise.
            count, usual_live, drift = 0.0, float(live[step]), 1.0
            for beam in range(len(levels)):
                levels[beam] = scale * row[beam]
        for beam in range(len(levels)):
            ratio[beam] = min(scale * row[beam] / (levels[beam] + 1e-300), 1e30)
        best[step] = _highest(ratio)
        highest = ratio[best[step]]

        more = live[step] - 1.0 if is_fisher else 0.0
        freedom = min(max(_freedom(variance, more), 2.5), most_freedom) if variance > 0 else 0.7 * most_freedom
        a = 2 / (9 * freedom)
        b = (a / more if is_fisher else 0.0) + a * steps_a_window / max(count, steps_a_window)
        clip = _f_quantile(_CLIP_SCORE, a, b)
        count = min(count + 1, memory)
        share = 1 / count
        if count >= warm_up:
            out.opening[step], out.ending[step] = _f_quantile(score, a, b), _f_quantile(_END_SCORE, a, b)
            out.rising[step] = _f_quantile(settings.rising_score, a, b)
            mean = scatter = sampled = 0.0
            for beam in range(0, len(levels), stride):
                clipped = min(ratio[beam], clip)
                mean, scatter, sampled = mean + clipped, scatter + (clipped - 1) ** 2, sampled + 1
            drift += (mean / sampled - drift) / (10 * steps_a_window)
            if highest >= out.opening[step]:
                drift = max(drift, _DRIFT_IN_A_SIGNAL)
            elif (
                _LEAST_DRIFT < drift < _MOST_DRIFT
            ):  # While the levels are catching up, the scatter says nothing of the noise.
                if variance_count == 0:
                    variance, variance_count = 2 / freedom * (1 + 1 / more if is_fisher else 1.0), 20 * steps_a_window
                variance_count = min(variance_count + 1, settings.scatter_memory)
                variance += (scatter / sampled - variance) / variance_count
        if is_held and (highest >= out.opening[step] or (is_fisher and drift > _MOST_DRIFT)):
            share = _CREEP / memory
        ceiling = clip if is_held and count >= warm_up else np.inf
        for beam in range(len(levels)):
            levels[beam] += share * (min(scale * row[beam], ceiling * levels[beam] + 1e-300) - levels[beam])
    kept["averaged"], kept["live"], kept["drift"] = count, usual_live, drift
    kept["variance"], kept["variance_steps"] = variance, variance_count
