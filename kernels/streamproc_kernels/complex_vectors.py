"""Complex numbers in fixed-width vectors, for doing the same algebra at several frequencies at once.

In an array, the last axis holds WIDTH real parts and then WIDTH imaginary ones. In a kernel, a value is the pair of
vectors (real, imaginary).
"""

from typing import Any, TypeAlias

import numpy as np

from streamproc_kernels.arrays import Float64_2D, Float64_3D
from streamproc_kernels.cache_lines import LINE
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.vectors import load, multiply_add, splat, store

WIDTH = 8

Vector: TypeAlias = Any
Pair: TypeAlias = tuple[Vector, Vector]


@kernel
def aligned_zeros(count: int, rows: int) -> Float64_3D:
    """Return zeros of shape (count, rows, 2 WIDTH) that begin on a cache line."""
    size = count * rows * 2 * WIDTH
    space = np.zeros(size + LINE // 8)
    first = (LINE - np.int64(space.ctypes.data) % LINE) // 8
    return space[first : first + size].reshape(count, rows, 2 * WIDTH)


@helper
def get(array: Float64_2D, row: int) -> Pair:
    return load(array, (row, 0), WIDTH), load(array, (row, WIDTH), WIDTH)


@helper
def put(array: Float64_2D, row: int, value: Pair) -> None:
    store(array, (row, 0), value[0])
    store(array, (row, WIDTH), value[1])


@helper
def get_of(arrays: Float64_3D, index: int, row: int) -> Pair:
    """Return get(arrays[index], row), with no view to count references to."""
    return load(arrays, (index, row, 0), WIDTH), load(arrays, (index, row, WIDTH), WIDTH)


@helper
def put_of(arrays: Float64_3D, index: int, row: int, value: Pair) -> None:
    store(arrays, (index, row, 0), value[0])
    store(arrays, (index, row, WIDTH), value[1])


@helper
def constant(value: float) -> Pair:
    return splat(value, WIDTH), splat(0.0, WIDTH)


@helper
def scaled(value: Pair, factor: Vector) -> Pair:
    return value[0] * factor, value[1] * factor


@helper
def conjugate(value: Pair) -> Pair:
    return value[0], value[1] * splat(-1.0, WIDTH)


@helper
def power(value: Pair) -> Vector:
    return multiply_add(value[0], value[0], value[1] * value[1])


@helper
def plus_product(addend: Pair, left: Pair, right: Pair) -> Pair:
    """Return addend + left right."""
    real = multiply_add(left[0], right[0], multiply_add(left[1] * splat(-1.0, WIDTH), right[1], addend[0]))
    return real, multiply_add(left[0], right[1], multiply_add(left[1], right[0], addend[1]))


@helper
def less_product(minuend: Pair, left: Pair, right: Pair) -> Pair:
    """Return minuend - left right."""
    return plus_product(minuend, scaled(left, splat(-1.0, WIDTH)), right)
