"""Warnings of rows, in text or on a sheet, that may have been taken for what they are not."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._base.errors import warn
from fdr_frames._columns.text import ERRORS
from fdr_frames._files.header import Sample
from fdr_frames._files.loaded import Lines
from fdr_frames._kernels.arrays import Bools, Ints


def warn_of_data_above(sample: Sample) -> None:
    header = sample.header
    above = [row for row in sample.rows if row.line < (sample.groups or header).line and not row.commented]
    like_data = [row for row in above if row.filled >= header.filled and sample.has_numbers(row)]
    if len(like_data) > (0 if header.filled > 2 else 3):
        warn(
            f"Line {like_data[0].line} looks like data, but is above the header on line {header.line} and "
            "was left out. If that is wrong, set header_line=."
        )


def warn_of_labels(lines: Lines, last: str, marked: Ints) -> None:
    """Judge the first column by its `last` cell, and by the lines on which it is `marked` like a comment."""
    if len(lines) > 1 and last.strip(" :").lower() in ("total", "totals", "grand total", "sum", "average"):
        warn(
            f"Line {lines[-1]} starts with {last!r} and was read as data. "
            f"To leave it out, use last_line={lines[-1] - 1}."
        )
    if 0 < len(marked) < len(lines):
        warn(
            f"Line {marked[0]} starts with # but has every field, so it was read as data. "
            'To leave such lines out, use comment="#".'
        )


def is_like_comment(labels: pa.Array | pa.ChunkedArray) -> Bools:
    marked = pc.and_not(
        pc.match_substring_regex(labels, r"^#($|[^N]|N[^A/])"), pc.is_in(pc.utf8_lower(labels), pa.array(ERRORS))
    )
    return np.asarray(pc.fill_null(marked, False), np.bool_)
