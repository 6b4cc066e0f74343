"""Learning which kernels some code calls without running them, so that they can be compiled in any order."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple, get_args

import numpy as np

from streamproc_kernels import cache
from streamproc_kernels.compiler import _Kernel

_MOST_CALLS = 200


class Order(NamedTuple):
    kernel: Any
    signature: tuple[Any, ...]

    def fill(self) -> None:
        """Compile it, unless it is in the cache or another process is at it."""
        name, folder = self.kernel._cache.name(self.signature, self.kernel.targetctx), cache.folders().writable
        if folder and not (folder / f"{name}.lock").exists() and cache.read(name) is None:
            self.kernel.compile(self.signature)


@contextmanager
def taking_orders() -> Iterator[dict[Order, None]]:
    """Inside, a kernel that is not loaded yet only scribbles on its writable arrays and returns zeros.

    On such results the code may fail or go on and on, so an error or many calls end it quietly.
    This goes for all threads, and spoils whatever tables are passed. Use it in a process that will be thrown away.
    """
    orders: dict[Order, None] = {}
    calls = count()

    def note(kernel: Any, *arguments: Any) -> Any:
        if next(calls) == _MOST_CALLS:
            raise TimeoutError
        orders[Order(kernel, tuple(map(kernel.typeof_pyval, arguments)))] = None
        items = get_args(kernel.py_func.__annotations__.get("return"))
        return partial(_pretend, (0,) * len(items) or 0)

    _Kernel._compile_for_args = note
    try:
        with suppress(Exception):
            yield orders
    finally:
        del _Kernel._compile_for_args


def _pretend(result: Any, *arguments: Any) -> Any:
    """Callers tend to skip their work where they find zeros or a constant."""
    for argument in arguments:
        if isinstance(argument, tuple):
            _pretend(None, *argument)
        elif isinstance(argument, np.ndarray) and argument.flags.writeable:
            argument[...] = np.random.default_rng(0).uniform(1, 2, argument.shape)
    return result
