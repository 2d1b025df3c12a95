"""Cells that are merged down a column. A label belongs to each of their rows, but a measurement must count once."""

from collections import defaultdict
from functools import cache

from openpyxl.worksheet.cell_range import CellRange

from fdr_frames._files.excel.sheets import Grid, spelled
from fdr_frames._files.header import folded, is_number


def fill_labels(grid: Grid, merged: list[CellRange], wanted: str | None) -> list[CellRange]:
    """Repeat each merged label in the rows that it covers, and return the merged numbers that are no labels."""

    @cache
    def is_measured(position: int) -> bool:
        """Whether a column has fractions or bounds, or is the one that is tested."""
        texts = [spelled(row[position]).strip() for row in grid.values()]
        is_wanted = wanted is not None and folded(wanted) in map(folded, texts)
        return is_wanted or any(is_number(text) and not text.lstrip("-").isdecimal() for text in texts)

    covering: dict[int, dict[int, CellRange]] = defaultdict(dict)  # by line and position
    for cells in merged:
        if cells.min_col == cells.max_col <= len(grid.get(cells.min_row, ())):
            for line in filter(grid.__contains__, range(cells.min_row + 1, cells.max_row + 1)):
                covering[line][cells.min_col - 1] = cells
    unfilled = []
    for line, ranges in sorted(covering.items()):
        row = grid[line]
        numbers = [at for at, cells in ranges.items() if is_number(spelled(grid[cells.min_row][at]))]
        own = [at for at, value in enumerate(row) if at not in ranges and is_number(spelled(value))]
        # The row may be a test of its own under these numbers. But several beside each other may be its counts.
        are_labels = bool(own) and (len(numbers) == 1 or all(at < own[0] for at in numbers))
        for at, cells in sorted(ranges.items()):
            row[at] = grid[cells.min_row][at]
            if at in numbers and (is_measured(at) or not are_labels):
                row[at] = None
                unfilled.append(cells)
    return unfilled
