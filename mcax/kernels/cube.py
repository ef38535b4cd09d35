"""Between tiles, which lie by window, and the result's (pair, alpha, beta) order."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mcax.kernels.grid import Windows
from mcax.kernels.jit import kernel
from mcax.kernels.memory import aligned
from mcax.kernels.runs import tile_layout
from mcax.kernels.sample import Array, Tile
from mcax.kernels.vectors import LANES, transpose_square


def assemble(tiles: Iterable[Tile], windows: Windows, pairs: int) -> Array:
    """Return the tiles as one float32 (pair, alpha, beta) array, NaN outside the triangle."""
    row_of, out = _rows_of_cells(windows), aligned((pairs, *windows.grid.shape), np.float32)
    for tile in tiles:
        tile.room[-1] = np.nan
        rows = row_of * tile.room.shape[1]
        _transpose(tile.room.ravel(), rows, out.ravel(), tile.pairs * len(row_of), True)
    return out


def collect(block: Array, pairs: Array, windows: Windows) -> Tile:
    """Return some pairs of a contiguous float32 (pair, alpha, beta) array as a tile."""
    row_of, r = _rows_of_cells(windows), np.empty(*tile_layout(len(windows.start), len(pairs)))
    # Only the widest window of a range is read; every other cell lands in the spare row.
    rows = np.full(len(row_of), len(r) - 1)
    rows[windows.grid.cell[windows.widest]] = np.arange(len(r) - 1)
    _transpose(block.ravel(), pairs * len(row_of), r.ravel(), rows * r.shape[1], False)
    return Tile(pairs, r)


@lru_cache(maxsize=64)
def _rows_of_cells(windows: Windows) -> Array:
    return windows.spread(np.arange(len(windows.start)), len(windows.start)).ravel()


@kernel
def _transpose(source: Array, rows: Array, target: Array, columns: Array, by_column: bool) -> None:
    """Set ``target[columns[j] + i] = source[rows[i] + j]``, with j or else i in the outer loop."""
    height, width = len(rows), len(columns)
    if min(height, width) < LANES:
        for j in range(width):
            for i in range(height):
                target[columns[j] + i] = source[rows[i] + j]
        return
    outer, inner = (width, height) if by_column else (height, width)
    for a in range(0, outer, LANES):
        for b in range(0, inner, LANES):
            # The last square of each way overlaps the one before, and so stays in bounds.
            i, j = (b, a) if by_column else (a, b)
            i, j = min(i, height - LANES), min(j, width - LANES)
            transpose_square(source, rows, i, target, columns, j)
