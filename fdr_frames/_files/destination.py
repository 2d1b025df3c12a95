"""Where a result goes. It is built under a hidden name beside its place, and moved there only when whole."""

import os
import posixpath
import re
import secrets
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, BinaryIO, Literal

import pyarrow.fs as fs

from fdr_frames._datasets.filesystems import (
    as_path,
    below,
    identity,
    is_local,
    lineage,
    listing,
    parent,
    resolved,
    unwrapped,
)
from fdr_frames._datasets.finding import SUFFIXES, Found, is_hidden, is_parquet
from fdr_frames._datasets.table_logs import table_around
from fdr_frames._errors import InputError
from fdr_frames._files import publishing
from fdr_frames._files.publishing import UNFINISHED, Stranded

Create = Callable[[str], AbstractContextManager[BinaryIO]]  # opens a file of the result, by its name in the folder
OutputKind = Literal["file", "parquet file", "parquet folder"]

# What Spark, Hadoop, Dask and Finder leave beside parquet files. Nothing else is deleted with an earlier result.
_MARKER = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|\..+\.crc|\.DS_Store")


class WriteError(InputError, OSError):
    """A result could not be written. `errno` says why."""


class Destination:
    """A place for a result, on the filesystem of its inputs. One where something would be lost is refused at once."""

    def __init__(self, given: Any, form: OutputKind, inputs: Found, *, overwrite: bool) -> None:
        self._given = given
        self._form = form
        self._inputs = inputs
        self._overwrite = overwrite
        self._named, self._filesystem = unwrapped(as_path(given, inputs.filesystem), inputs.filesystem)
        self._is_local = is_local(self._filesystem)
        self._is_folder = form == "parquet folder"
        self._path = resolved(self._named, self._filesystem) if self._is_local else self._named
        self._check()

    @contextmanager
    def staged(self) -> Iterator[Create]:
        """Give a function that opens the result's files. They take their place if the block ends without an error."""
        filesystem = self._filesystem
        hidden = f".{posixpath.basename(self._path)[:40]}.{secrets.token_hex(4)}{UNFINISHED}"
        stage = posixpath.join(parent(self._path), hidden)
        replaces = self._kind() != fs.FileType.NotFound

        @contextmanager
        def create(name: str) -> Iterator[BinaryIO]:
            path = f"{stage}/{name}{UNFINISHED}" if self._is_folder else stage
            with self._explained(stage):
                if self._is_local and self._is_folder:
                    os.makedirs(stage, 0o700 if replaces else 0o777, exist_ok=True)
                if folder := parent(path):
                    filesystem.create_dir(folder)
                if self._is_local:
                    opened = _local_file(path, is_private=replaces, is_synced=replaces or not self._is_folder)
                with opened if self._is_local else filesystem.open_output_stream(path, compression=None) as file:
                    yield file

        is_kept = False
        try:
            yield create
            self._check()
            with self._explained(stage):
                publishing.publish(filesystem, stage, self._path)
        except Stranded as error:
            is_kept = True
            raise self._error(error.cause, stage, str(error)) from None
        finally:
            if not is_kept:
                publishing.remove(filesystem, stage)

    @contextmanager
    def _explained(self, stage: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._error(error, stage, "Nothing was changed.") from None

    def _error(self, cause: OSError, stage: str, state: str) -> WriteError:
        reason = os.strerror(cause.errno) if cause.errno else str(cause).replace(stage, self._path)
        error = WriteError(f"Cannot write {self._given}: {reason.replace(UNFINISHED, '').rstrip('.')}. {state}")
        error.errno = cause.errno
        return error

    def _kind(self) -> fs.FileType:
        return self._filesystem.get_file_info(self._path).type

    def _check(self) -> None:
        with self._explained(self._path):
            self._spare_the_inputs()
            if self._form != "file" or self._path.lower().endswith(SUFFIXES):
                self._keep_out_of_searches()
            self._check_folders_above()
            self._check_what_is_there()

    def _spare_the_inputs(self) -> None:
        own = identity(self._path, self._filesystem)
        filesystem = self._inputs.filesystem
        cleared: set[str] = set()
        for file in self._inputs.paths:
            if identity(file, filesystem) == own:
                raise InputError(f"{self._given} is the input, which is never written over. Choose another output.")
            named = unwrapped(file, filesystem)[0]
            folders = {*lineage(named)[1:], *lineage(resolved(file, filesystem))[1:]} - cleared
            if file != "-" and any(identity(folder, self._filesystem) == own for folder in folders):
                raise InputError(f"Writing to {self._given} would replace the input {file}. Choose another place.")
            cleared |= folders

    def _keep_out_of_searches(self) -> None:
        """Refuse a place where the next scan of the same source would find the result too."""
        roots = [(identity(search.root, self._inputs.filesystem), search) for search in self._inputs.searches]
        names = [f"/{name}" for name in self._inputs.names] if self._is_folder else [""]
        for path in {self._named, self._path}:
            for folder in lineage(path):
                own = identity(folder, self._filesystem)
                start = below(folder, f"{path}/").rstrip("/")
                for search in (search for root, search in roots if root == own):
                    if not search.pattern or any(search.picks((start + name).lstrip("/")) for name in names):
                        raise InputError(
                            f"{self._given} is inside the input {search}, where the next scan would read it too. "
                            "Choose another place."
                        )

    def _check_folders_above(self) -> None:
        above = parent(self._path)
        for folder in lineage(above) if self._is_local else ():
            if os.path.exists(folder) and not os.path.isdir(folder):
                raise InputError(
                    f"{folder} is not a folder, so {self._given} cannot be made in it. Choose another place."
                )
        if self._form == "file" and not os.path.isdir(above):
            raise InputError(f"The folder {above} does not exist. Create it first.")
        if self._is_folder and (table := table_around([above], self._filesystem)):
            raise InputError(f"{self._given} is inside {table}, whose log would not know of it. Choose another place.")

    def _check_what_is_there(self) -> None:
        given = self._given
        kind = self._kind()
        if kind == fs.FileType.Unknown:
            choice = "a file" if self._form == "file" else "a file or a folder"
            raise InputError(f"{given} is a device, a pipe or a socket. Name {choice} as the output.")
        if kind == fs.FileType.Directory and self._form == "file":
            raise InputError(f"{given} is a folder. Name a file as the output.")
        entries = listing(self._filesystem, self._path) if kind == fs.FileType.Directory else {}
        inside = {name: info for name, info in entries.items() if info.type != fs.FileType.Directory}
        if (inside or kind == fs.FileType.File) and not self._overwrite:
            raise InputError(f"{given} exists. Use overwrite=True to replace it.")
        for name, info in inside.items():
            if not info.is_file or not self._is_of_a_result(name):
                raise InputError(
                    f"{given} holds {name}, which is no part of a parquet result and would be lost. "
                    "Move it, or write elsewhere."
                )

    def _is_of_a_result(self, name: str) -> bool:
        folder, last = posixpath.split(name)
        if _MARKER.fullmatch(last):
            return not is_hidden(f"{folder}/")
        return not is_hidden(name) and is_parquet(self._filesystem, f"{self._path}/{name}")


@contextmanager
def _local_file(path: str, *, is_private: bool, is_synced: bool) -> Iterator[BinaryIO]:
    """Open a new file. One that will replace another is ours alone until it is given the other's permissions."""
    with open(path, "xb", opener=lambda path, flags: os.open(path, flags, 0o600 if is_private else 0o666)) as file:
        yield file
        if is_synced:
            file.flush()
            os.fsync(file.fileno())
