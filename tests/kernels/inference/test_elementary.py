import numpy as np
import pytest
from scipy.special import erfcx, ndtr

from benchmarks import coefficients
from mcax.kernels.inference import elementary
from mcax.kernels.inference.elementary import atanh, bulk_ratio, exp_neg_half, tail_ratio


def each(function, values):
    return np.array([function(value) for value in values.astype(np.float32)], float)


def test_atanh():
    r = np.concatenate([np.linspace(-0.999, 0.999, 2000), np.geomspace(1e-12, 1, 99)[:-1]])
    exact = np.arctanh(r.astype(np.float32).astype(float))
    np.testing.assert_allclose(each(atanh, r), exact, rtol=1e-6)
    assert 8 < atanh(np.float32(1)) == -atanh(np.float32(-1)) < 9


def test_exp_neg_half():
    x = np.arange(0, 59, 1 / 32)
    np.testing.assert_allclose(each(exp_neg_half, 2 * x), np.exp(-x), rtol=1e-5)


def test_bulk_ratio():
    z = np.linspace(0, 9, 500)
    np.testing.assert_allclose(each(bulk_ratio, z), 1 / ndtr(z), rtol=1e-4)


def test_tail_ratio():
    z = np.concatenate([np.linspace(0, 10, 500), np.geomspace(10, 2e4, 100)])
    above, below = each(tail_ratio, z).T
    np.testing.assert_allclose(above / below, 2 / erfcx(z / np.sqrt(2)), rtol=1e-5)


@pytest.mark.parametrize("name", ["_HALVING", "_TAIL_ABOVE", "_TAIL_BELOW", "_BULK"])
def test_the_script_makes_the_coefficients(name):
    np.testing.assert_allclose(getattr(elementary, name), coefficients.fitted()[name], rtol=2e-4)
