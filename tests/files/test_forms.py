"""Archives, and the tables of particular programs."""

import gzip
import io
import json
import re
import shlex
import struct
import tarfile
import warnings
import zipfile
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fdr_frames import FdrWarning, InputError, fdr, read
from fdr_frames._files.text import decoding
from tests.files.support import parsed, run
from tests.shared import shared

TEXT = b"id\tp\na\t0.5\nb\t0.25\nc\t0.03\n"
TABLE = {"id": ["a", "b", "c"], "p": [0.5, 0.25, 0.03]}


def bgzip(*parts):
    def block(data):
        packed = zlib.compress(data, wbits=-15)
        header = b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack("<H", len(packed) + 25)
        return header + packed + struct.pack("<II", zlib.crc32(data), len(data))

    return b"".join(map(block, parts))


def pzstd(*parts):
    frames = [pa.compress(part, "zstd", asbytes=True) for part in parts]
    return b"".join(struct.pack("<III", 0x184D2A50, 4, len(frame)) + frame for frame in frames)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(members, form=tarfile.PAX_FORMAT):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=form) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


PACKED = {
    "bgzip": bgzip(TEXT[:-2], TEXT[-2:], b""),
    "pzstd": pzstd(TEXT[:9], TEXT[9:]),
    "zip": zipped({"t.tsv": TEXT}),
    "zip from a Mac": zipped({"t/": b"", "t/t.tsv": TEXT, "__MACOSX/t/._t.tsv": b"x", "t/README.txt": b"x"}),
    "zip from Windows": zipped({"t\\": b"", "t\\t.tsv": TEXT, "t\\README_first.txt": b"x", "t\\Thumbs.db": b"x"}),
    "table named like a licence": zipped({"licensed_drugs.tsv": TEXT, "LICENSE": b"x"}),
    "gzip in zip": zipped({"t.tsv.gz": gzip.compress(TEXT)}),
    "tar": tarred({"./README": b"x", "./t.tsv": TEXT}),
    "tar in gzip": gzip.compress(tarred({"t.tsv": TEXT}, tarfile.GNU_FORMAT)),
    "zip in tar in zstd": pzstd(tarred({"t.zip": zipped({"t.tsv": TEXT})})),
}


@pytest.mark.parametrize("form", PACKED)
def test_a_packed_table_is_read_and_streamed(form):
    assert parsed(PACKED[form]) == TABLE
    assert run("bh - --p p", stdin=PACKED[form]).stdout == run("bh - --p p", stdin=TEXT).stdout


BADLY_PACKED = {
    "end block": bgzip(TEXT[:-2]),
    "bgzip data lack": zipped({"t.gz": bgzip(TEXT[:-2])}),
    "cut short": PACKED["pzstd"][:-3],
    "damaged": PACKED["zip"][:-30],
    "unexpected end": tarred({"t.tsv": TEXT})[: 512 + len(TEXT) - 2],
    "CRC": PACKED["tar in gzip"][:-8] + bytes(8),
    "2 files.*'a.tsv', 'b.tsv'": zipped({"a.tsv": TEXT, "b.tsv": TEXT}),
    "2 files.*Unpack": tarred({"a.tsv": TEXT, "b.tsv": TEXT}),
    "2 files.*'licensed_drugs.csv'": zipped({"licensed_drugs.csv": TEXT, "unlicensed_drugs.csv": TEXT}),
    "2 files.*'readme_scores.csv'": zipped({"readme_scores.csv": TEXT, "b.csv": TEXT}),
    "2 files.*'t.tsv', 't.tsv'": tarred({"t.tsv": TEXT})[:1024] + tarred({"t.tsv": TEXT}),
    "no files": zipped({"README": TEXT}),
    "not an .xlsx": zipped({"[Content_Types].xml": b"", "word/document.xml": b""}),
    "times over": gzip.compress(gzip.compress(PACKED["zip in tar in zstd"])),
}


@pytest.mark.parametrize("cause", BADLY_PACKED)
def test_a_cut_or_ambiguous_archive_is_refused(cause):
    with pytest.raises(InputError, match=cause):
        parsed(BADLY_PACKED[cause])


def test_read_and_the_command_say_what_they_guessed():
    guess = "'t.tsv' in the archive, separated by tabs, header on line 1"
    assert read(io.BytesIO(PACKED["zip"])).schema.metadata == {b"read as": guess.encode()}
    assert guess in run("bh - --p p", stdin=PACKED["zip"]).stderr


TERMS = "term\tp\tn\tids\tgenes\na\t0.01\t2\t7,8\tX,Y\nb\t0.2\t1\t9\tZ\n"
SHORT = "c\t1\t0\nd\t1\t0\n"


@pytest.mark.parametrize("full", [1, 150])
@pytest.mark.parametrize("short", [1, 150])
def test_rows_may_leave_out_their_last_empty_cells(full, short):
    text = TERMS + "e\t0.5\t1\t9\tZ\n" * 2 * (full - 1) + SHORT * short
    with pytest.warns(FdrWarning, match=f"{2 * short} rows are short.*line {2 * full + 2}.*short_rows=True"):
        table = parsed(text)
    assert table["p"][-2 * short :] == [1] * 2 * short
    assert table["genes"].count(None) == 2 * short
    assert parsed(text, short_rows=True) == table
    assert run("bh - --p p", stdin=text).stdout.endswith("d,1,0,,,1.0,false\n")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (TERMS + SHORT + "e\t0.0", 6),
        (TERMS + SHORT + "e\t0.0\n", 6),
        (TERMS + SHORT + "e\t1\t9\tZ\nf\t1\t9\tZ\n", 6),
        (TERMS + SHORT + "Source: us\nAll rights reserved\n", 6),
        (TERMS + "c\t1\t0\n", 4),
        (TERMS + "e\t1\t0\t9\t\n" + SHORT, 5),
        ("id\tbeta\tp\na\t1.5\t0.1\nb\t0.2\nc\t0.3\n", 3),
        ("id\tp\tnote\na\t0.1\nb\t0.2\n", 1),
        ((TERMS + SHORT).replace("\t", " "), None),
    ],
    ids=["cut", "cut and ended", "shifted", "notes", "alone", "mixed", "numbers last", "no full row", "spaces"],
)
def test_short_rows_that_may_be_cut_or_shifted_are_refused(text, line):
    with pytest.raises(InputError, match=f"Line {line} has" if line else "fields"):
        parsed(text)


def test_most_rows_may_lack_a_note():
    with pytest.warns(FdrWarning, match="3 rows are short"):
        table = parsed("id,p,note\na,0.1\nb,0.2,see text\nc,0.3\nd,NA\n")
    assert table == {"id": [*"abcd"], "p": [0.1, 0.2, 0.3, None], "note": [None, "see text", None, None]}


def test_short_rows_can_be_allowed_or_forbidden():
    assert parsed("id,p,q\na,0.1,0.2\nb,0.3\n", short_rows=True)["q"] == [0.2, None]
    assert parsed("id,p,note\na,0.1\nb,0.3\n", short_rows=True)["note"] == [None, None]
    with pytest.raises(InputError, match="cut short"):
        parsed("id,p,q\na,0.1,0.2\nb,0.", short_rows=True)
    with pytest.raises(InputError, match="fields"):
        parsed(TERMS + SHORT, short_rows=False)


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_the_annotation_rows_of_perseus_are_not_data(end):
    text = 'x\tp\tName\n#!{Type}E\tN\tT\n"#!{C:Group}a"\t\t\n#!{N:Dose}1\t2\t\n20.5\t0.01\tA\n'.replace("\n", end)
    assert parsed(text) == {"x": [20.5], "p": [0.01], "Name": ["A"]}


def test_stars_do_not_hide_a_p_value():
    text = "term;p\na;0,004 **\nb;<0,001***\nc;0,083 .\nd;0,5\n"
    with pytest.warns(FdrWarning, match="bound"):
        assert fdr(read(io.BytesIO(text.encode()))).bh("p")["q_value"].to_pylist()[:2] == [0.008, 0.004]


def vcf(studies, *rows):
    head = "##fileformat=VCFv4.2\n" + '##FORMAT=<ID=LP,Description="-log10 p, two-sided">\n'
    head += f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {studies}\n".replace(" ", "\t")
    return head + "".join(f"1 {n} v{n} A G . PASS . {row}\n".replace(" ", "\t") for n, row in enumerate(rows))


def test_a_vcf_is_unpacked_by_the_keys_of_each_row():
    text = vcf("s1", "ES:LP:ID 0.1:2.5:rs1", "LP:ES 7:0.2", "ES:LP 0.3", "ES 0.4", "ES:LP .:.")
    table = parsed(text)
    assert list(table)[-4:] == ["s1", "ES", "LP", "s1 ID"]
    assert (table["ES"], table["LP"]) == ([0.1, 0.2, 0.3, 0.4, None], [2.5, 7, None, None, None])
    assert (
        run("bh - --p LP --scale -log10", stdin=text)
        .stdout.splitlines()[2]
        .startswith("1,1,v1,A,G,.,PASS,.,LP:ES,7:0.2,0.2,7,,")
    )


def test_a_vcf_may_have_several_studies_and_late_keys():
    table = parsed(vcf("a b", *["ES 0.1 0.2"] * 250, "ES:LP 0.1:3 0.2:4"))
    assert (table["a LP"][-2:], table["b LP"][-2:]) == ([None, 3], [None, 4])
    assert list(parsed(vcf("a b", "GT:DP 0/1:3 1/1:4")))[-1] == "b"
    with pytest.raises(InputError, match="Line 5 has more values"):
        parsed(vcf("a", "ES:LP 1:2", "ES:LP 1:2:3"))


def test_json_lines_keep_their_strings_and_spellings(monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 30)
    text = (
        '{"id": "12", "day": "2024-01-05", "p": 1.0E-2, "n": 12345678901234567890}\r\n\n'
        '{"p": "NA", "id": "13", "ok": true}\n'
        '{"id": null, "p": 0.50, "ok": false, "tags": ["é", 1.10, {"a": null}]}'
    )
    assert parsed(text) == {
        "id": ["12", "13", None],
        "day": ["2024-01-05", None, None],
        "p": [0.01, None, 0.5],
        "n": ["12345678901234567890", None, None],
        "ok": [None, True, False],
        "tags": [None, None, '["é", 1.10, {"a": null}]'],
    }
    assert run("bh - --p p --where ok", stdin=text).stdout.splitlines()[1].startswith("12,2024-01-05,1.0E-2,1234")


def test_json_strings_and_nulls_are_not_taken_for_lists():
    assert parsed('{"a": "[x]"}\n') == {"a": ["[x]"]}
    assert parsed('{"a": [1]}\n{"a": null}\n{}\n') == {"a": ["[1]", None, None]}
    with pytest.raises(InputError, match="half of a character"):
        parsed('{"a": "\\ud800"}\n')


@pytest.mark.parametrize(("line", "cause"), [('{"p": 0.', "not valid JSON"), ("[0.1]", "not an object")])
def test_a_bad_line_of_json_is_named(line, cause):
    with pytest.raises(InputError, match=f"Line 2 is {cause}"):
        parsed('{"p": 0.1}\n' + line)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Trait,Men,,Women,\n,beta,P,beta,P", ["Trait", "Men beta", "Men P", "Women beta", "Women P"]),
        ("Title\n,Men,Men,Women,Women\nTrait,beta,P,beta,P", ["Trait", "Men beta", "Men P", "Women beta", "Women P"]),
        (",Men,Men,Women,Women\n,beta,P,beta,P", ["column_1", "Men beta", "Men P", "Women beta", "Women P"]),
        (",2019,,2020,\nTrait,beta,P,beta,P", ["Trait", "2019 beta", "2019 P", "2020 beta", "2020 P"]),
        (",,Men,,Women\nTrait,beta,P,beta,P", ["Trait", "beta_2", "P_3", "beta_4", "P_5"]),
        ("Table 1,,,,\nTrait,beta,P,beta,P", ["Trait", "beta_2", "P_3", "beta_4", "P_5"]),
    ],
)
def test_labels_above_repeated_headings_join_them_only_if_they_tell_them_apart(header, names):
    assert list(parsed(header + "\na,0.1,0.5,0.2,0.01\nb,0.1,0.5,0.2,0.02\n")) == names


@pytest.mark.parametrize(
    ("upper", "options", "names", "guess"),
    [
        (",Men,,Women,\n", {}, ["Men beta", "Men P"], "header on lines 1 and 2"),
        (",Men,,Women,\n", {"header_line": 2}, ["beta_2", "P_3"], "header on line 2"),
        (",Men,,Women,\n\n", {}, ["beta_2", "P_3"], "header on line 3"),
    ],
)
def test_labels_join_only_a_guessed_header_that_is_right_below_them(upper, options, names, guess):
    table = read(io.BytesIO(f"{upper}Trait,beta,P,beta,P\na,0.1,0.5,0.2,0.01\n".encode()), **options)
    assert table.column_names[1:3] == names
    assert table.schema.metadata[b"read as"].decode().endswith(guess)


def test_a_made_up_name_is_not_that_of_another_column():
    assert list(parsed("p,p,p_2\n0.1,0.2,0.3\n")) == ["p_1", "p_2_", "p_2"]


def test_a_blank_line_is_no_header():
    with pytest.raises(InputError, match="Line 2 is blank"):
        parsed("Title\n\nid,p\na,0.1\n", header_line=2)


def test_a_first_row_of_words_is_not_a_second_header():
    assert parsed("id,p,q\na,failed,failed\nb,0.1,0.2\nc,0.1,0.2\n")["id"] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ('x,n,p\n"# of visits",,\nb,1,0.2\n', {"x": ["# of visits", "b"], "n": [None, 1], "p": [None, 0.2]}),
        ('x,p\n"# of visits",0.1\nb,0.2\n', {"x": ["# of visits", "b"], "p": [0.1, 0.2]}),
        ('"# of visits" p\n1 0.1\n', {"# of visits": [1], "p": [0.1]}),
        ('x,p\r\n"a\rb",0.1\r\n"c\r\nd",0.2\r\n', {"x": ["a\rb", "c\r\nd"], "p": [0.1, 0.2]}),
        ('x,p\r"a\rb",0.1\r', {"x": ["a\rb"], "p": [0.1]}),
        ("x   | p\na   | 0.1\nb c | 0.2\n", {"x": ["a", "b c"], "p": [0.1, 0.2]}),
    ],
)
def test_quoted_cells_are_data_and_unchanged(text, table):
    assert parsed(text) == table


def test_the_other_forms_give_what_their_manifest_says():
    pytest.importorskip("openpyxl")
    pytest.importorskip("xlrd")
    folder = shared("cases/more-files")
    for name, case in json.loads((folder / "manifest.json").read_text()).items():
        scale, q = ("-log10", "neg_log10_q_value") if case["neg_log10"] else ("p", "q_value")
        flags, expected = case.get("args", []), np.array(case["q"], float)
        result = run(shlex.join(["bh", str(folder / name), "--p", case["p_column"], "--scale", scale, *flags]))
        np.testing.assert_allclose(pd.read_csv(io.StringIO(result.stdout))[q], expected, rtol=1e-9, err_msg=name)
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = read(folder / name, sheet=flags[1] if flags else None)
        assert len(caught) == (name in ("short_rows.txt", "cell_errors.xlsx")), name
        np.testing.assert_allclose(fdr(table).bh(case["p_column"], scale=scale)[q], expected, rtol=1e-9, err_msg=name)


def test_the_new_forms_give_what_their_manifest_says():
    folder = shared("cases/new-files")
    for name, case in json.loads((folder / "manifest.json").read_text()).items():
        verb = case.get("verb", "bh")
        first = {"bh": "--p", "decoy": "--score", "enrichment": "--overlap"}[verb]
        line = shlex.join([verb, str(folder / name), first, case["p_column"], *case.get("args", [])])
        result = run(line, status=None)
        if name == "table_in_log.log":
            result = run(f"{line} {re.search(r'--last-line [0-9]+', result.stderr)[0]}")
        np.testing.assert_allclose(parsed(result.stdout)["q_value"], case["q"], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("studies", ["s1", "s1 s2"])
@pytest.mark.parametrize("form", ["csv", "tsv"])
def test_a_table_written_from_a_vcf_is_not_unpacked_again(studies, form):
    text = vcf(studies, *["ES:LP" + " 0.1:2.5" * len(studies.split())] * 2)
    p = list(parsed(text))[-1]
    written = run(f"bh - --p '{p}' --scale -log10 --output-format {form}", stdin=text).stdout
    assert list(parsed(written)) == [*parsed(text), "q_value", "rejected", "neg_log10_q_value"]


def test_a_comma_in_a_vcf_parts_alleles_and_is_no_decimal_mark():
    with pytest.raises(InputError, match="Line 4 has several values of LP"):
        parsed(vcf("a", "ES:LP 0.1:0,12", "ES:LP 1:2"))
    assert parsed(vcf("a", "AF:LP 0,12:1", "AF:LP 0,5:2"))["AF"] == ["0,12", "0,5"]


@pytest.mark.parametrize("long", [1, 9])
def test_the_last_column_may_be_a_list_with_tabs(long):
    text = "id\tscore\tproteins\na\t1.5\tX\nb\t1.5\tX\n" + "c\t2.5\tY\tZ\n" * long
    assert parsed(text)["proteins"] == ["X", "X", *["Y\tZ"] * long]
    assert parsed(run("p-values - --statistic score", stdin=text).stdout)["proteins"][-1] == "Y\tZ"
    for shifted in ("d\te\t2.5\tY\n", "d\t2\t5\tY\n", "d\t2.5\tYe\t1.5\tZ\n"):
        with pytest.raises(InputError, match="fields"):
            parsed(text + shifted)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_a_stata_file_is_read_with_its_labels(version):
    file = io.BytesIO()
    frame = pd.DataFrame({"id": ["007", "b"], "arm": [1, 2], "p": [0.5, None]})
    frame.to_stata(file, write_index=False, version=version, value_labels={"arm": {1: "control"}})
    assert parsed(file.getvalue()) == {"id": ["007", "b"], "arm": ["control", "2"], "p": [0.5, None]}
    with pytest.raises(InputError, match="Stata data are damaged"):
        parsed(file.getvalue()[:200])


def test_counts_may_be_parts_of_ratios():
    flags = "enrichment - --overlap {} --set-size {} --n-drawn {} --universe {}"
    text = "GeneRatio,BgRatio,k,K\n8/150,65/12000,8,65\n0/150,186/12000,0,186\n"
    expected = run(flags.format("k", "K", 150, 12000), stdin=text).stdout
    assert run(flags.format("GeneRatio", "BgRatio", "GeneRatio", "BgRatio"), stdin=text).stdout == expected


@pytest.mark.parametrize("heading", ["PAR1", "PAR1_level", "ARROW1", "BZh9"])
def test_a_heading_may_start_like_a_binary_format(heading, tmp_path):
    path = tmp_path / "in.csv"
    path.write_text(f"{heading},p\na,0.5\n")
    assert read(path).to_pydict() == {heading: ["a"], "p": [0.5]}
    assert parsed(run(shlex.join(["bh", str(path), "--p", "p"])).stdout)["q_value"] == [0.5]


@pytest.mark.parametrize("cell", ['{"a": 1}', '{"a": 1, "b": [2, "c"]}', '{"a":1,"b":"c"}'])
def test_the_first_and_last_cells_of_a_row_may_hold_json(cell):
    text = "before\tp\tafter\n" + f"{cell}\t0.5\t{cell}\n" * 2
    assert parsed(text) == {"before": [cell] * 2, "p": [0.5] * 2, "after": [cell] * 2}
