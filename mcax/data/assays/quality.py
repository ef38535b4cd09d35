"""Quality control: observations that are too poor to use, and signals that drift.

A poor observation lacks many variables at once, and so correlates them. Each rule takes its limit
from the file itself, and errs towards keeping. Where a threshold names no convention it is a
judgement: a stricter one would drop real cells that are small or dim.
"""

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcax.expressions import backticked
from mcax.io.channels import not_markers
from mcax.io.matrix import Matrix
from mcax.io.names import squashed
from mcax.io.provenance import numeric_columns
from mcax.io.tables.table import stored, sums, with_stored

_OUTLIER_SD = 3  # The usual limit for an outlier, in robust standard deviations.
_MAD_TO_SD = 1.4826  # Turns a normal distribution's median absolute deviation into its sd.
_SHALLOW = 20  # A shallow cell has so many times fewer counts than is typical.
_ENOUGH_COUNTS = 500  # A cell with so many is kept, however deep the others are.
_VALLEY = 0.2  # In a valley, the barcodes near a limit are under this share of those above it.
_LEAST_CELLS = 20  # Fewer barcodes above a limit are a tail, and no mode of cells.
_BEAD_METALS = ("Ce140", "Eu151", "Eu153", "Ho165", "Lu175")  # Those of EQ four-element beads.
_BEAD_IONS = 100  # No cell has so many of all those metals at once.
_PILE = 3  # Ties at the top are a pile from so many on, if also so many times those just below.
_MOST_SATURATED = 0.05  # A channel with more has a whole population off scale.
_STRETCHES = 20  # Of a tube's time. More would find shorter clogs, but with noisier means.
_LEAST_EVENTS = 100  # In a stretch, for a steady mean.
_MOST_EVENTS = 100_000  # A longer file is thinned to this, which only saves time.
_DRIFT_FOLD = 1.5  # A smaller change of the typical marker gets no notice.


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
    sound = detected[detected >= half]
    median = np.median(sound)
    spread = _MAD_TO_SD * np.median(np.abs(sound - median))
    limit = max(1, int(np.ceil(min(half, median - _OUTLIER_SD * spread))))
    reason = f"{called}, with fewer than {limit:,} of {variables:,} variables detected"
    return Poor(detected < limit, reason if limit > 1 else f"{called}, with nothing detected")


def detected_in(matrix: Matrix) -> NDArray[np.float64]:
    """Return how many of each observation's values are above zero."""
    detected = (with_stored(block, stored(block) > 0) for _, block in matrix.values.row_blocks())
    return np.concatenate([sums(block, axis=1) for block in detected])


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
    ascending = np.sort(depth)
    step = np.sqrt(2)
    best, least_crowded = 0.0, _VALLEY
    for limit in _ENOUGH_COUNTS / step ** np.arange(12):
        low, below, high = ascending.searchsorted([limit / step, limit, limit * step])
        # In an unfiltered matrix, most barcodes are empty.
        if 2 * below < len(depth):
            break
        cells = len(depth) - below
        crowding = (high - low) / cells if cells >= _LEAST_CELLS else np.inf
        if crowding < least_crowded:
            best, least_crowded = np.ceil(limit), crowding
        elif best:  # Past the bottom of the valley.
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
        top = np.fmax.reduce(values)
        at_top = values == top
        count = at_top.sum()
        if not 0 < count <= _MOST_SATURATED * len(values):
            continue
        # A digitiser has ten bits or more, and ends at a power of two or just below it.
        is_limit = 1023 <= top < np.inf and 0 in (np.log2([top, top + 1]) % 1)
        if is_limit or (count >= _PILE and count > _PILE * _most_ties_below(values[values < top])):
            mask |= at_top
            channels.append(name)
    return Poor(mask, f"saturated events, at the top of the range of {', '.join(channels)}")


def _most_ties_below(values: NDArray[np.float64]) -> int:
    """Return how often the commonest of the ten greatest values occurs."""
    return int(np.unique(values, return_counts=True)[1][-10:].max(initial=0))


def _files_of(matrix: Matrix) -> list[dict[str, Any]]:
    return matrix.record["source"].get("files", [])


def drift_notice(events: Matrix, markers: list[str]) -> str:
    """Say where along ``Time`` the typical marker's mean is far from its usual level, if it is.

    After a clog all markers rise and fall together, which correlates them in that stretch.
    """
    clocks = [name for name in numeric_columns(events.annotations) if squashed(name) == "time"]
    n_stretches = min(_STRETCHES, len(events) // _LEAST_EVENTS)
    if not clocks or n_stretches < 3 or len(markers) < 3:  # A median needs three to be robust.
        return ""
    time = events[clocks[0]].to_numpy(float)
    order = np.argsort(time, kind="stable")[:: 1 + len(time) // _MOST_EVENTS]
    stretches = np.array_split(order, n_stretches)

    folds = []  # Each marker's mean in each stretch, relative to its usual one.
    for name in markers:
        values = np.nan_to_num(events[name].to_numpy(float), posinf=0)
        # A few very bright events must not pass for a rise.
        ceiling = np.quantile(values[order], 0.95)
        means = np.array([values[rows].clip(0, ceiling).mean() for rows in stretches])
        if np.median(means) > 0:
            folds.append(means / np.median(means))
    if not folds:
        return ""
    fold = np.median(folds, axis=0)
    is_off = (fold > _DRIFT_FOLD) | (fold < 1 / _DRIFT_FOLD)
    if not is_off.any():
        return ""
    first, last = np.flatnonzero(is_off)[[0, -1]]
    start, end = time[stretches[first][0]], time[stretches[last][-1]]
    clock = backticked(clocks[0])
    return (
        f"the signal changes with {clocks[0]}. In {is_off.mean():.0%} of the events, between "
        f"{start:g} and {end:g}, the typical marker has {np.median(fold[is_off]):.2g} times its "
        f'usual level, which correlates them all. --where "{clock} < {start:g} or {clock} > '
        f'{end:g}" leaves that stretch out.'
    )
