"""The manual's scanpy page, with scanpy itself."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from mcax import preparation
from tests.data.assays.samples import umis
from tests.test_manual import SCANPY, blocks

pytestmark = [pytest.mark.ecosystem, pytest.mark.filterwarnings("default", "error::mcax.Notice")]


def test_from_an_anndata_to_a_umap_of_populations(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt
    import scanpy

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    exec(compile("\n".join(blocks(SCANPY, "python")), SCANPY.name, "exec"), names)
    adata, gating = scanpy.read_h5ad("annotated.h5ad"), names["gating"]
    assert adata.obs.mcax.tolist() == gating.labels.tolist()
    assert len(gating) > 3
    assert 0 < adata.obs.early.isna().sum() < adata.n_obs

    points = plt.figure(plt.get_fignums()[0]).axes[0].collections[0]
    np.testing.assert_allclose(points.get_offsets(), adata.obsm["X_umap"])
    colours = adata.uns["mcax_colors"][adata.obs.mcax.cat.codes]
    assert list(map(to_hex, points.get_facecolors())) == list(map(to_hex, colours))
    plt.close("all")


def test_the_most_variable_genes_are_scanpys():
    import scanpy

    adata = scanpy.AnnData(umis(500, 600).to_numpy(float, copy=True))
    scanpy.pp.normalize_total(adata, target_sum=10_000)
    scanpy.pp.log1p(adata)
    chosen = preparation.most_variable(adata.to_df(), count=50, variability="dispersion")
    scanpy.pp.highly_variable_genes(adata, n_top_genes=50)
    assert set(adata.var_names[adata.var.highly_variable]) == set(chosen)
