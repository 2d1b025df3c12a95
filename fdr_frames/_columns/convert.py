"""Users' containers as the numpy or Arrow data that a `Column` holds, and results as Arrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fdr_frames._engine.kernels.arrays import Array

ARROW_TYPES = {float: pa.float64(), bool: pa.bool_(), int: pa.int64(), str: pa.string()}


def to_arrow(values: Array, kind: type) -> pa.Array:
    """Return a result column, with null for NaN."""
    if kind is not float:
        return pa.array(values, ARROW_TYPES[kind])
    missing = np.isnan(values)
    return pa.array(values, mask=missing if missing.any() else None)


def with_columns(table: pa.Table, new: Mapping[str, pa.Array]) -> pa.Table:
    """Append columns all at once: one by one takes quadratic time."""
    if not new:
        return table
    fields = [*table.schema, *(pa.field(name, cells.type) for name, cells in new.items())]
    return pa.Table.from_arrays([*table.columns, *new.values()], schema=pa.schema(fields, table.schema.metadata))


def as_data(values: Any) -> Array | pa.Array | pa.ChunkedArray:
    """Return a list, a numpy or Arrow array, or a pandas or polars Series as `Column` holds it."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return _from_pandas(values)
    if hasattr(values, "to_arrow"):
        return _from_polars(values)
    if isinstance(values, np.ma.MaskedArray):
        return pa.array(np.asarray(values.data).reshape(-1), mask=np.ma.getmaskarray(values).reshape(-1))
    if isinstance(values, list | tuple):
        kinds = set(map(type, values))
        if len(kinds) != 1 or not issubclass(kinds.pop(), float | int | np.number | np.bool_):
            return np.fromiter(values, object, len(values))  # numpy would turn mixed labels into text
    array = np.asarray(values)
    if isinstance(values, list | tuple) and array.dtype.kind == "f" and isinstance(values[0], int):
        return np.fromiter(values, object, len(values))  # no one type of integer holds them all
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _from_pandas(values: Any) -> Any:
    if isinstance(values.dtype, np.dtype):
        return as_data(np.asarray(values))
    try:
        array = pa.array(values.array if isinstance(values, pd.Series | pd.Index) else values, from_pandas=True)
        kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
        if not isinstance(kind, pa.BaseExtensionType) and not pa.types.is_nested(kind):
            return array
    except (pa.ArrowException, TypeError, ValueError):
        pass
    return np.asarray(values.astype(object))  # intervals, periods, and categories of mixed types


def _from_polars(series: Any) -> Any:
    kind = str(series.dtype)
    if kind == "Object":
        return np.fromiter(series.to_list(), object, len(series))
    if kind in ("Int128", "UInt128"):  # Arrow has no such type
        return series.cast(str).to_arrow()
    if kind.startswith("Enum"):
        return pa.DictionaryArray.from_arrays(
            series.to_physical().to_arrow(), series.dtype.categories.to_arrow(), ordered=True
        )
    return series.to_arrow()
