"""Whitening by the running noise, frame by frame: in frequency, and then across the sensors.

A frame has only a dozen bins or so, so it is transformed by plain sums, and the bins are the lanes of each vector.
Spectra are (sensors, 2, bins): real and imaginary parts, padded with zeros to a multiple of LANES.
"""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_1D,
    Bool_2D,
    Float32_1D,
    Float32_2D,
    Float32_3D,
    Float32_4D,
    Float64_1D,
    Float64_2D,
    Int_1D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.loudness import lower_median
from streamproc_kernels.vectors import item, load, multiply_add, splat, store

LANES = 16
TILE = 32
"""Samples that are made at once on the way back."""

SENSORS_A_PATTERN = 3
"""With fewer, what is left of a spike on one sensor could pass for a wave."""

_LOUDEST_FRAME = 3.0  # A frame counts for at most this many times the noise, so that none outweighs the rest.
_LOUDEST_SENSOR, _WILD_SENSOR = 2.0, 10.0  # Times the median one, in a frame: turned down, and left out.
_STRONGEST_PATTERN = 2.0  # Times the power of the rest. Stopping short of 1 leaves white noise untouched.
_MOST_POWER = 1e18  # Times the noise. It keeps squares within float32.


class Transform(NamedTuple):
    """Both have the taper in them."""

    forward: Float32_3D
    """(samples, 2, bins)."""
    back: Float32_3D
    """(bins, 2, samples padded to TILE), for the bins that are in use."""


class Frames(NamedTuple):
    columns: Int_1D
    """Where each begins in the samples."""
    targets: Int_1D
    """Where it goes in the output."""
    whole: Bool_2D
    """(frames, sensors)."""


class Memory(NamedTuple):
    """In frames."""

    spectrum: float
    patterns: float


class Noise(NamedTuple):
    spectrum: Float64_1D
    """The sensors' mean power in each bin."""
    waiting: Float64_2D
    """(frames, bins): the same for the latest frames. They enter late, or an onset would whiten itself away."""
    patterns: Float32_4D
    """(rank, sensors, 2, bins): the leading eigenvectors of the spectral matrix, not yet of unit length."""
    strengths: Float64_2D
    """(rank, bins): the power in each pattern."""
    rest: Float64_1D
    """The power in each of the other dimensions."""
    left: Float64_1D
    """The power once the patterns have been turned down."""
    frames: Float64_1D
    """How many have been seen, as one element."""


@helper
def _analyse(samples: Float32_1D, forward: Float32_3D, spectrum: Float32_2D) -> None:
    """The length is even. Odd and even samples have their own sums, which need not wait for each other."""
    for lane in range(0, spectrum.shape[1], LANES):
        re = im = odd_re = odd_im = splat(np.float32(0), LANES)
        for t in range(0, len(forward), 2):
            even, odd = splat(item(samples, t), LANES), splat(item(samples, t + 1), LANES)
            re = multiply_add(even, load(forward, (t, 0, lane), LANES), re)
            im = multiply_add(even, load(forward, (t, 1, lane), LANES), im)
            odd_re = multiply_add(odd, load(forward, (t + 1, 0, lane), LANES), odd_re)
            odd_im = multiply_add(odd, load(forward, (t + 1, 1, lane), LANES), odd_im)
        store(spectrum, (0, lane), re + odd_re)
        store(spectrum, (1, lane), im + odd_im)


@helper
def _synthesise(spectrum: Float32_2D, gains: Float32_1D, back: Float32_3D, out: Float32_1D) -> None:
    for t in range(0, back.shape[2], TILE):
        cosines, sines = load(out, t, TILE), splat(np.float32(0), TILE)
        for k in range(len(back)):
            re, im = item(spectrum, (0, k)) * item(gains, k), item(spectrum, (1, k)) * item(gains, k)
            cosines = multiply_add(splat(re, TILE), load(back, (k, 0, t), TILE), cosines)
            sines = multiply_add(splat(im, TILE), load(back, (k, 1, t), TILE), sines)
        store(out, t, cosines + sines)


@helper
def _follow(power: Float64_1D, frames: float, usual: Float64_1D) -> None:
    """Give `power` the share 1 / frames in `usual`. No bin sinks far below the mean, where rounding would be raised."""
    weight, mean = min(_LOUDEST_FRAME * usual.sum() / power.sum(), 1.0) if frames > 4 else 1.0, 0.0
    for k in range(len(usual)):
        usual[k] += (weight * power[k] - usual[k]) / frames
        mean += usual[k] / len(usual)
    for k in range(len(usual)):
        usual[k] = max(usual[k], 1e-9 * mean)


@helper
def _flatten(spectra: Float32_3D, live: Bool_1D, averaged: float, noise: Noise, powers: Float64_2D) -> float:
    """Divide each bin by the noise, and all by the root of their mean power, which is returned.

    A sensor that is far louder than most is turned down for this frame alone. Gains that outlasted a gust would
    leave the next wave unequal on the sensors, and so incoherent.
    """
    (sensors, bins), usual, waiting = powers.shape, noise.spectrum, noise.waiting
    loudness, mean, weights = np.zeros(sensors), np.zeros(bins), 1 / usual if averaged > 1 else np.ones(bins)
    for sensor in range(sensors):
        for k in range(bins if live[sensor] else 0):
            powers[sensor, k] = np.float64(spectra[sensor, 0, k]) ** 2 + np.float64(spectra[sensor, 1, k]) ** 2
            loudness[sensor] += powers[sensor, k] * weights[k]
        live[sensor] = loudness[sensor] > 0
    shares = np.empty(sensors)
    median = lower_median(loudness, shares)
    for sensor in range(sensors):
        live[sensor] &= loudness[sensor] <= _WILD_SENSOR * median
    loudest, count = _LOUDEST_SENSOR * median, live.sum()
    if count < 2:
        return 0.0
    for sensor in range(sensors):
        shares[sensor] = min(loudest / loudness[sensor], 1.0) if live[sensor] else 0.0
        for k in range(bins if live[sensor] else 0):
            mean[k] += shares[sensor] / count * powers[sensor, k]
    _follow(waiting[0] if averaged > 2 * len(waiting) else mean, averaged, usual)
    for k in range(bins):
        for frame in range(1, len(waiting)):
            waiting[frame - 1, k] = waiting[frame, k]
        waiting[-1, k] = mean[k]
    level = 0.0
    for k in range(bins):
        level += mean[k] / usual[k] / bins
    for k in range(bins):
        weights[k] = 1 / np.sqrt(usual[k] * level)
    for sensor in range(sensors):
        gain = np.sqrt(shares[sensor])
        for k in range(bins):
            spectra[sensor, 0, k] *= gain * weights[k]
            spectra[sensor, 1, k] *= gain * weights[k]
    return level


@helper
def _inner(left: Float32_3D, right: Float32_3D, product: Float32_2D) -> None:
    """product = the sum over sensors of conj(left) right."""
    for lane in range(0, product.shape[1], LANES):
        re = im = splat(np.float32(0), LANES)
        for sensor in range(len(left)):
            a, b = load(left, (sensor, 0, lane), LANES), load(left, (sensor, 1, lane), LANES)
            c, d = load(right, (sensor, 0, lane), LANES), load(right, (sensor, 1, lane), LANES)
            re, im = re + multiply_add(a, c, b * d), im + (a * d - b * c)
        store(product, (0, lane), re)
        store(product, (1, lane), im)


@helper
def _subtract(vector: Float32_3D, factor: Float32_2D, target: Float32_3D) -> None:
    """target -= factor * vector."""
    for lane in range(0, factor.shape[1], LANES):
        c, d = load(factor, (0, lane), LANES), load(factor, (1, lane), LANES)
        for sensor in range(len(vector)):
            a, b = load(vector, (sensor, 0, lane), LANES), load(vector, (sensor, 1, lane), LANES)
            store(target, (sensor, 0, lane), load(target, (sensor, 0, lane), LANES) - (a * c - b * d))
            store(target, (sensor, 1, lane), load(target, (sensor, 1, lane), LANES) - multiply_add(a, d, b * c))


@helper
def _scale(vector: Float32_3D, factors: Float32_1D, scaled: Float32_3D) -> None:
    """scaled[m] = factors[m] vector[m]."""
    for sensor in range(len(vector)):
        factor = splat(item(factors, sensor), LANES)
        for lane in range(0, vector.shape[2], LANES):
            store(scaled, (sensor, 0, lane), factor * load(vector, (sensor, 0, lane), LANES))
            store(scaled, (sensor, 1, lane), factor * load(vector, (sensor, 1, lane), LANES))


@helper
def _normalise(vector: Float32_3D, work: Float32_2D) -> None:
    _inner(vector, vector, work)
    for k in range(work.shape[1]):
        work[0, k] = np.float32(1) / np.sqrt(work[0, k] + np.float32(1e-30))
    for lane in range(0, work.shape[1], LANES):
        factor = load(work, (0, lane), LANES)
        for sensor in range(len(vector)):
            store(vector, (sensor, 0, lane), factor * load(vector, (sensor, 0, lane), LANES))
            store(vector, (sensor, 1, lane), factor * load(vector, (sensor, 1, lane), LANES))


@helper
def _turn_down_patterns(spectra: Float32_3D, live: Bool_1D, share: float, noise: Noise, room: Float32_4D) -> None:
    """x -= (1 - g) u u* x for each pattern u, with g such that u is left at most _STRONGEST_PATTERN times the rest.

    Each pattern averages r r* u, where r is what the stronger ones leave of x: the power method, a frame at a time.
    Its cost grows only as the number of sensors. `room` is scratch: the residual, and then each u.
    """
    bins, sensors, residual = len(noise.rest), live.sum(), room[0]
    rank = min(len(noise.patterns), max(sensors // SENSORS_A_PATTERN, 1))
    ceiling = _STRONGEST_PATTERN + 30 / (noise.frames[0] + 2)  # A short average is unsteady.
    mask, keep = live.astype(np.float32), np.float32(1) - np.float32(share) * live.astype(np.float32)
    part, work = np.zeros((2, spectra.shape[2]), np.float32), np.zeros((2, spectra.shape[2]), np.float32)
    _scale(spectra, mask, residual)
    for n in range(rank):
        pattern, unit, strength = noise.patterns[n], room[1 + n], noise.strengths[n]
        _scale(pattern, mask, unit)
        for earlier in range(n):
            _inner(room[1 + earlier], unit, work)
            _subtract(room[1 + earlier], work, unit)
        _normalise(unit, work)
        _inner(unit, residual, part)
        for k in range(bins):
            work[0, k], work[1, k] = -share * part[0, k], share * part[1, k]
        _scale(pattern, keep, pattern)
        _subtract(residual, work, pattern)
        _subtract(unit, part, residual)
        for k in range(bins):
            allowed = ceiling * noise.rest[k]
            removed = 1 - np.sqrt(allowed / strength[k]) if strength[k] > allowed else 0.0
            work[0, k], work[1, k] = removed * part[0, k], removed * part[1, k]
            strength[k] += share * (part[0, k] ** 2 + part[1, k] ** 2 - strength[k])
        _subtract(unit, work, spectra)
    _inner(residual, residual, work)
    for k in range(bins):
        noise.rest[k] += share * (max(work[0, k] / (sensors - rank), 1e-6) - noise.rest[k])


@kernel
def whiten_frames(
    samples: Float32_2D, frames: Frames, transform: Transform, memory: Memory, noise: Noise, out: Float32_2D
) -> None:
    """Whiten each frame, and add it to `out`, which has TILE columns to spare.

    The noise comes out flat, with the same power whatever its units.
    """
    sensors, bins, padded = len(samples), len(noise.rest), transform.forward.shape[2]
    spectra, work = np.zeros((sensors, 2, padded), np.float32), np.zeros((2, padded), np.float32)
    room = np.zeros((1 + len(noise.patterns), sensors, 2, padded), np.float32)
    powers, gains = np.zeros((sensors, bins)), np.zeros(bins, np.float32)
    for frame, start in enumerate(frames.columns):
        live = frames.whole[frame].copy()
        for sensor in range(sensors):
            if live[sensor]:
                _analyse(samples[sensor, start:], transform.forward, spectra[sensor])
        averaged = min(noise.frames[0] + 1, memory.spectrum)
        loudness = _flatten(spectra, live, averaged, noise, powers)
        if loudness == 0:
            continue
        # Early frames were judged by patterns that were not yet right, so they are forgotten twice as fast.
        share = max(2 / (noise.frames[0] + 2), 1 / memory.patterns)
        _turn_down_patterns(
            spectra,
            live,
            share * min(_LOUDEST_FRAME * noise.spectrum.sum() / noise.waiting[-1].sum(), 1.0),
            noise,
            room,
        )
        noise.frames[0] = min(noise.frames[0] + 1, 2 * memory.patterns)
        _inner(spectra, spectra, work)
        loudness, power = min(loudness, _MOST_POWER), powers[0]
        for k in range(bins):
            power[k] = work[0, k] * loudness / live.sum() + 1e-300
        _follow(power, averaged, noise.left)
        for k in range(bins):
            gains[k] = np.sqrt(min(loudness / noise.left[k], _MOST_POWER))
        for sensor in range(sensors):
            if live[sensor]:
                _synthesise(spectra[sensor], gains, transform.back, out[sensor, frames.targets[frame] :])
