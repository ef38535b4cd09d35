"""`open_archive`: rebuild the lazy Dataset that an archive was saved from."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core.indexing import IndexingSupport, LazilyIndexedArray, explicit_indexing_adapter

from mcax.archive.reading import Archive
from mcax.archive.storage import arrays, layout
from mcax.archive.storage.location import Location
from mcax.correlation import schema
from mcax.correlation.lazy_graph import result_of
from mcax.correlation.methods import ON_LINES
from mcax.correlation.origins import Origin
from mcax.correlation.pairs.coordinates import PAIR_NAMES, pair_arrays
from mcax.correlation.pairs.positions import AllPairs
from mcax.errors import notify


def open_archive(
    path: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a finished archive, reading only its labels.

    Parameters
    ----------
    path
        A folder, a zip file of one, or an fsspec address such as ``s3://bucket/run.zarr``.
    storage_options
        For fsspec, such as an endpoint and keys.

    Returns
    -------
    xarray.Dataset
        The Dataset that was saved, lazy. A missing or damaged chunk raises `ArchiveError` when it
        is read, and so does any read after the archive has been replaced. `query` gives the
        stored scores.

    Examples
    --------
    >>> import mcax
    >>> scores = mcax.save_archive(mcax.correlate(mcax.simulate()), "run.zarr")
    >>> mcax.open_archive("run.zarr").r.dims
    ('sort', 'pair', 'alpha', 'beta')
    """
    return result_in(Archive.at(Location.of(path, storage_options)))


def result_in(archive: Archive) -> xr.Dataset:
    """Return the Dataset that was saved, having read only its labels."""
    stored = {
        name: stored_variable(archive.seal, name, archive.members[name])
        for name in schema.FIELDS
        if name in archive.members
    }
    # The names of all pairs follow from the variables, which is quicker than reading them.
    rebuilt = {}
    if archive.attributes.get(layout.ALL_PAIRS):
        names = stored["column"].load().values
        rebuilt = dict(schema.labelled(pair_arrays(AllPairs(len(names)), names), {}).variables)
        for name in set(PAIR_NAMES) & set(stored):
            rebuilt[name].attrs = stored.pop(name).attrs
    labels = {
        name: rebuilt[name] if name in rebuilt else stored.pop(name).load()
        for name in schema.COORDINATES
        if name in rebuilt or name in stored
    }
    cubes = {name: stored.pop(name) for name in schema.LAZY if name in stored}
    attrs = {k: v for k, v in archive.attributes.items() if k not in layout.RESERVED_ATTRIBUTES}
    if attrs.get("ranked_first") == ON_LINES and _has_numeric_covariate(stored):
        notify(
            f"In {archive.location.name!r}, mcax {attrs['mcax_version']} fitted ranks to a line "
            "in what was adjusted for, which can leave it in Spearman's correlations. They are "
            "shown as they were stored. To correct them, repeat the run with --overwrite."
        )
    return result_of(Origin(xr.Dataset(stored, labels, attrs), archive, cubes))


def _has_numeric_covariate(stored: Mapping[str, xr.Variable]) -> bool:
    """Tell whether a run was adjusted for a number that takes more than two values."""
    if "is_label" not in stored:
        return False
    numbers = stored["covariates"].values[:, ~stored["is_label"].values]
    return bool((pd.DataFrame(numbers).nunique() > 2).any())


def stored_variable(
    seal: layout.Seal | layout.Begun, name: str, document: Mapping[str, Any]
) -> xr.Variable:
    """Return an archive's array as a variable that reads only what is asked of it."""
    stored = LazilyIndexedArray(_StoredArray(seal, name, document))
    return xr.Variable(document["dimension_names"], stored, document["attributes"])


class _StoredArray(BackendArray):
    """An array of an archive, behind xarray's interface for lazy reading."""

    def __init__(
        self, seal: layout.Seal | layout.Begun, name: str, document: Mapping[str, Any]
    ) -> None:
        # It holds the seal and not the archive, whose scores would be sent to every worker.
        self.read = partial(arrays.read, seal, name, document)
        self.shape = tuple(document["shape"])
        self.dtype = arrays.dtype_of(document)

    def __getitem__(self, key: Any) -> Any:
        return explicit_indexing_adapter(key, self.shape, IndexingSupport.OUTER, self.read)
