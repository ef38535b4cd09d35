"""Scores in words and narrow tables, for a terminal."""

import shlex
from typing import Any

import pandas as pd

from mcax.files import as_text, printable
from mcax.scoring.summary import summarise

_CUTS_SHOWN = 6


def headline(scores: pd.DataFrame) -> str:
    """Return how many triples were scored, and what came of it."""
    facts = scores.attrs
    text = (
        f"{facts['triples']:,} triples: {facts['opposing']:,} opposing and "
        f"{facts['changing']:,} changing, at a false discovery rate of {facts['fdr']:g}."
    )
    if circular := facts["triples"] - facts["tested"]:
        text += f" {circular:,} sort by something built from x or y, and cannot be flagged."
    if facts["top"] and len(scores) < facts["triples"]:
        text += f" The best {len(scores):,} are kept."
    return text


def findings(scores: pd.DataFrame, show: int) -> str:
    """Return the headline, the best flagged triples with their gates, and the main cuts."""
    parts = [headline(scores)]
    opposing = scores[scores.opposing].head(show)
    if len(opposing):
        gates = {
            "q": _numbers(opposing.q_opposing, ".1e"),
            "positive where sort is": _gates(opposing, "pos"),
            "negative where sort is": _gates(opposing, "neg"),
        }
        parts.append(
            f"Best opposing triples\n{as_text(opposing[['sort', 'x', 'y']].assign(**gates))}"
        )
    changing = scores[scores.pattern == "subpopulation"].head(show - len(opposing))
    if len(changing):
        changes = {
            "q": _numbers(changing.q_change, ".1e"),
            "cut sort at": _numbers(changing.split_value, ".5g"),
            "r below": _numbers(changing.r_below, "+.2f"),
            "r above": _numbers(changing.r_above, "+.2f"),
        }
        table = as_text(changing[["sort", "x", "y"]].assign(**changes))
        parts.append(f"Best triples that change without opposing\n{table}")
    cuts = summarise(scores, pairs=2).head(_CUTS_SHOWN)
    if len(cuts) and cuts.triples.max() > 1:
        columns = {
            "sort": cuts["sort"],
            "cut at": _numbers(cuts.split_value, ".5g"),
            "below": _numbers(cuts.split, ".0%"),
            "triples": cuts.triples,
            "opposing": cuts.opposing,
            "pairs that differ most (r below to r above)": cuts.pairs,
        }
        parts.append(f"Cuts at which most pairs change\n{as_text(pd.DataFrame(columns))}")
    return "\n\n".join(parts)


def brief(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of a score table that fit a terminal."""
    return scores[["sort", "x", "y", "pattern"]].assign(
        r_all=_numbers(scores.r_all, "+.2f"),
        q_opposing=_numbers(scores.q_opposing, ".1e"),
        q_change=_numbers(scores.q_change, ".1e"),
        area_pos=scores.area_pos.round(2),
        area_neg=scores.area_neg.round(2),
        split_value=scores.split_value,
        r_below=_numbers(scores.r_below, "+.2f"),
        r_above=_numbers(scores.r_above, "+.2f"),
        outlier=scores.outlier,
    )


def next_steps(scores: pd.DataFrame, archive: str) -> str:
    """Return commands to paste."""
    commands = [["browse", archive], ["query", archive, "-o", "scores.csv"]]
    if len(scores):
        names = scores.iloc[0][["sort", "x", "y"]].tolist()
        if any(name.startswith("-") for name in names):
            commands.insert(0, ["plot", archive, "-o", "best.png", "--", *names])
        else:
            commands.insert(0, ["plot", archive, *names, "-o", "best.png"])
    return "Next:\n" + "\n".join(printable(f"  mcax {shlex.join(words)}") for words in commands)


def _gates(rows: pd.DataFrame, sign: str) -> list[str]:
    fields = rows[[f"{sign}_{name}" for name in ("min", "max", "lower", "upper", "r")]]
    return [
        f"{least:.5g} to {most:.5g} ({100 * lower:.3g}-{100 * upper:.3g}%), r {r:+.2f}"
        for least, most, lower, upper, r in fields.itertuples(index=False)
    ]


def _numbers(column: Any, style: str) -> list[str]:
    return ["" if pd.isna(value) else format(value, style) for value in column]
