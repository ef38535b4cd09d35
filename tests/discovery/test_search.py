"""What `discover` finds, and what it leaves whole."""

import dask
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import mcax
from benchmarks import discovery, donors
from mcax.discovery.growth import Growth
from mcax.discovery.inputs import SearchColumns
from mcax.discovery.null import gumbel_tail
from mcax.discovery.tree import Branch
from mcax.scheduling.running import progress_bar
from tests.servers import dask_cluster


def found(data, search=None, **options):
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
    gating = found(cells := mcax.simulate())
    assert gating.populations.gate.tolist() == ["Z <= 970", "Z > 970"]
    assert adjusted_rand_score(cells.model, gating.labels) == 1
    assert gating.splits.iloc[0][["kind", "stability", "label"]].tolist() == ["level", 1.0, "model"]


@pytest.mark.parametrize(("name", "least"), [("Guo", 0.55), ("Kang", 0.52), ("Sachs", 0.28)])
@pytest.mark.slow
def test_real_tables(shared, name, least):
    ((data, truth),) = (
        case for key, case in discovery.real_tables(shared / "data").items() if key.startswith(name)
    )
    assert adjusted_rand_score(truth, discovery.gates(data).labels) > least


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
    assert whole.populations.iloc[0].tolist() == ["P1", "True", 300, 1.0]
    assert whole.splits.empty
    assert whole.differences.empty


def test_the_tail_of_the_draws_is_calibrated():
    values = stats.gumbel_r.rvs(5, 3, (200_000, 17), random_state=1)
    t = (values[:, 0] - values[:, 1:].mean(axis=1)) / values[:, 1:].std(axis=1)
    for level in (0.05, 0.001):
        assert gumbel_tail(np.quantile(t, 1 - level), 16) == pytest.approx(level, rel=0.2)


def test_a_population_pays_for_its_share_of_the_observations():
    """Else each of many small populations would have the whole `level` to itself."""
    inputs = SearchColumns.of(mcax.correlate(discovery.planted(0.4, 0, 600)[0]), seed=0)
    growth = Growth(inputs, None, min_size=15, level=1.0, seed=0, bar=progress_bar(0, False))
    (leaf,) = growth._candidates(Branch(np.arange(600)), 1)
    whole, quarter = (growth._test(leaf._replace(rows=leaf.rows[:n]))[0] for n in (600, 150))
    assert 1e-6 < whole < 0.025
    assert quarter == pytest.approx(4 * whole)


def test_a_cut_through_one_population_is_not_found_again():
    gating = found(discovery.single("normal", 600, 0, 8), {"level": 1, "max_populations": 2})
    assert gating.splits.stability[0] < 0.6


@pytest.mark.slow
def test_it_depends_on_the_seed_and_not_on_row_order_or_scheduler():
    from distributed import Client

    data = discovery.planted(0.5, 1, 600)[0].round(1)
    data = data.mask(np.random.default_rng(0).random(data.shape) < 0.02)
    first, shuffled = found(data), data.sample(frac=1, random_state=0)
    with dask.config.set(scheduler="synchronous"):
        others = [found(shuffled.reset_index(drop=True))]
    with dask_cluster(workers=1) as (address, _), Client(address) as client:
        client.wait_for_workers(1, timeout=120)
        others.append(found(data))
    assert len(first) > 1
    for other in others:
        pd.testing.assert_frame_equal(other.splits, first.splits)
    assert others[0].labels.tolist() == first.labels[shuffled.index].tolist()
    assert not found(data, {"seed": 1}).splits.equals(first.splits)


def test_it_honours_sort_variables_and_its_own_limits():
    data, _ = discovery.planted(0.6, 0)
    assert set(found(data, sort=["g1", "g9"]).splits.variable) == {"g1"}
    assert len(found(data, variables=["g0", "g1", "g3", "g5", "g7"])) == 1
    two = found(data, {"max_populations": 2})
    assert len(two) == 2
    assert "stopped at 2" in two.notes[0]
    assert found(data, {"min_size": 600}).populations.n.min() >= 600
    assert "No cut" in str(found(data, {"min_size": 800}))


@pytest.mark.parametrize("option", ["within", "adjust"])
def test_donors_are_no_populations_inside_them(option):
    table = donors.donors("normal", 0, pairs=4)
    assert len(found(table, {"max_populations": 2})) == 2
    assert len(found(table, **{option: "donor"})) == 1
    data, truth = discovery.planted(0.6, 0, 2400)
    data.iloc[:, 2:] += table.groupby("donor").x0.transform("mean").to_numpy()[:, None] * 3
    gating = found(data.assign(donor=table.donor), **{option: "donor"})
    assert adjusted_rand_score(truth, gating.labels) > 0.9
    assert gating.splits.cut[0] == pytest.approx(-0.43, abs=0.05)


def test_a_covariate_is_no_population():
    random = np.random.default_rng(0)
    depth = np.repeat([0, 4], 500) + random.normal(0, 0.5, 1000)
    table = pd.DataFrame(random.normal(size=(1000, 6)) + depth[:, None]).assign(depth=depth)
    assert len(found(table.drop(columns="depth"))) == 2
    assert len(found(table, adjust="depth")) == 1


def test_subsets_are_said_and_every_observation_is_labelled(monkeypatch):
    monkeypatch.setattr("mcax.discovery.inputs.MOST_VARIABLES", 16)
    data, truth = discovery.planted(0.6, 0, 8000, 18)
    data[["g16", "g17"]] /= 2
    with pytest.warns(mcax.Notice, match="16 most variable of 18"):
        gating = found(data)
    assert "at most 5,000 random observations. All 8,000 are labelled" in str(gating)
    assert adjusted_rand_score(truth, gating.labels) > 0.97


def test_mistakes():
    result = mcax.correlate(mcax.simulate(size=50), sort="PC1")
    with pytest.raises(mcax.InputError, match="built from all the variables"):
        mcax.discover(result)
    for name, value in (("max_populations", 0), ("min_size", 0.1), ("level", 0), ("seed", -1)):
        with pytest.raises(mcax.InputError, match=name):
            mcax.discover(result, **{name: value})
    with pytest.raises(mcax.InputError, match="not DataFrame"):
        mcax.discover(mcax.simulate(size=50))
