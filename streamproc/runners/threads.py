"""The one place that decides how many threads run."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from streamproc.engine.workers import ALONE, Workers


@contextmanager
def worker_pool(threads: int) -> Iterator[Workers]:
    """This many threads, the caller among them.

    BLAS gets no threads of its own: they would fight ours, and change how its sums are rounded.
    """
    with threadpool_limits(1):
        if threads == 1:
            yield ALONE
        else:
            with ThreadPoolExecutor(threads - 1, "streamproc") as pool:
                yield Workers(threads, pool)
