"""Say in words what was understood of a source."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import listed
from mcax.io.matrix import Matrix
from mcax.io.provenance import ROLES, VARIABLE, Role
from mcax.io.source import SEPARATORS

_FACTS = {
    "format": "format",
    "looks_like": "looks like",
    "poor": "poor",
    "label": "source",
    "modality": "modality",
    "features": "features",
    "sheet": "sheet",
    "dataset": "data set",
    "matrix": "matrix",
    "other_matrices": "other matrices",
    "encoding": "encoding",
    "separator": "separator",
    "decimal": "decimal mark",
    "header": "header line",
    "footer": "footer rows",
    "variables_in": "variables in",
    "long": "long, by",
    "other_gene_names": "other gene names",
    "replicates": "replicates",
    "no_ct": "999, no Ct",
    "failed_calls": "failed calls",
    "spillover": "spillover",
    "channels": "channels",
}
_INDENT = 20


def describe(matrix: Matrix, roles: Mapping[str, Role]) -> str:
    """Return a paragraph on each file, one on the table, and one on its columns' `roles`."""
    paragraphs = [
        (file["name"], list(_file_lines(file))) for file in matrix.record["source"]["files"]
    ]
    paragraphs.append(("Table", list(_table_lines(matrix))))
    if others := list(_role_lines(roles)):
        paragraphs.append(("Roles of the other columns (--roles NAME=ROLE corrects one)", others))
    return "\n\n".join(
        "\n".join([title, *(_line(*line) for line in lines)]) for title, lines in paragraphs
    )


def _line(title: str, text: str) -> str:
    """Wrap a line between the items of its list, and never inside a name."""
    wrapped = textwrap.fill(
        text.replace(" ", "\0").replace(",\0", ", "),
        width=100,
        initial_indent=f"  {title}".ljust(_INDENT),
        subsequent_indent=" " * _INDENT,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return wrapped.replace("\0", " ")


def _file_lines(file: dict[str, Any]) -> Iterator[tuple[str, str]]:
    marks = {mark: name for name, mark in SEPARATORS.items()}
    for key, title in _FACTS.items():
        fact = file.get(key, "")
        if key == "channels" and fact:
            fact = [f"{name} = {channel}" for name, channel in fact.items() if name != channel]
        if isinstance(fact, list):
            fact = ", ".join(fact)
        elif key in ("separator", "decimal"):
            fact = marks.get(fact, fact)
        if fact != "":
            yield title, f"{fact or 'none'}"


def _role_lines(roles: Mapping[str, Role]) -> Iterator[tuple[str, str]]:
    names = defaultdict[tuple[str, str], list[str]](list)
    for name, role in roles.items():
        names[role].append(name)
    for role, reason in sorted(names, key=lambda one: ROLES.index(one[0])):
        if role != VARIABLE:
            yield role, f"{listed(names[role, reason], 20)}: {reason}"


def _table_lines(matrix: Matrix) -> Iterator[tuple[str, str]]:
    rows, columns = matrix.values.shape
    index, bookkeeping = matrix.annotations.index, matrix.record["bookkeeping"]
    yield "shape", f"{rows:,} observations x {columns:,} variables"
    yield "variables", listed(matrix.variables, 60) or "none"
    unlabelled = isinstance(index, pd.RangeIndex)
    yield "observations", "numbered from 0" if unlabelled else listed(index, 3)
    labels = [name for name in matrix.annotations if name not in bookkeeping]
    if matched := matrix.record["source"].get("metadata"):
        yield "metadata", matched
    yield "label columns", listed(labels, 20) or "none"
    if bookkeeping:
        yield "bookkeeping", f"{listed(bookkeeping, 20)} (analysed only if named)"

    gaps, lows, highs = matrix.values.extremes
    names = np.array(matrix.variables, dtype=object)
    if (gaps < rows).any():
        yield "values", f"{np.nanmin(lows):g} to {np.nanmax(highs):g}"
    found = f"{gaps.sum():,} ({gaps.sum() / max(rows * columns, 1):.1%}), in "
    yield "gaps", found + listed(names[gaps > 0]) if gaps.any() else "none"
    yield "constant columns", listed(names[lows == highs]) or "none"
    for title, mask in (
        ("all missing", gaps == rows),
        ("infinite", np.isinf(lows) | np.isinf(highs)),
    ):
        if mask.any():
            yield title, listed(names[mask])
