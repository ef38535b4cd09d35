"""Turn a grid of cells into a table of observations x variables, with labels beside them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcax.errors import listed, unknown_name
from mcax.io.formats import ON_OFFER
from mcax.io.layout import Grid
from mcax.io.names import is_bookkeeping, numbered, repeated
from mcax.io.options import Source, option
from mcax.io.orientation import variables_in
from mcax.io.provenance import provenance, with_provenance
from mcax.io.values import MISSING_LABELS, to_numbers, trimmed

_DATE = re.compile(r"\d{1,2}-(Mar|Sep|Oct|Dec)|\d{4}-(03|09|10|12)-\d\d")


@dataclass
class _Fields:
    """The table's future columns. `numbers` and `words` are (field, observation)."""

    names: list[str]
    numbers: NDArray[np.float64]
    words: NDArray[np.bool_]
    text: Callable[[int], pa.Array]
    place: Callable[[int, int], str]

    def keep_observations(self, keep: NDArray[np.bool_]) -> "_Fields":
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return _Fields(
            self.names,
            self.numbers[:, kept],
            self.words[:, kept],
            lambda field: self.text(field).take(kept),
            lambda field, observation: self.place(field, kept[observation]),
        )


def to_table(grid: Grid, source: Source) -> pd.DataFrame:
    """Return the table that a grid holds."""
    fields = _without_empty(grid, source)
    corner = fields.names[0]
    down = fields.text(0)[:100_000].to_pylist()
    if 2 * fields.words[0].sum() > len(down) or not corner or source.options.variables_in:
        orientation = variables_in(corner, fields.names[1:], down, source)
    else:
        orientation = "columns"
    source.facts["variables_in"] = orientation
    if orientation == "rows":
        fields = _turned(fields, source)
    fields = _without_text_rows(fields, source)

    index = _index_field(fields, source)
    names = _unique_names(fields.names, index, source)
    forced = {*grid.known_labels, *(source.options.labels or ())}
    for name in set(source.options.labels or ()) - set(names):
        raise unknown_name(name, names, f"column in {source.name} called")
    others = [field for field in range(len(names)) if field != index]
    strays: list[str] = []
    numeric = [
        field
        for field in others
        if names[field] not in forced and _holds_numbers(fields, field, strays, source)
    ]
    if np.isnan(fields.numbers[numeric[:1]]).all() and np.isnan(fields.numbers[numeric]).all():
        raise source.error(
            f"it has no column of numbers. {ON_OFFER} If it is a text table, "
            f"check {option('separator')} and {option('header')}."
        )
    if strays:
        source.notify(
            f"read as missing, because they stand among numbers: {'; '.join(strays[:4])}"
            f"{f'; and words in {len(strays) - 4} more columns' * (len(strays) > 4)}. Confirm "
            f"with {option('missing')}, or keep a column as text with {option('labels')}."
        )

    table = pd.DataFrame(fields.numbers[numeric].T, columns=[names[f] for f in numeric], copy=False)
    if labels := sorted(set(others) - set(numeric)):
        text = pd.DataFrame({names[field]: _labels(fields.text(field)) for field in labels})
        table = pd.concat([table, text], axis=1)[[names[field] for field in others]]
    if index is not None:
        table.index = _index(fields, index)
    bookkeeping = [names[field] for field in numeric if is_bookkeeping(names[field])]
    return with_provenance(table, provenance(table), bookkeeping=bookkeeping)


def _without_empty(grid: Grid, source: Source) -> _Fields:
    """Read the cells, leaving out blank rows, and blank columns that have no name."""
    used = [
        place
        for place, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True))
        if name or pc.any(pc.not_equal(trimmed(column), "")).as_py()
    ]
    columns = [grid.columns[place] for place in used]
    fields = _Fields(
        [grid.header[place] for place in used],
        *to_numbers(columns, source),
        text=lambda field: trimmed(columns[field]),
        place=lambda _, observation: f"line {grid.lines[observation]}",
    )
    filled = np.asarray(fields.words.any(axis=0) | ~np.isnan(fields.numbers).all(axis=0))
    if len(doubtful := np.flatnonzero(~filled)):
        for column in columns:  # A row of NA is an observation, but a row of dashes is a rule.
            cells = trimmed(column.take(doubtful))
            filled[doubtful] |= np.asarray(pc.match_substring_regex(cells, "[^-]"))
    if not filled.any():
        raise source.error("it has no rows of values.")
    return fields.keep_observations(filled)


def _turned(fields: _Fields, source: Source) -> _Fields:
    """Make each row a field. The header becomes the first, which labels the observations."""
    numbers, words = (~np.isnan(fields.numbers)).sum(axis=1), fields.words.sum(axis=1)
    about_variables = (numbers == 0) & (2 * words > fields.words.shape[1])
    kept = [field for field in range(1, len(fields.names)) if not about_variables[field]]
    if not kept:
        raise source.error("it has no column of numbers beside the names of its rows.")
    if dropped := [fields.names[field] for field in np.flatnonzero(about_variables) if field]:
        source.notify(f"left out {listed(dropped)}: text about the variables, which are in rows.")

    texts: list[pa.Array] = []

    def text(field: int) -> pa.Array:
        if field == 0:
            return pa.array([fields.names[place] for place in kept], pa.string())
        if not texts:
            texts.extend(map(fields.text, kept))
        return pa.array([column[field - 1].as_py() for column in texts], pa.string())

    return _Fields(
        ["", *fields.text(0).to_pylist()],
        np.vstack([np.full(len(kept), np.nan), fields.numbers[kept].T]),
        np.vstack([np.ones(len(kept), dtype=bool), fields.words[kept].T]),
        text,
        lambda _, observation: f"column {fields.names[kept[observation]]!r}",
    )


def _without_text_rows(fields: _Fields, source: Source) -> _Fields:
    """Leave out rows of units, and repeats of the header: words where the numbers should be."""
    if not fields.words[1:].any():
        return fields
    present = ~np.isnan(fields.numbers)
    numeric = present.sum(axis=1) > fields.words.sum(axis=1)
    bare = ~present[numeric].any(axis=0)
    if not len(wordy := np.flatnonzero(bare & fields.words[numeric].any(axis=0))):
        return fields

    shown = np.flatnonzero(numeric)[:3].tolist()
    names, texts = [fields.names[field] for field in shown], list(map(fields.text, shown))
    is_text = np.zeros(len(bare), dtype=bool)
    # Further down, a row of words is an observation whose measurements failed, or the header again.
    first_values = int(bare.argmin())
    for observation in wordy.tolist():
        cells = [text[observation].as_py() for text in texts]
        if cells == names or (observation < first_values and len(shown) > 1):
            is_text[observation] = True
            source.notify(
                f"left out {fields.place(0, observation)}, which has {listed(cells)} in place of "
                f"numbers. If it holds the names, give {option('header')}."
            )
    return fields.keep_observations(~is_text)


def _index_field(fields: _Fields, source: Source) -> int | None:
    """Return the field that labels the observations, if there is one."""
    wanted = source.options.index
    if wanted is not None:
        if wanted not in fields.names:
            raise unknown_name(wanted, fields.names, f"column in {source.name} called")
        return fields.names.index(wanted)
    if fields.names[0] in ("", "Unnamed: 0"):
        return 0
    if fields.names[0] in (source.options.labels or ()):
        return None
    count = fields.words.shape[1]
    is_text = 2 * fields.words[0].sum() > count and not _has_fractions(fields.numbers[0])
    return 0 if is_text and len(pc.unique(fields.text(0))) == count else None


def _index(fields: _Fields, field: int) -> pd.Index:
    if np.array_equal(fields.numbers[field], np.arange(fields.numbers.shape[1])):
        return pd.RangeIndex(fields.numbers.shape[1])  # As pandas wrote it.
    return pd.Index(np.asarray(fields.text(field), dtype=object), name=fields.names[field] or None)


def _unique_names(given: Sequence[str], index: int | None, source: Source) -> list[str]:
    names = [name or ("" if f == index else f"V{f + 1}") for f, name in enumerate(given)]
    if made_up := [new for old, new in zip(given, names, strict=True) if new != old]:
        source.notify(f"some values have no name, and are called {listed(made_up)}.")
    if 0 < 2 * len(dates := list(filter(_DATE.fullmatch, names))) < len(names):
        source.notify(f"{listed(dates)} may be genes, like Oct4, that a spreadsheet made dates of.")
    if (repeats := repeated(names)) and not source.options.number_repeats:
        raise source.error(
            f"more than one variable is called {listed(repeats)}. Rename them, or have them "
            f"numbered with {option('number_repeats')}."
        )
    return numbered(names)


def _has_fractions(numbers: NDArray[np.float64]) -> bool:
    return bool((numbers > np.floor(numbers)).any())


def _holds_numbers(fields: _Fields, field: int, strays: list[str], source: Source) -> bool:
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
    measured = _has_fractions(fields.numbers[field])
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
    if measured or 10 * numbers > len(words):
        source.notify(
            f"read as labels, because its numbers are mixed with words: {where}. Confirm with "
            f"{option('labels')}, or name the words that mean missing with {option('missing')}."
        )
    return False


def _labels(text: pa.Array) -> pd.Series:
    cells = np.array(text, dtype=object)
    cells[np.asarray(pc.is_in(text, pa.array(MISSING_LABELS)))] = np.nan
    return pd.Series(cells)
