"""Labels and groups: what a result keeps of the label columns, and the `within` option."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcax.correlation.arguments.vectors import as_vector, named_columns
from mcax.data.roles import certain_role
from mcax.errors import InputError, listed, notify
from mcax.io.column_names import is_identifier
from mcax.io.labels import INDEX, coded, column_of, holds_codes, label_texts, notify_of_cases
from mcax.io.matrix import Matrix
from mcax.io.names import numbered
from mcax.io.provenance import ID, LABEL
from mcax.kernels import Array

_LEAST_GROUP = 3


class Groups(NamedTuple):
    """The observations, divided by one or more label columns."""

    codes: Array
    """(observation,): its group, or -1 if it lacks a label."""
    names: list[str]
    columns: dict[str, pd.Series]


def groups_of(option: Any, matrix: Matrix, called: str) -> Groups:
    """Return the groups of an option that takes label columns or vectors: each combination."""
    columns = {
        name: column_of(matrix, str(what))
        if np.isscalar(what)
        else as_vector(what, matrix, f"The label {name!r}")
        for name, what in named_columns(option, len(matrix), called).items()
    }
    if not columns:
        raise InputError(f"`{called}` is empty. Name a label column.")
    codes: Array = np.zeros(len(matrix), np.intp)
    names: list[tuple[str, ...]] = [()]
    for name, (own, labels) in zip(columns, map(coded, columns.values()), strict=True):
        notify_of_cases(name, labels)
        has = (codes >= 0) & (own >= 0)
        kinds, inverse = np.unique(codes[has] * len(labels) + own[has], return_inverse=True)
        names = [(*names[kind // len(labels)], labels[kind % len(labels)]) for kind in kinds]
        codes = np.full(len(matrix), -1)
        codes[has] = inverse
    if not names:
        raise InputError(f"No observation has a label in {listed(columns)}.")
    if lacking := int((codes < 0).sum()):
        notify(f"{lacking:,} observations lack a label in {listed(columns)}, and are left out.")
    return Groups(codes, numbered([", ".join(parts) for parts in names]), columns)


def within_groups(within: Any, matrix: Matrix) -> Groups:
    """Return the groups of the `within` option, without those too small to correlate."""
    groups = groups_of(within, matrix, "within")
    sizes = np.bincount(groups.codes[groups.codes >= 0])
    small = sizes < _LEAST_GROUP
    if 2 * sizes[small].sum() > sizes.sum():
        raise InputError(
            f"Cannot look within {listed(groups.columns)}: {len(sizes):,} groups among "
            f"{sizes.sum():,} observations leave nothing to correlate. Name a column of donors, "
            "samples or cell types."
        )
    if small.any():
        names = np.array(groups.names)[small]
        notify(f"Left out, with fewer than {_LEAST_GROUP} observations each: {listed(names)}.")
    codes = np.append(np.where(small, -1, np.cumsum(~small) - 1), -1)[groups.codes]
    return groups._replace(codes=codes, names=np.array(groups.names, object)[~small].tolist())


def label_arrays(
    matrix: Matrix, variables: Collection[str], given: Mapping[str, pd.Series]
) -> dict[str, Array]:
    """Return the result's `label` and `labels`: the table's own, and those `given` in options.

    A column of numbers counts if it is bookkeeping, and holds codes or the cells' own numbers.
    """
    analysed, bookkeeping = set(variables), set(map(str, matrix.record["bookkeeping"]))
    bookkeeping -= set(matrix.record.get("other_features", ()))

    def is_label(name: str) -> bool:
        if matrix.annotations[name].dtype.kind not in "iuf":
            return True
        if certain_role(matrix, name) in (LABEL, ID):
            return True
        return name in bookkeeping and (is_identifier(name) or holds_codes(matrix[name]))

    others = [name for name in matrix.annotations if name not in analysed]
    columns = {name: matrix[name] for name in others if is_label(name)}
    columns |= {
        name: matrix[name] if name in matrix.columns else given[name]
        for name in given
        if name != INDEX
    }
    if not columns:
        return {}
    labels = np.column_stack([label_texts(column) for column in columns.values()])
    return {"label": np.array(list(columns), object), "labels": labels}
