"""Reading: a large CSV against `pandas.read_csv`, and the memory that a sparse matrix takes."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from scipy import sparse

from benchmarks.measure import best_times, in_fresh_process, table
from mcax import read

PREPARE = """
import mcax
mcax.load({path!r}, None, library_size=True, log1p=True, most_variable=50, variability='variance')
"""


def run(quick: bool) -> str:
    rows, cells, genes = (2_000, 200, 1_000) if quick else (1_000_000, 20_000, 30_000)
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            csv_line(Path(folder, "table.csv"), rows, decimals=3),
            csv_line(Path(folder, "table.csv"), rows, decimals=15),
            sparse_line(Path(folder, "counts.h5"), cells, genes),
        ]
    return table(("input", "mcax", "pandas.read_csv", "ratio", "peak memory"), lines)


def csv_line(path: Path, rows: int, decimals: int) -> list[str]:
    values = np.random.default_rng(0).normal(size=(30, rows)).round(decimals)
    pyarrow.csv.write_csv(pa.table({f"gene{i}": column for i, column in enumerate(values)}), path)
    ours, theirs = best_times(lambda: read(path), lambda: pd.read_csv(path))
    _, peak = in_fresh_process(f"from mcax import read; read({str(path)!r})")
    return [
        f"CSV, {rows:,} x 30, {decimals} decimals ({path.stat().st_size / 1e6:,.0f} MB)",
        f"{ours:.2f} s",
        f"{theirs:.2f} s",
        f"{ours / theirs:.2f}",
        f"{peak:,.0f} MB",
    ]


def sparse_line(path: Path, cells: int, genes: int) -> list[str]:
    """Normalise a 10x matrix in which 3% are counts, and keep its 50 most variable genes."""
    rng = np.random.default_rng(0)
    size = cells * genes * 3 // 100
    places = rng.integers(genes, size=size), rng.integers(cells, size=size)
    counts = sparse.csc_array((rng.geometric(0.5, size).astype("i4"), places), (genes, cells))
    with h5py.File(path, "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{name}"] = getattr(counts, name)
        file["matrix/barcodes"] = [f"cell{i}" for i in range(cells)]
        file["matrix/features/name"] = [f"gene{i}" for i in range(genes)]
        file["matrix/features/feature_type"] = ["Gene Expression"] * genes
    seconds, peak = in_fresh_process(PREPARE.format(path=str(path)))
    return [
        f"10x, {cells:,} x {genes:,}, to 50 normalised genes",
        f"{seconds:.2f} s",
        "",
        "",
        f"{peak:,.0f} MB",
    ]
