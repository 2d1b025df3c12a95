"""One file of parquet or Arrow IPC, in memory."""

import pyarrow as pa

from fdr_frames._base.errors import InputError
from fdr_frames._files.dataset import read_parquet
from fdr_frames._files.loaded import Progress
from fdr_frames._files.unpacking import Content


def read_columnar(content: Content, progress: Progress) -> pa.Table:
    # Arrow's threads may let go of their input late, and can't free Python's memory while it exits.
    copy = pa.BufferOutputStream()
    for chunk in content.chunks(progress):
        copy.write(chunk)
    data, kind = copy.getvalue(), content.format
    try:
        if kind == "parquet":
            table = read_parquet(pa.BufferReader(data))
        else:
            table = (pa.ipc.open_file if kind == "arrow" else pa.ipc.open_stream)(pa.BufferReader(data)).read_all()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"The {kind} data are damaged or cut short ({error}).") from None
    return table


def without_views(table: pa.Table) -> pa.Table:
    """Return the table with ordinary text in place of the views that polars writes, which few Arrow functions take."""
    schema = pa.schema(map(_field_without_views, table.schema), table.schema.metadata)
    return table if schema == table.schema else table.cast(schema)


def _field_without_views(field: pa.Field) -> pa.Field:
    return field.with_type(_without_views(field.type))


def _without_views(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type), kind.ordered)
    if pa.types.is_struct(kind):
        return pa.struct(map(_field_without_views, kind))
    if pa.types.is_large_list(kind):
        return pa.large_list(_field_without_views(kind.value_field))
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(_field_without_views(kind.value_field), getattr(kind, "list_size", -1))
    if pa.types.is_binary_view(kind):
        return pa.large_binary()
    return pa.large_string() if pa.types.is_string_view(kind) else kind
