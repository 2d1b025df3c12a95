"""Writing a workbook of one sheet, in which no value is changed."""

import math
import sys
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.excel.sheets import library
from fdr_frames._files.excel.xlsx import escaped
from fdr_frames._files.loaded import Progress
from fdr_frames._files.spelling import as_text

_BATCH_ROWS = 2**12
_LONGEST_MILLISECONDS = 10**14  # a sheet stores a duration as a float of days


def write_workbook(table: pa.Table, sink: BinaryIO, progress: Progress) -> None:
    if table.num_rows >= limits.SHEET_ROWS or table.num_columns > limits.COLUMNS:
        raise InputError(
            f"A sheet holds {limits.SHEET_ROWS - 1:,} rows and {limits.COLUMNS:,} columns; the result has "
            f"{table.num_rows:,} and {table.num_columns:,}. Write CSV or parquet."
        )
    openpyxl = library("openpyxl")
    columns = list(map(_for_sheet, table.column_names, table.columns))
    _for_sheet("the header", pa.chunked_array([table.column_names], pa.string()))
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isnan(value):
            return None
        if not isinstance(value, str | float):
            return value
        # Stating the type keeps "=A1" from becoming a formula, and a float from being cut to 16 digits.
        typed = openpyxl.cell.WriteOnlyCell(sheet, escaped(str(value)))
        typed.data_type = "n" if isinstance(value, float) and _fits(value) else "s"
        return typed

    sheet.append(list(map(cell, table.column_names)))
    for start in range(0, table.num_rows, _BATCH_ROWS):
        for row in zip(*(column.slice(start, _BATCH_ROWS).to_pylist() for column in columns), strict=True):
            sheet.append(list(map(cell, row)))
        progress(min(start + _BATCH_ROWS, table.num_rows), table.num_rows)
    book.save(sink)


def _fits(number: float) -> bool:
    """Whether Excel would show a number as it is. It has no infinity, and makes 0 of 1e-310."""
    return number == 0 or sys.float_info.min <= abs(number) < math.inf


def _for_sheet(name: str, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column as it is if a sheet can hold its values exactly, and otherwise as text."""
    kind = cells.type
    if pa.types.is_integer(kind):
        if all(abs(end or 0) < 10**15 for end in pc.min_max(cells).as_py().values()):
            return cells
    elif pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        years = pc.min_max(pc.year(cells)).as_py().values()
        is_plain = pa.types.is_date(kind) or (not kind.tz and _is_in_milliseconds(cells))
        if is_plain and all(year is None or 1900 <= year <= 9999 for year in years):
            return cells
    elif pa.types.is_time(kind) or pa.types.is_duration(kind):
        if _is_in_milliseconds(cells):
            return cells
    elif pa.types.is_primitive(kind):
        return cells
    text = as_text(name, cells)
    escapes = pc.count_substring_regex(text, r"\r|_x[0-9A-Fa-f]{4}")
    unfit = pc.or_(
        pc.match_substring_regex(text, r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"),
        pc.greater(pc.add(pc.utf8_length(text), pc.multiply(escapes, len("x000D_"))), limits.SHEET_CELL_CHARACTERS),
    )
    if pc.any(unfit).as_py():
        raise InputError(
            f"Row {pc.index(unfit, True).as_py() + 1} of {name!r} has a control character or over "
            f"{limits.SHEET_CELL_CHARACTERS:,} characters, which a sheet can't store. Write CSV or parquet."
        )
    return text


def _is_in_milliseconds(cells: pa.ChunkedArray) -> bool:
    """Whether times or durations have no finer part than a sheet can hold."""
    kind = cells.type
    coarse = pa.timestamp if pa.types.is_timestamp(kind) else pa.duration if pa.types.is_duration(kind) else pa.time32
    try:
        ticks = cells.cast(coarse("ms"))
    except pa.ArrowInvalid:
        return False
    return coarse is not pa.duration or (pc.max(pc.abs(ticks.cast(pa.int64()))).as_py() or 0) < _LONGEST_MILLISECONDS
