"""Writing a table in the format that a file's name asks for, whole or not at all."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from fdr_frames._files.columnar import without_views
from fdr_frames._files.destination import Destination
from fdr_frames._files.excel.writing import write_workbook
from fdr_frames._files.loaded import Progress, Result
from fdr_frames._files.text.writing import write_text

FORMATS = ("csv", "tsv", "parquet", "arrow", "xlsx")
_SUFFIXES = {f".{name}": name for name in FORMATS} | {
    ".txt": "tsv",
    ".tab": "tsv",
    ".pq": "parquet",
    ".feather": "arrow",
    ".ipc": "arrow",
}
_COMPRESSIONS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda sink: gzip.GzipFile("", "wb", compresslevel=6, fileobj=sink, mtime=0),
    ".bz2": partial(bz2.open, mode="wb"),
    ".xz": partial(lzma.open, mode="wb"),
}


@dataclass(frozen=True)
class Style:
    """A format and, for text, its marks."""

    format: str
    separator: str | None = None
    decimal: str = "."

    @property
    def is_text(self) -> bool:
        return self.format in ("csv", "tsv")


def format_named(path: Path) -> str | None:
    """Return the format that a file's name asks for, if any."""
    is_compressed = path.suffix.lower() in _COMPRESSIONS
    found = _SUFFIXES.get((path.with_suffix("") if is_compressed else path).suffix.lower())
    return None if is_compressed and found not in ("csv", "tsv") else found


@contextmanager
def opened(destination: Destination, path: Path) -> Iterator[BinaryIO]:
    """Open the one file of a result, compressed if its name asks for that."""
    compress = _COMPRESSIONS.get(path.suffix.lower(), nullcontext)
    with destination.staged() as create, create(path.name) as file, compress(file) as sink:
        yield sink


def write(result: Result, sink: BinaryIO, style: Style, progress: Progress) -> None:
    """Write a result to an open file."""
    if style.format != "arrow" or result.kept is not None:
        result = result._replace(table=without_views(result.table))
    if style.is_text:
        write_text(result, sink, style.separator or {"csv": ",", "tsv": "\t"}[style.format], style.decimal, progress)
        return
    table = result.table if result.kept is None else result.table.filter(result.kept)
    if style.format == "xlsx":
        write_workbook(table.rename_columns(result.headings), sink, progress)
    elif style.format == "parquet":
        pq.write_table(table, sink)
    else:
        with pa.ipc.new_file(sink, table.schema) as writer:
            writer.write_table(table.unify_dictionaries())
