"""`Content`, the bytes of a file, and `Format`, the record that each reader provides."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from mcax.io.matrix import Matrix
from mcax.io.source import Source

_HDF5 = b"\x89HDF"
_USER_BLOCKS = (512, 1024, 2048)  # Bytes that may come first, as they do in an h5mu.
# By the pattern of a file's first bytes.
_COMPRESSIONS: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}


@dataclass(frozen=True)
class Content:
    """What lies at a source's path. Each view of it is read when first asked for."""

    source: Source

    @cached_property
    def is_hdf5(self) -> bool:
        """Whether it is an HDF5 file, which is opened by its path and never read whole."""
        if not self.source.path.is_file():  # A pipe can be read only once.
            return False
        with self.source.path.open("rb") as file:
            head = file.read(_USER_BLOCKS[-1] + len(_HDF5))
        # Further in, more of the signature is needed: four bytes there may be any file's data.
        is_after_user_block = any(head.startswith(_HDF5 + b"\r\n", size) for size in _USER_BLOCKS)
        return head.startswith(_HDF5) or is_after_user_block

    @cached_property
    def hdf5(self) -> Any:
        """The open HDF5 file."""
        import h5py

        return h5py.File(self.source.path, "r")

    @cached_property
    def data(self) -> bytes:
        """The unpacked bytes; none for a folder or an HDF5 file."""
        if self.source.path.is_dir() or self.is_hdf5:
            return b""
        data = unpacked(self.source.path, self.source)
        if not data:
            raise self.source.error("the file is empty. Copy or export it again.")
        if data.startswith(_HDF5):
            raise self.source.error(
                "it is a compressed or piped HDF5 file. Unpack it to disk first."
            )
        return data

    def starts_with(self, pattern: bytes) -> bool:
        """Tell whether the first bytes match a regular expression."""
        # The furthest mark that is looked for is tar's, at byte 257.
        return re.match(pattern, self.data[:512]) is not None


@dataclass(frozen=True)
class Format:
    """One kind of file. It is known by its content, as extensions are often missing or wrong."""

    plural: str
    """What to call such files in a list of all that can be read."""
    recognises: Callable[[Content], bool]
    read: Callable[[Content, Source], pd.DataFrame | Matrix]
    options: tuple[str, ...] = ()
    """The fields of `ReadOptions` that it honours. Any other is a mistake, and is not ignored."""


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
