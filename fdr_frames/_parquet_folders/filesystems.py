"""Paths on a local disk or in an object store: how they are spelled, and which file they stand for."""

import hashlib
import os
import posixpath
import re
import sys
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any
from urllib.request import url2pathname

import pyarrow.fs as fs

from fdr_frames._errors import InputError

LOCAL = fs.LocalFileSystem()
# What fsspec's filesystems call the time or the version of a file's content, in lower case and without "_".
_VERSIONS = {"mtime", "created", "etag", "lastmodified", "updated", "generation", "modificationtime", "modify", "crc"}
_PATTERN_SIGN = re.compile(r"[*?[]")
_URL = re.compile(r"(?P<scheme>[a-z][\w+.:-]+)://(?P<host>[^/]*)(?P<path>.*)", re.IGNORECASE | re.DOTALL)


class _LiteralHandler(fs.FSSpecHandler):  # type: ignore[misc]
    """fsspec's `mv` and `rm` take `study[1]` for a pattern, and so for `study1`. Its calls on one file do not."""

    def move(self, source: str, target: str) -> None:
        if not has_pattern_sign(source + target):
            self.fs.mv(source, target)  # a rename, where the store has one
            return
        try:
            self.fs.cp_file(source, target)
        except NotImplementedError:
            raise OSError("The store cannot copy a file") from None
        self.delete_file(source)

    def delete_file(self, path: str) -> None:
        try:
            (self.fs.rm_file if has_pattern_sign(path) else self.fs.rm)(path)
        except NotImplementedError:
            raise OSError(f"The store cannot remove {path} by its exact name") from None

    def delete_dir(self, path: str) -> None:
        if not has_pattern_sign(path):
            self.fs.rm(path, recursive=True)
            return
        for name in self.fs.find(path):
            self.delete_file(name)
        for name in sorted({path, *self.fs.find(path, withdirs=True)}, key=len, reverse=True):
            with suppress(OSError):  # in most stores a folder goes with its last file
                self.fs.rmdir(name)


def has_pattern_sign(path: str) -> bool:
    return _PATTERN_SIGN.search(path) is not None


def as_filesystem(filesystem: Any) -> fs.FileSystem:
    """Return one of pyarrow's filesystems that takes every path literally."""
    if filesystem is None:
        return LOCAL
    if isinstance(filesystem, fs.SubTreeFileSystem):
        return fs.SubTreeFileSystem(filesystem.base_path, as_filesystem(filesystem.base_fs))
    if isinstance(filesystem, fs.FileSystem):
        store = _fsspec_store(filesystem)
        return filesystem if store is None else as_filesystem(store)
    if not hasattr(filesystem, "protocol"):
        raise InputError(f"filesystem must be one of pyarrow's or fsspec's; got {filesystem!r}.")
    if "dir" in _protocols(filesystem):
        return fs.SubTreeFileSystem(filesystem.path, as_filesystem(filesystem.fs))
    return LOCAL if "file" in _protocols(filesystem) else fs.PyFileSystem(_LiteralHandler(filesystem))


def _protocols(store: Any) -> Sequence[str]:
    return [store.protocol] if isinstance(store.protocol, str) else list(store.protocol)


def _fsspec_store(filesystem: fs.FileSystem) -> Any:
    """Return the filesystem of fsspec's that this one wraps, if any."""
    handler = getattr(filesystem, "handler", None)
    return handler.fs if isinstance(handler, fs.FSSpecHandler) else None


def is_local(filesystem: fs.FileSystem) -> bool:
    return isinstance(filesystem, fs.LocalFileSystem)


def as_path(given: Any, filesystem: fs.FileSystem) -> str:
    """Return a path or a URL as the filesystem spells it."""
    if not isinstance(given, str | os.PathLike) or not os.fspath(given):
        raise InputError(
            f"A path must be text or a Path, and not empty; got {given!r}. For a table in memory use fdr()."
        )
    path = os.fspath(given)
    url = _URL.fullmatch(path)
    if is_local(filesystem):
        return os.path.abspath(os.path.expanduser(_on_disk(url) if url else path)).replace(os.sep, "/")
    path = _in_store(url, filesystem) if url else path
    return path if _URL.fullmatch(path) else posixpath.normpath(path)


def _on_disk(url: re.Match[str]) -> str:
    scheme, host, path = url.groups()
    if scheme.lower() != "file":
        raise InputError(f"{url[0]} is not a local path. Pass filesystem=, from pyarrow.fs or fsspec.")
    if host.lower() not in ("", "localhost"):
        if os.path.exists(os.path.expanduser(host)):  # a drive, or the start of a relative path
            path = host + path
        elif os.name == "nt":
            path = f"//{host}{path}"
        else:
            raise InputError(f"{url[0]} names the host {host!r}. Give a plain path, or file:/// and the whole path.")
    # A file has no query or fragment, which url2pathname cuts off from Python 3.14 on.
    unescaped = url2pathname(path.replace("#", "%23").replace("?", "%3F")).replace(os.sep, "/")
    # Hive keys put %20 in real names, and people put "file://" before a path without escaping it.
    return max(unescaped, path, key=lambda each: sum(map(os.path.exists, lineage(each))))


def _in_store(url: re.Match[str], filesystem: fs.FileSystem) -> str:
    """Return a URL's path. Only the store knows whether the host is a server, or a bucket and so part of the path."""
    scheme, host, path = url.groups()
    if (store := _fsspec_store(filesystem)) is not None:
        stripped = str(store._strip_protocol(url[0]))  # the parser that each of fsspec's filesystems defines
        if _URL.fullmatch(stripped) and scheme not in _protocols(store):
            raise InputError(f"{url[0]} is not on the filesystem that was given, which is for {_protocols(store)[0]}.")
        return stripped
    # pyarrow parses a URL only while it connects to the store anew.
    if scheme in ("hdfs", "viewfs"):
        return path
    return (host.partition("@")[0] if scheme in ("abfs", "abfss") else host) + path


def unwrapped(path: str, filesystem: fs.FileSystem) -> tuple[str, fs.FileSystem]:
    """Return the same place on the filesystem that a subtree was cut from."""
    if not isinstance(filesystem, fs.SubTreeFileSystem):
        return path, filesystem
    return unwrapped(posixpath.normpath(f"{filesystem.base_path.rstrip('/')}/{path.lstrip('/')}"), filesystem.base_fs)


def resolved(path: str, filesystem: fs.FileSystem) -> str:
    """Return a path from the top, with no links."""
    path, filesystem = unwrapped(path, filesystem)
    return os.path.realpath(path).replace(os.sep, "/") if is_local(filesystem) else f"/{path.lstrip('/')}"


def parent(path: str) -> str:
    """Return the folder that holds a path. A drive keeps its slash: on Windows, "C:" alone is the current folder."""
    folder = posixpath.dirname(path)
    return f"{folder}/" if folder and os.path.splitdrive(folder)[0] == folder else folder


def lineage(path: str) -> list[str]:
    """Return a path and the folders above it."""
    folder = parent(path)
    return [path] if folder in ("", path) else [path, *lineage(folder)]


def common_folder(folders: Sequence[str]) -> str:
    """Return the lowest folder that is, or holds, each of these; "" if they are on several drives."""
    shared = set.intersection(*(set(lineage(folder)) for folder in set(folders)))
    return max(shared, key=len, default="")


def identity(path: str, filesystem: fs.FileSystem) -> Hashable:
    """Return what all the names of one file or folder share, whatever their case or links. "-" is standard input."""
    path, filesystem = unwrapped(path, filesystem)
    with suppress(OSError):
        if is_local(filesystem) and (status := os.stat(sys.stdin.fileno() if path == "-" else path)).st_ino:
            return status.st_dev, status.st_ino
    return resolved(path, filesystem)


def stamp(path: str, filesystem: fs.FileSystem) -> object:
    """Return a value that changes when a file does: its size and time, or its checksum where no time is kept."""
    path, filesystem = unwrapped(path, filesystem)
    if (store := _fsspec_store(filesystem)) is not None:
        store.invalidate_cache(path)
        try:
            known = store.info(path)
        except FileNotFoundError:
            return None
        size = known["size"]
        times = {key: value for key, value in known.items() if value and key.lower().replace("_", "") in _VERSIONS}
    else:
        info = filesystem.get_file_info(path)
        if info.type != fs.FileType.File:
            return None
        size = info.size
        times = info.mtime_ns
    return size, _checksum(path, filesystem) if times in (None, {}) else times


def _checksum(path: str, filesystem: fs.FileSystem) -> bytes:
    with filesystem.open_input_stream(path, compression=None) as file:
        return hashlib.file_digest(file, "sha256").digest()


def below(root: str, path: str) -> str:
    # Some filesystems list a path with a leading slash that it was not given.
    return path.lstrip("/").removeprefix(root.strip("/") + "/")


def listing(filesystem: fs.FileSystem, folder: str, recursive: bool = True) -> dict[str, fs.FileInfo]:
    """Return what is below a folder, by name, in the order in which pyarrow and polars read files."""
    folder, filesystem = unwrapped(folder, filesystem)
    infos = filesystem.get_file_info(fs.FileSelector(folder, allow_not_found=True, recursive=recursive))
    if is_local(filesystem) and os.path.isdir(folder):  # pyarrow passes over a link that leads nowhere
        listed = {info.path for info in infos}
        folders = [folder, *(info.path for info in infos if recursive and info.type == fs.FileType.Directory)]
        paths = (posixpath.join(each, name) for each in folders for name in os.listdir(each))
        infos += [
            fs.FileInfo(path, fs.FileType.NotFound) for path in paths if path not in listed and os.path.islink(path)
        ]
    return dict(sorted(((below(folder, info.path), info) for info in infos), key=lambda entry: entry[0]))
