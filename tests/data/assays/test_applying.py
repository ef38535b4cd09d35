import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax import preparation
from mcax.cli import main
from mcax.data.assays import ASSAYS
from mcax.io.provenance import measured_columns, provenance
from tests.data.assays import samples
from tests.data.assays.samples import MARKERS, POOR, flow_file, raw_file
from tests.io.samples import read_noting, read_quietly

pytestmark = pytest.mark.filterwarnings("ignore::mcax.Notice")


def expected_values(assay, table):
    """Prepare the sound observations by hand."""
    if assay == "qpcr":
        return (26 - samples.cts()[POOR:]).clip(lower=0)
    if assay == "cytof":
        return np.arcsinh(samples.ions()[POOR:] / 5)
    if assay == "adt":
        return np.log1p(samples.antibodies()[POOR:])
    if assay == "umi":
        counts = samples.umis()[POOR:]
        logged = np.log1p(counts.div(counts.sum(axis=1), axis=0) * 10_000)
        return logged.loc[:, logged.var().rank(ascending=False) <= 50]
    raw = samples.stains()[MARKERS] if assay == "imaging" else samples.dyes()
    cofactors = pd.Series(provenance(table)["preparation"][-1]["cofactor"])
    return np.arcsinh(pd.DataFrame(raw, columns=MARKERS)[POOR:] / cofactors)


@pytest.mark.parametrize("assay", ASSAYS)
def test_each_assay_is_recognised_and_gives_the_values_made_by_hand(assay, tmp_path):
    path = raw_file(assay, tmp_path)
    table, said = read_noting(path, assay="auto")
    assert f"This looks like {ASSAYS[assay].title}, from " in said
    assert re.search(rf"Left out as poor: {POOR} of \S+ observations are \w+ \w+, \w", said)
    expected = expected_values(assay, table)
    pd.testing.assert_frame_equal(table[measured_columns(table)], expected, atol=1e-4)
    pd.testing.assert_frame_equal(read_quietly(path, assay=assay), table)
    assert len(read_quietly(path, assay=assay, keep_poor=True)) == len(table) + POOR
    floor = {"cytof": np.arcsinh(3 / 5), "flow": 0.9, "imaging": None}.get(assay, 0)
    assert provenance(table)["assay"]["floor"] == floor


def prepared_by(path, *flags):
    archive = path.with_name("run.zarr")
    words = ["run", str(path), *flags, "--resolution", "2", "-o", str(archive), "--overwrite"]
    assert main([*words, "--scores-only"]) == 0
    return mcax.open_archive(archive)


@pytest.mark.parametrize("assay", ASSAYS)
@pytest.mark.slow
def test_the_printed_flags_do_the_same_as_the_assay_and_as_python(assay, tmp_path, capsys):
    path = raw_file(assay, tmp_path)
    result = prepared_by(path, "--assay", assay, "--keep-poor").load()
    (flags,) = re.findall(r"stands for (.*)\.\n", capsys.readouterr().err)
    table, method = mcax.read(path, assay=assay, keep_poor=True), result.attrs["method"]
    assert method == ("counts" if assay == "umi" else "pearson")
    in_python = mcax.correlate(table, resolution=2, method=method)
    for other in (in_python, prepared_by(path, *shlex.split(flags))):
        assert other.table.equals(result.table)
        assert other.attrs["method"] == method


@pytest.mark.parametrize(
    ("assay", "flags", "steps"),
    [
        ("flow", "--cofactor 150", {"arcsinh": {"cofactor": 150}}),
        ("flow", "--without arcsinh", {}),
        ("adt", "--arcsinh", {"arcsinh": {"cofactor": 5}}),
        ("cytof", "--log1p", {"log1p": {}}),
        ("qpcr", "--detection-limit 24", {"ct_to_expression": {"detection_limit": 24}}),
        ("qpcr", "--delta-ct Actb", {"delta_ct": {"detection_limit": 26}}),
        (
            "umi",
            "--most-detected 5 --total 100 --without adjust-depth",
            {"library_size": {"total": 100}, "log1p": {}, "most_detected": {"count": 5}},
        ),
        ("umi", "--pairs ACTB~gene1", {"log_depth": {}, "library_size": {}, "log1p": {}}),
    ],
)
def test_a_flag_overrides_its_part(assay, flags, steps, tmp_path):
    result = prepared_by(raw_file(assay, tmp_path), "--assay", "auto", *flags.split())
    poor, *taken = json.loads(result.attrs["provenance"])["preparation"]
    assert (poor["dropped"], [step["step"] for step in taken]) == (POOR, list(steps))
    assert all(step.items() >= steps[step["step"]].items() for step in taken)


def test_one_channels_cofactor_can_be_given(tmp_path):
    result = prepared_by(raw_file("flow", tmp_path), "--assay", "flow", "--cofactor", "CD4=77")
    cofactors = json.loads(result.attrs["provenance"])["preparation"][-1]["cofactor"]
    assert cofactors["CD4"] == 77
    assert 600 < cofactors["CD8"] < 1000


def test_named_genes_are_scaled_by_the_total_of_all():
    counts = samples.umis()
    table = mcax.read(counts, assay="umi", variables=["gene3", "gene4"])
    expected = np.log1p(10_000 * counts.gene3 / counts.sum(axis=1))[POOR:]
    np.testing.assert_allclose(table.gene3, expected)
    assert measured_columns(table) == ["gene3", "gene4"]
    table["batch"] = np.arange(len(table)) % 2
    for adjust, names in (("batch", ["batch", "log_depth"]), ([], [])):
        result = mcax.correlate(table, variables=["gene3", "gene4"], sort="gene3", adjust=adjust)
        assert list(result.attrs["adjust"]) == names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assay": "auto"}, r"Which assay does DataFrame.*'X'.*qpcr.*leave out --assay"),
        ({"assay": "facs"}, "no assay 'facs'"),
        ({"assay": "flow", "without": "compensation"}, "Did you mean 'compensate'"),
        ({"keep_poor": True}, "goes with --assay"),
    ],
)
def test_it_asks_or_refuses(options, message):
    with pytest.raises(mcax.InputError, match=message):
        mcax.read(mcax.simulate(size=100), **options)


def test_files_that_differ_are_not_taken_for_one_assay(tmp_path):
    with pytest.raises(mcax.InputError, match=r"tube\.fcs like flow.*adt\.csv like antibody"):
        mcax.read([raw_file("flow", tmp_path), raw_file("adt", tmp_path)], assay="auto")
    logged = flow_file(tmp_path / "logged.fcs", np.arcsinh(samples.dyes() / 150))
    with pytest.raises(mcax.InputError, match=r"tube\.fcs looks raw, and logged\.fcs already"):
        mcax.read([tmp_path / "tube.fcs", logged], assay="flow")


@pytest.mark.parametrize("assay", ASSAYS)
def test_prepared_values_are_not_prepared_again(assay, tmp_path):
    once = mcax.read(raw_file(assay, tmp_path), assay=assay)
    path = tmp_path / "prepared.csv"
    once[measured_columns(once)].to_csv(path, index=False)
    for again in (path, once):
        twice, said = read_noting(again, assay=assay)
        assert "already" in said
        np.testing.assert_allclose(twice[measured_columns(once)], once[measured_columns(once)])


@pytest.mark.parametrize("step", ["log1p", "arcsinh", "library_size", "log_depth"])
def test_a_step_says_so_if_the_values_are_logged(step):
    with pytest.warns(mcax.Notice, match="already"):
        getattr(preparation, step)(np.log1p(samples.umis()))


def test_scaled_values_and_a_second_logarithm_are_flagged():
    table = samples.stains()
    with pytest.warns(mcax.Notice, match="already scaled"):
        preparation.arcsinh((table - table.mean()) / table.std())
    with pytest.warns(mcax.Notice, match="already on a logarithmic scale, by log1p"):
        preparation.arcsinh(preparation.log1p(table[:5]))


@pytest.mark.parametrize("assay", ASSAYS)
def test_without_an_assay_one_notice_names_it_and_nothing_changes(assay, tmp_path, capsys):
    result = prepared_by(raw_file(assay, tmp_path), "--sort", "Actb" if assay == "qpcr" else "PC1")
    (notice,) = (line for line in capsys.readouterr().err.splitlines() if "--assay" in line)
    assert f"--assay {assay} " in notice
    assert f"{POOR} of {result.sizes['obs']:,} observations are" in notice
    assert ("--compensate" in notice) == (assay == "flow")
    assert json.loads(result.attrs["provenance"])["preparation"] == []


def test_failed_wells_are_noticed_after_a_conversion_by_hand_until_they_are_dropped(tmp_path):
    table = preparation.ct_to_expression(mcax.read(raw_file("qpcr", tmp_path)), detection_limit=26)
    with pytest.warns(mcax.Notice, match="4 of 60 observations are failed wells"):
        mcax.correlate(table)
    with pytest.warns(mcax.Notice, match="Constant") as said:
        mcax.correlate(table[POOR:].assign(flat=1.0))
    assert len(said) == 1


REAL = {
    "bcrxl/bcrxl.csv": ("cytof", 5428, 24),
    "biomark/PCR Array1.csv": ("qpcr", 94, 96),
    "citeseq/pbmc10k_labelled.csv": ("adt", 7984, 9),
    "fcs/130515_C2_stim_CD19-.fcs": ("cytof", 15_942, 41),
    "fcs/G11.fcs": ("flow", 5781, 3),
    "flow/68983.fcs": ("flow", 19_225, 10),
    "flow/spectre_clustered.csv": ("flow", 2000, 26),
    "guo2010/mmc4.xls": ("qpcr", 442, 48),
    "imaging/cosmx.csv": ("imaging", 27, 50),
    "imaging/mcmicro.csv": ("imaging", 2000, 9),
    "imaging/merscope.csv": ("imaging", 1056, 50),
    "kang2018/kang.h5ad": ("umi", 1556, 50),
    "scrna/filtered_feature_bc_matrix": ("umi", 1107, 50),
    "stumpf2017/2015-01-08 96H sample Ct values.txt": ("qpcr", 55, 96),
}


@pytest.mark.parametrize("name", REAL)
def test_real_files(name, shared):
    table = mcax.read(shared / "data" / name, assay="auto")
    found = provenance(table)["assay"]["name"], len(table), len(measured_columns(table))
    assert found == REAL[name]


def test_values_that_were_already_transformed_have_no_known_floor(tmp_path):
    path = tmp_path / "logged.csv"
    np.log1p(samples.antibodies()).to_csv(path, index=False)
    table, said = read_noting(path, assay="adt")
    assert "leaves them as they are" in said
    assert provenance(table)["assay"]["floor"] is None
