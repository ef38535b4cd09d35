"""All that any view shows of one triple: its windows, its observations and its score."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.archive.stored_scores import stored_scores
from mcax.archive.verdict_lookup import with_verdicts
from mcax.correlation.checking import checked
from mcax.correlation.digits import Ruler
from mcax.correlation.methods import method_of
from mcax.correlation.one_triple import one_triple, ruler_of, select, sort_position, triple_values
from mcax.correlation.rows import Range, Row, is_flagged, is_set, names_and_row, range_in, reverses
from mcax.errors import Notice
from mcax.kernels import Array
from mcax.scoring.score import score
from mcax.scoring.score_columns import REQUIRED_COLUMNS
from mcax.scoring.summary import ONLY_TRENDS, pattern_words
from mcax.sensitivity import messages
from mcax.view import style
from mcax.view.model.points import MOST_POINTS, Points, points_of
from mcax.view.model.ties import Tie, ties_of

_CLEAR = 1e-3  # A p-value that decides what to mark. A single plot has no q-value.


@dataclass(frozen=True, eq=False)
class Triple:
    """One triple of a result. Each part is read or computed when first needed."""

    result: xr.Dataset = field(repr=False)
    sort: str
    x: str
    y: str
    windows: xr.Dataset = field(repr=False)
    """What `select` returns."""
    known: Mapping[str, Any] | None = field(default=None, repr=False)
    """Its row of the whole run's score table, if the caller has it."""
    stored: bool = True
    """Whether to look for that row in the archive."""
    rows: Array | None = field(default=None, repr=False)
    """If it is of a part of a run, its observations' positions in the whole."""

    @property
    def of_counts(self) -> bool:
        """Whether it is of the method ``counts``, whose values are drawn without adjustment."""
        return method_of(self.result.attrs).from_counts

    @cached_property
    def alone(self) -> xr.Dataset:
        """The result, cut to this triple."""
        return one_triple(self.result, self.sort, self.x, self.y)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The columns ``sort``, ``x`` and ``y`` of every observation, as they are correlated."""
        return triple_values(self.result, self.sort, self.x, self.y)

    @cached_property
    def ruler(self) -> Ruler:
        """How the sorting variable's values are written."""
        return ruler_of(self.result, self.sort)

    @cached_property
    def ties(self) -> list[Tie]:
        """The large ties of the sorting variable."""
        return ties_of(self.ruler.values)

    @cached_property
    def usable(self) -> Array:
        """The rows that have all three values."""
        return np.flatnonzero(self.values.notna().all(axis=1))

    @cached_property
    def has_p(self) -> bool:
        """Whether its windows have p-values. A user's function may give none."""
        own = method_of(self.result.attrs).has_own_p
        return not own or bool(self.windows["p"].notnull().any())

    @property
    def has_blanks(self) -> bool:
        """Whether any window that has observations has no correlation."""
        return bool((self.windows["r"].isnull() & (self.windows["window_size"] > 0)).any())

    @cached_property
    def ranked(self) -> Mapping[str, Any] | None:
        """Its row of the whole run's score table: the only source of a pattern or a q-value."""
        if self.known is not None or not self.stored:
            return self.known
        row = stored_scores(self.result, self.alone)
        if row is not None:
            row = with_verdicts(self.result, row)
        return _first(row)

    @cached_property
    def row(self) -> Mapping[str, Any] | None:
        """A score row for its peaks and outlier, which do not depend on other triples."""
        if self.ranked is not None or not self.has_p or self.sort in (self.x, self.y):
            return self.ranked
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # They speak of flags, which are not used.
            return _first(score(self.alone, progress=False))

    @cached_property
    def circular(self) -> bool:
        """Whether the sorting variable is built from x or y."""
        uses = self.result.variables["built_from"][sort_position(self.result, self.sort)].values
        return bool(uses[self.result.indexes["column"].isin([self.x, self.y])].any())

    @property
    def outlier(self) -> int | None:
        """The position of the observation that alone makes the correlation significant."""
        position = -1 if self.row is None else int(self.row["outlier_row"])
        return position if position >= 0 else None

    @property
    def title(self) -> str:
        """The three names."""
        sort, x, y = map(style.shortened, (self.sort, self.x, self.y))
        return f"{x} and {y}, sorted by {sort}"

    def in_run(self, rows: Array | slice) -> Array:
        """Return the positions in the whole run of some of its own rows, or of a mask's."""
        return (np.arange(len(self.values)) if self.rows is None else self.rows)[rows]

    def axis(self, name: str) -> str:
        """Return the scatter's label for x or y."""
        note = " (residual)" * bool(style.removed(self.result.attrs, self.sort))
        note = ", log(1 + CP10k)" if self.of_counts else note
        return style.shortened(name, 28) + (note.replace(" ", "\n", 1) if len(name) > 16 else note)

    def cautions(self) -> list[str]:
        """Return the sentences without which the plot could be misread."""
        said = []
        if self.sort in (self.x, self.y):
            said.append("Not scored: sorting by one of the pair narrows its range in each window.")
        elif self.circular:
            said.append(
                "Circular: the sorting variable is built from the pair, "
                "which correlates them by itself."
            )
        if removed := style.removed(self.result.attrs, self.sort):
            said.append(f"{'r is' if self.of_counts else 'Residuals,'} after removing {removed}.")
        if self.of_counts and self.has_blanks:
            said.append("r is undefined where the counts cannot tell it.")
        if self.ruler.within:
            said.append(f"Positions are quantiles within each {self.ruler.within}.")
        if not self.has_p:
            said.append("The function gives no p-values, so every window is coloured.")
        return said

    def verdict(self) -> str:
        """Say whether it is rewired, and give its pattern; or nothing if the run was not scored."""
        if self.ranked is None:
            return ""
        pattern = self.ranked["pattern"]
        column = {"opposing": "q_opposing", "subpopulation": "q_change"}.get(pattern)
        evidence = f" (q {style.probability(self.ranked[column])})" if column else ""
        verdict = f"{self._rewiring(self.ranked)} Pattern: {pattern_words([pattern])[0]}{evidence}."
        if (column or is_set(self.ranked.get("rewired"))) and (
            share := self.ranked.get("groups_agreeing", np.nan)
        ) >= 0:
            verdict += f" {share:.0%} of the groups agree."
        return verdict

    @property
    def finding(self) -> Range | None:
        """The range that the words, the figure and any export show, if there is a clear one."""
        if (row := self.row) is None:
            return None
        if self.ranked is None:  # Its flags are those of a run of one triple.
            return range_in(row) if row.get("p_rewiring", 1) <= _CLEAR and row["rewired"] else None
        return range_in(row) if is_flagged(row) else None

    def change(self) -> str:
        """Return the sentence that says where a flagged triple changes, or which is its outlier."""
        if self.ranked is None or (found := self.finding) is None:
            if (position := self.outlier) is None:
                return ""
            return f"Without observation {self.values.index[position]} it is not significant."
        where = found.text(self.ruler)
        inside, outside = (style.signed(r) or "undefined" for r in found[2:])
        said = f"r is {inside} where {self.sort} is {where}, and {outside} elsewhere."
        if is_set(self.ranked.get("rewired")) and not np.isnan(
            tested := self.ranked.get("difference", np.nan)
        ):
            said += f" Without their own trends, it differs by {tested:+.2f}."
        return said

    def _rewiring(self, row: Mapping[str, Any]) -> str:
        if pd.isna(row.get("rewired")) or pd.isna(row["q_rewiring"]) or row["circular"]:
            return "Rewiring was not tested."
        q = f"(q {style.probability(row['q_rewiring'])})"
        if row["rewired"]:
            kind = "Rewired, and the sign reverses" if reverses(row) else "Rewired"
            return f"{kind} {q}. {messages.sentence(row)}".strip()
        return f"Not rewired {q}: {ONLY_TRENDS}" if row["opposing"] else f"Not rewired {q}."

    def points(self, scale: str, seed: int = 0, most: int = MOST_POINTS) -> Points:
        """Return the scatter of x and y."""
        return points_of(self.values[["x", "y"]].to_numpy(), scale, seed, most, self.outlier)


def triple_of(result: xr.Dataset, sort: str, x: str, y: str, **score_row: Any) -> Triple:
    """Return a triple of a result. `score_row` is its `known`, `stored` and `rows`."""
    result = checked(result)
    return Triple(result, str(sort), str(x), str(y), select(result, sort, x, y), **score_row)


def asked_for(result: xr.Dataset, sort: Any, x: Any, y: Any) -> tuple[Triple, Row | None]:
    """Return the triple of three names or of a row, and that row."""
    (sort, x, y), row = names_and_row(sort, x, y)
    is_scored = row and set(REQUIRED_COLUMNS) <= set(row) and isinstance(row["pattern"], str)
    return triple_of(result, sort, x, y, known=row if is_scored else None), row


def _first(scores: pd.DataFrame | None) -> Mapping[Any, Any] | None:
    return None if scores is None or scores.empty else scores.iloc[0].to_dict()
