"""The cells of an Excel 97-2003 workbook, through xlrd."""

import datetime
import io
from typing import Any

from fdr_frames._errors import InputError, warn
from fdr_frames._files.excel.sheets import CellValue, Merged, Sheet, chosen_sheets, grid_of, library, number_as_meant

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_EPOCHS = (datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1))


def read_xls(content: bytes, sheet: str | int | None) -> dict[str, Sheet]:
    if _ENCRYPTED in content:
        raise InputError("The workbook is protected by a password. Save it without one, or as CSV.")
    book = library("xlrd").open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    is_visible = {each.name: each.visibility == 0 for each in book.sheets()}
    return {name: _sheet(book, book.sheet_by_name(name)) for name in chosen_sheets(is_visible, sheet)}


def _sheet(book: Any, sheet: Any) -> Sheet:
    xlrd = library("xlrd")
    formats = [getattr(book.format_map.get(style.format_key), "format_str", "") for style in book.xf_list]
    epoch = _EPOCHS[book.datemode]

    def value(cell: Any) -> CellValue:
        if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            is_whole = cell.value.is_integer() and abs(cell.value) <= 2**53
            number = int(cell.value) if is_whole else cell.value
            return number_as_meant(number, formats[cell.xf_index], cell.ctype == xlrd.XL_CELL_DATE, epoch)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return str(cell.value) if cell.ctype == xlrd.XL_CELL_TEXT else None

    # xlrd does not show formulas. One that was never calculated is stored as text of no length.
    for line, row in enumerate(sheet.get_rows(), 1):
        if any(cell.ctype == xlrd.XL_CELL_TEXT and not cell.value for cell in row):
            warn(
                f"Row {line} of sheet {sheet.name!r} has a formula with an empty result, and all such were read as "
                "missing. If they were never calculated, open the workbook in a spreadsheet and save it again."
            )
            break
    return Sheet(
        grid_of(list(map(value, row)) for row in sheet.get_rows()),
        [Merged(top + 1, bottom, left, right - left) for top, bottom, left, right in sheet.merged_cells],
    )
