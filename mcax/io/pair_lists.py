"""Read a list of pairs: a text table in which two columns name variables."""

import csv
import io
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from mcax.errors import FileError, listed
from mcax.io.content import unpacked
from mcax.io.formats.text import split_line
from mcax.io.source import ReadOptions, Source
from mcax.io.tabular.decoding import to_utf8

_SEPARATORS = "\t,;|~ "


@dataclass(frozen=True)
class PairList:
    """The cells of a file of pairs. Which of them make the pairs depends on the variables."""

    source: Source
    lines: dict[int, list[str]]

    @property
    def names(self) -> list[str]:
        """Every cell that may be a name."""
        return list(dict.fromkeys(cell for cells in self.lines.values() for cell in cells if cell))

    def among(self, variables: Collection[str]) -> list[tuple[str, str]]:
        """Return the pairs of two different variables, with a notice of any others.

        Lists from databases name many genes that an experiment lacks, so those are no error.
        """
        known = set(variables)
        rows = self._named_pairs(known)
        pairs = [(x, y) for x, y in rows if x != y and x in known and y in known]
        unknown = dict.fromkeys(name for row in rows for name in row if name not in known)
        causes = [f"no variable is called {listed(unknown)}"] if unknown else []
        if any(x == y for x, y in rows):
            causes.append("a variable cannot be paired with itself")
        if not pairs:
            raise self.source.error(f"none of its pairs can be used: {', and '.join(causes)}.")
        if causes:
            left = f"{len(rows) - len(pairs):,} of {len(rows):,} pairs are left out"
            self.source.notify(f"{left}: {', and '.join(causes)}.")
        return pairs

    def _named_pairs(self, known: set[str]) -> list[tuple[str, str]]:
        """Return the two names on each line, from the first line that names a variable."""
        # mcax writes a name that a spreadsheet would run with an apostrophe before it.
        unescaped = {f"'{name}": name for name in known if f"'{name}" not in known}
        lines = {n: [unescaped.get(cell, cell) for cell in row] for n, row in self.lines.items()}
        naming = [number for number, cells in lines.items() if known.intersection(cells)]
        if not naming:
            raise self.source.error(f"it names no variable, only {listed(self.names)}.")
        head = [cells for number, cells in lines.items() if number < naming[0]]
        body = {number: cells for number, cells in lines.items() if number >= naming[0]}
        if head and {"x", "y"} <= set(head[-1]):
            columns = [head[-1].index("x"), head[-1].index("y")]
        else:
            columns = self._two_columns(list(body.values()), known)
            if head:
                titles = listed(head[-1])
                self.source.notify(f"its pairs start at line {naming[0]}, after {titles}.")
        for number, cells in body.items():
            if len(cells) <= max(columns) or not all(cells[column] for column in columns):
                raise self.source.error(f"line {number} lacks one of a pair's two names.")
        return [(cells[columns[0]], cells[columns[1]]) for cells in body.values()]

    def _two_columns(self, rows: list[list[str]], known: set[str]) -> list[int]:
        """Return the places of the columns that name variables."""
        if max(map(len, rows)) <= 2:
            return [0, 1]
        columns = {column for cells in rows for column, cell in enumerate(cells) if cell in known}
        if len(columns) != 2:
            raise self.source.error(
                f"variables are named in {len(columns)} of its columns, and a pair has two. Keep "
                "just the pair's columns, or call them x and y."
            )
        return sorted(columns)


def read_pair_list(path: str) -> PairList:
    """Read a text file whose names are parted by a tab, comma, semicolon, bar, tilde or space."""
    source = Source(Path(path).expanduser(), ReadOptions())
    try:
        content = unpacked(source.path, source)
    except OSError as error:
        raise FileError(f"Cannot read the pairs in {path!r}: {error.strerror}.") from None
    # The first bytes of xlsx, xls and Parquet.
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise source.error("a list of pairs must be text. Save it as CSV.")
    lines = [line.strip(" \n") for line in io.StringIO(to_utf8(content, source).decode())]
    lines = ["" if line.startswith(("#", "sep=", "```")) else line for line in lines]
    readings = [_rows(lines, separator) for separator in _SEPARATORS]
    if not any(readings):
        raise source.error("it holds no pairs.")
    # The first that parts most lines: a later one may as well be part of a name or a remark.
    for rows in readings:
        if 2 * sum(len(cells) > 1 for cells in rows.values()) >= len(rows):
            return PairList(source, rows)
    return PairList(source, readings[0])


def _rows(lines: list[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of each line that has any, by its number, less empty ones at its end."""
    rows = {}
    for number, line in enumerate(lines, 1):
        try:
            cells = split_line(line, separator)
        except csv.Error:
            cells = [line]
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    return rows
