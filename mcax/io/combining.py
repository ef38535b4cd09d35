"""Stack several files into one table, with a column that tells them apart."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError, listed, notify
from mcax.io.matrix import Matrix
from mcax.io.names import numbered, repeated
from mcax.io.provenance import (
    measured_columns,
    numeric_columns,
    provenance,
    with_provenance,
    with_roles,
)
from mcax.io.tables.table import Table

SOURCE = "source"
_LONGEST_LABEL = 22  # What a legend shows whole.


def combine(parts: Sequence[pd.DataFrame | Matrix], labels: Sequence[str]) -> pd.DataFrame | Matrix:
    """Stack the parts of files with these labels. If all are matrices, the result stays sparse."""
    matrices = [part for part in parts if isinstance(part, Matrix)]
    if len(matrices) == len(parts):
        return _stack_matrices(matrices, labels)
    tables = [part.to_table() if isinstance(part, Matrix) else part for part in parts]
    spellings = _common_spellings([list(table.columns) for table in tables], labels)
    tables = [renamed(table, names) for table, names in zip(tables, spellings, strict=True)]

    variables = [measured_columns(table) for table in tables]
    table = _stack_tables(tables, labels)
    measured = set(measured_columns(table))
    partial = [name for name in _not_in_all(variables, labels) if name in measured]
    if partial:
        notify(f"{listed(partial)}: not in every file, and so missing where a file lacks them.")
    return table


def file_labels(paths: Sequence[Path]) -> list[str]:
    """Return each file's name, with as many of its folders as it takes to tell them apart."""
    full = [path.absolute().parts for path in paths]
    counts = Counter(path.resolve() for path in paths)
    for path in paths:
        if counts[path.resolve()] > 1:
            raise InputError(f"{path} is given twice, which would count its observations twice.")
    depth = 1
    while len({parts[-depth:] for parts in full}) < len(full):
        depth += 1
    return ["/".join(parts[-depth:]) for parts in full]


def short_labels(labels: Sequence[str]) -> list[str]:
    """Return labels that fit a legend: if any is too long, without the words that all share.

    >>> short_labels(["2015-01-08 0H sample Ct.txt", "2015-01-08 48H sample Ct.txt"])
    ['0H', '48H']
    """
    if len(labels) < 2 or max(map(len, labels)) <= _LONGEST_LABEL:
        return list(labels)
    words = [re.split(r"([ _./-]+)", label) for label in labels]  # With the marks between them.
    for end in (0, -1):
        while min(map(len, words)) > 1 and len({parts[end] for parts in words}) == 1:
            words = [parts[2:] if end == 0 else parts[:-2] for parts in words]
    short = ["".join(parts) for parts in words]
    return short if all(short) and len(set(short)) == len(short) else list(labels)


def _common_spellings(names: Sequence[list[str]], labels: Sequence[str]) -> list[dict[str, str]]:
    """For each file, map names that an earlier file spells otherwise to that first spelling."""
    # Names that one file itself tells apart by case, such as T and t, are different variables.
    distinct = {folded for columns in names for folded in repeated(map(_folded, columns))}
    first_spelling: dict[str, str] = {}
    spellings = []
    for columns, label in zip(names, labels, strict=True):
        foldable = [name for name in columns if _folded(name) not in distinct]
        common = {name: first_spelling.setdefault(_folded(name), name) for name in foldable}
        changed = {old: new for old, new in common.items() if old != new}
        if changed:
            notify(f"{label}: {listed(changed)} taken to be {listed(changed.values())}.")
        spellings.append(changed)
    return spellings


def _folded(name: str) -> str:
    """Return a name without its case, its spaces, and the marks that tell nothing."""
    # A mark between digits tells NK1.1 from NK11, and one at the end CD4- from CD4.
    marked = re.sub(r"(?<=\d)[-_.](?=\d)", ":", re.sub(r"\s", "", name))
    return re.sub(r"[-_.](?!$)", "", marked).casefold()


def renamed(table: pd.DataFrame | Matrix, names: Mapping[str, str]) -> Any:
    """Return a table in which some columns have other names, in its record too."""

    def new(old: Iterable[str]) -> list[str]:
        return [names.get(name, name) for name in old]

    record = dict(table.record) if isinstance(table, Matrix) else provenance(table)
    for key in {"bookkeeping", "other_features"} & set(record):
        record[key] = new(record[key])
    if "roles" in record:
        record["roles"] = dict(zip(new(record["roles"]), record["roles"].values(), strict=True))
    if isinstance(table, pd.DataFrame):
        return with_provenance(table.rename(columns=names), record)
    annotations = table.annotations.rename(columns=names)
    return Matrix(table.values, new(table.variables), annotations, record, new(table.order))


def _not_in_all(variables: Sequence[list[str]], labels: Sequence[str]) -> list[str]:
    """Return the variables that some file lacks. Refuse a file that shares none."""
    counts = Counter(name for names in variables for name in names)
    for names, label in zip(variables, labels, strict=True):
        if all(counts[name] == 1 for name in names):
            raise InputError(
                f"{label} has no variable in common with the other files: it has "
                f"{listed(names, 4)}. Check how each is understood with `mcax info`."
            )
    return [name for name, count in counts.items() if count < len(variables)]


def _stack_tables(tables: Sequence[pd.DataFrame], labels: Sequence[str]) -> pd.DataFrame:
    """Return the tables' rows in one, with the column `SOURCE` and their records merged."""
    # A column without a single value has no kind, and must not decide that of the others.
    filled = [table.dropna(axis=1, how="all") for table in tables]
    numeric = {name for table in filled for name in numeric_columns(table)}
    for table, label in zip(filled, labels, strict=True):
        clash = sorted(numeric & (set(table.columns) - set(numeric_columns(table))))
        if clash:
            raise InputError(
                f"{listed(clash)}: text in {label}, but numbers in another file. Name the words "
                "that mean missing with --missing, or keep the column as text with --labels "
                "(missing= and labels= in Python)."
            )
    order = list(dict.fromkeys(name for table in tables for name in table.columns))
    unlabelled = all(isinstance(table.index, pd.RangeIndex) for table in tables)
    stacked = pd.concat(filled, ignore_index=unlabelled).reindex(columns=order)
    if not unlabelled:
        stacked.index = stacked.index.map(str)

    names = numbered([SOURCE, *order])[1:]
    if SOURCE in order:
        notify(f"The files' own column {SOURCE!r} is called {names[order.index(SOURCE)]!r}.")
    stacked.columns = pd.Index(names)
    origin = np.repeat(np.array(labels, dtype=object), [len(table) for table in tables])
    stacked = pd.concat([stacked, pd.Series(origin, stacked.index, name=SOURCE)], axis=1)
    records = [provenance(table) for table in tables]
    described = {name for record in records for name in record["bookkeeping"]}
    bookkeeping = [new for old, new in zip(order, names, strict=True) if old in described]
    merged = records[0]
    for record in records[1:]:
        merged = with_roles(merged, record.get("roles", {}))
    other_features = [name for record in records for name in record.get("other_features", ())]
    if other_features:
        merged["other_features"] = list(dict.fromkeys(other_features))
    return with_provenance(stacked, merged, bookkeeping=bookkeeping)


def _stack_matrices(matrices: Sequence[Matrix], labels: Sequence[str]) -> Matrix:
    """Return the rows of all matrices in memory, with the variables that all of them have."""
    from scipy import sparse

    spellings = _common_spellings([matrix.order for matrix in matrices], labels)
    matrices = [renamed(matrix, names) for matrix, names in zip(matrices, spellings, strict=True)]
    partial = _not_in_all([matrix.variables for matrix in matrices], labels)
    shared = sorted(set(matrices[0].variables) - set(partial), key=matrices[0].places.__getitem__)
    if not shared:
        raise InputError("No gene is in all of the files. Check each with `mcax info`.")
    if partial:  # A gene that a file lacks is unknown there, but a sparse matrix would say zero.
        notify(f"{listed(partial)}: not in every file, and so left out.")

    blocks, tables = [], []
    for matrix in matrices:
        table = matrix.values.keep_columns([matrix.places[name] for name in shared])
        blocks += [block for _, block in table.row_blocks()]
        tables.append(with_provenance(matrix.annotations.copy(), matrix.record))
    if any(matrix.values.is_sparse for matrix in matrices):
        values = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    else:
        values = np.vstack(blocks)
    annotations = _stack_tables(tables, labels)
    order = [*shared, *annotations]
    return Matrix(Table.of(values), shared, annotations, provenance(annotations), order)
