"""The one place that decides how many threads run."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def worker_pool(threads: int) -> Iterator[Executor | None]:
    """A pool for stages that stand side by side, or None for one thread.

    BLAS gets no threads of its own: they would fight ours, and change how its sums are rounded.
    """
    with threadpool_limits(1):
        if threads == 1:
            yield None
        else:
            with ThreadPoolExecutor(threads, "streamproc") as pool:
                yield pool
