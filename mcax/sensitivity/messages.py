"""Verdicts in words, the same in every view."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcax.errors import command_line
from mcax.sensitivity.verdict_columns import CHECKS, WEAK, share_column

_NOT_FALSE = "Explained is not false: cell types are real, but say nothing new about the pair."
_MOST_NAMED = 4  # Confounders in one summary, so that it stays a few lines long.
_NEARLY_ALL = 0.9  # Of the observations. A few that lack a covariate need no caution.
_ENOUGH = 1 / 3  # The share of the findings that labels must account for, to be looked inside.


def summary(table: pd.DataFrame, flagged: int, kind: str = "rewired triple") -> str:
    """Say how many of a table's verdicts stand, and what explains the rest; "" if it has none."""
    if "stands" not in table or table.stands.isna().all():
        return ""
    judged = table[table.stands.notna()]
    if flagged == 1:
        return f"The one {kind} {_outcome(judged.iloc[0].to_dict())}."
    count, standing = len(judged), int(judged.stands.sum())
    among = f"the best {count:,} of {flagged:,}" if count < flagged else f"the {count:,}"
    stand = f"{standing:,} stand" if standing > 1 else f"{standing or 'none'} stands"
    sentences = [f"Of {among} {kind}s, {stand}."]

    causes = judged.explained_by[judged.explained_by != ""].value_counts()
    confounders = causes.drop(WEAK, errors="ignore")
    clauses = [f"{n:,} by {_in_words(name)}" for name, n in confounders.head(_MOST_NAMED).items()]
    if len(confounders) > _MOST_NAMED:
        clauses.append(f"{confounders.iloc[_MOST_NAMED:].sum():,} otherwise")
    if clauses:
        verb = f" {_is_or_are(confounders.iloc[0])} explained by "
        sentences.append("; ".join(clauses).replace(" by ", verb, 1) + ".")
    if WEAK in causes:
        sentences.append(f"{causes[WEAK]:,} {_is_or_are(causes[WEAK])} too weak to judge.")
    if any(name == "types" or name not in CHECKS for name in confounders.index):
        sentences.append(_NOT_FALSE)
    return " ".join(sentences)


def cautions(table: pd.DataFrame, observations: int | None = None) -> list[str]:
    """Return the notices that go with a table's verdicts, given the number of observations."""
    facts = table.attrs.get("explained", {})
    notices, used = list(facts.get("doubts", ())), facts.get("observations", 0)
    if observations and 0 < used < _NEARLY_ALL * observations:
        notices.append(f"The verdicts rest on {used:,} of the {observations:,} observations.")
    return notices


def sentence(row: Mapping[Any, Any]) -> str:
    """Give the verdict of one row; "" if it has none."""
    if pd.isna(row.get("stands")):
        return ""
    if np.isnan(row["agreement"]):
        return f"It {_outcome(row)}."
    return f"It {_outcome(row)}. Same direction in {row['agreement']:.0%} of the donors or files."


def short(table: pd.DataFrame) -> list[str]:
    """Return each row's verdict in a word or two; "" for a row that has none."""

    def in_short(stands: Any, cause: str, between: str) -> str:
        if pd.isna(stands):
            return ""
        return f"stands, between {between}" if between else cause or "stands"

    verdicts = table.reindex(columns=["stands", "explained_by", "between"])
    return [in_short(*row) for row in verdicts.itertuples(index=False)]


class Labels(NamedTuple):
    """The label columns that account for many findings: they explain them, or those lie between."""

    columns: list[str]
    accounted: int
    findings: int

    def __str__(self) -> str:
        hold = f"{self.accounted:,} of the {self.findings:,} hold"
        names = " and ".join(map(repr, self.columns))
        return f"{hold if self.findings > 1 else 'It holds'} only between the groups of {names}."

    def command(self, inputs: list[str], flags: list[str], output: str) -> str:
        """Return the `mcax run` that repeats a run inside the groups."""
        within = ["--within", *self.columns]
        if any(name.startswith("-") for name in self.columns):  # It would pass for a flag.
            within = [f"--within={name}" for name in self.columns]
        return command_line(["mcax", "run", *inputs, *flags, *within, "-o", output])


def labels_behind(table: pd.DataFrame, sorts: pd.Index) -> Labels | None:
    """Return up to two label columns worth looking inside. The `sorts` cannot be looked inside."""
    if "stands" not in table:
        return None
    judged = table[table.stands.notna() & (table.explained_by != WEAK)]
    labels = judged.between.where(judged.explained_by.isin(["", *CHECKS]), judged.label)
    counts = labels[(labels != "") & ~labels.isin(sorts)].value_counts()
    chosen = counts[counts >= _ENOUGH * counts.max()].head(2)
    if chosen.empty or chosen.sum() < _ENOUGH * len(judged):
        return None
    return Labels(chosen.index.tolist(), int(chosen.sum()), len(judged))


def _is_or_are(count: int) -> str:
    return "is" if count == 1 else "are"


def _in_words(cause: Any) -> str:
    return CHECKS.get(cause) or f"the groups of {cause!r}"


def _outcome(row: Mapping[Any, Any]) -> str:
    """Return a row's verdict as the predicate of a sentence."""
    cause = row["explained_by"]
    if row["stands"]:
        between = f", but only between the groups of {row['between']!r}" if row["between"] else ""
        return f"stands after every check for artefacts{between}"
    if cause == WEAK:
        return "is too weak to be judged"
    share = row[share_column(cause if cause in CHECKS else "label")]
    return f"is explained by {_in_words(cause)}, which leaves {share:.0%} of its evidence"
