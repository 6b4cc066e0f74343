"""Tapered segments for a sliding FFT, and the beam power of their spectra."""

import math

from streamproc_kernels.arrays import Bool_2D, Complex_4D, Float64_1D, Float64_2D, Float64_3D, Float64_4D, Int_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.vectors import item, load, splat, total


@kernel
def tapered_segments(
    samples: Float64_2D, firsts: Int_1D, hop: int, taper: Float64_1D, live: Bool_2D, segments: Float64_4D
) -> None:
    """segments[w, k, m] = taper times the demeaned samples[m] from the column firsts[w] + k hop.

    live is (windows, sensors). A sensor whose segments are all flat stops being live, and one that is not live is zero.
    """
    windows, count, sensors, length = segments.shape
    whole = length - length % 8
    for window in range(windows):
        for sensor in range(sensors):
            varies = False
            for k in range(count if live[window, sensor] else 0):
                segment, out = samples[sensor, firsts[window] + k * hop :], segments[window, k, sensor]
                sums = splat(0.0, 8)
                for t in range(0, whole, 8):
                    sums = sums + load(segment, t, 8)
                summed = total(sums)
                for t in range(whole, length):
                    summed += item(segment, t)
                mean = summed / length
                for t in range(length):
                    out[t] = (item(segment, t) - mean) * item(taper, t)
                    varies |= item(segment, t) != item(segment, 0)
            if not varies:
                live[window, sensor] = False
                for k in range(count):
                    for t in range(length):
                        segments[window, k, sensor, t] = 0


@kernel
def beam_powers(
    snapshots: Complex_4D, omegas: Float64_1D, delays: Float64_2D, phases: Float64_2D, powers: Float64_3D
) -> None:
    """powers[0, w, f] = sum over k of |sum over m of X[w, f, k, m] exp(i omegas[f] delays[w, m])|^2.

    powers[1] sums |X|^2. omegas are evenly spaced. phases is scratch of (sensors, 4).
    """
    windows, frequencies, count, sensors = snapshots.shape
    spacing = omegas[1] - omegas[0] if frequencies > 1 else 0.0
    for window in range(windows):
        for sensor in range(sensors):
            first, turn = omegas[0] * item(delays, (window, sensor)), spacing * item(delays, (window, sensor))
            phases[sensor, 0], phases[sensor, 1] = math.cos(first), math.sin(first)
            phases[sensor, 2], phases[sensor, 3] = math.cos(turn), math.sin(turn)
        for frequency in range(frequencies):
            of_sum = of_sensors = 0.0
            for k in range(count):
                re = im = 0.0
                for sensor in range(sensors):
                    value = item(snapshots, (window, frequency, k, sensor))
                    cos, sin = item(phases, (sensor, 0)), item(phases, (sensor, 1))
                    re, im = re + (value.real * cos - value.imag * sin), im + (value.real * sin + value.imag * cos)
                    of_sensors += value.real * value.real + value.imag * value.imag
                of_sum += re * re + im * im
            powers[0, window, frequency], powers[1, window, frequency] = of_sum, of_sensors
            for sensor in range(sensors):
                re, im = item(phases, (sensor, 0)), item(phases, (sensor, 1))
                cos, sin = item(phases, (sensor, 2)), item(phases, (sensor, 3))
                phases[sensor, 0], phases[sensor, 1] = re * cos - im * sin, re * sin + im * cos
