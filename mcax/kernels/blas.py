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


def _external_routine(library: str, name: str, arguments: int) -> Any:
    """Return a Fortran routine of scipy's ``blas`` or ``lapack``, for compiled code to call."""
    # A named symbol, unlike a function pointer, lets numba cache its callers.
    symbol = f"mcax_{name}"
    add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_sgemm = _external_routine("blas", "sgemm", 13)
_dgemm = _external_routine("blas", "dgemm", 13)
_dpotrf = _external_routine("lapack", "dpotrf", 5)
_dpotri = _external_routine("lapack", "dpotri", 5)
# The letters by which those routines take their options.
_PLAIN, _TRANSPOSED, _LOWER = map(np.uint8, b"NTL")


@intrinsic
def _address(_: Any, number_type: Any) -> Any:
    """Return the address of a copy of a number, since Fortran takes every argument so."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():  # Elsewhere, a loop would take more stack in each round.
            copy = builder.alloca(values[0].type)
        builder.store(values[0], copy)
        return builder.bitcast(copy, context.get_value_type(types.voidptr))

    return types.voidptr(number_type), build


@intrinsic
def _integer_at(_: Any, address_type: Any) -> Any:
    """Return the integer that LAPACK has written to an address from `_address`."""
    integer = from_dtype(np.dtype(INTEGER))

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer_type = context.get_value_type(integer).as_pointer()
        return builder.load(builder.bitcast(values[0], pointer_type))

    return integer(address_type), build


def cross_products(a: Array, b: Array, out: Array, keep: float) -> None:
    """Set the top left of `out` to ``a.T @ b + keep * out``.

    `a` and `b` are (observation, variable). All three are float64 or all float32. They may be
    views, if each row is contiguous.
    """
    corner = out[: a.shape[1], : b.shape[1]]
    corner[:] = a.T @ b + (keep * corner if keep else 0.0)


@overload(cross_products, strict=False)
def _compiled_cross_products(*array_types: Any) -> Callable[..., None]:
    """Return what `cross_products` means inside a kernel: one call of GEMM, without a copy."""
    is_float32 = array_types[0].dtype == types.float32
    gemm, real, itemsize = (_sgemm, np.float32, 4) if is_float32 else (_dgemm, np.float64, 8)

    def multiply(a: Array, b: Array, out: Array, keep: float) -> None:
        # Fortran sees each row-major array as its transpose, so it is asked for b.T @ a.
        gemm(
            _address(_PLAIN), _address(_TRANSPOSED),
            _address(INTEGER(b.shape[1])), _address(INTEGER(a.shape[1])),
            _address(INTEGER(a.shape[0])), _address(real(1)),
            b.ctypes, _address(INTEGER(b.strides[0] // itemsize)),
            a.ctypes, _address(INTEGER(a.strides[0] // itemsize)),
            _address(real(keep)), out.ctypes, _address(INTEGER(out.strides[0] // itemsize)),
        )  # fmt: skip

    return multiply


def invert_upper(matrix: Array, size: int) -> bool:
    """Invert a symmetric ``matrix[:size, :size]`` in place, by its Cholesky factor.

    Only the upper triangle is used. Returns False if the matrix is not positive definite.
    """
    factor, failed = lapack.dpotrf(matrix[:size, :size])
    if not failed:
        matrix[:size, :size], failed = lapack.dpotri(factor)
    return not failed


@overload(invert_upper, strict=False)
def _compiled_invert_upper(*_: Any) -> Callable[..., bool]:
    """Return what `invert_upper` means inside a kernel."""

    def invert(matrix: Array, size: int) -> bool:
        failed, side, stride = _address(INTEGER(0)), INTEGER(size), INTEGER(matrix.shape[1])
        # The upper triangle of a row-major array is Fortran's lower one.
        _dpotrf(_address(_LOWER), _address(side), matrix.ctypes, _address(stride), failed)
        if not _integer_at(failed):
            _dpotri(_address(_LOWER), _address(side), matrix.ctypes, _address(stride), failed)
        return not _integer_at(failed)

    return invert


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
# A stack with an entry for each task inside `single_threaded`. Only the bottom one is a real limit,
# so the last task to leave lifts it.
_thread_limits: list[Any] = []


@contextmanager
def single_threaded() -> Iterator[None]:
    """Hold BLAS to one thread while any task is inside: the threads are dask's to supply."""
    with _lock:
        limit = None if _thread_limits else _controller().limit(limits=1, user_api="blas")
        _thread_limits.append(limit)
    try:
        yield
    finally:
        with _lock:
            limit = _thread_limits.pop()
            if limit is not None:
                limit.restore_original_limits()
