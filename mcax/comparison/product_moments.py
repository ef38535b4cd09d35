"""The moments from which a correlation's variance is estimated, by matrix products.

For standardised x and y, let p = x y and s = (x^2 + y^2) / 2. An observation's contribution to a
correlation r is ``u = p - r s``, so the means of p, p^2, p s and s^2 give the mean of u^2 for any
r.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.inference.contributions import Columns

_VALUES_AT_ONCE = 2**20  # Powers of the values are made for so many at a time.
# Jarque and Bera's statistic, in all units together and in any one. In small samples its tail is
# far longer than that of chi-square, so the second limit grows with the number of units.
_NOT_NORMAL, _NOT_NORMAL_IN_ONE = 12.0, 30.0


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
    """With the three fields before it: the means of p, p^2, p s and s^2."""

    def mean_square(self, r: Array) -> Array:
        """Return the mean of u^2, for the contributions to a correlation `r`."""
        return self.products - r * (2 * self.mixed - r * self.squares)


class Side(NamedTuple):
    """The x, or the y, of some pairs."""

    variables: Array | slice
    """Those to multiply out."""
    width: int
    place: Array
    """(pair,): its variable's place among them."""

    @classmethod
    def of(cls, variables: Array) -> "Side":
        """Take a range of variables if few in it are needless, since that is not copied."""
        low, high = int(variables.min()), int(variables.max()) + 1
        wanted = np.bincount(variables - low) > 0
        if 2 * wanted.sum() > high - low:
            return cls(slice(low, high), high - low, variables - low)
        place = (np.cumsum(wanted) - 1)[variables - low]
        return cls(low + np.flatnonzero(wanted), int(wanted.sum()), place)


def power_sums(values: Array) -> Array:
    """Return (4, variable): the count of values that are not 0, and sums of powers 2 to 4."""
    sums, step = np.empty((4, len(values))), max(1, _VALUES_AT_ONCE // max(values.shape[1], 1))
    for low in range(0, len(values), step):
        some = values[low : low + step].astype(np.float64)
        squares = some * some
        powers = (np.vecdot(*both) for both in ((some, some), (squares, some), (squares, squares)))
        sums[:, low : low + step] = np.count_nonzero(some, axis=1), *powers
    return sums


def pair_moments(columns: Columns, sums: Array, x: Side, y: Side) -> list[Array]:
    """Return the last four fields of `Moments` in one unit, given its `power_sums`."""
    values, present, _ = columns
    at, rows = x.place * y.width + y.place, values.shape[1]
    totals = np.zeros((9 if len(present) else 4, len(at)))
    step = max(1, _VALUES_AT_ONCE // (x.width + y.width))
    for low in range(0, rows, step):
        a, b = (values[side.variables, low : low + step] for side in (x, y))
        a2, b2 = a * a, b * b
        factors = [(a.astype(float), b.astype(float)), (a2, b2), (a2 * a, b), (a, b2 * b)]
        if len(present):
            has_a, has_b = (present[side.variables, low : low + step] for side in (x, y))
            factors += [
                (has_a, has_b),
                (a2, has_b),
                (has_a, b2),
                (a2 * a2, has_b),
                (has_a, b2 * b2),
            ]
        for place, (left, right) in enumerate(factors):
            totals[place] += (left @ right.T).ravel().take(at)
    xy, x2y2, x3y, xy3, *over_shared_rows = totals
    if over_shared_rows:
        n, x2, y2, x4, y4 = over_shared_rows
    else:
        (x2, x4), (y2, y4) = (
            sums[1::2, side.variables].take(side.place, axis=1) for side in (x, y)
        )
        n = rows
    # Scale each variable to a mean square of exactly 1 in the pair's rows. A constant gives NaN.
    length = np.sqrt(x2 * y2)
    products, mixed = x2y2 / (x2 * y2), (x3y / x2 + xy3 / y2) / (2 * length)
    squares = (x4 / (x2 * x2) + y4 / (y2 * y2) + 2 * products) / 4
    return [xy / length, n * products, n * mixed, n * squares]


def looks_normal(sums: Array) -> Array:
    """Tell whether each variable's skew and kurtosis are a normal distribution's, in every unit.

    `sums` is (unit, 4, variable), from `power_sums` of standardised values.
    """
    n, _, third, fourth = np.moveaxis(sums, 1, 0)
    excess = fourth - 3 * n * (n - 1) / (n + 1)  # Over what a normal sample of n has.

    def statistic(n: Array, third: Array, excess: Array) -> Array:
        return (third**2 / 6 + excess**2 / 24) / np.maximum(n, 1)

    together = statistic(n.sum(axis=0), third.sum(axis=0), excess.sum(axis=0))
    alone = statistic(n, third, excess).max(axis=0)
    return (together < _NOT_NORMAL) & (alone < _NOT_NORMAL_IN_ONE * np.sqrt(max(1, len(n) / 5)))
