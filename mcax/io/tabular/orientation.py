"""Decide whether a table has its variables in columns or in rows.

Only names count as evidence. Shape does not: a table may well have more genes than cells.
"""

import re
from collections.abc import Sequence

from mcax.errors import listed
from mcax.io.genes import holds_ids, holds_symbols, totals_among
from mcax.io.names import has_known_gene, squashed
from mcax.io.source import Source, option

_VARIABLE_WORD = r"(gene|assay|probe|feature|marker|protein|transcript|variable|symbol)"
# A corner is the title over the row names, after `squashed`: "Gene ID", "markers".
_VARIABLE_CORNER = re.compile(rf"{_VARIABLE_WORD}s?((id|name|symbol)s?)?")
# A numbered variable, or a database's ID: "gene_12", "ENSG00000141510", "NM_000546", "1007_s_at".
_VARIABLE = re.compile(
    rf"({_VARIABLE_WORD}|var|ens[a-z]*[gt]|fbgn|wbgene|[nx][mr]_|ilmn|at\dg)[ ._-]?[\d.]+([|_].*)?"
    r"|\d+(_[a-z])?_at",
    re.I,
)
_OBSERVATION_WORD = r"(cell|sample|well|event|obs|patient|donor|subject|mouse|animal)"
_OBSERVATION_CORNER = re.compile(rf"({_OBSERVATION_WORD}|(cell)?barcode)s?((id|name)s?)?")
# A numbered observation, a barcode or an alignment: "cell_7", "GSM123", "AAACATACAACCAC-1".
_OBSERVATION = re.compile(
    rf"(.*[ ._/-])?({_OBSERVATION_WORD}|gsm|[sed]rr)[ ._-]?\d+|.*[ACGT]{{12}}.*|.*\.[bs]am", re.I
)
# C3 may be a cell or a part of complement, and G1 a gene or a group.
_SHORT_OBSERVATION = re.compile(r"[cs]\d+", re.I)
_SHORT_VARIABLE = re.compile(r"g[._-]?\d+", re.I)
_SYMBOL = re.compile(r"[A-Za-z]{2,7}\d{1,3}[A-Za-z]?\d?")  # "Sox2", "Pou5f1", but also "MCF7".


def variables_in(corner: str, across: Sequence[str], down: Sequence[str], source: Source) -> str:
    """Return "columns" or "rows", given the names across the top and down the side."""
    if source.options.variables_in:
        return source.options.variables_in
    if not across or len(set(down)) <= len(down) / 2:
        return "columns"  # Labels that repeat this much are groups of observations.

    is_stated = names_variables(corner) or bool(totals_among([*down[:5], *down[-5:]]))
    genes_across, genes_down = has_known_gene(across), has_known_gene(down)
    serial_across = _are_serial(across) and not _are_serial(down)
    short_across = _mostly(_SHORT_OBSERVATION, across)
    for_columns = genes_across or _mostly(_VARIABLE, across) or _mostly(_OBSERVATION, down)
    for_rows = is_stated or _mostly(_VARIABLE, down) or _mostly(_OBSERVATION, across)
    for_rows |= genes_down and (serial_across or short_across)

    seen = f"it has {listed(across, 3)} across the top, and {listed(down, 3)} down the side"
    if for_rows and for_columns:
        # Assays may be called C1 or S6, but cells are never called Actb.
        if genes_across != genes_down and not (genes_across and is_stated):
            return "columns" if genes_across else "rows"
        raise source.error(
            f"{seen}: either could be the variables. Say which with "
            f"{option('variables_in', 'columns')} or {option('variables_in', 'rows')}."
        )
    if for_rows or for_columns:
        return "rows" if for_rows else "columns"

    guess = _guess(corner, across, down)
    if not guess:
        return "columns"
    other = "columns" if guess == "rows" else "rows"
    source.notify(
        f"{seen}. The {guess} are taken as the variables; "
        f"if the {other} are, give {option('variables_in', other)}."
    )
    return guess


def _guess(corner: str, across: Sequence[str], down: Sequence[str]) -> str | None:
    """Weigh what are no more than hints. If none points to rows, there is nothing to guess."""
    symbols_across = _mostly(_SYMBOL, across) and not _are_serial(across)
    symbols_down = _mostly(_SYMBOL, down) and not _are_serial(down)
    short_variables = _mostly(_SHORT_VARIABLE, across)
    if symbols_down and has_known_gene(down, 3 if symbols_across else 1):
        return "rows"  # Across the top may stand cell lines, such as MCF7.
    if symbols_down and len(down) >= 4 and not symbols_across:
        return "rows" if _are_serial(across) or _mostly(_SHORT_OBSERVATION, across) else "columns"
    if _mostly(_SHORT_OBSERVATION, across) or _mostly(_SHORT_VARIABLE, down):
        against = names_observations(corner) or _mostly(_SHORT_OBSERVATION, down)
        return "columns" if against or symbols_across or short_variables else "rows"
    is_wide = _are_serial(across) and len(across) > len(down) and not short_variables
    is_wide &= not _are_serial(down) and not _mostly(_SHORT_OBSERVATION, down)
    return "columns" if is_wide or has_known_gene(down) else None


def names_variables(column: str) -> bool:
    """Tell whether a column's name says that variables are listed under it."""
    name = squashed(column)
    is_vague = name in ("name", "names", "targetname", "accession")
    is_title = _VARIABLE_CORNER.fullmatch(name) or holds_symbols(name) or holds_ids(name)
    return bool(is_title) and not is_vague


def names_observations(column: str) -> bool:
    """Tell whether a column's name says that observations are listed under it."""
    return _OBSERVATION_CORNER.fullmatch(squashed(column)) is not None


def are_observations(names: Sequence[str]) -> bool:
    """Tell whether names may be those of cells or samples: numbered so, or barcodes."""
    return _mostly(_OBSERVATION, names) or _mostly(_SHORT_OBSERVATION, names) or _are_serial(names)


def _mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
    """Tell whether most names fit a pattern, by an even sample of up to 500."""
    sample = names[:: 1 + len(names) // 500]
    return sum(pattern.fullmatch(name) is not None for name in sample) > len(sample) / 2


def _are_serial(names: Sequence[str]) -> bool:
    """Tell whether names differ mainly in their digits, as those of plates and cells do."""
    return len(names) >= 6 and len({re.sub(r"\d+", "0", name) for name in names}) <= len(names) / 3
