"""Compile sooner, and keep a cache that cannot fail a run, through numba's private classes.

This is the only module that reaches into numba, and `mcax.kernels.compile` can do without it.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

_PRIVATE_NAMES = [
    (rtsys, "initialize"),
    (FunctionCache, "_load_overload"),
    (IndexDataCacheFile, "_load_index"),
    (JITCodeLibrary, "_optimize_final_module"),
    (JITCodeLibrary, "_finalize_final_module"),
    (JITCodeLibrary, "_finalize_dynamic_globals"),
    (Compiler, "compile_extra"),
    (CPUDispatcher, "_numba_type_"),
]


# Fail on import for any method that would otherwise only be missed in mid-compilation.
for _owner, _name in _PRIVATE_NAMES:
    getattr(_owner, _name)


class _OptionalCache(FunctionCache):
    """Machine code on disk only saves time, so a full disk or a spoilt file must not end a run."""

    def __init__(self, function: Callable[..., Any], stamp: str) -> None:
        super().__init__(function)
        stamps = self._impl.locator.get_source_stamp(), stamp
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamps)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba would also load all that it needs to compile.
        try:
            cached = self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._delete_index()
            return None
        # Two processes that save at once can leave one's code under the other's signature.
        return cached if cached is None or cached.signature.args == tuple(signature) else None

    def save_overload(self, *args: Any) -> None:
        try:
            super().save_overload(*args)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._delete_index()  # The index is written first, and may now point at older code.

    def _delete_index(self) -> None:
        with suppress(OSError):
            Path(self.cache_path, f"{self._impl.filename_base}.nbi").unlink()


def is_cached(compiled: Any) -> bool:
    """Tell whether an earlier run left a kernel's machine code, so that none will be waited for."""
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        return index is not None and bool(index._load_index())
    return False


class _Unfinished(JITCodeLibrary):
    """Code that is neither optimised nor turned into machine code until a caller takes it in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _CalleeCompiler(Compiler):
    """Compiles a kernel only as far as other kernels need it: without a wrapper for Python."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        # Numba files code under its entry point. Nothing enters here, so any new builtin will do.
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        result.target_context.insert_user_function(
            result.entry_point, result.fndesc, [result.library]
        )
        return result


class _Kernel(CPUDispatcher):
    """Python calls this, and other kernels call its `callee`.

    Left to itself, numba finishes a function and then optimises it again inside each caller, at
    every depth. That doubles the wait, and the copies can round their sums differently.
    """

    @cached_property
    def callee(self) -> Any:
        return CPUDispatcher(self.py_func, {}, self.targetoptions, pipeline_class=_CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.callee)


def compiled(
    function: Callable[..., Any], options: dict[str, Any], stamp: str, allocates: bool, inline: bool
) -> Callable[..., Any]:
    """Do as ``njit(function, cache=True, **options)`` does. A new `stamp` renews the cache."""
    # `_nrt` counts references to arrays, which costs time both to compile and to run.
    private = {"nopython": True, "no_cfunc_wrapper": True, "_nrt": allocates, "forceinline": inline}
    dispatcher = _Kernel(function, {}, options | private)
    # Where the package's folder is read-only, numba takes the user's cache folder, or else raises.
    with suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function, stamp)
    return dispatcher
