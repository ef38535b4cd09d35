"""Gates as a file: saved, edited, and used again in Python and by every command."""

import json
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import mcax
from mcax import preparation
from mcax.cli import main
from mcax.data.recipe import recipe_from

KEPT = Path(__file__).with_name("gates-1.json")
TYPES = np.array(["B", "CD8 T", "CD4 T"])


def tube(seed=0, noise=60, size=900):
    """Return raw intensities of three types, and of a tenth that are dead."""
    random = np.random.default_rng(seed)
    kind = np.arange(size) % 3
    bright = np.column_stack(
        [kind > 0, kind == 2, kind == 0, np.zeros(size), np.arange(size) % 10 == 0]
    )
    values = bright * random.lognormal(8.5, 0.3, bright.shape) + random.normal(
        0, noise, bright.shape
    )
    return pd.DataFrame(values, columns=["CD3", "CD4", "CD19", "CD25", "dead"]).assign(
        type=TYPES[kind]
    )


def edited(tmp_path, change):
    content = json.loads(KEPT.read_text())
    change(content)
    path = tmp_path / "edited.json"
    path.write_text(json.dumps(content))
    return path


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tube().to_csv("a.csv", index=False)
    tube(1, noise=150, size=600).to_csv("b.csv", index=False)
    return tmp_path


def test_version_1_labels_a_raw_file(folder):
    labels, cells = mcax.load_gates(KEPT).apply("a.csv"), tube()
    assert labels.isna().tolist() == (cells.dead > 1000).tolist()
    assert labels.dropna().tolist() == cells.type[labels.notna()].tolist()


def test_a_table_on_another_scale_gets_the_same_labels(folder):
    gates, raw = mcax.load_gates(KEPT), mcax.read("b.csv")
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        tables = (
            raw,
            preparation.arcsinh(raw, cofactor="auto"),
            preparation.arcsinh(raw, cofactor=5),
        )
        preparation.arcsinh(raw, cofactor=150).to_csv("prepared.csv", index=False)
    for table in (*tables, mcax.read("prepared.csv")):
        with pytest.warns(mcax.Notice) as notices:
            assert gates.apply(table).tolist() == raw.type.tolist()
        assert "found where dead < 2.5, but all rows" in str(notices[-1].message)


def test_edits(folder):
    def change(content):
        tree = content["tree"]
        tree["above"] = {"name": "=T <b>"}
        tree["below"] |= {"variable": "CD25", "cut": 0, "below": {}, "above": {"name": "bright"}}
        tree["cut"] = 1.9

    path = edited(folder, change)
    gates = mcax.load_gates(path)
    assert gates.populations.to_numpy().tolist() == [
        ["B.1", "CD3 <= 1.9 and CD25 <= 0", "CD3- CD25-"],
        ["bright", "CD3 <= 1.9 and CD25 > 0", "CD3- CD25+"],
        ["=T <b>", "CD3 > 1.9", "CD3+"],
    ]
    assert main(["apply", str(path), "a.csv", "-o", "counts.csv"]) == 0
    assert pd.read_csv("counts.csv").iloc[-1][["population", "n"]].tolist() == ["'=T <b>", 540]
    assert main(["report", "a.csv", "--gates", str(path), "--top", "1", "-o", "a.html"]) == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert "=T &lt;b&gt;" in page
    assert "=T <b>" not in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(version=2), "version is 2"),
        (lambda c: c.pop("format"), 'lacks "format"'),
        (lambda c: c.pop("tree"), "tree must be in braces"),
        (lambda c: c["tree"].update(cut="2,5"), r'tree \(all\), cut must be a number, not "2,5"'),
        (lambda c: c["tree"].update(cut=float("nan")), "must be a number"),
        (lambda c: c["tree"].update(cut=True), "must be a number"),
        (lambda c: c["tree"]["above"].pop("below"), r"tree.above \(T\) lacks 'below'"),
        (lambda c: c["tree"]["above"].update(cutt=1), "no key 'cutt'.*'cut'"),
        (lambda c: c["tree"]["above"].update(variable="CD3", cut=1), "parts nothing.*CD3 > 2"),
        (lambda c: c["tree"]["below"].update(name="CD4 T"), "More than one .* 'CD4 T'"),
        (lambda c: c["tree"]["below"].update(name=4), "name must be text"),
        (lambda c: c["tree"].update(missing="left"), "'below' or 'above'"),
        (lambda c: c["tree"].update(categories=["a", "b"]), "one of the categories"),
        (lambda c: c["preparation"]["steps"][0].update(step="eval"), "no step 'eval'"),
        (lambda c: c["preparation"]["steps"][0].update(factor=1), "cannot be followed.*factor"),
        (lambda c: c["preparation"].update(steps={}), "steps must be a list"),
        (lambda c: c["preparation"].update(steps=[3]), "cannot be followed"),
        (lambda c: c["preparation"].update(reading={"colour": 1}), "cannot be followed.*colour"),
        (lambda c: c["preparation"].update(assay="facs"), "no assay 'facs'"),
    ],
)
def test_a_bad_edit_is_named(change, message, tmp_path):
    with pytest.raises(mcax.InputError, match=f"edited.json.*{message}"):
        mcax.load_gates(edited(tmp_path, change))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{\n"a": 1,\n}', "not JSON at line"),
        (b'{"a": 1, "a": 2}', "twice"),
        (b"\xff\x00\xfe", "not"),
    ],
)
def test_a_broken_file_is_named(content, message, tmp_path):
    path = tmp_path / "gates.json"
    path.write_bytes(content)
    with pytest.raises(mcax.InputError, match=message):
        mcax.load_gates(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_any_editor_may_save_it(encoding, tmp_path):
    path = tmp_path / "gates.json"
    path.write_text(KEPT.read_text(), encoding=encoding)
    assert list(mcax.load_gates(path)) == list(TYPES)


@pytest.mark.parametrize("read", [lambda path: mcax.load_gates(path).recipe, recipe_from])
def test_gates_and_recipes_are_read_alike(read, tmp_path):
    path = tmp_path / "gates.json"
    path.write_text(KEPT.read_text().replace("dead", "µ dead"), encoding="cp1252")
    with pytest.warns(mcax.Notice, match="cp1252.*µ dead"):
        assert read(path).conditions == ["µ dead < 2.5"]
    for digits in (400, 5000):
        path.write_text(KEPT.read_text().replace('"cut": ', '"cut": ' + "9" * digits + ', "x": '))
        with pytest.raises(mcax.InputError, match=f"gates.json.*too large: it has {digits:,} dig"):
            read(path)


def test_a_file_in_which_no_cell_passes_has_counts_of_zero(folder, capsys):
    tube().assign(dead=lambda cells: cells.dead + 5000).to_csv("dead.csv", index=False)
    with pytest.warns(mcax.Notice, match=r"No observation of 'dead\.csv'.*None of the 900"):
        labels = mcax.load_gates(KEPT).apply("dead.csv")
    assert (len(labels), labels.value_counts().to_dict()) == (900, dict.fromkeys(TYPES, 0))
    assert main(["apply", str(KEPT), "*d.csv", "?.csv", "-o", "out"]) == 0
    assert "nan" not in capsys.readouterr().out
    counts = pd.read_csv("out/counts.csv").groupby("file").n.sum()
    assert counts.to_dict() == {"dead.csv": 0, "a.csv": 810, "b.csv": 540}


def test_a_table_in_which_no_cell_passes_gets_a_notice():
    cells = preparation.arcsinh(tube(), cofactor=150)
    gating = mcax.discover(preparation.where(cells, condition="dead < 2.5"), max_populations=2)
    with pytest.warns(mcax.Notice, match="No observation of the table"):
        assert gating.apply(cells[cells.dead > 2.5]).isna().all()


def test_a_file_of_poor_cells_has_counts_of_zero(folder, capsys):
    cells = tube().drop(columns="type").abs()
    cells.to_csv("a.csv", index=False)
    (cells * 0).to_csv("empty.csv", index=False)
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        mcax.discover(mcax.read("a.csv", assay="imaging"), max_populations=2).save("gates.json")
    assert main(["apply", "gates.json", "empty.csv", "-o", "counts.csv"]) == 0
    assert "All 900 of 900 observations are empty" in capsys.readouterr().err
    assert pd.read_csv("counts.csv").n.tolist() == [0, 0]


@pytest.mark.slow
def test_from_discover_to_other_files(folder, capsys):
    flags = ["--assay", "flow", "--where", "dead < 1000"]
    assert main(["discover", "a.csv", *flags, "--bookkeeping", "dead", "-o", "out"]) == 0
    assert main(["apply", "out/gates.json", "a.csv", "b.csv", "-o", "out"]) == 0
    assert "b.csv: 60 of 600 are in no population" in capsys.readouterr().out
    counts, labelled = pd.read_csv("out/counts.csv"), pd.read_csv("out/labelled.csv").dropna()
    steps = json.loads(Path("out/gates.json").read_text())["preparation"]["steps"]
    (cofactors,) = (pd.Series(step["cofactor"]) for step in steps if step["step"] == "arcsinh")
    other = np.arcsinh(pd.read_csv("b.csv").query("dead < 1000")[cofactors.index] / cofactors)
    plain = [len(other.query(gate)) for gate in pd.read_csv("out/gates.csv").gate]
    assert counts.n.tolist() == [270] * 3 + plain
    assert counts.share.tolist() == pytest.approx([1 / 3] * 3 + [n / 540 for n in plain])
    first_file = labelled[labelled.file == "a.csv"].iloc[:, 1:].to_numpy().tolist()
    assert first_file == pd.read_csv("out/populations.csv").iloc[:, :2].to_numpy().tolist()

    gates = Path("out/gates.json")
    mine = gates.read_text().replace('"P1"', '"mine"')
    gates.write_text(mine)
    Path("out/counts.csv").write_text("my,own\n")
    assert main(["discover", "a.csv", *flags, "-o", "out"]) == 1
    assert main(["apply", str(gates), "a.csv", "-o", "out"]) == 1
    assert (gates.read_text(), Path("out/counts.csv").read_text()) == (mine, "my,own\n")
    tube().drop(columns=["CD3", "CD4", "CD19"]).to_csv("c.csv")
    assert main(["apply", str(gates), "a.csv", "c.csv", "-o", "new"]) == 1
    assert "c.csv: Cannot apply the gate" in capsys.readouterr().err
    assert not Path("new").exists()


@pytest.mark.parametrize("flags", [[], ["--assay", "flow"], ["--arcsinh", "--cofactor", "5"]])
def test_the_label_is_that_of_the_gates_own_preparation(folder, flags):
    tube(1).assign(population="old").to_csv("b.csv", index=False)
    where = ["--where", "population == 'CD4 T'"]
    assert main(["run", "b.csv", "--gates", str(KEPT), *flags, *where, "-o", "run.zarr"]) == 0
    cells = mcax.subpopulation(mcax.open_archive("run.zarr"), "CD3").table
    assert (len(cells), set(cells.type), set(cells["population#2"])) == (270, {"CD4 T"}, {"old"})
    cofactor = tube(1).CD3[cells.index] / np.sinh(cells.CD3)
    assert np.allclose(cofactor, 150) == (not flags)


def test_compare_and_an_archive_take_gates(folder, capsys):
    words = ["a.csv", "b.csv", "--gates", str(KEPT), "--by", "source", "--within", "population"]
    assert main(["compare", *words, "-o", "pairs.csv"]) == 0
    assert pd.read_csv("pairs.csv").filter(regex="^n_").iloc[0].sum() == 810 + 540
    assert main(["run", "a.csv", "--assay", "flow", "--where", "CD19 < 2", "-o", "run.zarr"]) == 0
    assert main(["report", "run.zarr", "--gates", str(KEPT), "--top", "1", "-o", "a.html"]) == 0
    page = Path("a.html").read_text(encoding="utf-8")
    assert "2 populations in 600 observations" in page
    assert "CD4 T" in page
    assert main(["report", "run.zarr", "--log1p", "-o", "a.html"]) == 1
    assert "--log1p goes with an input file" in capsys.readouterr().err


def test_a_real_file_is_compensated_again(shared, tmp_path):
    path = shared / "data/flow/68983.fcs"
    matrix = tmp_path / "m.csv"
    matrix.write_text(",PE-Cy7-A,PE-Cy5-A\nPE-Cy7-A,1,0.02\nPE-Cy5-A,0.3,1\n")
    for options in ({}, {"compensate": matrix}):
        with warnings.catch_warnings(action="ignore", category=mcax.Notice):
            gating = mcax.discover(mcax.read(path, assay="flow", **options), max_populations=4)
            labels = mcax.load_gates(gating.save(tmp_path / "gates.json")).apply(path)
        assert labels.tolist() == gating.labels.tolist()


def test_what_is_printed_and_drawn():
    table = preparation.arcsinh(tube().drop(columns=["dead", "CD19"]), cofactor=150)
    gating = mcax.discover(table)
    assert repr(gating["P1"]).startswith("P1 CD3-: 300 of 900 observations (33%), where CD3 <= ")
    assert gating["P3"].phenotype == "CD3+ CD4+" or gating["P3"].phenotype == "CD4+"
    figure = gating.plot()
    printed = str(gating)
    words = [text.get_text() for text in figure.findobj(Text)]
    assert figure.get_figwidth() <= 7.5
    assert {"arcsinh(x / 150)", "type", "B: 100%"} <= set(words)
    for pair in gating.differences.groupby("parent").head(1).itertuples():
        assert f"r of {pair.x} and {pair.y}: {pair.r_below:+.2f} below" in printed
        assert {f"{pair.x}, {pair.y}", f"r = {pair.r_below:+.2f}"} <= set(words)
    assert all(f"\n{word}: " in printed for word in ("level", "wiring", "stability"))
    cells = anndata.AnnData(table.drop(columns="type").rename(index=str))
    assert mcax.discover(cells).populations.equals(gating.populations)


def test_raw_values_are_named_on_the_figure():
    with pytest.warns(mcax.Notice, match="raw"):
        gating = mcax.discover(
            np.exp(pd.DataFrame(np.random.default_rng(0).normal(5, 1, (300, 4))))
        )
    assert any("look raw" in text.get_text() for text in gating.plot().findobj(Text))
