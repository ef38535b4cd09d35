"""Labels that are made on demand must behave as those that are listed."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcax
from mcax.correlation.pairs import coordinates, index
from mcax.correlation.pairs.positions import AllPairs
from tests.tables import noise, planted

NAMES = ["g0", "a~b", 'say "x"', "~", "", "g5"]


@pytest.fixture
def both(monkeypatch):
    table = planted(80, 6).set_axis(NAMES, axis=1)
    listed = mcax.correlate(table, resolution=4)
    monkeypatch.setattr(coordinates, "MOST_LISTED", 0)
    lazy = mcax.correlate(table, resolution=4)
    assert coordinates.has_all_pairs(lazy)
    assert not coordinates.has_all_pairs(listed)
    return lazy, listed


@pytest.mark.parametrize("variables", [2, 3, 9, 10])
def test_positions_and_squares_are_those_of_numpy(variables):
    pairs, expected = AllPairs(variables), np.triu_indices(variables, 1)
    np.testing.assert_array_equal(pairs[:], expected)
    found = [pairs.position(*square.variables()) for square in pairs.squares(3)]
    assert all(len(some) and (np.diff(some) > 0).all() for some in found)
    assert sorted(np.concatenate(found)) == list(range(len(pairs)))


OPERATIONS = {
    "as it is": lambda result: result,
    "one label": lambda result: result.sel(pair='"a~b"~"~"'),
    "labels": lambda result: result.sel(pair=["g0~g5", '"say ""x"""~']),
    "range of labels": lambda result: result.sel(pair=slice("g0~", '"a~b"~g5')),
    "by x": lambda result: result.sel(pair=result.x == "a~b"),
    "positions": lambda result: result.isel(pair=[-1, 3]),
    "backwards": lambda result: result.isel(pair=slice(None, None, -1)),
    "sorted": lambda result: result.sortby("y"),
    "dropped": lambda result: result.drop_sel(pair="g0~g5"),
    "copied": copy.deepcopy,
    "pickled": lambda result: pickle.loads(pickle.dumps(result)),
    "loaded": lambda result: result.compute(),
    "joined along sort": lambda result: xr.concat(
        [result.isel(sort=[0]), result.isel(sort=[2])], "sort", data_vars="minimal"
    ),
    "joined along pair": lambda result: xr.concat(
        [result.isel(pair=slice(4)), result.isel(pair=slice(9, None))], "pair", data_vars="minimal"
    ),
    "aligned": lambda result: xr.align(result, result.r.isel(pair=[2, 5]))[0],
    "masked": lambda result: result.assign(r=result.r.where(result.n > 40)),
}


@pytest.mark.parametrize("operation", OPERATIONS.values(), ids=OPERATIONS)
def test_xarray_gives_the_same(both, operation):
    lazy, listed = map(operation, both)
    pd.testing.assert_frame_equal(mcax.score(lazy), mcax.score(listed))
    for name in ("pair", "x", "y", "r"):
        np.testing.assert_array_equal(lazy[name], listed[name])


def test_pandas_gives_the_same(both):
    lazy, listed = (result.r.sel(alpha=0.5, beta=1.0) for result in both)
    assert lazy.to_dataframe().to_csv() == listed.to_dataframe().to_csv()
    assert lazy.idxmax("pair").values.tolist() == listed.idxmax("pair").values.tolist()
    found, expected = (result.indexes["pair"] for result in both)
    assert found.str.upper().tolist() == expected.str.upper().tolist()
    assert found.append(found[:2]).tolist() == expected.append(expected[:2]).tolist()
    assert found.equals(expected)
    assert expected.equals(found)
    asked = ["g5~g0", "g0~g0", "g0", 3, None, "a~b~g5", "g0~g5"]
    assert found.get_indexer(asked).tolist() == expected.get_indexer(asked).tolist()
    with pytest.raises(KeyError):
        lazy.sel(pair="g5~g0")
    with pytest.raises(IndexError):
        lazy.isel(pair=15)


def test_edited_names_are_not_taken_for_all_pairs(both):
    lazy, _ = both
    assert not coordinates.has_all_pairs(lazy.assign_coords(x=lazy.y.variable, y=lazy.x.variable))
    assert not coordinates.has_all_pairs(lazy.isel(column=slice(None, None, -1)))


@pytest.mark.parametrize("both_named", [False, True])
def test_pairs_with_some_variables(both, both_named):
    lazy, listed = (coordinates.pairs_with(r, ["g5", "g0", "~"], both=both_named) for r in both)
    assert lazy.tolist() == listed.tolist()
    assert len(lazy) == (3 if both_named else 12)


def test_a_transcriptome_is_labelled_and_looked_into_without_its_labels(monkeypatch):
    def few(names, first, second, make=index.pair_labels):
        assert len(first) < 1000
        return make(names, first, second)

    monkeypatch.setattr(index, "pair_labels", few)
    table = noise(30, 20_000)
    result = mcax.correlate(table, sort="g0", resolution=4)
    assert "pair: 199990000" in repr(result)
    triple = mcax.select(result, "g0", "g19999", "g17")
    assert triple.r.sel(alpha=0.5, beta=1.0) == pytest.approx(table.g17.corr(table.g19999))
    scores = mcax.score(result.sel(pair=["g5~g18000", "g19998~g19999"]))
    assert sorted(scores.x) == ["g19998", "g5"]
    with pytest.raises(mcax.InputError, match="199,970,001 triples"):
        mcax.score(result)


def test_an_archive_keeps_the_attributes_of_labels_made_on_demand(both, tmp_path):
    lazy, _ = both
    lazy.x.attrs["role"] = "ligand"
    mcax.save_archive(lazy, tmp_path / "run.zarr")
    opened = mcax.open_archive(tmp_path / "run.zarr")
    assert coordinates.has_all_pairs(opened)
    assert opened.x.attrs["role"] == "ligand"
