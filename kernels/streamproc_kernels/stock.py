"""Kernels on stock Numba: `numba.njit` and Numba's own cache, through its documented interface alone."""

import hashlib
import logging
import shutil
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.extending import typeof_impl

from streamproc_kernels import cache
from streamproc_kernels.environment import STOCK_SWITCH, require_jit

# Not the application's logger, whose warnings go into a run's record: that must not depend on the compiler.
_log = logging.getLogger("streamproc_kernels")


class Fallback:
    """The record of whether this process has left the patches for stock Numba. It never goes back."""

    reason: str | None = None

    def begin(self, reason: str) -> None:
        self.reason = reason
        _log.info(f"Kernels are compiled by stock Numba: {reason}.")

    def begin_after(self, error: Exception) -> None:
        if self.reason is None:
            first_line = str(error).strip().partition("\n")[0]
            self.reason = f"a patch failed ({type(error).__name__}: {first_line})"
            _log.warning(
                f"Kernels are compiled by stock Numba, with the same results: {self.reason}. "
                f"{STOCK_SWITCH}=1 skips the attempt."
            )


fallback = Fallback()


class StockHelper:
    """A function that compiled callers see as a Numba dispatcher, and that Python runs from its source."""

    _options = {"error_model": "numpy", "forceinline": True}

    def __init__(self, function: Any) -> None:
        self.py_func = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.py_func(*arguments, **named)

    def __reduce__(self) -> str:
        return str(self.py_func.__qualname__)

    @cached_property
    def uncached(self) -> Any:
        require_jit()
        return numba.njit(**self._options)(self.py_func)

    def compiled_for(self, signature: Any) -> Any:
        """Return a dispatcher that has machine code for this signature."""
        self.uncached.compile(signature)
        return self.uncached


class StockKernel(StockHelper):
    """A kernel in Numba's own cache, or compiled afresh if that cache fails."""

    _options = {"error_model": "numpy", "nogil": True}

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        with suppress(OSError, ValueError):
            cache.source_digests(function)  # They are remembered now, before an upgrade can replace the files.

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._with_dispatcher(lambda dispatcher: dispatcher(*arguments, **named))

    def compiled_for(self, signature: Any) -> Any:
        self._with_dispatcher(lambda dispatcher: dispatcher.compile(signature))
        return self._dispatcher

    def _with_dispatcher(self, action: Callable[[Any], Any]) -> Any:
        dispatcher = self._dispatcher
        try:
            return action(dispatcher)
        except Exception as error:
            if dispatcher is self.uncached or not _came_from_numba(error):
                raise
        finally:
            if _saving.locks:
                _saving.locks.pop().close()
        result = action(self.uncached)  # If this fails too, the cache was not at fault.
        self._dispatcher = self.uncached
        with suppress(Exception):  # Numba would stumble over a damaged file in every run.
            if self._folder_name in (folder := dispatcher.stats.cache_path):
                shutil.rmtree(folder)
        return result

    @cached_property
    def _dispatcher(self) -> Any:
        require_jit()
        try:
            return numba.njit(cache=True, **self._options)(self._relocated())
        except Exception:  # There is no folder to write to, or no source file.
            return self.uncached

    @cached_property
    def _folder_name(self) -> str:
        settings = [getattr(numba.config, name, None) for name in ("OPT", "BOUNDSCHECK")]
        facts = cache.source_digests(self.py_func), numba.__version__, sys.implementation.cache_tag, settings
        return f"{cache.kernel_name(self.py_func)}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}.stock"

    def _relocated(self) -> Any:
        """Return the function as if it came from a copy of its module, in a folder named by the hash of its sources.

        Numba caches by the source file's path, and beside it. So this puts the machine code in our cache, and makes an
        edit to a helper in another file count, which Numba alone would miss.
        """
        function, root = self.py_func, cache.folders().writable
        if root is None:
            raise PermissionError
        source = Path(function.__code__.co_filename)
        cache.keep_copy(source, copy := root / self._folder_name / source.name)
        code = function.__code__.replace(co_filename=str(copy))
        return FunctionType(code, function.__globals__, None, function.__defaults__, function.__closure__)


@typeof_impl.register(StockHelper)  # type: ignore[untyped-decorator]
def _type_in_compiled_code(function: StockHelper, _: Any) -> Any:
    """Return the type of the uncached dispatcher: a callee's code is cached as part of its caller's."""
    return numba.typeof(function.uncached)


def _came_from_numba(error: Exception) -> bool:
    """Return whether Numba's compiler or cache raised this. If not, the kernel did, and must not run twice."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame, _ in frames)


class _Saving(threading.local):
    """The lock that this thread holds on a kernel's folder, from the end of a compilation to the end of the call."""

    def __init__(self) -> None:
        self.locks: list[ExitStack] = []


_saving = _Saving()

with suppress(Exception):  # Without these events kernels still compile and are cached, though unannounced.
    from numba.core import event

    class _CompileListener(event.Listener):  # type: ignore[misc]
        """An observer of cache misses, which ignores all functions but ours.

        Numba numbers a function's files without a lock, so two processes could save different signatures as one.
        """

        def on_start(self, compiling: Any) -> None:
            if self._folder(compiling):
                cache.report_miss()

        def on_end(self, compiling: Any) -> None:
            if (folder := self._folder(compiling)) and not _saving.locks:
                _saving.locks.append(held := ExitStack())
                held.enter_context(cache.locked(folder.name))

        def _folder(self, compiling: Any) -> Path | None:
            with suppress(Exception):
                folder = Path(compiling.data["dispatcher"].py_func.__code__.co_filename).parent
                if folder.suffix == ".stock" and folder.parent == cache.folders().writable:
                    return folder
            return None

    event.register("numba:compile", _CompileListener())
