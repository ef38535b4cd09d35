"""Normal scores (the rank-based inverse normal transform), and imputation and regression on them.

A value's normal score is the standard normal quantile of its rank. Only the order of a column is
kept, so a test on scores holds whatever the marginal distributions are.

Arrays are (observation, column). `members` lists the rows of each group.
"""

import numpy as np
from scipy.special import ndtri

from mcax.kernels import Array
from mcax.kernels.ranks import ranks_by_group
from mcax.kernels.windows import members_of

_EM_SWEEPS = 6  # More would let mostly missing rows settle, at the cost of time.
_BETTER_FIT = 0.95  # Values must leave under this share of what scores leave, so scores win a tie.
_LARGE_TIE = 0.1  # The share of a column at one value that marks it as zero-inflated or censored.


def members_present(groups: Array) -> list[Array]:
    """Return the rows of each group that has any."""
    return [rows for rows in members_of(groups) if len(rows)]


def normal_scores(values: Array, members: list[Array]) -> Array:
    """Return the normal scores within each group. Ties leave less than unit variance."""
    scores = ndtri(0.5 + ranks_by_group(values, members))
    for rows in members:  # Ties can put a group's mean off zero.
        n_known = (~np.isnan(values[rows])).sum(axis=0)
        scores[rows] -= np.nansum(scores[rows], axis=0) / n_known.clip(1)
    return scores


def scores_for_adjustment(values: Array, members: list[Array], n_covariates: int) -> Array:
    """Return the `normal_scores` of values without gaps, whose first columns are covariates.

    The search regresses on the covariates' scores. A variable that is more nearly linear in their
    values, as when a covariate has two modes, is replaced by its residuals first.
    """
    scores = normal_scores(values, members)
    if not n_covariates:
        return scores

    def fit(columns: Array) -> tuple[Array, Array]:
        residuals = regress_out(columns, columns[:, :n_covariates])
        return residuals, (residuals**2).sum(axis=0) / (columns**2).sum(axis=0).clip(1e-300)

    bounded = values / np.abs(values).max(axis=0).clip(1e-300)  # Or their squares may overflow.
    residuals, unexplained = fit(centre_groups(bounded, members))
    _, unexplained_in_scores = fit(scores)
    is_linear = unexplained < _BETTER_FIT * unexplained_in_scores
    is_linear &= ~_has_large_tie(values)  # Residuals would order the zeros by the covariate.
    is_linear[:n_covariates] = False
    if not is_linear.any():
        return scores
    return normal_scores(np.where(is_linear, residuals, values), members)


def _has_large_tie(values: Array) -> Array:
    """Tell, for each column, whether one value fills a tenth of it, and five rows or more."""
    ascending = np.sort(values, axis=0)
    lag = max(4, int(_LARGE_TIE * len(values)))
    return (ascending[lag:] == ascending[:-lag]).any(axis=0)


def impute(values: Array, members: list[Array], random: np.random.Generator) -> Array:
    """Return values whose gaps are drawn from one Gaussian copula, fitted by stochastic EM.

    Filling in the mean would make a narrow population of the observations that have gaps. A column
    that is mostly gaps becomes constant.
    """
    values = np.where(np.isnan(values).mean(axis=0) > 0.5, 0.0, values)
    is_gap = np.isnan(values)
    incomplete = np.flatnonzero(is_gap.any(axis=0))
    if not len(incomplete):
        return values

    # 1. Draw each gap's score, given the rest of its row. The ridge allows for constant columns.
    scores = np.where(is_gap, random.normal(size=values.shape), normal_scores(values, members))
    scores /= scores.std(axis=0).clip(0.1)
    for _ in range(_EM_SWEEPS):
        precision = np.linalg.inv(scores.T @ scores / len(scores) + 0.01 * np.eye(values.shape[1]))
        for column in incomplete:
            rows, variance = is_gap[:, column], 1 / precision[column, column]
            noise = np.sqrt(variance) * random.normal(size=rows.sum())
            scores[rows, column] += noise - variance * (scores[rows] @ precision[column])

    # 2. Take the known value of the same rank, from the gap's own group if that has any.
    for column in incomplete:
        for rows in members:
            gaps, known = rows[is_gap[rows, column]], rows[~is_gap[rows, column]]
            known = known if len(known) else np.flatnonzero(~is_gap[:, column])
            ranks = np.sort(scores[known, column]).searchsorted(scores[gaps, column])
            values[gaps, column] = np.sort(values[known, column]).take(ranks, mode="clip")
    return values


def centre_groups(values: Array, members: list[Array]) -> Array:
    """Subtract each group's means in place, and return the same array."""
    for rows in members:
        values[rows] -= values[rows].mean(axis=0)
    return values


def regress_out(values: Array, terms: Array) -> Array:
    """Return the least-squares residuals of centred values on centred terms."""
    return values - terms @ np.linalg.lstsq(terms, values)[0]


def correlation_matrix(centred: Array) -> Array:
    """Return Pearson's (column, column) correlations. A constant correlates with nothing else."""
    lengths = np.linalg.norm(centred, axis=0)
    unit = centred / np.where(lengths > 1e-9, lengths, np.inf)  # Less is only rounding error.
    matrix = unit.T @ unit
    np.fill_diagonal(matrix, 1.0)
    return matrix
