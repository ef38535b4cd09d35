"""The options `pairs` and `against`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mcax.analysis.pairs.positions import AllPairs, ListedPairs, Pairs
from mcax.errors import InputError, listed, unknown_name
from mcax.io.other_tables import in_pandas
from mcax.limits import as_names


def named_pairs(pairs: Any) -> list[tuple[str, str]]:
    """Return the `pairs` option as a list of two names each."""
    if isinstance(pairs := in_pandas(pairs), pd.DataFrame):
        pairs = _rows_of(pairs)
    given = [pairs] if isinstance(pairs, str) or not isinstance(pairs, Iterable) else list(pairs)
    if len(given) == 2 and all(isinstance(name, str) for name in given):
        given = [given]
    found = []
    for pair in given:
        names = as_names(pair)
        if len(names) != 2 or names[0] == names[1]:
            raise InputError(f"A pair is two different names, such as ('X', 'Y'), not {pair!r}.")
        found.append((names[0], names[1]))
    if not found:
        raise InputError("`pairs` is empty. Give at least one, or leave it out for all.")
    return found


def _rows_of(table: pd.DataFrame) -> Iterable[tuple[Any, ...]]:
    if {"x", "y"} <= set(table.columns):
        table = table[["x", "y"]]
    if table.shape[1] != 2:
        raise InputError(
            "A table of pairs needs the columns 'x' and 'y', or just two columns. This one has "
            f"{listed(table.columns)}."
        )
    return table.itertuples(index=False, name=None)


def named_targets(against: Any, pairs: Any) -> list[str]:
    """Return the `against` option as names."""
    if pairs is not None:
        raise InputError("Give `pairs` or `against`, not both: each chooses the pairs.")
    if not (names := list(dict.fromkeys(as_names(against)))):
        raise InputError("`against` is empty. Name a variable, or leave it out for all pairs.")
    return names


def positions(
    pairs: list[tuple[str, str]] | None, variables: list[str], targets: Sequence[str] = ()
) -> Pairs:
    """Return the two columns of each pair, the earlier one first. A repeated pair counts once."""
    if targets:
        pairs = [(target, other) for target in targets for other in variables if other != target]
    if pairs is None:
        return AllPairs(len(variables))
    position = {name: index for index, name in enumerate(variables)}
    for name in (name for pair in pairs for name in pair):
        if name not in position:
            raise unknown_name(name, variables, "chosen variable")
    distinct = dict.fromkeys(tuple(sorted((position[x], position[y]))) for x, y in pairs)
    return ListedPairs(*np.array(list(distinct), np.intp).T.copy())
