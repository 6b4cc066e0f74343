"""Arrays that begin on a cache line. In NumPy's own, every second vector spans two lines, and costs twice as much."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

LINE = 64
"""Bytes in a cache line."""


def zeros_on_line(*shape: int) -> NDArray[np.float32]:
    """Return float32 zeros that begin on a cache line."""
    size = math.prod(shape)
    space = np.zeros(size + LINE // 4, np.float32)
    return space[-space.ctypes.data % LINE // 4 :][:size].reshape(shape)


def on_line(values: NDArray[Any]) -> NDArray[np.float32]:
    """Return a float32 copy that begins on a cache line."""
    copy = zeros_on_line(*values.shape)
    copy[...] = values
    return copy
