"""Tiles: every window of some two thousand pairs, with the pairs side by side.

Loops then vectorise over pairs, and a tile stays in cache while it is tested. This module cuts a
list of pairs into tiles, and turns tiles into the result's (pair, alpha, beta) order and back.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.buffers import aligned
from mcax.kernels.compile import kernel
from mcax.kernels.windows import Windows

BLOCK = 64
"""Variables on each side of one Gram matrix: all of its segments then stay in cache."""
_STRIP_ROWS = 128


class Tile(NamedTuple):
    """The correlations of some pairs. Pairs lie side by side, so that loops vectorise over them."""

    pairs: Array
    """Positions in the list of pairs that was asked for."""
    buffer: Array
    """(window + 1, at least as many columns as `pairs`) float32, row-major; one row is spare.

    A buffer with spare columns is used again for the next tile.
    """

    @property
    def r(self) -> Array:
        """The rows of the windows."""
        return self.buffer[:-1]


class TilePlan(NamedTuple):
    """The pairs of one tile, as runs that share x and have neighbouring y, in one Gram block."""

    block: tuple[int, int]
    """The block's first variable on each side."""
    runs: Array
    """Rows of (x of the run, its first y, its number of pairs, its first column in the tile)."""
    pairs: Array


def pairs_per_tile(windows: int) -> int:
    """Return how many pairs a tile holds: under a million correlations."""
    return int(np.clip(2**20 // (windows + 112), BLOCK, 2048))


def tile_layout(windows: int, pair_count: int) -> tuple[tuple[int, int], Any]:
    """Return the shape and type of a tile's buffer, with a spare row and spare columns."""
    # An odd number of cache lines in a row keeps a column from landing in one set of the cache.
    return (windows + 1, 16 * (-(-(pair_count + 1) // 16) | 1)), np.float32


def tile_plans(first: Array, second: Array, pair_count: int) -> list[TilePlan]:
    """Group pairs into tiles of at most `pair_count` pairs."""
    return _plans(first.astype(np.intp).tobytes(), second.astype(np.intp).tobytes(), pair_count)


@lru_cache(maxsize=4)  # Every sorting variable asks for the same pairs.
def _plans(firsts: bytes, seconds: bytes, pair_count: int) -> list[TilePlan]:
    first, second = np.frombuffer(firsts, np.intp), np.frombuffer(seconds, np.intp)
    block = (second // BLOCK) * (first.max() // BLOCK + 1) + first // BLOCK
    order = np.argsort(block, kind="stable")
    first, second, block = first[order], second[order], block[order]
    opens_tile = (np.arange(len(block)) - block.searchsorted(block)) % pair_count == 0
    opens_run = opens_tile.copy()
    opens_run[1:] |= (np.diff(first) != 0) | (np.diff(second) != 1)
    tiles, heads = np.flatnonzero(opens_tile), np.flatnonzero(opens_run)
    lengths = np.diff(heads, append=len(block))
    lane = heads - tiles[tiles.searchsorted(heads, "right") - 1]
    runs = np.column_stack([first[heads], second[heads], lengths, lane])
    return [
        TilePlan((int(first[at]) // BLOCK * BLOCK, int(second[at]) // BLOCK * BLOCK), some, pairs)
        for at, some, pairs in zip(
            tiles, np.split(runs, heads.searchsorted(tiles[1:])), np.split(order, tiles[1:]),
            strict=True,
        )
    ]  # fmt: skip


def assemble(tiles: Iterable[Tile], windows: Windows, pairs: int) -> Array:
    """Return the tiles as one float32 (pair, alpha, beta) array, NaN outside the triangle."""
    row_of, out = _rows_of_cells(windows), aligned((pairs, *windows.grid.shape), np.float32)
    for tile in tiles:
        tile.buffer[-1] = np.nan
        rows = row_of * tile.buffer.shape[1]
        _transpose(tile.buffer.ravel(), rows, out.ravel(), tile.pairs * len(row_of))
    return out


def collect(block: Array, pairs: Array, windows: Windows) -> Tile:
    """Return some pairs of a contiguous float32 (pair, alpha, beta) array as a tile."""
    row_of, r = _rows_of_cells(windows), np.empty(*tile_layout(len(windows.start), len(pairs)))
    # Only the widest window of a range is read; every other cell lands in the spare row.
    rows = np.full(len(row_of), len(r) - 1)
    rows[windows.grid.cell[windows.widest]] = np.arange(len(r) - 1)
    _transpose(block.ravel(), pairs * len(row_of), r.ravel(), rows * r.shape[1])
    return Tile(pairs, r)


@lru_cache(maxsize=64)
def _rows_of_cells(windows: Windows) -> Array:
    return windows.laid_out(np.arange(len(windows.start)), len(windows.start)).ravel()


@kernel
def _transpose(source: Array, rows: Array, target: Array, columns: Array) -> None:
    """Set ``target[columns[j] + i] = source[rows[i] + j]`` in two flat arrays, for all i and j."""
    # In strips, so that the lines which are read across stay in cache until they are used up.
    for low in range(0, len(rows), _STRIP_ROWS):
        some = rows[low : low + _STRIP_ROWS]
        for j in range(len(columns)):
            line, offset = target[columns[j] + low :], np.uintp(j)
            for i in range(len(some)):
                line[i] = source[np.uintp(some[i]) + offset]
