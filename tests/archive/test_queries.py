import shutil

import pandas as pd
import pytest

import mcax
from mcax.archive.reading import Archive
from mcax.archive.storage import arrays
from mcax.archive.storage.location import Location
from mcax.view.model.triples import triple_of
from tests.tables import forbid_compute, noise


@pytest.mark.parametrize(
    ("options", "condition"),
    [
        ({"sort": "g1"}, "sort == 'g1'"),
        ({"sort": ["g1", "g2"], "variable": "g3"}, "sort in ['g1', 'g2'] and 'g3' in x + y"),
        ({"pair": ("g4", "g2")}, "x == 'g2' and y == 'g4'"),
        ({"pattern": ["robust", "none"]}, "pattern in ['robust', 'none']"),
        ({"max_q": 0.01}, "(q_opposing if opposing else min(q_opposing, q_change)) <= 0.01"),
        ({"min_area": 0.6}, "max(area_pos, area_neg) >= 0.6"),
    ],
)
def test_filters_need_no_cube(whole, tmp_path, options, condition):
    shutil.copytree(whole, path := tmp_path / "run.zarr", ignore=shutil.ignore_patterns("r"))
    table = mcax.query(whole)
    expected = table[[eval(condition, {}, row) for row in table.to_dict("records")]]
    assert 0 < len(expected) < len(table)
    with forbid_compute():
        for source in (path, mcax.open_archive(path), table):
            pd.testing.assert_frame_equal(mcax.query(source, **options), expected)
    pd.testing.assert_frame_equal(mcax.query(path, top=2, **options), expected.head(2))


def test_a_selection_narrows_the_table(whole):
    found = mcax.query(mcax.open_archive(whole).sel(sort="g0", pair=["g1~g2", "g0~g1"]))
    assert found[["sort", "x", "y"]].values.tolist() == [["g0", "g1", "g2"]]


@pytest.mark.parametrize("labels", [range(100, 160), [f"={k}" for k in range(60)]])
def test_an_outlier_keeps_its_label(labels, tmp_path):
    table = noise(60, 3).set_axis(labels)
    table.iloc[7] = 20
    mcax.save_archive(mcax.correlate(table), tmp_path)
    assert set(mcax.query(tmp_path, pattern="outlier").outlier) == {labels[7]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sort": "G1"}, "Did you mean 'g1'"),
        ({"variable": "Nanog"}, "no variable 'Nanog'"),
        ({"pattern": "oposing"}, "'opposing'"),
        ({"max_q": 5}, "max_q"),
        ({"pair": "g1"}, "two different names"),
    ],
)
def test_mistakes(whole, options, message):
    with pytest.raises(mcax.McaxError, match=message):
        mcax.query(whole, **options)


def test_one_triples_scores_are_read_from_its_own_chunk(result, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_CHUNK_VALUES", 16)
    scores = mcax.save_archive(result, path := tmp_path / "run.zarr")
    for file in path.glob("scores/*/c/[023]"):
        if file.name != "0" or file.parts[-3] not in ("sort", "x", "y"):
            file.unlink()
    names = scores.loc[20, ["sort", "x", "y"]].tolist()
    found = Archive.at(Location.of(path)).scores_of(*names)
    pd.testing.assert_frame_equal(found, scores.loc[[20]])
    assert triple_of(mcax.open_archive(path), *names).ranked["q_change"] == scores.q_change[20]
