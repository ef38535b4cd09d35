"""What the search takes from a result: markers to cut, variables to compare, and their groups."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.adjustment import Adjustment
from mcax.correlation.arguments.quantiles import scrambled_rows
from mcax.correlation.lazy import table_in
from mcax.correlation.one_triple import marker_values, ruler_of
from mcax.data.assays import floor_of
from mcax.errors import InputError, listed, notify
from mcax.expressions import backticked, is_syntax
from mcax.gates.tree import Marker
from mcax.kernels import Array
from mcax.sensitivity.detection_limit import has_floor

MOST_VARIABLES, MOST_MARKERS = 64, 128


@dataclass(frozen=True, eq=False)
class SearchColumns:
    """Columns of numbers, and the part that each plays. Covariates come first."""

    columns: list[Array]
    """Each is (observation,), in its own units."""
    names: list[str]
    covariates: int
    markers: Array
    """The columns that may be cut."""
    compared: Array
    """(marker, column): the variables that are compared across a marker's cuts."""
    groups: Array
    """(observation,): its group of `within` and batch of `adjust`."""
    rows: Array
    """The observations that have a group and every covariate, shuffled whatever their order was."""
    position: Array | None
    """(observation, 2): its place in the tissue."""
    is_category: Array
    """(marker,): whether its values only number some labels."""
    floors: Array
    """(column,): the value up to which the assay gives only noise."""
    has_floor: bool
    """Whether several variables pile up at an end, as at a detection limit."""
    is_arcsinh: bool
    """Whether the table's record says so."""
    notes: list[str]
    """What was left out to stay fast."""

    @classmethod
    def of(cls, result: xr.Dataset, seed: int) -> Self:
        """Return the inputs of a checked result."""
        arrays, all_variables = result.variables, result.indexes["column"]
        table, notes, sort_names = table_in(arrays["table"]), list[str](), result.indexes["sort"]
        is_large = len(all_variables) > MOST_VARIABLES or len(sort_names) > MOST_MARKERS
        variances = dict(zip(all_variables, table.moments()[1], strict=True)) if is_large else {}

        def variance(name: str) -> float:
            return (
                variances[name]
                if name in variances
                else pd.Series(marker_values(result, name)).var()
            )

        chosen = _most_variable(
            all_variables, variance, MOST_VARIABLES, "variables were compared", notes
        )
        sorts = _most_variable(
            sort_names, variance, MOST_MARKERS, "sorting variables were tried", notes
        )
        own = [name for name in dict.fromkeys([*chosen, *sorts]) if name in all_variables]
        known = dict(
            zip(own, table.keep_columns(all_variables.get_indexer(own)).dense().T, strict=True)
        )
        named = {
            name: known[name] if name in known else marker_values(result, name)
            for name in [*chosen, *sorts]
        }

        groups, covariates = Adjustment.of(result).batches_and_amounts()
        usable = (groups >= 0) & ~np.isnan(covariates).any(axis=1)
        rows_of_sorts = sort_names.get_indexer(sorts)
        built_from = arrays["built_from"][rows_of_sorts].values[:, all_variables.isin(chosen)]
        first = covariates.shape[1]
        compared = np.zeros((len(sorts), first + len(named)), bool)
        compared[:, first : first + len(chosen)] = ~built_from
        markers = first + pd.Index(list(named)).get_indexer(sorts)
        compared[np.arange(len(sorts)), markers] = False
        if not compared.any():
            raise InputError(
                f"Every sorting variable ({listed(sorts, 3)}) is built from all the variables, so "
                "nothing is left to compare across a cut. Sort by the variables themselves."
            )
        columns = [*covariates.T, *named.values()]
        rows = scrambled_rows(columns, groups)
        rows = np.random.default_rng(seed).permutation(rows[usable[rows]])
        names = [""] * first + list(named)
        record = json.loads(result.attrs.get("provenance", "{}"))
        floors = np.full(len(columns), -np.inf)
        if (floor := floor_of(record)) is not None:
            floors[first : first + len(chosen)] = floor
        piles = [has_floor(known[name][:, None], None)[0] for name in chosen]
        return cls(
            columns, names, first, markers, compared, groups, rows,
            position=arrays["position"].values if "position" in arrays else None,
            is_category=np.array([bool(marker_of(result, name).categories) for name in sorts]),
            floors=floors,
            has_floor=sum(piles) > 1,
            is_arcsinh=any(step["step"] == "arcsinh" for step in record.get("preparation", ())),
            notes=notes,
        )  # fmt: skip

    @property
    def variables(self) -> list[str]:
        """The names of the columns that some marker compares."""
        return [self.names[column] for column in np.flatnonzero(self.compared.any(axis=0))]

    def take(self, rows: Array) -> Array:
        """Return some observations' values, as (observation, column)."""
        return np.column_stack([column[rows] for column in self.columns])


def _most_variable(
    names: pd.Index, variance: Callable[[str], float], most: int, done: str, notes: list[str]
) -> list[str]:
    """Return the `most` names that have the largest variance, in their own order."""
    if len(names) <= most:
        return names.tolist()
    variances = np.array(list(map(variance, names)), np.float32)
    notes.append(f"Only the {most} most variable of {len(names):,} {done}.")
    notify(f"{notes[-1]} To choose others, name them (variables and sort; --variables, --sort).")
    return names[np.sort(np.argsort(-variances, kind="stable")[:most])].tolist()


def marker_of(result: xr.Dataset, name: str) -> Marker:
    """Return how a gate writes a sorting variable."""
    if name in result.indexes["column"] or is_syntax(name):
        return Marker(name, backticked(name))
    own_units = result.assign(sort_values=result.get("sort_input", result["sort_values"]))
    own_units.attrs = {}
    if names := ruler_of(own_units, name).names:
        return Marker(name, backticked(name), names)
    # Without backticks it is taken for a column if there is one, and else for an expression.
    return Marker(name, name if name.isidentifier() else f"({name})")
