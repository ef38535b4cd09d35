"""BLAS and LAPACK from scipy, callable inside compiled loops on row-major views."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.core.cgutils import alloca_once_value, voidptr_t
from numba.extending import get_cython_function_address, intrinsic, overload
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from mcax.kernels import Array


def _routine(library: str, name: str, arguments: int) -> Any:
    # A named symbol, unlike a function pointer, lets numba cache its callers.
    symbol = f"mcax_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_sgemm, _dgemm = _routine("blas", "sgemm", 13), _routine("blas", "dgemm", 13)
_dpotrf = _routine("lapack", "dpotrf", 5)
_dpotri = _routine("lapack", "dpotri", 5)
_PLAIN, _TRANSPOSED, _LOWER = map(np.uint8, b"NTL")


@intrinsic
def _at(_: Any, kind: Any) -> Any:
    """Return the address of a copy of a number, since Fortran takes every argument so."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(alloca_once_value(builder, values[0]), voidptr_t)

    return types.voidptr(kind), build


def cross_products(a: Array, b: Array, out: Array, keep: float) -> None:
    """Set the top left of `out` to ``a.T @ b + keep * out``.

    `a` and `b` are (observation, variable). All three are float64 or all float32. They may be
    views, if each row is contiguous.
    """
    corner = out[: a.shape[1], : b.shape[1]]
    corner[:] = a.T @ b + (keep * corner if keep else 0.0)


@overload(cross_products, strict=False)
def _compiled_cross_products(*kinds: Any) -> Callable[..., None]:
    single = kinds[0].dtype == types.float32
    gemm, real, size = (_sgemm, np.float32, 4) if single else (_dgemm, np.float64, 8)

    def multiply(a: Array, b: Array, out: Array, keep: float) -> None:
        gemm(
            _at(_PLAIN), _at(_TRANSPOSED),
            _at(np.int32(b.shape[1])), _at(np.int32(a.shape[1])), _at(np.int32(a.shape[0])),
            _at(real(1)), b.ctypes, _at(np.int32(b.strides[0] // size)),
            a.ctypes, _at(np.int32(a.strides[0] // size)),
            _at(real(keep)), out.ctypes, _at(np.int32(out.strides[0] // size)),
        )  # fmt: skip

    return multiply


def invert_upper(matrix: Array, size: int) -> bool:
    """Invert the upper triangle of a symmetric ``matrix[:size, :size]``, if positive definite."""
    factor, failed = lapack.dpotrf(matrix[:size, :size])
    if not failed:
        matrix[:size, :size], failed = lapack.dpotri(factor)
    return not failed


@overload(invert_upper, strict=False, jit_options={"_nrt": True})
def _compiled_invert_upper(*_: Any) -> Callable[..., bool]:
    def invert(matrix: Array, size: int) -> bool:
        failed, side, stride = np.zeros(1, np.int32), np.int32(size), np.int32(matrix.shape[1])
        _dpotrf(_at(_LOWER), _at(side), matrix.ctypes, _at(stride), failed.ctypes)
        if not failed[0]:
            _dpotri(_at(_LOWER), _at(side), matrix.ctypes, _at(stride), failed.ctypes)
        return not failed[0]

    return invert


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
