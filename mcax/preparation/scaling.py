"""Rescale counts and intensities. Zero stays zero, so a sparse matrix stays sparse."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError, listed, notify
from mcax.io.matrix import Matrix
from mcax.preparation.step import begin, finish, least, number, totals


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
    if len(matrix.variables) < matrix.record["source"].get("variables", 0):
        notify(
            f"Library sizes are sums over {len(matrix.variables):,} variables, though the source "
            "has more. For sizes over all genes, choose among them after this step."
        )

    sizes = totals(matrix)
    if (empty := sizes == 0).any():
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
    return finish(table, _transformed(matrix, np.log1p), "log1p")


def arcsinh(table: Any, *, cofactor: float = 5) -> Any:
    """Take ``arcsinh(value / cofactor)``: linear near zero, logarithmic far from it.

    Parameters
    ----------
    table
        Observations x variables.
    cofactor
        The width of the linear part. 5 is usual for mass cytometry, and 150 for flow cytometry.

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
    cofactor = number("cofactor", cofactor)
    matrix = begin(table)
    least(matrix)  # Refuses infinite values.
    transformed = _transformed(matrix, partial(_arcsinh, cofactor))
    return finish(table, transformed, "arcsinh", cofactor=cofactor)


def _arcsinh(cofactor: float, values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.arcsinh(values / cofactor)


def _transformed(matrix: Matrix, function: Any) -> Matrix:
    """Return a function of a matrix. For Gating-ML, it notes which columns were spared."""
    spared = (
        {"untransformed": list(matrix.record["bookkeeping"])}
        if matrix.record["bookkeeping"]
        else {}
    )
    return replace(matrix, values=matrix.values.mapped(function), record=matrix.record | spared)
