"""A path or a URL stands for the place that was meant, on any system."""

import ntpath
import os
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import pyarrow as pa
import pyarrow.fs as fs
import pyarrow.parquet as pq
import pytest

from fdr_frames import InputError, scan
from fdr_frames._parquet_folders import filesystems
from tests.batch.support import write_files

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs names that Windows forbids")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(folder, p):
    return write_files(Path(folder), [pa.table({"p": [p]})])


def p_values(source):
    return scan(source).bh("p").collect()["p"].to_pylist()


@pytest.mark.parametrize("source", ["a/run[1]", "a/run[1]/*.parquet", "a/run[1]/part-[0-3].parquet", "*/run[1]/*"])
def test_a_name_that_exists_is_never_a_pattern(source):
    put("a/run[1]", 0.5)
    put("a/run1", 0.7)
    assert p_values(source) == [0.5]
    assert p_values("a/run[12]/*") == [0.7]


def test_the_current_folder_is_never_a_pattern(monkeypatch):
    put("run1", 0.7)
    monkeypatch.chdir(put("run[1]", 0.5))
    assert p_values("*.parquet") == [0.5]


@pytest.mark.parametrize("host", ["", "localhost"])
@pytest.mark.parametrize("name", ["run#2", "run?x=2", "run 2", "run%202"])
def test_a_file_url_has_no_query_and_no_fragment(tmp_path, monkeypatch, host, name):
    monkeypatch.setattr(filesystems, "url2pathname", lambda url: unquote(urlsplit(url).path))  # as from Python 3.14
    put("run", 0.7)
    folder = put(tmp_path / name, 0.5)
    for url in (f"file://{host}{folder}", folder.as_uri()):
        assert p_values(url) == [0.5]
        scan("run").bh("p").write(f"{url}/_hits.parquet", overwrite=True)
        assert pq.read_table(folder / "_hits.parquet")["p"].to_pylist() == [0.7]


def test_the_host_of_a_file_url_is_no_folder():
    with pytest.raises(InputError, match="names the host 'server'"):
        scan(put("in", 0.5)).bh("p").write("file://server/out")
    assert os.listdir() == ["in"]


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("s3://bucket/a#1/b", "bucket/a#1/b"),
        ("hdfs://server:8020/a/b", "/a/b"),
        ("abfss://box@account.example/a", "box/a"),
    ],
)
def test_a_bucket_is_part_of_the_path_and_a_server_is_not(tmp_path, url, path):
    assert filesystems.as_path(url, fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())) == path


@pytest.fixture
def windows(monkeypatch):
    """Windows' rules for paths. The folder "C:" plays the drive, and its current folder is C:/data."""

    def absolute(path):
        return ntpath.normpath(ntpath.join("C:/data", path))

    def stat(path):
        return os.stat(absolute(path).replace("\\", "/"))

    rules = SimpleNamespace(**vars(ntpath) | {"abspath": absolute, "realpath": absolute})
    monkeypatch.setattr(filesystems, "os", SimpleNamespace(**vars(os) | {"path": rules, "sep": "\\", "stat": stat}))
    put(Path.cwd() / "C:/data", 0.5)


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("path", ["C:/a/b", "C:/", "//server/share/a/b"])
def test_the_folders_above_a_windows_path_end_at_its_root(path):
    expected = [PureWindowsPath(path), *PureWindowsPath(path).parents]
    assert filesystems.lineage(path) == [each.as_posix() for each in expected]


@pytest.mark.usefixtures("windows")
@pytest.mark.parametrize("source", [".", "*.parquet", "C:\\d*"])
@pytest.mark.parametrize("output", ["C:\\results\\out", "C:\\out.parquet", "..\\out.parquet"])
def test_on_windows_an_output_may_be_on_the_drive_of_the_current_folder(source, output):
    scan(source).bh("p").write(output)
    assert scan(output).bh("p", prefix="again_").collect()["q_value"].to_pylist() == [0.5]
    with pytest.raises(InputError, match="inside the input"):
        scan(source).bh("p").write("C:\\data\\out.parquet")
