"""`score(correlate(...), top=1000)` against the least that a user could do instead."""

from collections.abc import Iterable
from functools import partial

import dask
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mcax
from benchmarks import draws
from benchmarks.measure import best_times, in_fresh_process, sections, table


def two_groups(values: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Sort once, take `np.corrcoef` of each half, and subtract their atanh."""
    low, high = np.array_split(values[np.argsort(along)], 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        below, above = (np.arctanh(np.corrcoef(half, rowvar=False)) for half in (low, high))
        return below - above


def yardstick(values: np.ndarray, sorts: Iterable[np.ndarray]) -> None:
    for along in sorts:
        two_groups(values, along)


def scored(data: pd.DataFrame, threads: int = 1, **options: object) -> pd.DataFrame:
    with dask.config.set(num_workers=threads):
        return mcax.score(mcax.correlate(data, **options), top=1000, progress=False)


def one_sort(size: int, width: int) -> pd.DataFrame:
    """Score all pairs of so many variables under one more, on two threads."""
    data = draws.noise(size, width + 1)
    return scored(data, threads=2, sort="g0", variables=data.columns[1:])


def ratios(shapes: list[tuple[int, int]], repeat: int) -> str:
    wide, square, long, large = (draws.noise(*shape) for shape in shapes)
    jobs = {
        "one sorting variable, {:,} x {}": (wide, wide.columns[:1], wide.columns[1:]),
        "all triples, {:,} x {}": (square, square.columns, square.columns),
        "one pair, {2} sorting variables, {0:,} cells": (long, long.columns[2:], long.columns[:2]),
        "{2} sorting variables, {0:,} x {1:,}": (large, large.columns[:16], large.columns),
    }
    rows = []
    for name, (data, sorts, variables) in jobs.items():
        ours = partial(scored, data, sort=sorts, variables=variables)
        arrays = np.ascontiguousarray(data[variables]), np.ascontiguousarray(data[sorts].T)
        triples = ours().attrs["triples"]
        one, two, least = best_times(
            ours, partial(ours, 2), partial(yardstick, *arrays), repeat=repeat
        )
        title = name.format(len(data), len(variables), len(sorts))
        times = f"{one:.2f}", f"{least:.3f}", f"{one / least:.1f}x", f"{one / two:.2f}x"
        rows.append([title, f"{triples:,}", *times])
    header = ["seconds", "yardstick", "over the yardstick", "gain from two threads"]
    return table(["job", "triples", *header], rows)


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
        ["one sorting variable", "shape", "pairs", "seconds", "µs a triple", "peak MB"], rows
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
    shapes = [(60, 5)] * 4 if quick else [(3000, 801), (500, 170), (3000, 602), (500, 1000)]
    with threadpool_limits(1):
        parts = {"Screens": ratios(shapes, 1 if quick else 4)}
        parts["Listed pairs"] = scattered(*((50, 10) if quick else (500, 1000)))
    return sections(parts | {"Ten times as much": growth(*((50, 3) if quick else (3000, 2100)))})
