"""A test that a pair's latent correlation is the same in all groups, for the method ``counts``.

Scores are made for all groups together, so that they have one scale, and centred in each. With the
contributions u and the informations b of `mcax.kernels.counts.latent_contributions`, a group has::

    estimate = sum(u) / sum(bx by),    weight = sum(bx by)^2 / variance of sum(u)

Cochran's Q compares those. With `within`, each cell type has its own common correlation, so their
mix does not matter.
"""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from mcax.caching import cached
from mcax.comparison.observation_test import chi_square_p
from mcax.comparison.replicate_test import Design, analysis_of_variance
from mcax.comparison.units import MIN_SIZE
from mcax.correlation.adjustment import Adjustment
from mcax.correlation.pairs.pieces import pieces_of, variables_of
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.counts.latent_contributions import Parts
from mcax.kernels.counts.latent_windows import WindowScores
from mcax.kernels.counts.scores import Layout, layout_of
from mcax.scheduling.memory import variables_that_fit

# The size of a task. Larger ones read the table less often, and take more memory.
_MOST_PAIRS = 2**17
_MOST_SUMS = 2**21  # Pairs times units.
_TASK_BYTES = 9e8
_BYTES_PER_VALUE = 56  # For each count that is being scored, with its working copies.
_BYTES_PER_SUM = 120  # For each pair in each unit.
_LEAST_SIZE = 1e-4  # Below it, the two genes are hardly ever expected in the same cells.
_HELD_WHOLE = 2**23  # A table of no more values gets its scores once, for all tasks to share.


@dataclass(frozen=True, eq=False)
class CountUnits:
    """The counts of the units: groups, or each replicate's part of a group."""

    table: Table
    adjustment: Adjustment
    layout: Layout
    unit: Array
    """(observation,): its unit, or -1."""
    groups: Array
    """(group, unit): 1 where the unit belongs to the group."""
    design: Design | None

    @classmethod
    def of(
        cls, table: Table, adjustment: Adjustment, members: list[Array], design: Design | None
    ) -> Self:
        """Return the units that have some rows of a table."""
        rows, unit = np.concatenate(members), np.full(table.shape[0], -1)
        unit[rows] = np.arange(len(members)).repeat(list(map(len, members)))
        groups = np.eye(len(members)) if design is None else design.groups
        classes = np.zeros(len(unit), np.intp)  # Each has its own common correlation.
        if adjustment.groups is not None:
            # Donors that each lie in one group are part of what is compared, and share a class.
            types = adjustment.groups[rows]
            combinations = np.unique([types, groups.argmax(axis=0)[unit[rows]]], axis=1)
            classes[rows] = np.where(np.bincount(combinations[0])[types] > 1, types + 1, 0)
        batches = unit * len(unit) + adjustment.batches_and_amounts()[0]  # One code for both.
        return cls(table, adjustment, layout_of(rows, classes, batches, None), unit, groups, design)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # No caches.

    def pieces(self, first: Array, second: Array) -> list[Array]:
        """Return the positions of the pairs that each task takes, if memory allows any."""
        n_units, per_variable = self.groups.shape[1], _BYTES_PER_VALUE * self.table.shape[0]
        most_pairs = max(1, min(_MOST_SUMS // n_units, _MOST_PAIRS))
        wanted = min(len(variables_of(first, second)[0]), max(2, int(_TASK_BYTES / per_variable)))
        room = variables_that_fit(
            wanted=wanted,
            least=wanted if self._is_held_whole else 2,
            per_variable=per_variable,
            per_task=_BYTES_PER_SUM * min(most_pairs, len(first)) * n_units,
            table=self.table.store.nbytes,
        )
        return pieces_of(first, second, room or wanted, most_pairs)

    def test(self, first: Array, second: Array) -> tuple[Array, ...]:
        """Return some pairs' p-values, their test statistics, and their (group, pair) r and n."""
        if self._is_held_whole:
            parts, windows = self._whole
        else:
            needed, first, second = variables_of(first, second)
            parts, windows = self._scores(self.table.keep_columns(needed))
        sums = parts.sums(first, second, self.groups.shape[1])
        r = windows.statistics(first, second)[0, :-1]
        n = np.diff(windows.cuts[[windows.low, windows.high]], axis=0).T
        # Centring takes one observation from each run of rows.
        independent = 1 - (len(self.layout.runs) - 1) / len(self.layout.rows)
        p, q = _cochran_test(self.groups @ sums, independent)
        if self.design is None:
            return p, q, r, n
        size, total, _ = sums
        has_r = size > _LEAST_SIZE
        # How far each replicate's correlation lies from the common one.
        covariances = total / np.where(has_r, size, 1)
        offsets = covariances / parts.deviation[first] / parts.deviation[second]
        p_replicates, f = analysis_of_variance(offsets, has_r, self.design)
        return np.maximum(p, p_replicates), f, r, n  # For the reason in `replicate_test`.

    @property
    def _is_held_whole(self) -> bool:
        return self.table.shape[0] * self.table.shape[1] <= _HELD_WHOLE

    @cached
    def _whole(self) -> tuple[Parts, WindowScores]:
        return self._scores(self.table)

    def _scores(self, table: Table) -> tuple[Parts, WindowScores]:
        """Return some genes' scores by unit, and with each group as a window."""
        scores = self.adjustment.scores(self.adjustment.counts(table.dense()), self.layout)
        group = self.groups.argmax(axis=0)[self.unit[self.layout.rows]]
        stop = np.bincount(group).cumsum()
        order = self.layout.rows[np.argsort(group, kind="stable")]
        windows = WindowScores.of(scores, order, np.append(0, stop[:-1]), stop, MIN_SIZE)
        return Parts.of(scores, self.unit), windows


def _cochran_test(sums: Array, independent: float) -> tuple[Array, Array]:
    """Return each pair's p-value and Q, from the (3, group, pair) sums of bx by, u and u^2.

    The variance of a group's sum is the largest of three: that of its own contributions, that of
    all, and that of independent genes. `independent` is the share of cells that centring has left.
    """
    size, total, squares = sums
    has_r = size > _LEAST_SIZE
    pooled = np.maximum(squares.sum(axis=0) / size.sum(axis=0).clip(_LEAST_SIZE), 1)
    weight = np.where(has_r, size**2 / np.maximum(squares, pooled * size).clip(_LEAST_SIZE), 0)
    estimate = total / np.where(has_r, size, 1)
    mean = (weight * estimate).sum(axis=0) / weight.sum(axis=0).clip(_LEAST_SIZE**2)
    q = independent * (weight * (estimate - mean) ** 2).sum(axis=0)
    return chi_square_p(q, has_r.sum(axis=0) - 1), q
