"""Jackknife influence of each observation on a window's correlation.

Leave each of the n observations out in turn, and let d be the change in atanh(r). The jackknife
standard error is ``sqrt((n - 1) var(d))``. It assumes no normality, so it shows when
Fisher's z claims too much. Each left-out correlation comes from a downdate, not from a new sum.
For centred x and y of unit length, and c = n / (n - 1)::

    r without row i = (r - c x_i y_i) / sqrt((1 - c x_i^2) (1 - c y_i^2))
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh

from mcax.kernels import Array
from mcax.kernels.compile import kernel, summing_kernel
from mcax.kernels.inference.elementary import atanh
from mcax.kernels.inference.t_test import unshrunk
from mcax.kernels.moments import centre, sum_of
from mcax.kernels.ranks import rank_codes, rank_correlation
from mcax.kernels.windows import Sample

_CANCELLED = 1e-8  # With less than this share of a sum of squares left, it is summed afresh.
_VALUES_AT_ONCE = 2**20  # Pairs times rows, which bounds the memory of `partial_influence`.


class Influence(NamedTuple):
    """What leaving out each observation in turn shows. Each field has one value for each pair."""

    error: Array
    """The jackknife standard error of atanh(r)."""
    row: Array
    """The sorted row whose removal weakens the correlation most."""
    without: Array
    """The correlation without that row."""
    share: Array
    """That row's share of the jackknife variance."""
    by_rank: Array
    """Spearman's atanh(r) over Pearson's, if asked for; else 1."""


def marginal_influence(
    columns: Array, codes: Array | None, first: Array, second: Array, start: Array, stop: Array,
    *, gaps: bool, ranked: bool, most_code: int = 0,
) -> Influence:  # fmt: skip
    """Leave rows out of Pearson's correlations, or with `ranked` out of Spearman's.

    `columns` and their rank `codes` are (variable, sorted row). With codes, `Influence.by_rank` is
    filled in. The other arrays are (pair,): `start` and `stop` give each one's window.
    Codes that were made among more rows than these need `most_code`.
    """
    codes = np.empty((0, 0), np.int32) if codes is None else codes
    out = np.ones((len(first), len(Influence._fields)))
    height = columns.shape[1]
    _marginal(
        columns, codes, first, second, start, stop, gaps, ranked,
        np.empty((8, height)), np.empty((2, max(height, most_code) + 1), np.int32), out,
    )  # fmt: skip
    return Influence(*out.T)


def partial_influence(
    sample: Sample, first: Array, second: Array, window: Array, shrinkage: Array, *, ranks: bool
) -> Influence:
    """Leave rows out of partial correlations, by downdating each window's inverse.

    Ranks are those of x and y once the other variables are regressed out.
    """
    out = np.ones((len(first), len(Influence._fields)))
    for k in np.unique(window):
        # 1. Invert the window's correlation matrix, shrunk towards the identity.
        z = _unit_columns(sample, k)
        n, weight = len(z), 1 - shrinkage[k]
        matrix = weight * (z.T @ z)
        np.fill_diagonal(matrix, 1 + 1e-12)
        inverse = pinvh(matrix, check_finite=False)
        # 2. Leaving out a row adds gain * dual * dual' to the inverse (Sherman-Morrison).
        dual = inverse @ z.T
        pull = weight * n / (n - 1)
        gain = pull / np.maximum(1 - pull * np.einsum("vr,rv->r", dual, z), 1e-12)
        # 3. A partial correlation is minus the inverse's entry, over the root of its two diagonals.
        in_window = np.flatnonzero(window == k)
        n_parts = min(-(-len(in_window) * n // _VALUES_AT_ONCE), len(in_window))
        for pairs in np.array_split(in_window, n_parts):
            i, j = first[pairs], second[pairs]
            x, y = dual[i], dual[j]
            xx, yy, xy = inverse[i, i, None], inverse[j, j, None], inverse[i, j, None]
            r = unshrunk(-xy / np.sqrt(xx * yy), shrinkage[k])
            spread = np.sqrt((xx + gain * x * x) * (yy + gain * y * y))
            without = unshrunk(-(xy + gain * x * y) / spread, shrinkage[k])
            fields = np.ones((len(pairs), out.shape[1]))
            _summarise_each(r[:, 0].copy(), without, np.empty(n), fields)
            fields[:, 1] += sample.start[k]  # `Influence.row` counts from the first sorted row.
            if ranks:
                residuals = np.concatenate([yy * x - xy * y, xx * y - xy * x])  # All x, then all y.
                xs, starts = np.arange(len(pairs)), np.zeros(len(pairs), np.intp)
                fields[:, 4] = marginal_influence(
                    residuals, rank_codes(residuals), xs, xs + len(pairs), starts, starts + n,
                    gaps=False, ranked=False,
                ).by_rank  # fmt: skip
            out[pairs] = fields
    return Influence(*out.T)


def _unit_columns(sample: Sample, window: int) -> Array:
    """Return a window's (row, variable) values, each variable centred and of unit length."""
    rows = sample.order[sample.start[window] : sample.stop[window]]
    z = np.empty((len(rows), sample.values.shape[1]))
    centre(sample.values, rows, z, *np.empty((2, z.shape[1])))
    lengths = np.linalg.norm(z, axis=0)
    return z / np.where(lengths > 0, lengths, 1)


@kernel
def _marginal(
    columns: Array, codes: Array, first: Array, second: Array,
    start: Array, stop: Array, gaps: bool, ranked: bool, work: Array, integers: Array, out: Array,
) -> None:  # fmt: skip
    """Fill `out`, (pair, field of `Influence`), from (variable, sorted row) `columns` and `codes`.

    `codes` is empty if no ranks are needed. `first` to `stop` are (pair,). `work` (8, row) and
    `integers` (2, row or code) are scratch.
    """
    ranks, rest, counts, rows = work[4:6], work[6:], integers[0], integers[1]
    for pair in range(len(first)):
        low, high, rho = start[pair], stop[pair], np.nan
        x, y, n = columns[first[pair], low:high], columns[second[pair], low:high], high - low
        if gaps:
            n = 0
            for row in range(high - low):
                rows[n], work[0, n], work[1, n] = row, x[row], y[row]
                n += not (np.isnan(x[row]) or np.isnan(y[row]))
            x, y = work[0, :n], work[1, :n]
        if len(codes):
            x_codes, y_codes = codes[first[pair], low:high], codes[second[pair], low:high]
            rho, _ = rank_correlation(x_codes, y_codes, counts, ranks)
        if ranked:
            x, y = ranks[0, :n], ranks[1, :n]
        r = _leave_one_out(x, y, work[2, :n], work[3, :n], rest)
        _summarise(r, work[2, :n], work[3, :n], out[pair])
        worst = int(out[pair, 1])
        out[pair, 1] = low + (rows[worst] if gaps else worst)
        if len(codes):
            out[pair, 4] = atanh(np.float32(rho)) / atanh(np.float32(r))


@kernel
def _standardise(x: Array, out: Array) -> None:
    """Write the vector `x`, centred and of unit length, to `out`."""
    # Subtracting one of its values first makes a constant vector exactly zero.
    anchor = x[0]
    for row in range(len(x)):
        out[row] = x[row] - anchor
    mean = sum_of(out) / len(x)
    for row in range(len(x)):
        out[row] -= mean
    norm = 1.0 / np.sqrt(_dot(out, out))
    for row in range(len(x)):
        out[row] *= norm


@kernel
def _leave_one_out(x: Array, y: Array, out: Array, scratch: Array, rest: Array) -> float:
    """Fill `out` with the correlation without each row, and return that of all.

    All are (row,), but `rest` is scratch for two such vectors.
    """
    n = len(x)
    _standardise(x, out)
    _standardise(y, scratch)
    r, pull = _dot(out, scratch), n / (n - 1)
    for row in range(n):
        squares_left = (1 - pull * out[row] * out[row]) * (1 - pull * scratch[row] * scratch[row])
        without = (r - pull * out[row] * scratch[row]) / np.sqrt(squares_left)
        out[row] = without if squares_left > _CANCELLED else np.nan
    # A wild row leaves nothing but rounding in the downdate. Correlate the other rows afresh.
    if np.isnan(sum_of(out)) and not np.isnan(r):
        for row in range(n):
            if np.isnan(out[row]):
                a, b = rest[0, : n - 1], rest[1, : n - 1]
                for other in range(n - 1):
                    a[other], b[other] = x[other + (other >= row)], y[other + (other >= row)]
                _standardise(a, a)
                _standardise(b, b)
                without = _dot(a, b)
                out[row] = 0.0 if np.isnan(without) else without  # Constant: no evidence is left.
    return r


@kernel
def _summarise(r: float, without: Array, shift: Array, out: Array) -> None:
    """Write the first four fields of `Influence` to `out`, counting rows from the window's start.

    `without` is the correlation without each row, and `shift` is scratch of the same length.
    """
    # atanh is infinite at 1. The sign makes a positive shift mean a weaker correlation.
    n, bound, sign = len(without), 1 - 1e-7, 1.0 if r > 0 else -1.0
    r = min(max(r, -bound), bound)
    for row in range(n):
        # atanh(a) - atanh(b) in one step: two near-equal numbers would lose their difference.
        clipped = bound if without[row] > bound else without[row]
        clipped = -bound if clipped < -bound else clipped
        shift[row] = sign * atanh(np.float32((r - clipped) / (1 - r * clipped)))
    mean = sum_of(shift) / n
    worst, largest = 0, shift[0]
    for row in range(n):
        if shift[row] > largest:
            worst, largest = row, shift[row]
    squares = max(_dot(shift, shift) - n * mean * mean, 0.0)
    out[0], out[1], out[2] = np.sqrt(squares * (n - 1) / n), worst, without[worst]
    out[3] = (largest - mean) ** 2 / squares


@kernel
def _summarise_each(r: Array, without: Array, shift: Array, out: Array) -> None:
    """Run `_summarise` for each pair: `r` is (pair,), `without` is (pair, row)."""
    for pair in range(len(r)):
        _summarise(r[pair], without[pair], shift, out[pair])


@summing_kernel
def _dot(x: Array, y: Array) -> float:
    """Return the sum of products of two vectors."""
    total = 0.0
    for row in range(len(x)):
        total += x[row] * y[row]
    return total
