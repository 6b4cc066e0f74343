"""Spectra in a band, their prewhitening, and the correlations of pairs of sensors, for the polarity and timing check.

Planes are spectra whose last two axes are (real and imaginary, frequencies padded with zeros to LANES).
"""

from typing import Any, NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_2D,
    Float32_1D,
    Float32_2D,
    Float32_3D,
    Float32_4D,
    Float64_1D,
    Float64_2D,
    Int_1D,
    Int_2D,
    Int_3D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import (
    convert,
    greatest,
    if_above,
    item,
    load,
    maximum,
    mirrored,
    multiply_add,
    splat,
    store,
    total,
)

LANES = 16


@helper
def _sums(parts: Float32_3D, waves: Float32_3D, lane: int) -> tuple[Any, Any, Any, Any]:
    """Return the sum over k of parts[n, p, k] waves[k, p, lane:], for (n, p) = (0, 0), (0, 1), (1, 0) and (1, 1).

    Two series share each load, and their sums need not wait for each other.
    """
    a = b = c = d = splat(np.float32(0), LANES)
    for k in range(len(waves)):
        cosines, sines = load(waves, (k, 0, lane), LANES), load(waves, (k, 1, lane), LANES)
        a = multiply_add(splat(item(parts, (0, 0, k)), LANES), cosines, a)
        b = multiply_add(splat(item(parts, (0, 1, k)), LANES), sines, b)
        c = multiply_add(splat(item(parts, (1, 0, k)), LANES), cosines, c)
        d = multiply_add(splat(item(parts, (1, 1, k)), LANES), sines, d)
    return a, b, c, d


class Framing(NamedTuple):
    """Where frames lie: frame (w, m) is `taper` times the steps of samples[rows[m]] from the column firsts[w].

    The taper is padded with zeros to LANES, from the frame's last sample on. `samples` must reach beyond that.
    """

    samples: Float64_2D
    rows: Int_1D
    firsts: Int_1D
    taper: Float64_1D


@kernel
def tapered_steps(framing: Framing, frames: Float32_3D) -> None:
    """Fill in the frames, (windows, sensors, samples)."""
    samples, rows, firsts, taper = framing
    for sensor in range(len(rows)):
        for window in range(len(firsts)):
            row, first = rows[sensor], firsts[window]
            for t in range(frames.shape[2]):
                step = item(samples, (row, first + t + 1)) - item(samples, (row, first + t))
                frames[window, sensor, t] = step * item(taper, t)


@kernel
def band_spectra(
    framing: Framing,
    length: int,
    waves: Float32_3D,
    parts: Float32_2D,
    frame: Float32_1D,
    folded: Float32_3D,
    planes: Float32_4D,
    energies: Float32_3D,
) -> None:
    """planes[w, m] = the Fourier transform of frame (w, m), of `length` samples, from its even and its odd half.

    energies[p, w, m] = the sum of its squares times parts[p], for two parts as long as the taper. waves is (samples up
    to the middle one, cos and -sin, bins), halved for a sample that is its own mirror image. frame is zeros, with LANES
    more than the taper at each end, and folded is room for (2, 2, len(waves) padded to LANES).
    """
    samples, taper, sensors = framing.samples, framing.taper, len(framing.rows)
    for first in range(0, sensors, 2):
        second = first + (first + 1 < sensors)
        for window in range(len(planes)):
            for n in range(2):
                sensor = second if n else first
                row, column = item(framing.rows, sensor), item(framing.firsts, window)
                early = late = splat(np.float32(0), LANES)
                for t in range(0, len(taper), LANES):
                    steps = load(samples, (row, column + t + 1), LANES) - load(samples, (row, column + t), LANES)
                    values = convert(steps * load(taper, t, LANES), np.float32)
                    store(frame, LANES + t, values)
                    early = multiply_add(values * values, load(parts, (0, t), LANES), early)
                    late = multiply_add(values * values, load(parts, (1, t), LANES), late)
                energies[0, window, sensor], energies[1, window, sensor] = total(early), total(late)
                for t in range(0, len(waves), LANES):
                    values, images = load(frame, LANES + t, LANES), mirrored(load(frame, length + 1 - t, LANES))
                    store(folded, (n, 0, t), values + images)
                    store(folded, (n, 1, t), values - images)
            for lane in range(0, waves.shape[2], LANES):
                a, b, c, d = _sums(folded, waves, lane)
                store(planes, (window, first, 0, lane), a)
                store(planes, (window, first, 1, lane), b)
                store(planes, (window, second, 0, lane), c)
                store(planes, (window, second, 1, lane), d)


@kernel
def prewhiten(planes: Float32_4D, weights: Float32_1D, live: Bool_2D) -> None:
    """Prewhiten and normalise planes of (windows, sensors) in place, and say which have any power.

    `weights` is scratch, one for each frequency.

    Each window is partly whitened, all sensors alike, so that no few frequencies decide: its powers are divided by the
    root of their mean spectrum, for the whole of it would raise the noise too far. Each sensor then has unit power.
    """
    windows, sensors, _, frequencies = planes.shape
    for window in range(windows):
        for is_weighted in range(2):
            for f in range(frequencies):
                weights[f] = np.float32(1) / np.sqrt(np.sqrt(weights[f] / np.float32(sensors))) if is_weighted else 1e-9
            for sensor in range(sensors):
                powers = splat(np.float32(0), LANES)
                for f in range(0, frequencies, LANES):
                    re, im = load(planes, (window, sensor, 0, f), LANES), load(planes, (window, sensor, 1, f), LANES)
                    if is_weighted:
                        re, im = re * load(weights, f, LANES), im * load(weights, f, LANES)
                    powers = multiply_add(re, re, multiply_add(im, im, powers))
                power = total(powers)
                live[window, sensor] = is_live = power > 0
                scale = splat(np.float32(1) / np.sqrt(power) if is_live else np.float32(0), LANES)
                for f in range(0, frequencies, LANES):
                    factor = scale * load(weights, f, LANES) if is_weighted else scale
                    re = load(planes, (window, sensor, 0, f), LANES) * factor
                    im = load(planes, (window, sensor, 1, f), LANES) * factor
                    store(planes, (window, sensor, 0, f), re)
                    store(planes, (window, sensor, 1, f), im)
                    if not is_weighted:
                        store(weights, f, multiply_add(re, re, multiply_add(im, im, load(weights, f, LANES))))


class Pairs(NamedTuple):
    """The pairs of sensors that are correlated in each window. Each field has the windows along its first axis."""

    ends: Int_3D
    """(windows, 2, pairs): their sensors."""
    furthest: Float32_2D
    """The most steps of lag that a wave gives each."""
    needed: Int_2D
    """(windows, 2): how many must correlate within that lag, and how many at any."""


@kernel
def pair_peaks(
    planes: Float32_4D,
    pairs: Pairs,
    least: float,
    waves: Float32_3D,
    lags: Float32_1D,
    crossed: Float32_3D,
    peaks: Float32_3D,
) -> None:
    """Write the greatest sizes of the pairs' correlations over the zeros of peaks, (windows, as in `needed`, pairs).

    A window is given up once too few can be above `least`. Few lags are within reach, so most end cheaply.

    waves is (frequencies, cos and sin, `lags` from 0 up). With C and S the sums of those times the cross-spectrum's two
    parts, a lag and its opposite have C + S and C - S. crossed is room for two planes.
    """
    count, zero = peaks.shape[2], splat(np.float32(0), LANES)
    for window in range(len(planes)):
        for at_any in range(2):
            needed = item(pairs.needed, (window, at_any))
            spare, first = count - needed, 0 if needed else count
            while first < count and spare >= 0:
                second = first + (first + 1 < count)
                for n in range(2):
                    pair = second if n else first
                    one, other = item(pairs.ends, (window, 0, pair)), item(pairs.ends, (window, 1, pair))
                    for f in range(0, planes.shape[3], LANES):
                        a, b = load(planes, (window, one, 0, f), LANES), load(planes, (window, one, 1, f), LANES)
                        c, d = load(planes, (window, other, 0, f), LANES), load(planes, (window, other, 1, f), LANES)
                        store(crossed, (n, 0, f), multiply_add(a, c, b * d))
                        store(crossed, (n, 1, f), b * c - a * d)
                last = np.float32(np.inf) if at_any else item(pairs.furthest, (window, first))
                other_last = np.float32(np.inf) if at_any else item(pairs.furthest, (window, second))
                top = other_top = zero
                for lane in range(0, len(lags), LANES):
                    if lane <= last or lane <= other_last:
                        a, b, c, d = _sums(crossed, waves, lane)
                        steps, size = load(lags, lane, LANES), maximum(a, zero - a) + maximum(b, zero - b)
                        top = if_above(steps, splat(last, LANES), top, maximum(size, top))
                        size = maximum(c, zero - c) + maximum(d, zero - d)
                        other_top = if_above(steps, splat(other_last, LANES), other_top, maximum(size, other_top))
                peak, other_peak = greatest(top), greatest(other_top)
                peaks[window, at_any, first], peaks[window, at_any, second] = peak, other_peak
                spare -= (peak <= least) + (other_peak <= least and second > first)
                first += 2
            if spare < 0:
                break
