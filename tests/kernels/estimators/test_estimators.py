import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mcax
from mcax.kernels.estimators import spearman
from tests import reference
from tests.tables import ON_VALUES, noise

HARD = json.loads(Path(__file__).with_name("hard_windows.json").read_text())


def triple(s, rows, **options):
    table = pd.DataFrame(rows).assign(s=s)
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        result = mcax.correlate(table, sort="s", variables=range(rows.shape[1]), **options)
    return result.isel(sort=0, pair=0).compute(scheduler="sync")


@pytest.mark.parametrize("method", ON_VALUES)
@pytest.mark.parametrize("resolution", [7, 8])
def test_equals_r(shared, method, resolution):
    known = pd.read_csv(shared / "cases/r_reference.csv").query("resolution == @resolution")
    data = pd.read_csv(shared / "cases/r_reference_input.csv")
    result = mcax.correlate(
        data,
        sort=["Gata4", "Cdx2"],
        variables=data.columns[:4],
        method=method,
        resolution=resolution,
    ).compute()
    at = known.assign(pair=known.x + "~" + known.y).to_xarray()
    found = result.sel(sort=at["sort"], pair=at.pair).sel(
        alpha=at.alpha, beta=at.beta, method="nearest"
    )
    np.testing.assert_array_equal(found.n, known.n)
    np.testing.assert_allclose(found.r, known[f"{method}_r"], atol=1e-5)
    if method == "shrinkage":
        np.testing.assert_allclose(found.shrinkage_lambda, known.shrinkage_lambda, atol=1e-5)
    else:
        np.testing.assert_allclose(found.p, known[f"{method}_p"], rtol=1e-5)


@pytest.mark.parametrize("case", HARD, ids=lambda case: case["name"])
@pytest.mark.parametrize("gap_elsewhere", [False, True])
def test_hard_windows(case, gap_elsewhere):
    rows = np.array([case["x"], case["y"]], float).T
    if gap_elsewhere:
        rows = np.column_stack([rows, [np.nan, *range(11)]])
    found = triple(case["s"], rows, method=case["method"], resolution=4).sel(alpha=0.75, beta=0.5)
    assert found.n == case["n"]
    np.testing.assert_allclose(found.r, np.array(case["r"], float), atol=1e-6)


@pytest.mark.parametrize("case", HARD, ids=lambda case: case["name"])
@pytest.mark.parametrize("method", ON_VALUES[1:])
def test_hard_windows_by_other_methods(case, method):
    rows = np.array([case["x"], case["y"]], float).T
    found = triple(case["s"], rows, method=method, resolution=4).sel(alpha=0.75, beta=0.5)
    inside = rows[reference.members(np.array(case["s"], float), 0.5, 1)]
    inside = inside * 2.0 ** -np.frexp(np.nanmax(abs(inside)))[1]
    plain = "pearson" if method == "partial" else method  # Nothing is given.
    np.testing.assert_allclose(found.r, reference.correlation(inside, plain)[0], atol=1e-6)
    assert found.n == case["n"]


@st.composite
def messy(draw, width=3, wild=True):
    size = draw(st.integers(6, 60))  # At least the greatest min_size.
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = random.normal(size=(size, width + 1))
    for column in values.T:
        if wild and draw(st.booleans()):
            column[:] = np.maximum(column.round(draw(st.integers(0, 1))), draw(st.integers(-2, 0)))
        column[:] += draw(st.sampled_from([0, 0, 1e9, -1e13] if wild else [0, 1e6]))
        if wild and draw(st.booleans()):
            column[random.integers(size)] = draw(st.sampled_from([1e12, -1e100, 512]))
        column[:] *= draw(st.sampled_from([1, 1, 2.0**-60, 2.0**40]))
        column[random.random(size) < draw(st.sampled_from([0, 0, 0.1, 0.5]))] = np.nan
    return values[:, 0], values[:, 1:], draw(st.integers(2, min(size, 9)))


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@given(messy(), st.integers(3, 6))
def test_pairwise_methods_equal_scipy(method, case, min_size):
    s, rows, resolution = case
    r, p, n = reference.triangle(s, rows, resolution, method, min_size)
    found = triple(s, rows, method=method, resolution=resolution, min_size=min_size)
    np.testing.assert_array_equal(found.n, n)
    np.testing.assert_allclose(found.r, r, atol=1e-6)
    loose = abs(r) < 0.99  # Nearer to 1, float32 holds too few digits of 1 - r.
    np.testing.assert_allclose(found.p.values[loose], p[loose], rtol=2e-4)
    assert not (abs(found.r) > 1).any()


@pytest.mark.parametrize("method", ["partial", "shrinkage"])
@given(messy(width=6, wild=False))
def test_conditional_methods_equal_numpy(method, case):
    s, rows, resolution = case
    rows = rows[:, ~np.isnan(rows).all(axis=0)]
    r, p, n = reference.triangle(s.round(1), rows, resolution, method)
    found = triple(s.round(1), rows, method=method, resolution=resolution)
    np.testing.assert_array_equal(found.n, n)
    np.testing.assert_allclose(found.r, r, atol=1e-5)
    if method == "partial":
        np.testing.assert_allclose(found.p.values[abs(r) < 0.99], p[abs(r) < 0.99], rtol=2e-4)


@pytest.mark.parametrize("method", ON_VALUES)
def test_row_order_changes_nothing(method):
    table = noise(90, 4).round(1).mask(noise(90, 4, seed=1) > 1.6)
    one, other = (
        mcax.correlate(rows, method=method).r
        for rows in (table, table.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(one, other, atol=1e-6)


@pytest.mark.parametrize("gaps", [False, True])
def test_many_variables_across_blocks_and_in_any_pair_order(gaps):
    table = noise(40, 150)
    table = table.mask(noise(40, 150, seed=1) > 1.5) if gaps else table
    everything = mcax.correlate(table, sort="g7", resolution=4).isel(sort=0).compute()
    inside = table[reference.members(table.g7.to_numpy(), 0.25, 0.75)]
    expected = inside.corr(min_periods=5).to_numpy()[np.triu_indices(150, 1)]
    np.testing.assert_allclose(everything.r.sel(alpha=0.5, beta=0.5), expected, atol=1e-6)
    some = everything.isel(pair=np.random.default_rng(0).permutation(len(expected))[:3000])
    pairs = zip(some.y.values, some.x.values, strict=True)
    again = mcax.correlate(table, sort="g7", resolution=4, pairs=pairs)
    np.testing.assert_allclose(again.r[0], some.r, atol=1e-7)


def test_a_wild_value_beside_a_gap_spoils_nothing():
    rows = noise(30, 2).to_numpy().copy()
    rows[0], rows[20] = (1e15, np.nan), (np.nan, -1e15)
    expected = reference.triangle(np.arange(30.0), rows, 2)[0]
    np.testing.assert_allclose(triple(np.arange(30), rows, resolution=2).r, expected, atol=1e-6)


def test_singular_windows_give_nan():
    table = noise(50, 3).assign(both=lambda t: t.g0 + t.g1)
    assert mcax.correlate(table, method="partial").r.isnull().all()


def test_partial_leaves_out_constant_and_empty_variables():
    table = noise(60, 3)
    with pytest.warns(mcax.Notice):
        padded = mcax.correlate(table.assign(flat=2.0, void=np.nan), method="partial")
    plain = mcax.correlate(table, method="partial")
    for name in ("r", "p", "n"):
        np.testing.assert_allclose(
            padded[name].sel(sort=plain["sort"], pair=plain.pair), plain[name]
        )


@pytest.mark.parametrize(("size", "variables"), [(30, 60), (120, 12)])
def test_shrinkage_test_holds_its_level_for_independent_variables(size, variables):
    rates = []
    for seed in range(8):
        table = noise(size, variables, seed)
        table["g1"] += 3 * table.g0  # Some true correlation, or lambda is 1 and every p is too.
        result = mcax.correlate(table, sort="g2", method="shrinkage", resolution=2)
        whole = result.sel(alpha=0.5, beta=1.0).isel(sort=0).compute()
        if whole.shrinkage_lambda < 1:
            rates.append((whole.p[2 * variables :] < 0.05).mean())
        else:
            assert (whole.p == 1).all()
    assert 0.025 < np.mean(rates) < 0.075


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("pearson", {}),
        ("spearman", {}),
        ("spearman", {"_MOST_COUNTS": 0}),
        ("spearman", {"_PAIR_COST": 10**6, "_PAIRS_AT_ONCE": 100}),
    ],
    ids=["pearson", "running counts", "ranked afresh", "by products"],
)
def test_scattered_pairs_equal_the_reference(method, settings, monkeypatch):
    for name, value in settings.items():
        monkeypatch.setattr(spearman, name, value)
    table = noise(70, 141).round(1)
    if method == "spearman":
        table.iloc[::6, 5:20:3] = table.iloc[1::4, 130:] = np.nan
    pairs = [(f"g{k}", f"g{141 - k}") for k in range(1, 71)]
    result = mcax.correlate(table, sort="g0", pairs=pairs, method=method, resolution=6)
    for pair, found in zip(pairs, result.r.values[0], strict=True):
        expected = reference.triangle(table.g0.values, table[list(pair)].values, 6, method)
        np.testing.assert_allclose(found, expected[0], atol=1e-6)
