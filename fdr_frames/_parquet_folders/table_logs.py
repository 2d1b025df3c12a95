"""Folders in which only a log says which files count: Delta, Iceberg and Hudi tables, and Databricks' commits."""

import json
import posixpath
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import pyarrow.fs as fs

from fdr_frames._parquet_folders.filesystems import is_local, lineage, listing, resolved, unwrapped

_COMMIT = re.compile(r"_(started|committed)_(?!vacuum)[\w-]+")


class LogFormat(NamedTuple):
    kind: str
    reader: str  # a way to read the table's present rows
    names: str = ""  # a pattern for one of the log's files, if its folder's name says too little


LOGS = {
    "_delta_log": LogFormat("Delta", "polars.scan_delta"),
    "metadata": LogFormat("Iceberg", "polars.scan_iceberg", r"v?\d.*\.metadata\.json(\.gz)?"),
    ".hoodie": LogFormat("Hudi", "Spark or the hudi package"),
}


class LoggedTable(NamedTuple):
    folder: str
    log: LogFormat

    def __str__(self) -> str:
        return f"the {self.log.kind} table {self.folder}"

    @property
    def advice(self) -> str:
        return (
            "Such a table keeps the files of rows that were deleted or replaced, and only its log says which count. "
            f"Read it with {self.log.reader}, and pass that to fdr() or write it out as plain parquet."
        )


def table_around(folders: Iterable[str], filesystem: fs.FileSystem) -> LoggedTable | None:
    """Return a table that is one of these folders, or holds one."""
    base = unwrapped("", filesystem)[1]
    paths = [resolved(each, filesystem) if is_local(base) else unwrapped(each, filesystem)[0] for each in set(folders)]
    for folder in dict.fromkeys(above for path in paths for above in lineage(path)):
        for name, log in LOGS.items():
            with suppress(OSError):  # the folders above need not be open to us
                if _is_log(posixpath.join(folder, name), log, base):
                    return LoggedTable(folder, log)
    return None


def _is_log(path: str, log: LogFormat, filesystem: fs.FileSystem) -> bool:
    if filesystem.get_file_info(path).type != fs.FileType.Directory:
        return False
    return not log.names or any(re.fullmatch(log.names, name) for name in listing(filesystem, path, recursive=False))


def against_commits(
    filesystem: fs.FileSystem, root: str, entries: Iterable[str], parts: Iterable[str], is_wanted: Callable[[str], bool]
) -> str | None:
    """Say how the parts differ from the files that Databricks lists beside them, in its `_committed_<id>`, if they do.

    All names are those below `root`. A listed file that is not among the parts matters if it `is_wanted`.
    """
    parts = set(parts)
    folders = set(map(posixpath.dirname, parts))
    markers = [name for name in entries if _COMMIT.fullmatch(posixpath.basename(name))]
    added: set[str] = set()
    removed: set[str] = set()
    for marker in markers:
        folder, name = posixpath.split(marker)
        if folder in folders and name.startswith("_committed"):
            with filesystem.open_input_stream(posixpath.join(root, marker)) as file:
                text = file.read()
            with suppress(ValueError, TypeError, KeyError):  # a damaged list commits nothing
                commit = json.loads(text)
                added.update(posixpath.join(folder, each) for each in commit["added"])
                removed.update(posixpath.join(folder, each) for each in commit["removed"])
    committed = added - removed
    logged = set(map(posixpath.dirname, markers))
    if extra := {name for name in parts - committed if posixpath.dirname(name) in logged}:
        return (
            f"{posixpath.join(root, min(extra))} is not committed: Databricks keeps the files of failed and replaced "
            "writes, and lists those that count in _committed_<id>. Name those files, or VACUUM the folder."
        )
    if lost := set(filter(is_wanted, committed - parts)):
        return f"{posixpath.join(root, min(lost))} is committed, but is missing or damaged. Restore it."
    return None
