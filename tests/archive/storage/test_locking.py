"""A file system without flock."""

import errno
import fcntl

import pytest

import mcax
from benchmarks.faults import contents
from mcax.archive.storage import layout, locking
from mcax.archive.storage.location import Location
from tests.archive.test_writing import interrupted
from tests.tables import tangled


@pytest.fixture
def without_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(locking, "_BEAT", 0.05)
    monkeypatch.setattr(locking, "_PATIENCE", 1.0)
    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.parametrize("left", [b"", b"4242\nnode17\n", b"0" * 64])
def test_a_killed_run_of_another_host_is_resumed(
    without_flock, left, result, whole, tmp_path, monkeypatch
):
    monkeypatch.setattr(locking, "_PATIENCE", 0.1)  # No holder is alive, so none can be missed.
    path = tmp_path / "run.zarr"
    interrupted(result, path)
    (path / layout.LOCK).write_bytes(left)
    mcax.save_archive(result, path)
    assert contents(path) == contents(whole)


@pytest.mark.parametrize("rival_has_flock", [False, True])
def test_a_live_run_keeps_its_path(without_flock, rival_has_flock, tmp_path, monkeypatch):
    with locking.locked(Location.of(tmp_path)) as check:
        if rival_has_flock:
            monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        with pytest.raises(mcax.ArchiveError, match="Another run is writing"):
            mcax.save_archive(mcax.correlate(tangled(60, 3)), tmp_path)
        check()
