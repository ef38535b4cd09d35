"""One face for the four methods: correlations, sizes, degrees of freedom and influence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcax.kernels import counting, pairwise, partial, pearson, spearman
from mcax.kernels.jackknife import Influence, marginal_influence, partial_influence
from mcax.kernels.sample import Array, Sample, Tile
from mcax.kernels.significance import shrunk_dof, unshrunk


@dataclass(frozen=True)
class Estimator:
    """A method, applied to the windows of one sorting variable. Nothing is computed until asked."""

    method: str
    whole: Sample
    raw: Array | None = None
    """The values before adjustment, if any was made."""
    fitted: float = 0.0
    """The degrees of freedom that adjustment took, for each observation."""

    @property
    def conditional(self) -> bool:
        """Whether a pair's correlation depends on the other variables."""
        return self.method in ("partial", "shrinkage")

    @cached_property
    def sample(self) -> Sample:
        """The rows that the method can use."""
        return counting.complete_rows(self.whole) if self.conditional else self.whole

    @cached_property
    def shrinkage(self) -> Array:
        """Each window's lambda."""
        if self.method == "shrinkage":
            return partial.shrinkage_of(self.sample)
        return np.zeros(len(self.sample.start))

    def tiles(self, first: Array, second: Array) -> Iterator[Tile]:
        """Yield the pairs' correlations. A tile may be overwritten by the next."""
        sample = self.sample
        if not len(first):
            return
        if self.conditional:
            tiles = partial.tiles(sample, first, second, self.shrinkage)
        elif self.method == "spearman":
            tiles = spearman.tiles(sample, first, second)
        else:
            tiles = (pairwise if sample.gaps else pearson).tiles(sample, first, second)
        for tile in tiles:
            if self.raw is not None:
                # Residuals of a constant are the fit itself, which would correlate with any other.
                varies = self._raw_varies[:, first[tile.pairs]]
                varies &= self._raw_varies[:, second[tile.pairs]]
                tile.r[:, : len(tile.pairs)][~varies] = np.nan
            yield tile

    def sizes(self, first: Array, second: Array) -> Array:
        """Return the observations used, as (window, pair); one column if all pairs agree."""
        if self.sample.gaps:
            return counting.complete_pairs(self.sample, self._present, first, second)
        return (self.sample.stop - self.sample.start).astype(np.int32)[:, None]

    def dof(self, sizes: Array) -> Array:
        """Return the degrees of freedom of the t test, for what `sizes` returned."""
        return sizes * (1 - self.fitted) - 2 - self._given[:, None]

    def testable(self, r: Array) -> Array:
        """Return (window, pair) correlations on the scale on which they are tested."""
        if self.method != "shrinkage":
            return r
        with np.errstate(all="ignore"):  # A tile's spare lanes hold anything.
            return unshrunk(r, self.shrinkage[:, None])

    def influence(self, first: Array, second: Array, window: Array, *, ranks: bool) -> Influence:
        """Leave each observation out of one window for each pair. `row` counts the table's rows."""
        if self.conditional:
            found = partial_influence(
                self.sample, first, second, window, self.shrinkage, ranks=ranks
            )
        else:
            ranked = self.method == "spearman"
            found = marginal_influence(
                self.sample, first, second, window, ranked=ranked, ranks=ranks
            )
        return found._replace(row=self.sample.order[found.row.astype(np.intp)])

    @cached_property
    def _given(self) -> Array:
        n = self.sample.stop - self.sample.start
        if not self.conditional:
            return np.zeros(len(n))
        variables = counting.varying(self.sample).sum(axis=1)
        if self.method == "partial":
            return np.maximum(variables - 2, 0)
        return n - 2 - shrunk_dof(n, variables, self.shrinkage)

    @cached_property
    def _present(self) -> Array:
        return counting.presence(self.sample)

    @cached_property
    def _raw_varies(self) -> Array:
        assert self.raw is not None
        return counting.varying(self.sample._replace(values=self.raw))
