"""Frequency-wavenumber spectra.

Every method is a sum over frequency of q, or of 1 / max(q, floor), with

    q(p) = base + sign * sum over k of |sum over m of v[k, m] exp(-i omega p . r[m])|^2.

The spectral matrix is never formed: its factors v have fewer columns than it has.
"""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Complex_2D,
    Complex_4D,
    Float32_2D,
    Float32_3D,
    Float32_4D,
    Float64_1D,
    Float64_2D,
    Float64_3D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import REGISTER, item, load, maximum, multiply_add, splat, store

ROWS = 3
"""Map rows made at once: with four sums each, they fill the registers."""


class Terms(NamedTuple):
    """Of q, for each window and frequency. bases, floors and sign count only if `reciprocal`."""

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
def slowness_maps(terms: Terms, east: Float32_4D, north: Float32_4D, maps: Float32_3D) -> None:
    """The spectrum on a grid, for each window.

    maps is (windows, 2 half + 1 rows, padded columns).
    Steering factors into x and y, so a map is a small matrix product, and the rows at +y and -y share it.
    east is (frequencies, sensors, cos and sin, padded columns). north is (frequencies, groups, sensors,
    cos and sin of ROWS rows), for the rows from y = 0 up.
    """
    vectors, bases, floors = terms.vectors, terms.bases, terms.floors
    sign, reciprocal = terms.sign, terms.reciprocal
    windows, frequencies, rank, sensors = vectors.shape
    half = maps.shape[1] // 2
    steered = np.empty((sensors, 2, REGISTER), np.float32)
    parts = np.zeros((ROWS * north.shape[1], 2, REGISTER), np.float32)
    maps[:] = 0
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
                base = splat(np.float32(bases[window, frequency]), REGISTER)
                floor = splat(np.float32(floors[window, frequency]), REGISTER)
                for y in range(-half, half + 1):
                    odd = splat(np.float32(2 if y < 0 else -2), REGISTER)
                    power = multiply_add(
                        odd, load(parts, (abs(y), 1, 0), REGISTER), load(parts, (abs(y), 0, 0), REGISTER)
                    )
                    if reciprocal:
                        form = maximum(multiply_add(splat(np.float32(sign), REGISTER), power, base), floor)
                        power = splat(np.float32(1), REGISTER) / form + load(maps, (window, half + y, x), REGISTER)
                    store(maps, (window, half + y, x), power)
                parts[:] = 0


@helper
def _is_peak(heights: Float32_2D, columns: int, y: int, x: int) -> bool:
    """Of equal neighbours, the first counts."""
    for row in range(max(y - 1, 0), min(y + 2, len(heights))):
        for column in range(max(x - 1, 0), min(x + 2, columns)):
            earlier = (row, column) < (y, x)
            if heights[row, column] > heights[y, x] or (earlier and heights[row, column] == heights[y, x]):
                return False
    return True


@kernel
def highest_peaks(maps: Float32_3D, columns: int, nodes: Float64_3D) -> None:
    """nodes[window, n] = (column, row) of each map's n-th highest local maximum, or NaN if it has fewer."""
    count = nodes.shape[1]
    heights = np.empty(count, np.float32)
    nodes[:] = np.nan
    for window in range(len(maps)):
        heights[:] = lowest = np.float32(-np.inf)
        for y in range(maps.shape[1]):
            for x in range(columns):
                height = item(maps, (window, y, x))
                if height > lowest and _is_peak(maps[window], columns, y, x):
                    place = count - 1
                    while place > 0 and heights[place - 1] < height:
                        heights[place] = heights[place - 1]
                        for axis in range(2):
                            nodes[window, place, axis] = nodes[window, place - 1, axis]
                        place -= 1
                    heights[place], nodes[window, place, 0], nodes[window, place, 1] = height, x, y
                    lowest = heights[count - 1]


@helper
def _expand(
    terms: Terms, window: int, omegas: Float64_1D, positions: Float64_2D, px: float, py: float, phases: Complex_2D
) -> tuple[float, float, float, float, float, float]:
    """The spectrum P at (px, py), its gradient and its curvature (xx, xy, yy).

    A reciprocal spectrum's peak is a parabola in 1 / P, so the curvature is then the one that suits 1 / P.
    """
    vectors, bases, floors = terms.vectors[window], terms.bases[window], terms.floors[window]
    sign, reciprocal = terms.sign, terms.reciprocal
    spacing = omegas[1] - omegas[0] if len(omegas) > 1 else 0.0
    for sensor in range(len(positions)):
        delay = px * positions[sensor, 0] + py * positions[sensor, 1]
        phases[0, sensor], phases[1, sensor] = np.exp(-1j * omegas[0] * delay), np.exp(-1j * spacing * delay)
    height = gx = gy = hxx = hxy = hyy = 0.0
    for frequency in range(len(omegas)):
        q = qx = qy = qxx = qxy = qyy = 0.0
        for k in range(vectors.shape[1]):
            b = bx = by = bxx = bxy = byy = 0j
            for sensor in range(len(positions)):
                x, y = positions[sensor, 0], positions[sensor, 1]
                term = vectors[frequency, k, sensor] * phases[0, sensor]
                by_x, by_y = complex(term.real * x, term.imag * x), complex(term.real * y, term.imag * y)
                b, bx, by = b + term, bx + by_x, by + by_y
                bxx += complex(by_x.real * x, by_x.imag * x)
                bxy += complex(by_x.real * y, by_x.imag * y)
                byy += complex(by_y.real * y, by_y.imag * y)
            b = b.conjugate()
            q += b.real**2 + b.imag**2
            qx, qy = qx + (b * bx).imag, qy + (b * by).imag
            qxx += (bx.conjugate() * bx - b * bxx).real
            qxy += (bx.conjugate() * by - b * bxy).real
            qyy += (by.conjugate() * by - b * byy).real
        omega = omegas[frequency]
        qx, qy, curve = 2 * omega * qx, 2 * omega * qy, 2 * omega**2
        value, first, second = q, 1.0, 0.0
        if reciprocal:
            value = 1 / max(bases[frequency] + sign * q, floors[frequency])
            first, second = -sign * value**2, 2 * value**3
        height, gx, gy = height + value, gx + first * qx, gy + first * qy
        hxx += first * curve * qxx + second * qx * qx
        hxy += first * curve * qxy + second * qx * qy
        hyy += first * curve * qyy + second * qy * qy
        for sensor in range(len(positions)):
            phases[0, sensor] *= phases[1, sensor]
    if reciprocal:
        hxx, hxy, hyy = hxx - 2 * gx * gx / height, hxy - 2 * gx * gy / height, hyy - 2 * gy * gy / height
    return height, gx, gy, hxx, hxy, hyy


@kernel
def climb_peaks(
    terms: Terms,
    omegas: Float64_1D,
    positions: Float64_2D,
    stride: float,
    limit: float,
    slowness: Float64_3D,
    heights: Float64_2D,
) -> None:
    """Move each slowness[window, n] uphill to its peak by Newton's method, in double precision.

    omegas are evenly spaced, and positions is (sensors, 2). No step is longer than `stride`, and neither
    component leaves +-limit. A NaN start is skipped.
    """
    phases = np.empty((2, len(positions)), np.complex128)
    for window in range(len(slowness)):
        for peak in range(slowness.shape[1]):
            px, py = slowness[window, peak, 0], slowness[window, peak, 1]
            best, dx, dy = -np.inf, 0.0, 0.0
            for _ in range(0 if np.isnan(px) else 40):
                x, y = min(max(px + dx, -limit), limit), min(max(py + dy, -limit), limit)
                height, gx, gy, hxx, hxy, hyy = _expand(terms, window, omegas, positions, x, y, phases)
                if height > best:
                    best, px, py = height, x, y
                    # At a border, or along an axis that the array lacks, the other axis is searched alone.
                    if (abs(px) == limit and gx * px > 0) or (gx == 0 and hxx == 0):
                        gx, hxx, hxy = 0.0, -1.0, 0.0
                    if (abs(py) == limit and gy * py > 0) or (gy == 0 and hyy == 0):
                        gy, hyy, hxy = 0.0, -1.0, 0.0
                    determinant = hxx * hyy - hxy**2
                    if hxx < 0 and determinant > 0:
                        dx, dy = (hxy * gy - hyy * gx) / determinant, (hxy * gx - hxx * gy) / determinant
                        scale = min(1.0, stride / np.hypot(dx, dy))
                    else:
                        dx, dy, scale = gx, gy, stride / np.hypot(gx, gy)
                    dx, dy = scale * dx, scale * dy
                else:
                    dx, dy = dx / 2, dy / 2
                if not np.hypot(dx, dy) > 1e-5 * stride:
                    break
            slowness[window, peak, 0], slowness[window, peak, 1], heights[window, peak] = px, py, best
