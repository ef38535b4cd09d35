"""One task's correlations, a few thousand pairs at a time, be they given or computed on the way."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcax.kernels import Array
from mcax.kernels.estimators.interface import Estimator
from mcax.kernels.inference.contrasts import Contrasts, contrasts_of
from mcax.kernels.inference.fisher import PERFECT
from mcax.kernels.inference.harmonic_mean import Evidence, sign_evidence
from mcax.kernels.inference.jackknife import Influence
from mcax.kernels.inference.screen import screened
from mcax.kernels.tiles import Tile, collect, pairs_per_tile
from mcax.kernels.windows import Windows, window_bounds


@dataclass(frozen=True)
class Batch:
    """Some pairs of a task, as (window, pair) arrays."""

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

    @cached_property
    def signs(self) -> Evidence:
        """The evidence for each sign by normal theory alone, as (sign, pair) arrays."""
        return sign_evidence(self.tested, self.dof, self.share, np.ones((2, len(self.pairs))))

    def part(self, chosen: Array) -> "Batch":
        """Return the pairs at some positions."""
        r, tested = self.r.take(chosen, axis=1), self.tested.take(chosen, axis=1)
        n, dof = (a if a.shape[1] == 1 else a.take(chosen, axis=1) for a in (self.n, self.dof))
        p = None if self.p is None else self.p[:, chosen]
        return Batch(self.pairs[chosen], r, tested, n, dof, p, self.share)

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


@dataclass(frozen=True)
class TaskCorrelations:
    """The pairs of one task, under its one sorting variable."""

    estimator: Estimator
    windows: Windows
    ascending: Array
    """The sorting variable's values, in order."""
    first: Array
    second: Array
    spread: Array
    """(pair, size class): how many times the normal variance each pair's windows show."""
    r: Array | None
    """(pair, alpha, beta). Without it, correlations are computed as needed and never kept."""
    p: Array | None
    """Likewise, the method's own p-values."""

    @property
    def contrasts(self) -> Contrasts:
        """The windows that the change test compares."""
        return contrasts_of(self.windows)

    @cached_property
    def bounds(self) -> tuple[Array, Array, Array]:
        """Each window's least, median and greatest value of the sorting variable."""
        return window_bounds(self.ascending, self.windows)

    def batches(self, pairs: Array, screen_level: float | None = None) -> Iterator[Batch]:
        """Yield some pairs; with `screen_level`, only those whose p-values may be that small."""
        tiles = self._tiles(pairs)
        if screen_level is not None:
            tiles = (self._screened(tile, screen_level) for tile in tiles)
        return self._gathered(tiles)

    def influence(self, pairs: Array, windows: Array, *, ranks: bool) -> Influence:
        """Leave each observation out of the pairs' windows, which are given as (..., pair)."""
        pairs = np.broadcast_to(pairs, windows.shape).ravel()
        found = self.estimator.influence(
            self.first[pairs], self.second[pairs], windows.ravel(), ranks=ranks
        )
        return Influence(*(field.reshape(windows.shape) for field in found))

    def _tiles(self, pairs: Array) -> Iterator[Tile]:
        if self.r is None:
            for tile in self.estimator.tiles(self.first[pairs], self.second[pairs]):
                yield Tile(pairs[tile.pairs], tile.buffer)
            return
        step = pairs_per_tile(len(self.windows.start))
        for low in range(0, len(pairs), step):
            yield collect(self.r, pairs[low : low + step], self.windows)

    def _batch(self, tile: Tile) -> Batch:
        pairs = tile.pairs if self.estimator.sample.gaps else slice(0)  # Else all have one size.
        n = self.estimator.sizes(self.first[pairs], self.second[pairs])
        p = None if self.p is None else self.windows.collect(self.p[tile.pairs])
        tested, dof = self.estimator.tested(tile.r, n, p)
        return Batch(tile.pairs, tile.r, tested, n, dof, p, self.contrasts.share)

    def _screened(self, tile: Tile, level: float) -> Tile:
        batch = self._batch(tile)
        return screened(tile, batch.tested, batch.dof, self.contrasts, self.spread, level)

    def _gathered(self, tiles: Iterable[Tile]) -> Iterator[Batch]:
        """Join small tiles into batches, so that Python's share of the work stays small."""
        held: list[Tile] = []
        count, enough = 0, 2 * pairs_per_tile(len(self.windows.start))
        for tile in tiles:
            # Only a tile with spare columns lies in a buffer that the next one overwrites.
            width = len(tile.pairs)
            own = tile.buffer.shape[1] == width
            held.append(tile if own else Tile(tile.pairs, tile.buffer[:, :width].copy()))
            count += width
            if count >= enough:
                yield self._joined(held)
                held, count = [], 0
        if count:
            yield self._joined(held)

    def _joined(self, tiles: list[Tile]) -> Batch:
        fields = (np.concatenate(parts, axis=-1) for parts in zip(*tiles, strict=True))
        return self._batch(Tile(*fields))
