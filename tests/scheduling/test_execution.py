"""Workers that leave or join in the middle of a run."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

import dask
import pandas as pd
import pytest
from distributed import Client, Event

import mcax
from mcax.scheduling import execution
from mcax.scheduling.memory import variables_that_fit
from mcax.scoring import score, tasks
from tests.servers import dask_cluster, dask_worker
from tests.tables import noise

pytestmark = pytest.mark.slow
TASKS, PAUSE_AT = 40, 30
ANOTHER_PYTHON = """
from distributed import versions
facts = versions.get_system_info()
versions.get_system_info = lambda: facts | {"python": "3.9.1.final.0"}
"""


def count_execution(log, pause_at):
    """Add a byte to a file. From execution `pause_at` on, wait for the test."""
    with log.open("ab") as file:
        file.write(b".")
    if log.stat().st_size >= pause_at:
        Event("paused").set()
        Event("go on").wait(120)


def counted_chunk(log, pause_at, *arguments):
    count_execution(log, pause_at)
    return tasks.score_chunk(*arguments)


def counted_square(log, number):
    count_execution(log, PAUSE_AT)
    return number**2


@pytest.fixture(scope="module")
def scheduler_address():
    with dask_cluster(workers=0) as (address, _):
        yield address


@pytest.fixture
def client(scheduler_address):
    """Connect to the shared scheduler. Each test starts and ends its own workers."""
    with Client(scheduler_address) as client:
        for name in ("paused", "go on"):
            Event(name, client).clear()
        yield client


def while_paused(client, work, interruption):
    """Return the result of some work, at whose pause there is an interruption."""
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        try:
            assert Event("paused", client).wait(120)
            interruption()
            return outcome.result(120)
        finally:
            Event("go on", client).set()  # Or a run that is not refused would hold the thread.


@pytest.mark.parametrize("leaves", ["retires", "is killed"])
@pytest.mark.parametrize("work", ["gathered", "all scores", "best scores"])
def test_a_worker_that_leaves_takes_no_finished_work(work, leaves, client, tmp_path, monkeypatch):
    log, address = tmp_path / "executions", client.scheduler.address
    if work == "gathered":
        bar = execution.progress_bar(0, False)
        run = partial(execution.gathered, counted_square, log, range(TASKS), bar)
        expected = [number**2 for number in range(TASKS)]
    else:
        result = mcax.correlate(noise(60, TASKS), pairs=[("g0", "g1"), ("g2", "g3")])
        run = partial(mcax.score, result, top=100 if work == "best scores" else None)
        with dask.config.set(scheduler="threads"):
            expected = run()
        monkeypatch.setattr(score, "score_chunk", partial(counted_chunk, log, PAUSE_AT))

    with ExitStack() as stack:
        first = stack.enter_context(dask_worker(address, "--name", "first"))

        def replace_the_worker():
            stack.enter_context(dask_worker(address))
            client.wait_for_workers(2, timeout=120)
            if leaves == "retires":
                client.retire_workers(names=["first"])
            first.kill()
            Event("go on", client).set()

        outcome = while_paused(client, run, replace_the_worker)
    pd.testing.assert_frame_equal(pd.DataFrame(outcome), pd.DataFrame(expected))
    assert log.stat().st_size == TASKS + 1  # The task that it was at.


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [
        (["--preload", ANOTHER_PYTHON], r"The worker at .* has Python 3\.9, and this is Python"),
        (["--memory-limit", "240MB"], "A worker would need about .* is limited to 240"),
    ],
    ids=["Python", "memory"],
)
def test_a_worker_that_joins_in_mid_run_is_checked(flags, refusal, client, tmp_path, monkeypatch):
    monkeypatch.setattr(score, "score_chunk", partial(counted_chunk, tmp_path / "executions", 1))
    address, run = client.scheduler.address, partial(mcax.score, mcax.correlate(noise(60, 4)))
    with dask_worker(address), ExitStack() as stack, pytest.raises(mcax.McaxError, match=refusal):
        while_paused(client, run, lambda: stack.enter_context(dask_worker(address, *flags)))


def test_tasks_are_cut_for_a_first_worker_that_comes_late(client, monkeypatch):
    monkeypatch.setattr(execution, "_PATIENCE", 0.0)
    with ExitStack() as stack, warnings.catch_warnings(action="always", category=mcax.Notice):

        def start_a_worker(*_):
            stack.enter_context(dask_worker(client.scheduler.address, "--memory-limit", "1GB"))

        warnings.showwarning = start_a_worker  # At the notice that there is none.
        room = variables_that_fit(wanted=99, least=2, per_variable=1e8, per_task=0, table=0)
    assert room == 5  # 80% of 1 GB, less the 0.25 GB of an idle worker.
