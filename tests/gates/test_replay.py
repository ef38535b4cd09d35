"""Saved gates give the populations that they were found with, or refuse."""

import json
import re
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main, parser
from mcax.cli.load_call import result_of
from mcax.view.app.catalogue import catalogue_of
from tests.data.assays import samples
from tests.data.samples import load, noting
from tests.gates.test_gate_file import tube

KEPT = Path(__file__).with_name("gates-2.json")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_types(size=300):
    """Return counts of two types at all depths, and each cell's total over a whole genome."""
    random = np.random.default_rng(0)
    depth = random.lognormal(0, 0.5, (size, 1))
    means = np.where(np.arange(size)[:, None] % 2, [60, 5, 20, 20, 30, 9], [5, 60, 20, 20, 30, 9])
    counts = pd.DataFrame(random.poisson(depth * means), columns=list("ABCDEF"))
    return counts, (5000 * depth[:, 0]).round()


def discovered(file, *flags):
    """Return the populations that `mcax discover` finds. Its gates are in gates.json."""
    args = parser().parse_args(["discover", str(file), *flags])
    result, _ = noting(result_of, args, args.inputs, ())
    gating = mcax.discover(result, max_populations=3, progress=False)  # And no figures, for speed.
    gating.save("gates.json")
    found = gating.labels.astype(str)
    assert found.nunique() > 1
    return found


def applied(file, *flags):
    assert main(["apply", "gates.json", str(file), *flags, "-o", "again"]) == 0
    return pd.read_csv("again/labelled.csv", index_col="observation").population


def refusal(file, capsys):
    assert main(["apply", "gates.json", str(file)]) == 1
    return capsys.readouterr().err


def reported(file, *flags):
    words = ["report", file, "--gates", "gates.json", *flags]
    assert main([*words, "--top", "1", "-o", "a.html"]) == 0
    return Path("a.html").read_text("utf-8")


def through_a_run(file, *flags):
    words = ["run", str(file), "--gates", "gates.json", *flags, "--overwrite", "-o", "run.zarr"]
    assert main([*words, "--explain", "0", "--tests", "rewiring"]) == 0
    result = mcax.open_archive("run.zarr")
    return mcax.subpopulation(result, result.indexes["sort"][0]).table.population.sort_index()


@pytest.mark.parametrize(
    "flags",
    [
        "--method counts",
        "--method counts --depth reads",
        "--assay umi",
        "--library-size --log1p --bookkeeping reads",
        "--library-size --log1p --roles F=technical reads=technical",
        "--library-size --log1p --within batch --bookkeeping reads",
    ],
)
def test_the_same_file_gets_the_same_populations(flags):
    counts, reads = two_types()
    others = {"reads": reads, "batch": np.arange(len(counts)) // 150 + 1}
    counts.assign(**{k: v for k, v in others.items() if k in flags}).to_csv("a.csv", index=False)
    found = discovered("a.csv", *flags.split())
    assert found.value_counts().tolist() == [150, 150]
    assert applied("a.csv").tolist() == found.tolist()
    assert through_a_run("a.csv").tolist() == found.tolist()
    gates = mcax.load_gates("gates.json")
    assert noting(gates.apply, pd.read_csv("a.csv"))[0].tolist() == found.tolist()


def test_a_column_that_is_new_stays_out_of_the_library_size():
    counts, reads = two_types()
    counts.to_csv("a.csv", index=False)
    counts.assign(G=reads).to_csv("b.csv", index=False)
    found = discovered("a.csv", "--library-size", "--log1p")
    assert applied("b.csv").tolist() == found.tolist()


def test_fewer_genes_and_logged_values_are_refused(capsys):
    counts = two_types()[0]
    counts.to_csv("a.csv", index=False)
    counts.drop(columns="E").to_csv("fewer.csv", index=False)
    np.log1p(10_000 * counts.div(counts.sum(axis=1), axis=0)).to_csv("logged.csv", index=False)
    discovered("a.csv", "--assay", "umi")
    assert "sums 6 variables, and this table lacks 1" in refusal("fewer.csv", capsys)
    assert "look already transformed" in refusal("logged.csv", capsys)


def test_compensated_gates_refuse_a_table_that_is_not(capsys):
    found = discovered(samples.flow_file(Path("a.fcs")), "--assay", "flow")
    assert applied("a.fcs").dropna().tolist() == found.tolist()
    noting(mcax.read, "a.fcs")[0].to_csv("raw.csv", index=False)
    assert "raw.csv does not seem to be" in refusal("raw.csv", capsys)
    noting(mcax.read, "a.fcs", compensate=True)[0].to_csv("compensated.csv", index=False)
    assert applied("compensated.csv")[found.index].tolist() == found.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--assay", "flow"], ["--arcsinh", "--cofactor", "40"]])
def test_a_saved_condition_holds_whatever_prepares_the_run(flags):
    tube().to_csv("a.csv", index=False)
    found = discovered("a.csv", "--assay", "flow", "--where", "CD25 > 0")
    assert len(found) < 500
    assert through_a_run("a.csv", *flags).tolist() == found.tolist()
    assert f"3 populations in {len(found)} " in reported("a.csv", *flags)


@pytest.mark.parametrize("flags", [[], ["--assay", "flow"], ["--arcsinh", "--cofactor", "40"]])
def test_a_saved_condition_chooses_the_observations_of_a_run(flags):
    table = tube()
    table.to_csv("a.csv", index=False)
    discovered("a.csv", "--assay", "flow", "--where", "CD25 > 0")
    args = parser().parse_args(["run", "a.csv", "--gates", "gates.json", *flags, "-o", "run.zarr"])
    result, _ = noting(result_of, args, args.inputs, ())
    assert result.obs.values.tolist() == table.index[table.CD25 > 0].tolist()


def test_a_saved_condition_holds_in_a_table_that_is_already_prepared():
    table = tube()
    table.to_csv("a.csv", index=False)
    discovered("a.csv", "--assay", "flow", "--where", "CD25 > 0")
    prepared = mcax.preparation.arcsinh(table, cofactor=40)
    labels, _ = noting(mcax.load_gates("gates.json").apply, prepared)
    assert labels.notna().tolist() == (table.CD25 > 0).tolist()


def test_the_gate_of_a_single_population_is_a_condition():
    two_types()[0].to_csv("a.csv", index=False)
    args = parser().parse_args(["discover", "a.csv", "--log1p", "--where", "True"])
    result, _ = noting(result_of, args, args.inputs, ())
    gating = mcax.discover(result, max_populations=1, progress=False)
    gating.save("gates.json")
    assert len(mcax.preparation.where(two_types()[0], gating.populations.gate[0])) == 300
    assert applied("a.csv").tolist() == ["P1"] * 300


def test_poor_observations_are_kept_if_they_were():
    samples.flow_file(Path("a.fcs"))
    assert len(discovered("a.fcs", "--assay", "flow", "--keep-poor")) == 2000
    assert applied("a.fcs").notna().all()


@pytest.mark.slow
def test_a_gap_in_a_gated_marker_leaves_a_cell_unassigned():
    tube().to_csv("a.csv", index=False)
    found = discovered("a.csv", "--assay", "flow")
    first = json.loads(Path("gates.json").read_text())["tree"]["variable"]
    gaps = tube()
    gaps.loc[::4, first] = np.nan
    gaps.to_csv("gaps.csv", index=False)
    expected = found.where(gaps[first].notna()).fillna("")
    assert applied("gaps.csv").fillna("").tolist() == expected.tolist()
    assert through_a_run("gaps.csv").astype(object).fillna("").tolist() == expected.tolist()
    assert "3 populations in 675 of 900 observations" in reported("gaps.csv")
    result, gates = mcax.open_archive("run.zarr"), mcax.load_gates("gates.json")
    assert "675 of 900" in catalogue_of(result, None, gates).headline
    mcax.browse(result, gating=gates)


def test_kept_gates_of_version_2():
    counts = two_types()[0]
    counts.to_csv("a.csv", index=False)
    labels = noting(mcax.load_gates(KEPT).apply, "a.csv")[0]
    assert labels.tolist() == ["P2", "P1"] * 150


def test_gates_of_version_1_say_what_they_lack():
    content = json.loads(KEPT.read_text())
    content |= {
        "version": 1,
        "preparation": {"steps": [{"step": "library_size"}, {"step": "log1p"}]},
    }
    Path("old.json").write_text(json.dumps(content))
    two_types()[0].to_csv("a.csv", index=False)
    labels, notices = noting(mcax.load_gates("old.json").apply, "a.csv")
    assert labels.tolist() == ["P2", "P1"] * 150
    assert "version 1 do not record which genes their library sizes were summed over" in notices


def test_what_apply_writes_serves_as_a_sheet_and_has_its_sheets_labels():
    tube().to_csv("a.csv", index=False)
    tube(1, size=600).to_csv("b.csv", index=False)
    Path("sheet.csv").write_text("file,donor\nb.csv,Bo\na.csv,Al\n")
    discovered("a.csv", "--assay", "flow", "--where", "CD25 > 0")
    applied("a.csv", "b.csv", "--metadata", "sheet.csv")
    labelled = pd.read_csv("again/labelled.csv")
    assert labelled.donor.tolist() == ["Al"] * 900 + ["Bo"] * 600
    assert pd.read_csv("again/counts.csv").donor.tolist() == ["Al"] * 3 + ["Bo"] * 3
    for files in (["b.csv", "a.csv"], ["b.csv"]):
        cells = load(files, None, metadata="again/labelled.csv")
        expected = pd.concat([labelled[labelled.file == file] for file in files])
        assert cells["population"].fillna("").tolist() == expected.population.fillna("").tolist()


@pytest.mark.slow
def test_kangs_gates_fit_its_own_genes_and_scale_alone(shared, capsys):
    path = shared / "data/kang2018/kang.h5ad"
    found = discovered(path, "--assay", "umi")
    assert applied(path).dropna().tolist() == found.tolist()
    adata = anndata.read_h5ad(path)
    gated = re.findall(r'"variable": "(.+)"', Path("gates.json").read_text())
    adata[:, sorted({*gated, *adata.var_names[::3]})].copy().write_h5ad("fewer.h5ad")
    assert "Its totals would not compare" in refusal("fewer.h5ad", capsys)
    adata.X = adata.X.multiply(10_000 / adata.X.sum(axis=1)).log1p().tocsr()
    adata.write_h5ad("logged.h5ad")
    assert "look already transformed" in refusal("logged.h5ad", capsys)
