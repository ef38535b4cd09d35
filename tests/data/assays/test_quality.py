import numpy as np
import pandas as pd
import pytest
from scipy.stats import gaussian_kde

from mcax import Notice, preparation
from mcax.data.assays import quality
from mcax.data.assays.qpcr import detection_limit
from mcax.io.matrix import Matrix

RANDOM = np.random.default_rng


def matrix(**columns):
    return Matrix.from_table(pd.DataFrame(columns))


@pytest.mark.parametrize("failed", [0, 5, 45])
def test_failed_wells_are_found_even_if_nearly_half_are(failed):
    detected = np.r_[RANDOM(0).integers(0, 15, failed), RANDOM(1).binomial(96, 0.55, 96 - failed)]
    assert quality.few_detected(detected, 96, "").mask.tolist() == [k < failed for k in range(96)]


def test_neither_a_wide_range_nor_a_narrow_one_makes_wells_fail():
    assert not quality.few_detected(np.arange(8, 45), 46, "").mask.any()
    assert not quality.few_detected(np.r_[[46] * 90, 30], 46, "").mask.any()


def test_empty_droplets_are_shallow_though_they_are_most_barcodes():
    depth = np.r_[RANDOM(0).lognormal(8.5, 0.4, 500), RANDOM(1).poisson(20, 20_000)].round()
    assert quality.shallow(depth).mask.tolist() == (depth < 100).tolist()


def test_a_small_cell_type_beside_a_huge_one_is_not_shallow():
    assert not quality.shallow(np.repeat([60_000.0, 900.0], 50)).mask.any()


@pytest.mark.parametrize(
    ("top", "count", "dropped"),
    [(262_143, 1, 1), (9910.5, 6, 6), (9910.5, 1, 0), (262_143, 200, 0)],
    ids=["at a power of two", "piled up", "merely the greatest", "a whole population"],
)
def test_saturation(top, count, dropped):
    values = np.r_[[top] * count, RANDOM(0).uniform(0, 9000, 1000)]
    scatter = np.r_[values[:-9] / 2, [262_143] * 9]
    found = quality.saturated(matrix(CD4=values, **{"FSC-A": scatter})).mask
    assert np.flatnonzero(found).tolist() == list(range(dropped))


@pytest.mark.parametrize(("filled_in", "limit"), [(np.nan, 28), (999, 28), (40, 28), (27.5, 27.5)])
def test_the_detection_limit_is_where_the_measured_values_end(filled_in, limit):
    assert detection_limit(np.r_[np.linspace(10, 27.4, 1000), [filled_in] * 300, 512]) == limit


def modes(values):
    grid = np.linspace(*np.quantile(values, [0.01, 0.99]), 60)
    density = gaussian_kde(values, 0.2)(grid)
    peaks = (density[1:-1] > density[:-2]) & (density[1:-1] > density[2:])
    return int(peaks.sum())


@pytest.mark.parametrize("deviation", [0.5, 30, 500, 20_000])
def test_a_chosen_cofactor_keeps_the_negative_peak_whole_at_any_scale(deviation):
    random = RANDOM(0)
    noise = random.normal(0, deviation, 6000)
    table = pd.DataFrame({"CD4": np.r_[noise, deviation * random.lognormal(5, 0.3, 4000)]})
    with pytest.warns(Notice, match="cofactors are CD4="):
        chosen = preparation.arcsinh(table, cofactor="auto").CD4.to_numpy()
    assert (modes(chosen[:6000]), modes(chosen)) == (1, 2)
    assert modes(np.arcsinh(noise / (deviation / 4))) == 2


def test_noise_that_is_cut_off_at_zero_still_sets_the_cofactor():
    table = pd.DataFrame({"CD4": RANDOM(0).normal(0, 100, 5000).clip(0)})
    with pytest.warns(Notice, match=r"CD4=(6\d|7\d)\.$"):
        preparation.arcsinh(table, cofactor="auto")
