"""What can be said of a window without correlating: its usable rows, its constant variables."""

import numpy as np

from mcax.kernels import Array
from mcax.kernels.compile import allocating_kernel
from mcax.kernels.moments import plan_of
from mcax.kernels.windows import Sample


def presence(sample: Sample) -> Array:
    """Return a (variable, sorted row) mask of the values that are there."""
    return np.ascontiguousarray(~np.isnan(sample.values)[sample.order].T)


def complete_pairs(sample: Sample, present: Array, first: Array, second: Array) -> Array:
    """Count, as (window, pair), the observations that have both variables."""
    cuts = plan_of(sample.start, sample.stop).cuts
    below = _pairs_below(present.view(np.uint8), cuts, first, second)
    return below[cuts.searchsorted(sample.stop)] - below[cuts.searchsorted(sample.start)]


@allocating_kernel
def _pairs_below(present: Array, cuts: Array, first: Array, second: Array) -> Array:
    """Count, as (cut, pair), the complete rows below each cut. `present` is from `presence`."""
    below = np.zeros((len(cuts), len(first)), np.int32)
    for pair in range(len(first)):
        x, y, count = first[pair], second[pair], 0
        for s in range(1, len(cuts)):
            for row in range(np.uintp(cuts[s - 1]), np.uintp(cuts[s])):
                count += present[x, row] & present[y, row]
            below[s, pair] = count
    return below


def varying(sample: Sample) -> Array:
    """Return a (window, variable) mask of the variables that take two values or more."""
    return _varying(sample.values, sample.order, sample.start, sample.stop)


@allocating_kernel
def _varying(values: Array, order: Array, start: Array, stop: Array) -> Array:
    """Return `varying`'s (window, variable) mask for the (observation, variable) `values`."""
    out = np.zeros((len(start), values.shape[1]), np.bool_)
    for window in range(len(start)):
        for v in range(values.shape[1]):
            seen = np.nan
            for row in range(start[window], stop[window]):
                value = values[order[row], v]
                if np.isnan(seen):
                    seen = value
                elif value != seen and not np.isnan(value):
                    out[window, v] = True
                    break
    return out


def complete_rows(sample: Sample) -> Sample:
    """Return the same windows without the observations that lack any variable."""
    if not sample.gaps:
        return sample
    complete = ~np.isnan(sample.values).any(axis=1)[sample.order]
    below = np.concatenate([[0], np.cumsum(complete)])
    return sample._replace(
        order=sample.order[complete], start=below[sample.start], stop=below[sample.stop], gaps=False
    )
