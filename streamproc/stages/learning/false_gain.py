"""The false gain of an LMS filter: the fall in its output that comes from tracking its own error."""

import math


def false_gain(step_size: float, oversampling: float) -> float:
    """Return the most dB by which tracking lowers any output, signal and noise alike (TI 1968, IV.C).

    Each step feeds the error back through the data's autocorrelation at later lags, which within a band that is
    1 / oversampling of the whole sums to (oversampling - 1) / 2.
    """
    return 20 * math.log10(1 + step_size * (oversampling - 1) / 2)
