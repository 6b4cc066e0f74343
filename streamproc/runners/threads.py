"""Thread pools for the stages and for reading. This is the one place that decides how many threads run."""

import os
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from streamproc.engine.workers import ALONE, Workers
from streamproc.io.sources.source import Batch
from streamproc.runners.jit_check import require_jit

_MOST_BY_DEFAULT = 8  # Beyond this, the parts in Python leave little to gain.
_VALUES_AHEAD = 1 << 20


@contextmanager
def worker_pool(threads: int, with_caller: bool = True) -> Iterator[Workers]:
    """Provide this many threads for the stages. The caller is one of them if `with_caller`, or if there is only one.

    BLAS gets no threads of its own: they would fight ours, and change how its sums are rounded.
    """
    require_jit()
    with _blas_libraries(len(sys.modules)).limit(limits=1):
        if threads == 1:
            yield ALONE
        else:
            with ThreadPoolExecutor(threads - with_caller, "streamproc") as pool:
                yield Workers(threads, pool)


@lru_cache(1)
def _blas_libraries(_modules: int) -> ThreadpoolController:
    """Find the loaded libraries that have threads. That takes longer than a small push, so only an import renews it."""
    return ThreadpoolController()


def all_cores() -> int:
    """Return the default number of threads: one for each core that this process may use, up to eight."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, _MOST_BY_DEFAULT)


def read_ahead(batches: Iterator[Batch], threads: int) -> Generator[Batch, None, None]:
    """Yield the batches. With several threads, the next few are prefetched while these are computed."""
    if threads == 1:
        yield from batches
        return

    def read_some() -> tuple[list[Batch], Exception | None]:
        some, values = [], 0
        try:
            while values < _VALUES_AHEAD and (batch := next(batches, None)):
                some.append(batch)
                values += 100 + sum(packet.samples.size for packet in batch.packets)
        except Exception as error:  # What was read before it still counts.
            return some, error
        return some, None

    with ThreadPoolExecutor(1, "streamproc-reader") as reader:
        some, error = read_some()
        while some and not error:
            following = reader.submit(read_some)
            yield from some
            some, error = following.result()
    yield from some
    if error:
        raise error
