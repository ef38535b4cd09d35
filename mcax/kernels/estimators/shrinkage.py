"""Shrinkage partial correlation, for windows with too few observations to invert their matrix.

The correlation matrix C is replaced by ``(1 - lambda) C + lambda I``, with::

    lambda = sum of var(c) / sum of c^2    over the entries c off its diagonal

(Schafer and Strimmer 2005). ``r / (1 - lambda)`` is then tested as an ordinary correlation, with
degrees of freedom that are fitted to simulations.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import allocating_kernel, summing_kernel
from mcax.kernels.estimators import partial
from mcax.kernels.estimators.counting import varying
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.estimators.partial import update_gram
from mcax.kernels.windows import Sample

# The lambdas that are simulated. They lie closer near 0, where an inverse changes fastest.
_LAMBDAS = np.concatenate([[1e-4, 1e-3, 3e-3, 0.01, 0.02], np.linspace(0.04, 1, 13)])
_SIMULATED_PAIRS = 4000  # A variance from so many independent values is right to about 2%.


def _lambdas(sample: Sample) -> Array:
    """Return each window's lambda; NaN where it has no correlation."""
    rows = sample.values[sample.order]  # Every window reads all its rows, so sort them once.
    return _estimate_lambdas(sample._replace(values=rows, order=np.arange(len(rows))))


def _dof_taken(correlator: Correlator) -> Array:
    sample = correlator.sample
    n = sample.stop - sample.start
    return n - 2 - _simulated_dof(n, varying(sample).sum(axis=1), correlator.shrinkage)


METHOD = replace(
    partial.METHOD,
    title="shrinkage partial correlation",
    dof_taken=_dof_taken,
    shrinkage=_lambdas,
)


@allocating_kernel
def _estimate_lambdas(sample: Sample) -> Array:
    """Return each window's lambda. The sample's values must be (sorted row, variable)."""
    rows, order, start, stop, _, min_size = sample
    width = rows.shape[1]
    out = np.full(len(start), np.nan)
    gram, norm = np.empty((width, width)), np.empty(width)
    means, scratch = np.empty((4, width)), np.empty((len(order) + 1, width))
    for window in range(len(start)):
        update_gram(sample, window, gram, means, scratch)
        n = stop[window] - start[window]
        if n < min_size:
            continue
        for v in range(width):
            norm[v] = 1.0 / np.sqrt(gram[v, v]) if gram[v, v] > 0 else 0.0
        # With columns z of unit length, c is the sum of zi zj over the rows, and var(c) is
        # (n sum((zi zj)^2) - c^2) / (n - 1). `squares` adds up c^2, and `fourth` (zi zj)^2.
        squares = fourth = 0.0
        for i in range(width):
            for j in range(i + 1, width):
                squares += 2 * (gram[i, j] * norm[i] * norm[j]) ** 2
        for row in range(start[window], stop[window]):
            for v in range(width):
                scratch[0, v] = ((rows[row, v] - means[0, v]) - means[1, v]) * norm[v]
            fourth += _products_of_squares(scratch, width)
        ratio = (n * fourth - squares) / ((n - 1) * squares) if squares > 0 else 1.0
        out[window] = min(max(ratio, 0.0), 1.0)
    return out


@summing_kernel
def _products_of_squares(z: Array, width: int) -> float:
    """Return the sum of ``z[0, i]**2 * z[0, j]**2`` over i != j."""
    second = fourth = 0.0
    for v in range(width):
        square = z[0, v] * z[0, v]
        second += square
        fourth += square * square
    return second * second - fourth


def _simulated_dof(n: Array, variables: Array, shrinkage: Array) -> Array:
    """Return each window's dof: k - 1, where 1/k is the variance of r / (1 - lambda).

    All arrays are (window,). k is simulated for independent variables on a ladder of sizes and
    lambdas, and interpolated between the rungs.
    """
    dof = np.full(len(n), np.nan)
    for window in np.flatnonzero(~np.isnan(shrinkage) & (variables >= 2)):
        # Four rungs to each doubling of n, and 16 to each of the variables, so few are simulated.
        rung = int(4 * np.log2(n[window]))
        sizes = [int(2 ** (rung / 4)), int(np.ceil(2 ** ((rung + 1) / 4)))]
        width = round(2 ** (round(16 * np.log2(variables[window])) / 16))  # Exact up to 23.
        shares = [np.interp(shrinkage[window], _LAMBDAS, _efficiency(m, width)) for m in sizes]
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
    diagonal = np.arange(rank)
    factor[:, diagonal, diagonal] = np.sqrt(random.chisquare(n - 1 - diagonal, (draws, rank)))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    correlation = factor.mT @ factor
    spectrum, vectors = np.linalg.eigh(correlation)
    rows = min(variables, -(-2 * _SIMULATED_PAIRS // variables))
    i, j = np.triu_indices(rows, 1, variables)
    # Plain correlations have variance 1/(n-1) exactly: dividing by theirs cancels most noise.
    plain_variance = np.mean(correlation[:, i, j] ** 2)
    shares = np.ones(len(_LAMBDAS))
    for index, shrinkage in enumerate(_LAMBDAS[:-1]):
        # A square root of the shrunk inverse. With unit rows, its products are minus the partial r.
        root = vectors / np.sqrt((1 - shrinkage) * spectrum + shrinkage)[:, None]
        root /= np.linalg.norm(root, axis=2, keepdims=True)
        partial_r = (root[:, :rows] @ root.mT)[:, i, j]
        shares[index] = plain_variance * (1 - shrinkage) ** 2 / np.mean(partial_r**2)
    return shares
