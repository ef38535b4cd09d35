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
    if (count := len(sorts) * result.sizes["pair"]) > FULL_TABLE:
        raise InputError(
            f"A window of {count:,} triples is past the limit of {FULL_TABLE:,} rows. Name fewer "
            "with sort (--sort), or keep the flagged ones with max_q (--max-q)."
        )
    x, y = (result.indexes["column"].to_numpy()[own] for own in pairs_of(result)[:])
    names = {
        "sort": np.repeat(sorts, len(x)),
        "x": np.tile(x, len(sorts)),
        "y": np.tile(y, len(sorts)),
    }
    table = pd.DataFrame(names, dtype=object)
    table = table[(table["sort"] != table.x) & (table["sort"] != table.y)]
    table = table.merge(scores, "left", list(names))
    table.attrs = scores.attrs
    return table


def check_window(window: Any) -> None:
    """Refuse anything but two rising quantiles."""
    is_range = isinstance(window, tuple | list | np.ndarray) and len(window) == 2
    if not (
        is_range
        and all(isinstance(end, Real) for end in window)
        and 0 <= window[0] < window[1] <= 1
    ):
        raise InputError(
            f"window must be two rising quantiles from 0 to 1, such as (0.8, 1), not {window!r}."
        )


def with_window(
    result: xr.Dataset, table: pd.DataFrame, window: tuple[float, float]
) -> pd.DataFrame:
    """Return a table with ``r_window`` and ``n_window``, the strongest correlation first."""
    r, n = np.full(len(table), np.nan), np.zeros(len(table), np.int64)
    labels = np.array(list(map(pair_label, table.x, table.y)), object)
    is_stored = not is_uncomputed(result)
    for sort, at in table.groupby("sort", sort=False).indices.items():
        own = result.sel(sort=[sort], pair=labels[at])
        r[at], n[at] = _in_window(own, *window, is_stored=is_stored)
    return table.assign(r_window=r, n_window=n).iloc[np.argsort(-np.abs(r), kind="stable")]


def _in_window(
    result: xr.Dataset, lower: float, upper: float, *, is_stored: bool
) -> tuple[Array, Array]:
    """Return r and n under one sorting variable: as stored, or else from the table."""
    grid = grid_of(result.attrs["resolution"])
    ends = np.stack([grid.low, grid.high], axis=1) / grid.resolution
    if is_stored and np.isclose(ends, [lower, upper]).all(axis=1).any():
        place = {"alpha": (lower + upper) / 2, "beta": upper - lower}
        cell = result[["r", "n"]].isel(sort=0).sel(place, method="nearest").compute()
        return cell["r"].values, cell["n"].values
    found = subpopulation(result, result.indexes["sort"][0], lower, upper).correlations
    return found.r.to_numpy(), found.n.to_numpy()
