"""Which files a source stands for, and the hive keys in their paths."""

from __future__ import annotations

import glob
import posixpath
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.fs as fs

from fdr_frames._columns.text import MISSING, PLAIN
from fdr_frames._errors import InputError, warn
from fdr_frames._parquet_folders.filesystems import (
    LOCAL,
    as_path,
    below,
    common_folder,
    has_pattern_sign,
    identity,
    lineage,
    listing,
    parent,
)
from fdr_frames._parquet_folders.table_logs import LOGS, against_commits, table_around

SUFFIXES = (".parquet", ".parq", ".pq")
_NULL_KEYS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "<NA>")  # as Hive, DuckDB and pandas spell a missing key
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_NO_PART = re.compile(r".*\.[A-Za-z]+|.*\$folder\$|[A-Z_]+")  # notes.txt, S3's mark of a folder, README


class Search(NamedTuple):
    """A folder, and the pattern that picks files below it; without one, all count."""

    root: str
    pattern: Sequence[str] = ()

    def __str__(self) -> str:
        return posixpath.join(self.root, *self.pattern)

    def picks(self, name: str, *, or_below: bool = False) -> bool:
        """Say whether the file of this name below the root is picked, or else one below it could be."""
        return not is_hidden(name) and _matches(name.split("/"), self.pattern, or_below)


class Found(NamedTuple):
    """The files, in the order of their rows, and the searches that found them."""

    paths: Sequence[str]  # "-" is standard input
    names: Sequence[str] = ()  # each path below the root of them all
    searches: Sequence[Search] = ()
    filesystem: fs.FileSystem = LOCAL


def find(source: Any, filesystem: fs.FileSystem = LOCAL) -> Found:
    """Return the files of a file, a folder, a pattern, or a list of those."""
    is_list = isinstance(source, list | tuple)
    if is_list and not source:
        raise InputError("The list of files is empty.")
    paths = []
    roots = []
    searches = []
    for given in source if is_list else [source]:
        path = as_path(given, filesystem)
        search = _search(path, filesystem)
        inside = _parts(search, filesystem) if search else [path]
        if not inside:
            raise InputError(f"There is no parquet file at {given}.")
        paths += inside
        roots.append(search.root if search else parent(path))
        searches += [search] if search else []
    seen: set[Hashable] = set()
    for path in paths:
        if (own := identity(path, filesystem)) in seen:
            raise InputError(f"{path} is in the source twice, so its tests would count twice. Give each file once.")
        seen.add(own)
    root = common_folder(roots)
    is_picked = is_list or any(search.pattern for search in searches)
    while is_picked and "=" in posixpath.basename(root):  # files picked from a hive dataset keep their keys
        root = parent(root)
    return Found(paths, [below(root, path) for path in paths], searches, filesystem)


def holds_parquet(name: str) -> bool:
    """Say whether a local file starts as parquet, whatever it is called, or a folder or a pattern has parts."""
    if name in ("", "-") or ("://" in name and not name.startswith("file://")):
        return False
    path = as_path(name, LOCAL)
    search = _search(path, LOCAL)
    return bool(_parts(search, LOCAL)) if search else _starts_as_parquet(LOCAL, path)


def warn_of_a_log(found: Found) -> None:
    """Warn if several files of a table with a log were named one by one, as a shell does for a pattern."""
    if len(found.paths) == 1 or found.searches:
        return
    root = common_folder(found.paths)
    if table := table_around([root], found.filesystem):
        warn(f"These files are in {table}, and all their rows are used. {table.advice}")
    by_folder = defaultdict(list)
    for path in found.paths:
        by_folder[parent(path)].append(posixpath.basename(path))
    for folder, parts in by_folder.items():
        with suppress(OSError):  # a folder need not be open to us
            entries = listing(found.filesystem, folder, recursive=False)
            if fault := against_commits(found.filesystem, folder, entries, parts, is_wanted=lambda name: False):
                warn(f"All the rows of these files are used, but {fault}")
                return


def is_hidden(name: str) -> bool:
    """Say whether a file is a writer's own, such as _SUCCESS, .crc or one in _temporary."""
    *folders, last = name.split("/")
    return last.startswith((".", "_")) or any(part.startswith((".", "_")) and "=" not in part for part in folders)


def is_parquet(filesystem: fs.FileSystem, path: str) -> bool:
    return path.lower().endswith(SUFFIXES) or _starts_as_parquet(filesystem, path)


def _starts_as_parquet(filesystem: fs.FileSystem, path: str) -> bool:
    with filesystem.open_input_file(path) as file:
        return bool(file.read(4) == b"PAR1")


def hive_keys(names: Sequence[str]) -> list[dict[str, pa.Scalar]]:
    """Return the keys that the folders of each file give it."""
    written = []
    spellings = defaultdict(set)
    for name in names:
        pairs = [folder.split("=", 1) for folder in name.split("/")[:-1] if "=" in folder]
        written.append({unquote(key): unquote(text) for key, text in pairs})
        for key, text in written[-1].items():
            spellings[key].add(text)
    values = {key: _key_values(texts) for key, texts in spellings.items()}
    return [{key: values[key][text] for key, text in keys.items()} for keys in written]


def _key_values(texts: set[str]) -> dict[str, pa.Scalar]:
    """Read the spellings of one key. It holds integers if all are written so: "01" is text.

    Among numbers "NA" or "nan" is missing. Among words it may be a country or a gene.
    """
    present = texts.difference(_NULL_KEYS)
    others = {text for text in present if text.lower() not in MISSING}
    if others and all(re.fullmatch(PLAIN, text) for text in others):
        present = others
    kind = pa.int64() if all(map(_INTEGER.fullmatch, present)) else pa.string()
    return {text: pa.scalar(text if text in present else None, pa.string()).cast(kind) for text in texts}


def _search(path: str, filesystem: fs.FileSystem) -> Search | None:
    """Return the search that a path asks for; None if it is a file. A name that exists is never a pattern."""
    kind = filesystem.get_file_info(path).type
    if kind in (fs.FileType.File, fs.FileType.Directory):
        return Search(path) if kind == fs.FileType.Directory else None
    root = path
    while has_pattern_sign(root) and filesystem.get_file_info(root).type != fs.FileType.Directory:
        root = parent(root)
    pattern = below(root, path).split("/") if root != path else []
    if any("[" in part for part in pattern[1:]):  # as in */bin=[0, 1]/*.parquet
        names = {posixpath.basename(name) for name in listing(filesystem, root)}
        pattern = [glob.escape(part) if part in names else part for part in pattern]
    return Search(root, pattern)


def _parts(search: Search, filesystem: fs.FileSystem) -> list[str]:
    """Return the parquet files that a search finds, if they are all the rows and no others."""
    root, pattern = search
    if root and filesystem.get_file_info(root).type != fs.FileType.Directory:
        return []
    entries = listing(filesystem, root, recursive=False)
    folders = {name for name, info in entries.items() if info.type == fs.FileType.Directory}
    if any(_matches([name], pattern, or_below=True) for name in folders):
        entries = listing(filesystem, root)
    names = [
        name
        for name, info in entries.items()
        if info.is_file and search.picks(name) and is_parquet(filesystem, posixpath.join(root, name))
    ]
    used = {above for name in names for above in lineage(posixpath.dirname(name))}
    logged = used & {posixpath.dirname(name) for name in entries if posixpath.basename(name) in LOGS}
    if names and (table := table_around([root, *(posixpath.join(root, each) for each in logged)], filesystem)):
        raise InputError(f"{search} has the files of {table}. {table.advice}")
    if fault := against_commits(filesystem, root, entries, names, is_wanted=search.picks):
        raise InputError(fault)
    _refuse_lost_parts(search, entries, names)
    return [posixpath.join(root, name) for name in names]


def _refuse_lost_parts(search: Search, entries: Mapping[str, fs.FileInfo], parts: Sequence[str]) -> None:
    """Refuse what is not parquet, but looks like the remains of a part. Leaving it out would shrink the families."""
    found = set(parts)
    shapes = set(map(_shape, parts))
    for name, info in entries.items():
        if name in found or info.type == fs.FileType.Directory or not search.picks(name, or_below=not info.is_file):
            continue
        could_be_part = name.lower().endswith(SUFFIXES) or not _NO_PART.fullmatch(posixpath.basename(name))
        if _shape(name) in shapes or (could_be_part and not info.size):
            state = {fs.FileType.NotFound: "a link to nothing", fs.FileType.Unknown: "not a file"}.get(info.type)
            raise InputError(
                f"{posixpath.join(search.root, name)} is {state or ('not parquet' if info.size else 'empty')}, so a "
                "part of the data may be lost. Restore it, or remove it if it is no part."
            )


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", posixpath.basename(name))


def _matches(parts: Sequence[str], pattern: Sequence[str], or_below: bool) -> bool:
    """Say whether a path, or a folder that holds it, matches. "**" stands for any number of folders."""
    if not pattern or not parts:
        return not pattern or or_below
    if pattern[0] == "**":
        return _matches(parts, pattern[1:], or_below) or _matches(parts[1:], pattern, or_below)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:], or_below)
