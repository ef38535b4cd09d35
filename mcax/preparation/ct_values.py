"""Turn qPCR readouts into expression."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcax.errors import InputError, listed, notify, unknown_name
from mcax.io.formats.biomark import NO_CT
from mcax.io.matrix import Matrix
from mcax.io.source import option
from mcax.io.tables.table import Table
from mcax.limits import as_names
from mcax.preparation.step import begin, finish, least, number


def ct_to_expression(table: Any, *, detection_limit: float, keep_missing: bool = False) -> Any:
    """Turn Ct into log2 expression above the detection limit: ``detection_limit - Ct``.

    Parameters
    ----------
    table
        Observations x variables of Ct.
    detection_limit
        The Ct from which on a gene counts as not detected, and gets 0. That includes 999.
    keep_missing
        Leave gaps as gaps. By default they get 0, since a reaction without a Ct, such as one
        marked ``Undetermined`` or ``Fail``, detected nothing.

    Returns
    -------
    pandas.DataFrame
        A new table, in which high means much expression.

    Examples
    --------
    >>> import pandas as pd
    >>> ct_to_expression(pd.DataFrame({"Sox2": [20.5, 30, 999]}), detection_limit=28)["Sox2"].values
    array([7.5, 0. , 0. ])
    """
    limit = number("detection_limit", detection_limit, below=NO_CT)
    matrix = begin(table)
    cts = _cts(matrix)
    expression = np.where(_undetected(cts, limit, keep_missing), 0.0, limit - cts)
    matrix = replace(matrix, values=Table.of(expression))
    options = {"detection_limit": limit, "keep_missing": bool(keep_missing)}
    return finish(table, matrix, "ct_to_expression", **options)


def delta_ct(
    table: Any,
    *,
    references: str | Iterable[str],
    detection_limit: float | None = None,
    undetected: float | None = None,
    keep_missing: bool = False,
) -> Any:
    """Turn Ct into log2 expression relative to reference genes: ``mean(reference Ct) - Ct``.

    Parameters
    ----------
    table
        Observations x variables of Ct.
    references
        The reference genes. An observation in which one is not detected becomes missing. A lone
        reference is 0 throughout, and so becomes bookkeeping.
    detection_limit
        The Ct from which on a gene counts as not detected. 999 always does.
    undetected
        The value for a gene that is not detected. By default it is missing.
    keep_missing
        Leave gaps as gaps. By default they count as not detected.

    Returns
    -------
    pandas.DataFrame
        A new table, in which high means much expression.

    Examples
    --------
    >>> import pandas as pd
    >>> cts = pd.DataFrame({"Actb": [10, 11], "Ubc": [12, 13], "Sox2": [15, 25]})
    >>> delta_ct(cts, references=["Actb", "Ubc"], detection_limit=25, undetected=-14)["Sox2"].values
    array([ -4., -14.])
    """
    if detection_limit is not None:
        detection_limit = number("detection_limit", detection_limit, below=NO_CT)
    if undetected is not None:
        undetected = number("undetected", undetected, above=-math.inf)
    names = list(dict.fromkeys(as_names(references)))
    if not names:
        raise InputError("delta_ct needs at least one reference gene.")
    matrix = begin(table)
    places = [_place_of(name, matrix) for name in names]

    cts = _cts(matrix)
    # If an undetected gene becomes a gap anyway, the gaps need no notice.
    is_undetected = _undetected(cts, detection_limit or NO_CT, keep_missing or undetected is None)
    cts[is_undetected] = np.nan
    baseline = cts[:, places].mean(axis=1, keepdims=True)
    expression = baseline - cts
    if undetected is not None:
        expression[is_undetected & ~np.isnan(baseline)] = undetected
    _check_references(np.isnan(baseline[:, 0]), names, matrix)

    matrix = replace(matrix, values=Table.of(expression))
    if len(names) == 1:  # It is now 0 throughout.
        matrix = matrix.set_aside(names)
    options = {"references": names, "detection_limit": detection_limit, "undetected": undetected}
    return finish(table, matrix, "delta_ct", **options, keep_missing=bool(keep_missing))


def housekeeping(table: Any, *, reference: str, offset: float | None = None) -> Any:
    """Normalise as the MCA paper does: add the minimum, then divide by a housekeeping gene.

    Parameters
    ----------
    table
        Observations x variables of expression on a linear scale.
    reference
        The housekeeping gene. It is 1 throughout afterwards, and so becomes bookkeeping.
    offset
        What to add to every value first. By default it is the least expression that was
        detected (above zero) in any variable.

    Returns
    -------
    pandas.DataFrame
        A new table.

    Examples
    --------
    >>> import pandas as pd
    >>> levels = pd.DataFrame({"Gapdh": [3, 7], "Fgf5": [0, 1]})
    >>> housekeeping(levels, reference="Gapdh")["Fgf5"].values
    array([0.25, 0.25])
    """
    matrix = begin(table)
    place = _place_of(reference, matrix)
    if least(matrix) < 0:
        raise InputError(
            f"housekeeping divides amounts, but the table has values down to {least(matrix):g}, "
            "so it is already normalised or on a log scale. Leave this step out."
        )
    values = matrix.values.dense()
    if offset is None:
        detected = values[values > 0]
        offset = float(detected.min()) if len(detected) else 0.0
    offset = 0.0 if offset == 0 else number("offset", offset)

    values += offset
    divisor = np.where(values[:, place] > 0, values[:, place], np.nan)
    _check_references(np.isnan(divisor), [reference], matrix)
    matrix = replace(matrix, values=Table.of(values / divisor[:, None])).set_aside([reference])
    return finish(table, matrix, "housekeeping", reference=reference, offset=offset)


def _place_of(name: str, matrix: Matrix) -> int:
    if name not in matrix.variables:
        raise unknown_name(name, matrix.variables, "variable")
    return matrix.variables.index(name)


def _cts(matrix: Matrix) -> NDArray[np.float64]:
    """Return a copy of the values, having checked that they can still be Ct."""
    for step in matrix.record["preparation"]:
        if step["step"] in ("ct_to_expression", "delta_ct"):
            raise InputError(
                f"The table no longer holds Ct values: {step['step']} has converted them. "
                "Use one of ct_to_expression and delta_ct, once."
            )
    if least(matrix) < 0:
        raise InputError(
            f"A Ct cannot be negative, but the table has values down to {least(matrix):g}. If they "
            f"mark failures, give {option('missing')}; if it is normalised, leave this step out."
        )
    return matrix.values.dense()


def _undetected(cts: NDArray[np.float64], limit: float, keep_missing: bool) -> NDArray[np.bool_]:
    """Tell which reactions detected nothing: from the limit on and, by default, the gaps."""
    gaps = np.isnan(cts)
    if keep_missing or not gaps.any():
        return cts >= limit
    notify(
        f"{gaps.sum():,} missing Ct values count as not detected. "
        f"{option('keep_missing')} leaves them missing."
    )
    return (cts >= limit) | gaps


def _check_references(lost: NDArray[np.bool_], references: list[str], matrix: Matrix) -> None:
    """Say which observations are `lost` for lack of a reference gene. Refuse if all are."""
    if lost.all():
        raise InputError(
            f"No observation has a value for every reference gene, {listed(references)}. "
            "Choose genes that are detected throughout."
        )
    if lost.any():
        notify(
            f"{lost.sum():,} of {len(lost):,} observations lack a reference gene, and are now "
            f"missing throughout: {listed(matrix.annotations.index[lost], 4)}."
        )
