"""The memory that a row of a parquet file takes once it is read. Values that repeat are stored far smaller."""

from collections import Counter
from collections.abc import Collection
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fdr_frames._parquet_folders.parquet_file import leaves, open_parquet

_STRETCH = 1024  # rows over which a width is averaged
_HARMLESS = 1 << 20  # bytes of a column chunk that need no closer look


def widths(source: pa.NativeFile, names: Collection[str]) -> dict[str, int]:
    """Return the bytes of a row in each of these columns, in the row group where they are most."""
    metadata = open_parquet(source).metadata
    stored = {
        index: (name, column)
        for index, column in enumerate(metadata.schema)
        if (name := column.path if column.path in names else column.path.split(".")[0]) in names
    }
    most = dict.fromkeys(names, 0)
    for number in range(metadata.num_row_groups):
        group = metadata.row_group(number)
        found = Counter[str]()
        for index, (name, column) in stored.items() if group.num_rows else ():
            chunk = group.column(index)
            width = max(chunk.total_uncompressed_size, chunk.num_values * max(column.length, 8)) // group.num_rows
            if column.physical_type == "BYTE_ARRAY" and chunk.total_uncompressed_size * chunk.num_values > _HARMLESS:
                width = max(width, _text_width(source, metadata, number, chunk, width))
            found[name] += width
        most = {name: max(width, found[name]) for name, width in most.items()}
    return most


def _text_width(
    source: pa.NativeFile, metadata: pq.FileMetaData, group: int, chunk: pq.ColumnChunkMetaData, guess: int
) -> int:
    path = chunk.path_in_schema
    rows = metadata.row_group(group).num_rows
    if "DELTA_BYTE_ARRAY" in chunk.encodings:  # each value is stored as its difference from the one before
        sample = islice(leaves(open_parquet(source, metadata=metadata), path, 64, [group]), 16)
        return max(int(each.nbytes) for each in sample) // min(rows, 64)
    if not chunk.has_dictionary_page:
        return guess
    reader = open_parquet(source, encoded=[path], metadata=metadata)
    longest = pc.max(pc.binary_length(next(leaves(reader, path, 1, [group])).dictionary)).as_py()
    # The first row brings the dictionary with it, unless it is an empty list. Only long entries need counting.
    if longest is not None and (bound := longest * chunk.num_values // rows) <= max(2 * guess, 64):
        return int(bound)
    stretches = leaves(reader, path, _STRETCH, [group])
    lengths = (pc.sum(pc.binary_length(each.dictionary).take(each.indices)).as_py() or 0 for each in stretches)
    return int(max(lengths)) // min(rows, _STRETCH)
