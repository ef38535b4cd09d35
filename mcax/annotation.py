"""`annotate`: write a finding into an AnnData, where scanpy can plot it and h5ad can hold it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcax.correlation.subpopulations import Subpopulation
from mcax.errors import InputError, listed, notify
from mcax.gates.gating import Gating
from mcax.io.formats.h5ad import is_anndata
from mcax.io.labels import label_texts
from mcax.io.names import numbered
from mcax.view.style import population_colours

_GATING_TABLES = ("populations", "splits", "differences")
# The entries of uns[key] that describe obs[key], and so go when that is replaced.
_OF_CELLS = (*_GATING_TABLES, "subpopulation")


def annotate(adata: Any, finding: Gating | Subpopulation | pd.DataFrame, key: str = "mcax") -> None:
    """Write a finding into an AnnData's ``obs`` and ``uns``, in forms that ``write_h5ad`` takes.

    Cells are matched by name. Those that were not analysed get a missing value.

    Parameters
    ----------
    adata
        The object to change.
    finding
        A `Gating` gives ``obs[key]``, each cell's population, and in ``uns[key]`` the tables
        ``populations``, ``splits`` and ``differences``. A `Subpopulation` gives ``obs[key]``, true
        for its cells, and ``uns[key]["subpopulation"]``. A table from `score` or `query` becomes
        ``uns[key]["scores"]``, and one from `compare` ``uns[key]["comparison"]``.
    key
        The name of the column and of the entry. What was there is replaced, but scores and cells'
        labels can share a key.

    Examples
    --------
    >>> import anndata, mcax
    >>> adata = anndata.AnnData(mcax.simulate().rename(index=str)[["X", "Y", "Z"]])
    >>> mcax.annotate(adata, mcax.subpopulation(mcax.correlate(adata), "Z", 0, 0.3), key="low")
    >>> int(adata.obs["low"].sum())
    600
    """
    if not is_anndata(adata):
        raise InputError(f"annotate writes into an AnnData, not a {type(adata).__name__}.")
    if not isinstance(key, str) or key in ("", ".", "_index") or "/" in key:
        raise InputError(f"key must be a name without a slash, which h5ad can hold, not {key!r}.")
    earlier = adata.uns.get(key)
    entry = dict(earlier) if isinstance(earlier, Mapping) else {}
    if isinstance(finding, pd.DataFrame) and {"x", "y"} <= set(finding.columns):
        kind = "scores" if "sort" in finding.columns else "comparison"
        adata.uns[key] = entry | {kind: _storable(finding)}
        return

    colours = None
    if isinstance(finding, Gating):
        places = _match_cells(finding.labels.index, adata.obs_names)
        codes = np.append(finding.labels.cat.codes, -1)[places]  # Place -1 gets code -1: missing.
        column: Any = pd.Categorical.from_codes(codes, pd.Index(list(finding), dtype=object))
        facts: Any = {name: _storable(getattr(finding, name)) for name in _GATING_TABLES}
        colours = population_colours(len(finding))
    elif isinstance(finding, Subpopulation):
        places = _match_cells(finding._inputs.indexes["obs"], adata.obs_names)
        column = finding.mask[places]
        if (places < 0).any():  # Categories, since scanpy cannot plot booleans that have gaps.
            column = pd.Categorical.from_codes(np.where(places < 0, -1, column), [False, True])
        facts = {"subpopulation": {"name": finding.name, "n": len(finding)}}
    else:
        raise InputError(
            "annotate takes what mcax.discover, subpopulation, score, query or compare returns, "
            f"not this {type(finding).__name__}."
        )
    adata.obs[key] = column
    adata.uns[key] = {name: kept for name, kept in entry.items() if name not in _OF_CELLS} | facts
    adata.uns.pop(f"{key}_colors", None)
    if colours:  # Where scanpy looks for them, so that its plots and ours agree.
        adata.uns[f"{key}_colors"] = colours


def _match_cells(analysed: pd.Index, cells: pd.Index) -> np.ndarray:
    """Return each cell's position among the analysed observations, or -1."""
    analysed, cells = (pd.Index(list(map(str, names)), dtype=object) for names in (analysed, cells))
    if analysed.equals(cells):  # In the same order, even names that repeat can be matched.
        return np.arange(len(cells))
    repeats = [*analysed[analysed.duplicated()], *cells[cells.duplicated() & cells.isin(analysed)]]
    if repeats:
        raise InputError(
            f"Cells cannot be matched by name, since several are called {listed(repeats, 3)}. "
            "Call adata.obs_names_make_unique() before the analysis."
        )
    places = analysed.get_indexer(cells)
    shared = int((places >= 0).sum())
    if not shared:
        raise InputError(
            f"None of the analysed observations ({listed(analysed, 3)}) is a cell of this AnnData "
            f"({listed(cells, 3)}). Analyse the AnnData, or a table indexed by its obs_names."
        )
    if shared < len(analysed):
        notify(f"{len(analysed) - shared:,} of the analysed observations are not in this AnnData.")
    return places


def _storable(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table without what h5ad cannot hold: None, attrs, and slashes in names."""
    names = numbered([str(name).replace("/", "_") for name in table.columns])
    columns = [
        pd.Series(label_texts(column), dtype=object) if column.dtype.kind == "O" else column
        for _, column in table.reset_index(drop=True).items()
    ]
    return pd.DataFrame(dict(zip(names, columns, strict=True)))
