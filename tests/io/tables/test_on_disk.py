"""A matrix that stays in its file: edits are noticed, and so are lost chunks."""

import os
import warnings

import anndata
import h5py
import numpy as np
import pytest
import zarr
from scipy import sparse

import mcax
from mcax.io.tables.on_disk import InFile
from tests.storing import FORMS, as_if_large, cells

LAYOUTS = {
    "v2": {"zarr_format": 2},
    "v2, nested": {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    "v3": {"zarr_format": 3},
    "v3, shards": {"zarr_format": 3},
}
CHANGED = "has changed since it was read"


def zarr_of(adata, folder, layout="v3", form=np.asarray, chunks=(50, 10)):
    """Write an AnnData with uncompressed chunks, so that an edit keeps every size."""
    path, options = folder / "a.zarr", dict(LAYOUTS[layout])
    version, matrix = options.pop("zarr_format"), form(adata.X)
    with warnings.catch_warnings(action="ignore"):  # Of zarr formats and defaults to come.
        root = zarr.open_group(path, mode="w", zarr_format=version)
        anndata.io.write_elem(root, "obs", adata.obs)
        anndata.io.write_elem(root, "var", adata.var)
    arrays = {"X": (matrix, chunks)}
    if sparse.issparse(matrix):
        facts = {"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape}
        root.create_group("X", attributes=facts)
        arrays = {f"X/{part}": (getattr(matrix, part), chunks[:1]) for part in ("data", "indices")}
        arrays["X/indptr"] = (matrix.indptr, (10,))
    for name, (values, shape) in arrays.items():
        inner = {"chunks": (shape[0] // 2, *shape[1:]), "shards": shape}
        sizes = inner if "shards" in layout else {"chunks": shape}
        root.create_array(name, data=values, compressors=None, **sizes, **options)
    return aged(path)


def aged(path):
    """Date files back, since an edit within one tick of the clock has the same time."""
    for file in (path, *path.rglob("*")):
        os.utime(file, (1e9, 1e9))
    return path


def file_of(path, name, *position):
    return path / name / zarr.open_array(path / name).metadata.encode_chunk_key(position)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_chunk_that_is_edited_in_place_is_never_read(tmp_path, layout, form):
    path = zarr_of(cells(150, 20), tmp_path, layout, form)
    store = InFile(path, "X", (150, 20), by_row=form is not sparse.csc_matrix)
    ways = (lambda: store.rows(np.arange(150), slice(None)), lambda: store.columns(np.arange(20)))
    for read in ways:  # One of them fills a cache.
        read()
    chunk = file_of(path, "X", 1, 1) if form is np.asarray else file_of(path, "X/data", 3)
    with chunk.open("r+b") as file:
        file.write(np.float32(99).tobytes())
    for read in ways:
        with pytest.raises(mcax.FileError, match=CHANGED):
            read()


@pytest.mark.parametrize("value", [0, 7], ids=["deleted", "added"])
def test_so_is_a_chunk_that_comes_or_goes(tmp_path, value):
    adata = cells(150, 20)
    adata.X[:, 10:] = 7 - value
    path = zarr_of(adata, tmp_path)
    store = InFile(path, "X", adata.shape)
    zarr.open_array(path / "X")[:50, 10:] = value
    with pytest.raises(mcax.FileError, match=CHANGED):
        store.columns(np.array([12]))


@pytest.mark.parametrize("form", ["h5ad, dense", "h5ad, csr", "h5ad, gzip"])
def test_an_h5ad_that_is_edited_in_place_is_never_read(tmp_path, form):
    path = aged(FORMS[form](cells(), tmp_path))
    store = InFile(path, "X", cells().shape)
    store.columns(np.arange(3))
    with h5py.File(path, "r+") as file:
        file["X" if "dense" in form else "X/data"][0] = 99
    with pytest.raises(mcax.FileError, match=CHANGED):
        store.columns(np.arange(3))


def test_nor_is_one_that_is_still_open_for_the_edit(tmp_path):
    path = FORMS["h5ad, dense"](cells(), tmp_path)
    with h5py.File(path, "r+") as file:
        matrix = file["X"]
        matrix[0] = 5
        InFile(aged(path), "X", cells().shape).columns(np.arange(3))  # An earlier edit is no fault.
        store = InFile(aged(path), "X", cells().shape)
        matrix[0] = 99
        with pytest.raises(mcax.FileError, match=CHANGED):
            store.columns(np.arange(3))


def test_an_edited_input_reaches_no_archive(tmp_path):
    with as_if_large():
        path = zarr_of(cells(150, 20), tmp_path)
        result = mcax.correlate(path, sort="t", against="g0")
        zarr.open_array(path / "X")[:, 1] = np.arange(150)
        with pytest.raises(mcax.FileError, match=CHANGED):
            mcax.save_archive(result, tmp_path / "run.zarr")


def test_a_read_checks_only_its_own_chunks(tmp_path, monkeypatch):
    store, seen = InFile(zarr_of(cells(150, 20), tmp_path, chunks=(10, 5)), "X", (150, 20)), set()
    stat = os.stat
    monkeypatch.setattr(os, "stat", lambda path, **more: seen.add(str(path)) or stat(path, **more))
    store.read(slice(10, 20), slice(5, 10))
    assert {path.partition("/X/c/")[2] for path in seen} == {"", "1/1"}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_lost_chunk_of_a_dense_matrix_gets_a_notice(tmp_path, layout):
    path = zarr_of(cells(150, 20), tmp_path, layout)
    mcax.read(path)
    file_of(path, "X", 1, 1).unlink()
    with pytest.warns(mcax.Notice, match=r"a\.zarr has no file X/(c/)?1.1, .* read as 0"):
        mcax.read(path)


@pytest.mark.parametrize("chunks", [(150, 20), (150, 2), (50, 20)])
def test_so_does_one_that_spans_all_observations_or_variables(tmp_path, chunks):
    adata = cells(150, 20)
    adata.X += 1
    path = zarr_of(adata, tmp_path, chunks=chunks)
    file_of(path, "X", 0, 0).unlink()
    with pytest.warns(mcax.Notice, match="has no file X/c/0/0"):
        mcax.read(path)


@pytest.mark.parametrize("case", ["rare counts", "silent genes", "a silent gene", "a short edge"])
def test_a_plausible_chunk_of_zeros_gets_none(tmp_path, case):
    adata, chunks = cells(152, 20), (50, 10)
    if case == "rare counts":
        adata.X[adata.X < 6], adata.X[:50, :10] = 0, 0
    elif case == "silent genes":
        adata.X[:, 10:] = 0
    elif case == "a silent gene":
        adata.X[adata.X < 2], adata.X[:, 3], chunks = 0, 0, (152, 1)
    else:
        adata.X[150:] = 0
    found = mcax.read(zarr_of(adata, tmp_path, chunks=chunks))
    np.testing.assert_array_equal(found[adata.var_names], adata.X)


def with_values(count):
    """Return cells of which so many values are not zero."""
    adata = cells(150, 20)
    adata.X.ravel()[np.flatnonzero(adata.X)[count:]] = 0
    return adata


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("part", "chunk"), [("data", 2), ("indices", 2), ("indptr", 0)])
def test_a_sparse_matrix_that_lacks_a_chunk_is_refused(tmp_path, layout, part, chunk):
    path = zarr_of(with_values(505), tmp_path, layout, sparse.csr_matrix)
    file_of(path, f"X/{part}", chunk).unlink()
    with pytest.raises(mcax.InputError, match="some of its files are missing"):
        mcax.read(path)


def test_a_few_lost_values_get_a_notice_and_empty_first_rows_none(tmp_path):
    adata = with_values(505)
    adata.X = adata.X[::-1].copy()
    path = zarr_of(adata, tmp_path, form=sparse.csr_matrix)
    assert not file_of(path, "X/indptr", 0).exists()
    np.testing.assert_array_equal(mcax.read(path)[adata.var_names], adata.X)
    file_of(path, "X/data", 10).unlink()
    with pytest.warns(mcax.Notice, match="has no file X/data/c/10"):
        mcax.read(path)
