"""Read a MuData file: one modality as the variables, and the small ones beside it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mcax.io import features
from mcax.io.content import Content, Format
from mcax.io.formats import h5ad
from mcax.io.formats.cells_by_genes import annotation
from mcax.io.matrix import Matrix
from mcax.io.source import Source, option


def read_h5mu(content: Content, source: Source) -> Matrix:
    """Return the cells of the chosen modality. Its matrix is left on disk."""
    source.facts["format"] = "h5mu"
    file = content.hdf5
    kinds = {name: features.kind_called(name) or name for name in file["mod"]}
    if not kinds:
        raise source.error("it is a MuData file without any modality.")
    if (main := source.options.features) not in kinds:
        if (kind := features.chosen_kind(kinds.values(), source)) == features.ALL:
            raise source.error(f"its modalities are read one at a time: see {option('features')}.")
        main = next(name for name in kinds if kinds[name] == kind)
    matrix = h5ad.read_group(file["mod"][main], source)
    source.kinds = dict.fromkeys(matrix.variables, source.options.features or kinds[main])
    source.facts["modality"] = main

    shared = h5ad.read_table(file["obs"], source) if "obs" in file else pd.DataFrame()
    # MuData repeats each modality's own columns there, as "rna:n_genes".
    shared = shared[[name for name in shared if not str(name).startswith(f"{main}:")]]
    shared = pd.DataFrame(
        {name: annotation(column).array for name, column in shared.items()}, shared.index
    )
    matrix, counts, kept = matrix.with_labels(_aligned(shared, matrix)), {}, []
    for name in (name for name in kinds if name != main and "X" in file["mod"][name]):
        counts[kinds[name]], values = _few_values(file["mod"][name], name, matrix, source)
        matrix = matrix.with_labels(_aligned(values, matrix))
        kept += list(values)
    if counts and not source.options.features:
        features.notify_of_others(kinds[main], counts, len(kept), source)
    return replace(matrix, record=matrix.record | {"other_features": kept})


def _few_values(
    group: Any, modality: str, main: Matrix, source: Source
) -> tuple[int, pd.DataFrame]:
    """Return how many features another modality has, and those that are kept.

    One that has a gene's name is called as muon calls it, such as ``prot:CD4``.
    """
    plain = source.with_options(layer=None, raw=False, gene_names=None, embedding=False)
    other = h5ad.read_group(group, replace(plain, facts={}, asked=frozenset()))
    taken = set(main.columns)
    names = {
        f"{modality}:{name}"
        if name in taken or f"{modality}:{name}" in source.asked
        else name: name
        for name in other.variables
    }
    kept = features.few_or_asked(list(names), len(other), source)
    values = other.values.keep_columns(np.array([other.places[names[name]] for name in kept], int))
    return len(names), pd.DataFrame(values.dense(), other.index, kept)


def _aligned(table: pd.DataFrame, matrix: Matrix) -> pd.DataFrame:
    """Return a table with a row for each of a matrix's cells, which has gaps where it lacks one."""
    if table.index.equals(matrix.index):
        return table
    return table[~table.index.duplicated(keep=False)].reindex(matrix.index)


FORMAT = Format(
    "h5mu",
    recognises=lambda content: content.is_hdf5 and "mod" in content.hdf5,
    read=read_h5mu,
    options=h5ad.FORMAT.options,
)
