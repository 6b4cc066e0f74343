"""Settings of glibc's malloc and of Python's garbage collector that suit a run."""

import ctypes
import gc
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGEST_KEPT = 32 << 20
_OBJECTS_A_COLLECTION = 100_000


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


@contextmanager
def importing() -> Iterator[None]:
    """Spare the modules that are imported inside from a search for garbage, which takes 0.04 s and finds none."""
    before = gc.get_threshold()
    gc.set_threshold(0)
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()  # Everything is now in the oldest generation, and the count of new objects is zero.
        gc.set_threshold(*before)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Have Python look for cyclic garbage as seldom as the command line does.

    Planning thousands of channels makes many objects and no garbage, and the searches would take half its time.
    """
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], _OBJECTS_A_COLLECTION) if before[0] else 0)
    try:
        yield
    finally:
        if before[0] < _OBJECTS_A_COLLECTION:  # Otherwise it was another thread's, which puts it back.
            gc.set_threshold(*before)
