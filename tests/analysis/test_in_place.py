import pickle

import dask
import numpy as np

import mcax
from mcax.analysis import in_place, schema
from tests.tables import planted


def test_computing_all_of_r_makes_one_array_that_is_the_users_own(monkeypatch):
    monkeypatch.setattr(schema, "CHUNK_BYTES", 4 * schema.bytes_per_triple(6))
    result = mcax.correlate(planted(60, 5), resolution=6)
    by_blocks = (result.r + 0).values
    assert result.r.data.numblocks[:2] == (5, 3)
    with monkeypatch.context() as patch:
        patch.setattr(dask.array.core, "finalize", None)
        first, second = result.r.values, result.r.compute().values
    np.testing.assert_array_equal(first, by_blocks)
    first[:] = 0
    np.testing.assert_array_equal(second, by_blocks)
    np.testing.assert_array_equal(result.compute().r, by_blocks)


def test_blocks_that_are_wanted_one_by_one_get_no_shared_array(monkeypatch):
    r = mcax.correlate(planted(60, 4), resolution=6).r
    expected = r.values
    monkeypatch.setattr(in_place, "aligned", None)
    np.testing.assert_array_equal(r.data.to_delayed().ravel()[1].compute(), expected[1:2])
    np.testing.assert_array_equal(r.persist(), expected)


def test_the_array_does_not_travel_to_workers():
    target = in_place.Target((2, 3), np.zeros((2, 3)))
    assert pickle.loads(pickle.dumps(target)).whole is None
