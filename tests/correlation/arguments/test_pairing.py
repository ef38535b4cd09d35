import numpy as np
import pandas as pd
import pytest

import mcax
from tests.tables import planted

TABLE = planted(60, 4)


def pairs_of(**options):
    return mcax.correlate(TABLE, **options).pair.values.tolist()


def test_against_pairs_a_variable_with_every_other():
    assert pairs_of(against="g2") == ["g0~g2", "g1~g2", "g2~g3"]
    assert pairs_of(against=["g3", "g2"]) == ["g0~g3", "g1~g3", "g2~g3", "g0~g2", "g1~g2"]
    assert pairs_of(against="g0", variables=["g1", "g3"], sort="g2") == ["g1~g0", "g3~g0"]
    some, every = mcax.correlate(TABLE, against="g2"), mcax.correlate(TABLE)
    np.testing.assert_array_equal(some.r, every.r.sel(pair=some.pair))


def test_a_table_of_pairs_gives_its_rows():
    assert pairs_of(pairs=pd.DataFrame({"g0": ["g1", "g3"], "g1": "g2"})) == ["g1~g2", "g2~g3"]
    best = mcax.score(mcax.correlate(TABLE, sort="g0")).head(1)
    assert pairs_of(pairs=best) == ["g1~g2"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"against": "g9"}, "'g9'"),
        ({"against": "g9", "variables": ["g0", "g1"]}, "'g9'"),
        ({"against": []}, "`against` is empty"),
        ({"against": "g0", "pairs": [("g1", "g2")]}, "not both"),
        ({"pairs": pd.DataFrame(columns=["a", "b", "c"])}, "'x' and 'y', or just two"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(mcax.InputError, match=cause):
        mcax.correlate(TABLE, **options)
