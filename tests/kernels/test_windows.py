import numpy as np
import pytest

import mcax
from tests import reference
from tests.tables import noise


def test_the_default_grid():
    result = mcax.correlate(noise(200, 3))
    assert result.r.shape[2:] == (39, 20)
    assert result.r.isel(sort=0, pair=2).notnull().sum() == 400
    assert result.window_size.sel(sort="g0", alpha=0.15, beta=0.3) == 60
    assert mcax.correlate(noise(17, 3)).attrs["resolution"] == 17


@pytest.mark.parametrize("resolution", [2, 3, 7, 8, 23])
@pytest.mark.parametrize("digits", [0, 6])
def test_windows_hold_what_the_quantiles_say(resolution, digits):
    table = noise(23, 3).round(digits)
    table.loc[3, "g0"] = np.nan
    result = mcax.correlate(table, resolution=resolution).sel(sort="g0")
    s = table.g0.to_numpy()
    for alpha, beta, lower, upper in reference.windows(resolution):
        window, inside = result.sel(alpha=alpha, beta=beta), s[reference.members(s, lower, upper)]
        assert window.window_size == len(inside)
        expected = np.percentile(inside, [0, 50, 100]) if len(inside) else np.nan
        np.testing.assert_allclose([window[k] for k in ("lower", "median", "upper")], expected)
    assert result.beta[-1] == 1
