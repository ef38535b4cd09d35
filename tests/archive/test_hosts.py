"""The scheduler, a worker and the client, each with a network and a disk of its own."""

import shutil
import subprocess
import sys

import pytest

import mcax
from benchmarks.faults import contents
from mcax.cli import main
from tests import hosts
from tests.archive.test_writing import interrupted
from tests.servers import serving
from tests.tables import tangled

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(unavailable):
    """Yield the worker's host, and a function that runs a command on the client's."""
    if reason := hosts.why_not():
        unavailable(reason)
    with hosts.hosts(3) as (scheduler, worker, client):
        address = f"tcp://{scheduler.address}:8786"

        def dask(host, *words):
            quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            return serving("dask", *words, "--host", host.address, *quiet, prefix=host.prefix)

        def command(*words):
            line = [sys.executable, "-m", "mcax", *map(str, words), "--scheduler", address]
            options = {"capture_output": True, "text": True, "timeout": 200}
            return subprocess.run([*client.prefix, *line], check=False, **options)

        with dask(scheduler, "scheduler"), dask(worker, "worker", address, "--no-nanny"):
            yield worker, command


@pytest.fixture
def table(tmp_path):
    tangled(100, 5).to_csv(path := tmp_path / "cells.csv", index=False)
    assert main(["run", str(path), "-o", str(tmp_path / "threads.zarr")]) == 0
    return path


def test_they_write_the_same_archive_as_threads(cluster, table, tmp_path):
    ended = cluster[1]("run", table, "-o", tmp_path / "run.zarr")
    assert ended.returncode == 0, ended.stderr
    assert contents(tmp_path / "run.zarr") == contents(tmp_path / "threads.zarr")


def test_shards_on_a_workers_own_disk_are_missed(cluster, table, tmp_path):
    (worker, command), path = cluster, tmp_path / "run.zarr"
    interrupted(mcax.correlate(mcax.read(table)), path, after=1)
    worker.shell('mount --bind "$1" "$2"', shutil.copytree(path, tmp_path / "scratch"), path)
    ended = command("run", table, "-o", path)
    assert ended.returncode == 1
    assert "missing or damaged as this machine sees it" in ended.stderr
    with pytest.raises(mcax.ArchiveError, match="unfinished"):
        mcax.open_archive(path)
    assert main(["run", str(table), "-o", str(path)]) == 0
    assert contents(path) == contents(tmp_path / "threads.zarr")


def test_a_worker_that_cannot_see_an_opened_archive_says_so(cluster, table, tmp_path):
    worker, command = cluster
    worker.shell('mount -t tmpfs none "$1"', tmp_path)
    ended = command("query", tmp_path / "threads.zarr", "--min-r", "0.2")
    assert ended.returncode == 1
    assert f"The worker at tcp://{worker.address}" in ended.stderr
    assert "cannot see the archive" in ended.stderr
    assert "replaced or removed" not in ended.stderr
