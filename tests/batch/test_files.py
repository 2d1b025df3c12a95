"""What a scan finds, and what it writes: everything, or nothing."""

import errno
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq
import pytest

from fdr_frames import InputError, fdr, scan
from tests.batch.support import contents, table, write_files

LAYOUT = ["chr=1/lab=01/a.parquet", "chr=2/lab=__HIVE_DEFAULT_PARTITION__/a.parquet", "chr=2/lab=x%20y/b"]


@pytest.fixture
def hive(tmp_path):
    for name, p in zip(LAYOUT, ([0.01, 0.02], [0.3], [0.9]), strict=True):
        (tmp_path / "in" / name).parent.mkdir(parents=True)
        piece = pa.table({"p": p, "note": ["n"] * len(p)}, metadata={"study": name})
        pq.write_table(piece, tmp_path / "in" / name, compression="zstd")
    for name in ("_SUCCESS", ".a.crc", "README.txt"):
        (tmp_path / "in" / name).write_text("not data")
    return tmp_path / "in"


def test_hive_keys_are_columns(hive):
    assert scan(hive).bh("p", over="chr").collect().select(["chr", "lab", "q_value"]).to_pydict() == {
        "chr": [1, 1, 2, 2],
        "lab": ["01", "01", None, "x y"],
        "q_value": [0.02, 0.02, 0.6, 0.9],
    }


def test_a_folder_keeps_its_layout_metadata_and_codec(hive, tmp_path):
    scan(hive).bh("p").write(tmp_path / "out")
    assert sorted(contents(tmp_path / "out")) == LAYOUT
    for name, q in zip(LAYOUT, ([0.04, 0.04], [0.4], [0.9]), strict=True):
        file = pq.ParquetFile(tmp_path / "out" / name)
        assert file.schema_arrow.names == ["p", "note", "q_value", "rejected"]
        assert file.schema_arrow.metadata[b"study"] == name.encode()
        assert file.metadata.row_group(0).column(0).compression == "ZSTD"
        assert file.read()["q_value"].to_pylist() == pytest.approx(q)


def test_one_file_holds_what_collect_returns(hive, tmp_path):
    plan = scan(hive).bh("p")
    plan.write(tmp_path / "new" / "out.parquet")
    assert pq.read_table(tmp_path / "new" / "out.parquet").equals(plan.collect())


@pytest.mark.parametrize(("pattern", "p"), [("**/*.parquet", [0.01, 0.02, 0.3]), ("chr=2/*", [0.3, 0.9])])
def test_a_pattern_or_a_list_picks_files_and_keeps_their_keys(hive, pattern, p):
    assert scan(hive / pattern).bh("p", over="chr").collect()["p"].to_pylist() == p
    assert scan([hive / LAYOUT[2], hive / LAYOUT[1]]).bh("p").collect()["chr"].to_pylist() == [2, 2]


def test_a_pandas_frame_comes_back_with_its_index_and_types(tmp_path):
    columns = {"p": [0.5, 0.01, 0.2], "kind": pd.Categorical(list("bab"), list("cba")), "n": pd.array([1, None, 3])}
    frame = pd.DataFrame(columns | {"list": [[1], [], [2, 3]]}, pd.Index(list("xyz"), name="gene"))
    frame.to_parquet(tmp_path / "in.parquet")
    scan(tmp_path / "in.parquet", memory_limit=200).bh("p").write(tmp_path / "out.parquet")
    expected = pd.read_parquet(tmp_path / "in.parquet").fdr.bh("p")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected)


@pytest.mark.parametrize("name", ["out", "out.parquet"])
@pytest.mark.parametrize("columns", [["note"], []])
def test_columns_and_only_rejected_narrow_the_output(hive, tmp_path, name, columns):
    scan(hive, columns=columns).bh("p", prefix="bh_").write(tmp_path / name, only_rejected=True)
    found = pq.read_table(tmp_path / name, partitioning=None).to_pydict()
    assert found == {name: ["n", "n"] for name in columns} | {"bh_q_value": [0.04, 0.04], "bh_rejected": [True, True]}


def test_progress_rises_to_its_total(hive, tmp_path):
    calls = []
    scan(hive, memory_limit=200).bh("p").write(tmp_path / "out", progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert {total for _, total in calls} == {calls[-1][0]}


@pytest.mark.parametrize("name", ["out", "out.parquet"])
def test_an_earlier_result_is_replaced_only_on_request(hive, tmp_path, name):
    scan(hive).bh("p").write(tmp_path / name)
    with pytest.raises(InputError, match="overwrite=True"):
        scan(hive).bh("p").write(tmp_path / name)
    scan(hive / LAYOUT[0]).adjust("p").write(tmp_path / name, overwrite=True)
    assert pq.read_table(tmp_path / name)["p_adjusted"].to_pylist() == [0.02, 0.02]
    assert sorted(os.listdir(tmp_path)) == ["in", name]


@pytest.mark.parametrize("target", ["in", f"in/{LAYOUT[0]}", "in/result", ".", "link", "other"])
def test_the_input_and_unrelated_files_are_never_replaced(hive, tmp_path, target):
    (tmp_path / "link").symlink_to(hive)
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "thesis.txt").write_text("years of work")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"the input|would be lost"):
        scan(hive).bh("p").write(tmp_path / target, overwrite=True)
    assert contents(tmp_path) == before


@pytest.fixture(params=["out", "out.parquet"])
def earlier(request, tmp_path):
    """An input of two files and an earlier result. Return the result's path."""
    whole = table(20_000)
    write_files(tmp_path / "in", [whole[:5000], whole[5000:]], compression="gzip")
    (tmp_path / "spill").mkdir()
    scan(tmp_path / "in").adjust("p").write(tmp_path / request.param)
    return tmp_path / request.param


@pytest.mark.slow
def test_a_corrupt_file_is_named_and_changes_nothing(earlier, tmp_path):
    damaged = tmp_path / "in" / "part-1.parquet"
    data = bytearray(damaged.read_bytes())
    data[4:2000] = bytes(1996)  # in `id`, which is first read when the output is under way
    damaged.write_bytes(data)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"part-1\.parquet cannot be read"):
        scan(tmp_path / "in").bh("p").write(earlier, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize("memory", ["200kB", "1GB"], ids=["spill", "output"])
def test_a_full_disk_changes_nothing(earlier, tmp_path, memory):
    resource = pytest.importorskip("resource")
    before, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    plan = scan(tmp_path / "in", memory_limit=memory, temp_dir=tmp_path / "spill").bh("p")
    resource.setrlimit(resource.RLIMIT_FSIZE, (250_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large") as failure:
            plan.write(earlier, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.errno == errno.EFBIG
    assert ("temp_dir" in str(failure.value)) == (memory == "200kB")
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_killed_process_leaves_nothing_that_passes_for_a_result(earlier, tmp_path):
    code = """
import os, sys, fdr_frames
def die_near_the_end(done, total):
    if done > 0.95 * total:
        os.kill(os.getpid(), 9)
plan = fdr_frames.scan("in", memory_limit="1MB", temp_dir="spill").bh("p")
plan.write(sys.argv[1], overwrite=True, progress=die_near_the_end)
"""
    before = contents(tmp_path)
    assert subprocess.run([sys.executable, "-c", code, earlier], cwd=tmp_path).returncode != 0
    after = contents(tmp_path)
    left = after.keys() - before.keys()
    assert {name: after[name] for name in before} == before
    assert left
    assert all(name.startswith(".out") and name.endswith(".unfinished") for name in left)


def test_an_interrupt_stops_the_threads_and_changes_nothing(tmp_path):
    write_files(tmp_path / "in", [pa.table({"p": np.linspace(1e-9, 1, 100_000)})] * 3)

    def interrupt(done, total):
        if done > 0.9 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan(tmp_path / "in").bh("p").write(tmp_path / "out", progress=interrupt)
    assert os.listdir(tmp_path) == ["in"]


def test_a_file_that_changes_after_the_scan_is_an_error(hive):
    plan = scan(hive).bh("p")
    pq.write_table(pa.table({"p": [0.5] * 9}), hive / LAYOUT[0])
    with pytest.raises(InputError, match="has changed"):
        plan.collect()


def test_a_pyarrow_filesystem_is_read_and_written(hive, tmp_path):
    filesystem = pyarrow.fs.SubTreeFileSystem(str(tmp_path), pyarrow.fs.LocalFileSystem())
    scan("in", filesystem=filesystem).bh("p").write("out")
    assert sorted(contents(tmp_path / "out")) == LAYOUT


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda hive: scan(hive / "absent"), "no parquet file at"),
        (lambda hive: scan(hive / "README.txt"), r"README.txt cannot be read as parquet.*read\(\)"),
        (lambda hive: scan([hive, hive / LAYOUT[0]]), "twice"),
        (lambda hive: scan([]), "empty"),
        (lambda hive: scan(pa.table({"p": [0.1]})), r"use fdr\(\)"),
        (lambda hive: scan("memory://data"), "filesystem="),
        (lambda hive: scan(hive, memory_limit="lots"), "'500MB'"),
        (lambda hive: scan(hive, temp_dir=hive / "absent"), "not a folder"),
        (lambda hive: scan(hive, columns=["nots"]), "Did you mean 'note'"),
        (lambda hive: scan(hive).bh("p", over="chrom"), "Did you mean 'chr'"),
        (lambda hive: scan(hive).bh("p", weights=[1, 2, 3, 4]), "name or a polars expression"),
        (lambda hive: scan(hive).bh("p", name="note"), "already a column"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(hive, call, message):
    with pytest.raises(InputError, match=message):
        call(hive)


def test_files_with_different_other_columns_are_collected_with_nulls(tmp_path):
    write_files(tmp_path, [pa.table({"p": [0.1], "a": [1]}), pa.table({"b": ["x"], "p": [0.2]})])
    expected = pa.table({"p": [0.1, 0.2], "a": [1, None], "b": [None, "x"]})
    assert scan(tmp_path).bh("p").collect().equals(fdr(expected).bh("p"))


@pytest.mark.parametrize("output", ["out", "out.parquet"])
def test_a_named_range_index_survives_filtering_and_joining(tmp_path, output):
    (tmp_path / "in").mkdir()
    for start in (100, 200):
        index = pd.RangeIndex(start, start + 6, 2, name="id")
        pd.DataFrame({"p": [0.9, 0.001, 0.002]}, index).to_parquet(tmp_path / "in" / f"{start}.parquet")
    source = scan(tmp_path / "in", memory_limit=400)
    source.bh("p").write(tmp_path / output, only_rejected=True)
    index = pd.read_parquet(tmp_path / output).index
    assert (index.name, index.tolist()) == ("id", [102, 104, 202, 204])
    assert source.pi0("p", "storey", over="id")["id"].to_pylist() == [100, 102, 104, 200, 202, 204]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("name", ["pipe", "pipe.parquet"])
@pytest.mark.parametrize("overwrite", [False, True])
def test_a_special_file_is_never_replaced(hive, tmp_path, name, overwrite):
    os.mkfifo(tmp_path / name)
    with pytest.raises(InputError, match="a device, a pipe or a socket"):
        scan(hive).bh("p").write(tmp_path / name, overwrite=overwrite)
    assert (tmp_path / name).is_fifo()
    assert {path.name for path in tmp_path.iterdir()} == {"in", name}


@pytest.mark.parametrize(("name", "message"), [("out.csv", "writes parquet"), ("note/out.parquet", "not a folder")])
def test_an_output_that_cannot_be_what_its_name_says_is_refused(tmp_path, name, message):
    pq.write_table(pa.table({"p": [0.01, 0.5]}), tmp_path / "in.parquet")
    (tmp_path / "note").write_text("mine")
    with pytest.raises(InputError, match=message):
        scan(tmp_path / "in.parquet").bh("p").write(tmp_path / name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.parquet", "note"]
