"""How far each pair's windows scatter when the sorting order is shuffled.

Skewed, heavy-tailed and sparse pairs scatter more than normal theory allows. The excess depends on
the pair and the window's size, not on the sorting variable, so all sorting variables share it.
"""

from collections.abc import Iterable

import numpy as np

from mcax.analysis.study import Study
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators.interface import Estimator
from mcax.kernels.inference.contrasts import contrasts_of, size_classes
from mcax.kernels.inference.fisher import contrast_squares
from mcax.kernels.windows import windows_of

SHUFFLES = 20
ROUNDS = [range(first, first + 5) for first in range(0, SHUFFLES, 5)]
"""The shuffles, grouped into tasks."""


def canonical_rows(study: Study) -> Array:
    """Return the usable rows in an order that their values decide, whatever order they came in."""
    rows, width = study.adjustable_rows(), 1
    while True:
        keys = np.nan_to_num(study.table[:, :width].values[rows], nan=np.inf)
        order = np.lexsort(keys.T[::-1])
        tied = (keys[order[1:]] == keys[order[:-1]]).all(axis=1).any()
        if not tied or width >= study.table.shape[1]:
            return rows[order]
        width *= 4


@single_threaded()
def shared_squares(study: Study, rows: Array, pairs: slice, seed: int, shuffles: range) -> Array:
    """Return what `squares` does, for the values that every sorting variable correlates."""
    windows = windows_of(np.arange(len(rows)), study.resolution)
    return squares(study, study.estimator_over(rows, windows, None), rows, pairs, seed, shuffles)


def squares(
    study: Study, estimator: Estimator, rows: Array, pairs: slice, seed: int, shuffles: range
) -> Array:
    """Sum the change test's squared z over shuffles, and count them, as (2, size_class, pair)."""
    first, second = study.first[pairs], study.second[pairs]
    windows = windows_of(np.arange(len(rows)), study.resolution)
    contrasts = contrasts_of(windows)
    sums = np.zeros((2, size_classes(study.resolution), len(first)), np.float32)
    for shuffle in shuffles:
        order = np.random.default_rng([seed, shuffle]).permutation(rows)
        shuffled = estimator.over(order, windows.start, windows.stop)
        for tile in shuffled.tiles(first, second):
            n = shuffled.sizes(first[tile.pairs], second[tile.pairs])
            tested, dof = shuffled.tested(tile.r, n)
            sums[..., tile.pairs] += contrast_squares(
                tested, len(tile.pairs), dof, contrasts, sums.shape[1]
            )
    return sums


def spread_of(sums: Iterable[Array]) -> Array:
    """Return, as (pair, size_class), how many times the normal variance is seen; at least 1."""
    total, count = np.sum(list(sums), axis=0)
    return np.maximum(total / np.maximum(count, 1), 1).T.copy()
