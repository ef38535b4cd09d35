"""Regress batches, covariates and a smooth trend out of each variable.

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
    n_rows = len(covariates)
    labels = [_indicators(column) for column in covariates.T[is_label]]
    labels.sort(key=lambda part: part.shape[1])
    batches = labels.pop() if labels else _indicators(np.zeros(n_rows))
    parts = [sparse.csr_array((n_rows, 0)), *labels]
    for column in covariates.T[~is_label]:
        if curved and n_rows >= _LEAST_FOR_A_CURVE:
            parts += _spline_terms(column)
        else:
            parts.append(_linear_term(_mid_quantiles(column) if curved else column))
    if trend is not None:
        parts += _spline_terms(trend)
    others = sparse.csr_array(sparse.hstack(parts))
    # Unit columns keep a rare label from being taken for a redundant one.
    lengths = np.sqrt(np.bincount(others.indices, others.data**2, others.shape[1]))
    others.data /= np.where(lengths > 0, lengths, 1)[others.indices]
    return Design(batches, others)


def _indicators(codes: Array) -> sparse.csr_array:
    """Return the (observation, batch) dummy variables of a label."""
    batch = np.unique(codes, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), batch)))


def _linear_term(column: Array) -> sparse.csr_array:
    """Return a covariate as one term, centred, and scaled so that no square overflows."""
    centred = column - np.median(column)
    return sparse.csr_array((centred / (np.abs(centred).max() or 1.0))[:, None])


def _spline_terms(column: Array) -> list[sparse.csr_array]:
    """Return a cubic spline in the quantile, and the value itself for long tails and wide gaps."""
    # The knots grow with the cube root of the rows, as the bins of a histogram usually do.
    knots = np.pad(np.linspace(0, 1, max(2, round(len(column) ** (1 / 3)))), 3, mode="edge")
    return [BSpline.design_matrix(_mid_quantiles(column), knots, 3), _linear_term(column)]


def _mid_quantiles(column: Array) -> Array:
    """Return each value's quantile. Tied values share the middle of theirs."""
    ascending = np.sort(column)
    twice = ascending.searchsorted(column) + ascending.searchsorted(column, "right")
    return twice / (2 * len(column))


def residuals(values: Array, design: Design) -> tuple[Array, int]:
    """Return the (observation, variable) residuals, and the degrees of freedom that the fit took.

    The intercept is not counted. Each variable is fitted on the observations that have it.
    """
    gaps = np.isnan(values)
    gappy = np.flatnonzero(gaps.any(axis=0)) if gaps.any() else np.empty(0, np.intp)
    # 1. Subtract each variable's first value, so that a large offset costs no digits.
    first_row = np.zeros(values.shape[1], np.intp)
    first_row[gappy] = gaps[:, gappy].argmin(axis=0)
    out = values - values[first_row, np.arange(values.shape[1])]
    rounding = _EXPLAINED * largest(out)
    # 2. Fit the complete variables together, and then those with gaps one by one.
    with_gaps = out[:, gappy]
    out[:, gappy] = 0.0
    rank = _subtract_fit(out, design)
    for variable, column in zip(gappy, with_gaps.T, strict=True):
        rows = ~gaps[:, variable]
        present = column[rows, None]
        _subtract_fit(present, Design(design.batches[rows], design.others[rows]))
        out[rows, variable] = present[:, 0]
    # 3. Make a variable constant if the fit explains it, since rounding errors would correlate.
    out[:, np.flatnonzero(largest(out) <= rounding)] = 0.0
    if len(gappy):
        out[gaps] = np.nan
    return out, rank - 1


def _subtract_fit(values: Array, design: Design) -> int:
    """Turn complete (observation, variable) values into residuals. Return the design's rank."""
    batches, others = design
    sizes = batches.sum(axis=0)
    rank = int(np.count_nonzero(sizes))
    averaging = sparse.diags_array(1 / sizes.clip(1))  # Turns the batches' sums into means.

    def by_row(by_batch: Array) -> Array:
        return by_batch if len(by_batch) == 1 else batches @ by_batch

    values -= by_row(averaging @ (batches.T @ values))
    if not others.shape[1]:
        return rank
    # The normal equations of the other terms, once those too are centred within batches.
    term_sums = batches.T @ others
    term_means = averaging @ term_sums
    normal_matrix = others.T @ others - term_sums.T @ term_means
    spectrum, vectors = np.linalg.eigh(normal_matrix.toarray())
    # A pseudo-inverse, since a spline or a second label always overlaps with the intercept.
    kept = spectrum > _REDUNDANT
    spectrum, vectors = spectrum[kept], vectors[:, kept]
    weights = (vectors / spectrum) @ (vectors.T @ (others.T @ values))
    values -= others @ weights
    values += by_row(term_means @ weights)
    return rank + len(spectrum)
