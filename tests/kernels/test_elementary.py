import numpy as np
from scipy.special import erfcx, ndtr

from mcax.kernels.elementary import atanh, bell, bulk_ratio, tail_ratio


def each(function, values):
    return np.array([function(value) for value in values.astype(np.float32)], float)


def test_atanh():
    r = np.concatenate([np.linspace(-0.999, 0.999, 2000), np.geomspace(1e-12, 1, 99)[:-1]])
    exact = np.arctanh(r.astype(np.float32).astype(float))
    np.testing.assert_allclose(each(atanh, r), exact, rtol=1e-6)
    assert 8 < atanh(np.float32(1)) == -atanh(np.float32(-1)) < 9


def test_bell():
    x = np.arange(0, 59, 1 / 32)
    np.testing.assert_allclose(each(bell, 2 * x), np.exp(-x), rtol=1e-5)


def test_bulk_ratio():
    z = np.linspace(0, 9, 500)
    np.testing.assert_allclose(each(bulk_ratio, z), 1 / ndtr(z), rtol=1e-4)


def test_tail_ratio():
    z = np.concatenate([np.linspace(0, 10, 500), np.geomspace(10, 2e4, 100)])
    above, below = each(tail_ratio, z).T
    np.testing.assert_allclose(above / below, 2 / erfcx(z / np.sqrt(2)), rtol=1e-5)
