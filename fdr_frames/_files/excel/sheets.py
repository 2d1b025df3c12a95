"""What the readers of both kinds of workbook hand over: the values of a sheet's cells, and which are merged."""

import datetime
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache

from openpyxl.styles import numbers
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet.cell_range import CellRange

from fdr_frames._errors import InputError, unknown
from fdr_frames._files import limits
from fdr_frames._files.spelling import as_hours

CellValue = str | float | bool | datetime.date | datetime.time | datetime.timedelta | None
Grid = dict[int, list[CellValue]]  # the values of each row that has any, by row number; all rows are equally long
Sheet = tuple[Grid, list[CellRange]]  # with the ranges that are merged

# The places for a number's digits, unlike the zeros of ss.00. The libraries take the m of 0.00 m for minutes.
_DIGITS = re.compile(r"(?<![\w:.,\\])(?:[#?]|General|0+(?!\d|\\?:))")


def chosen_sheets(is_visible: Mapping[str, bool], sheet: str | int | None) -> list[str]:
    """Return the sheet that is asked for, or else the visible ones."""
    names = list(is_visible)
    if sheet is None:
        return [name for name in names if is_visible[name]]
    if sheet in names:
        return [str(sheet)]
    # A tab does not show the spaces at the end of its name.
    alike = [name for name in names if name.casefold().split() == str(sheet).casefold().split()]
    if len(alike) == 1 and isinstance(sheet, str):
        return alike
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return [names[int(sheet) - 1]]
    raise unknown("sheet", sheet, names)


def grid_of(rows: Iterable[list[CellValue]]) -> Grid:
    grid = {}
    stored = width = 0
    for line, values in enumerate(rows, 1):
        stored += len(values)
        while values and values[-1] in (None, ""):
            values.pop()
        if any(spelled(value).strip() for value in values):
            grid[line] = values
            width = max(width, len(values))
        if max(stored, len(grid) * width) > limits.WORKBOOK_CELLS:
            raise InputError(f"A sheet spans more than the limit of {limits.WORKBOOK_CELLS:,} cells. Save it as CSV.")
    return {line: values + [None] * (width - len(values)) for line, values in grid.items()}


def number_as_meant(number: float, number_format: str, is_date: bool, epoch: datetime.datetime) -> CellValue:
    """Return a stored number as the date, time, duration or padded id, such as 007, that its format makes of it."""
    if is_date and not _shows_digits(number_format):
        with suppress(OverflowError, ValueError):  # a number that is no date was formatted by mistake
            is_duration = numbers.is_timedelta_format(number_format)
            return from_excel(number, epoch, is_duration) if number >= 0 or is_duration else number
    is_padded = type(number) is int and re.fullmatch("00+", number_format)
    return str(number).zfill(len(number_format)) if is_padded else number


@cache
def _shows_digits(number_format: str) -> bool:
    return bool(_DIGITS.search(numbers.STRIP_RE.sub("", number_format)))


def spelled(value: CellValue) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return as_hours(value // datetime.timedelta(microseconds=1), 6)
    return "" if value is None else str(value)
