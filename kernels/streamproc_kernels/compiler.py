"""The decorators that compile kernels."""

import gc
import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache as once
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.types.functions import BaseFunction
from numba.extending import intrinsic

from streamproc_kernels import cache

Function = TypeVar("Function", bound=Callable[..., Any])
Typing = tuple[Any, Callable[..., Any]] | None

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL while running."""
    compiled = _Kernel(function, targetoptions={**_OPTIONS, "nogil": True}, pipeline_class=_KernelPipeline)
    compiled._cache = _MachineCode(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A piece of a kernel, compiled into its callers."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, _Helper(function, targetoptions=options, pipeline_class=_Pipeline))


def operation(typing: Callable[..., Typing]) -> Callable[..., Any]:
    """A primitive written in LLVM instructions. `typing` gives its signature and the function that emits it."""
    primitive: Callable[..., Any] = intrinsic(prefer_literal=True)(typing)
    return primitive


class _Helper(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: Any, **named: Any) -> Any:
        """Its machine code has no entry for Python, which therefore runs the source."""
        return self.py_func(*arguments, **named)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def compile(self, signature: Any) -> Any:
        name = self._cache.name(signature, self.targetctx)
        with global_compiler_lock, _no_collection(), _remembering_calls(), cache.claim(name):
            return super().compile(signature)


@contextmanager
def _no_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and the collector would search them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _remembering_calls() -> Iterator[None]:
    """Numba searches all versions of an operator at each use, in each round of typing. Nine in ten are repeats.

    The compiler's lock keeps other users of Numba out meanwhile.
    """
    search, found = BaseFunction.get_call_type, dict[Any, Any]()

    def recall(function: Any, context: Any, arguments: Any, named: Any) -> Any:
        if (key := (function, context, tuple(arguments), tuple(dict(named).items()))) not in found:
            found[key] = search(function, context, arguments, named)
        return found[key]

    BaseFunction.get_call_type = recall
    try:
        yield
    finally:
        BaseFunction.get_call_type = search


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        """Leave the code that unpacks Python's arguments unoptimised. It is often longer than the kernel."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and function.blocks:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        """Without the passes that fuse array expressions and inline closures. They are slow even if there are none."""
        (manager,) = super().define_pipelines()
        has_closures = any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts)
        spared = {"NopythonRewrites"} if has_closures else {"NopythonRewrites", "InlineClosureLikes"}
        manager.passes = [(each, purpose) for each, purpose in manager.passes if each.__name__ not in spared]
        manager.finalize()
        return [manager]


class _KernelPipeline(_Pipeline):
    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


class _MachineCode(caching.NullCache):  # type: ignore[misc]
    """In place of Numba's cache, which misses an edit to a helper in another file, cannot read a folder that it cannot
    write, and imports all that Numba can compile, and SciPy with that, before it loads anything."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._sources = sorted(_sources(Path(function.__code__.co_filename)))

    def name(self, signature: Any, context: Any) -> str:
        versions = numba.__version__, sys.implementation.cache_tag
        settings = numba.config.OPT, numba.config.BOUNDSCHECK
        facts = self._sources, [str(kind) for kind in signature], context.codegen().magic_tuple(), versions, settings
        return f"{self._function}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (content := cache.read(self.name(signature, context))) is None:
            return None
        rtsys.initialize(context)  # Machine code needs only the memory manager.
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Those are addresses in this process.
            # Numba's own functions each have an environment. To load even an empty one, it imports their module.
            *code, environments = result._replace(type_annotation=None)._reduce()
            needed = tuple(each for each in environments if each.consts)
            cache.write(self.name(signature, result.target_context), serialize.dumps((*code, needed)))


@once
def _sources(path: Path) -> set[str]:
    """The digests of a module's text, and of all of this package's modules that it imports from."""
    text = path.read_text(encoding="utf-8")
    imported = re.findall(r"^from streamproc_kernels\.(\w+) import", text, re.MULTILINE)
    others = (_sources(Path(__file__).with_name(f"{module}.py")) for module in imported)
    return {hashlib.sha256(text.encode()).hexdigest()}.union(*others)
