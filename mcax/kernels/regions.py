"""The paper's regions: connected patches of significant windows with one sign."""

import numpy as np

from mcax.kernels.grid import Windows
from mcax.kernels.jit import kernel
from mcax.kernels.sample import Array


def largest_regions(signs: Array, windows: Windows) -> Array:
    """Return the largest positive and negative region, as (2, pair) shares of the triangle.

    `signs` is (window, pair): 1 or -1 where significant, else 0. Cells touch on four sides.
    """
    grid = windows.grid
    # A border of empty cells spares the search any test for the edge.
    stride = grid.shape[1] + 1
    cells = grid.cell + grid.cell // grid.shape[1] + stride
    by_pair = np.ascontiguousarray(signs.T, np.int8)
    return _flood(by_pair, windows.of_window, cells, stride) / len(cells)


@kernel
def _flood(signs: Array, of_window: Array, cells: Array, stride: int) -> Array:
    largest = np.zeros((2, len(signs)))
    board, stack = np.zeros(cells.max() + stride + 1, np.int8), np.empty(len(cells), np.intp)
    for pair in range(len(signs)):
        for k in range(len(cells)):
            board[cells[k]] = signs[pair, of_window[k]]
        for seed in cells:
            sign = board[seed]
            if sign == 0:
                continue
            board[seed], stack[0], seen, found = 0, seed, 0, 1
            while seen < found:
                cell = stack[seen]
                seen += 1
                for neighbour in (cell - 1, cell + 1, cell - stride, cell + stride):
                    if board[neighbour] == sign:
                        board[neighbour], stack[found] = 0, neighbour
                        found += 1
            side = 0 if sign > 0 else 1
            largest[side, pair] = max(largest[side, pair], found)
    return largest
