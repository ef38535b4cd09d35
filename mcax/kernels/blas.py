"""BLAS and LAPACK from scipy, callable inside compiled loops on row-major views."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address, overload
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from mcax.kernels import Array


def _routine(library: str, name: str, arguments: int) -> Any:
    # A named symbol, unlike a function pointer, lets numba cache its callers.
    symbol = f"mcax_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dgemm = _routine("blas", "dgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)
_PLAIN, _TRANSPOSED, _LOWER = (np.frombuffer(flag, np.uint8) for flag in (b"N", b"T", b"L"))


def _compiled_as(routine: Callable[..., Any]) -> Callable[..., Any]:
    """Have kernels call `routine` in place of a plain function, which says what it does."""

    def register(plain: Callable[..., Any]) -> Callable[..., Any]:
        overload(plain, strict=False)(lambda *_: routine)
        return plain

    return register


def _cross_products(a: Array, b: Array, out: Array, keep: float) -> None:
    sizes = np.empty(6, np.int32)
    sizes[0], sizes[1], sizes[2] = b.shape[1], a.shape[1], a.shape[0]
    sizes[3], sizes[4], sizes[5] = b.strides[0] // 8, a.strides[0] // 8, out.strides[0] // 8
    weights = np.empty(2)
    weights[0], weights[1] = 1.0, keep
    _dgemm(
        _PLAIN.ctypes, _TRANSPOSED.ctypes, sizes.ctypes, sizes[1:].ctypes, sizes[2:].ctypes,
        weights.ctypes, b.ctypes, sizes[3:].ctypes, a.ctypes, sizes[4:].ctypes,
        weights[1:].ctypes, out.ctypes, sizes[5:].ctypes,
    )  # fmt: skip


@_compiled_as(_cross_products)
def cross_products(a: Array, b: Array, out: Array, keep: float) -> None:
    """Set the top left of `out` to ``a.T @ b + keep * out``.

    `a` and `b` are (observation, variable). All three may be views, if each row is contiguous.
    """
    corner = out[: a.shape[1], : b.shape[1]]
    corner[:] = a.T @ b + (keep * corner if keep else 0.0)


def _invert_upper(matrix: Array, size: int) -> bool:
    sizes = np.empty(3, np.int32)
    sizes[0], sizes[1], sizes[2] = size, matrix.shape[1], 0
    _dpotrf(_LOWER.ctypes, sizes.ctypes, matrix.ctypes, sizes[1:].ctypes, sizes[2:].ctypes)
    if sizes[2] == 0:
        _dpotri(_LOWER.ctypes, sizes.ctypes, matrix.ctypes, sizes[1:].ctypes, sizes[2:].ctypes)
    return sizes[2] == 0


@_compiled_as(_invert_upper)
def invert_upper(matrix: Array, size: int) -> bool:
    """Invert the upper triangle of a symmetric ``matrix[:size, :size]``, if positive definite."""
    factor, failed = lapack.dpotrf(matrix[:size, :size])
    if not failed:
        matrix[:size, :size], failed = lapack.dpotri(factor)
    return not failed


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_holders: list[Any] = []


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread while any task is inside: the threads are dask's to supply."""
    with _lock:
        _holders.append(None if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _holders.pop()) is not None:
                limit.restore_original_limits()
