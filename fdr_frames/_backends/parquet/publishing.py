"""Putting a finished result in the place of an earlier one: by renaming on a disk, file by file in an object store."""

import os
import posixpath
import shutil
import stat
from collections.abc import Sequence
from contextlib import suppress

import pyarrow.fs as fs

from fdr_frames._files.destination import UNFINISHED, copy_access
from fdr_frames._parquet_folders.filesystems import is_local, listing


class Stranded(Exception):
    """A whole result could not be moved into place. The message says where it is, and where the earlier one is."""

    def __init__(self, cause: OSError, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def publish(filesystem: fs.FileSystem, stage: str, path: str) -> None:
    """Move a file, or a folder of files whose names end in UNFINISHED, to `path`. A failure undoes the moves."""
    previous = stage.removesuffix(UNFINISHED) + ".previous"
    if is_local(filesystem):
        _rename(filesystem, stage, path, previous)
    else:
        _move_files(filesystem, stage, path, previous)
    remove(filesystem, previous)


def remove(filesystem: fs.FileSystem, path: str) -> None:
    with suppress(OSError):
        if (kind := filesystem.get_file_info(path).type) == fs.FileType.Directory:
            filesystem.delete_dir(path)
        elif kind == fs.FileType.File:
            filesystem.delete_file(path)


def _files(filesystem: fs.FileSystem, path: str) -> list[str]:
    """Return what follows `path` in the path of each of its files."""
    kind = filesystem.get_file_info(path).type
    entries = listing(filesystem, path) if kind == fs.FileType.Directory else {}
    return [""] if kind == fs.FileType.File else [f"/{name}" for name, info in entries.items() if info.is_file]


def _rename(disk: fs.FileSystem, stage: str, path: str, previous: str) -> None:
    for name in filter(None, _files(disk, stage)):
        os.rename(stage + name, stage + name.removesuffix(UNFINISHED))
    if os.path.exists(path):
        _inherit_access(disk, stage, path)
    if not os.path.exists(path) or (os.path.isfile(stage) and os.path.isfile(path)):
        os.replace(stage, path)
        return
    os.rename(path, previous)
    try:
        os.rename(stage, path)
    except BaseException:
        os.rename(previous, path)
        raise


def _inherit_access(disk: fs.FileSystem, stage: str, earlier: str) -> None:
    """Give each file and folder the access of the one that it replaces; a new name, that of the most private one."""
    old, new = (
        ["", *(f"/{name}" for name in listing(disk, top))] if os.path.isdir(top) else [""] for top in (earlier, stage)
    )
    for is_kind, default in ((os.path.isfile, 0o666), (os.path.isdir, 0o777)):
        modes = {name: stat.S_IMODE(os.stat(earlier + name).st_mode) for name in old if is_kind(earlier + name)}
        private = min(modes, key=lambda name: (modes[name] & 0o7, modes[name] & 0o70), default=None)
        for name in reversed([name for name in new if is_kind(stage + name)]):
            model = name if name in modes else private
            if model is None:  # a folder in the place of a file, or files in an empty folder
                mode = os.stat(earlier).st_mode
                os.chmod(stage + name, (mode | (mode & 0o444) >> 2 | 0o600) & default)
            else:
                copy_access(earlier + model, stage + name)
    if os.path.isfile(stage):  # the folder that it replaces may have been all that kept others out
        os.chmod(stage, os.stat(stage).st_mode & (os.stat(earlier).st_mode | 0o7700))


def _move_files(store: fs.FileSystem, stage: str, path: str, previous: str) -> None:
    aside = [(path + name, previous + name) for name in _files(store, path)]
    into = [(stage + name, path + name.removesuffix(UNFINISHED)) for name in _files(store, stage)]
    if not into:
        raise OSError("The store did not keep what was written to it")
    is_cleared = False
    try:
        for source, target in aside:
            _move(store, source, target)
        is_cleared = True
        remove(store, path)  # its empty folders
        for source, target in into:
            _move(store, source, target)
    except BaseException as error:
        state = "The earlier output, if any, is as it was."
        try:
            if is_cleared:
                _undo(store, into)
                remove(store, path)
            _undo(store, aside)
            remove(store, previous)
        except OSError:
            state = f"Some of its files may be in place, and some of an earlier output's in {previous}."
        if isinstance(error, OSError):
            raise Stranded(error, f"The result is kept as {stage}: move it or delete it. {state}") from None
        raise


def _undo(store: fs.FileSystem, moves: Sequence[tuple[str, str]]) -> None:
    """Go by what is there, since a move that ended in an error may still have taken place."""
    for source, target in moves:
        if not store.get_file_info(source).is_file:
            _move(store, target, source)


def _move(store: fs.FileSystem, source: str, target: str) -> None:
    """Move a file to a free name. S3 does so by a copy of at most 5 GiB, so a larger one is streamed."""
    if folder := posixpath.dirname(target):
        store.create_dir(folder)
    try:
        store.move(source, target)
    except OSError:
        if not store.get_file_info(source).is_file:
            raise
        try:
            with store.open_input_stream(source, None) as old, store.open_output_stream(target, None) as new:
                shutil.copyfileobj(old, new, 1 << 23)
        except BaseException:
            remove(store, target)
            raise
        store.delete_file(source)
