from warnings import catch_warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import mcax
from mcax.correlation.shared_options import matrix_of
from mcax.io.tables.table import Table
from tests.storing import FORMS, as_if_large, cells

SIZE, GENES = 40, 9


@pytest.fixture(scope="module", params=FORMS)
def stored(request, tmp_path_factory):
    """Some counts with gaps, and the table of another form of them."""
    adata = cells(SIZE, GENES, gaps=0.03)
    adata.X[:, 4], adata.X[:, 5], adata.X[10:25] = 0, np.nan, 0
    form = FORMS[request.param](adata, tmp_path_factory.mktemp("form"))
    return adata.X.astype(float), matrix_of(form, None)[0].values


@settings(max_examples=8)
@given(
    rows=st.sets(st.integers(0, SIZE - 1), min_size=1).map(sorted),
    columns=st.lists(st.integers(0, GENES - 1), min_size=1, unique=True),
    block=st.sampled_from([25, 90, 10_000]),
)
def test_every_way_to_read_gives_what_numpy_does(stored, rows, columns, block):
    (values, table), factors = stored, np.linspace(0.5, 3, SIZE)
    expected = np.log1p(values * factors[:, None])[np.ix_(rows, columns)]
    with as_if_large(block):
        table.store._panels.clear()  # They were cut to the last example's block.
        table = table.mapped(factors).keep_rows(np.array(rows)).mapped(np.log1p)
        table = table.keep_columns(columns)
        tiled = np.full(table.shape, -1.0)
        for row_span, column_span, tile in table.tiles(2):
            tiled[row_span, column_span] = tile
        by_column = np.hstack([part for _, part in table.column_blocks()])
        whole = table.dense(), table.loaded().dense(), np.vstack(list(table.dense_rows()))
        summary = *table.extremes, *table.moments()
    for found in (tiled, by_column, *whole):
        np.testing.assert_array_equal(found, expected)
    frame = pd.DataFrame(expected)
    plain = frame.isna().sum(), frame.min(), frame.max(), frame.mean(), frame.var()
    np.testing.assert_allclose(summary, plain, atol=1e-12)


def test_entries_that_repeat_are_added_before_they_are_transformed():
    repeated = sparse.csr_array(([1.0, 2.0, 5.0], [1, 1, 0], [0, 3, 3]), shape=(2, 2))
    found = Table.of(repeated).mapped(np.log1p).dense()
    np.testing.assert_array_equal(found, np.log1p([[5, 3], [0, 0]]))


@pytest.mark.parametrize("form", ["h5ad, csr", "zarr, csr"])
def test_a_file_that_changes_under_a_result_is_not_read(form, tmp_path):
    with as_if_large():
        result = mcax.correlate(FORMS[form](cells(genes=30), tmp_path), sort="t", method="spearman")
        FORMS[form](cells(genes=30, seed=1), tmp_path)
        with pytest.raises(mcax.FileError, match="has changed since it was read"):
            mcax.score(result)


def test_a_file_that_is_gone_is_named(tmp_path):
    with as_if_large():
        path = FORMS["h5ad, csr"](cells(genes=30), tmp_path)
        result = mcax.correlate(path, sort="t", method="spearman")
        path.unlink()
        with pytest.raises(mcax.FileError, match=r"a\.h5ad has gone"):
            mcax.score(result)


@pytest.mark.parametrize("version", [2, 3])
def test_anndatas_zarr_is_read_with_its_layers_raw_and_labels(version, tmp_path):
    adata = cells(20, 3)
    adata.layers["twice"], adata.raw = sparse.csc_matrix(2 * adata.X), adata[:, :2].copy()
    with catch_warnings(action="ignore"), anndata.settings.override(zarr_write_format=version):
        path = tmp_path / "cells"
        adata.write_zarr(path)
    pd.testing.assert_frame_equal(mcax.read(path), mcax.read(adata))
    np.testing.assert_array_equal(mcax.read(path, layer="twice").g2, 2 * adata.X[:, 2])
    assert list(mcax.read(path, raw=True)) == ["g0", "g1", *adata.obs]


@pytest.mark.parametrize("part", ["X/data", "X/indices", "X/indptr", "obs/t", "var/_index"])
def test_a_damaged_zarr_is_named(part, tmp_path):
    path = FORMS["zarr, csr"](cells(), tmp_path)
    for file in (path / part).rglob("0"):
        file.write_bytes(file.read_bytes()[:20])
    with pytest.raises(mcax.McaxError, match=r"a\.zarr.*damaged"):
        mcax.read(path)


@pytest.mark.parametrize("part", ["X/data", "X/indices"])
def test_a_zarr_that_was_not_copied_whole_is_not_read_as_zeros(part, tmp_path):
    path = FORMS["zarr, csr"](cells(), tmp_path)
    next((path / part).rglob("0")).unlink()
    with pytest.raises(mcax.InputError, match="some of its files are missing"):
        mcax.read(path)
