"""Spearman correlation: Pearson's on mid-ranks that are taken inside each window."""

from collections.abc import Iterator

import numpy as np

from mcax.kernels.blas import cross_products
from mcax.kernels.jit import kernel
from mcax.kernels.sample import Array, Sample, Tile


def tiles(sample: Sample, first: Array, second: Array) -> Iterator[Tile]:
    """Yield the correlations of the pairs as one tile."""
    codes = rank_codes(sample.values[sample.order].T)
    r = _correlate(codes, sample.start, sample.stop, first, second, sample.min_size)
    yield Tile(np.arange(len(first)), r)


def rank_codes(columns: Array) -> Array:
    """Give each row's distinct values the numbers 0, 1, 2 ... in ascending order, and NaN -1.

    Any window can then be ranked by counting, with no further sort.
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


@kernel
def centred_ranks(codes: Array, partner: Array, counts: Array, out: Array) -> int:
    """Write twice the centred mid-ranks of the rows that `partner` has too; return their number.

    `counts` is scratch, with room for every code.
    """
    n = top = 0
    for row in range(len(codes)):
        top = max(top, codes[row])
    for code in range(top + 1):
        counts[code] = 0
    for row in range(len(codes)):
        if codes[row] >= 0 and partner[row] >= 0:
            counts[np.uintp(codes[row])] += 1
            n += 1
    below = 0
    for code in range(top + 1):
        tied = counts[code]
        counts[code] = 2 * below + tied - n
        below += tied
    n = 0
    for row in range(len(codes)):
        if codes[row] >= 0 and partner[row] >= 0:
            out[np.uintp(n)] = counts[np.uintp(codes[row])]
            n += 1
    return n


@kernel
def rank_correlation(x: Array, y: Array, counts: Array, ranks: Array) -> tuple[float, int]:
    """Return Spearman's rho of two runs of codes, and its n. Their ranks are left in `ranks`."""
    centred_ranks(x, y, counts, ranks[0])
    n = centred_ranks(y, x, counts, ranks[1])
    xx = yy = xy = 0.0
    for row in range(n):
        xx += ranks[0, row] * ranks[0, row]
        yy += ranks[1, row] * ranks[1, row]
        xy += ranks[0, row] * ranks[1, row]
    return xy / np.sqrt(xx * yy), n


@kernel
def _correlate(
    codes: Array, start: Array, stop: Array, first: Array, second: Array, least: int
) -> Array:
    width, height = codes.shape
    out = np.empty((len(start) + 1, len(first)), np.float32)
    counts, pair_ranks = np.empty(height + 1, np.int32), np.empty((2, height))
    ranks, gram = np.zeros((height + 1, width)), np.empty((width, width))
    whole, norm = np.empty(width, np.bool_), np.empty(width)
    for window in range(len(start)):
        low, high = start[window], stop[window]
        for v in range(width):
            column = codes[v, low:high]
            whole[v] = centred_ranks(column, column, counts, pair_ranks[0]) == high - low
            for row in range(high - low):
                ranks[row, v] = pair_ranks[0, row] if whole[v] else 0.0
        cross_products(ranks[: high - low], ranks[: high - low], gram, 0.0)
        for v in range(width):
            norm[v] = 1.0 / np.sqrt(gram[v, v])
        for pair in range(len(first)):
            x, y = first[pair], second[pair]
            if whole[x] and whole[y]:
                r, n = gram[x, y] * norm[x] * norm[y], high - low
            else:  # A gap in one variable changes the other's ranks.
                r, n = rank_correlation(codes[x, low:high], codes[y, low:high], counts, pair_ranks)
            out[window, pair] = r if n >= least else np.nan
    return out
