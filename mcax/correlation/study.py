"""A result's input and parameters: all that a task needs to compute any part of it."""

import sys
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from mcax.caching import Recent, cached
from mcax.correlation.adjustment import Adjustment
from mcax.correlation.lazy import is_lazy
from mcax.correlation.methods import method_of
from mcax.correlation.pairs.coordinates import pairs_of
from mcax.correlation.pairs.pieces import is_scattered, pieces_of, variables_of
from mcax.correlation.pairs.positions import ListedPairs, Pairs
from mcax.correlation.schema import FUNCTION
from mcax.kernels import Array
from mcax.kernels.estimators.method_record import Correlator, Method, Values
from mcax.kernels.windows import Windows, windows_of

# The size of a piece trades memory against time: a variable is read and adjusted again in each
# piece that has it, and each piece sorts the rows again.
_SQUARE_VALUES = 2**25  # The most values in a piece: 268 MB of float64.
_SCATTERED_VALUES = 2**21  # The same where pairs share few variables, so little is repeated.
_LEAST_VARIABLES = 16  # With fewer, a piece would spend its time on sorting.
_LEAST_IN_MEMORY = 512  # The same for a table in memory, where small pieces save less.

# Sorting variables on disk are read several at a time, since each read has a cost of its own.
_READ_AHEAD_VALUES = 2**18  # The most values in one read: 2 MB.
_LEAST_READS = 8  # A read has at most 1/8 as many columns as are sorted by, to waste few.
_CACHED = 4  # Correlators, and such reads, that a study keeps: threads work on several at once.


class Piece(NamedTuple):
    """Some pairs, with a study that has few other variables."""

    at: Array
    """(pair,): their positions among those that were divided."""
    study: "Study"
    first: Array
    second: Array


@dataclass(frozen=True, eq=False)
class Study:
    """The input and the parameters of a run. It enters a dask graph once, and all tasks share it.

    A large table is only the way to its file or archive, and each `Piece` reads its own variables.
    What a study works out lasts as long as the study, and does not travel with it.
    """

    method: Method
    resolution: int
    min_size: int
    detrend: bool
    adjustment: Adjustment
    table: xr.Variable
    used: Array
    """The table's columns that the pairs need. `pairs` counts among these."""
    names: list[str]
    pairs: Pairs
    sort_column: Array
    """Each sorting variable's column in the table, or -1."""
    sort_row: Array
    """Its row in `derived`, or -1 if its values are that column's."""
    derived: xr.Variable
    """(row, observation): the sorting variables that are not simply columns of the table."""
    room: int = sys.maxsize
    """The most variables that a task has the memory for."""

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """Return the study of a result that has its declared dims."""
        columns = result.indexes["column"]
        pairs = pairs_of(result)
        adjustment = Adjustment.of(result)
        method = method_of(result.attrs, result.encoding.get(FUNCTION), columns)
        needed = (pairs.partners(len(columns)) > 0) | method.reads_all_variables
        sort_column = columns.get_indexer(result.indexes["sort"])
        # With `within`, even a column is sorted by its quantile in the group, so all are derived.
        derived = np.flatnonzero((sort_column < 0) | (adjustment.groups is not None))
        sort_row = np.full(len(sort_column), -1)
        sort_row[derived] = np.arange(len(derived))
        return cls(
            method=method,
            resolution=result.attrs["resolution"],
            min_size=result.attrs["min_size"],
            detrend=bool(result.attrs["detrend"]),
            adjustment=adjustment,
            table=result.variables["table"].to_base_variable(),
            used=np.flatnonzero(needed),
            names=columns[needed].tolist(),
            pairs=pairs if needed.all() else ListedPairs(*variables_of(*pairs[:])[1:]),
            sort_column=sort_column,
            sort_row=sort_row,
            derived=result.variables["sort_values"][derived],
        )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    def __dask_tokenize__(self) -> str:
        return self._token  # Dask would otherwise read all of a large table, to hash it.

    def most_variables(self, pairs: int, variables: int) -> int:
        """Return the most variables in one piece of so many pairs and variables."""
        if self.method.reads_all_variables:
            return len(self.used)
        values, least = _SQUARE_VALUES, _LEAST_VARIABLES
        if not is_lazy(self.table):
            least = _LEAST_IN_MEMORY
        elif is_scattered(pairs, variables):
            values = _SCATTERED_VALUES
        return min(max(values // self.table.shape[0], least), self.room)

    def divided(self, first: Array, second: Array) -> list[Array]:
        """Return the positions of the pairs in each piece."""
        variables = len(variables_of(first, second)[0])
        return pieces_of(first, second, self.most_variables(len(first), variables))

    def piece(self, first: Array, second: Array, at: Array) -> Piece:
        """Return the piece of the pairs at some positions."""
        first, second = first[at], second[at]
        needed, new_first, new_second = variables_of(first, second)
        fits = len(self.used) <= self.most_variables(len(first), len(needed))
        # For most of the variables, this study's caches are worth more than a narrower table.
        if self.method.reads_all_variables or (fits and 2 * len(needed) > len(self.used)):
            return Piece(at, self, first, second)
        narrowed = self.only(needed, ListedPairs(new_first, new_second))
        return Piece(at, narrowed, new_first, new_second)

    def only(self, variables: Array, pairs: Pairs) -> Self:
        """Return the study of some variables, and of `pairs` that count among those."""
        names = [self.names[place] for place in variables]
        return replace(self, used=self.used[variables], names=names, pairs=pairs)

    def pieces(self, first: Array, second: Array) -> Iterator[Piece]:
        """Yield some pairs piece by piece. Let go of each before taking the next."""
        return (self.piece(first, second, at) for at in self.divided(first, second))

    def sort_values(self, sort: int) -> Array:
        """Return a sorting variable's values; NaN for the observations that it leaves out."""
        row = int(self.sort_row[sort])
        stored = self._column(int(self.sort_column[sort])) if row < 0 else self.derived[row].values
        values = np.full(len(stored), np.nan)
        values[self.adjustment.usable] = stored[self.adjustment.usable]
        return values

    def correlator(self, sort: int) -> tuple[Correlator, Windows]:
        """Return `new_correlator` for a sorting variable, cached: r, p and n all ask for it."""
        return self._correlators.get(sort, lambda: self.new_correlator(self.sort_values(sort)))

    def new_correlator(
        self, along: Array, variables: Array | None = None
    ) -> tuple[Correlator, Windows]:
        """Return the correlator for the windows of some `sort_values`, and those windows.

        It has all variables, or only those at some places.
        """
        absent = np.isnan(along)
        # NumPy falls back on a slower sort when it meets NaN.
        order = np.argsort(np.where(absent, np.inf, along))[: len(along) - absent.sum()]
        windows = windows_of(along[order], self.resolution)
        # Under `within`, the fit to all rows serves even where the sorting variable has gaps.
        shares_fit = self.adjustment.groups is not None or len(order) == len(self.adjustment.usable)
        if self.method.from_counts:
            values = self._count_scores(order, along, variables)
        elif shares_fit and not self.detrend:
            values = self.adjusted.only(variables)
        else:
            trend = along if self.detrend else None
            rows = np.flatnonzero(~absent)
            values = self.adjustment.residuals(self._scaled.only(variables), rows, trend)
        ranges = order, windows.start, windows.stop
        return Correlator.of(self.method, values, self.min_size, *ranges), windows

    def correlator_of(self, rows: Array) -> Correlator:
        """Return the correlator of some usable rows as one window. They are fitted alone."""
        if self.method.from_counts:
            return Correlator.of(self.method, self._count_scores(rows, None), self.min_size, rows)
        values = self.adjustment.residuals(self._scaled, rows)
        return Correlator.of(self.method, values, self.min_size, rows)

    def _column(self, column: int) -> Array:
        """Return a column of the table. If many are sorted by, its neighbours are read and kept."""
        n_rows, n_sorts = self.table.shape[0], len(self.sort_column)
        width = min(_READ_AHEAD_VALUES // n_rows, n_sorts // _LEAST_READS)
        if width < 2 or not is_lazy(self.table):
            return self.table[:, column].values
        start = column - column % width
        values = self._read_ahead.get(start, lambda: self.table[:, start : start + width].values)
        return values[:, column - start]

    def _count_scores(
        self, rows: Array, along: Array | None, variables: Array | None = None
    ) -> Values:
        """Return the values of the method counts, with their scores in some rows."""
        counts = self._counts if variables is None else self._counts[variables]
        scores = self.adjustment.scores(counts, self.adjustment.layout(rows, along))
        return replace(self._scaled.only(variables), scores=scores)

    @cached
    def _counts(self) -> Array:
        return self.adjustment.counts(self._scaled.values)

    @cached
    def _token(self) -> str:
        return uuid.uuid4().hex

    @cached
    def _correlators(self) -> Recent[tuple[Correlator, Windows]]:
        return Recent(_CACHED)

    @cached
    def _read_ahead(self) -> Recent[Array]:
        return Recent(_CACHED)

    @cached
    def _scaled(self) -> Values:
        whole = len(self.used) == self.table.shape[1]
        raw = (self.table if whole else self.table[:, self.used]).values
        return self.adjustment.scaled(raw, self.method)

    @cached
    def adjusted(self) -> Values:
        """The values after a fit to all usable rows, which most sorting variables share."""
        return self.adjustment.residuals(self._scaled)
