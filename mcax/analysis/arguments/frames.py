"""The `data` argument as a DataFrame, and the variables in it that are analysed by default."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from mcax.analysis.arguments import columns, sorting
from mcax.errors import unknown_name
from mcax.io.provenance import measured_columns


def frame_of(data: Any, variables: list[str] | None, sort: Any, *others: Any) -> pd.DataFrame:
    """Return the data as a frame. Of an AnnData, only the genes that some option needs are read.

    `others` are the options beside `sort` that may name columns.
    """
    if not (hasattr(data, "var_names") and hasattr(data, "obs")):
        return columns.as_frame(data)
    from mcax.io import from_anndata

    if variables is None:
        return columns.as_frame(from_anndata(data))
    sorts = [] if sort is None else list(sorting.requested(sort, data.n_obs).values())
    named = (columns.named_columns(option, data.n_obs, "column").values() for option in others)
    wanted = [*sorts, *(what for some in named for what in some)]
    texts = "\n".join(what for what in wanted if isinstance(what, str))
    genes = list(dict.fromkeys([*variables, *(gene for gene in data.var_names if gene in texts)]))
    frame = columns.as_frame(from_anndata(data, variables=genes))
    try:
        for function in filter(callable, sorts):
            function(frame.copy())
    except (KeyError, AttributeError):  # It reads other genes, and there is no telling which.
        return columns.as_frame(from_anndata(data))
    return frame


def default_variables(
    frame: pd.DataFrame, pairs: list[tuple[str, str]], otherwise_used: Iterable[str]
) -> list[str]:
    """Return the measured columns that are not covariates or groups, and any that a pair names."""
    paired = {name for pair in pairs for name in pair}
    if unknown := sorted(paired - set(frame.columns)):
        raise unknown_name(unknown[0], frame.columns, "variable")
    wanted = set(measured_columns(frame)) - set(otherwise_used) | paired
    return [name for name in frame.columns if name in wanted]
