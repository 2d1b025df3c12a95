"""Rows that are shorter or longer than the header by design, told from those that have lost or gained a cell.

Such a fault moves the later cells. If the last column holds text, that puts a word among numbers, or the reverse.
"""

import math
import re
from dataclasses import replace

from fdr_frames._files.header import Row, Sample, is_number, is_word
from fdr_frames._files.options import SPACES


def with_width_of_header(sample: Sample, separator: str, short_rows: bool | None) -> Sample:
    """Return the sample with the width of its header, if most rows seem to differ from that."""
    if short_rows is False or (short_rows is None and separator == SPACES):
        return sample
    # Between spaces a title may be the widest row, so even stated short rows need a complete one among them.
    is_certain = short_rows and separator != SPACES
    rows = [row for row in sample.rows if not row.cells[0].lstrip().startswith(("# ", "##"))]
    if not rows or sample.header_line not in (None, *(row.line for row in rows)):
        return sample
    widest = max(len(row.cells) for row in rows)
    for width in (widest, len(rows[0].cells)) if separator == "\t" else (widest,):
        other = replace(sample, width=width)
        if width in (1, sample.fields) or len(other.header.cells) != width or other.has_numbers(other.header):
            continue
        odd = [row for row in other.data if len(row.cells) != width]
        filled = (Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in odd)
        is_likely = len(odd) < len(other.data) and any(map(other.has_numbers, filled))
        if width == widest and (is_likely or is_certain):
            return other
        if is_likely and all(map(Ragged(other, width).is_list, odd)):
            return other
    return sample


class Ragged:
    """The evidence by which rows of another length are judged. There is none unless the last column holds text."""

    def __init__(self, sample: Sample, fields: int) -> None:
        self._last = fields - 1
        full = [row.cells for row in sample.data if len(row.cells) == fields]
        # Among decimal points, 900,950 is a list.
        has_points = any(re.fullmatch(r"-?\d+\.\d+", cell) for cells in full for cell in cells)
        lists = {at for cells in full for at in sample.numeric if has_points and "," in "".join(cells[at : at + 1])}
        is_last_text = self._last in lists or sum(is_word(row[-1]) - is_number(row[-1]) for row in full) > 0
        self._numeric = [at for at in sample.numeric if at < self._last and is_last_text]
        self._needed = max(set(self._numeric) - lists, default=math.inf)

    def is_sound(self, row: Row) -> bool:
        """Whether a row has all its numbers in their places, and does not end in an empty cell."""
        numbers = (row.cells[at].replace(",", "") for at in self._numeric if at < len(row.cells))
        return len(row.cells) > self._needed and row.cells[-1] != "" and not any(map(is_word, numbers))

    def is_list(self, row: Row) -> bool:
        """Whether a long row's last cell is a list of names, as Percolator writes its proteins."""
        return len(row.cells) > self._last and self.is_sound(row) and all(map(is_word, row.cells[self._last :]))
