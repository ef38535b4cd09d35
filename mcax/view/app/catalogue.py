"""A run and its scores, indexed once and shared by every open page."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from mcax.analysis.checking import checked
from mcax.scoring.summary import summarise
from mcax.view.model import ranking
from mcax.view.model.triples import Triple, triple_of

_CUTS_WRITTEN = 500  # As many as a page lists. Each reads its sorting variable.


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Answers each choice at a cost that does not grow with the number of triples."""

    result: xr.Dataset
    scores: pd.DataFrame

    @cached_property
    def sorts(self) -> list[str]:
        """The sorting variables, in alphabetical order."""
        return sorted(set(self.result.indexes["sort"]), key=str.casefold)

    @cached_property
    def variables(self) -> list[str]:
        """The variables that are in some pair, in alphabetical order."""
        return sorted({*self.result["x"].values, *self.result["y"].values}, key=str.casefold)

    @cached_property
    def first(self) -> tuple[str, str, str]:
        """The triple with which a page opens."""
        if self.scores.empty:
            return ranking.first_triple(self.result)
        sort, x, y = map(str, self._rows[0])
        return sort, x, y

    @cached_property
    def overview(self) -> pd.DataFrame:
        """Each sorting variable's count of flagged triples and its commonest cut, most first."""
        flagged = self.scores[self.scores.pattern.isin(ranking.FLAGGED)]
        each = flagged.groupby("sort", sort=False, as_index=False)
        totals = each.agg(triples=("opposing", "size"), opposing=("opposing", "sum"))
        cuts = summarise(flagged, pairs=1).drop_duplicates("sort")
        places = cuts[["sort", "split", "split_value"]].head(_CUTS_WRITTEN).to_numpy()
        words = {place[0]: ranking.cut(self.result, *place) for place in places}
        totals["cut"] = [words.get(sort, "") for sort in totals["sort"]]
        return totals.sort_values(["triples", "opposing"], ascending=False, ignore_index=True)

    def triple(self, sort: str, x: str, y: str) -> Triple:
        """Return a triple, with its row of the scores if it has one."""
        listed = [key for key in ((sort, x, y), (sort, y, x)) if key in self._rows]
        row = self.scores.iloc[self._rows.get_loc(listed[0])].to_dict() if listed else None
        return triple_of(self.result, sort, x, y, known=row, stored=False)

    @cached_property
    def _rows(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self.scores[["sort", "x", "y"]])


def catalogue_of(result: xr.Dataset, scores: pd.DataFrame | None) -> Catalogue:
    """Return the catalogue of a result, scoring it if need be."""
    result = checked(result)
    return Catalogue(result, ranking.scores_for(result, scores))
