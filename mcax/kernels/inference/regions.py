"""The areas of an MCA plot's regions: connected patches of significant windows with one sign.

An area is a region's number of cells over the triangle's (Feigelman, Theis and Marr 2014).
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel
from mcax.kernels.windows import Windows


def largest_regions(signs: Array, windows: Windows) -> Array:
    """Return the largest positive and negative region, as (2, pair) shares of the triangle.

    `signs` is (window, pair): 1 or -1 where significant, else 0. Cells touch on four sides.
    """
    grid = windows.grid
    # A border of empty cells spares the search any test for the edge.
    stride = grid.shape[1] + 1
    cells = grid.cell + grid.cell // grid.shape[1] + stride
    by_pair = np.ascontiguousarray(signs.T, np.int8)
    board, queue = np.zeros(cells.max() + stride + 1, np.int8), np.empty(len(cells), np.intp)
    largest = np.zeros((2, len(by_pair)), np.intp)
    _flood_fill(by_pair, windows.of_cell, cells, stride, board, queue, largest)
    return largest / len(cells)


@kernel
def _flood_fill(
    signs: Array, of_cell: Array, cells: Array, stride: int, board: Array, queue: Array,
    largest: Array,
) -> None:  # fmt: skip
    """Count the cells of each pair's `largest` positive and negative region, as (2, pair).

    `signs` is (pair, window). `cells` gives each cell's place on the empty `board`, whose rows are
    `stride` long.
    """
    for pair in range(len(signs)):
        for k in range(len(cells)):
            board[cells[k]] = signs[pair, of_cell[k]]
        for seed in cells:
            sign = board[seed]
            if sign == 0:
                continue
            # Breadth-first search. A cell is cleared as it is queued, so the board ends empty.
            board[seed], queue[0], visited, queued = 0, seed, 0, 1
            while visited < queued:
                cell = queue[visited]
                visited += 1
                for neighbour in (cell - 1, cell + 1, cell - stride, cell + stride):
                    if board[neighbour] == sign:
                        board[neighbour], queue[queued] = 0, neighbour
                        queued += 1
            side = 0 if sign > 0 else 1
            largest[side, pair] = max(largest[side, pair], queued)
