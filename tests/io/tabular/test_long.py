"""Tables with a row for each value."""

import numpy as np
import pandas as pd
import pytest

from mcax.errors import InputError
from mcax.io import read
from tests.io.samples import read_noting


@pytest.mark.parametrize(
    "names", [("cell", "gene", "count"), ("id", "variable", "value"), ("who", "what", "much")]
)
@pytest.mark.parametrize("numbered", [False, True])
def test_a_long_table_is_refused_with_the_option_that_reads_it(names, numbered, clean, write):
    long = clean.stack().rename_axis(names[:2]).rename(names[2]).reset_index()
    path = write(long.to_csv(index=numbered))
    with pytest.raises(InputError, match=f"a long table.*--long {' '.join(names)} "):
        read(path)
    table, _ = read_noting(path, long=names)
    pd.testing.assert_frame_equal(
        table, clean, check_names=False, check_index_type=False, check_column_type=False
    )


def test_counts_that_have_no_row_are_zero_and_other_values_missing(write):
    text = "gene,cell,line,n\na,x,R1,2\nb,x,R1,1\nb,y,E14,3\nb,y,E14,5\n"
    table, notice_text = read_noting(write(text), long=["cell", "gene", "n"])
    assert table.to_numpy().tolist() == [[2, 1, "R1"], [0, 4, "E14"]]
    assert "averaged" in notice_text
    assert "read as 0" in notice_text
    table, notice_text = read_noting(write(text.replace(",2", ",2.5")), long=["cell", "gene", "n"])
    np.testing.assert_array_equal(table["a"], [2.5, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "donor,time,IL2,IL6\nd1,early,1,2\nd1,late,2,3\nd2,early,3,1\nd2,late,5,1\n",
        "sample,gene,count,Actb,Sox2\ns1,a,9,1,2\ns1,b,8,2,3\ns2,a,7,3,1\ns2,b,9,5,1\n",
    ],
)
def test_a_crossed_design_is_not_long(text, write):
    assert len(read(write(text))) == 4


@pytest.mark.parametrize(
    ("long", "message"),
    [(["a", "b"], "three columns"), (["c", "b", "a"], "the word 'x'"), ("abd", "three columns")],
)
def test_wrong_columns(long, message, write):
    with pytest.raises(InputError, match=message):
        read(write("a,b,c\nx,y,1\nz,w,2\n"), long=long)


def test_names_that_look_the_same_are_one_and_slips_are_pointed_out(write):
    text = "cell,gene,value\nc 1,Actb,1.5\nc\N{NO-BREAK SPACE}1,Sox2,2\nc 2,ACTB,3\n"
    table, notice_text = read_noting(write(text), long=["cell", "gene", "value"])
    assert table.shape == (2, 3)
    assert "'Actb', 'ACTB' are nearly the same" in notice_text
