"""What comes before a sliding FFT, and the beam of its spectra."""

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Complex_4D, Float64_1D, Float64_2D, Float64_4D, Int_1D
from streamproc_kernels.compiler import kernel
from streamproc_kernels.fir import dot


@kernel
def tapered_segments(
    samples: Float64_2D, firsts: Int_1D, hop: int, taper: Float64_1D, live: Bool_2D, segments: Float64_4D
) -> None:
    """segments[w, k, m] = taper times the demeaned samples[m] from the column firsts[w] + k hop.

    live is (windows, sensors). A sensor whose segments are all flat stops being live, and one that is not live is zero.
    """
    windows, count, sensors, length = segments.shape
    ones = np.ones(length)
    for window in range(windows):
        for sensor in range(sensors):
            varies = False
            for k in range(count if live[window, sensor] else 0):
                segment, out = samples[sensor, firsts[window] + k * hop :], segments[window, k, sensor]
                mean = dot(ones, segment) / length
                for t in range(length):
                    out[t] = (segment[t] - mean) * taper[t]
                    varies |= segment[t] != segment[0]
            if not varies:
                live[window, sensor] = False
                segments[window, :, sensor] = 0


@kernel
def beam_powers(
    snapshots: Complex_4D, omegas: Float64_1D, delays: Float64_2D, beam: Float64_2D, total: Float64_2D
) -> None:
    """beam[w, f] = sum over k of |sum over m of X[w, f, k, m] exp(i omegas[f] delays[w, m])|^2, and total sums |X|^2.

    omegas are evenly spaced.
    """
    windows, frequencies, count, sensors = snapshots.shape
    spacing = omegas[1] - omegas[0] if frequencies > 1 else 0.0
    phases, turns = np.empty(sensors, np.complex128), np.empty(sensors, np.complex128)
    for window in range(windows):
        for sensor in range(sensors):
            phases[sensor] = np.exp(1j * omegas[0] * delays[window, sensor])
            turns[sensor] = np.exp(1j * spacing * delays[window, sensor])
        for frequency in range(frequencies):
            of_sum = of_sensors = 0.0
            for k in range(count):
                summed = 0j
                for sensor in range(sensors):
                    value = snapshots[window, frequency, k, sensor]
                    summed += value * phases[sensor]
                    of_sensors += value.real**2 + value.imag**2
                of_sum += summed.real**2 + summed.imag**2
            beam[window, frequency], total[window, frequency] = of_sum, of_sensors
            phases *= turns
