"""A folder on disk or in object storage, behind the few operations that an archive needs."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import fsspec
from zarr.storage import FsspecStore, LocalStore

from mcax.errors import ArchiveError, FileError, InputError, McaxError

_SECRET = re.compile(r"key|secret|token|pass|credential|signature|connection", re.IGNORECASE)
_STORAGE_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "fsspec", "s3fs", "gcsfs", "azure")


@dataclass(frozen=True)
class Location:
    """Keys below it are plain text, never patterns. Its repr shows no credential."""

    name: str
    """As the user gave it, without any password: for messages."""
    url: str = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Self:
        """Return the location of a path or an fsspec address."""
        if not isinstance(path, str | os.PathLike) or not (text := os.fspath(path)):
            raise InputError(f"An archive is named by a path or an address, not {path!r:.60}.")
        if "://" not in (text := text.removeprefix("file://")):
            return cls(text, str(Path(text).expanduser().resolve()), {})
        name = re.sub(r"(?<=://)[^/]*@|\?.*", "", text)
        return cls(name, text.rstrip("/"), {"use_listings_cache": False, **(options or {})})

    @property
    def is_local(self) -> bool:
        """Whether it is a folder of this machine's file system."""
        return "://" not in self.url

    def __truediv__(self, key: str) -> Self:
        return replace(self, url=f"{self.url}/{key}")

    def store(self) -> Any:
        """Return a zarr store that is rooted here."""
        if self.is_local:
            return LocalStore(self.url)
        return FsspecStore.from_url(self.url, storage_options=dict(self.options))

    def read(self) -> bytes | None:
        """Return this file's bytes, or None if it is not there."""
        system, path = self._open()
        try:
            return system.cat_file(path)
        except (FileNotFoundError, NotADirectoryError):
            return None

    def size(self) -> int | None:
        """Return this file's size, or None if there is no such file."""
        system, path = self._open()
        try:
            facts = system.info(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return facts["size"] if facts["type"] == "file" else None

    def write(self, content: bytes, *, exclusive: bool = False) -> None:
        """Write this file, whole or not at all; if `exclusive`, raise where it exists."""
        system, path = self._open()
        if not self.is_local:
            system.pipe_file(path, content, mode="create" if exclusive else "overwrite")
            return
        temporary = Path(f"{path}.{uuid.uuid4().hex}.partial")
        temporary.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(path)

    def copy_to(self, other: "Location") -> None:
        """Copy this file. On disk it is flushed and linked, which takes no room."""
        system, path = self._open()
        if not self.is_local:
            system.cp_file(path, other._open()[1])
            return
        Path(other.url).parent.mkdir(parents=True, exist_ok=True)
        with Path(path).open("r+b") as file:
            os.fsync(file.fileno())
        temporary = Path(f"{other.url}.{uuid.uuid4().hex}.partial")
        try:
            temporary.hardlink_to(path)
        except OSError:
            shutil.copyfile(path, temporary)
        temporary.replace(other.url)

    def children(self) -> list[str]:
        """Return the names directly below this folder."""
        system, path = self._open()
        try:
            found = system.ls(path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        below = (entry.rstrip("/") for entry in found)
        return [entry.rpartition("/")[2] for entry in below if entry != path]

    def files(self) -> dict[str, int]:
        """Return the key and size of every file below this folder."""
        system, path = self._open()
        found = system.find(path, detail=True)
        return {key[len(path) + 1 :]: facts["size"] for key, facts in found.items() if key != path}

    def remove(self) -> None:
        """Delete this file or folder, if it is there."""
        system, path = self._open()
        if self.is_local and Path(path).is_dir() and not Path(path).is_symlink():
            shutil.rmtree(path)
            return
        for key in [] if self.is_local else self.files():
            system.rm_file(f"{path}/{key}")
        with suppress(FileNotFoundError):
            system.rm_file(path)

    @contextmanager
    def explained(self, doing: str) -> Iterator[None]:
        """Turn a failure of the storage into one message, with no credential in it."""
        try:
            yield
        except McaxError:
            raise
        except Exception as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise ArchiveError(
                    f"There is no room to finish {self.name!r} ({error.strerror}). "  # type: ignore[attr-defined]
                    "Make some, and run the same command again: it goes on where it stopped."
                ) from error
            if isinstance(error, OSError) or type(error).__module__.startswith(_STORAGE_LIBRARIES):
                cause = self._redacted(str(error) or type(error).__name__).rstrip(".")
                raise FileError(f"Cannot {doing} {self.name!r}: {cause}.") from None
            raise

    def _redacted(self, text: str) -> str:
        for secret in (*_secrets(self.options), *re.findall(r"://([^/]*)@", self.url)):
            text = text.replace(secret, "***")
        return text

    def _open(self) -> tuple[Any, str]:
        if self.is_local:
            return fsspec.filesystem("file"), Path(self.url).as_posix()
        protocol = self.url.partition("://")[0]
        try:
            return fsspec.url_to_fs(self.url, **self.options)
        except ImportError as error:
            remedy = "Install s3fs, or mcax with its extra: pip install '.[s3]'."
            cause = remedy if protocol in ("s3", "s3a") else f"{error}."
            raise FileError(f"There is no driver for {protocol}:// addresses. {cause}") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"Cannot use {self.name!r}: {self._redacted(str(error))}.") from None


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and value and _SECRET.search(name):
            yield value
