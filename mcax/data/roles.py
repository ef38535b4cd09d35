"""What each column is. It is decided once, as a table is loaded, and kept in its record.

The user's word comes first. Then come the file's own structure (an AnnData's ``obs``, an FCS
channel's type), the values (`mcax.data.structure`) and the names (`mcax.io.column_names`).
"""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from mcax.data import structure
from mcax.errors import InputError, unknown_name
from mcax.io.channels import is_record_keeping
from mcax.io.column_names import position_columns, role_by_name
from mcax.io.labels import INDEX, holds_codes, is_ordered
from mcax.io.matrix import Matrix
from mcax.io.provenance import (
    ID,
    LABEL,
    ORDER,
    POSITION,
    ROLES,
    TECHNICAL,
    VARIABLE,
    Role,
    numeric_columns,
)
from mcax.io.sheets import read_sheet
from mcax.io.sources import Loaded, as_matrix, recording, set_aside, variables_of
from mcax.name_lists import split_names
from mcax.preparation.observations import DEPTH

GIVEN, REPLAYED = "as given", "as in the recipe"
_LARGEST_PANEL = 200  # A matrix with more variables is one of genes, whose format keeps them apart.
# The reasons that do not rest on a column's name, which can mislead.
_CERTAIN = {GIVEN, REPLAYED, *(role.reason for role in structure.RULES.values())}


def given_roles(roles: Any) -> dict[str, Role]:
    """Return the option `roles`, checked: a mapping, a table like `Cells.roles`, or its CSV."""
    if roles is None:
        return {}
    if isinstance(roles, str | os.PathLike):
        roles = _roles_in_file(roles)
    elif isinstance(roles, pd.DataFrame) and "role" in roles:
        roles = roles["role"]
    if not isinstance(roles, Mapping | pd.Series):
        raise InputError(
            f"roles must map columns to roles, or be the path of a CSV, not {type(roles).__name__}."
        )
    checked = {}
    for name, role in roles.items():
        word = str(role).strip().lower()
        if word not in ROLES:
            raise unknown_name(role, ROLES, f"role (for {str(name)!r}) called")
        checked[str(name)] = Role(word, GIVEN)
    return checked


def _roles_in_file(path: Any) -> dict[str, str]:
    """Read a column of names and one of roles. A header, if there is one, calls the latter role."""
    rows, source = read_sheet(path, "roles")
    titles = [[cell.lower() for cell in row.cells] for row in rows]
    header = next((place for place, cells in enumerate(titles) if "role" in cells), None)
    name_column, role_column = 0, 1
    if header is not None:
        rows = rows[header + 1 :]
        role_column = titles[header].index("role")
        titled = [k for k, title in enumerate(titles[header]) if title in ("column", "name")]
        # Without such a title, the names are in the first column that has no roles.
        name_column = titled[0] if titled else int(role_column == 0)
    roles: dict[str, str] = {}
    for row in rows:
        name, role = row.at(name_column), row.at(role_column)
        if not role:
            raise source.error(f"line {row.line} needs a column's name, and then its role.")
        if roles.setdefault(name, role) != role:
            raise source.error(f"it gives {name!r} two roles, {roles[name]} and {role}.")
    return roles


def guess_roles(part: Loaded, known: Collection[str], *, is_fcs: bool) -> Loaded:
    """Set aside the variables of one file that cannot be genes or markers, unless `known` to be."""
    variables = variables_of(part)
    if isinstance(part, Matrix) and len(variables) > _LARGEST_PANEL:
        return part
    guesses = {name: role_by_name(name, beside_measurements=True) for name in variables}
    roles = {name: role for name, role in guesses.items() if role}
    if len(variables) - len(roles) < 2:
        roles = {}  # In a table of nothing but scores, those are the measurements.
    rest = [name for name in variables if name not in roles]
    if isinstance(part, Matrix):  # An FCS file as an AnnData has all its channels in X.
        records = [name for name in rest if is_record_keeping(name, "")]
        roles |= dict.fromkeys(records, Role(TECHNICAL, "one of the instrument's records"))
    else:
        roles |= structure.roles_by_values(part, rest, is_fcs=is_fcs)
    spared = set(known)
    roles = {name: role for name, role in roles.items() if name not in spared}
    return set_aside(part, roles) if roles else part


def assign(table: Loaded, roles: Mapping[str, Role]) -> Loaded:
    """Give some columns their roles. A name that the table lacks is passed over."""
    matrix = as_matrix(table)
    present, measured = set(matrix.columns), set(matrix.measured)
    # A key may list several columns, with commas between them.
    roles = {name: role for key, role in roles.items() for name in split_names([key], present)}
    roles = {name: role for name, role in roles.items() if name in present}
    promoted = [name for name in roles if roles[name].role == VARIABLE and name not in measured]
    texts = sorted(set(promoted) - set(numeric_columns(matrix.annotations)))
    if texts:
        raise InputError(f"{texts[0]!r} holds text or labels, and so cannot be a variable.")
    if promoted:
        table = matrix.as_variables(promoted) if matrix.variables else table
        record = as_matrix(table).record
        table = recording(
            table,
            bookkeeping=[name for name in record["bookkeeping"] if name not in promoted],
            roles=record.get("roles", {}) | {name: list(roles[name]) for name in promoted},
        )
    others = {name: role for name, role in roles.items() if role.role != VARIABLE}
    return set_aside(table, others) if others else table


def check_names(roles: Iterable[str], table: Loaded) -> None:
    """Refuse a role for a column that there is not."""
    known = {*table.columns, INDEX, table.index.name, DEPTH}
    for name in split_names(roles, known):
        if name not in known:
            raise unknown_name(name, table.columns, "column")


def with_batches(table: Loaded, names: Collection[str]) -> Loaded:
    """Make labels of those of some variables that hold the numbers of batches."""
    if isinstance(table, Matrix):
        return table
    variables = set(variables_of(table))
    named = [name for name in split_names(names, variables) if name in variables]
    batches = [name for name in named if holds_codes(table[name])]
    return set_aside(table, dict.fromkeys(batches, Role(LABEL, "it numbers the batches")))


def record_roles(table: Loaded) -> Loaded:
    """Record a role for every numeric column that is no variable, so that none is guessed again."""
    matrix = as_matrix(table)
    recorded, measured = matrix.record.get("roles", {}), set(matrix.measured)
    present = set(matrix.columns)
    # `bookkeeping=` may have made a variable of a column that had another role.
    roles = {
        name: role
        for name, role in recorded.items()
        if name in present and (role[0] == VARIABLE) == (name in measured)
    }
    for name in matrix.record["bookkeeping"]:
        if name not in roles:
            roles[name] = list(_role_of_annotation(name, matrix[name]))
    return recording(table, roles=roles) if roles or recorded else table


def roles_of(matrix: Matrix) -> dict[str, Role]:
    """Return the role of every column."""
    recorded, measured = matrix.record.get("roles", {}), set(matrix.measured)
    roles = {}
    for name in matrix.columns:
        role = Role(*recorded[name]) if name in recorded else None
        if name in measured:
            roles[name] = role or Role(VARIABLE, "a measurement")
        # A step may have put a label in order since its role was recorded.
        elif role and role.role != VARIABLE and not is_ordered(matrix[name]):
            roles[name] = role
        else:
            roles[name] = _role_of_annotation(name, matrix[name])
    return roles


def _role_of_annotation(name: str, column: pd.Series) -> Role:
    """Return the role of a column of which it is known only that it is no variable."""
    if is_ordered(column):
        return Role(ORDER, "labels that have an order")
    if name == DEPTH:
        return Role(TECHNICAL, "the logarithm of the total count")
    if column.dtype.kind not in "iuf":
        if len(column) > 2 and column.astype(str).is_unique:
            return Role(ID, "another text in each row")
        return Role(LABEL, "text")
    role = role_by_name(name, beside_measurements=True)
    if role:
        return role
    if holds_codes(column):
        return Role(LABEL, "a few whole numbers, beside the measurements")
    return Role(ORDER, "a number beside the measurements")


def certain_role(matrix: Matrix, name: str) -> str | None:
    """Return a column's role if the user or its values have settled it, and not its name."""
    role, reason = matrix.record.get("roles", {}).get(name, (None, ""))
    return role if reason in _CERTAIN else None


def tissue_axes(matrix: Matrix, others: Iterable[str]) -> list[str]:
    """Return the two columns among some `others` that place a cell in its tissue, or none."""
    roles = {name: certain_role(matrix, name) for name in others}
    given = [name for name, role in roles.items() if role == POSITION]
    if len(given) >= 2:
        return position_columns(given) or given[:2]
    return position_columns(name for name, role in roles.items() if role in (None, POSITION))
