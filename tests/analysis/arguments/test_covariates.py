import numpy as np
import pandas as pd
import pytest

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


def test_spearman_without_ties_ranks_the_residuals():
    table = noise(200, 4)
    line = np.c_[np.ones(200), table.g3]
    left = table[["g1", "g2"]] - line @ np.linalg.lstsq(line, table[["g1", "g2"]])[0]
    found = whole(mcax.correlate(table, method="spearman", adjust="g3"))
    assert found.r == pytest.approx(left.g1.corr(left.g2, "spearman"), abs=1e-6)
