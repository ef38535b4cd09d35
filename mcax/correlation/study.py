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

# The values in one piece. A variable costs work of its own in each piece that has it, so pieces are
# small only where that is no waste; and they have enough variables to outweigh sorting the rows.
_SCATTERED_VALUES, _SQUARE_VALUES = 2**21, 2**25
_LEAST_VARIABLES, _LEAST_IN_MEMORY = 16, 512
_NEIGHBOURS_VALUES, _MANY_SORTS = 2**18, 8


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
    room: int = sys.maxsize
    """The most variables that a task has the memory for."""

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """Return the study of a result that has its declared dims."""
        arrays, attrs, columns = result.variables, result.attrs, result.indexes["column"]
        pairs, adjustment = pairs_of(result), Adjustment.of(result)
        method = method_of(attrs, result.encoding.get(FUNCTION), columns)
        needed = (pairs.partners(len(columns)) > 0) | method.reads_all_variables
        sort_column = columns.get_indexer(result.indexes["sort"])
        derived = np.flatnonzero((sort_column < 0) | (adjustment.groups is not None))
        sort_row = np.full(len(sort_column), -1)
        sort_row[derived] = np.arange(len(derived))
        return cls(
            method=method,
            resolution=attrs["resolution"],
            min_size=attrs["min_size"],
            detrend=bool(attrs["detrend"]),
            adjustment=adjustment,
            table=arrays["table"].to_base_variable(),
            used=np.flatnonzero(needed),
            names=columns[needed].tolist(),
            pairs=pairs if needed.all() else ListedPairs(*variables_of(*pairs[:])[1:]),
            sort_column=sort_column,
            sort_row=sort_row,
            derived=arrays["sort_values"][derived],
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
        """Return the piece of the pairs at some positions.

        If they need most of the variables, and those fit, it has this study with all that it knows.
        """
        needed, *own = variables_of(first := first[at], second := second[at])
        fits = len(self.used) <= self.most_variables(len(first), len(needed))
        if self.method.reads_all_variables or (fits and 2 * len(needed) > len(self.used)):
            return Piece(at, self, first, second)
        return Piece(at, self.only(needed, ListedPairs(*own)), *own)

    def only(self, variables: Array, pairs: Pairs) -> Self:
        """Return the study of some variables, and of `pairs` that count among those."""
        names = [self.names[place] for place in variables]
        return replace(self, used=self.used[variables], names=names, pairs=pairs)

    def pieces(self, first: Array, second: Array) -> Iterator[Piece]:
        """Yield some pairs piece by piece. Let go of each before taking the next."""
        return (self.piece(first, second, at) for at in self.divided(first, second))

    def sort_values(self, sort: int) -> Array:
        """Return a sorting variable's values; NaN for the observations that it leaves out."""
        column, row = int(self.sort_column[sort]), int(self.sort_row[sort])
        given = self._column(column) if row < 0 else self.derived[row].values
        values, usable = np.full(len(given), np.nan), self.adjustment.usable
        values[usable] = given[usable]
        return values

    def many_sort_values(self, sorts: Array) -> Array:
        """Return the (sorting variable, usable observation) values of several."""
        values, rows = np.empty((len(sorts), self.table.shape[0])), self.sort_row[sorts]
        if (is_column := rows < 0).any():
            values[is_column] = self.table[:, self.sort_column[sorts[is_column]]].values.T
        if not is_column.all():
            values[~is_column] = self.derived[rows[~is_column]].values
        return values.take(self.adjustment.usable, axis=1)

    def correlator(self, sort: int) -> tuple[Correlator, Windows]:
        """Return `new_correlator`, or the last few again: r, p and n of a chunk all ask for one."""
        return self._recent.get(sort, lambda: self.new_correlator(self.sort_values(sort)))

    def new_correlator(
        self, along: Array, variables: Array | None = None
    ) -> tuple[Correlator, Windows]:
        """Return the correlator for the windows of some `sort_values`, and those windows.

        It has all variables, or only those at some places.
        """
        absent = np.isnan(along)
        # Numpy's vectorised sort steps aside when it meets NaN.
        order = np.argsort(np.where(absent, np.inf, along))[: len(along) - absent.sum()]
        windows = windows_of(along[order], self.resolution)
        has_all_rows = self.adjustment.groups is not None or len(order) == len(
            self.adjustment.usable
        )
        if self.method.from_counts:
            values = self._scored(order, along, variables)
        elif has_all_rows and not self.detrend:
            values = self.adjusted.only(variables)
        else:
            scaled, trend = self._scaled.only(variables), along if self.detrend else None
            values = self.adjustment.residuals(scaled, np.flatnonzero(~absent), trend)
        ranges = order, windows.start, windows.stop
        return Correlator.of(self.method, values, self.min_size, *ranges), windows

    def correlator_of(self, rows: Array) -> Correlator:
        """Return the correlator of some usable rows as one window. They are fitted alone."""
        if self.method.from_counts:
            return Correlator.of(self.method, self._scored(rows, None), self.min_size, rows)
        values = self.adjustment.residuals(self._scaled, rows)
        return Correlator.of(self.method, values, self.min_size, rows)

    def _column(self, column: int) -> Array:
        """Return a column of the table. If many are sorted by, its neighbours are read and kept."""
        width = min(_NEIGHBOURS_VALUES // self.table.shape[0], len(self.sort_column) // _MANY_SORTS)
        if width < 2 or not is_lazy(self.table):
            return self.table[:, column].values
        start = column - column % width
        values = self._neighbours.get(start, lambda: self.table[:, start : start + width].values)
        return values[:, column - start]

    def _scored(self, rows: Array, along: Array | None, variables: Array | None = None) -> Values:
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
    def _recent(self) -> Recent[tuple[Correlator, Windows]]:
        return Recent(4)

    @cached
    def _neighbours(self) -> Recent[Array]:
        return Recent(4)

    @cached
    def _scaled(self) -> Values:
        whole = len(self.used) == self.table.shape[1]
        raw = (self.table if whole else self.table[:, self.used]).values
        return self.adjustment.scaled(raw, self.method)

    @cached
    def adjusted(self) -> Values:
        """The values after a fit to all usable rows, which most sorting variables share."""
        return self.adjustment.residuals(self._scaled)
