"""Each benchmark at a tiny size, so that none can rot."""

import importlib

import numpy as np
import pytest

import mcax
from benchmarks import draws, libraries, speed, transcriptome, yardstick
from benchmarks.__main__ import NAMES, page_of


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_it_makes_a_table_that_the_manual_has_a_place_for(name):
    assert "\n| --- |" in importlib.import_module(f"benchmarks.{name}").run(True)
    assert page_of(name).is_file()


@pytest.mark.parametrize("method", ["pearson", "spearman", "partial", "shrinkage"])
def test_the_baselines_compute_the_same_numbers(method):
    data = draws.noise(100, 5).assign(g1=lambda table: table.g0 + table.g1)
    plain = getattr(speed, "partial_correlation" if method == "partial" else method)
    found = mcax.correlate(data, method=method).r.sel(sort="g0", alpha=0.5, beta=1.0)
    np.testing.assert_allclose(plain(data.to_numpy())[np.triu_indices(5, 1)], found, atol=1e-6)
    if method == "pearson":
        widest = np.argmax(np.subtract(*speed.sorted_rows(data.to_numpy(), 0)[:0:-1]))
        np.testing.assert_allclose(
            speed.prefix_sums(data.to_numpy(), 1)[0, widest], found, atol=1e-6
        )


def test_the_libraries_compute_the_same_numbers(tmp_path):
    regions, tails, _ = libraries.rivals(draws.noise(200, 6), str(tmp_path)).values()
    np.testing.assert_array_equal(regions[0](), regions[1]())
    np.testing.assert_allclose(tails[0]().log_p, tails[1](), atol=1e-3)


def test_the_yardsticks_compute_the_same_numbers(monkeypatch):
    data = draws.noise(100, 8)
    result, values = mcax.correlate(data, sort="g0"), data.to_numpy()
    low, high = (np.arctanh(result.r.sel(sort="g0", alpha=a, beta=0.5)) for a in (0.25, 0.75))
    whole = yardstick.two_groups(values, values[:, 0])[np.triu_indices(8, 1)]
    np.testing.assert_allclose(whole, low - high, atol=1e-6)
    monkeypatch.setattr(transcriptome, "_BLOCK", 3)
    largest = transcriptome.two_groups_in_blocks(values, values[:, 0])
    assert largest == pytest.approx(np.abs(whole).max())
