"""Where a result goes. It is built under a hidden name beside its place, and moved there only when whole."""

import os
import posixpath
import secrets
import shutil
import stat
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow.fs as fs

from fdr_frames._errors import InputError
from fdr_frames._parquet_folders.filesystems import as_path, is_local, lineage, parent, resolved, unwrapped
from fdr_frames._parquet_folders.finding import SUFFIXES, Found
from fdr_frames._parquet_folders.overlap import keep_out_of_searches, spare_the_inputs

Create = Callable[[str], AbstractContextManager[BinaryIO]]  # opens a file of the result, by its name in the folder

UNFINISHED = ".unfinished"  # so that no search for *.parquet finds what a killed process left
_SAVING_SECONDS = 0.1


class WriteError(InputError, OSError):
    """A result could not be written. `errno` says why."""


class Destination:
    """A place for one file on a disk. One where something would be lost is refused at once.

    The parquet back end extends it to folders and object stores.
    """

    _stranded = ""  # says where a whole result was left that could not be moved into place

    def __init__(self, given: Any, inputs: Found, *, overwrite: bool) -> None:
        self._given = given
        self._inputs = inputs
        self._overwrite = overwrite
        self._named, self._filesystem = unwrapped(as_path(given, inputs.filesystem), inputs.filesystem)
        self._path = resolved(self._named, self._filesystem) if is_local(self._filesystem) else self._named
        hidden = f".{posixpath.basename(self._path)[:40]}.{secrets.token_hex(4)}{UNFINISHED}"
        self._stage = posixpath.join(parent(self._path), hidden)
        with self._explained():
            self._check()

    @contextmanager
    def staged(self) -> Iterator[Create]:
        """Give a function that opens the result's files. They take their place if the block ends without an error."""
        try:
            yield self._create
            with self._explained():
                self._check()
                self._publish()
        finally:
            self._discard()

    @contextmanager
    def _create(self, name: str) -> Iterator[BinaryIO]:
        with self._explained(), new_file(self._stage, is_private=os.path.exists(self._path)) as file:
            yield file

    def _publish(self) -> None:
        if os.path.exists(self._path):
            copy_access(self._path, self._stage)
        os.replace(self._stage, self._path)

    def _discard(self) -> None:
        with suppress(OSError):
            os.remove(self._stage)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as cause:
            reason = os.strerror(cause.errno) if cause.errno else str(cause).replace(self._stage, self._path)
            reason = reason.replace(UNFINISHED, "").rstrip(".")
            error = WriteError(f"Cannot write {self._given}: {reason}. {self._stranded or 'Nothing was changed.'}")
            error.errno = cause.errno
            raise error from None

    def _check(self) -> None:
        spare_the_inputs(self._inputs, self._given, self._path, self._filesystem)
        if self._path.lower().endswith(SUFFIXES):
            keep_out_of_searches(self._inputs, self._given, {self._named, self._path}, self._filesystem)
        self._refuse_a_file_above()
        if not os.path.isdir(above := parent(self._path)):
            raise InputError(f"The folder {above} does not exist. Create it first.")
        if os.path.isdir(self._path):
            raise InputError(f"{self._given} is a folder. Name a file as the output.")
        self._check_what_is_there(holds_files=os.path.isfile(self._path))

    def _refuse_a_file_above(self) -> None:
        for folder in lineage(parent(self._path)) if is_local(self._filesystem) else ():
            if os.path.exists(folder) and not os.path.isdir(folder):
                raise InputError(
                    f"{folder} is not a folder, so {self._given} cannot be made in it. Choose another place."
                )

    def _check_what_is_there(self, *, holds_files: bool) -> None:
        if self._filesystem.get_file_info(self._path).type == fs.FileType.Unknown:
            raise InputError(f"{self._given} is a device, a pipe or a socket. Name a file as the output.")
        if holds_files and not self._overwrite:
            raise InputError(f"{self._given} exists. Use overwrite=True to replace it.")


@contextmanager
def new_file(path: str, *, is_private: bool, is_synced: bool = True) -> Iterator[BinaryIO]:
    """Open a new file. One that will replace another is ours alone until it is given the other's permissions."""
    with open(path, "xb", opener=lambda path, flags: os.open(path, flags, 0o600 if is_private else 0o666)) as file:
        yield from _saved(file) if is_synced else [file]


def _saved(file: BinaryIO) -> Iterator[BinaryIO]:
    """Yield a file, and send it to the disk while it is written, so that little is left to wait for at its end."""
    is_written = threading.Event()

    def save() -> None:
        while not is_written.wait(_SAVING_SECONDS):
            os.fsync(file.fileno())

    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(save)
        try:
            yield file
        finally:
            is_written.set()
    saving.result()  # a failure of the disk is reported only once
    file.flush()
    os.fsync(file.fileno())


def copy_access(model: str, path: str) -> None:
    status = os.stat(model)
    if hasattr(os, "chown"):
        for owner in (-1, status.st_uid):  # only root may give a file away
            with suppress(OSError):
                os.chown(path, owner, status.st_gid)
    with suppress(OSError):  # a disk may have no permissions to set
        shutil.copystat(model, path)  # unlike copymode, it takes an access control list along
        os.utime(path)
        if os.stat(path).st_gid != status.st_gid:
            os.chmod(path, status.st_mode & ~stat.S_IRWXG)
