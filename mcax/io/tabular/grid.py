"""Find the table among the rows of a file: below its titles, and above its totals and notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise
from typing import NamedTuple

import pyarrow as pa

from mcax.errors import listed
from mcax.io.source import Source, option
from mcax.io.tabular.values import is_number, is_word

HEAD_ROWS = 400
"""How many rows, from the top, the guesses are made on."""
TAIL_ROWS = 30
"""How many rows, from the bottom, can be a footer."""
_HEAD_COLUMNS = 100  # Enough to know a header by, however wide the table is.

# The first cell of a spreadsheet's row of statistics: "Total", "Mean:", "Std Dev".
_SUMMARY = re.compile(
    r"((grand )?totals?|sum|mean|average|avg|median|sd|sem|std ?dev|stdev|min|max)[.:]?", re.I
)
# The title of a column of row names: "Gene", "cell_id", "Sample Name".
_CORNER = re.compile(
    r"(gene|cell|sample|well|assay|probe|symbol|name|id)s?([ ._]?(id|name))?", re.I
)
_NO_VALUES = "it has no rows of values under a header, and so is not a table."
_COMMENT = ("#", "!", "```")


class Row(NamedTuple):
    """A row that is not blank: its line in the file, counted from 1, and its trimmed cells."""

    line: int
    cells: list[str]

    def at(self, place: int) -> str:
        """Return a cell, which is empty beyond the end of the row."""
        return self.cells[place] if place < len(self.cells) else ""


@dataclass
class Grid:
    """A header and the columns of cells under it, before any is taken for a number or a label."""

    header: list[str]
    columns: list[pa.Array]
    lines: Sequence[int]
    known_labels: Sequence[str] = ()


def split_header(rows: Sequence[Row], source: Source) -> tuple[list[str], Sequence[Row]]:
    """Return the names of the columns, and the rows below them."""
    if not rows:
        raise source.error("it is empty, but for spaces or separators. Export it again.")
    line = source.options.header
    if line is None and len(rows) == 1:
        raise source.error(_NO_VALUES)
    if line is None:
        line = _header_line(rows[:HEAD_ROWS])
        if line == 0 and "header" not in source.facts:  # Say it once, if a file takes two tries.
            source.notify(
                "no row of names was found, so the columns are named V1, V2, ... "
                f"If there is one, give its line number with {option('header')}."
            )
    source.facts["header"] = line
    if line == 0:
        body = list(dropwhile(_is_note, rows)) or list(rows)
        return [f"V{place + 1}" for place in range(len(body[0].cells))], body

    header = next((row.cells for row in rows if row.line == line), None)
    if header is None:
        raise source.error(f"line {line} is blank or past the end, so it cannot be the header.")
    body = [row for row in rows if row.line > line]
    if not body:
        raise source.error(_NO_VALUES)
    full = [row for row in body[:HEAD_ROWS] if not _is_note(row)]
    # NumPy's savetxt writes the header as a comment.
    if header[0] == "#" and all(len(row.cells) == len(header) - 1 for row in full):
        return header[1:], body
    header = [header[0].removeprefix("# "), *header[1:]]
    # R's write.table leaves out the cell above the row names. A few rows may lack their end.
    longer = [row for row in full if len(row.cells) == len(header) + 1]
    if len(longer) > 0.8 * len(full) and any(row.cells[-1] for row in longer):
        return ["", *header], body
    return header, body


def footer_length(rows: Sequence[Row], source: Source) -> int:
    """Return how many of a table's last rows are totals or notes, and not observations."""
    if source.options.footer is not None:
        return source.options.footer
    length = 0
    for count, (above, row) in enumerate(reversed(list(pairwise(rows[-TAIL_ROWS:]))), start=1):
        first = next(cell for cell in row.cells if cell)
        # Max and Sd are also genes, so they count only below another summary.
        summary = _SUMMARY.fullmatch(first) and first.lower() not in ("max", "min", "sd")
        set_apart = row.line > above.line + 1 and len(above.cells) > 1
        if summary or (_is_note(row) and (set_apart or first.startswith(_COMMENT))):
            length = count
        elif not (_is_note(row) or _SUMMARY.fullmatch(first)):
            break
    return length


def to_grid(rows: Sequence[Row], source: Source) -> Grid:
    """Cut the table out of all the rows of a file."""
    header, body = split_header(rows, source)
    length = footer_length(body, source)
    if length:
        if length >= len(body):
            raise source.error(f"a footer of {length} rows leaves none of its {len(body)}.")
        body, footer = body[:-length], body[-length:]
        source.facts["footer"] = length
        if source.options.footer is None:
            source.notify(
                f"left out {listed((''.join(row.cells[:1]) or '...' for row in footer), 3)} from "
                f"line {footer[0].line} on, as totals or notes. {option('footer', 0)} keeps them."
            )
    body = [row for row in body if not _is_comment(row)]
    _check_widths(header, body, source)
    cells = ([row.at(place) for row in body] for place in range(len(header)))
    columns = [pa.array(column, pa.string()) for column in cells]
    return Grid(header, columns, [row.line for row in body])


def _is_comment(row: Row) -> bool:
    if re.match("!(series|sample)_", row.cells[0], re.I):  # GEO's notes on a series matrix.
        return True
    return row.cells[0].startswith("# ") and not any(map(is_number, row.cells[1:]))


def _is_note(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return _is_comment(row) or (len(filled) == 1 and is_word(filled[0]))


def _check_widths(header: Sequence[str], body: Sequence[Row], source: Source) -> None:
    """Refuse a row that is too long, or that ends before the last column of numbers."""
    width = len(header)
    head = body[:HEAD_ROWS]
    needed = next((place + 1 for place in reversed(range(width)) if _is_numeric(head, place)), 1)
    named = 1 + max((place for place, name in enumerate(header) if name), default=0)
    # Some programs drop the empty cells that end a row. Then some rows are short, and some not.
    whole = [len(row.cells) >= named for row in body]
    if all(whole[:-1]) or not any(whole):
        needed = max(needed, named)
    for row in body:
        if any(row.cells[width:]):
            raise source.error(too_many_cells(row, width, source))
        if len(row.cells) < needed:
            cut_short = f"The file seems cut short. If the line is a note, give {option('footer')}."
            remedy = cut_short if row is body[-1] else "Mend the line."
            cells = f"{len(row.cells)} cells" if len(row.cells) > 1 else "1 cell"
            raise source.error(f"line {row.line} has {cells}, but the header has {width}. {remedy}")


def too_many_cells(row: Row, width: int, source: Source) -> str:
    """Say why a row is longer than its header. No option mends that: one would only hide it."""
    problem = f"line {row.line} has {len(row.cells)} cells, but the header has {width}."
    # A decimal comma leaves two neighbouring cells of digits, such as "12" and "5e-3".
    split_numbers = sum(
        bool(re.fullmatch(r"-?[0-9]+", whole) and re.fullmatch(r"[0-9]+([eE][-+]?[0-9]+)?", rest))
        for whole, rest in pairwise(row.cells)
    )
    has_points = any(re.fullmatch(r"-?[0-9]*\.[0-9]+", cell) for cell in row.cells)
    if source.facts.get("separator") == "," and split_numbers and not has_points:
        return (
            f"{problem} Its numbers may have decimal commas, which cannot be told from the commas "
            "between cells. Export it with decimal points, or with semicolons between cells."
        )
    return f"{problem} Mend the line, or the header. A name that holds the separator needs quotes."


def _is_numeric(rows: Sequence[Row], place: int) -> bool:
    return sum(is_number(row.at(place)) - is_word(row.at(place)) for row in rows) > 0


def _header_line(rows: Sequence[Row]) -> int:
    """Return the line of the row that best names the columns in use, or 0 if none does."""
    # The lower half is taken to be values, and shows which columns are in use and numeric.
    lower = rows[len(rows) // 2 :]
    in_use = {place for row in lower for place, cell in enumerate(row.cells) if cell}
    used = sorted(in_use)[:_HEAD_COLUMNS]
    numeric = [place for place in used if _is_numeric(lower[-50:], place)]

    best_line, best_merit = 0, (0, False, False, 0)
    convincing = False  # Whether the best row so far has words over most columns of numbers.
    for row, below in pairwise([*rows, rows[-1]]):
        filled = sum(bool(row.at(place)) for place in used)
        numbers = sum(is_number(row.at(place)) for place in numeric)
        words = sum(is_word(row.at(place)) for place in numeric)
        if numbers <= words or _is_comment(row):
            # Units and group names repeat, the corner may be empty, and titles stand apart.
            names = len({row.at(place) for place in used[1:] or used} - {""})
            merit = (names, not _is_comment(row), below.line == row.line + 1, filled)
            convinces = 2 * words > len(numeric) > 0
            if names and (convinces or 2 * filled >= len(used)) and merit > best_merit:
                best_line, best_merit, convincing = row.line, merit, convinces
        elif not convincing and filled >= len(used) - 1 and _names_in_digits(row, numeric, used):
            return row.line
        elif filled == len(used) or (convincing and 2 * numbers > len(numeric)):
            break  # The values have begun.
    return best_line


def _names_in_digits(row: Row, numeric: Sequence[int], used: Sequence[int]) -> bool:
    """Tell whether a row of numbers is a header, such as that of cells numbered 1, 2, 3."""
    cells = [row.at(place) for place in numeric if row.at(place)]
    if len(set(cells)) < len(cells):
        return False
    whole = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,15}", cell)]
    counts_up = len(whole) == len(cells) > 1 and all(b == a + 1 for a, b in pairwise(whole))
    corner = row.at(used[0])
    return counts_up or not corner or any(map(is_word, cells)) or bool(_CORNER.fullmatch(corner))
