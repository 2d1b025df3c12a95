"""The cells of an .xlsx workbook, through openpyxl. A cell's stored value is read, not its rounded display."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import cache
from typing import IO, Any
from xml.etree import ElementTree

from fdr_frames._errors import InputError
from fdr_frames._files import limits
from fdr_frames._files.excel.sheets import CellValue, Merged, Sheet, chosen_sheets, grid_of, library, number_as_meant

_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")
_STRICT = re.compile(rb'="http://purl\.oclc\.org/ooxml/(\w+)/')  # a namespace of Strict Open XML


def read_xlsx(content: bytes, sheet: str | int | None) -> dict[str, Sheet]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("The file is a document, but not an .xlsx workbook. Save the table as .xlsx or as CSV.")
    limits.check_workbook(sum(part.file_size for part in archive.infolist()))
    if _STRICT.search(archive.read("xl/workbook.xml")):
        content = _transitional(archive)
    library("openpyxl")
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    # XlsxWriter stores 0 as the result of each formula, and asks whoever opens the file to calculate them.
    is_stale = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    sheets = {}
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with closing(_load(content, data_only=False)) as formulas, closing(_load(content, data_only=True)) as results:
            is_visible = {each.title: each.sheet_state == "visible" for each in results.worksheets}
            for name in chosen_sheets(is_visible, sheet):
                xml = _sheet_xml(archive, book, name)
                rows = _rows(results[name], formulas[name] if re.search(rb"[<:]f[ >]", xml) else None, is_stale)
                sheets[name] = Sheet(grid_of(rows), _merged(xml))
    return sheets


def escaped(text: str) -> str:
    """Spell text so that a workbook keeps it: XML would make a CR a newline, and _x000D_ stands for a CR."""
    return re.sub("_(?=x[0-9A-Fa-f]{4}[_\r])|\r", lambda found: f"_x{ord(found[0]):04X}_", text)


def _unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    halves = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """Return a strict workbook under the usual namespaces, which are the only ones that openpyxl knows."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, _STRICT.sub(rb'="http://schemas.openxmlformats.org/\1/2006/', archive.read(name)))
    return content.getvalue()


def _load(content: bytes, *, data_only: bool) -> Any:
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS

    class Reader(ExcelReader):
        def read_strings(self) -> None:
            """Keep the escapes as they are: openpyxl undoes one kind, after which the others are ambiguous."""
            for part in self.package.Override:
                if part.ContentType == SHARED_STRINGS:
                    with self.archive.open(part.PartName[1:]) as xml:
                        self.shared_strings = list(_strings(xml))

    reader = Reader(io.BytesIO(content), read_only=True, data_only=data_only)
    reader.read()
    reader.wb._date_formats = set()  # type: ignore[attr-defined]  # it would turn a number beyond 9999 into #VALUE!
    return reader.wb


def _strings(xml: IO[bytes]) -> Iterator[str]:
    for _, node in ElementTree.iterparse(xml):
        if node.tag.endswith("}si"):
            yield "".join(text.text or "" for path in ("{*}t", "{*}r/{*}t") for text in node.iterfind(path))
            node.clear()


def _sheet_xml(archive: zipfile.ZipFile, book: ElementTree.Element, name: str) -> bytes:
    """Return a sheet's XML, for what openpyxl's streaming reader does not report."""
    sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _rows(results: Any, formulas: Any, is_stale: bool) -> Iterator[list[CellValue]]:
    is_date = cache(library("openpyxl.styles.numbers").is_date_format)
    sources = _cells(formulas) if formulas is not None else None
    for cells in _cells(results):
        values = [_value(cell, is_date, results.parent.epoch) for cell in cells]
        for position, source in enumerate(next(sources) if sources else ()):
            result = cells[position]
            has_no_result = (result.value is None and result.data_type == "n") or (is_stale and not result.value)
            # A formula that was never calculated is kept as its text, so that it can't pass for missing or for 0.
            if source.data_type == "f" and has_no_result:
                values[position] = source.value if isinstance(source.value, str) else "=(array formula)"
        yield values


def _cells(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table
    yield from sheet.iter_rows()


def _value(cell: Any, is_date: Callable[[str], bool], epoch: datetime.datetime) -> CellValue:
    value: CellValue = cell.value
    if isinstance(value, str):
        return _unescaped(value)
    if type(value) in (int, float):
        return number_as_meant(cell.value, cell.number_format, is_date(cell.number_format), epoch)
    return value


def _merged(xml: bytes) -> list[Merged]:
    from openpyxl.utils import column_index_from_string as number

    ranges = re.findall(r'mergeCell ref="([A-Z]+)(\d+):([A-Z]+)(\d+)"', xml.decode(errors="replace"))
    return [
        Merged(int(top), int(bottom), number(left) - 1, number(right) - number(left) + 1)
        for left, top, right, bottom in ranges
    ]
