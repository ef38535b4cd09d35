"""Read a list of pairs: two names on each line, or a table with the columns x and y."""

import csv
import io
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from mcax.errors import FileError, listed
from mcax.io.content import unpacked
from mcax.io.source import ReadOptions, Source
from mcax.io.tabular.decoding import to_utf8

_SEPARATORS = "\t,;|~ "


@dataclass(frozen=True)
class PairList:
    """The rows of a file of pairs. The first may be a header."""

    source: Source
    rows: list[tuple[str, str]]

    @property
    def names(self) -> list[str]:
        """Every name in it."""
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def among(self, variables: Collection[str]) -> list[tuple[str, str]]:
        """Return the pairs of two different variables, with a notice of any others.

        Lists from databases name many genes that an experiment lacks, so those are no error.
        """
        known, rows = set(variables), self.rows
        if len(rows) > 1 and known.isdisjoint(rows[0]):
            self.source.notify(f"its first line, {listed(rows[0])}, is taken for a header.")
            rows = rows[1:]
        pairs = [(x, y) for x, y in rows if x != y and x in known and y in known]
        unknown = dict.fromkeys(name for row in rows for name in row if name not in known)
        causes = [f"no variable is called {listed(unknown)}"] * bool(unknown)
        causes += ["a variable cannot be paired with itself"] * any(x == y for x, y in rows)
        if not pairs:
            raise self.source.error(f"none of its pairs can be used: {', and '.join(causes)}.")
        if causes:
            left = f"{len(rows) - len(pairs):,} of {len(rows):,} pairs are left out"
            self.source.notify(f"{left}: {', and '.join(causes)}.")
        return pairs


def read_pair_list(path: str) -> PairList:
    """Read a text file whose names are parted by a tab, comma, semicolon, bar, tilde or space."""
    source = Source(Path(path).expanduser(), ReadOptions())
    try:
        content = unpacked(source.path, source)
    except OSError as error:
        raise FileError(f"Cannot read the pairs in {path!r}: {error.strerror}.") from None
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise source.error("a list of pairs must be text. Save it as CSV.")
    lines = [line.strip(" \n") for line in io.StringIO(to_utf8(content, source).decode())]
    lines = ["" if line.startswith(("#", "sep=")) else line for line in lines]
    readings = [_rows(lines, separator) for separator in _SEPARATORS]
    if not any(readings):
        raise source.error("it holds no pairs.")
    for rows in readings:
        header = next(iter(rows.values()), [])
        columns = [header.index(name) for name in "xy" if name in header]
        if len(columns) == 2 and all(len(row) > max(columns) for row in rows.values()):
            x, y = columns
            pairs = [(row[x], row[y]) for row in rows.values()]
            if len(pairs) > 1:
                return PairList(source, pairs[1:])
        if rows and all(len(row) == 2 for row in rows.values()):
            return PairList(source, [(x, y) for x, y in rows.values()])
    rows = next(
        (rows for rows in readings if any(len(row) > 1 for row in rows.values())), readings[0]
    )
    line, row = next((line, row) for line, row in rows.items() if len(row) != 2)
    raise source.error(
        f"line {line} has {len(row)} {'name' if len(row) == 1 else 'names'}, and a pair has two. "
        "Keep just two columns, or call the pair's columns x and y."
    )


def _rows(lines: list[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of each line that has any, by its number, less empty ones at its end."""
    rows = {}
    for number, line in enumerate(lines, 1):
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[number] = cells
    return rows
