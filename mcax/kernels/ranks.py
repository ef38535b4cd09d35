"""Mid-ranks inside any window, by counting: each variable is sorted only once.

Tied values share the mean of their ranks, the *mid-rank*. Among n values, twice its distance from
the middle is a whole number: ``2 lesser + tied - n``. Sums of those are exact.
"""

import numpy as np
from scipy.special import ndtri

from mcax.kernels import Array
from mcax.kernels.compile import kernel


def rank_codes(columns: Array) -> Array:
    """Give each variable's distinct values the codes 0, 1, 2 ... in order, and a gap -1.

    `columns` and the codes are (variable, sorted row).
    """
    columns = np.ascontiguousarray(columns)
    gaps = np.isnan(columns)
    # Numpy's vectorised sort steps aside when it meets NaN.
    order = np.argsort(np.where(gaps, np.inf, columns), axis=1)
    ascending = np.take_along_axis(columns, order, axis=1)
    rises = np.zeros(columns.shape, np.int32)
    rises[:, 1:] = ascending[:, 1:] > ascending[:, :-1]
    codes = np.empty(columns.shape, np.int32)
    np.put_along_axis(codes, order, rises.cumsum(axis=1, dtype=np.int32), axis=1)
    codes[gaps] = -1
    return codes


def mid_ranks(columns: Array) -> Array:
    """Return (variable, sorted row) values as twice their centred mid-ranks. NaN stays a gap."""
    ranks = np.full(columns.shape, np.nan)
    counts, without_gaps = np.empty(columns.shape[1] + 1, np.int32), np.empty(columns.shape[1])
    for codes, out in zip(rank_codes(columns), ranks, strict=True):
        n = centred_ranks(codes, codes, counts, without_gaps)
        out[codes >= 0] = without_gaps[:n]
    return ranks


def ranks_by_group(values: Array, members: list[Array]) -> Array:
    """Return (observation, variable) mid-quantiles, less a half, within each group of rows."""
    quantiles = np.zeros(values.shape)
    for rows in filter(len, members):
        ranks = mid_ranks(values[rows].T)
        quantiles[rows] = (ranks / (2 * (~np.isnan(ranks)).sum(axis=1, keepdims=True).clip(1))).T
    return quantiles


def normal_scores(ranks: Array) -> Array:
    """Turn what `mid_ranks` returns into van der Waerden scores, ``ndtri(rank / (n + 1))``."""
    count = (~np.isnan(ranks)).sum(axis=1, keepdims=True)
    return ndtri(0.5 + ranks / (2 * (count + 1)))


@kernel
def centred_ranks(codes: Array, partner: Array, counts: Array, out: Array) -> int:
    """Write twice the centred mid-ranks of the rows that `partner` has too; return their number.

    `codes`, `partner` and `out` are (row of the window,). `counts` is scratch, longer than any
    code.
    """
    # 1. Count the rows of each code.
    n = largest_code = 0
    for row in range(len(codes)):
        largest_code = max(largest_code, codes[row])
    for code in range(largest_code + 1):
        counts[code] = 0
    for row in range(len(codes)):
        if codes[row] >= 0 and partner[row] >= 0:
            counts[np.uintp(codes[row])] += 1
            n += 1
    # 2. Replace each count by that code's rank.
    lesser = 0
    for code in range(largest_code + 1):
        tied = counts[code]
        counts[code] = 2 * lesser + tied - n
        lesser += tied
    # 3. Look up each row's rank.
    n = 0
    for row in range(len(codes)):
        if codes[row] >= 0 and partner[row] >= 0:
            out[np.uintp(n)] = counts[np.uintp(codes[row])]
            n += 1
    return n


@kernel
def rank_correlation(x: Array, y: Array, counts: Array, ranks: Array) -> tuple[float, int]:
    """Return Spearman's rho and its n, for the codes of x and y in one window.

    `ranks` is (2, row of the window), and is left holding what `centred_ranks` gives for each.
    """
    centred_ranks(x, y, counts, ranks[0])
    n = centred_ranks(y, x, counts, ranks[1])
    xx = yy = xy = 0.0
    for row in range(n):
        xx += ranks[0, row] * ranks[0, row]
        yy += ranks[1, row] * ranks[1, row]
        xy += ranks[0, row] * ranks[1, row]
    return xy / np.sqrt(xx * yy), n
