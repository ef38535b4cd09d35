"""The data sets of an FCS file: each has a HEADER of offsets, and a TEXT of keywords."""

import math
import re
from dataclasses import dataclass

from mcax.io.source import Source

_HEADER_BYTES = 58  # The version, four spaces, and six offsets of eight digits.
# The keywords that values or names depend on: "$P3N", "$TOT", "$BEGINDATA", "SPILL".
_KEYWORDS = (
    rb"\$(?:P\d+(?:[BEGNRS]|TYPE|DATATYPE)|PAR|TOT|MODE|DATATYPE|BYTEORD|TIMESTEP|NEXTDATA|COMP"
    rb"|(?:BEGIN|END)(?:DATA|STEXT))|\$?SPILL(?:OVER)?"
)


@dataclass(frozen=True)
class Dataset:
    """One data set. Offsets count from its own first byte, and an end is that of the last byte.

    Attributes
    ----------
    content
        The file from this data set on.
    keywords
        The values that are not blank, by their keywords in capitals and without the dollar sign.
    after_text
        The first offset that need not belong to TEXT.
    header_data
        The start and the end of DATA as the HEADER has them, which may be zeros.
    """

    content: memoryview
    version: str
    keywords: dict[str, str]
    after_text: int
    header_data: tuple[int, int]

    def count(self, keyword: str) -> int:
        """Return a keyword's whole number, or 0 if it has none."""
        return whole_number(self.keywords.get(keyword, ""))

    def of_channels(self, suffix: str) -> list[str]:
        """Return each channel's value of a keyword such as $PnS. It is empty if there is none."""
        count = self.count("PAR") or max(self.described_channels, default=0)
        return [self.keywords.get(f"P{number}{suffix}", "") for number in range(1, count + 1)]

    @property
    def described_channels(self) -> set[int]:
        """The numbers of the channels that have a name or a width."""
        matches = (re.fullmatch(r"P(\d{1,4})[NB]", keyword) for keyword in self.keywords)
        return {int(match[1]) for match in matches if match}

    @property
    def spillover(self) -> str:
        """The spillover matrix as it is written, or nothing."""
        stated = (self.keywords.get(name, "") for name in ("SPILLOVER", "SPILL", "COMP"))
        return next((matrix for matrix in stated if "," in matrix), "")


def datasets_in(content: bytes, source: Source) -> list[Dataset]:
    """Return the data sets of a file, each of which points to the next."""
    first = _parse_dataset(memoryview(content))
    if first is None:
        raise source.error(
            "it is cut short or damaged: its keywords are not where its header says. "
            "Copy or export it again."
        )
    datasets = [first]
    while datasets[-1].count("NEXTDATA"):
        step = datasets[-1].count("NEXTDATA")
        following = _parse_dataset(datasets[-1].content[step:])
        if following is None:
            # Some programs write the size of the file where there is no further data set.
            if step > len(datasets[-1].content) + 1:
                readable = f"first {len(datasets)}" if len(datasets) > 1 else "first"
                absent = f"a data set {len(datasets) + 1} that is not there"
                source.notify(f"it points to {absent}, so only the {readable} can be read.")
            break
        datasets.append(following)
    return datasets


def parse_keywords(text: bytes) -> dict[str, str]:
    """Return those keywords of a TEXT segment that the events depend on.

    The first byte is the delimiter. By the standard, two in a row stand for that character, but
    many files have them around an empty value, or leave a single one in a value. So keywords are
    found by their names and not by counting, and a slip in one never spoils the next.

    >>> parse_keywords(b"/$P1S//$P1N/FITC//GFP/$DATE/1/2/ $tot/7")
    {'P1N': 'FITC/GFP', 'TOT': '7'}
    """
    mark = re.escape(text[:1])
    # A keyword is a known name, perhaps padded with spaces or NULs, and then the delimiter.
    padding = rb"(?:(?!%b)[\s\0])*" % mark
    keyword = rb"%b(?:%b)%b%b" % (padding, _KEYWORDS, padding, mark)
    # A value runs to the next single delimiter. A doubled one belongs to it, unless a keyword and
    # its value follow, which shows that the value was empty.
    value = rb"(?:[^%b]|%b%b(?!%b(?!%b)))*+" % (mark, mark, mark, keyword, mark)
    keywords = {}
    for name, stated in re.findall(rb"(?<=%b)(%b)(%b)" % (mark, keyword, value), text, re.I):
        decoded = _decoded(stated.replace(text[:1] * 2, text[:1]))
        if decoded:
            keywords[_decoded(name[:-1]).upper().removeprefix("$")] = decoded
    return keywords


def number(text: str) -> float:
    """Read a keyword's number, which may have a decimal comma. What is none gives NaN."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def whole_number(text: str) -> int:
    """Read a count or an offset. What is none gives 0."""
    value = number(text)
    return int(value) if value > 0 and value.is_integer() else 0


def _parse_dataset(content: memoryview) -> Dataset | None:
    """Return the data set at the start of `content`, or None if it has no sound HEADER."""
    header = bytes(content[:_HEADER_BYTES]).decode("latin-1")
    offsets = [whole_number(header[place : place + 8]) for place in (10, 18, 26, 34)]
    start, end, data_start, data_end = offsets  # Of TEXT, and of DATA.
    if not re.match(r"FCS\d\.\d", header) or not 42 <= start < end <= len(content):
        return None
    # Some programs give as TEXT's end the byte after its last.
    overshoots = end == len(content) or content[end - 1] == content[start] != content[end]
    after_text = end if overshoots else end + 1
    if start < data_start <= end and _stated_start(content[start:data_start]) == data_start:
        after_text = data_start  # HEADER and $BEGINDATA agree that TEXT ends sooner.
    text = bytes(content[start:after_text])
    keywords = parse_keywords(text)
    if whole_number(keywords.get("BEGINSTEXT", "")):
        # The supplemental TEXT, which need not begin with the delimiter.
        first, last = (whole_number(keywords.get(name, "")) for name in ("BEGINSTEXT", "ENDSTEXT"))
        keywords = parse_keywords(text[:1] + bytes(content[first : last + 1])) | keywords
    padded = len(text) - len(text.rstrip(b" \0"))
    return Dataset(content, header[3:6], keywords, after_text - padded, (data_start, data_end))


def _stated_start(text: memoryview) -> int:
    """Return $BEGINDATA, if `text` ends as a whole TEXT segment does."""
    whole = bytes(text).rstrip(b" \0").endswith(text[:1])
    return whole_number(parse_keywords(bytes(text)).get("BEGINDATA", "")) if whole else 0


def _decoded(value: bytes) -> str:
    try:
        text = value.decode()
    except UnicodeDecodeError:
        text = value.decode("cp1252", errors="replace")
    return text.replace("\0", " ").strip()
