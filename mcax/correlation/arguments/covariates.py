"""The `adjust` option: batch or donor labels and numeric covariates, as numbers."""

from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation.arguments.vectors import as_vector, named_columns, numbers
from mcax.errors import InputError, notify
from mcax.expressions import Expression, backticked
from mcax.io.labels import holds_codes
from mcax.io.matrix import Matrix
from mcax.kernels import Array
from mcax.limits import check_memory
from mcax.preparation.observations import DEPTH

_BYTES_PER_PAIR_OF_TERMS = 48  # The normal equations, and the copies that solving them makes.


def covariates_of(
    adjust: Any, matrix: Matrix, *, has_depth: bool
) -> tuple[list[str], Array, Array]:
    """Return the covariates' names, their (observation, covariate) values, and which are labels.

    Those that the table's assay calls for are added, unless `adjust` is empty. A method that
    `has_depth` in its model does not adjust for it again.
    """
    named = named_columns(adjust, len(matrix), "adjust")
    if named or adjust is None:
        usual = matrix.record.get("assay", {}).get("adjust", ())
        named |= {name: name for name in usual if name in matrix.columns and name not in named}
    if has_depth:
        named.pop(DEPTH, None)
    if not named:
        return [], np.empty((len(matrix), 0)), np.empty(0, bool)
    columns, is_label = zip(*(_covariate(*item, matrix) for item in named.items()), strict=True)
    values = np.column_stack(columns)
    lacking = int(np.isnan(values).any(axis=1).sum())
    if lacking == len(matrix):
        raise InputError("No observation has a value for everything in `adjust`.")
    if lacking:
        notify(f"{lacking:,} observations lack a value to adjust for, and are left out.")
    _check_room(values[:, list(is_label)])
    return list(named), values, np.array(is_label)


def _check_room(labels: Array) -> None:
    """Refuse crossed labels too many to fit. Those of the largest column take no room."""
    terms = int(np.sort(np.nanmax(labels, axis=0) + 1)[:-1].sum())
    check_memory(
        _BYTES_PER_PAIR_OF_TERMS * terms**2,
        f"Adjusting for {terms:,} batches beside those of the largest label column",
        "Adjust for one column that combines them, or for fewer.",
    )


def _covariate(name: str, what: Any, matrix: Matrix) -> tuple[Array, bool]:
    """Return one covariate's values, and whether they number labels."""
    if not np.isscalar(what):
        column = as_vector(what, matrix, f"The covariate {name!r}").infer_objects().rename(name)
    elif str(what) in matrix.columns:
        column = matrix[str(what)]
    else:
        values = Expression(
            str(what), "a covariate", matrix.columns, lambda one: numbers(matrix[one], one)
        ).values()
        return np.where(np.isfinite(values), values, np.nan), False
    if column.dtype.kind in "iuf":
        if column.nunique() <= 2 or not holds_codes(column):  # A line fits two batches exactly.
            return numbers(column, name), False
        notify(
            f"The {column.nunique()} whole numbers in {name!r} are taken for batches. To take out "
            f"a straight line in them instead, adjust for the expression '1*{backticked(name)}'."
        )
    codes, levels = pd.factorize(column.astype(str).where(column.notna()), sort=True)
    if len(levels) > len(matrix) / 2:
        raise InputError(
            f"Cannot adjust for {name!r}: its {len(levels):,} labels among {len(matrix):,} "
            "observations would leave nothing to correlate. Name a batch or donor column."
        )
    return np.where(codes < 0, np.nan, codes), True
