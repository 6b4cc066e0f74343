"""A dry run, which lists the kernels that some code calls without running them, to compile them in any order.

It needs the patched dispatcher, so import it only where the patches are in use.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple, get_args

import numpy as np

from streamproc_kernels import cache
from streamproc_kernels.patches import PatchedKernel

_MOST_CALLS = 200


class CompileRequest(NamedTuple):
    """A kernel, and the types of the arguments that it was called with."""

    kernel: Any
    signature: tuple[Any, ...]

    def compile(self) -> None:
        """Compile the kernel, unless it is in the cache or another process is compiling it."""
        name, folder = self.kernel.file_name(self.signature), cache.folders().writable
        if folder and not (folder / f"{name}.lock").exists() and cache.read(name) is None:
            self.kernel.compile(self.signature)


@contextmanager
def dry_run() -> Iterator[dict[CompileRequest, None]]:
    """Record the calls of kernels that are not loaded yet, in order, and run a stub in place of each.

    The stub writes random numbers to the writable arrays, and returns zeros.
    On such results the code may fail or go on and on, so an error or many calls end it quietly.
    This goes for all threads, and spoils whatever tables are passed. Use it in a process that will be thrown away.
    """
    requests: dict[CompileRequest, None] = {}
    calls = count()

    def record(kernel: Any, *arguments: Any) -> Any:
        if next(calls) == _MOST_CALLS:
            raise TimeoutError
        requests[CompileRequest(kernel, tuple(map(kernel.typeof_pyval, arguments)))] = None
        items = get_args(kernel.py_func.__annotations__.get("return"))
        return partial(_stub, (0,) * len(items) or 0)

    PatchedKernel._compile_for_args = record
    try:
        with suppress(Exception):
            yield requests
    finally:
        del PatchedKernel._compile_for_args


def _stub(result: Any, *arguments: Any) -> Any:
    """Fill writable arrays with random numbers: callers tend to skip their work on zeros or a constant."""
    for argument in arguments:
        if isinstance(argument, tuple):
            _stub(None, *argument)
        elif isinstance(argument, np.ndarray) and argument.flags.writeable:
            argument[...] = np.random.default_rng(0).uniform(1, 2, argument.shape)
    return result
