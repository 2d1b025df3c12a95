"""Where a scan's result goes: a file or a folder of parquet, on the filesystem of its inputs."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import pyarrow.fs as fs

from fdr_frames._backends.parquet import publishing
from fdr_frames._errors import InputError
from fdr_frames._files.destination import UNFINISHED, Destination, new_file
from fdr_frames._parquet_folders.filesystems import is_local, listing, parent
from fdr_frames._parquet_folders.finding import SUFFIXES, Found, is_hidden, is_parquet
from fdr_frames._parquet_folders.overlap import keep_out_of_searches, spare_the_inputs
from fdr_frames._parquet_folders.table_logs import table_around

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".arrow", ".feather")
# What Spark, Hadoop, Dask and Finder leave beside parquet files. Nothing else is deleted with an earlier result.
_MARKER = re.compile(r"_SUCCESS|_(common_)?metadata|_(started|committed)_\w+|\..+\.crc|\.DS_Store")


class ParquetDestination(Destination):
    """One file if its name ends as parquet does, and otherwise a folder."""

    def __init__(self, given: Any, inputs: Found, *, overwrite: bool) -> None:
        name = os.fspath(given) if isinstance(given, os.PathLike) else str(given)
        if name.lower().endswith(_OTHER_FORMATS):
            raise InputError(
                f"A scan writes parquet, and {name} would be a folder of it. End the name in .parquet, "
                "or for another format use the fdr-frames command or .collect()."
            )
        self.is_folder = not name.lower().endswith(SUFFIXES)
        super().__init__(given, inputs, overwrite=overwrite)

    @contextmanager
    def _create(self, name: str) -> Iterator[BinaryIO]:
        path = f"{self._stage}/{name}{UNFINISHED}" if self.is_folder else self._stage
        is_on_disk = is_local(self._filesystem)
        replaces = is_on_disk and os.path.exists(self._path)
        with self._explained():
            if is_on_disk and self.is_folder:
                os.makedirs(self._stage, 0o700 if replaces else 0o777, exist_ok=True)
            if folder := parent(path):
                self._filesystem.create_dir(folder)
            if is_on_disk:
                opened = new_file(path, is_private=replaces, is_synced=replaces or not self.is_folder)
            else:
                opened = self._filesystem.open_output_stream(path, compression=None)
            with opened as file:
                yield file

    def _publish(self) -> None:
        try:
            publishing.publish(self._filesystem, self._stage, self._path)
        except publishing.Stranded as error:
            self._stranded = str(error)
            raise error.cause from None

    def _discard(self) -> None:
        if not self._stranded:
            publishing.remove(self._filesystem, self._stage)

    def _check(self) -> None:
        parts = self._inputs.names if self.is_folder else [""]
        spare_the_inputs(self._inputs, self._given, self._path, self._filesystem)
        keep_out_of_searches(self._inputs, self._given, {self._named, self._path}, self._filesystem, parts)
        self._refuse_a_file_above()
        if self.is_folder and (table := table_around([parent(self._path)], self._filesystem)):
            raise InputError(f"{self._given} is inside {table}, whose log would not know of it. Choose another place.")
        kind = self._filesystem.get_file_info(self._path).type
        entries = listing(self._filesystem, self._path) if kind == fs.FileType.Directory else {}
        inside = {name: info for name, info in entries.items() if info.type != fs.FileType.Directory}
        self._check_what_is_there(holds_files=bool(inside) or kind == fs.FileType.File)
        for name, info in inside.items():
            if not info.is_file or not self._is_of_a_result(name):
                raise InputError(
                    f"{self._given} holds {name}, which is no part of a parquet result and would be lost. "
                    "Move it, or write elsewhere."
                )

    def _is_of_a_result(self, name: str) -> bool:
        folder, last = posixpath.split(name)
        if _MARKER.fullmatch(last):
            return not is_hidden(f"{folder}/")
        return not is_hidden(name) and is_parquet(self._filesystem, f"{self._path}/{name}")
