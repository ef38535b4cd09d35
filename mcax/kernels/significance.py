"""The t test of a correlation, and the degrees of freedom of a shrunk one."""

from functools import lru_cache

import numpy as np
from scipy.special import betainc, stdtrit

from mcax.kernels.sample import Array

LEAST_P = np.finfo(np.float64).tiny
_LAMBDAS = np.concatenate([[1e-4, 1e-3, 3e-3, 0.01, 0.02], np.linspace(0.04, 1, 13)])
_SIMULATED_PAIRS = 4000


def p_value(r: Array, dof: Array) -> Array:
    """Return the two-sided p-value of correlations, never exactly zero.

    >>> print(p_value(np.array([0.5, np.nan]), np.array(18)).round(4))
    [0.0248    nan]
    """
    r, dof = np.broadcast_arrays(r, dof)
    p = np.full(r.shape, np.nan)
    defined = ~np.isnan(r) & (dof > 0)
    size = np.abs(r[defined], dtype=np.float64)
    p[defined] = np.maximum(betainc(dof[defined] / 2, 0.5, (1 - size) * (1 + size)), LEAST_P)
    return p


def critical_r(dof: Array, level: float) -> Array:
    """Return the correlation beyond which ``p < level``."""
    t = stdtrit(np.where(dof > 0, dof, np.nan), level / 2)
    return -t / np.sqrt(dof + t * t)


def unshrunk(r: Array, shrinkage: Array) -> Array:
    """Return ``r / (1 - lambda)``, which is tested as an ordinary correlation; 0 at lambda = 1."""
    return np.clip(r / np.where(shrinkage < 1, 1 - shrinkage, np.inf).astype(r.dtype), -1, 1)


def shrunk_dof(n: Array, variables: Array, shrinkage: Array) -> Array:
    """Return k - 1 for each window, where 1/k is the variance of `unshrunk` under independence.

    k is simulated on a ladder of sizes and lambdas, and interpolated between the rungs.
    """
    dof = np.full(len(n), np.nan)
    for window in np.flatnonzero(~np.isnan(shrinkage) & (variables >= 2)):
        rung = int(4 * np.log2(n[window]))
        sizes = [int(2 ** (rung / 4)), int(np.ceil(2 ** ((rung + 1) / 4)))]
        width = round(2 ** (round(16 * np.log2(variables[window])) / 16))  # Exact up to 23.
        shares = [
            np.interp(shrinkage[window], _LAMBDAS, _efficiency(size, width)) for size in sizes
        ]
        dof[window] = np.interp(n[window], sizes, shares) * (n[window] - 1) - 1
    return dof


@lru_cache(maxsize=4096)
def _efficiency(n: int, variables: int) -> Array:
    """Return ``k / (n - 1)`` at each of `_LAMBDAS`, from seeded independent normals."""
    random = np.random.default_rng([n, variables])
    draws = -(-2 * _SIMULATED_PAIRS // (variables * (variables - 1)))
    # Bartlett's factor has the cross products of n centred rows, at a cost that is free of n.
    rank = min(n - 1, variables)
    factor = np.triu(random.standard_normal((draws, rank, variables)))
    steps = np.arange(rank)
    factor[:, steps, steps] = np.sqrt(random.chisquare(n - 1 - steps, (draws, rank)))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    correlation = factor.mT @ factor
    spectrum, vectors = np.linalg.eigh(correlation)
    rows = min(variables, -(-2 * _SIMULATED_PAIRS // variables))
    i, j = np.triu_indices(rows, 1, variables)
    # Plain correlations have variance 1/(n-1) exactly: dividing by theirs cancels most noise.
    plain = np.mean(correlation[:, i, j] ** 2)
    shares = np.ones(len(_LAMBDAS))
    for index, shrinkage in enumerate(_LAMBDAS[:-1]):
        root = vectors / np.sqrt((1 - shrinkage) * spectrum + shrinkage)[:, None]
        root /= np.linalg.norm(root, axis=2, keepdims=True)
        partial = (root[:, :rows] @ root.mT)[:, i, j]
        shares[index] = plain * (1 - shrinkage) ** 2 / np.mean(partial**2)
    return shares
