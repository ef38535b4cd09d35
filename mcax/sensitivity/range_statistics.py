"""The z-statistic for a pair's correlation in a range of the observations against the rest.

Each observation contributes u to the pair's correlation, as in the rewiring test
(`mcax.kernels.inference.contributions`). With w the indicator of a range less its mean::

    z = |sum(w u)| / sqrt(max(sum(w^2 u^2), sum(w^2) mean(u^2)))

That is a score test, whose variance is the larger of the robust (sandwich) and the pooled one. A
finding's z is the greatest of any range: of those that the rewiring test compares, or of each group
of `compare`. For counts an observation has a *size*, its information, which weights the means.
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

_TINY = 1e-9  # Stands for a divisor of 0, as of a constant pair.
_VALUES_AT_ONCE = 2**18  # Pairs are worked on in chunks that stay in the cache.


class Order(NamedTuple):
    """What the observations are divided by: a sorting variable, or the groups of `compare`."""

    along: Array
    """(observation,): the sorting variable, or the group's number; NaN if it is left out."""
    is_groups: bool = False
    column: int = -1
    """The sorting variable's place among the variables, if it is one."""

    @property
    def is_outside(self) -> bool:
        """Whether it is a sorting variable that is none of the variables, such as a time."""
        return self.column < 0 and not self.is_groups


class Contrasts(NamedTuple):
    """Ranges to set against the rest: `k` is the sorted rows ``cuts[low[k]]:cuts[high[k]]``."""

    cuts: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Contributions:
    """Some pairs' u, with a mean of 0, and sizes. Both are (pair, sorted row), and 0 in a gap.

    Methods take `ranges` as (pair,) numbers of `contrasts`, and codes as (observation,).
    """

    pairs: slice
    """Which of the pairs that were asked for these are."""
    u: Array
    size: Array
    """It has one row if all pairs agree."""
    rows: Array
    """(sorted row,): which observation it is."""
    contrasts: Contrasts

    def strongest(self) -> tuple[Array, Array]:
        """Return each pair's greatest z, and the range that has it."""
        cuts, low, high = self.contrasts

        def sums_inside_and_overall(values: Array) -> tuple[Array, Array]:
            below = np.zeros((len(values), len(cuts)))
            below[:, 1:] = np.add.reduceat(values, cuts[:-1], axis=1).cumsum(axis=1, dtype=float)
            return below[:, high] - below[:, low], below[:, -1:]

        total, _ = sums_inside_and_overall(self.u)  # That is sum(w u), since u has a mean of 0.
        squares, all_squares = sums_inside_and_overall(self.u * self.u)
        size, all_size = sums_inside_and_overall(self.size)
        share = size / all_size.clip(_TINY)  # So w is 1 - share inside, and -share outside.
        robust = (1 - share) ** 2 * squares + share**2 * (all_squares - squares)
        variance = np.maximum(robust, share * (1 - share) * all_squares)
        z = np.where(variance > _TINY, np.abs(total) / np.sqrt(variance.clip(_TINY)), 0)
        return z.max(axis=1), z.argmax(axis=1)

    def without_influential(self, ranges: Array, count: int) -> Self:
        """Return these less, for each pair, the `count` observations with the largest ``|w u|``."""
        u, size = self.u.copy(), np.broadcast_to(self.size, self.u.shape).copy()
        influence = np.abs(_range_weights(self._inside(ranges), size) * u)
        for _ in range(count):
            largest = np.arange(len(u)), influence.argmax(axis=1)
            influence[largest] = u[largest] = size[largest] = 0
        return replace(self, u=_less_mean(u, size), size=size)

    def variance_inflation(self, ranges: Array, blocks: Array) -> Array:
        """Return the cluster-robust variance over the plain one, or 1 if that is more."""
        inside = self._inside(ranges)
        # About each side's own mean, or the finding itself would count as dependence.
        sides = (_less_mean(self.u * side, self.size * side) for side in (inside, ~inside))
        terms = _range_weights(inside, self.size) * sum(sides)
        by_block = terms @ self._indicators(blocks)
        return np.maximum(np.vecdot(by_block, by_block) / np.vecdot(terms, terms).clip(_TINY), 1)

    def stratified_z(self, ranges: Array, groups: Array) -> Array:
        """Return z from the differences inside the groups alone; negative against the whole."""
        inside, members = self._inside(ranges), self._indicators(groups)
        size = np.broadcast_to(self.size, self.u.shape)
        group_sizes = (size @ members).clip(_TINY)

        def group_mean(values: Array) -> Array:
            return (values @ members / group_sizes)[:, groups[self.rows]]

        terms = (inside - group_mean(size * inside)) * (self.u - size * group_mean(self.u))
        z = terms.sum(axis=1) / np.sqrt(np.vecdot(terms, terms).clip(_TINY))
        return z * np.sign(np.vecdot(self.u, inside))

    def _inside(self, ranges: Array) -> Array:
        """Return (pair, sorted row): whether a row lies in the pair's range."""
        cuts, low, high = self.contrasts
        place = np.arange(len(self.rows))
        return (place >= cuts[low[ranges], None]) & (place < cuts[high[ranges], None])

    def _indicators(self, codes: Array) -> sparse.csr_array:
        """Return the (sorted row, code) matrix of 0 and 1 that sums the rows of each code."""
        places = np.arange(len(self.rows)), codes[self.rows]
        return sparse.csr_array((np.ones(len(self.rows), np.float32), places))


def contributions_of(
    study: Study, order: Order, first: Array, second: Array, given: Array | None = None
) -> Iterator[Contributions]:
    """Yield the contributions of some pairs, a few at a time; nothing if there is no range.

    `given` is (variable,): for each, the variable that is regressed out of it first.
    """
    if study.method.reads_all_variables:  # It holds the given variable fixed already.
        needed, given = np.arange(len(study.used)), None
    else:
        needed = np.unique([*first, *second] if given is None else [*first, *second, *given[first]])
    correlator, windows = study.new_correlator(order.along, needed)
    if given is not None:
        correlator = _regressed_on(correlator, needed.searchsorted(given[needed]))
    rows = correlator.sample.order
    contrasts = _contrasts_of(order.along[rows], order.is_groups)
    if contrasts is None:
        return
    source: Parts | Columns
    if scores := correlator.values.scores:
        source = Parts.of(scores, np.zeros(len(order.along), np.intp))
        # Scores lie in their layout's order. This is each sorted row's place in it.
        places = np.argsort(scores.layout.rows)[np.argsort(np.argsort(rows))]
    elif order.is_groups:
        source = _standardised_by_group(correlator, contrasts.cuts)
    else:
        source = SortedVariables(correlator, windows, order.along, study.adjustment.groups).local
    step = max(1, _VALUES_AT_ONCE // len(order.along))
    for start in range(0, len(first), step):
        pairs = slice(start, start + step)
        x, y = needed.searchsorted([first[pairs], second[pairs]])
        if isinstance(source, Parts):
            u, size = (values.take(places, axis=1) for values in _u_of_counts(source, x, y))
        else:
            u, size = _u_of_values(source, x, y)
        yield Contributions(pairs, u, size, rows, contrasts)


def _contrasts_of(ascending: Array, is_groups: bool) -> Contrasts | None:
    """Return the ranges of an order's ascending values; None if it has too few distinct ones."""
    if not is_groups:
        ranges = ranges_of(ascending) if len(ascending) else None
        return ranges and Contrasts(ranges.cuts, ranges.low, ranges.high)
    starts = np.unique(ascending, return_index=True)[1]
    groups = np.arange(len(starts))
    cuts = np.append(starts, len(ascending))
    return Contrasts(cuts, groups, groups + 1) if len(groups) > 1 else None


def _regressed_on(correlator: Correlator, given: Array) -> Correlator:
    """Return the correlator of each variable's residuals from a line in its `given` variable."""
    values = correlator.values.values
    responses = np.nan_to_num(centred(np.ascontiguousarray(values.T)))
    predictors = responses[given]
    slopes = np.vecdot(predictors, responses) / np.vecdot(predictors, predictors).clip(_TINY)
    residuals = replace(correlator.values, values=values - predictors.T * slopes)
    return Correlator.of(correlator.method, residuals, 3, correlator.whole.order)


def _standardised_by_group(correlator: Correlator, cuts: Array) -> Columns:
    """Return the variables, standardised in each group of sorted rows."""

    def standardised(values: Array) -> Array:
        if correlator.method.rank_based:
            values = normal_scores(values)
        parts = [Columns.of(centred(part)).values for part in np.split(values, cuts[1:-1], axis=1)]
        return np.where(np.isnan(values), np.nan, np.hstack(parts, dtype=float))

    return Columns.of(correlator.contributing(standardised))


def _u_of_values(columns: Columns, first: Array, second: Array) -> tuple[Array, Array]:
    """Return ``u = x y - r (x^2 + y^2) / 2``, and sizes of 1."""
    x, y = columns.values[first], columns.values[second]
    size = np.ones((1, x.shape[1]), np.float32)
    if columns.gappy[first].any() or columns.gappy[second].any():
        size = columns.present[first] * columns.present[second]
        x, y = x * size, y * size
    # In the rows that they share, x and y need not have a variance of 1.
    xx, yy = (np.vecdot(values, values)[:, None].clip(_TINY) for values in (x, y))
    half_xy = np.vecdot(x, y)[:, None] / 2
    return x * (y - half_xy / xx * x) - half_xy / yy * y * y, size


def _u_of_counts(parts: Parts, first: Array, second: Array) -> tuple[Array, Array]:
    """Return u and the sizes bx by, as in `mcax.kernels.counts.latent_contributions`."""
    ax, bx, hx = parts.score[first], parts.information[first], parts.half[first]
    ay, by, hy = parts.score[second], parts.information[second], parts.half[second]
    size, class_bounds = bx * by, parts.stretches[parts.classes]

    def class_mean(values: Array) -> Array:
        totals, sizes = (np.add.reduceat(v, class_bounds[:-1], axis=1) for v in (values, size))
        return (totals / sizes.clip(_TINY)).repeat(np.diff(class_bounds), axis=1)

    u = ax * ay - class_mean(ax * ay) * (hx * by + bx * hy)
    return u - size * class_mean(u), size


def _less_mean(u: Array, size: Array) -> Array:
    return u - size * (u.sum(axis=1, keepdims=True) / size.sum(axis=1, keepdims=True).clip(_TINY))


def _range_weights(inside: Array, size: Array) -> Array:
    """Return w: the range's indicator less its mean."""
    return inside - (np.vecdot(size, inside) / size.sum(axis=1).clip(_TINY))[:, None]
