"""The cells of an Excel 97-2003 workbook, through xlrd."""

import io
from typing import Any

import xlrd
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.worksheet.cell_range import CellRange

from fdr_frames._errors import InputError, warn
from fdr_frames._files.excel.sheets import CellValue, Sheet, chosen_sheets, grid_of, number_as_meant


def read_sheets(content: bytes, sheet: str | int | None) -> dict[str, Sheet]:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError("The workbook is protected by a password. Save it without one, or as CSV.")
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    is_visible = {each.name: each.visibility == 0 for each in book.sheets()}
    return {name: _sheet(book, book.sheet_by_name(name)) for name in chosen_sheets(is_visible, sheet)}


def _sheet(book: Any, sheet: Any) -> Sheet:
    # xlrd does not show formulas. One that was never calculated is stored as text of no length.
    for line, row in enumerate(sheet.get_rows(), 1):
        if any(cell.ctype == xlrd.XL_CELL_TEXT and not cell.value for cell in row):
            warn(
                f"Row {line} of sheet {sheet.name!r} has a formula with an empty result, and all such were read as "
                "missing. If they were never calculated, open the workbook in a spreadsheet and save it again."
            )
            break
    merged = [CellRange(None, left + 1, top + 1, right, bottom) for top, bottom, left, right in sheet.merged_cells]
    return grid_of([_value(book, cell) for cell in row] for row in sheet.get_rows()), merged


def _value(book: Any, cell: Any) -> CellValue:
    if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        number = int(cell.value) if cell.value.is_integer() and abs(cell.value) <= 2**53 else cell.value
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        number_format = getattr(style, "format_str", None) or ""
        epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH
        return number_as_meant(number, number_format, cell.ctype == xlrd.XL_CELL_DATE, epoch)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code[cell.value])
    return str(cell.value) if cell.ctype == xlrd.XL_CELL_TEXT else None
