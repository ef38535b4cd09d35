import numpy as np
import pytest
from scipy import stats

from mcax.kernels.estimators import METHODS
from mcax.kernels.estimators.method_record import Correlator, Values
from mcax.kernels.moments import headroom
from mcax.kernels.windows import Sample
from tests import reference
from tests.tables import noise


def influence(method, rows):
    """Of the first two columns, in a window that leaves out the first three rows."""
    start, stop, zero = np.array([3]), np.array([len(rows)]), np.array([0])
    sample = Sample(
        rows * headroom(rows), np.arange(len(rows)), start, stop, np.isnan(rows).any(), 5
    )
    return Correlator(
        METHODS[method], Values(sample.values, headroom(rows), sample.gaps), sample
    ).influence(zero, zero + 1, zero, ranks=True)


@pytest.mark.parametrize("method", ["pearson", "partial"])
@pytest.mark.parametrize("gaps", [False, True])
def test_equals_leaving_each_row_out(method, gaps):
    rows = np.exp(noise(50, 4).to_numpy())
    rows[:, 1] += rows[:, 0]
    if gaps:
        rows[[5, 9], [0, 1]] = np.nan
    found = influence(method, rows)
    kept = 3 + np.flatnonzero(~np.isnan(rows[3:]).any(axis=1))
    without = reference.leave_one_out(rows[kept], method)
    np.testing.assert_allclose(
        found.error, reference.jackknife_error(rows[kept], method), rtol=1e-5
    )
    np.testing.assert_allclose(found.without, without.min(), rtol=1e-6)
    assert found.row == kept[without.argmin()]
    given = np.column_stack([np.ones(len(kept)), rows[kept, 2:] * (method == "partial")])
    x, y = (rows[kept, :2] - given @ np.linalg.lstsq(given, rows[kept, :2])[0]).T
    by_rank = np.arctanh(stats.spearmanr(x, y)[0]) / np.arctanh(stats.pearsonr(x, y)[0])
    np.testing.assert_allclose(found.by_rank, by_rank, rtol=1e-5)


@pytest.mark.parametrize("wild", [30, 1e6, 1e15])
def test_the_correlation_without_a_wild_row_is_exact(wild):
    rows = noise(40, 2).to_numpy().copy()
    rows[17] = wild
    found = influence("pearson", rows)
    assert found.row == 17
    assert found.share > 0.9
    expected = reference.correlation(np.delete(rows, 17, 0)[3:])[0]
    np.testing.assert_allclose(found.without, expected, atol=1e-7)
