"""The adaptive multichannel prediction-error filter (TI 1968, III.D and IV)."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Float32_1D, Float32_2D, Float64_1D, Float64_2D, Records, fields
from streamproc_kernels.compiler import kernel
from streamproc_kernels.lms import INTERVAL
from streamproc_kernels.polyphase import LANES
from streamproc_kernels.vectors import load, multiply_add, splat, store, total

_DIVERGED = 100.0
_BAD_INTERVALS = 3  # One glitch on a reference spoils two at most.


ERRORS = fields(np.float64, "usual", "averaged", "holding", "interval_errors", "interval_targets", "bad_intervals")
"""The usual squared error, the samples in it, and the samples for which updates stay off; this interval's squared
error and squared target; and the bad intervals in a row."""


class Settings(NamedTuple):
    """The step size, 1 less the leakage, and the rule that freezes adaptation. `long` is in samples."""

    step_size: float
    retention: float
    freeze: float
    long: float
    taps: int


class Predictor(NamedTuple):
    """The state of one target's prediction filter."""

    weights: Float32_2D
    """(references, taps padded to LANES)."""
    levels: Float64_1D
    errors: Records
    """One ERRORS."""


@kernel
def prediction_errors(
    target: Float32_1D,
    references: Float32_2D,
    powers: Float64_2D,
    adapting: Bool_1D,
    first_index: int,
    settings: Settings,
    predictor: Predictor,
    out: Float32_1D,
) -> int:
    """Fill `out` with the errors of a normalised LMS predictor, and return how often it diverged and was cleared.

    out[t] = target[t] - W . X(t), with X(t) = references[:, t : t + taps].

    W[c] = retention W[c] + step_size out[t] X[c](t) / (levels[c] sum of powers / levels).

    powers[c, t] is the sum of squares of row c of X(t). `levels` are their averages over `long` samples, so references
    in any units learn alike. An error of more than `freeze` times the usual rms stops the updates for `taps` samples,
    and clears them in `adapting`.
    """
    weights, levels, memory = predictor.weights, predictor.levels, predictor.errors[0]
    step_size, freeze, long, taps = settings.step_size, settings.freeze, settings.long, settings.taps
    channels, padded = weights.shape
    in_use = np.zeros(padded, np.float32)
    in_use[:taps] = 1
    usual, count, wait = memory["usual"], memory["averaged"], memory["holding"]
    errors, targets, bad = memory["interval_errors"], memory["interval_targets"], memory["bad_intervals"]
    keep, restarts = splat(np.float32(settings.retention), LANES), 0
    for t in range(len(out)):
        if (first_index + t) % INTERVAL == 0 and errors > 0:
            bad = bad + 1 if errors > _DIVERGED * targets else 0.0
            errors = targets = 0.0
            if bad == _BAD_INTERVALS:
                weights[:] = 0
                bad, restarts = 0.0, restarts + 1
        sums = splat(np.float32(0), LANES)
        for channel in range(channels):
            for tap in range(0, padded, LANES):
                sums = multiply_add(
                    load(weights, (channel, tap), LANES), load(references, (channel, t + tap), LANES), sums
                )
        out[t] = target[t] - total(sums)
        error = np.float64(out[t])
        if not adapting[t] or error == 0:
            continue
        errors, targets = errors + error**2, targets + np.float64(target[t]) ** 2
        limit = freeze**2 * usual if count >= taps else np.inf
        wait = float(taps) if error**2 > limit else max(wait - 1, 0.0)
        count = min(count + 1, long)
        usual += (min(error**2, limit) - usual) / count
        if wait > 0:
            adapting[t] = False
            continue
        size = 0.0
        for channel in range(channels):
            if powers[channel, t] > 1e-60:
                levels[channel] += (powers[channel, t] - levels[channel]) / (count if levels[channel] > 0 else 1.0)
                size += powers[channel, t] / levels[channel]
        for channel in range(channels):
            if powers[channel, t] > 1e-60:
                # Below a tenth of one reference's usual power, the step stops growing.
                step = splat(np.float32(step_size * error / (levels[channel] * max(size, 0.1))), LANES)
                for tap in range(0, padded, LANES):
                    data = load(in_use, tap, LANES) * load(references, (channel, t + tap), LANES)
                    store(
                        weights, (channel, tap), multiply_add(step, data, keep * load(weights, (channel, tap), LANES))
                    )
    memory["usual"], memory["averaged"], memory["holding"] = usual, count, wait
    memory["interval_errors"], memory["interval_targets"], memory["bad_intervals"] = errors, targets, bad
    return restarts
