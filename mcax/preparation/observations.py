"""Use what is known of the observations: keep some, order their labels, note their depth."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError, NothingLeftError, listed, notify, unknown_name
from mcax.io.labels import INDEX, as_seen, coded, column_of
from mcax.io.matrix import Matrix
from mcax.preparation.conditions import Condition
from mcax.preparation.step import begin, finish, least, taken_for_raw, totals

DEPTH = "log_depth"


def where(table: Any, condition: str) -> Any:
    """Keep the observations that meet a condition, such as live singlets or one cell type.

    Parameters
    ----------
    table
        Observations x variables. The condition sees its values as they are now.
    condition
        Comparisons of columns, or of arithmetic on them, with numbers or ``'quoted labels'``,
        joined by ``and``, ``or`` and ``not``; ``in`` takes a list. An observation with a gap
        passes no comparison, and ``missing(name)`` finds it. The text is never executed.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> table = pd.DataFrame({"CD3": [1, 3, 4], "cell_type": ["T", "T", "B"]})
    >>> list(where(table, condition="CD3 > 2 and cell_type == 'T'").index)
    [1]
    """
    matrix = begin(table)
    columns = {str(name): name for name in (*matrix.variables, *matrix.annotations.columns)}
    index_names = [INDEX, *filter(None, [matrix.annotations.index.name])]
    names = dict.fromkeys([*columns, *map(str, index_names)])
    parsed = Condition(
        condition, names, lambda n: column_of(matrix, columns.get(n, n)), _short_labels(matrix)
    )
    kept = parsed.holds(len(matrix.annotations))
    if not kept.any():
        named = dict.fromkeys(parsed.found.values())
        facts = parsed.remarks or [_describe(name, parsed.series(name)) for name in named]
        raise NothingLeftError(
            f"None of the {len(kept):,} observations meets {condition!r}. {' '.join(facts[:4])}"
        )
    for remark in parsed.remarks:
        notify(remark)
    matrix = _with_limit_gaps(matrix, parsed).keep_observations(kept)
    return finish(table, matrix, "where", condition=condition, kept=int(kept.sum()), of=len(kept))


def _with_limit_gaps(matrix: Matrix, condition: Condition) -> Matrix:
    """Record each limit's column and the values beside it, between which Gating-ML puts a bound."""
    columns = [(limit, condition.series(limit.column)) for limit in condition.limits()]
    if not columns or any(column.dtype.kind not in "iuf" for _, column in columns):
        return matrix
    gaps = [
        [limit.column, *limit.gap_in(column.to_numpy(float, na_value=np.nan))]
        for limit, column in columns
    ]
    by_step = matrix.record.get("limit_gaps", {}) | {str(len(matrix.record["preparation"])): gaps}
    return replace(matrix, record=matrix.record | {"limit_gaps": by_step})


def ordered(table: Any, *, column: str, labels: Iterable[object]) -> Any:
    """Give the labels of a column an order, so that it can be a sorting variable.

    Parameters
    ----------
    table
        Observations x variables.
    column
        The label column, such as a stage or a day.
    labels
        Every label in it, from the first to the last.

    Returns
    -------
    pandas.DataFrame
        A new table, in which the column is an ordered `pandas.Categorical`.

    Examples
    --------
    >>> table = pd.DataFrame({"Sox2": [1, 2], "stage": ["late", "early"]})
    >>> ordered(table, column="stage", labels=["early", "late"]).stage.cat.codes.tolist()
    [1, 0]
    """
    matrix = begin(table)
    codes, present = coded(column_of(matrix, column))
    given = [as_seen(label) for label in ([labels] if isinstance(labels, str) else labels)]
    short = _short_labels(matrix)
    order = list(dict.fromkeys(n if n in present else short.get(n, n) for n in given))
    unplaced = [label for label in present if label not in order]
    unknown = [label for label in order if label not in present]
    if unplaced and unknown:  # Then it is likely a misspelling.
        raise unknown_name(unknown[0], unplaced, f"{column} called")
    if unplaced:
        raise InputError(f"The order of {column!r} lacks {listed(unplaced)}. Name every label.")
    matrix = matrix.set_aside([column]) if column in matrix.variables else matrix
    places = np.append(pd.Index(order).get_indexer(present), -1)  # A gap keeps its code, -1.
    categories = pd.Categorical.from_codes(places[codes], order, ordered=True)
    matrix = _with_annotation(matrix, column, categories)
    return finish(table, matrix, "ordered", column=column, labels=order)


def log_depth(table: Any) -> Any:
    """Add the column ``log_depth``: the logarithm of each observation's total count.

    Genes are detected together in deeply sequenced cells, and `library_size` does not undo that.
    So take this step first, on the counts of all genes, and pass ``adjust="log_depth"``.

    Parameters
    ----------
    table
        Observations x variables of counts.

    Returns
    -------
    pandas.DataFrame
        A new table. The column is bookkeeping, and is missing where there is no count.

    Examples
    --------
    >>> log_depth(pd.DataFrame({"Actb": [1, 90], "Sox2": [0, 10]})).log_depth.round(1).tolist()
    [0.0, 4.6]
    """
    matrix = begin(table)
    if DEPTH in (*matrix.variables, *matrix.annotations.columns):
        raise InputError(f"The table already has a column {DEPTH!r}. Adjust for that one.")
    steps = {step["step"] for step in matrix.record["preparation"]}
    if least(matrix) < 0 or steps & {"library_size", "log1p", "arcsinh"}:
        raise InputError(
            "Depth is the sum of raw counts, and this table is already normalised. Take this step "
            "first; an AnnData may have its counts under --raw or --layer (raw=, layer= in Python)."
        )
    matrix = taken_for_raw(matrix)
    if len(matrix.variables) < matrix.record["source"].get("variables", 0):
        notify(
            f"Depth is the sum over {len(matrix.variables):,} variables, though the source has "
            "more. Choose among them after this step."
        )
    depth = totals(matrix)
    matrix = _with_annotation(matrix, DEPTH, np.log(np.where(depth > 0, depth, np.nan)))
    record = matrix.record | {"bookkeeping": [*matrix.record["bookkeeping"], DEPTH]}
    return finish(table, replace(matrix, record=record), "log_depth")


def _short_labels(matrix: Matrix) -> dict[str, str]:
    """Return what ``source`` calls the files whose names are too long for it."""
    files = matrix.record["source"].get("files", [])
    return {
        as_seen(file["full_label"]): as_seen(file["label"]) for file in files if "label" in file
    }


def _with_annotation(matrix: Matrix, name: str, values: object) -> Matrix:
    annotations = matrix.annotations.copy()
    annotations[name] = values
    return replace(matrix, annotations=annotations, order=[*dict.fromkeys([*matrix.order, name])])


def _describe(name: str, column: pd.Series) -> str:
    """Say what a column holds, for a condition that no observation meets."""
    if column.dtype.kind in "iuf" and column.notna().any():
        return f"{name} runs from {column.min():.4g} to {column.max():.4g}."
    return f"{name} holds {listed(coded(column)[1]) or 'no value'}."
