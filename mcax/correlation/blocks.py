"""Compute one block (dask chunk) of each lazy variable.

`at` holds the block's slices of sort and pair. A block is (1, pair, alpha, beta).
"""

from collections.abc import Callable

import numpy as np

from mcax.correlation.study import Piece, Study
from mcax.errors import InputError
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.inference.t_test import p_value
from mcax.kernels.tiles import assemble
from mcax.kernels.windows import Windows

Slices = tuple[slice, ...]


@single_threaded()
def correlations(study: Study, at: Slices) -> Array:
    """Return a block of `r`."""

    def work(correlator: Correlator, windows: Windows, piece: Piece) -> Array:
        return assemble(correlator.tiles(piece.first, piece.second), windows, len(piece.at))

    return _by_pieces(study, at, work)


@single_threaded()
def p_values(study: Study, at: Slices, r: Array) -> Array:
    """Return the block of `p` that goes with a block of `r`."""

    def work(correlator: Correlator, windows: Windows, piece: Piece) -> Array:
        own = windows.collect(r[0] if len(piece.at) == r.shape[1] else r[0, piece.at])
        p = p_value(*correlator.tested(own, piece.first, piece.second))
        return windows.laid_out(p.T, np.nan)

    return _by_pieces(study, at, work)


def check_range(r: Array) -> Array:
    """Return a block of `r` that the user may have edited, if it still holds correlations."""
    if (largest := np.fmax.reduce(np.abs(r), axis=None)) > 1:
        raise InputError(
            f"The result's 'r' was changed, and now reaches {largest:.3g}, which no correlation "
            "does. Keep other values under a name of their own, as in result.assign(z=...)."
        )
    return r


def sizes(study: Study, at: Slices) -> Array:
    """Return a block of `n`. Without gaps all pairs agree, and it may be a view of one triangle."""

    def work(correlator: Correlator, windows: Windows, piece: Piece) -> Array:
        n = windows.laid_out(correlator.sizes(piece.first, piece.second).T, 0)
        return np.broadcast_to(n, (len(piece.at), *n.shape[1:]))

    return _by_pieces(study, at, work)


@single_threaded()
def shrinkage(study: Study, at: Slices) -> Array:
    """Return one sorting variable's `shrinkage_lambda`."""
    correlator, windows = study.correlator(at[0].start)
    return windows.laid_out(correlator.shrinkage, np.nan)[None]


def statistics(study: Study, at: Slices) -> Array:
    """Return the blocks of `r` and `p` of a method with its own p-values, along a last axis."""
    correlator, windows = study.correlator(at[0].start)
    both = correlator.statistics(*study.pairs[at[1]])
    return np.moveaxis(windows.laid_out(both.mT, np.nan), 0, -1)[None]


def joined(parts: list[tuple[Array, Array]]) -> Array:
    """Return a block, given the positions and the (pair, alpha, beta) values of its pieces."""
    if len(parts) == 1:
        return parts[0][1][None]
    example = parts[0][1]
    block = np.empty((sum(len(at) for at, _ in parts), *example.shape[1:]), example.dtype)
    for at, values in parts:
        block[at] = values
    return block[None]


def _by_pieces(
    study: Study, at: Slices, work: Callable[[Correlator, Windows, Piece], Array]
) -> Array:
    def done(piece: Piece) -> tuple[Array, Array]:
        return piece.at, work(*piece.study.correlator(at[0].start), piece)

    return joined(list(map(done, study.pieces(*study.pairs[at[1]]))))
