"""Labels from outside the table: a sample sheet, a table of cells, or the observations' names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mcax.errors import InputError, listed, notify
from mcax.io.column_names import is_identifier
from mcax.io.labels import INDEX, as_seen, label_texts
from mcax.io.matrix import Matrix
from mcax.io.names import numbered_with_notice
from mcax.io.sheets import read_sheet
from mcax.io.source import ReadOptions, Source
from mcax.io.tabular.grid import HEAD_ROWS, Row
from mcax.io.tabular.values import MISSING_LABELS, is_number, to_numbers

_ENDING = re.compile(r"(\.[a-z][a-z0-9]{0,6})?(\.(gz|bz2|xz))?$")
_CODE = r"0\d+|\d{16,}"  # Digits that would not survive as a number.


class _Key(NamedTuple):
    """A column of the sheet, and what it names, both spelled so that they can be compared."""

    column: str
    of_rows: Sequence[str]
    of_observations: Sequence[str]

    @property
    def matches(self) -> int:
        return len(set(self.of_rows).intersection(self.of_observations) - {""})


def labels_from_names(index: pd.Index, pattern: str) -> pd.DataFrame:
    """Return the labels that a pattern cuts from the observations' names. ``*`` skips any text.

    >>> labels_from_names(pd.Index(["32C 6.8"]), "{stage} {embryo}.*").to_dict("records")
    [{'stage': '32C', 'embryo': '6'}]
    """
    parts = re.split(r"(\{[^{}]+\}|\*)", pattern) if isinstance(pattern, str) else []
    names = [part[1:-1] for part in parts[1::2] if part != "*"]
    if not names or len(set(names)) < len(names) or not all(parts[2:-1:2]):
        raise InputError(
            "from_names takes a pattern such as '{stage} *': each label once and in braces, * for "
            f"text to skip, and the text that parts them in between. {pattern!r} is none."
        )
    # Each part ends where the text after it first appears, so no name takes long to refuse.
    pieces = [re.escape(parts[0])]
    for place, (field, after) in enumerate(zip(parts[1::2], parts[2::2], strict=True), 1):
        end = r"\Z" * (place == len(parts) // 2)
        pieces.append(f"(?>{'.*?' if field == '*' else '(.+?)'}{re.escape(after)}{end})")
    texts = pd.Series(index.map(str), dtype=object)
    labels = texts.str.extract("(?s)^" + "".join(pieces)).set_axis(names, axis=1)
    if (unfit := labels.isna().all(axis=1)).all():
        raise InputError(f"No observation's name fits {pattern!r}. They are {listed(texts, 3)}.")
    if unfit.any():
        notify(
            f"{unfit.sum():,} names do not fit {pattern!r}, and get no label: "
            f"{listed(texts[unfit], 4)}."
        )
    return labels.astype(object)


def labels_from_sheet(given: Any, table: Matrix, files: Sequence[Source]) -> pd.DataFrame:
    """Return a sheet's columns with a row for each observation, and say what did not match.

    `given` is a path or a DataFrame. Its rows are matched by file name, by cell name, by both, or
    by a label that the table has too. Failing those, they must be the observations in their order.
    """
    if isinstance(given, pd.DataFrame):
        source = Source(Path("metadata"), ReadOptions())
        is_numbered = isinstance(given.index, pd.RangeIndex)
        sheet = given.reset_index(drop=is_numbered, allow_duplicates=True)
        sheet.columns = pd.Index(numbered_with_notice(list(map(str, sheet)), source))
    else:
        rows, source = read_sheet(given, "metadata")
        sheet = _under_header(rows, table, files, source)
    if keys := _keys(sheet, table, files):
        labels = sheet.drop(columns=[key.column for key in keys])
        if labels.columns.empty:
            raise source.error("it has names, and no column of labels beside them.")
        places = _places(keys, labels, table, files, source)
    elif len(sheet) == len(table) and not _names_its_rows(sheet, table):
        source.notify("it names no file and no observation, so its rows are taken in their order.")
        labels, places = sheet, np.arange(len(table))
    else:
        raise source.error(
            f"none of its columns, {listed(sheet, 5)}, names the files "
            f"({listed((file.name for file in files), 3)}) or the observations "
            f"({listed(table.index, 3)}). Add one that does."
        )
    if not isinstance(given, pd.DataFrame):
        labels = _typed(labels, source)
    return labels.reset_index(drop=True).reindex(places)


def _under_header(
    rows: list[Row], table: Matrix, files: Sequence[Source], source: Source
) -> pd.DataFrame:
    """Return the rows below the header as text. That stands above the first row that is known."""
    names = {*map(_loose, _own_names(table)), *_file_names(files)}

    def is_known(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell and not is_number(cell)]
        return any(_loose(cell) in names or _stem(cell) in names for cell in cells)

    first = next((at for at, row in enumerate(rows[:HEAD_ROWS]) if is_known(row)), None)
    if first == 0 and len(rows) > 1 and not is_known(rows[1]):
        first = None  # The header itself has a word that is also a file's name.
    if first == 0:
        raise source.error("it has no line of column names above its first row. Add one.")
    width = max(len(row.cells) for row in rows)
    above = rows[: first or HEAD_ROWS]
    blocks = [at for at in range(1, len(above)) if above[at].line > above[at - 1].line + 1]
    if first and blocks and _filled(above[blocks[-1]]) >= max(map(_filled, above)):
        above = above[blocks[-1] :]  # Titles stand apart.
    above = [row for row in above if not row.cells[0].startswith("# ")] or above
    header = max(above, key=_filled)
    # R's write.table leaves out the cell above the row names.
    is_short = len(above[0].cells) == width - 1 == _filled(above[0])
    if is_short and (len(above) == 1 or width > 3 or all(map(is_number, header.cells[:1]))):
        header = above[0]
    body = [row for row in rows if row.line > header.line and not row.cells[0].startswith("# ")]
    body = [row for row in body if row.cells != header.cells]
    longer = [row for row in body if any(row.cells[len(header.cells) :])]
    if longer and (len(longer) < len(body) / 2 or width > len(header.cells) + 1):
        raise source.error(
            f"line {longer[0].line} has {len(longer[0].cells)} cells, but the header has "
            f"{len(header.cells)}. A label that holds the separator needs quotes."
        )
    titles = [""] * bool(longer) + header.cells
    titles = [title or f"V{place}" for place, title in enumerate(titles, 1)]
    cells = [[row.at(place) for place in range(len(titles))] for row in body]
    return pd.DataFrame(cells, columns=numbered_with_notice(titles, source), dtype=object)


def _filled(row: Row) -> int:
    """Count a row's cells that hold something. The corner may be empty."""
    return 1 + sum(map(bool, row.cells[1:]))


def _keys(sheet: pd.DataFrame, table: Matrix, files: Sequence[Source]) -> list[_Key]:
    """Return the columns by which the sheet's rows belong to observations."""
    texts = {name: list(map(as_seen, label_texts(column))) for name, column in sheet.items()}
    by_file = _best([_file_key(name, own, files) for name, own in texts.items()])
    named = [name for name in by_file[0].of_rows if name] if by_file else []
    if by_file and len(set(named)) == len(named):
        return by_file

    def shared(names: Sequence[str]) -> list[_Key]:
        return [_spelled(name, texts[name], label_texts(table[name])) for name in names]

    common = [name for name in texts if name in table.columns and name not in table.measured]
    if identifiers := [key for key in shared(list(filter(is_identifier, common))) if key.matches]:
        return [*by_file, *identifiers]
    candidates = [label_texts(table[name]) for name in table.columns if is_identifier(str(name))]
    is_unnamed = isinstance(table.index, pd.RangeIndex)
    by_cell = [
        _spelled(name, own, names)
        for place, (name, own) in enumerate(texts.items())
        for names in [*candidates, *[_own_names(table)] * (not is_unnamed or name == INDEX)]
        # Any column of small numbers would match cells that are numbered.
        if place == 0 or is_identifier(name) or not all(map(is_number, filter(None, own[:20])))
    ]
    return [*by_file, *(_best(by_cell) or ([] if by_file else _best(shared(common))))]


def _best(keys: list[_Key]) -> list[_Key]:
    """Return the key that matches most, if any matches."""
    return [key for key in sorted(keys, key=lambda key: -key.matches)[:1] if key.matches]


def _spelled(column: str, of_rows: Sequence[str], of_observations: Any) -> _Key:
    """Return a key as it is spelled or, if more match so and none merge, loosely."""
    exact = _Key(column, of_rows, list(map(as_seen, of_observations)))
    if (matches := exact.matches) == len(names := set(exact.of_observations)):
        return exact
    loose = _Key(column, *(list(map(_loose, side)) for side in exact[1:]))
    return (
        loose
        if loose.matches > matches and len(set(loose.of_observations)) == len(names)
        else exact
    )


def _file_key(column: str, cells: Sequence[str], files: Sequence[Source]) -> _Key:
    """Return a column as names of files. A path, a name, or a name without its ending will do."""
    paths = {file.label: [*map(_loose, file.path.absolute().parts)] for file in files}
    known = _file_names(files)

    def label(cell: str) -> str:
        parts = [_loose(part) for part in PureWindowsPath(cell).parts]
        for depth in range(len(parts), 0, -1):
            found = [own for own, path in paths.items() if path[-depth:] == parts[-depth:]]
            if len(found) == 1:
                return found[0]
        return known.get(_loose(cell)) or known.get(_stem(cell)) or cell

    labels = {cell: label(cell) for cell in list(dict.fromkeys(cells))[: 100 * HEAD_ROWS]}
    own = [file.label for file in files for _ in range(file.observations)]
    return _Key(column, [labels.get(cell, cell) for cell in cells], own)


def _file_names(files: Sequence[Source]) -> dict[str, str]:
    """Return the label of the file that each spelling stands for, if it stands for only one."""
    spellings: dict[str, set[str]] = {}
    for file in files:
        folders = [_loose(part) for part in Path(file.label).parts[:-1]]
        for name in (_loose(file.name), _stem(file.name), _loose(file.label), *folders):
            spellings.setdefault(name, set()).add(file.label)
    return {name: min(labels) for name, labels in spellings.items() if len(labels) == 1}


def _places(
    keys: list[_Key], labels: pd.DataFrame, table: Matrix, files: Sequence[Source], source: Source
) -> Any:
    """Return each observation's row in the sheet, or -1."""

    def joined(side: Callable[[_Key], Sequence[str]]) -> pd.Index:
        return pd.Index([", ".join(parts) for parts in zip(*map(side, keys), strict=True)])

    rows, wanted = joined(lambda key: key.of_rows), joined(lambda key: key.of_observations)
    used = rows.isin(wanted) & (rows.str.strip(", ") != "")
    distinct = used & ~labels.astype(str).set_axis(rows).reset_index().duplicated().to_numpy()
    if len(twice := rows[distinct][rows[distinct].duplicated()].unique()):
        raise source.error(
            f"it has several rows for {listed(twice, 3)}, with different labels. Keep one of each "
            "or, if these are cells of several files, add a column of the files' names."
        )
    places = np.append(np.flatnonzero(distinct), -1)[rows[distinct].get_indexer(wanted)]
    if (lacking := places < 0).any():
        source.notify(
            f"it has no row for {listed(wanted[lacking].unique(), 4)}, so {lacking.sum():,} of "
            f"{len(table):,} observations get no label from it."
        )
    if not used.all():
        source.notify(f"nothing that was read matches its rows for {listed(rows[~used], 4)}.")
    origin = np.repeat(np.arange(len(files)), [file.observations for file in files])
    shared = pd.Series(origin[~lacking]).groupby(places[~lacking]).nunique() > 1
    if shared.any() and not any(key.column in table.columns for key in keys):
        source.notify(
            f"{listed(rows[shared.index[shared]], 3)} are in several files, and get the same "
            "labels in each. If they are different cells, add a column of the files' names."
        )
    return places


def _names_its_rows(sheet: pd.DataFrame, table: Matrix) -> bool:
    """Tell whether both have names of their own, which then ought to have matched."""
    first = sheet.iloc[:, 0]
    return (
        first.is_unique and not all(map(is_number, first.astype(str)[:20])) and sheet.shape[1] > 1
    )


def _typed(labels: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Return columns of text as numbers where they hold nothing else, with NaN for gaps."""
    typed = labels.mask(labels.isin(MISSING_LABELS)).astype(object)
    for name, column in labels.items():
        cells = [cell for cell in column.unique() if cell not in MISSING_LABELS]
        if cells and all(is_number(cell) and not re.fullmatch(_CODE, cell) for cell in cells):
            texts = [pa.array(column, pa.string())]
            numbers = to_numbers(texts, replace(source, facts=dict(source.facts)))[0][0]
            if len(np.unique(numbers[~np.isnan(numbers)])) == len(cells):  # Not so 1.1 and 1.10.
                typed[name] = numbers
    return typed


def _own_names(table: Matrix) -> list[str]:
    return list(map(str, table.index))


def _loose(name: str) -> str:
    """Spell a name so that case, and the marks that R makes dots of, do not matter."""
    return re.sub(r"[-. ]", ".", as_seen(name).casefold())


def _stem(name: str) -> str:
    return _loose(_ENDING.sub("", PureWindowsPath(name).name.lower(), count=1))
