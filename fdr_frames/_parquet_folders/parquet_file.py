"""Opening one parquet file so that its values come out as they were written."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fdr_frames._columns.categories import is_ordered
from fdr_frames._engine.kernels.arrays import Ints
from fdr_frames._errors import InputError

_NANOSECOND_RANGE = (2**63 - 1) // 1000  # in microseconds from 1970: the years 1677 to 2262


def open_parquet(
    source: pa.NativeFile,
    unit: str = "ns",
    encoded: Sequence[str] | None = None,
    metadata: pq.FileMetaData | None = None,
) -> pq.ParquetFile:
    """Open a file with its INT96 timestamps in `unit`, and the `encoded` columns as dictionaries."""
    return pq.ParquetFile(
        source,
        metadata=metadata,
        read_dictionary=encoded,
        coerce_int96_timestamp_unit=unit,
        page_checksum_verification=True,
        # Without these two settings a reader holds whole row groups, or the whole file.
        pre_buffer=False,
        buffer_size=1 << 16,
    )


def leaves(reader: pq.ParquetFile, path: str, rows: int, groups: Sequence[int] | None = None) -> Iterator[pa.Array]:
    """Yield one stored column's values, `rows` of the table at a time, out of the lists and structs that hold them."""
    for batch in reader.iter_batches(rows, groups, [path], use_threads=False):
        values = batch.column(0)
        while pa.types.is_nested(values.type) or isinstance(values, pa.ExtensionArray):
            if isinstance(values, pa.ExtensionArray):
                values = values.storage
            else:
                values = values.field(0) if pa.types.is_struct(values.type) else values.values
        yield values


def orders_lost(reader: pq.ParquetFile) -> set[str]:
    """Return the columns that were written as ordered categories and come back plain, as all but text do."""
    schema = reader.schema_arrow
    ordered = set[str]()
    with suppress(KeyError, TypeError, ValueError):  # the notes of a writer may be absent, or damaged
        if written := (reader.metadata.metadata or {}).get(b"ARROW:schema"):
            fields = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))
            ordered = {field.name for field in fields if is_ordered(field.type)}
        if not written:
            ordered = {
                each["name"] for each in schema.pandas_metadata["columns"] if (each["metadata"] or {}).get("ordered")
            }
    return {field.name for field in schema if field.name in ordered and not is_ordered(field.type)}


class OldTimes(NamedTuple):
    """A file's INT96 timestamps, as Spark and Hive write them. Arrow holds their range or their digits, not both."""

    paths: Sequence[str]
    are_far: bool  # some lie beyond the range of nanoseconds, where they would wrap around

    @classmethod
    def of(cls, source: pa.NativeFile, metadata: pq.FileMetaData) -> Self:
        """Read such columns through, since they have no statistics."""
        paths = [column.path for column in metadata.schema if column.physical_type == "INT96"]
        ticks = (each for path in paths for each in _ticks(source, path, "us"))
        return cls(paths, any((np.abs(each) > _NANOSECOND_RANGE).any() for each in ticks))

    def check_microseconds(self, source: pa.NativeFile, names: Sequence[str]) -> None:
        """Refuse those of these columns that would lose digits in microseconds."""
        for path in (path for path in self.paths if path in names or path.split(".")[0] in names):
            for coarse, fine in zip(_ticks(source, path, "us"), _ticks(source, path, "ns"), strict=True):
                if (coarse * 1000 != fine).any():  # both wrap around alike
                    raise InputError(
                        f"Column {path!r} has times to the nanosecond, and the data also have dates outside the years "
                        "1677 to 2262. No type holds both. Round the times, or leave the column out with "
                        "scan(columns=)."
                    )


def _ticks(source: pa.NativeFile, path: str, unit: str) -> Iterator[Ints]:
    for times in leaves(open_parquet(source, unit), path, 1 << 16):
        yield np.asarray(times.cast(pa.int64()).fill_null(0))
