"""Quantiles of a sorting variable within each group, for the option `within`.

The k-th lowest of a group's n observations is at ``(k - 1/2) / n``, Hazen's plotting position. So
every window holds the same share of every group, and no difference between groups can pass for one
between windows.

That also needs ties to be broken. Kept together, the zeros of a gene would form one block for each
group, each in a place of its own. Their order is that of a hash of the row, which is as good as
random, and does not depend on the order of the rows.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mcax.io.tables.table import Table
from mcax.kernels import Array

_COLUMNS_AT_ONCE = 32  # The width of the tiles in which the table is read for hashing.


class GroupQuantiles(NamedTuple):
    """Turns the values of sorting variables into quantiles within the groups."""

    groups: Array
    """(observation,): its group, or -1."""
    hashes: Array
    """(observation,): of its group, its variables and its covariates."""
    tie_order: Array
    """The rows in the order that the hashes give to ties."""

    @classmethod
    def of(cls, table: Table, covariates: Array, groups: Array) -> "GroupQuantiles":
        """Hash the rows of a table, in one pass."""
        hashes = pd.util.hash_array(groups)
        for rows, _, values in table.tiles(_COLUMNS_AT_ONCE):
            hashes[rows] = _hash_columns(hashes[rows], values.T)
        hashes = _hash_columns(hashes, covariates.T)
        return cls(groups, hashes, _order_by_hash(hashes))

    def of_values(self, sort_values: Array, is_variable: Array) -> Array:
        """Return (sort, observation) quantiles, from values of the same dims.

        They are NaN in a group where the sorting variable is constant. A sorting variable that
        `is_variable` is already part of the hashes.
        """
        quantiles = np.full(sort_values.shape, np.nan)
        for sort, values in enumerate(sort_values):
            rows = self.tie_order if is_variable[sort] else scrambled_rows([values], self.hashes)
            rows = rows[(self.groups[rows] >= 0) & ~np.isnan(values[rows])]
            # By group, then by value. The sort is stable, so ties keep their scrambled order.
            rows = rows[np.lexsort((values[rows], self.groups[rows]))]
            _, starts, sizes = np.unique(self.groups[rows], return_index=True, return_counts=True)
            varies = values[rows[starts]] < values[rows[starts + sizes - 1]]
            ranks = np.arange(len(rows)) - np.repeat(starts, sizes)
            divisors = np.where(varies, sizes, np.nan)
            quantiles[sort, rows] = (ranks + 0.5) / np.repeat(divisors, sizes)
        return quantiles


def scrambled_rows(columns: Iterable[Array], groups: Array) -> Array:
    """Return the rows in an order that is as good as random, and depends on their values alone."""
    return _order_by_hash(_hash_columns(pd.util.hash_array(groups), columns))


def _hash_columns(hashes: Array, columns: Iterable[Array]) -> Array:
    """Mix the values of some columns into each row's hash."""
    for column in columns:
        # Equal values must have equal bits, and NaN and zero each have several patterns.
        plain = np.where(np.isnan(column), np.inf, column + 0.0)
        hashes = pd.util.hash_array(hashes * np.uint64(31) + pd.util.hash_array(plain))
    return hashes


def _order_by_hash(hashes: Array) -> Array:
    """Return the rows in the pseudo-random order of their hashes."""
    order = np.argsort(hashes)
    # Equal rows have one hash and would stay together, so each copy's number is hashed in too.
    repeat = np.arange(len(order)) - hashes[order].searchsorted(hashes[order])
    return order[np.argsort(pd.util.hash_array(hashes[order] + repeat.astype(np.uint64)))]
