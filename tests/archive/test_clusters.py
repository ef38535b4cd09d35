import threading
import time
import warnings
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import mcax
from benchmarks.faults import contents
from mcax.archive.storage import layout
from mcax.cli import main
from mcax.scheduling import execution
from tests.servers import dask_cluster, dask_worker
from tests.storing import FORMS, as_if_large, cells
from tests.tables import noise, tangled

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    """A scheduler's address, its two workers, and a stack that ends any that a test adds."""
    with dask_cluster(workers=2) as (address, workers), ExitStack() as added:
        yield address, workers, added


@pytest.fixture
def address(cluster):
    return cluster[0]


def test_the_active_client_gives_what_threads_do(address, result, whole, tmp_path):
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        scores = mcax.save_archive(result, tmp_path / "run.zarr")
        again = mcax.score(mcax.open_archive(tmp_path / "run.zarr"))
        computed = result.compute()
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert contents(tmp_path / "run.zarr") == contents(whole)
    pd.testing.assert_frame_equal(scores, mcax.query(whole), check_exact=True)
    pd.testing.assert_frame_equal(again, scores, check_exact=True)
    xr.testing.assert_equal(computed, result)


def test_only_scores_and_one_table_travel(address, tmp_path):
    def received(dask_worker):
        return [key for log in dask_worker.transfer_incoming_log for key in log["keys"]]

    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        client.run(lambda dask_worker: dask_worker.transfer_incoming_log.clear())
        mcax.save_archive(mcax.correlate(noise(2000, 24)), tmp_path)
        moved = client.run(received)
    for keys in moved.values():
        kinds = [(key if isinstance(key, str) else key[0]).partition("-")[0] for key in keys]
        assert set(kinds) <= {"job", "score", "merge"}
        assert kinds.count("job") <= 1
    assert any(moved.values())


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_workers_read_a_large_table_from_its_file_or_the_archive(address, tmp_path, monkeypatch):
    path = FORMS["h5ad, csr"](cells(300, 12), tmp_path)
    with as_if_large(1000):
        result = mcax.correlate(path, sort="t", against="g0")
        here = mcax.save_archive(result, tmp_path / "threads.zarr"), mcax.compare(path, "late")
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
            scores = mcax.save_archive(result, tmp_path / "run.zarr")
            pd.testing.assert_frame_equal(scores, here[0])
            opened = mcax.open_archive(tmp_path / "run.zarr")
            with monkeypatch.context() as patch:  # The client hands out the way, and reads nothing.
                patch.setattr(xr.Variable, "__dask_tokenize__", None)
                pd.testing.assert_frame_equal(mcax.score(result), here[0])
                pd.testing.assert_frame_equal(
                    mcax.score(opened, fdr=0.04)[["x", "y"]], here[0][["x", "y"]]
                )
                xr.testing.assert_allclose(result.r.compute(), opened.r.compute())
            pd.testing.assert_frame_equal(mcax.compare(path, "late"), here[1])
            path.unlink()
            with pytest.raises(mcax.FileError, match=r"worker at .* cannot see .*a\.h5ad"):
                mcax.score(result)
    assert contents(tmp_path / "run.zarr") == contents(tmp_path / "threads.zarr")


def test_a_task_that_exceeds_a_workers_limit_is_refused_before_any_work(tmp_path):
    table = noise(200_000, 30).assign(group=np.arange(200_000) % 2)
    with (
        dask_cluster(workers=0) as (address, _),
        dask_worker(address, "--memory-limit", "400MB"),
        Client(address) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        refused = r"would need about .* for one task, and the one at .* is limited to 400"
        with pytest.raises(mcax.InputError, match=refused):
            mcax.save_archive(mcax.correlate(table, method="partial"), tmp_path / "run.zarr")
        with pytest.raises(mcax.InputError, match=refused):
            mcax.compare(table, "group", method="partial")
        assert not any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert not (tmp_path / "run.zarr").exists()


def test_a_mistake_on_a_worker_reaches_the_user(address):
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        with pytest.raises(mcax.InputError, match="one number"):
            mcax.score(mcax.correlate(noise(30, 3)), rank_by=lambda r, p, n: "high")


@pytest.mark.parametrize("flag", ["--scheduler", "--workers"])
def test_from_the_command_line(flag, address, tmp_path):
    tangled(100, 5).to_csv(table := tmp_path / "cells.csv", index=False)
    where = [flag, address if flag == "--scheduler" else "2"]
    assert main(["run", str(table), "-o", str(tmp_path / "cluster"), *where]) == 0
    assert main(["run", str(table), "-o", str(tmp_path / "threads")]) == 0
    assert contents(tmp_path / "cluster") == contents(tmp_path / "threads")


def test_compare_from_the_command_line(address, tmp_path):
    def executed():
        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    tangled(100, 5).assign(group=list("ab") * 50).to_csv(table := tmp_path / "cells.csv")
    words, before = ["compare", str(table), "--by", "group", "-o"], executed()
    assert main([*words, str(tmp_path / "cluster.csv"), "--scheduler", address]) == 0
    assert executed() > before
    assert main([*words, str(tmp_path / "threads.csv")]) == 0
    assert (tmp_path / "cluster.csv").read_text() == (tmp_path / "threads.csv").read_text()


def test_a_worker_killed_in_the_middle(cluster, tmp_path):
    address, workers, added = cluster
    result, path, seen = mcax.correlate(tangled(1000, 40)), tmp_path / "run.zarr", []

    def kill(worker):
        deadline = time.monotonic() + 120
        while len(list(path.glob(f"{layout.PARTS}/*"))) < 6 and time.monotonic() < deadline:
            time.sleep(0.005)
        worker.kill()
        seen.append(len(list(path.glob(f"{layout.PARTS}/*"))))

    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        killer = threading.Thread(target=kill, args=[workers[0]])
        killer.start()
        mcax.save_archive(result, path, explain=0)
        killer.join()
    workers[0] = added.enter_context(dask_worker(address))  # Other tests count on two.
    assert 6 <= seen[0] < 40
    mcax.save_archive(result, tmp_path / "threads.zarr", explain=0)
    assert contents(path) == contents(tmp_path / "threads.zarr")


def test_a_scheduler_without_workers_says_so_and_waits(result, whole, monkeypatch):
    monkeypatch.setattr(execution, "_PATIENCE", 0.0)
    with dask_cluster(workers=0) as (address, _), Client(address), ExitStack() as workers:

        def start_a_worker(message, *_):
            notices.append(str(message))
            workers.enter_context(dask_worker(address))

        with warnings.catch_warnings(action="always", category=mcax.Notice):
            notices, warnings.showwarning = [], start_a_worker
            scores = mcax.score(result)
    assert f"has no workers. Waiting for one: `dask worker {address}`" in notices[0]
    pd.testing.assert_frame_equal(scores, mcax.query(whole))


def test_workers_that_die_on_a_task_get_a_message(monkeypatch):
    def die(r, p, n):  # As the nanny or the kernel ends a worker that is over its memory.
        import os

        os._exit(9)

    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with dask_cluster(workers=1) as (address, _), Client(address) as client:
        client.wait_for_workers(1, timeout=120)
        with pytest.raises(mcax.McaxError, match=r"lack of memory.*fewer workers"):
            mcax.score(mcax.correlate(noise(30, 3), sort="g0"), rank_by=die)
