"""Read one row of a table of scores: its triple, its flags, and the range that views show."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcax.correlation.digits import Ruler
from mcax.errors import InputError

Row = Mapping[Any, Any]
_NAMES = ("sort", "x", "y")


class Range(NamedTuple):
    """Values of a sorting variable, closed at both ends, with the correlation there and beyond."""

    least: float
    most: float
    r_inside: float
    r_outside: float

    def text(self, ruler: Ruler) -> str:
        """Return the range in words. One that is open below starts at the least value."""
        return ruler.range(max(self.least, np.nanmin(ruler.values)), self.most)


def row_in(row: Any) -> Row | None:
    """Return a Series, a dict, a named tuple or a table of one row as a dict; None for a name."""
    if isinstance(row, pd.DataFrame):
        if len(row) != 1:
            raise InputError(f"Give one row, as in table.iloc[0], and not {len(row):,}.")
        row = row.iloc[0]
    if isinstance(row, tuple) and hasattr(row, "_asdict"):
        row = row._asdict()
    if not isinstance(row, pd.Series | Mapping):
        return None
    for name in _NAMES:
        if name not in row:
            raise InputError(f"This row is no triple: it has no {name!r}.")
    return dict(row.items())


def names_and_row(sort: Any, x: Any, y: Any) -> tuple[list[str], Row | None]:
    """Return the three names, given either those or a row; and that row."""
    row = row_in(sort)
    if row is None and x is not None and y is not None:
        return [sort, x, y], None
    if row is not None and x is None and y is None:
        return [row[name] for name in _NAMES], row
    raise InputError("Give a row of a table of triples, or three names: sort, x and y.")


def is_set(flag: Any) -> bool:
    """Tell whether a flag is true. One that was not tested may be missing."""
    return not pd.isna(flag) and bool(flag)


def is_flagged(row: Row) -> bool:
    """Tell whether a triple is rewired, opposing or changing."""
    return is_set(row.get("rewired")) or row.get("pattern") in ("opposing", "subpopulation")


def range_in(row: Row) -> Range | None:
    """Return the range of the rewiring test. If a triple only changes, all up to its split."""

    def numbers(*names: str) -> list[float]:
        return [math.nan if pd.isna(row.get(name)) else float(row[name]) for name in names]

    rewiring = Range(*numbers("rewiring_min", "rewiring_max", "r_inside", "r_outside"))
    split = Range(-math.inf, *numbers("split_value", "r_below", "r_above"))
    only_changes = is_flagged(row) and not is_set(row.get("rewired"))
    # A test that was not run, or that located nothing, leaves NaN. The other's range then serves.
    preferred = (split, rewiring) if only_changes else (rewiring, split)
    return next((candidate for candidate in preferred if not math.isnan(candidate.most)), None)


def reverses(row: Row) -> bool:
    """Tell whether a reversal shows in the two correlations that are printed with it."""
    return is_set(row.get("reversal")) and bool(row["r_inside"] * row["r_outside"] < 0)
