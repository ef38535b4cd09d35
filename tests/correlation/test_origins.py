import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import mcax
from mcax.correlation.checking import checked
from mcax.correlation.origins import proven_origins
from tests.tables import forbid_compute, noise, planted

TABLE = planted(150, 5)
TRIPLE = ("g0", "g1", "g2")


def blanked(result):
    result.r.loc[{"sort": "g0"}] = np.nan
    return result


def halved(result):
    result["r"] *= 0.5
    return result


EDITS = {
    "loc": blanked,
    "loc, once loaded": lambda r: blanked(r.load()),
    "*=": halved,
    "*=, once loaded": lambda r: halved(r.load()),
    "copy(data=)": lambda r: r.assign(r=r.r.copy(data=-r.r.data)),
    "reversed data": lambda r: r.assign(r=r.r.copy(data=r.r.data[::-1])),
    "roll": lambda r: r.roll(pair=1),
    "roll of r": lambda r: r.assign(r=r.r.roll(sort=2)),
    "roll of windows": lambda r: r.assign(r=r.r.roll(alpha=2)),
    "assign": lambda r: r.assign(r=-r.r),
}
HARMLESS = {
    "lists": lambda r: r.isel(sort=[3, 0, 1]).sel(pair=["g3~g4", "g1~g2"]),
    "scalars": lambda r: r.sel(sort="g0").sel(pair="g1~g2"),
    "mask": lambda r: r.sel(pair=r.x == "g1"),
    "sortby": lambda r: r.sortby("pair", ascending=False),
    "roll with labels": lambda r: r.roll(sort=2, pair=3, roll_coords=True),
    "transpose": lambda r: r.transpose(),
    "deep copy": lambda r: r.copy(deep=True),
    "pickle": lambda r: pickle.loads(pickle.dumps(r)),
    "halves": lambda r: xr.concat([r.isel(sort=[0]), r.isel(sort=[4, 2])], "sort", "all"),
}
ACCEPTED = {
    "where": lambda r: r.where(r.x == "g1", drop=True),
    "transposed table": lambda r: r.assign(table=r.table.T),
    "chunk": lambda r: r.chunk(pair=3, obs=40),
    "persist": lambda r: r.persist(),
    "load": lambda r: r.load(),
    "rows in another order": lambda r: r.sortby("obs", ascending=False),
    "renamed rows": lambda r: r.assign_coords(obs=r.obs + 1000),
    "joined pairs": lambda r: xr.concat([r.isel(pair=[4]), r.isel(pair=[9, 0])], "pair", "all"),
}


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    folder, fresh = tmp_path_factory.mktemp("origins"), mcax.correlate(TABLE, resolution=10)
    for kind in ("archive", "scores only"):
        mcax.save_archive(fresh, folder / kind, scores_only=kind == "scores only")
    return folder


@pytest.fixture(params=["new", "archive", "scores only"])
def result(request, archives):
    if request.param == "new":
        return mcax.correlate(TABLE, resolution=10)
    return mcax.open_archive(archives / request.param)


def detached(result):
    """The same numbers in a Dataset that knows nothing of where they came from."""
    return xr.Dataset.from_dict(result.compute().to_dict(data="array"))


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("result", ["new", "archive"], indirect=True)
@pytest.mark.slow
def test_every_function_sees_an_edit_of_r(result, edit, archives, tmp_path):
    original = mcax.query(archives / "archive")
    edited = EDITS[edit](result)
    seen, expected = edited.r.sel(sort="g0", pair="g1~g2"), mcax.score(detached(edited))
    assert not expected.equals(original)
    np.testing.assert_array_equal(mcax.select(edited, *TRIPLE).r, seen)
    pd.testing.assert_frame_equal(mcax.score(edited), expected)
    with pytest.raises(mcax.InputError, match="no stored scores"):
        mcax.query(edited)
    with pytest.raises(mcax.ArchiveError, match="unedited correlations"):
        mcax.save_archive(edited, archives / "archive")
    with pytest.raises(mcax.InputError, match="your changes to r"):
        mcax.save_archive(edited, tmp_path / "edited", scores_only=True)
    for _ in range(2):
        pd.testing.assert_frame_equal(mcax.save_archive(edited, tmp_path / "edited"), expected)
    np.testing.assert_array_equal(mcax.open_archive(tmp_path / "edited").r, edited.r)
    others = {
        "other edits": edited.assign(r=edited.r / 3),
        "with edited correlations": mcax.correlate(TABLE, resolution=10),
    }
    for cause, other in others.items():
        with pytest.raises(mcax.ArchiveError, match=cause):
            mcax.save_archive(other, tmp_path / "edited")


@pytest.mark.parametrize("operation", HARMLESS)
def test_moving_values_with_their_labels_spares_the_work(result, operation):
    expected, moved = mcax.select(result, *TRIPLE), HARMLESS[operation](result)
    with forbid_compute():
        xr.testing.assert_equal(mcax.select(moved, *TRIPLE), expected)
        (origin,) = proven_origins(checked(moved))
        if origin.archive:
            assert mcax.query(moved, sort="g0", pair=TRIPLE[1:]).opposing.all()


@pytest.fixture(scope="module")
def unedited_scores():
    return mcax.score(mcax.correlate(TABLE, resolution=10))


@pytest.mark.parametrize("operation", HARMLESS | ACCEPTED)
@pytest.mark.parametrize("result", ["new", "archive"], indirect=True)
def test_ordinary_operations_change_no_score(result, operation, unedited_scores, tmp_path):
    columns = ["p_opposing", "p_change", "pos_r", "area_neg"]
    whole = unedited_scores.set_index(["sort", "x", "y"])[columns]
    changed = (HARMLESS | ACCEPTED)[operation](result)
    for scores in (
        mcax.score(changed),
        mcax.save_archive(changed, tmp_path / "a", scores_only=True),
    ):
        found = scores.set_index(["sort", "x", "y"])[columns]
        pd.testing.assert_frame_equal(found, whole.loc[found.index], rtol=1e-4)
        assert TRIPLE in found.index


def test_a_loaded_archive_keeps_its_scores(tmp_path):
    scores = mcax.save_archive(mcax.correlate(TABLE, resolution=10), tmp_path, fdr=0.2)
    loaded = mcax.open_archive(tmp_path).load()
    pd.testing.assert_frame_equal(mcax.query(loaded), scores)
    pd.testing.assert_frame_equal(mcax.save_archive(loaded, tmp_path, fdr=0.2), scores)


def in_place(name):
    def edit(result):
        result[name].load().values[0, 0] += 1
        return result

    return edit


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: r.where(r.p < 0.05), r"result\.assign\(r=result\.r\.where"),
        (lambda r: r.where(r.beta > 0.5), r"result\.assign\(r=result\.r\.where"),
        (lambda r: r.where(r.x == "g1"), r"'table' differs along 'pair'.*result\.sel"),
        (lambda r: r.assign(table=-r.table), "'table' is not the one"),
        (lambda r: r.assign(table=r.table.variable[::-1]), "'table' is not the one"),
        (lambda r: r.assign_coords(column=r.column.values[::-1]), "'table' is not the one"),
        (in_place("table"), "'table' is not the one"),
        (in_place("sort_values"), "'sort_values' is not the one"),
        (lambda r: r.roll(sort=1), "'sort_values' is not the one"),
        (lambda r: r.assign_coords(sort=r.sort.values[::-1]), "'sort_values' is not the one"),
        (lambda r: r.assign_attrs(method="spearman"), "made with method 'pearson'"),
        (lambda r: r.assign(p=r.p * 10), "'p' was changed"),
        (lambda r: r.assign(r=r.r * 3), "no correlation does"),
        (lambda r: r.isel(sort=[0, 0]), "drop_duplicates"),
    ],
)
def test_what_would_give_wrong_numbers_is_refused(result, edit, message, tmp_path):
    edited = edit(result)
    for use in (
        mcax.score,
        lambda r: mcax.select(r, *TRIPLE),
        lambda r: mcax.save_archive(r, tmp_path / "second"),
    ):
        with pytest.raises(mcax.InputError, match=message):
            use(edited)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Open the archive of a run afresh. Each run is only saved once."""
    paths = {}

    def open_run(table=TABLE, saving=(), **options):
        key = repr((id(table), saving, options))
        if key not in paths:
            paths[key] = tmp_path_factory.mktemp("run")
            result = mcax.correlate(table, resolution=10, **options)
            mcax.save_archive(result, paths[key], **dict(saving))
        return mcax.open_archive(paths[key])

    return open_run


HALVES = {
    "sort": ("sort", ["g3", "g4"], ["g0", "PC1(g1, g3)"]),
    "pair": ("pairs", [("g3", "g4"), ("g0", "g4")], [("g1", "g2")]),
}


def joined_halves(opened, dim, data_vars, load):
    """Return a join of two archives, one of them of scores only; and the same as one run."""
    option, first, second = HALVES[dim]
    parts = [
        opened(saving={"fdr": 0.1}, **{option: first}),
        opened(saving={"fdr": 0.1, "scores_only": True}, **{option: second}),
    ]
    joined = xr.concat(parts, dim, data_vars, coords="different", compat="equals")
    whole = mcax.correlate(TABLE, resolution=10, **{option: first + second})
    return joined.load() if load else joined, whole


@pytest.mark.parametrize("load", [False, True])
@pytest.mark.parametrize("data_vars", ["all", "minimal"])
@pytest.mark.parametrize("dim", HALVES)
@pytest.mark.slow
def test_joined_archives_are_one_run(dim, data_vars, load, opened, tmp_path):
    joined, whole = joined_halves(opened, dim, data_vars, load)
    expected = mcax.score(whole, fdr=0.1)
    pd.testing.assert_frame_equal(mcax.query(joined), expected)
    pd.testing.assert_frame_equal(mcax.save_archive(joined, tmp_path / "c", fdr=0.1), expected)
    xr.testing.assert_equal(mcax.open_archive(tmp_path / "c").r, whole.r)


# Drawing is slow, and these four have every combination of any two of the three choices.
@pytest.mark.parametrize(
    ("dim", "data_vars", "load"),
    [
        ("sort", "all", False),
        ("sort", "minimal", True),
        ("pair", "all", True),
        ("pair", "minimal", False),
    ],
)
@pytest.mark.slow
def test_joined_archives_are_drawn_as_one_run(dim, data_vars, load, opened, tmp_path):
    joined, _ = joined_halves(opened, dim, data_vars, load)
    mcax.save_archive(joined, tmp_path / "c", fdr=0.1)
    stored = mcax.open_archive(tmp_path / "c")
    texts = [
        [text.get_text() for text in mcax.plot(run, *TRIPLE).findobj(Text)]
        for run in (joined, stored)
    ]
    assert texts[0] == texts[1]
    page = mcax.report(joined, tmp_path / "joined.html", top=1).read_text(encoding="utf-8")
    assert "g1 and g2, sorted by g0" in page


@pytest.mark.parametrize("data_vars", ["all", "minimal"])
@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"table": noise(150, 5, seed=3)}, "Only runs of one table can be joined"),
        ({"method": "spearman"}, "made with method 'spearman'"),
        ({"detrend": True}, "made with detrend 1"),
        ({"saving": {"fdr": 0.2}}, "different thresholds"),
    ],
)
def test_runs_that_do_not_belong_together(other, message, data_vars, opened):
    parts = [opened(sort="g0"), opened(sort="g1", **other)]
    with pytest.raises(mcax.InputError, match=message):
        mcax.query(xr.concat(parts, "sort", data_vars, coords="minimal", compat="override"))
