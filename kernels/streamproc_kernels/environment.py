"""The environment variables that decide how kernels are compiled. This module does not import Numba."""

import os
import sys

STOCK_SWITCH = "STREAMPROC_STOCK_NUMBA"

error_type: type[Exception] = RuntimeError
"""What `require_jit` raises. An application may put its own class for a user's mistake here."""


def is_stock_forced() -> bool:
    return _is_set(STOCK_SWITCH)


def require_jit() -> None:
    """Raise `error_type` if Numba's JIT is disabled, by the environment or by Numba's own configuration."""
    config = getattr(sys.modules.get("numba"), "config", None)
    if _is_set("NUMBA_DISABLE_JIT") or getattr(config, "DISABLE_JIT", False):
        raise error_type(
            "NUMBA_DISABLE_JIT is set, but streamproc's kernels use vector instructions that Python cannot run. "
            f"Unset it. To rule out streamproc's changes to Numba's compiler, set {STOCK_SWITCH}=1 instead."
        )


def _is_set(variable: str) -> bool:
    return os.environ.get(variable, "").strip() not in ("", "0")
