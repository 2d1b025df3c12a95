"""A named pandas index of evenly spaced integers, which parquet stores in its metadata and not as a column."""

import json

import numpy as np
import pyarrow as pa


def declare(schema: pa.Schema, rows: int) -> tuple[pa.Schema, dict[str, range]]:
    """Return the schema with such an index as a column, and its values. A range can't survive a filter or a join."""
    try:
        pandas = schema.pandas_metadata
        (index,) = pandas["index_columns"]
        name = index["name"]
        values = range(index["start"], index["stop"], index["step"])
        columns = pandas["columns"]
    except (TypeError, KeyError, ValueError):
        return schema, {}
    if not isinstance(name, str) or name in schema.names or len(values) != rows:
        return schema, {}
    column = {"name": name, "field_name": name, "pandas_type": "int64", "numpy_type": "int64", "metadata": None}
    pandas |= {"index_columns": [name], "columns": [*columns, column]}
    metadata = schema.metadata | {b"pandas": json.dumps(pandas).encode()}
    return schema.append(pa.field(name, pa.int64())).with_metadata(metadata), {name: values}


def as_array(values: range) -> pa.Array:
    return pa.array(values.start + values.step * np.arange(len(values), dtype=np.int64))


def as_column(table: pa.Table) -> pa.Table:
    """Return the table with such an index as its last column."""
    schema, ranges = declare(table.schema, table.num_rows)
    return pa.table([*table.columns, *map(as_array, ranges.values())], schema=schema) if ranges else table
