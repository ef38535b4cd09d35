"""Is a finding old news: do its cuts only restate a label column, such as the cell type?

A label *explains* a division of the observations as far as knowing the label tells the side:
Goodman and Kruskal's tau (1954), which is 0 for no relation and 1 for a perfect one. What the
number of labels would explain by chance is taken off.
"""

import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mcax.analysis.selection import labels_of, sort_values
from mcax.io.labels import INDEX
from mcax.kernels import Array
from mcax.scoring.summary import rewired_first

_BEST, _MOST_OBSERVATIONS = 100, 20_000
_OBSERVATIONS_PER_LABEL = 5
_LINED_UP = 0.25  # The tau from which on a cut lines up with a label.
_ENOUGH, _GAIN = 1 / 3, 0.05  # The share of cuts that must line up; what a further column must add.


class OldNews(NamedTuple):
    """The label columns that a run's best cuts line up with."""

    columns: list[str]
    lined_up: int
    cuts: int

    def __str__(self) -> str:
        named = " and ".join(map(repr, self.columns))
        some = (
            f"{self.lined_up} of the {self.cuts} best cuts line"
            if self.cuts > 1
            else "The best cut lines"
        )
        return f"{some} up with {named}, and may only restate what those labels say."

    def command(self, inputs: list[str], flags: list[str], output: str) -> str:
        """Return the `mcax run` that repeats a run inside the groups."""
        dashed = any(name.startswith("-") for name in self.columns)
        within = (
            [f"--within={name}" for name in self.columns] if dashed else ["--within", *self.columns]
        )
        return shlex.join(["mcax", "run", *inputs, *flags, *within, "-o", output])


def label_codes(result: xr.Dataset) -> dict[str, Array]:
    """Return a number for each observation's label, in each column that groups them.

    A gap is a label of its own. The observations' names count too, if they repeat.
    """
    columns = {INDEX: result.indexes["obs"], **labels_of(result)}
    codes = {
        name: pd.factorize(column, use_na_sentinel=False)[0] for name, column in columns.items()
    }
    most = result.sizes["obs"] / _OBSERVATIONS_PER_LABEL
    return {name: own for name, own in codes.items() if 1 <= own.max() < most}


def explained(side: Array, codes: Array) -> float:
    """Return how far labels tell on which side observations lie, from 0 to 1.

    >>> rows = np.arange(100)
    >>> explained(rows < 50, rows // 25), explained(rows < 50, rows % 2)
    (1.0, 0.0)
    """
    sizes, inside = np.bincount(codes), np.bincount(codes, side)
    sizes, inside, n = sizes[sizes > 0], inside[sizes > 0], len(side)
    total = side.sum() * (1 - side.sum() / max(n, 1))
    if not total or n <= len(sizes):
        return 0.0
    left = (inside * (1 - inside / sizes)).sum()
    return max(0.0, float(1 - left / total * (n - 1) / (n - len(sizes))))


def old_news(result: xr.Dataset, scores: pd.DataFrame) -> OldNews | None:
    """Return the few label columns that explain the best flagged cuts, if any do."""
    rows = slice(None, None, 1 + result.sizes["obs"] // _MOST_OBSERVATIONS)
    sorts, used = set(result.indexes["sort"]), set(np.atleast_1d(result.attrs.get("within", [])))
    codes = {
        name: own[rows] for name, own in label_codes(result).items() if name not in sorts | used
    }
    if not codes or not (cuts := _best_cuts(result, scores, rows)):
        return None
    chosen: list[str] = []
    joint, taus = np.zeros(len(cuts[0][0]), np.intp), np.zeros(len(cuts))
    while codes:
        trials = {
            name: pd.factorize(joint * (own.max() + 1) + own)[0] for name, own in codes.items()
        }
        found = {
            name: np.array([explained(side[known], trial[known]) for side, known in cuts])
            for name, trial in trials.items()
        }
        # Of columns that do nearly as well, the one with the fewest labels is the plainest answer.
        enough = max(tau.mean() for tau in found.values()) - _GAIN / 2
        best = min(
            (name for name in found if found[name].mean() >= enough),
            key=lambda name: trials[name].max(),
        )
        if found[best].mean() < taus.mean() + _GAIN:
            break
        chosen.append(best)
        joint, taus = trials[best], found[best]
        del codes[best]
    lined_up = int((taus >= _LINED_UP).sum())
    return OldNews(chosen, lined_up, len(cuts)) if lined_up >= _ENOUGH * len(cuts) else None


def _best_cuts(result: xr.Dataset, scores: pd.DataFrame, rows: slice) -> list[tuple[Array, Array]]:
    """Return, for each of the best flagged triples, who is in its range and who has a value."""
    rewired = scores.rewired.fillna(False).astype(bool)
    changing = scores.pattern.isin(["opposing", "subpopulation"]) & scores.split.notna()
    best = rewired_first(scores[rewired if rewired.any() else changing]).head(_BEST)
    least = best.rewiring_min if rewired.any() else np.full(len(best), -np.inf)
    most = best.rewiring_max if rewired.any() else best.split_value
    values = {sort: sort_values(result, sort)[rows] for sort in set(best["sort"])}
    return [
        ((values[sort] >= low) & (values[sort] <= high), ~np.isnan(values[sort]))
        for sort, low, high in zip(best["sort"], least, most, strict=True)
    ]
