"""A table's *record*: where it came from, and what was done to it.

A DataFrame has it in ``attrs["mcax"]``, a `Matrix` as `record`, and a result as JSON. Only the
first three keys are always there::

    source          the files, the options of reading, and what was understood of each file
    bookkeeping     the numeric columns that are no variables
    preparation     the steps that were taken, oldest first, with their options
    columns         the variables that each of those steps was taken on
    roles           a `Role` for each column whose role is not the obvious one
    scale           whether the values were linear or transformed as they were read
    assay           its name, the flags that it stood for, and its detection limit
    method          the default method of `correlate` and `compare`
    variability     how they rank the genes, if that choice is left to them
    other_features  antibodies and the like beside genes, which are transformed but not analysed
    untransformed   the bookkeeping that a transformation has passed over
    flags           the words of the command that made it
    limit_gaps      the values on either side of each limit of a condition, for Gating-ML
    advised         whether the notice about raw values has been given
"""

import copy
from typing import Any, NamedTuple

import pandas as pd

VARIABLE, LABEL, ORDER = "variable", "label", "order"
POSITION, TECHNICAL, ID = "position", "technical", "id"
ROLES = (VARIABLE, LABEL, ORDER, POSITION, TECHNICAL, ID)
"""Only a variable is transformed, summed into a library size, or correlated by default.

A label groups the observations, an order sorts them, and a position places them in a tissue. A
technical column describes the measurement, as scatter does, and an id names each observation.
"""


class Role(NamedTuple):
    """A column's role, and the evidence for it in words."""

    role: str
    reason: str


def provenance(table: pd.DataFrame) -> dict[str, Any]:
    """Return where a table came from and what was done to it.

    Parameters
    ----------
    table
        Any table. One that mcax did not read has an empty record.

    Returns
    -------
    dict
        A copy of the record, fit for JSON. ``source`` is what was understood of the files,
        ``bookkeeping`` lists the numeric columns that are no variables, ``roles`` says what they
        are, and ``preparation`` lists the steps taken, oldest first.

    Examples
    --------
    >>> provenance(pd.DataFrame({"Nanog": [1.0]}))
    {'source': {}, 'bookkeeping': [], 'preparation': []}
    """
    empty: dict[str, Any] = {"source": {}, "bookkeeping": [], "preparation": []}
    record = empty | copy.deepcopy(table.attrs.get("mcax", {}))
    # pandas carries attrs through a selection of columns, so some may be gone.
    record["bookkeeping"] = [name for name in record["bookkeeping"] if name in table.columns]
    return record


def measured_columns(table: pd.DataFrame) -> list[Any]:
    """Return the names of the columns that are analysed by default.

    Parameters
    ----------
    table
        Observations x variables.

    Returns
    -------
    list
        The columns of real numbers, in order, without bookkeeping such as ``Time``.

    Examples
    --------
    >>> measured_columns(pd.DataFrame({"Nanog": [1.0], "line": ["R1"]}))
    ['Nanog']
    """
    bookkeeping = set(provenance(table)["bookkeeping"])
    return [name for name in numeric_columns(table) if name not in bookkeeping]


def numeric_columns(table: pd.DataFrame) -> list[Any]:
    """Return the names of the columns of real numbers, bookkeeping included."""
    return [name for name, dtype in table.dtypes.items() if dtype.kind in "iuf"]


def with_provenance(table: pd.DataFrame, record: dict[str, Any], **changes: Any) -> pd.DataFrame:
    """Attach a record, with some entries changed. This changes the table in place."""
    table.attrs = {**table.attrs, "mcax": record | changes}
    table.attrs["mcax"] = provenance(table)
    return table


def as_bookkeeping(table: pd.DataFrame, roles: dict[str, Role], **changes: Any) -> pd.DataFrame:
    """Record, in place, that these numeric columns are no variables."""
    record = with_roles(provenance(table), roles)
    return with_provenance(table, record, bookkeeping=[*record["bookkeeping"], *roles], **changes)


def with_roles(record: dict[str, Any], roles: dict[str, Role]) -> dict[str, Any]:
    """Return a record that has the roles of more columns."""
    if not roles:
        return record
    as_json = {name: list(role) for name, role in roles.items()}
    return record | {"roles": record.get("roles", {}) | as_json}
