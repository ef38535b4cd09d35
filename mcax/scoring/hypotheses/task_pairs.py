"""What a test is handed: the `TaskPairs`, and their `WindowStatistics` a few thousand at a time.

Correlations are either given, or computed on the way and dropped.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mcax.caching import cached
from mcax.correlation.pairs.pieces import pieces_of, variables_of
from mcax.kernels import Array
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.counts.latent_rewiring import LatentDrift, drift_of
from mcax.kernels.estimators.method_record import Correlator
from mcax.kernels.inference.contrasts import Contrasts, contrasts_of
from mcax.kernels.inference.contributions import sparse_z, spreads
from mcax.kernels.inference.fisher import PERFECT, roots, transformed
from mcax.kernels.inference.harmonic_mean import Evidence, sign_evidence
from mcax.kernels.inference.jackknife import Influence
from mcax.kernels.inference.prepared import Form
from mcax.kernels.inference.rewiring_screening import may_be_rewired
from mcax.kernels.inference.window_screening import screened
from mcax.kernels.tiles import Tile, collect, pairs_per_tile
from mcax.kernels.windows import Windows
from mcax.scoring.hypotheses.variables import SortedVariables


@dataclass(frozen=True)
class WindowStatistics:
    """The r, n and degrees of freedom of some of a task's pairs, as (window, pair) arrays."""

    pairs: Array
    """(pair,): their positions among the task's pairs."""
    r: Array
    tested: Array
    """The correlation on the scale on which it is tested."""
    n: Array
    dof: Array
    """Like `n`, it has one column if all pairs agree."""
    p: Array | None
    """The method's own p-values, if it has any."""
    share: Array
    """(window,): the share of the triangle that each covers."""

    @cached
    def transformed(self) -> Array:
        """Fisher's transform of `tested`."""
        return transformed(self.tested, roots(self.dof))

    @cached
    def signs(self) -> Evidence:
        """The evidence for each sign by normal theory alone, as (sign, pair) arrays."""
        return sign_evidence(self.transformed, self.dof, self.share, np.ones((2, len(self.pairs))))

    @cached
    def remembered(self) -> dict[str, Any]:
        """What the task has worked out for these pairs, and several tests may ask for."""
        return {}

    def part(self, chosen: Array) -> "WindowStatistics":
        """Return the pairs at some positions."""
        r = self.r.take(chosen, axis=1)
        tested = r if self.tested is self.r else self.tested.take(chosen, axis=1)
        n, dof = (a if a.shape[1] == 1 else a.take(chosen, axis=1) for a in (self.n, self.dof))
        p = None if self.p is None else self.p[:, chosen]
        return WindowStatistics(self.pairs[chosen], r, tested, n, dof, p, self.share)

    def fisher(self, windows: Array, chosen: Array, error: Array) -> tuple[Array, Array]:
        """Return atanh(r) in some windows as the tests take it, and its jackknife `error`.

        `windows` and `error` are (..., chosen pair). A perfect r stays perfect without any one
        observation, so it gets at least the error of normal theory.
        """
        r = self.tested[windows, chosen].astype(float)
        variance = 1 / np.fmax(np.broadcast_to(self.dof, self.r.shape)[windows, chosen] - 1, 1)
        perfect = np.abs(r) >= PERFECT
        value = np.arctanh(np.where(perfect, r * (1 - variance), r))
        return value, np.where(perfect, np.fmax(error, np.sqrt(variance)), error)


class Sides(NamedTuple):
    """The observations on each side of every cut. Fields are (below | above, cut, pair)."""

    r: Array
    tested: Array
    dof: Array


@dataclass(frozen=True)
class TaskPairs:
    """The pairs of one task, under its one sorting variable."""

    variables: SortedVariables
    first: Array
    second: Array
    """Like `first`, (pair,) positions among the variables."""
    spread: Array | None = None
    """The answer of `spreads`, if it is known for all pairs."""
    r: Array | None = None
    """(pair, alpha, beta). Without it, correlations are computed as needed and never kept."""
    p: Array | None = None
    """Likewise, the method's own p-values."""
    thresholds: Mapping[str, float] = field(default_factory=dict)
    """Each screened test's threshold. A pair that cannot reach it may be given p = 1."""

    @property
    def correlator(self) -> Correlator:
        """What computes their correlations."""
        return self.variables.correlator

    @property
    def windows(self) -> Windows:
        """The sorting variable's windows."""
        return self.variables.windows

    def part(self, pairs: Array) -> "TaskPairs":
        """Return some of the pairs, whose positions ascend."""
        if len(pairs) == len(self.first):
            return self
        fields = {name: getattr(self, name) for name in ("first", "second", "spread", "r", "p")}
        return replace(self, **{k: v[pairs] for k, v in fields.items() if v is not None})

    @property
    def contrasts(self) -> Contrasts:
        """The windows that the change test compares."""
        return contrasts_of(self.windows)

    @cached
    def ascending(self) -> Array:
        """The sorting variable's values, in order."""
        return self.variables.along[self.correlator.whole.order]

    @property
    def cuts(self) -> Array:
        """Where to cut in two, as numbers of rows below."""
        return self.windows.outer_cuts

    def spreads(self, pairs: Array) -> Array:
        """Return how many times the variance of some pairs' atanh(r) is that of normal data."""
        if self.spread is not None:
            return self.spread[pairs]
        return spreads(self.variables.unsorted, self.first[pairs], self.second[pairs])

    def rewiring_survivors(
        self, pairs: Array, threshold: float | None
    ) -> Iterator[tuple[Array, Form, Array, Array]]:
        """Yield, piece by piece, those of some pairs that pass screening for the rewiring test.

        A piece is its pairs, the variables that they need, and each pair's x and y among those.
        """
        prepared, ranges = self.variables.prepared, self.variables.ranges
        assert ranges
        first, second = self.first, self.second
        if len(pairs) < len(first):  # Usually they are all, and up to a million.
            first, second = first[pairs], second[pairs]
        if threshold is not None:
            kept = may_be_rewired(prepared, ranges, self._runs, first, second, threshold)
            pairs, first, second = pairs[kept], first[kept], second[kept]
        if not self.variables.chunks:
            yield pairs, self.variables.form, first, second
            return
        for piece in pieces_of(first, second, prepared.most_variables) if len(pairs) else ():
            needed, xs, ys = variables_of(first[piece], second[piece])
            yield pairs[piece], prepared.block(needed), xs, ys

    @cached
    def latent_drift(self) -> LatentDrift:
        """For counts, the one test of a change along the order. It needs `variables.ranges`."""
        ranges, count = self.variables.ranges, len(self.first)
        assert ranges
        # It serves the rewiring and the change test, so a pair must be kept if either needs it.
        threshold = max((t for k, t in self.thresholds.items() if k != "opposing"), default=None)
        out = LatentDrift(np.zeros(count), np.full(count, -1), np.zeros(count), np.full(count, -1))
        for pairs, parts, first, second in self.rewiring_survivors(np.arange(count), threshold):
            assert isinstance(parts, Parts)
            tested = drift_of(parts, self._runs, ranges, first, second)
            for column, values in zip(out, tested, strict=True):
                column[pairs] = values
        return out

    def statistics(self, pairs: Array, *, screen: bool = False) -> Iterator[WindowStatistics]:
        """Yield some pairs' windows; with `screen`, only of those that may reach a threshold."""
        correlator = self.correlator
        if not (screen and len(pairs) and self.thresholds and correlator.method.is_checked):
            return self._joined_statistics(self._tiles(pairs))
        if self.r is not None or correlator.sample.gaps or not correlator.method.rough_tiles:
            return self._joined_statistics(map(self._screened_tile, self._tiles(pairs)))
        # Screen by quick float32 correlations, and compute the few survivors again exactly.
        rough = correlator.method.rough_tiles(correlator, self.first[pairs], self.second[pairs])
        kept = np.concatenate([self._screened_tile(tile).pairs for tile in rough])
        return self._joined_statistics(self._tiles(pairs[np.sort(kept)]))

    def influence(self, pairs: Array, windows: Array, *, ranks: bool) -> Influence:
        """Leave each observation out of the pairs' windows, which are given as (..., pair)."""
        pairs = np.broadcast_to(pairs, windows.shape).ravel()
        first, second = self.first[pairs], self.second[pairs]
        influence = self.correlator.influence(first, second, windows.ravel(), ranks=ranks)
        return Influence(*(values.reshape(windows.shape) for values in influence))

    def sparse_z(
        self, pairs: Array, start: Array, stop: Array, drop_largest: bool = False
    ) -> Array:
        """Return `contributions.sparse_z` for (1 or 2, pair) ranges of the sorted rows."""
        if not len(pairs):
            return np.empty(0)
        columns, limits = self.variables.centred
        first, second = self.first[pairs], self.second[pairs]
        start, stop = self._usable_below[start], self._usable_below[stop]
        return sparse_z(columns, limits, first, second, start, stop, drop_largest=drop_largest)

    def defined_pairs(self) -> Array:
        """Return the pairs that have a correlation in the whole population, as far as is known."""
        if self.r is None:
            return np.arange(len(self.first))
        whole = self.r.reshape(len(self.r), -1)[:, self.windows.grid.cell[0]]
        return np.flatnonzero(~np.isnan(whole))

    def sides(self, stats: WindowStatistics) -> Sides | None:
        """Correlate some pairs below and above each of `cuts`; None if that cannot be done."""
        cuts = self.cuts
        if self.correlator.method.has_own_p or not len(cuts):
            return None
        if "sides" not in stats.remembered:
            start = np.concatenate([np.zeros_like(cuts), cuts])
            stop = np.concatenate([cuts, np.full_like(cuts, len(self.ascending))])
            correlator = self.correlator.over(self.correlator.whole.order, start, stop)
            pairs = self.first[stats.pairs], self.second[stats.pairs]
            r = correlator.correlations(*pairs)
            fields = (r, *correlator.tested(r, *pairs))
            stats.remembered["sides"] = Sides(*(a.reshape(2, len(cuts), -1) for a in fields))
        return stats.remembered["sides"]

    def range_and_rest(
        self, pairs: Array, start: Array, stop: Array, among: Array | None = None
    ) -> tuple[Array, Array]:
        """Return r and n of each pair in its own range of sorted rows, and in all the others.

        `start` and `stop` are (pair,), and the answers (inside | outside, pair). With `among`,
        only those of the sorted rows count.
        """
        order = self.correlator.whole.order
        if among is not None:
            order, start, stop = order[among], among.searchsorted(start), among.searchsorted(stop)
        rows = len(order)
        # Past the last row a range goes on with the first, so the rest is a range too.
        start, stop = np.stack([start, stop]), np.stack([stop, start + rows])
        wraps = start == rows
        ends = np.stack([start - rows * wraps, stop - rows * wraps]).reshape(2, -1)
        # Pairs share few ranges, so all are correlated in each, and then pick theirs.
        distinct, range_of = np.unique(ends, axis=1, return_inverse=True)
        order = np.resize(order, max(rows, distinct.max()))
        correlator = self.correlator.over(order, *np.ascontiguousarray(distinct))
        first, second = self.first[pairs], self.second[pairs]
        r = correlator.correlations(first, second)
        picked = range_of.reshape(start.shape), np.arange(len(pairs))
        return r[picked], np.broadcast_to(correlator.sizes(first, second), r.shape)[picked]

    @property
    def _runs(self) -> Array:
        """The runs of rows in which each variable is centred."""
        scores, ranges = self.correlator.values.scores, self.variables.ranges
        assert ranges
        return scores.layout.runs if scores else ranges.runs

    @cached
    def _usable_below(self) -> Array:
        """For each sorted row, how many of the rows below it the method can use."""
        usable = np.zeros(len(self.variables.along), bool)
        usable[self.correlator.sample.order] = True
        return np.concatenate([[0], np.cumsum(usable[self.correlator.whole.order])])

    def _tiles(self, pairs: Array) -> Iterator[Tile]:
        """Yield the correlations of some pairs: computed, or collected from the given `r`."""
        if self.r is None:
            for tile in self.correlator.tiles(self.first[pairs], self.second[pairs]):
                yield Tile(pairs[tile.pairs], tile.buffer)
            return
        step = pairs_per_tile(len(self.windows.start))
        for low in range(0, len(pairs), step):
            yield collect(self.r, pairs[low : low + step], self.windows)

    def _statistics(self, tile: Tile) -> WindowStatistics:
        r, first, second = tile.r, self.first[tile.pairs], self.second[tile.pairs]
        n = self.correlator.sizes(first, second)
        p = None if self.p is None else self.windows.collect(self.p[tile.pairs])
        tested, dof = self.correlator.tested(r, first, second, n, p)
        return WindowStatistics(tile.pairs, r, tested, n, dof, p, self.contrasts.share)

    def _screened_tile(self, tile: Tile) -> Tile:
        """Return the pairs of a tile that pass screening for the opposing or the change test."""
        opposing, change = self.thresholds.get("opposing"), self.thresholds.get("change")
        if self.correlator.sample.gaps or self.correlator.method.shrinkage:
            stats = self._statistics(tile)
            return screened(tile, stats.tested, stats.dof, self.contrasts, opposing, change)
        return screened(tile, tile.r, self._common_dof, self.contrasts, opposing, change)

    @cached
    def _common_dof(self) -> Array:
        """The (window, 1) degrees of freedom, where no pair has a gap."""
        return self.correlator.tested(np.empty((0, 0)), self.first[:0], self.second[:0])[1]

    def _joined_statistics(self, tiles: Iterable[Tile]) -> Iterator[WindowStatistics]:
        """Join small tiles into larger ones, so that Python's share of the work stays small."""
        held: list[Tile] = []
        count, enough = 0, 2 * pairs_per_tile(len(self.windows.start))
        for tile in tiles:
            # Only a tile with spare columns lies in a buffer that the next one overwrites.
            width = len(tile.pairs)
            is_reused = tile.buffer.shape[1] != width
            held.append(Tile(tile.pairs, tile.buffer[:, :width].copy()) if is_reused else tile)
            count += width
            if count >= enough:
                yield self._statistics_of_all(held)
                held, count = [], 0
        if count:
            yield self._statistics_of_all(held)

    def _statistics_of_all(self, tiles: list[Tile]) -> WindowStatistics:
        fields = (np.concatenate(parts, axis=-1) for parts in zip(*tiles, strict=True))
        return self._statistics(Tile(*fields))
