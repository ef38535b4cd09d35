"""The p-values of a task's triples: normal theory first, then checks against the rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcax.kernels.contrasts import contrasts_of
from mcax.kernels.evidence import CHANGE, NEGATIVE, PERFECT, POSITIVE, Evidence
from mcax.kernels.sample import Array, Tile
from mcax.scoring.batches import Batch, Source
from mcax.scoring.options import Options


class Tested(NamedTuple):
    """For each of a task's pairs."""

    log_opposing: Array
    log_change: Array
    strong: Array
    """Whether it is a candidate whose two peaks both reach `min_r`."""


def test_pairs(source: Source, scored: Array, options: Options) -> Tested:
    """Test every pair, and check those among `scored` that could be discoveries."""
    count = len(source.first)
    out = Tested(np.zeros(count), np.zeros(count), np.zeros(count, bool))
    cut = np.log(max(options.fdr, 0.05))

    def record(batch: Batch, log_p: Array) -> None:
        out.log_opposing[batch.pairs] = np.maximum(log_p[POSITIVE], log_p[NEGATIVE])
        # A function's p-values say nothing of how its windows differ from each other.
        out.log_change[batch.pairs] = log_p[CHANGE] if batch.p is None else np.nan

    def candidates() -> Iterator[Tile]:
        for tile in source.tiles(np.arange(count)):
            batch = source.batch(tile)
            record(batch, source.evidence(batch).log_p)
            least = np.fmin(out.log_opposing[tile.pairs], out.log_change[tile.pairs])
            lanes = np.flatnonzero((least <= cut) & scored[tile.pairs])
            yield Tile(tile.pairs[lanes], tile.r.take(lanes, axis=1))

    for batch in source.gathered(candidates()):
        raw = source.evidence(batch)
        peaks = np.take_along_axis(batch.r, raw.peak[:CHANGE], axis=0)
        out.strong[batch.pairs] = (np.abs(peaks) >= options.min_r).all(axis=0)
        if batch.p is None:
            discount = np.ones(raw.z.shape)
            opposing = np.flatnonzero(out.log_opposing[batch.pairs] <= cut)
            discount[:CHANGE, opposing] = _sign_discounts(source, batch, raw, opposing)
            changing = np.flatnonzero(raw.log_p[CHANGE] <= cut)
            discount[CHANGE, changing] = _change_discount(source, batch, raw, changing)
            record(batch, source.evidence(batch, np.nan_to_num(discount).clip(0, 1)).log_p)
    return out


def _sign_discounts(source: Source, batch: Batch, raw: Evidence, lanes: Array) -> Array:
    """Return, for each sign's peak window, the lesser of the jackknife z and Spearman's over z."""
    windows = raw.peak[:CHANGE, lanes]
    found = source.influence(batch.pairs[lanes], windows, ranks=True)
    value, error = _fisher(batch, windows, lanes, found.error)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(np.abs(value) / error / raw.z[:CHANGE, lanes], found.by_rank)


def _change_discount(source: Source, batch: Batch, raw: Evidence, lanes: Array) -> Array:
    """Return the jackknife z of the peak contrast over its z."""
    contrasts, peak = contrasts_of(source.windows), raw.peak[CHANGE, lanes]
    windows = np.stack([contrasts.lower[peak], contrasts.upper[peak]])
    found = source.influence(batch.pairs[lanes], windows, ranks=False)
    (lower, upper), errors = _fisher(batch, windows, lanes, found.error)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(lower - upper) / np.hypot(*errors) / raw.z[CHANGE, lanes]


def _fisher(batch: Batch, windows: Array, lanes: Array, error: Array) -> tuple[Array, Array]:
    """Return atanh(r) as the tests take it, and its error. A perfect r has no jackknife error."""
    r = batch.tested[windows, lanes].astype(float)
    n = np.fmax(np.broadcast_to(batch.dof, batch.r.shape)[windows, lanes] + 2, 4)
    perfect = np.abs(r) >= PERFECT
    value = np.arctanh(np.where(perfect, r * (1 - 1 / n), r))
    return value, np.where(perfect, np.fmax(error, 1 / np.sqrt(n - 3)), error)
