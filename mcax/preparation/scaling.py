"""Rescale counts and intensities. Zero stays zero, so a sparse matrix stays sparse."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError, listed, notify, unknown_name
from mcax.io.matrix import Matrix
from mcax.io.tables.table import Table
from mcax.preparation.step import begin, finish, least, number, taken_for_raw, totals

_TAIL = 0.05  # Of the negative values. `_noise_width` says why.
_WITHIN_ONE_SD = 0.68  # The share of a normal distribution.
_LEAST_NEGATIVES = 20  # With fewer, their tail holds no value.
_MOST_SHOWN = 40  # Cofactors in a notice: a whole panel of markers, but not thousands of genes.


def library_size(table: Any, *, total: float = 10_000) -> Any:
    """Scale each observation so that its variables add up to the same total.

    The sum is over the variables that the table has, so do this before choosing among genes.

    Parameters
    ----------
    table
        Observations x variables of counts.
    total
        What each observation adds up to afterwards. One without any count stays at zero.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> import pandas as pd
    >>> library_size(pd.DataFrame({"Actb": [3, 1], "Sox2": [1, 0]}), total=100)["Actb"].values
    array([ 75., 100.])
    """
    total = number("total", total)
    matrix = begin(table)
    if least(matrix) < 0:
        raise InputError(
            f"library_size needs counts, but the table has values down to {least(matrix):g}. "
            "An AnnData may have its counts under --raw or --layer (raw=, layer= in Python)."
        )
    matrix = taken_for_raw(matrix)
    if len(matrix.variables) < matrix.record["source"].get("variables", 0):
        notify(
            f"Library sizes are sums over {len(matrix.variables):,} variables, though the source "
            "has more. For sizes over all genes, choose among them after this step."
        )

    sizes = totals(matrix)
    empty = sizes == 0
    if empty.any():
        notify(f"No counts in {listed(matrix.annotations.index[empty], 4)}: they stay at zero.")
    values = matrix.values.mapped(total / np.where(empty, 1, sizes))
    return finish(table, replace(matrix, values=values), "library_size", total=total)


def log1p(table: Any) -> Any:
    """Take the natural logarithm of one plus each value.

    Parameters
    ----------
    table
        Observations x variables, all above -1.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> import pandas as pd
    >>> log1p(pd.DataFrame({"Sox2": [0, 9]}))["Sox2"].values.round(3)
    array([0.   , 2.303])
    """
    matrix = begin(table)
    if least(matrix) <= -1:
        raise InputError(
            f"log1p needs values above -1, but the table has some down to {least(matrix):g}. "
            "Use arcsinh for cytometry, or nothing if the table is already on a log scale."
        )
    matrix = taken_for_raw(matrix)
    matrix = replace(matrix, values=matrix.values.mapped(np.log1p))
    return finish(table, _with_other_features(matrix, lambda values, _: np.log1p(values)), "log1p")


def arcsinh(table: Any, *, cofactor: float | str | Mapping[str, float] = 5) -> Any:
    """Take ``arcsinh(value / cofactor)``: linear near zero, logarithmic far from it.

    Parameters
    ----------
    table
        Observations x variables.
    cofactor
        The width of the linear part. 5 is usual for mass cytometry. ``"auto"`` chooses one for each
        variable that keeps its negative peak one peak, as flow cytometry needs. A dict gives those
        of some variables, and has the others chosen.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> import pandas as pd
    >>> arcsinh(pd.DataFrame({"CD4": [-150, 0, 15000]}), cofactor=150)["CD4"].values.round(2)
    array([-0.88,  0.  ,  5.3 ])
    """
    matrix = begin(table)
    least(matrix)  # Refuses infinite values.
    if not isinstance(cofactor, Mapping) and cofactor != "auto":
        # One cofactor is applied as blocks are read, so a large table stays where it is.
        cofactor = number("cofactor", cofactor)
        transform = partial(_arcsinh, cofactor)
        matrix = taken_for_raw(matrix)
        matrix = replace(matrix, values=matrix.values.mapped(transform))
        matrix = _with_other_features(matrix, lambda values, _: transform(values))
        return finish(table, matrix, "arcsinh", cofactor=cofactor)

    matrix = taken_for_raw(matrix)
    given = dict(cofactor) if isinstance(cofactor, Mapping) else {}
    values = matrix.values.dense()
    columns = dict(zip(map(str, matrix.variables), values.T, strict=True))
    columns |= {name: matrix[name].to_numpy(float) for name in _other_features(matrix)}
    for name in set(given) - set(columns):
        raise unknown_name(name, columns, "variable")
    cofactors = {
        name: number("cofactor", given[name]) if name in given else _noise_width(column)
        for name, column in columns.items()
    }
    chosen = [f"{name}={width:g}" for name, width in cofactors.items() if name not in given]
    if chosen:
        more = f" and {len(chosen) - _MOST_SHOWN} more" if len(chosen) > _MOST_SHOWN else ""
        notify(f"The cofactors are {', '.join(chosen[:_MOST_SHOWN])}{more}.")
    values /= list(cofactors.values())[: values.shape[1]]  # The other features' come last.
    matrix = replace(matrix, values=Table.of(np.arcsinh(values, out=values)))
    matrix = _with_other_features(matrix, lambda values, name: _arcsinh(cofactors[name], values))
    return finish(table, matrix, "arcsinh", cofactor=cofactors)


def _noise_width(values: NDArray[np.float64]) -> float:
    """Return a cofactor under which a channel's negative peak stays one peak, to two digits.

    arcsinh parts normal noise around zero into two modes once its deviation exceeds the cofactor.
    The 5th percentile of the negative values, by which flowCore sets the width of a logicle scale,
    is two deviations, which leaves room for a noisier subpopulation. A channel with too few of them
    takes the low end of its positive ones. Zeros then count as negative values that were cut off.

    >>> _noise_width(np.random.default_rng(0).normal(0, 100, 10_000))
    200.0
    """
    negative, positive = -values[values < 0], values[values > 0]
    if len(negative) >= _LEAST_NEGATIVES:
        width = np.quantile(negative, 1 - _TAIL)
    elif len(positive):
        mirrored = _WITHIN_ONE_SD * np.count_nonzero(values == 0) / len(positive)
        width = np.quantile(positive, np.clip(mirrored, _TAIL, 0.5))
    else:
        return 1.0
    return float(f"{width:.2g}")


def _arcsinh(cofactor: float, values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.arcsinh(values / cofactor)


def _other_features(matrix: Matrix) -> list[str]:
    return [name for name in matrix.record.get("other_features", ()) if name in matrix.annotations]


def _with_other_features(matrix: Matrix, function: Callable[[Any, str], Any]) -> Matrix:
    """Transform antibodies and the like beside the genes too, given their values and names.

    For Gating-ML, the record notes which columns were spared.
    """
    names = _other_features(matrix)
    spared = [name for name in matrix.record["bookkeeping"] if name not in names]
    if spared:
        matrix = replace(matrix, record=matrix.record | {"untransformed": spared})
    if not names:
        return matrix
    annotations = matrix.annotations.copy()
    with np.errstate(all="ignore"):
        columns = [function(matrix[name].to_numpy(float), name) for name in names]
    annotations[names] = np.column_stack(columns)
    return replace(matrix, annotations=annotations)
