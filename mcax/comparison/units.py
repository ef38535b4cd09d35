"""Each pair's correlation, and how much it varies by chance, in each of some sets of observations.

A *unit* is such a set: a group, or one replicate's part of a group. Each is adjusted on its own.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from mcax.caching import cached
from mcax.comparison.product_moments import Moments, Side, looks_normal, pair_moments, power_sums
from mcax.correlation.adjustment import Adjustment
from mcax.correlation.pairs.pieces import pieces_of, variables_of
from mcax.io.tables.stores import BLOCK_VALUES
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.estimators.method_record import Correlator, Method
from mcax.kernels.inference.contributions import Columns, centred
from mcax.scheduling.memory import variables_that_fit

MIN_SIZE = 5
_MOST_PAIRS, _MOST_MOMENTS = 2**17, 2**21  # In one task: pairs, and pairs times units.
_MOST_FOR_ONE_INVERSE = 2**23  # The second of those, where any pair costs the inverse of all.
_HELD_WHOLE = 2**25  # A table of no more values is standardised once, for all tasks to share.
_TASK_BYTES = 9e8  # Of a larger one a task holds so much. The more, the fewer times it is read.
_BYTES_TO_ADJUST, _BYTES_PER_MOMENT = 60, 60  # For each value at work; for each pair in each unit.


class _Unit(NamedTuple):
    """Some variables in one unit."""

    columns: Columns
    sums: Array
    """Their `power_sums`."""
    dof: float
    """Of a pair without gaps."""
    correlator: Correlator | None
    """Only where the products of `columns` do not give the method's correlation."""
    design_effect: float
    """By how much unequal weights multiply a variance (Kish's)."""


@dataclass(frozen=True, eq=False)
class Units:
    """A method, applied to the units that have some rows of a table. It enters the graph once."""

    method: Method
    table: Table
    gaps: Array
    """(variable,): how many values it lacks."""
    adjustment: Adjustment
    members: list[Array]
    weights: Array | None = None
    """(observation,): how much it counts."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    def divided(self, first: Array, second: Array) -> list[Array]:
        """Return the positions of the pairs that each task takes, if memory allows any."""
        (rows, count), units = self.table.shape, len(self.members)
        most_pairs = max(1, min(_MOST_MOMENTS // units, _MOST_PAIRS))
        most = len(variables_of(first, second)[0])
        if self.method.reads_all_variables:
            most, most_pairs = count, max(most_pairs, _MOST_FOR_ONE_INVERSE // units)
        # A task has its variables as they are stored, and one unit's in float32.
        nonzeros, store = self.table.store.nonzeros, self.table.store
        stored = 8 * rows if nonzeros is None else 12 * nonzeros / store.shape[1]
        at_work = 4 if self._by_products else _BYTES_TO_ADJUST
        per_variable = stored + at_work * max(map(len, self.members))
        is_fixed = self.method.reads_all_variables or self._is_held_whole
        wanted = most if is_fixed else min(most, max(2, int(_TASK_BYTES / per_variable)))
        room = variables_that_fit(
            wanted=wanted,
            least=wanted if is_fixed else 2,
            per_variable=4 * rows if self._is_held_whole and self._by_products else per_variable,
            per_task=_BYTES_TO_ADJUST * min(BLOCK_VALUES, rows * count)
            + _BYTES_PER_MOMENT * min(most_pairs, len(first)) * units,
            table=store.nbytes,
        )
        if self.method.reads_all_variables:
            return np.split(np.arange(len(first)), range(most_pairs, len(first), most_pairs))
        return pieces_of(first, second, room or wanted, most_pairs)

    def moments(self, first: Array, second: Array) -> tuple[Array, Array, Moments]:
        """Return some pairs' (unit, pair) r and n, and their moments."""
        if self._is_held_whole:
            units: Iterable[_Unit] = self._whole
        else:
            needed = np.arange(self.table.shape[1])
            if not self.method.reads_all_variables:
                needed, first, second = variables_of(first, second)
            part = self.table.keep_columns(needed).loaded()
            units = (self._unit(part, needed, rows) for rows in self.members)
        x, y = Side.of(first), Side.of(second)

        def measured(unit: _Unit) -> tuple[Array, ...]:
            with np.errstate(all="ignore"):
                moments = np.array(pair_moments(unit.columns, unit.sums, x, y), np.float32)
            if unit.correlator is None:
                tested = r = moments[:1].clip(-1, 1)
                n, dof = np.array([[unit.columns.values.shape[1]]]), np.array([[unit.dof]])
            else:
                r, n = (
                    unit.correlator.correlations(first, second),
                    unit.correlator.sizes(first, second),
                )
                tested, dof = unit.correlator.tested(r, first, second, n)
            if unit.design_effect != 1:  # Those of as few unweighted observations as say as much.
                dof = (dof + 1) / unit.design_effect - 1
                moments[1:] /= unit.design_effect
            return r[0], n[0], tested[0], dof[0], unit.sums, moments

        # One unit at a time. Its n and dof are one number, unless it has gaps.
        *by_pair, sums, moments = zip(*map(measured, units), strict=True)
        r, n, tested, dof = (np.stack(np.broadcast_arrays(*field)) for field in by_pair)
        means, normal = np.stack(moments, axis=1), looks_normal(np.stack(sums))
        defined = (dof > 1) & ~np.isnan(tested)
        np.copyto(means, 0, where=~defined | np.isnan(means[0]))
        tested = np.where(defined, tested, np.nan).astype(np.float32, copy=False)
        dof = np.where(defined, dof.astype(np.float32), 0)
        return r, n, Moments(tested, dof, normal[first] & normal[second], *means)

    @property
    def _by_products(self) -> bool:
        return not (self.gaps.any() or self.method.reads_all_variables)

    @property
    def _is_held_whole(self) -> bool:
        return not self.table.stays_lazy or math.prod(self.table.shape) <= _HELD_WHOLE

    @cached
    def _whole(self) -> list[_Unit]:
        table = self.table.loaded() if self.table.stays_lazy else self.table
        return [self._unit(table, np.arange(table.shape[1]), rows) for rows in self.members]

    def _unit(self, part: Table, variables: Array, rows: Array) -> _Unit:
        """Standardise one unit's rows of a `part` of the table, which has some `variables`."""
        own, adjustment = part.keep_rows(rows), self.adjustment.of_rows(rows)
        empty = self.gaps[variables] == self.table.shape[0]
        weights = np.ones(1) if self.weights is None else self.weights[rows]
        effect = float(np.mean(weights**2) / weights.mean() ** 2)

        def correlator_of(raw: Array) -> Correlator:
            values = adjustment.residuals(adjustment.scaled(raw, self.method, empty))
            if self.weights is not None:
                values = replace(values, values=values.values * np.sqrt(weights[:, None]))
            return Correlator.of(self.method, values, MIN_SIZE, np.arange(len(rows)))

        if not self._by_products:
            columns = Columns.of((correlator := correlator_of(own.dense())).contributing(centred))
            return _Unit(columns, power_sums(columns.values), np.nan, correlator, effect)
        standardised = np.empty(own.shape[::-1], np.float32)
        for some, raw in own.column_blocks():
            columns = Columns.of((correlator := correlator_of(raw)).contributing(centred))
            standardised[some] = columns.values
        dof = len(rows) * (1 - correlator.values.fitted) - 2
        columns = columns._replace(values=standardised)
        return _Unit(columns, power_sums(standardised), dof, None, effect)
