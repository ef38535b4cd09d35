"""How long the app takes to switch triples, and to answer a click, as archives grow.

The times are the server's: reading, computing and updating every plot on the page. The networks are
drawn only in their own tab, and are not counted.
"""

import tempfile
from collections.abc import Callable
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from bokeh.document import Document

import mcax
from benchmarks.measure import best_times, table

# Observations, variables, and whether the archive holds scores only.
FULL = [(500, 12, False), (500, 53, False), (500, 53, True), (1_000_000, 6, False)]
QUICK = [(60, 4, False), (60, 5, True)]
_STEPS = 10


def run(quick: bool = False) -> str:
    """Return a Markdown table, with each time against that of the smallest archive."""
    cases, steps = (QUICK, 2) if quick else (FULL, _STEPS)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.zarr") for index in range(len(cases))]
        counts = [_save(path, *case) for path, case in zip(paths, cases, strict=True)]
        works = [work for path in paths for work in _actions(path, steps)]
        times = np.reshape(best_times(*works, repeat=1 if quick else 3), (-1, 2)) * 1000 / steps
    rows = [
        (
            f"{observations:,} x {variables}",
            "scores only" if scores_only else "full",
            f"{count:,}",
            f"{switch:.0f}",
            f"{switch / times[0, 0]:.2f}x",
            f"{click:.0f}",
        )
        for (observations, variables, scores_only), count, (switch, click) in zip(
            cases, counts, times, strict=True
        )
    ]
    header = ["table", "archive", "triples", "switch triple, ms", "against the first", "click, ms"]
    return table(header, rows)


def _save(path: Path, observations: int, variables: int, scores_only: bool) -> int:
    """Write the archive of noise with one shared factor, and return its number of triples."""
    random = np.random.default_rng(0)
    values = random.normal(size=(observations, variables)) + random.normal(size=(observations, 1))
    result = mcax.correlate(pd.DataFrame(values).add_prefix("g"))
    return len(mcax.save_archive(result, path, scores_only=scores_only, progress=False))


def _actions(path: Path, steps: int) -> tuple[Callable[[], None], Callable[[], None]]:
    """Open a page, and return some choices of a row, and as many clicks on the MCA plot."""
    page, document = mcax.browse(mcax.open_archive(path), gating=False), Document()
    document.add_root(page.get_root(document))
    rows = cycle(np.random.default_rng(0).permutation(len(page.listing.table.value)).tolist())

    def switch() -> None:
        for _ in range(steps):
            page.listing.table.selection = [next(rows)]

    def click() -> None:
        for alpha in np.linspace(0.2, 0.8, steps):
            page.detail.tap(alpha, 0.3)

    return switch, click
