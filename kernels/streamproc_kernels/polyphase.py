"""Sliding data vectors in polyphase order, for filters that work on BLOCK samples at once.

phases[m, p, c] is sample BLOCK c + p of sensor m. A register then holds every fourth tap, so the data vectors of
neighbouring samples share most of their registers: 11 loads serve 32 products, where time order needs 32.
"""

from typing import TypeAlias

import numpy as np

from streamproc_kernels.arrays import Float32_2D, Float32_3D, Float64_3D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.complex_vectors import Vector
from streamproc_kernels.vectors import convert, four_ways, load, multiply_add, splat, store

BLOCK = 4
"""Samples in a block, and so phases. It is the most for which a block's sums and steps fit AVX2's 16 registers."""

COLUMNS = 8
"""Columns of one phase in a register."""

LANES = BLOCK * COLUMNS
"""Taps handled at once. Weights are padded with zeros to a multiple of this."""

Four: TypeAlias = tuple[Vector, Vector, Vector, Vector]


@helper
def place_of(tap: int) -> int:
    """Return a tap's place in phase order, where each group of LANES has the COLUMNS of one phase after another."""
    return tap - tap % LANES + tap % BLOCK * COLUMNS + tap % LANES // BLOCK


@kernel
def to_phase_order(by_time: Float32_2D, by_phase: Float32_2D) -> None:
    for tap in range(by_time.shape[1]):
        for sensor in range(len(by_time)):
            by_phase[sensor, place_of(tap)] = by_time[sensor, tap]


@helper
def four_phases(phases: Float32_3D, sensor: int, column: int) -> Four:
    return (
        load(phases, (sensor, 0, column), COLUMNS),
        load(phases, (sensor, 1, column), COLUMNS),
        load(phases, (sensor, 2, column), COLUMNS),
        load(phases, (sensor, 3, column), COLUMNS),
    )


@helper
def plus_multiple(sums: Four, factor: Vector, values: Four) -> Four:
    return (
        multiply_add(factor, values[0], sums[0]),
        multiply_add(factor, values[1], sums[1]),
        multiply_add(factor, values[2], sums[2]),
        multiply_add(factor, values[3], sums[3]),
    )


@helper
def plus_correlation(sums: Four, factors: Four, early: Four, late: Four) -> Four:
    """Return sums[j] + the sum over i of factors[i] x[i + j], where x is `early` and then `late`."""
    sums = plus_multiple(sums, factors[0], early)
    sums = plus_multiple(sums, factors[1], (early[1], early[2], early[3], late[0]))
    sums = plus_multiple(sums, factors[2], (early[2], early[3], late[0], late[1]))
    return plus_multiple(sums, factors[3], (early[3], late[0], late[1], late[2]))


@kernel
def split_phases(earlier: Float32_2D, samples: Float32_2D, first: int, columns: int, phases: Float32_3D) -> None:
    """Fill this many columns of `phases`, rounded up to COLUMNS, from samples[:, first] on.

    `earlier` comes just before `samples`, and beyond the two are zeros.
    """
    edge, length = np.empty(LANES, np.float32), samples.shape[1]
    for sensor in range(len(samples)):
        for column in range(0, columns, COLUMNS):
            start = first + BLOCK * column
            if 0 <= start <= length - LANES:
                values = load(samples, (sensor, start), LANES)
            else:
                for t in range(start, start + LANES):
                    is_held = -earlier.shape[1] <= t < length
                    edge[t - start] = (earlier[sensor, t] if t < 0 else samples[sensor, t]) if is_held else 0
                values = load(edge, 0, LANES)
            for phase, dealt in enumerate(four_ways(values)):
                store(phases, (sensor, phase, column), dealt)


_DOUBLES = 4  # In a register.


@helper
def _as_doubles(phases: Float32_3D, sensor: int, phase: int, column: int) -> Vector:
    return convert(load(phases, (sensor, phase, column), _DOUBLES), np.float64)


@kernel
def lag_products(phases: Float32_3D, columns: int, products: Float64_3D) -> None:
    """products[lag - 1], in polyphase order, is the sum over m of x[m, t] x[m, t + lag], for lags below BLOCK.

    They are doubles, since the square of a faint or a large float32 is out of its range.
    """
    zero = splat(0.0, _DOUBLES)
    for column in range(0, columns, _DOUBLES):
        first = second = third = fourth = (zero, zero, zero, zero)  # By phase, and then by lag from 0.
        for sensor in range(len(phases)):
            a, b = _as_doubles(phases, sensor, 0, column), _as_doubles(phases, sensor, 1, column)
            c, d = _as_doubles(phases, sensor, 2, column), _as_doubles(phases, sensor, 3, column)
            first = plus_multiple(first, a, (a, b, c, d))
            e = _as_doubles(phases, sensor, 0, column + 1)
            second = plus_multiple(second, b, (b, c, d, e))
            f = _as_doubles(phases, sensor, 1, column + 1)
            third = plus_multiple(third, c, (c, d, e, f))
            fourth = plus_multiple(fourth, d, (d, e, f, _as_doubles(phases, sensor, 2, column + 1)))
        for phase, sums in enumerate((first, second, third, fourth)):
            store(products, (0, phase, column), sums[1])
            store(products, (1, phase, column), sums[2])
            store(products, (2, phase, column), sums[3])


@helper
def _at(products: Float64_3D, lag: int, column: int, t: int) -> Vector:
    return load(products, (lag - 1, t % BLOCK, column + t // BLOCK), LANES)


@kernel
def vector_products(products: Float64_3D, taps: int, blocks: int, overlaps: Float64_3D) -> None:
    """overlaps[lag - 1, i, c] = X(t) . X(t + lag), for t = BLOCK (c + 1) + i, where both are in one block.

    X(t) is `taps` samples of every sensor from t on. `blocks` is rounded up to LANES.
    """
    for lag in range(1, BLOCK):
        for column in range(0, blocks, LANES):
            # The samples that all of a block's data vectors have are summed once.
            common = splat(0.0, LANES)
            for t in range(2 * BLOCK - 1 - lag, BLOCK + taps):
                common = common + _at(products, lag, column, t)
            for i in range(BLOCK - lag):
                sums = common
                for t in range(BLOCK + i, min(2 * BLOCK - 1 - lag, BLOCK + i + taps)):
                    sums = sums + _at(products, lag, column, t)
                for t in range(max(BLOCK + taps, 2 * BLOCK - 1 - lag), BLOCK + i + taps):
                    sums = sums + _at(products, lag, column, t)
                store(overlaps, (lag - 1, i, column), sums)
