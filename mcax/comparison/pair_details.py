"""What lies behind some rows of `compare`'s table: each replicate's r, and the observations."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcax.caching import cached
from mcax.comparison.count_test import CountUnits
from mcax.comparison.replicate_test import Design
from mcax.comparison.units import Units
from mcax.correlation.shared_options import Inputs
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
    members: list[Array]
    """The rows of each unit."""
    design: Design | None
    units: CountUnits | Units

    @property
    def is_adjusted(self) -> bool:
        """Whether `InGroup.values` are residuals."""
        return bool(self.inputs.adjustment) and not self.inputs.method.from_counts

    def best(self, count: int) -> pd.DataFrame:
        """Return the first tested pairs, with those that stand ahead of the others."""
        # The column is lacking without `explain`, and has gaps with it.
        stands = self.found.reindex(columns=["stands"]).stands.astype(float) == 1
        rows = np.argsort(~stands.to_numpy(), kind="stable")[:count]
        return self.found.iloc[rows].dropna(subset="p")

    def in_groups(self, row: pd.Series) -> list[InGroup]:
        """Return the pair of a row in each group."""
        pair = pd.Index(self.inputs.variables).get_indexer([row["x"], row["y"]])
        raw = self.units.table.keep_columns(pair).dense()
        belongs = self.design.groups > 0 if self.design else np.eye(len(self.members), dtype=bool)
        unit_r = self._unit_r(pair[:1], pair[1:])[:, 0] if self.design else None
        groups = []
        for name, is_member in zip(self.found.attrs["groups"], belongs, strict=True):
            units = np.flatnonzero(is_member)
            replicates = np.empty(0) if unit_r is None else unit_r[units]
            values = np.vstack([self._as_correlated(raw, self.members[unit]) for unit in units])
            groups.append(InGroup(name, row[f"r_{name}"], row[f"n_{name}"], replicates, values))
        return groups

    def _unit_r(self, first: Array, second: Array) -> Array:
        """Return the (unit, pair) correlations."""
        if isinstance(self.units, Units):
            return self.units.correlations(first, second)
        return self._units_as_groups.test(first, second)[2]

    @cached
    def _units_as_groups(self) -> CountUnits:
        return CountUnits.of(self.units.table, self.inputs.adjustment, self.members, None)

    def _as_correlated(self, raw: Array, rows: Array) -> Array:
        if not self.is_adjusted:
            return raw[rows]
        adjustment = self.inputs.adjustment.of_rows(rows)
        residuals = adjustment.residuals(adjustment.scaled(raw[rows], METHODS["pearson"]))
        return residuals.values / residuals.scale
