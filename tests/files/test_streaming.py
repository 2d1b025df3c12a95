"""The command's two passes over text, and what comes out in every format."""

import csv
import datetime
import gzip
import io
import os
import tempfile
import warnings
from contextlib import ExitStack, nullcontext
from pathlib import Path
from unittest import mock

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdr_frames import InputError, fdr, read
from fdr_frames._cli import messages, running
from fdr_frames._files import unpacking
from fdr_frames._files.loaded import Needs
from fdr_frames._files.options import Options
from fdr_frames._files.reading import load
from fdr_frames._files.text import decoding
from tests.files.fuzzing import seeded
from tests.files.support import refusal, run

TEXT = "id\tnote\tp\n" + "".join(f"r{n}\tsome words\t{(n + 1) / 400}\n" for n in range(300))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(text, separator=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))


WORDS = st.lists(st.sampled_from([*'a1é ,;\t"\n\r#=.', "_x000D_", "_x005F_", "# "]), max_size=4).map("".join)
COLUMNS = [
    WORDS.map("{0}x{0}".format),
    st.sampled_from(["007", "12", "1.10"]).map("0{}".format),
    st.sampled_from(["a", "b c"]),
    st.integers(-(10**17), 10**17),
    st.floats(allow_nan=False, allow_subnormal=False),
    st.booleans(),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdr_frames.FdrWarning")
@pytest.mark.parametrize("output", ["o.csv", "o.tsv.gz", "o.parquet", "o.arrow", "o.xlsx"])
@seeded(15)
@given(data=st.data(), separator=st.sampled_from(",\t;"), chunk=st.sampled_from([16, 1000]), only=st.booleans())
def test_other_columns_come_out_as_they_went_in(output, data, separator, chunk, only):
    if output.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    kinds = data.draw(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=3))
    first = (*data.draw(st.tuples(*kinds)), 1e-9)
    rows = [first, *data.draw(st.lists(st.tuples(*(kind | st.none() for kind in kinds), st.sampled_from([1e-9, 0.9]))))]
    names = [*"abc"[: len(kinds)], "p"]
    with open("in.txt", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator).writerows([names, *rows])
    with mock.patch.object(decoding, "BLOCK_CHARACTERS", chunk):
        run(f"bh in.txt --p p --overwrite -o {output}" + " --only-rejected" * only)
    rows = [row for row in rows if row[-1] < 0.05 or not only]
    if output.endswith(("csv", "gz")):
        content = Path(output).read_bytes()
        written = rows_of(content.decode()) if output == "o.csv" else rows_of(gzip.decompress(content).decode(), "\t")
        assert [row[:-2] for row in written] == [names, *(["" if x is None else str(x) for x in row] for row in rows)]
    else:
        written = [tuple(row.values())[:-2] for row in read(output).to_pylist()]
        # A sheet has neither infinity nor whole numbers of 16 digits, so they are written as text.
        assert len(written) == len(rows)
        for row, original in zip(written, rows, strict=True):
            assert all(x == y or (output == "o.xlsx" and x == str(y)) for x, y in zip(row, original, strict=True))


LINES = [
    *["a,0.1,x\n", "b,0.01,y z\n", "c,NA,w\r\n", '"d,e",0.2,"f\ng"\n', 'h,0.3,5"\n'] * 4,
    *("\n", ",,\n", "# remark\n", "#i,0.4,j\n", "k,0.5\n", "l,0.6,\n", "m,0.7,n,o\n", '"p,0.8,q\n', "Total,1,r\n"),
    *("s,#NUM!,t\n", "é,0.9,u\n", "v,0.", '"w"x,1,y\n'),
]


@pytest.mark.slow
@seeded(30)
@given(lines=st.lists(st.sampled_from(LINES), max_size=8), encoding=st.sampled_from(["utf-8", "cp1252", "utf-16"]))
def test_two_passes_give_the_table_refusals_and_warnings_that_read_gives(lines, encoding):
    Path("in.csv").write_bytes("".join(["id,p,note\n", *LINES[:2], *lines]).encode(encoding))
    result = run("bh in.csv --p p --quiet", status=None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            expected, said = fdr(read("in.csv")).bh("p"), []
        except InputError as error:
            expected, said = None, [f"Error: {error}"]
    said = [*(f"Warning: {each.message}" for each in caught), *said]
    assert [line.split(" Row ")[0] for line in result.stderr.splitlines()] == list(map(messages.in_flags, said))
    with mock.patch.object(decoding, "BLOCK_CHARACTERS", 7):
        in_blocks = run("bh in.csv --p p --quiet", status=result.exit_code)
    assert in_blocks.stdout_bytes == result.stdout_bytes
    if expected is not None:
        assert in_blocks.stderr == result.stderr
        _, *rows = rows_of(result.stdout_bytes.decode())
        written = [(row[0], row[2] or None, float(row[3]) if row[3] else None) for row in rows]
        assert written == list(zip(*expected.select(["id", "note", "q_value"]).to_pydict().values(), strict=True))


def test_only_the_needed_columns_are_held_and_no_verb_takes_the_others():
    with ExitStack() as stack:
        table = load(
            io.BytesIO(gzip.compress(TEXT.encode())), stack, Options(), Needs(held=lambda names: {"p": True})
        ).table
    assert table.column_names == ["id", "note", "p"]
    assert table.nbytes == table["p"].nbytes
    with pytest.raises(InputError, match="'note'"):
        fdr(table).bh("p", over="note")


def test_the_command_asks_only_for_the_columns_of_its_verb(monkeypatch):
    held = []
    monkeypatch.setattr(running, "load", lambda *given: held.append(load(*given)) or held[-1])
    run("bh - --p P --over note", stdin=TEXT)
    run("pi0 - --p p --output-format arrow", stdin=TEXT)
    assert [[bool(cells.nbytes) for cells in loaded.table] for loaded in held] == [[0, 1, 1], [0, 0, 1]]


def test_a_long_pipe_is_kept_in_the_temporary_folder(monkeypatch):
    folders, create = [], tempfile.TemporaryFile
    monkeypatch.setattr(unpacking, "_SPOOLED_BYTES", 100)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **given: folders.append(given["dir"]) or create(**given))
    os.mkdir("spill")
    assert len(run("bh - --p p --temp-dir spill", stdin=TEXT).stdout.splitlines()) == 301
    assert (folders, os.listdir("spill")) == (["spill"], [])


def test_a_margin_that_is_filled_far_down_is_a_column():
    text = "id,,p,p\n" + "a,,0.5,0.5\n" * 250 + "b,late,0.5,1e-9\n"
    assert run("bh - --p p_4 --only-rejected", stdin=text).stdout.splitlines()[1].startswith("b,late,0.5,1e-9,")


def grow(path):
    with open(path, "a") as file:
        file.write("late\tx\t0.001\n")


def shrink(path):
    os.truncate(path, len(TEXT) // 2)


def rewrite_unseen(path):
    before = os.stat(path)
    Path(path).write_text(TEXT.replace("0.75", "0.01"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("change", [grow, shrink, rewrite_unseen])
def test_an_input_that_changes_between_the_passes_is_refused(monkeypatch, change):
    Path("in.tsv").write_text(TEXT)
    write = running.write
    monkeypatch.setattr(running, "write", lambda *given: change("in.tsv") or write(*given))
    assert "changed while it was being read" in refusal("bh in.tsv --p p -o out.tsv")
    assert os.listdir() == ["in.tsv"]


def test_an_input_that_only_gets_other_permissions_has_not_changed(monkeypatch):
    Path("in.tsv").write_text(TEXT)
    write = running.write
    monkeypatch.setattr(running, "write", lambda *given: os.chmod("in.tsv", 0o600) or write(*given))
    assert len(run("bh in.tsv --p p").stdout.splitlines()) == 301


def test_an_input_that_grows_while_it_is_read_is_refused(monkeypatch):
    Path("in.tsv").write_text(TEXT)
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 1000)
    with ExitStack() as stack, pytest.raises(InputError, match="changed while"):
        load("in.tsv", stack, Options(), Needs(progress=lambda *_: grow("in.tsv")))


def test_both_passes_report_their_progress(monkeypatch):
    text = TEXT.replace("some words", "some words " * 400)  # stored as it is, so that it outgrows gzip's buffers
    Path("in.gz").write_bytes(gzip.compress(text.encode(), compresslevel=0))
    monkeypatch.setattr(decoding, "BLOCK_CHARACTERS", 100_000)
    shares = {"Reading": [], "Writing": []}

    def bar(label, hidden):
        return nullcontext(lambda done, total: shares[label].append(done / total))

    monkeypatch.setattr(running, "progress_bar", bar)
    run("bh in.gz --p p -o out.tsv")
    for seen in shares.values():
        assert seen == sorted(seen)
        assert seen[-1] == 1
        assert len(set(seen)) > 1


@pytest.mark.parametrize("only", ["", "--only-rejected"])
@pytest.mark.parametrize("output", ["o.csv", "o.parquet", "o.arrow", "o.xlsx"])
def test_arrow_from_polars_goes_to_every_format(output, only):
    if output.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    frame = pl.DataFrame({"id": ["a", "b"], "p": [0.01, 0.9]}).with_columns(
        kind=pl.col("id").cast(pl.Categorical), level=pl.col("id").cast(pl.Enum(["b", "a"]))
    )
    if output.endswith(("parquet", "arrow")):
        frame = frame.with_columns(ids=pl.concat_list("id"), both=pl.struct("id", "kind"), raw=pl.col("id").cast(bytes))
    frame.write_ipc("in.arrow")
    run(f"bh in.arrow --p p --over kind -o {output} {only}")
    assert read(output).select(frame.columns).to_pylist() == frame.to_dicts()[: 1 if only else 2]


@pytest.mark.parametrize("output", ["o.csv", "o.parquet", "o.arrow", "o.xlsx"])
def test_times_and_durations_go_to_every_format(output):
    if output.endswith("xlsx"):
        pytest.importorskip("openpyxl")
    row = {"p": 0.5, "end": datetime.datetime(9999, 12, 31, 1), "took": datetime.timedelta(hours=26, seconds=1.5)}
    table = pa.Table.from_pylist([row]).append_column("exact", pa.array([1], pa.time64("ns")))
    pq.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True)
    run(f"bh - --p p -o {output}", stdin=Path("in.parquet").read_bytes())
    if output == "o.csv":
        row |= {"end": "9999-12-31 01:00:00.000000", "took": "26:00:01.5"}
    assert read(output).select(list(row)).to_pylist() == [row]
    assert read(output)["exact"].cast(pa.string()).to_pylist() == ["00:00:00.000000001"]


def test_a_page_that_fails_its_checksum_is_refused():
    table = pa.table({"p": [0.5, 0.25]})
    pq.write_table(table, "in.parquet", compression=None, write_statistics=False, write_page_checksum=True)
    content = Path("in.parquet").read_bytes()
    Path("in.parquet").write_bytes(content.replace(table["p"].chunk(0).buffers()[1].to_pybytes()[:8], bytes(8), 1))
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        read("in.parquet")
    assert "damaged" in refusal("bh in.parquet --p p")
