"""Each observation's contribution to a correlation, and the variances and z that follow from it.

For standardised x and y with correlation r, an observation contributes::

    u = x y - r (x^2 + y^2) / 2

which is the empirical influence function of Pearson's r. It has two uses:

- ``var(r) = var(u) / n`` for large n, whatever the distribution (the delta method).
- ``sum(u) / sqrt(sum(u^2)) <= sqrt(k)`` if only k observations have any u (Cauchy-Schwarz), so a
  few cells cannot pass for strong evidence.
"""

from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.buffers import aligned
from mcax.kernels.compile import kernel, summing_kernel
from mcax.kernels.moments import sum_of

_F = np.float32
_ON_A_LINE = 1 - 1e-5  # From this size of r on, u holds more float32 rounding than data.
_LEAST_VARIANCE = 1e-16  # Of u. Below it likewise, as where x and y never vary in the same rows.
# Observations are few if under this share of the rows carry the products x y. In normal data the
# effective share, sum(|x y|)^2 / (n sum(x^2 y^2)), is a third or more.
_FEW = 0.2


class Columns(NamedTuple):
    """Centred variables of about unit variance, as float32 (variable, sorted row)."""

    values: Array
    """Zero in a gap."""
    present: Array
    """One, or zero in a gap. It has no rows at all if there is no gap."""
    gappy: Array
    """(variable,): whether it has a gap."""

    @classmethod
    def of(cls, columns: Array) -> "Columns":
        """Scale (variable, sorted row) values that have NaN in their gaps."""
        values, gaps = aligned(columns.shape, _F), np.isnan(columns)
        _scale(columns, values)
        gappy = gaps.any(axis=1)
        return cls(values, (~gaps).astype(_F) if gappy.any() else np.empty((0, 0), _F), gappy)


def centred(values: Array) -> Array:
    """Return (variable, sorted row) values less their means. Tied values stay tied."""
    # Subtracting the least value first makes a constant variable exactly zero.
    shifted = values - np.fmin.reduce(values, axis=1, initial=np.inf)[:, None]
    total, count = shifted.sum(axis=1), np.full(len(values), values.shape[1])
    gappy = np.isnan(total)  # Only these pay for the slower nansum.
    total[gappy] = np.nansum(shifted[gappy], axis=1)
    count[gappy] -= np.isnan(shifted[gappy]).sum(axis=1)
    shifted -= (total / count.clip(1))[:, None]
    return shifted


def spreads(columns: Columns, first: Array, second: Array) -> Array:
    """Return, for each pair, how many times the variance of atanh(r) is that of normal data.

    This *spread* is ``var(u) / (1 - r^2)^2``, and at least 1.
    """
    out = np.ones(len(first), _F)
    cuts = np.array([0, columns.values.shape[1]])
    _spreads(columns, first, second, in_cache_order(second), cuts, np.empty((3, 1)), out)
    return out


def in_cache_order(second: Array) -> Array:
    """Return an order of pairs in which a few second variables at a time meet all their firsts."""
    # Sixteen stay in the cache meanwhile. NumPy sorts 16-bit keys in linear time.
    return np.argsort((second // 16).astype(np.uint16), kind="stable")


def limits_of(columns: Array) -> Array:
    """Return (variable, 3): each one's least value, its greatest, and whether it has a gap."""
    ends = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    return np.column_stack([*ends, np.isnan(columns).any(axis=1)])


def sparse_z(
    columns: Array,
    limits: Array,
    first: Array,
    second: Array,
    start: Array,
    stop: Array,
    *,
    drop_largest: bool = False,
) -> Array:
    """Return each pair's z from its contributions, where few observations carry them.

    `columns` is (variable, sorted row), with its `limits_of`. `start` and `stop` are (1, pair) to
    test a window against zero, or (2, pair) to test two windows against each other. Observations
    are *few* if, in either window, most of x or y lies at one of its limits (undetected), or a
    fifth of the rows carry the products x y. Elsewhere the jackknife holds, and the answer is
    infinite. With `drop_largest`, the largest product of each window is left out.
    """
    sums = np.zeros((*start.shape, 6))
    complete = np.empty((2, columns.shape[1]))
    for low, high, out in zip(np.array(start), np.array(stop), sums, strict=True):
        _window_sums(columns, limits, first, second, low, high, drop_largest, complete, out)
    n, few, r, products, mixed, squares = np.moveaxis(sums, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Under the null hypothesis two windows share their pooled r, and one window has r = 0.
        null = (n * r).sum(axis=0) / n.sum(axis=0) if len(start) == 2 else 0.0
        variance = (products - 2 * null * mixed + null**2 * squares).sum(axis=0)
        z = np.abs(r[0] - r[1:].sum(axis=0)) / np.sqrt(variance)
    return np.where(few.any(axis=0), np.nan_to_num(z, posinf=0.0), np.inf)


@kernel
def segment_sums(columns: Columns, x: int, y: int, cuts: Array, out: Array) -> tuple[float, float]:
    """Write each segment's count, sum of u and sum of u^2 to `out`, which is (3, segment).

    Returns the pair's r, and the variance of u. That is 0 if the pair is constant, lies on a
    line or never varies together, and `out` then means nothing.
    """
    values, present, gappy = columns
    xx, yy, xy = products_between(columns, x, y, cuts[0], cuts[-1])
    r = xy / np.sqrt(xx * yy)
    if not abs(r) < _ON_A_LINE:
        return r, 0.0
    # Gaps in one variable leave the other with a variance that is not quite 1.
    a, b = _F(0.5 * r * np.sqrt(yy / xx)), _F(0.5 * r * np.sqrt(xx / yy))
    if gappy[x] or gappy[y]:
        _sum_with_gaps(values[x], values[y], present[x], present[y], a, b, cuts, out)
    else:
        _sum_without_gaps(values[x], values[y], a, b, cuts, out)
    n, total, squares = sum_of(out[0]), sum_of(out[1]), sum_of(out[2])
    variance = (squares - total * total / n) / n
    return r, variance if variance > _LEAST_VARIANCE else 0.0


@summing_kernel
def products_between(
    columns: Columns, x: int, y: int, start: int, stop: int
) -> tuple[float, float, float]:
    """Return the sums of x^2, y^2 and x y over some sorted rows, of those that have both."""
    values, present, gappy = columns
    xx = yy = xy = _F(0)
    xs, ys = values[x, start:stop], values[y, start:stop]
    if gappy[x] or gappy[y]:
        has_x, has_y = present[x, start:stop], present[y, start:stop]
        for row in range(len(xs)):
            xx += xs[row] * xs[row] * has_y[row]
            yy += ys[row] * ys[row] * has_x[row]
            xy += xs[row] * ys[row]
    else:
        for row in range(len(xs)):
            xx += xs[row] * xs[row]
            yy += ys[row] * ys[row]
            xy += xs[row] * ys[row]
    return np.float64(xx), np.float64(yy), np.float64(xy)


@summing_kernel
def _sum_without_gaps(x: Array, y: Array, a: float, b: float, cuts: Array, out: Array) -> None:
    """Fill `segment_sums`'s `out` for ``u = x y - a x^2 - b y^2``. x and y are (sorted row,)."""
    for segment in range(len(cuts) - 1):
        total = squares = _F(0)
        for row in range(np.uintp(cuts[segment]), np.uintp(cuts[segment + 1])):
            u = x[row] * (y[row] - a * x[row]) - b * y[row] * y[row]
            total += u
            squares += u * u
        out[0, segment] = cuts[segment + 1] - cuts[segment]
        out[1, segment], out[2, segment] = total, squares


@summing_kernel
def _sum_with_gaps(
    x: Array, y: Array, has_x: Array, has_y: Array, a: float, b: float, cuts: Array, out: Array
) -> None:
    """Do what `_sum_without_gaps` does, over the rows that have both variables."""
    for segment in range(len(cuts) - 1):
        count = total = squares = _F(0)
        for row in range(np.uintp(cuts[segment]), np.uintp(cuts[segment + 1])):
            both = has_x[row] * has_y[row]
            u = both * (x[row] * (y[row] - a * x[row]) - b * y[row] * y[row])
            count += both
            total += u
            squares += u * u
        out[0, segment], out[1, segment], out[2, segment] = count, total, squares


@summing_kernel
def _scale(columns: Array, out: Array) -> None:
    """Write (variable, sorted row) values to `out` with a mean square of 1, and 0 in a gap."""
    for variable in range(len(columns)):
        x, count, squares = columns[variable], 0.0, 0.0
        for row in range(len(x)):
            count += 0.0 if np.isnan(x[row]) else 1.0
            squares += 0.0 if np.isnan(x[row]) else x[row] * x[row]
        factor = np.sqrt(count / squares) if squares > 0 else 0.0
        for row in range(len(x)):
            out[variable, row] = 0.0 if np.isnan(x[row]) else x[row] * factor


@kernel
def _spreads(
    columns: Columns, first: Array, second: Array, order: Array,
    cuts: Array, sums: Array, out: Array,
) -> None:  # fmt: skip
    """Fill the (pair,) answer of `spreads`. `cuts` and `sums` are for one segment of all rows."""
    for pair in order:
        x, y = first[pair], second[pair]
        r, variance = segment_sums(columns, x, y, cuts, sums)
        if variance > 0:
            if columns.gappy[x] or columns.gappy[y]:  # Their shared rows have other variances.
                xx, yy, _ = products_between(columns, x, y, cuts[0], cuts[1])
                variance *= sums[0, 0] ** 2 / (xx * yy)
            out[pair] = max(1.0, variance / (1 - r * r) ** 2)


@kernel
def _window_sums(
    columns: Array,
    limits: Array,
    first: Array,
    second: Array,
    start: Array,
    stop: Array,
    drop_largest: bool,
    complete: Array,
    out: Array,
) -> None:
    """Write (pair, 6): n, whether the observations are few, r, and three sums.

    With x and y of unit length in the window, p = x y and s = (x^2 + y^2) / 2, the sums are those
    of p^2, p s and s^2. They give the sum of u^2 for any r. `columns` is (variable, sorted row),
    `first` to `stop` are (pair,), and `complete` is (2, row) scratch.
    """
    for pair in range(len(first)):
        i, j, low, high = first[pair], second[pair], start[pair], stop[pair]
        x, y, n = columns[i, low:high], columns[j, low:high], high - low
        if limits[i, 2] or limits[j, 2] or drop_largest:
            n = 0
            for row in range(len(x)):
                complete[0, n], complete[1, n] = x[row], y[row]
                # Every row is written, and a gap is overwritten by the next: that needs no branch.
                n += not (np.isnan(x[row]) or np.isnan(y[row]))
            if drop_largest and n:
                largest, n = _largest_product(complete[0, :n], complete[1, :n]), n - 1
                complete[0, largest], complete[1, largest] = complete[0, n], complete[1, n]
            x, y = complete[0, :n], complete[1, :n]
        if n:
            carriers = _moments(x, y, out[pair])
            few = not carriers >= _FEW * n or _at_limit(x, limits[i]) or _at_limit(y, limits[j])
            out[pair, 0], out[pair, 1] = n, few


@kernel
def _largest_product(x: Array, y: Array) -> int:
    """Return the row at which the centred vectors have their largest product, of either sign."""
    x_mean, y_mean = sum_of(x) / len(x), sum_of(y) / len(x)
    best, most = 0, 0.0
    for row in range(len(x)):
        size = abs((x[row] - x_mean) * (y[row] - y_mean))
        if size > most:
            best, most = row, size
    return best


@summing_kernel
def _moments(x: Array, y: Array, out: Array) -> float:
    """Write the last four fields of `_window_sums`, and return the effective number of rows."""
    x_mean = y_mean = xx = yy = 0.0
    for row in range(len(x)):
        x_mean += x[row]
        y_mean += y[row]
    x_mean, y_mean = x_mean / len(x), y_mean / len(x)
    for row in range(len(x)):
        xx += (x[row] - x_mean) ** 2
        yy += (y[row] - y_mean) ** 2
    x_norm, y_norm = 1 / np.sqrt(xx), 1 / np.sqrt(yy)
    r = sizes = products = mixed = squares = 0.0
    for row in range(len(x)):
        a, b = (x[row] - x_mean) * x_norm, (y[row] - y_mean) * y_norm
        product, square = a * b, (a * a + b * b) / 2
        r += product
        sizes += abs(product)
        products += product * product
        mixed += product * square
        squares += square * square
    out[2], out[3], out[4], out[5] = r, products, mixed, squares
    return sizes * sizes / products


@kernel
def _at_limit(x: Array, limits: Array) -> bool:
    """Tell whether over half of a vector lies at the first of the `limits`, or at the second."""
    least, most, low, high = limits[0], limits[1], 0, 0
    for row in range(len(x)):
        low += x[row] == least
        high += x[row] == most
    return 2 * max(low, high) > len(x)
