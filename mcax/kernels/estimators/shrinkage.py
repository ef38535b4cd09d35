"""What is the partial correlation when a window has too few observations to invert its matrix?

The correlation matrix C is replaced by ``(1 - lambda) C + lambda I``, with::

    lambda = sum of var(c) / sum of c^2    over the entries c off its diagonal

(Schafer and Strimmer 2005). ``r / (1 - lambda)`` is then tested as an
ordinary correlation, with degrees of freedom that are fitted to simulations.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import allocating_kernel, summing_kernel
from mcax.kernels.estimators import partial
from mcax.kernels.estimators.counting import varying
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.estimators.partial import advance
from mcax.kernels.windows import Sample

_LAMBDAS = np.concatenate([[1e-4, 1e-3, 3e-3, 0.01, 0.02], np.linspace(0.04, 1, 13)])
_SIMULATED_PAIRS = 4000


def shrinkage_of(sample: Sample) -> Array:
    """Return each window's lambda; NaN where it has no correlation."""
    rows = sample.values[sample.order]
    return _shrinkage(rows, np.arange(len(rows)), sample.start, sample.stop, sample.min_size)


def _dof_taken(correlator: Correlator) -> Array:
    sample = correlator.sample
    n = sample.stop - sample.start
    return n - 2 - shrunk_dof(n, varying(sample).sum(axis=1), correlator.shrinkage)


METHOD = replace(
    partial.METHOD,
    title="shrinkage partial correlation",
    dof_taken=_dof_taken,
    shrinkage=shrinkage_of,
)


@allocating_kernel
def _shrinkage(rows: Array, order: Array, start: Array, stop: Array, least: int) -> Array:
    """Return each window's lambda, from the (sorted row, variable) values `rows`."""
    width = rows.shape[1]
    out = np.full(len(start), np.nan)
    gram, norm = np.empty((width, width)), np.empty(width)
    means, scratch = np.empty((4, width)), np.empty((len(order) + 1, width))
    for window in range(len(start)):
        advance(rows, order, start, stop, window, gram, means, scratch)
        n = stop[window] - start[window]
        if n < least:
            continue
        for v in range(width):
            norm[v] = 1.0 / np.sqrt(gram[v, v]) if gram[v, v] > 0 else 0.0
        # With columns of unit length, sum(m^2) and sum(q) are these two sums, up to one factor.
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


def shrunk_dof(n: Array, variables: Array, shrinkage: Array) -> Array:
    """Return each window's dof: k - 1, where 1/k is the variance of r / (1 - lambda).

    All arrays are (window,). k is simulated for independent variables on a ladder of sizes and
    lambdas, and interpolated between the rungs.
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
