"""One sorting variable's correlations, a thousand pairs at a time, from wherever they are."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcax.kernels.contrasts import contrasts_of
from mcax.kernels.cube import collect
from mcax.kernels.estimator import Estimator
from mcax.kernels.evidence import Evidence, evidence_of
from mcax.kernels.grid import Windows
from mcax.kernels.jackknife import Influence
from mcax.kernels.runs import tile_lanes
from mcax.kernels.sample import Array, Tile
from mcax.kernels.screen import screened
from mcax.kernels.significance import LEAST_P

_OWN_SCALE = 100.0  # The user's z is carried as tanh(z / 100), a correlation that has that z.


class Batch(NamedTuple):
    """Some pairs, as (window, pair) arrays."""

    pairs: Array
    r: Array
    tested: Array
    """The correlation on the scale on which it is tested."""
    n: Array
    dof: Array
    """Like `n`, it has one column if all pairs agree."""
    p: Array | None
    """The user's own p-values, if the method is a function."""

    def lanes(self, lanes: Array) -> "Batch":
        """Return some of the pairs."""
        pairs = self.pairs[lanes]
        r, tested = self.r.take(lanes, axis=1), self.tested.take(lanes, axis=1)
        n, dof = (a if a.shape[1] == 1 else a.take(lanes, axis=1) for a in (self.n, self.dof))
        return Batch(pairs, r, tested, n, dof, None if self.p is None else self.p[:, lanes])


@dataclass(frozen=True)
class Source:
    """The pairs of one task. Without `r`, they are computed as they are needed and never stored."""

    estimator: Estimator
    windows: Windows
    first: Array
    second: Array
    spread: Array
    r: Array | None
    p: Array | None

    def tiles(self, pairs: Array) -> Iterator[Tile]:
        """Yield the correlations of some pairs. A tile may be overwritten by the next."""
        if self.r is None:
            for tile in self.estimator.tiles(self.first[pairs], self.second[pairs]):
                yield Tile(pairs[tile.pairs], tile.room)
            return
        lanes = tile_lanes(len(self.windows.start))
        for low in range(0, len(pairs), lanes):
            some = pairs[low : low + lanes]
            yield collect(self.r, some, self.windows)

    def batch(self, tile: Tile) -> Batch:
        """Return a tile with all that testing it needs."""
        pairs = tile.pairs if self.estimator.sample.gaps else slice(0)  # Else all have one size.
        n = self.estimator.sizes(self.first[pairs], self.second[pairs])
        if self.p is None:
            tested, dof = self.estimator.testable(tile.r), self.estimator.dof(n)
            return Batch(tile.pairs, tile.r, tested, n, dof, None)
        p = self.windows.collect(self.p[tile.pairs])
        z = np.sign(tile.r[:, : len(tile.pairs)]) * -ndtri(p.clip(LEAST_P, 1) / 2)
        tested = np.tanh(z / _OWN_SCALE).astype(np.float32)
        return Batch(tile.pairs, tile.r, tested, n, np.full((len(n), 1), _OWN_SCALE**2 + 1), p)

    def evidence(self, batch: Batch, discount: Array | None = None) -> Evidence:
        """Run the three tests, with every z of each multiplied by its (test, pair) discount."""
        if discount is None:
            discount = np.ones((3, len(batch.pairs)), np.float32)
        spread = self.spread.take(batch.pairs, axis=0)
        return evidence_of(batch.tested, batch.dof, contrasts_of(self.windows), spread, discount)

    def screened(self, tile: Tile, level: float) -> Tile:
        """Return the pairs of a tile whose p_opposing or p_change may be at most `level`."""
        batch, contrasts = self.batch(tile), contrasts_of(self.windows)
        return screened(tile, batch.tested, batch.dof, contrasts, self.spread, level)

    def influence(self, pairs: Array, windows: Array, *, ranks: bool) -> Influence:
        """Leave each observation out of the pairs' windows, given as (..., pair)."""
        pairs = np.broadcast_to(pairs, windows.shape).ravel()
        found = self.estimator.influence(
            self.first[pairs], self.second[pairs], windows.ravel(), ranks=ranks
        )
        return Influence(*(field.reshape(windows.shape) for field in found))

    def gathered(self, tiles: Iterable[Tile]) -> Iterator[Batch]:
        """Join small tiles into batches, so that Python's share of the work stays small."""
        held: list[Tile] = []
        count, lanes = 0, 2 * tile_lanes(len(self.windows.start))
        for tile in tiles:
            # Only a tile with spare lanes lies in room that the next one overwrites.
            own = tile.room.shape[1] == len(tile.pairs)
            held.append(tile if own else Tile(tile.pairs, tile.room[:, : len(tile.pairs)].copy()))
            count += len(tile.pairs)
            if count >= lanes:
                yield self._joined(held)
                held, count = [], 0
        if count:
            yield self._joined(held)

    def _joined(self, tiles: list[Tile]) -> Batch:
        return self.batch(
            Tile(*(np.concatenate(part, axis=-1) for part in zip(*tiles, strict=True)))
        )
