"""The one way that mcax compiles a loop."""

from collections.abc import Callable
from typing import Any

import numba

# Without "nnan" and "ninf": NaN means "undefined" in every kernel, and must survive.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc", "nsz"}


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        # Where the package's folder is read-only, numba caches in the user's cache folder.
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither can be written.
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, with the GIL released and the machine code kept on disk."""
    return _compile(function, fastmath=_FUSED)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, letting sums be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDERED)


def scalar_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, and always inline: a loop that makes a call does not vectorise."""
    return _compile(function, fastmath=_FUSED, forceinline=True)
