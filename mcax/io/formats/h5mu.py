"""Read MuData, as an h5mu file or a zarr folder.

Its modalities usually measure the same cells. One then gives the variables, and the small ones
stand beside it. With ``axis=1`` they are other cells with the same genes, and are stacked.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcax.io import features
from mcax.io.combining import SOURCE, combine, renamed
from mcax.io.content import Content, Format
from mcax.io.formats import h5ad, hdf5
from mcax.io.formats.cells_by_genes import annotation
from mcax.io.matrix import Matrix
from mcax.io.provenance import Role, with_roles
from mcax.io.source import Source, option

_MODALITY = "modality"


def read_h5mu(content: Content, source: Source) -> Matrix:
    """Read an h5mu file."""
    source.facts["format"] = "h5mu"
    return _read_group(content.hdf5, source)


def _read_group(file: Any, source: Source) -> Matrix:
    """Return the cells of the chosen modality, whose matrix is left on disk; or of all, stacked."""
    # Zarr lists a group's members in no order.
    order = [hdf5.text(name) for name in file["mod"].attrs.get("mod-order", ())]
    # Scirpy keeps receptors in a modality that has no matrix.
    names = [name for name in sorted(file["mod"]) if _has_features(file["mod"][name], source)]
    kinds = {name: features.kind_called(name) or name for name in names}
    if not kinds:
        raise source.error("it is a MuData file without any modality that has a matrix.")
    if file.attrs.get("axis") == 1 and len(kinds) > 1 and source.options.features not in kinds:
        return _stack_modalities(file, order if set(order) == set(names) else names, source)
    main = source.options.features or ""
    if main not in kinds:
        kind = features.chosen_kind(kinds.values(), source)
        if kind == features.ALL:
            raise source.error(f"its modalities are read one at a time: see {option('features')}.")
        main = next(name for name in kinds if kinds[name] == kind)
    matrix = h5ad.read_group(file["mod"][main], source)
    source.kinds = dict.fromkeys(matrix.variables, source.options.features or kinds[main])
    source.facts["modality"] = main

    places = _cell_positions(file, main, matrix.index, source)
    # MuData repeats each modality's own columns among the shared ones, as "rna:n_genes".
    matrix = matrix.with_labels(_shared_labels(file, places, [main], source))
    counts: dict[str, int] = {}
    roles: dict[str, Role] = {}
    others = [name for name in kinds if name != main and "X" in file["mod"][name]]
    for name in others if file.attrs.get("axis") != 1 else ():
        counts[kinds[name]], values = _kept_features(file["mod"][name], name, matrix, source)
        values.index = pd.Index(_cell_positions(file, name, values.index, source))
        matrix = matrix.with_labels(_aligned(values, places))
        roles |= dict.fromkeys(values, features.role_of_kind(kinds[name]))
    if counts and not source.options.features:
        features.notify_of_others(kinds[main], counts, len(roles), source)
    record = with_roles(matrix.record, roles) | {"other_features": list(roles)}
    return replace(matrix, record=record)


def _has_features(modality: Any, source: Source) -> bool:
    return "var" in modality and len(h5ad.read_table(modality["var"], source)) > 0


def _stack_modalities(file: Any, names: list[str], source: Source) -> Matrix:
    """Return the cells of all modalities, with the label ``modality``."""
    plain = source.with_options(embedding=False)  # Their maps have nothing to do with each other.
    parts = [h5ad.read_group(file["mod"][name], plain) for name in names]
    places = [_cell_positions(file, name, parts[i].index, source) for i, name in enumerate(names)]
    matrix = combine(parts, names)
    assert isinstance(matrix, Matrix)
    if _MODALITY not in matrix.columns:
        matrix = renamed(matrix, {SOURCE: _MODALITY})
    shared = _shared_labels(file, np.concatenate(places), names, source)
    source.facts["modality"] = names
    source.kinds = {}
    return matrix.with_labels(shared[[name for name in shared if name not in matrix.columns]])


def _cell_positions(file: Any, modality: str, cells: pd.Index, source: Source) -> NDArray[Any]:
    """Return where each cell of a modality stands among all cells; failing that, its name.

    ``obsmap`` counts from 1, with 0 for a cell that the modality lacks. Unlike names, it also
    holds where barcodes repeat between samples.
    """
    if "obsmap" not in file or modality not in file["obsmap"]:
        return cells.to_numpy()
    rows = hdf5.array(file["obsmap"][modality], source).ravel().astype(np.intp) - 1
    places = np.full(len(cells), -1)
    places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    return places


def _shared_labels(
    file: Any, places: NDArray[Any], read: list[str], source: Source
) -> pd.DataFrame:
    """Return the columns of the shared ``obs`` but those copied from the modalities `read`."""
    shared = h5ad.read_table(file["obs"], source) if "obs" in file else pd.DataFrame()
    copies = tuple(f"{modality}:" for modality in read)
    names = [name for name in shared if not str(name).startswith(copies)]
    columns = {name: annotation(shared[name]).array for name in names}
    index = pd.RangeIndex(len(shared)) if places.dtype.kind == "i" else shared.index
    return _aligned(pd.DataFrame(columns, index), places)


def _kept_features(group: Any, modality: str, main: Matrix, source: Source) -> tuple[int, Any]:
    """Return how many features another modality has, and a DataFrame of those that are kept.

    One that has a gene's name is called as muon calls it, such as ``prot:CD4``.
    """
    plain = source.with_options(layer=None, raw=False, gene_names=None, embedding=False)
    other = h5ad.read_group(group, replace(plain, facts={}, asked=frozenset()))
    taken = set(main.columns)
    columns = {}
    for place, name in enumerate(other.variables):
        prefixed = f"{modality}:{name}"
        columns[prefixed if name in taken or prefixed in source.asked else name] = place
    kept = features.few_or_asked(list(columns), len(other), source)
    values = other.values.keep_columns(np.array([columns[name] for name in kept], int))
    return len(columns), pd.DataFrame(values.dense(), other.index, kept)


def _aligned(table: pd.DataFrame, places: NDArray[Any]) -> pd.DataFrame:
    """Return a table's rows at some `_cell_positions`, with gaps where it has none or several."""
    if table.index.equals(pd.Index(places)):
        return table
    return table[~table.index.duplicated(keep=False)].reindex(places)


def _read_zarr(_: Content, source: Source) -> Matrix:
    return h5ad.read_zarr(source, "MuData", _read_group)


def _is_h5mu(content: Content) -> bool:
    return content.is_hdf5 and "mod" in content.hdf5


def _is_zarr(content: Content) -> bool:
    return h5ad.is_zarr_with(content, "mod")


FORMAT = Format("h5mu", recognises=_is_h5mu, read=read_h5mu, options=h5ad.FORMAT.options)
ZARR = Format("MuData's zarr", recognises=_is_zarr, read=_read_zarr, options=h5ad.FORMAT.options)
