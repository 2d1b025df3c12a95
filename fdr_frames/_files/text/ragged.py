"""Rows that leave out their last empty cells, told from rows that are cut short or have lost a cell.

A lost cell moves the later ones to the left. If the last column holds text, that puts a word among numbers.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from fdr_frames._columns.text import ERRORS, parse_numbers
from fdr_frames._files.header import Row, Sample, is_number, is_word
from fdr_frames._files.text.splitting import Records
from fdr_frames._kernels.arrays import Bools, Ints


def widened(sample: Sample, is_stated: bool) -> Sample:
    """Return the sample with the width of its header, if most rows seem to be short of it."""
    rows = [row for row in sample.rows if not row.cells[0].lstrip().startswith(("# ", "##"))]
    width = max((len(row.cells) for row in rows), default=0)
    if width <= sample.fields or sample.header_line not in (None, *(row.line for row in rows)):
        return sample
    wide = replace(sample, width=width)
    is_headed = len(wide.header.cells) == width and not wide.has_numbers(wide.header)
    if is_stated:
        return wide if is_headed else sample
    short = [Row(line, cells + [""] * (width - len(cells))) for line, cells in wide.data if len(cells) < width]
    is_likely = is_headed and len(short) < len(wide.data) and any(map(wide.has_numbers, short))
    return wide if is_likely else sample


@dataclass(frozen=True)
class ShortRows:
    """The evidence by which short rows are judged, in a table whose last column is text."""

    numeric: Sequence[int]

    @classmethod
    def of(cls, sample: Sample, fields: int) -> ShortRows | None:
        """Return None for a table in which a shift could not be seen."""
        last = [row.cells[-1] for row in sample.data if len(row.cells) == fields]
        # Among decimal points, 900,950 is a list.
        has_points = any(re.fullmatch(r"-?\d+\.\d+", cell) for row in sample.data for cell in row.cells)
        words = sum(is_word(cell) or (has_points and "," in cell) for cell in last)
        numbers = sum(is_number(cell) and not (has_points and "," in cell) for cell in last)
        numeric = [position for position in sample.numeric if position < fields - 1]
        return cls(numeric) if numeric and words > numbers else None

    def is_wrong(self, short: Records) -> Bools:
        """Mark the rows that stop before the numbers, as notes do, or have a word among them."""
        wrong = short.widths <= self.numeric[0]
        for position in self.numeric:
            cells = pc.utf8_lower(pc.replace_substring(short.column(position), ",", ""))
            wrong |= parse_numbers(cells).unknown & ~np.isin(np.asarray(cells), ERRORS)
        return wrong

    def is_alone(self, widths: Ints) -> Bools:
        """Mark, among all short rows, the only one, and any that lacks numbers which every other row has or lacks."""
        is_single: Bools = np.bincount(widths)[widths] == 1
        return is_single & ((widths <= self.numeric[-1]) | (len(widths) == 1))
