"""All pairs of a sparse million cells, for rewiring, against the yardstick in blocks."""

import tempfile
from pathlib import Path

import anndata
import numpy as np
from scipy import sparse

import mcax
from benchmarks.large import RECIPE, command, write_cells
from benchmarks.measure import best_times, table

_ROWS = 10_000


def two_groups_in_blocks(counts: sparse.csr_matrix, along: np.ndarray) -> float:
    """Do the yardstick's work with a few rows dense at a time. Return the largest difference."""
    halves = []
    for rows in np.array_split(np.argsort(along), 2):
        sums, products = 0.0, 0.0
        for low in range(0, len(rows), _ROWS):
            block = counts[rows[low : low + _ROWS]].log1p().astype(float).toarray()
            sums, products = sums + block.sum(axis=0), products + block.T @ block
        centred = products - np.outer(sums, sums) / len(rows)
        lengths = np.sqrt(centred.diagonal())
        halves.append(np.arctanh(np.triu(centred / np.outer(lengths, lengths), 1)))
    return float(np.nanmax(np.abs(halves[0] - halves[1])))


def run(quick: bool) -> str:
    size, genes = (500, 8) if quick else (1_000_000, 2000)
    with tempfile.TemporaryDirectory() as folder:
        write_cells(source := Path(folder, "cells.h5ad"), size, genes)
        flags = f"{RECIPE} --sort t --scores-only --tests rewiring"
        seconds, peak = command(f"run {source} {flags} -o {folder}/run.zarr")
        scores, cells = mcax.query(f"{folder}/run.zarr"), anndata.read_h5ad(source)
    (least,) = best_times(lambda: two_groups_in_blocks(cells.X, cells.obs.t.to_numpy()), repeat=1)
    planted = int(((scores.x == "g0") & (scores.y == "g1") & scores.rewired).sum())
    header = ["shape", "seconds", "yardstick", "over the yardstick", "peak MB", "planted", "others"]
    figures = f"{seconds:,.0f}", f"{least:,.0f}", f"{seconds / least:.1f}x", f"{peak:,.0f}"
    found = "flagged" if planted else "missed", f"{scores.attrs['rewired'] - planted} flagged"
    return table(header, [[f"{size:,} x {genes:,}", *figures, *found]])
