"""Leave out observations or variables."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.errors import InputError, NothingLeftError, notify, unknown_name
from mcax.io.matrix import Matrix
from mcax.io.source import option
from mcax.io.tables.table import stored, sums, with_stored
from mcax.limits import as_names, check_integer
from mcax.preparation.evidence import Evidence
from mcax.preparation.step import begin, finish, least

VARIANCE, DISPERSION = "variance", "dispersion"
_BINS = 20  # Of the genes' means, as in scanpy.


def drop_observations(table: Any, *, names: str | int | Iterable[str | int]) -> Any:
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
        raise NothingLeftError("Dropping these observations would leave none.")
    return finish(table, matrix.keep_observations(kept), "drop_observations", names=unwanted)


def drop_incomplete(table: Any) -> Any:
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
    complete = complete_rows(matrix)
    dropped = int((~complete).sum())
    return finish(table, matrix.keep_observations(complete), "drop_incomplete", dropped=dropped)


def complete_rows(matrix: Matrix) -> NDArray[np.bool_]:
    """Tell which observations have a value for every variable. Some must."""
    complete = np.concatenate(list(_count_by_block(matrix, np.isnan, axis=1))) == 0
    if not complete.any():
        counts = matrix.values.extremes.gaps
        raise NothingLeftError(
            f"No observation is complete: {str(matrix.variables[counts.argmax()])!r} alone is "
            f"missing in {counts.max():,} of {len(complete):,}. Choose fewer variables, or keep "
            "the gaps, which the analysis can handle."
        )
    return complete


def most_variable(table: Any, *, count: int, variability: str = "variance") -> Any:
    """Keep the variables that vary most. Normalise and take logarithms first.

    Parameters
    ----------
    table
        Observations x variables.
    count
        How many to keep. Of equals, the earlier is kept.
    variability
        ``"variance"`` is that of the values as they are, and favours highly expressed genes.
        ``"dispersion"`` compares each gene with others of its mean, as scanpy does by default.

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
    least(matrix)  # Refuses infinite values.
    check_variability(variability)
    if variability == VARIANCE:
        variances = np.nan_to_num(matrix.values.moments()[1], nan=-1)
        return finish(table, _keep_best(matrix, variances, count), "most_variable", count=count)
    chosen = _keep_best(matrix, np.nan_to_num(dispersions(matrix), nan=-np.inf), count)
    return finish(table, chosen, "most_variable", count=count, variability=variability)


def check_variability(variability: str) -> None:
    """Refuse an unknown way to rank variables."""
    if variability not in (VARIANCE, DISPERSION):
        raise unknown_name(variability, (VARIANCE, DISPERSION), "variability")


def dispersions(matrix: Matrix) -> NDArray[np.float64]:
    """Return each gene's normalised dispersion, as scanpy's flavor "seurat" defines it.

    The dispersion is ``log(variance / mean)``, of values whose logarithm is undone. It is then
    standardised among the genes in each of 20 equal bins of ``log(1 + mean)``.
    """
    if least(matrix) < 0:
        raise InputError(
            f"A dispersion is of counts or their logarithms, but the table has values down to "
            f"{least(matrix):g}. Rank by {option('variability', VARIANCE)}."
        )
    values = matrix.values
    if Evidence.of(matrix).transformation:  # It is taken for log1p, as scanpy takes it.
        values = values.mapped(np.expm1)
    means, variances = values.moments()
    with np.errstate(divide="ignore", invalid="ignore"):
        dispersion = pd.Series(np.log(variances / means)).where(variances > 0)
    levels = pd.Series(np.log1p(means))
    if levels.isna().all():
        return np.full(len(means), np.nan)
    in_bins = dispersion.groupby(pd.cut(levels, _BINS), observed=True)
    centre, spread = in_bins.transform("mean"), in_bins.transform("std")
    # A gene that is alone in its bin counts as one deviation above the mean.
    is_alone = spread.isna() & dispersion.notna()
    return ((dispersion - centre) / spread).mask(is_alone, 1.0).to_numpy()


def most_detected(table: Any, *, count: int) -> Any:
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
    undetected = least(matrix)
    if undetected < 0:  # Then zeros, which a sparse matrix does not store, are detected too.
        detected = len(matrix) - sum(_count_by_block(matrix, lambda v: ~(v > undetected), axis=0))
    else:
        detected = sum(_count_by_block(matrix, lambda v: v > undetected, axis=0))
    matrix = _keep_best(matrix, np.asarray(detected), count)
    return finish(table, matrix, "most_detected", count=count)


def _count_by_block(
    matrix: Matrix, test: Callable[[NDArray[Any]], Any], axis: int
) -> Iterator[NDArray[np.float64]]:
    """Count, for each block of rows, the values that pass a test which no zero passes."""
    for _, block in matrix.values.row_blocks():
        yield sums(with_stored(block, test(stored(block))), axis=axis)


def _keep_best(matrix: Matrix, merits: NDArray[np.float64], count: int) -> Matrix:
    if count > len(merits):
        notify(f"{count:,} variables were asked for, but there are {len(merits):,}: all are kept.")
    best = np.argsort(-merits, kind="stable")[:count]
    return matrix.keep_variables(matrix.variables[place] for place in best)
