"""Cells that are merged down a column. A label belongs to each of their rows, but a measurement must count once."""

from collections import defaultdict
from functools import cache

from fdr_frames._files import limits
from fdr_frames._files.excel.sheets import CellValue, Merged, Sheet, spelled
from fdr_frames._files.header import folded, is_number


def fill_labels(sheet: Sheet, wanted: str | None) -> list[Merged]:
    """Repeat each merged label in the rows that it covers, and return the merged numbers that are no labels."""
    grid = sheet.grid

    @cache
    def is_measured(position: int) -> bool:
        """Whether a column has fractions or bounds, or is the one that is tested."""
        texts = [spelled(row[position]).strip() for row in grid.values() if position < len(row)]
        is_wanted = wanted is not None and folded(wanted) in map(folded, texts)
        return is_wanted or any(is_number(text) and not text.lstrip("-").isdecimal() for text in texts)

    covering: dict[int, dict[Merged, CellValue]] = defaultdict(dict)
    for merged in sheet.merged:
        if merged.width == 1 and merged.position < len(grid.get(merged.top, ())):
            for line in filter(grid.__contains__, range(merged.top + 1, min(merged.bottom, limits.SHEET_ROWS) + 1)):
                covering[line][merged] = grid[merged.top][merged.position]
    unfilled = []
    for line, values in covering.items():
        row = grid[line]
        for merged in values:  # a covered cell may keep a value that the sheet does not show
            row += [None] * (merged.position + 1 - len(row))
            row[merged.position] = None
        numbers = [merged for merged, value in values.items() if is_number(spelled(value))]
        are_labels = _are_labels(numbers, row)
        for merged, value in values.items():
            if merged in numbers and (is_measured(merged.position) or not are_labels):
                unfilled.append(merged)
            else:
                row[merged.position] = value
    return sorted(unfilled)


def _are_labels(numbers: list[Merged], row: list[CellValue]) -> bool:
    """Whether a row is a test of its own under these merged numbers. Several beside each other may be its counts."""
    own = [position for position, value in enumerate(row) if is_number(spelled(value))]
    return bool(own) and (len(numbers) == 1 or all(merged.position < own[0] for merged in numbers))
