"""Matching later arrivals to the phases that each trial source would send after a first one."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Float64_1D, Float64_2D, Int_1D, Int_2D
from streamproc_kernels.compiler import helper, kernel

MOST_DEVIATIONS = 4.0
_NEGLIGIBLE = 0.02  # A gain.


class Predicted(NamedTuple):
    """`time` and `slowness` are (phases, sources), and NaN for an absent phase. The first phase is the first arrival.

    The rest have a value for each phase: its chance of a row, and its delay's standard error, fixed and as a share.
    """

    time: Float64_2D
    slowness: Float64_2D
    chance: Float64_1D
    seconds: Float64_1D
    share: Float64_1D


class Later(NamedTuple):
    """Seconds after the first arrival, ascending; slowness along its back-azimuth and across; and as in ARRIVAL."""

    after: Float64_1D
    along: Float64_1D
    across: Float64_1D
    error: Float64_1D
    clutter: Float64_1D


class First(NamedTuple):
    """Its slowness and errors. `bias` and `bias_share` of each slowness are shared by a source's phases."""

    slowness: float
    error: float
    onset_error: float
    bias: float
    bias_share: float
    scatter: float
    """The share by which each phase's slowness strays on its own."""


@helper
def _expected_slowness(first: First, leading: float, own: float) -> tuple[float, float, float]:
    """A later phase's mean, and variances along and across, once the first has shown the bias. It takes the model's."""
    leading_bias = first.bias**2 + (first.bias_share * leading) ** 2
    own_bias = first.bias**2 + (first.bias_share * own) ** 2
    known, scatter = leading_bias + first.error**2, (first.scatter * own) ** 2
    mean = own + np.sqrt(own_bias * leading_bias) / known * (first.slowness - leading)
    # The first back-azimuth is off by its own error and the bias, and that counts in proportion to slowness.
    lever = mean / max(first.slowness, first.error, first.bias)
    across = (lever * first.error) ** 2 + ((lever - 1) * first.bias) ** 2
    return mean, scatter + own_bias * first.error**2 / known, scatter + across


@kernel
def match_phases(
    predicted: Predicted, sources: Int_1D, first: First, later: Later, gain: Float64_2D, match: Int_2D
) -> None:
    """gain = chance x p(time) x p(slowness) / clutter, for the arrival `match` that has the highest.

    Both are (later phases, sources), and come as 0 and -1. Times are normal. Slownesses are often far out, so they are
    Student's, with 4 degrees of freedom. An arrival that fits two phases of a source keeps the better.
    """
    times, slownesses, chances, seconds, shares = predicted
    after, alongs, acrosses, errors, clutter = later
    for row in range(len(gain)):
        phase, begin = row + 1, 0
        for column, source in enumerate(sources):
            delay = times[phase, source] - times[0, source]
            if np.isnan(delay):
                continue
            spread = np.sqrt(seconds[phase] ** 2 + (shares[phase] * delay) ** 2 + first.onset_error**2)
            soonest, latest = delay - MOST_DEVIATIONS * spread, delay + MOST_DEVIATIONS * spread
            while begin > 0 and after[begin - 1] >= soonest:  # Neighbouring sources have like delays.
                begin -= 1
            while begin < len(after) and after[begin] < soonest:
                begin += 1
            if begin == len(after) or after[begin] > latest:
                continue
            mean, along, across = _expected_slowness(first, slownesses[0, source], slownesses[phase, source])
            for arrival in range(begin, len(after)):
                if after[arrival] > latest:
                    break
                own = errors[arrival] ** 2
                squared = (alongs[arrival] - mean) ** 2 / (along + own) + acrosses[arrival] ** 2 / (across + own)
                if squared < MOST_DEVIATIONS**2:
                    volume = (2 * np.pi) ** 1.5 * spread * np.sqrt((along + own) * (across + own))
                    density = np.exp(-(((after[arrival] - delay) / spread) ** 2) / 2) / (1 + squared / 4) ** 3 / volume
                    found = chances[phase] * density / clutter[arrival]
                    if found > max(gain[row, column], _NEGLIGIBLE):
                        gain[row, column], match[row, column] = found, arrival
            for other in range(row):
                if match[row, column] >= 0 and match[other, column] == match[row, column]:
                    worse = row if gain[other, column] >= gain[row, column] else other
                    gain[worse, column], match[worse, column] = 0.0, -1
