"""Files with two readings are refused, and each remedy that the refusal names gives its reading."""

import io

import pandas as pd
import pytest

from fdr_frames import InputError, read
from tests.files.support import parsed, run

ROWS = "a,5,0.2\nb,7,0.3\n"


@pytest.mark.parametrize(
    "last",
    [
        "Total,12,0.001\n",
        "Grand Total:,12,0.001\n",
        ",Total,0.001\n",
        "TOTAL (n = 12),12,0.001\n",
        "Summe,12,0.001\n\n",
        "Total,12,0.001\nMean,6,0.25\n",
        "Total,12,0.001\nTwo-sided tests,,\n",
    ],
)
@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_row_of_totals_is_not_tested_unless_it_is_named(last, form):
    content = f"id,n,p\n{ROWS}{last}".encode()
    if form == "xlsx":
        pytest.importorskip("openpyxl")
        book = io.BytesIO()
        pd.read_csv(io.BytesIO(content)).to_excel(book, index=False)
        content = book.getvalue()
    end = 3 + len(last.strip().splitlines())
    with pytest.raises(InputError, match=f"Line 4 is labelled.*last_line=3.*last_line={end}"):
        parsed(content)
    assert parsed(content, last_line=3)["p"] == [0.2, 0.3]
    assert parsed(content, last_line=end)["p"][2] == 0.001


def test_a_trait_that_starts_with_total_is_a_test():
    assert parsed(f"id,n,p\n{ROWS}Total cholesterol,9,0.001\n")["p"] == [0.2, 0.3, 0.001]
    assert parsed("id,method,p\n1,sum,0.2\n2,mean,0.3\n")["p"] == [0.2, 0.3]


def test_a_result_in_which_a_total_was_tested_opens_whole():
    written = run("bh - --p p --last-line 4", stdin=f"id,n,p\n{ROWS}Total,12,0.001\n").stdout
    assert parsed(written)["id"] == ["a", "b", "Total"]


def test_data_above_the_header_are_refused():
    text = f"z,1,0.001\nid,n,p\n{ROWS}"
    assert "Line 1 looks like data" in run("bh - --p p", stdin=text, status=2).stderr
    assert "--header-line 2" in run("bh - --p p", stdin=text, status=2).stderr
    assert parsed(text, header_line=2)["p"] == [0.2, 0.3]
    with_a_gap = "z,1,0.001,\nid,n,p,note\na,5,0.2,x\nb,7,0.3,y\n"
    assert "Line 1 looks like data" in run("bh - --p p", stdin=with_a_gap, status=2).stderr
    with pytest.raises(InputError, match="Line 2 looks like data"):
        parsed("id,p,note\na,0.1,x\nb,0.01,y\nv,0.a,0.1,x\nm,0.7,n,o\nm,0.7,n,o\n")


def test_row_names_before_an_empty_last_column_are_refused():
    text = '"p"\t"padj"\n"a"\t0.1\t\n"b"\t0.2\t\n'
    with pytest.raises(InputError, match=r"row_names=True.*row_names=False"):
        parsed(text)
    assert parsed(text, row_names=True) == {"column_1": ["a", "b"], "p": [0.1, 0.2], "padj": [None, None]}
    assert parsed(text, row_names=False) == {"p": ["a", "b"], "padj": [0.1, 0.2]}
    assert "use --no-row-names." in run("bh - --p p", stdin=text, status=2).stderr


@pytest.mark.parametrize("first", [0.1, None])
def test_stray_quotes_that_join_rows_are_refused(first):
    text = f'id\tnote\tp\na\t"\t{first or "NA"}\nb\t"\t0.2\nc\tx\t0.3\n'
    with pytest.raises(InputError, match="joins lines 2 to 3"):
        parsed(text)
    assert parsed(text, quote="none")["p"] == [first, 0.2, 0.3]
    assert parsed(text, quote='"')["p"] == [0.2, 0.3]


@pytest.mark.parametrize("rows", [1, 1000])
def test_an_open_quote_in_the_last_column_swallows_no_row(rows):
    text = "p,note\n" + "0.5,x\n" * rows + '0.1,"open\n0.2,y\n0.3,z\n'
    with pytest.raises(InputError, match=f"Line {rows + 2} has a quote"):
        parsed(text)
    assert parsed(text, quote="none")["p"][-3:] == [0.1, 0.2, 0.3]


def test_a_point_before_three_digits_among_decimal_commas_is_refused():
    text = "n;p\n1.234;0,5\n"
    with pytest.raises(InputError, match=r"'n' has values such as 1\.234"):
        parsed(text)
    assert parsed(text, decimal=",") == {"n": [1234], "p": [0.5]}
    assert parsed(text, decimal=".")["n"] == [1.234]


def test_short_rows_that_lack_a_number_are_refused():
    text = "id,p,beta,note\na,0.01,0.5,x\nb,0.02,0.6,y\nc,0.001\nd,0.002\n"
    with pytest.raises(InputError, match=r"Line 4 has 2 fields.*short_rows=True"):
        parsed(text)
    assert parsed(text, short_rows=True)["beta"] == [0.5, 0.6, None, None]


def test_a_late_byte_of_another_encoding_is_refused():
    content = ("id,p\n" + "some name,0.5\n" * 80_000 + "é,0.1\n").encode("cp1252")
    with pytest.raises(InputError, match=r"Line 80002 is not valid utf-8.*encoding="):
        parsed(content)
    assert read(io.BytesIO(content), encoding="cp1252")["id"][-1].as_py() == "é"
