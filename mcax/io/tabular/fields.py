"""Arrange a grid as fields: the table's future columns, whichever way the file has them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcax.errors import listed
from mcax.io.source import Source, option
from mcax.io.tabular.grid import Grid
from mcax.io.tabular.orientation import are_observations, names_variables, variables_in
from mcax.io.tabular.values import to_numbers, trimmed


@dataclass
class Fields:
    """The cells of a table, before any field is taken for numbers or for labels.

    Attributes
    ----------
    names
        Each field's name, which may be empty.
    numbers, words
        (field, observation): each cell as a number or NaN, and whether it is a word.
    text
        Gives a field's cells as text.
    place
        Gives, for a message, where in the file a field's observation is.
    """

    names: list[str]
    numbers: NDArray[np.float64]
    words: NDArray[np.bool_]
    text: Callable[[int], pa.Array]
    place: Callable[[int, int], str]

    def is_text(self, field: int) -> bool:
        """Tell whether most of a field's cells are words."""
        return bool(2 * self.words[field].sum() > self.words.shape[1])

    def has_fractions(self, field: int) -> bool:
        """Tell whether a field has numbers that are not whole, as labels seldom do."""
        return bool((self.numbers[field] > np.floor(self.numbers[field])).any())

    def keep_observations(self, keep: NDArray[np.bool_]) -> "Fields":
        """Return the fields with only the observations that a mask marks."""
        if keep.all():
            return self
        kept = np.flatnonzero(keep)
        return Fields(
            self.names,
            self.numbers[:, kept],
            self.words[:, kept],
            lambda field: self.text(field).take(kept),
            lambda field, observation: self.place(field, kept[observation]),
        )


def to_fields(grid: Grid, source: Source) -> Fields:
    """Read a grid's cells, turn it if its variables are in rows, and leave out what is no data."""
    fields = _gene_column_first(_without_empty(grid, source), source)
    source.facts["variables_in"] = _orientation(fields, source)
    if source.facts["variables_in"] == "rows":
        fields = _turned(fields, source)
    return _without_text_rows(fields, source)


def _without_empty(grid: Grid, source: Source) -> Fields:
    """Read the cells, leaving out blank rows, and blank columns that have no name."""
    used = [
        place
        for place, (name, column) in enumerate(zip(grid.header, grid.columns, strict=True))
        if name or pc.any(pc.not_equal(trimmed(column), "")).as_py()
    ]
    columns = [grid.columns[place] for place in used]
    fields = Fields(
        [grid.header[place] for place in used],
        *to_numbers(columns, source),
        text=lambda field: trimmed(columns[field]),
        place=lambda _, observation: f"line {grid.lines[observation]}",
    )
    if len(grid.lines) and any(not np.isnan(numbers).any() for numbers in fields.numbers):
        return fields  # One full column is enough to show that no row is blank.
    filled = np.asarray(fields.words.any(axis=0) | ~np.isnan(fields.numbers).all(axis=0))
    if len(doubtful := np.flatnonzero(~filled)):
        for column in columns:  # A row of NA is an observation, but a row of dashes is a rule.
            cells = trimmed(column.take(doubtful))
            filled[doubtful] |= np.asarray(pc.match_substring_regex(cells, "[^-]"))
    if not filled.any():
        raise source.error("it has no rows of values.")
    return fields.keep_observations(filled)


def _gene_column_first(fields: Fields, source: Source) -> Fields:
    """Bring a column of gene names to the front, if it stands among columns of cells."""
    genes = [
        f for f, name in enumerate(fields.names) if names_variables(name) and fields.is_text(f)
    ]
    if not genes or fields.is_text(0):
        return fields
    first = genes[0]
    cells = [name for field, name in enumerate(fields.names) if name and field != first]
    told = source.options.variables_in
    if told == "columns" or not (told or are_observations(cells)):
        return fields
    # An unnamed first column only numbers the rows.
    order = [first, *(f for f, name in enumerate(fields.names) if f != first and (f or name))]
    return Fields(
        [fields.names[field] for field in order],
        fields.numbers[order],
        fields.words[order],
        lambda field: fields.text(order[field]),
        fields.place,
    )


def _orientation(fields: Fields, source: Source) -> str:
    corner, *across = fields.names
    # Numbers down the side are names only if the corner says so, as for Entrez identifiers.
    numbered_genes = names_variables(corner) and not fields.has_fractions(0)
    has_names = not corner or fields.is_text(0)
    if has_names or (numbered_genes and are_observations(across)):
        return variables_in(corner, across, fields.text(0)[:100_000].to_pylist(), source)
    return source.options.variables_in or "columns"


def _turned(fields: Fields, source: Source) -> Fields:
    """Make each row a field. The header becomes the first, which labels the observations."""
    numbers, words = (~np.isnan(fields.numbers)).sum(axis=1), fields.words.sum(axis=1)
    described = np.array([name.lower() == "description" for name in fields.names])
    about_variables = (numbers == 0) & (described | (2 * words > fields.words.shape[1]))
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

    return Fields(
        ["", *fields.text(0).to_pylist()],
        np.vstack([np.full(len(kept), np.nan), fields.numbers[kept].T]),
        np.vstack([np.ones(len(kept), dtype=bool), fields.words[kept].T]),
        text,
        lambda _, observation: f"column {fields.names[kept[observation]]!r}",
    )


def _without_text_rows(fields: Fields, source: Source) -> Fields:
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
