"""Valleys, against a plain count under the kernel, and on values that have none."""

import numpy as np
import pytest
from scipy import stats

from mcax.gates.valleys import valleys_of, without_instrument_modes


def reference(values, width):
    """Return the deepest dip's place, depth and binomial p, summing the kernel over every value."""
    grid = np.linspace(*np.quantile(values, [0.02, 0.98]), 400)
    counts = [np.sqrt(2) * np.exp(-(((values - centre) / width) ** 2) / 2).sum() for centre in grid]
    flanks = [min(max(counts[: k + 1]), max(counts[k:])) for k in range(len(grid))]
    k = int(np.argmin(np.add(counts, 1) / np.add(flanks, 1)))
    p = stats.beta.cdf(0.5, flanks[k], counts[k] + 1)
    return grid[k], 1 - (counts[k] + 1) / (flanks[k] + 1), p


@pytest.mark.parametrize("seed", range(4))
def test_a_valley_is_that_of_the_plain_count(seed):
    random = np.random.default_rng(seed)
    values = np.r_[random.normal(0, 1, 500), random.normal(7, 1, 300)]
    (valley,) = valleys_of(values, 8, 0.02, min_bandwidth=1.9)
    position, depth, p = reference(np.sort(values)[2:-2], 1.9)
    assert valley.position == pytest.approx(position, abs=1.9)
    assert valley.depth == pytest.approx(depth, abs=0.01)
    tries = np.ptp(np.sort(values)[[2, -3]]) / 1.9
    assert np.log(valley.p) == pytest.approx(min(np.log(tries * p), 0), abs=0.15)


@pytest.mark.parametrize("size", [40, 300, 3000])
def test_a_flat_distribution_seldom_has_a_valley(size):
    """It is the hardest one without a second mode."""
    random = np.random.default_rng(size)
    least = [
        min((valley.p for valley in valleys_of(random.random(size), 5, 0.01)), default=1)
        for _ in range(1000)
    ]
    assert np.mean(np.array(least) <= 0.05) <= 0.05
    assert np.mean(np.array(least) <= 0.005) <= 0.005


def test_each_of_several_valleys_leaves_enough_on_both_sides():
    values = np.random.default_rng(0).normal(np.repeat([0, 10, 20, 40], [300, 300, 300, 10]))
    valleys = [valley for valley in valleys_of(values, 15, 0.4) if valley.p < 0.01]
    assert sorted(round(valley.position / 5) for valley in valleys) == [1, 3]


@pytest.mark.parametrize("least", [1, 4, 100])
def test_no_detail_is_finer_than_the_lowest_step_between_counts(least):
    values = np.log1p(7.5 * np.r_[least - 0.1, np.arange(least, least + 50)])
    step = np.log1p(7.5 * (least + 1)) - np.log1p(7.5 * least)
    _, min_bandwidth = without_instrument_modes(values, is_censored=True, noise=0, count_size=7.5)
    assert min_bandwidth == pytest.approx(step / 2)
