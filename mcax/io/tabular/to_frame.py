"""Turn a grid of cells into a table of observations x variables, with labels beside them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mcax.errors import listed
from mcax.io.column_names import roles_by_names
from mcax.io.genes import dates_with_notice, totals_with_notice
from mcax.io.labels import LONG_ID
from mcax.io.matrix import Matrix
from mcax.io.names import numbered, repeated
from mcax.io.provenance import TECHNICAL, Role, provenance, with_provenance, with_roles
from mcax.io.source import Source, option
from mcax.io.tabular.fields import Fields, to_fields, without_text_rows
from mcax.io.tabular.grid import Grid
from mcax.io.tabular.long import refuse_if_long, widened
from mcax.io.tabular.turning import with_variables_as_fields
from mcax.io.tabular.values import MISSING_LABELS

_WIDE_OPTIONS = ("number_repeats", "variables_in", "index", "labels", "gene_names")
TABLE_OPTIONS = ("decimal", "missing", "long", *_WIDE_OPTIONS)
"""The options that every format honours whose cells pass through `to_table`."""


def to_table(grid: Grid, source: Source) -> pd.DataFrame | Matrix:
    """Return the table that a grid holds."""
    # 1. Get a field for each variable or label, and a row for each observation.
    fields = to_fields(grid, source)
    if source.options.long:
        source.honoured = tuple(set(source.honoured) - set(_WIDE_OPTIONS))
        source.facts["format"] += ", long"
        return widened(without_text_rows(fields, source), source)
    refuse_if_long(fields, source)
    fields = without_text_rows(with_variables_as_fields(fields, source), source)
    if source.options.gene_names and source.facts["variables_in"] == "columns":
        raise source.error(f"its variables are in columns, so leave out {option('gene_names')}.")
    fields = _without_background(fields, source)

    # 2. Name the fields, and tell the index, the numbers and the labels apart.
    index = _index_field(fields, source)
    names = _unique_names(fields.names, index, source)
    forced = {*grid.known_labels, *(source.options.labels or ())}
    for name in source.options.labels or ():
        source.check_column(name, names)
    others = [field for field in range(len(names)) if field != index]
    strays: list[str] = []
    eligible = [f for f in others if names[f] not in forced and not _holds_long_ids(fields, f)]
    numeric = [field for field in eligible if _holds_numbers(fields, field, strays, source)]
    if all(np.isnan(fields.numbers[field]).all() for field in numeric):
        raise source.error(
            f"it has no column of numbers. {source.on_offer} If it is a text table, "
            f"check {option('separator')} and {option('header')}."
        )
    if strays:
        more = f"; and words in {len(strays) - 4} more columns" if len(strays) > 4 else ""
        source.notify(
            f"read as missing, because they stand among numbers: {'; '.join(strays[:4])}{more}. "
            f"Confirm with {option('missing')}, or keep a column as text with {option('labels')}."
        )

    # 3. Assemble the table, and set aside the numbers that are no variables.
    adjacent = numeric[-1] - numeric[0] < len(numeric)  # Then a slice spares a copy.
    values = fields.numbers[numeric[0] : numeric[-1] + 1] if adjacent else fields.numbers[numeric]
    table = pd.DataFrame(values.T, columns=[names[field] for field in numeric], copy=False)
    labels = sorted(set(others) - set(numeric))
    if labels:
        text = pd.DataFrame({names[field]: _label_column(fields.text(field)) for field in labels})
        table = pd.concat([table, text], axis=1)[[names[field] for field in others]]
    if index is not None:
        table.index = _index_from(fields, index)
    measured = [names[field] for field in numeric]
    totals = totals_with_notice(measured, source)
    roles = roles_by_names(table) | dict.fromkeys(totals, Role(TECHNICAL, "a total of reads"))
    bookkeeping = [name for name in measured if name in roles]
    return with_provenance(table, with_roles(provenance(table), roles), bookkeeping=bookkeeping)


def _without_background(fields: Fields, source: Source) -> Fields:
    """Leave out the rows in which CosMx counts the transcripts that lie outside every cell."""
    if not {"fov", "cell_ID"} <= set(fields.names):
        return fields
    outside = fields.numbers[fields.names.index("cell_ID")] == 0
    if not outside.any() or outside.all():
        return fields
    source.notify(
        f"left out {outside.sum():,} of its rows, whose cell_ID is 0: they count what lies outside "
        "every cell of a fov."
    )
    return fields.keep_observations(~outside)


def _holds_long_ids(fields: Fields, field: int) -> bool:
    """Tell whether a field is whole numbers of so many digits that floats would merge them."""
    sample = fields.numbers[field, :: 1 + fields.numbers.shape[1] // 1000]
    if not np.fmax.reduce(sample) >= LONG_ID:  # Also if it is all NaN.
        return False
    digits = pc.match_substring_regex(fields.text(field), r"^\d+$")
    return bool(np.asarray(digits)[~np.isnan(fields.numbers[field])].all())


def _index_field(fields: Fields, source: Source) -> int | None:
    """Return the field that labels the observations, if there is one."""
    wanted = source.options.index
    if wanted is not None and wanted != source.facts.get("gene_names"):
        source.check_column(wanted, fields.names)
        return fields.names.index(wanted)
    if fields.names[0] in ("", "Unnamed: 0"):
        return 0
    if fields.names[0] in (source.options.labels or ()):
        return None
    # Without an option or an empty corner, it takes a first column of distinct words.
    if not fields.is_text(0) or fields.has_fractions(0):
        return None
    return 0 if len(pc.unique(fields.text(0))) == fields.words.shape[1] else None


def _index_from(fields: Fields, field: int) -> pd.Index:
    if np.array_equal(fields.numbers[field], np.arange(fields.numbers.shape[1])):
        return pd.RangeIndex(fields.numbers.shape[1])  # As pandas wrote it.
    return pd.Index(np.asarray(fields.text(field), dtype=object), name=fields.names[field] or None)


def _unique_names(given: Sequence[str], index: int | None, source: Source) -> list[str]:
    """Return a name for each field. Repeats are refused, unless the options allow them."""
    names = [name or ("" if f == index else f"V{f + 1}") for f, name in enumerate(given)]
    made_up = [new for old, new in zip(given, names, strict=True) if new != old]
    if made_up:
        source.notify(f"some values have no name, and are called {listed(made_up)}.")
    # MARCH1 and MARC1 become the same date, which is not the user's slip.
    dates = dates_with_notice([name for name in names if name], source)
    repeats = [name for name in repeated(names) if name not in dates]
    if repeats and not source.options.number_repeats:
        raise source.error(
            f"more than one variable is called {listed(repeats)}, with the variables in "
            f"{source.facts['variables_in']}. Rename them, or have them numbered with "
            f"{option('number_repeats')}."
        )
    return numbered(names)


def _holds_numbers(fields: Fields, field: int, strays: list[str], source: Source) -> bool:
    """Tell numbers from labels. Words that are read as missing are described in `strays`."""
    words = np.flatnonzero(fields.words[field])
    if not len(words):
        return True
    numbers = int((~np.isnan(fields.numbers[field])).sum())
    if not numbers:
        return False

    spellings = pc.unique(fields.text(field).take(words)).to_pylist()
    where = f"{listed(spellings, 3)} in {fields.names[field]!r}, first at "
    where += fields.place(field, words[0])
    measured = fields.has_fractions(field)
    # Up to one word in 20 numbers is a slip, and one spelling throughout is a code for missing.
    few = len(words) <= max(1, numbers / 20)
    if few or (len(spellings) == 1 and (measured or numbers > len(words))):
        strays.append(where)
        return True
    if measured and numbers >= len(words):
        raise source.error(
            f"numbers are mixed with {len(words):,} words: {where}. Mend them, name those that "
            f"mean missing with {option('missing')}, or keep the column as text with "
            f"{option('labels')}."
        )
    # Labels with only the odd number among them need no notice.
    if measured or 10 * numbers > len(words):
        source.notify(
            f"read as labels, because its numbers are mixed with words: {where}. Confirm with "
            f"{option('labels')}, or name the words that mean missing with {option('missing')}."
        )
    return False


def _label_column(text: pa.Array) -> pd.Series:
    cells = np.array(text, dtype=object)
    cells[np.asarray(pc.is_in(text, pa.array(MISSING_LABELS)))] = np.nan
    return pd.Series(cells)
