"""The options `pairs` and `against`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcax.correlation.pairs.positions import AllPairs, ListedPairs, Pairs
from mcax.errors import InputError, listed, unknown_name
from mcax.io.other_tables import in_pandas
from mcax.limits import as_names


class PairChoice(NamedTuple):
    """The pairs that the options ask for: those listed, those with some targets, or else all."""

    listed: list[tuple[str, str]] | None = None
    targets: Sequence[str] = ()

    @classmethod
    def of(cls, pairs: Any, against: Any = None) -> "PairChoice":
        """Check the two options."""
        if against is None:
            return cls(None if pairs is None else named_pairs(pairs))
        if pairs is not None:
            raise InputError("Give `pairs` or `against`, not both: each chooses the pairs.")
        targets = list(dict.fromkeys(as_names(against)))
        if not targets:
            raise InputError("`against` is empty. Name a variable, or leave it out for all pairs.")
        return cls(targets=targets)

    @property
    def names(self) -> list[str]:
        """The variables that are named."""
        paired = [name for pair in self.listed or () for name in pair]
        return list(dict.fromkeys([*paired, *self.targets]))

    def most(self, variables: int) -> int:
        """Return how many pairs it makes at most of so many variables; 0 if simply all."""
        return len(self.listed or ()) + len(self.targets) * variables

    def among(self, variables: list[str]) -> Pairs:
        """Return each pair's two columns, the earlier one first. A repeated pair counts once."""
        pairs = self.listed
        if self.targets:
            pairs = [(x, y) for x in self.targets for y in variables if x != y]
        if pairs is None:
            return AllPairs(len(variables))
        position = {name: index for index, name in enumerate(variables)}
        for name in self.names:
            if name not in position:
                raise unknown_name(name, variables, "chosen variable")
        distinct = dict.fromkeys(tuple(sorted((position[x], position[y]))) for x, y in pairs)
        return ListedPairs(*np.array(list(distinct), np.intp).T.copy())


def named_pairs(pairs: Any) -> list[tuple[str, str]]:
    """Return the `pairs` option as a list of two names each."""
    pairs = in_pandas(pairs)
    if isinstance(pairs, pd.DataFrame):
        table = pairs[["x", "y"]] if {"x", "y"} <= set(pairs.columns) else pairs
        if table.shape[1] != 2:
            raise InputError(
                "A table of pairs needs the columns 'x' and 'y', or just two columns. This one has "
                f"{listed(table.columns)}."
            )
        pairs = table.itertuples(index=False, name=None)
    entries = [pairs] if isinstance(pairs, str) or not isinstance(pairs, Iterable) else list(pairs)
    if len(entries) == 2 and all(isinstance(name, str) for name in entries):  # One bare pair.
        entries = [entries]
    checked = []
    for pair in entries:
        names = as_names(pair)
        if len(names) != 2 or names[0] == names[1]:
            raise InputError(f"A pair is two different names, such as ('X', 'Y'), not {pair!r}.")
        checked.append((names[0], names[1]))
    if not checked:
        raise InputError("`pairs` is empty. Give at least one, or leave it out for all.")
    return checked
