"""Any range of a sorting variable: its observations, their correlations and their network."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.checking import checked
from mcax.correlation.digits import Ruler, within_text
from mcax.correlation.lazy import table_in
from mcax.correlation.lazy_graph import without_cubes
from mcax.correlation.one_triple import labels_of, ruler_of, sort_position
from mcax.correlation.pairs.index import BYTES_PER_PAIR
from mcax.correlation.rows import range_in, row_in
from mcax.correlation.study import Study
from mcax.errors import InputError, unknown_name
from mcax.kernels import Array
from mcax.kernels.blas import single_threaded
from mcax.kernels.estimators.method_record import Correlator
from mcax.limits import check_memory, check_probability

if TYPE_CHECKING:
    import networkx as nx

EDGE_LEVEL = 0.05
"""The usual p-value below which a correlation is an edge of a network."""
_QUANTILE_SLACK = 1e-9  # A quantile such as alpha + beta / 2 may pass 0 or 1 by rounding.


@dataclass(frozen=True, eq=False)
class Subpopulation:
    """The observations in a range of a sorting variable. Made by `subpopulation`."""

    sort: str
    """The sorting variable."""
    name: str
    """The range in words, for titles."""
    lower: float
    """The quantile at which the range starts."""
    upper: float
    """The quantile at which the range ends."""
    complement: bool
    """Whether the observations are those outside the range."""
    level: float
    """The p-value below which a correlation is an edge of `network`."""
    mask: Array = field(repr=False)
    """For each row of the input, whether it belongs."""
    _inputs: xr.Dataset = field(repr=False)

    def __len__(self) -> int:
        return int(self.mask.sum())

    @cached_property
    def observations(self) -> pd.Index:
        """The observations' labels, in the input's order."""
        return pd.Index(self._inputs.variables["obs"].values[self.mask], name="observation")

    @cached_property
    def table(self) -> pd.DataFrame:
        """Their rows of the input with its labels, and any sorting values that it lacks."""
        arrays = self._inputs.variables
        values = table_in(arrays["table"]).keep_rows(self.mask).dense()
        table = pd.DataFrame(values, self.observations, arrays["column"].values, copy=False)
        labels = labels_of(self._inputs)[self.mask].set_axis(self.observations)
        for name, values in reversed(self._sorting_columns().items()):
            if name not in table.columns:
                table.insert(0, name, values[self.mask])
        return pd.concat([table, labels.drop(columns=table.columns, errors="ignore")], axis=1)

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """The columns ``x``, ``y``, ``r``, ``p`` and ``n`` for each of the result's pairs."""
        rows = np.flatnonzero(self.mask)
        study = Study.of(self._inputs)
        return correlations_of(self._inputs, study, lambda part: part.correlator(0)[0].over(rows))

    @cached_property
    def network(self) -> "nx.Graph[str]":
        """The variables, joined where ``p < level``. Edges carry ``r``, ``p`` and ``n``."""
        import networkx as nx

        pairs = self.correlations
        if pairs.r.notna().any() and pairs.p.isna().all():
            raise InputError("A network needs p-values, and this result's function gives none.")
        graph: nx.Graph[str] = nx.Graph(name=self.name, observations=len(self))
        paired = set(pairs.x) | set(pairs.y)
        graph.add_nodes_from(name for name in self._inputs.indexes["column"] if name in paired)
        for x, y, r, p, n in pairs[pairs.p < self.level].itertuples(index=False):
            graph.add_edge(x, y, r=r, p=p, n=n)
        return graph

    def _sorting_columns(self) -> dict[str, Array]:
        """Return the sorting values under their names; none for categories, which are labels."""
        arrays = self._inputs.variables
        if within := within_text(self._inputs.attrs):
            columns = {f"{self.sort} (quantile within {within})": arrays["sort_values"].values[0]}
            is_label = self.sort in self._inputs.indexes.get("label", ())
            return columns if is_label else columns | {self.sort: arrays["sort_input"].values[0]}
        ruler = ruler_of(self._inputs, self.sort)
        return {} if ruler.names else {self.sort: ruler.values}


def correlations_of(
    inputs: xr.Dataset, study: Study, window_of: Callable[[Study], Correlator]
) -> pd.DataFrame:
    """Return x, y, r, p and n of each of a result's pairs, in one window.

    `window_of` gives the correlator of that window, for the study of any piece of the pairs.
    """
    check_memory(
        BYTES_PER_PAIR * len(study.pairs),
        f"A table of {len(study.pairs):,} pairs",
        "Choose fewer first, with result.sel(pair=...) or in a run with --variables.",
    )
    r, p = np.empty((2, len(study.pairs)))
    n = np.empty(len(study.pairs), np.int32)
    for places, piece_study, first, second in study.pieces(*study.pairs[:]):
        with single_threaded():
            correlator = window_of(piece_study)
            r[places], p[places] = correlator.statistics(first, second)[:, 0]
        n[places] = correlator.sizes(first, second)[0]
    names = {name: inputs.variables[name].values for name in "xy"}
    return pd.DataFrame(names | {"r": r, "p": p, "n": n}, inputs.indexes["pair"])


def subpopulation(
    result: xr.Dataset,
    sort: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    by: Literal["quantile", "value"] = "quantile",
    complement: bool = False,
    level: float = EDGE_LEVEL,
) -> Subpopulation:
    """Return the observations in any range of a sorting variable.

    Parameters
    ----------
    result
        From `correlate` or `open_archive`.
    sort
        The sorting variable. Or a row of a table of triples, for the range that its plot marks.
    lower, upper
        The range, closed at both ends like a window. None leaves an end open.
    by
        Whether the range is in quantiles, or in the sorting variable's own values. Those of
        ordered categories are their names; with `within`, they are quantiles within each group.
    complement
        Take the observations outside the range. Those with no sorting value are in neither.
    level
        The p-value below which a correlation joins the network.

    Returns
    -------
    Subpopulation
        Its ``observations``, ``table``, ``correlations`` and ``network``.

    Examples
    --------
    >>> import mcax
    >>> low = mcax.subpopulation(mcax.correlate(mcax.simulate()), "Z", 0.0, 0.3)
    >>> len(low), low.network.edges["X", "Y"]["r"] > 0
    (600, True)
    """
    result = checked(result)
    check_probability("level", level)
    row = row_in(sort)
    if row is not None:
        sort = row["sort"]
        if lower is None and upper is None:
            marked = range_in(row)
            if marked is None:
                raise InputError("This row names no range. Give one with lower and upper.")
            lower, upper, by = marked.least, marked.most, "value"
    if by not in ("quantile", "value"):
        raise unknown_name(by, ("quantile", "value"), "unit")
    inputs = without_cubes(result).isel(sort=[sort_position(result, sort)])
    ruler = ruler_of(inputs, sort)
    values = ruler.values
    lower, upper = _end_as_number(lower, ruler, by), _end_as_number(upper, ruler, by)
    ascending = np.sort(values[~np.isnan(values)])
    if not len(ascending):
        raise InputError(f"The sorting variable {sort!r} has no values.")

    # The range is needed in three forms: as values, as quantiles and in words.
    if by == "quantile":
        lower = 0.0 if lower is None else lower
        upper = 1.0 if upper is None else upper
        for end, quantile in (("lower", lower), ("upper", upper)):
            if not -_QUANTILE_SLACK <= quantile <= 1 + _QUANTILE_SLACK:
                raise InputError(
                    f"The {end} quantile must be a number from 0 to 1, not {quantile!r}. For a "
                    "range in the variable's own units, pass by='value' (--by value)."
                )
        least = ascending[math.ceil(_exact_rank(lower, len(ascending)))]
        most = ascending[math.floor(_exact_rank(upper, len(ascending)))]
        low, high = float(max(lower, 0.0)), float(min(upper, 1.0))
        name = f"{lower:.1%} to {upper:.1%}".replace(".0%", "%")
        if ruler.within:
            name += f" within {ruler.within}"
    else:
        least = lower = -math.inf if lower is None else lower
        most = upper = math.inf if upper is None else upper
        low = int(ascending.searchsorted(least)) / len(ascending)
        high = int(ascending.searchsorted(most, "right")) / len(ascending)
        # An open end is written as the last value on that side.
        extremes = {-math.inf: ascending[0], math.inf: ascending[-1]}
        name = ruler.range(extremes.get(float(least), least), extremes.get(float(most), most))
    if not lower <= upper:
        raise InputError(f"The range {lower:g} to {upper:g} is empty. Give the lower end first.")
    inside = (values >= least) & (values <= most)
    mask = ~inside & ~np.isnan(values) if complement else inside
    name = f"{sort} {'outside ' if complement else ''}{name}"
    if not mask.any():
        raise InputError(
            f"The range is empty: no observation has {name}. Its {len(ascending):,} values run "
            f"from {ascending[0]:.4g} to {ascending[-1]:.4g}."
        )
    return Subpopulation(str(sort), name, low, high, bool(complement), level, mask, inputs)


def _end_as_number(end: Any, ruler: Ruler, by: str) -> Any:
    """Return an end of a range that may be given as text: a category's name, or a number."""
    if not isinstance(end, str):
        return end
    values = {name: value for value, name in ruler.names.items()}
    if by == "value" and end in values:
        return values[end]
    try:
        return float(end)
    except ValueError:
        if values and by == "value":
            raise unknown_name(end, values, "category") from None
        remedy = " For categories, pass by='value' (--by value)." if values else ""
        raise InputError(f"A range is two numbers, not {end!r}.{remedy}") from None


def _exact_rank(quantile: float, n_rows: int) -> Fraction:
    """Return where a quantile lies among sorted rows, which count from 0."""
    # As a fraction, so that 0.3 picks the very rows that the window at 12/40 holds.
    return Fraction(float(quantile)).limit_denominator(10**6) * (n_rows - 1)
