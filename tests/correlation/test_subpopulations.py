import networkx as nx
import numpy as np
import pytest
from scipy import stats

import mcax
from tests import reference
from tests.tables import ON_VALUES, planted, tangled


@pytest.mark.parametrize("method", ON_VALUES)
@pytest.mark.parametrize("detrend", [False, True])
def test_a_windows_range_gives_that_window(method, detrend):
    table = tangled(82, 4, gaps=0.03)
    result = mcax.correlate(table, sort="g0", method=method, resolution=10, detrend=detrend)
    cube = result.compute().isel(sort=0)
    for alpha, beta, *_ in reference.windows(10):
        found = mcax.subpopulation(result, "g0", alpha - beta / 2, alpha + beta / 2)
        window = cube.sel(alpha=alpha, beta=beta)
        assert len(found) == window.window_size
        np.testing.assert_array_equal(found.correlations.n, window.n)
        np.testing.assert_allclose(found.correlations.r, window.r, atol=1e-6)
        np.testing.assert_allclose(found.correlations.p, window.p, rtol=1e-4, atol=1e-12)


def test_any_quantile_and_its_complement():
    table = planted().rename(index="cell{}".format)
    table.iloc[0, 0] = np.nan
    result = mcax.correlate(table)
    inside = table.g0.between(*table.g0.quantile([0.74, 0.93]))
    found, rest = (
        mcax.subpopulation(result, "g0", 0.74, 0.93, complement=c) for c in (False, True)
    )
    assert found.observations.tolist() == table.index[inside].tolist()
    assert rest.observations.tolist() == table.index[~inside][1:].tolist()
    assert (found.name, rest.name) == ("g0 74% to 93%", "g0 outside 74% to 93%")
    np.testing.assert_array_equal(found.table, table[inside])
    expected = stats.pearsonr(table.g1[inside], table.g2[inside])
    np.testing.assert_allclose(
        found.correlations.loc["g1~g2", ["r", "p"]].tolist(), expected, rtol=1e-5
    )


def test_a_range_in_the_variables_own_units():
    table = planted().assign(g0=lambda t: t.g0.clip(lower=0))
    result = mcax.correlate(table)
    detected = mcax.subpopulation(result, "g0", upper=0, by="value", complement=True)
    np.testing.assert_array_equal(detected.mask, table.g0 > 0)
    high = mcax.subpopulation(result, "g0", 1.0, by="value")
    np.testing.assert_array_equal(high.mask, table.g0 >= 1)
    assert (high.lower, high.upper) == ((table.g0 < 1).mean(), 1)


def test_the_network_survives_graphml(tmp_path):
    result = mcax.correlate(planted().rename(columns={"g1": "<a&b>"}))
    nx.write_graphml(
        mcax.subpopulation(result, "g0", 0.5, 1, level=1e-4).network, tmp_path / "n.graphml"
    )
    network = nx.read_graphml(tmp_path / "n.graphml")
    assert (len(network), list(network.edges)) == (6, [("<a&b>", "g2")])
    assert network.edges["<a&b>", "g2"]["r"] < -0.4


@pytest.mark.parametrize(
    ("ends", "options", "message"),
    [
        ((0.6, 0.4), {}, "empty"),
        ((0.5001, 0.5002), {}, "empty"),
        ((0, 1), {"complement": True}, "empty"),
        ((50, 60), {"by": "value"}, "empty.*run from -"),
        ((0, 30), {}, "upper quantile must be a number from 0 to 1.*by='value'"),
        ((0, 1), {"by": "units"}, "'quantile', 'value'"),
    ],
)
def test_mistakes(ends, options, message):
    with pytest.raises(mcax.McaxError, match=message):
        mcax.subpopulation(mcax.correlate(planted()), "g0", *ends, **options)
