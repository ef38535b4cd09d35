"""Each pair's correlation, and how much it varies by chance, in each of some sets of observations.

A *unit* is such a set: a group, or one replicate's part of a group.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.estimators import METHODS
from mcax.kernels.estimators.interface import Estimator, Method
from mcax.kernels.inference.contributions import Columns, centred
from mcax.kernels.moments import headroom
from mcax.kernels.ranks import ranks_by_group
from mcax.kernels.windows import Sample

MIN_SIZE = 5
_VALUES_AT_ONCE, _PAIRS_AT_ONCE = 2**21, 2**17
_MOST_FOR_ONE_INVERSE = 2**23
# Jarque and Bera's statistic, in all units together and in any one. In small samples its tail is
# far longer than that of chi-square, so the second limit grows with the number of units.
_NOT_NORMAL, _NOT_NORMAL_IN_ONE = 12.0, 30.0
_Stretch = tuple[Array | slice, Array]


class Moments(NamedTuple):
    """Some pairs in every unit. Arrays are (unit, pair), and all but `r` are 0 where it is NaN."""

    r: Array
    """The correlation on the scale on which it is tested."""
    dof: Array
    normal: Array
    """(pair,): whether x and y both look normally distributed."""
    xy: Array
    products: Array
    mixed: Array
    squares: Array
    """For standardised x and y, p = x y and s = (x^2 + y^2) / 2: the means of p, p^2, p s, s^2."""

    def mean_square(self, r: Array) -> Array:
        """Return the mean of u^2, for the contributions ``u = p - r s`` to a correlation `r`."""
        return self.products - r * (2 * self.mixed - r * self.squares)


class _Powers(NamedTuple):
    """One unit's variables, standardised. Arrays are (variable, row), and 0 in a gap."""

    exact: Array | None
    """The float64 values, if their products give the method's correlation."""
    values: Array
    squares: Array
    cubes: Array
    fourths: Array
    """(variable,): the sums of the fourth powers."""
    present: Array
    """As in `Columns`."""


class Units:
    """A method, applied to the units that have some rows of a table. Each is adjusted on its own.

    The table is used up.
    """

    def __init__(
        self, method: Method, table: Array, members: list[Array], covariates: Array, is_label: Array
    ) -> None:
        ranked_first = method.rank_based and bool(len(is_label))
        if ranked_first:  # As `analysis.methods.RANKED_FIRST` explains.
            method, table = METHODS["pearson"], ranks_by_group(table, members)
        table *= (scale := headroom(table))
        if method.complete_rows:  # An empty column would leave no complete row.
            table[:, np.isnan(table).all(axis=0)] = 0.0
        self.gaps, self._taken = bool(np.isnan(table).any()), np.zeros(len(members), int)
        if len(is_label):
            from mcax.kernels.residuals import residuals_by_group

            table, self._taken = residuals_by_group(
                table, members, covariates, is_label, None, curved=ranked_first
            )
        stop = np.cumsum([len(rows) for rows in members])
        start = np.concatenate([[0], stop[:-1]])
        sample = Sample(table, np.concatenate(members), start, stop, self.gaps, MIN_SIZE)
        self._estimator = Estimator(method, sample, scale)
        self._by_products = not (self.gaps or method.reads_all_variables)
        self._powers = [self._powers_of(rows) for rows in members]
        self._normal = _looks_normal(self._powers)
        if self._by_products:  # Only the sizes are still needed.
            self._estimator = Estimator(method, sample._replace(values=np.empty(0)), scale)

    def batches(self, first: Array) -> list[Array]:
        """Return the positions of the pairs that each task takes, given their first variables."""
        step = min(_VALUES_AT_ONCE // len(self._powers), _PAIRS_AT_ONCE)
        if self._estimator.method.reads_all_variables:  # Any pair costs the inverse of all.
            step = max(step, _MOST_FOR_ONE_INVERSE // len(self._powers))
        return np.split(np.argsort(first, kind="stable"), range(step, len(first), step))

    def moments(self, x: Array, y: Array) -> tuple[Array, Array, Moments]:
        """Return some pairs' (unit, pair) r and n, and their moments."""
        estimator, count = self._estimator, len(self._powers)
        moments, sides = (
            np.empty((4, count, len(x)), np.float32),
            (_stretch(x), _stretch(y)),
        )
        with np.errstate(all="ignore"):
            for unit, powers in enumerate(self._powers):
                moments[:, unit] = _moments(powers, *sides)
        r = moments[0].clip(-1, 1) if self._by_products else self._correlations(x, y)
        n = estimator.sizes(x, y)
        tested, dof = estimator.tested(r, n)
        dof = (dof - self._taken[:, None]).astype(np.float32)
        defined = (dof > 1) & ~np.isnan(tested)
        np.copyto(moments, 0, where=~defined | np.isnan(moments[0]))
        tested = np.where(defined, tested, np.nan).astype(np.float32, copy=False)
        normal = self._normal[x] & self._normal[y]
        return r, n, Moments(tested, np.where(defined, dof, 0), normal, *moments)

    def _correlations(self, first: Array, second: Array) -> Array:
        r = np.empty((len(self._powers), len(first)), np.float32)
        for tile in self._estimator.tiles(first, second):
            r[:, tile.pairs] = tile.r[:, : len(tile.pairs)]
        return r

    def _powers_of(self, rows: Array) -> _Powers:
        alone = self._estimator.over(rows, np.array([0]), np.array([len(rows)]))
        exact = alone.contributing(centred)
        values, present, _ = Columns.of(exact)
        if self._by_products:
            with np.errstate(invalid="ignore"):  # A constant variable has NaN for its r.
                exact /= np.sqrt(np.einsum("ij,ij->i", exact, exact) / len(rows))[:, None]
        squares = values * values
        fourths = np.einsum("ij,ij->i", squares, squares)
        kept = exact if self._by_products else None
        return _Powers(kept, values, squares, squares * values, fourths, present)


def _moments(powers: _Powers, left: _Stretch, right: _Stretch) -> list[Array]:
    """Return the last four fields of `Moments` for one unit, by matrix products."""
    (xs, row), (ys, column) = left, right
    exact, values, squares, cubes, fourths, present = powers
    at = row * len(fourths[ys]) + column

    def total(of_x: Array, of_y: Array) -> Array:
        return (of_x @ of_y.T).ravel().take(at)

    xy = total(values[xs], values[ys]) if exact is None else total(exact[xs], exact[ys])
    x2y2 = total(squares[xs], squares[ys])
    x3y, xy3 = total(cubes[xs], values[ys]), total(values[xs], cubes[ys])
    n: Array = np.array(values.shape[1], np.float32)
    x4, y4 = fourths[xs].take(row), fourths[ys].take(column)
    if len(present):  # The rows that have both may not be of unit variance.
        n = total(present[xs], present[ys])
        a, b = (
            np.sqrt(n / total(squares[xs], present[ys])),
            np.sqrt(n / total(present[xs], squares[ys])),
        )
        xy, x2y2, x3y, xy3 = xy * a * b, x2y2 * (a * b) ** 2, x3y * a**3 * b, xy3 * a * b**3
        x4 = total(squares[xs] ** 2, present[ys]) * a**4
        y4 = total(present[xs], squares[ys] ** 2) * b**4
    return [xy / n, x2y2 / n, (x3y + xy3) / (2 * n), (x4 + y4 + 2 * x2y2) / (4 * n)]


def _looks_normal(units: list[_Powers]) -> Array:
    """Tell whether each variable's skew and kurtosis are a normal distribution's, in every unit."""
    n = np.array([np.count_nonzero(unit.values, axis=1) for unit in units])
    third = np.array([unit.cubes.sum(axis=1) for unit in units])
    # Over what a normal sample of n has.
    excess = np.array([unit.fourths for unit in units]) - 3 * n * (n - 1) / (n + 1)

    def statistic(n: Array, third: Array, excess: Array) -> Array:
        return (third**2 / 6 + excess**2 / 24) / np.maximum(n, 1)

    together = statistic(n.sum(axis=0), third.sum(axis=0), excess.sum(axis=0))
    alone = statistic(n, third, excess).max(axis=0)
    return (together < _NOT_NORMAL) & (alone < _NOT_NORMAL_IN_ONE * np.sqrt(max(1, len(n) / 5)))


def _stretch(variables: Array) -> _Stretch:
    """Return the variables to multiply out, if possible as a slice, and each one's place."""
    low, high = int(variables.min()), int(variables.max()) + 1
    wanted = np.bincount(variables - low) > 0
    if 2 * wanted.sum() > high - low:
        return slice(low, high), variables - low
    return low + np.flatnonzero(wanted), (np.cumsum(wanted) - 1)[variables - low]
