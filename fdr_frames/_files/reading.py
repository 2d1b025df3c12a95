"""One reader for every format, for Python and the command alike."""

import numbers
import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.patterns import any_is
from fdr_frames._errors import InputError
from fdr_frames._files.column_types import typed
from fdr_frames._files.doubts import warn_of_twins
from fdr_frames._files.excel import require
from fdr_frames._files.loaded import Loaded, Needs
from fdr_frames._files.options import Options
from fdr_frames._files.text.decoding import Text, encoding_of
from fdr_frames._files.text.delimited import read_delimited
from fdr_frames._files.text.json_lines import is_json_lines, read_json_lines
from fdr_frames._files.unpacking import Content, Source, content_of


def read(
    path: Source,
    *,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    quote: str | None = None,
    comment: str | None = None,
    header_line: int | None = None,
    last_line: int | None = None,
    row_names: bool | None = None,
    short_rows: bool | None = None,
    sheet: str | int | None = None,
    missing: str | Iterable[str] = (),
) -> pa.Table:
    r"""Read a text table, JSON lines, a workbook, parquet, Arrow IPC or Stata, packed or not, into memory.

    The format and layout are worked out from the content. A file with two readings is an `InputError`
    that names the keyword that settles it. Text becomes numbers or booleans only where nothing is lost:
    a column that holds `007`, `1-Mar`, `<0.001` or `1e-400` stays text, which the verbs accept.
    For text and workbooks, `table.schema.metadata[b"read as"]` says what was guessed.

    Args:
        path: A file, a folder of parquet files, or a file object open in binary mode.
        separator: One character, "tab", or "space" for any run of spaces and tabs. The guess is a comma, semicolon,
            tab, bar or runs of spaces, or what a `sep=` line says. If the header has spaces after its separators,
            cells lose the spaces around them.
        decimal: "." or ",". The other mark may then group thousands. The guess is from the first 1,000 lines.
        encoding: A Python codec name, such as "cp1250" or "shift_jis". The guess is UTF-8, UTF-16, UTF-32 or, with a
            warning, Windows-1252, from the first MiB. A later byte that does not fit is an error.
        quote: The character around cells that hold the separator, or "none". It is `"` unless given.
        comment: Lines that start with this text are left out, except inside a quoted cell. Without it, a line that
            starts with `#` is a comment, unless it is the header or has every field, which gets a warning. Perseus'
            `#!{Type}` rows are always left out.
        header_line: The line or sheet row of the column names, from 1; 0 if there are none. The guess looks below
            titles and comments, in the first 200 rows.
        last_line: The last line or sheet row of the table. Name a row called Total to keep it as a test.
        row_names: Whether the header is one field short, because the first column has no name, as R writes it. The
            guess is yes if that column's values are distinct, unless the last field is always empty.
        short_rows: Whether rows may leave out their last cells when those are empty. Without it they may, with a
            warning, only if no cell can have moved. The last column must hold text, and each short row must reach all
            the columns of numbers and have no word in them. No row may end in an empty cell. There must be several
            short rows, and a complete one among the first 200, and the separator must not be spaces.
        sheet: A sheet's name, or its position from 1. The guess is the one visible sheet with a table of numbers; in
            the command, the one with the tested column.
        missing: Further markers of a missing number, such as "-9". Empty cells, `NA`, `N/A`, `n.a.`, `#NA`, `#N/A`,
            `<NA>`, `NaN`, `null`, `None`, `\N`, `.` and one to three dashes always are, in any letter case. So are
            errors such as `#DIV/0!`, with a warning.
    """
    markers = [missing] if isinstance(missing, str | numbers.Number) else missing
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
        loaded = load(path, stack, options, Needs())
    table = typed(loaded, options)
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if name in loaded.untyped and cells.type == pa.string() and _has_padding(cells):
            warn_of_twins(name, cells, pc.utf8_trim_whitespace)
    return table if loaded.lines is None else table.replace_schema_metadata({"read as": ", ".join(loaded.guesses)})


def load(source: Source, stack: ExitStack, options: Options, needs: Needs) -> Loaded:
    """Read a table, and keep its file open on the `stack` for a second pass. `typed` then gives text its types."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    try:
        if name is not None and os.path.isdir(os.path.expanduser(name)):
            options.refuse_useless("parquet")
            from fdr_frames._files.columnar import read_folder

            return read_folder(os.path.expanduser(name))
        content = stack.enter_context(content_of(source, needs))
        loaded = _parse(content, options, needs)
    except (InputError, pa.ArrowException) as error:
        raise InputError(f"Cannot read {repr(name) if name else 'the input'}. {error}") from None
    return replace(loaded, guesses=[*content.guesses, *loaded.guesses])


def _parse(content: Content, options: Options, needs: Needs) -> Loaded:
    """Pick the reader. Those that need slow or optional libraries are imported only here."""
    options.refuse_useless(content.format)
    if content.format in ("xlsx", "xls"):
        require(content.format)
        from fdr_frames._files.excel.reading import read_workbook

        return read_workbook(content, options, needs.wanted)
    if content.format != "text":
        from fdr_frames._files.columnar import read_columnar

        return read_columnar(content)
    text = Text(content, options.encoding or encoding_of(content.start), options.last_line)
    if options.separator is None and is_json_lines(text):
        options.refuse_useless("JSON")
        return read_json_lines(text, options.comment, needs.progress)
    return read_delimited(text, options, needs)


def _has_padding(cells: pa.ChunkedArray) -> bool:
    spaced = (chunk for chunk in cells.chunks if b" " in bytes(chunk.buffers()[-1] or b""))
    return any(any_is(chunk, "(?s) .*|.* ") for chunk in spaced)
