"""Only genes and markers are variables, whatever stands beside them and whatever it is called."""

import json
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mcax
from mcax.cli import main
from tests.data.assays import samples
from tests.data.samples import load, noting, variables_of, write_fcs
from tests.io.samples import write_10x

CASES = Path(__file__).with_name("cases")
EXPECTED = json.loads((CASES / "expected.json").read_text())
MARKERS = ["CD3", "CD4", "CD8", "CD19"]


def intensities(columns, size=400):
    return np.random.default_rng(0).lognormal(6, 1.2, (size, columns))


@pytest.mark.parametrize("name", EXPECTED)
def test_each_case(name):
    case = EXPECTED[name]
    paths = [CASES / file for file in case.get("files", [name])]
    cells, said = noting(mcax.load, paths, case["assay"])
    table, raw = cells.to_pandas(), noting(mcax.read, paths)[0]
    assert variables_of(cells) == case.get("variables", variables_of(cells))
    assert case.get("roles", {}).items() <= cells.roles.role.to_dict().items()
    assert case.get("must_notice", "") in said
    for column in case.get("unchanged", ()):
        assert table[column].tolist() == raw[column][table.index].tolist()
    if "transformed" in case:
        gene = variables_of(cells)[0]
        assert np.allclose(table[gene], raw[gene][table.index]) != case["transformed"]
    least, most = case.get("observations", (1, len(raw)))
    assert least <= len(cells) <= most


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if name.endswith(".csv") and "variables" in EXPECTED[name]]
)
def test_the_values_decide_where_the_names_say_nothing(name):
    case, table = EXPECTED[name], pd.read_csv(CASES / name)
    # A position has no pattern of values, so its name is all that there is to go by.
    others = [one for one in table if one not in case["variables"] and "entroid" not in one]
    table = table.rename(columns={one: f"col{place}" for place, one in enumerate(others)})
    assay = "umi" if case["assay"] == "auto" else case["assay"]
    assert variables_of(load(table, assay)) == case["variables"]


@pytest.mark.parametrize("assay", ["qpcr", "cytof", "umi", "adt"])
def test_no_measurement_is_set_aside(assay):
    table = samples.TABLES[assay]()
    assert variables_of(load(table, assay)) == list(table)
    assert variables_of(load(table.sort_values(table.columns[1]), assay)) == list(table)


def test_a_library_size_is_of_the_variables_alone():
    case = EXPECTED["counts_with_scores.csv"]
    counts = pd.read_csv(CASES / "counts_with_scores.csv")[case["variables"]]
    table = load(CASES / "counts_with_scores.csv").to_pandas()
    plain = np.log1p(10_000 * counts.div(counts.sum(axis=1), axis=0))
    np.testing.assert_allclose(table[case["variables"]], plain.loc[table.index])


def test_counts_with_the_noise_of_rounding_are_counts():
    counts = samples.umis(genes=300)
    cells = load(np.expm1(np.log1p(counts)))
    assert (cells.recipe.assay, cells.recipe.method) == ("umi", "counts")
    assert variables_of(cells) == list(counts)


def test_bright_genes_among_dim_ones_stay_genes():
    counts = samples.umis(genes=300)
    scaled = (counts * np.random.default_rng(0).uniform(0.7, 1.3, (len(counts), 1))).round(3)
    assert variables_of(load(scaled, "umi")) == list(counts)


@pytest.mark.parametrize(
    "form", ["mapping", "table", "file", "file without a header", "file with a title"]
)
def test_the_user_has_the_last_word(form, tmp_path):
    path, wanted = CASES / "counts_with_scores.csv", {"Actb": "technical", "lib": "order"}
    corrected = load(path).roles
    corrected.loc[list(wanted), "role"] = list(wanted.values())
    sheet = tmp_path / "roles.csv"
    corrected.to_csv(sheet)
    if form == "file without a header":
        sheet.write_text("Actb;Technical\nlib;order\n")
    if form == "file with a title":
        sheet.write_text("Plate 1\n\nWhy,Role,Name\nbright,technical,Actb\n,order,lib\n")
    cells = load(path, roles={"mapping": wanted, "table": corrected}.get(form, sheet))
    assert cells.roles.loc[list(wanted)].to_numpy().tolist() == [
        ["technical", "as given"],
        ["order", "as given"],
    ]
    table = cells.to_pandas()
    assert table.Actb.tolist() == pd.read_csv(path).Actb[table.index].tolist()
    np.testing.assert_allclose(np.expm1(table[variables_of(cells)]).sum(axis=1), 10_000)


def test_a_column_can_be_made_a_variable_again():
    cells = load(CASES / "ions_with_design.csv", "cytof", {"minutes": "variable"})
    raw = pd.read_csv(CASES / "ions_with_design.csv").minutes
    np.testing.assert_allclose(cells["minutes"], np.arcsinh(raw[cells.index] / 5))


@pytest.mark.parametrize(
    ("roles", "cause"),
    [
        ({"X": "marker"}, "no role .*'marker'"),
        ({"W": "order"}, "no column 'W'"),
        ({"model": "variable"}, "'model' holds text"),
        (["X"], "roles must map columns to roles"),
    ],
)
def test_a_bad_role_is_named(roles, cause):
    with pytest.raises(mcax.InputError, match=cause):
        mcax.load(mcax.simulate(size=30), None, roles)


def test_a_command_prints_the_roles_and_takes_corrections(capsys):
    words = ["discover", str(CASES / "ions_with_design.csv"), "--assay", "cytof"]
    assert main([*words, "--max-populations", "1", "--roles", "pS6=order"]) == 0
    (line,) = (one for one in capsys.readouterr().err.splitlines() if one.startswith("roles: "))
    assert "9 variables" in line
    assert "label: 'minutes'; order: 'pS6'" in line


def test_rhapsodys_antibodies_are_no_genes():
    counts = samples.umis()
    antibodies = samples.antibodies(len(counts)).rename(columns=lambda name: f"{name}|AHS01|pAbO")
    assert variables_of(load(counts.join(antibodies))) == list(counts)


def test_informs_ids_and_areas_are_no_markers():
    markers = [f"Entire Cell {name} (Opal 520) Mean (Normalized Counts)" for name in MARKERS]
    others = ["Nucleus Area (pixels)", "Entire Cell Area (square microns)", "Confidence"]
    others += ["Cell X Position", "Cell Y Position", "Nucleus Axis Ratio", "Total Cells"]
    table = pd.DataFrame(intensities(11), columns=[*markers, *others])
    table["Cell ID"], table["Process Region ID"] = np.arange(400) + 1, np.arange(400) // 390
    assert variables_of(load(table)) == markers


def test_a_mass_cytometers_beads_background_and_barcodes_are_no_markers(tmp_path):
    stains = dict(zip(["Nd142Di", "Nd143Di", "Nd144Di", "Nd145Di"], MARKERS, strict=True))
    stains |= {"Ce140Di": "140Ce_EQBeads", "BCKG190Di": "190BCKG", "Pd102Di": "102Pd_MCB1"}
    stains |= {"Xe131Di": "131Xe", "Ir191Di": "191Ir_DNA1", "Ba138Di": "138Ba_Environ"}
    channels = [{"N": name, "S": stain} for name, stain in stains.items()]
    channels += ["beadDist", "bc_separation_dist", "mahalanobis_dist", "Residual"]
    path = write_fcs(tmp_path / "ions.fcs", intensities(14), channels)
    assert variables_of(load(path)) == MARKERS


def test_an_anndata_of_events_has_its_clock_among_the_variables():
    names = pd.Index([*MARKERS, "Time", "Event_length", "Residual"], dtype=object)
    adata = anndata.AnnData(intensities(7), var=pd.DataFrame(index=names))
    assert variables_of(load(adata, "cytof")) == MARKERS


def test_the_types_of_fcs_32_are_believed(tmp_path):
    types = {"P1": "Forward Scatter", "P2": "Side Scatter", "P3": "Raw Fluorescence"}
    types |= dict.fromkeys(MARKERS, "Unmixed Fluorescence")
    channels = [{"N": name, "TYPE": kind} for name, kind in types.items()]
    path = write_fcs(tmp_path / "tube.fcs", intensities(7), channels, version="3.2")
    assert variables_of(load(path)) == MARKERS


@pytest.mark.parametrize("stained", [False, True])
@pytest.mark.parametrize("spelling", ["V{}-A", "V{} (420)-A", "405CH{}-A"])
def test_raw_spectral_detectors_are_noticed(spelling, stained, tmp_path):
    detectors = [
        {"N": spelling.format(k), "S": f"Ch {k}" if stained else None} for k in range(1, 9)
    ]
    raw = write_fcs(tmp_path / "raw.fcs", intensities(8), detectors)
    assert "unmix" in noting(mcax.load, raw)[1]
    dyes = [{"N": n, "S": s} for n, s in zip(samples.DETECTORS, MARKERS, strict=True)]
    both = write_fcs(tmp_path / "both.fcs", intensities(12), [*detectors, *dyes])
    assert variables_of(load(both)) == MARKERS


def test_auto_asks_where_it_cannot_tell():
    random = np.random.default_rng(0)
    ions = np.ceil(samples.ions()).clip(lower=0).astype(int)
    with pytest.raises(mcax.InputError, match=r"ions \(cytof\).*transcripts \(umi\)"):
        mcax.load(ions)
    logged = pd.DataFrame(random.normal(25, 1.5, (200, 30)), columns=list(samples.cts()))
    with pytest.raises(mcax.InputError, match=r"Which assay.*Ct"):
        mcax.load(logged)
    rare = random.lognormal(4, 1, (200, 300)) * (random.random((200, 300)) < 0.01)
    with pytest.raises(mcax.InputError, match="Which assay"):
        mcax.load(pd.DataFrame(rare).add_prefix("g"))


def test_auto_takes_ready_values_as_they_are_and_says_so():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 3)), columns=list("abc"))
    cells, said = noting(mcax.load, table)
    assert cells.to_pandas().equals(table)
    assert "taken as they are" in said


def test_the_empty_droplets_of_a_raw_matrix_are_left_out(tmp_path):
    random = np.random.default_rng(0)
    depths = np.concatenate([random.lognormal(8, 0.4, 60), random.lognormal(4, 0.5, 6000)])
    counts = sparse.coo_matrix(random.poisson(depths[:, None] * np.full(30, 1 / 30)))
    entries = zip(counts.row, counts.col, counts.data, strict=True)
    cells, said = noting(mcax.load, write_10x(tmp_path / "raw", counts.shape, entries))
    assert cells.index.tolist() == [f"bc{k}" for k in range(60)]
    assert "6,000 of 6,060 observations are empty droplets" in said


def test_a_steady_signal_is_no_drift(tmp_path):
    values = np.column_stack([intensities(4, 3000), np.arange(3000)])
    assert (
        "Time"
        not in noting(mcax.load, write_fcs(tmp_path / "a.fcs", values, [*MARKERS, "Time"]))[1]
    )


def test_cells_off_a_lineage_are_mentioned():
    table = mcax.simulate(size=100)
    table.loc[:59, "Z"] = np.nan
    with pytest.warns(mcax.Notice, match="Of 200 observations, 60 lack 'Z'"):
        mcax.correlate(table, sort="Z")
