"""Find the key columns on which a sheet of labels is joined to a table.

A key names the files, the observations, both, or a label that the table has too. Where two columns
could be the key, or numbers could be counted in two ways, the sheet is refused.
"""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

from mcax.errors import listed
from mcax.io.column_names import is_identifier
from mcax.io.combining import SOURCE
from mcax.io.labels import INDEX, as_seen, label_texts
from mcax.io.matrix import Matrix
from mcax.io.name_patterns import ENDING
from mcax.io.names import repeated
from mcax.io.source import Source
from mcax.io.tabular.values import is_number

# A column under such a title is the key, whatever other columns hold.
_FILE_TITLE = re.compile(r"file[ _.]?(name)?", re.IGNORECASE)
_BETWEEN_PARTS = "_:.-#| "  # What joins a barcode to its sample's prefix or suffix.
_MOST_FILE_NAMES = 40_000  # A column with more values names cells, and is slow to try as paths.


class Key(NamedTuple):
    """A column of the sheet, and what it names, both spelled so that they can be compared."""

    column: str
    of_rows: Sequence[str]
    of_observations: Sequence[str]

    @property
    def matched(self) -> set[str]:
        """The names that both sides have."""
        return set(self.of_rows).intersection(self.of_observations) - {""}


def keys_of(
    sheet: pd.DataFrame, table: Matrix, files: Sequence[Source], source: Source
) -> list[Key]:
    """Return the columns that match the rows of a sheet, read from `source`, to observations."""
    texts = {name: list(map(as_seen, label_texts(column))) for name, column in sheet.items()}

    # 1. A column that names each file once is the whole key.
    by_file = _best_key([_file_key(name, cells, files) for name, cells in texts.items()], source)
    if by_file and not _FILE_TITLE.fullmatch(by_file[0].column):
        # In a sheet of cells, a label such as "tumour" may be a file's name by chance.
        by_name = _unique_name_key(texts, table, source)
        if by_name and len(by_name[0].matched) > len(by_file[0].matched):
            return by_name
    if by_file and not repeated(filter(None, by_file[0].of_rows)):
        return by_file

    # 2. Identifiers that both tables have, such as "fov" and "cell_ID".
    def shared_keys(names: Iterable[str]) -> list[Key]:
        return [_column_key(name, texts[name], label_texts(table[name])) for name in names]

    common = [name for name in texts if name in table.columns and name not in table.measured]
    identifiers = [key for key in shared_keys(filter(is_identifier, common)) if key.matched]
    if identifiers:
        return [*by_file, *identifiers]

    # 3. Row numbers, where the observations have no names.
    is_numbered = isinstance(table.index, pd.RangeIndex)
    if is_numbered and INDEX in texts and all(map(is_number, filter(None, texts[INDEX]))):
        return [*by_file, _row_number_key(texts, by_file, table, files, source)]

    # 4. The observations' names; failing those and the files, any label that both tables have.
    cell_names = [label_texts(table[name]) for name in table.columns if is_identifier(str(name))]
    if not is_numbered:
        cell_names.append(label_texts(table.index.to_series()))
    by_cell = [
        _column_key(name, cells, names)
        for place, (name, cells) in enumerate(texts.items())
        for names in cell_names
        # Any column of small numbers would match cells that are numbered.
        if place == 0 or name == INDEX or is_identifier(name) or not _are_numbers(cells)
    ]
    keys = [*by_file, *_best_key(by_cell, source)]
    return keys or _best_key(shared_keys(common), source)


def _unique_name_key(texts: dict[str, list[str]], table: Matrix, source: Source) -> list[Key]:
    """Return the column of the observations' names, if those need no file to tell them apart."""
    if isinstance(table.index, pd.RangeIndex) or table.index.has_duplicates:
        return []
    names = label_texts(table.index.to_series())
    unique = {column: cells for column, cells in texts.items() if len(set(cells)) == len(cells)}
    columns = [column for column, cells in unique.items() if not _are_numbers(cells)]
    return _best_key([_column_key(column, texts[column], names) for column in columns], source)


def unmatched_names(sheet: pd.DataFrame) -> list[str]:
    """Return the columns that seem to name or number cells. Beside one, row order is a guess."""
    names = []
    for place, (name, column) in enumerate(sheet.items()):
        cells = [cell for cell in label_texts(column) if cell]
        counts_rows = cells in ([str(row + start) for row in range(len(sheet))] for start in (0, 1))
        if place == 0 and name == "V1" and counts_rows:  # R and pandas write these unasked.
            continue
        if not _are_numbers(cells):
            # Names are nearly all different. A few may repeat, as barcodes do between samples.
            is_key = len(set(cells)) > max(0.9 * len(cells), 1) or name == INDEX
        else:
            is_whole = all(cell.isdecimal() for cell in cells)
            is_key = is_whole and (len(set(cells)) == len(sheet) > 1 or name == INDEX)
        if is_key or is_identifier(name):
            names.append(name)
    return names


def _are_numbers(cells: Sequence[str]) -> bool:
    """Tell whether a column holds numbers, by its first 20 cells."""
    return all(map(is_number, filter(None, cells[:20])))


def _best_key(keys: list[Key], source: Source) -> list[Key]:
    """Return a list of the key that matches most, if any does. Refuse if two keys disagree."""
    matching = [key for key in keys if key.matched]
    titled = [key for key in matching if key.column == INDEX or _FILE_TITLE.fullmatch(key.column)]
    candidates = titled or matching
    if not candidates:
        return []
    best = max(candidates, key=lambda key: len(key.matched))
    for other in candidates:
        if other.column == best.column or other.of_observations != best.of_observations:
            continue
        names = other.matched
        rows = zip(other.of_rows, best.of_rows, strict=True)
        disagrees = any(theirs in names and theirs != ours for theirs, ours in rows)
        # A column of controls names a few of the files, and does not contest one that names all.
        if disagrees and not names < best.matched:
            raise source.error(
                f"its columns {best.column!r} and {other.column!r} could each say what a row "
                f"belongs to, and they disagree. Call the right one 'file' or {INDEX!r}."
            )
    return [best]


def _row_number_key(
    texts: dict[str, list[str]], by_file: list[Key], table: Matrix, files: Sequence[Source],
    source: Source,
) -> Key:  # fmt: skip
    """Return the key of a table whose observations have no names, and so are numbered from 0."""
    titles = list(filter(_FILE_TITLE.fullmatch, texts))
    if titles and not by_file:
        raise source.error(
            f"it labels the rows of {listed(dict.fromkeys(texts[titles[0]]), 3)}, and not of "
            f"{listed((file.name for file in files), 3)}."
        )
    numbers = list(map(str, table.index))
    # `mcax apply` counts in each file, and `mcax discover` through all, beside their `source`.
    if len(files) > 1 and by_file and by_file[0].column != SOURCE:
        numbers = [str(row) for file in files for row in range(file.observations)]
    given = set(texts[INDEX]) - {""}
    if by_file:
        files_read = by_file[0].matched
        rows = zip(texts[INDEX], by_file[0].of_rows, strict=True)
        given = {number for number, file in rows if file in files_read}
    # Of the populations that mcax wrote, the first row may have been left out.
    is_ours = "population" in texts and given <= set(numbers)
    if numbers[0] not in given and not is_ours:
        raise source.error(
            f"its column {INDEX!r} has no {numbers[0]}, so it may count from another number than "
            f"mcax, which counts rows from {numbers[0]}. Number the rows so, and list the first "
            "one; or give both tables a column of cell names."
        )
    return Key(INDEX, texts[INDEX], numbers)


def _column_key(column: str, of_rows: Sequence[str], of_observations: Any) -> Key:
    """Return a key as it is spelled; or more loosely, if more match so and no two names merge."""
    best = exact = Key(column, of_rows, list(map(as_seen, of_observations)))
    distinct = len(set(exact.of_observations))
    if len(exact.matched) == distinct:
        return exact
    rows = list(map(loose, exact.of_rows))
    observations = list(map(loose, exact.of_observations))
    spellings = [Key(column, rows, observations)]
    if not spellings[0].matched and distinct > 1:
        spellings.append(Key(column, _strip_shared_ends(rows), _strip_shared_ends(observations)))
    for key in spellings:
        if len(key.matched) > len(best.matched) and len(set(key.of_observations)) == distinct:
            best = key
    return best


def _strip_shared_ends(names: list[str]) -> list[str]:
    """Return names without the parts that all start or end with, unless only numbers are left.

    >>> _strip_shared_ends(["pbmc_AAC-1", "pbmc_AAG-1"]), _strip_shared_ends(["cell_1", "cell_2"])
    (['AAC', 'AAG'], ['cell_1', 'cell_2'])
    """
    # Each pass strips the common start and reverses the names, so the second strips the end.
    cores = names
    for _ in ("start", "end"):
        shared = os.path.commonprefix([core for core in cores if core])  # noqa: RUF071
        length = 1 + max(shared.rfind(mark) for mark in _BETWEEN_PARTS)
        cores = [core[length:][::-1] for core in cores]
    return names if _are_numbers(cores) else cores


def _file_key(column: str, cells: Sequence[str], files: Sequence[Source]) -> Key:
    """Return a column as names of files. A path, a name, or a name without its ending will do."""
    paths = {file.label: [*map(loose, file.path.absolute().parts)] for file in files}
    known = file_names(files)

    def label_of(cell: str) -> str:
        # The sheet may come from another computer, so only the ends of paths are compared.
        parts = [loose(part) for part in PureWindowsPath(cell).parts]
        for depth in range(len(parts), 0, -1):
            matches = [label for label, path in paths.items() if path[-depth:] == parts[-depth:]]
            if len(matches) == 1:
                return matches[0]
        return known.get(loose(cell)) or known.get(stem(cell)) or cell

    labels = {cell: label_of(cell) for cell in list(dict.fromkeys(cells))[:_MOST_FILE_NAMES]}
    of_observations = [file.label for file in files for _ in range(file.observations)]
    return Key(column, [labels.get(cell, cell) for cell in cells], of_observations)


def file_names(files: Sequence[Source]) -> dict[str, str]:
    """Return the label of the file that each spelling stands for, if it stands for only one."""
    spellings: dict[str, set[str]] = {}
    for file in files:
        folders = [loose(part) for part in Path(file.label).parts[:-1]]
        for name in (loose(file.name), stem(file.name), loose(file.label), *folders):
            spellings.setdefault(name, set()).add(file.label)
    return {name: min(labels) for name, labels in spellings.items() if len(labels) == 1}


def loose(name: str) -> str:
    """Spell a name so that case, and the marks that R makes dots of, do not matter."""
    return re.sub(r"[-. ]", ".", as_seen(name).casefold())


def stem(name: str) -> str:
    """Spell a file's name loosely, and without its folders and its ending."""
    return loose(ENDING.sub("", PureWindowsPath(name).name.lower(), count=1))
