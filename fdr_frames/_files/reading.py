"""One reader for every format, for Python and the command alike."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path

import pyarrow as pa

from fdr_frames._base.errors import InputError, warn
from fdr_frames._files.column_types import typed, warn_of_padded_labels
from fdr_frames._files.columnar import read_columnar
from fdr_frames._files.dataset import Dataset
from fdr_frames._files.excel.reading import read_workbook
from fdr_frames._files.loaded import Loaded, Needed, Progress
from fdr_frames._files.options import Options
from fdr_frames._files.text.decoding import NotUtf8Error, Text
from fdr_frames._files.text.delimited import read_delimited
from fdr_frames._files.text.json_lines import is_json_lines, read_json_lines
from fdr_frames._files.unpacking import Content, Source, content_of

_USELESS = {
    "text": ["sheet"],
    "JSON": ["separator", "quote", "header_line", "row_names", "short_rows", "sheet"],
    "workbook": ["separator", "encoding", "quote", "row_names", "short_rows"],
}


def read(
    path: Source,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    quote: str = '"',
    comment: str | None = None,
    header_line: int | None = None,
    last_line: int | None = None,
    row_names: bool | None = None,
    short_rows: bool | None = None,
    sheet: str | int | None = None,
    missing: str | Iterable[str] = (),
) -> pa.Table:
    """Read a text table, JSON lines, a workbook, parquet or Arrow IPC, packed or not, into memory.

    The format and layout are worked out from the content. A file with two readings is an `InputError`
    that names the keyword that settles it. Text becomes numbers or booleans only where nothing is lost:
    a column that holds `007`, `1-Mar`, `<0.001` or `1e-400` stays text, which the verbs accept.
    For text and workbooks, `table.schema.metadata[b"read as"]` says what was guessed.

    Args:
        path: A file, a folder of parquet files, or a file object open in binary mode.
        separator: One character, "tab", or "space" for any run of spaces and tabs.
        decimal: "." or ",". The other mark may then group thousands.
        encoding: A Python codec name, such as "cp1250" or "shift_jis".
        quote: The character around cells that hold the separator, or "none".
        comment: Lines that start with this text are left out.
        header_line: The line or sheet row of the column names, from 1; 0 if there are none.
        last_line: The last line or sheet row of the table.
        row_names: Whether the header is one field short, because the first column has no name.
        short_rows: Whether rows may leave out their last cells when those are empty.
        sheet: A sheet's name, or its position from 1.
        missing: Further markers of a missing value, such as "-9".
    """
    markers = (missing,) if isinstance(missing, str | int | float) else missing
    options = Options(
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        quote=quote,
        comment=comment,
        header_line=header_line,
        last_line=last_line,
        row_names=row_names,
        short_rows=short_rows,
        sheet=sheet,
        missing=tuple(map(str, markers)),
    )
    with ExitStack() as stack:
        loaded = load(path, stack, options)
    table = typed(loaded, options)
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if name in loaded.untyped and cells.type == pa.string():
            warn_of_padded_labels(name, cells)
    return table if loaded.lines is None else table.replace_schema_metadata({"read as": ", ".join(loaded.guesses)})


def load(
    source: Source,
    stack: ExitStack,
    options: Options,
    wanted: str | None = None,
    needed: Needed | None = None,
    progress: Progress = lambda *_: None,
    temp_dir: Path | None = None,
) -> Loaded:
    """Read a table without retyping it, and keep its file open on the `stack` for a second pass.

    `wanted`, a column's name, helps to find the sheet and header. Of text, only the `needed` columns are held.
    """
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    try:
        if name is not None and os.path.isdir(os.path.expanduser(name)):
            refuse_options(options, "parquet")
            table = _folder(os.path.expanduser(name))
            loaded = Loaded(table, table.column_names, guesses=["parquet"])
        else:
            content = stack.enter_context(content_of(source, spills=needed is not None, temp_dir=temp_dir))
            loaded = _parse(content, options, wanted, needed or list, progress)
            loaded = replace(loaded, guesses=[*content.guesses, *loaded.guesses])
    except (InputError, pa.ArrowException) as error:
        raise InputError(f"Cannot read {name or 'the input'}. {error}") from None
    return loaded


def refuse_options(options: Options, kind: str) -> None:
    """Refuse settings that mean nothing for this format, which would otherwise be ignored."""
    given = [name for name, value in asdict(options).items() if value != getattr(Options(), name)]
    for name in given:
        if name in _USELESS.get(kind, given):
            raise InputError(f"{name}= does not apply to {kind} input. Leave it out.")


def _folder(path: str) -> pa.Table:
    """Return a folder of parquet files as `scan` sees it."""
    dataset = Dataset(path, None)
    lacking = ((file, name) for file in dataset.files for name in dataset.names if file.rows and not file.field(name))
    for file, name in islice(lacking, 1):
        warn(f"{file.path} has no column {name!r}, which other files have. Its rows were read as missing there.")
    return pa.concat_tables(dataset.pieces(dataset.schema(dataset.names), max(dataset.rows, 1)))


def _parse(content: Content, options: Options, wanted: str | None, needed: Needed, progress: Progress) -> Loaded:
    if content.format in ("xlsx", "xls"):
        refuse_options(options, "workbook")
        return read_workbook(b"".join(content.chunks()), content.format, options, wanted)
    refuse_options(options, content.format)
    if content.format != "text":
        table = read_columnar(content, progress)
        return Loaded(table, table.column_names, guesses=[content.format])
    text = Text(content, options.encoding, options.last_line, (options.comment,) if options.comment else ())
    try:
        return _parse_text(text, options, wanted, needed, progress)
    except NotUtf8Error:
        warn("The file is not UTF-8, so it was read as Windows-1252. If letters look wrong, set encoding=.")
        return _parse_text(replace(text, encoding="cp1252"), options, wanted, needed, progress)


def _parse_text(text: Text, options: Options, wanted: str | None, needed: Needed, progress: Progress) -> Loaded:
    if options.separator is None and is_json_lines(text):
        refuse_options(options, "JSON")
        return read_json_lines(text, needed, progress)
    return read_delimited(text, options, wanted, needed, progress)
