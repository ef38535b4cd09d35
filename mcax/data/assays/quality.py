"""Which observations are too poor to use? They lack many variables at once, and so correlate them.

Each rule takes its limit from the file itself, and errs towards keeping.
"""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcax.io.channels import not_markers
from mcax.io.matrix import Matrix
from mcax.io.provenance import numeric_columns
from mcax.io.tables.table import stored, sums, with_stored

_MADS, _MAD_TO_SD = 3, 1.4826
_SHALLOW, _ENOUGH_COUNTS = 20, 500  # Times fewer counts than is typical; and what always suffices.
_VALLEY, _LEAST_CELLS = 0.2, 20  # Few barcodes lie near a limit: this share of those above it.
_BEAD_METALS, _BEAD_IONS = ("Ce140", "Eu151", "Eu153", "Ho165", "Lu175"), 100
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
    """Mark the observations in which no channel is above zero, be it a marker or not."""
    is_empty = detected_in(matrix) == 0
    for name in not_markers(numeric_columns(matrix.annotations), _files_of(matrix)):
        is_empty &= ~(matrix[name].to_numpy(float, na_value=np.nan) > 0)
    return Poor(is_empty, "empty cells, with no value above zero")


def beads(matrix: Matrix) -> Poor:
    """Mark a mass cytometer's EQ beads, alone or stuck to a cell: bright in all of their metals.

    The others carry antibodies too, so cerium must be among them.
    """
    channels = {k: v for file in _files_of(matrix) for k, v in file.get("channels", {}).items()}
    columns = {}
    for metal in _BEAD_METALS:
        isotope = re.compile(rf"(?<![A-Za-z\d])({metal}|{metal[2:]}{metal[:2]})(?!\d)")
        for name in (*matrix.variables, *numeric_columns(matrix.annotations)):
            if isotope.search(channels.get(name, name)):
                columns[metal] = name
    if _BEAD_METALS[0] not in columns or len(columns) < 3:
        return Poor(np.zeros(len(matrix), bool), "")
    is_bead = np.all([matrix[name].to_numpy(float) > _BEAD_IONS for name in columns.values()], 0)
    return Poor(is_bead, f"beads, with over {_BEAD_IONS} ions of each of {', '.join(columns)}")


def either(first: Poor, second: Poor) -> Poor:
    """Mark the observations that are poor in one of two ways."""
    reasons = [poor.reason for poor in (first, second) if poor.mask.any()]
    return Poor(first.mask | second.mask, "; or ".join(reasons))


def empty_droplets(depth: NDArray[np.float64]) -> Poor:
    """Mark the empty droplets of an unfiltered matrix: most barcodes, below a valley of totals.

    Their ambient RNA may outweigh the cells, which defeats `shallow`. Limits are tried from
    `_ENOUGH_COUNTS` down, in steps of half an octave, to the bottom of the first valley.
    """
    ascending, step = np.sort(depth), np.sqrt(2)
    best, least_crowded = 0.0, _VALLEY
    for limit in _ENOUGH_COUNTS / step ** np.arange(12):
        low, below, high = ascending.searchsorted([limit / step, limit, limit * step])
        if 2 * below < len(depth):
            break
        cells = len(depth) - below
        crowding = (high - low) / cells if cells >= _LEAST_CELLS else np.inf
        if crowding < least_crowded:
            best, least_crowded = np.ceil(limit), crowding
        elif best:
            break
    return Poor(depth < best, f"empty droplets, with fewer than {best:,.0f} counts")


def shallow(depth: NDArray[np.float64]) -> Poor:
    """Mark the cells whose total count is far below what is typical.

    The typical depth is the median weighted by counts, that of the cell which the middle count
    belongs to, so that many shallow barcodes do not lower it.
    """
    ascending = np.sort(depth)
    cumulative = ascending.cumsum()
    typical = ascending[min(cumulative.searchsorted(cumulative[-1] / 2), len(depth) - 1)]
    limit = max(1, int(np.ceil(min(typical / _SHALLOW, _ENOUGH_COUNTS))))
    reason = f"shallow cells, with fewer than {limit:,} counts where {typical:,.0f} are typical"
    return Poor(depth < limit, reason if limit > 1 else "empty cells, with no count")


def saturated(matrix: Matrix) -> Poor:
    """Mark the events that are at the top of a marker's range, which compensation cannot mend."""
    aside = set(not_markers(matrix.variables, _files_of(matrix)))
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


def _files_of(matrix: Matrix) -> list[dict[str, Any]]:
    return matrix.record["source"].get("files", [])
