"""A run and its scores, indexed once and shared by every open page."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.correlation.pairs.coordinates import paired_variables
from mcax.view.model import ranking
from mcax.view.model.annotations import Annotations
from mcax.view.model.tree_summary import populations_for
from mcax.view.model.triples import Triple, triple_of

MOST_ROWS = 500  # Of any list on a page. Each change of a filter sends them all to the browser.


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A run as the app sees it. Looking up a triple takes no longer in a larger run."""

    result: xr.Dataset
    scores: pd.DataFrame
    annotations: Annotations
    headline: str
    """How many populations there are, in words; empty if none were looked for."""

    @cached_property
    def sorts(self) -> list[str]:
        """The sorting variables, in alphabetical order."""
        return sorted(set(self.result.indexes["sort"]), key=str.casefold)

    @cached_property
    def variables(self) -> list[str]:
        """The variables that are in some pair, in alphabetical order."""
        return sorted(paired_variables(self.result), key=str.casefold)

    @cached_property
    def first_triple(self) -> tuple[str, str, str]:
        """The triple with which a page opens."""
        if self.scores.empty:
            return ranking.first_triples(self.result, 1)[0]
        sort, x, y = map(str, self._index[0])
        return sort, x, y

    @cached_property
    def ranked_sorts(self) -> pd.DataFrame:
        """The sorting variables that have flagged triples, those with the most first."""
        return ranking.ranked_sorts(self.result, self.scores, MOST_ROWS)

    @cached_property
    def readable(self) -> pd.DataFrame:
        """The scores in a reader's words, row for row. Any verdict is in the column `rewired`."""
        table = ranking.readable(self.scores)
        verdicts = table.pop("verdict")  # The list has no room for both columns.
        return table.assign(rewired=verdicts.where(verdicts != "", table.rewired))

    def triple(self, sort: str, x: str, y: str) -> Triple:
        """Return a triple, with its row of the scores if it has one."""
        # The user may name the pair in either order.
        listed = [key for key in ((sort, x, y), (sort, y, x)) if key in self._index]
        row = self.scores.iloc[self._index.get_loc(listed[0])].to_dict() if listed else None
        return triple_of(self.result, sort, x, y, given_row=row, use_stored=False)

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.scores[["sort", "x", "y"]])


def catalogue_of(result: xr.Dataset, scores: pd.DataFrame | None, gating: Any) -> Catalogue:
    """Return the catalogue of a result, scoring it and searching for its gates if need be."""
    result = checked(result)
    scores = ranking.scores_for(result, scores).reset_index(drop=True)
    populations, headline = populations_for(result, gating)
    return Catalogue(result, scores, Annotations(result, populations), headline)
