"""The step size of an LMS beam at each sample: the powers that normalise it, and the gate that sets it to zero."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import Bool_1D, Float32_1D, Float32_2D, Float64_1D, Int_1D, Records, Uint8_2D, fields
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.fir import correlate
from streamproc_kernels.polyphase import LANES
from streamproc_kernels.vectors import convert, if_above, item, load, multiply_add, splat, store

_PIECE = 1024  # Columns. Those of a hundred sensors fit in the L2 cache.
_FAINTEST = 1e-60  # Of a data vector's power. The step would overflow a float32.

GATE = fields(np.float64, "beam_power", "noise_power", "usual", "averaged", "holding")
"""The two short averages, F's long one, the samples in that, and the samples for which the gate stays closed."""


class Powers(NamedTuple):
    """By sample, the aligned sensors' mean, their number, and the sum of their squared deviations from the mean."""

    beam: Float32_1D
    live: Float32_1D
    spread: Float64_1D


class GateSettings(NamedTuple):
    """The gate's threshold, averaging lengths and hold. All but `ratio` are in samples."""

    ratio: float
    short: float
    long: float
    hold: float


@kernel
def remove_beam(aligned: Float32_2D, flags: Uint8_2D | None, first: int, stop: int, powers: Powers) -> None:
    """Replace these columns of the sensors by their deviations from their mean, and fill those of `powers`.

    aligned is (sensors, time), and the columns are a multiple of LANES. It is zero where `flags` are, which mark
    the valid samples. With no flags, all are.
    """
    for t in range(first, stop, LANES):
        sums, count = splat(np.float32(0), LANES), splat(np.float32(len(aligned) if flags is None else 0), LANES)
        for sensor in range(len(aligned)):
            sums = sums + load(aligned, (sensor, t), LANES)
            if flags is not None:
                count = count + convert(load(flags, (sensor, t), LANES), np.float32)
        # With no live sensor the sum is zero, and the tiny addend keeps the mean so.
        mean = removed = sums / (count + splat(np.float32(1e-20), LANES))
        store(powers.live, t, count)
        store(powers.beam, t, mean)
        squares = splat(0.0, LANES)
        for sensor in range(len(aligned)):
            if flags is not None:
                removed = mean * convert(load(flags, (sensor, t), LANES), np.float32)
            deviation = load(aligned, (sensor, t), LANES) - removed
            store(aligned, (sensor, t), deviation)
            wide = convert(deviation, np.float64)
            squares = multiply_add(wide, wide, squares)
        store(powers.spread, t, squares)


@kernel
def shift_and_remove_beam(
    samples: Float32_2D, shifts: Int_1D, taps: Float32_2D, length: int, deviation: Float32_2D, powers: Powers
) -> None:
    """Do `shift_channels` and `remove_beam` on sensors with no gap, in pieces that stay in the cache.

    The columns of `deviation` after `length` are zeroed.
    """
    for first in range(0, deviation.shape[1], _PIECE):
        stop = min(first + _PIECE, deviation.shape[1])
        for sensor in range(len(samples)):
            shifted = deviation[sensor, first : min(stop, length)]
            correlate(samples[sensor, shifts[sensor] + first :], taps[sensor], shifted)
            for t in range(max(first, length), stop):
                deviation[sensor, t] = 0
        remove_beam(deviation, None, first, stop, powers)


@helper
def _beam_power(powers: Powers, t: int) -> float:
    beam = np.float64(item(powers.beam, t))
    return float(beam * beam * item(powers.live, t))


@kernel
def close_gate(powers: Powers, first: int, settings: GateSettings, memory: Records, adapting: Bool_1D) -> None:
    """Clear adapting[t] if the look direction has just become unusually coherent, at column first + t.

    F = (live - 1) beam_power / spread, each part averaged over `short` samples, is 1 for incoherent noise.
    The gate closes while F exceeds `ratio` times its own average over `long` samples, and for `hold` more.
    The long average takes F clipped at the threshold, so one event does not deafen the gate to the next.
    memory is one GATE.
    """
    gate, ratio, long, hold, share = memory[0], settings.ratio, settings.long, settings.hold, 1 / settings.short
    beam, noise, usual = gate["beam_power"], gate["noise_power"], gate["usual"]
    count, wait = gate["averaged"], gate["holding"]
    weight = 1 / max(count, 1.0)
    for t in range(len(adapting)):
        live, beam_power = item(powers.live, first + t), _beam_power(powers, first + t)
        spread = item(powers.spread, first + t)
        if live > 1 and beam_power + spread > 0:
            beam = (1 - share) * beam + share * (live - 1) * beam_power
            noise = (1 - share) * noise + share * spread
            statistic = beam / (noise + 1e-9 * beam)
            threshold = ratio * max(usual, 1.0)
            if count < long:
                count = min(count + 1, long)
                weight = 1 / count
            if statistic > threshold:
                wait, usual = hold + 1, (1 - weight) * usual + weight * threshold
            else:
                wait, usual = max(wait - 1, 0.0), (1 - weight) * usual + weight * statistic
        adapting[t] &= wait <= 0
    gate["beam_power"], gate["noise_power"], gate["usual"] = beam, noise, usual
    gate["averaged"], gate["holding"] = count, wait


@kernel
def step_sizes(powers: Powers, taps: int, adapting: Bool_1D, step_size: float, gains: Float64_1D) -> None:
    """gains = 2 mu = step_size / |X|^2 where adapting, else 0. Data too faint for float32 teach nothing.

    X(t) is the columns t + 1 to t + taps. `adapting` is cleared wherever the gain is 0.
    """
    length, grouped = len(gains), taps - taps % 4  # Sums of four neighbours are shared among the windows.
    size = length + taps + LANES
    power, groups, sums = np.zeros(size), np.zeros(size), np.empty(size)
    for t in range(length + taps):
        power[t] = _beam_power(powers, t) + item(powers.spread, t)
    for t in range(length + taps):
        groups[t] = (item(power, t) + item(power, t + 1)) + (item(power, t + 2) + item(power, t + 3))
    zero, faintest, step = splat(0.0, LANES), splat(_FAINTEST, LANES), splat(step_size, LANES)
    for t in range(0, length, LANES):
        summed = zero
        for tap in range(0, grouped, 4):
            summed = summed + load(groups, t + 1 + tap, LANES)
        for tap in range(grouped, taps):
            summed = summed + load(power, t + 1 + tap, LANES)
        store(sums, t, if_above(summed, faintest, step / summed, zero))
    for t in range(length):
        gains[t] = item(sums, t) * item(adapting, t)
    for t in range(length):
        adapting[t] = gains[t] > 0
