"""Parquet files as one table, read a few rows at a time."""

import re
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fdr_frames._columns.categories import is_ordered, no_one_order, one_order, recoded
from fdr_frames._errors import InputError, unknown
from fdr_frames._parquet_folders import range_index
from fdr_frames._parquet_folders.filesystems import as_filesystem, stamp
from fdr_frames._parquet_folders.finding import find, hive_keys
from fdr_frames._parquet_folders.parquet_file import OldTimes, leaves, open_parquet, orders_lost
from fdr_frames._parquet_folders.widths import widths


def read_parquet(source: pa.NativeFile) -> pa.Table:
    """Read one open file whole, with the checks and the types of a scan."""
    times = OldTimes.of(source, open_parquet(source).metadata)
    if times.are_far:
        times.check_microseconds(source, times.paths)
    return range_index.as_column(open_parquet(source, "us" if times.are_far else "ns").read())


@dataclass(frozen=True)
class File:
    path: str
    name: str  # below the root of the dataset
    first_row: int
    rows: int
    schema: pa.Schema
    fields: dict[str, pa.Field]  # those of the schema, and of the keys
    keys: dict[str, pa.Scalar]  # the hive keys that the file does not hold itself
    ranges: dict[str, range]  # the columns of the schema that only its metadata holds
    orders_lost: set[str]
    times: OldTimes
    codec: str
    stamp: object

    def field(self, name: str) -> pa.Field | None:
        return self.fields.get(name)

    def stores(self, name: str) -> bool:
        return name in self.fields and name not in self.keys and name not in self.ranges


class Dataset:
    def __init__(self, source: Any, filesystem: Any) -> None:
        self.filesystem = as_filesystem(filesystem)
        self.found = find(source, self.filesystem)
        self._unit = "ns"  # of INT96 timestamps
        self.files = list(self._describe())
        if any(file.times.are_far for file in self.files):
            self._unit = "us"
            self.files = list(self._describe())
        self.rows = sum(file.rows for file in self.files)
        own = [name for file in self.files for name in file.schema.names]
        self.names = list(dict.fromkeys([*own, *(key for file in self.files for key in file.keys)]))
        self._widths: dict[str, dict[str, int]] = {file.path: {} for file in self.files}
        self._orders: dict[str, list[Hashable] | None] = {}

    def _describe(self) -> Iterator[File]:
        first_row = 0
        for path, name, keys in zip(self.found.paths, self.found.names, hive_keys(self.found.names), strict=True):
            with self._open(path) as source:
                seen = stamp(path, self.filesystem)
                reader = open_parquet(source, self._unit)
                metadata = reader.metadata
                schema = reader.schema_arrow
                times = OldTimes.of(source, reader.metadata)
            if len(set(schema.names)) < len(schema.names):
                raise InputError(f"{path} has two columns of one name, among {schema.names}. Rename them.")
            rows = metadata.num_rows
            has_chunks = metadata.num_row_groups and metadata.num_columns
            codec = metadata.row_group(0).column(metadata.num_columns - 1).compression if has_chunks else "SNAPPY"
            schema, ranges = range_index.declare(schema, rows)
            fields = {field.name: field for field in schema}
            keys = {key: value for key, value in keys.items() if key not in fields}
            fields |= {key: pa.field(key, value.type) for key, value in keys.items()}
            yield File(
                path, name, first_row, rows, schema, fields, keys, ranges, orders_lost(reader), times, codec, seen
            )
            first_row += rows

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Refuse files that change before or during the block. Such a change explains any error in it."""
        self._check_stamps()
        try:
            yield
        except Exception:
            with suppress(OSError):
                self._check_stamps()
            raise
        self._check_stamps()

    def _check_stamps(self) -> None:
        for file in self.files:
            if stamp(file.path, self.filesystem) != file.stamp:
                raise _changed(file) from None

    @contextmanager
    def _open(self, path: str) -> Iterator[pa.NativeFile]:
        try:
            with self.filesystem.open_input_file(path) as source:
                yield source
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
            raise InputError(
                f"{path} cannot be read as parquet ({str(error).strip()}). Replace it or leave it out; "
                "for other formats use read()."
            ) from None

    def place(self, row: int) -> str:
        """Name a row, counted from 0 over all the files."""
        file = self.files[bisect_right(self.files, row, key=lambda file: file.first_row) - 1]
        if not file.first_row:
            return f"row {row + 1} of {file.path}"
        return f"row {row + 1} of the dataset, which is row {row - file.first_row + 1} of {file.path}"

    def require(self, name: object) -> None:
        """Refuse a column that is not in every file that has rows, or whose types cannot be one."""
        if not isinstance(name, str) or name not in self.names:
            raise unknown("column", name, self.names)
        for file in self.files:
            if file.rows and name not in file.fields:
                raise InputError(
                    f"{file.path} has no column {name!r}, which other files have. Add it or leave the file out."
                )
        self.schema([name])

    def require_order(self, name: str) -> None:
        """Refuse a column of ordered categories whose order the files do not give."""
        for file in self.files:
            if file.rows and name in file.orders_lost:
                raise InputError(
                    f"Column {name!r} was written as ordered categories, but {file.path} does not keep their order, "
                    f"as parquet does only for text. Write the order as numbers, or pass pl.col({name!r}) to order "
                    "by the values."
                )
        if self._order(name) is None:
            raise no_one_order(name)

    def schema(self, names: Sequence[str]) -> pa.Schema:
        """Return a schema that holds these columns of every file."""
        return pa.schema([self._common(name) for name in names], self.files[0].schema.metadata)

    def categories(self, name: str) -> list[Hashable] | None:
        """Return the categories of a column in their order, if it has one."""
        fields = [file.fields[name] for file in self.files if name in file.fields]
        return self._order(name) if fields and all(is_ordered(field.type) for field in fields) else None

    def is_key_of_dates(self, name: str) -> bool:
        """Say whether a column is a hive key whose values are all written as 2026-12-01."""
        if not all(name in file.keys for file in self.files):
            return False
        values = {str(file.keys[name]) for file in self.files if file.keys[name].is_valid}
        return bool(values) and all(re.fullmatch(r"\d{4}-\d\d-\d\d", value) for value in values)

    def first_fields(self) -> pa.Schema:
        """Return each column as the first file with rows has it. The types of one that is not read need not agree."""
        files = sorted(self.files, key=lambda file: not file.rows)
        return pa.schema(next(filter(None, (file.fields.get(name) for file in files))) for name in self.names)

    def _common(self, name: str) -> pa.Field:
        fields = [(file, file.fields[name]) for file in self.files if name in file.fields]
        (first, common), *others = [(file, field) for file, field in fields if file.rows] or fields[:1]
        for file, field in others:
            if field != common:
                common = _unify(common, field)
                if common is None:
                    raise InputError(
                        f"Column {name!r} holds {field.type} in {file.path}, but {first.fields[name].type} in "
                        f"{first.path}. Rewrite the files with one type."
                    )
        if is_ordered(common.type):
            order = self._order(name)
            is_narrow = order is None or len(order) > 2 ** (common.type.index_type.bit_width - 1)
            codes = pa.int32() if is_narrow else common.type.index_type
            common = common.with_type(pa.dictionary(codes, common.type.value_type, ordered=order is not None))
        return common.with_nullable(True) if len(fields) < len(self.files) else common

    def _order(self, name: str) -> list[Hashable] | None:
        """Return the categories of an ordered column in all the files, if they have one order."""
        if name not in self._orders:
            lists: dict[tuple[Hashable, ...], None] = {}
            for file in self.files:
                if file.rows and name in file.fields and is_ordered(file.fields[name].type):
                    with self._open(file.path) as source:
                        for values in leaves(open_parquet(source), name, 1 << 20):
                            lists[tuple(values.dictionary.to_pylist())] = None
            self._orders[name] = one_order(lists)
        return self._orders[name]

    def row_bytes(self, schema: pa.Schema, files: Sequence[File]) -> int:
        """Estimate the memory that one row of these columns takes, where it takes most."""
        varying = [field.name for field in schema if not pa.types.is_primitive(field.type)]

        def of(file: File) -> int:
            known = self._widths[file.path]
            if file.rows and (names := {name for name in varying if file.stores(name) and name not in known}):
                with self._open(file.path) as source:
                    known |= widths(source, names)
            return sum(max(known.get(name, 0) + 4, 16) for name in varying)

        return 8 * (len(schema) - len(varying)) + max(map(of, files))

    def read(self, file: File, schema: pa.Schema, batch_rows: int) -> Iterator[pa.Table]:
        """Yield a file's rows in the given schema, with nulls for a column that it lacks."""
        if not file.rows:
            return
        stored = list(filter(file.stores, schema.names))
        start = 0
        with self._open(file.path) as source:
            reader = open_parquet(source, self._unit)
            if reader.metadata.num_rows != file.rows:
                raise _changed(file)
            if self._unit == "us":
                file.times.check_microseconds(source, stored)
            for batch in reader.iter_batches(batch_rows, columns=stored, use_threads=False):
                columns = [_column(file, batch, start, field) for field in schema]
                start += batch.num_rows
                yield pa.Table.from_arrays(columns, schema=schema) if columns else pa.table(batch)

    def joined(self, file: File, schema: pa.Schema, batch_rows: int) -> Iterator[pa.Table]:
        """Yield a file's rows as part of the whole table, whose ordered categories are those of all the files."""
        orders = {
            index: pa.array(self._order(field.name), field.type.value_type)
            for index, field in enumerate(schema)
            if is_ordered(field.type)
        }
        for table in self.read(file, schema, batch_rows):
            for index, order in orders.items():
                table = table.set_column(index, schema.field(index), recoded(table.column(index).chunk(0), order))
            yield table

    def pieces(self, schema: pa.Schema, rows: int) -> Iterator[pa.Table]:
        """Yield the whole table `rows` at a time; a table with no rows is one piece."""
        batches = (batch for file in self.files for batch in self.joined(file, schema, min(rows, 1 << 17)))
        return _regrouped(batches, rows) if self.rows else iter([schema.empty_table()])


def _changed(file: File) -> InputError:
    return InputError(f"{file.path} has changed since scan() was called. Scan it again.")


def _regrouped(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """Yield the same rows in tables of `rows` each, but for the last."""
    held = []
    count = 0
    for table in tables:
        held.append(table)
        count += table.num_rows
        while count >= rows:
            whole = pa.concat_tables(held)
            held = [whole.slice(rows)]
            count -= rows
            yield whole.slice(0, rows)
    if count:
        yield pa.concat_tables(held)


def _unify(first: pa.Field, second: pa.Field) -> pa.Field | None:
    """Return a field that holds both, without a dictionary if need be."""
    plain = [f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f for f in (first, second)]
    for pair in [(first, second)] if is_ordered(first.type) or is_ordered(second.type) else [(first, second), plain]:
        try:
            return pa.unify_schemas([pa.schema([field]) for field in pair], promote_options="permissive").field(0)
        except pa.ArrowException:
            continue
    return None


def _column(file: File, batch: pa.RecordBatch, start: int, field: pa.Field) -> pa.Array:
    if field.name in file.keys:
        values = pa.repeat(file.keys[field.name], batch.num_rows)
    elif field.name in file.ranges:
        values = range_index.as_array(file.ranges[field.name][start : start + batch.num_rows])
    else:
        values = batch[field.name] if field.name in file.fields else pa.nulls(batch.num_rows, field.type)
    try:
        return values if values.type == field.type else values.cast(field.type)
    except pa.ArrowException as error:
        raise InputError(
            f"Column {field.name!r} of {file.path} does not fit {field.type}, its type in other files ({error}). "
            "Rewrite the files with one type."
        ) from None
