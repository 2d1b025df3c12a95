"""What a user wrote stays as it is: in messages, in labels, and in the cells that are written."""

import csv
import datetime
import io
import json
import shlex
import subprocess
import sys
import uuid
from pathlib import Path

import click
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fdr_frames import fdr, read
from fdr_frames._cli import main
from fdr_frames._cli.messages import in_flags
from tests.files.support import parsed, refusal, run


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("name", ["mean()", "p alpha=0.05", "it's over=g", "a \"b\" 'c' bh()", "\\ scale=ln"])
def test_names_and_cells_in_a_message_are_not_respelled(name):
    pd.DataFrame({name: ["0.1", "0.2", name]}).to_csv("in.csv", index=False)
    assert refusal(f"bh in.csv --sep , --header-line 1 --p {shlex.quote(name)}").count(repr(name)) == 2
    assert repr(name) in refusal("bh in.csv --sep , --header-line 1 --p other")


@pytest.mark.parametrize("name", ["alpha=0.05.csv", "my mean() over=g.csv"])
def test_a_path_in_a_message_is_not_respelled(name):
    Path("in.csv").write_text("p\n0.5\n")
    Path(name).write_text("")
    message = refusal(f"bh in.csv --p p -o '{name}'")
    assert name in message
    assert "--overwrite" in message
    assert name in refusal(f"bh '{name}' --p p")


def test_only_the_words_of_the_library_become_flags():
    message = "Column 'over=' of runs/alpha=0.1/a.parquet can't use over=; the rows' short_rows=False doesn't do."
    expected = "Column 'over=' of runs/alpha=0.1/a.parquet can't use --over; the rows' --no-short-rows doesn't do."
    assert in_flags(message) == expected


def test_terminal_codes_are_shown_and_not_sent():
    name = "a\x1b]0;title\x07\x9b2J"
    Path("in.csv").write_text(f"{name},b\n0.5,0.5\n", encoding="utf-8")
    said = run(f"bh in.csv --p '{name}' --p b -o out.csv").stderr + refusal(f"bh '{name}.csv' --p b")
    assert said.count(r"a\x1b]0;title\x07\x9b2J") == 2
    assert said.replace("\n", "").isprintable()


RUN = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "-cmd|' /C calc'!A0", "\t=1", "=5"]
SAFE = ["-", "+--?", "-1.5", "-1,5", "+1e-5", "-5%", "+/-", "=", "@home", "a=1", "-inf"]


@pytest.mark.parametrize("source", ["in.parquet", "in.jsonl", "in.xlsx"])
def test_text_that_a_spreadsheet_would_run_is_marked_in_csv(source):
    table = pa.table({"=id": RUN + SAFE, "p": [0.5] * len(RUN + SAFE)})
    pq.write_table(table, "in.parquet")
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    if source == "in.xlsx":
        pytest.importorskip("openpyxl")
        run("bh in.parquet --p p --prefix old_ -o in.xlsx")
    result = run(f"bh {source} --p p")
    assert [row[0] for row in rows_of(result.stdout)] == ["'=id", *(f"'{cell}" for cell in RUN), *SAFE]
    assert f"Warning: {len(RUN) + 1} cells of text would run as a formula" in result.stderr


def test_text_to_text_is_a_copy_even_of_formulas():
    result = run("bh - --p p -q", stdin="id,p\n=1+1,0.5\n")
    assert (rows_of(result.stdout)[1][0], result.stderr) == ("=1+1", "")


@pytest.mark.parametrize("name", ["*", "^g$"])
def test_a_column_named_like_a_pattern_can_be_compared(name):
    table = pd.DataFrame({name: [1, 0, 1], "g": [0, 1, 0], "p": [0.01, 0.5, 0.04]})
    table.to_csv("in.csv", index=False)
    table.to_parquet("in.parquet")
    for source in ("in.csv", "in.parquet"):
        assert parsed(run(f"bh {source} --p p --where '{name}=1'").stdout)["q_value"] == [0.02, None, 0.04]
    assert "Rename it" in refusal(f"bh in.parquet --p p --where '{name}=1' -o out.parquet")


def test_patterns_are_not_expanded_on_windows(monkeypatch):
    settings = {}
    monkeypatch.setattr(click.Group, "main", lambda self, **given: settings.update(given))
    main()
    assert settings == {"windows_expand_args": False}


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.csv", "out.xlsx"])
def test_periods_intervals_and_uuids_are_spelled_as_python_spells_them(output):
    if output.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    key = uuid.UUID(bytes=b"0123456789abcdef")
    frame = pd.DataFrame({"month": pd.PeriodIndex(["2020-01", None], freq="M"), "p": [0.5, 0.6]})
    table = pa.Table.from_pandas(frame.assign(span=pd.arrays.IntervalArray.from_breaks([0, 1, 2])))
    pq.write_table(table.append_column("key", pa.array([key.bytes, None], pa.uuid())), "in.parquet")
    # In a new process, pandas has not yet told Arrow of its types.
    subprocess.run([sys.executable, "-m", "fdr_frames", "bh", "in.parquet", "--p", "p", "-o", output], check=True)
    assert read(output).select(["month", "span", "key"]).to_pydict() == {
        "month": ["2020-01", None],
        "span": ["(0, 1]", "(1, 2]"],
        "key": [str(key), None],
    }


def test_a_number_too_small_for_excel_is_written_as_text():
    openpyxl = pytest.importorskip("openpyxl")
    pq.write_table(pa.table({"p": [1e-310, 0.0, 1e-300]}), "in.parquet")
    run("bh in.parquet --p p -o out.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active["A"]] == ["p", "1e-310", 0, 1e-300]


@pytest.mark.parametrize("chunk", ["a\n# two\nthree", "a\r\n#\r\n", 'a ""\n# b'])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_comment_sign_in_a_quoted_cell_is_kept(chunk, separator):
    text = f'id,p\n# a remark,"left open\n"{chunk}",0.1\n#b,0.2\n'.replace(",", separator)
    assert parsed(text, comment="#") == {"id": [chunk.replace('""', '"')], "p": [0.1]}


@pytest.mark.parametrize("route", ["in.csv -o out.csv", "in.parquet -o out.csv", "in.parquet -o out.parquet"])
def test_blank_labels_are_targets_only_if_the_mark_is_the_one_label(route):
    def save(labels):
        table = pd.DataFrame({"score": range(40, 0, -1), "Label": labels})
        table.to_csv("in.csv", index=False)
        table.to_parquet("in.parquet")
        return table

    table = save([None, "", "NA"] * 12 + ["+", None, "+", "+"])
    run(f"decoy {route} --score score --decoy Label=+")
    expected = fdr(table).decoy("score", decoy=table.Label == "+")
    assert read(route.split()[-1])["q_value"].to_pylist() == expected.q_value.tolist()
    for blank in (None, "NA"):
        save(["target"] * 36 + ["decoy", blank, "decoy", "decoy"])
        assert "is neither" in refusal(f"decoy {route} --overwrite --score score --decoy Label=decoy")
        assert "39 tests" in run(f"decoy {route} --overwrite --score score --decoy Label=decoy --where score!=3").stderr


@pytest.mark.parametrize("labels", [["1", "2", "NA", ""], ["1.50", "2", "null", "."], ["EU", "US", "NA", ""]])
def test_keys_are_missing_where_they_are_in_python(labels):
    Path("in.csv").write_text("g,p\n" + "".join(f"{label},0.0{n + 1}\n" for n, label in enumerate(labels)))
    table = fdr(read("in.csv"))
    groups = rows_of(run("combine in.csv --p p --group g").stdout)[1:]
    assert sorted(row[0] for row in groups) == sorted([*labels[:2], *["NA"] * ("EU" in labels), ""])
    assert len(groups) == len(table.combine("p", group="g"))
    assert parsed(run("bh in.csv --p p --over g").stdout)["q_value"] == table.bh("p", over="g")["q_value"].to_pylist()


def test_a_duration_is_told_from_a_formula_by_its_type_and_not_by_its_spelling():
    table = pa.table({"took": [datetime.timedelta(minutes=-90)], "note": ["+1:30:00"], "p": [0.5]})
    file = io.BytesIO()
    pq.write_table(table, file)
    assert run("bh - --p p", stdin=file.getvalue()).stdout.splitlines()[1].startswith("-1:30:00,'+1:30:00,")
