"""The whole job: where its time goes, what real files cost, and how time and memory grow."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import dask
import pandas as pd

import mcax
from benchmarks import draws
from benchmarks.measure import DATA, best_times, in_fresh_process, sections, table

REAL = {
    "Guo": "guo2010/guo_qpcr.csv",
    "Moignard": "moignard2015/nbt.3154-S3.csv",
    "CyTOF": "fcs/130515_C2_stim_CD19-.fcs",
}


def saved(data: pd.DataFrame, **options: object) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        return mcax.save_archive(mcax.correlate(data), folder, progress=False, **options)


def stages(size: int, width: int, repeat: int) -> str:
    """Each stage is the time that it adds to the ones before, on one thread."""
    data = draws.noise(size, width)
    with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=1):
        data.to_csv(source := Path(folder) / "cells.csv", index=False)
        command = f"-m mcax run {source} -o {folder}/run.zarr --overwrite".split()
        correlating, scoring, saving, reading, whole = best_times(
            lambda: mcax.correlate(data).r.values,
            lambda: mcax.score(mcax.correlate(data), progress=False),
            lambda: saved(data),
            lambda: mcax.read(source),
            lambda: subprocess.run(
                ["env", "DASK_NUM_WORKERS=1", sys.executable, *command],
                check=True,
                stdout=subprocess.DEVNULL,
            ),
            repeat=repeat,
        )
    times = {
        "starting Python, imports, loading machine code": whole - saving - reading,
        "reading the CSV": reading,
        "correlating": correlating,
        "scoring": scoring - correlating,
        "writing the archive": saving - scoring,
        "`mcax run` in all": whole,
    }
    rows = [
        [k, f"{t:.2f}", f"{t / whole:.0%}", f"{t / correlating:.1f}x"] for k, t in times.items()
    ]
    return table(
        [f"stage, {size:,} x {width} noise", "seconds", "share", "against correlate"], rows
    )


def real_files() -> str:
    rows = []
    for name, path in REAL.items():
        with warnings.catch_warnings(action="ignore", category=mcax.Notice):
            data = mcax.read(DATA / path)
            result, facts = mcax.correlate(data), saved(data).attrs
            alone, whole = best_times(result.r.compute, lambda data=data: saved(data), repeat=2)
        shape = f"{result.sizes['obs']:,} x {result.sizes['column']}"
        counts = f"{facts['triples']:,}", f"{facts['changing'] / facts['triples']:.0%}"
        rows.append([name, shape, *counts, f"{whole:.1f}", f"{whole / alone:.0f}x"])
    return table(["file", "shape", "triples", "changing", "seconds", "against correlate"], rows)


def growth(size: int, width: int) -> str:
    cases = {
        "base": (size, width),
        "ten times the observations": (10 * size, width),
        "ten times the triples": (size, round((width - 1) * 10 ** (1 / 3)) + 1),
    }
    job = "from benchmarks.whole_job import draws, saved; saved(draws.noise({}, {}), top=1000)"
    found = {name: in_fresh_process(job.format(*shape)) for name, shape in cases.items()}
    rows = [
        [name, "{:,} x {}".format(*cases[name]), f"{seconds:.1f}", f"{peak:,.0f}"]
        for name, (seconds, peak) in found.items()
    ]
    return table(["archive with top=1000", "shape", "seconds", "peak MB"], rows)


def run(quick: bool) -> str:
    parts = {"Stages of a run": stages(*((100, 4, 1) if quick else (4000, 48, 3)))}
    if DATA.is_dir() and not quick:
        parts["Real files"] = real_files()
    return sections(parts | {"Growth": growth(*((50, 3) if quick else (4000, 64)))})
