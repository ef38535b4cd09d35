"""The p-values of a task's triples: normal theory first, then checks against the rows."""

from typing import NamedTuple

import numpy as np

from mcax.kernels.contrasts import contrasts_of
from mcax.kernels.evidence import CHANGE, Evidence
from mcax.kernels.fisher import PERFECT
from mcax.kernels.sample import Array
from mcax.scoring.batches import Batch, Source
from mcax.scoring.options import Options


class Tested(NamedTuple):
    """For each of a task's pairs."""

    log_opposing: Array
    log_change: Array
    strong: Array
    """Whether it is a candidate whose two peaks both reach `min_r`."""


def test_pairs(source: Source, options: Options, *, screen: bool) -> Tested:
    """Test every pair, and check those that could be discoveries.

    With `screen`, a pair that a bound proves to be no candidate is not tested, and gets p = 1.
    """
    count, level = len(source.first), max(options.fdr, 0.05)
    cut = min(np.log(level), -1e-9)  # At p = 1 there may be no window to check.
    out = Tested(np.zeros(count), np.zeros(count), np.zeros(count, bool))
    tiles = source.tiles(np.arange(count))
    if screen:
        tiles = (source.screened(tile, level) for tile in tiles)
    for batch in source.gathered(tiles):
        raw = source.evidence(batch)
        opposing = np.flatnonzero(raw.log_p[:CHANGE].max(axis=0) <= cut)
        peaks = batch.r[raw.peak[:CHANGE, opposing], opposing]
        out.strong[batch.pairs[opposing]] = (np.abs(peaks) >= options.min_r).all(axis=0)
        log_p = raw.log_p
        if batch.p is None:
            changing = np.flatnonzero(log_p[CHANGE] <= cut)
            discount = np.ones(raw.z.shape)
            discount[:CHANGE, opposing] = _sign_discounts(source, batch, raw, opposing)
            discount[CHANGE, changing] = _change_discount(source, batch, raw, changing)
            discount = np.nan_to_num(discount).clip(0, 1)
            again = np.flatnonzero((discount < 1).any(axis=0))
            log_p[:, again] = source.evidence(batch.lanes(again), discount[:, again]).log_p
        else:  # A function's p-values say nothing of how its windows differ from each other.
            log_p[CHANGE] = np.nan
        out.log_opposing[batch.pairs] = log_p[:CHANGE].max(axis=0)
        out.log_change[batch.pairs] = log_p[CHANGE]
    return out


def _sign_discounts(source: Source, batch: Batch, raw: Evidence, lanes: Array) -> Array:
    """Return, for each sign's peak window, the least of three more careful z over its z."""
    windows = raw.peak[:CHANGE, lanes]
    found = source.influence(batch.pairs[lanes], windows, ranks=True)
    value, error = _fisher(batch, windows, lanes, found.error)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_jackknife = np.abs(value) / error / raw.z[:CHANGE, lanes]
        return np.minimum(np.minimum(by_jackknife, found.by_rank), _by_likelihood(value))


def _change_discount(source: Source, batch: Batch, raw: Evidence, lanes: Array) -> Array:
    """Return the lesser of two more careful z of the peak contrast over its z."""
    contrasts, peak = contrasts_of(source.windows), raw.peak[CHANGE, lanes]
    windows = np.stack([contrasts.lower[peak], contrasts.upper[peak]])
    found = source.influence(batch.pairs[lanes], windows, ranks=False)
    (lower, upper), errors = _fisher(batch, windows, lanes, found.error)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_jackknife = np.abs(lower - upper) / np.hypot(*errors) / raw.z[CHANGE, lanes]
        return np.minimum(by_jackknife, _by_likelihood((lower - upper) / 2))


def _by_likelihood(distance: Array) -> Array:
    """Return the likelihood ratio's z over Fisher's, for an atanh(r) this far from its null.

    Fisher's z has longer tails than a normal, so five points on a line would pass for a discovery.
    """
    return np.sqrt(2 * np.log(np.cosh(distance))) / np.abs(distance)


def _fisher(batch: Batch, windows: Array, lanes: Array, error: Array) -> tuple[Array, Array]:
    """Return atanh(r) as the tests take it, and its error. A perfect r has no jackknife error."""
    r = batch.tested[windows, lanes].astype(float)
    variance = 1 / np.fmax(np.broadcast_to(batch.dof, batch.r.shape)[windows, lanes] - 1, 1)
    perfect = np.abs(r) >= PERFECT
    value = np.arctanh(np.where(perfect, r * (1 - variance), r))
    return value, np.where(perfect, np.fmax(error, np.sqrt(variance)), error)
