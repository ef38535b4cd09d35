"""All that any view shows of one triple: its windows, its observations, its score and its words."""

import warnings
from collections.abc import Iterator, Mapping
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

# A plot of an unscored result has no q-value, so it marks a range only below this p-value. That is
# stricter than 0.05, since the user may have picked the triple from many.
_CLEAR_P = 1e-3
# The q-value behind each pattern that is a finding.
_PATTERN_Q = {"opposing": "q_opposing", "subpopulation": "q_change"}


@dataclass(frozen=True, eq=False)
class Triple:
    """One triple of a result. Each part is read or computed when first needed."""

    result: xr.Dataset = field(repr=False)
    sort: str
    x: str
    y: str
    windows: xr.Dataset = field(repr=False)
    """What `select` returns: r, p, n and more, over (alpha, beta)."""
    given_row: Mapping[str, Any] | None = field(default=None, repr=False)
    """Its row of the whole run's score table, if the caller has it."""
    use_stored: bool = True
    """Whether to look for that row in the archive otherwise."""
    run_rows: Array | None = field(default=None, repr=False)
    """If its result covers one population only, those observations' positions in the run."""

    @property
    def from_counts(self) -> bool:
        """Whether its method is ``counts``, whose values are drawn without adjustment."""
        return method_of(self.result.attrs).from_counts

    @cached_property
    def alone(self) -> xr.Dataset:
        """The result, cut to this triple."""
        return one_triple(self.result, self.sort, self.x, self.y)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The columns ``sort``, ``x`` and ``y`` of every observation, as they are correlated."""
        return triple_values(self.result, self.sort, self.x, self.y)

    @property
    def sort_values(self) -> Array:
        """Each observation's value of the sorting variable."""
        return self.values["sort"].to_numpy()

    @cached_property
    def ruler(self) -> Ruler:
        """How the sorting variable's values are written."""
        return ruler_of(self.result, self.sort)

    @cached_property
    def ties(self) -> list[Tie]:
        """The large ties of the sorting variable."""
        return ties_of(self.ruler.values)

    @cached_property
    def complete_rows(self) -> Array:
        """The positions of the observations that have all three values."""
        return np.flatnonzero(self.values.notna().all(axis=1))

    @cached_property
    def has_p(self) -> bool:
        """Whether its windows have p-values. A user's function may give none."""
        return not method_of(self.result.attrs).has_own_p or bool(self.windows["p"].notnull().any())

    def cut_off(self, level: float | None) -> float | None:
        """Return the p cut-off that applies to its windows: none if they have no p-values."""
        return level if self.has_p else None

    @cached_property
    def ranked(self) -> Mapping[str, Any] | None:
        """Its row of the whole run's score table: the only source of a pattern or a q-value."""
        if self.given_row is not None or not self.use_stored:
            return self.given_row
        stored = stored_scores(self.result, self.alone)
        if stored is not None and (stored.rewired.astype(float) == 1).any():
            stored = with_verdicts(self.result, stored)  # For any other, that is needless reading.
        return None if stored is None else _first_row(stored)

    @cached_property
    def row(self) -> Mapping[str, Any] | None:
        """The `ranked` row, or else a score of this triple alone, for its peaks and outlier."""
        if self.ranked is not None or not self.has_p or self.sort in (self.x, self.y):
            return self.ranked
        # The notices are about flags, which a run of one triple cannot give anyway.
        with warnings.catch_warnings(action="ignore", category=Notice):
            return _first_row(score(self.alone, progress=False))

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
    def finding(self) -> Range | None:
        """The range that the words, the figure and any export show, if there is a clear one."""
        if self.row is None:
            return None
        if self.ranked is None:
            is_clear = self.row.get("p_rewiring", 1) <= _CLEAR_P and self.row["rewired"]
        else:
            is_clear = is_flagged(self.ranked)
        return range_in(self.row) if is_clear else None

    def in_run(self, rows: Array | slice) -> Array:
        """Return the positions in the whole run of some of its observations, or of a mask's."""
        return (np.arange(len(self.values)) if self.run_rows is None else self.run_rows)[rows]

    def points(self, scale: str, seed: int = 0, most: int = MOST_POINTS) -> Points:
        """Return the scatter of x and y."""
        return points_of(self.values[["x", "y"]].to_numpy(), scale, seed, most, self.outlier)

    @property
    def title(self) -> str:
        """The three names, shortened to fit above a plot."""
        sort, x, y = map(style.shortened, (self.sort, self.x, self.y))
        return f"{x} and {y}, sorted by {sort}"

    def axis(self, name: str) -> str:
        """Return the scatter's label for x or y, which says what was done to its values."""
        label = style.shortened(name, 28)
        gap = "\n" if len(name) > 16 else " "
        if self.from_counts:
            return f"{label},{gap}log(1 + CP10k)"
        return f"{label}{gap}(residual)" if style.removed(self.result.attrs, self.sort) else label

    def cautions(self) -> Iterator[str]:
        """Yield the sentences without which the plot could be misread."""
        if self.sort in (self.x, self.y):
            yield "Not scored: sorting by x or y narrows its range in each window, which biases r."
        elif self.circular:
            yield "Circular: the sorting variable is built from x or y, which can correlate them."
        removed = style.removed(self.result.attrs, self.sort)
        if removed:
            yield f"{'r is' if self.from_counts else 'Residuals,'} after removing {removed}."
        is_undefined = self.windows["r"].isnull() & (self.windows["window_size"] > 0)
        if self.from_counts and is_undefined.any():
            yield "r is undefined where the counts are too noisy to estimate it."
        if self.ruler.within:
            yield f"Positions are quantiles within each {self.ruler.within}."
        if not self.has_p:
            yield "The function gives no p-values, so every window is coloured."

    def test_sentences(self) -> str:
        """Say whether it is rewired, its verdict and its pattern; nothing if it is not `ranked`."""
        row = self.ranked
        if row is None:
            return ""
        q_column = _PATTERN_Q.get(row["pattern"])
        q = f" (q {style.probability(row[q_column])})" if q_column else ""
        text = f"{_rewiring_sentences(row)} Pattern: {pattern_words([row['pattern']])[0]}{q}."
        agreeing = row.get("groups_agreeing", np.nan)  # Only a run with `within` has it.
        if (q_column or is_set(row.get("rewired"))) and agreeing >= 0:
            text += f" Same direction in {agreeing:.0%} of the groups."
        return text

    def range_sentences(self) -> str:
        """Give a flagged triple's correlation inside and outside its range, or name its outlier."""
        finding = self.finding
        if self.ranked is None or finding is None:
            if self.outlier is None:
                return ""
            return f"Without observation {self.values.index[self.outlier]} it is not significant."
        inside = style.signed(finding.r_inside) or "undefined"
        outside = style.signed(finding.r_outside) or "undefined"
        where = f"{self.sort} is {finding.text(self.ruler)}"
        text = f"r is {inside} where {where}, and {outside} elsewhere."
        difference = self.ranked.get("difference", np.nan)
        if is_set(self.ranked.get("rewired")) and not np.isnan(difference):
            text += f" With their trends along {self.sort} removed, r differs by {difference:+.2f}."
        return text


def triple_of(result: xr.Dataset, sort: str, x: str, y: str, **fields: Any) -> Triple:
    """Return a triple of a result. `fields` are the optional ones of `Triple`."""
    result = checked(result)
    return Triple(result, str(sort), str(x), str(y), select(result, sort, x, y), **fields)


def requested_triple(result: xr.Dataset, sort: Any, x: Any, y: Any) -> tuple[Triple, Row | None]:
    """Return the triple that `plot`'s arguments name, and the row that `sort` was, if any."""
    (sort, x, y), row = names_and_row(sort, x, y)
    # A row of any table names a triple, but only one of a score table has its q-values.
    is_scored = row and set(REQUIRED_COLUMNS) <= set(row) and isinstance(row["pattern"], str)
    return triple_of(result, sort, x, y, given_row=row if is_scored else None), row


def _rewiring_sentences(row: Mapping[str, Any]) -> str:
    if pd.isna(row.get("rewired")) or pd.isna(row["q_rewiring"]) or row["circular"]:
        return "Rewiring was not tested."
    q = f"(q {style.probability(row['q_rewiring'])})"
    if row["rewired"]:
        kind = "Rewired, and the sign reverses" if reverses(row) else "Rewired"
        return f"{kind} {q}. {messages.sentence(row)}".strip()
    return f"Not rewired {q}: {ONLY_TRENDS}" if row["opposing"] else f"Not rewired {q}."


def _first_row(scores: pd.DataFrame) -> Mapping[Any, Any] | None:
    return None if scores.empty else scores.iloc[0].to_dict()
