"""The phase factors of delays, at evenly spaced frequencies."""

import math

from streamproc_kernels.arrays import Float64_1D, Float64_2D
from streamproc_kernels.compiler import kernel


@kernel
def fill_ramps(first: float, spacing: float, delays: Float64_1D, turns: Float64_1D, ramps: Float64_2D) -> None:
    """ramps[k, m] = exp(i (first + k spacing) delays[m]). Each is the one before times turns[m], which is scratch.

    Both hold real and imaginary parts in turn, since complex numbers take longer to compile.
    """
    for m in range(len(delays)):
        ramps[0, 2 * m], ramps[0, 2 * m + 1] = math.cos(first * delays[m]), math.sin(first * delays[m])
        turns[2 * m], turns[2 * m + 1] = math.cos(spacing * delays[m]), math.sin(spacing * delays[m])
    for k in range(len(ramps) - 1):
        for m in range(len(delays)):
            real, imaginary, cos, sin = ramps[k, 2 * m], ramps[k, 2 * m + 1], turns[2 * m], turns[2 * m + 1]
            ramps[k + 1, 2 * m], ramps[k + 1, 2 * m + 1] = real * cos - imaginary * sin, real * sin + imaginary * cos
