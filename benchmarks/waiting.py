"""How long a command takes on a small table, against importing the libraries that it needs."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import mcax
from benchmarks.measure import DATA, best_times, table

SACHS = DATA / "sachs2005/cyto_full_data.csv"
IMPORTS = "import pandas, xarray, dask.array, zarr, numba"


def run(quick: bool) -> str:
    with tempfile.TemporaryDirectory() as folder:
        source, archive = SACHS, f"{folder}/run.zarr"
        if quick or not SACHS.is_file():
            mcax.simulate().to_csv(source := Path(folder) / "cells.csv", index=False)
        # Python's own bytecode is kept, as after an install.
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
        env |= {} if quick else {"NUMBA_CACHE_DIR": f"{folder}/compiled"}

        def python(*words: str) -> None:
            subprocess.run([sys.executable, *words], check=True, capture_output=True, env=env)

        def new_run() -> None:
            shutil.rmtree(archive, ignore_errors=True)
            python("-m", "mcax", "run", str(source), "-o", archive)

        (first,) = best_times(new_run, repeat=1)
        best = mcax.query(archive).iloc[0][["sort", "x", "y"]]
        works = {
            f"`{IMPORTS}`": partial(python, "-c", IMPORTS),
            "`mcax query`": partial(python, "-m", "mcax", "query", archive),
        }
        if not quick:
            plot = "-m", "mcax", "plot", archive, *best, "-o", f"{folder}/best.png"
            works |= {"`mcax run`": new_run, "`mcax plot`": partial(python, *plot)}
        times = dict(zip(works, best_times(*works.values(), repeat=1 if quick else 7), strict=True))
    times["the first `mcax run`, which compiles"] = first
    imports = times[f"`{IMPORTS}`"]
    rows = [
        [name, f"{seconds:.2f}", f"{seconds / imports:.2f}x"] for name, seconds in times.items()
    ]
    return table([source.name, "seconds", "against the imports"], rows)
