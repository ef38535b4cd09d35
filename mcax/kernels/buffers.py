"""Aligned arrays, and scratch memory that is used again: page faults cost more than the sums."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np

from mcax.kernels import Array

_LINE, _HUGE_PAGE = 64, 2**21
_MOST_KEPT = 2**25
_spare: deque[Array] = deque(maxlen=16)


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an uninitialised array on a cache line; a large one on huge pages."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    # Numpy asks for huge pages from 4 MB up. Only aligned ones are given, and only when touched.
    boundary = _HUGE_PAGE if size > _HUGE_PAGE / 2 else _LINE
    buffer = np.empty(size + 2 * boundary, np.uint8)
    skip = -buffer.ctypes.data % boundary
    return buffer[skip : skip + size].view(dtype).reshape(shape)


@contextmanager
def borrowed(*layouts: tuple[tuple[int, ...], Any]) -> Iterator[list[Array]]:
    """Lend an uninitialised array for each (shape, dtype), until the block ends."""
    sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layouts]
    starts = [0, *accumulate(-(-size // _LINE) * _LINE for size in sizes)]
    try:
        buffer = _spare.pop()
    except IndexError:
        buffer = np.empty(0, np.uint8)
    if len(buffer) < starts[-1]:
        buffer = aligned((starts[-1],), np.uint8)
    yield [
        buffer[start : start + size].view(dtype).reshape(shape)
        for start, size, (shape, dtype) in zip(starts, sizes, layouts, strict=False)
    ]
    if len(buffer) <= _MOST_KEPT:
        _spare.append(buffer)
