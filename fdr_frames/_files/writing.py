"""Writing a table in the format that a file's name asks for, whole or not at all."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from xopen import xopen

from fdr_frames._engine.kernels.arrays import Bools
from fdr_frames._files.destination import Destination
from fdr_frames._files.excel import require
from fdr_frames._files.loaded import Pieces, Progress
from fdr_frames._files.text.writing import TextWriter, without_formulas
from fdr_frames._files.unpacking import COMPRESSIONS

FORMATS = ("csv", "tsv", "parquet", "arrow", "xlsx")
_SUFFIXES = {f".{name}": name for name in FORMATS} | {
    ".txt": "tsv",
    ".tab": "tsv",
    ".pq": "parquet",
    ".feather": "arrow",
    ".ipc": "arrow",
}
_COMPRESSION_LEVEL = 6


class Output(NamedTuple):
    """What is to be written: the columns that `pieces` reads from a text table, if any, and then those of `table`."""

    table: pa.Table
    headings: Sequence[str]
    pieces: Pieces | None = None
    kept: Bools | None = None  # the rows to write, if not all
    is_from_text: bool = False  # so that text output is a copy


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
    is_compressed = path.suffix[1:].lower() in COMPRESSIONS
    found = _SUFFIXES.get((path.with_suffix("") if is_compressed else path).suffix.lower())
    return None if is_compressed and found not in ("csv", "tsv") else found


@contextmanager
def opened(destination: Destination, path: Path) -> Iterator[BinaryIO]:
    """Open the one file of a result, compressed if its name asks for that."""
    with destination.staged() as create, create(path.name) as file:
        if (compression := path.suffix[1:].lower()) in COMPRESSIONS:
            with xopen(file, "wb", _COMPRESSION_LEVEL, threads=0, format=compression) as sink:
                yield sink
        else:
            yield file


def write(output: Output, sink: BinaryIO, style: Style, progress: Progress) -> None:
    """Write a result to an open file."""
    table, headings, pieces, kept, is_from_text = output
    if kept is not None and not pieces:
        table = _without_views(table).filter(kept)
    if style.is_text:
        if not is_from_text:
            table, headings = without_formulas(table, headings)
        writer = TextWriter(style.separator or {"csv": ",", "tsv": "\t"}[style.format], style.decimal, headings)
        writer.write(sink, table, pieces, kept if pieces else None, progress)
    elif style.format == "xlsx":
        require(style.format)
        from fdr_frames._files.excel.writing import write_workbook

        write_workbook(table.rename_columns(headings), sink, progress)
    elif style.format == "parquet":
        pq.write_table(_without_views(table), sink)
    else:
        with pa.ipc.new_file(sink, table.schema) as ipc:
            ipc.write_table(table.unify_dictionaries())


def _without_views(table: pa.Table) -> pa.Table:
    """Return the table with ordinary text in place of the views that polars writes, which few Arrow functions take."""
    for position, field in enumerate(table.schema):
        if re.search(r"(string|binary)_view", str(field.type)):
            plain = pl.Series(table.column(position)[:0]).to_arrow().type
            table = table.set_column(position, field.with_type(plain), table.column(position).cast(plain))
    return table
