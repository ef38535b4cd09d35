"""The record of the method ``counts``. Its arithmetic is in `mcax.kernels.counts`."""

from collections.abc import Iterator

import numpy as np

from mcax.kernels import Array
from mcax.kernels.estimators.method_record import Correlator, Method
from mcax.kernels.tiles import Tile, pairs_per_tile


def _tiles(correlator: Correlator, first: Array, second: Array) -> Iterator[Tile]:
    step = pairs_per_tile(len(correlator.whole.start))
    for start in range(0, len(first), step):
        pairs = np.arange(start, min(start + step, len(first)))
        yield Tile(pairs, correlator.window_scores.statistics(first[pairs], second[pairs])[0])


def _z(correlator: Correlator, first: Array, second: Array) -> Array:
    return correlator.window_scores.statistics(first, second)[1, :-1]


METHOD = Method("latent correlation of counts", _tiles, z=_z, from_counts=True, streams=True)
