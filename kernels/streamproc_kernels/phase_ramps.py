"""The phase factors of delays, at evenly spaced frequencies."""

import math

from streamproc_kernels.arrays import Complex_1D, Complex_2D, Float64_1D
from streamproc_kernels.compiler import kernel


@kernel
def fill_ramps(first: float, spacing: float, delays: Float64_1D, turns: Complex_1D, ramps: Complex_2D) -> None:
    """ramps[k, m] = exp(i (first + k spacing) delays[m]). Each is the one before times turns[m], which is scratch."""
    for m in range(len(delays)):
        ramps[0, m] = complex(math.cos(first * delays[m]), math.sin(first * delays[m]))
        turns[m] = complex(math.cos(spacing * delays[m]), math.sin(spacing * delays[m]))
    for k in range(len(ramps) - 1):
        earlier, later = ramps[k], ramps[k + 1]
        for m in range(len(delays)):
            later[m] = earlier[m] * turns[m]
