"""The `fdr-frames` command."""

import errno
import gzip
import io
import json
import os
import re
import shlex
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from fdr_frames import FdrWarning, InputError, fdr, methods, read
from fdr_frames._cli import console, main, messages
from fdr_frames._files import limits
from tests.shared import shared

SMALL = 'id,note,p,g\n007,"a, ""b""",0.010,x\n1-Mar,=1+1,2e-2,x\n9, c ,NA,y\n10,,0.3,y\n11,é,0.9,y\n'
Q = [0.04, 0.04, np.nan, 0.4, 0.9]


@pytest.fixture(autouse=True)
def in_a_folder_with_a_small_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(SMALL, encoding="utf-8")


def run(line, *, status=0, stdin=None):
    result = CliRunner().invoke(main, shlex.split(line), input=stdin, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def test_a_repeated_heading_below_labels_is_named_with_its_label():
    Path("sexes.csv").write_text("Trait,Men,,Women,\n,beta,P,beta,P\na,0.1,0.5,0.2,0.01\nb,0.1,0.6,0.2,0.5\n")
    assert "0.01,0.02,true" in run("bh sexes.csv --p 'Women P'").stdout
    assert "no column 'P_5'" in run("bh sexes.csv --p P_5", status=2).stderr


def refusal(line):
    result = run(line, status=2)
    assert result.stdout == ""
    return result.stderr


def frame(result):
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(3)
    z = rng.normal(size=240) + 4 * (np.arange(240) % 4 == 0) * (np.arange(240) < 160)
    table = pa.table({"z": z, "g": np.arange(240) // 80, "rank": np.arange(240), "keep": np.arange(240) % 7 > 0})
    for name in "abcdef":
        table = table.append_column(name, [rng.normal(size=240)])
    return fdr(table).p_values("z")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdr_frames.FdrWarning")
@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("bh --over g --where keep --n-tests 1e3", {"over": "g", "where": "keep", "n_tests": 1000}),
        (
            "bh --alpha 0.2 --name q --prefix my_ --details",
            {"alpha": 0.2, "name": "q", "prefix": "my_", "details": True},
        ),
        ("bh --p neg_log10_p --scale -log10", {"p": "neg_log10_p", "scale": "-log10"}),
        ("adjust --method holm --over g,keep", {"method": "holm", "over": ["g", "keep"]}),
        ("qvalue --lam 0.4 --pfdr", {"lam": 0.4, "pfdr": True}),
        ("adaptive --method 'storey(lam=0.3)'", {"method": methods.Storey(lam=0.3)}),
        ("gbh --group g --pi0 0=0.7,1=0.8,2=1", {"group": "g", "pi0": {0: 0.7, 1: 0.8, 2: 1}}),
        ("sgbh --group g --select 0,1", {"group": "g", "select": [0, 1]}),
        ("wo --group g", {"group": "g"}),
        ("clfdr --z z", {"z": "z"}),
        ("gmk --group g --covariate a --stretch 2", {"group": "g", "covariate": "a", "stretch": 2}),
        ("two-level --group g", {"group": "g"}),
        (
            "accumulate --order rank --h 'SeqStep(c=3, plus=True)'",
            {"order": "rank", "h": methods.SeqStep(c=3, plus=True)},
        ),
        (
            "p_values --statistic a --dist t --df 5 --prefix t_",
            {"statistic": "a", "dist": "t", "df": 5, "prefix": "t_"},
        ),
        (
            "dose-response --control a,b --low c --low d --high e,f --prefix d_",
            {"control": ["a", "b"], "low": ["c", "d"], "high": ["e", "f"], "prefix": "d_"},
        ),
        ("pi0 --over g", {"over": "g"}),
        ("estimate --threshold 0.01,0.1 --pi0 0.8", {"threshold": [0.01, 0.1], "pi0": 0.8}),
        ("combine --group g", {"group": "g"}),
        ("compare --alpha 0.1,0.2", {"alpha": (0.1, 0.2)}),
        ("diagnose --group g", {"group": "g"}),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_each_command_gives_what_its_verb_gives(study, flags, arguments):
    verb = flags.split()[0].replace("-", "_")
    if verb not in ("p_values", "dose_response") and "p" not in arguments:
        flags, arguments = f"{flags} --p p", {"p": "p", **arguments}
    study.to_pandas().to_csv("study.csv", index=False)
    run(f"{flags} study.csv -o out.arrow")
    expected = getattr(fdr(study), verb)(**arguments)
    pd.testing.assert_frame_equal(read("out.arrow").to_pandas(), expected.to_pandas(), check_dtype=False)


def test_every_verb_is_a_command_with_help():
    verbs = {name.replace("_", "-") for name in dir(fdr(pa.table({}))) if not name.startswith("_")}
    assert set(main.commands) == verbs
    listing = run("--help").stdout
    for verb in main.commands:
        assert f"\n  {verb} " in listing
        assert "--header-line" in run("plot qq --help" if verb == "plot" else f"{verb} --help").stdout


def test_other_columns_come_out_as_they_went_in():
    result = run("bh in.csv --p p")
    assert [line.rsplit(",", 2)[0] for line in result.stdout.splitlines()] == SMALL.splitlines()
    np.testing.assert_allclose(frame(result)["q_value"], Q)
    assert "2 of 4 tests rejected at alpha = 0.05; 1 row not tested" in result.stderr


def test_blank_and_repeated_headings_are_kept_but_cannot_be_chosen_by_mistake():
    Path("twice.csv").write_text(",p,p\na,0.5,0.01\n")
    assert "'p_2'" in refusal("bh twice.csv --p p")
    assert run("bh twice.csv --p p_3").stdout == ",p,p,q_value,rejected\na,0.5,0.01,0.01,true\n"


def test_a_summary_reads_an_earlier_result():
    run("bh in.csv --p p -o out.tsv")
    assert frame(run("summary out.tsv --p p --alpha 0.05"))["n_rejected"].tolist() == [2]


def test_compressed_standard_input_is_read_quietly():
    result = run("bh - --p P --quiet --only-rejected", stdin=gzip.compress(SMALL.encode()))
    assert frame(result)["id"].tolist() == ["007", "1-Mar"]
    assert result.stderr == ""


@pytest.mark.parametrize(
    "name", ["o.csv", "o.TSV", "o.csv.gz", "o.txt.xz", "o.csv.zst", "o.parquet", "o.feather", "o.xlsx"]
)
def test_every_output_format_keeps_ids_and_exact_q_values(name):
    if name.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    assert run(f"bh in.csv --p p --n-tests 7 -o {name}").stdout == ""
    expected = fdr(read("in.csv")).bh("p", n_tests=7)
    for column in ("id", "q_value", "rejected"):
        assert read(name)[column].to_pylist() == expected[column].to_pylist()
    assert set(os.listdir()) == {"in.csv", name}


def test_a_workbook_holds_no_formula():
    openpyxl = pytest.importorskip("openpyxl")
    run("bh in.csv --p p -o out.xlsx")
    cell = openpyxl.load_workbook("out.xlsx").active["B3"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_the_p_column_chooses_the_sheet():
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"dose": [1, 2, 3]}).to_excel(book, sheet_name="design", index=False)
        pd.DataFrame({"p": [0.01, 0.5]}).to_excel(book, sheet_name="tests", index=False, startrow=3, startcol=2)
    assert frame(run("bh book.xlsx --p p"))["q_value"].tolist() == [0.02, 0.5]


def test_what_a_format_cannot_hold_is_refused(monkeypatch):
    pytest.importorskip("openpyxl")
    pq.write_table(pa.table({"p": [0.5], "tags": [["a"]]}), "nested.parquet")
    assert "'tags'" in refusal("bh nested.parquet --p p")
    Path("bell.csv").write_text("id,p\na\x07,0.5\n")
    assert "control character" in refusal("bh bell.csv --p p -o out.xlsx")
    monkeypatch.setattr(limits, "SHEET_ROWS", 3)
    assert "Write CSV or parquet" in refusal("bh in.csv --p p -o out.xlsx")
    assert set(os.listdir()) == {"in.csv", "nested.parquet", "bell.csv"}


def test_values_that_a_sheet_would_change_are_written_as_text():
    pytest.importorskip("openpyxl")
    pq.write_table(pa.table({"p": [0.5], "id": [2**62], "day": pa.array([-40_000], pa.date32())}), "in.parquet")
    run("bh in.parquet --p p -o out.xlsx")
    assert read("out.xlsx").select(["id", "day"]).to_pylist() == [{"id": str(2**62), "day": "1860-06-26"}]


def test_a_comma_before_three_digits_needs_the_decimal_mark_stated():
    Path("logs.csv").write_text("id;p\na;2,000\n")
    assert '--decimal ","' in refusal("bh logs.csv --p p --scale -log10")
    assert frame(run("bh logs.csv --p p --scale -log10 --decimal ,"))["q_value"].tolist() == [0.01]


def test_text_output_can_use_decimal_commas():
    result = run("bh - --p p --output-separator ';' --output-decimal ,", stdin="id;p\na.1;0,25\n")
    assert result.stdout == "id;p;q_value;rejected\na.1;0,25;0,25;false\n"


def test_labels_and_conditions_are_read_as_people_type_them():
    text = "g,keep,p\na,Yes,0.01\na ,y,0.04\nA,1,0.03\na,no,0.001\na,,0.001\n"
    result = run("bh - --p p --over g --where keep", stdin=text)
    np.testing.assert_allclose(frame(result)["q_value"], [0.02, 0.04, 0.03, np.nan, np.nan])
    assert "Warning: Column 'g' has both 'a' and 'A'" in result.stderr


def test_the_p_column_tells_a_header_from_a_title_of_the_same_shape():
    assert frame(run("bh - --p p", stdin="My results\nid p\na 0.5\n"))["id"].tolist() == ["a"]


def test_a_bad_value_is_located_in_the_file_and_can_be_declared_missing():
    Path("coded.csv").write_text("Title\nid,p\na,0.01\n\nb,-9\n")
    assert "Row 2 is on line 5" in refusal("bh coded.csv --p p")
    np.testing.assert_allclose(frame(run("bh coded.csv --p p --missing -9"))["q_value"], [0.01, np.nan])


def test_existing_output_needs_overwrite_and_the_input_is_never_replaced():
    Path("out.csv").write_text("earlier")
    assert "--overwrite" in refusal("bh in.csv --p p -o out.csv")
    assert Path("out.csv").read_text() == "earlier"
    run("bh in.csv --p p -o out.csv --overwrite")
    assert read("out.csv").num_rows == 5
    os.link("in.csv", "alias.csv")
    for name in ("in.csv", "./in.csv", "alias.csv"):
        assert "is the input" in refusal(f"bh in.csv --p p -o {name} --overwrite")
    assert Path("in.csv").read_text(encoding="utf-8") == SMALL


def test_a_full_disk_leaves_the_earlier_output_and_nothing_else(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in refusal("bh in.csv --p p -o out.csv --overwrite")
    assert Path("out.csv").read_text() == "earlier"
    assert set(os.listdir()) == {"in.csv", "out.csv"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bh absent.csv --p p", "absent.csv: No such file"),
        ("bh in.csv in.csv --p p", "must all be parquet"),
        ("bh in.csv", "--p"),
        ("bh in.csv --p nite", "Did you mean 'note'"),
        ("bh in.csv --p note", "'note'"),
        ("bh in.csv --p p --alpha 5", "alpha"),
        ("bh in.csv --p p --alpha x", "--alpha"),
        ("bh in.csv --p p --group g", "--over"),
        ("bh in.csv --p p --where g", "other than true and false; the first is 'x'"),
        ("bh in.csv --p p --sheet 1", "--sheet does not apply"),
        ("bh in.csv --p p --memory-limit 1GB", "applies to parquet"),
        ("bh in.csv --p p -o out.doc", "--output-format"),
        ("bh in.csv --p p -o nowhere/out.csv", "does not exist"),
        ("bh in.csv --p p --output-separator .", "no number holds"),
        ("bh in.csv --p p --output-separator §", "ASCII"),
        ("bh in.csv --p p -o o.arrow --output-decimal ,", "do not apply"),
        ("gbh in.csv --p p --group g --pi0 x=a", "not a number"),
        ("adaptive in.csv --p p --method 'Story(lam=0.3)'", "Did you mean 'Storey'"),
        ("adaptive in.csv --p p --method 'Storey(lamda=0.3)'", "lamda"),
        ("adaptive in.csv --p p --method 'Storey(lam=0.3'", "Storey(lam=0.3)"),
        ("adaptive in.csv --p p --method 'Storey(lam=abs(0.3))'", "'abs'"),
    ],
)
def test_bad_usage_names_its_cause(line, cause):
    assert cause in refusal(line)


def test_messages_name_flags_in_place_of_keywords():
    message = 'Use bh(n_tests=), assume_complete=True, scale="ln" or over=. See Storey(lam=0.3).'
    expected = 'Use bh --n-tests, --assume-complete, --scale "ln" or --over. See Storey(lam=0.3).'
    assert messages.in_flags(message) == expected


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_drawn_only_on_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    with console.progress_bar("Reading", hidden=False) as progress:
        for done in range(1, 5):
            progress(done, 4)
    assert ("25%" in screen.getvalue() and "100%" in screen.getvalue()) if is_terminal else not screen.getvalue()


def test_partitioned_parquet_is_one_family_whatever_the_output():
    table = pa.table({"p": [0.01, 0.02, 0.3, 0.9], "part": [1, 1, 2, 2]})
    pq.write_to_dataset(table, "parts", partition_cols=["part"])
    q = [0.04, 0.04, 0.4, 0.9]
    assert "2 of 4 tests rejected" in run("bh parts --p p -o out --memory-limit 100MB").stderr
    np.testing.assert_allclose(read("out")["q_value"], q)
    assert "--overwrite" in refusal("bh parts --p p -o out")
    assert "2 rejected" in run("bh 'parts/*/*.parquet' --p p -o hits.parquet --only-rejected").stderr
    assert read("hits.parquet")["p"].to_pylist() == [0.01, 0.02]
    np.testing.assert_allclose(frame(run("bh parts --p p"))["q_value"], q)
    assert frame(run("combine parts --p p --group part"))["n_tests"].tolist() == [2, 2]
    oracle = frame(run("gbh parts --p p --group part --pi0 1=0.5,2=0.9"))["q_value"]
    np.testing.assert_allclose(oracle, fdr(table).gbh("p", group="part", pi0={1: 0.5, 2: 0.9})["q_value"])


def test_one_parquet_file_can_be_written_as_text():
    pq.write_table(pa.table({"p": [0.01, 0.5], "g": pa.array(["a", "b"]).dictionary_encode()}), "in.parquet")
    assert run("bh in.parquet --p p --over g").stdout == "p,g,q_value,rejected\n0.01,a,0.01,true\n0.5,b,0.5,false\n"


@pytest.mark.slow
def test_the_module_runs_as_a_program_and_spares_redirected_input():
    command = [sys.executable, "-m", "fdr_frames", "bh", "-", "--p", "p", "-o", "in.csv", "--overwrite"]
    with open("in.csv") as stdin:
        done = subprocess.run(command, stdin=stdin, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: in.csv is the input")


def test_the_manual_shows_what_the_command_does():
    pytest.importorskip("openpyxl")
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")
    Path("results.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.S)[1])
    examples = re.findall(r"^\$ fdr-frames (.*)\n((?:[^$`].*\n)*)", page, re.M)
    assert len(examples) == page.count("$ fdr-frames") > 0
    for line, shown in examples:
        result = run(line)
        assert shown in ("", result.stdout + result.stderr)


def awkward_files():
    folder = shared("cases/files")
    return [(folder / name, case) for name, case in json.loads((folder / "manifest.json").read_text()).items()]


def test_the_command_gives_what_the_manifest_of_awkward_files_says():
    pytest.importorskip("openpyxl")
    for path, case in awkward_files():
        scale, q = ("-log10", "neg_log10_q_value") if case["neg_log10"] else ("p", "q_value")
        line = shlex.join(["bh", str(path), "--p", case["p_column"], "--scale", scale])
        if "refuse" in case:
            message = refusal(line).replace(str(path), "")
            assert all(part in message for part in case["message_contains"]), message
            continue
        result = run(line)
        np.testing.assert_allclose(frame(result)[q], np.array(case["q"], float), rtol=1e-9, err_msg=path.name)
        assert frame(result)["rejected"].sum() == 7
        assert path.suffix == ".gz" or re.findall(r"\bt(\d\d)\b", result.stdout) == [f"{n:02}" for n in range(1, 13)]
        assert ("Warning" in result.stderr) == ("warn" in case), result.stderr


def test_read_gives_what_the_manifest_of_awkward_files_says():
    pytest.importorskip("openpyxl")
    for path, case in awkward_files():
        scale, q = ("-log10", "neg_log10_q_value") if case["neg_log10"] else ("p", "q_value")
        if "refuse" in case:
            with pytest.raises(InputError):
                fdr(read(path)).bh(case["p_column"])
            continue
        with pytest.warns(FdrWarning) if "warn" in case else nullcontext():
            result = fdr(read(path)).bh(case["p_column"], scale=scale)
        np.testing.assert_allclose(result[q], np.array(case["q"], float), rtol=1e-9, err_msg=path.name)


def test_labels_in_flags_match_hive_keys_with_leading_zeros():
    pq.write_to_dataset(pa.table({"p": [0.01, 0.04], "lab": ["01", "02"]}), "hive", partition_cols=["lab"])
    assert frame(run("gbh hive --p p --group lab --pi0 01=0.5,02=0.5"))["q_value"].tolist() == [0.01, 0.02]


def test_a_named_range_index_reaches_text_output():
    pd.DataFrame({"p": [0.9, 0.01]}, pd.RangeIndex(7, 9, name="id")).to_parquet("in.parquet")
    assert frame(run("bh in.parquet --p p --only-rejected"))["id"].tolist() == [8]


def test_nan_among_p_values_that_stay_text_is_missing():
    Path("nan.csv").write_text("id,p\na,0.01\nb,NaN\nc,1e-400\n")
    assert pd.read_csv(io.StringIO(run("bh nan.csv --p p").stdout)).q_value.fillna(-1).tolist() == [0.01, -1, 0]
    assert fdr(pa.table({"p": ["0.01", "NaN", "0.5"]})).bh("p")["q_value"].to_pylist() == [0.02, None, 0.5]
