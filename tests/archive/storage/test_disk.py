"""What macOS and Windows do to files, played by stand-ins on Linux."""

import errno
import os
import shutil
from collections import Counter
from pathlib import Path

import psutil
import pytest
import xarray as xr

import mcax
from benchmarks.faults import contents
from mcax.archive.storage import disk, layout, locking
from tests.tables import noise

fcntl = pytest.importorskip("fcntl")
F_FULLFSYNC = 51


@pytest.fixture(scope="module")
def small():
    return mcax.correlate(noise(30, 3), resolution=4)


@pytest.fixture(scope="module")
def archives(small, tmp_path_factory):
    """A folder with the archive of `small`, from an undisturbed run, and that of another table."""
    folder = tmp_path_factory.mktemp("disk")
    mcax.save_archive(small, folder / "plain.zarr")
    mcax.save_archive(mcax.correlate(noise(40, 3)), folder / "other.zarr")
    return folder


def as_on_macos(monkeypatch, full_sync):
    monkeypatch.setattr(disk, "_PLATFORM", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: {F_FULLFSYNC: full_sync}[command]())


def as_on_windows(monkeypatch, is_open_elsewhere):
    """Refuse to replace or delete an open file, and lock by a lease."""

    def refusing(call):
        def refuse_or_call(*paths):
            held = {Path(file.path) for file in psutil.Process().open_files()}
            assert held.isdisjoint(paths)
            if paths[-1].exists() and is_open_elsewhere(paths[-1]):
                raise PermissionError(errno.EACCES, "Access is denied")
            return call(*paths)

        return refuse_or_call

    def leased(location):
        return locking._lease(location / layout.LOCK)

    monkeypatch.setattr(disk, "_PLATFORM", "win32")
    monkeypatch.setattr(disk, "_PAUSES", (0, 0, 0))
    monkeypatch.setattr("mcax.archive.writing.locked", leased)
    monkeypatch.setattr(Path, "replace", refusing(Path.replace))
    monkeypatch.setattr(Path, "unlink", refusing(Path.unlink))


def test_on_macos_every_file_has_left_the_drives_cache_before_the_root(
    small, tmp_path, monkeypatch
):
    path, cached, safe, syncs = tmp_path / "run.zarr", set(), set(), []

    def full_sync():
        syncs.append((path / layout.ROOT).exists())
        if not syncs[-1]:
            safe.update(cached)

    as_on_macos(monkeypatch, full_sync)
    monkeypatch.setattr(os, "fsync", lambda descriptor: cached.add(os.fstat(descriptor).st_ino))
    mcax.save_archive(small, path)
    assert {file.stat().st_ino for file in path.rglob("*") if file.name != layout.LOCK} <= safe
    assert syncs[-1]  # The root's name too.
    assert len(syncs) < 10  # Not one for each file.


def test_on_macos_a_drive_may_decline_but_not_fail(small, tmp_path, monkeypatch):
    def full_sync():
        raise OSError(code, os.strerror(code))

    as_on_macos(monkeypatch, full_sync)
    code = errno.ENOTTY
    mcax.save_archive(small, tmp_path / "declined.zarr")
    code = errno.EIO
    with pytest.raises(mcax.FileError, match="Input/output error"):
        mcax.save_archive(small, tmp_path / "failed.zarr")


@pytest.mark.slow
def test_on_windows_a_scanner_is_waited_for(small, archives, tmp_path, monkeypatch):
    path = shutil.copytree(archives / "other.zarr", tmp_path / "run.zarr")
    opened, tries = mcax.open_archive(path), Counter()
    opened.r.compute()

    def is_scanned(file):
        tries[file] += 1
        return tries[file] < 3

    as_on_windows(monkeypatch, is_scanned)
    mcax.save_archive(small, path, overwrite=True)
    (path / "r/c/0/0/0/0").write_bytes(b"damaged")
    tries.clear()
    with pytest.warns(mcax.Notice, match="mended"):
        mcax.save_archive(small, path)
    assert contents(path) == contents(archives / "plain.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("key", [layout.ROOT, "r/c/1/0/0/0", f"{layout.NEXT}/r/c/1/0/0/0"])
def test_on_windows_a_file_that_stays_open_is_named_and_nothing_is_lost(
    small, archives, tmp_path, monkeypatch, key
):
    path = shutil.copytree(archives / "other.zarr", tmp_path / "run.zarr")
    held = {path / key}
    as_on_windows(monkeypatch, held.__contains__)
    with pytest.raises(mcax.ArchiveError, match=f"{key}: another program has it open"):
        mcax.save_archive(small, path, overwrite=True)
    xr.testing.assert_equal(mcax.open_archive(path), small)
    held.clear()
    mcax.save_archive(small, path, overwrite=True)
    assert contents(path) == contents(archives / "plain.zarr")
