"""What would the values have been without a detection floor, if no relation ever changed?

Where a gene is seldom detected, it shows little of any correlation. So its own rise along the
sorting variable passes for rewiring. The rival is one Gaussian copula for all observations:

1. Each variable becomes normal scores, in each batch. A tie, and all that lies in the assay's
noise,
   is only known to lie in an interval of them.
2. A Gibbs sampler draws those values, given all other variables, and estimates their correlations
   anew after each sweep.

Contributions are then averaged over several draws, which takes most of the drawing's noise out.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from mcax.kernels import Array
from mcax.kernels.windows import members_of

DRAWS, _BURN_IN = 6, 8
_LEAST_SHARE = 0.05  # Of the observations, for a variable to count as having a floor.
_RIDGE = 1e-3  # Keeps the correlations invertible, as where one variable is a sum of others.
_STEP = 0.2  # The width of the random step in a draw's quantile.
_EDGE = 1e-12


def has_floor(values: Array, floor: float | None) -> Array:
    """Tell, for each of (observation, variable), whether many lie at an end or in the noise.

    The upper end counts too, since a Ct of an undetected gene is the greatest.
    """
    least, most = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    below = values <= (least if floor is None else np.maximum(least, floor))
    ends = np.maximum(below.sum(axis=0), (values == most).sum(axis=0))
    return ends >= np.maximum(_LEAST_SHARE * (~np.isnan(values)).sum(axis=0), 2)


def drawn(values: Array, batches: Array, random: np.random.Generator) -> list[Array]:
    """Return `DRAWS` copies of (observation, variable) values as normal scores. Gaps stay."""
    low, high = _intervals(values.T, batches)
    scores = ndtri((low + high) / 2)
    is_open = (high - low) * np.bincount(batches)[batches] > 1.5  # More than one observation's.
    unknown = [
        (variable, rows, ndtri(low[variable, rows]), ndtri(high[variable, rows]))
        for variable, rows in enumerate(map(np.flatnonzero, is_open))
        if len(rows)
    ]
    draws = []
    for sweep in range(_BURN_IN + DRAWS):
        precision = _precision(scores)
        for variable, rows, least, most in unknown:
            spread = precision[variable, variable] ** -0.5
            mean = scores[variable, rows] - spread**2 * (precision[variable] @ scores)[rows]
            step = random.uniform(-0.5, 0.5, len(rows)) * (_STEP if sweep else 1)
            now, start, stop = (
                (own - mean) / spread for own in (scores[variable, rows], least, most)
            )
            scores[variable, rows] = mean + spread * _next_draw(now, start, stop, step)
        if sweep >= _BURN_IN:
            draws.append(np.where(np.isnan(values), np.nan, scores.T))
    return draws


def _intervals(columns: Array, batches: Array) -> tuple[Array, Array]:
    """Return the shares of a batch below each value, and up to it. A gap has 0 and 1."""
    low, high = np.zeros(columns.shape), np.ones(columns.shape)
    for members in members_of(batches):
        for variable, column in enumerate(columns[:, members]):
            rows = members[has := ~np.isnan(column)]
            _, code, counts = np.unique(column[has], return_inverse=True, return_counts=True)
            upto = counts.cumsum()
            low[variable, rows] = (upto - counts)[code] / max(len(rows), 1)
            high[variable, rows] = upto[code] / max(len(rows), 1)
    return low, high


def _precision(scores: Array) -> Array:
    """Return the inverse of the variables' correlations, shrunk by their number over the rows'."""
    variables, rows = scores.shape
    products = scores @ scores.T
    lengths = np.sqrt(np.diag(products)).clip(_EDGE)
    matrix = (
        (1 - max(_RIDGE, variables / (variables + rows))) * products / np.outer(lengths, lengths)
    )
    np.fill_diagonal(matrix, 1)
    return np.linalg.inv(matrix)


def _next_draw(now: Array, least: Array, most: Array, step: Array) -> Array:
    """Return truncated standard normals: those at the mirrored quantile of `now`, plus a `step`.

    Such over-relaxation leaves the distribution as it is. Plain draws would take many sweeps where
    all of an observation's variables are undetected, since each holds the others in place.
    """
    low, width = ndtr(least), ndtr(most)
    width -= low
    mirrored = (step - (ndtr(now) - low) / width.clip(_EDGE)) % 1
    return np.clip(ndtri((low + width * mirrored).clip(_EDGE, 1 - _EDGE)), least, most)
