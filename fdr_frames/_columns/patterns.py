"""Patterns on cells of text. A pattern must match a whole cell, and missing cells don't count."""

import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.encodings import Arrow


def is_whole(cells: Arrow, pattern: str) -> Arrow:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def all_are(cells: Arrow, pattern: str) -> bool:
    # Most columns that fail do so in their first rows.
    parts = (cells.slice(0, 100), cells.slice(100, 10_000), cells.slice(10_100))
    return all(pc.all(is_whole(part, pattern), min_count=0).as_py() for part in parts if len(part))


def any_is(cells: Arrow, pattern: str) -> bool:
    return len(cells) > 0 and bool(pc.any(is_whole(cells, pattern)).as_py())


def as_cell(text: bytes) -> pa.Array:
    """Return UTF-8 as an array of one cell. Arrow's patterns are quicker than Python's, and let other threads run."""
    return pa.array([text], pa.binary()).view(pa.string())
