"""Aligned arrays, and scratch memory that is used again: page faults cost more than the sums."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np

from mcax.kernels import Array

_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # In bytes, as on x86-64.
_MOST_KEPT_BYTES = 2**25  # A larger buffer is freed, so the spare ones hold at most 512 MB in all.
_spare_buffers: deque[Array] = deque(maxlen=16)


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an uninitialised array on a cache line; a large one on huge pages."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    # Numpy asks for huge pages from 4 MB up. Only aligned ones are given, and only when touched.
    boundary = _HUGE_PAGE if size > _HUGE_PAGE / 2 else _CACHE_LINE
    buffer = np.empty(size + 2 * boundary, np.uint8)
    skip = -buffer.ctypes.data % boundary
    return buffer[skip : skip + size].view(dtype).reshape(shape)


@contextmanager
def borrowed(*layouts: tuple[tuple[int, ...], Any]) -> Iterator[list[Array]]:
    """Lend an uninitialised array for each (shape, dtype), until the block ends."""
    sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layouts]
    starts = [0, *accumulate(-(-size // _CACHE_LINE) * _CACHE_LINE for size in sizes)]
    # Asking first whether there is a spare one would race with other threads.
    try:
        buffer = _spare_buffers.pop()
    except IndexError:
        buffer = np.empty(0, np.uint8)
    if len(buffer) < starts[-1]:
        buffer = aligned((starts[-1],), np.uint8)
    yield [
        buffer[start : start + size].view(dtype).reshape(shape)
        for start, size, (shape, dtype) in zip(starts, sizes, layouts, strict=False)
    ]
    if len(buffer) <= _MOST_KEPT_BYTES:
        _spare_buffers.append(buffer)
