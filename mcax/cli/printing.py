"""Scores in words and narrow tables, for a terminal."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import replace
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

_SORTS_SHOWN = 6
Rulers = Callable[[str], Ruler]
"""Gives the ruler of a sorting variable, from a result or an archive."""


def headline(scores: pd.DataFrame) -> str:
    """Return how many triples were scored, and what came of it."""
    facts = scores.attrs
    text = counts_text(facts)
    if not has_rewiring(scores):
        text += " Rewiring was not tested."
    if circular := facts["triples"] - facts["tested"]:
        text += f" {circular:,} sort by something built from x or y, and cannot be flagged."
    if facts["top"] and len(scores) < facts["triples"]:
        text += f" The best {len(scores):,} are kept."
        if lacks_rewired(scores):
            text += " To keep the rewired ones first, add --rank-by rewiring."
    return text


def findings(attrs: Mapping[Any, Any], rulers: Rulers, scores: pd.DataFrame, show: int) -> str:
    """Return the headline, the best triples with their gates, rewired ones first, and the cuts."""
    parts, tested = [headline(scores)], has_rewiring(scores)
    said = messages.summary(scores, scores.attrs.get("rewired", 0))
    parts += verdict_lines(said, scores, attrs.get("observation_count"))
    parts += filter(None, [positions_note(attrs)])
    is_rewired = scores.rewired.fillna(False).astype(bool)
    if len(rewired := rewired_first(scores[is_rewired]).head(show)):
        parts.append(
            "Best rewired triples"
            + ", first those that stand" * bool(said and len(rewired) > 1)
            + ": x and y are related differently in this range.\n"
            + "'tested' is that difference without the variables' own trends.\n"
            + as_text(brief(rulers, rewired))
        )
    others, room = scores[~is_rewired], show - len(rewired)
    opposing = others[others.opposing]
    if tested and len(opposing):
        count = f"{len(opposing):,} opposing {'triple is' if len(opposing) == 1 else 'triples are'}"
        parts.append(textwrap.fill(f"{count} not rewired: {ONLY_TRENDS}", 100))
    if len(opposing := opposing.head(room)):
        title = "Best of those" if tested else "Best opposing triples"
        parts.append(f"{title}\n{as_text(brief(rulers, opposing))}")
    if len(changing := others[others.pattern == "subpopulation"].head(room - len(opposing))):
        title = "Best triples that change without " + ("being rewired" if tested else "opposing")
        parts.append(f"{title}\n{as_text(brief(rulers, changing))}")
    sorts = sorting_variables(scores).head(_SORTS_SHOWN)
    if len(sorts) and sorts[list(FLAGS)].max(axis=None) > 1:
        columns = {
            **sorts[["sort", *(flag for flag in FLAGS if flag in scores.attrs)]],
            "cut at": exact_cuts(rulers, sorts),
            "below": formatted(sorts.split, ".0%"),
            "pairs that differ most (r up to the cut, and above)": sorts.pairs,
        }
        title = "Sorting variables with the most flagged triples, and where most of those change"
        parts.append(f"{title}\n{as_text(pd.DataFrame(columns))}")
    return "\n\n".join(parts)


def verdict_lines(said: str, table: pd.DataFrame, observations: int | None) -> list[str]:
    """Return the paragraphs on a table's verdicts, of which the first is already `said`."""
    paragraphs = filter(None, [said, *messages.cautions(table, observations)])
    return [textwrap.fill(printable(text), 100) for text in paragraphs]


def in_reading_order(scores: pd.DataFrame) -> pd.DataFrame:
    """Return triples as `findings` lists them: those that stand, the rewired, then the others."""
    kinds = scores.pattern.map({"opposing": 0, "subpopulation": 1}).fillna(2)
    return rewired_first(scores.iloc[np.argsort(kinds.to_numpy(), kind="stable")])


def brief(rulers: Rulers, scores: pd.DataFrame) -> pd.DataFrame:
    """Return triples in the columns that fit a terminal. A flagged one has its range."""
    rows, of_sort = scores.to_dict("records"), _plain(rulers, scores)
    found = [range_in(row) if is_flagged(row) else None for row in rows]
    rewired = np.array([is_set(row["rewired"]) for row in rows], bool)
    tested = formatted(scores["difference"].where(rewired), "+.2f")
    untested = scores.rewired.isna() & scores.pattern.notna()
    judged = verdict_columns(scores)
    plain = np.where(rewired, "rewired", pattern_words(scores.pattern.fillna("")))
    verdicts = judged.pop("verdict", [""] * len(rows))
    columns = {
        "q": formatted(np.where(rewired, scores.q_rewiring, ruling_q(scores)), ".1e"),
        "where sort is": [
            f.text(of_sort[r["sort"]]) if f else "" for r, f in zip(rows, found, strict=True)
        ],
        "n there": formatted(scores.n_inside.where(rewired), ".0f"),
        "r there": formatted([own and own.r_inside for own in found], "+.2f"),
        "r elsewhere": formatted([own and own.r_outside for own in found], "+.2f"),
        "tested": np.where(untested, "not tested", tested),
        "sign": ["reverses" * reverses(row) for row in rows],
        **_agreeing(scores),
        "verdict": [one or other for one, other in zip(verdicts, plain, strict=True)],
    }
    if "r_window" in scores:
        window: dict[str, Any] = {
            "r in window": formatted(scores.r_window, "+.2f"),
            "n in window": scores.n_window,
        }
        columns = window | columns
    return scores[["sort", "x", "y"]].assign(**columns, **judged)


def exact_cuts(rulers: Rulers, rows: pd.DataFrame) -> list[str]:
    """Write each row's `split_value` so that it parts the same observations."""
    of_sort = _plain(rulers, rows)
    return [of_sort[s].cut(cut) for s, cut in zip(rows["sort"], rows.split_value, strict=True)]


def positions_note(attrs: Mapping[Any, Any]) -> str:
    """Say that ranges and cuts are within groups, if they are."""
    within = printable(within_text(attrs))
    return within and f"Ranges and cuts are quantiles of the sorting variable within each {within}."


def look_within(news: messages.Labels, inputs: list[str], flags: list[str], archive: str) -> str:
    """Say that findings restate some labels, and give the command that looks inside those."""
    output = archive.rstrip("/").removesuffix(".zarr") + "-within.zarr"
    inputs = [str(Path(name).absolute()) if name.startswith("-") else name for name in inputs]
    command = printable(news.command(inputs, flags, output))
    return f"{textwrap.fill(f'{news} To look inside them:', 100)}\n  {command}"


def next_steps(scores: pd.DataFrame, archive: str) -> str:
    """Return commands to paste."""
    commands = [["browse", archive], ["query", archive, "-o", "scores.csv"]]
    if len(scores):
        names = rewired_first(scores).iloc[0][["sort", "x", "y"]].tolist()
        if any(name.startswith("-") for name in names):
            commands.insert(0, ["plot", archive, "-o", "best.png", "--", *names])
        else:
            commands.insert(0, ["plot", archive, *names, "-o", "best.png"])
    commands.insert(0, ["discover", archive, "-o", "gates"])
    return "Next:\n" + "\n".join(
        printable(f"  mcax {command_line(command)}") for command in commands
    )


def _plain(rulers: Rulers, rows: pd.DataFrame) -> dict[str, Ruler]:
    """Return the rows' rulers. They leave it to `positions_note` to speak of groups."""
    return {sort: replace(rulers(sort), within="") for sort in set(rows["sort"])}


def _agreeing(rows: pd.DataFrame) -> dict[str, list[str]]:
    shares = rows.get("groups_agreeing")
    return {} if shares is None else {"groups agreeing": formatted(shares, ".0%")}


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
