"""What is left of each variable once batches, covariates and a trend are taken out?

The residuals ``y - D (D'D)^+ D'y`` of ordinary least squares, where the design D has an intercept,
a column for each label and covariate, and a spline for the trend.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from mcax.kernels import Array

_EXPLAINED = 1e-9  # Residuals this much smaller than the variable are rounding.


def design_matrix(covariates: Array, is_label: Array, trend: Array | None) -> sparse.csr_array:
    """Return an intercept, a column for each label and number, and a smooth basis along `trend`.

    The basis is a cubic spline in the quantile, with the value itself beside it, so that it
    fits both a curve and a straight line through long tails.
    """
    rows = len(covariates)
    parts = [sparse.csr_array(np.ones((rows, 1)))]
    for column, label in zip(covariates.T, is_label, strict=True):
        if label:
            parts.append(sparse.csr_array((np.ones(rows), (np.arange(rows), column.astype(int)))))
        else:
            parts.append(_standardised(column))
    if trend is not None:
        ascending = np.sort(trend)
        quantile = (ascending.searchsorted(trend) + ascending.searchsorted(trend, "right")) / 2
        knots = np.pad(np.linspace(0, 1, max(2, round(rows ** (1 / 3)))), 3, mode="edge")
        parts += [BSpline.design_matrix(quantile / rows, knots, 3), _standardised(trend)]
    return sparse.csr_array(sparse.hstack(parts))


def _standardised(column: Array) -> sparse.csr_array:
    centred = column - np.median(column)
    return sparse.csr_array((centred / (np.abs(centred).max() or 1.0))[:, None])


def residuals(values: Array, design: sparse.csr_array) -> tuple[Array, int]:
    """Return the (observation, variable) residuals, and the degrees of freedom that the fit took.

    `design` is (observation, term). Each variable is fitted on the observations that have it.
    """
    gaps = np.isnan(values)
    anchor = values[gaps.argmin(axis=0), np.arange(values.shape[1])]
    centred = np.where(gaps, 0.0, values - anchor)
    # Unit columns keep a rare label from being taken for a redundant one.
    lengths = np.sqrt(design.multiply(design).sum(axis=0))
    design = sparse.csr_array(design @ sparse.diags_array(1 / np.where(lengths > 0, lengths, 1)))
    normal, targets = (design.T @ design).toarray(), design.T @ centred
    weights = _inverse(normal) @ targets
    for column in np.flatnonzero(gaps.any(axis=0)):
        kept = design[~gaps[:, column]]
        weights[:, column] = _inverse((kept.T @ kept).toarray()) @ targets[:, column]
    left = np.where(gaps, 0.0, centred - design @ weights)
    left[:, np.abs(left).max(axis=0) <= _EXPLAINED * np.abs(centred).max(axis=0)] = 0.0
    left[gaps] = np.nan
    return left, int(np.linalg.matrix_rank(normal, rtol=1e-11, hermitian=True)) - 1


def _inverse(normal: Array) -> Array:
    return np.linalg.pinv(normal, rtol=1e-11, hermitian=True)


def residuals_by_group(
    values: Array, members: list[Array], covariates: Array, is_label: Array, trend: Array | None
) -> tuple[Array, Array]:
    """Fit each group's rows on their own. Return `residuals`, and the (group,) degrees of freedom.

    Rows that are in no group get zeros.
    """
    left, taken = np.zeros_like(values), np.zeros(len(members), int)
    for group, rows in enumerate(members):
        if len(rows):
            along = None if trend is None else trend[rows]
            design = design_matrix(covariates[rows], is_label, along)
            left[rows], taken[group] = residuals(values[rows], design)
    return left, taken
