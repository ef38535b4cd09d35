"""Read delimited text: find the separator, and split the lines into cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mcax.io import biomark, layout
from mcax.io.decoding import to_utf8
from mcax.io.layout import Grid, Row
from mcax.io.options import Source, option
from mcax.io.tables import to_table
from mcax.io.values import is_number

_HEAD_BYTES = 2_000_000
_BLANK = b' \t\n,;|"'


def read_text(content: bytes, source: Source) -> pd.DataFrame:
    """Read a text table, or a Biomark export."""
    content = to_utf8(content, source)
    declared = re.match(rb'"?sep=([\t -~])"?\n', content)  # Excel's way to name the separator.
    if declared:
        content = content[declared.end() - 1 :]
    lines = _head(content, source.options.header or 0)
    separator = source.options.separator or (
        declared[1].decode() if declared else _separator(lines)
    )
    source.facts["separator"] = separator

    head = list(_rows(lines, separator, source, whole=False))
    if biomark.is_export(head):
        return biomark.read_export(_all_rows(content, separator, source), source)
    grid = _rectangle(content, head, separator, source) if len(content) > _HEAD_BYTES else None
    return to_table(grid or layout.to_grid(_all_rows(content, separator, source), source), source)


def _head(content: bytes, header: int) -> list[str]:
    """Return the first lines: enough to guess on, however many are blank or very long."""
    lines: list[str] = []
    filled = size = 0
    for line in io.BytesIO(content):
        lines.append(line.decode())
        if len(lines) >= header and line.strip(_BLANK):
            filled, size = filled + 1, size + len(line)
        if filled >= layout.HEAD_ROWS or (size > _HEAD_BYTES and filled >= 40):
            break
    return lines


def _separator(lines: list[str]) -> str:
    """Return the separator that makes the most numbers stand alone."""
    filled = [line.encode().strip(_BLANK[:-1]).decode()[:2000] for line in lines]
    sample = [line for line in filled if line][-100:]

    def numbers(separator: str) -> int:
        rows = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            for line in sample
            if separator in line
        )
        return sum(is_number(cell.strip()) for row in rows for cell in row)

    # Of equals the first wins, since the commas among semicolons or tabs are decimal marks.
    best = max("\t;,|", key=numbers)
    if numbers(best):
        return best
    # Labels hold spaces too often for a space to compete with the others.
    whole = "".join(lines[-100:])
    best = max(",\t;|", key=whole.count)
    return " " if whole.count(best) < len(sample) / 2 and numbers(" ") else best


def _rows(lines: Iterable[str], separator: str, source: Source, *, whole: bool) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A stray quote would swallow the rows up to the next one without a word.
            swallowed = reader.line_num > start and any(
                "\n" in cell and cell.count(separator) >= max(len(cells) - 1, 1) for cell in cells
            )
            if whole and swallowed:
                raise csv.Error
            if any(stripped := [cell.strip() for cell in cells]):
                yield Row(start, stripped)
            start = reader.line_num + 1
    except csv.Error as error:
        raise source.error(
            f"line {start} opens a quote that it does not close, or is one very long cell. "
            f"Mend the line, or give {option('separator')}."
        ) from error


def _all_rows(content: bytes, separator: str, source: Source) -> list[Row]:
    _check_last_quote(content, source)
    return list(_rows(map(bytes.decode, io.BytesIO(content)), separator, source, whole=True))


def _check_last_quote(content: bytes, source: Source) -> None:
    last = content[content.rfind(b"\n") + 1 :]
    if last.count(b'"') % 2 and content.count(b'"') % 2:
        raise source.error("it ends inside a quoted cell, so it is cut short. Copy it again.")


def _rectangle(content: bytes, head: list[Row], separator: str, source: Source) -> Grid | None:
    """Split a large file in compiled code, if each line is one row as long as the header.

    Anything less regular is left to `_all_rows`, which can say what is wrong and where.
    """
    if source.options.footer or f'{separator} "'.encode() in content[:_HEAD_BYTES]:
        return None
    header, body = layout.split_header(head, source)
    lines = io.BytesIO(content)
    start = sum(map(len, islice(lines, body[0].line - 1)))
    names = [str(place) for place in range(len(header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(content)[start:]),
            # Each block costs something for every column, so wide tables take larger ones.
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=min(2**22 + 2**14 * len(names), 2**28)
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in content:
        _check_last_quote(content, source)
        if len(table) != content.count(b"\n", start) + (not content.endswith(b"\n")):
            return None

    numbers = range(body[0].line, body[0].line + len(table))
    last = [column[-layout.TAIL_ROWS :].to_pylist() for column in table.columns]
    tail = [
        Row(line, [cell.strip() for cell in cells])
        for line, *cells in zip(numbers[-layout.TAIL_ROWS :], *last, strict=True)
    ]
    if layout.footer_length([row for row in tail if any(row.cells)], source):
        return None
    return Grid(header, table.columns, numbers)
