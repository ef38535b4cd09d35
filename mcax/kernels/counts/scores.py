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
from mcax.kernels.compile import kernel
from mcax.kernels.inference.ranges import ranges_of, runs_of

_F32 = np.float32
_TAU_RANGE = (1e-3, 1.0)  # Above 1 the score would saturate, and at 0 there would be none.
_TAU_QUANTILE = 1 / 3  # A lower one gains power on mild tails, and a higher one resists steps.
_SHALLOWEST = 0.025  # The share of cells that may lie in still shallower stretches.
# Neighbours that share a mean, and that are centred together. Fewer would follow a trend more
# closely, and give noisier means.
_PIECE = 150
_RUN = 50
# Two pieces' means differ clearly at this ratio and this z. Both are lenient, since a needless cut
# costs only one observation.
_JUMP_FOLD = 2.0
_JUMP_Z = 3.0
_LEAST_EXPECTED = 1e-6  # Keeps a gene without any count from dividing by zero.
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
    batch_starts = np.flatnonzero(new_class | (np.diff(batches[rows], prepend=-1) != 0))
    batch_bounds = np.append(batch_starts, len(rows))
    pieces, runs, edges = [batch_bounds], [batch_bounds], np.zeros(len(rows), np.int8)
    if along is not None:
        values = along[rows]
        edges[1:] = values[1:] != values[:-1]
        for start, stop in pairwise(batch_bounds.tolist()):
            # Pieces lie within the rewiring test's segments, and runs within pieces.
            ranges = ranges_of(values[start:stop])
            if ranges is not None:
                rises = np.union1d(np.flatnonzero(edges[start:stop]), [0, stop - start])
                batch_pieces = runs_of(ranges.cuts, rises, _PIECE)
                pieces.append(start + batch_pieces)
                runs.append(start + runs_of(batch_pieces, rises, _RUN))
    edges[batch_starts] = 2
    by_class = np.append(np.flatnonzero(new_class), len(rows))
    return Layout(rows, by_class, np.unique(np.hstack(pieces)), np.unique(np.hstack(runs)), edges)


def scores_of(counts: Array, depth: Array, covariates: Array, layout: Layout) -> Scores:
    """Return the scores of (gene, row) counts. `depth` is (row,), and `covariates` (term, row)."""
    out = np.zeros((3, *counts.shape), _F32)
    for start, stop in pairwise(layout.classes.tolist()):
        rows = slice(start, stop)
        pieces = layout.pieces[(layout.pieces >= start) & (layout.pieces <= stop)] - start
        runs = layout.runs[(layout.runs >= start) & (layout.runs <= stop)] - start
        relative_depth = (depth[rows] / depth[rows].mean()).astype(_F32)
        step = max(1, _VALUES_AT_ONCE // (stop - start))
        for low in range(0, len(counts), step):
            genes = slice(low, low + step)
            x = counts[genes, rows].astype(_F32)
            out[:, genes, rows] = _class_scores(
                x, relative_depth, covariates[:, rows], pieces, runs, layout.edges[rows]
            )
    return Scores(out[0], out[1], out[2], layout)


def _class_scores(
    x: Array, depth: Array, covariates: Array, pieces: Array, runs: Array, edges: Array
) -> tuple[Array, Array, Array]:
    """Return the three arrays of `Scores` for the (gene, row) counts `x` of one class.

    `depth` is (row,), relative to its mean. The other arguments are as in `scores_of` and `Layout`.
    """
    # 1. The expected counts m: depth times the gene's mean in each piece, which ends at any jump.
    sizes, depths = np.diff(pieces), np.add.reduceat(depth, pieces[:-1])
    typical = (depths / sizes).astype(_F32).repeat(sizes)
    totals = np.add.reduceat(x, pieces[:-1], axis=1)
    means = (totals / depths).repeat(sizes, axis=1)
    expected = np.maximum(depth * means, _F32(_LEAST_EXPECTED))
    dispersion = _dispersion(x, expected)
    is_jump = np.zeros(x.shape, bool)
    _mark_jumps(x, depth, dispersion[:, 0], pieces, edges, totals, depths, is_jump)
    jumps = np.flatnonzero(is_jump)
    # From here on each gene has its own bounds, along the flattened array.
    pieces, runs = (_with_jumps(bounds, x.shape, jumps) for bounds in (pieces, runs))
    if len(jumps):
        means = _run_sums(x, pieces) / _run_sums(np.broadcast_to(depth, x.shape), pieces)
        expected = np.maximum(depth * means, _F32(_LEAST_EXPECTED))

    # 2. tau, from the counts that would be expected if all pieces were equally shallow.
    even = expected * np.minimum(_lower_quantile(typical, _SHALLOWEST) / typical, 1)
    tau = np.minimum(even, _lower_quantile(even, _TAU_QUANTILE).clip(*_TAU_RANGE))
    thinning = tau / expected

    # 3. f, and an unbiased estimate of its Poisson variance. Both are 0 for a count of 0.
    counted = np.flatnonzero(x > 0)
    count, share = x.take(counted), thinning.take(counted)
    missed = (1 - share) ** count
    f, noise = np.zeros_like(x), np.zeros_like(x)
    f.put(counted, 1 - missed)
    noise.put(counted, missed * missed - (1 - 2 * share) ** count)

    # 4. The weights, from the mean, slope and variance of f. The gamma distribution's Laplace
    # transform gives those, written so that a tiny tau loses no digits.
    log_zero = _log1p(dispersion * tau) / -dispersion
    mean = -_expm1(log_zero)
    zero = 1 - mean
    slope = tau * zero / (1 + dispersion * tau)

    def variance(thinning: Array) -> Array:
        log_square = _log1p(dispersion * tau * (2 - thinning)) / -dispersion
        return zero * zero * _expm1(log_square - 2 * log_zero)

    weight = slope / variance(tau / even)
    # Scale each piece so that the variance of its scores equals their information.
    weight *= _run_sums(weight * slope, pieces) / _run_sums(weight**2 * variance(thinning), pieces)

    # 5. Centre in each run, and regress out the covariates.
    leverage = weight * mean
    level = _run_sums(leverage, runs)
    leverage /= level
    score = weight * f - leverage * _run_sums(weight * f, runs)
    information = weight * slope
    score = _regress_out(score, information, covariates, runs)
    # Centring shrinks a cell's variance by its leverage. One that is most of its run is left out.
    score /= np.sqrt(np.maximum(1 - leverage, _F32(_LEAST_LEFT)))
    usable = leverage < 1 - _F32(_LEAST_LEFT)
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
    dispersion = np.full((len(x), 1), 0.5, _F32)
    # The best weights depend on the answer, so start from a guess and refine it.
    for _ in range(2):
        weight = np.reciprocal(np.square(1 + dispersion * expected))
        dispersion = (np.vecdot(weight, excess) / np.vecdot(weight, squares))[:, None]
        dispersion = dispersion.clip(*_DISPERSIONS)
    return dispersion


def _regress_out(score: Array, information: Array, covariates: Array, runs: Array) -> Array:
    """Take out of the scores what latent expression owes to some (term, row) covariates."""
    terms: list[Array] = []

    def without_term(values: Array, term: Array) -> Array:
        length = np.vecdot(term, information * term)
        share = np.vecdot(values, term) / np.where(length > 1e-6, length, np.inf)
        return values - share[:, None] * information * term

    for column in covariates:
        # Gram-Schmidt, weighted by the information: each term is made orthogonal to the earlier
        # ones.
        centred = information * ((column - column.mean()) / (column.std() or 1)).astype(_F32)
        centred -= information * _run_sums(centred, runs) / _run_sums(information, runs)
        for earlier in terms:
            centred = without_term(centred, earlier)
        terms.append(centred / information)
        score = without_term(score, terms[-1])
    return score


def _run_sums(values: Array, runs: Array) -> Array:
    """Return, for each of some (gene, row) values, the sum over its run of the flattened array."""
    return np.add.reduceat(values.ravel(), runs[:-1]).repeat(np.diff(runs)).reshape(values.shape)


@kernel
def _mark_jumps(
    x: Array, depth: Array, dispersion: Array, pieces: Array, edges: Array,
    totals: Array, depths: Array, is_jump: Array,
) -> None:  # fmt: skip
    """Mark the first row after each jump of a gene's mean inside a piece.

    Cells on both sides of a jump would share one expected count, and all genes that jump there
    would seem to go together. So wherever the pieces before and after differ clearly, the one
    between them is cut at the maximum likelihood change point, under a negative binomial.

    `x` and `is_jump` are (gene, row), `depth` and `edges` (row,), and `dispersion` (gene,).
    `totals`, (gene, piece), and `depths`, (piece,), are the sums of `x` and `depth`.
    """
    for piece in range(len(depths)):
        start, stop = pieces[piece], pieces[piece + 1]
        # At either end of a batch, a piece stands in for the neighbour that it lacks.
        before = piece if edges[start] == 2 else piece - 1
        after = piece if stop == len(depth) or edges[stop] == 2 else piece + 1
        n_before, n_after = pieces[before + 1] - pieces[before], pieces[after + 1] - pieces[after]
        per_cell = 1 / n_before + 1 / n_after
        for gene in range(len(x)):
            # Half a count keeps the logarithm of an empty piece finite.
            first, second = totals[gene, before] + 0.5, totals[gene, after] + 0.5
            old, new, phi = first / depths[before], second / depths[after], dispersion[gene]
            log_fold = np.log(new / old)
            noise = 1 / first + 1 / second + phi * per_cell  # The variance of log_fold.
            if abs(log_fold) < np.log(_JUMP_FOLD) or log_fold * log_fold < _JUMP_Z**2 * noise:
                continue
            # `gain` is the log likelihood ratio of the old mean to the new, over the rows so far.
            best_row, best_gain, gain = start, 0.0, 0.0
            for row in range(start, stop):
                odds = (1 + phi * new * depth[row]) / (1 + phi * old * depth[row])
                gain += (x[gene, row] + 1 / phi) * np.log(odds) - x[gene, row] * log_fold
                if gain > best_gain and (row + 1 == stop or edges[row + 1]):
                    best_row, best_gain = row + 1, gain
            if start < best_row < stop:
                is_jump[gene, best_row] = True
