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

_LEAST_GROUP = 3  # Two centred observations always have a correlation of 1 or -1.


class Groups(NamedTuple):
    """The observations, divided by one or more label columns."""

    codes: Array
    """(observation,): its group, or -1 if it lacks a label."""
    names: list[str]
    columns: dict[str, pd.Series]


def groups_of(option: Any, matrix: Matrix, called: str) -> Groups:
    """Return a group for each combination of labels. `called` is the option's name, for errors."""
    columns = {}
    for name, source in named_columns(option, len(matrix), called).items():
        if np.isscalar(source):
            columns[name] = column_of(matrix, str(source))
        else:
            columns[name] = as_vector(source, matrix, f"The label {name!r}")
    if not columns:
        raise InputError(f"`{called}` is empty. Name a label column.")

    # Start from one group. Each column divides the groups so far, into the combinations that occur.
    codes: Array = np.zeros(len(matrix), np.intp)
    names: list[tuple[str, ...]] = [()]
    for name, column in columns.items():
        label_codes, labels = coded(column)
        notify_of_cases(name, labels)
        labelled = (codes >= 0) & (label_codes >= 0)
        combined = codes[labelled] * len(labels) + label_codes[labelled]
        occurring, new_codes = np.unique(combined, return_inverse=True)
        names = [(*names[code // len(labels)], labels[code % len(labels)]) for code in occurring]
        codes = np.full(len(matrix), -1)
        codes[labelled] = new_codes
    if not names:
        raise InputError(f"No observation has a label in {listed(columns)}.")
    lacking = int((codes < 0).sum())
    if lacking:
        notify(f"{lacking:,} observations lack a label in {listed(columns)}, and are left out.")
    return Groups(codes, numbered([", ".join(parts) for parts in names]), columns)


def within_groups(within: Any, matrix: Matrix) -> Groups | None:
    """Return the groups of the `within` option, if any, without those too small to correlate."""
    if not named_columns(within, len(matrix), "within"):
        return None
    groups = groups_of(within, matrix, "within")
    sizes = np.bincount(groups.codes[groups.codes >= 0])
    small = sizes < _LEAST_GROUP
    # If most observations are in such groups, the column is more likely an identifier.
    if 2 * sizes[small].sum() > sizes.sum():
        raise InputError(
            f"Cannot look within {listed(groups.columns)}: {len(sizes):,} groups among "
            f"{sizes.sum():,} observations leave nothing to correlate. Name a column of donors, "
            "samples or cell types."
        )
    if small.any():
        names = np.array(groups.names)[small]
        notify(f"Left out, with fewer than {_LEAST_GROUP} observations each: {listed(names)}.")
    renumbered = np.where(small, -1, np.cumsum(~small) - 1)
    codes = np.where(groups.codes < 0, -1, renumbered[groups.codes])
    return groups._replace(codes=codes, names=np.array(groups.names, object)[~small].tolist())


def label_arrays(
    matrix: Matrix, variables: Collection[str], given: Mapping[str, pd.Series]
) -> dict[str, Array]:
    """Return the result's `label` and `labels`: the table's own, and those `given` in options.

    A column of numbers counts if it is bookkeeping, and holds codes or the cells' own numbers.
    """
    analysed = set(variables)
    bookkeeping = set(map(str, matrix.record["bookkeeping"]))
    bookkeeping -= set(matrix.record.get("other_features", ()))

    def is_label(name: str) -> bool:
        if matrix.annotations[name].dtype.kind not in "iuf":
            return True
        if certain_role(matrix, name) in (LABEL, ID):
            return True
        return name in bookkeeping and (is_identifier(name) or holds_codes(matrix[name]))

    others = [name for name in matrix.annotations if name not in analysed]
    columns = {name: matrix[name] for name in others if is_label(name)}
    for name, column in given.items():
        if name != INDEX:  # The result has that as `obs`.
            columns[name] = matrix[name] if name in matrix.columns else column
    if not columns:
        return {}
    labels = np.column_stack([label_texts(column) for column in columns.values()])
    return {"label": np.array(list(columns), object), "labels": labels}
