"""Fractional delays, interpolation and resampling."""

import numpy as np

from streamproc_kernels.arrays import (
    Bool_1D,
    Bool_2D,
    Float32_1D,
    Float32_2D,
    Float64_1D,
    Float64_2D,
    Float_1D,
    Float_2D,
    Int_1D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.fir import correlate, dot, next_run
from streamproc_kernels.vectors import item, load, multiply_add, splat, total


@helper
def _lagrange(samples: Float_1D, before: int, fraction: float, reach: int) -> float:
    """Return the polynomial through `reach` samples on each side of before + fraction, for 0 < fraction < 1.

    Barycentric form: on n equally spaced nodes the weights are (-1)^j binomial(n - 1, j).
    """
    weighted, weights, binomial = 0.0, 0.0, 1.0
    for node in range(2 * reach):
        weight = binomial / (fraction + (reach - 1 - node))
        weighted += weight * samples[before - reach + 1 + node]
        weights += weight
        binomial *= -(2 * reach - 1 - node) / (node + 1)
    return weighted / weights


@kernel
def shift_channels(samples: Float32_2D, shifts: Int_1D, taps: Float32_2D, length: int, aligned: Float32_2D) -> None:
    """aligned[m, t] = sum over k of taps[m, k] * samples[m, t + shifts[m] + k], for t < length.

    samples is (sensors, time), with at least length + max(shifts) + taps.shape[1] - 1 columns.
    """
    for sensor in range(samples.shape[0]):
        correlate(samples[sensor, shifts[sensor] :], taps[sensor], aligned[sensor, :length])


@kernel
def shift_and_sum(samples: Float32_2D, shifts: Int_1D, taps: Float32_2D, weights: Float32_1D, beam: Float32_1D) -> None:
    """beam = sum over m of weights[m] times the row m of `shift_channels`, over the sum of |weights|.

    It rounds as `weighted_mean` of those rows would, and never holds more than one of them.
    """
    aligned, norm = np.empty(len(beam), np.float32), np.float32(0)
    beam[:] = 0
    for sensor in range(samples.shape[0]):
        correlate(samples[sensor, shifts[sensor] :], taps[sensor], aligned)
        weight = weights[sensor]
        norm += abs(weight)
        for t in range(len(beam)):
            beam[t] += weight * aligned[t]
    for t in range(len(beam)):
        beam[t] = beam[t] / norm if norm > 0 else np.float32(0)


@kernel
def interpolate_at_gaps(
    samples: Float32_2D,
    valid: Bool_2D,
    shifts: Int_1D,
    fractions: Float64_1D,
    half_width: int,
    length: int,
    aligned: Float32_2D,
    aligned_valid: Bool_2D,
) -> None:
    """Correct `shift_channels` wherever its taps reached a masked sample, and give its output a mask.

    Column t lies fractions[m] after samples[m, t + shifts[m] + half_width - 1]. It is valid if the
    samples on both sides of it are, and is then interpolated from as many valid ones as are in reach.
    aligned_valid starts all true.
    """
    for sensor in range(samples.shape[0]):
        offset, fraction = shifts[sensor] + half_width - 1, fractions[sensor]
        row, live, done = aligned[sensor], aligned_valid[sensor], 0
        stop = int(np.int64(0))  # A plain 0 would have `next_run` compiled for that constant too.
        while done < length:
            first, stop = next_run(valid[sensor], stop)
            begin = min(max(first - offset, 0), length) if first < stop else length
            end = min(max(stop - (1 if fraction > 0 else 0) - offset, begin), length)
            for t in range(done, begin):
                row[t], live[t] = 0, False
            t, done = begin, end
            while fraction > 0 and t < end:
                reach = min(t + offset - first + 1, stop - 1 - t - offset)
                if reach < half_width:
                    row[t] = _lagrange(samples[sensor], t + offset, fraction, reach)
                t = t + 1 if reach < half_width else stop - half_width - offset


@kernel
def interpolate(samples: Float64_1D, positions: Int_1D, table: Float64_2D, out: Float64_1D) -> None:
    """out[t] = the signal at positions[t] / phases samples, where table is (phases, taps).

    Row p of table interpolates p / phases after its tap number taps / 2 - 1. Near either end of
    samples a shorter interpolator takes over.
    """
    phases, half_width = table.shape[0], table.shape[1] // 2
    last = len(samples) - 1
    for t in range(len(out)):
        before, phase = positions[t] // phases, positions[t] % phases
        reach = min(before + 1, last - before)
        if phase == 0 or reach < 1:
            out[t] = samples[min(before, last)]
        elif reach < half_width:
            out[t] = _lagrange(samples, before, phase / phases, reach)
        else:
            out[t] = dot(table[phase], samples[before - half_width + 1 :])


@helper
def _stretched_sinc(table: Float64_2D, ratio: float, phase: int, low: int, taps: Float64_1D) -> None:
    """Fill taps with the table's sinc, `ratio` times as wide and with a sum of 1, from `low` samples off its centre."""
    phases, half_width = table.shape[0], table.shape[1] // 2
    added = 0.0
    for k in range(len(taps)):
        distance = int(abs((low + k) * phases - phase) / ratio + 0.5)
        taps[k] = table[distance % phases, half_width - 1 - distance // phases] if distance < half_width * phases else 0
        added += taps[k]
    for k in range(len(taps)):
        taps[k] /= added


@kernel
def resample(
    samples: Float64_1D,
    valid: Bool_1D,
    positions: Int_1D,
    ratio: float,
    table: Float64_2D,
    out: Float64_1D,
    out_valid: Bool_1D,
) -> None:
    """Resample each run of valid samples, for outputs `ratio` samples apart. Other outputs are left alone.

    Where ratio exceeds 1 the table's sinc is stretched by it, which removes what would alias. At a run's end it
    is cut off and scaled back to a sum of 1.
    """
    phases, half_width = table.shape[0], table.shape[1] // 2
    reach = int(half_width * ratio) + 1
    taps, designed = np.empty(2 * reach + 1), (-1, 0, 0)
    first, stop = next_run(valid, 0)
    while first < stop:
        begin, end = np.searchsorted(positions, first * phases), np.searchsorted(positions, (stop - 1) * phases + 1)
        out_valid[begin:end] = True
        if ratio < 1:
            interpolate(samples[first:stop], positions[begin:end] - first * phases, table, out[begin:end])
        for t in range(begin, end if ratio >= 1 else begin):
            before, phase = positions[t] // phases, positions[t] % phases
            low, high = max(-reach, first - before), min(reach + 1, stop - before)
            if (phase, low, high) != designed:  # With a whole ratio, only the ends of a run need other taps.
                designed = (phase, low, high)
                _stretched_sinc(table, ratio, phase, low, taps[: high - low])
            out[t] = dot(taps[: high - low], samples[before + low :])
        first, stop = next_run(valid, stop)


@kernel
def decimation_taps(table: Float64_2D, ratio: float, phases: Int_1D, bank: Float64_2D) -> None:
    """Fill each row of bank with the taps that `resample` uses at that one of `phases`, away from a run's ends."""
    for row in range(len(phases)):
        _stretched_sinc(table, ratio, phases[row], -(bank.shape[1] // 2), bank[row])


@kernel
def decimate_rows(
    samples: Float64_2D, rows: Int_1D, firsts: Int_1D, bank: Float64_2D, choices: Int_1D, out: Float_2D
) -> None:
    """out[m, t] = sum over k of bank[choices[t], k] * samples[m, firsts[t] + k], for each m in rows.

    It rounds as `dot` does. Four rows go together, since one alone waits for each of its sums.
    """
    length, last = bank.shape[1], len(rows) - 1
    whole = length // 8 * 8
    for n in range(0, len(rows), 4):
        a, b, c, d = rows[n], rows[min(n + 1, last)], rows[min(n + 2, last)], rows[min(n + 3, last)]
        for t in range(len(firsts)):
            first, choice = firsts[t], choices[t]
            of_a = of_b = of_c = of_d = splat(0.0, 8)
            for k in range(0, whole, 8):
                taps = load(bank, (choice, k), 8)
                of_a = multiply_add(taps, load(samples, (a, first + k), 8), of_a)
                of_b = multiply_add(taps, load(samples, (b, first + k), 8), of_b)
                of_c = multiply_add(taps, load(samples, (c, first + k), 8), of_c)
                of_d = multiply_add(taps, load(samples, (d, first + k), 8), of_d)
            sum_a, sum_b, sum_c, sum_d = total(of_a), total(of_b), total(of_c), total(of_d)
            for k in range(whole, length):
                tap = item(bank, (choice, k))
                sum_a += tap * item(samples, (a, first + k))
                sum_b += tap * item(samples, (b, first + k))
                sum_c += tap * item(samples, (c, first + k))
                sum_d += tap * item(samples, (d, first + k))
            out[a, t], out[b, t], out[c, t], out[d, t] = sum_a, sum_b, sum_c, sum_d
