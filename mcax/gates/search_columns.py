"""What the search takes from a result: markers to cut, variables to compare, and their groups.

Throughout the search, a marker or a variable is known by the number of its column here.
"""

import json
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.adjustment import Adjustment
from mcax.correlation.arguments.quantiles import scrambled_rows
from mcax.correlation.lazy import table_in
from mcax.correlation.one_triple import marker_values, ruler_of
from mcax.data.assays import detection_limit_of
from mcax.errors import InputError, listed, notify
from mcax.expressions import backticked, is_syntax
from mcax.gates.tree import Marker
from mcax.kernels import Array
from mcax.sensitivity.detection_limit import has_floor

# Limits for speed: a scan's cost grows with the markers, times the square of the variables.
MAX_VARIABLES = 64
MAX_MARKERS = 128


class Panel(NamedTuple):
    """The part that each column plays. It holds no observations, so tasks can carry it."""

    names: list[str]
    n_covariates: int
    """Covariates are the first columns, and have empty names."""
    markers: dict[int, Marker]
    """The columns that may be cut."""
    compared: Array
    """(column, column): a marker's row tells which variables are compared across its cuts."""
    detection_limits: Array
    """(column,): the value up to which the assay gives only noise; -inf if none is known."""
    is_censored: bool
    """Whether several variables pile up at an end, as they do at a detection limit."""
    is_arcsinh: bool
    """Whether the recipe has an arcsinh step."""

    @property
    def is_variable(self) -> Array:
        """(column,): whether it is compared across any marker's cuts."""
        return np.asarray(self.compared.any(axis=0))

    @property
    def variables(self) -> list[str]:
        """The names of those columns."""
        return [self.names[column] for column in np.flatnonzero(self.is_variable)]


@dataclass(frozen=True, eq=False)
class SearchColumns:
    """All observations of the columns that the search uses."""

    panel: Panel
    values: list[Array]
    """For each column, its (observation,) values in its own units."""
    groups: Array
    """(observation,): its group of `within` and batch of `adjust`, as one number."""
    rows: Array
    """The observations that have a group and every covariate, shuffled: any head is a sample."""
    position: Array | None
    """(observation, 2): its place in the tissue."""
    notes: list[str]
    """What was left out to stay fast."""

    @classmethod
    def of(cls, result: xr.Dataset, seed: int) -> Self:
        """Read the most variable columns of a checked result."""
        variables, sorts, notes = _most_variable(result)
        by_name = _read_columns(result, [*variables, *sorts])
        groups, covariates = Adjustment.of(result).batches_and_amounts()
        values = [*covariates.T, *by_name.values()]
        # Rows are first put in an order that their values decide, so the input's order is moot.
        rows = scrambled_rows(values, groups)
        is_usable = (groups >= 0) & ~np.isnan(covariates).any(axis=1)
        rows = np.random.default_rng(seed).permutation(rows[is_usable[rows]])
        panel = _panel(result, by_name, variables, sorts, covariates.shape[1])
        position = result.variables["position"].values if "position" in result.variables else None
        return cls(panel, values, groups, rows, position, notes)

    def take(self, rows: Array) -> Array:
        """Return some observations' values, as (observation, column)."""
        return np.column_stack([column[rows] for column in self.values])


def _most_variable(result: xr.Dataset) -> tuple[list[str], list[str], list[str]]:
    """Return the variables and the sorting variables to use, and notes on any that are left out."""
    variances: dict[str, float] = {}
    notes = []

    def keep(names: pd.Index, limit: int, purpose: str) -> list[str]:
        if len(names) <= limit:
            return names.tolist()
        if not variances:  # This reads the whole table, so it is done at most once.
            table = table_in(result.variables["table"])
            variances.update(zip(result.indexes["column"], table.moments()[1], strict=True))
        for name in set(names) - set(variances):  # An expression, or a column outside the table.
            variances[name] = pd.Series(marker_values(result, name)).var()
        order = np.argsort(-np.array([variances[name] for name in names], "f4"), kind="stable")
        notes.append(f"Only the {limit} most variable of {len(names):,} {purpose}.")
        notify(f"{notes[-1]} To choose others, give variables and sort (--variables, --sort).")
        return names[np.sort(order[:limit])].tolist()

    variables = keep(result.indexes["column"], MAX_VARIABLES, "variables were compared")
    sorts = keep(result.indexes["sort"], MAX_MARKERS, "sorting variables were tried")
    return variables, sorts, notes


def _read_columns(result: xr.Dataset, names: list[str]) -> dict[str, Array]:
    """Return the values of each distinct name, in order. The table's columns take one pass."""
    columns = result.indexes["column"]
    in_table = [name for name in dict.fromkeys(names) if name in columns]
    table = table_in(result.variables["table"]).keep_columns(columns.get_indexer(in_table))
    read = dict(zip(in_table, table.dense().T, strict=True))
    return {name: read[name] if name in read else marker_values(result, name) for name in names}


def _panel(
    result: xr.Dataset,
    by_name: dict[str, Array],
    variables: list[str],
    sorts: list[str],
    n_covariates: int,
) -> Panel:
    """Lay out the columns: the covariates, the variables, and the markers that are no variables."""
    names = [""] * n_covariates + list(by_name)
    markers = {names.index(name, n_covariates): marker_of(result, name) for name in sorts}
    variable_columns = slice(n_covariates, n_covariates + len(variables))

    # A marker's own ingredients differ across any cut of it, so they are no evidence for one.
    built_from = result.variables["built_from"][result.indexes["sort"].get_indexer(sorts)].values
    is_ingredient = built_from[:, result.indexes["column"].isin(variables)]
    compared = np.zeros((len(names), len(names)), bool)
    compared[list(markers), variable_columns] = ~is_ingredient
    np.fill_diagonal(compared, False)
    if not compared.any():
        raise InputError(
            f"Every sorting variable ({listed(sorts, 3)}) is built from all the variables, so "
            "nothing is left to compare across a cut. Sort by the variables themselves."
        )

    record = json.loads(result.attrs.get("provenance", "{}"))
    limit = detection_limit_of(record)
    limits = np.full(len(names), -np.inf)
    limits[variable_columns] = -np.inf if limit is None else limit
    # One pile may be a true mode. Several point to the instrument.
    is_censored = sum(has_floor(by_name[name][:, None], None)[0] for name in variables) > 1
    is_arcsinh = any(step["step"] == "arcsinh" for step in record.get("preparation", ()))
    return Panel(names, n_covariates, markers, compared, limits, is_censored, is_arcsinh)


def marker_of(result: xr.Dataset, name: str) -> Marker:
    """Return a sorting variable as a gate writes it, with its categories if it has any."""
    if name in result.indexes["column"] or is_syntax(name):
        return Marker(name, backticked(name))
    # With `within`, the sort values are quantiles, which no longer number the categories.
    unadjusted = result.assign(sort_values=result.get("sort_input", result["sort_values"]))
    unadjusted.attrs = {}
    categories = ruler_of(unadjusted, name).names
    if categories:
        return Marker(name, backticked(name), categories)
    # Without backticks it is taken for a column if there is one, and else for an expression.
    return Marker(name, name if name.isidentifier() else f"({name})")
