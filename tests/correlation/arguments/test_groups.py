"""Labels, `within` and ordered categories, from the input to what a user reads."""

import shlex

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcax
from benchmarks import donors
from mcax.cli import main
from tests import reference
from tests.tables import noise, planted

STAGES = ["zygote", "morula", "blastocyst"]


def labelled(size=120):
    return planted(size, 4).assign(
        kind=["=T", "B", None] * (size // 3),
        live=np.arange(size) % 2 == 0,
        stage=pd.Categorical(np.repeat(STAGES, size // 3), STAGES, ordered=True),
    )


@pytest.mark.parametrize("form", ["frame", "anndata", "archive"])
def test_labels_reach_a_subpopulations_table(form, tmp_path):
    table = labelled().rename(index=str)
    data = anndata.AnnData(table.iloc[:, :4], table.iloc[:, 4:]) if form == "anndata" else table
    result = mcax.correlate(data, variables=["g0", "g1", "g2"])
    if form == "archive":
        mcax.save_archive(result, tmp_path)
        stored = mcax.open_archive(tmp_path)
        xr.testing.assert_equal(result, stored)
        result = stored
    low = mcax.subpopulation(result, "g0", 0, 0.5)
    assert list(low.table) == ["g0", "g1", "g2", "kind", "live", "stage"]
    expected = table[low.mask]
    assert low.table.kind.fillna("?").tolist() == expected.kind.fillna("?").tolist()
    assert low.table.live.tolist() == expected.live.astype(str).tolist()


def test_codes_in_a_file_are_labels_and_reach_the_export(tmp_path, capsys):
    path = tmp_path / "cells.csv"
    labelled().assign(Batch=[1, 2, 10] * 40).to_csv(path, index=False)
    archive = str(tmp_path / "run.zarr")
    assert main(["run", str(path), "-o", archive]) == 0
    capsys.readouterr()
    assert main(["query", archive, "--observations", "g0", "0", "1", "--format", "csv"]) == 0
    header, first, *_ = capsys.readouterr().out.splitlines()
    assert header.endswith("kind,live,stage,Batch")
    assert first.endswith("'=T,True,zygote,1")


@pytest.mark.parametrize("data_vars", ["minimal", "all"])
def test_a_run_without_labels_joins_one_that_has_them(data_vars):
    table = labelled()
    parts = [mcax.correlate(table.iloc[:, :4], sort="g0"), mcax.correlate(table, sort="g1")]
    assert len(mcax.score(xr.concat(parts, "sort", data_vars=data_vars))) == 6


@pytest.mark.parametrize("method", ["pearson", "spearman", "partial"])
def test_within_centres_and_ranks_in_each_group(method):
    table = donors.donors("unequal sizes", 0, pairs=1, size=100)
    grouped = table.groupby("donor")
    position = (grouped.s.rank() - 0.5) / grouped.s.transform("size")
    values = table[["x0", "y0"]]
    if method == "spearman":
        values = (grouped[["x0", "y0"]].rank() - 0.5).div(grouped.s.transform("size"), axis=0)
    centred = (values - values.groupby(table.donor).transform("mean")).to_numpy()
    result = mcax.correlate(
        table, sort="s", variables=["x0", "y0"], within="donor", method=method, resolution=8
    )
    np.testing.assert_allclose(result.sort_values[0], position)
    r, _, n = reference.triangle(position.to_numpy(), centred, 8)
    np.testing.assert_allclose(result.r[0, 0], r, atol=1e-6)
    np.testing.assert_array_equal(result.n[0, 0], n)


@pytest.mark.parametrize("kind", donors.KINDS)
def test_donors_alone_make_no_flag_within_them(kind):
    tables = [donors.donors(kind, seed, pairs=100) for seed in range(4)]
    found = pd.concat(donors.along_s(table, within="donor") for table in tables)
    tests = ["p_rewiring"] if kind == "own trends" else ["p_rewiring", "p_change", "p_opposing"]
    assert (found[tests] < 0.05).mean().max() < 0.07
    assert (found[tests] < 1e-3).sum().max() <= 2  # 0.4 are expected.
    if kind != "UMI counts":
        assert (donors.along_s(tables[0], adjust="donor").p_change < 0.05).mean() > 0.3


def test_ties_are_spread_whatever_the_order_of_the_rows():
    table = donors.donors("UMI counts", 0, pairs=2)
    shuffled = table.sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.warns(mcax.Notice, match="2 observations lack a label"):
        mcax.correlate(table.assign(donor=table.donor.mask(table.index < 2)), within="donor")
    results = [mcax.correlate(rows, within="donor") for rows in (table, shuffled)]
    np.testing.assert_allclose(results[0].r, results[1].r, atol=1e-6)
    counts = mcax.subpopulation(results[0], "x0", 0, 0.2).table.donor.value_counts()
    assert counts.max() - counts.min() <= 1


@pytest.mark.parametrize("top", [None, 5])
def test_groups_agreeing_is_what_a_user_would_count(top, tmp_path):
    table = donors.donors("unequal sizes", 0, pairs=3, size=100, step=0.25)
    result = mcax.correlate(table, sort="s", within="donor")
    scores = mcax.save_archive(result, tmp_path, top=top)
    pd.testing.assert_frame_equal(mcax.query(tmp_path), scores)
    assert scores.rewiring_min.notna().any()
    for row in scores.itertuples():
        located = not np.isnan(row.rewiring_min)
        ends = (row.rewiring_min, row.rewiring_max) if located else (None, row.split_value)
        pooled = row.r_inside - row.r_outside if located else row.r_below - row.r_above
        inside = mcax.subpopulation(result, "s", *ends, by="value").mask
        r = [
            part.groupby("donor")[[row.x, row.y]].apply(
                lambda cells: reference.correlation(cells.to_numpy())[0]
            )
            for part in (table[inside], table[~inside])
        ]
        assert row.groups_agreeing == ((r[0] - r[1]) * pooled > 0).sum() / 8
    assert "groups_agreeing" not in mcax.score(mcax.correlate(table, sort="s"))


def test_what_is_shown_says_that_positions_are_within_groups(tmp_path):
    result = mcax.correlate(planted(400, 3).assign(donor=list("ab") * 200), within="donor")
    figure = mcax.plot(result, "g0", "g1", "g2")
    assert figure.axes[0].get_xlabel() == "quantile of g0 within each donor"
    assert "(quantile within donor)" in figure.legends[0].get_texts()[0].get_text()
    low = mcax.subpopulation(result, "g0", 0, 0.3)
    assert low.name == "g0 0% to 30% within donor"
    assert list(low.table) == ["g0 (quantile within donor)", "g0", "g1", "g2", "donor"]
    assert "in 100% of the groups" in mcax.report(result, tmp_path / "a.html", top=1).read_text(
        "utf-8"
    )


def test_groups_that_cannot_be_looked_within():
    table = noise(60, 3).assign(name=list(map(str, range(60))), donor=[*"ab" * 29, "c", "c"])
    with pytest.raises(mcax.InputError, match="60 groups among 60"):
        mcax.correlate(table, within="name")
    with pytest.warns(mcax.Notice, match="fewer than 3 observations each: 'c'"):
        assert mcax.correlate(table, within="donor").n.max() == 58
    table = table[:58].assign(dose=[1, 2] * 29)
    with pytest.warns(mcax.Notice, match="Constant within every group.*'dose'"):
        assert not mcax.score(mcax.correlate(table, sort="dose", within="donor")).rewired.any()


@pytest.mark.parametrize("form", ["column", "vector", "anndata", "parquet"])
def test_ordered_categories_sort_and_are_named(form, tmp_path):
    table = labelled(300).rename(index=str)
    table.g1 = table.g3 * np.where(table.stage == "blastocyst", 1, -1) + table.g1 / 2
    data, sort = (
        (table.drop(columns="stage"), table.stage) if form == "vector" else (table, "stage")
    )
    if form == "anndata":
        data = anndata.AnnData(table.iloc[:, :4], table.iloc[:, 4:])
    if form == "parquet":
        table.to_parquet(tmp_path / "cells.parquet")
        data = mcax.read(tmp_path / "cells.parquet")
    mcax.save_archive(mcax.correlate(data, sort=sort), tmp_path / "run.zarr")
    result = mcax.open_archive(tmp_path / "run.zarr")
    np.testing.assert_array_equal(result.sort_values[0], table.stage.cat.codes)
    figure = mcax.plot(result, "stage", "g1", "g3")
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == STAGES
    early = mcax.subpopulation(result, "stage", upper="morula", by="value")
    assert (early.name, set(early.table.stage)) == ("stage zygote to morula", set(STAGES[:2]))


@pytest.mark.parametrize(
    "sort",
    [lambda _: "kind", lambda table: table.kind, lambda table: table.kind.astype("category")],
)
def test_unordered_labels_point_to_compare(sort):
    with pytest.raises(mcax.InputError, match=r"without an order.*mcax\.compare"):
        mcax.correlate(labelled(), sort=sort(labelled()))


def test_old_news_is_named_and_its_command_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = mcax.simulate().assign(plate=list("ab") * 1000).rename(columns={"model": "cell type"})
    table.to_csv("my cells.csv", index=False)
    assert (
        main(["run", "my cells.csv", "--where", "X > 0", "--min-r", "0.2", "-o", "run.zarr"]) == 0
    )
    printed = capsys.readouterr().out
    assert "only between the groups of 'cell type'." in printed
    (command,) = (line.strip() for line in printed.splitlines() if "--within" in line)
    flags = "--min-r 0.2 --where 'X > 0' --within 'cell type'"
    assert command == f"mcax run 'my cells.csv' {flags} -o run-within.zarr"
    page = mcax.report(mcax.open_archive("run.zarr"), "a.html", top=1).read_text("utf-8")
    assert "--within &#39;cell type&#39;" in page
    assert main(shlex.split(command)[1:]) == 0
    printed = capsys.readouterr().out
    assert "quantiles of the sorting variable within each cell type" in printed
    assert "--within" not in printed


def test_a_label_that_has_nothing_to_do_with_it_is_not_named(tmp_path, capsys):
    path = tmp_path / "a.csv"
    planted(600).assign(well=[f"w{k % 96}" for k in range(600)]).to_csv(path)
    assert main(["run", str(path), "-o", str(tmp_path / "run.zarr")]) == 0
    printed = capsys.readouterr().out
    assert "Best rewired" in printed
    assert "--within" not in printed
