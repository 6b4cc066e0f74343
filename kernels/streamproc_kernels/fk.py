"""Frequency-wavenumber spectra.

Every method is a sum over frequency of q, or of 1 / max(q, floor), with

    q(p) = base + sign * sum over k of |sum over m of v[k, m] exp(-i omega p . r[m])|^2.

The spectral matrix is never formed: its factors v have fewer columns than it has.
"""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Complex_4D,
    Float32_3D,
    Float32_4D,
    Float64_2D,
    Float64_3D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import REGISTER, item, load, maximum, multiply_add, splat, store

ROWS = 3
"""Map rows made at once: with four sums each, they fill the registers."""


_BOTH = 2 * REGISTER


class Terms(NamedTuple):
    """The terms of q, for each window and frequency. bases, floors and sign count only if `reciprocal`."""

    vectors: Complex_4D
    """(windows, frequencies, k, sensors)."""
    bases: Float64_2D
    floors: Float64_2D
    sign: float
    reciprocal: bool


@helper
def _add_power(parts: Float32_3D, row: int, c_re: float, c_im: float, s_re: float, s_im: float) -> None:
    """|C -+ iS|^2 = even -+ 2 odd, for the rows at +y and -y. The four arguments are vectors."""
    even = multiply_add(c_re, c_re, multiply_add(c_im, c_im, load(parts, (row, 0, 0), REGISTER)))
    store(parts, (row, 0, 0), multiply_add(s_re, s_re, multiply_add(s_im, s_im, even)))
    store(parts, (row, 1, 0), multiply_add(c_im, s_re, load(parts, (row, 1, 0), REGISTER)) - c_re * s_im)


@helper
def _steer_rows(steered: Float32_3D, north: Float32_4D, frequency: int, parts: Float32_3D) -> None:
    """C and S = sum over m of cos and sin(omega y r[m]) times steered[m], for every y >= 0."""
    for group in range(north.shape[1]):
        zero = splat(np.float32(0), REGISTER)
        c0_re = c0_im = s0_re = s0_im = c1_re = c1_im = s1_re = s1_im = c2_re = c2_im = s2_re = s2_im = zero
        for sensor in range(len(steered)):
            re, im = load(steered, (sensor, 0, 0), REGISTER), load(steered, (sensor, 1, 0), REGISTER)
            factor = splat(item(north, (frequency, group, sensor, 0)), REGISTER)
            c0_re, c0_im = multiply_add(factor, re, c0_re), multiply_add(factor, im, c0_im)
            factor = splat(item(north, (frequency, group, sensor, 1)), REGISTER)
            s0_re, s0_im = multiply_add(factor, re, s0_re), multiply_add(factor, im, s0_im)
            factor = splat(item(north, (frequency, group, sensor, 2)), REGISTER)
            c1_re, c1_im = multiply_add(factor, re, c1_re), multiply_add(factor, im, c1_im)
            factor = splat(item(north, (frequency, group, sensor, 3)), REGISTER)
            s1_re, s1_im = multiply_add(factor, re, s1_re), multiply_add(factor, im, s1_im)
            factor = splat(item(north, (frequency, group, sensor, 4)), REGISTER)
            c2_re, c2_im = multiply_add(factor, re, c2_re), multiply_add(factor, im, c2_im)
            factor = splat(item(north, (frequency, group, sensor, 5)), REGISTER)
            s2_re, s2_im = multiply_add(factor, re, s2_re), multiply_add(factor, im, s2_im)
        _add_power(parts, ROWS * group, c0_re, c0_im, s0_re, s0_im)
        _add_power(parts, ROWS * group + 1, c1_re, c1_im, s1_re, s1_im)
        _add_power(parts, ROWS * group + 2, c2_re, c2_im, s2_re, s2_im)


@kernel
def slowness_maps(
    terms: Terms, east: Float32_4D, north: Float32_4D, steered: Float32_3D, parts: Float32_3D, maps: Float32_3D
) -> None:
    """Fill `maps` with each window's spectrum on a grid.

    maps is (windows, 2 half + 1 rows, padded columns). It begins as zeros if the spectrum is reciprocal.
    Steering factors into x and y, so a map is a small matrix product, and the rows at +y and -y share it.
    east is (frequencies, sensors, cos and sin, padded columns). north is (frequencies, groups, sensors,
    cos and sin of ROWS rows), for the rows from y = 0 up. steered is scratch of (sensors, 2, REGISTER), and parts
    of (groups times ROWS, 2, REGISTER) zeros.
    """
    vectors, bases, floors = terms.vectors, terms.bases, terms.floors
    sign, reciprocal = terms.sign, terms.reciprocal
    windows, frequencies, rank, sensors = vectors.shape
    half = maps.shape[1] // 2
    for window in range(windows):
        for x in range(0, maps.shape[2], REGISTER):
            for frequency in range(frequencies):
                for k in range(rank):
                    for sensor in range(sensors):
                        value = item(vectors, (window, frequency, k, sensor))
                        re, im = splat(np.float32(value.real), REGISTER), splat(np.float32(value.imag), REGISTER)
                        cos = load(east, (frequency, sensor, 0, x), REGISTER)
                        sin = load(east, (frequency, sensor, 1, x), REGISTER)
                        store(steered, (sensor, 0, 0), multiply_add(re, cos, im * sin))
                        store(steered, (sensor, 1, 0), im * cos - re * sin)
                    _steer_rows(steered, north, frequency, parts)
                if not reciprocal and frequency < frequencies - 1:
                    continue
                base = splat(np.float32(item(bases, (window, frequency))), REGISTER)
                floor = splat(np.float32(item(floors, (window, frequency))), REGISTER)
                for y in range(-half, half + 1):
                    odd = splat(np.float32(2 if y < 0 else -2), REGISTER)
                    power = multiply_add(
                        odd, load(parts, (abs(y), 1, 0), REGISTER), load(parts, (abs(y), 0, 0), REGISTER)
                    )
                    if reciprocal:
                        form = maximum(multiply_add(splat(np.float32(sign), REGISTER), power, base), floor)
                        power = splat(np.float32(1), REGISTER) / form + load(maps, (window, half + y, x), REGISTER)
                    store(maps, (window, half + y, x), power)
                for row in range(len(parts)):
                    store(parts, (row, 0, 0), splat(np.float32(0), _BOTH))


@kernel
def highest_peaks(maps: Float32_3D, columns: int, peaks: Float64_3D) -> None:
    """peaks[window, n] = (column, row, height) of each map's n-th highest local maximum. Heights must begin as -inf.

    Of equal neighbours, the first counts.
    """
    windows, rows, last = len(maps), maps.shape[1], peaks.shape[1] - 1
    for window in range(windows):
        lowest = item(peaks, (window, last, 2))
        for y in range(rows):
            for x in range(columns):
                height = item(maps, (window, y, x))
                if not height > lowest:
                    continue
                is_peak = True
                for row in range(y - (y > 0), y + 1 + (y + 1 < rows)):
                    for column in range(x - (x > 0), x + 1 + (x + 1 < columns)):
                        other, is_earlier = item(maps, (window, row, column)), row * columns + column < y * columns + x
                        is_peak &= not (other > height or (is_earlier and other == height))
                if is_peak:
                    place = last
                    while place > 0 and item(peaks, (window, place - 1, 2)) < height:
                        store(peaks, (window, place, 0), load(peaks, (window, place - 1, 0), 3))
                        place -= 1
                    peaks[window, place, 0], peaks[window, place, 1], peaks[window, place, 2] = x, y, height
                    lowest = item(peaks, (window, last, 2))
