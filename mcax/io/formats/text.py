"""Read delimited text: find the separator, and split the lines into cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from mcax.io.content import Content, Format
from mcax.io.formats import biomark, wells
from mcax.io.matrix import Matrix
from mcax.io.source import Source, option
from mcax.io.tabular.decoding import to_utf8
from mcax.io.tabular.grid import HEAD_ROWS, Row, to_grid
from mcax.io.tabular.large_text import large_grid
from mcax.io.tabular.to_frame import TABLE_OPTIONS, to_table
from mcax.io.tabular.values import is_number

_HEAD_BYTES = 2_000_000  # The guesses need no more, and a larger file is split by Arrow.
_BLANK = b' \t\n,;|"'


def read_text(file: Content, source: Source) -> pd.DataFrame | Matrix:
    """Read a text table, or a qPCR export."""
    source.facts["format"] = "text"
    content = to_utf8(file.data, source)
    if content[content.rfind(b"\n") + 1 :].count(b'"') % 2 and content.count(b'"') % 2:
        raise source.error("it ends inside a quoted cell, so it is cut short. Copy it again.")
    declared = re.match(rb'"?sep=([\t -~])"?\n', content)  # Excel's way to name the separator.
    if declared:
        content = content[declared.end() - 1 :]
    content = wells.results_of(content)
    lines = _first_lines(content, source.options.header or 0)
    stated = source.options.separator or (declared and declared[1].decode())
    separator = stated or _guess_separator(lines)
    source.facts["separator"] = separator

    head = list(rows_in(lines, separator, source, whole=False))
    rows = rows_in(map(bytes.decode, io.BytesIO(content)), separator, source, whole=True)
    if biomark.is_export(head):
        return biomark.read_export(list(rows), source)
    header = wells.header_of(head, source)
    if header:
        return wells.read_export(list(rows), header, source)
    grid = large_grid(content, head, separator, source) if len(content) > _HEAD_BYTES else None
    return to_table(grid or to_grid(list(rows), source), source)


def _first_lines(content: bytes, header: int) -> list[str]:
    """Return the first lines: enough to guess on, however many are blank or very long."""
    lines: list[str] = []
    filled = size = 0
    for line in io.BytesIO(content):
        lines.append(line.decode())
        if len(lines) >= header and line.strip(_BLANK):
            filled += 1
            size += len(line)
        # Even of very long lines, 40 are needed to get past the titles and into the values.
        if filled >= HEAD_ROWS or (size > _HEAD_BYTES and filled >= 40):
            break
    return lines


def _guess_separator(lines: list[str]) -> str:
    """Return the separator that makes the most numbers stand alone."""
    # The last lines of the head are past any titles, and the start of a long line is enough.
    filled = [line.encode().strip(_BLANK[:-1]).decode()[:2000] for line in lines]
    sample = [line for line in filled if line][-100:]

    def count_numbers(separator: str) -> int:
        # Line by line, so that a stray quote swallows no other line.
        rows = (split_line(line, separator) for line in sample if separator in line)
        return sum(is_number(cell.strip()) for row in rows for cell in row)

    # featureCounts lists a gene's exons in one cell, with more semicolons than the row has tabs.
    tabs = {line.count("\t") for line in lines[len(lines) // 2 :] if line.strip()}
    if len(tabs) == 1 and min(tabs) > 1 and count_numbers("\t"):
        return "\t"
    # Of equals the first wins, since the commas among semicolons or tabs are decimal marks.
    best = max("\t;,|", key=count_numbers)
    if count_numbers(best):
        return best
    # Labels hold spaces too often for a space to compete with the others.
    whole = "".join(lines[-100:])
    best = max(",\t;|", key=whole.count)
    return " " if whole.count(best) < len(sample) / 2 and count_numbers(" ") else best


def split_line(line: str, separator: str) -> list[str]:
    """Return the cells of one line, which may be quoted."""
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def rows_in(lines: Iterable[str], separator: str, source: Source, *, whole: bool) -> Iterator[Row]:
    """Yield the rows that are not blank. Only in the `whole` file is an open quote an error."""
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
            stripped = [cell.strip() for cell in cells]
            if any(stripped):
                yield Row(start, stripped)
            start = reader.line_num + 1
    except csv.Error as error:
        raise source.error(
            f"line {start} opens a quote that it does not close, or is one very long cell. "
            f"Mend the line, or give {option('separator')}."
        ) from error


FORMAT = Format(
    "text tables, qPCR exports",
    recognises=lambda content: bool(content.data),
    read=read_text,
    options=(*TABLE_OPTIONS, "encoding", "separator", "header", "footer"),
)
