"""Matrix Market files with their lists, as each pipeline names and lays them out."""

import gzip
import io

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from mcax.errors import InputError, Notice
from mcax.io import read

COUNTS = np.array([[5, 0, 0], [1, 0, 7], [0, 2, 0], [3, 3, 3]])
GENES, CELLS = ["Actb", "Sox2", "T"], ["AA-1", "AC-1", "AG-1", "AT-1"]


def lines(pattern, names, header=""):
    return header + "".join(pattern.format(name, n=n) + "\n" for n, name in enumerate(names, 1))


def matrix(values):
    buffer = io.BytesIO()
    mmwrite(buffer, sparse.coo_array(values), symmetry="general")
    return buffer.getvalue().decode()


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        pack = gzip.compress if name.endswith(".gz") else bytes
        (path / name).write_bytes(pack(text.encode()))
    return path


TENX = {
    "matrix.mtx": matrix(COUNTS.T),
    "genes.tsv": lines("ENSG{n}\t{}", GENES),
    "barcodes.tsv": lines("{}", CELLS),
}


@pytest.mark.parametrize(
    "names",
    [
        "GSM1_a_matrix.mtx.gz GSM1_a_features.tsv.gz GSM1_a_barcodes.tsv.gz",
        "GSM1.counts.mtx GSE9_genes.txt GSM1.cells.txt",
        "matrix_day2.mtx genes_day2.tsv barcodes_day2.tsv",
        "E-1.counts.mtx E-1.counts.mtx_rows E-1.counts.mtx_cols",
        "quants_mat.mtx.gz quants_mat_cols.txt quants_mat_rows.txt",
        "outs/hg19/matrix.mtx outs/hg19/genes.tsv outs/hg19/barcodes.tsv",
    ],
)
def test_the_lists_are_found_by_their_names(names, tmp_path):
    files = dict(zip(names.split(), TENX.values(), strict=True)) | {"README.txt": "x"}
    table = read(folder(tmp_path, files))
    assert (list(table), list(table.index)) == (GENES, CELLS)
    np.testing.assert_array_equal(table, COUNTS)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("genes", "cells"),
    [
        (lines("{}", GENES, "x\n"), lines("{}", CELLS, "x\n")),
        (lines("{}", GENES, "gene\n"), lines("{}", CELLS)),
        (lines('"{n}","{}"', GENES, '"","x"\n'), lines('"{n}" "{}"', CELLS, '"x"\n')),
        (lines("{},ENSG{n}", GENES, "symbol,id\n"), lines("{}\r", CELLS, "\ufeffbarcode\r\n")),
        (lines("{}\tGene Expression", GENES), lines("{}", CELLS, "0\n")),
        (lines("ENSG{n} {}", GENES), lines("{}", CELLS) + "\n"),
    ],
    ids=range(6),
)
def test_headers_quotes_and_either_way_round(genes, cells, turned, tmp_path):
    files = {"genes.tsv": genes, "barcodes.tsv": cells}
    files["matrix.mtx"] = matrix(COUNTS if turned else COUNTS.T)
    table = read(folder(tmp_path, files))
    assert (list(table), list(table.index)) == (GENES, CELLS)
    np.testing.assert_array_equal(table, COUNTS)


def test_kallisto_with_its_symbols_and_parse_with_its_labels(tmp_path):
    stem = "kb/cells_x_genes"
    files = {
        f"{stem}.mtx": matrix(COUNTS),
        f"{stem}.genes.txt": lines("ENSG{n}", GENES),
        f"{stem}.genes.names.txt": lines("{}", GENES),
        f"{stem}.barcodes.txt": TENX["barcodes.tsv"],
        "parse/DGE.mtx": matrix(COUNTS),
        "parse/all_genes.csv": lines("ENSG{n},{},mm10", GENES, "gene_id,gene_name,genome\n"),
        "parse/cell_metadata.csv": lines("{},s1,{n}", CELLS, "bc_wells,sample,gene_count\n"),
    }
    folder(tmp_path, files)
    assert list(read(tmp_path / "kb")) == GENES
    assert list(read(tmp_path / "kb", variables=["ENSG3", "Actb"])) == ["Actb", "ENSG3"]
    assert read(tmp_path / "parse").loc["AC-1"].tolist() == [1, 0, 7, "s1", 2]


def test_a_list_of_another_sample_is_never_borrowed(tmp_path):
    files = {f"GSM1_{name}": text for name, text in TENX.items()}
    folder(tmp_path, files | {"GSM2_matrix.mtx": TENX["matrix.mtx"]})
    with pytest.raises(InputError, match=r"such as GSM2_features\.tsv"):
        read(tmp_path / "GSM2_matrix.mtx")


def test_a_square_matrix_says_which_way_it_was_taken(tmp_path):
    files = {"m.mtx": matrix(COUNTS[:3]), "genes.txt": "a\nb\nc\n", "cells.txt": "p\nq\nr\n"}
    with pytest.warns(Notice, match="--variables-in columns"):
        np.testing.assert_array_equal(read(folder(tmp_path, files)), COUNTS[:3].T)
    np.testing.assert_array_equal(read(tmp_path, variables_in="columns"), COUNTS[:3])


@pytest.mark.parametrize(("written", "value"), [("1e+05", 100_000), ("2.5", 2.5)])
def test_values_are_not_cut_to_the_integers_that_the_banner_promises(written, value, tmp_path):
    text = TENX["matrix.mtx"].replace("1 1 5", f"1 1 {written}")
    assert read(folder(tmp_path, TENX | {"matrix.mtx": text})).iloc[0, 0] == value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"genes.tsv": "Xist\tXist\n" + TENX["genes.tsv"] * 2}, "do not belong together"),
        ({"barcodes.tsv": "TT-1\n" + TENX["barcodes.tsv"]}, "is a header, delete it"),
        ({"matrix.mtx": TENX["matrix.mtx"].replace("1 1 5", "1 1 5,5")}, "line 4 .* no number"),
        ({"matrix.mtx": TENX["matrix.mtx"].replace("4 7", "4 99999999999")}, "cut short"),
    ],
    ids=range(4),
)
def test_parts_that_do_not_fit(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(folder(tmp_path, TENX | change))
