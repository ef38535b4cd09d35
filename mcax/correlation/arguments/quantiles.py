"""Where does each observation lie along a sorting variable, within its own group?

The k-th lowest of a group's n observations is at ``(k - 1/2) / n``. So every window holds the same
share of every group, and no difference between groups can pass for one between windows.

That also takes spreading ties out. Kept together, the zeros of a gene would form one block for each
group, each in a place of its own. Their order is that of a hash of the row, which is as good as
random, and does not depend on the order of the rows.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcax.io.tables.table import Table
from mcax.kernels import Array

_COLUMNS_AT_ONCE = 32


class Positions(NamedTuple):
    """Turns the values of sorting variables into positions within the groups."""

    groups: Array
    """(observation,): its group, or -1."""
    hashes: Array
    """(observation,): of its group, its variables and its covariates."""
    shuffled: Array
    """The rows in the order that the hashes give to ties."""

    @classmethod
    def of(cls, table: Table, covariates: Array, groups: Array) -> "Positions":
        """Hash the rows of a table, in one pass."""
        hashes = pd.util.hash_array(groups)
        for rows, _, values in table.tiles(_COLUMNS_AT_ONCE):
            hashes[rows] = _with_columns(hashes[rows], values.T)
        hashes = _with_columns(hashes, covariates.T)
        return cls(groups, hashes, _shuffled(hashes))

    def of_values(self, sort_values: Array, is_variable: Array) -> Array:
        """Return (sort, observation) positions, from values of the same dims.

        They are NaN in a group where the sorting variable is constant. A sorting variable that
        `is_variable` is already part of the hashes.
        """
        positions, groups = np.full(sort_values.shape, np.nan), self.groups
        for values, out, known in zip(sort_values, positions, is_variable, strict=True):
            rows = self.shuffled if known else scrambled_rows([values], self.hashes)
            rows = rows[(groups[rows] >= 0) & ~np.isnan(values[rows])]
            rows = rows[np.lexsort((values[rows], groups[rows]))]
            _, starts, sizes = np.unique(groups[rows], return_index=True, return_counts=True)
            varies = values[rows[starts]] < values[rows[starts + sizes - 1]]
            place = np.arange(len(rows)) - np.repeat(starts, sizes)
            out[rows] = (place + 0.5) / np.repeat(np.where(varies, sizes, np.nan), sizes)
        return positions


def scrambled_rows(columns: Iterable[Array], groups: Array) -> Array:
    """Return the rows in an order that is as good as random, and depends on their values alone."""
    return _shuffled(_with_columns(pd.util.hash_array(groups), columns))


def _with_columns(hashes: Array, columns: Iterable[Array]) -> Array:
    for column in columns:
        plain = np.where(np.isnan(column), np.inf, column + 0.0)  # One NaN, and one zero.
        hashes = pd.util.hash_array(hashes * np.uint64(31) + pd.util.hash_array(plain))
    return hashes


def _shuffled(hashes: Array) -> Array:
    """Return the rows in a scrambled order. Equal rows, which could swap unseen, are parted too."""
    order = np.argsort(hashes)
    repeat = np.arange(len(order)) - hashes[order].searchsorted(hashes[order])
    return order[np.argsort(pd.util.hash_array(hashes[order] + repeat.astype(np.uint64)))]
