"""`query(window=)`: the correlations in one window."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax.cli import main
from tests.view.conftest import flipping

CELLS = flipping("sabcd").round({"s": 1})


def archive_in(folder, **options):
    mcax.save_archive(mcax.correlate(CELLS), folder / "run.zarr", progress=False, **options)
    return folder / "run.zarr"


@pytest.mark.parametrize("options", [{}, {"scores_only": True}, {"top": 2}], ids=str)
def test_r_is_that_of_the_cells_in_the_window(tmp_path, options):
    path = archive_in(tmp_path, **options)
    for window in [(0.8, 1), (0.13, 0.61)]:  # One of the grid's, and one that is not.
        found = mcax.query(path, sort="s", window=window)
        inside = CELLS[CELLS.s.between(*CELLS.s.quantile(window))]
        plain = [inside[x].corr(inside[y]) for x, y in zip(found.x, found.y, strict=True)]
        assert len(found) == 6
        np.testing.assert_allclose(found.r_window, plain, atol=1e-6)
        assert (found.n_window == len(inside)).all()
        assert found.r_window.abs().is_monotonic_decreasing
    assert len(mcax.query(path, variable="a", window=(0.8, 1))) == 12


@pytest.mark.parametrize("window", [(0.8, 1), (0.13, 0.61), (0, 0.025)])
@pytest.mark.parametrize("conditions", [{"sort": "s"}, {"rewired": True}], ids=str)
def test_a_new_result_gives_what_its_archive_does(tmp_path, window, conditions):
    expected = mcax.query(archive_in(tmp_path), window=window, **conditions)
    assert len(expected)
    for result in (mcax.correlate(CELLS), mcax.correlate(CELLS).compute()):
        found = mcax.query(result, window=window, **conditions)
        pd.testing.assert_frame_equal(found, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore::mcax.Notice")
def test_a_new_result_without_p_values_has_windows_too(tmp_path):
    result = mcax.correlate(CELLS, sort="s", resolution=5, method=lambda x, y: np.mean(x * y))
    mcax.save_archive(result, tmp_path, progress=False)
    found, expected = (mcax.query(source, window=(0.8, 1)) for source in (result, tmp_path))
    assert len(found) == 6
    pd.testing.assert_frame_equal(found, expected, atol=1e-6)


def test_an_edit_of_r_is_not_passed_over():
    result = mcax.correlate(CELLS, sort="s", resolution=5)
    with pytest.raises(mcax.InputError, match="edited"):
        mcax.query(result.assign(r=-result.r), window=(0.13, 0.61))


def test_other_sorting_variables_are_not_read(tmp_path):
    path = archive_in(tmp_path)
    before = mcax.query(path, sort="s", window=(0.8, 1))
    for folder in sorted((path / "r/c").iterdir())[1:]:
        shutil.rmtree(folder)
    pd.testing.assert_frame_equal(mcax.query(path, sort="s", window=(0.8, 1)), before)
    with pytest.raises(mcax.ArchiveError):
        mcax.query(path, sort="a", window=(0.8, 1))


def test_the_command_and_bad_windows(tmp_path, capsys):
    path = archive_in(tmp_path, top=2)
    best = mcax.query(path, sort="s", window=(0.8, 1)).iloc[0]
    assert main(["query", str(path), "--sort", "s", "--window", "0.8", "1"]) == 0
    first = capsys.readouterr().out.splitlines()[1].split()
    assert first[:5] == ["s", "a", "b", f"{best.r_window:+.2f}", str(best.n_window)]
    for window in [(1, 0.8), (80, 100), 0.8, (0, np.nan)]:
        with pytest.raises(mcax.InputError, match="two rising quantiles"):
            mcax.query(path, window=window)
    with pytest.raises(mcax.InputError, match="has no windows"):
        mcax.query(mcax.query(path), window=(0.8, 1))
