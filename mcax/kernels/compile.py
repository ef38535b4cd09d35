"""The one way that mcax compiles a loop. With ``NUMBA_DISABLE_JIT=1``, loops run as Python."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

# Without "nnan" and "ninf": NaN means "undefined" in every kernel, and must survive.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc", "nsz"}


class _OptionalCache(FunctionCache):
    """Machine code on disk only saves time, so a full disk or a spoilt file must not end a run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba looks only at a kernel's own file, and would miss an edit of one that it calls.
        stamp = self._impl.locator.get_source_stamp(), _digest_of_kernels()
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Numba would also load all that it needs to compile.
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()
            return None

    def save_overload(self, *args: Any) -> None:
        try:
            super().save_overload(*args)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()  # The index is written first, and may now point at older code.

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self.cache_path, f"{self._impl.filename_base}.nbi").unlink()


@cache
def _digest_of_kernels() -> str:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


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


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # Compiled, a kernel divides by zero in silence.
    # `_nrt` counts references to arrays, which costs time both to compile and to run.
    options = {
        "nopython": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "_nrt": False,
    } | options
    compiled = _Kernel(function, {}, options | {"nogil": True})
    # Where the package's folder is read-only, numba takes the user's cache folder, or else raises.
    with suppress(RuntimeError):
        compiled._cache = _OptionalCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, with the GIL released and the machine code kept on disk.

    It can neither make an array nor return one.
    """
    return _compile(function, fastmath=_FUSED)


def allocating_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, for a function that makes arrays or is returned some."""
    return _compile(function, fastmath=_FUSED, _nrt=True)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, letting sums be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDERED)


def scalar_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, and always inline: a loop that makes a call does not vectorise."""
    return _compile(function, fastmath=_FUSED, forceinline=True)
