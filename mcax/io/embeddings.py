"""Embeddings that other tools computed: an AnnData's ``obsm``, or a UMAP among the columns."""

import re
from collections.abc import Callable, Collection, Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError, listed
from mcax.io.source import Source

_MAPS = ("umap", "tsne", "draw_graph_fa", "phate")  # The preferred one first.
_COLUMN = re.compile(r"([A-Za-z_][\w.]*)\[(\d{1,9})\]")  # A key and a component: "X_pca[0]".


def obsm_columns(
    keys: Collection[str], fetch: Callable[[str], Any], source: Source
) -> pd.DataFrame:
    """Return the components that the user names, as ``X_pca[0]``, and the axes to draw cells on.

    `fetch` gives the (cell, component) values under one of the `keys`.
    """
    named = [match for text in sorted(source.asked) for match in _COLUMN.findall(text)]
    wanted = [(key, int(place)) for key, place in named]
    wanted_keys = [key for key, _ in wanted]
    # Only scanpy's prefix shows that obsm is meant: "gene[1]" may be a column's name.
    for key in wanted_keys:
        if key.startswith("X_") and key not in keys:
            offer = f"It has {listed(keys)}." if keys else "It is empty: scanpy.pp.pca makes X_pca."
            raise InputError(f"There is no {key!r} in the obsm of {source.name}. {offer}")
    for key in keys:
        if key.startswith("X_") and key in source.asked and key not in wanted_keys:
            remedy = f"Name one, as in '{key}[0]' for the first."
            raise InputError(f"{key!r} has several columns. {remedy}")
    maps = [key for kind in _MAPS for key in keys if key.lower().removeprefix("x_") == kind]
    drawn = [*maps[:1], "spatial"] if source.options.embedding else []
    components = dict.fromkeys([*wanted, *product(drawn, (0, 1))])
    arrays = {key: fetch(key) for key in {*wanted_keys, *drawn} if key in keys}
    columns = {}
    for key, place in (component for component in components if component[0] in arrays):
        shape = np.shape(arrays[key])
        if len(shape) == 2 and place < shape[1]:
            # An entry of obsm is an array, a DataFrame or a sparse matrix.
            column = getattr(arrays[key], "iloc", arrays[key])[:, [place]]
            column = column.toarray() if hasattr(column, "toarray") else column
            columns[f"{key}[{place}]"] = np.asarray(column, float)[:, 0]
        elif (key, place) in wanted:
            cause = f"it has {shape[-1]} columns, counted from 0"
            raise InputError(f"There is no {key}[{place}]: {cause}.")
    return pd.DataFrame(columns)


def map_columns(names: Iterable[str]) -> list[str]:
    """Return the two columns that are a UMAP's or a t-SNE's axes, or none.

    >>> map_columns(["CD4", "tSNE_2", "tSNE_1"]), map_columns(["X_umap[0]", "X_umap[1]", "UMAP1"])
    (['tSNE_1', 'tSNE_2'], ['X_umap[0]', 'X_umap[1]'])
    """
    known = {re.sub(r"[ _.-]", "", name.lower()): name for name in names}
    stems = [prefix + kind.replace("_", "") for kind in _MAPS for prefix in ("x", "")]
    for stem, ends in product(stems, (("[0]", "[1]"), ("1", "2"), ("x", "y"))):
        if all(stem + end in known for end in ends):
            return [known[stem + end] for end in ends]
    return []
