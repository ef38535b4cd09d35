"""Which observations are too poor to use? They lack many variables at once, and so correlate them.

Each rule takes its limit from the file itself, and errs towards keeping.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcax.io.channels import not_markers
from mcax.io.matrix import Matrix
from mcax.io.tables.table import stored, sums, with_stored
from mcax.preparation.step import totals

_MADS, _MAD_TO_SD = 3, 1.4826
_SHALLOW, _ENOUGH_COUNTS = 20, 500  # Times fewer counts than is typical; and what always suffices.
_PILE, _NEIGHBOURS = 3, 10
_MOST_SATURATED = 0.05  # A channel with more has a whole population off scale.


class Poor(NamedTuple):
    """Some observations of a file, and what is wrong with them."""

    mask: NDArray[np.bool_]
    reason: str


def few_detected(detected: NDArray[np.number], variables: int, called: str) -> Poor:
    """Mark the observations that detect far fewer of the `variables` than the sound ones do.

    Half of a plate may have failed, so the sound ones are those with at least half of the upper
    quartile. A poor one is below that, and also three robust deviations below their median.
    """
    half = np.quantile(detected, 0.75) / 2
    median = np.median(sound := detected[detected >= half])
    spread = _MAD_TO_SD * np.median(np.abs(sound - median))
    limit = max(1, int(np.ceil(min(half, median - _MADS * spread))))
    reason = f"{called}, with fewer than {limit:,} of {variables:,} variables detected"
    return Poor(detected < limit, reason if limit > 1 else f"{called}, with nothing detected")


def detected_in(matrix: Matrix) -> NDArray[np.float64]:
    """Return how many of each observation's values are above zero."""
    blocks = (block for _, block in matrix.values.row_blocks())
    return np.concatenate([sums(with_stored(b, stored(b) > 0), axis=1) for b in blocks])


def empty(matrix: Matrix) -> Poor:
    """Mark the observations in which nothing is above zero."""
    return Poor(detected_in(matrix) == 0, "empty cells, with no value above zero")


def shallow(matrix: Matrix) -> Poor:
    """Mark the cells with far fewer counts than is typical.

    Most barcodes of an unfiltered file are empty droplets. So the typical depth is the median
    weighted by counts: that of the cell which the middle count belongs to.
    """
    ascending = np.sort(depth := totals(matrix))
    cumulative = ascending.cumsum()
    typical = ascending[min(cumulative.searchsorted(cumulative[-1] / 2), len(depth) - 1)]
    limit = max(1, int(np.ceil(min(typical / _SHALLOW, _ENOUGH_COUNTS))))
    reason = f"shallow cells, with fewer than {limit:,} counts where {typical:,.0f} are typical"
    return Poor(depth < limit, reason if limit > 1 else "empty cells, with no count")


def saturated(matrix: Matrix) -> Poor:
    """Mark the events that are at the top of a marker's range, which compensation cannot mend."""
    aside = set(not_markers(matrix.variables, matrix.record["source"].get("files", [])))
    mask, channels = np.zeros(len(matrix), bool), []
    for name in (name for name in matrix.variables if name not in aside):
        values = matrix[name].to_numpy()
        at_top = values == (top := np.fmax.reduce(values))
        if (count := at_top.sum()) > _MOST_SATURATED * len(values) or not count:
            continue
        is_limit = 1023 <= top < np.inf and 0 in (np.log2([top, top + 1]) % 1)
        if is_limit or (count >= _PILE and count > _PILE * _most_ties_below(values[values < top])):
            mask |= at_top
            channels.append(name)
    return Poor(mask, f"saturated events, at the top of the range of {', '.join(channels)}")


def _most_ties_below(values: NDArray[np.float64]) -> int:
    """Return how often the commonest of the next few values occurs."""
    return int(np.unique(values, return_counts=True)[1][-_NEIGHBOURS:].max(initial=0))
