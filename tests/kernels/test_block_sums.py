"""The sums that the sieve bounds, against a loop over the pairs."""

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
    kept = prepared.Prepared(lambda some: Columns.of(values[some]), 9, 100, width=2)
    sums, cubes = sums_of(kept, x, y, CUTS, by_segment=True), sums_of_cubes(kept, x, y, 100)
    assert (sums.sizes is None) == (gaps == "none")
    for (i, one), (j, other) in product(enumerate(values[x]), enumerate(values[y])):
        both = ~np.isnan(one * other)
        a, b = np.where(both, one, 0), np.where(both, other, 0)
        u = a * b - (a @ b) / 2 * (a * a / (a @ a) + b * b / (b @ b))
        sizes = np.diff(CUTS) if sums.sizes is None else sums.sizes[:, i, j]
        found = sums.u[:, i, j], sizes, sums.mixed[:, i, j]
        expected = np.add.reduceat([u, both, (a * b) ** 2], CUTS[:-1], axis=1)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(cubes[:, i, j], [a**3 @ b, a @ b**3], rtol=1e-4)
