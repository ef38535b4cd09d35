"""Decide whether a table has its variables in columns or in rows.

Only names count as evidence. Shape does not: a table may well have more genes than cells.
"""

import re
from collections.abc import Sequence

from mcax.errors import listed
from mcax.io.names import has_known_gene
from mcax.io.source import Source, option

_VARIABLE_WORD = r"(gene|assay|probe|feature|marker|protein|transcript|variable|symbol)"
_VARIABLE_CORNER = re.compile(rf"{_VARIABLE_WORD}s?([ ._-]?(id|name|symbol)s?)?|id_ref", re.I)
_VARIABLE = re.compile(rf"({_VARIABLE_WORD}|g|var|ens[a-z]*[gt]|fbgn|wbgene)[ ._-]?[\d.]+", re.I)
_OBSERVATION = re.compile(
    r"(.*[ ._-])?(cell|sample|well|event|obs|patient|donor|gsm|[sed]rr)[ ._-]?\d+|[cs]\d+"
    r"|.*[ACGT]{12}.*",
    re.I,
)
_SYMBOL = re.compile(r"[A-Za-z]{2,7}\d{1,3}[A-Za-z]?\d?")


def variables_in(corner: str, across: Sequence[str], down: Sequence[str], source: Source) -> str:
    """Return "columns" or "rows", given the names across the top and down the first column."""
    if source.options.variables_in:
        return source.options.variables_in
    if not across or len(set(down)) <= len(down) / 2:
        return "columns"  # Labels that repeat this much are groups of observations.

    says_so = names_variables(corner)
    genes_across, genes_down = has_known_gene(across), has_known_gene(down)
    serial_across = _are_serial(across) and not _are_serial(down)
    for_columns = genes_across or _mostly(_VARIABLE, across) or are_observations(down)
    for_rows = says_so or _mostly(_VARIABLE, down) or are_observations(across)
    for_rows |= genes_down and serial_across

    seen = f"it has {listed(across, 3)} across the top, and {listed(down, 3)} down the side"
    if for_rows and for_columns:
        # Assays may be called C1 or S6, but cells are never called Actb.
        if genes_across != genes_down and not (genes_across and says_so):
            return "columns" if genes_across else "rows"
        raise source.error(
            f"{seen}: either could be the variables. Say which with "
            f"{option('variables_in', 'columns')} or {option('variables_in', 'rows')}."
        )
    if for_rows or for_columns:
        return "rows" if for_rows else "columns"

    # What is left is no more than a hint, so the user is told which way it went.
    if _mostly(_SYMBOL, across) and not serial_across:
        return "columns"
    turned = serial_across and len(down) >= 4 and _mostly(_SYMBOL, down)
    guess, other = ("rows", "columns") if turned else ("columns", "rows")
    if turned or genes_down or (serial_across and len(across) > len(down)):
        source.notify(
            f"{seen}. The {guess} are taken as the variables; "
            f"if the {other} are, give {option('variables_in', other)}."
        )
    return guess


def names_variables(corner: str) -> bool:
    """Tell whether the first cell of the header says that variables are listed under it."""
    return _VARIABLE_CORNER.fullmatch(corner) is not None


def are_observations(names: Sequence[str]) -> bool:
    """Tell whether names are those of cells or samples: numbered so, or barcodes."""
    return _mostly(_OBSERVATION, names)


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    sample = names[:: 1 + len(names) // 500]
    return sum(pattern.fullmatch(name) is not None for name in sample) > len(sample) / 2


def _are_serial(names: Sequence[str]) -> bool:
    """Tell whether names differ mainly in their digits, as those of plates and cells do."""
    return len(names) >= 6 and len({re.sub(r"\d+", "0", name) for name in names}) <= len(names) / 3
