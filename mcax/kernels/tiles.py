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
    # About 4 MB of float32. A larger tile would leave the cache, and a smaller one costs more
    # calls.
    return min(max(2**20 // (windows + 112), BLOCK), 2048)


def tile_layout(windows: int, pair_count: int) -> tuple[tuple[int, int], Any]:
    """Return the shape and type of a tile's buffer, with a spare row and spare columns."""
    # An odd number of cache lines in a row keeps a column from landing in one set of the cache.
    return (windows + 1, 16 * (-(-(pair_count + 1) // 16) | 1)), np.float32


def tile_plans(first: Array, second: Array, pair_count: int) -> list[TilePlan]:
    """Group pairs into tiles of at most `pair_count` pairs."""
    return _plans(first.astype(np.intp).tobytes(), second.astype(np.intp).tobytes(), pair_count)


@lru_cache(maxsize=4)  # Every sorting variable asks for the same pairs.
def _plans(firsts: bytes, seconds: bytes, pair_count: int) -> list[TilePlan]:
    """Do as `tile_plans` says. The arrays come as bytes, which can be a cache's key."""
    # 1. Put the pairs in the order of their Gram blocks.
    first, second = np.frombuffer(firsts, np.intp), np.frombuffer(seconds, np.intp)
    block = (second // BLOCK) * (first.max() // BLOCK + 1) + first // BLOCK
    order = np.argsort(block, kind="stable")
    first, second, block = first[order], second[order], block[order]
    # 2. A tile ends with its block, or when it is full. A run also ends where x changes or y skips.
    opens_tile = (np.arange(len(block)) - block.searchsorted(block)) % pair_count == 0
    opens_run = opens_tile.copy()
    opens_run[1:] |= (np.diff(first) != 0) | (np.diff(second) != 1)
    tile_starts, run_starts = np.flatnonzero(opens_tile), np.flatnonzero(opens_run)
    lengths = np.diff(run_starts, append=len(block))
    columns = run_starts - tile_starts[tile_starts.searchsorted(run_starts, "right") - 1]
    runs = np.column_stack([first[run_starts], second[run_starts], lengths, columns])
    # 3. Deal the runs and the pairs out to their tiles.
    corners = np.column_stack([first[tile_starts], second[tile_starts]]) // BLOCK * BLOCK
    tile_runs = np.split(runs, run_starts.searchsorted(tile_starts[1:]))
    tile_pairs = np.split(order, tile_starts[1:])
    tiles = zip(corners.tolist(), tile_runs, tile_pairs, strict=True)
    return [TilePlan(tuple(corner), runs, pairs) for corner, runs, pairs in tiles]


def assemble(tiles: Iterable[Tile], windows: Windows, pairs: int) -> Array:
    """Return the tiles as one float32 (pair, alpha, beta) array, NaN outside the triangle."""
    out = aligned((pairs, *windows.grid.shape), np.float32)
    cells = windows.grid.cell.astype(np.uintp)
    of_cell = windows.of_cell.astype(np.uintp)
    for tile in tiles:
        _to_cells(tile.r, of_cell, cells, tile.pairs, out.reshape(pairs, -1))
    return out


def collect(block: Array, pairs: Array, windows: Windows) -> Tile:
    """Return some pairs of a contiguous float32 (pair, alpha, beta) array as a tile."""
    r = np.empty(*tile_layout(len(windows.start), len(pairs)))
    cells = windows.grid.cell[windows.widest].astype(np.uintp)
    _from_cells(block.reshape(len(block), -1), pairs.astype(np.uintp), cells, r)
    return Tile(pairs, r)


@kernel
def _to_cells(r: Array, of_cell: Array, cells: Array, pairs: Array, out: Array) -> None:
    """Copy (window, pair of the tile) `r` to the `cells` of `out`, which is (pair, flat cell)."""
    for k in range(len(pairs)):
        line = out[pairs[k]]
        for place in range(len(line)):
            line[place] = np.nan
        for cell in range(len(cells)):
            line[cells[cell]] = r[of_cell[cell], k]


@kernel
def _from_cells(block: Array, pairs: Array, cells: Array, out: Array) -> None:
    """Fill (window, pair of the tile) `out` from each window's cell of the (pair, cell) `block`."""
    for k in range(len(pairs)):
        line = block[pairs[k]]
        for window in range(len(cells)):
            out[window, k] = line[cells[window]]
