"""Large archives: memory while writing, workers, graph size, and the time to open one triple."""

import pickle
import tempfile
from functools import partial

from distributed import Client, LocalCluster

import mcax
from benchmarks import draws
from benchmarks.measure import best_times, in_fresh_process, sections, table
from mcax.errors import size_text

JOB = (
    "import mcax; from benchmarks.draws import noise; data = noise(500, {width}); "
    "result = mcax.correlate(data, sort=data.columns[:{sorts}]); "
    "mcax.save_archive(result, {path!r}, top={top}, progress=False)"
)


def one_triple(path: str) -> None:
    mcax.select(mcax.open_archive(path), "g0", "g3", "g5")


def writing(width: int, sorts: int) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for top, count in ((1000, sorts), (1000, 10 * sorts), (None, 10 * sorts)):
            path = f"{folder}/{top}-{count}.zarr"
            seconds, peak = in_fresh_process(
                JOB.format(width=width, sorts=count, path=path, top=top)
            )
            (opening,) = best_times(partial(one_triple, path), repeat=10)
            cube = size_text(mcax.open_archive(path).r.nbytes)
            figures = f"{seconds:.1f}", f"{peak:,.0f}", f"{1000 * opening:.0f}"
            rows.append([count, cube, "all" if top is None else f"best {top:,}", *figures])
    header = [f"sorting variables, 500 x {width}", "cube", "scores kept", "seconds", "peak MB"]
    return table([*header, "ms to open one triple"], rows)


def workers(width: int) -> str:
    def work(result: object) -> None:
        with tempfile.TemporaryDirectory() as folder:
            mcax.save_archive(result, folder, top=1000, progress=False)

    result, times = mcax.correlate(draws.noise(2000, width)), []
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    for count in (1, 2):
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, **loopback) as cluster,
            Client(cluster),
        ):
            times += best_times(partial(work, result), repeat=2)
    figures = [*(f"{seconds:.1f}" for seconds in times), f"{times[0] / times[1]:.2f}x"]
    return table(
        ["shape", "seconds, one worker", "two workers", "gain"], [[f"2,000 x {width}", *figures]]
    )


def graph(width: int) -> str:
    data = draws.noise(500, width)
    (seconds,) = best_times(partial(mcax.correlate, data))
    r = mcax.correlate(data).r
    sizes = (r.nbytes, data.to_numpy().nbytes, len(pickle.dumps(r.data.dask)))
    header = ["shape", "tasks", "cube", "table", "pickled graph", "seconds to build"]
    row = [f"500 x {width:,}", f"{len(r.data.dask):,}", *map(size_text, sizes), f"{seconds:.2f}"]
    return table(header, [row])


def run(quick: bool) -> str:
    return sections(
        {
            "Writing and opening": writing(*((10, 1) if quick else (150, 15))),
            "Workers": workers(4 if quick else 120),
            "The graph": graph(10 if quick else 1000),
        }
    )
