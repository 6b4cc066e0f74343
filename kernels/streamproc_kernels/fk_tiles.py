"""A coarse-to-fine search for the highest node of a beam-power map, from a map of the centres of tiles of nodes."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Complex_4D, Float32_2D, Float32_3D, Float32_4D, Float64_1D, Float64_2D, Int_1D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import bits, item, load, multiply_add, splat, store

LANES = 8
TERMS_AT_ONCE = 16

_NONE, _ALL = np.iinfo(np.int64).min, np.iinfo(np.int64).max
_LAST_PLACE = (1 << 32) - 1


class Tiles(NamedTuple):
    """The geometry and steering phases of the tiles.

    A term is one sensor at one frequency, and their number is padded to TERMS_AT_ONCE. Places are in steps.
    """

    columns: Float64_1D
    """The x of the tiles' centres."""
    rows: Float64_1D
    east: Float32_3D
    """(columns, cos and sin, terms)."""
    north: Float32_3D
    """(rows, cos and sin, terms)."""
    offsets: Float64_2D
    """(nodes padded to LANES, x and y), from the centre to half of a tile's nodes. The others lie opposite."""
    shifts: Float32_4D
    """(groups of LANES offsets, terms, cos and sin, LANES)."""
    half: float
    """The grid ends this far from zero."""


class Pruning(NamedTuple):
    """The bounds by which tiles are left unopened."""

    losses: Float64_1D
    """For each frequency, rising: the share of a wave's excess over noise that a tile's centre may miss."""
    slack: float
    """The share of a peak that the centre may miss besides, through the noise's own slope."""
    most_tiles: int


class Scratch(NamedTuple):
    """The working arrays of `highest_nodes`."""

    values: Float32_3D
    """(k, real and imaginary, terms)."""
    steered: Float32_3D
    powers: Float32_2D
    """(near and opposite, LANES)."""
    by_frequency: Float64_1D
    candidates: Int_1D
    """Of one window: a centre's height in the upper bits, and below them its place, counted back from _LAST_PLACE."""


@helper
def _steer_to_centre(
    east: Float32_3D, north: Float32_3D, column: int, row: int, values: Float32_3D, steered: Float32_3D
) -> None:
    for term in range(0, values.shape[2], TERMS_AT_ONCE):
        a, b = load(east, (column, 0, term), TERMS_AT_ONCE), load(east, (column, 1, term), TERMS_AT_ONCE)
        c, d = load(north, (row, 0, term), TERMS_AT_ONCE), load(north, (row, 1, term), TERMS_AT_ONCE)
        cos, sin = a * c - b * d, multiply_add(a, d, b * c)
        for k in range(len(values)):
            re, im = load(values, (k, 0, term), TERMS_AT_ONCE), load(values, (k, 1, term), TERMS_AT_ONCE)
            store(steered, (k, 0, term), multiply_add(re, cos, im * sin))
            store(steered, (k, 1, term), im * cos - re * sin)


@helper
def _powers(steered: Float32_3D, shifts: Float32_4D, group: int, sensors: int, powers: Float32_2D) -> None:
    """Fill `powers` with the beam powers at one group of a tile's nodes.

    With C and S the sums of cos and sin times `steered`, a node has |C - iS|^2 and its opposite |C + iS|^2.
    """
    zero = near = opposite = splat(np.float32(0), LANES)
    for k in range(len(steered)):
        for first in range(0, shifts.shape[1], sensors):
            c_re = c_im = s_re = s_im = zero
            for term in range(first, first + sensors):
                re, im = splat(item(steered, (k, 0, term)), LANES), splat(item(steered, (k, 1, term)), LANES)
                cos, sin = load(shifts, (group, term, 0, 0), LANES), load(shifts, (group, term, 1, 0), LANES)
                c_re, c_im = multiply_add(cos, re, c_re), multiply_add(cos, im, c_im)
                s_re, s_im = multiply_add(sin, re, s_re), multiply_add(sin, im, s_im)
            re, im = c_re + s_im, c_im - s_re
            near = multiply_add(re, re, multiply_add(im, im, near))
            re, im = c_re - s_im, c_im + s_re
            opposite = multiply_add(re, re, multiply_add(im, im, opposite))
    store(powers, (0, 0), near)
    store(powers, (1, 0), opposite)


@helper
def _pruning_threshold(peak: float, by_frequency: Float64_1D, sensors: int, pruning: Pruning) -> float:
    """Return how low a tile's centre may be, if the tile has a node as high as `peak`.

    Noise gives each frequency its power P, and a wave up to (sensors - 1) P more. The rival is taken to be the
    wave of the highest frequencies that can reach the peak, since its lobe is the narrowest.
    """
    excess, lowest = peak, peak * (1 - pruning.slack)
    for frequency in range(len(by_frequency)):
        excess -= item(by_frequency, frequency)
    for frequency in range(len(by_frequency) - 1, -1, -1):
        part = max(min(excess, (sensors - 1) * item(by_frequency, frequency)), 0.0)
        excess, lowest = excess - part, lowest - part * item(pruning.losses, frequency)
    return lowest


@kernel
def highest_nodes(
    vectors: Complex_4D, centres: Float32_3D, tiles: Tiles, pruning: Pruning, scratch: Scratch, nodes: Float64_2D
) -> None:
    """nodes[window] = the (x, y) at which the sum over frequency and k of |a* vectors[window]|^2 is highest.

    centres is that sum at the tiles' centres, (windows, rows, padded columns). Tiles are opened from the highest
    down, until none is left that could beat the best node so far.
    """
    windows, frequencies, rank, sensors = vectors.shape
    values, steered, powers, by_frequency = scratch.values, scratch.steered, scratch.powers, scratch.by_frequency
    candidates, offsets, columns, rows = scratch.candidates, tiles.offsets, tiles.columns, tiles.rows
    width = centres.shape[2]
    for window in range(windows):
        for frequency in range(frequencies):
            power = 0.0
            for k in range(rank):
                for sensor in range(sensors):
                    value, term = item(vectors, (window, frequency, k, sensor)), frequency * sensors + sensor
                    values[k, 0, term], values[k, 1, term] = value.real, value.imag
                    power += value.real * value.real + value.imag * value.imag
            by_frequency[frequency] = power
        best, lowest, count, last = -1.0, -np.inf, 0, _ALL
        for opened in range(pruning.most_tiles):
            if opened < 2:  # All tiles, and then those that may rival the highest.
                count = 0
                for row in range(len(rows)):
                    for column in range(len(columns)):
                        height = item(centres, (window, row, column))
                        candidates[count] = np.int64(bits(height)) << 32 | _LAST_PLACE - row * width - column
                        count += height > lowest
            chosen = _NONE  # With whole numbers, this search has no branch to mispredict.
            for candidate in range(count):
                key = item(candidates, candidate)
                chosen = max(chosen, key if key < last else _NONE)
            last, place = chosen, _LAST_PLACE - (chosen & _LAST_PLACE)
            if chosen == _NONE or not item(centres, (window, 0, place)) > lowest:
                break
            row, column = place // width, place % width
            _steer_to_centre(tiles.east, tiles.north, column, row, values, steered)
            before = best
            for group in range(len(tiles.shifts)):
                _powers(steered, tiles.shifts, group, sensors, powers)
                for side in range(2):
                    for lane in range(LANES):
                        if item(powers, (side, lane)) > best:
                            x = item(columns, column) + (1 - 2 * side) * item(offsets, (group * LANES + lane, 0))
                            y = item(rows, row) + (1 - 2 * side) * item(offsets, (group * LANES + lane, 1))
                            if abs(x) <= tiles.half and abs(y) <= tiles.half:
                                best, nodes[window, 0], nodes[window, 1] = item(powers, (side, lane)), x, y
            if best > before:
                lowest = _pruning_threshold(best, by_frequency, sensors, pruning)
