"""The input's rows with their new columns, as a table, one file, or a file for each of the input's."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fdr_frames._api.record import as_text, in_schema
from fdr_frames._backends.parquet.running import Run
from fdr_frames._files.destination import Create
from fdr_frames._parquet_folders.dataset import File

Read = Callable[[File, pa.Schema, int], Iterator[pa.Table]]

_GROUP_ROWS = 1 << 20
_COLUMN_BUFFERS = 3e6  # bytes that a reader holds for each column: a page and a dictionary, packed and unpacked
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"} | {name: name for name in ("GZIP", "BROTLI", "ZSTD", "LZ4")}


def collect(run: Run) -> pa.Table:
    schema = run.dataset.schema(run.settings.columns)
    with run.pace.each(
        lambda file: list(_rows(run, [file], schema, run.dataset.joined, ())), run.dataset.files
    ) as files:
        tables = [table for file in files for table in file]
    empty = _empty(run, schema)
    return pa.concat_tables(tables or [empty]).replace_schema_metadata(empty.schema.metadata)


def write_file(run: Run, create: Create, keep: Sequence[str]) -> None:
    """Write one file, in which hive keys are columns. If `keep` names columns, one must be true in each row written."""
    schema = run.dataset.schema(run.settings.columns)
    with run.pace.each(
        lambda files: _write(run, files, schema, run.dataset.joined, create, keep), [run.dataset.files]
    ) as done:
        list(done)


def write_folder(run: Run, create: Create, keep: Sequence[str]) -> None:
    """Write each file under its own name and with its own schema. Hive keys stay in the paths."""
    is_whole = run.settings.columns == run.dataset.names

    def write(file: File) -> None:
        names = (
            file.schema.names
            if is_whole
            else [name for name in run.settings.columns if name in file.fields and name not in file.keys]
        )
        _write(
            run, [file], pa.schema(map(file.schema.field, names), file.schema.metadata), run.dataset.read, create, keep
        )

    share = len(run.settings.columns) * _COLUMN_BUFFERS / run.settings.memory
    with run.pace.each(write, run.dataset.files, lambda file: share) as done:
        list(done)


def _write(run: Run, files: Sequence[File], schema: pa.Schema, read: Read, create: Create, keep: Sequence[str]) -> None:
    whole = _empty(run, schema).schema
    options = {
        "compression": _CODECS.get(files[0].codec, "SNAPPY"),
        "use_dictionary": [field.name for field in whole if not pa.types.is_floating(field.type)],
    }
    with create(files[0].name) as sink, pq.ParquetWriter(sink, whole, **options) as writer:
        held = []
        rows = 0
        size = 0
        for table in _rows(run, files, schema, read, keep):
            held.append(table)
            rows += table.num_rows
            size += table.nbytes
            if rows >= _GROUP_ROWS or size >= _share(run):
                writer.write_table(pa.concat_tables(held), row_group_size=rows)
                held = []
                rows = 0
                size = 0
        if rows:
            writer.write_table(pa.concat_tables(held), row_group_size=rows)


def _rows(run: Run, files: Sequence[File], schema: pa.Schema, read: Read, keep: Sequence[str]) -> Iterator[pa.Table]:
    for file in files:
        start = file.first_row
        width = run.dataset.row_bytes(schema, [file]) + 8 * len(run.new)
        for table in read(file, schema, min(max(_share(run) // width // 2, 1), 1 << 17)):
            run.pace.advance(table.num_rows)
            table = run.with_new(table, start, list(run.new))
            start += table.num_rows
            table = table.filter(reduce(pc.or_, (table[name] for name in keep))) if keep else table
            if table.num_rows:
                yield table


def _share(run: Run) -> int:
    """Return the bytes that one row group may take. Several are in hand at once, with their encoded copies."""
    return max(run.settings.memory // 12, 1 << 20)


def _empty(run: Run, schema: pa.Schema) -> pa.Table:
    """Return a result of no rows, with its record."""
    table = run.with_new(pa.Table.from_batches([], schema), 0, list(run.new))
    return table.replace_schema_metadata(in_schema(schema, as_text(run.records)))
