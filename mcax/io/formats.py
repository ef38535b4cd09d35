"""Tell a file's format from its content. Extensions are too often missing or wrong."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path

from mcax.io.options import Source

_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_FORMATS = {
    rb"FCS\d\.\d  ": "FCS",
    rb"\x89HDF": "HDF5",
    rb"PAR1[\x00-\x1f]": "Parquet",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook",
    rb"%%MatrixMarket": "10x",
}
_FOREIGN = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"RD[XA]\d\n|X\n\x00\x00": "an R data file",
    rb"\x93NUMPY": "a NumPy array file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "an HTML or XML document",
    rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[': "a JSON document",
    rb"version https://git-lfs": "a Git LFS pointer (`git lfs pull` fetches the real file)",
}
ON_OFFER = (
    "mcax reads text tables, workbooks, Parquet, Biomark exports, FCS, h5ad and 10x matrices."
)


def identify(source: Source) -> tuple[str, bytes]:
    """Return a source's format and, unless its reader opens it by path, its unpacked bytes."""
    if source.path.is_dir():
        return "10x", b""
    if source.path.is_file():  # A pipe can be read only once.
        with source.path.open("rb") as file:
            if _match(_FORMATS, file.read(16)) == "HDF5":
                return "HDF5", b""
    content = unpacked(source.path, source)
    if not content:
        raise source.error("the file is empty. Copy or export it again.")
    if foreign := _match(_FOREIGN, content):
        raise source.error(f"it is {foreign}. {ON_OFFER}")
    kind = _match(_FORMATS, content) or "text"
    if kind == "HDF5":
        raise source.error("it is a compressed or piped HDF5 file. Unpack it to disk first.")
    return kind, content


def unpacked(path: Path, source: Source) -> bytes:
    """Return a file's bytes, decompressed if they are gzip, bzip2 or xz."""
    content = path.read_bytes()
    for magic, decompress in _COMPRESSIONS.items():
        if re.match(magic, content):
            try:
                return decompress(content)
            except (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error) as error:
                raise source.damaged(f"compressed file {path.name}", error) from error
    return content


def _match(kinds: dict[bytes, str], content: bytes) -> str | None:
    return next((kind for magic, kind in kinds.items() if re.match(magic, content[:256])), None)
