"""The method `counts`: against its reference, on nulls, and through every door."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcax
from benchmarks import count_tables as tables
from benchmarks.count_tables import genes_of
from benchmarks.counts import p_values
from mcax import preparation
from mcax.cli import main
from mcax.kernels.counts.scores import layout_of
from mcax.kernels.inference.ranges import ranges_of
from mcax.view.model.triples import triple_of
from tests import counts_reference as reference
from tests.storing import FORMS, as_if_large, cells

FEW = ["g0", "g1", "g2", "g3"]


@pytest.fixture(scope="module")
def table():
    """Sorted by t, along which depth doubles. Pairs (g0, g1), (g2, g3), ... flip."""
    table = tables.flips(0, 2, size=1800).sort_values("t", ignore_index=True)
    counts = table.drop(columns="t")
    counts[:] = np.random.default_rng(0).binomial(counts, 0.5 + table[["t"]] / 2)
    return counts.assign(t=table.t, kind=np.random.default_rng(1).choice(["a", "b"], len(table)))


def correlate(table, **options):
    options = {"sort": "t", "variables": FEW, "resolution": 6} | options
    return mcax.correlate(table, method="counts", **options)


def scores_by_hand(table, gene, batches=None, along="t"):
    rows, depth = np.arange(len(table)), table.filter(regex=r"^g\d|rest").sum(axis=1).to_numpy()
    batches = 0 * rows if batches is None else batches
    layout = layout_of(rows, 0 * rows, batches, along and table[along].to_numpy())
    x, back = table[gene].to_numpy()[layout.rows], np.argsort(layout.rows)
    found = reference.scores(x, depth[layout.rows], layout.pieces, layout.runs)
    return [values[back] for values in found], len(layout.runs) - 1


@pytest.mark.parametrize("pair", [("g0", "g1"), ("g1", "g2")])
@pytest.mark.parametrize("adjust", [None, "kind"])
def test_windows_and_rewiring_equal_the_reference(table, pair, adjust):
    batches = adjust and pd.factorize(table.kind, sort=True)[0]
    (x, runs), (y, _) = (scores_by_hand(table, gene, batches) for gene in pair)
    result = correlate(table, adjust=adjust, resolution=20)
    windows = mcax.select(result, "t", *pair).to_dataframe().dropna(subset="lower")
    expected = [
        reference.window(x, y, table.t.between(lower, upper).to_numpy())
        for lower, upper in zip(windows.lower, windows.upper, strict=True)
    ]
    np.testing.assert_allclose(windows[["r", "p"]], expected, rtol=5e-3, atol=1e-4)
    assert 0 < windows.r.isna().sum() < len(windows) / 2
    row = mcax.score(result).set_index(["x", "y"]).loc[pair]
    p = reference.rewiring_p(*reference.contributions(x, y), ranges_of(table.t.to_numpy()), runs)
    assert np.log(row.p_rewiring) == pytest.approx(np.log(p), rel=2e-3, abs=1e-3)
    assert row.p_change == row.p_rewiring


def test_within_gives_each_group_its_own_scores_and_common_correlation(table):
    result = correlate(table, within="kind")
    place, found, runs = result.sort_values.values[0], np.empty((3, len(table))), 0
    for _, group in table.groupby("kind"):
        (x, group_runs), (y, _) = (scores_by_hand(group, gene) for gene in ("g0", "g1"))
        found[:, group.index], runs = reference.contributions(x, y), runs + group_runs
    order = np.argsort(place)
    p = reference.rewiring_p(*found[:, order], ranges_of(place[order]), runs)
    row = mcax.score(result).set_index(["x", "y"]).loc["g0", "g1"]
    assert np.log(row.p_rewiring) == pytest.approx(np.log(p), rel=2e-3)
    assert row.groups_agreeing == 1


def test_compare_equals_the_reference(table):
    third = (3 * table.t).astype(int).to_numpy()
    found = mcax.compare(table, third, variables=FEW, method="counts").set_index(["x", "y"])
    for pair in (("g0", "g1"), ("g1", "g2")):
        (x, runs), (y, _) = (scores_by_hand(table, gene, third, None) for gene in pair)
        p = reference.compare_p(*reference.contributions(x, y), third, runs)
        assert np.log(found.p[pair]) == pytest.approx(np.log(p), rel=3e-4, abs=3e-4)
        r = [reference.window(x, y, third == k)[0] for k in range(3)]
        np.testing.assert_allclose(found.loc[pair, ["r_0", "r_1", "r_2"]], r, atol=1e-3)
    assert found.n_0.iloc[0] == (third == 0).sum()


def test_a_flip_is_found_and_its_numbers_are_those_of_its_cells(table):
    result = correlate(table, resolution=20)
    scores = mcax.score(result)
    assert scores.rewired.tolist() == scores.reversal.tolist() == [True, True] + [False] * 4
    best = scores.iloc[0]
    assert (best.pattern, best.split) == ("opposing", pytest.approx(0.5, abs=0.06))
    assert (best.r_below, best.r_above) == pytest.approx((-0.5, 0.5), abs=0.15)
    inside = mcax.subpopulation(result, "t", best.rewiring_min, best.rewiring_max, by="value")
    assert inside.network.edges[best.x, best.y]["r"] == pytest.approx(best.r_inside, abs=1e-6)
    assert not mcax.score(result, min_r=0.99).rewired.all()


@pytest.mark.parametrize("mean", [0.3, 1, 5])
def test_the_latent_correlation_is_reported_at_any_level(mean):
    cells = tables.flips(1, mean, size=10_000, ends=(0.5, 0.5))
    pairs = [(f"g{k}", f"g{k + 1}") for k in range(0, 40, 2)]
    result = correlate(cells, variables=genes_of(cells), pairs=pairs)
    assert result.r.sel(alpha=0.5, beta=1).mean() == pytest.approx(0.5, abs=0.05)


def test_pure_poisson_noise_and_absent_genes_are_left_blank():
    random = np.random.default_rng(0)
    noise = tables.sequenced(random, np.ones((2000, 40)), tables.depths(random, 2000))
    with pytest.warns(mcax.Notice, match="Constant"):
        result = correlate(noise.assign(t=random.random(2000), g3=0))
    assert result.r.isnull().all()
    assert not mcax.score(result).rewired.any()


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ("depth", {}),
        ("off the grid", {}),
        ("spread", {}),
        ("step", {"within": ["kind", "donor"]}),
        ("fourfold depth", {"halves": True}),
        ("fourfold mean", {"halves": True, "within": ["kind", "donor"]}),
    ],
)
def test_nulls_stay_under_their_level(change, options):
    made = (tables.modules(seed, change=change, kinds="within" in options) for seed in range(4))
    p = pd.concat(p_values(cells, "counts", **options) for cells in made).p
    assert 0.01 < (p < 0.05).mean() < 0.055
    assert (p < 1e-3).mean() < 2.5e-3


def test_real_counts_that_are_thinned_along_the_order_are_no_finding(shared):
    kang = mcax.read(shared / "data/kang2018/kang.h5ad")
    assert (p_values(tables.thinned(0, kang, 20_000), "counts").p < 0.05).mean() < 0.055


def test_the_windows_own_p_values_hold_for_independent_sparse_genes():
    random = np.random.default_rng(0)
    rates = np.geomspace(0.2, 5, 60) * tables.latent(random.normal(size=(4000, 60)), 1)
    cells = tables.sequenced(random, rates, tables.depths(random, 4000))
    p = correlate(cells.assign(t=random.random(4000)), variables=genes_of(cells)).p.values
    p = p[~np.isnan(p)]
    assert 0.025 < (p < 0.05).mean() < 0.055
    assert (p < 1e-3).mean() < 1.5e-3


def test_batches_and_covariates_are_taken_out():
    random, size = np.random.default_rng(0), 4000
    batch, cycle = random.integers(2, size=size), random.normal(size=size)
    normal = random.normal(size=(size, 40))
    normal[:, :2] += 2 * batch[:, None]
    normal[:, 2:4] += 0.7 * cycle[:, None]
    cells = tables.sequenced(random, 2 * tables.latent(normal), tables.depths(random, size))
    cells = cells.assign(t=random.random(size), batch=batch.astype(str), cycle=cycle)

    def whole(**options):
        found = mcax.subpopulation(correlate(cells, **options), "t").correlations
        return found.r[["g0~g1", "g2~g3"]].to_numpy()

    assert (whole() > 0.25).all()
    np.testing.assert_allclose(whole(adjust=["batch", "cycle"]), 0, atol=0.08)


def test_replicates_are_the_unit():
    random = np.random.default_rng(0)
    donor = np.repeat(np.arange(8), 600)
    varied = tables.flipping(
        random, np.array([0.8, -0.5, 0.7, 0.8, -0.6, 0.7, -0.5, -0.4])[donor], 1
    )
    steady = tables.flipping(random, np.where(donor < 4, 0.5, 0), 1)
    normal = np.hstack([varied, steady, random.normal(size=(len(donor), 36))])
    cells = tables.sequenced(random, 3 * tables.latent(normal), tables.depths(random, len(donor)))
    options = {"pairs": [("g0", "g1"), ("g2", "g3")], "method": "counts"}
    by_cell, by_donor = (
        mcax.compare(cells, donor < 4, replicates=unit, **options).set_index("x").p
        for unit in (None, donor)
    )
    assert by_cell.max() < 1e-8
    assert by_donor["g2"] < 0.005 < 0.1 < by_donor["g0"]


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_raw_counts_the_recipe_a_depth_and_a_result_give_the_same(table):
    counts, result = table.drop(columns="t"), correlate(table).compute()
    depth = counts.drop(columns="kind").sum(axis=1)
    recipe = preparation.log1p(preparation.library_size(preparation.log_depth(counts), total=50))
    for other in (
        correlate(recipe[[*FEW, "log_depth"]].assign(t=table.t), adjust="log_depth"),
        correlate(mcax.read(counts, assay="umi", keep_poor=True).assign(t=table.t)),
        correlate(table[[*FEW, "t"]], depth=depth),
        correlate(table[[*FEW, "t"]].assign(total=depth), depth="total", variables=None),
        correlate(result),
        correlate(table.sample(frac=1, random_state=0)),
    ):
        xr.testing.assert_allclose(other.r, result.r, atol=1e-5)
    np.testing.assert_allclose(result.table, np.log1p(counts[FEW].div(depth, axis=0) * 1e4))


def test_a_gene_sorts_relative_to_depth_and_other_columns_as_they_are(table):
    depth = table.drop(columns=["t", "kind"]).sum(axis=1)
    more = table.assign(total=depth, day=(4 * table.t).astype(int), rank=np.arange(len(table)))
    result = correlate(more, sort=["g9", "total", "day", "rank"])
    expected = [np.log1p(1e4 * table.g9 / depth), depth, more.day, more["rank"]]
    np.testing.assert_allclose(result.sort_values, expected)
    np.testing.assert_array_equal(result.depth, depth)


@pytest.mark.filterwarnings("ignore::mcax.Notice")
@pytest.mark.parametrize("form", ["csr", "h5ad, csc"])
def test_a_large_sparse_table_gives_the_same_through_an_archive(form, tmp_path):
    adata, options = cells(900, 12), {"method": "counts", "adjust": "donor"}
    small = mcax.correlate(adata, sort=["t", "g5"], **options)
    expected = mcax.score(small)
    compared = mcax.compare(adata, "late", **options)
    with as_if_large(2000), pytest.MonkeyPatch.context() as patch:
        patch.setattr("mcax.comparison.count_test._HELD_WHOLE", 0)
        patch.setattr("mcax.comparison.count_test._MOST_PAIRS", 9)
        large = FORMS[form](adata, tmp_path)
        result = mcax.correlate(large, sort=["t", "g5"], **options)
        pd.testing.assert_frame_equal(
            mcax.save_archive(result, tmp_path / "r"), expected, atol=1e-4
        )
        pd.testing.assert_frame_equal(mcax.compare(large, "late", **options), compared, atol=1e-4)
    xr.testing.assert_allclose(
        mcax.open_archive(tmp_path / "r")[["r", "p"]], small[["r", "p"]], atol=1e-4
    )
    top = mcax.score(small, top=5)
    pd.testing.assert_frame_equal(top, expected.head(5), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(g1=t.g1 + 0.5), {}, r"whole numbers.*'g1' has others.*--layer"),
        (lambda t: t.assign(g1=t.g1 - 1), {}, "such as -1"),
        (lambda t: t.assign(g1=t.g1.where(t.t < 0.9)), {}, "such as nan"),
        (preparation.arcsinh, {}, "cannot undo 'arcsinh'"),
        (preparation.library_size, {}, "log_depth first"),
        (lambda t: t, {"depth": "size"}, "no column 'size'"),
        (lambda t: t.assign(size=-t.t), {"depth": "size"}, "no logarithm"),
    ],
)
def test_what_is_no_count_is_refused_with_the_remedy(table, change, options, message):
    with pytest.raises(mcax.InputError, match=message):
        correlate(change(table), **options)


def test_notices(table):
    with pytest.raises(mcax.InputError, match="depth goes with the method counts"):
        mcax.correlate(table, depth="rest")
    with pytest.warns(mcax.Notice, match="total of only 4 genes"):
        correlate(table[[*FEW, "t"]].query("g0 > 0"))
    umis = tables.modules(0)
    correlate(umis)
    reads = umis.drop(columns="t")
    reads += np.random.default_rng(0).negative_binomial(reads.clip(lower=1), 0.2) * (reads > 0)
    with pytest.warns(mcax.Notice, match="reads without UMIs"):
        correlate(reads.assign(t=umis.t))


def test_pearson_names_the_method_only_if_depth_changes(table):
    logged = preparation.log1p(
        preparation.library_size(preparation.log_depth(table.drop(columns="t")))
    )
    with pytest.warns(mcax.Notice, match=r"1\.\d-fold along 't'.*--method counts"):
        mcax.correlate(logged, sort=table.t)
    with pytest.warns(mcax.Notice, match=r"between the groups.*--method counts"):
        mcax.compare(logged, table.t < 0.5)
    mcax.correlate(logged, sort=table.t.sample(frac=1, random_state=0).to_numpy())
    mcax.compare(logged, "kind")


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_the_command_line_keeps_the_depth_of_all_genes(tmp_path, capsys):
    adata = cells(600, 40)
    path, depth = FORMS["h5ad, csr"](adata, tmp_path), adata.X.sum(axis=1)
    for flags in (
        "--assay auto",
        "--method counts --most-variable 3",
        "--method counts --variables g0,g1",
    ):
        words = [
            "run",
            str(path),
            *flags.split(),
            "--sort",
            "t",
            "--resolution",
            "4",
            "--overwrite",
        ]
        assert main([*words, "-o", str(tmp_path / "run.zarr")]) == 0
        result = mcax.open_archive(tmp_path / "run.zarr")
        assert (result.attrs["method"], list(result.attrs["adjust"])) == ("counts", [])
        np.testing.assert_array_equal(result.depth, depth)
    assert json.loads(result.attrs["provenance"])["preparation"][-1]["step"] == "log_normalise"
    assert main(["compare", str(path), "--assay", "umi", "--by", "late", "--show", "1"]) == 0
    assert capsys.readouterr().out.splitlines()[-4].split()[:2] == ["g0", "g1"]


def test_scatters_and_gates_show_the_normalised_counts(table):
    result = correlate(table, within="kind")
    triple = triple_of(result, "t", "g0", "g1")
    np.testing.assert_array_equal(triple.values[["x", "y"]], result.table[:, :2])
    assert triple.axis("g0") == "g0, log(1 + CP10k)"
    gating = mcax.discover(correlate(table), max_populations=2, progress=False)
    assert gating.splits.cut[0] == pytest.approx(0.5, abs=0.05)
    differences = gating.differences.iloc[0]
    assert (differences.r_below, differences.r_above) == pytest.approx((-0.5, 0.5), abs=0.15)
    marker = np.random.default_rng(0).poisson(np.where(table.t > 0.5, 40, 1))
    by_gene = mcax.discover(
        correlate(table.assign(g9=marker), sort=None, variables=[*FEW, "g9"]),
        max_populations=2,
        progress=False,
    )
    assert by_gene.plot("all").axes
    labels = [axes.get_xlabel() for axes in gating.plot("all").axes]
    assert any("CP10k" in label for label in labels)


def test_a_table_without_a_gene_is_refused():
    table = pd.DataFrame({"t": np.linspace(0, 1, 50), "u": np.linspace(1, 2, 50)})
    with pytest.raises(mcax.InputError, match="No column is left"):
        mcax.correlate(table, sort=["t", "u"], method="counts")
