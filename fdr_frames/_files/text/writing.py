"""Writing text, a piece at a time. Arrow's own CSV writer quotes every string, which line-based tools would undo."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import InputError
from fdr_frames._files.excel.sheets import as_hours
from fdr_frames._files.loaded import Piece, Progress, Result
from fdr_frames._files.patterns import chosen, content
from fdr_frames._kernels import parallel

_PIECE_ROWS = 2**15
_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def write_text(result: Result, sink: BinaryIO, separator: str, decimal: str, progress: Progress) -> None:
    table, kept = result.table, result.kept
    quotes_empty = separator == " " or len(result.headings) == 1

    def fields(name: str, cells: pa.Array | pa.ChunkedArray) -> pa.Array:
        text = as_text(name, cells)
        text = (text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text).fill_null("")
        if decimal == "," and pa.types.is_floating(cells.type):
            text = pc.replace_substring(text, ".", ",")
        return _quoted(text, separator, quotes_empty)

    def lines(piece: Piece) -> memoryview:
        wanted = None if kept is None else kept[piece.rows]
        if piece.rows.start == piece.rows.stop or (wanted is not None and not wanted.any()):
            return memoryview(b"")
        own = table[piece.rows] if wanted is None else table[piece.rows].filter(wanted)
        parts = list(map(fields, own.column_names, own.columns))
        if piece.cells:
            rows = piece.cells(separator) if wanted is None else piece.cells(separator).filter(wanted)
            if pa.types.is_list(rows.type):
                quoted = _quoted(rows.values.fill_null(""), separator, quotes_empty)
                rows = pc.binary_join(pa.ListArray.from_arrays(rows.offsets, quoted), separator)
            parts.insert(0, rows)
        *others, last = parts
        text = pc.binary_join_element_wise(*others, pc.binary_join_element_wise(last, "", "\n"), separator)
        return content(text)[1].data

    # Standard output can't be taken back, so a column that has no text form is refused first.
    for name, cells in zip(table.column_names, table.columns, strict=True):
        is_simple = pa.types.is_primitive(cells.type) or cells.type in (pa.string(), pa.large_string())
        as_text(name, cells.slice(0, 1) if is_simple else cells)
    sink.write((separator.join(fields("", pa.array(result.headings, pa.string())).to_pylist()) + "\n").encode())
    for text in parallel.in_order(lines, result.pieces(progress) if result.pieces else _pieces(len(table), progress)):
        sink.write(text)
        _start_saving(sink, len(text))


def as_text(name: str, cells: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_duration(cells.type):  # Arrow would write a count of ticks, without their unit
        ticks = cells.cast(pa.int64())
        distinct = pc.unique(ticks).drop_null()
        spellings = [as_hours(each, _DIGITS[cells.type.unit]) for each in distinct.to_pylist()]
        return pa.array(spellings, pa.string()).take(pc.index_in(ticks, distinct))
    try:
        return pc.cast(cells, pa.string())
    except pa.ArrowException:
        raise InputError(
            f"Column {name!r} holds {cells.type}, which this format can't store. Write parquet or Arrow."
        ) from None


def _start_saving(sink: BinaryIO, size: int) -> None:
    """Have Linux send the last bytes to the disk now, beside the work, and not all at once when the file is closed."""
    if sys.platform == "linux" and size:
        with suppress(OSError, AttributeError):  # the sink need not be a file
            end = os.lseek(sink.fileno(), 0, os.SEEK_CUR)
            os.posix_fadvise(sink.fileno(), max(end - size, 0), size, os.POSIX_FADV_DONTNEED)


def _pieces(rows: int, progress: Progress) -> Iterator[Piece]:
    for start in range(0, rows, _PIECE_ROWS):
        stop = min(start + _PIECE_ROWS, rows)
        yield Piece(slice(start, stop))
        progress(stop, rows)


def _quoted(text: pa.Array, separator: str, quotes_empty: bool) -> pa.Array:
    present = content(text)[1].tobytes()
    marks = ['"', "\r", "\n", separator, *["\t"] * (separator == " ")]
    flags = [pc.match_substring(text, mark) for mark in marks if mark.encode() in present]
    flags += [pc.equal(text, "")] if quotes_empty else []
    if not (needy := np.any(flags, axis=0)).any():
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return chosen(needy, quoted, text)
