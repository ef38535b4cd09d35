"""The correlation of some triples in one window, for `query`."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mcax.correlation.origins import is_uncomputed
from mcax.correlation.pairs.coordinates import pairs_of
from mcax.correlation.schema import pair_label
from mcax.correlation.subpopulations import subpopulation
from mcax.errors import InputError
from mcax.kernels import Array
from mcax.kernels.windows import grid_of
from mcax.scoring.score_options import FULL_TABLE


def every_triple(result: xr.Dataset, scores: pd.DataFrame, sorts: list[str] | None) -> pd.DataFrame:
    """Return a row for each triple of some sorting variables, be it among the scores or not."""
    sorts = result.indexes["sort"].tolist() if sorts is None else list(dict.fromkeys(sorts))
    count = len(sorts) * result.sizes["pair"]
    if count > FULL_TABLE:
        raise InputError(
            f"A window of {count:,} triples is past the limit of {FULL_TABLE:,} rows. Name fewer "
            "with sort (--sort), or keep the flagged ones with max_q (--max-q)."
        )
    x, y = (result.indexes["column"].to_numpy()[positions] for positions in pairs_of(result)[:])
    pairs = pd.DataFrame({"x": x, "y": y}, dtype=object)
    table = pd.DataFrame({"sort": sorts}, dtype=object).merge(pairs, "cross")
    table = table[(table["sort"] != table.x) & (table["sort"] != table.y)]
    table = table.merge(scores, "left", ["sort", "x", "y"])
    table.attrs = scores.attrs
    return table


def check_window(window: Any) -> None:
    """Refuse anything but two rising quantiles."""
    is_pair = isinstance(window, tuple | list | np.ndarray) and len(window) == 2
    is_numeric = is_pair and all(isinstance(end, Real) for end in window)
    if not (is_numeric and 0 <= window[0] < window[1] <= 1):
        raise InputError(
            f"window must be two rising quantiles from 0 to 1, such as (0.8, 1), not {window!r}."
        )


def with_window(
    result: xr.Dataset, table: pd.DataFrame, window: tuple[float, float]
) -> pd.DataFrame:
    """Return a table with ``r_window`` and ``n_window``, the strongest correlation first."""
    r = np.full(len(table), np.nan)
    n = np.zeros(len(table), np.int64)
    labels = np.array(list(map(pair_label, table.x, table.y)), object)
    is_stored = not is_uncomputed(result)
    for sort, rows in table.groupby("sort", sort=False).indices.items():
        triples = result.sel(sort=[sort], pair=labels[rows])
        r[rows], n[rows] = _in_window(triples, *window, is_stored=is_stored)
    return table.assign(r_window=r, n_window=n).iloc[np.argsort(-np.abs(r), kind="stable")]


def _in_window(
    result: xr.Dataset, lower: float, upper: float, *, is_stored: bool
) -> tuple[Array, Array]:
    """Return r and n under one sorting variable: as stored, or else from the table."""
    grid = grid_of(result.attrs["resolution"])
    ends = np.stack([grid.low, grid.high], axis=1) / grid.resolution
    # Only a window whose ends lie on the grid has been stored.
    if is_stored and np.isclose(ends, [lower, upper]).all(axis=1).any():
        place = {"alpha": (lower + upper) / 2, "beta": upper - lower}
        cell = result[["r", "n"]].isel(sort=0).sel(place, method="nearest").compute()
        return cell["r"].values, cell["n"].values
    correlations = subpopulation(result, result.indexes["sort"][0], lower, upper).correlations
    return correlations.r.to_numpy(), correlations.n.to_numpy()
