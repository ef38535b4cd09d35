"""Each pair's correlation and its moments in each unit, and the test of whether they differ.

A *unit* is a group, or one replicate's part of a group. Each is adjusted on its own. This serves
every method but ``counts``, which has `count_test`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from mcax.caching import cached
from mcax.comparison import observation_test, replicate_test
from mcax.comparison.product_moments import Moments, Side, looks_normal, pair_moments, power_sums
from mcax.correlation.adjustment import Adjustment
from mcax.correlation.arguments.groups import Groups
from mcax.correlation.pairs.pieces import pieces_of, variables_of
from mcax.errors import listed, notify
from mcax.io.tables.stores import BLOCK_VALUES
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.estimators.method_record import Correlator, Method
from mcax.kernels.inference.contributions import Columns, centred
from mcax.scheduling.memory import variables_that_fit

MIN_SIZE = 5
"""The fewest observations that a unit may have."""
# The size of a task. Larger ones read the table less often, and take more memory.
_MOST_PAIRS = 2**17
_MOST_MOMENTS = 2**21  # Pairs times units.
_MOST_FOR_ONE_INVERSE = 2**23  # The same for partial correlations, where each task inverts all.
_TASK_BYTES = 9e8
_HELD_WHOLE = 2**25  # A table of no more values is standardised once, for all tasks to share.
_BYTES_TO_ADJUST = 60  # For each value that is being adjusted, with its working copies.
_BYTES_PER_MOMENT = 60  # For each pair in each unit.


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
    """The rows of each unit."""
    design: replicate_test.Design | None
    """None if the units are the groups."""
    weights: Array | None
    """(observation,): its `mix_weights`."""

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    def pieces(self, first: Array, second: Array) -> list[Array]:
        """Return the positions of the pairs that each task takes, if memory allows any."""
        n_rows, n_variables = self.table.shape
        n_units, store = len(self.members), self.table.store
        most_pairs = max(1, min(_MOST_MOMENTS // n_units, _MOST_PAIRS))
        wanted = len(variables_of(first, second)[0])
        if self.method.reads_all_variables:
            wanted = n_variables
            most_pairs = max(most_pairs, _MOST_FOR_ONE_INVERSE // n_units)
        # A task has its variables as they are stored (float64, with an int32 if they are sparse),
        # and one unit's in float32.
        stored = 8 * n_rows if store.nonzeros is None else 12 * store.nonzeros / store.shape[1]
        at_work = 4 if self._by_products else _BYTES_TO_ADJUST
        per_variable = stored + at_work * max(map(len, self.members))
        needs_all = self.method.reads_all_variables or self._is_held_whole
        if not needs_all:
            wanted = min(wanted, max(2, int(_TASK_BYTES / per_variable)))
        room = variables_that_fit(
            wanted=wanted,
            least=wanted if needs_all else 2,
            per_variable=4 * n_rows if self._is_held_whole and self._by_products else per_variable,
            per_task=_BYTES_TO_ADJUST * min(BLOCK_VALUES, n_rows * n_variables)
            + _BYTES_PER_MOMENT * min(most_pairs, len(first)) * n_units,
            table=store.nbytes,
        )
        if self.method.reads_all_variables:
            return np.split(np.arange(len(first)), range(most_pairs, len(first), most_pairs))
        return pieces_of(first, second, room or wanted, most_pairs)

    def test(self, first: Array, second: Array) -> tuple[Array, ...]:
        """Return some pairs' p-values, their test statistics, and their (group, pair) r and n."""
        r, n, moments = self._measure(first, second)
        if self.weights is not None:  # They serve the test. The r that is shown is the plain one.
            r = self.correlations(first, second)
        if self.design is None:
            return *observation_test.p_equal(*observation_test.estimates(moments)), r, n
        z = observation_test.fisher_z(np.where(moments.dof > 0, r, np.nan), moments.dof)
        with np.errstate(invalid="ignore"):  # A group may have no replicate with an r.
            mean_z = self.design.groups @ np.nan_to_num(z) / (self.design.groups @ ~np.isnan(z))
        return (
            *replicate_test.p_equal(moments, self.design),
            np.tanh(mean_z),
            self.design.groups @ n,
        )

    def correlations(self, first: Array, second: Array) -> Array:
        """Return some pairs' (unit, pair) r, without weights."""
        return (self if self.weights is None else self._unweighted)._measure(first, second)[0]

    def _measure(self, first: Array, second: Array) -> tuple[Array, Array, Moments]:
        """Return some pairs' (unit, pair) r and n, and their moments."""
        if self._is_held_whole:
            units: Iterable[_Unit] = self._whole
        else:
            needed = np.arange(self.table.shape[1])
            if not self.method.reads_all_variables:
                needed, first, second = variables_of(first, second)
            part = self.table.keep_columns(needed).loaded()
            units = (self._standardised(part, needed, rows) for rows in self.members)
        x, y = Side.of(first), Side.of(second)

        def measure_unit(unit: _Unit) -> tuple[Array, ...]:
            with np.errstate(all="ignore"):
                means = np.array(pair_moments(unit.columns, unit.sums, x, y), np.float32)
            if unit.correlator is None:
                tested = r = means[:1].clip(-1, 1)
                n, dof = np.array([[unit.columns.values.shape[1]]]), np.array([[unit.dof]])
            else:
                r = unit.correlator.correlations(first, second)
                n = unit.correlator.sizes(first, second)
                tested, dof = unit.correlator.tested(r, first, second, n)
            if unit.design_effect != 1:  # Count as few unweighted observations as say as much.
                dof = (dof + 1) / unit.design_effect - 1
                means[1:] /= unit.design_effect
            return r[0], n[0], tested[0], dof[0], unit.sums, means

        # Only one unit's values are held at a time. Its n and dof are one number, but for gaps.
        *by_pair, sums, unit_means = zip(*map(measure_unit, units), strict=True)
        r, n, tested, dof = (np.stack(np.broadcast_arrays(*field)) for field in by_pair)
        means = np.stack(unit_means, axis=1)
        is_normal = looks_normal(np.stack(sums))
        is_defined = (dof > 1) & ~np.isnan(tested)
        np.copyto(means, 0, where=~is_defined | np.isnan(means[0]))
        tested = np.where(is_defined, tested, np.nan).astype(np.float32, copy=False)
        dof = np.where(is_defined, dof.astype(np.float32), 0)
        return r, n, Moments(tested, dof, is_normal[first] & is_normal[second], *means)

    @cached
    def _unweighted(self) -> "Units":
        return replace(self, weights=None)

    @property
    def _by_products(self) -> bool:
        """Whether r is simply the mean product of the standardised values."""
        return not (self.gaps.any() or self.method.reads_all_variables)

    @property
    def _is_held_whole(self) -> bool:
        return not self.table.stays_lazy or math.prod(self.table.shape) <= _HELD_WHOLE

    @cached
    def _whole(self) -> list[_Unit]:
        table = self.table.loaded() if self.table.stays_lazy else self.table
        variables = np.arange(table.shape[1])
        return [self._standardised(table, variables, rows) for rows in self.members]

    def _standardised(self, part: Table, variables: Array, rows: Array) -> _Unit:
        """Standardise one unit's rows of a `part` of the table, which has some `variables`."""
        table, adjustment = part.keep_rows(rows), self.adjustment.of_rows(rows)
        is_empty = self.gaps[variables] == self.table.shape[0]
        weights = np.ones(1) if self.weights is None else self.weights[rows]
        design_effect = float(np.mean(weights**2) / weights.mean() ** 2)

        def adjusted(raw: Array) -> tuple[Correlator, Columns]:
            values = adjustment.residuals(adjustment.scaled(raw, self.method, is_empty))
            if self.weights is not None:  # A product of two values then carries the weight.
                values = replace(values, values=values.values * np.sqrt(weights[:, None]))
            correlator = Correlator.of(self.method, values, MIN_SIZE, np.arange(len(rows)))
            return correlator, Columns.of(correlator.contributing(centred))

        if not self._by_products:
            correlator, columns = adjusted(table.dense())
            return _Unit(columns, power_sums(columns.values), np.nan, correlator, design_effect)
        # No correlator is kept, so only a block of variables is ever held in float64.
        standardised = np.empty(table.shape[::-1], np.float32)
        for block, raw in table.column_blocks():
            correlator, columns = adjusted(raw)
            standardised[block] = columns.values
        dof = len(rows) * (1 - correlator.values.fitted) - 2
        columns = columns._replace(values=standardised)
        return _Unit(columns, power_sums(standardised), dof, None, design_effect)


def mix_weights(groups: Array, within: Groups) -> Array | None:
    """Return (observation,) weights that give all groups the same mix of the types of `within`.

    Centring in each cell type takes out their means. But if a pair is correlated in one type and
    not in another, a condition that has more of the first would still seem to differ. So each type
    gets the same share of every group (direct standardisation). That share follows the harmonic
    mean of its sizes, which favours the types in which the groups can be compared best.

    `groups` has each observation's group, or -1. None comes back if all would count the same.
    """
    is_member = groups >= 0
    cells = np.unique(groups[is_member], return_inverse=True)[1], within.codes[is_member]
    sizes = np.zeros((cells[0].max() + 1, len(within.names)))  # (group, type)
    np.add.at(sizes, cells, 1)
    sizes = (sizes - 1).clip(0)  # Centring takes one observation from each.
    in_all = sizes.all(axis=0)
    in_some = sizes.any(axis=0) & ~in_all
    # Donors that each lie in one group are part of what is compared, and there is nothing to say.
    if in_some.any() and (np.count_nonzero(sizes, axis=0) > 1).any():
        notify(
            f"Not in every group that is compared: {listed(np.array(within.names)[in_some])}. If a "
            "pair is correlated otherwise there, that alone can make a difference."
        )
    weights, shared = np.ones(sizes.shape), sizes[:, in_all]
    harmonic = 1 / (1 / shared).sum(axis=0)
    # Each group keeps its total weight.
    group_scale = shared.sum(axis=1, keepdims=True) / (harmonic.sum() or 1)
    weights[:, in_all] = (harmonic / shared) * group_scale
    if np.allclose(weights, 1):
        return None
    by_observation = np.zeros(len(groups))
    by_observation[is_member] = weights[cells]
    return by_observation
