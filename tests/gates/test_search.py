"""What `discover` finds, and what it leaves whole."""

import dask
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import mcax
from benchmarks import discovery, donors
from mcax.gates.copula_test import gumbel_tail
from mcax.gates.rules import Rules
from mcax.gates.valleys import size_of_a_count
from tests.servers import dask_cluster


def gating_of(data, search=None, **options):
    return mcax.discover(mcax.correlate(data, **options), **search or {})


@pytest.mark.parametrize(
    ("r", "form", "least"), [(0.6, np.positive, 0.9), (0.6, np.exp, 0.9), (0.3, np.positive, 0.85)]
)
def test_planted_wiring(r, form, least):
    data, truth = discovery.planted(r, seed=0)
    gating = discovery.gates(form(data))
    assert adjusted_rand_score(truth, gating.labels) > least
    assert gating.splits[["variable", "kind"]].to_numpy().tolist() == [
        ["g0", "wiring"],
        ["g1", "wiring"],
    ]
    wired = {(f"g{x}", f"g{y}") for pairs in discovery.WIRED for x, y in pairs}
    assert (
        set(gating.differences.groupby("parent").head(3)[["x", "y"]].itertuples(index=False))
        <= wired
    )


def test_the_papers_mixture():
    cells = mcax.simulate()
    gating = gating_of(cells)
    assert gating.populations.gate.tolist() == ["Z <= 970", "Z > 970"]
    assert adjusted_rand_score(cells.model, gating.labels) == 1
    assert gating.splits.iloc[0][["kind", "stability", "label"]].tolist() == ["level", 1.0, "model"]


@pytest.mark.parametrize(
    ("name", "least"),
    [("Guo", 0.58), ("Kang", 0.56), ("Sachs", 0.25), ("CITE", 0.71), ("olive", 0.64)],
)
@pytest.mark.slow
def test_real_tables(shared, name, least):
    ((data, truth),) = (
        case for key, case in discovery.real_tables(shared / "data").items() if key.startswith(name)
    )
    assert adjusted_rand_score(truth, discovery.gates(data).labels) > least


@pytest.mark.parametrize("most", [8, 16])
def test_real_flow_cytometry(shared, most):
    data, truth = discovery.flow_tables(shared / "data")["flow: --assay flow"]
    gating = discovery.gates(data, max_populations=most)
    assert min(discovery.matches(truth, gating.labels)) >= 0.9


def test_the_spread_of_a_real_panel_is_one_population(shared):
    assert len(discovery.gates(mcax.read(shared / "cases/spread_null.csv"))) == 1


def false_splits(family, tables):
    # The search shuffles rows by a hash of their values, whose last bits here depend on the
    # processor's BLAS. Rounded, a table gets the same draws on every machine.
    nulls = (discovery.NULLS[family](3000, seed).round(6) for seed in range(tables))
    return sum(map(discovery.is_split, nulls))


@pytest.mark.parametrize("family", ["qPCR", "CyTOF", "flow", "spillover spreading"])
def test_the_instrument_makes_no_population(family):
    assert false_splits(family, 2) == 0


def test_cell_size_makes_a_population_no_more_often_than_the_level_allows():
    # One of the first 100 tables is split, and it is the second.
    assert false_splits("size", 20) <= 0.05 * 20


@pytest.mark.parametrize("seed", range(2))
def test_a_skewed_continuum_is_left_whole(seed):
    assert not discovery.is_split(discovery.skewed_continuum(50_000, seed))


def test_the_steps_between_counts_are_no_valleys():
    counts = discovery.poisson_types(seed=5, size=4000)[0].iloc[::2]
    sample = discovery.log_normalised(counts).astype("float32")
    assert size_of_a_count(sample.to_numpy()) == pytest.approx(
        10_000 / counts.sum(axis=1).median(), rel=0.05
    )
    assert not discovery.is_split(sample.iloc[:, 15:30])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5, 7])
def test_two_types_of_counts_stay_two(seed):
    counts, truth = discovery.poisson_types(seed)
    assert adjusted_rand_score(truth, gating_of(counts, method="counts").labels) == 1


def test_two_close_modes_of_large_counts_are_a_gate():
    random = np.random.default_rng(0)
    rates = np.tile([2000, 2000, 2, 2, 3, 4, 5, 100], (1000, 1))
    rates[::2, -1] = 180
    table = discovery.log_normalised(pd.DataFrame(random.poisson(rates)).add_prefix("g"))
    assert discovery.gates(table).splits.variable.tolist() == ["g7"]


def test_a_shallow_valley_is_a_gate_if_many_cells_show_it():
    """As between CCR7- and CCR7+ memory T cells, it lies a third below the lower peak."""
    random = np.random.default_rng(0)
    marker = np.r_[random.normal(0, 1, 5000), random.normal(3.5, 1, 15_000)]
    assert discovery.gates(beside_noise(marker)).splits.cut.tolist() == pytest.approx(
        [1.3], abs=0.4
    )


def test_a_small_mixture_has_two_populations():
    assert sum(len(discovery.gates(discovery.mixture(seed, 90)[0])) != 2 for seed in range(20)) <= 1


def beside_noise(marker):
    others = np.random.default_rng(1).normal(size=(len(marker), 4))
    return pd.DataFrame(np.column_stack([marker, others])).add_prefix("g")


@pytest.mark.parametrize(
    ("modes", "spread"), [((0, 4), 1), ((-2, 2), 1), ((-5, 5), 2), ((-1, 1), 0.3), ((9, 20), 0)]
)
def test_two_modes_of_one_marker_are_a_gate(modes, spread):
    values = np.random.default_rng(0).normal(modes, [spread, spread or 2], (500, 2)).ravel()
    gating = mcax.discover(beside_noise(values))
    assert gating.populations.phenotype.tolist() == ["g0-", "g0+"]
    assert adjusted_rand_score([0, 1] * 500, gating.labels) > 0.85


@pytest.mark.parametrize(
    "form",
    [
        lambda z: np.arcsinh(10 * z),
        lambda z: z.clip(-1.5, 1.8),
        lambda z: np.log1p(stats.poisson.ppf(stats.norm.cdf(z), 3)),
        stats.norm.cdf,
    ],
)
def test_modes_that_the_scale_makes_are_none(form):
    assert len(discovery.gates(beside_noise(form(np.random.default_rng(0).normal(size=4000))))) == 1


def test_negative_logarithms_are_no_noise():
    """A delta Ct lies far below zero, where values of arcsinh could only be noise."""
    table = beside_noise(np.random.default_rng(0).normal([-11, -3], 0.7, (500, 2)).ravel())
    assert len(mcax.discover(table.assign(g1=table.g1 / 4 + 3))) == 2


def test_a_noisy_marker_parts_two_clouds():
    random, kind = np.random.default_rng(0), np.arange(1000) % 2
    values = random.normal(size=(1000, 30)) + np.outer(kind, [2.4, *[1] * 29])
    gating = mcax.discover(pd.DataFrame(values).add_prefix("g"), max_populations=2)
    assert gating.splits.iloc[0][["variable", "kind"]].tolist() == ["g0", "level"]
    assert gating.splits.cut[0] == pytest.approx(1.2, abs=0.4)


@pytest.mark.parametrize(("step", "count"), [(1.6, 2), (0.4, 1)])
def test_a_step_in_another_variable_counts_if_it_is_large(step, count):
    table = beside_noise(np.random.default_rng(0).normal(size=6000))
    gating = mcax.discover(table.assign(g1=table.g1 + step * (table.g0 > 1.3)))
    assert len(gating) == count
    assert gating.splits.cut.tolist() == pytest.approx([1.3] * (count - 1), abs=0.1)


def test_slight_wiring_is_no_population_however_sure():
    assert len(discovery.gates(discovery.planted(0.15, 0, 20_000)[0])) == 1


def test_wiring_that_a_confounder_explains_is_no_population():
    table = discovery.NULLS["flow"](7000, 1)
    assert not discovery.is_split(table)
    assert discovery.is_split(table, rules=Rules(wiring=0.05))


def test_rounding_moves_no_gate():
    table = discovery.planted(0.6, 0)[0]
    exact = mcax.discover(table).splits
    rounded = mcax.discover(table.round(4)).splits
    assert exact.variable.tolist() == rounded.variable.tolist()
    assert exact.cut.tolist() == pytest.approx(rounded.cut.tolist(), abs=0.02)


@pytest.mark.parametrize("family", ["normal", "censored", "counts", "t(5)"])
def test_one_population_is_left_whole(family):
    gatings = [
        discovery.gates(discovery.single(family, n, seed, 8))
        for n in (300, 6000)
        for seed in range(5)
    ]
    assert sum(len(gating) > 1 for gating in gatings) <= 1
    whole = next(gating for gating in gatings if len(gating) == 1)
    assert str(whole).startswith("One population (p = ")
    assert whole.populations.iloc[0].tolist() == ["P1", "True", 300, 1.0, ""]
    assert whole.splits.empty
    assert whole.differences.empty


def test_the_tail_of_the_draws_is_calibrated():
    values = stats.gumbel_r.rvs(5, 3, (200_000, 17), random_state=1)
    t = (values[:, 0] - values[:, 1:].mean(axis=1)) / values[:, 1:].std(axis=1)
    for level in (0.05, 0.001):
        assert gumbel_tail(np.quantile(t, 1 - level), 16) == pytest.approx(level, rel=0.2)


def test_a_population_pays_for_its_share_of_the_observations():
    """Else each of many small populations would have the whole `level` to itself."""
    values = np.random.default_rng(0).normal([0, 4.4], size=(120, 2)).ravel()
    alone, among = (
        mcax.discover(beside_noise(marker), min_size=15).splits.p.iloc[-1]
        for marker in (values, np.r_[values, np.random.default_rng(0).normal(-30, 1, 720)])
    )
    assert 1e-6 < alone < 0.0125
    assert among == pytest.approx(4 * alone)


def test_a_cut_through_one_population_is_not_found_again():
    gating = gating_of(discovery.single("normal", 600, 0, 8), {"level": 1, "max_populations": 2})
    assert gating.splits.stability[0] < 0.5
    assert gating.p == 1
    assert "(unstable)" in str(gating)


@pytest.mark.slow
def test_it_depends_on_the_seed_and_not_on_row_order_or_scheduler():
    from distributed import Client

    data = discovery.planted(0.5, 1, 600)[0].round(1)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.02)
    first, shuffled = gating_of(data), data.sample(frac=1, random_state=0)
    with dask.config.set(scheduler="synchronous"):
        others = [gating_of(shuffled.reset_index(drop=True))]
    with dask_cluster(workers=1) as (address, _), Client(address) as client:
        client.wait_for_workers(1, timeout=120)
        others.append(gating_of(data))
    assert len(first) > 1
    for other in others:
        pd.testing.assert_frame_equal(other.splits, first.splits)
    assert others[0].labels.tolist() == first.labels[shuffled.index].tolist()
    assert not gating_of(data, {"seed": 1}).splits.equals(first.splits)


def test_it_honours_sort_variables_and_its_own_limits():
    data, _ = discovery.planted(0.6, 0)
    assert set(gating_of(data, sort=["g1", "g9"]).splits.variable) == {"g1"}
    assert len(gating_of(data, variables=["g0", "g1", "g3", "g5", "g7"])) == 1
    two = gating_of(data, {"max_populations": 2})
    assert len(two) == 2
    assert "stopped at 2" in two.notes[0]
    assert gating_of(data, {"min_size": 600}).populations.n.min() >= 600
    assert "No cut" in str(gating_of(data, {"min_size": 800}))


@pytest.mark.parametrize("option", ["within", "adjust"])
def test_donors_are_no_populations_inside_them(option):
    table = donors.donors("normal", 0, pairs=4)
    assert len(gating_of(table, {"max_populations": 2})) == 2
    assert len(gating_of(table, **{option: "donor"})) == 1
    data, truth = discovery.planted(0.6, 0, 2400)
    data.iloc[:, 2:] += table.groupby("donor").x0.transform("mean").to_numpy()[:, None] * 3
    gating = gating_of(data.assign(donor=table.donor), **{option: "donor"})
    assert adjusted_rand_score(truth, gating.labels) > 0.9
    assert gating.splits.cut[0] == pytest.approx(-0.43, abs=0.05)


def test_a_covariate_is_no_population():
    random = np.random.default_rng(0)
    depth = np.repeat([0, 4], 500) + random.normal(0, 0.5, 1000)
    table = pd.DataFrame(random.normal(size=(1000, 6)) + depth[:, None]).assign(depth=depth)
    assert len(gating_of(table.drop(columns="depth"))) == 2
    assert len(gating_of(table, adjust="depth")) == 1


def test_subsets_are_said_and_every_observation_is_labelled(monkeypatch):
    monkeypatch.setattr("mcax.gates.search_columns.MAX_VARIABLES", 16)
    data, truth = discovery.planted(0.6, 0, 21_000, 18)
    data[["g16", "g17"]] /= 2
    with pytest.warns(mcax.Notice, match="16 most variable of 18"):
        gating = gating_of(data)
    assert "at most 20,000 random observations. All 21,000 are labelled" in str(gating)
    assert adjusted_rand_score(truth, gating.labels) > 0.97


def test_mistakes():
    result = mcax.correlate(mcax.simulate(size=50), sort="PC1")
    with pytest.raises(mcax.InputError, match="built from all the variables"):
        mcax.discover(result)
    for name, value in (("max_populations", 0), ("min_size", 0.1), ("level", 0), ("seed", -1)):
        with pytest.raises(mcax.InputError, match=name):
            mcax.discover(result, **{name: value})
    with pytest.raises(mcax.InputError, match="must be a DataFrame"):
        mcax.discover(3)
