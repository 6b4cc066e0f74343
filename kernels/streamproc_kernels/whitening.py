"""Whitening by the running noise, frame by frame: in frequency, and then across the sensors.

Spectra are as in `short_transforms`, and the bins are the lanes of each vector.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_2D,
    Float32_1D,
    Float32_2D,
    Float32_3D,
    Float32_4D,
    Float64_1D,
    Float64_2D,
    Records,
    fields,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.loudness import lower_median
from streamproc_kernels.short_transforms import LANES
from streamproc_kernels.vectors import item, load, multiply_add, splat, store

SENSORS_A_PATTERN = 3
"""With fewer, what is left of a spike on one sensor could pass for a wave."""

_LOUDEST_FRAME = 3.0  # A frame counts for at most this many times the noise, so that none outweighs the rest.
_LOUDEST_SENSOR, _WILD_SENSOR = 2.0, 10.0  # Times the median one, in a frame: turned down, and left out.
_STRONGEST_PATTERN = 2.0  # Times the power of the rest. Stopping short of 1 leaves white noise untouched.
_MOST_POWER = 1e18  # Times the noise. It keeps squares within float32.


FRAME = fields(np.float64, "loudness", "sensors", "seen", "share")
"""What `flatten` hands on: the frame's power over the noise's (0 if it is of no use), its live sensors, the frames
before it, and its share in the patterns."""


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


class FlatteningRoom(NamedTuple):
    """Scratch."""

    powers: Float64_2D
    """(sensors, bins)."""
    loudness: Float64_1D
    ordered: Float64_1D
    """These two are by sensor, and the rest by bin."""
    mean: Float64_1D
    weights: Float64_1D


class PatternRoom(NamedTuple):
    """Scratch, of zeros."""

    vectors: Float32_4D
    """(1 + rank, sensors, 2, padded bins): the residual, and then each u."""
    mask: Float32_1D
    keep: Float32_1D
    """These two are by sensor."""
    part: Float32_2D
    work: Float32_2D
    """These two are (2, padded bins)."""
    power: Float64_1D


@helper
def _share_of_frame(power: Float64_1D, usual: Float64_1D) -> float:
    of_usual = of_frame = 0.0
    for k in range(len(usual)):
        of_usual, of_frame = of_usual + item(usual, k), of_frame + item(power, k)
    return min(_LOUDEST_FRAME * of_usual / of_frame, 1.0)


@helper
def _follow(power: Float64_1D, frames: float, usual: Float64_1D) -> None:
    """Give `power` the share 1 / frames in `usual`. No bin sinks far below the mean, where rounding would be raised."""
    weight, mean = _share_of_frame(power, usual) if frames > 4 else 1.0, 0.0
    for k in range(len(usual)):
        usual[k] += (weight * item(power, k) - item(usual, k)) / frames
        mean += item(usual, k) / len(usual)
    for k in range(len(usual)):
        usual[k] = max(item(usual, k), 1e-9 * mean)


@kernel
def flatten(
    spectra: Float32_4D, live: Bool_2D, memory: Memory, noise: Noise, room: FlatteningRoom, frames: Records
) -> None:
    """Divide each bin by the noise, and all by the root of their mean power. Fill in each FRAME, which begins as zeros.

    A sensor that is far louder than most is turned down for this frame alone. Gains that outlasted a gust would
    leave the next wave unequal on the sensors, and so incoherent. A flat or wild one stops being live.
    """
    usual, waiting, powers, loudness = noise.spectrum, noise.waiting, room.powers, room.loudness
    (sensors, bins), mean, weights, last = powers.shape, room.mean, room.weights, len(waiting) - 1
    for frame in range(len(frames)):
        seen = item(noise.frames, 0)
        averaged = min(seen + 1, memory.spectrum)
        for k in range(bins):
            mean[k], weights[k] = 0.0, 1 / item(usual, k) if averaged > 1 else 1.0
        for sensor in range(sensors):
            summed = 0.0
            for k in range(bins if live[frame, sensor] else 0):
                re, im = item(spectra, (frame, sensor, 0, k)), item(spectra, (frame, sensor, 1, k))
                powers[sensor, k] = power = np.float64(re) * re + np.float64(im) * im
                summed += power * item(weights, k)
            loudness[sensor] = summed
        median, count = lower_median(loudness, room.ordered), 0
        for sensor in range(sensors):
            live[frame, sensor] = is_live = 0 < item(loudness, sensor) <= _WILD_SENSOR * median
            count += is_live
            loudness[sensor] = min(_LOUDEST_SENSOR * median / item(loudness, sensor), 1.0) if is_live else 0.0
        if count < 2:
            continue
        shares, level = loudness, 0.0
        for sensor in range(sensors):
            for k in range(bins if live[frame, sensor] else 0):
                mean[k] += item(shares, sensor) / count * item(powers, (sensor, k))
        _follow(waiting[0] if averaged > 2 * len(waiting) else mean, averaged, usual)
        for k in range(bins):
            for later in range(last):
                waiting[later, k] = item(waiting, (later + 1, k))
            waiting[last, k] = item(mean, k)
            level += item(mean, k) / item(usual, k) / bins
        for k in range(bins):
            weights[k] = 1 / math.sqrt(item(usual, k) * level)
        for sensor in range(sensors):
            gain = math.sqrt(item(shares, sensor))
            for part in range(2):
                for k in range(bins):
                    spectra[frame, sensor, part, k] *= gain * item(weights, k)
        # Early frames were judged by patterns that were not yet right, so they are forgotten twice as fast.
        share, told = max(2 / (seen + 2), 1 / memory.patterns) * _share_of_frame(mean, usual), frames[frame]
        told["loudness"], told["sensors"], told["seen"], told["share"] = min(level, _MOST_POWER), count, seen, share
        noise.frames[0] = min(seen + 1, 2 * memory.patterns)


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
        work[0, k] = np.float32(1) / math.sqrt(item(work, (0, k)) + np.float32(1e-30))
    for lane in range(0, work.shape[1], LANES):
        factor = load(work, (0, lane), LANES)
        for sensor in range(len(vector)):
            store(vector, (sensor, 0, lane), factor * load(vector, (sensor, 0, lane), LANES))
            store(vector, (sensor, 1, lane), factor * load(vector, (sensor, 1, lane), LANES))


@kernel
def turn_down_patterns(
    spectra: Float32_4D,
    live: Bool_2D,
    frames: Records,
    memory: Memory,
    noise: Noise,
    room: PatternRoom,
    gains: Float32_2D,
) -> None:
    """x -= (1 - g) u u* x for each pattern u, with g such that u is left at most _STRONGEST_PATTERN times the rest.

    Each pattern averages r r* u, where r is what the stronger ones leave of x: the power method, a frame at a time.
    Its cost grows only as the number of sensors. With gains[frame, bin] the noise comes out flat, with the same
    power whatever its units.
    """
    vectors, mask, keep, part, work, power = room.vectors, room.mask, room.keep, room.part, room.work, room.power
    rest, strengths, left, bins, residual = noise.rest, noise.strengths, noise.left, len(noise.rest), vectors[0]
    for frame in range(len(frames)):
        x, told = spectra[frame], frames[frame]
        loudness, sensors, seen, share = told["loudness"], told["sensors"], told["seen"], told["share"]
        if loudness == 0:
            continue
        rank = min(len(strengths), max(int(sensors) // SENSORS_A_PATTERN, 1))
        ceiling = _STRONGEST_PATTERN + 30 / (seen + 2)  # A short average is unsteady.
        for sensor in range(len(mask)):
            mask[sensor] = 1.0 if live[frame, sensor] else 0.0
            keep[sensor] = np.float32(1) - np.float32(share) * item(mask, sensor)
        _scale(x, mask, residual)
        for n in range(rank):
            pattern, unit = noise.patterns[n], vectors[1 + n]
            _scale(pattern, mask, unit)
            for earlier in range(1, 1 + n):
                other = vectors[earlier]
                _inner(other, unit, work)
                _subtract(other, work, unit)
            _normalise(unit, work)
            _inner(unit, residual, part)
            for k in range(bins):
                work[0, k], work[1, k] = -share * item(part, (0, k)), share * item(part, (1, k))
            _scale(pattern, keep, pattern)
            _subtract(residual, work, pattern)
            _subtract(unit, part, residual)
            for k in range(bins):
                allowed, strength = ceiling * item(rest, k), item(strengths, (n, k))
                re, im = item(part, (0, k)), item(part, (1, k))
                removed = 1 - math.sqrt(allowed / strength) if strength > allowed else 0.0
                work[0, k], work[1, k] = removed * re, removed * im
                strengths[n, k] = strength + share * (re * re + im * im - strength)
            _subtract(unit, work, x)
        _inner(residual, residual, work)
        _inner(x, x, part)
        for k in range(bins):
            rest[k] += share * (max(item(work, (0, k)) / (sensors - rank), 1e-6) - item(rest, k))
            power[k] = item(part, (0, k)) * loudness / sensors + 1e-300
        _follow(power, min(seen + 1, memory.spectrum), left)
        for k in range(bins):
            gains[frame, k] = math.sqrt(min(loudness / item(left, k), _MOST_POWER))
