"""`tests=`, and screening in a huge run: it gives the flags and the rows of the whole table."""

import numpy as np
import pandas as pd
import pytest

import mcax
from benchmarks import draws
from mcax.cli import main
from mcax.correlation import study
from mcax.kernels.inference import prepared
from mcax.scoring import job as jobs
from mcax.scoring import score, screening_threshold, task_graph
from tests.tables import noise, planted, tangled

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")
FLAGS = {"rewiring": "rewired", "opposing": "opposing", "change": "changing"}
WIDTH = 150


def with_flips(table):
    for k in range(1, 12, 2):
        draws.plant(table, "g0", f"g{k}", f"g{k + 1}", 0.15 + 0.04 * k)
    return table


def counts():
    random = np.random.default_rng(0)
    latent = with_flips(noise(1200, WIDTH))
    rates = np.exp(0.7 * latent + random.normal(0, 0.3, (1200, 1))) * np.geomspace(8, 0.05, WIDTH)
    return pd.DataFrame(random.poisson(rates), columns=latent.columns).assign(g0=latent.g0)


def modules():
    table = with_flips(noise(400, WIDTH))
    return table.add(noise(400, 1, 1).g0, axis=0).assign(g0=table.g0)


def opposed_modules():
    """Return two modules that agree where g0 is low, and oppose each other where it is high."""
    table, shared = noise(300, WIDTH), noise(300, 1, 1).g0
    for k in range(1, 60):
        table[f"g{k}"] += 0.02 * k * shared * np.where((k % 2) & (table.g0 > 0), -1, 1)
    return table


def donors(table):
    return table.assign(donor=np.resize(list("abc"), len(table)))


GENES = [f"g{k}" for k in range(1, WIDTH)]
CASES = {
    "null": lambda: (noise(300, WIDTH), {}),
    "flips": lambda: (with_flips(noise(400, WIDTH)), {}),
    "correlated": lambda: (modules(), {}),
    "skewed": lambda: (np.exp(modules()), {"method": "spearman"}),
    "sparse": lambda: (counts(), {}),
    "gappy": lambda: (modules().mask(noise(400, WIDTH, 2) > np.linspace(9, 0.5, WIDTH)), {}),
    "signal-rich": lambda: (tangled(300, WIDTH), {}),
    "many flags": lambda: (opposed_modules(), {}),
    "within": lambda: (donors(with_flips(noise(600, WIDTH))), {"within": "donor"}),
    "counts": lambda: (counts(), {"method": "counts", "variables": GENES}),
    "counts within": lambda: (
        donors(counts()),
        {"method": "counts", "variables": GENES, "within": "donor"},
    ),
}


def assert_same(screened, whole, tests):
    inexact = [f"q_{name}" for name in FLAGS]
    pd.testing.assert_frame_equal(*(t.drop(columns=inexact) for t in (screened, whole)), rtol=1e-4)
    for name in tests:
        assert screened.attrs[FLAGS[name]] == pytest.approx(whole.attrs[FLAGS[name]], rel=0.01)
        q, exact = screened[f"q_{name}"], whole[f"q_{name}"]
        assert (q >= exact * (1 - 1e-4)).all()
        assert (q <= exact * 1.008)[exact <= 0.05].all()


@pytest.mark.slow
@pytest.mark.parametrize("tests", [["rewiring"], ["change"], list(FLAGS)], ids="+".join)
@pytest.mark.parametrize("case", CASES)
def test_screening_keeps_the_flags_and_the_rows(case, tests, monkeypatch):
    table, options = CASES[case]()
    result = mcax.correlate(table, sort="g0", resolution=10, **options)
    whole = mcax.score(result, top=8, tests=tests)
    monkeypatch.setattr(jobs, "FULL_TABLE", 0)
    monkeypatch.setattr(screening_threshold, "_MOST_PILOT", 2000)
    screened = mcax.score(result, top=8, tests=tests)
    assert_same(screened, whole, tests)
    assert "sieve" not in whole.attrs
    if case == "null":
        assert max(screened.attrs["sieve"].values()) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("case", ["correlated", "gappy", "counts within"])
def test_a_tall_table_waits_on_disk(case, monkeypatch):
    table, options = CASES[case]()
    result = mcax.correlate(table, sort="g0", resolution=10, **options)
    whole = mcax.score(result, top=8, tests="rewiring")
    monkeypatch.setattr(jobs, "FULL_TABLE", 0)
    monkeypatch.setattr(study, "_SQUARE_VALUES", 0)
    monkeypatch.setattr(study, "_LEAST_IN_MEMORY", 16)
    monkeypatch.setattr(prepared, "MOST_IN_MEMORY", 0)
    # Six reads, which end inside segments.
    monkeypatch.setattr(prepared, "_ROWS_ON_DISK", len(table) // 6 + 4)
    assert_same(mcax.score(result, top=8, tests="rewiring"), whole, ["rewiring"])


@pytest.mark.parametrize(("case", "top"), [("many flags", 1), ("null", 50)])
@pytest.mark.parametrize("tests", ["rewiring", "opposing"])
def test_a_threshold_that_was_too_low_is_raised(case, top, tests, monkeypatch, tmp_path):
    result = mcax.correlate(CASES[case]()[0].iloc[:, :100], sort="g0", resolution=10)
    whole = mcax.score(result, top=top, tests=tests)
    monkeypatch.setattr(jobs, "FULL_TABLE", 0)
    monkeypatch.setattr(task_graph, "first_thresholds", lambda *_: {tests: 1e-6})
    screened = mcax.save_archive(result, tmp_path / "run", scores_only=True, top=top, tests=tests)
    reached = whole[f"p_{tests}"] <= 0.05  # Beyond that, no run keeps the order.
    assert_same(screened[reached], whole[reached], [tests])
    assert screened.attrs["sieve"][tests] > 1e-6
    assert mcax.query(tmp_path / "run").attrs == screened.attrs


@pytest.mark.parametrize("name", FLAGS)
@pytest.mark.parametrize("top", [None, 5])
def test_one_test_has_its_own_q_and_describes_in_full(name, top):
    result, names = mcax.correlate(planted(200, 8)), ["sort", "x", "y"]
    one = mcax.score(result, tests=name, top=top)
    whole = one[names].merge(mcax.score(result), on=names)
    others = [other for other in FLAGS if other != name]
    assert one[[f"q_{other}" for other in others]].isna().all(axis=None)
    assert not one.reindex(columns=[FLAGS[other] for other in others]).any(axis=None)
    assert set(FLAGS.values()) & set(one.attrs) == {FLAGS[name]}
    assert one[f"p_{name}"].is_monotonic_increasing
    same = one.columns.drop(["pattern", "reversal", "outlier", "outlier_row"])
    same = same.difference([n for other in others for n in (f"q_{other}", FLAGS[other])])
    pd.testing.assert_frame_equal(one[same], whole[same])


def test_mistakes_and_the_notice(monkeypatch):
    result = mcax.correlate(planted(100, 4))
    for options, message in [
        ({"tests": "rewired"}, "no test 'rewired'.*'rewiring'"),
        ({"tests": []}, "at least one"),
        ({"tests": "change", "rank_by": "rewiring"}, "add it to the tests"),
    ]:
        with pytest.raises(mcax.InputError, match=message):
            mcax.score(result, **options)
    for options in ({"rewired": True}, {"pattern": "opposing"}):
        with pytest.raises(mcax.InputError, match="was not run on every triple"):
            mcax.query(mcax.score(result, tests="change"), **options)
    monkeypatch.setattr(score, "_LARGE", 0)
    with pytest.warns(mcax.Notice, match="--tests rewiring"):
        mcax.score(result)


@pytest.mark.parametrize("tests", ["rewiring", "opposing,change"])
def test_every_command_takes_such_an_archive(tests, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mcax.simulate().to_csv("cells.csv", index=False)
    assert main(["run", "cells.csv", "--tests", tests, "-o", "run.zarr"]) == 0
    headline = capsys.readouterr().out.partition("\n")[0]
    assert (" rewired" in headline) == (" opposing" not in headline) == (tests == "rewiring")
    for words in (
        "query run.zarr",
        "query run.zarr --fdr 0.01 --max-q 0.5",
        "info run.zarr",
        "plot run.zarr Z X Y -o a.png",
        "report run.zarr --no-gates --top 1 -o a.html",
    ):
        assert main(words.split()) == 0
    printed = capsys.readouterr()
    assert "mcax 0.1" not in printed.err
    assert " nan" not in printed.out
    assert main(["run", "cells.csv", "-o", "run.zarr"]) == 1
