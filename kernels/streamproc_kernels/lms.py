"""The constrained (Frost) and Wiener LMS beamformers (Barnard 1975, II).

The report's filter A is held as the plain beam plus `weights` on each sensor's deviation from that
beam. A wave from the look direction has no deviation, so it passes unchanged whichever sensors are live.
"""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_1D,
    Float32_1D,
    Float32_2D,
    Float32_3D,
    Float64_1D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.complex_vectors import Vector, aligned_zeros
from streamproc_kernels.polyphase import (
    BLOCK,
    COLUMNS,
    LANES,
    Four,
    four_phases,
    lag_products,
    place_of,
    plus_correlation,
    plus_multiple,
    split_phases,
    to_phase_order,
    vector_products,
)
from streamproc_kernels.vectors import if_above, item, load, multiply_add, splat, store, total

INTERVAL = 256
"""Samples between checks of the weights, at its multiples on the grid."""

_LEAST_SCALE = 0.5  # Below it, the weights are multiplied by their scale.
_DIVERGED = 100.0  # The sum of the squared weights: uncorrelated noise would come out 20 dB above one sensor's.


class Filter(NamedTuple):
    """An LMS filter's settings. `retention` is 1 less the leakage."""

    taps: int
    retention: float
    zero_sum: bool


class FilterMemory(NamedTuple):
    """An LMS filter's weights as the last block began, and what its updates since then need."""

    weights: Float32_2D
    """(sensors, taps padded to LANES), over `scale`."""
    scale: Float64_1D
    """One number. It takes the leakage, which saves a product for each weight."""
    recent_steps: Float64_1D
    """-2 mu y, for the last BLOCK samples."""
    recent_learning: Bool_1D
    """Whether each of them updates the weights."""
    recent_data: Float32_2D
    """(sensors, BLOCK - 1), the columns before those of the next call."""


class _Series(NamedTuple):
    """By sample, -2 mu y and whether it updates the weights. Both begin with the BLOCK samples before a call's."""

    steps: Float64_1D
    learning: Bool_1D


class _Update(NamedTuple):
    """A block's updates as one: W = kept W + pulls term + the sum over i of steps[i] D(i)."""

    kept: float
    pulls: float
    steps: tuple[float, float, float, float]


@helper
def _multiply(weights: Float32_2D, scale: float) -> None:
    for sensor in range(len(weights)):
        for tap in range(0, weights.shape[1], LANES):
            store(weights, (sensor, tap), load(weights, (sensor, tap), LANES) * splat(np.float32(scale), LANES))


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


@helper
def _merge_updates(series: _Series, first: int, retention: float) -> _Update:
    """Return the update of the block before the sample `first`, or none if an earlier call has made it."""
    kept, pulls, steps = 1.0, 0.0, (0.0, 0.0, 0.0, 0.0)
    if first >= 0:
        for i in range(BLOCK):
            learning = item(series.learning, first + i)
            keep = retention if learning else 1.0
            steps = keep * steps[1], keep * steps[2], keep * steps[3], item(series.steps, first + i)
            kept, pulls = keep * kept, keep * pulls + learning
    return _Update(kept, pulls, steps)


@helper
def _in_all_lanes(value: float) -> Vector:
    return splat(np.float32(value), COLUMNS)


@helper
def _four_registers(weights: Float32_2D, sensor: int, tap: int) -> Four:
    return (
        load(weights, (sensor, tap), COLUMNS),
        load(weights, (sensor, tap + COLUMNS), COLUMNS),
        load(weights, (sensor, tap + 2 * COLUMNS), COLUMNS),
        load(weights, (sensor, tap + 3 * COLUMNS), COLUMNS),
    )


@helper
def _totals(sums: Four) -> tuple[float, float, float, float]:
    return (
        np.float64(total(sums[0])),
        np.float64(total(sums[1])),
        np.float64(total(sums[2])),
        np.float64(total(sums[3])),
    )


@helper
def _update_and_filter(
    weights: Float32_2D,
    in_use: Float32_2D,
    update: _Update,
    factor: float,
    term: Float32_2D | None,
    phases: Float32_3D,
    column: int,
) -> tuple[float, float, float, float]:
    """Add `factor` times the steps and pulls of the block at this column, and return W . D for the next's samples."""
    zero, (a, b, c, d) = _in_all_lanes(0.0), update.steps
    steps = _in_all_lanes(factor * a), _in_all_lanes(factor * b), _in_all_lanes(factor * c), _in_all_lanes(factor * d)
    sums = zero, zero, zero, zero
    for tap in range(0, weights.shape[1], LANES):
        used, first = _four_registers(in_use, 0, tap), column + tap // BLOCK
        for sensor in range(len(weights)):
            new, shared = _four_registers(weights, sensor, tap), four_phases(phases, sensor, first + 1)
            if term is not None:
                new = plus_multiple(new, _in_all_lanes(factor * update.pulls), _four_registers(term, sensor, tap))
            new = plus_correlation(new, steps, four_phases(phases, sensor, first), shared)
            new = (
                if_above(used[0], zero, new[0], zero),
                if_above(used[1], zero, new[1], zero),
                if_above(used[2], zero, new[2], zero),
                if_above(used[3], zero, new[3], zero),
            )
            for phase in range(BLOCK):
                store(weights, (sensor, tap + phase * COLUMNS), new[phase])
            sums = plus_correlation(sums, new, shared, four_phases(phases, sensor, first + 2))
    return _totals(sums)


@helper
def _filter_block(weights: Float32_2D, phases: Float32_3D, column: int) -> tuple[float, float, float, float]:
    """Return W . D for each sample of the block at this column."""
    zero = _in_all_lanes(0.0)
    sums = none = (zero, zero, zero, zero)
    for tap in range(0, weights.shape[1], LANES):
        first = column + tap // BLOCK
        for sensor in range(len(weights)):
            early, late = four_phases(phases, sensor, first), four_phases(phases, sensor, first + 1)
            own = plus_correlation(none, _four_registers(weights, sensor, tap), early, late)
            sums = sums[0] + own[0], sums[1] + own[1], sums[2] + own[2], sums[3] + own[3]
    return _totals(sums)


@helper
def _recall(memory: FilterMemory, gains: Float64_1D, weights: Float32_2D, series: _Series) -> None:
    """Fill the weights, in phase order, and all of the series but the steps that are to come."""
    to_phase_order(memory.weights, weights)
    for i in range(BLOCK):
        series.steps[i], series.learning[i] = memory.recent_steps[i], memory.recent_learning[i]
    for t in range(len(gains)):
        series.learning[BLOCK + t] = gains[t] > 0


@helper
def _remember(weights: Float32_2D, scale: float, series: _Series, data: Float32_2D, memory: FilterMemory) -> None:
    length, memory.scale[0] = len(series.steps) - BLOCK, scale
    for i in range(BLOCK):
        memory.recent_steps[i], memory.recent_learning[i] = series.steps[length + i], series.learning[length + i]
    for sensor in range(len(weights)):
        for tap in range(weights.shape[1]):
            memory.weights[sensor, tap] = weights[sensor, place_of(tap)]
        for t in range(length + 1 - BLOCK, length):
            memory.recent_data[sensor, t - length] = memory.recent_data[sensor, t] if t < 0 else data[sensor, t]


@kernel
def adapt_beam(
    data: Float32_2D,
    beam: Float32_1D,
    gains: Float64_1D,
    terms: Float32_3D | None,
    first_index: int,
    settings: Filter,
    memory: FilterMemory,
    out: Float32_1D,
) -> int:
    """Filter and adapt by leaky LMS, with the result of doing so sample by sample.

    out[t] = beam[t] + W . D(t);  W = retention W - gains[t] out[t] D(t) + term, unless gains[t] is 0.

    D(t) = data[:, t + 1 : t + 1 + taps], the report's X - X-bar, and gains is its 2 mu.
    This is exact block LMS. W changes once in BLOCK samples on the grid, in the same pass as the next block's outputs.
    Those are then corrected for the updates before them in their block, through the products D(t) . D(t + lag).
    Where first_index + t is a multiple of INTERVAL, the next of `terms` (2 mu V) takes over, the constraint is
    restored if `zero_sum`, and diverged weights are cleared. Returns how often they were.
    """
    (sensors, padded), length, retention = memory.weights.shape, len(out), settings.retention
    # A vector that spans two cache lines is slow to store. Each row of these zeros holds LANES weights.
    weights = aligned_zeros(sensors, padded // LANES).view(np.float32).reshape(sensors, padded)
    series = _Series(np.empty(BLOCK + length), np.empty(BLOCK + length, np.bool_))
    _recall(memory, gains, weights, series)
    reach = padded // BLOCK + 1
    width = INTERVAL // BLOCK + reach + COLUMNS - 1
    phases, products = np.zeros((sensors, BLOCK, width + COLUMNS), np.float32), np.zeros((BLOCK - 1, BLOCK, width))
    overlaps = np.zeros((BLOCK - 1, BLOCK, INTERVAL // BLOCK))
    in_use, term = np.empty((1, padded), np.float32), np.empty((sensors, padded), np.float32)
    for tap in range(padded):
        in_use[0, place_of(tap)] = tap < settings.taps
    if terms is not None:
        to_phase_order(terms[0], term)
    start, interval, restarts, scale = -(first_index % BLOCK), 0, 0, memory.scale[0]
    while start < length:
        is_new = start >= 0 and (first_index + start) % INTERVAL == 0
        if is_new and _merge_updates(series, start, retention).steps != (0.0, 0.0, 0.0, 0.0):
            _multiply(weights, scale)
            scale = 1.0
            if settings.zero_sum:
                _restore_constraint(weights)
            if _clear_if_diverged(weights):
                restarts += 1
                store(series.steps, start, splat(0.0, BLOCK))
        stop = min(start + INTERVAL - (first_index + start) % INTERVAL, length)
        blocks = (stop - start + BLOCK - 1) // BLOCK
        split_phases(memory.recent_data, data, start + 1 - BLOCK, blocks + reach, phases)
        lag_products(phases, blocks + reach, products)
        vector_products(products, settings.taps, blocks, overlaps)
        for column in range(blocks):
            first, pulled = start + BLOCK * column, (0.0, 0.0, 0.0, 0.0)
            update = _merge_updates(series, first, retention)
            if (scale := scale * update.kept) < _LEAST_SCALE:
                _multiply(weights, scale)
                scale = 1.0
            if terms is None:
                filtered = _update_and_filter(weights, in_use, update, 1 / scale, None, phases, column)
            else:
                filtered = _update_and_filter(weights, in_use, update, 1 / scale, term, phases, column)
                if is_new and column == 0:
                    interval += 1
                    to_phase_order(terms[interval], term)
                pulled = _filter_block(term, phases, column + 1)
            filtered = scale * filtered[0], scale * filtered[1], scale * filtered[2], scale * filtered[3]
            # Each sample's update changes the outputs of the later ones, which move up a place as it is done.
            for i in range(BLOCK):
                t = first + i
                if t >= length:
                    break
                if t >= 0:
                    output = item(beam, t) + filtered[0]
                    out[t] = output
                    series.steps[BLOCK + t] = step = -item(gains, t) * output
                else:
                    step = item(series.steps, BLOCK + t)
                learning = item(series.learning, BLOCK + t)
                keep, pull = (retention, 1.0) if learning else (1.0, 0.0)
                filtered = (
                    multiply_add(step, item(overlaps, (0, i, column)), keep * filtered[1] + pull * pulled[1]),
                    multiply_add(step, item(overlaps, (1, i, column)), keep * filtered[2] + pull * pulled[2]),
                    multiply_add(step, item(overlaps, (2, i, column)), keep * filtered[3] + pull * pulled[3]),
                    0.0,
                )
                pulled = pulled[1], pulled[2], pulled[3], 0.0
        start = stop
    _remember(weights, scale, series, data, memory)
    return restarts
