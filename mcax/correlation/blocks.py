"""Compute one block (dask chunk) of each lazy variable.

`slices` is where the block lies along sort and pair. A block is (1, pair, alpha, beta).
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
def correlations(study: Study, slices: Slices) -> Array:
    """Return a block of `r`."""

    def piece_r(correlator: Correlator, windows: Windows, piece: Piece) -> Array:
        return assemble(correlator.tiles(piece.first, piece.second), windows, len(piece.at))

    return _by_pieces(study, slices, piece_r)


@single_threaded()
def p_values(study: Study, slices: Slices, r: Array) -> Array:
    """Return the block of `p` that goes with a block of `r`."""

    def piece_p(correlator: Correlator, windows: Windows, piece: Piece) -> Array:
        # A piece that is the whole block needs no copy of it.
        window_r = windows.collect(r[0] if len(piece.at) == r.shape[1] else r[0, piece.at])
        p = p_value(*correlator.tested(window_r, piece.first, piece.second))
        return windows.laid_out(p.T, np.nan)

    return _by_pieces(study, slices, piece_p)


def check_range(r: Array) -> Array:
    """Return a block of `r` that the user may have edited, if it still holds correlations."""
    largest = np.fmax.reduce(np.abs(r), axis=None)
    if largest > 1:
        raise InputError(
            f"The result's 'r' was changed, and now reaches {largest:.3g}, which no correlation "
            "does. Keep other values under a name of their own, as in result.assign(z=...)."
        )
    return r


def sizes(study: Study, slices: Slices) -> Array:
    """Return a block of `n`. Without gaps all pairs agree, and it may be a view of one triangle."""

    def piece_n(correlator: Correlator, windows: Windows, piece: Piece) -> Array:
        n = windows.laid_out(correlator.sizes(piece.first, piece.second).T, 0)
        return np.broadcast_to(n, (len(piece.at), *n.shape[1:]))

    return _by_pieces(study, slices, piece_n)


@single_threaded()
def shrinkage(study: Study, slices: Slices) -> Array:
    """Return one sorting variable's `shrinkage_lambda`."""
    correlator, windows = study.correlator(slices[0].start)
    return windows.laid_out(correlator.shrinkage, np.nan)[None]


def statistics(study: Study, slices: Slices) -> Array:
    """Return the blocks of `r` and `p` of a method with its own p-values, along a last axis."""
    correlator, windows = study.correlator(slices[0].start)
    r_and_p = correlator.statistics(*study.pairs[slices[1]])
    return np.moveaxis(windows.laid_out(r_and_p.mT, np.nan), 0, -1)[None]


def joined(parts: list[tuple[Array, Array]]) -> Array:
    """Return a block, given the positions and the (pair, alpha, beta) values of its pieces."""
    if len(parts) == 1:
        return parts[0][1][None]
    example = parts[0][1]
    block = np.empty(
        (sum(len(positions) for positions, _ in parts), *example.shape[1:]), example.dtype
    )
    for positions, values in parts:
        block[positions] = values
    return block[None]


def _by_pieces(
    study: Study, slices: Slices, compute: Callable[[Correlator, Windows, Piece], Array]
) -> Array:
    """Return a block, given how to compute the (pair, alpha, beta) values of each piece."""
    parts = []
    for piece in study.pieces(*study.pairs[slices[1]]):
        parts.append((piece.at, compute(*piece.study.correlator(slices[0].start), piece)))
        del piece  # Its values must be freed before the next piece reads its own.
    return joined(parts)
