"""Delay-and-sum power and the Fisher statistic F, for a grid of many beams."""

from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir

from streamproc_kernels.arrays import Float32_2D, Float32_3D, Int_1D, Int_2D
from streamproc_kernels.cache_lines import zeros_on_line
from streamproc_kernels.compiler import Typing, helper, kernel, operation
from streamproc_kernels.vectors import REGISTER, item, load, maximum, multiply_add, splat, store

CELL = 8
"""Samples whose squares are summed into one value."""

TILE = 128 if REGISTER == 16 else 32
"""Samples of one beam made at once, in half of the registers. All beams then share a stretch that stays in cache."""

_SENSORS_AT_ONCE = 128  # With more, that stretch would not. Their sums carry on in order, so this changes no result.
_BEAMS_AT_ONCE = 1024  # They go through all windows before the next begin, so their cells stay in cache too.

_GROUP = 8  # Beams whose cells are summed into one vector.
_LANES = 16  # Beams whose windows are summed at once.
_LEAST_SHARE = np.float32(1e-5)  # Of the power, that the residual keeps. Below it lies round-off.
_TINY, _ONE = np.finfo(np.float32).tiny, np.float32(1)


class Windows(NamedTuple):
    """Each window's first cell and the one after its last, and its live sensors. Neither end may go back."""

    firsts: Int_1D
    stops: Int_1D
    live: Int_1D


class Scratch(NamedTuple):
    """The working arrays of `grid_statistics`."""

    tiles: Float32_2D
    """(beams, 2 TILE): each beam's stack, and its sensors' squares."""
    cells: Float32_3D
    """(a power of two, B and T, beams): a ring of the latest cells."""

    @classmethod
    def of(cls, beams: int, sensors: int, windows: Windows) -> Self:
        width = -(-min(beams, _BEAMS_AT_ONCE) // _LANES) * _LANES
        held = int((windows.stops - windows.firsts).max()) + TILE // CELL
        tiles = zeros_on_line(width if sensors > _SENSORS_AT_ONCE else _GROUP, 2 * TILE)
        return cls(tiles, zeros_on_line(1 << (held - 1).bit_length(), 2, width))


@operation
def _totals(_: Any, vectors: Any) -> Typing:
    """Return the sums of the lanes of eight vectors of eight, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Only the last shuffle crosses a register's middle, which costs several times more.
        rounds = ([0, 8, 1, 9, 4, 12, 5, 13], 2), ([0, 1, 8, 9, 4, 5, 12, 13], 2), ([0, 1, 2, 3, 8, 9, 10, 11], 4)
        parts = [builder.extract_value(arguments[0], n) for n in range(8)]
        for lanes, apart in rounds:
            masks = [ir.Constant(ir.VectorType(ir.IntType(32), 8), [n + by for n in lanes]) for by in (0, apart)]
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [builder.fadd(*(builder.shuffle_vector(*pair, mask) for mask in masks)) for pair in pairs]
        return parts[0]

    return vectors.dtype(vectors), generate


@helper
def _cell_sums(tiles: Float32_2D, row: int, t: int) -> Any:
    """Return the sum of the cell that begins at `t`, for each of _GROUP rows."""
    a, b, c = load(tiles, (row, t), CELL), load(tiles, (row + 1, t), CELL), load(tiles, (row + 2, t), CELL)
    d, e, f = load(tiles, (row + 3, t), CELL), load(tiles, (row + 4, t), CELL), load(tiles, (row + 5, t), CELL)
    return _totals((a, b, c, d, e, f, load(tiles, (row + 6, t), CELL), load(tiles, (row + 7, t), CELL)))


@kernel
def grid_statistics(
    samples: Float32_2D, offsets: Int_2D, windows: Windows, begin: int, end: int, scratch: Scratch, out: Float32_3D
) -> None:
    """Fill in the power and F of the beams from `begin` to `end`. out is (power and F, windows, beams).

    With x[p, m, t] = samples[p, offsets[beam, m] + t], these are summed over a window's t:
    B = sum over p of (sum over m of x)^2, and T = sum over m of x[0]^2. With N live sensors,

    the power is B / N, which for incoherent noise does not change with N;
    F is (N - 1) B / (N T - B), which for such noise is 1.

    It reads whole TILEs.
    """
    (firsts, stops, live), (tiles, cells) = windows, scratch
    sensors, wrap = offsets.shape[1], len(cells) - 1
    for block in range(begin, end, _BEAMS_AT_ONCE):
        width, made = min(_BEAMS_AT_ONCE, end - block), item(firsts, 0)
        for window in range(len(stops)):
            while made < item(stops, window):
                for pattern in range(len(samples)):
                    for start in range(0, sensors, _SENSORS_AT_ONCE):
                        stop = min(start + _SENSORS_AT_ONCE, sensors)
                        for beam in range(width):
                            row = beam if sensors > _SENSORS_AT_ONCE else beam % _GROUP
                            stack = squares = splat(np.float32(0), TILE)
                            if start:
                                stack, squares = load(tiles, (row, 0), TILE), load(tiles, (row, TILE), TILE)
                            for sensor in range(start, stop):
                                x = load(samples, (pattern, item(offsets, (block + beam, sensor)) + made * CELL), TILE)
                                stack, squares = stack + x, multiply_add(x, x, squares)
                            store(tiles, (row, 0), stack if stop < sensors else stack * stack)
                            store(tiles, (row, TILE), squares)
                            if stop < sensors or (beam % _GROUP < _GROUP - 1 and beam < width - 1):
                                continue
                            for part in range(1 if pattern else 2):
                                for cell in range(TILE // CELL):
                                    place = ((made + cell) & wrap, part, beam & -_GROUP)
                                    sums = _cell_sums(tiles, row & -_GROUP, part * TILE + cell * CELL)
                                    store(cells, place, sums + load(cells, place, _GROUP) if pattern else sums)
                made += TILE // CELL
            count = np.float32(max(item(live, window), 1))
            for beam in range(0, width, _LANES):
                power = total = splat(np.float32(0), _LANES)
                for cell in range(item(firsts, window), item(stops, window)):
                    power = power + load(cells, (cell & wrap, 0, beam), _LANES)
                    total = total + load(cells, (cell & wrap, 1, beam), _LANES)
                power = power / splat(count, _LANES)
                least = maximum(splat(_LEAST_SHARE, _LANES) * total, splat(_TINY, _LANES))
                fisher = splat(count - _ONE, _LANES) * power / maximum(total - power, least)
                if beam + _LANES <= width:
                    store(out, (0, window, block + beam), power)
                    store(out, (1, window, block + beam), fisher)
                    continue
                store(tiles, (0, 0), power)
                store(tiles, (1, 0), fisher)
                for lane in range(width - beam):
                    store(out, (0, window, block + beam + lane), load(tiles, (0, lane), 1))
                    store(out, (1, window, block + beam + lane), load(tiles, (1, lane), 1))
