import numpy as np
import pytest
from scipy import stats

import mcax
from tests.archive.test_writing import interrupted
from tests.tables import planted

TABLE = planted(120, 3).mask(planted(120, 3, seed=1) > 1.7)


def correlated(method):
    return mcax.correlate(TABLE, sort="g0", method=method, resolution=8)


def test_a_function_of_the_pair_with_its_p_value():
    custom, built_in = correlated(stats.pearsonr).compute(), correlated("pearson").compute()
    custom, built_in = custom.sel(pair=["g1~g2"]), built_in.sel(pair=["g1~g2"])
    for name in ("r", "p", "n"):
        np.testing.assert_allclose(custom[name], built_in[name], rtol=1e-4)
    with pytest.warns(mcax.Notice, match="no change test"):
        row = mcax.score(custom).iloc[0]
    assert row.opposing
    assert np.isnan(row.p_change)
    assert row.area_pos == mcax.score(built_in).area_pos[0]


def test_a_function_of_the_rows_without_p_values():
    result = correlated(lambda rows: rows.corr("spearman"))
    np.testing.assert_allclose(result.r, correlated("spearman").r, atol=1e-6)
    assert result.p.isnull().all()
    with pytest.raises(mcax.InputError, match="gives no p-values"):
        mcax.score(result)
    ranked = mcax.score(result, rank_by=lambda r, p, n: np.nanmax(r))
    assert ranked.rank_value[0] == result.r.sel(pair="g1~g2").max()
    with pytest.raises(mcax.InputError, match="needs p-values"):
        _ = mcax.subpopulation(result, "g0", 0, 0.5).network


def test_values_are_given_in_the_tables_units():
    whole = mcax.select(correlated(lambda x, y: x.mean()), "g0", "g1", "g2").sel(alpha=0.5, beta=1)
    assert whole.r == pytest.approx(TABLE.dropna().g1.mean())


def test_an_archive_keeps_the_windows_and_says_what_it_cannot_recompute(tmp_path):
    result = correlated(stats.kendalltau)
    with pytest.warns(mcax.Notice):
        mcax.save_archive(result, tmp_path / "run.zarr")
    opened = mcax.open_archive(tmp_path / "run.zarr")
    np.testing.assert_array_equal(opened.p, result.p)
    assert mcax.select(opened, "g0", "g1", "g2").equals(mcax.select(result, "g0", "g1", "g2"))
    low = mcax.subpopulation(opened, "g0", 0, 0.5)
    assert len(low) == len(mcax.subpopulation(result, "g0", 0, 0.5))
    with pytest.raises(mcax.InputError, match="archive cannot hold"):
        _ = low.correlations
    with pytest.raises(mcax.InputError, match="leave out scores_only"):
        mcax.save_archive(result, tmp_path / "other.zarr", scores_only=True)


def test_two_lambdas_are_two_runs(tmp_path):
    with pytest.warns(mcax.Notice, match="gives no p-values"):
        assert mcax.save_archive(correlated(lambda x, y: x.min()), tmp_path / "run.zarr").empty
    assert mcax.query(tmp_path / "run.zarr").empty
    with pytest.raises(mcax.ArchiveError, match="another function"):
        mcax.save_archive(correlated(lambda x, y: x.max()), tmp_path / "run.zarr")


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda: 0, "requires 0 arguments"),
        (lambda x, y: "high", "must return a number"),
        (lambda x, y: None, "must return a number"),
        (lambda rows: 0.5, "a 3 x 3 matrix"),
    ],
)
def test_mistakes(method, message):
    with pytest.raises(mcax.InputError, match=message):
        correlated(method).r.compute()


def wrapped(test):
    return lambda x, y: tuple(test(x, y))[:2]


TEST = stats.pearsonr


def through_a_global(x, y):
    return tuple(TEST(x, y))[:2]


def through_a_default(x, y, *, test=stats.pearsonr):
    return tuple(test(x, y))[:2]


@pytest.mark.filterwarnings("ignore::mcax.Notice")
@pytest.mark.parametrize("how", ["closure", "global", "default"])
def test_a_function_that_now_gives_other_values_is_another_run(how, tmp_path, monkeypatch):
    method = {"closure": wrapped(stats.pearsonr), "global": through_a_global}
    method = method.get(how, through_a_default)
    first = mcax.save_archive(correlated(method), tmp_path)
    assert mcax.save_archive(correlated(method), tmp_path).equals(first)
    opened = mcax.open_archive(tmp_path)

    monkeypatch.setitem(through_a_global.__globals__, "TEST", stats.kendalltau)
    monkeypatch.setitem(through_a_default.__kwdefaults__, "test", stats.kendalltau)
    other = correlated(wrapped(stats.kendalltau) if how == "closure" else method)
    with pytest.raises(mcax.ArchiveError, match="another function"):
        mcax.save_archive(other, tmp_path)
    assert mcax.save_archive(other, tmp_path, overwrite=True).equals(mcax.score(other))
    with pytest.raises(mcax.ArchiveError, match="replaced"):
        opened.r.compute()


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_an_unfinished_run_lends_nothing_to_another_function(tmp_path):
    first, second = (
        mcax.correlate(TABLE, method=wrapped(test), resolution=4)
        for test in (stats.pearsonr, stats.kendalltau)
    )
    interrupted(first, tmp_path)
    assert mcax.save_archive(second, tmp_path).equals(mcax.score(second))
    np.testing.assert_array_equal(mcax.open_archive(tmp_path).r, second.r)
