"""What one core can do at best, measured: multiply-adds from registers, and loads from its nearest cache."""

import numba
import numpy as np

from bench.harness import alternate
from streamproc_kernels.vectors import REGISTER, load, multiply_add, splat, store

_WIDE, _MORE = 8 * REGISTER, 4 * REGISTER  # Enough independent sums to hide each one's latency.
_REPEATS = 2_000_000


@numba.njit
def _multiply_adds(values: np.ndarray) -> None:
    sums, more, factor = load(values, 0, _WIDE), load(values, _WIDE, _MORE), values[0]
    for _ in range(_REPEATS):
        sums = multiply_add(splat(factor, _WIDE), splat(factor, _WIDE), sums)
        more = multiply_add(splat(factor, _MORE), splat(factor, _MORE), more)
    store(values, 0, sums)
    store(values, _WIDE, more)


@numba.njit
def _loads(values: np.ndarray) -> None:
    sums = load(values, 0, _WIDE)
    for repeat in range(_REPEATS):
        sums = sums + load(values, (repeat & 15) * _WIDE, _WIDE)
    store(values, 0, sums)


def _rate(function: object, lanes: int) -> float:
    memory = np.zeros(4096, np.float32)
    values = memory[-memory.ctypes.data % 64 // 4 :]
    function(values)
    return lanes * _REPEATS / alternate({"limit": lambda: function(values)}, rounds=15)["limit"]


def multiply_adds_a_second() -> float:
    return _rate(_multiply_adds, _WIDE + _MORE)


def loads_a_second() -> float:
    """Aligned float32 values loaded and added."""
    return _rate(_loads, _WIDE)
