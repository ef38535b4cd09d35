"""Coordinates that other tools gave the cells: an AnnData's ``obsm``, and a UMAP among columns."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from mcax.errors import InputError, listed
from mcax.io.source import Source

_MAPS = ("umap", "tsne", "draw_graph_fa", "phate")
_COLUMN = re.compile(r"([A-Za-z_][\w.]*)\[(\d{1,9})\]")


def obsm_columns(
    keys: Collection[str], fetch: Callable[[str], Any], source: Source
) -> pd.DataFrame:
    """Return the columns that the user names, as ``X_pca[0]``; if asked, a map's and a tissue's.

    `fetch` gives the (cell, component) values under one of the `keys`.
    """
    wanted = dict.fromkeys(
        (key, int(place)) for text in sorted(source.asked) for key, place in _COLUMN.findall(text)
    )
    for key in (key for key, _ in wanted if key not in keys and key.startswith("X_")):
        offer = f"It has {listed(keys)}." if keys else "It is empty: scanpy.pp.pca makes X_pca."
        raise InputError(f"There is no {key!r} in the obsm of {source.name}. {offer}")
    for key in (key for key in keys if key in source.asked and key.startswith("X_")):
        if not any(key == own for own, _ in wanted):
            raise InputError(
                f"{key!r} has several columns. Name one, as in '{key}[0]' for the first."
            )
    maps = [key for kind in _MAPS for key in keys if key.lower().removeprefix("x_") == kind]
    maps = [*maps[:1], *["spatial"] * ("spatial" in keys)] if source.options.embedding else []
    shown = [(key, place) for key in maps for place in (0, 1)]
    arrays = {key: fetch(key) for key in {key for key, _ in (*wanted, *shown)} if key in keys}
    columns = {}
    for key, place in (pair for pair in dict.fromkeys([*wanted, *shown]) if pair[0] in arrays):
        values = getattr(arrays[key], "iloc", arrays[key])
        if len(shape := np.shape(arrays[key])) == 2 and place < shape[1]:
            column = values[:, [place]]
            column = column.toarray() if hasattr(column, "toarray") else column
            columns[f"{key}[{place}]"] = np.asarray(column, float)[:, 0]
        elif (key, place) in wanted:
            raise InputError(
                f"There is no {key}[{place}]: it has {shape[-1]} columns, counted from 0."
            )
    return pd.DataFrame(columns)


def map_columns(names: Iterable[str]) -> list[str]:
    """Return the two columns that are a UMAP's or a t-SNE's axes, or none.

    >>> map_columns(["CD4", "tSNE_2", "tSNE_1"]), map_columns(["X_umap[0]", "X_umap[1]", "UMAP1"])
    (['tSNE_1', 'tSNE_2'], ['X_umap[0]', 'X_umap[1]'])
    """
    known = {re.sub(r"[ _.-]", "", name.lower()): name for name in names}
    for kind in (kind.replace("_", "") for kind in _MAPS):
        for stem in (f"x{kind}", kind):
            for ends in (("[0]", "[1]"), ("1", "2"), ("x", "y")):
                if all(stem + end in known for end in ends):
                    return [known[stem + end] for end in ends]
    return []
