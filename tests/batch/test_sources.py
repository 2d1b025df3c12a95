"""A scan reads all the rows that count, no others, and each as it was written."""

import datetime
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from fdr_frames import FdrWarning, InputError, fdr, read, scan
from fdr_frames._cli import main
from fdr_frames._parquet_folders.dataset import read_parquet
from tests.batch.support import table, write_files

TWO = [pa.table({"p": [0.01, 0.02]}), pa.table({"p": [0.3, 0.9]})]
LOGS = {
    "Delta": "_delta_log/00000000000000000000.json",
    "Iceberg": "metadata/00001-9a1c.metadata.json",
    "Hudi": ".hoodie/hoodie.properties",
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).touch()


def refusal(source):
    with pytest.raises(InputError) as caught:
        scan(source)
    result = CliRunner().invoke(main, ["bh", source, "--p", "p"])
    assert (result.exit_code, result.stdout) == (2, "")
    assert str(caught.value)[:60] in result.stderr
    return str(caught.value)


@pytest.mark.parametrize("kind", LOGS)
def test_a_table_with_a_log_is_refused_from_above_and_from_within(kind):
    write_files(Path("lake/t/data/k=1"), TWO)
    touch(f"lake/t/{LOGS[kind]}")
    for source in ("lake/t", "lake", "lake/t/data/k=1", "lake/t/data/k=1/*.parquet", "lake/*/data/*/*.parquet"):
        assert f"{kind} table" in refusal(source)
    with pytest.raises(InputError, match=f"{kind} table .* Read it with"):
        read("lake/t")


def test_files_named_one_by_one_are_read_despite_a_log_with_a_warning():
    files = sorted(write_files(Path("t"), TWO).iterdir())
    touch(f"t/{LOGS['Delta']}")
    with pytest.warns(FdrWarning, match="Delta table"):
        assert scan(files).bh("p").collect().num_rows == 4
    with pytest.raises(InputError, match="inside the Delta table"):
        scan(files[0]).bh("p").write("t/out")


def commit(folder, number, added, removed=()):
    touch(f"{folder}/_started_{number}")
    lists = {"added": added, "removed": removed}
    names = {key: [f"part-{part}.parquet" for part in parts] for key, parts in lists.items()}
    Path(folder, f"_committed_{number}").write_text(json.dumps(names))


@pytest.mark.parametrize(
    ("commits", "cause"),
    [
        ([([0], [])], "part-1.parquet is not committed"),
        ([([0], []), ([1], [0])], "part-0.parquet is not committed"),
        ([], "part-0.parquet is not committed"),
        ([([0, 1, 2], [])], "part-2.parquet is committed, but is missing"),
    ],
    ids=["failed", "replaced", "unfinished", "lost"],
)
def test_parts_other_than_those_that_databricks_committed_are_refused(commits, cause):
    write_files(Path("t/k=1"), TWO)
    touch("t/k=1/_started_99")
    for number, lists in enumerate(commits):
        commit("t/k=1", number, *lists)
    for source in ("t", "t/k=1", "t/*/*.parquet"):
        assert cause in refusal(source)


def test_committed_parts_are_read_and_others_only_from_a_list_with_a_warning():
    files = sorted(write_files(Path("t"), TWO).iterdir())
    commit("t", 1, [0, 7])
    with pytest.warns(FdrWarning, match="part-1.parquet is not committed"):
        assert scan(files).bh("p").collect().num_rows == 4
    commit("t", 2, [1], [7])
    for source in ("t", files):
        assert scan(source).bh("p").collect().num_rows == 4
    assert scan("t/*-1.parquet").bh("p").collect().num_rows == 2


@pytest.mark.parametrize(
    ("folders", "keys"),
    [
        (["1", "NULL", "__HIVE_DEFAULT_PARTITION__"], [1, None, None]),
        (["", "1", "NA", "None", "nan", "null"], [None, 1, None, None, None, None]),
        (["0.5", "NULL", "nan"], ["0.5", None, None]),
        (["%3CNA%3E", "1", "NULL", "X"], [None, "1", None, "X"]),
        (["EU", "NA", "none"], ["EU", "NA", "none"]),
        (["NA"], ["NA"]),
    ],
)
def test_the_spellings_of_a_missing_hive_key_are_one_key(folders, keys):
    for folder in folders:
        write_files(Path(f"t/chr={folder}"), TWO[1:])
    assert read("t")["chr"].to_pylist()[::2] == keys
    assert scan("t").pi0("p", "storey", over="chr").num_rows == len(set(keys))


def test_what_only_resembles_a_log_or_a_part_is_passed_over():
    write_files(Path("t/plain"), TWO)
    for name in ("metadata/samples.metadata.json", f"other/{LOGS['Delta']}", "DONE", "run1.log", "k=1_$folder$"):
        touch(f"t/{name}")
    assert scan("t").bh("p").collect().num_rows == 4


@pytest.mark.parametrize(
    ("name", "source"), [("part-2.parquet", "in"), ("part-2.parquet", "in/*.parquet"), ("k=3", "in/**/*.parquet")]
)
def test_a_link_to_a_lost_part_is_an_error(name, source):
    write_files(Path("in"), TWO)
    os.symlink("unmounted", f"in/{name}")
    assert f"{name} is a link to nothing" in refusal(source)
    assert scan("in/part-[01].parquet").bh("p").collect().num_rows == 4


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("000001_0", b"", "is empty"),
        ("b", b"", "is empty"),
        ("000001_0", bytes(99), "is not parquet"),
        ("a.pq", b"", ""),
    ],
)
def test_an_empty_or_wiped_part_is_an_error(name, content, cause):
    os.mkdir("in")
    pq.write_table(TWO[0], "in/000000_0")
    Path("in", name).write_bytes(content)
    assert f"{name} {cause}" in refusal("in")


def test_a_pattern_takes_in_a_folder_that_is_named_like_a_file():
    write_files(Path("in"), TWO)
    write_files(Path("in/from-spark.parquet"), TWO)
    assert scan("in/*.parquet").bh("p").collect().num_rows == 8


def test_a_file_url_is_unescaped_unless_it_is_the_name_itself(tmp_path):
    source, output = write_files(tmp_path / "my data", TWO), tmp_path / "my hits.parquet"
    scan(source.as_uri()).bh("p").write(output.as_uri())
    assert pq.read_table(output).num_rows == 4
    assert scan(f"file://{write_files(tmp_path / 'k=a%20b', TWO)}").bh("p").collect().num_rows == 4


@pytest.mark.slow
@pytest.mark.parametrize("moment", [0.1, 0.3, 0.5, 0.9])
@pytest.mark.parametrize("rows", [200, 300, 400])
def test_an_input_that_changes_in_mid_run_is_an_error(moment, rows):
    write_files(Path("in"), [table(300), table(300, seed=1)])
    pq.write_table(table(rows, seed=2), "next")

    def replace(done, total):
        if done > moment * total and os.path.exists("next"):
            os.replace("next", "in/part-1.parquet")

    with pytest.raises(InputError, match=r"part-1\.parquet has changed"):
        scan("in", memory_limit="20kB").bh("p", over="key").write("out", progress=replace)
    assert os.listdir() == ["in"]


def write_old_times(*columns):
    pieces = [pa.table({"p": [0.5], "time": column}) for column in columns]
    return write_files(Path("in"), pieces, use_deprecated_int96_timestamps=True)


@pytest.mark.parametrize("year", [1, 9999])
@pytest.mark.parametrize("wrap", [lambda time: time, lambda time: [{"end": time}]], ids=["plain", "nested"])
def test_old_timestamps_keep_their_dates(year, wrap):
    times = [wrap(datetime.datetime(2020, 1, 2, 3, 4, 5, 6)), wrap(datetime.datetime(year, 12, 31))]
    folder = write_old_times(times[:1], times[1:])
    for name in ("out", "out.parquet"):
        scan(folder).bh("p").write(name)
        assert pq.read_table(name)["time"].to_pylist() == times
    assert read(folder)["time"].to_pylist() == times
    with pa.OSFile("in/part-1.parquet") as file:
        assert read_parquet(file)["time"].to_pylist() == times[1:]


def test_old_timestamps_keep_their_nanoseconds_or_are_refused():
    fine = pa.array([10**18 + 1], pa.timestamp("ns"))
    assert scan(write_old_times(fine)).bh("p").collect()["time"].chunk(0) == fine
    folder = write_old_times(fine, [datetime.datetime(9999, 12, 31)])
    with pytest.raises(InputError, match="'time' has times to the nanosecond"):
        scan(folder).bh("p").collect()
    assert scan(folder, columns=["p"]).bh("p").collect().num_rows == 2


def graded(*lists):
    """Return a frame for each list of categories. Only rows of "low", which come first in order, are signals."""
    return [
        pd.DataFrame({"grade": pd.Categorical(each * 40, each, ordered=True)}).assign(
            p=lambda frame: np.where(frame.grade.astype(str) == "low", 1e-4, 0.99)
        )
        for each in lists
    ]


def write_frames(frames):
    return write_files(Path("in"), [pa.Table.from_pandas(frame, preserve_index=False) for frame in frames])


@pytest.mark.parametrize("lists", [(["high"], ["low", "mid", "high"]), (["mid", "high"], ["low", "mid"])])
@pytest.mark.parametrize("memory", ["6kB", "1GB"])
def test_files_that_list_some_of_the_categories_have_the_order_of_them_all(lists, memory):
    frames = graded(*lists)
    whole = pd.concat(frames).astype({"grade": pd.CategoricalDtype(["low", "mid", "high"], ordered=True)})
    expected = fdr(whole).accumulate("p", order="grade")["q_value"].tolist()
    plan = scan(write_frames(frames), memory_limit=memory).accumulate("p", order="grade")
    assert min(expected) < 0.05
    assert plan.collect()["q_value"].to_pylist() == pytest.approx(expected, rel=1e-12)
    assert fdr(read("in")).accumulate("p", order="grade")["q_value"].to_pylist() == expected
    plan.write("out")
    assert pd.read_parquet("out/part-0.parquet").grade.cat.categories.tolist() == lists[0]


@pytest.mark.parametrize("lists", [(["high"], ["low"]), (["low", "high"], ["high", "low"])])
def test_categories_with_no_one_order_cannot_order_but_are_carried_along(lists):
    frames = graded(*lists)
    with pytest.raises(InputError, match="no one order"):
        scan(write_frames(frames)).accumulate("p", order="grade")
    assert scan("in").adjust("p").collect()["grade"].to_pylist() == pd.concat(frames).grade.tolist()


def test_numbers_as_categories_have_lost_their_order_in_parquet():
    source = scan(write_frames(graded([4, 3, 2, 1])))
    with pytest.raises(InputError, match="does not keep their order"):
        source.accumulate("p", order="grade")
    assert source.accumulate("p", order=-pl.col("grade")).collect().num_rows == 160


def test_more_categories_than_any_file_s_codes_can_count():
    names = [f"c{number:03}" for number in range(200)]
    found = scan(write_frames(graded(names[:101], names[100:]))).adjust("p").collect()["grade"]
    assert found.to_pylist() == names[:101] * 40 + names[100:] * 40


LONG = "x" * 5000


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (pa.array([LONG] * 4000), {}),
        (pa.array([str(number) for number in range(2000)] + [LONG] * 2000), {}),
        (pa.array([[LONG]] * 4000), {}),
        (pa.array([LONG.encode()] * 4000, pa.binary(5000)), {}),
        (pa.array([LONG] * 4000), {"use_dictionary": False, "column_encoding": {"text": "DELTA_BYTE_ARRAY"}}),
    ],
    ids=["repeated", "late", "in lists", "fixed", "differences"],
)
def test_long_text_that_is_stored_small_is_read_within_the_limit(text, options):
    write_files(Path("in"), [pa.table({"p": np.linspace(1e-6, 1, 4000), "text": text})], **options)
    start, held = pa.total_allocated_bytes(), []
    plan = scan("in", memory_limit="5MB").bh("p")
    plan.write("out.parquet", progress=lambda *_: held.append(pa.total_allocated_bytes() - start))
    assert max(held) < 5e6
    assert pq.read_table("out.parquet")["text"].to_pylist() == text.to_pylist()
