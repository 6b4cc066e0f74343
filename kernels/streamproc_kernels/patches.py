"""Subclasses of Numba's private dispatcher, pipeline and cache, which compile and load kernels sooner.

They apply to our kernels alone: nothing here assigns to Numba's modules, classes or shared contexts. They change no
result, and all are optional. If one fails, the kernel is handed to `stock`, as is every later one.
"""

import gc
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any, Self

import numba
from llvmlite import binding
from numba.core import caching, codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import _nrt_python
from numba.core.types.functions import BaseFunction

from streamproc_kernels import cache
from streamproc_kernels.environment import require_jit
from streamproc_kernels.stock import StockHelper, StockKernel, fallback

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_call_types: dict[Any, Any] = {}
"""The calls that have been typed for the kernel being compiled. The compiler's lock guards it."""


class _Patched(CPUDispatcher):  # type: ignore[misc]
    """A dispatcher that takes its machine code from stock Numba once a patch has failed."""

    _stock_type: type[StockHelper]

    def compile(self, signature: Any) -> Any:
        require_jit()
        if fallback.reason is not None:
            return self._compile_stock(signature)
        try:
            return self._compile_patched(signature)
        except Exception as error:
            failure = error
        entry_point = self._compile_stock(signature)  # If this fails too, the patches were not at fault.
        fallback.begin_after(failure)
        return entry_point

    def _compile_patched(self, signature: Any) -> Any:
        return super().compile(signature)

    def _compile_stock(self, signature: Any) -> Any:
        with global_compiler_lock:
            if (arguments := tuple(signature)) not in self.overloads:
                self.add_overload(self._stock.compiled_for(arguments).overloads[arguments])
            return self.overloads[arguments].entry_point

    @cached_property
    def _stock(self) -> StockHelper:
        return self._stock_type(self.py_func)


class PatchedHelper(_Patched):
    """A function that is inlined into kernels. It has no entry for Python, which therefore runs the source."""

    _stock_type = StockHelper

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
        return cls(function, targetoptions=options, pipeline_class=_HelperPipeline)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.py_func(*arguments, **named)


class PatchedKernel(_Patched):
    """A kernel with one file in the content-hashed cache for each signature."""

    _stock_type = StockKernel

    @classmethod
    def of(cls, function: Callable[..., Any]) -> Self:
        made = cls(function, targetoptions={**_OPTIONS, "nogil": True}, pipeline_class=_KernelPipeline)
        made._cache = _ContentHashedCache(function)
        return made

    def file_name(self, signature: Any) -> str:
        return str(self._cache.name(signature, self.targetctx))

    def _compile_patched(self, signature: Any) -> Any:
        with global_compiler_lock, _no_garbage_collection(), cache.claim(self.file_name(signature)):
            try:
                return super()._compile_patched(signature)
            finally:
                _call_types.clear()


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Pause the collector, which would search the compiler's millions of objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _MemoizedTyping:
    """One pipeline's view of Numba's typing context, which remembers how each call was typed.

    Numba searches all versions of an operator at each use, in each round of typing. Nine in ten are repeats.
    """

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        if not isinstance(function, BaseFunction):
            return self._context.resolve_function_type(function, arguments, named)
        if (key := (function, tuple(arguments), tuple(dict(named).items()))) not in _call_types:
            _call_types[key] = self._context.resolve_function_type(function, arguments, named)
        return _call_types[key]


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    """Numba's pipeline without the passes that fuse array expressions and inline closures.

    They are slow even if there are none.
    """

    _library_type: type[codegen.JITCodeLibrary]

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self.state.typingctx = _MemoizedTyping(self.state.typingctx)
        self.state.library = self._library_type(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        has_closures = any(isinstance(each, CodeType) for each in self.state.func_id.code.co_consts)
        skipped = {"NopythonRewrites"} if has_closures else {"NopythonRewrites", "InlineClosureLikes"}
        manager.passes = [(each, purpose) for each, purpose in manager.passes if each.__name__ not in skipped]
        manager.finalize()
        return [manager]


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def add_ir_module(self, module: Any) -> None:
        """Leave the code that unpacks Python's arguments unoptimised. It is often longer than the kernel."""
        for function in module.functions:
            if function.name.startswith("_ZN7cpython") and function.blocks:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _KernelPipeline(_Pipeline):
    _library_type = _KernelLibrary


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that is only linked into others, and so never becomes machine code of its own."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    @property
    def codegen(self) -> Self:
        """The object whose `set_env` Numba calls. Its own would write to an address in the machine code."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        if environment.consts:
            raise NotImplementedError(f"{name} needs Python objects")


class _HelperPipeline(_Pipeline):
    _library_type = _HelperLibrary


class _CachedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Machine code from the cache. Its LLVM code is parsed only if a kernel that calls it has to be compiled."""

    def __init__(self, generator: Any, serialized: tuple[str, str, tuple[bytes, bytes]]) -> None:
        name, _, (machine_code, self._bitcode) = serialized
        super().__init__(generator, name)
        _declare_memory_manager()
        self.enable_object_caching()
        self._set_compiled_object(machine_code)
        self._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        return int(self._codegen._engine.get_function_address(name))

    def _get_module_for_linking(self) -> Any:
        return self._parsed

    @cached_property
    def _parsed(self) -> Any:
        return binding.parse_bitcode(self._bitcode)


@lru_cache(1)
def _declare_memory_manager() -> None:
    """Give LLVM the addresses of Numba's C functions for arrays. Every kernel has its own copy of the rest."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


class _ContentHashedCache(caching.NullCache):  # type: ignore[misc]
    """A cache of machine code whose file names are hashes of all that the code depends on.

    Numba's own misses an edit to a helper in another file, cannot read a folder that it cannot write, and imports all
    that Numba can compile, and SciPy with that, before it loads anything.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._sources = cache.kernel_name(function), cache.source_digests(function)

    def name(self, signature: Any, context: Any) -> str:
        versions = numba.__version__, sys.implementation.cache_tag
        settings = numba.config.OPT, numba.config.BOUNDSCHECK
        facts = self._sources, [str(kind) for kind in signature], context.codegen().magic_tuple(), versions, settings
        return f"{self._function}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (content := cache.read(self.name(signature, context))) is None:
            return None
        serialized, description, environment, types, others = pickle.loads(content)
        library = _CachedLibrary(context.codegen(), serialized)
        for each in others:
            library.codegen.set_env(each.env_name, each)
        return compiler.compile_result(
            target_context=context,
            typing_context=context.typing_context,
            library=library,
            environment=environment,
            entry_point=context.get_executable(library, description, environment),
            fndesc=description,
            signature=types,
            objectmode=False,
            lifted=(),
            reload_init=[],
            referenced_envs=others,
        )

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Those are addresses in this process.
            # Numba's own functions each have an environment. To load even an empty one, it imports their module.
            serialized, description, environment, types, *_, others = result._replace(type_annotation=None)._reduce()
            needed = tuple(each for each in others if each.consts)
            content = serialize.dumps((serialized, description, environment, types, needed))
            cache.write(self.name(signature, result.target_context), content)
