"""A scheduler or a worker with another mcax, or with none."""

import shutil
import warnings
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

import mcax
from mcax.archive.storage import layout
from mcax.cli import main
from mcax.scheduling import execution
from tests.servers import dask_cluster, dask_worker
from tests.tables import tangled

pytestmark = pytest.mark.slow
OTHERS = {
    "another version": ('\n__version__ = "0.1.0"', "has mcax 0.1.0, and this is mcax"),
    "edited": ("\n# An edit.", "with other source code"),
    "absent": ("\nraise ModuleNotFoundError('mcax')", "has no mcax"),
}


def other_mcax(kind, folder):
    """Return a folder in which Python finds that mcax first."""
    source = Path(mcax.__file__).parent
    # Python's bytecode is copied, so that the worker starts sooner. It never runs numba's kernels.
    copy = shutil.copytree(source, folder / "mcax", ignore=shutil.ignore_patterns("*.nb[ic]*"))
    with (copy / "__init__.py").open("a") as file:
        file.write(OTHERS[kind][0])
    return folder


@pytest.fixture(scope="module")
def address():
    with dask_cluster(workers=0) as (address, _):
        yield address


@pytest.mark.parametrize("kind", OTHERS)
def test_a_worker_that_is_there(kind, address, tmp_path):
    table = tangled(60, 4)
    with dask_worker(address, cwd=other_mcax(kind, tmp_path)), Client(address) as client:
        client.wait_for_workers(1, timeout=120)
        for work in (
            lambda: mcax.save_archive(mcax.correlate(table), tmp_path / "run.zarr"),
            lambda: mcax.compare(table, list("ab") * 30),
            lambda: mcax.discover(mcax.correlate(table)),
        ):
            with pytest.raises(mcax.McaxError, match=f"The worker at .*{OTHERS[kind][1]}"):
                work()
    assert not list((tmp_path / "run.zarr" / layout.PARTS).glob("*"))


@pytest.mark.parametrize("kind", ["another version", "absent"])
def test_a_worker_that_joins_later(kind, address, tmp_path, monkeypatch):
    monkeypatch.setattr(execution, "_PATIENCE", 0.0)
    with Client(address), ExitStack() as stack:

        def start_a_worker(*_):
            if not (tmp_path / "mcax").exists():
                stack.enter_context(dask_worker(address, cwd=other_mcax(kind, tmp_path)))

        with warnings.catch_warnings(action="always", category=mcax.Notice):
            warnings.showwarning = start_a_worker  # At the notice that there is none.
            with pytest.raises(mcax.McaxError, match=f"The worker at .*{OTHERS[kind][1]}"):
                mcax.save_archive(mcax.correlate(tangled(60, 4)), tmp_path / "run.zarr")
    assert not list((tmp_path / "run.zarr").glob("r/c/*"))


def test_a_scheduler_without_mcax(tmp_path, capsys):
    path = tmp_path / "cells.csv"
    tangled(60, 4).to_csv(path, index=False)
    with dask_cluster(workers=0, cwd=other_mcax("absent", tmp_path)) as (address, _):
        assert (
            main(["run", str(path), "-o", str(tmp_path / "run.zarr"), "--scheduler", address]) == 1
        )
    _roles, line = capsys.readouterr().err.splitlines()
    assert line.startswith(f"mcax: error: The scheduler at {address} has no mcax")
