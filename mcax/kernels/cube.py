"""From tiles, which lie by window, to the result's (pair, alpha, beta) order."""

from collections.abc import Iterable

import numpy as np

from mcax.kernels.grid import Windows
from mcax.kernels.jit import kernel
from mcax.kernels.sample import Array, Tile

_HUGE_PAGE = 2**21


def assemble(tiles: Iterable[Tile], windows: Windows, pairs: int) -> Array:
    """Return the tiles as one float32 (pair, alpha, beta) array, NaN outside the triangle."""
    shape = windows.grid.shape
    out = _allocate(pairs * shape[0] * shape[1]).reshape(pairs, -1)
    inside = np.argsort(windows.grid.cell)
    cells = windows.grid.cell[inside].astype(np.uintp)
    for tile in tiles:
        sources = (windows.of_window[inside] * tile.r.shape[1]).astype(np.uintp)
        _transpose(tile.r.ravel(), sources, cells, tile.pairs, out)
    return out.reshape(pairs, *shape)


def collect(block: Array, pairs: Array, windows: Windows) -> Array:
    """Return some pairs of a float32 (pair, alpha, beta) array as (window, pair)."""
    out = np.empty((len(windows.start), len(pairs)), np.float32)
    cells = block.reshape(len(block), -1)
    _collect(cells, pairs.astype(np.uintp), windows.grid.cell[windows.widest].astype(np.uintp), out)
    return out


def _allocate(size: int) -> Array:
    """Return float32 memory on huge pages: faulting small ones in costs more than the kernel."""
    if 4 * size < _HUGE_PAGE // 2:
        return np.empty(size, np.float32)
    # Numpy asks for huge pages from 4 MB up; only aligned ones are given, and only when touched.
    room = np.empty(4 * size + 2 * _HUGE_PAGE, np.uint8)
    skip = -room.ctypes.data % _HUGE_PAGE
    return room[skip : skip + 4 * size].view(np.float32)


@kernel
def _transpose(r: Array, sources: Array, cells: Array, pairs: Array, out: Array) -> None:
    for lane in range(np.uintp(len(pairs))):
        pair = pairs[lane]
        for cell in range(out.shape[1]):
            out[pair, cell] = np.nan
        for k in range(len(cells)):
            out[pair, cells[k]] = r[sources[k] + lane]


@kernel
def _collect(block: Array, pairs: Array, cells: Array, out: Array) -> None:
    for low in range(0, len(pairs), 8):
        for window in range(len(cells)):
            cell = cells[window]
            for lane in range(np.uintp(low), np.uintp(min(low + 8, len(pairs)))):
                out[window, lane] = block[pairs[lane], cell]
