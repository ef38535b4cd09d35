"""`correlate(...).r.compute()` against the plain ways to the same numbers, at resolution 40."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

import mcax
from benchmarks import draws
from benchmarks.measure import best_times, sections, table
from mcax.kernels.windows import windows_of

# Observations, variables, sorting variables. All 200 would make a cube of 12 GB.
SHAPES = [(500, 48, 48), (4000, 48, 48), (100_000, 30, 30), (3000, 200, 16)]
R_LOOP = """
d <- read.csv(commandArgs(TRUE)[1]); start <- proc.time()[["elapsed"]]
for (k in 1:5) for (w in seq(40, 2, -2)) for (l in 0:(40 - w)) {
  q <- quantile(d[[k]], c(l, l + w) / 40); inside <- d[[k]] >= q[1] & d[[k]] <= q[2]
  cor.test(d[[k + 1]][inside], d[[k + 2]][inside])
}
cat((proc.time()[["elapsed"]] - start) / 5)
"""


def ours(data: pd.DataFrame, sorts: int, threads: int = 1, method: str = "pearson") -> None:
    result = mcax.correlate(data, sort=data.columns[:sorts], method=method)
    result.r.compute(scheduler="threads", num_workers=threads)


def sorted_rows(values: np.ndarray, sort: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = values[np.argsort(values[:, sort])]
    windows = windows_of(np.ascontiguousarray(rows[:, sort]), 40)
    return rows, windows.start, windows.stop


def per_window(values: np.ndarray, sorts: int, estimate: Callable) -> None:
    """Call `estimate` on each window of the sorted rows. Storing its answer is not charged."""
    for sort in range(sorts):
        rows, starts, stops = sorted_rows(values, sort)
        for start, stop in zip(starts, stops, strict=True):
            estimate(rows[start:stop])


def pearson(rows: np.ndarray) -> np.ndarray:
    return np.corrcoef(rows, rowvar=False)


def spearman(rows: np.ndarray) -> np.ndarray:
    return pearson(rankdata(rows, axis=0))


def partial_of(matrix: np.ndarray) -> np.ndarray:
    inverse = np.linalg.inv(matrix)
    return -inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))


def partial_correlation(rows: np.ndarray) -> np.ndarray | None:
    return partial_of(pearson(rows)) if len(rows) > rows.shape[1] else None


def shrinkage(rows: np.ndarray) -> np.ndarray:
    n, apart = len(rows), ~np.eye(rows.shape[1], dtype=bool)
    z = (rows - rows.mean(axis=0)) / rows.std(axis=0, ddof=1)
    m, q = z.T @ z / n, (z * z).T @ (z * z) / n
    weight = np.clip((q - m * m)[apart].sum() / ((n - 1) * (m * m)[apart].sum()), 0, 1)
    return partial_of(np.where(apart, (1 - weight) * m * n / (n - 1), 1))


def prefix_sums(values: np.ndarray, sorts: int) -> np.ndarray:
    """Subtract running sums: quick, and wrong after a wild value."""
    i, j = np.triu_indices(values.shape[1])
    diagonal, out = i == j, np.empty((sorts, 400, (i < j).sum()), np.float32)
    for sort in range(sorts):
        rows, starts, stops = sorted_rows(values, sort)
        cuts = np.union1d(starts, stops)
        pieces = [rows[:0], *np.split(rows, cuts[1:-1])]
        sums = np.cumsum([piece.sum(axis=0) for piece in pieces], axis=0)
        products = np.cumsum([(piece.T @ piece)[i, j] for piece in pieces], axis=0)
        a, b = cuts.searchsorted(starts), cuts.searchsorted(stops)
        totals = (sums[b] - sums[a]) / np.sqrt(stops - starts)[:, None]
        moments = products[b] - products[a] - totals[:, i] * totals[:, j]
        norms = moments[:, diagonal] ** -0.5
        out[sort] = moments[:, i < j] * norms[:, i[i < j]] * norms[:, j[i < j]]
    return out


def floor(values: np.ndarray, sorts: int) -> np.ndarray:
    """Sort, gather, take one Gram matrix and write the output once: no method does less."""
    width = values.shape[1]
    out = np.empty((sorts, width * (width - 1) // 2, 39, 20), np.float32)
    for sort in range(sorts):
        rows = values.take(np.argsort(values[:, sort]), axis=0)
        out[sort] = (rows.T @ rows)[0, 1]
    return out


def kernel(shapes: list[tuple[int, int, int]]) -> str:
    rows = []
    for size, width, sorts in shapes:
        data = draws.noise(size, width)
        gappy = data.mask(np.random.default_rng(1).random(data.shape) < 0.05)
        values, few = np.ascontiguousarray(data), min(sorts, 1 + 10_000 // size)
        one, two, gaps, plain, prefix, least = best_times(
            partial(ours, data, sorts),
            partial(ours, data, sorts, threads=2),
            partial(ours, gappy, sorts),
            partial(per_window, values, few, pearson),
            partial(prefix_sums, values, sorts),
            partial(floor, values, sorts),
            repeat=2,
            burst=3,
        )
        ratios = (plain * sorts / few / one, prefix / one, one / least, gaps / one, one / two)
        rows.append([f"{size:,} x {width}", f"{one:.3f}", *(f"{ratio:.1f}x" for ratio in ratios)])
    header = ["faster than corrcoef", "faster than prefix sums", "above the floor"]
    return table(["shape", "seconds", *header, "cost of 5% gaps", "gain from two threads"], rows)


def methods(size: int, width: int) -> str:
    data, rows = draws.noise(size, width), []
    plain = {"spearman": spearman, "partial": partial_correlation, "shrinkage": shrinkage}
    for method, estimate in plain.items():
        fast, slow = best_times(
            partial(ours, data, width, method=method),
            partial(per_window, np.ascontiguousarray(data), width, estimate),
        )
        rows.append([method, f"{fast:.2f}", f"{slow / fast:.1f}x"])
    if shutil.which("Rscript"):
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            data.to_csv(file.name, index=False)
            each = float(subprocess.check_output(["Rscript", "-e", R_LOOP, file.name]))
        (fast,) = best_times(lambda: mcax.correlate(data).p.compute(scheduler="sync"), repeat=2)
        slow = each * width * (width - 1) * (width - 2) / 2
        rows.append(["pearson with p, against R's cor.test", f"{fast:.2f}", f"{slow / fast:,.0f}x"])
    return table([f"method, {size} x {width}", "seconds", "faster than once per window"], rows)


def run(quick: bool) -> str:
    shapes = [(200, 8, 2)] if quick else SHAPES
    with threadpool_limits(1):
        return sections({"Pearson": kernel(shapes), "Other methods": methods(*shapes[0][:2])})
