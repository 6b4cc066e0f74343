"""The power of many beams, and its ratio to each beam's own noise."""

import numpy as np

from streamproc_kernels.arrays import (
    Float32_1D,
    Float32_2D,
    Int_1D,
    Int_2D,
)
from streamproc_kernels.compiler import kernel
from streamproc_kernels.vectors import item, load, multiply_add, splat, store, sum_eights

CELL = 8
"""Samples whose squares are summed into one value."""

TILE = 32
"""Samples of one beam made at once, in registers. All beams then share a stretch that stays in cache."""

CELLS_A_TILE = TILE // CELL


@kernel
def grid_powers(samples: Float32_1D, offsets: Int_2D, beams: Float32_2D, totals: Float32_2D) -> None:
    """With x[m, t] = samples[offsets[b, m] + t], sum over each CELL of t:

    beams[cell, b] = (sum over m of x)^2, and totals[cell, b] = sum over m of x^2.

    offsets is (beams, sensors). The number of cells is a multiple of CELLS_A_TILE.
    """
    sums = np.empty((2, CELLS_A_TILE), np.float32)
    for first in range(0, len(beams), CELLS_A_TILE):
        for beam in range(len(offsets)):
            stack = squares = splat(np.float32(0), TILE)
            for sensor in range(offsets.shape[1]):
                x = load(samples, item(offsets, (beam, sensor)) + first * CELL, TILE)
                stack, squares = stack + x, multiply_add(x, x, squares)
            store(sums, (0, 0), sum_eights(stack * stack))
            store(sums, (1, 0), sum_eights(squares))
            for cell in range(CELLS_A_TILE):
                store(beams, (first + cell, beam), load(sums, (0, cell), 1))
                store(totals, (first + cell, beam), load(sums, (1, cell), 1))


@kernel
def integrate(
    beams: Float32_2D, totals: Float32_2D, ends: Int_1D, cells: int, live: Int_1D, power: Float32_2D, fisher: Float32_2D
) -> None:
    """Sum `grid_powers` over the `cells` before each of ends, into B and T. With N = live[step] sensors:

    power[step] = B / N, which for incoherent noise does not change with N;
    fisher[step] = (N - 1) B / (N T - B), which for such noise is 1.
    """
    for step in range(len(ends)):
        stack, squares, count = power[step], fisher[step], np.float32(max(live[step], 1))
        stack[:] = squares[:] = 0
        for cell in range(ends[step] - cells, ends[step]):
            of_beams, of_sensors = beams[cell], totals[cell]
            for beam in range(len(stack)):
                stack[beam] += of_beams[beam]
                squares[beam] += of_sensors[beam]
        for beam in range(len(stack)):
            stack[beam] /= count
            residual = max(squares[beam] - stack[beam], np.float32(1e-5) * squares[beam])
            squares[beam] = (count - np.float32(1)) * stack[beam] / residual if residual > 0 else np.float32(0)
