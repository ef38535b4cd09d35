"""A huge run screens its pairs, and divides them into squares. Neither may change a finding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcax
from benchmarks import draws
from mcax.archive import identity, writing
from mcax.cli import main
from mcax.correlation import study
from mcax.correlation.pairs import coordinates
from mcax.kernels.inference.contrasts import contrasts_of
from mcax.kernels.inference.window_screening import screened
from mcax.kernels.tiles import Tile
from mcax.kernels.windows import windows_of
from mcax.scoring import job as jobs
from mcax.scoring.hypotheses import TESTS
from mcax.scoring.score_options import ScoreOptions
from mcax.scoring.tasks import _run_tests, task_of
from tests.archive.test_writing import interrupted
from tests.tables import noise, planted, tangled

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


def _copies():
    table = noise(400, 70)
    return table.assign(**{f"g{k}": table.g1 + table[f"g{k}"] * 0.8**k for k in range(2, 60)})


def _wild():
    table = noise(300, 70)
    table.iloc[np.arange(70) * 3 % 50, 1:] *= 1e6 ** np.random.default_rng(0).random((70, 69))
    return table


TABLES = {
    "noise": lambda: planted(500, 100),
    "long": lambda: planted(20_000, 40),
    "small and skewed": lambda: np.exp(planted(30, 70)),
    "two groups": lambda: tangled(300, 70),
    "gaps": lambda: planted(400, 70).mask(noise(400, 70, 1) > np.linspace(1, 7, 70)),
    "ties": lambda: planted(90, 70).round(),
    "counts": lambda: pd.DataFrame(draws.sparse_counts(1500, 130).toarray()).add_prefix("g"),
    "tall counts": lambda: pd.DataFrame(draws.sparse_counts(12_000, 50).toarray()).add_prefix("g"),
    "tall, skewed and gappy": lambda: np.exp(tangled(10_000, 30)).mask(noise(10_000, 30, 1) > 2),
    "near copies": _copies,
    "one vast value": lambda: planted(300, 70).mask(noise(300, 70, 1) > 3, 1e25),
    "wild values": _wild,
}


@pytest.mark.parametrize("level", [1e-4, 0.05, 0.3])
@pytest.mark.parametrize("kind", TABLES)
def test_screening_loses_no_candidate(kind, level):
    table, options = TABLES[kind](), ScoreOptions(fdr=level, top=10)
    sorts = {"g0": "g0", "time": np.arange(len(table))}
    job = jobs.Job.of(mcax.correlate(table, sort=sorts), options, keeps_blocks=False)
    for sort in range(2):
        task = task_of(job, sort, *job.study.pieces(*job.study.pairs[:]))
        for test in TESTS:
            screening, pairs = (
                replace(task, thresholds={test.name: level}),
                np.arange(len(task.first)),
            )
            quick = _run_tests(screening, options, [test.name], pairs)[f"log_{test.name}"]
            plain = _run_tests(task, options, [test.name], pairs)[f"log_{test.name}"]
            differs = quick != plain
            assert (quick[differs] == 0).all()
            assert (plain[differs] > np.log(level)).all()
            if kind in ("noise", "gaps") and level <= 0.05:
                assert (quick == 0).mean() > 0.85


def test_few_sparse_pairs_of_a_tall_table_pass_that_need_not():
    result = mcax.correlate(TABLES["tall counts"](), sort={"time": np.arange(12_000)})
    options = ScoreOptions(top=10)
    job = jobs.Job.of(result, options, keeps_blocks=False)
    task = replace(
        task_of(job, 0, *job.study.pieces(*job.study.pairs[:])), thresholds={"rewiring": 0.002}
    )
    assert len(_run_tests(task, options, ["rewiring"], np.arange(0))["pair"]) < 0.01 * len(
        task.first
    )


@pytest.mark.parametrize(
    "kind", ["noise", "ties", "counts", "near copies", "wild values", "one vast value"]
)
def test_rough_correlations_are_right_to_five_decimals(kind):
    run = study.Study.of(mcax.correlate(TABLES[kind]() * 1e-30, sort="g0"))
    correlator, pairs = run.correlator(0)[0], run.pairs[:]
    exact = correlator.correlations(*pairs)
    for tile in correlator.method.rough_tiles(correlator, *pairs):
        np.testing.assert_allclose(tile.r[:, : len(tile.pairs)], exact[:, tile.pairs], atol=5e-6)


def test_a_correlation_that_rounds_past_one_is_kept():
    windows = windows_of(np.arange(400.0), 10)
    r = np.zeros((len(windows.start) + 1, 2), np.float32)
    r[:-1][windows.stop <= 200], r[:-1][windows.start >= 200] = [1.000001, 0], [-0.9, -0.9]
    tile, dof = Tile(np.arange(2), r), windows.size[:, None] - 2.0
    assert screened(tile, tile.r, dof, contrasts_of(windows), 1e-3, None).pairs.tolist() == [0]


@pytest.fixture
def as_if_huge(monkeypatch):
    def patch():
        monkeypatch.setattr(jobs, "_LEAST_SIDE", 7)
        monkeypatch.setattr(jobs, "_MOST_SIDE", 7)
        for module, name in ((coordinates, "MOST_LISTED"), (writing, "_MOST_LABELS")):
            monkeypatch.setattr(module, name, 0)

    return patch


@pytest.mark.parametrize("rank_by", [None, "rewiring"])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "spearman"}, {"within": "batch"}, {"detrend": True, "adjust": "batch"}],
    ids=str,
)
def test_squares_give_the_head_of_the_whole_table(as_if_huge, options, rank_by):
    table = tangled(150, 30).assign(batch=list("abc") * 50, flat=1.0)
    table.loc[::9, "g20"] = np.nan
    options = options | {"sort": ["g3", "g1*g2"], "resolution": 10}
    whole = mcax.score(mcax.correlate(table, **options), rank_by=rank_by)
    as_if_huge()
    result = mcax.correlate(table, **options)
    assert len(jobs.Job.of(result, ScoreOptions(top=9), keeps_blocks=False).pair_parts()) == 15
    for top in (40, len(whole) - 70):  # The second ends among triples that are tied at p = 1.
        best = mcax.score(result, rank_by=rank_by, top=top)
        pd.testing.assert_frame_equal(best, whole.head(top))
        assert best.attrs | {"top": None} == whole.attrs


def test_a_run_in_squares_resumes_and_opens_without_stored_labels(as_if_huge, tmp_path, capsys):
    table, path, saving = planted(200, 20), tmp_path / "run.zarr", {"scores_only": True, "top": 30}
    listed = mcax.correlate(table, sort="g0")
    expected = mcax.save_archive(listed, tmp_path / "listed.zarr", **saving)
    as_if_huge()
    result = mcax.correlate(table, sort="g0")
    interrupted(result, path, **saving)
    with pytest.raises(mcax.ArchiveError, match=r"unfinished: [1-5] of 6 chunks"):
        mcax.open_archive(path)
    pd.testing.assert_frame_equal(mcax.save_archive(result, path, **saving), expected)
    assert not {"pair", "x", "y", ".mcax"} & {file.name for file in path.iterdir()}
    assert xr.open_zarr(path).table.shape == (200, 20)

    opened = mcax.open_archive(path)
    assert coordinates.has_all_pairs(opened)
    assert "all_pairs" not in opened.attrs
    pd.testing.assert_frame_equal(mcax.query(opened), expected)
    xr.testing.assert_equal(*(mcax.select(r, "g0", "g2", "g1") for r in (opened, listed)))
    assert main(["info", str(path), "--verify"]) == 0
    assert "pairs         190\n" in capsys.readouterr().out
    # It is the same run as one that listed its labels.
    assert mcax.save_archive(result, tmp_path / "listed.zarr", **saving).equals(expected)


def test_digests_do_not_depend_on_how_much_is_read_at_once(monkeypatch):
    result = mcax.correlate(tangled(60, 5, gaps=0.1))
    whole = identity.identity_of(result, ScoreOptions(), False)
    monkeypatch.setattr(identity, "_VALUES_AT_ONCE", 3)
    assert identity.identity_of(result, ScoreOptions(), False) == whole


def test_rounding_is_no_evidence_where_two_genes_never_vary_together():
    table = TABLES["counts"]()
    table = table.assign(twin=table.g0)
    scores = mcax.score(mcax.correlate(table, sort="g0", pairs=[("twin", "g28"), ("twin", "g35")]))
    assert scores.p_rewiring.tolist() == [1.0, 1.0]


@pytest.mark.parametrize("top", [None, 12])
def test_one_gene_against_many_is_scored_a_few_at_a_time(monkeypatch, top):
    result = mcax.correlate(tangled(100, 40), sort=["g0", "g1", "g2"], against="g5", resolution=8)
    whole = mcax.score(result, top=top)
    monkeypatch.setattr(study, "_SQUARE_VALUES", 0)
    monkeypatch.setattr(study, "_LEAST_IN_MEMORY", 8)
    run = study.Study.of(result)
    assert list(map(len, run.divided(*run.pairs[:]))) == [7] * 5 + [4]
    for same in (result, result.compute()):
        pd.testing.assert_frame_equal(mcax.score(same, top=top), whole)
