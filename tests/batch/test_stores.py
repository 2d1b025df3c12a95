"""Scans of an object store, which is played by fsspec's filesystem in memory."""

import io
import re

import pyarrow as pa
import pyarrow.fs as fs
import pyarrow.parquet as pq
import pytest

from fdr_frames import InputError, scan


@pytest.fixture
def memory(tmp_path):
    filesystem = pytest.importorskip("fsspec").filesystem("memory")
    for key, p in ((1, [0.01, 0.02]), (2, [0.3, 0.9])):
        with filesystem.open(f"/{tmp_path.name}/in/k={key}/a.parquet", "wb") as file:
            pq.write_table(pa.table({"p": p}), file)
    yield filesystem
    filesystem.rm(f"/{tmp_path.name}", recursive=True)


@pytest.mark.parametrize("start", ["", "/", "memory://"])
@pytest.mark.parametrize("name", ["out", "out.parquet"])
def test_an_fsspec_filesystem_is_read_and_written(memory, tmp_path, start, name):
    root = start + tmp_path.name
    scan(f"{root}/in/*/*.parquet", filesystem=memory).adjust("p").write(f"{root}/{name}")
    scan(f"{root}/in", filesystem=memory).bh("p").write(f"{root}/{name}", overwrite=True)
    found = scan(f"{root}/{name}", filesystem=memory).bh("p", prefix="again_").collect()
    assert found["q_value"].to_pylist() == pytest.approx([0.04, 0.04, 0.4, 0.9])
    assert found["k"].to_pylist() == [1, 1, 2, 2]
    assert sorted(path.split("/")[-1] for path in memory.ls(root, detail=False)) == ["in", name]
    with pytest.raises(InputError, match="replace the input"):
        scan(f"{root}/in", filesystem=memory).bh("p").write(f"{tmp_path.name}/in", overwrite=True)


def published(memory, root):
    return {path: data for path, data in memory.cat(memory.find(root)).items() if ".unfinished" not in path}


def q_values(memory, path):
    return scan(path, filesystem=memory).bh("p", prefix="again_").collect()["q_value"].to_pylist()


def test_each_file_is_moved_once(memory, tmp_path, monkeypatch):
    root, move, moved = f"/{tmp_path.name}", memory.mv, []
    monkeypatch.setattr(memory, "mv", lambda source, target, **_: (moved.append(target), move(source, target)))
    scan(f"{root}/in", filesystem=memory).bh("p").write(f"{root}/out")
    assert moved == [f"{root}/out/k=1/a.parquet", f"{root}/out/k=2/a.parquet"]


@pytest.mark.parametrize("name", ["out", "out.parquet"])
def test_a_file_that_is_too_large_for_the_store_to_copy_still_arrives(memory, tmp_path, monkeypatch, name):
    def refuse(source, target, **_):
        raise OSError("The specified copy source is larger than the maximum allowable size")

    root = f"/{tmp_path.name}"
    monkeypatch.setattr(memory, "mv", refuse)
    scan(f"{root}/in", filesystem=memory).adjust("p").write(f"{root}/{name}")
    scan(f"{root}/in", filesystem=memory).bh("p").write(f"{root}/{name}", overwrite=True)
    assert q_values(memory, f"{root}/{name}") == pytest.approx([0.04, 0.04, 0.4, 0.9])
    assert not [path for path in memory.find(root) if "/." in path]


@pytest.mark.parametrize("step", range(4))
@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_move_that_fails_once_it_is_done_leaves_the_earlier_result(memory, tmp_path, monkeypatch, step, failure):
    root, move, moves = f"/{tmp_path.name}", memory.mv, iter(range(99))
    scan(f"{root}/in", filesystem=memory).adjust("p").write(f"{root}/out")
    before = published(memory, root)

    def move_and_fail(source, target, **_):
        move(source, target)
        if next(moves) == step:
            raise failure("connection lost")

    monkeypatch.setattr(memory, "mv", move_and_fail)
    with pytest.raises(failure) as caught:
        scan(f"{root}/in", filesystem=memory).bh("p").write(f"{root}/out", overwrite=True)
    assert published(memory, root) == before
    if failure is OSError:
        kept = re.search(r"connection lost. The result is kept as (\S+):", str(caught.value))[1]
        assert q_values(memory, kept) == pytest.approx([0.04, 0.04, 0.4, 0.9])


@pytest.mark.parametrize("keeps_times", [True, False])
def test_an_input_rewritten_at_the_same_size_is_an_error(memory, tmp_path, monkeypatch, keeps_times):
    root, info = f"/{tmp_path.name}", memory.info
    if not keeps_times:
        monkeypatch.setattr(memory, "info", lambda path: {key: info(path)[key] for key in ("name", "size", "type")})
    path, reversed_rows = f"{root}/in/k=1/a.parquet", io.BytesIO()
    pq.write_table(pa.table({"p": [0.02, 0.01]}), reversed_rows)
    assert reversed_rows.tell() == memory.size(path)
    plan = scan(f"{root}/in", filesystem=memory).bh("p")
    with pytest.raises(InputError, match=r"k=1/a\.parquet has changed"):
        plan.write(f"{root}/out", progress=lambda *_: memory.pipe(path, reversed_rows.getvalue()))
    assert len(memory.find(root)) == 2


def test_a_table_with_a_log_is_refused_in_a_store(memory, tmp_path):
    memory.pipe(f"/{tmp_path.name}/in/_delta_log/0.json", b"{}")
    with pytest.raises(InputError, match="Delta table"):
        scan(f"{tmp_path.name}/in/k=1", filesystem=memory)


def put(store, path, p):
    with store.open(path, "wb") as file:
        pq.write_table(pa.table({"p": p}), file)


def files(memory, root):
    return {path: memory.cat_file(path) for path in memory.find(root)}


WRAPPERS = {
    "fsspec": lambda store: store,
    "pyarrow": lambda store: fs.PyFileSystem(fs.FSSpecHandler(store)),
    "subtree": lambda store: fs.SubTreeFileSystem("/", fs.PyFileSystem(fs.FSSpecHandler(store))),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize("name", ["study[1].parquet", "study?.parquet", "*.parquet", "i[n]", "*", "[i]n/k=1"])
def test_pattern_signs_in_an_output_s_name_touch_no_other_file(memory, tmp_path, wrapper, name):
    root = f"/{tmp_path.name}"
    put(memory, f"{root}/study1.parquet", [0.01, 0.5])
    before = files(memory, root)
    source = scan(f"{root}/study1.parquet", filesystem=WRAPPERS[wrapper](memory))
    source.adjust("p").write(f"{root}/{name}")
    source.bh("p").write(f"{root}/{name}", overwrite=True)
    after = files(memory, root)
    assert {path: after.pop(path) for path in before} == before
    assert list(after) == [f"{root}/{name}" + "/study1.parquet" * (not name.endswith(".parquet"))]
    assert q_values(memory, f"{root}/{name}") == [0.02, 0.5]
    assert not [path for path in memory.find(root, withdirs=True) if "/." in path]


@pytest.mark.parametrize("can_copy", [True, False])
def test_hive_folders_with_pattern_signs_are_written_and_replaced(memory, tmp_path, monkeypatch, can_copy):
    def cannot(*_):
        raise NotImplementedError

    root = f"/{tmp_path.name}"
    bins = ["*", "0", "[0, 1)", "[0, 1]"]
    for label, p in zip(bins, [0.01, 0.02, 0.3, 0.9], strict=True):
        put(memory, f"{root}/bins/bin={label}/a.parquet", [p])
    if not can_copy:
        monkeypatch.setattr(memory, "cp_file", cannot)
        monkeypatch.setattr(memory, "mv", lambda old, new: (memory.pipe(new, memory.cat_file(old)), memory.rm(old)))
    scan(f"{root}/bins", filesystem=memory).adjust("p").write(f"{root}/out")
    scan(f"{root}/bins", filesystem=memory).bh("p").write(f"{root}/out", overwrite=True)
    assert memory.find(f"{root}/out") == sorted(f"{root}/out/bin={label}/a.parquet" for label in bins)
    assert q_values(memory, f"{root}/out") == pytest.approx([0.04, 0.04, 0.4, 0.9])


def test_pattern_signs_in_the_root_of_a_store_touch_no_other_file(memory, tmp_path):
    root = f"/{tmp_path.name}"
    for folder in ("run1", "run[1]"):
        put(memory, f"{root}/{folder}/in.parquet", [0.01, 0.5])
        put(memory, f"{root}/{folder}/out.parquet", [0.7])
    before = files(memory, f"{root}/run1")
    inside = pytest.importorskip("fsspec").filesystem("dir", path=f"{root}/run[1]", fs=memory)
    scan("in.parquet", filesystem=inside).bh("p").write("out.parquet", overwrite=True)
    assert files(memory, f"{root}/run1") == before
    assert q_values(memory, f"{root}/run[1]/out.parquet") == [0.02, 0.5]


def test_the_host_of_a_url_is_no_folder(memory, tmp_path):
    class Server(type(memory)):
        protocol = "server"

        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(pytest.importorskip("fsspec.utils").infer_storage_options(path)["path"])

    url = f"server://me@example:22/{tmp_path.name}"
    scan(f"{url}/in", filesystem=Server()).bh("p").write(f"{url}/run#2.parquet")
    assert q_values(memory, f"/{tmp_path.name}/run#2.parquet") == pytest.approx([0.04, 0.04, 0.4, 0.9])


def test_a_url_of_another_store_is_refused(memory, tmp_path):
    with pytest.raises(InputError, match="not on the filesystem that was given"):
        scan(f"/{tmp_path.name}/in", filesystem=memory).bh("p").write(f"other://{tmp_path.name}/out")


def test_a_store_that_drops_what_is_written_is_an_error_and_keeps_the_earlier_result(memory, tmp_path, monkeypatch):
    root = f"/{tmp_path.name}"
    plan = scan(f"{root}/in", filesystem=memory).bh("p")
    plan.write(f"{root}/out")
    before = files(memory, root)
    real = memory.open
    monkeypatch.setattr(memory, "open", lambda path, mode: io.BytesIO() if mode == "wb" else real(path, mode))
    with pytest.raises(InputError, match="did not keep what was written"):
        plan.write(f"{root}/out", overwrite=True)
    assert files(memory, root) == before
