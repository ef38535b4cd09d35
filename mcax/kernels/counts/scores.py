"""Turn counts into scores whose covariance does not depend on depth or on mean expression.

For each gene, with x its count and m its expected count:

1. Take ``f = 1 - (1 - tau / m)^x``. By the Poisson generating function, its mean given L is
   ``1 - exp(-tau L)``, whatever m is. It is bounded, so a burst in one cell decides nothing.
2. tau is the gene's lower tertile of m, but at most 1, and at most the cell's own m.
3. Centre f among some fifty neighbours, and weight it by its slope in L over its variance. Both
   come from a gamma model of L, which need only be roughly right.

In real tissue deep cells are of other types than shallow ones, so a weighting that moves with depth
would move the covariance. Therefore tau and the weights take m as if every stretch of the order
were sequenced as shallowly as the shallowest. A deeper stretch then gets more weight as a whole.

That gives the *score* a. With the *information* b, weight times slope, a pair whose latent
covariance is c has ``E[ax ay] = c bx by``, and independent genes have about ``var(ax ay) = bx by``.
CS-CORE (Su et al. 2023) has the same equations, for a score that is linear in x.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcax.kernels import Array
from mcax.kernels.counts.jumps import jumps_in
from mcax.kernels.inference.ranges import ranges_of, runs_of

_F = np.float32
_MOST_TAU, _LEAST_TAU = 1.0, 1e-3
_TAU_QUANTILE = 1 / 3  # A lower one gains power on mild tails, and a higher one resists steps.
_SHALLOWEST = 0.025  # The share of cells that may lie in still shallower stretches.
_PIECE, _RUN = 150, 50  # Cells that share an expected count for their depth; and a centre.
_LEAST_EXPECTED = 1e-6
_DISPERSIONS = (0.01, 100)  # The range of the variance of L in the working model.
_LEAST_LEFT = 0.1  # Of a cell's variance, once centring has taken its leverage.
_VALUES_AT_ONCE = 2**16  # Genes are worked on in groups that stay in the cache.


class Layout(NamedTuple):
    """The observations by class, then by batch, then along the sorting variable.

    A *class* has its own latent variances and covariances. A *batch* has only its own means. All
    fields between `rows` and `edges` are bounds: part `k` is ``rows[bounds[k]:bounds[k + 1]]``.
    """

    rows: Array
    classes: Array
    pieces: Array
    """The stretches in which a gene has one mean."""
    runs: Array
    """The neighbours among which scores are centred."""
    edges: Array
    """(row,): 2 where a batch starts, 1 where the sorting variable rises, and else 0."""


class Scores(NamedTuple):
    """Some genes' scores. The first three fields are float32, and (gene, row of the layout)."""

    score: Array
    information: Array
    signal: Array
    """The squared score less its Poisson part. Its mean is ``b^2`` times the latent variance."""
    layout: Layout


def layout_of(rows: Array, classes: Array, batches: Array, along: Array | None) -> Layout:
    """Arrange some rows. The other arguments have a value for every observation of the table."""
    keys = (batches[rows], classes[rows])
    rows = rows[np.lexsort(keys if along is None else (along[rows], *keys))]
    new_class = np.diff(classes[rows], prepend=-1) != 0
    starts = np.flatnonzero(new_class | (np.diff(batches[rows], prepend=-1) != 0))
    ends = np.append(starts, len(rows))
    pieces, runs, edges = [ends], [ends], np.zeros(len(rows), np.int8)
    if along is not None:
        values = along[rows]
        edges[1:] = values[1:] != values[:-1]
        for start, stop in pairwise(ends.tolist()):
            if (ranges := ranges_of(values[start:stop])) is not None:
                rises = np.union1d(np.flatnonzero(edges[start:stop]), [0, stop - start])
                pieces.append(start + (own := runs_of(ranges.cuts, rises, _PIECE)))
                runs.append(start + runs_of(own, rises, _RUN))
    edges[starts] = 2
    bounds = np.append(np.flatnonzero(new_class), len(rows))
    return Layout(rows, bounds, np.unique(np.hstack(pieces)), np.unique(np.hstack(runs)), edges)


def scores_of(counts: Array, depth: Array, covariates: Array, layout: Layout) -> Scores:
    """Return the scores of (gene, row) counts. `depth` is (row,), and `covariates` (term, row)."""
    out = np.zeros((3, *counts.shape), _F)
    for start, stop in pairwise(layout.classes.tolist()):
        rows, step = slice(start, stop), max(1, _VALUES_AT_ONCE // (stop - start))
        pieces, runs = (own[(own >= start) & (own <= stop)] - start for own in layout[2:4])
        relative = (depth[rows] / depth[rows].mean()).astype(_F)
        for low in range(0, len(counts), step):
            genes = slice(low, low + step)
            own = counts[genes, rows].astype(_F)
            out[:, genes, rows] = _class_scores(
                own, relative, covariates[:, rows], pieces, runs, layout.edges[rows]
            )
    return Scores(out[0], out[1], out[2], layout)


def _class_scores(
    x: Array, depth: Array, covariates: Array, pieces: Array, runs: Array, edges: Array
) -> tuple[Array, Array, Array]:
    """Return the three arrays of `Scores` for one class."""
    sizes, depths = np.diff(pieces), np.add.reduceat(depth, pieces[:-1])
    typical = (depths / sizes).astype(_F).repeat(sizes)
    means = (np.add.reduceat(x, pieces[:-1], axis=1) / depths).repeat(sizes, axis=1)
    expected = np.maximum(depth * means, _F(_LEAST_EXPECTED))
    dispersion = _dispersion(x, expected)
    jumps = jumps_in(x, depth, dispersion[:, 0], pieces, edges)
    # From here on each gene has its own bounds, along the flattened array.
    pieces, runs = (_with_jumps(own, x.shape, jumps) for own in (pieces, runs))
    if len(jumps):
        means = _run_sums(x, pieces) / _run_sums(np.broadcast_to(depth, x.shape), pieces)
        expected = np.maximum(depth * means, _F(_LEAST_EXPECTED))

    even = expected * np.minimum(_lower_quantile(typical, _SHALLOWEST) / typical, 1)
    tau = np.minimum(even, _lower_quantile(even, _TAU_QUANTILE).clip(_LEAST_TAU, _MOST_TAU))
    thinning = tau / expected

    counted = np.flatnonzero(x > 0)
    count, own = x.take(counted), thinning.take(counted)
    missed, f, noise = (1 - own) ** count, np.zeros_like(x), np.zeros_like(x)
    f.put(counted, 1 - missed)
    noise.put(counted, missed * missed - (1 - 2 * own) ** count)  # Unbiased for its variance.

    # By the gamma distribution's Laplace transform. Written so that a tiny tau loses no digits.
    log_zero = _log1p(dispersion * tau) / -dispersion
    mean = -_expm1(log_zero)
    zero = 1 - mean
    slope = tau * zero / (1 + dispersion * tau)

    def variance(thinning: Array) -> Array:
        log_square = _log1p(dispersion * tau * (2 - thinning)) / -dispersion
        return zero * zero * _expm1(log_square - 2 * log_zero)

    weight = slope / variance(tau / even)
    weight *= _run_sums(weight * slope, pieces) / _run_sums(weight**2 * variance(thinning), pieces)

    leverage = weight * mean
    level = _run_sums(leverage, runs)
    leverage /= level
    score = weight * f - leverage * _run_sums(weight * f, runs)
    information = weight * slope
    score = _without(score, information, covariates, runs)
    score /= np.sqrt(np.maximum(1 - leverage, _F(_LEAST_LEFT)))
    usable = leverage < 1 - _F(_LEAST_LEFT)
    return score * usable, information * usable, (score * score - weight * weight * noise) * usable


def _with_jumps(bounds: Array, shape: tuple[int, ...], jumps: Array) -> Array:
    """Return the same bounds for each gene, along a flattened (gene, row) array, and the jumps."""
    flat = np.append(np.arange(shape[0])[:, None] * shape[1] + bounds[:-1], shape[0] * shape[1])
    return np.union1d(flat, jumps) if len(jumps) else flat


def _log1p(values: Array) -> Array:
    """Return ``log(1 + x)`` without loss, from functions that numpy vectorises on any processor."""
    rounded = 1 + values
    return np.log(rounded) + (values - (rounded - 1)) / rounded


def _expm1(values: Array) -> Array:
    """Return ``exp(x) - 1`` likewise, for x of up to about 2."""
    half = np.tanh(values / 2)
    return 2 * half / (1 - half)


def _lower_quantile(values: Array, share: float) -> Array:
    """Return the value that a share of each row lies below, as a column."""
    place = int(share * (values.shape[-1] - 1))
    return np.partition(values, place)[..., place : place + 1]


def _dispersion(x: Array, expected: Array) -> Array:
    """Return each gene's variance of L as (gene, 1), by weighted moments."""
    excess, squares = (x - expected) ** 2 - expected, expected * expected
    dispersion = np.full((len(x), 1), 0.5, _F)
    for _ in range(2):
        weight = np.reciprocal(np.square(1 + dispersion * expected))
        dispersion = (np.vecdot(weight, excess) / np.vecdot(weight, squares))[:, None]
        dispersion = dispersion.clip(*_DISPERSIONS)
    return dispersion


def _without(score: Array, information: Array, covariates: Array, runs: Array) -> Array:
    """Take out of the scores what latent expression owes to some (term, row) covariates."""
    terms: list[Array] = []

    def less(values: Array, term: Array) -> Array:
        length = np.vecdot(term, information * term)
        share = np.vecdot(values, term) / np.where(length > 1e-6, length, np.inf)
        return values - share[:, None] * information * term

    for column in covariates:
        own = information * ((column - column.mean()) / (column.std() or 1)).astype(_F)
        own -= information * _run_sums(own, runs) / _run_sums(information, runs)
        for earlier in terms:
            own = less(own, earlier)
        terms.append(own / information)
        score = less(score, terms[-1])
    return score


def _run_sums(values: Array, runs: Array) -> Array:
    """Return, for each of some (gene, row) values, the sum over its run of the flattened array."""
    return np.add.reduceat(values.ravel(), runs[:-1]).repeat(np.diff(runs)).reshape(values.shape)
