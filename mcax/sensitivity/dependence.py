"""Blocks of observations that may be alike for no reason in the cell: by time, place or well."""

import numpy as np
import pandas as pd

from mcax.kernels import Array
from mcax.sensitivity.check_sample import CheckSample

_BLOCKS, _TILES_ACROSS = 50, 7
_LEAST_BLOCK = 5
_MOST_REPEATS = 20  # A label with smaller groups names wells or clones, and not populations.


def blocks_of(sample: CheckSample) -> list[Array]:
    """Return each way to divide the observations into units, as (observation,) numbers."""
    count = len(sample.rows)
    found = [np.arange(count) * max(2, min(_BLOCKS, count // _LEAST_BLOCK)) // count]
    if sample.position is not None:
        found.append(_tiles(sample.position))
    repeats = [*sample.labels.values(), _copies(sample.values[:, sample.context])]
    return found + [codes for codes in repeats if count / _MOST_REPEATS < codes.max() + 1 < count]


def _tiles(position: Array) -> Array:
    """Cut the tissue into strips, and each strip into tiles, with as many observations in each."""

    def part(shares: pd.Series) -> Array:
        return np.ceil(_TILES_ACROSS * shares.fillna(0).to_numpy()).astype(np.intp)

    x, y = map(pd.Series, position.T)
    strip = part(x.rank(pct=True))
    return strip * (_TILES_ACROSS + 1) + part(y.groupby(strip).rank(pct=True))


def _copies(values: Array) -> Array:
    """Give equal rows one number, unless the values are so coarse that rows agree by chance."""
    codes = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(values), index=False))[0]
    if codes.max() + 1 == len(codes):
        return codes
    distinct = pd.DataFrame(values[np.unique(codes, return_index=True)[1]])
    agreeing = [
        (column.value_counts(True, dropna=False) ** 2).sum() for _, column in distinct.items()
    ]
    by_chance = np.sort(agreeing)[:3].prod() * len(distinct)  # Per row, by its three finest values.
    return codes if by_chance < 0.1 else np.arange(len(codes))
