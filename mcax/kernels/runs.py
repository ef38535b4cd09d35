"""A list of pairs, cut into runs of neighbours that one vector loop can take."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mcax.kernels.sample import Array
from mcax.kernels.vectors import LANES

BLOCK = 64
"""Variables on each side of one Gram matrix: all of its segments then stay in cache."""


class Batch(NamedTuple):
    """The runs that fill one tile. All lie in one block of the Gram matrix."""

    block: tuple[int, int]
    """The block's first variable on each side."""
    runs: Array
    """Rows of (first variable, second variable, lanes in whole vectors, first lane in the tile)."""
    pairs: Array


def tile_lanes(windows: int) -> int:
    """Return how many pairs a tile holds: under a million correlations."""
    return int(np.clip(2**20 // (windows + 112), BLOCK, 2048))


def tile_layout(windows: int, lanes: int) -> tuple[tuple[int, int], Any]:
    """Return the shape and type of a tile's room, with a spare row and spare lanes."""
    # An odd number of cache lines in a row keeps a column from landing in one set of the cache.
    return (windows + 1, 16 * (-(-(lanes + LANES) // 16) | 1)), np.float32


def batches_of(first: Array, second: Array, lanes: int) -> list[Batch]:
    """Group pairs into tiles of at most `lanes` pairs."""
    return _batches(first.astype(np.intp).tobytes(), second.astype(np.intp).tobytes(), lanes)


@lru_cache(maxsize=4)  # Every sorting variable asks for the same pairs.
def _batches(firsts: bytes, seconds: bytes, lanes: int) -> list[Batch]:
    first, second = np.frombuffer(firsts, np.intp), np.frombuffer(seconds, np.intp)
    block = (second // BLOCK) * (first.max() // BLOCK + 1) + first // BLOCK
    order = np.argsort(block, kind="stable")
    first, second, block = first[order], second[order], block[order]
    opens_tile = (np.arange(len(block)) - block.searchsorted(block)) % lanes == 0
    opens_run = opens_tile.copy()
    opens_run[1:] |= (np.diff(first) != 0) | (np.diff(second) != 1)
    tiles, heads = np.flatnonzero(opens_tile), np.flatnonzero(opens_run)
    padded = -(-np.diff(heads, append=len(block)) // LANES) * LANES
    lane = heads - tiles[tiles.searchsorted(heads, "right") - 1]
    runs = np.column_stack([first[heads], second[heads], padded, lane])
    return [
        Batch((int(first[at]) // BLOCK * BLOCK, int(second[at]) // BLOCK * BLOCK), some, pairs)
        for at, some, pairs in zip(
            tiles, np.split(runs, heads.searchsorted(tiles[1:])), np.split(order, tiles[1:]),
            strict=True,
        )
    ]  # fmt: skip
