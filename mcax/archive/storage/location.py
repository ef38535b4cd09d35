"""A folder on disk or in object storage, behind the few operations that an archive needs."""

import errno
import os
import re
import shutil
import threading
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, Self
from urllib.request import url2pathname

import fsspec
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.zip import ZipFileSystem
from zarr.storage import FsspecStore, LocalStore

from mcax.archive.storage import disk
from mcax.errors import ArchiveError, FileError, InputError, McaxError, listed

# Storage options with such names are blanked out of error messages.
_SECRET = re.compile(r"key|secret|token|pass|credential|signature|connection", re.IGNORECASE)
# An error from one of these is a failure of the storage, and no bug of mcax.
_CLOUD_LIBRARIES = ("botocore", "aiobotocore", "aiohttp", "s3fs", "gcsfs", "azure")
_STORAGE_LIBRARIES = (*_CLOUD_LIBRARIES, "fsspec", "zipfile", "zlib")
# Requests at once. A file system commits many at the cost of one, and a server is slow to answer.
IO_THREADS = 8


class _SharedZip(ZipFileSystem):
    """A zip file that zarr's threads read in turn. At once, they would miss files that it has."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._turn = threading.Lock()

    def cat_file(self, *args: Any, **options: Any) -> bytes:
        with self._turn:
            return super().cat_file(*args, **options)


@dataclass(frozen=True)
class Location:
    """A file or a folder. ``location / key`` is one below it.

    Keys are plain text, never patterns. Its repr shows no credential.
    """

    name: str
    """As the user gave it, without any password: for messages."""
    url: str = field(repr=False)
    options: Mapping[str, Any] = field(repr=False)

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Self:
        """Return the location of a path or an fsspec address."""
        text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
        if not text:
            raise InputError(f"An archive is named by a path or an address, not {path!r:.60}.")
        if text.startswith("file://"):
            text = _path_of(text)
        if "://" not in text:
            return cls(text, str(Path(text).expanduser().resolve()), {})
        # A password stands before an @, and a signature after a question mark.
        name = re.sub(r"(?<=://)[^/]*@|\?.*", "", text)
        if text.startswith("zip://") and "::" in text:
            # Keys are appended to the address, so the zip file moves from its end to the options.
            inside, _, outside = text.removeprefix("zip://").partition("::")
            # Fsspec's way is to give each link of a chain its options under its protocol's name.
            options = (options or {}).get(outside.partition("://")[0], options)
            file = cls.of(outside, options)
            zip_options = {"fo": file.url, "target_options": dict(file.options)}
            return cls(name, f"zip://{inside.strip('/')}", zip_options)
        # Other processes write here too, so a cached listing would be stale.
        return cls(name, text.rstrip("/"), {"use_listings_cache": False, **(options or {})})

    def unzipped(self) -> Self:
        """Return the place of an archive inside a zip file, if this is one; else this location."""
        paths = (Path(self.url), *Path(self.url).parents) if self.is_local else ()
        file = next((path for path in paths if os.path.isfile(path)), None)  # noqa: PTH113 (never raises)
        if file is None or not zipfile.is_zipfile(file):
            return self
        with self.plain_errors("read"), zipfile.ZipFile(file) as packed:
            entries = [PurePosixPath(name) for name in packed.namelist()]
        below = PurePosixPath(Path(self.url).relative_to(file).as_posix())
        # An archive is an outermost folder with a zarr.json, at or below the given path.
        roots = {entry.parent for entry in entries if entry.name == "zarr.json"}
        roots = {folder for folder in roots if folder.is_relative_to(below)}
        roots = {folder for folder in roots if roots.isdisjoint(folder.parents)}
        if len(roots) > 1:
            raise ArchiveError(
                f"{self.name!r} holds several archives: {listed(sorted(roots))}. Name one, as in "
                f"{f'{file.name}/{min(roots)}'!r}."
            )
        if not roots:
            return self
        return replace(self, url="zip://" + "/".join(roots.pop().parts), options={"fo": str(file)})

    @property
    def is_local(self) -> bool:
        """Whether it is a folder of this machine's file system."""
        return "://" not in self.url

    @property
    def _is_on_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    def __truediv__(self, key: str) -> Self:
        return replace(self, url=self.url + key if self.url.endswith("/") else f"{self.url}/{key}")

    def store(self) -> Any:
        """Return a zarr store that is rooted here. Unless local, it raises for a missing chunk."""
        if self.is_local:
            return LocalStore(self.url)
        if self.url.startswith("zip://"):
            system = AsyncFileSystemWrapper(_SharedZip(**self.options), asynchronous=True)
            return FsspecStore(system, True, self.url.removeprefix("zip://"), allowed_exceptions=())
        if self._is_on_web:
            from mcax.archive.storage.web import WebFileSystem

            system = WebFileSystem(**self.options, asynchronous=True)
            return FsspecStore(system, True, self.url, allowed_exceptions=())
        return FsspecStore.from_url(self.url, dict(self.options), allowed_exceptions=())

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        """Return this file's bytes, or a range of them; None if it is not there."""
        system, path = self._system_and_path()
        try:
            return system.cat_file(path, start=start, end=stop)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, KeyError):  # Last: zip's.
            return None

    def size(self) -> int | None:
        """Return this file's size, or None if there is no such file."""
        system, path = self._system_and_path()
        try:
            facts = system.info(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return facts["size"] if facts["type"] == "file" else None

    def sizes(self, keys: list[str]) -> dict[str, int]:
        """Return the size of each of these files, or 0 for one that is not there."""
        if not self._is_on_web:  # A web server has no listing, or one without sizes.
            with suppress(PermissionError):  # The right to read does not bring the right to list.
                listing = self.files()
                return {key: listing.get(key, 0) for key in keys}
        with ThreadPoolExecutor(IO_THREADS) as pool:
            sizes = pool.map(lambda key: (self / key).size() or 0, keys)
            return dict(zip(keys, sizes, strict=True))

    def write(self, content: bytes, *, exclusive: bool = False, durable: bool = False) -> None:
        """Write this file, whole or not at all.

        If `exclusive`, it raises where the file exists. If `durable`, it is on the disk before it
        has its name.
        """
        system, path = self._system_and_path()
        if not self.is_local:
            system.pipe_file(path, content, mode="create" if exclusive else "overwrite")
            return
        if exclusive:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            with Path(path).open("xb") as file:
                file.write(content)
            return
        with disk.replacing(Path(path)) as temporary:
            temporary.write_bytes(content)
            if durable:
                disk.flush(temporary)
        if durable:
            disk.flush(Path(path).parent)

    def rewrite(self, content: bytes) -> None:
        """Write over this small file's first bytes. A kill leaves no temporary file behind."""
        if not self.is_local:
            self.write(content)
            return
        with Path(self.url).open("r+b") as file:
            file.write(content)

    def flush(self, keys: Iterable[str]) -> None:
        """Wait until these files, and the folders that name them, would survive a power cut."""
        if self.is_local:
            names = {name for key in map(Path, keys) for name in (key, *key.parents)}
            with ThreadPoolExecutor(IO_THREADS) as pool:
                list(pool.map(lambda name: disk.flush(self.url / name, drive_too=False), names))
            # One emptying of the drive's cache serves them all.
            disk.flush(Path(self.url))

    def copy_to(self, other: "Location") -> None:
        """Copy this file. On disk it is linked, which takes no room."""
        system, path = self._system_and_path()
        if not self.is_local:
            system.cp_file(path, other._system_and_path()[1])
            return
        with disk.replacing(Path(other.url)) as temporary:
            try:
                temporary.hardlink_to(path)
            except OSError:  # Some file systems have no hard links.
                shutil.copyfile(path, temporary)

    def children(self) -> list[str]:
        """Return the names directly below this folder."""
        system, path = self._system_and_path()
        try:
            entries = system.ls(path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        below = (entry.rstrip("/") for entry in entries)
        return [entry.rpartition("/")[2] for entry in below if entry != path]

    def files(self) -> dict[str, int]:
        """Return the key and size of every file below this folder."""
        system, path = self._system_and_path()
        entries = system.find(path, detail=True)
        below = {key.removeprefix(path).lstrip("/"): facts for key, facts in entries.items()}
        return {key: facts["size"] for key, facts in below.items() if key}

    def remove(self) -> None:
        """Delete this one file, if it is there."""
        system, path = self._system_and_path()
        with suppress(FileNotFoundError):
            if self.is_local:
                disk.once_free(Path(path), Path(path).unlink)
            else:
                system.rm_file(path)

    def remove_keys(self, keys: Iterable[str]) -> None:
        """Delete these files, and the folders that they leave empty."""
        folders = set[Path]()
        for key in keys:
            (self / key).remove()
            folders.update(Path(key).parents[:-1])
        for folder in sorted(folders, reverse=True) if self.is_local else ():
            with suppress(OSError):  # It holds something else.
                (self.url / folder).rmdir()

    @contextmanager
    def plain_errors(self, doing: str) -> Iterator[None]:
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
                if isinstance(error, PermissionError) and not self.is_local:
                    cause = (
                        f"access is denied ({cause}). Check the credentials and the address: "
                        "without the right to list, a missing file is denied too"
                    )
                raise FileError(f"Cannot {doing} {self.name!r}: {cause}.") from None
            raise

    def _redacted(self, text: str) -> str:
        addresses = f"{self.url}/ {self.options.get('fo', '')}"
        for secret in (*_secrets(self.options), *re.findall(r"://([^/]*)@", addresses)):
            text = text.replace(secret, "***")
        return text

    def _system_and_path(self) -> tuple[Any, str]:
        """Return the fsspec file system of this location, and its path there."""
        if self.is_local:
            return fsspec.filesystem("file"), Path(self.url).as_posix()
        protocol = self.url.partition("://")[0]
        try:
            if self._is_on_web:
                from mcax.archive.storage.web import WebFileSystem

                return WebFileSystem(**self.options), self.url
            return fsspec.url_to_fs(self.url, **self.options)
        except ImportError as error:
            remedy = "Install s3fs, or mcax with its extra: pip install '.[s3]'."
            cause = remedy if protocol in ("s3", "s3a") else f"{error}."
            raise FileError(f"There is no driver for {protocol}:// addresses. {cause}") from None
        except (ValueError, TypeError) as error:
            raise InputError(f"Cannot use {self.name!r}: {self._redacted(str(error))}.") from None


def _path_of(address: str) -> str:
    """Return the path of a ``file://`` address, in which %20 stands for a space."""
    literal = re.sub(r"^file://(localhost(?=/))?", "", address)
    # Fsspec decodes nothing, so an address that was written for it may mean its percent signs.
    return literal if Path(literal).exists() else url2pathname(literal)


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and value and _SECRET.search(name):
            yield value
