"""Gates as text, on new observations, in a figure, in Gating-ML and on the command line."""

import warnings
import xml.etree.ElementTree as ET
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from matplotlib.text import Text

import mcax
from benchmarks import discovery
from mcax import preparation
from mcax.cli import main, parser
from mcax.cli.load_call import result_of
from mcax.gates.tree import number_text, shortest_cut
from tests import reference
from tests.data.samples import noting


def planted(seed=0):
    return discovery.planted(0.7, seed, 900)[0].rename(index="c{}".format)


def with_gaps_ties_and_constants():
    table = planted().round(1)
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.05).assign(
        flat=1.0, void=np.nan
    ), {}


def staged():
    table = planted()
    return table.assign(
        g0=pd.cut(table.g0, [-9, -1, -0.43, 1, 9], labels=["a", "it's", "c\\", "d"])
    ), {"sort": ["g0", "g1"]}


CASES = {
    "plain": lambda: (planted(), {}),
    "gaps, ties, constants": with_gaps_ties_and_constants,
    "names": lambda: (planted().rename(columns={"g0": "2", "g1": "$a`b$ <i> and", "g2": "in"}), {}),
    "tiny and huge": lambda: (
        planted() * np.r_[1e-12, 1e15, np.ones(14)] + np.r_[1e-9, np.zeros(15)],
        {},
    ),
    "one marker twice": lambda: (
        planted().assign(g0=lambda t: t.g1.where(t.g0 > -0.43, t.g0 - 9)),
        {"sort": "g0"},
    ),
    "expression": lambda: (planted(), {"sort": ["exp(g0)", "2*g1"]}),
    "outside column": lambda: (
        planted().rename(columns={"g0": "pseudo time"}),
        {"sort": ["pseudo time", "g1"], "variables": [f"g{k}" for k in range(1, 16)]},
    ),
    "categories": staged,
    "gaps in a covariate": lambda: (
        planted().assign(batch=[None, *"ab" * 4] * 100),
        {"adjust": "batch", "sort": ["2*g0", "g1"]},
    ),
    "within": lambda: (
        planted().assign(donor=[None, *"ab" * 4] * 100),
        {"within": "donor", "sort": ["g0", "2*g1"]},
    ),
    "spearman, adjust": lambda: (
        planted().assign(batch=list("abc") * 300),
        {"adjust": ["batch", "g15"], "method": "spearman"},
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_a_gate_selects_exactly_its_population(case, tmp_path):
    table, options = CASES[case]()
    with warnings.catch_warnings(action="ignore", category=mcax.Notice):
        mcax.save_archive(
            mcax.correlate(table, **options), tmp_path / "run.zarr", scores_only=True, top=1
        )
    gating = mcax.discover(mcax.open_archive(tmp_path / "run.zarr"))
    assert len(gating) == 3
    assert gating.populations.n.sum() == len(table)
    for name, gate, n, *_ in gating.populations.to_numpy():
        kept = preparation.where(table, condition=gate).index.tolist()
        assert (
            kept
            == table.index[gating.labels == name].tolist()
            == gating[name].observations.tolist()
        )
        assert len(kept) == n
    loaded = mcax.load_gates(gating.save(tmp_path / "gates.json"))
    assert gating.apply(table).tolist() == loaded.apply(table).tolist() == gating.labels.tolist()
    assert loaded.populations.equals(gating.populations[["name", "gate", "phenotype"]])
    shown = loaded._tree.populations_in(mcax.open_archive(tmp_path / "run.zarr"))
    assert shown.labelled.population.tolist() == gating.labels.tolist()
    words = [text.get_text() for text in gating.plot().findobj(Text)]
    assert {*gating, gating.splits.variable[0]} <= set(words)
    assert gating.splits.variable[0] in gating.plot("all").get_suptitle()


@given(st.floats(-1e300, 1e300), st.floats(0, 1e6), st.booleans())
def test_a_cut_lies_in_its_gap_and_no_shorter_number_does(below, width, adjacent):
    above = float(np.nextafter(below, np.inf)) if adjacent else below + width
    assume(below < above)
    cut = float(number_text(shortest_cut(below, above)))
    assert below <= cut < above
    digits = next(k for k in range(17) if float(f"{cut:.{k}e}") == cut)
    if digits:
        assert not any(below <= float(f"{v:.{digits - 1}e}") < above for v in (below, cut, above))


@pytest.fixture(scope="module")
def gating():
    table = planted()
    return mcax.discover(mcax.correlate(table.assign(low=table.g0 < -0.43, plate=list("ab") * 450)))


def test_every_number_is_that_of_the_observations_named(gating):
    assert gating.splits.label[0] == "low"
    assert pd.isna(gating.splits.label[1])
    sides = gating.splits.set_index("parent")
    for row in gating.differences.itertuples():
        for side in ("below", "above"):
            rows = gating[sides.loc[row.parent, side]].table
            r, _, n = reference.correlation(rows[[row.x, row.y]].to_numpy())
            assert (getattr(row, f"r_{side}"), getattr(row, f"n_{side}")) == (
                pytest.approx(r, abs=1e-6),
                n,
            )
    assert isinstance(gating["P1"], mcax.Subpopulation)
    assert gating["P1"].network.edges["g2", "g3"]["r"] > 0.6
    assert list(gating["P1"].table)[-2:] == ["low", "plate"]
    with pytest.raises(KeyError, match="no population 'P9'"):
        gating["P9"]


def test_new_observations(gating):
    new, truth = discovery.planted(0.7, 5, 900)
    new = new.rename(index=str)
    assert (gating.apply(new[["g1", "g0"]]).cat.codes == truth).mean() > 0.97
    assert gating.apply(anndata.AnnData(new)).tolist() == gating.apply(new).tolist()
    with pytest.warns(mcax.Notice, match="900 observations lack"):
        assert gating.apply(new.assign(g0=np.nan)).isna().all()
    with pytest.warns(mcax.Notice, match="already"):
        bent = preparation.arcsinh(new)
    with pytest.warns(mcax.Notice, match="after nothing, and this table had arcsinh 5"):
        assert gating.apply(bent).tolist() == gating.apply(new).tolist()
    with pytest.raises(mcax.InputError, match=r"Cannot apply.*no variable 'g0'"):
        gating.apply(new.drop(columns="g0"))


@pytest.fixture
def flowkit(unavailable):
    with warnings.catch_warnings(action="ignore"):
        try:
            import flowkit
        except ImportError:
            unavailable("FlowKit is not installed; `nox -s tests` installs it")
    return flowkit


FORTESSA = "FCS_3.0_Fortessa_PBS_Specimen_001_A1_A01.fcs"


def assert_flowkit_agrees(flowkit, fcs_path, xml_path, labels):
    """Check that FlowKit puts each event in the population that `labels` gives it."""
    with warnings.catch_warnings(action="ignore"):
        theirs = flowkit.parse_gating_xml(str(xml_path)).gate_sample(flowkit.Sample(fcs_path))
    for name, events in labels.groupby(labels.astype(str).to_numpy()):
        assert np.flatnonzero(theirs.get_gate_membership(name)).tolist() == events.index.tolist()


@pytest.mark.parametrize(
    ("file", "flags", "max_populations"),
    [
        (FORTESSA, "--compensate --arcsinh --cofactor 150 --sort FITC-A AmCyan-A Time", 4),
        ("data1.fcs", "", 4),
        ("../flow/68983.fcs", "--assay flow", 4),
        ("../flow/68983.fcs", "--assay flow --spillover other.csv", 4),
        ("data1.fcs", "--log1p", 1),
    ],
)
def test_flowkit_gets_the_same_events(
    shared, flowkit, file, flags, max_populations, tmp_path, monkeypatch
):
    path = str(shared / "data/fcs" / file)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_text(",PE-Cy7-A,PE-Cy5-A\nPE-Cy7-A,1,0.02\nPE-Cy5-A,0.3,1\n")
    # The command's own preparation, without its figures, which take longer than the search.
    args = parser().parse_args(["discover", path, *flags.split()])
    result, _ = noting(result_of, args, args.inputs, ())
    gating, _ = noting(mcax.discover, result, max_populations=max_populations)
    assert len(gating) > 1 or max_populations == 1
    xml_path, _ = noting(gating.to_gatingml, tmp_path / "gates.xml")
    assert_flowkit_agrees(flowkit, path, xml_path, gating.labels)


def test_flowkit_gets_the_events_that_the_command_lists(shared, flowkit, tmp_path):
    path = str(shared / "data/fcs/G11.fcs")
    flags = ["--compensate", "--arcsinh", "--where", "8 < FSC-A <= 12.5 and SSC-A > 7"]
    assert main(["discover", path, "--max-populations", "4", *flags, "-o", str(tmp_path)]) == 0
    labels = pd.read_csv(tmp_path / "populations.csv", index_col="observation").population
    assert labels.nunique() > 1
    assert_flowkit_agrees(flowkit, path, tmp_path / "gates.xml", labels)


def float32_members(path, table):
    """Return the rows in each gate, as a reader finds them that rounds all numbers to float32."""
    members = {None: np.ones(len(table), bool)}
    for gate in ET.parse(path).getroot():
        (dimension,) = gate
        links, ends, channel = (
            {key.rpartition("}")[2]: value for key, value in part.items()}
            for part in (gate, dimension, dimension[0])
        )
        values = table[channel["name"]].to_numpy(np.float32)
        low, high = (np.float32(ends.get(end, np.nan)) for end in ("min", "max"))
        assert np.isfinite([low, high]).sum() == 1
        members[links["id"]] = members[links.get("parent_id")] & ~(values < low) & ~(values >= high)
    return members


@pytest.mark.parametrize(
    "condition",
    [
        "k > 0",
        "k <= 2",
        "2 > k",
        "1 <= k and near > 1",
        "near <= 1",
        "-1e999 < k < 1e999",
        "k >= 0",
    ],
)
@pytest.mark.parametrize("logged", [False, True])
def test_a_float32_reader_gets_the_same_events(condition, logged, tmp_path):
    table = mcax.simulate(size=100).drop(columns="model").astype(np.float32).astype(float)
    table = table.assign(k=np.arange(200) % 5, near=1 + np.arange(200) % 2 * 2.0**-23)
    kept = preparation.where(table, condition)
    kept = preparation.log1p(kept) if logged else kept
    gating = mcax.discover(mcax.correlate(kept, variables=list("XYZ")), max_populations=1 + logged)
    assert len(gating) == 1 + logged
    members = float32_members(gating.to_gatingml(tmp_path / "gates.xml"), table)
    for name in gating:
        assert table.index[members[name]].tolist() == gating[name].observations.tolist()


def test_flowkit_takes_an_infinite_limit_and_any_name(flowkit, tmp_path):
    table = preparation.arcsinh(mcax.simulate(size=100).rename(columns={"Z": "Z\ufffe\x01"}))
    table = preparation.where(table, "-1e999 < X < 900")
    with pytest.warns(mcax.Notice, match="XML cannot hold the name .* calls it 'Z'"):
        path = mcax.discover(mcax.correlate(table)).to_gatingml(tmp_path / "gates.xml")
    with warnings.catch_warnings(action="ignore"):
        assert len(flowkit.parse_gating_xml(str(path)).get_gate_ids()) >= 4


def test_an_older_archive_gets_a_bound_that_survives_rounding(tmp_path):
    with pytest.warns(mcax.Notice, match="fitted ranks to a line"):
        opened = mcax.open_archive(Path(__file__).parents[1] / "archive/format-2-spearman.zip")
    path = mcax.discover(opened, max_populations=1).to_gatingml(tmp_path / "gates.xml")
    table = pd.DataFrame({"s": [-1.5, -1.4999], "x": 0.0})  # The run had `where` s > -1.5.
    assert float32_members(path, table)["P1"].tolist() == [False, True]


@pytest.mark.parametrize("side", [0, 1])
def test_gaps_go_to_the_side_that_they_resemble(side):
    cells = mcax.simulate(size=300)
    lacking = cells.index[cells.model == ["activation", "inhibition"][side]][:30]
    cells = cells.assign(W=cells.Z * 2 + cells.X, Z=cells.Z.drop(lacking))
    gating = mcax.discover(mcax.correlate(cells, sort="Z"), max_populations=2)
    assert set(gating.labels[lacking]) == {f"P{side + 1}"}


def test_the_level_of_the_search_is_not_that_of_the_networks():
    result = mcax.correlate(planted())
    usual, strict = (mcax.discover(result, max_populations=2, level=p) for p in (0.05, 1e-3))
    for gating in (usual, strict):
        pairs = gating["P1"].correlations
        assert len(gating["P1"].network.edges) == (pairs.p < 0.05).sum() > (pairs.p < 1e-3).sum()


def test_detrend_is_not_ignored_in_silence(capsys):
    with pytest.warns(mcax.Notice, match="detrend .* has no part in finding gates"):
        mcax.discover(mcax.correlate(mcax.simulate(size=20), detrend=True))
    with pytest.raises(SystemExit):
        main(["discover", "--help"])
    assert "--detrend" not in capsys.readouterr().out


def test_what_gatingml_cannot_hold(tmp_path):
    with pytest.raises(mcax.InputError, match="measured channel"):
        mcax.discover(mcax.correlate(planted(), sort="exp(g0)")).to_gatingml(tmp_path / "a.xml")
    filtered = preparation.where(planted(), condition="g5 > -2 or g6 > 0")
    with pytest.warns(mcax.Notice, match="not a rectangle gate"):
        mcax.discover(mcax.correlate(filtered, sort="g0")).to_gatingml(tmp_path / "a.xml")


def test_the_command_takes_a_file_or_its_archive(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mcax.simulate().to_csv("gates.csv", index=False)
    assert main(["discover", "gates.csv", "-o", "out"]) == 0
    printed = capsys.readouterr().out
    assert "+-- Z <= 970: P1, 1,000 (50%)" in printed
    assert len(list(Path("out").iterdir())) == 10
    assert pd.read_csv("out/populations.csv").iloc[-1].tolist() == [1999, "P2", "inhibition"]
    assert main(["run", "gates.csv", "-o", "run.zarr"]) == 0
    capsys.readouterr()
    assert main(["discover", "run.zarr", "-o", "out", "--min-size", "20"]) == 0
    assert capsys.readouterr().out == printed
    for words, message in [
        (["run.zarr", "--log1p"], "--log1p goes with an input file"),
        (["gates.csv", "-o", "."], "it is the input"),
        (["run.zarr", "-o", "."], "it is the input"),
        (["gates.csv", "-o", "gates.csv"], "is a file"),
        (["absent.zarr"], "no archive"),
    ]:
        assert main(["discover", *words]) == 1
        assert message in capsys.readouterr().err
