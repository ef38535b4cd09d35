"""Read a small table that comes with the data: a sample sheet, or a spillover matrix."""

import csv
from collections import Counter
from pathlib import Path
from typing import Any

from mcax.errors import FileError
from mcax.io.content import Content
from mcax.io.formats import text, workbook
from mcax.io.source import ReadOptions, Source
from mcax.io.tabular.decoding import to_utf8
from mcax.io.tabular.grid import HEAD_ROWS, Row
from mcax.io.tabular.values import is_number


def read_sheet(path: Any, given_as: str) -> tuple[list[Row], Source]:
    """Return the rows of a text file or workbook, without comments and wholly empty columns."""
    source = Source(Path(path).expanduser(), ReadOptions())
    content = Content(source)
    try:
        is_workbook = workbook.FORMAT.recognises(content)
    except OSError as error:
        cause = error.strerror or error
        raise FileError(f"Cannot read {source.path}, given as {given_as}: {cause}.") from None
    if not content.data or content.starts_with(rb"PAR1|FCS\d|\s*<"):
        raise source.error("it is no text table and no workbook. Save it as CSV.")
    rows = workbook.first_rows(content.data, source) if is_workbook else _text_rows(content, source)
    used = sorted({place for row in rows for place, cell in enumerate(row.cells) if cell})
    rows = [Row(line, [cells[i] for i in used if i < len(cells)]) for line, cells in rows]
    if not rows:
        raise source.error("it is empty.")
    return rows, source


def _text_rows(content: Content, source: Source) -> list[Row]:
    """Split a text by its most regular separator: a sheet may have no numbers to guess by."""
    lines = to_utf8(content.data, source).decode().split("\n")
    # Excel's "sep=" and Markdown's fences are blanked, which keeps the other lines' numbers.
    lines = ["\n" if line.startswith(("sep=", '"sep=', "```")) else f"{line}\n" for line in lines]
    head = [line.strip(" \n")[:10_000] for line in lines[:HEAD_ROWS] if line.strip()]

    def regular_lines(separator: str) -> int:
        """Count the lines that a separator parts into the usual number of cells, if most are."""
        rows = [next(csv.reader([line], delimiter=separator)) for line in head]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        count = max(widths.values(), default=0)
        return count if 2 * count >= len(rows) else 0

    # Of equals the first wins, since the commas among semicolons or tabs are decimal marks.
    separator = max("\t;,|", key=regular_lines)
    if not regular_lines(separator):
        # Labels hold spaces too, so those part only quoted cells and numbers.
        may_be_spaced = all(line[0] == '"' or is_number(line.split()[-1]) for line in head[1:])
        separator = " " if may_be_spaced and regular_lines(" ") else ","
    source.facts["separator"] = separator
    return list(text.rows_in(lines, separator, source, whole=True))
