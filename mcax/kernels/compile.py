"""The one way that mcax compiles a loop. With ``NUMBA_DISABLE_JIT=1``, loops run as Python.

With the releases of numba that have been tested, `tuned_numba` shortens the waits. With any other,
or if that module cannot be used, loops are compiled by plain `numba.njit`, to the same results.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np

from mcax.kernels.blas import INTEGER

_Function = Callable[..., Any]
_NEWEST_TUNED = (0, 68)  # Raise it once the tests pass with a newer numba.
# Without "nnan" and "ninf": NaN means "undefined" in every kernel, and must survive.
_FUSED = {"contract"}  # A product and a sum may be one instruction.
_REORDERED = {"contract", "reassoc", "nsz"}  # And sums may be taken in any order.


@cache
def tuning() -> ModuleType | None:
    """Return the module `tuned_numba` if it works with this numba."""
    if numba.config.DISABLE_JIT or numba.version_info.short > _NEWEST_TUNED:  # type: ignore[attr-defined]
        return None
    with suppress(ImportError, AttributeError, TypeError):
        from mcax.kernels import tuned_numba

        return tuned_numba
    return None


def is_cached(compiled: Any) -> bool:
    """Tell whether an earlier run is known to have left a kernel's machine code on disk."""
    tuned = tuning()
    return tuned is not None and tuned.is_cached(compiled)


@cache
def _source_digest() -> str:
    """Return a digest of all that machine code depends on.

    Numba looks only at a kernel's own file, and would miss an edit of a kernel that it calls.
    """
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join([INTEGER.__name__.encode(), *sources])).hexdigest()


def _compile(
    function: _Function, fastmath: set[str], *, allocates: bool = False, inline: bool = False
) -> _Function:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # Compiled, a kernel divides by zero in silence.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    tuned = tuning()
    if tuned:
        return tuned.compiled(function, options, _source_digest(), allocates, inline)
    function.__qualname__ += f"_{_source_digest()[:12]}"  # Numba names cache files by it.
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # There is no folder that the cache may be written to.
        return numba.njit(function, **options)


def kernel(function: _Function) -> _Function:
    """Compile on first use, with the GIL released and the machine code kept on disk.

    It can neither make an array nor return one.
    """
    return _compile(function, _FUSED)


def allocating_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, for a function that makes arrays or is returned some."""
    return _compile(function, _FUSED, allocates=True)


def summing_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, letting sums be reordered so that they vectorise."""
    return _compile(function, _REORDERED)


def scalar_kernel(function: _Function) -> _Function:
    """Compile like `kernel`, and inline: a loop that makes a call does not vectorise."""
    return _compile(function, _FUSED, inline=True)
