"""From an AnnData to a result, and from a finding back into it."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mcax
from tests.view.conftest import flipping

GENES = ["s", "a/1", "b", "c"]


@pytest.fixture
def adata():
    table = flipping(GENES).rename(index="cell {}".format)
    adata = anndata.AnnData(table, obs=pd.DataFrame({"donor": ["x/y", "z"] * 120}, table.index))
    adata.layers["logged"] = sparse.csr_matrix(np.log1p(np.exp(adata.X).round()))
    adata.raw = anndata.AnnData((table**3).assign(more=table.c**2))
    adata.var["highly_variable"] = [False, True, True, True]
    adata.obsm["X_pca"], adata.obsm["X_umap"] = adata.X[:, ::-1].copy(), adata.X[:, :2] + 1
    return adata


def stored(adata, folder):
    with anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(folder / "cells.h5ad")
    return anndata.read_h5ad(folder / "cells.h5ad")


def test_a_layer_or_raw_with_a_mask_and_a_component(adata):
    options = {"variables": adata.var.highly_variable, "sort": "X_pca[3]", "resolution": 4}
    for result, values in [
        (mcax.correlate(adata, **options), adata.X),
        (mcax.correlate(adata, layer="logged", **options), adata.layers["logged"].toarray()),
        (mcax.correlate(adata, raw=True, **options), adata.raw.X),
        (mcax.correlate(adata.raw, **options), adata.raw.X),
    ]:
        np.testing.assert_array_equal(result.table, values[:, 1:4])
        np.testing.assert_array_equal(result.sort_values[0], adata.X[:, 0])
        np.testing.assert_allclose(result.embedding, adata.obsm["X_umap"], rtol=1e-6)


def test_compare_takes_the_same_options(adata):
    found = mcax.compare(adata, "donor", raw=True, variables=adata.var.highly_variable)
    expected = mcax.compare(adata.raw.to_adata(), "donor", variables=GENES[1:])
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": "loged"}, "Did you mean 'logged'"),
        ({"layer": "logged", "raw": True}, "not both"),
        ({"sort": "X_pca"}, r"X_pca\[0\]"),
        ({"sort": "X_pca[4]"}, "4 columns, counted from 0"),
        ({"sort": "X_tsne[0]"}, "It has 'X_pca', 'X_umap'"),
        ({"variables": np.ones(3, bool)}, "mask of 3, for 4"),
    ],
)
def test_mistakes_get_a_hint(adata, options, message):
    with pytest.raises(mcax.InputError, match=message):
        mcax.correlate(adata, **options)


def test_findings_on_some_cells_are_matched_by_name_and_can_be_written(adata, tmp_path):
    result = mcax.correlate(adata[:39:-1])
    gating, scores = mcax.discover(result), mcax.score(result)
    low, comparison = mcax.subpopulation(result, "s", 0, 0.3), mcax.compare(adata, "donor")
    for finding in (gating, scores, comparison):
        mcax.annotate(adata, finding)
    mcax.annotate(adata, low, key="low")
    mcax.annotate(adata, scores.head(0), key="none")
    again = stored(adata, tmp_path)
    assert again.obs.mcax.dropna().to_dict() == gating.labels.to_dict()
    assert again.obs[["mcax", "low"]].isna().sum().tolist() == [40, 40]
    assert set(again.obs_names[again.obs.low.eq(True)]) == set(low.observations)
    assert len(again.uns["mcax_colors"]) == len(gating) == 2
    assert again.uns["mcax"]["populations"].gate.tolist() == gating.populations.gate.tolist()
    assert again.uns["mcax"]["comparison"].p.tolist() == comparison.p.tolist()
    assert len(mcax.query(again.uns["mcax"]["scores"], rewired=True)) == scores.rewired.sum() > 0


def test_a_subpopulation_of_all_cells_is_a_mask_and_replaces_a_gating(adata):
    result = mcax.correlate(adata)
    mcax.annotate(adata, mcax.discover(result))
    low = mcax.subpopulation(result, "s", 0, 0.3)
    mcax.annotate(adata, low)
    assert adata[adata.obs.mcax].obs_names.equals(low.observations)
    assert (list(adata.uns), list(adata.uns["mcax"])) == (["mcax"], ["subpopulation"])


def test_gates_are_applied_to_the_matrix_in_which_they_were_found(adata):
    adata.layers["shifted"] = adata.X + 10
    gating = mcax.discover(mcax.correlate(adata, layer="shifted"))
    assert gating.apply(adata).tolist() == gating.labels.tolist()


def test_cells_that_cannot_be_matched_change_nothing(adata):
    table = adata.to_df()
    for index, message in ((range(240), "None of the analysed"), (["cell 1"] * 240, "several")):
        found = mcax.subpopulation(mcax.correlate(table.set_axis(index)), "s", 0, 0.3)
        with pytest.raises(mcax.InputError, match=message):
            mcax.annotate(adata, found)
    with pytest.raises(mcax.InputError, match="not this Dataset"):
        mcax.annotate(adata, mcax.correlate(adata))
    assert (list(adata.obs), dict(adata.uns)) == (["donor"], {})
