import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.callbacks import Callback

import mcax
from mcax.correlation import schema
from tests.tables import ON_VALUES, forbid_compute, noise


@pytest.mark.parametrize("method", [*ON_VALUES, lambda x, y: 1 / 0])
def test_building_computes_nothing(method):
    with forbid_compute():
        result = mcax.correlate(noise(50, 4), method=method, detrend=True)
        repr(result)
    assert result.r.chunks == ((1,) * 4, (6,), (39,), (20,))
    assert result.r.dtype == np.float32
    for name, variable in result.variables.items():
        assert variable.dims == schema.FIELDS[name].dims


def test_labels():
    result = mcax.correlate(noise(50, 3), sort="g2", variables=["g1", "g0"])
    assert (result.pair.item(), result.x.item(), result.y.item()) == ("g1~g0", "g1", "g0")
    np.testing.assert_array_equal(result.sort_values[0], noise(50, 3).g2)
    np.testing.assert_array_equal(result.table, noise(50, 3)[["g1", "g0"]])
    np.testing.assert_array_equal(result.n[0, 0], result.window_size[0])


def test_one_sorting_variable_computes_only_that_one():
    made = []
    with Callback(posttask=lambda key, value, *_: made.append(getattr(value, "nbytes", 0))):
        mcax.correlate(noise(50, 30)).r.sel(sort="g3").compute()
    assert 0 < sum(made) <= 2 * 435 * 780 * 4


def test_the_table_enters_the_graph_once():
    table = noise(20_000, 12)
    result = mcax.correlate(table)
    assert len(pickle.dumps(dict(result.p.data.dask))) < 1.2 * table.to_numpy().nbytes


def test_chunks_split_along_pair_only_past_128_mb():
    assert len(mcax.correlate(noise(50, 280), sort="g0").r.chunks[1]) == 1
    table = noise(50, 300)
    result = mcax.correlate(table, sort="g0")
    assert [size * 780 * 4 < 128e6 for size in result.r.chunks[1]] == [True, True]
    last = result.r.sel(sort="g0", pair="g298~g299", alpha=0.5, beta=1.0)
    np.testing.assert_allclose(last, table.g298.corr(table.g299), atol=1e-6)


def test_arrays_and_nullable_types_give_the_same():
    table = (noise(40, 3) * 10).round()
    expected = mcax.correlate(table).r.values
    labelled = xr.DataArray(table.to_numpy(), coords={"cell": range(40), "gene": list("abc")})
    for data in (table.to_numpy(), labelled, table.astype("Int64"), table.astype(object)):
        np.testing.assert_array_equal(mcax.correlate(data).r, expected)
    assert mcax.correlate(labelled).pair.values.tolist() == ["a~b", "a~c", "b~c"]
    assert mcax.correlate(table.to_numpy(), sort=[2], pairs=[(1, 0)]).pair.item() == "0~1"


def test_later_edits_to_the_table_do_not_reach_the_result():
    values = noise(40, 3).to_numpy().copy()
    result = mcax.correlate(values)
    expected = result.r.values
    values[:] = 0
    np.testing.assert_array_equal(result.r, expected)


def test_anndata():
    import anndata

    table = noise(60, 4).rename(index=str)
    data = anndata.AnnData(table, obs=pd.DataFrame({"time": np.arange(60.0)}, table.index))
    result = mcax.correlate(data, sort=["time", "g2*g3"], variables=["g0", "g1"])
    plain = mcax.correlate(
        table.assign(time=np.arange(60)), sort=["time", "g2*g3"], pairs=[("g0", "g1")]
    )
    np.testing.assert_array_equal(result.r, plain.r)
    assert mcax.correlate(data).sizes["sort"] == 4


def test_p_stays_positive_far_below_float32():
    table = noise(3000, 3).assign(g1=lambda t: t.g0 + t.g1, twin=lambda t: t.g0)
    p = mcax.correlate(table, sort="g2").p.sel(alpha=0.25, beta=0.5).isel(sort=0)
    assert 1e-300 < p.sel(pair="g0~g1") < 1e-200
    assert p.sel(pair="g0~twin") > 0


def test_awkward_names_have_unique_labels():
    names = ["a", "a~b", "b~c", "c", '"a', "p44/42", "$x$"]
    table = noise(30, 7).set_axis(names, axis=1)
    result = mcax.correlate(table)
    assert result.indexes["pair"].is_unique
    for x, y in (("a~b", "c"), ("b~c", "a"), ("$x$", "p44/42")):
        whole = mcax.select(result, '"a', x, y).r.sel(alpha=0.5, beta=1.0)
        np.testing.assert_allclose(whole, table[x].corr(table[y]), atol=1e-6)


def test_constant_and_empty_columns_are_named_and_do_not_stop_the_run():
    with pytest.warns(mcax.Notice) as notices:
        result = mcax.correlate(noise(40, 3).assign(flat=1.0, void=np.nan))
    assert ["'void'" in str(notices[0].message), "'flat'" in str(notices[1].message)] == [True] * 2
    assert result.r.sel(sort="void").isnull().all()
    assert result.r.sel(pair=["g0~flat", "g0~void"]).isnull().all()
    scores = mcax.score(result)
    assert len(scores) == 30
    assert (scores[(scores["sort"] == "void") | (scores.y == "flat")].p_opposing == 1).all()


TABLE = noise(30, 3).rename(columns={"g0": "Nanog"}).assign(line="R1")


@pytest.mark.parametrize(
    ("data", "options", "kind", "message"),
    [
        (TABLE, {"sort": "nanog"}, KeyError, "'nanog'. Did you mean 'Nanog'"),
        (TABLE, {"variables": ["g1", "Nanok"]}, KeyError, "Did you mean 'Nanog'"),
        (TABLE, {"pairs": [("g1", "Nanok")]}, KeyError, "Did you mean 'Nanog'"),
        (TABLE, {"pairs": [("g1", "g1")]}, ValueError, "two different names"),
        (TABLE, {"variables": ["g1", "g1"]}, ValueError, "repeat 'g1'"),
        (TABLE, {"sort": ["g1", "g1"]}, ValueError, "repeat 'g1'"),
        (TABLE.rename(columns={"g2": "g1"}), {}, ValueError, "repeat 'g1'"),
        (TABLE, {"variables": ["g1"]}, ValueError, "two variables"),
        (TABLE[["g1", "g2", "line"]], {}, ValueError, "three variables.*'line'"),
        (TABLE.head(4), {}, ValueError, "4 observations"),
        (TABLE, {"variables": ["g1", "line"]}, ValueError, "'line' holds text.*'R1'"),
        (TABLE, {"sort": "line"}, ValueError, "'line' holds labels"),
        (TABLE.assign(g1=np.inf), {}, ValueError, "'g1' holds an infinite value"),
        (TABLE, {"resolution": 31}, ValueError, "from 2 to 30, not 31"),
        (TABLE, {"resolution": 2.5}, ValueError, "whole number"),
        (TABLE, {"min_size": 2}, ValueError, "min_size"),
        (TABLE, {"method": "spearmen"}, ValueError, "Did you mean 'spearman'"),
        (TABLE, {"sort": []}, ValueError, "empty"),
        ("cells.csv", {}, ValueError, "mcax.load"),
        (np.zeros(9), {}, ValueError, "1-D"),
    ],
)
def test_mistakes(data, options, kind, message):
    with pytest.raises(kind, match=message) as caught:
        mcax.correlate(data, **options)
    assert isinstance(caught.value, mcax.McaxError)


def test_a_job_too_big_for_memory_is_refused_with_its_size():
    with pytest.raises(
        mcax.InputError, match=r"449,985,000 pairs.*PB.*[GT]B of memory.*--variables"
    ):
        mcax.correlate(noise(50, 30_000))


def test_the_process_scheduler_agrees():
    result = mcax.correlate(noise(40, 3))
    with dask.config.set(scheduler="processes", num_workers=1):
        elsewhere = result.p.values
    np.testing.assert_array_equal(elsewhere, result.p)


@pytest.mark.parametrize(
    ("table", "remedy"),
    [
        (np.exp(noise(300, 4)) * 100, "intensities.*--arcsinh"),
        (np.floor(np.exp(noise(300, 4) - 0.5)), "counts.*--library-size --log1p"),
    ],
)
def test_raw_counts_and_intensities_get_a_notice(table, remedy):
    with pytest.warns(mcax.Notice, match=f"{remedy}.*spearman"):
        mcax.correlate(table)
    mcax.correlate(table, method="spearman")
    mcax.correlate(mcax.preparation.log1p(table))
    mcax.correlate(np.log1p(table))
