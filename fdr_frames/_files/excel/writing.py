"""Writing a workbook of one sheet, in which no value is changed."""

import math
import re
import sys
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell

from fdr_frames._columns.patterns import all_are
from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.loaded import Progress
from fdr_frames._files.spelling import as_text

_BATCH_ROWS = 2**12
# What a sheet holds exactly: 15 digits, the years from 1900 to 9999, and milliseconds without a time zone.
_CLOCK = r"-?\d{1,7}:\d\d:\d\d(?:\.\d{1,3}0*)?"
_EXACT = rf"-?\d{{1,15}}|(?:19|[2-9]\d)\d\d-\d\d-\d\d(?: {_CLOCK})?|{_CLOCK}"
_NEEDS_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}[_\r])|\r")  # XML would make a CR a newline, so it is _x000D_


def write_workbook(table: pa.Table, sink: BinaryIO, progress: Progress) -> None:
    if table.num_rows >= limits.SHEET_ROWS or table.num_columns > limits.COLUMNS:
        raise InputError(
            f"A sheet holds {limits.SHEET_ROWS - 1:,} rows and {limits.COLUMNS:,} columns; the result has "
            f"{table.num_rows:,} and {table.num_columns:,}. Write CSV or parquet."
        )
    header = _for_sheet("the header", pa.chunked_array([table.column_names], pa.string()))
    columns = list(map(_for_sheet, table.column_names, table.columns))
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.append([_cell(sheet, value) for value in header.to_pylist()])
    for start in range(0, table.num_rows, _BATCH_ROWS):
        for row in zip(*(column.slice(start, _BATCH_ROWS).to_pylist() for column in columns), strict=True):
            sheet.append([_cell(sheet, value) for value in row])
        progress(min(start + _BATCH_ROWS, table.num_rows), table.num_rows)
    book.save(sink)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    if not isinstance(value, str | float):
        return value
    cell = WriteOnlyCell(sheet, _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)))
    # Excel has no infinity, and makes 0 of 1e-310.
    is_number = isinstance(value, float) and (value == 0 or sys.float_info.min <= abs(value) < math.inf)
    # Stating the type keeps "=A1" from becoming a formula, and a float from being cut to 16 digits.
    cell.data_type = "n" if is_number else "s"
    return cell


def _for_sheet(name: str, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column as it is if a sheet can hold its values exactly, and otherwise as text."""
    if pa.types.is_floating(cells.type) or pa.types.is_boolean(cells.type):
        return cells
    text = as_text(name, cells)
    if pa.types.is_primitive(cells.type) and all_are(text, _EXACT):
        return cells
    escapes = pc.count_substring_regex(text, r"\r|_x[0-9A-Fa-f]{4}")
    length = pc.add(pc.utf8_length(text), pc.multiply(escapes, len("x000D_")))
    has_controls = pc.match_substring_regex(text, r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]")
    is_unfit = pc.or_(has_controls, pc.greater(length, limits.SHEET_CELL_CHARACTERS))
    if (row := pc.index(is_unfit, True).as_py()) >= 0:
        raise InputError(
            f"Row {row + 1} of {name!r} has a control character or over {limits.SHEET_CELL_CHARACTERS:,} "
            "characters, which a sheet can't store. Write CSV or parquet."
        )
    return text
