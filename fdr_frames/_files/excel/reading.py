"""The table in a workbook: which sheet holds it, where its header is, and the types of its columns."""

import datetime
import io
import re
from dataclasses import replace
from itertools import islice

import pyarrow as pa

from fdr_frames._errors import InputError, warn
from fdr_frames._files import doubts, limits
from fdr_frames._files.decimal_marks import mark_of_file
from fdr_frames._files.excel.merged import fill_labels
from fdr_frames._files.excel.sheets import CellValue, Grid, Merged, library, spelled
from fdr_frames._files.excel.xls import read_xls
from fdr_frames._files.excel.xlsx import read_xlsx
from fdr_frames._files.header import PERSEUS, SAMPLE_ROWS, Row, Sample, distinct_names
from fdr_frames._files.loaded import Loaded
from fdr_frames._files.options import Options
from fdr_frames._files.unpacking import Content


def read_workbook(content: Content, options: Options, wanted: str | None) -> Loaded:
    """Read the sheet that is named, or else the only one that holds a table."""
    data = io.BytesIO()
    for chunk in content.chunks():
        data.write(chunk)
        limits.check_workbook(data.tell())
    kind, read_sheets = ("xls", read_xls) if content.format == "xls" else ("xlsx", read_xlsx)
    try:
        sheets = read_sheets(data.getvalue(), options.sheet)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # a damaged part fails with whatever its parser raises
        raise InputError(
            f"The .{kind} workbook is damaged or protected by a password ({error}). Open it and save it again."
        ) from None
    unfilled = {name: fill_labels(sheet, wanted) for name, sheet in sheets.items()}
    grids = {
        name: {line: row for line, row in sheet.grid.items() if _is_kept(line, row, options)}
        for name, sheet in sheets.items()
    }
    samples = {name: _sample(grid, sheets[name].merged, options, wanted) for name, grid in grids.items() if grid}
    if not samples:
        raise InputError("The workbook holds no table: its cells are empty.")
    choices = (
        [name for name, sample in samples.items() if sample.names_wanted(Row(0, sample.headings)) and sample.numeric]
        or [name for name, sample in samples.items() if sample.numeric and len(sample.data) > 1]
        or list(samples)
    )
    if len(choices) > 1:
        listed = ", ".join(map(repr, choices))
        raise InputError(f"Several sheets hold a table: {listed}. Choose one, as in sheet={choices[0]!r}.")
    (name,) = choices
    for top, bottom, position, _ in unfilled[name]:
        if top > samples[name].header.line and top in grids[name]:
            letter = library("openpyxl.utils").get_column_letter(position + 1)
            warn(
                f"Cells {letter}{top}:{letter}{bottom} are merged and hold a number, which was given to the first row "
                "only, so that no test counts twice. If it is a label for every row, unmerge the cells and repeat it."
            )
            break
    return _table(name, grids[name], replace(samples[name], header_line=options.header_line), options)


def _is_kept(line: int, values: list[CellValue], options: Options) -> bool:
    is_comment = spelled(values[0]).startswith((PERSEUS, options.comment or PERSEUS))
    return (options.header_line or 0) <= line <= (options.last_line or line) and not is_comment


def _sample(grid: Grid, merged: list[Merged], options: Options, wanted: str | None) -> Sample:
    width = max(map(len, grid.values()))
    first = islice(grid.items(), SAMPLE_ROWS)
    rows = [Row(line, [*map(spelled, row), *[""] * (width - len(row))]) for line, row in first]
    spans = {(each.top, each.position): each.width for each in merged if each.width > 1}
    return Sample(rows, options.header_line if options.header_line in (0, *grid) else None, wanted, merged=spans)


def _table(sheet: str, grid: Grid, sample: Sample, options: Options) -> Loaded:
    sample.check()
    lines = [line for line in grid if line > sample.header.line]
    rows = [grid[line] for line in lines]
    headings = []
    columns = []
    for position, heading in enumerate(sample.headings):
        values = [row[position] if position < len(row) else None for row in rows]
        if heading.strip() or any(spelled(value).strip() for value in values):
            headings.append(heading.strip())
            columns.append(values)
    names = distinct_names(headings)
    table = pa.table([_column(values, options) for values in columns], names=names)
    untyped = {name: values for name, values in zip(names, columns, strict=True) if table[name].type == pa.string()}

    last = lines[-doubts.LAST_ROWS - 1 :]
    doubts.refuse_totals([Row(line, list(map(spelled, grid[line]))) for line in last], options.last_line)
    doubts.warn_of_marked_rows([Row(line, [spelled(grid[line][0])]) for line in lines], len(lines))
    has_fractions = any(map(pa.types.is_floating, table.schema.types))
    return Loaded(
        table,
        headings if sample.header.line else names,
        guesses=[f"sheet {sheet!r}", sample.guess],
        lines=[lines],
        untyped=set(untyped),
        texts={name for name, values in untyped.items() if _must_stay_text(values)},
        decimal="." if has_fractions else mark_of_file([table[name] for name in untyped]),
    )


def _column(values: list[CellValue], options: Options) -> pa.Array:
    """Return cells of one kind in its type, and any mixture as text."""
    kinds = set(map(type, values)) - {type(None)}
    is_huge = int in kinds and any(type(value) is int and abs(value) > 2**53 for value in values)
    is_marked = bool(options.missing) and any(spelled(value) in options.missing for value in values)
    if kinds == {datetime.datetime} and not is_marked:
        moments = pa.array(values)
        is_days = moments.cast(pa.date32()).cast(moments.type).equals(moments)
        return moments.cast(pa.date32()) if is_days else moments
    if (len(kinds) == 1 or kinds == {int, float}) and not (is_huge or is_marked):
        return pa.array(values)
    return pa.array([None if value is None else spelled(value) for value in values], pa.string())


def _must_stay_text(values: list[CellValue]) -> bool:
    """Whether a column is all text, or has a text cell that as a number would be spelled otherwise, such as 1.10."""
    if all(value is None or isinstance(value, str) for value in values):
        return True
    return any(isinstance(value, str) and re.fullmatch(r"\d+\.\d*0", value.strip()) for value in values)
