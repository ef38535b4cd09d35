"""Sparse h5ad files that are too large to be made dense: the peak memory of each command."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from distributed import Client
from scipy import sparse

import mcax
from benchmarks.measure import in_fresh_process, peak_of, table

RECIPE = "--adjust-depth --library-size --log1p"
AGAINST = f"run {{}} {RECIPE} --sort t --against g0"
NON_ZERO = 0.05
_WORKER_LIMIT = "700MB"
_IMPORTS = "import anndata, dask.array, numba, pandas, xarray, zarr, mcax.archive.writing"


def write_cells(path: Path, size: int, genes: int) -> int:
    """Write unrelated counts, but for g0 and g1: they agree early in `t`, and oppose later.

    Returns the bytes of the sparse matrix.
    """
    random, blocks = np.random.default_rng(0), []
    t, step = random.random(size), max(1, 2**24 // genes)
    for low in range(0, size, step):
        rows = len(early := t[low : low + step] < 0.5)
        depth, shared = np.exp(random.normal(0, 0.3, (rows, 1))), random.normal(size=rows)
        rest = sparse.csr_matrix(
            random.random((rows, genes - 2), np.float32) < NON_ZERO * depth / 1.046
        )
        rest = sparse.csr_matrix(
            (random.geometric(0.6, rest.nnz), rest.indices, rest.indptr), rest.shape
        )
        pair = random.poisson(
            depth * np.exp(0.6 * np.column_stack([shared, np.where(early, shared, -shared)]))
        )
        blocks.append(sparse.hstack([sparse.csr_matrix(pair), rest], "csr", np.float32))
    counts = sparse.vstack(blocks, "csr")
    obs = pd.DataFrame({"t": t, "half": pd.Categorical(np.where(t < 0.5, "early", "late"))})
    var = pd.DataFrame(index=[f"g{k}" for k in range(genes)])
    anndata.AnnData(counts, obs.rename(index="c{}".format), var).write_h5ad(path)
    return counts.data.nbytes + counts.indices.nbytes + counts.indptr.nbytes


def command(line: str) -> tuple[float, float]:
    """Run a command line in a new process, and return its seconds and its peak memory in MB."""
    return in_fresh_process(f"from mcax.cli import main; assert not main({line.split()})")


def on_two_workers(line: str, folder: Path) -> tuple[float, list[float]]:
    """Run a command on two limited workers. Return its seconds, and the peaks of all processes."""
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def dask(*words: str) -> subprocess.Popen:
            words += ("--scheduler-file", str(folder / "scheduler.json"), *loopback)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", "dask", *words], **quiet)
            )
            stack.callback(process.terminate)
            return process

        scheduler = dask("scheduler", "--port", "0")
        dask("worker", "--nworkers", "2", "--nthreads", "1", "--memory-limit", _WORKER_LIMIT)
        with Client(scheduler_file=str(folder / "scheduler.json"), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            workers = client.run(os.getpid).values()
            seconds, own = command(f"{line} --scheduler {client.scheduler.address}")
            return seconds, [own, peak_of(scheduler.pid), max(map(peak_of, workers))]


def run(quick: bool) -> str:
    size, genes, rows = (300, 8, []) if quick else (100_000, 2000, [])

    def add(shape: tuple[int, int], job: str, seconds: float, *peaks: float) -> None:
        peak = " / ".join(f"{each:,.0f}" for each in peaks)
        rows.append([f"{shape[0]:,} x {shape[1]:,}", job, f"{seconds:,.0f}", peak])

    with tempfile.TemporaryDirectory() as name:
        source, archive = (folder := Path(name)) / "cells.h5ad", folder / "run.zarr"
        against = f"{AGAINST.format(source)} -o {archive} --overwrite"
        write_cells(source, *(shape := (size, genes)))
        add(shape, "one gene against the rest", *command(against))
        if not quick:
            seconds, peaks = on_two_workers(against, folder)
            add(
                shape,
                f"the same on two workers of {_WORKER_LIMIT}: client / scheduler / worker",
                seconds,
                *peaks,
            )

        matrix = write_cells(source, *(shape := (size, 10 * genes)))
        listed = f"run {source} {RECIPE} --sort t --pairs g0~g1 -o {archive} --overwrite"
        imports = in_fresh_process(_IMPORTS)[1]
        add(
            shape,
            f"one listed pair (the matrix has {matrix / 1e6:,.0f} MB, the imports {imports:,.0f})",
            *command(listed),
        )

        write_cells(source, *(shape := (10 * size, genes)))
        add(shape, "one gene against the rest", *command(against))
        assert quick or mcax.query(archive, rewired=True).y.tolist()[:1] == ["g1"]
        add(
            shape,
            "`compare` of all pairs in two groups",
            *command(f"compare {source} {RECIPE} --by half"),
        )
        views = {
            "plot": f"t g0 g1 -o {folder}/best.png",
            "discover": f"-o {folder}/gates",
            "report": f"-o {folder}/report.html",
        }
        for view, flags in list(views.items())[: 1 if quick else None]:
            add(shape, f"`{view}` of that archive", *command(f"{view} {archive} {flags}"))
        if not quick:
            add(
                shape,
                "`browse` of it, until the page is made",
                *in_fresh_process(f"import mcax; mcax.browse(mcax.open_archive({str(archive)!r}))"),
            )
    return table(["cells x genes", "job", "seconds", "peak MB"], rows)
