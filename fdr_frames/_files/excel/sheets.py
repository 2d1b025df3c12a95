"""What the readers of both kinds of workbook hand over: the values of a sheet's cells, and which are merged."""

import datetime
import importlib
import re
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import NamedTuple

from fdr_frames._base.errors import InputError, unknown
from fdr_frames._files import limits

Value = str | float | bool | datetime.date | datetime.time | datetime.timedelta | None
Grid = dict[int, list[Value]]  # the values of each row that has any, by row number


class Merged(NamedTuple):
    """Rows are counted from 1, and positions from 0."""

    top: int
    bottom: int
    position: int
    width: int


class Sheet(NamedTuple):
    grid: Grid
    merged: list[Merged]


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"This workbook needs {name}: install it, or fdr_frames with the extra `excel`.") from None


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


def grid_of(rows: Iterable[list[Value]]) -> Grid:
    grid, count = {}, 0
    for line, values in enumerate(rows, 1):
        _check_cells(count := count + len(values))
        if any(spelled(value).strip() for value in values):
            while values[-1] in (None, ""):
                values.pop()
            grid[line] = values
    _check_cells(len(grid) * max(map(len, grid.values()), default=0))
    return grid


def _check_cells(count: int) -> None:
    if count > limits.WORKBOOK_CELLS:
        raise InputError(f"A sheet spans more than the limit of {limits.WORKBOOK_CELLS:,} cells. Save it as CSV.")


def padded(number: int, number_format: str | None) -> Value:
    """Return an id such as 007, which may be stored as 7 with a format that pads it."""
    return str(number).zfill(len(number_format)) if number_format and re.fullmatch("00+", number_format) else number


def spelled(value: Value) -> str:
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        return as_hours(value // datetime.timedelta(microseconds=1), 6)
    return "" if value is None else str(value)


def as_hours(ticks: int, digits: int) -> str:
    """Spell a duration as a sheet shows it, as in 26:30:00. A second has `10**digits` ticks."""
    seconds, fraction = divmod(abs(ticks), 10**digits)
    text = f"{'-' * (ticks < 0)}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{fraction:0{digits}}".rstrip("0") if fraction else text
