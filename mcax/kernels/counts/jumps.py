"""Where does a gene's mean jump, inside a piece of the order?

Cells on both sides of a jump would share one expected count, and all genes that jump there would
seem to go together. So wherever the pieces before and after differ clearly, the one between them is
cut where a step from the one mean to the other is likeliest, under a negative binomial.
"""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import kernel

_FOLD, _Z = 2.0, 3.0  # How far the two means must differ. A needless cut costs one observation.


def jumps_in(x: Array, depth: Array, dispersion: Array, pieces: Array, edges: Array) -> Array:
    """Return the places at which (gene, row) counts jump, counted along the flattened array.

    `edges` is (row,): 0 inside a tie, 2 where a batch starts, and else 1.
    """
    found = np.zeros(x.shape, bool)
    totals, depths = (np.add.reduceat(values, pieces[:-1], axis=-1) for values in (x, depth))
    _mark(x, depth, dispersion, pieces, edges, totals, depths, found)
    return np.flatnonzero(found)


@kernel
def _mark(
    x: Array, depth: Array, dispersion: Array, pieces: Array, edges: Array,
    totals: Array, depths: Array, found: Array,
) -> None:  # fmt: skip
    """Mark the first row after each jump. `totals` is (gene, piece), and `depths` (piece,)."""
    for piece in range(len(depths)):
        start, stop = pieces[piece], pieces[piece + 1]
        before = piece if edges[start] == 2 else piece - 1
        after = piece if stop == len(depth) or edges[stop] == 2 else piece + 1
        per_cell = 1 / (pieces[before + 1] - pieces[before]) + 1 / (
            pieces[after + 1] - pieces[after]
        )
        for gene in range(len(x)):
            first, second = totals[gene, before] + 0.5, totals[gene, after] + 0.5
            old, new, phi = first / depths[before], second / depths[after], dispersion[gene]
            rise = np.log(new / old)
            noise = 1 / first + 1 / second + phi * per_cell
            if abs(rise) < np.log(_FOLD) or rise * rise < _Z * _Z * noise:
                continue
            best, most, gain = start, 0.0, 0.0  # The log likelihood ratio of the old mean so far.
            for row in range(start, stop):
                odds = (1 + phi * new * depth[row]) / (1 + phi * old * depth[row])
                gain += (x[gene, row] + 1 / phi) * np.log(odds) - x[gene, row] * rise
                if gain > most and (row + 1 == stop or edges[row + 1]):
                    best, most = row + 1, gain
            if start < best < stop:
                found[gene, best] = True
