"""How strong is the evidence that a pair is related differently in some observations?

Each observation contributes u to the pair's correlation, as in the rewiring test. With w the
indicator of a range less its mean, that range has::

    z = |sum(w u)| / sqrt(max(sum(w^2 u^2), sum(w^2) mean(u^2)))

A finding's evidence is the greatest z of any range: of those that the rewiring test compares, or of
each group of `compare` against the rest. For counts an observation has a size, its information, by
which the means are weighted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from mcax.correlation.study import Study
from mcax.kernels import Array
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.inference.contributions import Columns, centred
from mcax.kernels.inference.ranges import ranges_of
from mcax.kernels.ranks import normal_scores
from mcax.scoring.hypotheses.variables import SortedVariables

_F = np.float32
_TINY = 1e-9
_VALUES_AT_ONCE = 2**18  # Pairs are worked on in groups that stay in the cache.


class Order(NamedTuple):
    """What the observations are divided by."""

    along: Array
    """(observation,): the sorting variable, or the group's number; NaN if it is left out."""
    is_groups: bool = False
    column: int = -1
    """The sorting variable's place among the variables, if it is one."""


class Contrasts(NamedTuple):
    """Range `k` is the sorted rows ``cuts[low[k]]:cuts[high[k]]``."""

    cuts: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Contributions:
    """Some pairs' u, with a mean of 0, and sizes. Both are (pair, sorted row), and 0 in a gap."""

    u: Array
    size: Array
    """It has one row if all pairs agree."""
    rows: Array
    """(sorted row,): which observation it is."""
    contrasts: Contrasts

    def strongest(self) -> tuple[Array, Array]:
        """Return each pair's greatest z, and the range that has it."""
        cuts, low, high = self.contrasts

        def inside_and_all(values: Array) -> tuple[Array, Array]:
            below = np.zeros((len(values), len(cuts)))
            below[:, 1:] = np.add.reduceat(values, cuts[:-1], axis=1).cumsum(axis=1, dtype=float)
            return below[:, high] - below[:, low], below[:, -1:]

        (total, _), (squares, all_squares) = map(inside_and_all, (self.u, self.u * self.u))
        size, all_size = inside_and_all(self.size)
        share = size / all_size.clip(_TINY)
        own = (1 - share) ** 2 * squares + share**2 * (all_squares - squares)
        variance = np.maximum(own, share * (1 - share) * all_squares)
        z = np.where(variance > _TINY, np.abs(total) / np.sqrt(variance.clip(_TINY)), 0)
        return z.max(axis=1), z.argmax(axis=1)

    def inside(self, ranges: Array) -> Array:
        """Return (pair, sorted row): whether a row lies in each pair's own range."""
        cuts, low, high = self.contrasts
        place = np.arange(len(self.rows))
        return (place >= cuts[low[ranges], None]) & (place < cuts[high[ranges], None])

    def without_most_influential(self, ranges: Array, count: int) -> Self:
        """Return these less, for each pair, the observations with the largest ``|w u|``."""
        u, size = self.u.copy(), np.broadcast_to(self.size, self.u.shape).copy()
        influence, pairs = np.abs(_weights(self.inside(ranges), size) * u), np.arange(len(u))
        for _ in range(count):
            at = pairs, influence.argmax(axis=1)
            influence[at] = u[at] = size[at] = 0
        return replace(self, u=_centred(u, size), size=size)

    def inflation(self, ranges: Array, blocks: Array) -> Array:
        """Return how many times a range's variance grows if the units are some blocks.

        That is the cluster-robust variance over the plain one, with u taken about each side's mean.
        """
        inside = self.inside(ranges)
        sides = (_centred(self.u * side, self.size * side) for side in (inside, ~inside))
        terms = _weights(inside, self.size) * sum(sides)
        by_block = terms @ self._indicators(blocks)
        return np.maximum(np.vecdot(by_block, by_block) / np.vecdot(terms, terms).clip(_TINY), 1)

    def stratified(self, ranges: Array, groups: Array) -> Array:
        """Return each range's z from the differences inside the groups alone, with pooled sign."""
        inside, members, own = self.inside(ranges), self._indicators(groups), groups[self.rows]
        size = np.broadcast_to(self.size, self.u.shape)
        sizes = (size @ members).clip(_TINY)
        w = inside - ((size * inside) @ members / sizes)[:, own]
        terms = w * (self.u - size * (self.u @ members / sizes)[:, own])
        z = terms.sum(axis=1) / np.sqrt(np.vecdot(terms, terms).clip(_TINY))
        return z * np.sign(np.vecdot(self.u, inside))

    def _indicators(self, codes: Array) -> sparse.csr_array:
        places = np.arange(len(self.rows)), codes[self.rows]
        return sparse.csr_array((np.ones(len(self.rows), _F), places))


def contributions_of(
    study: Study, order: Order, first: Array, second: Array, *, given_sort: bool = False
) -> Iterator[Contributions]:
    """Yield the contributions of some pairs, a few at a time; nothing if there is no range.

    With `given_sort`, the sorting variable's own column is regressed out of the others first.
    """
    needed = np.arange(len(study.used))
    if not study.method.reads_all_variables:
        needed = np.unique([*first, *second, *[order.column] * given_sort])
    correlator, windows = study.new_correlator(order.along, needed)
    if given_sort and not study.method.reads_all_variables:
        correlator = _less_column(correlator, int(needed.searchsorted(order.column)))
    rows = correlator.sample.order
    if (contrasts := _contrasts_of(order.along[rows], order.is_groups)) is None:
        return
    variables = SortedVariables(correlator, windows, order.along, study.adjustment.groups)
    source: Parts | Columns
    if scores := correlator.values.scores:
        source = Parts.of(scores, np.zeros(len(order.along), np.intp))
        places = np.argsort(scores.layout.rows)[np.argsort(np.argsort(rows))]
    else:
        source = _in_groups(correlator, contrasts.cuts) if order.is_groups else variables.local
    first, second = needed.searchsorted(first), needed.searchsorted(second)
    for low in range(0, len(first), step := max(1, _VALUES_AT_ONCE // len(order.along))):
        x, y = first[low : low + step], second[low : low + step]
        if isinstance(source, Parts):
            u, size = (values.take(places, axis=1) for values in _of_counts(source, x, y))
        else:
            u, size = _of_values(source, x, y)
        yield Contributions(u, size, rows, contrasts)


def _contrasts_of(ascending: Array, is_groups: bool) -> Contrasts | None:
    if not is_groups:
        ranges = ranges_of(ascending) if len(ascending) else None
        return ranges and Contrasts(ranges.cuts, ranges.low, ranges.high)
    cuts = np.append(np.unique(ascending, return_index=True)[1], len(ascending))
    return (
        Contrasts(cuts, groups := np.arange(len(cuts) - 1), groups + 1) if len(cuts) > 2 else None
    )


def _less_column(correlator: Correlator, column: int) -> Correlator:
    values = correlator.values.values
    term = np.nan_to_num(centred(values[:, [column]].T)[0])
    slopes = term @ np.nan_to_num(centred(values.T)).T / max(term @ term, _TINY)
    left = replace(correlator.values, values=values - np.outer(term, slopes))
    return Correlator.of(correlator.method, left, 3, correlator.whole.order)


def _in_groups(correlator: Correlator, cuts: Array) -> Columns:
    """Return the variables, standardised in each group of sorted rows."""

    def standardised(values: Array) -> Array:
        if correlator.method.rank_based:
            values = normal_scores(values)
        parts = [Columns.of(centred(part)).values for part in np.split(values, cuts[1:-1], axis=1)]
        return np.where(np.isnan(values), np.nan, np.hstack(parts, dtype=float))

    return Columns.of(correlator.contributing(standardised))


def _of_values(columns: Columns, first: Array, second: Array) -> tuple[Array, Array]:
    """Return ``u = x y - r (x^2 + y^2) / 2``, and sizes of 1."""
    x, y, size = columns.values[first], columns.values[second], np.ones((1, 1), _F)
    if columns.gappy[first].any() or columns.gappy[second].any():
        size = columns.present[first] * columns.present[second]
        x, y = x * size, y * size
    xx, yy = (np.vecdot(v, v)[:, None].clip(_TINY) for v in (x, y))
    half = np.vecdot(x, y)[:, None] / 2
    u = x * (y - half / xx * x) - half / yy * y * y
    return u, np.broadcast_to(size, (len(size), u.shape[1]))


def _of_counts(parts: Parts, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the u of `mcax.kernels.counts.latent_contributions`, and the sizes bx by."""
    (ax, bx, hx), (ay, by, hy) = ([values[at] for values in parts[:3]] for at in (first, second))
    classes, size = parts.stretches[parts.classes], bx * by

    def per_size(values: Array) -> Array:
        totals, sizes = (np.add.reduceat(v, classes[:-1], axis=1) for v in (values, size))
        return (totals / sizes.clip(_TINY)).repeat(np.diff(classes), axis=1)

    u = ax * ay - per_size(ax * ay) * (hx * by + bx * hy)
    return u - size * per_size(u), size


def _centred(u: Array, size: Array) -> Array:
    return u - size * (u.sum(axis=1, keepdims=True) / size.sum(axis=1, keepdims=True).clip(_TINY))


def _weights(inside: Array, size: Array) -> Array:
    return inside - (np.vecdot(size, inside) / size.sum(axis=1).clip(_TINY))[:, None]
