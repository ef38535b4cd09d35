"""Labels from a sample sheet or a table of cells, joined on the `mcax.io.keys` that it has."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mcax.errors import listed
from mcax.io.keys import Key, file_names, keys_of, loose, stem, unmatched_names
from mcax.io.labels import INDEX
from mcax.io.matrix import Matrix
from mcax.io.names import numbered_with_notice
from mcax.io.sheets import read_sheet
from mcax.io.source import ReadOptions, Source
from mcax.io.tabular.grid import HEAD_ROWS, Row
from mcax.io.tabular.values import MISSING_LABELS, is_number, to_numbers

_CODE = r"0\d+|\d{16,}"  # Digits that would not survive as a number.


def labels_from_sheet(
    given: Any, table: Matrix, files: Sequence[Source]
) -> tuple[pd.DataFrame, str]:
    """Return a sheet's columns with a row for each observation, and how many matched, in words.

    `given` is a path or a DataFrame. Only a sheet of nothing but labels, with a row for each
    observation, is taken in its order.
    """
    if isinstance(given, pd.DataFrame):
        source = Source(Path("metadata"), ReadOptions())
        is_numbered = isinstance(given.index, pd.RangeIndex)
        sheet = given.reset_index(drop=is_numbered, allow_duplicates=True)
        sheet.columns = pd.Index(numbered_with_notice(list(map(str, sheet)), source))
    else:
        rows, source = read_sheet(given, "metadata")
        sheet = _sheet_from_rows(rows, table, files, source)
    keys = keys_of(sheet, table, files, source)
    if keys:
        labels = sheet.drop(columns=[key.column for key in keys])
        if labels.columns.empty:
            raise source.error("it has names, and no column of labels beside them.")
        places = _sheet_rows(keys, labels, table, files, source)
        how = f"by {' and '.join(repr(key.column) for key in keys)}"
    elif len(sheet) == len(table) and not unmatched_names(sheet):
        source.notify("it names no file and no observation, so its rows are taken in their order.")
        labels, places = sheet, np.arange(len(table))
        how = "in their order"
    else:
        raise _no_key_error(sheet, table, files, source)
    if not isinstance(given, pd.DataFrame):
        labels = _with_numbers(labels, source)
    counts = f"{(places >= 0).sum():,} of {len(table):,} observations"
    return labels.reset_index(drop=True).reindex(places), f"{source.name}: {counts} matched, {how}."


def _no_key_error(
    sheet: pd.DataFrame, table: Matrix, files: Sequence[Source], source: Source
) -> Exception:
    """Return the error for a sheet that cannot be joined, with the names on both sides."""
    examples = [f" {name!r} has {listed(sheet[name], 2)}." for name in unmatched_names(sheet)]
    remedy = "Add one that does."
    if isinstance(table.index, pd.RangeIndex):
        remedy = f"The observations have no names: a column {INDEX!r} counts them from 0."
    return source.error(
        f"none of its columns, {listed(sheet, 5)}, names the files "
        f"({listed((file.name for file in files), 3)}) or the observations "
        f"({listed(table.index, 3)}).{''.join(examples[:1])} {remedy}"
    )


def _sheet_from_rows(
    rows: list[Row], table: Matrix, files: Sequence[Source], source: Source
) -> pd.DataFrame:
    """Return the rows below a sheet's header, as a table of text."""
    header = _header_row(rows, {*map(loose, map(str, table.index)), *file_names(files)}, source)
    body = [row for row in rows if row.line > header.line and not row.cells[0].startswith("# ")]
    body = [row for row in body if row.cells != header.cells]  # Joined sheets repeat the header.
    # If most rows have one cell more than the header, that cell is R's row name.
    longer = [row for row in body if any(row.cells[len(header.cells) :])]
    width = max(len(row.cells) for row in rows)
    if longer and (len(longer) < len(body) / 2 or width > len(header.cells) + 1):
        raise source.error(
            f"line {longer[0].line} has {len(longer[0].cells)} cells, but the header has "
            f"{len(header.cells)}. A label that holds the separator needs quotes."
        )
    titles = ["", *header.cells] if longer else header.cells
    titles = [title or f"V{place}" for place, title in enumerate(titles, 1)]
    cells = [[row.at(place) for place in range(len(titles))] for row in body]
    return pd.DataFrame(cells, columns=numbered_with_notice(titles, source), dtype=object)


def _header_row(rows: list[Row], names: set[str], source: Source) -> Row:
    """Return the fullest row above the first that has one of the `names` of files or cells."""

    def is_known(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell and not is_number(cell)]
        return any(loose(cell) in names or stem(cell) in names for cell in cells)

    first = next((place for place, row in enumerate(rows[:HEAD_ROWS]) if is_known(row)), None)
    # If the second row is unknown, the header only has a word that is also a file's name.
    if first == 0 and (len(rows) == 1 or is_known(rows[1])):
        raise source.error("it has no line of column names above its first row. Add one.")
    above = rows[: first or HEAD_ROWS]
    breaks = [i for i in range(1, len(above)) if above[i].line > above[i - 1].line + 1]
    if first and breaks and _filled_count(above[breaks[-1]]) >= max(map(_filled_count, above)):
        above = above[breaks[-1] :]  # A blank line sets the titles apart.
    above = [row for row in above if not row.cells[0].startswith("# ")] or above
    header = max(above, key=_filled_count)
    # R's write.table leaves out the cell above the row names, so its header is not the fullest.
    width = max(len(row.cells) for row in rows)
    is_short = len(above[0].cells) == width - 1 == _filled_count(above[0])
    if is_short and (len(above) == 1 or width > 3 or all(map(is_number, header.cells[:1]))):
        return above[0]
    return header


def _filled_count(row: Row) -> int:
    """Count a row's cells that hold something. The corner may be empty."""
    return 1 + sum(map(bool, row.cells[1:]))


def _sheet_rows(
    keys: list[Key], labels: pd.DataFrame, table: Matrix, files: Sequence[Source], source: Source
) -> Any:
    """Return each observation's row in the sheet, or -1."""
    rows = _joined([key.of_rows for key in keys])
    wanted = _joined([key.of_observations for key in keys])
    used = rows.isin(wanted) & (rows.str.strip(", ") != "")
    if rows[used].equals(wanted) and wanted.has_duplicates and len(keys) > 1:
        return np.flatnonzero(used)  # Names repeat within a file, but in the very same order.
    # A row may be repeated, as long as its labels are too.
    distinct = used & ~labels.astype(str).set_axis(rows).reset_index().duplicated().to_numpy()
    twice = rows[distinct][rows[distinct].duplicated()].unique()
    if len(twice):
        raise source.error(
            f"it has several rows for {listed(twice, 3)}, with different labels. Keep one of each "
            "or, if these are cells of several files, add a column of the files' names."
        )
    places = np.append(np.flatnonzero(distinct), -1)[rows[distinct].get_indexer(wanted)]
    lacking = places < 0
    if lacking.any():
        source.notify(
            f"it has no row for {listed(wanted[lacking].unique(), 4)}, so {lacking.sum():,} of "
            f"{len(table):,} observations get no label from it. {(~lacking).sum():,} matched."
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


def _joined(columns: list[Sequence[str]]) -> pd.Index:
    return pd.Index([", ".join(parts) for parts in zip(*columns, strict=True)])


def _with_numbers(labels: pd.DataFrame, source: Source) -> pd.DataFrame:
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
