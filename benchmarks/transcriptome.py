"""Three screens of 20,000 genes, each one `mcax run` on a sparse h5ad."""

import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd

import mcax
from benchmarks import draws
from benchmarks.measure import best_times, in_fresh_process, table

JOBS = {
    "pseudotime against all pairs, rewiring": "--sort pseudotime --scores-only --tests rewiring",
    "one gene against all others": "--sort pseudotime --against g0",
    "one pair against every sorting variable": "--pairs g0~g1 --scores-only --top 1000",
}
_BLOCK = 2000


def two_groups_in_blocks(values: np.ndarray, along: np.ndarray) -> float:
    """Do the yardstick's work for a block of pairs at a time. Return the largest difference."""
    largest, starts = 0.0, range(0, values.shape[1], _BLOCK)
    with np.errstate(divide="ignore", invalid="ignore"):
        halves = [half - half.mean(axis=0) for half in np.array_split(values[np.argsort(along)], 2)]
        halves = [half / np.linalg.norm(half, axis=0) for half in halves]
        for x, y in ((x, y) for x in starts for y in starts if x <= y):
            below, above = (
                np.arctanh(half[:, x : x + _BLOCK].T @ half[:, y : y + _BLOCK]) for half in halves
            )
            if x == y:
                np.fill_diagonal(below, np.nan)
            largest = max(largest, np.nanmax(np.abs(below - above)))
    return largest


def cells(size: int, genes: int) -> anndata.AnnData:
    """Return unrelated counts, but for g0 and g1: they agree early, and oppose each other late."""
    random, counts = np.random.default_rng(1), draws.sparse_counts(size, genes).tolil()
    pseudotime, shared = random.random(size), random.normal(size=size)
    logs = np.column_stack([shared, shared * np.where(pseudotime < 0.5, 1, -1)])
    counts[:, :2] = random.poisson(np.exp(0.6 * logs))
    obs = pd.DataFrame({"pseudotime": pseudotime}, [f"c{k}" for k in range(size)])
    return anndata.AnnData(counts.tocsr(), obs, pd.DataFrame(index=[f"g{k}" for k in range(genes)]))


def run(quick: bool) -> str:
    data, rows = cells(*((300, 6) if quick else (3000, 20_000))), []
    with tempfile.TemporaryDirectory() as folder:
        data.write_h5ad(source := Path(folder) / "cells.h5ad")
        for index, (name, flags) in enumerate(JOBS.items()):
            archive = f"{folder}/{index}.zarr"
            words = ["run", str(source), "--log1p", "-o", archive, *flags.split()]
            seconds, peak = in_fresh_process(f"from mcax.cli import main; assert not main({words})")
            scores = mcax.query(archive)
            flagged = scores[scores.rewired | scores.opposing]
            planted = ((flagged["sort"] == "pseudotime") & (flagged.y == "g1")).sum()
            found = (
                "not among them" if "--sort" not in flags else "flagged" if planted else "missed"
            )
            figures = f"{seconds:,.0f}", f"{peak:,.0f}", found, len(flagged) - planted
            rows.append([name, f"{scores.attrs['triples']:,}", *figures])
    values, along = np.log1p(data.X.toarray().astype(float)), data.obs.pseudotime.to_numpy()
    (least,) = best_times(lambda: two_groups_in_blocks(values, along), repeat=1)
    rows.insert(1, ["its yardstick, in blocks", rows[0][1], f"{least:,.0f}", "", "", ""])
    header = ["triples", "seconds", "peak MB", "planted triple", "false flags"]
    return table([f"{data.n_obs:,} cells x {data.n_vars:,} genes", *header], rows)
