"""How loud the typical sensor is. A spike or a gust on a few sensors does not move it."""

import numpy as np

from streamproc_kernels.arrays import Float32_1D, Float32_2D, Float64_1D, Int_1D
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import convert, load, multiply_add, splat, total

_SAMPLED_SENSORS = 24  # So many, spread through the list, stand for a large array.


@helper
def lower_median(powers: Float64_1D, ordered: Float64_1D) -> float:
    """Of the powers above zero, or 0 if there are none. `ordered` is scratch of the same length."""
    count = seen = 0
    stride = -(-np.count_nonzero(powers) // _SAMPLED_SENSORS)
    for power in powers:
        seen += power > 0
        if power > 0 and seen % stride == 0:
            place, count = count, count + 1
            while place > 0 and ordered[place - 1] > power:
                ordered[place], place = ordered[place - 1], place - 1
            ordered[place] = power
    median: float = ordered[(count - 1) // 2] if count else 0.0
    return median


@helper
def _sum_of_squares(samples: Float32_1D) -> float:
    squares = splat(0.0, 8)
    for t in range(0, len(samples), 8):
        wide = convert(load(samples, t, 8), np.float64)
        squares = multiply_add(wide, wide, squares)
    summed: float = total(squares)
    return summed


@kernel
def median_powers(samples: Float32_2D, ends: Int_1D, length: int, medians: Float64_1D) -> None:
    """The median sensor's sum of squares over the `length` columns before each of ends. That is a multiple of 8."""
    powers, ordered = np.empty(len(samples)), np.empty(len(samples))
    for step, end in enumerate(ends):
        for sensor in range(len(samples)):
            powers[sensor] = _sum_of_squares(samples[sensor, end - length : end])
        medians[step] = lower_median(powers, ordered)
