"""Tables with genes in rows, as counting programs and repositories write them."""

import numpy as np
import pandas as pd
import pytest

from mcax.errors import InputError, Notice
from mcax.io import read
from mcax.io.provenance import measured_columns
from tests.io.samples import read_noting

GENES = ["Actb", "Zfp42", "Dppa3", "Utf1", "Tbx3"]
IDS = [f"ENSMUSG0000000{number}" for number in range(5)]
CELLS = [f"P1_A{number}" for number in range(1, 9)]
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(5, (5, 8)), columns=CELLS)
LARGE = [15_000, 2_100, 33_000, 41_000, 900]
EXONS = [";".join(["3214482"] * count) for count in (40, 1, 30, 1, 25)]


def table(before, after=None, **options):
    parts = [pd.DataFrame(before), COUNTS, pd.DataFrame(after)]
    return pd.concat(parts, axis=1).to_csv(**{"index": False, "sep": "\t"} | options)


@pytest.mark.parametrize(
    "text",
    [
        table({"Geneid": GENES, "Chr": "1", "Start": EXONS, "End": EXONS, "Length": LARGE}),
        table({"gene": GENES}, {"gene_length": LARGE, "EntrezID": LARGE}),
        table({"Gene name": GENES, "Gene start (bp)": LARGE, "GC content": 0.4}),
        table({"symbol": GENES, "MGI": LARGE, "biotype": "coding"}),
        table({"chr": ["chr1"] * 5, "start": LARGE, "gene": GENES}),
        table({"Length": LARGE, "Symbol": GENES}),
        table({"X": GENES}, index=True),
        table({"Unnamed: 0": range(5), "V1": GENES}),
        table({"X": range(1, 6), "names": GENES}, index=True),
        table({}, {"which": GENES}),
    ],
    ids=range(10),
)
def test_only_cells_become_observations(text, write):
    cells, _ = read_noting(write(text))
    assert (list(cells.index), list(cells)) == (CELLS, GENES)
    np.testing.assert_array_equal(cells, COUNTS.T)


def test_a_column_far_above_the_cells_is_pointed_out(write):
    with pytest.warns(Notice, match="'bp' are far above.*--drop-observations"):
        read(write(table({"gene": GENES, "bp": LARGE})))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    "totals",
    [["N_unmapped", "N_noFeature"], ["no_feature", "ambiguous"], ["X__no_feature", "__ambiguous"]],
)
def test_totals_of_reads_are_bookkeeping(totals, turned, write):
    counts = COUNTS.set_axis([*GENES[:3], *totals])
    cells, notice_text = read_noting(write((counts.T if turned else counts).to_csv()))
    assert (measured_columns(cells), list(cells)[3:]) == (GENES[:3], totals)
    assert totals[0] in notice_text


def test_a_gene_is_called_what_it_is_asked_for_by(write):
    path = write(table({"gene_id": IDS, "gene_name": [*GENES[:3], "", "Actb"]}))
    assert list(read_noting(path)[0]) == IDS
    cells, _ = read_noting(path, variables=["Dppa3", IDS[1]])
    assert cells.to_dict("list") == {IDS[1]: list(COUNTS.loc[1]), "Dppa3": list(COUNTS.loc[2])}
    assert list(read_noting(path, gene_names="gene_name")[0]) == [*GENES[:3], IDS[3], "Actb#2"]
    with pytest.raises(InputError, match="Did you mean 'gene_name'"):
        read(path, gene_names="genename")


@pytest.mark.parametrize(
    "date", ["1-Mar", "Mar-01", "X2.Sep", "2018-09-02", "3/1/2018", "01. Mrz", "43160"]
)
def test_dates_among_genes_are_noticed_and_may_repeat(date, write):
    cells, notice_text = read_noting(write(table({"gene": [*GENES[:3], date, date]})))
    assert list(cells)[3:] == [date, f"{date}#2"]
    assert "made dates of" in notice_text


@pytest.mark.parametrize(
    ("corner", "down", "across", "taken"),
    [
        ("", ["P01", "P02", "P03", "P04"], ["C3", "C4", "C5"], "rows"),
        ("patient", ["P01", "P02", "P03", "P04"], ["C3", "C4", "C5"], "columns"),
        ("", ["G1", "G2", "G3", "G4"], ["liver", "lung", "skin"], "rows"),
        ("", ["G1", "G2", "G3", "G4"], ["IL2", "IL6", "TNF"], "columns"),
        ("", ["Sox2", "Klf4", "Gata4", "Utf1"], ["MCF7", "HCT116", "HEK293"], "rows"),
        ("", ["Utf1", "Tbx3", "Zfp42", "Dppa3"], ["liver", "lung", "skin"], "columns"),
    ],
)
def test_a_guess_says_which_way_it_went(corner, down, across, taken, write):
    path = write(pd.DataFrame(np.eye(4, 3) + 0.5, down, across).to_csv(index_label=corner))
    with pytest.warns(Notice, match=f"The {taken} are taken.*--variables-in"):
        assert list(read(path)) == (down if taken == "rows" else across)


@pytest.mark.parametrize("mark", ",.")
def test_thousands_beside_plain_hundreds(mark, write):
    text = "a;b\n1,875;92,568\n675;88,009\n855;30,100\n396;81,801\n".replace(",", mark)
    assert read(write(text))["a"].tolist() == [1875, 675, 855, 396]


def test_entrez_numbers_in_the_last_column_name_the_genes(write):
    assert list(read(write(table({}, {"EntrezID": LARGE})))) == list(map(str, LARGE))
