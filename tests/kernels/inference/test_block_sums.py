"""The sums that screening bounds, against a loop over the pairs."""

from itertools import product

import numpy as np
import pytest

from mcax.kernels.inference import prepared
from mcax.kernels.inference.block_sums import sums_of, sums_of_cubes
from mcax.kernels.inference.contributions import Columns

CUTS = np.array([0, 12, 40, 41, 75, 100])


def values_with(gaps):
    random = np.random.default_rng(0)
    values = random.normal(size=(9, 100)) + random.exponential(size=100)
    if gaps != "none":
        values[1, 12:40] = values[7, 41:] = np.nan
    if gaps == "anywhere":
        values[0, ::7] = np.nan
    return values / np.sqrt(np.nanmean(values**2, axis=1, keepdims=True))


@pytest.mark.parametrize("y", [slice(0, 5), slice(4, 9)], ids=["diagonal", "beside it"])
@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("gaps", ["none", "whole segments", "anywhere"])
def test_the_sums_are_those_of_each_pair(gaps, on_disk, y, monkeypatch):
    if on_disk:
        monkeypatch.setattr(prepared, "MOST_IN_MEMORY", 0)
        monkeypatch.setattr(prepared, "_ROWS_ON_DISK", 13)
    values, x = values_with(gaps), slice(0, 5)
    variables = prepared.Prepared(lambda chunk: Columns.of(values[chunk]), 9, 100, width=2)
    sums, cubes = (
        sums_of(variables, x, y, CUTS, by_segment=True),
        sums_of_cubes(variables, x, y, 100),
    )
    assert (sums.sizes is None) == (gaps == "none")
    for (i, x_values), (j, y_values) in product(enumerate(values[x]), enumerate(values[y])):
        both = ~np.isnan(x_values * y_values)
        a, b = np.where(both, x_values, 0), np.where(both, y_values, 0)
        u = a * b - (a @ b) / 2 * (a * a / (a @ a) + b * b / (b @ b))
        sizes = np.diff(CUTS) if sums.sizes is None else sums.sizes[:, i, j]
        computed = sums.u[:, i, j], sizes, sums.x2y2[:, i, j]
        expected = np.add.reduceat([u, both, (a * b) ** 2], CUTS[:-1], axis=1)
        np.testing.assert_allclose(computed, expected, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(cubes[:, i, j], [a**3 @ b, a @ b**3], rtol=1e-4)
