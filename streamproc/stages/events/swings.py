"""Reading an amplitude and a period from a trace, as IASPEI's standards for magnitudes (2013) define them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import Floats


class Swing(NamedTuple):
    """Half the height from a peak to the next trough, and twice the time between them."""

    amplitude: float
    period: float


def largest_swings(traces: Floats) -> tuple[Floats, Floats]:
    """Return the amplitude of each row's largest swing that crosses zero once, and its period in samples; or NaN.

    A ripple that does not cross zero is part of the swing on which it rides.
    """
    amplitudes, periods = np.full((2, len(traces)), np.nan)
    slope = traces[:, 1:] - traces[:, :-1]
    is_rising = slope > 0
    if not len(turns := np.flatnonzero(is_rising[:, :-1] != is_rising[:, 1:])):
        return amplitudes, periods
    rows = turns // (traces.shape[1] - 2)
    before, after = slope.take(turns + rows), slope.take(turns + rows + 1)
    offsets = (before + after) / (2 * (before - after))  # A parabola's vertex.
    extremes = traces.take(turns + 2 * rows + 1) + offsets * (before + after) / 4
    sizes, lobes = np.abs(extremes), 2 * rows + (extremes > 0)
    tops = _highest_of_runs(sizes, lobes)  # Of each half cycle.
    is_pair = rows[tops[:-1]] == rows[tops[1:]]
    if is_pair.any():
        first, second = tops[:-1][is_pair], tops[1:][is_pair]
        largest = _highest_of_runs(heights := sizes[first] + sizes[second], rows[first])
        first, second = first[largest], second[largest]
        amplitudes[rows[first]] = heights[largest] / 2
        periods[rows[first]] = 2 * (turns[second] - turns[first] + offsets[second] - offsets[first])
    return amplitudes, periods


def _highest_of_runs(values: Floats, labels: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return the place of the highest value, or of the first of equals, in each run of one label."""
    is_first = np.ones(len(labels), bool)
    is_first[1:] = labels[1:] != labels[:-1]
    (firsts,) = is_first.nonzero()
    (highest,) = (values == np.maximum.reduceat(values, firsts)[is_first.cumsum() - 1]).nonzero()
    return np.asarray(highest[highest.searchsorted(firsts)])
