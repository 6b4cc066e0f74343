"""What one core can do at best, measured: loads from its nearest cache."""

import numba
import numpy as np

from bench.harness import alternate
from streamproc_kernels.vectors import REGISTER, load, store

_WIDE = 8 * REGISTER  # Enough independent sums to hide each one's latency.
_REPEATS = 2_000_000


@numba.njit
def _loads(values: np.ndarray) -> None:
    sums = load(values, 0, _WIDE)
    for repeat in range(_REPEATS):
        sums = sums + load(values, (repeat & 15) * _WIDE, _WIDE)
    store(values, 0, sums)


def loads_a_second() -> float:
    """Aligned float32 values loaded and added."""
    memory = np.zeros(4096, np.float32)
    values = memory[-memory.ctypes.data % 64 // 4 :]
    _loads(values)
    return _WIDE * _REPEATS / alternate({"limit": lambda: _loads(values)}, rounds=15)["limit"]
