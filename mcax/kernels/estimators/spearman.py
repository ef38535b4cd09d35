"""Spearman's correlation of each pair, in every window.

It is Pearson's correlation of mid-ranks. Ranks are taken inside each window, so windows share no
sums. There are two ways to it, and `_correlations` takes the cheaper:

- Many pairs of few variables take a matrix product for each window.
- Other pairs go one by one. Twice a row's centred mid-rank in a window is the number of its rows
  with a lesser value, less the number with a greater, and those are differences of running counts.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.compile import allocating_kernel, kernel, summing_kernel
from mcax.kernels.estimators.method_record import Centring, Correlator, Method
from mcax.kernels.ranks import centred_ranks, mid_ranks, rank_codes, rank_correlation
from mcax.kernels.tiles import Tile, pairs_per_tile
from mcax.kernels.windows import Sample

_PAIRS_AT_ONCE = 2**24  # Divided by the number of windows: 64 MB of correlations.
_MOST_COUNTS = 2**25  # Past so many running counts, a pair is ranked afresh in each window.
# Rough costs for each row, in units of one entry of the matrix product. They only affect speed.
_PAIR_COST = 30  # Of one pair by running counts.
_RANKING_COST = 80  # Of ranking one variable in a window.


def _tiles(correlator: Correlator, first: Array, second: Array) -> Iterator[Tile]:
    windows = len(correlator.sample.start)
    step, tile_size = max(1, _PAIRS_AT_ONCE // windows), pairs_per_tile(windows)
    for start in range(0, len(first), step):
        r = _correlations(
            correlator.sample, first[start : start + step], second[start : start + step]
        )
        for column in range(0, r.shape[1], tile_size):
            part = np.ascontiguousarray(r[:, column : column + tile_size])
            yield Tile(start + column + np.arange(part.shape[1]), part)


def _contributing(_: Correlator, values: Array, centre: Centring) -> Array:
    return centre(mid_ranks(values))


METHOD = Method(
    "Spearman correlation",
    _tiles,
    Correlator.marginal_influence,
    contributing=_contributing,
    rank_based=True,
    streams=True,
)


def _correlations(sample: Sample, first: Array, second: Array) -> Array:
    """Return the pairs' correlations as (window + 1, pair)."""
    used, places = np.unique(np.concatenate([first, second]), return_inverse=True)
    first, second = places[: len(first)], places[len(first) :]
    codes = rank_codes(sample.values[np.ix_(sample.order, used)].T)
    out = np.empty((len(sample.start) + 1, len(first)), np.float32)
    shared = codes, sample.start, sample.stop, first, second, sample.min_size

    gappy = (codes < 0).any(axis=1)  # A gap in one variable changes the other's ranks.
    by_products = ~(gappy[first] | gappy[second])
    # The entries of the matrix product, which is taken whole even if few of them are wanted.
    products = (first.max() + 1) * (len(used) - second.min())
    if _PAIR_COST * by_products.sum() > _RANKING_COST * len(used) + products:
        _by_products(*shared, first.max() + 1, second.min(), out)
    else:
        by_products[:] = False
    if not by_products.all():
        cuts = np.union1d(sample.start, sample.stop)
        kept_cuts = len(cuts) if 2 * len(cuts) * len(sample.order) <= _MOST_COUNTS else 0
        ends = cuts.searchsorted(sample.start), cuts.searchsorted(sample.stop)
        _one_by_one(*shared, np.flatnonzero(~by_products), cuts[:kept_cuts], *ends, out)
    return out


@allocating_kernel
def _by_products(
    codes: Array, start: Array, stop: Array, first: Array, second: Array, min_size: int,
    x_stop: int, y_start: int, out: Array,
) -> None:  # fmt: skip
    """Fill `out`, (window, pair), from (variable, sorted row) rank `codes`.

    Pairs with a gap get wrong values. Every first variable comes before `x_stop`, and no second one
    before `y_start`.
    """
    width, height = codes.shape
    counts, variable_ranks = np.empty(height + 1, np.int32), np.zeros(height)
    ranks, gram = np.empty((height + 1, width)), np.empty((x_stop, width - y_start))
    norm = np.empty(width)
    for window in range(len(start)):
        low, high = start[window], stop[window]
        for v in range(width):
            centred_ranks(codes[v, low:high], codes[v, low:high], counts, variable_ranks)
            squares = 0.0
            for row in range(high - low):
                ranks[row, v] = variable_ranks[row]
                squares += variable_ranks[row] * variable_ranks[row]
            norm[v] = 1.0 / np.sqrt(squares) if high - low >= min_size else np.nan
        cross_products(ranks[: high - low, :x_stop], ranks[: high - low, y_start:], gram, 0.0)
        for pair in range(len(first)):
            x, y = first[pair], second[pair]
            out[window, pair] = gram[x, y - y_start] * norm[x] * norm[y]


@allocating_kernel
def _one_by_one(
    codes: Array, start: Array, stop: Array, first: Array, second: Array, min_size: int,
    pairs: Array, cuts: Array, start_cut: Array, stop_cut: Array, out: Array,
) -> None:  # fmt: skip
    """Fill the columns `pairs` of `out`, (window, pair), from (variable, sorted row) rank `codes`.

    `start_cut` and `stop_cut` are each window's ends among the `cuts`. If there are no cuts, no
    running counts are kept, and each window is ranked afresh.
    """
    height = codes.shape[1]
    counts, ranks = np.empty((2, height + 1), np.int32), np.empty((2, height))
    running, rows = np.empty((2, len(cuts), height), np.int32), np.empty(len(cuts), np.intp)
    for pair in pairs:
        x, y = codes[first[pair]], codes[second[pair]]
        _count_lesser(x, y, cuts, counts, rows, running[0])
        _count_lesser(y, x, cuts, counts, rows, running[1])
        for window in range(len(start)):
            low, high, a, b = start[window], stop[window], start_cut[window], stop_cut[window]
            if len(cuts):
                r, n = _from_counts(running, a, b, low, high), rows[b] - rows[a]
            else:
                r, n = rank_correlation(x[low:high], y[low:high], counts[0], ranks)
            out[window, pair] = r if n >= min_size else np.nan


@kernel
def _count_lesser(
    codes: Array, partner: Array, cuts: Array, counts: Array, rows: Array, out: Array
) -> None:
    """Fill `out`, (cut, row), with the number of lesser less greater codes below each cut.

    Only rows that `partner` has too count, and the others get 0. `rows` gets their number below
    each cut. `counts` is (2, code + 1) scratch.
    """
    tied, balance = counts[0], counts[1]
    seen, n, largest_code = 0, 0, -1
    for row in range(len(codes)):
        tied[row], largest_code = 0, max(largest_code, codes[row])
    balance[0] = 0  # Codes are looked up one place on, so this is for a gap.
    for cut in range(len(cuts)):
        for row in range(seen, cuts[cut]):
            if codes[row] >= 0 and partner[row] >= 0:
                tied[np.uintp(codes[row])] += 1
                n += 1
        seen, rows[cut], lesser = cuts[cut], n, 0
        for code in range(largest_code + 1):
            balance[code + 1] = 2 * lesser + tied[code] - n
            lesser += tied[code]
        for row in range(len(codes)):
            out[cut, row] = balance[np.uintp(codes[row] + 1)] * (partner[row] >= 0)


@summing_kernel
def _from_counts(running: Array, a: int, b: int, low: int, high: int) -> float:
    """Return rho in the rows from `low` to `high`, which lie between the cuts `a` and `b`.

    `running` is (x | y, cut, sorted row), from `_count_lesser`.
    """
    xx = yy = xy = 0.0
    for row in range(np.uintp(low), np.uintp(high)):
        x = np.float64(np.int32(running[0, b, row] - running[0, a, row]))
        y = np.float64(np.int32(running[1, b, row] - running[1, a, row]))
        xx, yy, xy = xx + x * x, yy + y * y, xy + x * y
    return xy / np.sqrt(xx * yy)
