"""The constrained (Frost) and Wiener LMS beamformers (Barnard 1975, II), and the gate that guards them.

The report's filter A is held as the plain beam plus `weights` on each sensor's deviation from that
beam. A wave from the look direction has no deviation, so it passes unchanged whichever sensors are live.
"""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Bool_2D, Float32_1D, Float32_2D, Float32_3D, Float64_1D, Records, fields
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.complex_vectors import aligned_zeros
from streamproc_kernels.vectors import convert, item, load, multiply_add, preceded, splat, store, total

LANES = 32
"""Taps handled at once. Weights are padded with zeros to a multiple of this."""

INTERVAL = 256
"""Samples between checks of the weights, at its multiples on the grid."""

_DIVERGED = 100.0  # The sum of the squared weights: uncorrelated noise would come out 20 dB above one sensor's.


GATE = fields(np.float64, "beam_power", "noise_power", "usual", "averaged", "holding")
"""The two short averages, F's long one, the samples in that, and the samples for which the gate stays closed."""

PENDING = fields(np.float32, "retention", "step", "pulls")
"""The update that follows the last output. "pulls" is 1 if it adds the Wiener term 2 mu V, or else 0."""


class GateSettings(NamedTuple):
    """The gate's threshold, averaging lengths and hold. All but `ratio` are in samples."""

    ratio: float
    short: float
    long: float
    hold: float


class Filter(NamedTuple):
    """An LMS filter's weights and pending update. `retention` is 1 less the leakage."""

    weights: Float32_2D
    """(sensors, taps padded to LANES)."""
    pending: Records
    taps: int
    retention: float
    zero_sum: bool


@kernel
def remove_beam(aligned: Float32_2D, valid: Bool_2D, live: Float32_1D, beam: Float32_1D, spread: Float64_1D) -> None:
    """Split the sensors into their mean, `beam`, and their deviations from it, which replace `aligned`.

    aligned is (sensors, time), zero where masked, and time is a multiple of LANES. live is filled with
    the number of valid sensors, and spread[t] with the sum over m of deviation[m, t]^2.
    """
    flags = valid.view(np.uint8)
    for t in range(0, len(beam), LANES):
        sums = count = splat(np.float32(0), LANES)
        for sensor in range(len(aligned)):
            sums = sums + load(aligned, (sensor, t), LANES)
            count = count + convert(load(flags, (sensor, t), LANES), np.float32)
        store(live, t, count)
        # With no live sensor the sum is zero, and the tiny addend keeps the mean so.
        mean = sums / (count + splat(np.float32(1e-20), LANES))
        squares = splat(0.0, LANES)
        for sensor in range(len(aligned)):
            mask = convert(load(flags, (sensor, t), LANES), np.float32)
            deviation = load(aligned, (sensor, t), LANES) - mask * mean
            store(aligned, (sensor, t), deviation)
            wide = convert(deviation, np.float64)
            squares = multiply_add(wide, wide, squares)
        store(beam, t, mean)
        store(spread, t, squares)


@kernel
def close_gate(
    beam_power: Float64_1D,
    spread: Float64_1D,
    live: Float32_1D,
    settings: GateSettings,
    memory: Records,
    frozen: Bool_1D,
) -> None:
    """frozen[t] = whether the look direction has just become unusually coherent.

    F = (live - 1) beam_power / spread, each part averaged over `short` samples, is 1 for incoherent noise.
    The gate closes while F exceeds `ratio` times its own average over `long` samples, and for `hold` more.
    The long average takes F clipped at the threshold, so one event does not deafen the gate to the next.
    memory is one GATE.
    """
    gate, ratio, long, hold, share = memory[0], settings.ratio, settings.long, settings.hold, 1 / settings.short
    beam, noise, usual = gate["beam_power"], gate["noise_power"], gate["usual"]
    count, wait = gate["averaged"], gate["holding"]
    for t in range(len(frozen)):
        if live[t] > 1 and beam_power[t] + spread[t] > 0:
            beam = (1 - share) * beam + share * (live[t] - 1) * beam_power[t]
            noise = (1 - share) * noise + share * spread[t]
            statistic = beam / (noise + 1e-9 * beam)
            threshold = ratio * max(usual, 1.0)
            wait = hold + 1 if statistic > threshold else max(wait - 1, 0.0)
            count = min(count + 1, long)
            usual = (1 - 1 / count) * usual + (1 / count) * min(statistic, threshold)
        frozen[t] = wait > 0
    gate["beam_power"], gate["noise_power"], gate["usual"] = beam, noise, usual
    gate["averaged"], gate["holding"] = count, wait


@kernel
def step_sizes(vector_power: Float64_1D, adapting: Bool_1D, step_size: float, gains: Float64_1D) -> None:
    """gains = 2 mu = step_size / |X|^2 where adapting, else 0. Data too faint for float32 teach nothing."""
    for t in range(len(gains)):
        gains[t] = step_size / vector_power[t] if adapting[t] and vector_power[t] > 1e-60 else 0.0


@helper
def _restore_constraint(weights: Float32_2D) -> None:
    """Make each tap's weights sum to zero again."""
    sensors = weights.shape[0]
    for tap in range(0, weights.shape[1], LANES):
        sums = load(weights, (0, tap), LANES)
        for sensor in range(1, sensors):
            sums = sums + load(weights, (sensor, tap), LANES)
        mean = sums * splat(np.float32(1 / sensors), LANES)
        for sensor in range(sensors):
            store(weights, (sensor, tap), load(weights, (sensor, tap), LANES) - mean)


@helper
def _clear_if_diverged(weights: Float32_2D) -> bool:
    """Zero the weights if they have diverged, and return whether they had.

    This also drops weights that are about to become subnormal.
    """
    flat, squares = weights.reshape(weights.size), splat(np.float32(0), LANES)
    for index in range(0, len(flat), LANES):
        squares = multiply_add(load(flat, index, LANES), load(flat, index, LANES), squares)
    is_stable = total(squares) < _DIVERGED
    for index in range(len(flat)):
        flat[index] = flat[index] if is_stable and abs(flat[index]) > np.float32(1e-20) else np.float32(0)
    return not is_stable


@kernel
def adapt_beam(
    deviation: Float32_2D,
    beam: Float32_1D,
    gains: Float64_1D,
    terms: Float32_3D | None,
    first_index: int,
    adaptive: Filter,
    out: Float32_1D,
) -> int:
    """Filter and adapt, sample by sample, by leaky LMS.

    out[t] = beam[t] + W . D(t);  W = retention W - gains[t] out[t] D(t) + term, unless gains[t] is 0.

    D(t) = deviation[:, t + 1 : t + 1 + taps], the report's X - X-bar, and gains is its 2 mu.
    deviation has as many more columns than out as the weights W have.
    Each update is applied in the same pass as the next output, so the last one waits in `pending`.
    Where first_index + t is a multiple of INTERVAL, the next of `terms` (2 mu V) takes over, the constraint is
    restored if `zero_sum`, and diverged weights are cleared. Returns how often they were.
    """
    weights, pending, retention = adaptive.weights, adaptive.pending[0], adaptive.retention
    sensors, padded = weights.shape
    # A vector that spans two cache lines is slow to store. Each row of these zeros holds LANES weights.
    working = aligned_zeros(sensors, padded // LANES).view(np.float32).reshape(sensors, padded)
    for sensor in range(sensors):
        for tap in range(0, padded, LANES):
            store(working, (sensor, tap), load(weights, (sensor, tap), LANES))
    in_use = np.zeros(padded, np.float32)
    in_use[: adaptive.taps] = 1
    kept, step, has_term = pending["retention"], pending["step"], pending["pulls"]
    start = interval = restarts = 0
    while start < len(out):
        if (first_index + start) % INTERVAL == 0 and step != 0:
            if adaptive.zero_sum:
                _restore_constraint(working)
            if _clear_if_diverged(working):
                step, restarts = np.float32(0), restarts + 1
        stop = min(start + INTERVAL - (first_index + start) % INTERVAL, len(out))
        for t in range(start, stop):
            sums, keep, term_weight = splat(np.float32(0), LANES), splat(kept, LANES), splat(has_term, LANES)
            for tap in range(0, padded, LANES):
                steps = splat(step, LANES) * load(in_use, tap, LANES)
                for sensor in range(sensors):
                    old = keep * load(working, (sensor, tap), LANES)
                    if terms is not None:
                        old = multiply_add(term_weight, load(terms, (interval, sensor, tap), LANES), old)
                    now = load(deviation, (sensor, t + tap + 1), LANES)  # Unaligned, so a shift beats a second load.
                    new = multiply_add(steps, preceded(now, item(deviation, (sensor, t + tap))), old)
                    store(working, (sensor, tap), new)
                    sums = multiply_add(new, now, sums)
            gain, output = gains[t], beam[t] + total(sums)
            out[t] = output
            step = np.float32(-gain * output) if gain > 0 else np.float32(0)
            kept = np.float32(retention) if gain > 0 else np.float32(1)
            has_term = np.float32(1) if gain > 0 else np.float32(0)
        start, interval = stop, interval + 1
    pending["retention"], pending["step"], pending["pulls"] = kept, step, has_term
    for sensor in range(sensors):
        for tap in range(0, padded, LANES):
            store(weights, (sensor, tap), load(working, (sensor, tap), LANES))
    return restarts
