"""Helpers for Arrow's text. A pattern must match a whole cell, and missing cells don't count."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._kernels.arrays import Array, Bools, Ints


def is_whole(cells: pa.Array | pa.ChunkedArray, pattern: str) -> pa.Array | pa.ChunkedArray:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def all_are(cells: pa.Array | pa.ChunkedArray, pattern: str) -> bool:
    # Most columns that fail do so in their first rows.
    parts = (cells.slice(0, 100), cells.slice(100, 10_000), cells.slice(10_100))
    return all(pc.all(is_whole(part, pattern), min_count=0).as_py() for part in parts if len(part))


def any_is(cells: pa.Array | pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(is_whole(cells, pattern)).as_py())


def chosen(
    flags: Bools, flagged: pa.Array | pa.ChunkedArray, others: pa.Array | pa.ChunkedArray
) -> pa.Array | pa.ChunkedArray:
    """Return what `pc.if_else` should, which in older pyarrow misreads sliced text."""
    is_chunked = isinstance(others, pa.ChunkedArray)
    both = pa.chunked_array([*others.chunks, *flagged.chunks]) if is_chunked else pa.concat_arrays([others, flagged])
    return both.take(np.arange(len(others)) + len(others) * flags)


def content(cells: pa.Array) -> tuple[Ints, Array]:
    """Return where each cell starts and the last one ends, and the bytes of them all."""
    _, offsets, data = cells.buffers()
    if not len(cells):
        return np.zeros(1, np.int64), np.empty(0, np.uint8)
    places = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return np.subtract(places, places[0], dtype=np.int64), np.frombuffer(data or b"", np.uint8)[places[0] : places[-1]]


def in_rows(cells: pa.Array, width: int) -> pa.ListArray:
    return pa.ListArray.from_arrays(np.arange(0, len(cells) + 1, width, dtype=np.int32), cells)


def transposed(columns: Sequence[pa.Array]) -> pa.ListArray:
    """Return a list of cells for each row."""
    cells = pa.concat_arrays(columns)
    return in_rows(cells.take(np.arange(len(cells)).reshape(len(columns), -1).ravel("F")), len(columns))
