"""Bring text in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re

from mcax.errors import listed
from mcax.io.source import Source, option

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")  # Control characters that no text table has.


def to_utf8(content: bytes, source: Source) -> bytes:
    """Return a text file's content as UTF-8, without a byte-order mark or carriage returns."""
    encoding = source.options.encoding or _marked_encoding(content)
    if encoding:
        content = _recoded(content, encoding, source)
    if b"\0" in content or _CONTROL.search(content, 0, 65536):
        raise source.error(f"it holds binary data, where a table has text. {source.on_offer}")
    if not encoding and not _is_utf8(content):
        encoding = "cp1252"
        content = _recoded(content, encoding, source)
        _show_guessed_letters(content, source)
    source.facts["encoding"] = encoding or "utf-8"

    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS programs end a file with Ctrl-Z.
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark or a pattern of zeros shows, if any."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte, but for the odd non-Latin letter.
    even, odd = content[0:2000:2], content[1:2000:2]
    for encoding, zeros, letters in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _recoded(content: bytes, encoding: str, source: Source) -> bytes:
    """Return text in some encoding as UTF-8."""
    try:
        return content.decode(encoding).encode()
    except LookupError:
        remedy = "Try 'utf-8', 'utf-16' or 'cp1250'."
        raise source.error(f"there is no encoding {encoding!r}. {remedy}") from None
    except UnicodeError as error:
        if re.search("truncated|unexpected end", str(error)):
            raise source.error("it is cut short, inside a letter. Copy it again.") from error
        remedy = f"Name its encoding with {option('encoding')}."
        raise source.error(f"it is not {encoding} text ({error}). {remedy}") from error


def _show_guessed_letters(content: bytes, source: Source) -> None:
    """Code pages cannot be told apart, so let the user judge the words that depend on it."""
    lines = (line for line in content.splitlines() if not line.isascii())
    words = [word for word in re.split('[,;\t"]', next(lines).decode()) if not word.isascii()]
    source.notify(
        f"not UTF-8, so read as Western European (cp1252), which gives {listed(words, 3)}. "
        f"If that is wrong, name the code page with {option('encoding')}."
    )
