"""Normal scores, which keep only each column's order, so that a test on them holds for any margins.

Arrays are (observation, column).
"""

import numpy as np
from scipy.special import ndtri

from mcax.kernels import Array
from mcax.kernels.ranks import ranks_by_group

_SWEEPS, _CLOSER = 6, 0.95
_LARGE_TIE = 0.1


def normal_scores(values: Array, members: list[Array]) -> Array:
    """Return the normal scores within each group of rows. Ties leave less than unit variance."""
    out, present = ndtri(0.5 + ranks_by_group(values, members)), ~np.isnan(values)
    for rows in members:  # Ties can put a group's mean off zero.
        out[rows] -= np.nansum(out[rows], axis=0) / present[rows].sum(axis=0).clip(1)
    return out


def scores_given(values: Array, members: list[Array], covariates: int) -> Array:
    """Return `normal_scores` of values without gaps, whose first columns are covariates.

    The search conditions on the covariates' scores. A variable that follows their values far more
    closely, as when a covariate has two modes, is replaced by its residuals first.
    """
    scores = normal_scores(values, members)
    if not covariates:
        return scores
    centred = values / np.abs(values).max(axis=0).clip(1e-300)
    for rows in members:
        centred[rows] -= centred[rows].mean(axis=0)
    left, shares = [], []
    for whole in (centred, scores):
        given = whole[:, :covariates]
        left.append(whole - given @ np.linalg.lstsq(given, whole)[0])
        shares.append((left[-1] ** 2).sum(axis=0) / (whole**2).sum(axis=0).clip(1e-300))
    # Residuals would part the ties among zeros by the covariate.
    untied = np.array([not _has_large_tie(column) for column in values.T])
    linear = untied & (shares[0] < _CLOSER * shares[1])
    linear[:covariates] = False
    return normal_scores(np.where(linear, left[0], values), members) if linear.any() else scores


def _has_large_tie(column: Array) -> bool:
    """Tell whether a tenth of a column is one value, such as zero."""
    ascending, reach = np.sort(column), max(4, int(_LARGE_TIE * len(column)))
    return bool((ascending[reach:] == ascending[:-reach]).any())


def filled(values: Array, members: list[Array], random: np.random.Generator) -> Array:
    """Fill each gap with one of its column's values, drawn as if all were one population.

    Filling with the mean would make a narrow population of the observations that have gaps. A
    column that is mostly gaps becomes constant.
    """
    values = np.where(np.isnan(values).mean(axis=0) > 0.5, 0.0, values)
    if not (gaps := np.isnan(values)).any():
        return values
    scores = np.where(gaps, random.normal(size=values.shape), normal_scores(values, members))
    scores /= scores.std(axis=0).clip(0.1)
    for _ in range(_SWEEPS):  # Each gap is drawn given the rest of its row: stochastic EM.
        precision = np.linalg.inv(scores.T @ scores / len(scores) + 0.01 * np.eye(values.shape[1]))
        for column in np.flatnonzero(gaps.any(axis=0)):
            rows, variance = gaps[:, column], 1 / precision[column, column]
            scores[rows, column] += np.sqrt(variance) * random.normal(
                size=rows.sum()
            ) - variance * (scores[rows] @ precision[column])
    for column in np.flatnonzero(gaps.any(axis=0)):
        for rows in members:
            lacking, known = rows[gaps[rows, column]], rows[~gaps[rows, column]]
            known = known if len(known) else np.flatnonzero(~gaps[:, column])
            place = np.sort(scores[known, column]).searchsorted(scores[lacking, column])
            values[lacking, column] = np.sort(values[known, column]).take(place, mode="clip")
    return values
