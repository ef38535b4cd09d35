import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcax
from tests import reference
from tests.tables import noise, planted


def whole(result, sort="g0", x="g1", y="g2"):
    return mcax.select(result, sort, x, y).sel(alpha=0.5, beta=1.0)


@pytest.mark.parametrize("method", ["pearson", "spearman", "partial", "shrinkage"])
def test_a_batch_tied_to_the_sorting_variable(method):
    table = noise(600, 3)
    table["batch"] = pd.cut(table.g0, [-9, -0.4, 0.4, 9], labels=list("abc"))
    shift = table.batch.map({"a": 0, "b": 4, "c": 4}).astype(float)
    table[["g1", "g2"]] = table[["g1", "g2"]].add(shift, axis=0)
    options = {"sort": "g0", "variables": ["g1", "g2"], "method": method}
    plain, adjusted = (mcax.correlate(table, **options, adjust=a) for a in (None, "batch"))
    assert whole(plain).p < 1e-20
    assert mcax.score(plain).p_change[0] < 1e-4
    assert whole(adjusted).p > 0.05
    assert mcax.score(adjusted).pattern[0] == "none"


@pytest.mark.parametrize("trend", [lambda s: 2 * s, lambda s: 3 * np.tanh(3 * s), np.square])
def test_a_shared_trend(trend):
    table = noise(1000, 3)
    table[["g1", "g2"]] = table[["g1", "g2"]].add(trend(table.g0), axis=0)
    plain, level = (mcax.correlate(table, sort="g0", detrend=d) for d in (False, True))
    assert whole(plain).p < 1e-20
    assert mcax.score(plain).pattern[0] == "subpopulation"
    assert whole(level).p > 0.05
    assert mcax.score(level).pattern[0] == "none"


def test_detrending_keeps_a_true_change():
    assert mcax.score(mcax.correlate(planted(), sort="g0", detrend=True)).opposing.sum() == 1


def test_equals_regression_in_r_and_p():
    table = noise(80, 4).assign(batch=list("abcd") * 20)
    dummies = pd.get_dummies(table.batch, drop_first=True)
    r, p, _ = reference.correlation(np.c_[table[["g1", "g2", "g3"]], dummies], "partial")
    for adjust in (["g3", "batch"], table[["g3", "batch"]], [table.g3, table.batch.to_numpy()]):
        found = whole(mcax.correlate(table, adjust=adjust))
        np.testing.assert_allclose([found.r, found.p], [r, p], rtol=1e-5)


def test_each_variable_is_adjusted_over_the_rows_that_it_has():
    table = (
        noise(80, 3).mask(noise(80, 3, seed=1) > 1.2).assign(g0=range(80), batch=list("ab") * 40)
    )
    left = table[["g1", "g2"]] - table.groupby("batch")[["g1", "g2"]].transform("mean")
    np.testing.assert_allclose(
        whole(mcax.correlate(table, adjust="batch")).r, left.g1.corr(left.g2), rtol=1e-6
    )


def test_a_window_of_zeros_stays_undefined():
    table = noise(400, 3)
    table.loc[table.g0 < 0.2, ["g1", "g2"]] = 0
    triple = mcax.select(mcax.correlate(table, detrend=True), "g0", "g1", "g2")
    assert triple.r.sel(alpha=0.25, beta=0.5).isnull()


def test_species_turns_the_penguins_bills_round(shared):
    penguins = mcax.read(shared / "data/penguins/penguins.csv")
    triple = "body_mass_g", "bill_length_mm", "bill_depth_mm"
    assert whole(mcax.correlate(penguins), *triple).r == pytest.approx(-0.235, abs=0.001)
    assert 0.39 < whole(mcax.correlate(penguins, adjust="species"), *triple).r < 0.65


def test_notices_and_mistakes():
    table = noise(40, 3).assign(batch=[None, *"abc"] * 10, name=list(map(str, range(40))))
    with pytest.warns(mcax.Notice, match="10 observations lack"):
        assert whole(mcax.correlate(table, adjust="batch")).n == 30
    for adjust, message in (("Batch", "'batch'"), ("name", "40 labels"), (np.ones(3), "shape")):
        with pytest.raises(mcax.McaxError, match=message):
            mcax.correlate(table, adjust=adjust)


@pytest.mark.parametrize("sort", [None, "g0", "g0*g4", lambda table: table.g4 + table["g5"]])
@pytest.mark.parametrize("adjust", ["g3", ["g3", "batch"], {"depth": "g3"}])
def test_an_anndata_gives_genes_that_are_not_among_the_variables(sort, adjust):
    import anndata

    table = noise(60, 6).rename(index=str)
    adata = anndata.AnnData(table, obs=table[[]].assign(batch=list("ab") * 30))
    options = {"variables": ["g0", "g1", "g2"], "sort": sort, "adjust": adjust}
    expected = mcax.correlate(table.assign(batch=adata.obs.batch), **options)
    np.testing.assert_array_equal(mcax.correlate(adata, **options).r, expected.r)


@pytest.mark.parametrize("batches", [3, 40])
def test_whole_number_codes_are_batches(batches):
    table = noise(800, 3).assign(run=np.arange(800.0) % batches)
    table[["g1", "g2"]] = table[["g1", "g2"]].add(3 * (table.run % 2), axis=0)
    with pytest.warns(mcax.Notice, match=r"taken for batches.*'1\*run'"):
        found = whole(mcax.correlate(table, adjust="run"))
    as_text = whole(mcax.correlate(table.assign(run=table.run.astype(str)), adjust="run"))
    assert found.r == as_text.r
    assert whole(mcax.correlate(table, variables=["g0", "g1", "g2"], adjust="1*run")).r > 0.5


@pytest.mark.parametrize("mean", [20, 3000])
def test_a_counted_depth_stays_a_line(mean):
    table = noise(20_000, 3).assign(k=np.random.default_rng(0).poisson(mean, 20_000))
    r, *_ = reference.correlation(table[["g1", "g2", "k"]].to_numpy(), "partial")
    assert whole(mcax.correlate(table, adjust="k")).r == pytest.approx(r, abs=1e-6)


@pytest.mark.parametrize("option", ["adjust", "within"])
def test_spearman_does_not_rank_zeros_by_batch(option, tmp_path):
    batch = np.arange(1500) % 5
    table = noise(1500, 3).add(batch / 3 - 1.5, axis=0).clip(0).assign(g0=noise(1500, 1, seed=1))
    result = mcax.correlate(table, method="spearman", **{option: batch.astype(str)})
    mcax.save_archive(result, tmp_path, scores_only=True)
    assert abs(whole(mcax.open_archive(tmp_path)).r) == abs(whole(result).r) < 0.06
    if option == "adjust":
        left = table.rank() - table.rank().groupby(batch).transform("mean")
        assert whole(result).r == pytest.approx(left.g1.corr(left.g2), abs=1e-6)


def driven(size, seed, spread=1.0):
    """g1 and g2 are a log-normal d plus noise of their own."""
    table = noise(size, 4, seed)
    d = np.exp(spread * table.pop("g3"))
    return table.assign(g1=table.g1 + d, g2=table.g2 + d, d=d)


@pytest.mark.parametrize("size", [25, 400])
@pytest.mark.parametrize("gaps", [False, True])
def test_spearman_fits_ranks_to_a_curve_in_the_covariate(size, gaps):
    table = driven(size, 0).assign(batch=np.resize(list("abc"), size))
    table.loc[:3, "g1"] += np.nan if gaps else 0
    quantile = (table.d.rank() - 0.5) / size
    terms = [quantile]
    if size >= 30:  # Truncated powers span the same curves as B-splines.
        knots = np.linspace(0, 1, round(size ** (1 / 3)))[:-1]
        terms += [table.d, quantile**2, *((quantile - knot).clip(0) ** 3 for knot in knots)]
    design = np.column_stack([*terms, pd.get_dummies(table.batch)]).astype(float)
    left = table[["g1", "g2"]].rank()
    for name in left:
        has = left[name].notna()
        left.loc[has, name] -= design[has] @ np.linalg.lstsq(design[has], left[name][has])[0]
    options = {"method": "spearman", "adjust": ["d", "batch"]}
    found = whole(mcax.correlate(table, **options))
    r = found.r.item()
    assert r == pytest.approx(left.g1.corr(left.g2), abs=1e-6)
    dof = (size - 4 * gaps) * (1 - (design.shape[1] - 1) / size) - 2
    t = abs(r) * np.sqrt(dof / (1 - r**2))
    assert found.p == pytest.approx(2 * stats.t.sf(t, dof), rel=1e-4)
    both = pd.concat([table.assign(group="a"), driven(size, 1).assign(group="b", batch="a")])
    compared = mcax.compare(both, "group", pairs=[("g1", "g2")], **options)
    assert compared.r_a[0] == pytest.approx(r, abs=1e-6)


@pytest.mark.parametrize("spread", [0.5, 1, 2])
@pytest.mark.parametrize("options", [{}, {"within": "donor"}, {"detrend": True}], ids=str)
def test_spearman_takes_a_covariate_out_whatever_the_other_genes(options, spread):
    table = driven(4000, 0, spread).assign(donor=list("ab") * 2000)
    sparse = table.assign(rare=(noise(4000, 1, seed=5).g0 - 1).clip(0))
    alone, beside = (
        mcax.select(mcax.correlate(t, method="spearman", adjust="d", **options), "g0", "g1", "g2").r
        for t in (table, sparse)
    )
    assert abs(alone.sel(alpha=0.5, beta=1.0)) < 0.05
    np.testing.assert_allclose(alone, beside, atol=1e-6)


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_a_covariate_with_another_spread_is_no_difference_between_groups():
    runs = (pd.concat([driven(1000, k, 0.3), driven(1000, 100 + k, 1.5)]) for k in range(20))
    options = {"pairs": [("g1", "g2")], "method": "spearman", "adjust": "d"}
    p = np.array([mcax.compare(t, np.arange(2000) // 1000, **options).p[0] for t in runs])
    assert (p < 0.05).sum() <= 3


def test_ten_thousand_batches_cost_only_their_means():
    table = noise(40_000, 4).assign(clone=(np.arange(40_000) // 4).astype(str))
    left = table.drop(columns="clone") - table.groupby("clone").transform("mean")
    r, *_ = reference.correlation(left[["g1", "g2", "g3"]].to_numpy(), "partial")
    found = whole(mcax.correlate(table, adjust=["clone", "g3"]))
    assert found.r == pytest.approx(r, abs=1e-6)
    t = abs(r) * np.sqrt(29_998 / (1 - r**2))
    assert found.p == pytest.approx(2 * stats.t.sf(t, 29_998), rel=1e-3)


def test_crossed_batches_too_many_for_memory_are_refused():
    rows = np.arange(1_000_000)
    labels = {"a": (rows // 4).astype(str), "b": (rows % 200_000).astype(str)}
    with pytest.raises(mcax.InputError, match=r"200,000 batches beside.*combines them"):
        mcax.correlate(noise(len(rows), 3), adjust=labels)
