"""What the search takes from a result: markers to cut, variables to compare, and their groups."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from mcax.analysis.arguments.positions import scrambled_rows
from mcax.errors import InputError, listed, notify
from mcax.kernels import Array

MOST_VARIABLES, MOST_MARKERS = 64, 128


@dataclass(frozen=True, eq=False)
class Inputs:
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
    notes: list[str]
    """What was left out to stay fast."""

    @classmethod
    def of(cls, result: xr.Dataset, seed: int) -> Self:
        """Return the inputs of a checked result."""
        arrays, all_variables = result.variables, result.indexes["column"]
        table, notes = arrays["table"].values, list[str]()
        variables = dict(zip(all_variables, table.T, strict=True))
        sorts = {
            name: variables[name] if name in variables else marker_values(result, name)
            for name in result.indexes["sort"]
        }
        chosen = _most_variable(variables, MOST_VARIABLES, "variables were compared", notes)
        sorts = _most_variable(sorts, MOST_MARKERS, "sorting variables were tried", notes)

        covariates, groups = _adjustment(result)
        usable = (groups >= 0) & ~np.isnan(covariates).any(axis=1)
        named = chosen | sorts
        rows_of_sorts = result.indexes["sort"].get_indexer(list(sorts))
        built_from = arrays["built_from"].values[rows_of_sorts][:, all_variables.isin(chosen)]
        first = covariates.shape[1]
        compared = np.zeros((len(sorts), first + len(named)), bool)
        compared[:, first : first + len(chosen)] = ~built_from
        markers = first + pd.Index(list(named)).get_indexer(list(sorts))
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
        return cls(columns, names, first, markers, compared, groups, rows, notes)

    @property
    def variables(self) -> list[str]:
        """The names of the columns that some marker compares."""
        return [self.names[column] for column in np.flatnonzero(self.compared.any(axis=0))]

    def take(self, rows: Array) -> Array:
        """Return some observations' values, as (observation, column)."""
        return np.column_stack([column[rows] for column in self.columns])


def marker_values(result: xr.Dataset, name: str) -> Array:
    """Return a sorting variable in its own units, for every observation that has it."""
    if name in result.indexes["column"]:
        return result.variables["table"][:, result.indexes["column"].get_loc(name)].values
    stored = result.variables["sort_input" if "sort_input" in result.variables else "sort_values"]
    return stored[result.indexes["sort"].get_loc(name)].values


def _adjustment(result: xr.Dataset) -> tuple[Array, Array]:
    """Return the (observation, covariate) numbers, and each one's group and batch, or -1."""
    arrays, count = result.variables, result.sizes["obs"]
    groups = (
        arrays["group"].values.astype(np.intp) if "group" in arrays else np.zeros(count, np.intp)
    )
    if "covariates" not in arrays:
        return np.empty((count, 0)), groups
    values, is_label = arrays["covariates"].values, arrays["is_label"].values
    # Two values are two batches, though `adjust` may as well draw a line through them.
    is_label = is_label | (pd.DataFrame(values).nunique() <= 2).to_numpy()
    for column in values.T[is_label]:
        own = pd.factorize(column, sort=True)[0]
        both = np.where((groups < 0) | (own < 0), np.nan, groups * (own.max() + 1) + own)
        groups = pd.factorize(both, sort=True)[0]
    return values[:, ~is_label], groups


def _most_variable(
    columns: dict[str, Array], most: int, done: str, notes: list[str]
) -> dict[str, Array]:
    if len(columns) <= most:
        return columns
    variances = np.array([pd.Series(column).var() for column in columns.values()], np.float32)
    kept = set(np.argsort(-variances, kind="stable")[:most].tolist())
    notes.append(f"Only the {most} most variable of {len(columns):,} {done}.")
    notify(f"{notes[-1]} To choose others, name them (variables and sort; --variables, --sort).")
    return {name: column for place, (name, column) in enumerate(columns.items()) if place in kept}
