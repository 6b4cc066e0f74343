"""Settings of glibc's malloc that keep a block's freed arrays for the next block."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_KEPT = 32 << 20


def keep_freed_memory() -> None:
    """Have glibc keep up to 64 MiB, the most that it would come to by itself.

    Dask sets its workers to give back all but 64 KiB. Every array then costs page faults, a third of a shard's time.
    All threads share one heap. Stages move between threads, so a heap for each would grow to the largest stage's needs.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
        mallopt(_M_ARENA_MAX, 1)
