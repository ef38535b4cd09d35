"""What lies behind some rows of `compare`'s table: each replicate's r, and the observations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcax.caching import cached
from mcax.comparison.replicate_test import Design
from mcax.correlation.arguments.groups import Groups
from mcax.correlation.shared_options import Inputs
from mcax.io.tables.table import Table
from mcax.kernels import Array
from mcax.kernels.estimators import METHODS


class InGroup(NamedTuple):
    """One pair in one group."""

    name: str
    r: float
    n: int
    replicates: Array
    """The r of each; empty without replicates."""
    values: Array
    """(observation, 2): x and y as they are correlated. Counts are only log-normalised."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """The table of `compare`, and what it was made from."""

    found: pd.DataFrame
    inputs: Inputs
    table: Table
    groups: Groups
    members: list[Array]
    """The rows of each unit."""
    design: Design | None
    units: Callable[[], Any]
    """Returns the same units without their design, so that each has its own r."""

    @property
    def is_adjusted(self) -> bool:
        """Whether `InGroup.values` are residuals."""
        return bool(self.inputs.adjustment) and not self.inputs.method.from_counts

    def best(self, count: int) -> pd.DataFrame:
        """Return the first tested pairs, with those that stand ahead of the others."""
        stands = self.found.reindex(columns=["stands"]).stands.astype(float) == 1
        return self.found.iloc[np.argsort(~stands.to_numpy(), kind="stable")[:count]].dropna(
            subset="p"
        )

    def in_groups(self, row: pd.Series) -> list[InGroup]:
        """Return the pair of a row in each group."""
        pair = pd.Index(self.inputs.variables).get_indexer([row["x"], row["y"]])
        raw, names = self.table.keep_columns(pair).dense(), self.groups.names
        belongs = np.eye(len(names), dtype=bool) if self.design is None else self.design.groups > 0
        own = self._apart.tested(pair[:1], pair[1:])[2][:, 0] if self.design else None
        return [
            InGroup(
                name,
                row[f"r_{name}"],
                row[f"n_{name}"],
                np.empty(0) if own is None else own[units],
                np.vstack([self._values(raw, self.members[k]) for k in np.flatnonzero(units)]),
            )
            for name, units in zip(names, belongs, strict=True)
        ]

    @cached
    def _apart(self) -> Any:
        return self.units()

    def _values(self, raw: Array, rows: Array) -> Array:
        if not self.is_adjusted:
            return raw[rows]
        adjustment = self.inputs.adjustment.of_rows(rows)
        left = adjustment.residuals(adjustment.scaled(raw[rows], METHODS["pearson"]))
        return left.values / left.scale
