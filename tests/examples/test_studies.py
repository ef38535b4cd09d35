from pathlib import Path

import anndata
import pandas as pd
import pytest

import mcax
from examples import cluster, counts, cytometry, pseudotime, qpcr, rivals, scrna

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mcax.Notice")]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def best(archive):
    return mcax.query(archive).iloc[0][["sort", "x", "y"]].tolist()


@pytest.mark.filterwarnings("error::mcax.Notice")
def test_qpcr():
    qpcr.main([])
    assert best("qpcr/run.zarr") == ["Nanog", "Sox2", "Gbx2"]
    drawn = {path.stem for path in Path("qpcr").glob("*.png")}
    assert drawn >= {"robust", "outlier", "opposing", "gates", "networks"}
    cells = pd.read_csv("qpcr/cells.csv")
    assert cells.Nanog[cells.low].max() == pytest.approx(8.5, abs=0.2)


@pytest.mark.parametrize(("files", "cells"), [("stumpf2017/*.txt", 288), ("guo2010/mmc4.xls", 442)])
def test_qpcr_on_real_plates(shared, files, cells):
    qpcr.main([str(path) for path in sorted((shared / "data").glob(files))])
    gates = pd.read_csv("qpcr/cells.csv").low
    assert 0 < gates.sum() < len(gates) == cells


@pytest.mark.filterwarnings("error::mcax.Notice")
def test_cytometry():
    cytometry.main([])
    assert best("cytometry/run.zarr") == ["CD4", "pErk", "pS6"]
    assert "pErk" in Path("cytometry/report.html").read_text(encoding="utf-8")


def test_cytometry_on_a_real_tube(shared):
    cytometry.main([str(shared / "data/fcs/G11.fcs"), "--cofactor", "150", "--compensate"])
    assert mcax.open_archive("cytometry/run.zarr").sizes["obs"] == 5785


def test_pseudotime(capsys):
    pseudotime.main([])
    assert "Gata1 and Spi1 (opposing)" in capsys.readouterr().out
    obs = anndata.read_h5ad("pseudotime/gated.h5ad").obs
    assert (obs.mcax_early == (obs.dpt_pseudotime < 0.6)).mean() > 0.95


def test_pseudotime_on_a_real_file(shared):
    adata = anndata.read_h5ad(shared / "data/kang2018/kang.h5ad")
    adata.obs["isg"] = mcax.read(adata, variables="ISG15").ISG15.rank(method="first")
    with anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad("kang.h5ad")
    pseudotime.main(["kang.h5ad", "--time", "isg", "--genes", "FTL", "TYROBP", "IFI6", "LY6E"])
    assert 0 < anndata.read_h5ad("pseudotime/gated.h5ad").obs.mcax_early.sum() < len(adata)


def test_rivals():
    assert rivals.main("rivals.svg").explained_by.tolist() == list(rivals.simulated())


def test_counts():
    counts.main("counts.svg")
    assert Path("counts.svg").stat().st_size
    cells = mcax.read(counts.simulated(), assay="umi", variables=["X", "Y"])
    results = (mcax.correlate(cells, sort="pseudotime", method=m) for m in ("pearson", "counts"))
    assert [mcax.score(result).rewired.item() for result in results] == [True, False]


def test_cluster():
    cluster.main([])
    assert best("screen.zarr") == ["gene0", "gene1", "gene2"]


def test_scrna(capsys):
    scrna.main([])
    assert best("scrna/within.zarr")[0] == "JUN"
    assert capsys.readouterr().out.count("First are ISG15 and IFIT1") == 2


def test_scrna_on_kangs_pbmcs(shared, capsys):
    scrna.main([str(shared / "data/kang2018/kang.h5ad"), "--genes", "15"])
    assert "these samples only" in capsys.readouterr().out
    assert pd.read_csv("scrna/treatment.csv").cluster_id.nunique() == 5
