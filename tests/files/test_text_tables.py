"""Text tables, as programs and spreadsheets save them."""

import bz2
import csv
import gzip
import io
import lzma
import warnings
from contextlib import ExitStack

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdr_frames import FdrWarning, InputError
from fdr_frames._files import limits, read
from fdr_frames._files.loaded import Needs
from fdr_frames._files.options import Options
from fdr_frames._files.reading import load
from fdr_frames._files.text import decoding
from tests.files.fuzzing import seeded
from tests.files.support import parsed

PLAIN = "id,effect,p\na,1.5,0.01\nb,-2.25,NA\nc,0.5,0.2\n"
TABLE = {"id": ["a", "b", "c"], "effect": [1.5, -2.25, 0.5], "p": [0.01, None, 0.2]}
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


RESAVED = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "space after comma": PLAIN.replace(",", ", "),
    "padded with spaces": "".join(f"  {line.replace(',', '   ')} \n" for line in PLAIN.split()),
    "padded with tabs": "id\teffect\tp\na\t\t1.5\t0.01\nb\t-2.25\tNA\nc\t0.5\t\t\t0.2\n",
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": 'id,effect,p\na,"1,5","0,01"\nb,"-2,25",NA\nc,"0,5","0,2"\n',
    "all quoted, trailing spaces": "".join('"' + line.replace(",", '","') + '"  \n' for line in PLAIN.split()),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.strip(),
    "blank rows": "\n,,\n" + PLAIN.replace("\n", "\n \n,,\n"),
    "sep line": "sep=;\n" + EUROPEAN,
    "titles": '"Table 1, all markers",,\nTwo-sided,,\n,,\n' + PLAIN,
    "bare titles": "Results of the screen; final, corrected\n\n" + PLAIN,
    "name and value rows": "Run,12\nDate,2024-01-05\n\n" + PLAIN,
    "comments": "# made by a, b, c\n" + PLAIN.replace("b,", "# a remark\nb,") + "# end,,\n",
    "long preamble": "##contig=<ID=1,length=2>\n" * 900 + PLAIN.replace(",", "\t"),
    "numpy header": "# " + PLAIN.replace(",", " "),
    "groups above the header": ",Treated,\n" + PLAIN,
    "margins": ",,,,\n" + "".join(f",{line},\n" for line in PLAIN.split()),
    "separator ends the data": PLAIN.replace("\n", ",\n").replace("p,", "p"),
    "separator ends the header": PLAIN.replace("p", "p,"),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip in two members": gzip.compress(PLAIN[:20].encode()) + gzip.compress(PLAIN[20:].encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zstd": pa.compress(PLAIN.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_file_gives_the_same_table(form):
    assert parsed(RESAVED[form]) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        '"effect" "p"\n"a" 1.5 0.01\n"b" -2.25 NA\n"c" 0.5 0.2\n',
        PLAIN.removeprefix("id,"),
        PLAIN.removeprefix("id"),
        PLAIN.removeprefix("id,").replace(",", "\t"),
        "A title\n" + EUROPEAN.removeprefix("id;"),
    ],
)
def test_row_names_become_the_first_column(text):
    assert parsed(text) == {"column_1": TABLE["id"], "effect": TABLE["effect"], "p": TABLE["p"]}


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("p\n0.1\n0.2\n", {"p": [0.1, 0.2]}),
        ("P value\n0,1\n0,2\n", {"P value": [0.1, 0.2]}),
        ("a,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("Table 2: all of it, by gene\nid,p\na,0.1\n", {"id": ["a"], "p": [0.1]}),
        ("Site,north\nRun,12\n\nid,p\na,0.1\n", {"id": ["a"], "p": [0.1]}),
        ("p\n2.2250738585072014e-308\n", {"p": [2.2250738585072014e-308]}),
        ("p id\n0,5 a\nNA b,c\n0,25 d\n", {"p": [0.5, None, 0.25], "id": ["a", "b,c", "d"]}),
        ("id\tp\na\t0,5\nb,c\tNA\nd\t0,25\n", {"id": ["a", "b,c", "d"], "p": [0.5, None, 0.25]}),
        ("z\n\u22121.5\n2\n", {"z": [-1.5, 2]}),
        ("id,p\n", {"id": [], "p": []}),
        ("id;p, raw\na;0,1\nb;0,2\n", {"id": ["a", "b"], "p, raw": [0.1, 0.2]}),
        ("#CHROM\tP\n1\t#NA\n2\t0.5\n", {"#CHROM": [1, 2], "P": [None, 0.5]}),
        ("p,id\n#N/A,a\n0.5,b\n", {"p": [None, 0.5], "id": ["a", "b"]}),
        ('id,p\n"a\n\n# b, ""c""",0.1\n', {"id": ['a\n\n# b, "c"'], "p": [0.1]}),
        ("p,p,\n0.1,0.2,x\n", {"p_1": [0.1], "p_2": [0.2], "column_3": ["x"]}),
        ("id,p\na,oops\nb,0.1\nc,0.2\n", {"id": ["a", "b", "c"], "p": ["oops", "0.1", "0.2"]}),
        ("id;p\na;<0,001\nb;0,5\nc;n.s.\n", {"id": ["a", "b", "c"], "p": ["<0.001", "0.5", "n.s."]}),
        ("n\tok\n1,234\tTRUE\n5\tfalse\n", {"n": ["1,234", "5"], "ok": [True, False]}),
        ("x;p\n1,234;0,5\n", {"x": [1.234], "p": [0.5]}),
    ],
)
def test_awkward_tables_are_read_as_meant(text, table):
    assert parsed(text) == table


@pytest.mark.parametrize(
    "cells",
    [
        ["007", "12"],
        ["1-Mar", "2-Sep"],
        ["1.1", "1.10"],
        ["1e-400", "0.5"],
        ["12345678901234567890", "1"],
        ["+4412", "+4413"],
        ["T", "F"],
        ["NA", "EU"],
    ],
)
def test_a_column_stays_text_if_a_type_would_lose_something(cells):
    assert parsed("id,p\n" + "".join(f"{cell},0.5\n" for cell in cells))["id"] == cells


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("gene name n P value\na 1 0.1\nb 2 0.2\n", "Line 1 has 5 fields.*quotes"),
        ("\n ,, \n", "empty"),
        ("id;p;a,p,n\nx;0.1;u,0.3,4\ny;0.2;v,0.4,5\n", 'ambiguous: ";" and ","'),
        ("id,p\na,0,03\nb,0,5\n", "Line 2 has 3 fields.*decimal mark"),
        ("id,p,note\na,0,03,\nb,0,5,\n", "Line 2 has 4 fields.*decimal mark"),
        ("x\tp\na\t1.5\t0.1\na\t2.5\t0.2\n", "Line 2 has 3 fields.*row_names=True"),
        (PLAIN + "d,0.", "Line 5 has 2 fields.*last_line=4"),
        (PLAIN + "d,e,1.5,0.1\n", "Line 5 has 4 fields.*quotes"),
        (PLAIN + "d,1.5,0.1\n" * 300 + "e,1\n", "Line 305 has 2 fields"),
        (PLAIN.replace("b,", '"b,'), "Line 3 .*quote"),
        ("a,1.5,0.01\nb,2.5,0.2\n", "No header.*header_line=0"),
        (PLAIN.replace("b", "\0"), "Line 3 .*NUL"),
        (gzip.compress(PLAIN.encode())[:-9], "cut short"),
        (PLAIN.encode("utf-16")[:-1], "not valid utf-16"),
        ('[{"p": 0.1}]', "JSON"),
        ('{"p": [0.1, 0.2]}', "not one row a line"),
        ('// note\n{"p": 0.1}\n', "Line 1 is not valid JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls data are damaged"),
        (b"PAR1 and no more", "parquet data are damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        parsed(content)


@pytest.mark.parametrize(
    ("content", "options", "table"),
    [
        ("id;p;a,q,n\nx;0.1;u,0.3,4\n", {"separator": ";"}, {"id": ["x"], "p": [0.1], "a,q,n": ["u,0.3,4"]}),
        (PLAIN.replace(",", ":"), {"separator": ":"}, TABLE),
        ("n\n1,234\n", {"decimal": ","}, {"n": [1.234]}),
        ("n\tm\n1,234\t1,000.5\n", {"decimal": "."}, {"n": [1234], "m": [1000.5]}),
        ("n;p\n1.234;0,5\n", {"decimal": ","}, {"n": [1234], "p": [0.5]}),
        ("id,p\nž,0.1\n".encode("cp1250"), {"encoding": "cp1250"}, {"id": ["ž"], "p": [0.1]}),
        ('id,p\n"a,0.1\n', {"quote": "none"}, {"id": ['"a'], "p": [0.1]}),
        ("id,p\n'a,b',0.1\n", {"quote": "'"}, {"id": ["a,b"], "p": [0.1]}),
        (PLAIN + "//d,1,0.5\n", {"comment": "//"}, TABLE),
        ("x,y,z\n1,2,3\n" + PLAIN + "Source: us\n", {"header_line": 3, "last_line": 6}, TABLE),
        ("a,0.1\nb,0.2\n", {"header_line": 0}, {"column_1": ["a", "b"], "column_2": [0.1, 0.2]}),
        ("n\n1,2\n1,3\n", {"row_names": True, "separator": ","}, {"column_1": [1, 1], "n": [2, 3]}),
        (PLAIN.replace("NA", "-9"), {"missing": "-9"}, TABLE),
    ],
)
def test_every_guess_can_be_overridden(content, options, table):
    assert parsed(content, **options) == table


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"separator": "ab"}, "one character"),
        ({"decimal": ";"}, "decimal mark"),
        ({"quote": "ab"}, "quote must be"),
        ({"encoding": "latin-99"}, "no text encoding"),
        ({"header_line": -1}, "counted from 1"),
        ({"header_line": 99}, "no table"),
        ({"sheet": "a"}, "sheet= does not apply"),
    ],
)
def test_a_wrong_option_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        parsed(PLAIN, **options)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (PLAIN.replace("a", "é").encode("cp1252"), "Windows-1252"),
        ("p,id\n0.1,café".encode("cp1252"), "Windows-1252"),
        (PLAIN.replace("c,", "#c,"), 'Line 4 starts with #.*comment="#"'),
    ],
)
def test_a_doubtful_reading_warns(content, doubt):
    with pytest.warns(FdrWarning, match=doubt):
        parsed(content)


def test_a_file_of_comments_is_not_a_table():
    with pytest.raises(InputError, match="only comments"):
        parsed("# ", header_line=0)


@pytest.mark.parametrize("quote", ["`", ['"']])
def test_an_unknown_quote_is_refused(quote):
    with pytest.raises(InputError, match="The quote must be"):
        parsed(PLAIN, quote=quote)


def test_an_encoding_that_does_not_fit_is_named():
    with pytest.raises(InputError, match=r"not valid utf-16.*encoding="):
        parsed(PLAIN, encoding="utf-16")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("letter", "xé")
def test_a_line_may_be_as_long_as_the_limit_and_no_longer(end, letter):
    cell = letter * ((limits.LINE_BYTES - len(",0.5")) // len(letter.encode()))
    assert parsed(end.join(["id,p", f"{cell},0.5", "b,0.1", ""])) == {"id": [cell, "b"], "p": [0.5, 0.1]}
    with pytest.raises(InputError, match="line is longer than the limit"):
        parsed(end.join(["id,p", f"{cell},0.55", "b,0.1", ""]))


def test_input_past_a_limit_is_refused():
    with pytest.raises(InputError, match="line is longer than the limit"):
        parsed(gzip.compress(b"p\n" + b"1" * (limits.LINE_BYTES + 1), compresslevel=1))
    with pytest.raises(InputError, match="16,384 columns"):
        parsed("a," * limits.COLUMNS + "p\n" + "1," * limits.COLUMNS + "1\n")


@pytest.mark.parametrize(("quote", "mark"), [("", ""), ('"', ""), ('"', ",")])
def test_blocks_join_without_losing_rows_or_line_numbers(monkeypatch, quote, mark):
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 20)
    ids = [f"r{n}{mark * (n == 9)}" for n in range(20)]
    text = "id,p\n" + "".join(f"{quote}{each}{quote},0.5\n\n" for each in ids)
    with ExitStack() as stack:
        loaded = load(io.BytesIO(text.encode()), stack, Options(), Needs())
    assert loaded.table["id"].to_pylist() == ids
    assert [line for lines in loaded.lines for line in lines] == list(range(2, 42, 2))


LABELS = st.text("ab7 ,;|\t\"'é#-.", min_size=1, max_size=6).map(lambda text: f"x{text}x")


@pytest.mark.slow
@seeded(100)
@given(
    rows=st.lists(
        st.tuples(LABELS, st.floats(0, 1, allow_subnormal=False) | st.none(), st.integers(-9, 9999)),
        min_size=1,
    ),
    order=st.permutations(range(3)),
    width=st.integers(2, 3),
    separator=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    title=st.sampled_from(["", "Results\n\n", "# a, b; c\n", "Table 2: all of it, by gene\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_written_table_is_read_back_exactly(rows, order, width, separator, decimal, title, quoting, encoding):
    if separator == " ":
        rows = [(label.replace("\t", "_"), p, n) for label, p, n in rows]
    rows = [("x", 0.25, 1), *rows]
    order = [position for position in order if position < width]
    names = [("id", "p", "n")[position] for position in order]
    spelled = [(label, "NA" if p is None else repr(p).replace(".", decimal), n) for label, p, n in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting)
    writer.writerows([names, *([row[position] for position in order] for row in spelled)])
    table = parsed((title + text.getvalue()).encode(encoding))
    assert table == {name: [row[position] for row in rows] for name, position in zip(names, order, strict=True)}


PIECES = [
    *',,;\t| \n\n\n"#.-',
    "p",
    "id",
    "0",
    "1",
    "0.5",
    "0,5",
    "NA",
    "\r",
    "é",
    "sep=",
    "# ",
    "\x0c",
    "\xa0",
]


@seeded(200)
@given(
    content=st.lists(st.sampled_from(PIECES), max_size=30).map(lambda pieces: "".join(pieces).encode())
    | st.binary(max_size=30),
    options=st.fixed_dictionaries(
        {},
        optional={
            "header_line": st.integers(0, 3),
            "separator": st.sampled_from(",; "),
            "row_names": st.booleans(),
            "decimal": st.sampled_from(".,"),
        },
    ),
)
def test_any_bytes_give_a_table_or_an_input_error(content, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FdrWarning)
        try:
            table = read(io.BytesIO(content), **options)
        except InputError:
            return
    assert table.num_columns == len(set(table.column_names)) > 0
    assert table.num_rows <= content.count(b"\n") + content.count(b"\r") + 1


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize(("quote", "names"), [('"', ["a", "b"]), ('"', [1, 2]), ("", ["TP53", "EGFR"])])
def test_a_vector_as_r_writes_it(separator, quote, names):
    text = f"'x'\n'{names[0]}' 0.1\n'{names[1]}' 0.2\n".replace("'", quote).replace(" ", separator)
    assert parsed(text) == {"column_1": names, "x": [0.1, 0.2]}


@pytest.mark.parametrize("cells", [["< 0.1", "> 0.2"], ["1e -5", "2e -6"], ["1x10 -5", "2x10 -6"], ["1 234", "2 345"]])
def test_one_column_of_spaced_numbers_is_not_a_named_vector(cells):
    assert parsed("\n".join(["p", *cells]), header_line=1) == {"p": cells}


def test_ids_that_look_like_exponents_stay_text():
    assert parsed("id,n\n2310009E13,1e+05\n1E5,3\n") == {"id": ["2310009E13", "1E5"], "n": [1e5, 3]}


def test_a_missing_code_is_matched_as_a_number():
    assert parsed("id,z\na,-9.00\nb,0.2\nc,-9\n", missing="-9")["z"] == [None, 0.2, None]


def test_a_line_number_as_text_and_an_escaped_quote_are_explained(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text('"id","p"\n"a",0.1\n"say \\"b\\" twice",0.2\n')
    with pytest.raises(InputError, match="header_line must be a whole number"):
        read(path, header_line="2")
    with pytest.raises(InputError, match="qmethod='double'"):
        read(path)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("end", ["# done", "  ", "\x1a"])
def test_a_short_row_is_whole_if_only_what_follows_it_lacks_a_line_end(separator, end):
    text = 'id,p,note\na,0.1,x\n"b\nc",0.2'.replace(",", separator)
    assert parsed(f"{text}\n{end}", separator=separator, short_rows=True)["p"] == [0.1, 0.2]
    with pytest.raises(InputError, match="Line 3 has 2 of 3 fields and no line end"):
        parsed(text, separator=separator, short_rows=True)


@pytest.mark.parametrize("separator", ",\t ")
@pytest.mark.parametrize("end", ["# done", "# all done\n", "# id p\n", "#end,now\n", "# all\n# is done\n"])
def test_a_closing_comment_is_never_the_header(separator, end):
    text = "id,p,note\na,0.1,x\nb,0.2\nc,0.3\n".replace(",", separator) + end
    assert parsed(text, short_rows=True) == {"id": ["a", "b", "c"], "p": [0.1, 0.2, 0.3], "note": ["x", None, None]}


def test_a_closing_note_does_not_make_a_table_empty():
    text = "id,2024\na,0.1\nb,0.2\n\nNote,two sided\n"
    with pytest.raises(InputError, match=r"looks like data.*last_line=4"):
        parsed(text)
    assert parsed(text, header_line=1, last_line=4) == {"id": ["a", "b"], "2024": [0.1, 0.2]}


def test_a_title_is_not_the_header_of_short_rows_between_spaces():
    text = "Results of the big screen\n\nid p note\na 0.1 x\nb 0.2\nc 0.3 y\n"
    assert parsed(text, short_rows=True)["p"] == [0.1, 0.2, 0.3]
