"""The table in a workbook: which sheet holds it, where its header is, and the types of its columns."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import pyarrow as pa
from openpyxl.worksheet.cell_range import CellRange

from fdr_frames._errors import InputError, warn
from fdr_frames._files import doubts, limits
from fdr_frames._files.decimal_marks import mark_of_file
from fdr_frames._files.excel.merged import fill_labels
from fdr_frames._files.excel.sheets import CellValue, Grid, spelled
from fdr_frames._files.header import PERSEUS, SAMPLE_ROWS, Row, Sample, distinct_names
from fdr_frames._files.loaded import Loaded
from fdr_frames._files.options import Options
from fdr_frames._files.unpacking import Content


def read_workbook(content: Content, options: Options, wanted: str | None) -> Loaded:
    """Read the sheet that is named, or else the only one that holds a table."""
    limits.check_workbook(content.size)
    if content.format == "xls":  # only this needs xlrd
        from fdr_frames._files.excel.xls import read_sheets
    else:
        from fdr_frames._files.excel.xlsx import read_sheets
    with content.opened() as stream:
        sheets = read_sheets(stream.read(), options.sheet)
    samples = {}
    unfilled = {}
    for name, (grid, merged) in sheets.items():
        unfilled[name] = fill_labels(grid, merged, wanted)
        for line in [line for line, row in grid.items() if not _is_kept(line, row, options)]:
            del grid[line]
        if grid:
            samples[name] = _sample(grid, merged, options, wanted)
    name = _only_table(samples)
    grid, _ = sheets[name]
    sample = replace(samples[name], header_line=options.header_line)
    if numbers := [cells for cells in unfilled[name] if cells.min_row > sample.header.line and cells.min_row in grid]:
        warn(
            f"Cells {numbers[0]} are merged and hold a number, which was given to the first row only, so that no "
            "test counts twice. If it is a label for every row, unmerge the cells and repeat it."
        )
    return _table(name, grid, sample, options)


def _is_kept(line: int, values: list[CellValue], options: Options) -> bool:
    is_comment = spelled(values[0]).startswith((PERSEUS, options.comment or PERSEUS))
    return (options.header_line or 0) <= line <= (options.last_line or line) and not is_comment


def _sample(grid: Grid, merged: list[CellRange], options: Options, wanted: str | None) -> Sample:
    rows = [Row(line, list(map(spelled, row))) for line, row in islice(grid.items(), SAMPLE_ROWS)]
    spans = {(cells.min_row, cells.min_col - 1): cells.max_col for cells in merged if cells.min_col < cells.max_col}
    return Sample(rows, options.header_line if options.header_line in (0, *grid) else None, wanted, merged=spans)


def _only_table(samples: dict[str, Sample]) -> str:
    choices = (
        [name for name, sample in samples.items() if sample.names_wanted(Row(0, sample.headings)) and sample.numeric]
        or [name for name, sample in samples.items() if sample.numeric and len(sample.data) > 1]
        or list(samples)
    )
    if not choices:
        raise InputError("The workbook holds no table: its cells are empty.")
    if len(choices) > 1:
        raise InputError(f"Several sheets hold a table: {choices}. Choose one, as in sheet={choices[0]!r}.")
    return choices[0]


def _table(sheet: str, grid: Grid, sample: Sample, options: Options) -> Loaded:
    sample.check()
    lines = [line for line in grid if line > sample.header.line]
    with_margins = zip(map(str.strip, sample.headings), *(grid[line] for line in lines), strict=True)
    columns = [column for column in with_margins if any(spelled(value).strip() for value in column)]
    headings = [column[0] for column in columns]
    values = dict(zip(distinct_names(headings), (column[1:] for column in columns), strict=True))
    table = pa.table({name: _column(values[name], options) for name in values})
    untyped = [name for name in values if table[name].type == pa.string()]

    last = lines[-doubts.LAST_ROWS :]
    doubts.refuse_totals([Row(line, list(map(spelled, grid[line]))) for line in last], options.last_line)
    doubts.warn_of_marked_rows([Row(line, [spelled(grid[line][0])]) for line in lines], len(lines))
    has_fractions = any(map(pa.types.is_floating, table.schema.types))
    return Loaded(
        table,
        headings if sample.header.line else table.column_names,
        guesses=[f"sheet {sheet!r}", sample.guess],
        lines=[lines],
        untyped=untyped,
        texts={name for name in untyped if _must_stay_text(values[name])},
        decimal="." if has_fractions else mark_of_file([table[name] for name in untyped]),
    )


def _column(values: Sequence[CellValue], options: Options) -> pa.Array:
    """Return cells of one kind in its type, and any mixture as text."""
    kinds = set(map(type, values)) - {type(None)}
    is_huge = int in kinds and any(type(value) is int and abs(value) > 2**53 for value in values)
    is_marked = bool(options.missing) and any(spelled(value) in options.missing for value in values)
    if is_huge or is_marked or (len(kinds) != 1 and kinds != {int, float}):
        return pa.array([None if value is None else spelled(value) for value in values], pa.string())
    cells = pa.array(values)
    is_days = kinds == {datetime.datetime} and cells.cast(pa.date32()).cast(cells.type).equals(cells)
    return cells.cast(pa.date32()) if is_days else cells


def _must_stay_text(values: Sequence[CellValue]) -> bool:
    """Whether a column is all text, or has a text cell that as a number would be spelled otherwise, such as 1.10."""
    texts = [value.strip() for value in values if isinstance(value, str)]
    return len(texts) + values.count(None) == len(values) or any(re.fullmatch(r"\d+\.\d*0", text) for text in texts)
