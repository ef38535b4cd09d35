"""Read a grid as fields: columns whose cells are known as numbers, words or gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcax.errors import listed
from mcax.io.source import Source, option
from mcax.io.tabular.grid import Grid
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
    """Read a grid's cells, leaving out blank rows, and blank columns that have no name."""
    used = [i for i, name in enumerate(grid.header) if name or not _is_blank(grid.columns[i])]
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
    doubtful = np.flatnonzero(~filled)
    if len(doubtful):
        for column in columns:  # A row of NA is an observation, but a row of dashes is a rule.
            cells = trimmed(column.take(doubtful))
            filled[doubtful] |= np.asarray(pc.match_substring_regex(cells, "[^-]"))
    if not filled.any():
        raise source.error("it has no rows of values.")
    return fields.keep_observations(filled)


def _is_blank(column: pa.Array) -> bool:
    return not pc.any(pc.not_equal(trimmed(column), "")).as_py()


def without_text_rows(fields: Fields, source: Source) -> Fields:
    """Leave out rows of units, and repeats of the header: words where the numbers should be."""
    if not fields.words[1:].any():
        return fields
    present = ~np.isnan(fields.numbers)
    numeric = present.sum(axis=1) > fields.words.sum(axis=1)
    has_no_number = ~present[numeric].any(axis=0)
    wordy = np.flatnonzero(has_no_number & fields.words[numeric].any(axis=0))
    if not len(wordy):
        return fields

    shown = np.flatnonzero(numeric)[:3].tolist()
    names = [fields.names[field] for field in shown]
    texts = [fields.text(field) for field in shown]
    is_text = np.zeros(len(has_no_number), dtype=bool)
    # Further down, a row of words is an observation whose measurements failed, or the header again.
    first_values = int(has_no_number.argmin())
    for observation in wordy.tolist():
        cells = [text[observation].as_py() for text in texts]
        if cells == names or (observation < first_values and len(shown) > 1):
            is_text[observation] = True
            source.notify(
                f"left out {fields.place(0, observation)}, which has {listed(cells)} in place of "
                f"numbers. If it holds the names, give {option('header')}."
            )
    return fields.keep_observations(~is_text)
