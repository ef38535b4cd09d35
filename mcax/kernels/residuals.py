"""What is left of each variable once batches, covariates and a trend are taken out?

The residuals ``y - D (D'D)^+ D'y`` of ordinary least squares, where the design D has a column for
each batch and covariate, and a spline for the trend. The batches of the label that has most are
eliminated first, since their part of D'D is diagonal (a Schur complement). So any number of them
costs only their means.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from mcax.kernels import Array
from mcax.kernels.moments import largest

_EXPLAINED = 1e-9  # Residuals this much smaller than the variable are rounding.
_REDUNDANT = 1e-10  # A term is explained by the others if no more of its squared length is left.
_LEAST_FOR_A_CURVE = 30  # The smallest spline has five terms, which fewer rows cannot spare.


class Design(NamedTuple):
    """The terms of a fit. Both are (observation, term)."""

    batches: sparse.csr_array
    """A 1 for each observation's batch in the label that has most; without labels, an intercept."""
    others: sparse.csr_array


def design_of(covariates: Array, is_label: Array, trend: Array | None, *, curved: bool) -> Design:
    """Return the terms for (observation, covariate) values, and for a smooth curve along `trend`.

    A numeric covariate gets a straight line or, if `curved`, a curve like the trend's.
    """
    rows = len(covariates)
    labels = [_indicators(column) for column in covariates.T[is_label]]
    labels.sort(key=lambda part: part.shape[1])
    batches = labels.pop() if labels else _indicators(np.zeros(rows))
    parts = [sparse.csr_array((rows, 0)), *labels]
    for column in covariates.T[~is_label]:
        if not curved:
            parts.append(_line(column))
        else:
            parts += _curve(column) if rows >= _LEAST_FOR_A_CURVE else [_line(_quantiles(column))]
    if trend is not None:
        parts += _curve(trend)
    others = sparse.csr_array(sparse.hstack(parts))
    # Unit columns keep a rare label from being taken for a redundant one.
    lengths = np.sqrt(np.bincount(others.indices, others.data**2, others.shape[1]))
    others.data /= np.where(lengths > 0, lengths, 1)[others.indices]
    return Design(batches, others)


def _indicators(codes: Array) -> sparse.csr_array:
    present = np.unique(codes, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), present)))


def _line(column: Array) -> sparse.csr_array:
    centred = column - np.median(column)
    return sparse.csr_array((centred / (np.abs(centred).max() or 1.0))[:, None])


def _curve(column: Array) -> list[sparse.csr_array]:
    """Return a cubic spline in the quantile, and the value itself for long tails and wide gaps."""
    knots = np.pad(np.linspace(0, 1, max(2, round(len(column) ** (1 / 3)))), 3, mode="edge")
    return [BSpline.design_matrix(_quantiles(column), knots, 3), _line(column)]


def _quantiles(column: Array) -> Array:
    ascending = np.sort(column)
    twice = ascending.searchsorted(column) + ascending.searchsorted(column, "right")
    return twice / (2 * len(column))


def residuals(values: Array, design: Design) -> tuple[Array, int]:
    """Return the (observation, variable) residuals, and the degrees of freedom that the fit took.

    The intercept is not counted. Each variable is fitted on the observations that have it.
    """
    gaps, count = np.isnan(values), values.shape[1]
    gappy = np.flatnonzero(gaps.any(axis=0)) if gaps.any() else np.empty(0, np.intp)
    first = np.zeros(count, np.intp)
    first[gappy] = gaps[:, gappy].argmin(axis=0)
    left = values - values[first, np.arange(count)]
    rounding, with_gaps = _EXPLAINED * largest(left), left[:, gappy]
    left[:, gappy] = 0.0
    terms = _subtract_fit(left, design)
    for column, given in zip(gappy, with_gaps.T, strict=True):
        has = ~gaps[:, column]
        _subtract_fit(own := given[has, None], Design(design.batches[has], design.others[has]))
        left[has, column] = own[:, 0]
    left[:, np.flatnonzero(largest(left) <= rounding)] = 0.0
    if len(gappy):
        left[gaps] = np.nan
    return left, terms - 1


def _subtract_fit(left: Array, design: Design) -> int:
    """Turn values without gaps into their residuals, and return the rank of the design."""
    batches, others = design
    sizes = batches.sum(axis=0)
    rank = int(np.count_nonzero(sizes))
    averaging = sparse.diags_array(1 / sizes.clip(1))  # Turns the batches' sums into means.

    def by_row(by_batch: Array) -> Array:
        return by_batch if len(by_batch) == 1 else batches @ by_batch

    left -= by_row(averaging @ (batches.T @ left))
    if not others.shape[1]:
        return rank
    term_sums = batches.T @ others
    term_means = averaging @ term_sums
    normal = others.T @ others - term_sums.T @ term_means
    spectrum, vectors = np.linalg.eigh(normal.toarray())
    spectrum, vectors = spectrum[kept := spectrum > _REDUNDANT], vectors[:, kept]
    weights = (vectors / spectrum) @ (vectors.T @ (others.T @ left))
    left -= others @ weights
    left += by_row(term_means @ weights)
    return rank + len(spectrum)
