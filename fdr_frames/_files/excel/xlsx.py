"""The cells of an .xlsx workbook, through openpyxl. A cell's stored value is read, not its rounded display."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from openpyxl import load_workbook
from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.escape import unescape
from openpyxl.worksheet.cell_range import CellRange

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.excel.sheets import CellValue, Sheet, chosen_sheets, grid_of, number_as_meant

_STRICT = re.compile(rb'="http://purl\.oclc\.org/ooxml/(\w+)/')  # a namespace of Strict Open XML
# XlsxWriter stores 0 as the result of each formula, and asks whoever opens the file to calculate them.
_STALE = re.compile(rb"fullCalcOnLoad=.(1|true)")
_is_date = cache(is_date_format)


def read_sheets(content: bytes, sheet: str | int | None) -> dict[str, Sheet]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("The file is a document, but not an .xlsx workbook. Save the table as .xlsx or as CSV.")
    limits.check_workbook(sum(part.file_size for part in archive.infolist()))
    is_stale = bool(_STALE.search(archive.read("xl/workbook.xml")))
    copy = _for_openpyxl(archive)
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of the styles that it would lose on saving
        formulas = cache(partial(load_workbook, copy, read_only=True))  # most workbooks have none
        results = load_workbook(copy, read_only=True, data_only=True)
        results._date_formats = set()  # type: ignore[attr-defined]  # it would turn a number beyond 9999 into #VALUE!
        is_visible = {each.title: each.sheet_state == "visible" for each in results.worksheets}
        return {name: _sheet(results[name], formulas, is_stale) for name in chosen_sheets(is_visible, sheet)}


def _for_openpyxl(archive: zipfile.ZipFile) -> io.BytesIO:
    """Return the workbook under the only namespaces that openpyxl knows, and with its escapes kept safe."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            xml = _STRICT.sub(rb'="http://schemas.openxmlformats.org/\1/2006/', archive.read(name))
            if "sharedstrings" in name.lower():
                xml = xml.replace(b"x005F_", b"x005x005F_F_")  # openpyxl deletes each x005F_, which leaves this one
            copy.writestr(name, xml)
    return content


def _sheet(results: Any, formulas: Callable[[], Any], is_stale: bool) -> Sheet:
    xml = results._get_source().read()  # for what the streaming reader does not report
    rows = (list(map(_value, cells)) for cells in _cells(results))
    if re.search(rb"[<:]f[ >]", xml):
        pairs = map(zip, _cells(results), _cells(formulas()[results.title]))
        rows = ([_calculated(result, source, is_stale) for result, source in cells] for cells in pairs)
    return grid_of(rows), [CellRange(cells.decode()) for cells in re.findall(rb'mergeCell ref="(\w+:\w+)"', xml)]


def _cells(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table
    return sheet.iter_rows()


def _calculated(result: Any, source: Any, is_stale: bool) -> CellValue:
    """Return a formula that was never calculated as its text, so that it can't pass for missing or for 0."""
    has_no_result = (result.value is None and result.data_type == "n") or (is_stale and not result.value)
    if source.data_type == "f" and has_no_result:
        return source.value if isinstance(source.value, str) else "=(array formula)"
    return _value(result)


def _value(cell: Any) -> CellValue:
    value: CellValue = cell.value
    if isinstance(value, str) and "_x" in value:  # one character may be escaped as two halves
        return unescape(value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    if type(value) in (int, float):
        return number_as_meant(cell.value, cell.number_format, _is_date(cell.number_format), cell.parent.parent.epoch)
    return value
