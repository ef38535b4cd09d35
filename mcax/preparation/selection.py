"""Leave out observations or variables."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError, notify, unknown_name
from mcax.io.matrix import Matrix
from mcax.limits import as_names, check_integer
from mcax.preparation.step import Table, begin, finish, floats, least, stored, sums


def drop_observations(table: Table, *, names: str | int | Iterable[str | int]) -> Table:
    """Leave out observations by their labels, such as outliers or no-template controls.

    Parameters
    ----------
    table
        Observations x variables.
    names
        Labels of the index; all observations that bear one are dropped. A table without labels
        numbers its observations from 0.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"Sox2": [1, 2, 3]}, index=["NTC", "A1", "NTC"])
    >>> list(drop_observations(table, names="NTC").index)
    ['A1']
    """
    matrix = begin(table)
    unwanted, labels = as_names(names), matrix.annotations.index.map(str)
    for name in unwanted:
        if name not in labels:
            raise unknown_name(name, labels.unique(), "observation")
    kept = ~labels.isin(unwanted)
    if not kept.any():
        raise InputError("Dropping these observations would leave none.")
    return finish(table, matrix.keep_observations(kept), "drop_observations", names=unwanted)


def drop_incomplete(table: Table) -> Table:
    """Leave out the observations that lack a value for any variable.

    Gaps in labels and bookkeeping columns do not count.

    Parameters
    ----------
    table
        Observations x variables.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> import pandas as pd
    >>> list(drop_incomplete(pd.DataFrame({"Sox2": [1, None, 3]})).index)
    [0, 2]
    """
    matrix = begin(table)
    gaps = _marked(matrix.values if matrix.is_sparse else matrix.dense(), np.isnan)
    complete = sums(gaps, axis=1) == 0
    if not complete.any():
        counts = sums(gaps, axis=0)
        raise InputError(
            f"No observation is complete: {str(matrix.variables[counts.argmax()])!r} alone is "
            f"missing in {counts.max():,} of {len(complete):,}. Choose fewer variables, or keep "
            "the gaps, which the analysis can handle."
        )
    dropped = int((~complete).sum())
    return finish(table, matrix.keep_observations(complete), "drop_incomplete", dropped=dropped)


def most_variable(table: Table, *, count: int) -> Table:
    """Keep the variables with the largest variance.

    The variance is that of the values as they are, so normalise and take logarithms first.

    Parameters
    ----------
    table
        Observations x variables.
    count
        How many to keep. Of equals, the earlier is kept.

    Returns
    -------
    pandas.DataFrame
        A new table, with the kept variables in their old order.

    Examples
    --------
    >>> import pandas as pd
    >>> list(most_variable(pd.DataFrame({"Actb": [9, 9], "Sox2": [0, 5]}), count=1))
    ['Sox2']
    """
    count = check_integer("count", count, 1)
    matrix = begin(table)
    values = floats(matrix, sparse=True)
    present = values.shape[0] - sums(_marked(values, np.isnan), axis=0)
    means = sums(values, axis=0) / np.maximum(present, 1)
    if matrix.is_sparse:
        zeros = values.shape[0] - np.bincount(values.indices, minlength=len(means))
        values.data = (values.data - means[values.indices]) ** 2
        squares = sums(values, axis=0) + zeros * means**2
    else:
        values -= means
        squares = sums(np.square(values, out=values), axis=0)
    variances = np.where(present > 1, squares / np.maximum(present - 1, 1), -1)
    return finish(table, _best(matrix, variances, count), "most_variable", count=count)


def most_detected(table: Table, *, count: int) -> Table:
    """Keep the variables that are detected in the most observations.

    Detected means above zero or, in a table with negative values such as delta Ct, above the
    table's least value. Convert raw Ct values first.

    Parameters
    ----------
    table
        Observations x variables.
    count
        How many to keep. Of equals, the earlier is kept.

    Returns
    -------
    pandas.DataFrame
        A new table, with the kept variables in their old order.

    Examples
    --------
    >>> import pandas as pd
    >>> list(most_detected(pd.DataFrame({"Actb": [9, 9], "Sox2": [0, 5]}), count=1))
    ['Actb']
    """
    count = check_integer("count", count, 1)
    matrix = begin(table)
    values = floats(matrix, sparse=True)
    floor = least(values)
    if matrix.is_sparse and floor < 0:  # Then the zeros, which are not stored, are detected too.
        detected = values.shape[0] - sums(_marked(values, lambda cells: ~(cells > floor)), axis=0)
    else:
        detected = sums(_marked(values, lambda cells: cells > floor), axis=0)
    return finish(table, _best(matrix, detected, count), "most_detected", count=count)


def _marked(values: Any, test: Callable[[NDArray[Any]], NDArray[np.bool_]]) -> Any:
    """Apply a test to the stored values of a dense or sparse matrix."""
    if isinstance(values, np.ndarray):
        return test(values)
    return type(values)((test(stored(values)), values.indices, values.indptr), shape=values.shape)


def _best(matrix: Matrix, merits: NDArray[np.float64], count: int) -> Matrix:
    if count > len(merits):
        notify(f"{count:,} variables were asked for, but there are {len(merits):,}: all are kept.")
    best = np.argsort(-merits, kind="stable")[:count]
    return matrix.keep_variables(matrix.variables[place] for place in best)
