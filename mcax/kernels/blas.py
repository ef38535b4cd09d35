"""BLAS and LAPACK from scipy, callable inside compiled loops on row-major views."""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import from_dtype, types
from numba.extending import get_cython_function_address, intrinsic, overload
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from mcax.errors import McaxError
from mcax.kernels import Array


def integer_of(ilaver: int) -> type[np.signedinteger]:
    """Return the integer type of a LAPACK, given the address of its routine `ilaver`.

    Scipy may be built with integers of 32 or 64 bits, and the wrong kind would spoil memory.
    The routine writes three small numbers, so the bytes that it changes give their width.
    """
    versions = np.full((3, 8), 0xFF, np.uint8)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(ilaver)(*(row.ctypes.data for row in versions))
    width = np.count_nonzero(versions[0] != 0xFF)
    if width not in (4, 8):
        raise McaxError(f"mcax cannot use this build of scipy, whose integers have {width} bytes.")
    return np.int32 if width == 4 else np.int64


INTEGER = integer_of(get_cython_function_address("scipy.linalg.cython_lapack", "ilaver"))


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
        with builder.goto_entry_block():  # Elsewhere, a loop would take more stack in each round.
            copy = builder.alloca(values[0].type)
        builder.store(values[0], copy)
        return builder.bitcast(copy, context.get_value_type(types.voidptr))

    return types.voidptr(kind), build


@intrinsic
def _integer_at(_: Any, kind: Any) -> Any:
    """Return the integer that LAPACK has written to an address from `_at`."""
    integer = from_dtype(np.dtype(INTEGER))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(
            builder.bitcast(values[0], context.get_value_type(integer).as_pointer())
        )

    return integer(kind), build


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
            _at(INTEGER(b.shape[1])), _at(INTEGER(a.shape[1])), _at(INTEGER(a.shape[0])),
            _at(real(1)), b.ctypes, _at(INTEGER(b.strides[0] // size)),
            a.ctypes, _at(INTEGER(a.strides[0] // size)),
            _at(real(keep)), out.ctypes, _at(INTEGER(out.strides[0] // size)),
        )  # fmt: skip

    return multiply


def invert_upper(matrix: Array, size: int) -> bool:
    """Invert the upper triangle of a symmetric ``matrix[:size, :size]``, if positive definite."""
    factor, failed = lapack.dpotrf(matrix[:size, :size])
    if not failed:
        matrix[:size, :size], failed = lapack.dpotri(factor)
    return not failed


@overload(invert_upper, strict=False)
def _compiled_invert_upper(*_: Any) -> Callable[..., bool]:
    def invert(matrix: Array, size: int) -> bool:
        failed, side, stride = _at(INTEGER(0)), INTEGER(size), INTEGER(matrix.shape[1])
        _dpotrf(_at(_LOWER), _at(side), matrix.ctypes, _at(stride), failed)
        if not _integer_at(failed):
            _dpotri(_at(_LOWER), _at(side), matrix.ctypes, _at(stride), failed)
        return not _integer_at(failed)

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
