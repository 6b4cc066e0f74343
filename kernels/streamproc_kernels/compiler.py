"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from streamproc_kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
Typing = tuple[Any, Callable[..., Any]] | None


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while running."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if folder := cache_folder(function.__module__.removeprefix("streamproc_kernels.")):
        # Numba reads this setting when caching is enabled; other users of Numba keep their own.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = previous
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A piece of a kernel, compiled into its callers."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))


def operation(typing: Callable[..., Typing]) -> Callable[..., Any]:
    """A primitive written in LLVM instructions. `typing` gives its signature and the function that emits it."""
    primitive: Callable[..., Any] = intrinsic(prefer_literal=True)(typing)
    return primitive
