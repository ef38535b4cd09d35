"""`explain`: what stands, which confounder is named, and where the verdicts show."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import mcax
from benchmarks import artefacts
from benchmarks.count_tables import depths, flips, sequenced
from benchmarks.explaining import of_planted, verdicts
from mcax.cli import main
from mcax.sensitivity import check_sample
from mcax.sensitivity.verdict_columns import VERDICT
from mcax.view.model.ranking import scores_for
from tests.tables import noise, planted

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


@pytest.fixture(scope="module")
def typed():
    """Four labelled cell types, with three planted flips."""
    case = artefacts.case("types", 0, flip=0.5)
    return case.table.assign(
        kind=np.array(list("ABCD"))[case.kind], donor=np.tile(list("abc"), 1000)
    )


@pytest.fixture(scope="module")
def archive(typed, tmp_path_factory):
    path = tmp_path_factory.mktemp("verdicts") / "run.zarr"
    mcax.save_archive(
        mcax.correlate(typed, sort="g0", resolution=4), path, scores_only=True, explain=60
    )
    return path


@pytest.mark.parametrize("family", artefacts.FAMILIES)
def test_an_artefact_is_named_and_a_flip_stands(family):
    null = (artefacts.case(family, seed).table for seed in (20, 21))
    causes = pd.concat([verdicts(table, artefacts.SORTS).explained_by for table in null])
    assert len(causes) > 50
    assert (causes == "").mean() < 0.05
    assert causes[causes != "weak"].mode()[0] == artefacts.FAMILIES[family]
    found = of_planted(verdicts(artefacts.case(family, 20, flip=0.6).table, ["g0"]))
    assert found.stands.sum() >= 2


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "spearman"}, {"detrend": True}, {"adjust": "donor"}, {"within": "donor"}],
    ids=str,
)
@pytest.mark.parametrize("gaps", [0, 0.03])
def test_a_label_is_named_under_any_options(typed, options, gaps):
    genes = typed.filter(regex=r"g\d")
    genes = genes.mask(np.random.default_rng(0).random(genes.shape) < gaps)
    found = verdicts(typed.assign(**genes), ["g0"], **options)
    assert of_planted(found).stands.tolist() == [True] * 3
    assert found.stands.sum() <= 5
    assert (found.explained_by == "kind").mean() > 0.7


@pytest.mark.parametrize("method", ["partial", "shrinkage"])
def test_methods_that_read_all_variables(method):
    table = planted(1500, 10).clip(lower=-1).assign(donor=np.tile(list("abc"), 500))
    best = mcax.explain(mcax.correlate(table, sort="g0", method=method, resolution=2)).iloc[0]
    assert [best.x, best.y, best.stands, best.agreement] == ["g1", "g2", True, 1]
    assert best.left_by_floor > 0.7


def test_a_flip_that_cell_size_masks_is_judged_without_the_size():
    table = artefacts.case("size", 1, flip=0.45).table
    flip = of_planted(verdicts(table, ["g0"])).set_index("x").loc["g14"]
    assert flip.stands
    assert flip.z == pytest.approx(3.7, abs=0.1)  # With the size left in it is 2.6, and weak.


def test_counts():
    table = flips(0, 2)
    found = verdicts(table, ["t"], method="counts")
    flipped = found.y.str[1:].astype(int) - found.x.str[1:].astype(int) == 1
    assert found.stands[flipped].mean() > 0.9
    assert found.left_by_floor.isna().all()
    pairs = mcax.compare(table.drop(columns="t"), table.t < 0.5, method="counts", explain=10)
    assert pairs.stands[:10].all()


def test_counts_in_which_types_differ_only_in_their_means():
    random = np.random.default_rng(0)
    kind = random.integers(3, size=3000)
    rates = np.exp(random.normal(size=(3, 40))[kind] + 0.4 * random.normal(size=(3000, 40)))
    table = sequenced(random, rates, depths(random, 3000))
    found = verdicts(table.assign(t=kind + random.normal(size=3000)), ["t"], method="counts")
    assert (found.explained_by == "types").sum() > 20 * max(found.stands.sum(), 1)


def test_the_papers_mixture_stands_between_its_models():
    found = mcax.explain(mcax.correlate(mcax.simulate()))
    assert found[["stands", "explained_by", "between"]].to_numpy().tolist() == [[True, "", "model"]]
    assert "only between the groups of 'model'" in found.attrs["summary"]


def test_a_known_reversal_in_t_cells_stands(shared):
    cells = mcax.read(shared / "data/citeseq/pbmc10k_proteins.csv", assay="adt")
    cells = cells.query("CD3 > 5.6 and CD4 > 5 and CD8a < 5 and CD14 < 5")
    found = mcax.explain(mcax.correlate(cells, sort="TIGIT"))
    assert mcax.query(found, pair=("CD25", "CD127")).stands.item()


def test_agreement_is_that_of_each_donors_own_cells(typed):
    for row in verdicts(typed, ["g0"]).tail(20).itertuples():
        inside, agreeing = typed.g0.between(row.rewiring_min, row.rewiring_max), []
        for _, cells in typed.groupby("donor"):
            sides = cells[inside[cells.index]], cells[~inside[cells.index]]
            r = [side[row.x].corr(side[row.y]) for side in sides]
            agreeing.append((r[0] > r[1]) == (row.r_inside > row.r_outside))
        assert row.agreement == pytest.approx(np.mean(agreeing))


def test_shuffled_copies_and_a_label_with_a_checks_name(typed):
    copies = artefacts.case("repeated rows", 0).table.sample(frac=1, random_state=0)
    assert (
        verdicts(copies.reset_index(drop=True), ["g0"]).explained_by == "dependence"
    ).mean() > 0.9
    found = verdicts(typed.rename(columns={"kind": "size"}), ["g0"])
    assert found.explained_by.mode()[0] == "size (label)"


def test_it_is_seeded_and_top_changes_no_verdict():
    result = mcax.correlate(artefacts.case("qPCR", 0).table, sort="g0")
    whole = mcax.explain(result)
    pd.testing.assert_frame_equal(mcax.explain(result, top=5), whole.head(5), rtol=1e-4)
    assert not mcax.explain(result, seed=1).left_by_floor.equals(whole.left_by_floor)


def test_a_wide_and_long_table_is_sampled_and_says_so(monkeypatch):
    monkeypatch.setattr(check_sample, "_MOST_ROWS", 1000)
    monkeypatch.setattr(check_sample, "_LEAST_ROWS", 1000)
    result = mcax.correlate(planted(1500, 130).clip(lower=-1), sort="g0", resolution=2)
    with pytest.warns(mcax.Notice, match="rest on 1,000 of the 1,500"):
        assert mcax.explain(result).stands.iloc[0]


def test_smoothing_and_a_fitted_order_get_a_notice():
    table = artefacts.case("types", 0).table
    values = table.to_numpy()
    axes = values @ np.linalg.svd(values - values.mean(axis=0), False)[2][:5].T
    smoothed = pd.DataFrame(
        values[KDTree(axes).query(axes, 15)[1]].mean(axis=1), columns=table.columns
    )
    with pytest.warns(mcax.Notice, match="smoothed or imputed"):
        verdicts(smoothed, ["g0"])
    with pytest.warns(mcax.Notice, match="'t' seems to be computed from these same"):
        verdicts(table.assign(t=axes[:, 0]), ["t"])
    with warnings.catch_warnings(action="error"):
        assert len(verdicts(table.assign(t=axes[:, 0] + 4 * noise(3000, 1).g0), ["t"]))


def test_nothing_to_explain_and_bad_input():
    result = mcax.correlate(noise(60, 4))
    found = mcax.explain(result)
    assert (len(found), found.attrs["summary"]) == (0, "No triple is rewired.")
    assert list(found)[-len(VERDICT) :] == list(VERDICT)
    assert mcax.query(found, standing=True).empty
    with pytest.raises(mcax.InputError, match="compare with explain"):
        mcax.explain(found)
    with pytest.raises(mcax.InputError, match="top"):
        mcax.explain(result, top=0)
    with pytest.raises(mcax.InputError, match="seed"):
        mcax.explain(result, seed=-1)
    with pytest.raises(mcax.InputError, match="is a function"):
        mcax.explain(mcax.correlate(noise(60, 4), method=lambda x, y: 0.0))
    with pytest.raises(mcax.InputError, match="no verdicts"):
        mcax.query(mcax.score(mcax.correlate(planted())), standing=True)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_compare_names_another_mix_of_types_and_a_floor(typed, method):
    chance = np.where(typed.kind == "A", 0.9, 0.3)
    group = np.random.default_rng(0).random(len(typed)) < chance
    found = mcax.compare(typed, group, method=method, explain=100)
    plain = mcax.compare(typed, group, method=method)
    pd.testing.assert_frame_equal(found[plain.columns], plain)
    assert found.explained_by[found.stands.notna()].mode()[0] == "kind"
    assert found.stands.sum() <= 4

    latent = np.sqrt(0.7) * noise(6000, 1, 1).to_numpy() + np.sqrt(0.3) * noise(6000, 10)
    lower = np.arange(6000) % 2
    found = mcax.compare(
        latent.sub(2.3 * lower - 1, axis=0).clip(lower=0), lower, method=method, explain=45
    )
    assert found.explained_by[found.stands.notna()].mode()[0] == "floor"


def test_an_archive_keeps_its_verdicts_apart_from_its_scores(typed, archive, monkeypatch):
    result, opened = mcax.correlate(typed, sort="g0", resolution=4), mcax.open_archive(archive)
    fresh = mcax.explain(result, mcax.score(result), 60)
    assert len(mcax.explain(opened, top=70)) == 70
    assert list(mcax.query(archive)) == list(mcax.score(result))
    monkeypatch.setattr("mcax.archive.verdict_lookup._judged", None)
    pd.testing.assert_frame_equal(mcax.explain(opened, top=60), fresh)
    for source in (archive, opened, fresh):
        pd.testing.assert_frame_equal(mcax.query(source, standing=True), fresh[fresh.stands])
    assert len(mcax.query(archive, standing=False)) == (~fresh.stands).sum()


def test_stored_verdicts_do_not_answer_for_another_seed(typed, archive):
    result, opened = mcax.correlate(typed, sort="g0", resolution=4), mcax.open_archive(archive)
    fresh = mcax.explain(result, mcax.score(result), 10, seed=1)
    assert not fresh.equals(mcax.explain(opened, top=10))
    pd.testing.assert_frame_equal(mcax.explain(opened, top=10, seed=1), fresh)


def test_a_plot_gives_the_verdict_or_the_q(archive):
    opened = mcax.open_archive(archive)

    def title(**wanted):
        names = mcax.query(archive, **wanted).iloc[0][["sort", "x", "y"]]
        return mcax.plot(opened, *names).get_suptitle().replace("\n", " ")

    assert "It is explained by the groups of 'kind'" in title(standing=False)
    assert "stands after every check for artefacts. Same direction in 100%" in title(standing=True)
    assert "Not rewired (q " in title(rewired=False)


def test_the_app_and_the_report_lead_with_it(archive, tmp_path):
    opened, standing = mcax.open_archive(archive), mcax.query(archive, standing=True)
    listing = mcax.browse(opened, gating=False).listing
    assert listing.table.value.rewired[0] == "stands"
    listing.restore({"pattern": "stands"})
    assert listing.table.value.x.tolist() == standing.x.tolist()
    page = mcax.report(opened, tmp_path / "a.html", top=1, gating=False).read_text("utf-8")
    assert f"{len(standing)} stand." in page
    assert f"The surest pair that stands is {standing.x.iloc[0]} and" in page


def test_the_command_line(typed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    typed.to_csv("cells.csv", index=False)
    typed.assign(high=np.where(typed.g0 > 0, "yes", "no")).to_csv("halves.csv", index=False)

    def output_of(line):
        assert main(line.split()) == 0
        return " ".join("".join(capsys.readouterr()).split())

    run = "run cells.csv --sort g0 --resolution 4 --scores-only -o run.zarr"
    first = output_of(f"{run} --explain 60")
    assert "Of the best 60 of" in first
    assert "are explained by the groups of 'kind'" in first
    assert "--scores-only --within kind -o run-within.zarr" in first
    assert "Of the best 70 of" in output_of(f"{run} --explain 70")
    assert "add --explain N" in output_of("query run.zarr --standing -o standing.csv")
    assert pd.read_csv("standing.csv").stands.tolist() == [True] * len(
        mcax.query("run.zarr", standing=True)
    )
    assert "Of the best 65 of" in output_of("query run.zarr --explain 65")
    assert "stands" not in output_of(f"{run} --explain 0 --overwrite")
    assert "stands" in output_of("query run.zarr --standing")
    assert "differing pairs" in output_of("compare halves.csv --by high --explain 9 -o pairs.csv")
    assert pd.read_csv("pairs.csv").stands.count() == 9


def test_every_view_has_as_many_verdicts_as_the_run_stored(typed, tmp_path):
    result, path = mcax.correlate(typed, sort=["g0", "g1"], resolution=4), tmp_path / "run.zarr"
    scores = mcax.save_archive(result, path, explain=3, progress=False)
    opened = mcax.open_archive(path)
    assert scores.rewired.sum() > 5
    assert scores_for(opened, None).stands.notna().sum() == 3
    assert sum(len(mcax.query(path, standing=answer)) for answer in (True, False)) == 3
    mixed, fresh = mcax.explain(opened, top=5), mcax.explain(result, top=5)
    mixed, fresh = (table[list(VERDICT)].reset_index(drop=True) for table in (mixed, fresh))
    pd.testing.assert_frame_equal(mixed, fresh, rtol=1e-4)
