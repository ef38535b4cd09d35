"""Partial correlation: that of x and y in each window, with all other variables held fixed.

``r = -P[x, y] / sqrt(P[x, x] P[y, y])``, where P is the inverse of the window's correlation matrix
(its precision). Each variable that is held fixed takes one degree of freedom. Only observations
without any gap are used.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products, invert_upper
from mcax.kernels.compile import allocating_kernel, kernel
from mcax.kernels.estimators.counting import varying
from mcax.kernels.estimators.method_record import Centring, Correlator, Method
from mcax.kernels.inference.jackknife import Influence, partial_influence
from mcax.kernels.moments import centre
from mcax.kernels.tiles import Tile
from mcax.kernels.windows import Sample

_SINGULAR = 1e10  # The variance inflation past which an inverse holds more rounding than data.


def _tiles(correlator: Correlator, first: Array, second: Array) -> Iterator[Tile]:
    r = _partial_correlations(correlator.sample, correlator.shrinkage, first, second)
    yield Tile(np.arange(len(first)), r)


def _influence(
    correlator: Correlator, first: Array, second: Array, window: Array, *, ranks: bool
) -> Influence:
    sample, shrinkage = correlator.sample, correlator.shrinkage
    return partial_influence(sample, first, second, window, shrinkage, ranks=ranks)


def _contributing(correlator: Correlator, values: Array, centre: Centring) -> Array:
    """Return each variable's residuals on all the others. They correlate as minus the partial r."""
    centred = np.nan_to_num(centre(values))
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    unit = centred / np.where(lengths > 0, lengths, np.inf)
    widest = np.argmax(correlator.sample.stop - correlator.sample.start)
    matrix = (1 - np.nan_to_num(correlator.shrinkage[widest])) * (unit @ unit.T)
    np.fill_diagonal(matrix, 1.0)
    # Centring in runs costs degrees of freedom, and may leave too few to hold all others fixed.
    spectrum, vectors = np.linalg.eigh(matrix)
    if spectrum[0] * _SINGULAR < 1:
        return np.zeros_like(unit)
    return (vectors / spectrum) @ vectors.T @ unit


def _given_variables(correlator: Correlator) -> Array:
    """Return how many variables each window holds fixed: all that vary in it, less the pair."""
    return np.maximum(varying(correlator.sample).sum(axis=1) - 2, 0)


METHOD = Method(
    "partial correlation",
    _tiles,
    _influence,
    contributing=_contributing,
    reads_all_variables=True,
    complete_rows=True,
    dof_taken=_given_variables,
)


@kernel
def update_gram(sample: Sample, window: int, gram: Array, means: Array, scratch: Array) -> None:
    """Update `gram` and `means` from the window before to this one, or start them afresh.

    `gram` is (variable, variable) centred products. `means` is (4, variable): the window's anchor
    and mean, and scratch for those of the added rows. `scratch` is (sorted row + 1, variable).
    """
    values, order, start, stop, _, _ = sample
    extends = window > 0 and start[window] == start[window - 1] and stop[window] >= stop[window - 1]
    held = stop[window - 1] - start[window] if extends else 0
    rows = order[start[window] + held : stop[window]]
    added, width = len(rows), values.shape[1]
    if added == 0:
        return
    centre(values, rows, scratch, means[2], means[3])
    share = added / (held + added)
    for v in range(width):
        if held == 0:
            means[0, v], means[1, v] = means[2, v], means[3, v]
        distance = (means[2, v] - means[0, v]) + (means[3, v] - means[1, v])
        means[1, v] += share * distance
        scratch[added, v] = np.sqrt(held * share) * distance  # Chan's term, as one more row.
    cross_products(scratch[: added + 1], scratch[: added + 1], gram, 1.0 if held else 0.0)


@allocating_kernel
def _partial_correlations(sample: Sample, shrinkage: Array, first: Array, second: Array) -> Array:
    """Return the (window + 1, pair) partial correlations. `shrinkage` is each window's lambda."""
    values, order, start, stop, _, min_size = sample
    width = values.shape[1]
    out = np.full((len(start) + 1, len(first)), np.nan, np.float32)
    gram, matrix = np.empty((width, width)), np.empty((width, width))
    means, scratch = np.empty((4, width)), np.empty((len(order) + 1, width))
    place, kept, norm = np.empty(width, np.intp), np.empty(width, np.intp), np.empty(width)
    for window in range(len(start)):
        update_gram(sample, window, gram, means, scratch)
        n, weight = stop[window] - start[window], 1.0 - shrinkage[window]
        if n < min_size or np.isnan(weight):
            continue
        # 1. The shrunk correlation matrix of the `size` variables that are not constant here.
        size = 0
        for v in range(width):
            place[v] = size if gram[v, v] > 0 else -1
            if gram[v, v] > 0:
                kept[size], norm[size] = v, 1.0 / np.sqrt(gram[v, v])
                size += 1
        for i in range(size):
            matrix[i, i] = 1.0
            for j in range(i + 1, size):
                matrix[i, j] = gram[kept[i], kept[j]] * norm[i] * norm[j] * weight
        # 2. Its inverse. Without shrinkage there is none unless rows outnumber variables.
        if size == 2:  # Nothing is given, so even a perfect line has its correlation.
            matrix[0, 1] = -matrix[0, 1]
        elif size < 2 or (weight == 1 and n <= size) or not invert_upper(matrix, size):
            continue
        # 3. The correlations. The inverse's diagonal holds the variance inflation factors.
        inflation = 0.0
        for i in range(size):
            inflation, norm[i] = max(inflation, matrix[i, i]), 1.0 / np.sqrt(matrix[i, i])
        if inflation > _SINGULAR:
            continue
        for pair in range(len(first)):
            i, j = place[first[pair]], place[second[pair]]
            if i >= 0 and j >= 0:
                r = -matrix[min(i, j), max(i, j)] * norm[i] * norm[j]
                out[window, pair] = min(max(r, -1.0), 1.0)
    return out
