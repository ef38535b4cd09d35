"""The one way that mcax compiles a loop."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Without "nnan" and "ninf": NaN means "undefined" in every kernel, and must survive.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc", "nsz"}


class _OptionalCache(FunctionCache):
    """Machine code on disk only saves time, so a full disk or a spoilt file must not end a run."""

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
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


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    # Where the package's folder is read-only, numba takes the user's cache folder, or else raises.
    with suppress(RuntimeError):
        compiled._cache = _OptionalCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, with the GIL released and the machine code kept on disk."""
    return _compile(function, fastmath=_FUSED)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, letting sums be reordered so that they vectorise."""
    return _compile(function, fastmath=_REORDERED)


def scalar_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile like `kernel`, and always inline: a loop that makes a call does not vectorise."""
    return _compile(function, fastmath=_FUSED, forceinline=True)
