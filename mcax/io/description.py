"""The text of `mcax info`: how each file was read, the table's shape, and its columns' roles."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import listed
from mcax.io.matrix import Matrix
from mcax.io.provenance import ROLES, VARIABLE, Role
from mcax.io.source import SEPARATORS

# The keys of a file's facts that are shown, in order, with their titles.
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
    files = matrix.record["source"]["files"]
    sections = [_section(file["name"], _file_lines(file)) for file in files]
    sections.append(_section("Table", _table_lines(matrix)))
    role_lines = list(_role_lines(roles))
    if role_lines:
        title = "Roles of the other columns (--roles NAME=ROLE corrects one)"
        sections.append(_section(title, role_lines))
    return "\n\n".join(sections)


def _section(title: str, lines: Iterable[tuple[str, str]]) -> str:
    return "\n".join([title, *(_line(*line) for line in lines)])


def _line(title: str, text: str) -> str:
    """Wrap a line between the items of its list, and never inside a name."""
    # textwrap breaks at spaces, so all but those after a comma are hidden from it as \0.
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
    """Yield a title and a text for each of `_FACTS` that a file has."""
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
    """Yield a line for each role and reason, with the columns that have them."""
    names = defaultdict[Role, list[str]](list)
    for name, role in roles.items():
        names[role].append(name)
    for kind, reason in sorted(names, key=lambda key: ROLES.index(key[0])):
        if kind != VARIABLE:
            yield kind, f"{listed(names[Role(kind, reason)], 20)}: {reason}"


def _table_lines(matrix: Matrix) -> Iterator[tuple[str, str]]:
    """Yield titles and texts on the table's shape, its columns, and its values."""
    rows, columns = matrix.values.shape
    index = matrix.annotations.index
    bookkeeping = matrix.record["bookkeeping"]
    yield "shape", f"{rows:,} observations x {columns:,} variables"
    yield "variables", listed(matrix.variables, 60) or "none"
    unlabelled = isinstance(index, pd.RangeIndex)
    yield "observations", "numbered from 0" if unlabelled else listed(index, 3)
    labels = [name for name in matrix.annotations if name not in bookkeeping]
    if matrix.record["source"].get("metadata"):
        yield "metadata", matrix.record["source"]["metadata"]
    yield "label columns", listed(labels, 20) or "none"
    if bookkeeping:
        yield "bookkeeping", f"{listed(bookkeeping, 20)} (analysed only if named)"

    gaps, lows, highs = matrix.values.extremes
    names = np.array(matrix.variables, dtype=object)
    if (gaps < rows).any():
        yield "values", f"{np.nanmin(lows):g} to {np.nanmax(highs):g}"
    amount = f"{gaps.sum():,} ({gaps.sum() / max(rows * columns, 1):.1%}), in "
    yield "gaps", amount + listed(names[gaps > 0]) if gaps.any() else "none"
    yield "constant columns", listed(names[lows == highs]) or "none"
    rare_faults = {"all missing": gaps == rows, "infinite": np.isinf(lows) | np.isinf(highs)}
    yield from ((title, listed(names[mask])) for title, mask in rare_faults.items() if mask.any())
