"""`score(correlate(...), top=1000)` against the least that a user could do instead."""

from collections.abc import Iterable
from functools import partial
from warnings import catch_warnings

import dask
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import mcax
from benchmarks import draws
from benchmarks.measure import best_times, in_fresh_process, sections, table

TESTS = ("rewiring", "opposing", None)


def two_groups(values: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Sort once, take `np.corrcoef` of each half, and subtract their atanh."""
    low, high = np.array_split(values[np.argsort(along)], 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        below, above = (np.arctanh(np.corrcoef(half, rowvar=False)) for half in (low, high))
        return below - above


def yardstick(values: np.ndarray, sorts: Iterable[np.ndarray]) -> None:
    for along in sorts:
        two_groups(values, along)


def scored(
    data: pd.DataFrame, threads: int = 1, tests: str | None = None, **options: object
) -> pd.DataFrame:
    with dask.config.set(num_workers=threads), catch_warnings(action="ignore"):
        return mcax.score(mcax.correlate(data, **options), top=1000, progress=False, tests=tests)


def one_sort(size: int, width: int) -> pd.DataFrame:
    """Test all pairs of so many variables for rewiring under one more, on two threads."""
    data = draws.noise(size, width + 1)
    return scored(data, 2, "rewiring", sort="g0", variables=data.columns[1:])


def as_counts(data: pd.DataFrame) -> pd.DataFrame:
    """Return 0.2 to 5 UMIs of each gene, at varying depth. The first column stays as it is."""
    random = np.random.default_rng(0)
    rates = np.exp(0.6 * data + random.normal(0, 0.4, (len(data), 1)))
    counts = random.poisson(rates * np.geomspace(0.2, 5, data.shape[1]))
    return pd.DataFrame(counts, columns=data.columns).assign(g0=data.g0)


def ratios(shapes: list[tuple[int, int]], repeat: int) -> str:
    wide, square, long = (draws.noise(*shape) for shape in shapes)
    one, twelve = (wide.columns[:1], wide.columns[1:]), (square.columns[:12], square.columns)
    jobs = [
        *((tests, *job, "pearson") for tests in TESTS for job in ((wide, *one), (square, *twelve))),
        ("rewiring", as_counts(wide), *one, "counts"),
        (None, long, long.columns[2:], long.columns[:2], "pearson"),
    ]
    rows = []
    for tests, data, sorts, variables, method in jobs:
        ours = partial(scored, data, tests=tests, sort=sorts, variables=variables, method=method)
        arrays = np.ascontiguousarray(data[variables], float), np.ascontiguousarray(data[sorts].T)
        alone, two, least = best_times(
            ours, partial(ours, 2), partial(yardstick, *arrays), repeat=repeat
        )
        name = (tests or "all three") + ", counts" * (method == "counts")
        shape = f"{len(data):,} x {len(variables):,}"
        times = f"{alone:.2f}", f"{least:.2f}", f"{alone / least:.1f}x", f"{alone / two:.2f}x"
        rows.append([name, shape, len(sorts), *times])
    header = ["seconds", "yardstick", "over the yardstick", "gain from two threads"]
    return table(["tests", "shape", "sorting variables", *header], rows)


def workers(size: int, width: int, sorts: int) -> str:
    data, times = draws.noise(size, width), []
    work = partial(scored, data, tests="rewiring", sort=data.columns[:sorts])
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    for count in (1, 2):
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, **loopback) as cluster,
            Client(cluster),
        ):
            times += best_times(work, repeat=2)
    figures = [*(f"{seconds:.1f}" for seconds in times), f"{times[0] / times[1]:.2f}x"]
    header = ["rewiring", "sorting variables", "seconds, one worker", "two workers", "gain"]
    return table(header, [[f"{size:,} x {width:,}", sorts, *figures]])


def growth(size: int, width: int) -> str:
    cases = {
        "base": (size, width),
        "ten times the cells": (10 * size, width),
        "ten times the pairs": (size, round(width * 10**0.5)),
    }
    rows = []
    for name, (cells, genes) in cases.items():
        code = f"from benchmarks.yardstick import one_sort; one_sort({cells}, {genes})"
        (seconds, peak), pairs = in_fresh_process(code), genes * (genes - 1) // 2
        figures = f"{seconds:.1f}", f"{seconds / pairs * 1e6:.1f}", f"{peak:,.0f}"
        rows.append([name, f"{cells:,} x {genes:,}", f"{pairs:,}", *figures])
    return table(
        ["rewiring, one sorting variable", "shape", "pairs", "seconds", "µs a triple", "peak MB"],
        rows,
    )


def scattered(size: int, count: int) -> str:
    data, side = draws.noise(size, 2 * count + 1), round((2 * count) ** 0.5) + 1
    names, rows = data.columns[1:], []
    lists = (
        [(x, y) for k, x in enumerate(names[:side]) for y in names[k + 1 : side]][:count],
        list(zip(names[:count], names[count:], strict=True)),
        list(zip(names[: count // 10], names[count:], strict=False)),
    )

    def work(method: str, pairs: list[tuple[str, str]]) -> None:
        mcax.correlate(data, sort="g0", pairs=pairs, method=method).r.compute(scheduler="sync")

    for method in ("pearson", "spearman"):
        times = best_times(*(partial(work, method, pairs) for pairs in lists))
        rows.append([method, *(f"{seconds:.2f}" for seconds in times)])
    header = (
        f"{count:,} pairs of {side} genes",
        f"{count:,} scattered",
        f"{count // 10:,} scattered",
    )
    return table([f"seconds for r, {size:,} cells", *header], rows)


def run(quick: bool) -> str:
    shapes = [(60, 5)] * 3 if quick else [(3000, 2401), (500, 700), (3000, 602)]
    with threadpool_limits(1):
        parts = {"Screens": ratios(shapes, 1 if quick else 3)}
        parts["Listed pairs"] = scattered(*((50, 10) if quick else (500, 1000)))
    parts["Ten times as much"] = growth(*((50, 3) if quick else (3000, 2100)))
    if not quick:
        parts["Worker processes"] = workers(500, 1000, 80)
    return sections(parts)
