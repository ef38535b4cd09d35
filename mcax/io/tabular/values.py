"""Turn cells into numbers: decimal marks, thousands marks and the spellings of missing."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcax.io.source import Source, option

# Among labels only these are missing: "ND" may be a normal donor, and "none" a treatment.
MISSING_LABELS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>")
# Among numbers, also what people, qPCR instruments and spreadsheets write in place of one.
_MISSING = frozenset(
    {spelling.lower() for spelling in MISSING_LABELS}
    | {"n.a.", "n.a", "nd", "n.d.", "n.d", "n/d", "null", "none", "missing", "?", "."}
    | {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}"}
    | {"undetermined", "undet", "undet.", "undetected", "not detected", "no ct", "no cq"}
    | {"#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)

_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_MINUS = "\N{MINUS SIGN}"
_OTHER_MARK = {".": ",", ",": "."}
_CLEAR_MAJORITY = 10  # Votes for one decimal mark to each against, so that a slip does not count.
_CELLS_EXAMINED = 200  # Columns, and cells of each, that are searched for marks of thousands.


def _number_pattern(decimal: str) -> str:
    """Return the pattern of a number with this decimal mark, for both Python and Arrow.

    With ".", it matches "-2e-3", ".5", "inf", and groups of thousands: "1,234.5", "1 234".
    """
    whole = f"[0-9]+|[1-9][0-9]?[0-9]?([{_OTHER_MARK[decimal]}{_SPACES}][0-9][0-9][0-9])+"
    digits = f"({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+{_MINUS}]?(({digits})(e[-+]?[0-9]+)?|inf|infinity)$"


_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}
_NUMBER = re.compile("|".join(_PATTERNS.values()), re.IGNORECASE | re.ASCII)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark.

    >>> [is_number(cell) for cell in ("1,5", "1,234.5", "-2e-3", "1C 1", "1.2.3")]
    [True, True, True, False, False]
    """
    return _NUMBER.match(cell) is not None


def is_word(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a spelling of missing.

    >>> [is_word(cell) for cell in ("Nanog", "n.d.", "12")]
    [True, False, False]
    """
    return cell.lower() not in _MISSING and not is_number(cell)


def trimmed(column: pa.Array) -> pa.Array:
    """Return a column as text without surrounding spaces; a null becomes empty."""
    return pc.utf8_trim_whitespace(pc.fill_null(column.cast(pa.string()), ""))


def to_numbers(
    columns: Sequence[pa.Array], source: Source
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Read columns of cells as numbers.

    Returns
    -------
    numbers, words
        Both are (column, row). `numbers` is NaN where a cell is missing or a word, and
        `words` is true where it is a word.
    """
    extra = source.options.missing or []
    spellings = pa.array(_MISSING | {spelling.strip().lower() for spelling in extra})
    numbers = np.empty((len(columns), len(columns[0])))
    words = np.zeros(numbers.shape, dtype=bool)

    # Nearly every column is plain, and needs no pattern matching.
    unusual = {}
    for place, column in enumerate(columns):
        if not _cast_into(numbers[place], column):
            text = _without_missing(column, spellings)
            if not _cast_into(numbers[place], text):
                unusual[place] = text

    decimal = source.options.decimal or _decimal_mark(columns, list(unusual), source)
    if decimal == ",":  # Now a plain 1.234 is a thousand and more.
        source.facts["decimal"] = decimal
        for place, column in enumerate(columns):
            if place not in unusual and pa.types.is_string(column.type):
                unusual[place] = _without_missing(column, spellings)
    for place, text in unusual.items():
        commas_only = decimal == "," and not _contains(text, ".")
        if not (commas_only and _cast_into(numbers[place], pc.replace_substring(text, ",", "."))):
            numbers[place] = _parse_by_pattern(text, decimal)
            words[place] = np.isnan(numbers[place]) & np.asarray(text.is_valid())

    sentinels = [spelling for spelling in extra if is_number(spelling)]
    if sentinels:  # Such as 999, which is missing however it is written.
        numbers[np.isin(numbers, _parse_by_pattern(pa.array(sentinels), decimal))] = np.nan
    return numbers, words


def _cast_into(numbers: NDArray[np.float64], column: pa.Array) -> bool:
    """Fill `numbers` from a column of plain numbers, or return False if it is not one."""
    try:
        # A cast that fails is slow, so the first few cells try it for the rest.
        column[:64].cast(pa.float64(), safe=False)
        floats = column.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        return False
    np.concatenate(list(map(np.asarray, getattr(floats, "chunks", [floats]))), out=numbers)
    return True


def _without_missing(column: pa.Array, spellings: pa.Array) -> pa.Array:
    text = pc.utf8_lower(trimmed(column))
    return pc.if_else(pc.is_in(text, spellings), pa.scalar(None, pa.string()), text)


def _contains(text: pa.Array, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(text, mark)).as_py())


def _fits(text: pa.Array, decimal: str) -> NDArray[np.bool_]:
    return np.asarray(pc.fill_null(pc.match_substring_regex(text, _PATTERNS[decimal]), False))


def _parse_by_pattern(text: pa.Array, decimal: str) -> NDArray[np.float64]:
    """Read each cell with the decimal mark that it fits; `decimal` settles those that fit both."""
    numbers = np.full(len(text), np.nan)
    for mark in (decimal, _OTHER_MARK[decimal]):
        fits = np.isnan(numbers) & _fits(text, mark)
        if fits.any():
            thousands = f"[{_OTHER_MARK[mark]}{_SPACES}]"
            digits = pc.replace_substring_regex(text.filter(pa.array(fits)), thousands, "")
            for old, new in ((",", "."), (_MINUS, "-")):
                digits = pc.replace_substring(digits, old, new)
            numbers[fits] = np.asarray(digits.cast(pa.float64()))
    return numbers


def _decimal_mark(columns: Sequence[pa.Array], unusual: Sequence[int], source: Source) -> str:
    """Decide what the mark in a cell like 1,234 is, by the cells that can be read only one way."""
    if not any(_contains(columns[place], ",") for place in unusual):
        return "," if _marks_thousands(columns, ".") else "."
    points = commas = 0
    doubtful: list[str] = []
    for column in columns:
        if not pa.types.is_string(column.type):
            continue
        text = pc.utf8_lower(trimmed(column))
        point, comma = _fits(text, "."), _fits(text, ",")
        points += int((point & ~comma).sum())
        commas += int((comma & ~point).sum())
        marked = np.asarray(pc.match_substring_regex(text, "[.,]"))
        doubtful += pc.unique(text.filter(pa.array(point & comma & marked)))[:20].to_pylist()
        if points + commas > 100_000:  # Enough votes.
            break

    if commas > _CLEAR_MAJORITY * points:
        return ","
    if points > _CLEAR_MAJORITY * commas or not doubtful:
        return "."
    if not points and not any("," in cell for cell in doubtful):
        return "."
    if not commas and _marks_thousands(columns, ","):
        return "."
    if not points and source.facts.get("separator") == ";":
        return ","
    raise source.error(
        f"{doubtful[0]!r} may hold a decimal mark or a thousands mark. "
        f"Say which with {option('decimal', ',')} or {option('decimal', '.')}."
    )


def _marks_thousands(columns: Sequence[pa.Array], mark: str) -> bool:
    """Tell whether a mark parts thousands: 1,875 stands beside 684, and nothing like 1875 or 1,5.

    Were it a decimal mark, 684 would be written 684,000, or else some cell would be shorter.
    """
    grouped = re.compile(rf"-?[1-9]\d?\d?\{mark}\d{{3}}")
    plain = set()
    for column in columns[:_CELLS_EXAMINED]:
        is_text = pa.types.is_string(column.type)
        cells = trimmed(column[:_CELLS_EXAMINED]).to_pylist() if is_text else []
        numbers = [cell for cell in cells if is_number(cell) and "inf" not in cell.lower()]
        whole = [cell for cell in numbers if not grouped.fullmatch(cell)]
        if not all(re.fullmatch(r"-?\d+", cell) for cell in whole):
            return False
        if len(whole) < len(numbers):
            if any(abs(int(cell)) > 999 for cell in whole):
                return False
            plain |= {cell for cell in whole if abs(int(cell)) > 99}
    # Three different numbers of three digits are evidence. One might be a code, such as 999.
    return len(plain) >= 3
