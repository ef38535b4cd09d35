import numpy as np
import pytest
import xarray as xr

import mcax
from tests.tables import ON_VALUES, forbid_compute, planted, tangled


@pytest.mark.parametrize("method", ON_VALUES)
def test_select_equals_the_cube_in_either_pair_order(method):
    result = mcax.correlate(tangled(80, 4, gaps=0.05), method=method, resolution=10)
    with forbid_compute():
        triple = mcax.select(result, "g1", "g3", "g0")
    assert set(triple.dims) == {"alpha", "beta"}
    expected = result.sel(sort="g1", pair="g0~g3")[list(triple.data_vars)]
    xr.testing.assert_allclose(triple, expected.compute())
    xr.testing.assert_allclose(triple, mcax.select(result.compute(), "g1", "g0", "g3"))


@pytest.mark.parametrize(
    "selection",
    [
        {"sort": "g0"},
        {"pair": "g1~g2"},
        {"sort": "g0", "pair": "g1~g2"},
        {"sort": ["g3", "g0"], "pair": ["g2~g4", "g1~g2"]},
    ],
)
def test_every_function_accepts_a_selection(selection, tmp_path):
    whole = mcax.correlate(planted())
    part = whole.sel(selection)
    xr.testing.assert_equal(
        mcax.select(part, "g0", "g1", "g2"), mcax.select(whole, "g0", "g1", "g2")
    )
    best, names, p = mcax.score(whole).iloc[0], ["sort", "x", "y"], ["p_opposing", "p_change"]
    for scores in (mcax.score(part), mcax.save_archive(part, tmp_path / "part.zarr")):
        assert scores.loc[0, names].tolist() == best[names].tolist()
        # Sorting variables that are scored in one batch add up their float32 terms in sorted
        # order, and a lone one in the table's. One last bit of that sum moves a p of 1e-16 by
        # 1e-5 of itself, and the kernels promise 1e-4.
        assert scores.loc[0, p].tolist() == pytest.approx(best[p].tolist(), rel=1e-4, abs=0)
    assert mcax.subpopulation(part, "g0", 0, 0.5).network.has_edge("g1", "g2")


def test_values_that_the_user_changed_are_the_ones_used():
    result = mcax.correlate(planted())
    masked = result.assign(r=result.r.where(result.beta > 0.9))
    assert np.isfinite(mcax.select(masked, "g0", "g1", "g2").r).sum() == 4
    assert not mcax.score(masked).opposing.any()


@pytest.mark.parametrize(
    ("change", "names", "message"),
    [
        (lambda r: r, ("G0", "g1", "g2"), "sorting variable 'G0'. Did you mean 'g0'"),
        (lambda r: r, ("g0", "g1", "g1"), "two different"),
        (lambda r: r.isel(pair=[0]), ("g0", "g1", "g2"), "not in this result"),
        (lambda r: r.sel(beta=slice(0.5, 1)), ("g0", "g1", "g2"), "cut along 'beta'"),
        (lambda r: r.isel(obs=slice(9)), ("g0", "g1", "g2"), "cut along 'obs'"),
        (lambda r: r.isel(sort=[]), ("g0", "g1", "g2"), "empty"),
        (lambda r: r[["r"]], ("g0", "g1", "g2"), "lacks 'table'"),
        (lambda r: r.r, ("g0", "g1", "g2"), "not DataArray"),
    ],
)
def test_mistakes(change, names, message):
    with pytest.raises(mcax.McaxError, match=message):
        mcax.select(change(mcax.correlate(planted())), *names)
