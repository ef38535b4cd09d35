"""Compute one block (dask chunk) of each lazy variable.

`at` holds the block's slices of sort and pair. A block is (1, pair, alpha, beta).
"""

import numpy as np

from mcax.analysis.study import Study
from mcax.errors import InputError
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.inference.t_test import p_value
from mcax.kernels.tiles import assemble

Slices = tuple[slice, ...]


@single_threaded()
def correlations(study: Study, at: Slices) -> Array:
    """Return a block of `r`."""
    estimator, windows = study.estimator(at[0].start)
    first, second = study.pairs[at[1]]
    return assemble(estimator.tiles(first, second), windows, len(first))[None]


@single_threaded()
def p_values(study: Study, at: Slices, r: Array) -> Array:
    """Return the block of `p` that goes with a block of `r`."""
    estimator, windows = study.estimator(at[0].start)
    n = estimator.sizes(*study.pairs[at[1]])
    p = p_value(*estimator.tested(windows.collect(r[0]), n))
    return windows.laid_out(p.T, np.nan)[None]


def check_range(r: Array) -> Array:
    """Return a block of `r` that the user may have edited, if it still holds correlations."""
    if (largest := np.fmax.reduce(np.abs(r), axis=None)) > 1:
        raise InputError(
            f"The result's 'r' was changed, and now reaches {largest:.3g}, which no correlation "
            "does. Keep other values under a name of their own, as in result.assign(z=...)."
        )
    return r


def sizes(study: Study, at: Slices) -> Array:
    """Return a block of `n`. Without gaps all pairs agree, and it is a view of one triangle."""
    estimator, windows = study.estimator(at[0].start)
    first, second = study.pairs[at[1]]
    n = windows.laid_out(estimator.sizes(first, second).T, 0)
    return np.broadcast_to(n, (1, len(first), *n.shape[1:]))


@single_threaded()
def shrinkage(study: Study, at: Slices) -> Array:
    """Return one sorting variable's `shrinkage_lambda`."""
    estimator, windows = study.estimator(at[0].start)
    return windows.laid_out(estimator.shrinkage, np.nan)[None]


def statistics(study: Study, at: Slices) -> Array:
    """Return the blocks of `r` and `p` of a method with its own p-values, along a last axis."""
    estimator, windows = study.estimator(at[0].start)
    both = estimator.statistics(*study.pairs[at[1]])
    return np.moveaxis(windows.laid_out(both.mT, np.nan), 0, -1)[None]
