"""Writing a result costs the user nothing: no file of theirs, no input, and no privacy."""

import errno
import os
import stat
import threading

import pyarrow as pa
import pyarrow.fs
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from fdr_frames import InputError, scan
from fdr_frames._cli import main
from fdr_frames._files.destination import Destination
from fdr_frames._parquet_folders.finding import Found
from tests.batch.support import contents, write_files

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permission bits")


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_files(tmp_path / "in", [pa.table({"p": [0.01, 0.02]}), pa.table({"p": [0.3, 0.9]})])


def command(*arguments):
    return CliRunner().invoke(main, ["bh", *arguments, "--p", "p", "--overwrite"], catch_exceptions=False)


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.mark.parametrize(
    "name", ["_notes.txt", ".Renviron", "k=1/.env", "_backup.parquet", "_old/a.parquet", ".git/_SUCCESS", "a.crc"]
)
def test_a_folder_with_a_file_of_the_user_s_is_not_replaced(tmp_path, name):
    scan("in").bh("p").write("out")
    (tmp_path / "out" / name).parent.mkdir(exist_ok=True)
    (tmp_path / "out" / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"holds {name}, .* would be lost"):
        scan("in").bh("p").write("out", overwrite=True)
    assert "would be lost" in command("in", "-o", "out").stderr
    assert contents(tmp_path) == before


@posix
@pytest.mark.parametrize("make", [lambda path: os.mkfifo(path), lambda path: os.symlink("unmounted", path)])
def test_a_folder_with_a_pipe_or_a_loose_link_is_not_replaced(make):
    os.mkdir("out")
    make("out/a.parquet")
    with pytest.raises(InputError, match="would be lost"):
        scan("in").bh("p").write("out", overwrite=True)


def test_the_markers_of_other_writers_go_with_their_result(tmp_path):
    scan("in").bh("p").write("out")
    for name in ("_SUCCESS", "._SUCCESS.crc", ".part-0.parquet.crc", "_metadata", "_common_metadata", "_started_12"):
        (tmp_path / "out" / name).touch()
    scan("in").bh("p").write("out", overwrite=True)
    assert sorted(os.listdir("out")) == ["part-0.parquet", "part-1.parquet"]


def test_the_input_is_known_by_any_of_its_names(tmp_path):
    os.link("in/part-0.parquet", "PART-0.parquet")  # as a disk that ignores case would have it
    with pytest.raises(InputError, match="is the input"):
        scan("in/part-0.parquet").bh("p").write("PART-0.parquet", overwrite=True)
    with pytest.raises(InputError, match="twice"):
        scan(["in/part-0.parquet", "PART-0.parquet"])


@pytest.mark.parametrize(("output", "cause"), [("IN", "replace the input"), ("IN/out.parquet", "inside the input")])
def test_the_input_s_folder_is_known_where_case_is_ignored(monkeypatch, output, cause):
    real = os.stat
    monkeypatch.setattr(os, "stat", lambda path, **options: real(str(path).replace("/IN", "/in"), **options))
    with pytest.raises(InputError, match=cause):
        scan("in").bh("p").write(output, overwrite=True)


@pytest.mark.parametrize(
    ("pattern", "output"),
    [("in/*.parquet", "in/hits.parquet"), ("in/*", "in/out"), ("**/*.parquet", "out")],
)
def test_an_output_that_the_input_s_pattern_would_match_is_refused(pattern, output):
    with pytest.raises(InputError, match="the next scan would read it too"):
        scan(pattern).bh("p").write(output)
    assert "the next scan would read it too" in command(pattern, "-o", output).stderr


@pytest.mark.parametrize("output", ["in/hits.parquet", "in/out"])
def test_an_output_beside_a_pattern_s_files_is_allowed(output):
    scan("in/part-*.parquet").bh("p").write(output)
    assert pq.read_table(output).num_rows == scan("in/part-*.parquet").bh("p").collect().num_rows == 4


def test_a_report_may_join_its_input_as_text_but_not_as_parquet():
    text, parquet = (
        CliRunner().invoke(main, f"pi0 in --p p --method storey -o in/a.{end}") for end in ("csv", "parquet")
    )
    assert text.exit_code == 0
    assert "the next scan would read it too" in parquet.stderr


@posix
@pytest.mark.parametrize("bits", [0o600, 0o664, 0o400])
def test_a_file_keeps_its_permissions(tmp_path, bits):
    subtree = pyarrow.fs.SubTreeFileSystem(str(tmp_path), pyarrow.fs.LocalFileSystem())
    for name, write in [
        ("a.parquet", lambda: scan("in").bh("p").write("a.parquet", overwrite=True)),
        ("b.parquet", lambda: scan("in", filesystem=subtree).bh("p").write("b.parquet", overwrite=True)),
        ("c.csv", lambda: command("in", "-o", "c.csv")),
    ]:
        (tmp_path / name).touch()
        os.chmod(name, bits)
        write()
        assert mode(name) == bits
        assert os.path.getsize(name)


@posix
def test_a_folder_keeps_its_permissions_and_is_private_until_then(tmp_path):
    scan(["in/part-0.parquet"]).bh("p").write("out")
    os.chmod("out", 0o750)
    os.chmod("out/part-0.parquet", 0o640)
    drafts = set()
    scan("in").bh("p").write(
        "out", overwrite=True, progress=lambda *_: drafts.update(map(mode, tmp_path.glob(".out*")))
    )
    assert [mode(name) for name in ("out", "out/part-0.parquet", "out/part-1.parquet")] == [0o750, 0o640, 0o640]
    assert drafts == {0o700}


@posix
def test_a_file_and_a_folder_that_replace_each_other_stay_private():
    scan("in").bh("p").write("out.parquet/")
    os.chmod("out.parquet", 0o700)
    scan("in").bh("p").write("out.parquet", overwrite=True)
    assert mode("out.parquet") == 0o600
    scan("in").bh("p").write("out.parquet/", overwrite=True)
    assert (mode("out.parquet"), mode("out.parquet/part-0.parquet")) == (0o700, 0o600)


@pytest.mark.parametrize("name", ["out", "out.parquet"])
def test_a_failed_write_names_the_output_and_not_its_draft(monkeypatch, name):
    def refuse(path, *_):
        raise PermissionError(errno.EACCES, "Permission denied", path)

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(InputError) as caught:
        scan("in").bh("p").write(name)
    assert str(caught.value) == f"Cannot write {name}: Permission denied. Nothing was changed."
    assert os.listdir() == ["in"]


def test_a_failure_of_the_disk_is_reported_though_it_came_while_the_file_was_written(monkeypatch):
    failed = threading.Event()

    def fail_once(descriptor):
        if not failed.is_set():
            failed.set()
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail_once)
    place = Destination("out.csv", Found([]), overwrite=False)
    with pytest.raises(InputError, match="Nothing was changed"), place.staged() as create, create("out.csv"):
        assert failed.wait(30)
    assert os.listdir() == ["in"]
