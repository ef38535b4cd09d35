"""Each command gives what the Python calls in docs/loading.md give."""

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main
from tests.data.assays import samples
from tests.data.samples import load, noting

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


@pytest.fixture(params=["umi", "flow", "qpcr"])
def file(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return request.param, str(samples.raw_file(request.param, tmp_path))


@pytest.mark.slow
def test_run(file):
    assay, path = file
    assert main(["run", path, "--assay", assay, "--resolution", "4", "-o", "run.zarr"]) == 0
    cells = mcax.load(path, assay, variability="variance")
    scores = mcax.score(mcax.correlate(cells, resolution=4), progress=False)
    pd.testing.assert_frame_equal(mcax.query("run.zarr")[list(scores)], scores, rtol=1e-4)


def test_compare(file):
    assay, path = file
    size = len(noting(mcax.read, path)[0])
    pd.DataFrame({"group": np.resize(["a", "b"], size)}).to_csv("sheet.csv", index=False)
    words = [path, "--assay", assay, "--metadata", "sheet.csv", "--by", "group", "--explain", "0"]
    assert main(["compare", *words, "-o", "pairs.parquet"]) == 0
    cells = mcax.load(path, assay, metadata="sheet.csv", variability="variance")
    compared = mcax.compare(cells, "group", progress=False)
    written = pd.read_parquet("pairs.parquet")
    pd.testing.assert_frame_equal(written, compared[list(written)], check_dtype=False)


def test_discover_and_apply(file):
    assay, path = file
    assert main(["discover", path, "--assay", assay, "--max-populations", "2", "-o", "out"]) == 0
    assert main(["apply", "out/gates.json", path, "-o", "out"]) == 0
    cells = mcax.load(path, assay, variability="variance")
    gating = mcax.discover(cells, max_populations=2, progress=False)
    assert pd.read_csv("out/gates.csv").gate.astype(str).tolist() == list(gating.populations.gate)
    assert pd.read_csv("out/populations.csv").population.tolist() == gating.labels.tolist()
    applied = mcax.load_gates("out/gates.json").apply(path).astype(object).fillna("")
    assert pd.read_csv("out/labelled.csv").population.fillna("").tolist() == applied.tolist()


def test_cells_bring_their_method_unless_one_is_given():
    cells = load(samples.umis())
    assert mcax.correlate(cells).attrs["method"] == "counts"
    assert mcax.correlate(cells, method="pearson").attrs["method"] == "pearson"
    assert mcax.correlate(cells.to_pandas()).attrs["method"] == "pearson"


def test_cells_leave_the_choice_of_genes_to_the_analysis():
    cells = load(samples.umis(genes=600))
    assert len(cells.to_pandas().columns) == 601
    assert mcax.correlate(cells).sizes["column"] == 50
    assert mcax.correlate(cells, sort="gene599").sizes["column"] == 500
    assert mcax.correlate(cells, variables=["gene1", "gene2", "gene3"]).sizes["column"] == 3


@pytest.mark.parametrize(
    "call",
    [
        lambda table: mcax.correlate(table).r.to_numpy(),
        lambda table: mcax.compare(table, "model").p,
        lambda table: mcax.discover(table, max_populations=2).labels.cat.codes,
        lambda table: mcax.read(table).X,
        lambda table: mcax.load(table, None, where="Z > 500")["X"],
        lambda table: mcax.preparation.log1p(table)["X"],
    ],
    ids=["correlate", "compare", "discover", "read", "load", "preparation"],
)
def test_every_function_of_a_table_takes_cells(call):
    table = mcax.simulate(size=100)
    np.testing.assert_array_equal(call(mcax.load(table, None)), call(table))
