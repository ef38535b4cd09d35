"""Benjamini-Hochberg q-values, for more p-values than memory can keep.

Of m p-values in ascending order, the k-th has (Benjamini and Hochberg 1995)::

    q_k = min(p_j m / j  for j >= k)

That only needs to know how many triples have each p-value: a *tally*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array

_STEPS = 128  # In each factor of e: a rounded p-value is less than 0.8% too large.
_LEAST_LOG = -750.0  # Below every positive float.


class Tally(NamedTuple):
    """Distinct log p-values in ascending order, and how many triples have each."""

    log_p: Array
    triples: Array


def rounded(log_p: Array, exact: bool) -> Array:
    """Return log p-values as they are tallied. Rounded up, they take at most 96,000 values."""
    return log_p if exact else np.ceil(np.maximum(log_p, _LEAST_LOG) * _STEPS) / _STEPS


def tally_of(log_p: Array, exact: bool, more: int = 0) -> Tally:
    """Count log p-values, and some `more` triples at p = 1."""
    tally = Tally(*np.unique(rounded(log_p[~np.isnan(log_p)], exact), return_counts=True))
    return joined([tally, Tally(np.zeros(1), np.array([more]))]) if more else tally


def joined(tallies: Sequence[Tally]) -> Tally:
    """Add tallies up."""
    log_p, count = (np.concatenate(field) for field in zip(*tallies, strict=True))
    distinct, which = np.unique(log_p, return_inverse=True)
    return Tally(distinct, np.bincount(which, count, len(distinct)).astype(np.int64))


def q_values(tally: Tally, log_p: Array) -> Array:
    """Return the q-values of tallied log p-values; NaN for NaN.

    >>> log_p = np.log([0.01, 0.04, 0.03, 0.5])
    >>> q_values(tally_of(log_p, exact=True), log_p).round(3).tolist()
    [0.04, 0.053, 0.053, 0.5]
    """
    ratio = np.exp(tally.log_p) * (tally.triples.sum() / tally.triples.cumsum())
    # NaN sorts after every p-value, and so finds the NaN that is appended.
    q = np.append(np.minimum.accumulate(ratio[::-1])[::-1], np.nan)
    return q[tally.log_p.searchsorted(log_p)]


def discoveries(tested: Tally, among: Tally, fdr: float) -> int:
    """Count the triples of `among`, a part of `tested`, whose q is at most `fdr`."""
    return int(among.triples[q_values(tested, among.log_p) <= fdr].sum())
