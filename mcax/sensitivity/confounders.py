"""Estimate confounders that no column names: cell types, cell size, and dependent observations.

Types are k-means clusters of the principal components, and size is the mean z-score. Dependent
observations are put into blocks, for a cluster-robust variance. The numbers here are judgements,
which `benchmarks/explaining.py` measures on simulated artefacts.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2, vq

from mcax.kernels import Array
from mcax.sensitivity.check_sample import CheckSample

FEW_VARIABLES = 8
"""Up to here, types and size must be found without x and y, or would absorb their relation."""
_MOST_TYPES = 16  # More than most samples have, so that doublets get their own clusters.
_TYPES_PER_VARIABLE = 2  # With more, the clusters of few variables would be a fine grid.
_TYPE_ROWS = 20  # Rows for each cluster, at least. Each cluster's mean costs a degree of freedom.
_ROWS_TO_FIT = 3000  # The centres are fitted to so many, for speed.
_COMPONENTS = (3, 20)  # The least and the most principal components that are clustered.
_LEAST_FOR_SIZE = 4  # The mean of fewer variables is more their own signal than a size.
_FOLLOWS_SIZE = 0.2  # From this r with the others' mean on, a variable follows the size.
_NEARLY_ALL = 0.8  # The share of the variables that must follow it.
_STRETCHES = 50  # Of consecutive rows. Fewer are longer, but give a noisier variance.
_LEAST_STRETCH = 5  # Rows, so a small table has fewer stretches.
_TILES_ACROSS = 7  # That gives about as many tiles as there are stretches.
_MOST_REPEATS = 20  # A label with smaller groups names wells or clones, and not populations.
_RARE_BY_CHANCE = 0.1  # Equal rows are copies if a row expects fewer equals than this by chance.


def cell_types(standardised: Array, seed: int) -> Array | None:
    """Return a cluster for each row of (observation, variable); None if there can be but one."""
    n_rows, n_variables = standardised.shape
    random = np.random.default_rng(seed)
    subsample = standardised[random.permutation(n_rows)[:_ROWS_TO_FIT]]
    # k-means++ cannot seed more clusters than there are distinct rows.
    n_distinct = len(np.unique(subsample.sum(axis=1)))
    count = min(_MOST_TYPES, _TYPES_PER_VARIABLE * n_variables, n_rows // _TYPE_ROWS, n_distinct)
    if count < 2:
        return None
    if n_variables > FEW_VARIABLES:
        # Types make variables go together. Along other axes, clusters would only absorb findings.
        axes = principal_axes(subsample)
        subsample, standardised = subsample @ axes, standardised @ axes
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of an empty cluster.
        fits = [kmeans2(subsample, count, iter=12, minit="++", seed=random)[0] for _ in range(2)]
    best = min(fits, key=lambda centres: np.square(vq(subsample, centres)[1]).sum())
    return vq(standardised, best)[0]


def principal_axes(standardised: Array) -> Array:
    """Return (variable, component): the axes with more than the mean variance (Kaiser's rule)."""
    variances, axes = np.linalg.eigh(standardised.T @ standardised)
    return axes[:, -np.clip((variances > variances.mean()).sum(), *_COMPONENTS) :]


def cell_size(standardised: Array) -> Array | None:
    """Return each observation's mean over the variables; None if they are too few to tell it."""
    return standardised.mean(axis=1) if standardised.shape[1] >= _LEAST_FOR_SIZE else None


def shares_a_size(standardised: Array) -> bool:
    """Tell whether nearly all variables rise with the mean of the others."""
    others = standardised.sum(axis=1, keepdims=True) - standardised
    lengths = np.linalg.norm(standardised, axis=0) * np.linalg.norm(others, axis=0)
    follows = (standardised * others).sum(axis=0) > _FOLLOWS_SIZE * lengths
    return bool(follows.sum() >= _NEARLY_ALL * np.count_nonzero(lengths))


def dependent_blocks(sample: CheckSample) -> list[Array]:
    """Return (observation,) block codes for each kind of dependence: time, place, well or copy."""
    n_rows = len(sample.rows)
    n_stretches = max(2, min(_STRETCHES, n_rows // _LEAST_STRETCH))
    blocks = [np.arange(n_rows) * n_stretches // n_rows]
    if sample.position is not None:
        blocks.append(_tissue_tiles(sample.position))
    repeats = [*sample.labels.values(), _copied_rows(sample.values[:, sample.context])]
    blocks += [codes for codes in repeats if n_rows / _MOST_REPEATS < codes.max() + 1 < n_rows]
    return blocks


def _tissue_tiles(position: Array) -> Array:
    """Cut the tissue into strips, and each strip into tiles, with as many observations in each."""

    def binned(quantiles: pd.Series) -> Array:  # Bin 0 is for those without a position.
        return np.ceil(_TILES_ACROSS * quantiles.fillna(0).to_numpy()).astype(np.intp)

    x, y = map(pd.Series, position.T)
    strip = binned(x.rank(pct=True))
    return strip * (_TILES_ACROSS + 1) + binned(y.groupby(strip).rank(pct=True))


def _copied_rows(values: Array) -> Array:
    """Give equal rows one code, unless the values are so coarse that rows agree by chance."""
    codes = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(values), index=False))[0]
    if codes.max() + 1 == len(codes):
        return codes
    distinct = pd.DataFrame(values[np.unique(codes, return_index=True)[1]])
    tie_chances = [(distinct[k].value_counts(True, dropna=False) ** 2).sum() for k in distinct]
    # Only the three finest variables count, since more would not be independent.
    chance_equals = np.sort(tie_chances)[:3].prod() * len(distinct)
    return codes if chance_equals < _RARE_BY_CHANCE else np.arange(len(codes))
