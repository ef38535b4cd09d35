"""Verdicts in words, the same in every view."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcax.errors import command_line
from mcax.sensitivity.verdict_columns import CHECKS, WEAK, share_of

NOT_FALSE = "Explained is not false: cell types are real, but no news about the pair."
_NAMED = 4
_ENOUGH = 1 / 3  # The share of the findings that labels must account for, to be looked inside.


def summary(table: pd.DataFrame, flagged: int, kind: str = "rewired triple") -> str:
    """Say how many of a table's verdicts stand, and what explains the rest; or nothing."""
    if "stands" not in table or (looked := table[table.stands.notna()]).empty:
        return ""
    count, standing = len(looked), int(looked.stands.sum())
    if flagged == 1:
        return f"The one {kind} {_predicate(looked.iloc[0].to_dict())}."
    among = f"the best {count:,} of {flagged:,}" if count < flagged else f"the {count:,}"
    verb = f"{standing:,} stand" if standing > 1 else f"{standing or 'none'} stands"
    said = f"Of {among} {kind}s, {verb}."
    causes = looked.explained_by[looked.explained_by != ""].value_counts()
    weak, causes = causes.get(WEAK, 0), causes.drop(WEAK, errors="ignore")
    parts = [f"{n:,} by {_cause(name)}" for name, n in causes.head(_NAMED).items()]
    parts += [f"{causes.iloc[_NAMED:].sum():,} otherwise"] * (len(causes) > _NAMED)
    if parts:
        parts[0] = parts[0].replace(" by ", f" {_are(causes.iloc[0])} explained by ", 1)
        said += f" {'; '.join(parts)}."
    said += f" {weak:,} {_are(weak)} too weak to judge." * bool(weak)
    if set(causes.index) - (set(CHECKS) - {"types"}):
        said += f" {NOT_FALSE}"
    return said


def cautions(table: pd.DataFrame, observations: int | None = None) -> list[str]:
    """Return the doubts that go with a table's verdicts, given how many observations there are."""
    facts = table.attrs.get("explained", {})
    used, said = facts.get("observations", 0), list(facts.get("doubts", ()))
    if observations and 0 < used < 0.9 * observations:
        said.append(f"The verdicts rest on {used:,} of the {observations:,} observations.")
    return said


def sentence(row: Mapping[Any, Any]) -> str:
    """Give the verdict of one row; nothing if it has none."""
    if pd.isna(row.get("stands")):
        return ""
    said = f"It {_predicate(row)}."
    if not np.isnan(row["agreement"]):
        said += f" {row['agreement']:.0%} of the donors or files agree."
    return said


def short(table: pd.DataFrame) -> list[str]:
    """Return each row's verdict in a word or two; nothing for a row that has none."""
    own = table.reindex(columns=["stands", "explained_by", "between"])
    return [
        "" if pd.isna(stands) else cause or "stands" + f", between {between}" * bool(between)
        for stands, cause, between in own.itertuples(index=False)
    ]


class Labels(NamedTuple):
    """The label columns that account for many findings: they explain them, or those lie between."""

    columns: list[str]
    accounted: int
    findings: int

    def __str__(self) -> str:
        named = " and ".join(map(repr, self.columns))
        some = (
            f"{self.accounted:,} of the {self.findings:,} hold" if self.findings > 1 else "It holds"
        )
        return f"{some} only between the groups of {named}."

    def command(self, inputs: list[str], flags: list[str], output: str) -> str:
        """Return the `mcax run` that repeats a run inside the groups."""
        dashed = any(name.startswith("-") for name in self.columns)
        within = (
            [f"--within={name}" for name in self.columns] if dashed else ["--within", *self.columns]
        )
        return command_line(["mcax", "run", *inputs, *flags, *within, "-o", output])


def labels_behind(table: pd.DataFrame, sorts: pd.Index) -> Labels | None:
    """Return the label columns worth looking inside, if any. The `sorts` cannot be."""
    if "stands" not in table:
        return None
    looked = table[table.stands.notna() & (table.explained_by != WEAK)]
    named = looked.between.where(looked.explained_by.isin(["", *CHECKS]), looked.label)
    counts = named[(named != "") & ~named.isin(sorts)].value_counts()
    chosen = counts[counts >= _ENOUGH * counts.max()].head(2)
    if chosen.empty or chosen.sum() < _ENOUGH * len(looked):
        return None
    return Labels(chosen.index.tolist(), int(chosen.sum()), len(looked))


def _are(count: int) -> str:
    return "is" if count == 1 else "are"


def _cause(name: Any) -> str:
    return CHECKS.get(name) or f"the groups of {name!r}"


def _predicate(row: Mapping[Any, Any]) -> str:
    if row["stands"]:
        between = f", but only between the groups of {row['between']!r}" * bool(row["between"])
        return f"stands against every rival explanation{between}"
    if (cause := row["explained_by"]) == WEAK:
        return "is too weak to be judged"
    left = row[share_of(cause if cause in CHECKS else "label")]
    return f"is explained by {_cause(cause)}: {left:.0%} of its evidence is left"
