"""The interface that all estimators of a correlation share.

A `Method` declares how one of them works. A `Correlator` applies it to some `Values` in the windows
of one sorting variable, and is all that the rest of mcax talks to. A user's own function is a
`Method` too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import ndtri

from mcax.caching import cached
from mcax.kernels import Array
from mcax.kernels.counts.latent_windows import WindowScores
from mcax.kernels.counts.scores import Scores
from mcax.kernels.estimators import counting
from mcax.kernels.inference.jackknife import Influence, marginal_influence
from mcax.kernels.inference.t_test import LEAST_P, p_value, unshrunk
from mcax.kernels.ranks import rank_codes
from mcax.kernels.tiles import Tile
from mcax.kernels.windows import Sample

# The tests take correlations. A method that has its own z or p is handed to them as a small
# correlation, about z / 100, with the many degrees of freedom at which that has the same z.
_Z_SCALE = 100.0
Centring = Callable[[Array], Array]


@dataclass(frozen=True)
class Method:
    """How one estimator works. Its functions take the `Correlator`, then `first` and `second`."""

    title: str
    """What figures call it."""
    tiles: Callable[["Correlator", Array, Array], Iterator[Tile]] | None = None
    """Yields the pairs' correlations in every window."""
    influence: Callable[..., Influence] | None = None
    """Leaves each observation out of one window for each pair; see `Correlator.influence`."""
    statistics: Callable[["Correlator", Array, Array], Array] | None = None
    """In place of those two: returns a statistic and its own p-value, as (2, window, pair)."""
    z: Callable[["Correlator", Array, Array], Array] | None = None
    """In place of `influence`: returns the (window, pair) z against no correlation."""
    contributing: Callable[["Correlator", Array, Centring], Array] | None = None
    """See `Correlator.contributing`. By default they are the values themselves."""
    rough_tiles: Callable[["Correlator", Array, Array], Iterator[Tile]] | None = None
    """Like `tiles` for values without gaps, but quicker, and only right to five decimals."""
    reads_all_variables: bool = False
    """Whether a pair's value can depend on the other variables."""
    complete_rows: bool = False
    """Whether an observation with a gap in any variable is left out."""
    dof_taken: Callable[["Correlator"], Array] | None = None
    """Returns the degrees of freedom that each window loses, beyond the usual two."""
    shrinkage: Callable[[Sample], Array] | None = None
    """Returns each window's lambda."""
    rank_based: bool = False
    """Whether only the order of each variable's values matters to it."""
    from_counts: bool = False
    """Whether it works on the `Values.scores` of counts, and not on the values."""
    streams: bool = False
    """Whether a few pairs cost only their share, so that a task can drop tiles and redo some."""

    @property
    def has_own_p(self) -> bool:
        """Whether it gives p-values itself. They can be neither derived nor checked."""
        return self.statistics is not None

    @property
    def is_checked(self) -> bool:
        """Whether tests take its windows by normal theory, and check them against the rows."""
        return self.influence is not None


@dataclass(frozen=True, eq=False)
class Values:
    """Some variables as they are correlated. Any number of correlators can share them."""

    values: Array
    """(observation, variable) float64, row-major."""
    scale: Array
    """(variable,): the table's values were multiplied by this."""
    gaps: bool
    raw: Array | None = None
    """The values before adjustment, if any was made."""
    fitted: float = 0.0
    """The degrees of freedom that adjustment took, for each observation."""
    scores: Scores | None = None
    _codes: dict[int, Array] = field(default_factory=dict, init=False, repr=False)

    def only(self, variables: Array | None) -> "Values":
        """Return the variables at some places, or with None all. Any `scores` are left behind."""
        if variables is None:
            return self
        raw = None if self.raw is None else self.raw.take(variables, 1)
        values = self.values.take(variables, 1)
        return Values(values, self.scale[variables], self.gaps, raw, self.fitted)

    def rank_codes(self, variables: list[int]) -> list[Array]:
        """Return some variables' (observation,) `rank_codes`. Each is only worked out once."""
        new = [variable for variable in variables if variable not in self._codes]
        if new:
            self._codes.update(zip(new, rank_codes(self.values[:, new].T), strict=True))
        return [self._codes[variable] for variable in variables]


@dataclass(frozen=True, eq=False)
class Correlator:
    """A method, applied to some windows of one order of the observations.

    Nothing is computed until it is asked for, and what is cached lasts as long as the correlator.
    """

    method: Method
    values: Values
    whole: Sample
    """With every observation, also those that the method cannot use."""

    @classmethod
    def of(cls, method: Method, values: Values, min_size: int, order: Array, *ends: Array) -> Self:
        """Return the correlator of some windows of `order`. `ends` are as in `over`."""
        start, stop = ends or (np.array([0]), np.array([len(order)]))
        return cls(method, values, Sample(values.values, order, start, stop, values.gaps, min_size))

    @cached
    def sample(self) -> Sample:
        """The observations that the method can use."""
        return counting.complete_rows(self.whole) if self.method.complete_rows else self.whole

    @cached
    def columns(self) -> Array:
        """The values of `sample`, as (variable, sorted row). They are shared, so leave them be."""
        return self.sample.columns()

    @cached
    def window_scores(self) -> WindowScores:
        """The scores of counts, in its windows."""
        assert self.values.scores
        _, order, start, stop, _, min_size = self.whole
        return WindowScores.of(self.values.scores, order, start, stop, min_size)

    @cached
    def shrinkage(self) -> Array:
        """Each window's lambda; 0 for a method that does not shrink."""
        if self.method.shrinkage:
            return self.method.shrinkage(self.sample)
        return np.zeros(len(self.sample.start))

    def over(self, order: Array, *ends: Array) -> Self:
        """Return the correlator of other windows, of any order of the observations.

        `ends` are their starts and their stops. Without them, all of `order` is one window.
        """
        return self.of(self.method, self.values, self.whole.min_size, order, *ends)

    def in_units(self, rows: Array) -> Array:
        """Return some observations' values as they are correlated, in the table's units."""
        return self.whole.values[rows] / self.values.scale

    def tiles(self, first: Array, second: Array) -> Iterator[Tile]:
        """Yield the pairs' correlations. A tile may be overwritten by the next."""
        assert self.method.tiles
        for tile in self.method.tiles(self, first, second) if len(first) else ():
            if self.values.raw is not None:
                # Residuals of a constant are the fit itself, which would correlate with any other.
                varies = self._raw_varies[:, first[tile.pairs]]
                varies &= self._raw_varies[:, second[tile.pairs]]
                tile.r[:, : len(tile.pairs)][~varies] = np.nan
            yield tile

    def correlations(self, first: Array, second: Array) -> Array:
        """Return the pairs' correlations as one (window, pair) array."""
        r = np.empty((len(self.whole.start), len(first)))
        for tile in self.tiles(first, second):
            r[:, tile.pairs] = tile.r[:, : len(tile.pairs)]
        return r

    def statistics(self, first: Array, second: Array) -> Array:
        """Return the pairs' correlations and their p-values, as (2, window, pair)."""
        if self.method.statistics:
            return self.method.statistics(self, first, second)
        r = self.correlations(first, second)
        return np.stack([r, p_value(*self.tested(r, first, second))])

    def sizes(self, first: Array, second: Array) -> Array:
        """Return the observations used, as (window, pair); one column if all pairs agree."""
        if self.sample.gaps:
            return counting.complete_pairs(self.sample, self._present, first, second)
        return (self.sample.stop - self.sample.start).astype(np.int32)[:, None]

    def tested(
        self,
        r: Array,
        first: Array,
        second: Array,
        sizes: Array | None = None,
        p: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return plain correlations, and degrees of freedom, that carry the evidence of `r`.

        `r` is (window, pair), and so is `p` for a method with its own. `sizes`, if they are known,
        and the degrees of freedom have one column if all pairs agree.
        """
        z_dof = np.full((len(r), 1), _Z_SCALE**2 + 1)
        if p is not None:
            z = np.sign(r[:, : p.shape[1]]) * -ndtri(p.clip(LEAST_P, 1) / 2)
            return np.tanh(z / _Z_SCALE).astype(np.float32), z_dof
        if self.method.z:
            z = self.method.z(self, first, second)
            z += 0 * r[:, : len(first)]  # A window that the user has masked stays so.
            return z / np.sqrt(z * z + np.float32(_Z_SCALE**2 + 1)), z_dof
        sizes = self.sizes(first, second) if sizes is None else sizes
        # The usual n - 2, less the window's share of the adjustment, and the variables held fixed.
        dof = sizes * (1 - self.values.fitted) - 2 - self._dof_taken[:, None]
        if not self.method.shrinkage:
            return r, dof
        with np.errstate(all="ignore"):  # A tile's spare columns hold anything.
            return unshrunk(r, self.shrinkage[:, None]), dof

    def contributing(self, centre: Centring) -> Array:
        """Return (variable, sorted row) values whose Pearson correlation stands for the method's.

        `centre` takes such an array, and returns a copy with its means taken out.
        """
        if self.method.contributing:
            return self.method.contributing(self, self.columns, centre)
        return centre(self.columns)

    def influence(self, first: Array, second: Array, window: Array, *, ranks: bool) -> Influence:
        """Leave each observation out of ``window[k]`` for pair `k`. `row` counts the table's rows.

        With `ranks`, Spearman's correlation of that window is worked out too.
        """
        assert self.method.influence
        if not len(first):
            return Influence(*np.empty((len(Influence._fields), 0)))._replace(row=first)
        influence = self.method.influence(self, first, second, window, ranks=ranks)
        return influence._replace(row=self.sample.order[influence.row.astype(np.intp)])

    def marginal_influence(
        self, first: Array, second: Array, window: Array, *, ranks: bool
    ) -> Influence:
        """Return leave-one-out statistics for Pearson or Spearman, as their `Method.influence`."""
        sample, ranked = self.sample, self.method.rank_based
        codes = self._codes_for(first, second) if ranks or ranked else None
        return marginal_influence(
            self.columns, codes, first, second,
            sample.start[window], sample.stop[window], gaps=sample.gaps, ranked=ranked,
            most_code=len(sample.values),
        )  # fmt: skip

    def _codes_for(self, first: Array, second: Array) -> Array:
        """Return rank codes for `columns`, right at least for the variables of some pairs."""
        codes, known = self._codes
        new = np.union1d(first[~known[first]], second[~known[second]]).tolist()
        for variable, unsorted in zip(new, self.values.rank_codes(new), strict=True):
            unsorted.take(self.sample.order, out=codes[variable])
        known[new] = True
        return codes

    @cached
    def _codes(self) -> tuple[Array, Array]:
        """The (variable, sorted row) rank codes, and a mask of the variables that are filled in."""
        return np.empty(self.columns.shape, np.int32), np.zeros(len(self.columns), bool)

    @cached
    def _dof_taken(self) -> Array:
        taken = self.method.dof_taken
        return taken(self) if taken else np.zeros(len(self.sample.start))

    @cached
    def _present(self) -> Array:
        """A (variable, sorted row) mask of the values that are no gaps."""
        return np.ascontiguousarray(~np.isnan(self.sample.values)[self.sample.order].T)

    @cached
    def _raw_varies(self) -> Array:
        """A (window, variable) mask of the variables that varied before they were adjusted."""
        assert self.values.raw is not None
        return counting.varying(self.sample._replace(values=self.values.raw))
