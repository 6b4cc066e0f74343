"""The decorators that compile kernels, and the choice between patched and stock Numba.

`patches` starts faster, but builds on Numba's private parts. `stock` needs only the documented ones, and gives the
same bytes. It runs on an untested version of Numba, on request, and wherever a patch fails.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from streamproc_kernels.environment import STOCK_SWITCH, is_stock_forced
from streamproc_kernels.stock import StockHelper, StockKernel, fallback

Function = TypeVar("Function", bound=Callable[..., Any])
Typing = tuple[Any, Callable[..., Any]] | None

TESTED_VERSIONS = ("0.61.2", "0.62.1", "0.63.1", "0.64.0", "0.65.1", "0.66.0", "0.67.0", "0.68.1")
"""The releases of Numba that get the patches. Add one only when tests/kernels passes with it listed."""

if is_stock_forced():
    fallback.begin(f"{STOCK_SWITCH} is set")
elif numba.__version__ not in TESTED_VERSIONS:
    fallback.begin(f"Numba {numba.__version__} is untested")
else:
    try:
        from streamproc_kernels.patches import PatchedHelper, PatchedKernel
    except Exception as error:
        fallback.begin_after(error)


def kernel(function: Function) -> Function:
    """Make a function compile on first use, keep its machine code on disk, and release the GIL while it runs."""
    return cast(Function, _patched(lambda: PatchedKernel.of(function)) or StockKernel(function))


def helper(function: Function) -> Function:
    """Make a function compile into the kernels that call it. A call from Python runs its source."""
    return cast(Function, _patched(lambda: PatchedHelper.of(function)) or StockHelper(function))


def operation(typing: Callable[..., Typing]) -> Callable[..., Any]:
    """Make a Numba intrinsic, written in LLVM instructions. `typing` gives its signature and its code generator."""
    primitive: Callable[..., Any] = intrinsic(prefer_literal=True)(typing)
    return primitive


def _patched(make: Callable[[], Any]) -> Any:
    """Return what `make` does, or None if the patches are off or it fails."""
    if fallback.reason is None:
        try:
            return make()
        except Exception as error:
            fallback.begin_after(error)
    return None
