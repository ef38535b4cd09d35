"""The `data` argument as a DataFrame, and the variables in it that are analysed by default."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mcax.analysis.arguments import columns, sorting
from mcax.errors import InputError, unknown_name
from mcax.io.embeddings import map_columns
from mcax.io.formats.h5ad import is_anndata
from mcax.io.matrix import Matrix
from mcax.io.provenance import measured_columns, numeric_columns
from mcax.io.reading import load, with_variables
from mcax.io.source import ReadOptions
from mcax.kernels import Array


def frame_of(
    data: Any,
    variables: list[str] | None,
    sort: Any,
    *others: Any,
    layer: str | None = None,
    raw: bool = False,
    check: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Return the data as a frame. Of an AnnData, only the genes that some option needs are read.

    `others` are the options beside `sort` that may name columns. `check` is given an AnnData's
    numbers of observations and variables before its matrix is made dense, and may refuse them.
    """
    if not is_anndata(data):
        if layer is not None or raw:
            raise InputError(
                "layer and raw choose a matrix of an AnnData, and this is a table. To choose one "
                "of a file, give them to mcax.read."
            )
        return columns.as_frame(data)
    sorts = [] if sort is None else list(sorting.requested(sort, data.n_obs).values())
    named = (columns.named_columns(option, data.n_obs, "column").values() for option in others)
    texts = [what for some in (sorts, *named) for what in some if isinstance(what, str)]
    words = [word.strip("`") for text in texts for word in re.findall(r"`[^`]+`|[\w.]+", text)]
    matrix = load(
        data,
        ReadOptions(layer=layer, raw=raw, embedding=True),
        [*(variables or ()), *texts, *words],
    )
    assert isinstance(matrix, Matrix)
    if check:
        check(data.n_obs, len(matrix.variables if variables is None else variables))
    if variables is None:
        return columns.as_frame(matrix.to_table())

    joined = "\n".join(texts)
    genes = [*variables, *(gene for gene in matrix.variables if gene in joined)]
    frame = columns.as_frame(with_variables(matrix, genes).to_table())
    try:
        for function in filter(callable, sorts):
            function(frame.copy())
    except (KeyError, AttributeError):  # It reads other genes, and there is no telling which.
        return columns.as_frame(matrix.to_table())
    return frame


def embedding_arrays(frame: pd.DataFrame) -> dict[str, Array]:
    """Return the result's `axis` and `embedding`, if the table has a UMAP or the like."""
    if not (names := map_columns(numeric_columns(frame))):
        return {}
    values = frame[names].to_numpy(np.float32, na_value=np.nan)
    return {"axis": np.array(names, object), "embedding": values}


def default_variables(
    frame: pd.DataFrame, paired: set[str], otherwise_used: Iterable[str]
) -> list[str]:
    """Return the measured columns that are not covariates or groups, and any that a pair names."""
    if unknown := sorted(paired - set(frame.columns)):
        raise unknown_name(unknown[0], frame.columns, "variable")
    wanted = set(measured_columns(frame)) - set(otherwise_used) | paired
    return [name for name in frame.columns if name in wanted]
