"""The usable observations and the constant variables of each window, which need no correlation."""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import allocating_kernel
from mcax.kernels.moments import merge_plan
from mcax.kernels.windows import Sample


def complete_pairs(sample: Sample, present: Array, first: Array, second: Array) -> Array:
    """Count, as (window, pair), the observations that have both variables.

    `present` is a (variable, sorted row) mask of the values that are no gaps.
    """
    cuts = merge_plan(sample.start, sample.stop).cuts
    below = _pairs_below(present.view(np.uint8), cuts, first, second)
    return below[cuts.searchsorted(sample.stop)] - below[cuts.searchsorted(sample.start)]


@allocating_kernel
def _pairs_below(present: Array, cuts: Array, first: Array, second: Array) -> Array:
    """Count, as (cut, pair), the rows below each cut that have both variables."""
    below = np.zeros((len(cuts), len(first)), np.int32)
    for pair in range(len(first)):
        x, y, count = first[pair], second[pair], 0
        for s in range(1, len(cuts)):
            for row in range(np.uintp(cuts[s - 1]), np.uintp(cuts[s])):
                count += present[x, row] & present[y, row]
            below[s, pair] = count
    return below


@allocating_kernel
def varying(sample: Sample) -> Array:
    """Return a (window, variable) mask of the variables that take two values or more."""
    values, order, start, stop, _, _ = sample
    out = np.zeros((len(start), values.shape[1]), np.bool_)
    for window in range(len(start)):
        for v in range(values.shape[1]):
            first_value = np.nan
            for row in range(start[window], stop[window]):
                value = values[order[row], v]
                if np.isnan(first_value):
                    first_value = value
                elif value != first_value and not np.isnan(value):
                    out[window, v] = True
                    break
    return out


def complete_rows(sample: Sample) -> Sample:
    """Return the same windows without the observations that lack any variable."""
    if not sample.gaps:
        return sample
    complete = ~np.isnan(sample.values).any(axis=1)[sample.order]
    # The complete rows below an old edge are that edge's new place.
    below = np.concatenate([[0], np.cumsum(complete)])
    return sample._replace(
        order=sample.order[complete], start=below[sample.start], stop=below[sample.stop], gaps=False
    )
