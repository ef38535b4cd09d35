"""The method `counts`: false flags, power, the reported r beside CS-CORE's, and time."""

import warnings
from collections.abc import Callable
from functools import partial

import dask
import numpy as np
import pandas as pd

import mcax
from benchmarks import count_tables as tables
from benchmarks.count_tables import genes_of
from benchmarks.measure import DATA, best_times, sections, table
from mcax.preparation import library_size, log1p, log_depth

_FIRST_SEED = 1000  # The method's constants were chosen on seeds below this.
Maker = Callable[[int], pd.DataFrame]


def prepared(cells: pd.DataFrame, method: str) -> tuple[pd.DataFrame, dict]:
    """Return a table and the options for a method. Pearson's gets the recipe for counts."""
    options = {"variables": genes_of(cells), "method": method}
    if method == "counts":
        return cells, options
    logged = log1p(library_size(log_depth(cells.drop(columns="t"))))
    return logged.assign(t=cells.t), options | {"adjust": "log_depth"}


def p_values(
    cells: pd.DataFrame, method: str, halves: bool = False, **more: object
) -> pd.DataFrame:
    """Return each pair's p and flag: along `t`, or between its `halves`."""
    cells, options = prepared(cells, method)
    if halves:
        found = mcax.compare(cells, cells.t < cells.t.median(), progress=False, **options, **more)
        return found.assign(flag=found.q <= 0.05)
    result = mcax.correlate(cells, sort="t", resolution=4, **options, **more)
    found = mcax.score(result, rank_by="rewiring", progress=False)
    return found.assign(p=found.p_rewiring, flag=found.rewired)


def null_row(make: Maker, runs: int, **options: object) -> list[str]:
    seeds = range(_FIRST_SEED, _FIRST_SEED + runs)
    found = [p_values(make(seed), "counts", **options) for seed in seeds]
    p = pd.concat(found).p.fillna(1)
    pearson = pd.concat(p_values(make(seed), "pearson", **options) for seed in seeds[:2])
    return [
        f"{runs}",
        f"{(p < 0.05).mean():.1%}",
        f"{(p < 1e-4).mean() * 1e4:.1f}",
        f"{np.mean([one.flag.any() for one in found]):.0%}",
        f"{pearson.flag.mean():.1%}",
    ]


def nulls(quick: bool) -> str:
    families: list[tuple[str, Maker, int, dict]] = []
    inside = {"within": ["kind", "donor"]}
    for size, runs in [(300, 1)] if quick else [(3000, 60), (20_000, 20)]:
        changes = [
            "depth",
            "trend",
            "step",
            "off the grid",
            "spread",
            "fourfold depth",
            "fourfold mean",
        ]
        for change in changes[:: 6 if quick else 1]:
            make = partial(tables.modules, size=size, change=change)
            options = {"halves": change.startswith("fourfold")}
            name = f"`compare`, {change}" if options["halves"] else f"modules, {change}"
            families.append((f"{name} | {size:,}", make, runs, options))
            if change not in ("off the grid", "spread"):
                kinds = partial(make, kinds=True)
                families.append((f"the same, `within` | {size:,}", kinds, runs, options | inside))
    if not quick and (path := DATA / "kang2018/kang.h5ad").exists():
        cells = mcax.read(path)
        for size, runs in ((None, 60), (20_000, 20)):
            make, count = partial(tables.thinned, cells=cells, size=size), size or len(cells)
            families.append((f"thinned Kang counts | {count:,}", make, runs, {}))
            families.append((f"the same, `within` | {count:,}", make, runs, inside))
    rows = [[name, *null_row(make, runs, **options)] for name, make, runs, options in families]
    header = ["null", "cells", "runs", "p < 0.05", "p < 1e-4, per 10,000", "runs with a flag"]
    return table([*header, "pairs that Pearson flags"], rows)


def power(quick: bool) -> str:
    size, runs = (300, 1) if quick else (3000, 30)
    designs: dict[str, tuple[Maker, range]] = {
        "alone, 0.3 UMIs": (partial(tables.flips, mean=0.3, size=size), range(0, 40, 2)),
        "alone, 1 UMI": (partial(tables.flips, mean=1, size=size), range(0, 40, 2)),
    }
    for change in ("step", "depth"):
        make = partial(tables.modules, size=size, change=change, planted=10)
        designs[f"0.5 UMIs, among modules, {change}"] = make, range(40, 60, 2)
    rows = []
    for name, (make, firsts) in list(designs.items())[:: 3 if quick else 1]:
        truth, row = {(f"g{k}", f"g{k + 1}") for k in firsts}, [name]
        for method in ("counts", "pearson"):
            shares = []
            for seed in range(_FIRST_SEED, _FIRST_SEED + runs):
                found = p_values(make(seed), method)
                true = np.array([pair in truth for pair in zip(found.x, found.y, strict=True)])
                planted = found[true]
                shares.append(
                    [(planted.p < 0.05).mean(), planted.flag.mean(), true[: len(truth)].mean()]
                )
            row.append(" / ".join(f"{share:.2f}" for share in np.mean(shares, axis=0)))
        rows.append(row)
    return table(["flips from -0.5 to +0.5", "counts", "Pearson"], rows)


def cs_core(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return the correlations of CS-CORE (Su et al. 2023), by its reweighted least squares."""
    s = depth[:, None].astype(float)

    def fit(response: np.ndarray, term: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return (weight * term * response).sum(axis=0) / (weight * term * term).sum(axis=0)

    weight = np.ones(counts.shape)
    for _ in range(10):
        expected = s * fit(counts, s, weight)
        variance = fit((counts - expected) ** 2 - expected, s * s, weight**2)
        dispersion = variance / (expected[0] / s[0]) ** 2
        weight = 1 / (expected + np.median(dispersion[dispersion > 0]) * expected**2)
    scores, sizes = (counts - expected) * weight * s, weight * s * s
    deviation = np.sqrt(np.where(variance > 0, variance, np.nan))
    return (scores.T @ scores) / (sizes.T @ sizes) / np.outer(deviation, deviation)


def reported(quick: bool) -> str:
    rows, pairs = [], [(f"g{k}", f"g{k + 1}") for k in range(0, 40, 2)]
    for mean in (5,) if quick else (0.1, 0.3, 1, 5, 20):
        found: dict[str, list[float]] = {"counts": [], "CS-CORE": [], "pearson": []}
        for seed in range(_FIRST_SEED, _FIRST_SEED + (1 if quick else 10)):
            cells = tables.flips(seed, mean, 300 if quick else 3000, (0.5, 0.5))
            for method in ("counts", "pearson"):
                values, options = prepared(cells, method)
                result = mcax.correlate(values, sort="t", pairs=pairs, resolution=2, **options)
                found[method] += result.r.sel(alpha=0.5, beta=1).values.ravel().tolist()
            counts = cells.drop(columns="t").to_numpy()
            found["CS-CORE"] += np.diag(cs_core(counts[:, :40], counts.sum(axis=1)), 1)[
                ::2
            ].tolist()
        texts = [f"{np.nanmean(r):.2f} ± {np.nanstd(r):.2f}" for r in found.values()]
        rows.append([f"{mean:g}", *texts, f"{np.isnan(found['counts']).mean():.0%}"])
    return table(["UMIs a cell", "counts", "CS-CORE", "Pearson", "left blank by counts"], rows)


def speed(quick: bool) -> str:
    def job(cells: pd.DataFrame, method: str, sort: str | None) -> Callable[[], object]:
        values, options = prepared(cells, method)
        if sort == "halves":
            return lambda: mcax.compare(values, cells.t < 0.5, progress=False, **options)
        return lambda: mcax.score(
            mcax.correlate(values, sort=sort, **options), top=1000, progress=False
        )

    jobs = {
        "one sorting variable": (3000, 600, "t"),
        "one sorting variable, more cells": (20_000, 300, "t"),
        "all triples": (3000, 50, None),
        "`compare` of two groups": (3000, 600, "halves"),
    }
    rows, random = [], np.random.default_rng(_FIRST_SEED)
    for name, (size, genes, sort) in list(jobs.items())[:: 3 if quick else 1]:
        shape = (200, 40) if quick else (size, genes)
        rates = np.geomspace(0.05, 5, shape[1]) * tables.latent(random.normal(size=shape))
        cells = tables.sequenced(random, rates, tables.depths(random, shape[0]))
        works = (
            job(cells.assign(t=random.random(shape[0])), m, sort) for m in ("counts", "pearson")
        )
        with dask.config.set(scheduler="synchronous"):
            own, pearson = best_times(*works, repeat=1 if quick else 3)
        rows.append([name, f"{shape[0]:,} x {shape[1]:,}", f"{own:.2f}", f"{own / pearson:.1f}x"])
    return table(["job, on one thread", "shape", "seconds", "over Pearson's"], rows)


def run(quick: bool) -> str:
    parts = {"False flags": nulls, "Power": power, "The reported r": reported, "Time": speed}
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        return sections({title: part(quick) for title, part in parts.items()})
