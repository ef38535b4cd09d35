"""Scores in words and narrow tables, for a terminal."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcax.archive.queries import ruling_q
from mcax.correlation.digits import Ruler, within_text
from mcax.correlation.rows import is_flagged, is_set, range_in, reverses
from mcax.errors import command_line
from mcax.files import as_text, printable
from mcax.scoring.score_columns import has_rewiring, lacks_rewired
from mcax.scoring.summary import (
    FLAGS,
    ONLY_TRENDS,
    counts_text,
    pattern_words,
    rewired_first,
    sorting_variables,
)
from mcax.sensitivity import messages

# So that the findings fit about one screen. `mcax query --summary` lists them all.
_SORTS_SHOWN = 6
_TEXT_WIDTH = 100
Rulers = Callable[[str], Ruler]
"""Gives the ruler of a sorting variable, from a result or an archive."""


def headline(scores: pd.DataFrame) -> str:
    """Return how many triples were scored, and what came of it."""
    facts = scores.attrs
    text = counts_text(facts)
    if not has_rewiring(scores):
        text += " Rewiring was not tested."
    circular = facts["triples"] - facts["tested"]
    if circular:
        text += f" {circular:,} sort by something built from x or y, and cannot be flagged."
    if facts["top"] and len(scores) < facts["triples"]:
        text += f" The best {len(scores):,} are kept."
        if lacks_rewired(scores):
            text += " To keep the rewired ones first, add --rank-by rewiring."
    return text


def findings(result: Any, scores: pd.DataFrame, show: int) -> str:
    """Return the headline, the best triples with their gates, rewired ones first, and the cuts."""
    from mcax.correlation.one_triple import ruler_of  # It needs xarray, and `mcax query` must not.

    rulers = partial(ruler_of, result)
    verdicts = messages.summary(scores, scores.attrs.get("rewired", 0))
    cautions = messages.cautions(scores, result.attrs.get("observation_count"))
    parts = [headline(scores), *map(paragraph, [verdicts, *cautions]), positions_note(result.attrs)]

    # The `show` rows go to rewired triples first, then to opposing ones, then to those that change.
    is_rewired = scores.rewired.fillna(False).astype(bool)
    rewired = rewired_first(scores[is_rewired]).head(show)
    others = scores[~is_rewired]
    opposing = others[others.opposing].head(show - len(rewired))
    changing = others[others.pattern == "subpopulation"].head(show - len(rewired) - len(opposing))

    tested = has_rewiring(scores)
    if len(rewired):
        order = ", first those that stand" if verdicts and len(rewired) > 1 else ""
        parts.append(
            f"Best rewired triples{order}: x and y are related differently in this range.\n"
            "'tested' is that difference without the variables' own trends.\n"
            + as_text(brief(rulers, rewired))
        )
    n_opposing = others.opposing.sum()
    if tested and n_opposing:
        subject = "triple is" if n_opposing == 1 else "triples are"
        parts.append(paragraph(f"{n_opposing:,} opposing {subject} not rewired: {ONLY_TRENDS}"))
    if len(opposing):
        title = "Best of those" if tested else "Best opposing triples"
        parts.append(f"{title}\n{as_text(brief(rulers, opposing))}")
    if len(changing):
        title = "Best triples that change without " + ("being rewired" if tested else "opposing")
        parts.append(f"{title}\n{as_text(brief(rulers, changing))}")
    parts.append(_best_sorting_variables(rulers, scores))
    return "\n\n".join(part for part in parts if part)


def _best_sorting_variables(rulers: Rulers, scores: pd.DataFrame) -> str:
    """Return a table of where most flagged triples change; nothing if it would only repeat them."""
    sorts = sorting_variables(scores).head(_SORTS_SHOWN)
    if not (len(sorts) and sorts[list(FLAGS)].max(axis=None) > 1):
        return ""
    counted = [flag for flag in FLAGS if flag in scores.attrs]
    columns = {
        "cut at": exact_cuts(rulers, sorts),
        "below": formatted(sorts.split, ".0%"),
        "pairs that differ most (r up to the cut, and above)": sorts.pairs,
    }
    title = "Sorting variables with the most flagged triples, and where most of those change"
    return f"{title}\n{as_text(sorts[['sort', *counted]].assign(**columns))}"


def paragraph(text: str) -> str:
    """Wrap text for a terminal."""
    return textwrap.fill(printable(text), _TEXT_WIDTH)


def in_reading_order(scores: pd.DataFrame) -> pd.DataFrame:
    """Return triples as `findings` lists them: those that stand, the rewired, then the others."""
    kinds = scores.pattern.map({"opposing": 0, "subpopulation": 1}).fillna(2)
    return rewired_first(scores.iloc[np.argsort(kinds.to_numpy(), kind="stable")])


def brief(rulers: Rulers, scores: pd.DataFrame) -> pd.DataFrame:
    """Return triples in the columns that fit a terminal. A flagged one has its range."""
    rows = scores.to_dict("records")
    by_sort = _rulers_by_sort(rulers, scores)
    ranges = [range_in(row) if is_flagged(row) else None for row in rows]
    rewired = np.array([is_set(row["rewired"]) for row in rows], bool)
    difference = formatted(scores["difference"].where(rewired), "+.2f")
    untested = scores.rewired.isna() & scores.pattern.notna()

    columns: dict[str, Any] = {}
    if "r_window" in scores:
        columns["r in window"] = formatted(scores.r_window, "+.2f")
        columns["n in window"] = scores.n_window
    columns |= {
        "q": formatted(np.where(rewired, scores.q_rewiring, ruling_q(scores)), ".1e"),
        "where sort is": [
            span.text(by_sort[sort]) if span else ""
            for sort, span in zip(scores["sort"], ranges, strict=True)
        ],
        "n there": formatted(scores.n_inside.where(rewired), ".0f"),
        "r there": formatted([span.r_inside if span else None for span in ranges], "+.2f"),
        "r elsewhere": formatted([span.r_outside if span else None for span in ranges], "+.2f"),
        "tested": np.where(untested, "not tested", difference),
        "sign": ["reverses" if reverses(row) else "" for row in rows],
    }
    if "groups_agreeing" in scores:
        columns["groups agreeing"] = formatted(scores.groups_agreeing, ".0%")
    columns |= verdict_columns(scores)
    # A triple that was not checked for confounders shows its pattern in place of a verdict.
    patterns = np.where(rewired, "rewired", pattern_words(scores.pattern.fillna("")))
    verdicts = zip(columns.get("verdict", patterns), patterns, strict=True)
    columns["verdict"] = [verdict or pattern for verdict, pattern in verdicts]
    return scores[["sort", "x", "y"]].assign(**columns)


def exact_cuts(rulers: Rulers, rows: pd.DataFrame) -> list[str]:
    """Write each row's `split_value` with enough digits to split the observations as it does."""
    by_sort = _rulers_by_sort(rulers, rows)
    return [by_sort[sort].cut(cut) for sort, cut in rows[["sort", "split_value"]].to_numpy()]


def positions_note(attrs: Mapping[Any, Any]) -> str:
    """Say that ranges and cuts are within groups, if they are."""
    within = printable(within_text(attrs))
    return within and f"Ranges and cuts are quantiles of the sorting variable within each {within}."


def look_within(labels: messages.Labels, inputs: list[str], flags: list[str], archive: str) -> str:
    """Say which labels account for many findings, and give a command that looks within them."""
    output = archive.rstrip("/").removesuffix(".zarr") + "-within.zarr"
    # A file name with a leading dash would pass for a flag.
    inputs = [str(Path(name).absolute()) if name.startswith("-") else name for name in inputs]
    command = printable(labels.command(inputs, flags, output))
    return f"{paragraph(f'{labels} To look inside them:')}\n  {command}"


def next_steps(scores: pd.DataFrame, archive: str) -> str:
    """Return commands to paste."""
    commands = [["discover", archive, "-o", "gates"]]
    if len(scores):
        names = rewired_first(scores).iloc[0][["sort", "x", "y"]].tolist()
        if any(name.startswith("-") for name in names):  # After "--", it is no flag.
            commands.append(["plot", archive, "-o", "best.png", "--", *names])
        else:
            commands.append(["plot", archive, *names, "-o", "best.png"])
    commands += [["browse", archive], ["query", archive, "-o", "scores.csv"]]
    lines = [printable(f"  mcax {command_line(command)}") for command in commands]
    return "\n".join(["Next:", *lines])


def _rulers_by_sort(rulers: Rulers, rows: pd.DataFrame) -> dict[str, Ruler]:
    """Return the rulers of the rows' sorting variables. Groups are left to `positions_note`."""
    return {sort: replace(rulers(sort), within="") for sort in set(rows["sort"])}


def verdict_columns(rows: pd.DataFrame) -> dict[str, list[str]]:
    """Return the rows' verdicts, and how many replicates agree, as far as they are known."""
    if "stands" not in rows:
        return {}
    columns = {"verdict": messages.short(rows)}
    if rows.agreement.notna().any():
        label = rows.attrs["explained"]["replicates"]
        columns[f"{label} agreeing"] = formatted(rows.agreement, ".0%")
    return columns


def formatted(column: Any, style: str) -> list[str]:
    """Write numbers in a style, and nothing for a gap."""
    return ["" if pd.isna(value) else format(value, style) for value in column]
