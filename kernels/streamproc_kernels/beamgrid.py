"""Delay-and-sum power and the Fisher statistic F, for a grid of many beams."""

import numpy as np

from streamproc_kernels.arrays import (
    Float32_1D,
    Float32_2D,
    Int_1D,
    Int_2D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import REGISTER, item, load, maximum, multiply_add, splat, store, sum_eights, transposed

CELL = 8
"""Samples whose squares are summed into one value."""

TILE = 128 if REGISTER == 16 else 32
"""Samples of one beam made at once, in half of the registers. All beams then share a stretch that stays in cache."""

CELLS_A_TILE = TILE // CELL

_SENSORS_AT_ONCE = 128  # With more, that stretch would not. Their sums carry on in order, so this changes no result.

_LANES = 16  # Beams in one vector.
_GROUP = _LANES * CELLS_A_TILE
_LEAST_SHARE = np.float32(1e-5)  # Of the power, that the residual keeps. Below it lies round-off.
_TINY, _ONE = np.finfo(np.float32).tiny, np.float32(1)


@helper
def _store_transposed(sums: Float32_2D, part: int, target: Float32_2D, first: int, beam: int, count: int) -> None:
    """Store the cells of `count` beams, which sums[part] has beam after beam, into `target` by cell.

    One store for each value would cost a third more.
    """
    store(sums, (part, 0), transposed(load(sums, (part, 0), _GROUP), _LANES))
    for cell in range(CELLS_A_TILE):
        if count == _LANES:
            store(target, (first + cell, beam), load(sums, (part, cell * _LANES), _LANES))
            continue
        for lane in range(count):
            store(target, (first + cell, beam + lane), load(sums, (part, cell * _LANES + lane), 1))


@kernel
def grid_powers(samples: Float32_1D, offsets: Int_2D, beams: Float32_2D, totals: Float32_2D) -> None:
    """Sum each beam's power, and that of its sensors, over each CELL of samples.

    With x[m, t] = samples[offsets[b, m] + t], these are summed over t:
    beams[cell, b] = (sum over m of x)^2, and totals[cell, b] = sum over m of x^2.

    offsets is (beams, sensors). The number of cells is a multiple of CELLS_A_TILE.
    """
    sums = np.empty((2, _GROUP), np.float32)
    count, sensors = offsets.shape
    carried = np.empty((2 * count if sensors > _SENSORS_AT_ONCE else 0, TILE), np.float32)
    for first in range(0, len(beams), CELLS_A_TILE):
        for start in range(0, sensors, _SENSORS_AT_ONCE):
            stop = start + _SENSORS_AT_ONCE if start + _SENSORS_AT_ONCE < sensors else sensors
            for beam in range(count):
                stack = squares = splat(np.float32(0), TILE)
                if start:
                    stack, squares = load(carried, (2 * beam, 0), TILE), load(carried, (2 * beam + 1, 0), TILE)
                for sensor in range(start, stop):
                    x = load(samples, item(offsets, (beam, sensor)) + first * CELL, TILE)
                    stack, squares = stack + x, multiply_add(x, x, squares)
                if stop < sensors:
                    store(carried, (2 * beam, 0), stack)
                    store(carried, (2 * beam + 1, 0), squares)
                    continue
                lane = beam & (_LANES - 1)
                store(sums, (0, lane * CELLS_A_TILE), sum_eights(stack * stack))
                store(sums, (1, lane * CELLS_A_TILE), sum_eights(squares))
                if lane == _LANES - 1 or beam == count - 1:
                    for part in range(2):
                        _store_transposed(sums, part, totals if part else beams, first, beam - lane, lane + 1)


@kernel
def integrate(
    beams: Float32_2D, totals: Float32_2D, ends: Int_1D, cells: int, live: Int_1D, power: Float32_2D, fisher: Float32_2D
) -> None:
    """Sum `grid_powers` over the `cells` before each of ends, into B and T. With N = live[step] sensors:

    power[step] = B / N, which for incoherent noise does not change with N;
    fisher[step] = (N - 1) B / (N T - B), which for such noise is 1.
    """
    width = beams.shape[1]
    for step in range(len(ends)):
        end, count = item(ends, step), np.float32(max(item(live, step), 1))
        for beam in range(0, width - _LANES + 1, _LANES):
            stack = squares = splat(np.float32(0), _LANES)
            for cell in range(end - cells, end):
                stack, squares = stack + load(beams, (cell, beam), _LANES), squares + load(totals, (cell, beam), _LANES)
            stack = stack / splat(count, _LANES)
            least = maximum(splat(_LEAST_SHARE, _LANES) * squares, splat(_TINY, _LANES))
            store(power, (step, beam), stack)
            store(fisher, (step, beam), splat(count - _ONE, _LANES) * stack / maximum(squares - stack, least))
        for beam in range(width - width % _LANES, width):
            one_stack = one_squares = np.float32(0)
            for cell in range(end - cells, end):
                one_stack, one_squares = one_stack + item(beams, (cell, beam)), one_squares + item(totals, (cell, beam))
            power[step, beam] = one_stack = one_stack / count
            residual = max(one_squares - one_stack, max(_LEAST_SHARE * one_squares, _TINY))
            fisher[step, beam] = (count - _ONE) * one_stack / residual
