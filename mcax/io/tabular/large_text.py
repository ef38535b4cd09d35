"""Split a large text table in compiled code, with Arrow.

Only a regular table is taken. Any other is left to the row by row reader, which is slower but can
say what is wrong, and where.
"""

import io
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mcax.io.labels import LONG_ID
from mcax.io.source import Source
from mcax.io.tabular.grid import TAIL_ROWS, Grid, Row, footer_length, split_header
from mcax.io.tabular.values import MISSING_LABELS, is_number, is_word, trimmed


def large_grid(content: bytes, head: list[Row], separator: str, source: Source) -> Grid | None:
    """Return the grid of a file whose lines are each one row as long as the header, or None."""
    # Arrow takes a quote after a space for part of the cell, where the csv module skips the space.
    if source.options.footer or f'{separator} "'.encode() in content[:1_000_000]:
        return None
    header, body = split_header(head, source)
    start = sum(map(len, islice(io.BytesIO(content), body[0].line - 1)))
    data = pa.py_buffer(content)[start:]
    # Parsing numbers at once is twice as fast. It fails on a stray word, and is then done later.
    table = _read_with_arrow(data, separator, _column_types(header, body, source))
    if table is None or _has_row_without_numbers(table):
        table = _read_with_arrow(data, separator, [pa.string()] * len(header))
    if table is None:
        return None
    quoted = content.find(b'"', start) >= 0  # Then a row may span lines.
    if quoted and len(table) != content.count(b"\n", start) + (not content.endswith(b"\n")):
        return None

    lines = range(body[0].line, body[0].line + len(table))
    # A footer is left to the slower reader, which tells the user of it.
    last = [trimmed(column[-TAIL_ROWS:]).to_pylist() for column in table.columns]
    tail = [Row(line, cells) for line, *cells in zip(lines[-len(last[0]) :], *last, strict=True)]
    if footer_length([row for row in tail if any(row.cells)], source):
        return None
    return Grid(header, table.columns, lines)


def _column_types(header: list[str], head: Sequence[Row], source: Source) -> list[pa.DataType]:
    """Choose float for the columns that begin with plain numbers, and will not be labels."""
    options = source.options
    rows = head[:: 1 + len(head) * len(header) // 20_000]  # About so many cells are looked at.
    commas = any("," in cell and is_number(cell) for row in rows for cell in row.cells)
    if commas or options.decimal == "," or options.variables_in == "rows":
        return [pa.string()] * len(header)
    labels = {"", "Unnamed: 0", options.index, *(options.labels or ())}
    has_text = [any(_is_text(row.at(place)) for row in rows) for place in range(len(header))]
    columns = zip(header, has_text, strict=True)
    return [pa.string() if is_text or name in labels else pa.float64() for name, is_text in columns]


def _is_text(cell: str) -> bool:
    """Tell a word, or an identifier whose digits a float would lose."""
    return is_word(cell) or (cell.isdecimal() and len(cell) >= len(str(LONG_ID)))


def _has_row_without_numbers(table: pa.Table) -> bool:
    """Tell whether a row may be blank or all NA, which parsed numbers cannot tell apart."""
    columns = [column for column in table.columns if column.type == pa.float64()]
    if not columns or not all(column.null_count for column in columns):
        return False
    return bool(np.logical_and.reduce([np.asarray(column.is_null()) for column in columns]).any())


def _read_with_arrow(
    data: pa.Buffer, separator: str, types: Sequence[pa.DataType]
) -> pa.Table | None:
    """Return the lines as columns of these types, or None if any line does not fit."""
    names = [str(place) for place in range(len(types))]
    # Each block costs something for every column, so wide tables take larger ones.
    block_size = min(2**20 + 2**14 * len(names), 2**28)
    reading = pyarrow.csv.ReadOptions(column_names=names, block_size=block_size)
    parsing = pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False)
    converting = pyarrow.csv.ConvertOptions(null_values=MISSING_LABELS, check_utf8=False)
    converting.column_types = dict(zip(names, types, strict=True))
    try:
        return pyarrow.csv.read_csv(pa.BufferReader(data), reading, parsing, converting)
    except pa.ArrowInvalid:
        return None
