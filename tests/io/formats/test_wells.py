"""qPCR exports with a row for each well."""

import numpy as np
import openpyxl
import pytest

from mcax.errors import InputError
from mcax.io import read
from tests.io.samples import read_noting

# Sample, target, task and Ct. None is the instrument's word for undetermined.
WELLS = [
    ("c1", "Actb", "Unknown", 15),
    ("c1", "Actb", "Unknown", 16),
    ("c1", "Sox2", "Unknown", None),
    ("c1", "Sox2", "Unknown", 30.125),
    ("c2", "Actb", "Unknown", 17.125),
    ("c2", "Sox2", "Unknown", None),
    ("c2", "Sox2", "NTC", 38),
]
CTS = [[15.5, 30.125], [17.125, np.nan]]


def export(header, row, undetermined, above="", below=""):
    lines = [
        row.format(n=n, s=sample, t=target, k=task, ct=ct or undetermined)
        for n, (sample, target, task, ct) in enumerate(WELLS, 1)
    ]
    return above + "\n".join([header, *lines]) + "\n" + below


CURVES = "[Amplification Data]\nWell\tCycle\tTarget Name\tRn\n" + "1\t1\tActb\t0.5\n" * 900
EXPORTS = {
    "QuantStudio": export(
        "Well\tWell Position\tOmit\tSample Name\tTarget Name\tTask\tCT\tCt Mean",
        "{n}\tA{n}\tfalse\t{s}\t{t}\t{k}\t{ct}\t20",
        "Undetermined",
        f"* Block Type = 96-Well\n\n{CURVES}\n[Results]\n",
        "8\tA8\ttrue\tc2\tActb\tUnknown\t33\t20\n9\tA9\n\n[Melt Curve]\nWell\tTm\n1\t80\n",
    ),
    "StepOne": export(
        "Well,Sample Name,Target Name,Task,C\N{CYRILLIC SMALL LETTER TE},Quantity",
        "A{n},{s},{t},{k},{ct},",
        "Undetermined",
        "Block Type,96well,,,,\n,,,,,\n",
        ",,,,,\nAnalysis Type,Singleplex,,,,\nEndogenous Control,Actb,,,,\n",
    ),
    "SDS": export(
        "Well\tSample Name\tDetector Name\tReporter\tTask\tCt",
        "{n}\t{s}\t{t}\tFAM\t{k}\t{ct}",
        "Undetermined",
        "SDS 2.3\tAQ Results\t1.0\nFilename\trun\n\n",
        "Slope\t-3.3\tcycles/log decade\n\nWell\tSample Name\tDetector Name\tReporter\tTask\tCt\n",
    ),
    "CFX": export(
        ";Well;Fluor;Target;Content;Sample;Biological Set Name;Cq;Cq Mean",
        ";A0{n};SYBR;{t};{k};{s};;{ct};0",
        "NaN",
    ).replace(".125", ",125"),
    "CFX by dye": export("Well,Fluor,Target,Content,Sample,Cq", "A0{n},{t},,{k},{s},{ct}", "N/A"),
    "LightCycler 96": export(
        "Color\tPosition\tSample Name\tGene Name\tCq\tCall\tExcluded\tSample Type",
        "#FF0000\tA{n}\t{s}\t{t}\t{ct}\tPositive\tUnchecked\t{k}",
        "-",
    ),
    "by hand": export("sample,gene,type,ct", "{s},{t},{k},{ct}", ">40"),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_wells_become_samples_by_targets(kind, write):
    table, notice_text = read_noting(write(EXPORTS[kind]))
    assert (list(table.index), list(table)) == (["c1", "c2"], ["Actb", "Sox2"])
    np.testing.assert_array_equal(table, CTS)
    assert all(
        words in notice_text for words in ("mean of those", "1 controls", "--ct-to-expression")
    )


def test_the_results_are_found_among_the_sheets(tmp_path):
    book = openpyxl.Workbook()
    for title, text in (("Amplification Data", CURVES), ("Results", EXPORTS["SDS"])):
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split("\t"))
    book.save(tmp_path / "run.xlsx")
    np.testing.assert_array_equal(read_noting(tmp_path / "run.xlsx")[0], CTS)


def test_samples_of_one_name_in_two_conditions_stay_apart(write):
    text = "Sample,Treatment,Target,Cq\n1,no,A,20\n1,no,B,21\n1,yes,A,22\n1,yes,B,23\n"
    assert read_noting(write(text))[0].to_numpy().tolist() == [[20, 21, "no"], [22, 23, "yes"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Experiment: x\nInclude\tColor\tPos\tName\tCp\nTrue\t255\tA1\ts1\t20\n", "long.*Target"),
        (EXPORTS["CFX by dye"][:-9], "cut short in line 8"),
        (EXPORTS["CFX by dye"].replace(".125", ",125"), "decimal commas"),
    ],
    ids=["no targets", "cut", "commas"],
)
def test_exports_that_cannot_be_made_wide(text, message, write):
    with pytest.raises(InputError, match=message):
        read(write(text))
