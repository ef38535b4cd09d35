import argparse
import inspect
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mcax
from mcax import correlate, preparation
from mcax.cli import load_call, load_flags
from mcax.cli.information import describe_files
from mcax.errors import InputError, Notice
from mcax.io import read
from mcax.io.provenance import measured_columns, provenance
from tests.io.samples import counts_anndata, write_10x


def parse(flags=""):
    parser = argparse.ArgumentParser()
    load_flags.add_assay_options(parser)
    load_flags.add_reading_options(parser)
    load_flags.add_preparation_options(parser)
    return parser.parse_args(flags.split())


def load(path, flags="", variables=None, also=()):
    args = parse(flags)
    args.variables = variables
    return mcax.load(path, **load_call.load_options(args, also)).to_pandas()


@pytest.fixture
def cts(tmp_path):
    path = tmp_path / "cts.csv"
    rows = [f"c{i},{i},R1,{12 + i / 8},{999 if i % 3 else 20.5},{14 + i / 4},7" for i in range(9)]
    path.write_text("\n".join(["cell,Time,line,Actb,Sox2,Ubc,Lif", *rows, "c9,9,R1,12,20,,7"]))
    return path


@pytest.fixture
def h5ad(tmp_path):
    adata, counts = counts_anndata()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    return tmp_path / "cells.h5ad", counts.astype(float)


def test_importing_is_light():
    code = "import sys, mcax.cli.load_call; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_python_option_and_step_has_a_flag():
    options = set(inspect.signature(read).parameters) - {"source", "variables", "embedding"}
    assert options | set(preparation.__all__) <= set(vars(parse()))


def test_nothing_is_transformed_unless_asked(cts):
    table = load(cts)
    assert table["Sox2"].max() == 999
    assert provenance(table)["preparation"] == []


def test_steps_run_in_order_and_are_recorded(cts):
    flags = "--drop-incomplete --delta-ct Actb Ubc --drop-observations c9 --drop-observations c0"
    table = load(cts, flags)
    assert table["Sox2"].to_dict() == {"c3": -6.9375, "c6": -6.375}
    assert table["Time"].tolist() == [3, 6]
    steps = [step["step"] for step in provenance(table)["preparation"]]
    assert steps == ["drop_observations", "delta_ct", "drop_incomplete"]


def test_only_chosen_variables_make_an_observation_incomplete(cts):
    flags = "--ct-to-expression --detection-limit 28 --keep-missing --drop-incomplete"
    assert len(load(cts, flags)) == 9
    assert len(load(cts, flags, variables=["Actb", "Sox2"], also=["Ubc"])) == 10


def test_library_size_is_over_all_genes(h5ad):
    path, counts = h5ad
    table = load(path, "--library-size --total 100 --log1p", ["gene3"], ["gene5", "leiden"])
    expected = np.log1p(100 * counts / counts.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(table[["gene3", "gene5"]], expected[:, [3, 5]])
    assert list(table) == ["gene3", "gene5", "pseudotime", "leiden"]
    assert measured_columns(table) == ["gene3"]


@pytest.mark.parametrize("matrix", ["", "--raw", "--layer double"])
def test_sparse_and_dense_matrices_choose_the_same_genes(matrix, h5ad):
    path, counts = h5ad
    detected = np.sort(np.argsort(-(counts > 0).sum(axis=0), kind="stable")[:7])
    best = np.sort(detected[np.argsort(-counts[:, detected].var(axis=0))[:3]])
    table = load(path, f"{matrix} --most-detected 7 --most-variable 3", also=["gene0", "log"])
    assert measured_columns(table) == [f"gene{gene}" for gene in best]
    assert provenance(table)["bookkeeping"] == ["pseudotime", "gene0"]


@pytest.mark.filterwarnings("ignore:No counts")
def test_a_huge_matrix_is_prepared_and_described_while_sparse(tmp_path):
    folder = write_10x(tmp_path, (200_000, 200_000), [(0, 7, 3), (0, 9, 1), (5, 7, 2)])
    table = load(folder, "--library-size --total 4 --most-variable 2 --drop-incomplete")
    assert table.sum().to_dict() == {"gene7": 7, "gene9": 1}
    assert "200,000 observations x 200,000 variables" in describe_files([folder], parse())


def test_a_misspelt_gene_can_still_be_offered(h5ad):
    assert "gene11" in load(h5ad[0], variables=["gene1"], also=["Gene11"])
    with pytest.raises(InputError, match="Did you mean 'gene11'"):
        load(h5ad[0], variables=["Gene11"])


@pytest.mark.parametrize(
    ("flags", "variables", "message"),
    [
        ("--cofactor 150", None, "--cofactor goes with --arcsinh"),
        ("--detection-limit 28", None, "goes with --ct-to-expression or --delta-ct"),
        ("--ct-to-expression", None, "needs --detection-limit"),
        ("--ct-to-expression --delta-ct a", None, "not both"),
        ("--most-variable 5", ["a"], "not both"),
        ("--raw --layer a", None, "not both"),
    ],
)
def test_contradictions_are_refused_before_reading(flags, variables, message):
    with pytest.raises(InputError, match=message):
        load("absent.csv", flags, variables)


@pytest.mark.filterwarnings("ignore:.*raw Ct")
def test_reading_flags_reach_the_reader(cts):
    table = load(cts, "--missing 999 7 --labels Time --separator comma --bookkeeping Actb")
    expected = read(cts, missing=[999, 7], labels="Time", bookkeeping="Actb")
    pd.testing.assert_frame_equal(table, expected)
    assert measured_columns(table) == ["Sox2", "Ubc", "Lif"]


def test_description(cts):
    with pytest.warns(Notice, match="raw Ct"):
        text = describe_files([cts], parse())
    lines = dict(re.findall(r"^  (.+?)  +(.+)$", text, re.MULTILINE))
    assert text.startswith("cts.csv\n")
    assert lines.items() >= {
        ("format", "text"),
        ("separator", "comma"),
        ("variables in", "columns"),
        ("shape", "10 observations x 4 variables"),
        ("label columns", "'line'"),
        ("bookkeeping", "'Time' (analysed only if named)"),
        ("gaps", "1 (2.5%), in 'Ubc'"),
        ("constant columns", "'Lif'"),
    }


def test_scatter_is_pointed_out_and_markers_only_leaves_it_as_it_is(shared):
    path = shared / "data/fcs/G11.fcs"
    with pytest.warns(Notice, match="'FSC-A'.*--markers-only.*--assay flow"):
        correlate(whole := load(path, ""))
    table = load(path, "--markers-only --arcsinh")
    assert measured_columns(table) == ["GFP-A", "mCherry-A", "Alexa Fluor\N{TRADE MARK SIGN} 405-A"]
    assert table["FSC-A"].equals(whole["FSC-A"])
