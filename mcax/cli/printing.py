"""Scores in words and narrow tables, for a terminal."""

import shlex
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.analysis.digits import cut_text, range_text
from mcax.analysis.selection import sort_values
from mcax.files import as_text, printable
from mcax.scoring.summary import ONLY_TRENDS, rewired_first, rewiring_words, summarise
from mcax.scoring.table import has_rewiring

_CUTS_SHOWN = 6


def headline(scores: pd.DataFrame) -> str:
    """Return how many triples were scored, and what came of it."""
    facts = scores.attrs
    rewired = f"{facts['rewired']:,} rewired, " if has_rewiring(scores) else ""
    text = (
        f"{facts['triples']:,} triples: {rewired}{facts['opposing']:,} opposing and "
        f"{facts['changing']:,} changing, at a false discovery rate of {facts['fdr']:g}."
    )
    if not rewired:
        text += " Rewiring was not tested."
    if circular := facts["triples"] - facts["tested"]:
        text += f" {circular:,} sort by something built from x or y, and cannot be flagged."
    if facts["top"] and len(scores) < facts["triples"]:
        text += f" The best {len(scores):,} are kept."
        if rewired and "rank_by" not in facts and scores.rewired.sum() < facts["rewired"]:
            text += " To keep the rewired ones first, add --rank-by rewiring."
    return text


def findings(result: xr.Dataset, scores: pd.DataFrame, show: int) -> str:
    """Return the headline, the best triples with their gates, rewired ones first, and the cuts."""
    parts, tested = [headline(scores)], has_rewiring(scores)
    is_rewired = scores.rewired.fillna(False).astype(bool)
    if len(rewired := rewired_first(scores[is_rewired]).head(show)):
        parts.append(
            "Best rewired triples: x and y are related differently in this range\n"
            + _range_table(result, rewired)
        )
    others, room = scores[~is_rewired], show - len(rewired)
    opposing = others[others.opposing]
    if tested and len(opposing):
        count = f"{len(opposing):,} opposing {'triple is' if len(opposing) == 1 else 'triples are'}"
        parts.append(textwrap.fill(f"{count} not rewired: {ONLY_TRENDS}", 100))
    if len(opposing := opposing.head(room)):
        title = "Best of those" if tested else "Best opposing triples"
        parts.append(f"{title}\n{_cut_table(result, opposing, 'q_opposing')}")
    if len(changing := others[others.pattern == "subpopulation"].head(room - len(opposing))):
        title = "Best triples that change without " + ("being rewired" if tested else "opposing")
        parts.append(f"{title}\n{_cut_table(result, changing, 'q_change')}")
    cuts = summarise(scores, pairs=2).head(_CUTS_SHOWN)
    if len(cuts) and cuts.triples.max() > 1:
        columns = {
            "sort": cuts["sort"],
            "cut at": exact_cuts(result, cuts),
            "below": _numbers(cuts.split, ".0%"),
            "triples": cuts.triples,
            "opposing": cuts.opposing,
            "pairs that differ most (r up to the cut, and above)": cuts.pairs,
        }
        title = "Cuts at which most pairs change" + ", be it by trends or rewiring" * tested
        parts.append(f"{title}\n{as_text(pd.DataFrame(columns))}")
    return "\n\n".join(parts)


def brief(result: xr.Dataset, scores: pd.DataFrame, *, ranges: bool) -> pd.DataFrame:
    """Return the columns of a score table that fit a terminal: its cuts, or else its `ranges`."""
    shown = scores[["sort", "x", "y", "pattern"]].assign(
        rewired=rewiring_words(scores),
        q_rewiring=_numbers(scores.q_rewiring, ".1e"),
        r_all=_numbers(scores.r_all, "+.2f"),
    )
    if ranges:
        return shown.assign(
            range=_exact_ranges(result, scores),
            n_inside=scores.n_inside,
            r_inside=_numbers(scores.r_inside, "+.2f"),
            r_outside=_numbers(scores.r_outside, "+.2f"),
        )
    return shown.assign(
        q_opposing=_numbers(scores.q_opposing, ".1e"),
        q_change=_numbers(scores.q_change, ".1e"),
        area_pos=scores.area_pos.round(2),
        area_neg=scores.area_neg.round(2),
        split_value=exact_cuts(result, scores),
        r_below=_numbers(scores.r_below, "+.2f"),
        r_above=_numbers(scores.r_above, "+.2f"),
        outlier=scores.outlier,
    )


def exact_cuts(result: xr.Dataset, rows: pd.DataFrame) -> list[str]:
    """Write each row's `split_value` so that it parts the same observations."""
    values = _values_of(result, rows)
    return [cut_text(values[s], cut) for s, cut in zip(rows["sort"], rows.split_value, strict=True)]


def next_steps(scores: pd.DataFrame, archive: str) -> str:
    """Return commands to paste."""
    commands = [["browse", archive], ["query", archive, "-o", "scores.csv"]]
    if len(scores):
        names = rewired_first(scores).iloc[0][["sort", "x", "y"]].tolist()
        if any(name.startswith("-") for name in names):
            commands.insert(0, ["plot", archive, "-o", "best.png", "--", *names])
        else:
            commands.insert(0, ["plot", archive, *names, "-o", "best.png"])
    return "Next:\n" + "\n".join(printable(f"  mcax {shlex.join(words)}") for words in commands)


def _range_table(result: xr.Dataset, rows: pd.DataFrame) -> str:
    columns = {
        "q": _numbers(rows.q_rewiring, ".1e"),
        "where sort is": _exact_ranges(result, rows),
        "n there": rows.n_inside,
        "r there": _numbers(rows.r_inside, "+.2f"),
        "r elsewhere": _numbers(rows.r_outside, "+.2f"),
        "sign": np.where(rows.reversal, "reverses", ""),
    }
    return as_text(rows[["sort", "x", "y"]].assign(**columns))


def _cut_table(result: xr.Dataset, rows: pd.DataFrame, q: str) -> str:
    columns = {
        "q": _numbers(rows[q], ".1e"),
        "cut sort at": exact_cuts(result, rows),
        "r up to it": _numbers(rows.r_below, "+.2f"),
        "r above": _numbers(rows.r_above, "+.2f"),
    }
    return as_text(rows[["sort", "x", "y"]].assign(**columns))


def _exact_ranges(result: xr.Dataset, rows: pd.DataFrame) -> list[str]:
    values, ends = _values_of(result, rows), rows[["sort", "rewiring_min", "rewiring_max"]]
    return [
        "" if np.isnan(least) else range_text(values[sort], least, most)
        for sort, least, most in ends.itertuples(index=False)
    ]


def _values_of(result: xr.Dataset, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    return {sort: sort_values(result, sort) for sort in set(rows["sort"])}


def _numbers(column: Any, style: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, style) for value in column]
