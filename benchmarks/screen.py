"""Search every triple of 1,000 variables with `mcax run --scores-only --tests rewiring`."""

import tempfile
from pathlib import Path

import mcax
from benchmarks import draws
from benchmarks.measure import in_fresh_process, table


def run(quick: bool) -> str:
    width, planted = (12, 2) if quick else (1000, 10)
    data = draws.noise(500, width)
    groups = [data.columns[k :: width // 3][:3].tolist() for k in range(0, 2 * planted, 2)]
    for group in groups:
        draws.plant(data, *group)
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(source := Path(folder) / "cells.csv", index=False)
        words = [
            "run",
            str(source),
            "-o",
            f"{folder}/run.zarr",
            "--scores-only",
            "--tests",
            "rewiring",
        ]
        seconds, peak = in_fresh_process(f"from mcax.cli import main; assert not main({words})")
        scores = mcax.query(f"{folder}/run.zarr")
    # A planted triple is a three-way relation, so it also shows when sorted by x or by y.
    rows = scores[["sort", "x", "y"]].to_numpy().tolist()
    true = [any(set(row) == set(group) for group in groups) for row in rows]
    ahead = rows[: [*true, False].index(False)]
    found = f"{sum(group in ahead for group in groups)} of {planted}"
    false = int(sum(flag and not hit for flag, hit in zip(scores.rewired, true, strict=True)))
    header = [
        "shape",
        "triples",
        "minutes",
        "peak MB",
        "planted, ahead of all others",
        "false flags",
    ]
    row = [
        f"500 x {width:,}",
        f"{scores.attrs['triples']:,}",
        f"{seconds / 60:.1f}",
        f"{peak:,.0f}",
    ]
    return table(header, [[*row, found, false]])
