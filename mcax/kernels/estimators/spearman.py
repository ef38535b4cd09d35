"""What is Spearman's correlation of each pair, in every window?

It is Pearson's correlation of mid-ranks (Spearman 1904). Ranks are taken inside each window, so
windows share no sums, and each takes a matrix product of its own.
"""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.blas import cross_products
from mcax.kernels.compile import kernel
from mcax.kernels.estimators.interface import Centring, Estimator, Method
from mcax.kernels.inference.jackknife import Influence, marginal_influence
from mcax.kernels.ranks import centred_ranks, mid_ranks, rank_codes, rank_correlation
from mcax.kernels.tiles import Tile


def _tiles(estimator: Estimator, first: Array, second: Array) -> Iterator[Tile]:
    sample = estimator.sample
    codes = rank_codes(sample.values[sample.order].T)
    r = _correlate(codes, sample.start, sample.stop, first, second, sample.min_size)
    yield Tile(np.arange(len(first)), r)


def _influence(estimator: Estimator, *pairs_and_windows: Array, ranks: bool) -> Influence:
    return marginal_influence(estimator.sample, *pairs_and_windows, ranked=True, ranks=ranks)


def _contributing(_: Estimator, values: Array, centre: Centring) -> Array:
    return centre(mid_ranks(values))


METHOD = Method(
    "Spearman correlation", _tiles, _influence, contributing=_contributing, rank_based=True
)


@kernel
def _correlate(
    codes: Array, start: Array, stop: Array, first: Array, second: Array, least: int
) -> Array:
    """Return (window + 1, pair) correlations from (variable, sorted row) rank codes."""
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
