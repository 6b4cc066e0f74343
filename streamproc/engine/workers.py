"""Sharing work among threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextvars import copy_context
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    """A team of `count` threads: the one that calls `map`, and the others in `pool`."""

    count: int = 1
    pool: Executor | None = None

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return the function's result for each item, in order, computed in parallel.

        The caller takes back whatever has not begun, so nested calls cannot deadlock.
        """
        if self.pool is None or len(items) < 2:
            return [function(item) for item in items]
        # A cancelled job stays in the queue of a busy pool. It must not keep the function's arrays alive there.
        held = [function]
        futures = [self.pool.submit(copy_context().run, lambda item: held[0](item), item) for item in items[1:]]
        own = {0: function(items[0])}
        for position in range(len(items) - 1, 0, -1):
            if futures[position - 1].cancel():
                own[position] = function(items[position])
        results = [own[n] if n in own else futures[n - 1].result() for n in range(len(items))]
        held.clear()
        return results


ALONE = Workers()
