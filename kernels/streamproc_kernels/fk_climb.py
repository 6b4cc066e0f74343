"""Newton refinement of an f-k peak from a grid node, in double precision. A vector's lanes are frequencies."""

import math
from typing import NamedTuple

from streamproc_kernels.arrays import Float64_2D, Float64_3D, Float64_4D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.fk import Terms
from streamproc_kernels.vectors import item, load, maximum, multiply_add, splat, store, total

LANES = 4
OMEGA, IS_USED, BASE, FLOOR = range(4)
_MOST_STEPS = 40


class Scratch(NamedTuple):
    """The working arrays of `climb_peaks`. Frequencies are padded to LANES."""

    bands: Float64_2D
    """(OMEGA, IS_USED, BASE and FLOOR, frequencies). The omegas are evenly spaced. The last two rows are scratch."""
    values: Float64_4D
    """(k, sensors, real and imaginary, frequencies), of zeros."""
    phases: Float64_3D
    """(sensors, real and imaginary, LANES + 1): exp(-i omega delay), and then its turn from one vector to the next."""


@helper
def _set_phases(first: float, spacing: float, positions: Float64_2D, px: float, py: float, phases: Float64_3D) -> None:
    for sensor in range(len(positions)):
        delay = px * item(positions, (sensor, 0)) + py * item(positions, (sensor, 1))
        re, im = math.cos(first * delay), -math.sin(first * delay)
        cos, sin = math.cos(spacing * delay), -math.sin(spacing * delay)
        for lane in range(LANES):
            phases[sensor, 0, lane], phases[sensor, 1, lane] = re, im
            re, im = re * cos - im * sin, re * sin + im * cos
        cos, sin = cos * cos - sin * sin, 2 * cos * sin
        phases[sensor, 0, LANES], phases[sensor, 1, LANES] = cos * cos - sin * sin, 2 * cos * sin


@helper
def _expand(
    bands: Float64_2D, values: Float64_4D, phases: Float64_3D, positions: Float64_2D, sign: float, reciprocal: bool
) -> tuple[float, float, float, float, float, float]:
    """Return the spectrum P where the phases were set, its gradient and its curvature (xx, xy, yy).

    b is the beam, and bx, bxx and so on are the same sum weighted by the sensors' coordinates.
    """
    zero, two = splat(0.0, LANES), splat(2.0, LANES)
    height = gx = gy = hxx = hxy = hyy = zero
    for lane in range(0, bands.shape[1], LANES):
        q = qx = qy = qxx = qxy = qyy = zero
        for k in range(len(values)):
            b_re = b_im = bx_re = bx_im = by_re = by_im = bxx_re = bxx_im = bxy_re = bxy_im = byy_re = byy_im = zero
            for sensor in range(len(positions)):
                c, d = load(values, (k, sensor, 0, lane), LANES), load(values, (k, sensor, 1, lane), LANES)
                cos, sin = load(phases, (sensor, 0, 0), LANES), load(phases, (sensor, 1, 0), LANES)
                x, y = splat(item(positions, (sensor, 0)), LANES), splat(item(positions, (sensor, 1)), LANES)
                term = c * cos - d * sin
                b_re, bx_re, by_re = b_re + term, bx_re + term * x, by_re + term * y
                bxx_re, bxy_re = multiply_add(term * x, x, bxx_re), multiply_add(term * x, y, bxy_re)
                byy_re = multiply_add(term * y, y, byy_re)
                term = multiply_add(c, sin, d * cos)
                b_im, bx_im, by_im = b_im + term, bx_im + term * x, by_im + term * y
                bxx_im, bxy_im = multiply_add(term * x, x, bxx_im), multiply_add(term * x, y, bxy_im)
                byy_im = multiply_add(term * y, y, byy_im)
            q = q + b_re * b_re + b_im * b_im
            qx, qy = qx + b_re * bx_im - b_im * bx_re, qy + b_re * by_im - b_im * by_re
            qxx = qxx + bx_re * bx_re + bx_im * bx_im - b_re * bxx_re - b_im * bxx_im
            qxy = qxy + bx_re * by_re + bx_im * by_im - b_re * bxy_re - b_im * bxy_im
            qyy = qyy + by_re * by_re + by_im * by_im - b_re * byy_re - b_im * byy_im
        omega, first, second = load(bands, (OMEGA, lane), LANES), splat(1.0, LANES), zero
        qx, qy = two * omega * qx, two * omega * qy
        if reciprocal:
            form = multiply_add(splat(sign, LANES), q, load(bands, (BASE, lane), LANES))
            q = load(bands, (IS_USED, lane), LANES) / maximum(form, load(bands, (FLOOR, lane), LANES))
            first, second = splat(-sign, LANES) * q * q, two * q * q * q
        height, gx, gy, curve = height + q, gx + first * qx, gy + first * qy, first * two * omega * omega
        hxx, hxy = hxx + curve * qxx + second * qx * qx, hxy + curve * qxy + second * qx * qy
        hyy = hyy + curve * qyy + second * qy * qy
        for sensor in range(len(positions)):
            re, im = load(phases, (sensor, 0, 0), LANES), load(phases, (sensor, 1, 0), LANES)
            cos, sin = splat(item(phases, (sensor, 0, LANES)), LANES), splat(item(phases, (sensor, 1, LANES)), LANES)
            store(phases, (sensor, 0, 0), re * cos - im * sin)
            store(phases, (sensor, 1, 0), multiply_add(re, sin, im * cos))
    return total(height), total(gx), total(gy), total(hxx), total(hxy), total(hyy)


@kernel
def climb_peaks(
    terms: Terms, positions: Float64_2D, stride: float, limit: float, scratch: Scratch, peaks: Float64_2D
) -> None:
    """Move each peaks[window] = (px, py, height) uphill to its peak, by Newton's method.

    positions is (sensors, 2). No step is longer than `stride`, and neither component leaves +-limit. A NaN start is
    skipped.
    """
    vectors, bands, values = terms.vectors, scratch.bands, scratch.values
    windows, frequencies, rank, sensors = vectors.shape
    first, spacing = item(bands, (OMEGA, 0)), item(bands, (OMEGA, 1)) - item(bands, (OMEGA, 0))
    for window in range(windows):
        for frequency in range(frequencies):
            bands[BASE, frequency] = item(terms.bases, (window, frequency))
            bands[FLOOR, frequency] = item(terms.floors, (window, frequency))
            for k in range(rank):
                for sensor in range(sensors):
                    value = item(vectors, (window, frequency, k, sensor))
                    values[k, sensor, 0, frequency], values[k, sensor, 1, frequency] = value.real, value.imag
        px, py = item(peaks, (window, 0)), item(peaks, (window, 1))
        best, dx, dy = -math.inf, 0.0, 0.0
        for _ in range(0 if math.isnan(px) else _MOST_STEPS):
            x, y = min(max(px + dx, -limit), limit), min(max(py + dy, -limit), limit)
            _set_phases(first, spacing, positions, x, y, scratch.phases)
            height, gx, gy, hxx, hxy, hyy = _expand(
                bands, values, scratch.phases, positions, terms.sign, terms.reciprocal
            )
            if height > best:
                best, px, py = height, x, y
                if terms.reciprocal:  # Such a peak is a parabola in 1 / P.
                    hxx, hxy, hyy = hxx - 2 * gx * gx / best, hxy - 2 * gx * gy / best, hyy - 2 * gy * gy / best
                # At a border, or along an axis that the array lacks, the other axis is searched alone.
                if (abs(px) == limit and gx * px > 0) or (gx == 0 and hxx == 0):
                    gx, hxx, hxy = 0.0, -1.0, 0.0
                if (abs(py) == limit and gy * py > 0) or (gy == 0 and hyy == 0):
                    gy, hyy, hxy = 0.0, -1.0, 0.0
                determinant = hxx * hyy - hxy * hxy
                if hxx < 0 and determinant > 0:
                    dx, dy = (hxy * gy - hyy * gx) / determinant, (hxy * gx - hxx * gy) / determinant
                    scale = min(1.0, stride / math.hypot(dx, dy))
                else:
                    dx, dy, scale = gx, gy, stride / math.hypot(gx, gy)
                dx, dy = scale * dx, scale * dy
            else:
                dx, dy = dx / 2, dy / 2
            if not math.hypot(dx, dy) > 1e-5 * stride:
                break
        peaks[window, 0], peaks[window, 1], peaks[window, 2] = px, py, best
