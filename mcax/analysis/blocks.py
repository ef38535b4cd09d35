"""One chunk of each lazy variable. A block is found by its slices of (sort, pair, alpha, beta)."""

import numpy as np

from mcax.analysis import functions
from mcax.analysis.study import Study
from mcax.errors import InputError
from mcax.kernels.blas import single_threaded
from mcax.kernels.cube import assemble
from mcax.kernels.sample import Array
from mcax.kernels.significance import p_value

Slices = tuple[slice, ...]


@single_threaded()
def correlations(study: Study, at: Slices) -> Array:
    """Return a block of `r`."""
    estimator, windows = study.estimator(at[0].start)
    first, second = study.first[at[1]], study.second[at[1]]
    return assemble(estimator.tiles(first, second), windows, len(first))[None]


@single_threaded()
def p_values(study: Study, at: Slices, r: Array) -> Array:
    """Return the block of `p` that goes with a block of `r`."""
    estimator, windows = study.estimator(at[0].start)
    dof = estimator.dof(estimator.sizes(study.first[at[1]], study.second[at[1]]))
    p = p_value(estimator.testable(windows.collect(r[0])), dof)
    return windows.spread(p.T, np.nan)[None]


def check_range(r: Array) -> Array:
    """Return a block of `r` that the user may have edited, if it still holds correlations."""
    if (largest := np.fmax.reduce(np.abs(r), axis=None)) > 1:
        raise InputError(
            f"The result's 'r' was changed, and now reaches {largest:.3g}, which no correlation "
            "does. Keep other values under a name of their own, as in result.assign(z=...)."
        )
    return r


def sizes(study: Study, at: Slices) -> Array:
    """Return a block of `n`. Without gaps it is a view of one triangle."""
    estimator, windows = study.estimator(at[0].start)
    first, second = study.first[at[1]], study.second[at[1]]
    n = windows.spread(estimator.sizes(first, second).T, 0)
    return np.broadcast_to(n, (1, len(first), *n.shape[1:]))


@single_threaded()
def shrinkage(study: Study, at: Slices) -> Array:
    """Return one sorting variable's `shrinkage_lambda`."""
    estimator, windows = study.estimator(at[0].start)
    return windows.spread(estimator.shrinkage, np.nan)[None]


def statistics(study: Study, at: Slices) -> Array:
    """Return blocks of the user's statistic and p-value, stacked along a last axis."""
    estimator, windows = study.estimator(at[0].start)
    both = functions.apply(study, estimator, study.first[at[1]], study.second[at[1]])
    return np.moveaxis(windows.spread(both.mT, np.nan), 0, -1)[None]
