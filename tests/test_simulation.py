import numpy as np
import pandas as pd
import pytest

import mcax


@pytest.mark.parametrize(
    ("model", "expected"),
    [("activation", (0.28, 0.47, 0.09)), ("inhibition", (0.89, -0.28, -0.22))],
)
def test_each_model_has_its_correlations(model, expected):
    r = mcax.simulate(model, size=5000)[["X", "Y", "Z"]].corr()
    np.testing.assert_allclose([r.Z.X, r.X.Y, r.Z.Y], expected, atol=0.06)


def test_the_mixture_bears_out_the_paper():
    data = mcax.simulate("mixture")
    means = data.groupby("model").mean()
    np.testing.assert_allclose(
        means.loc["inhibition"] / means.loc["activation"], [1.4, 0.95, 1.2], atol=0.04
    )
    result = mcax.correlate(data)
    triple = mcax.select(result, "Z", "X", "Y")
    for alpha, beta, sign in ((0.5, 1.0, -1), (0.15, 0.3, 1), (0.85, 0.3, -1)):
        window = triple.sel(alpha=alpha, beta=beta)
        assert np.sign(window.r) == sign
        assert window.p < 0.05
    best = mcax.score(result).iloc[0]
    assert (best["sort"], best.x, best.y, best.opposing, best.split) == ("Z", "X", "Y", True, 0.5)


def test_the_seed_decides():
    pd.testing.assert_frame_equal(mcax.simulate(size=20, seed=3), mcax.simulate(size=20, seed=3))
    assert not mcax.simulate(size=20, seed=3).equals(mcax.simulate(size=20, seed=4))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"model": "mixtur"}, "'mixture'"), ({"size": 0}, "size"), ({"sigma": -1}, "sigma")],
)
def test_mistakes(options, message):
    with pytest.raises(mcax.McaxError, match=message):
        mcax.simulate(**options)
