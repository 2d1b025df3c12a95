"""A matrix with a row for each test, given as many columns, as a pattern, as one column of lists or as a 2-D array."""

import numbers
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._columns.column import Column, is_text
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.encodings import one_array
from fdr_frames._columns.matrices import unmasked
from fdr_frames._engine.core.roles import Draws, Role
from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats
from fdr_frames._errors import BadValues, InputError

_EMPTY = "Give every tested row a statistic for each relabelling, or leave those rows out with where=."


class Nested(list[Any]):
    """Lists or arrays that are a matrix's rows, or its columns. Only the number of tests tells which."""

    def rows(self, length: int) -> Array:
        are_columns = len(self) != length and all(each is not None and len(each) == length for each in self)
        rows = list(np.transpose(self)) if are_columns else self
        return np.fromiter(rows, object, len(rows))


def members(role: Role[Any], spec: Any, names: Callable[[], Sequence[Hashable]]) -> list[object]:
    """Return the columns that `spec` stands for. Each holds a number, or a list of numbers, in every row."""
    if isinstance(spec, pa.Table):
        found = list(spec.columns)
    elif hasattr(type(spec), "columns"):  # a frame
        found = [spec[name] for name in spec.columns]
    elif isinstance(spec, pd.Index | range) or (isinstance(spec, np.ndarray) and _holds_names(spec)):
        found = list(spec)
    elif isinstance(spec, np.ndarray) and spec.ndim > 1:
        found = [_as_lists(role, spec)]
    elif not isinstance(spec, list | tuple):
        found = [spec]
    elif not spec or all(each is None or isinstance(each, list | np.ndarray) for each in spec):
        if len(spec) > 1 and all(each is not None and len(each) == len(spec) for each in spec):
            raise InputError(
                f"{role.name}= has {len(spec)} lists of that length, which could be its rows or its columns. "
                "Pass one 2-D array, with a row for each test."
            )
        found = [Nested(unmasked(spec))]
    else:
        found = list(spec)
    if not found:
        raise InputError(f"{role.name}= has no columns. It takes {role.meaning}.")
    if any(isinstance(each, str) and "*" in each for each in found):
        known = names()
        found = [name for each in found for name in matching(each, known)]
    if (listed := pd.Index([each for each in found if isinstance(each, str)])).has_duplicates:
        raise InputError(f"{role.name}= has the column {listed[listed.duplicated()][0]!r} twice. Give each once.")
    return [pl.concat_list(each) if _is_selector(each) else each for each in found]


def one_vector(spec: Any) -> Floats | None:
    """Return the numbers of a null that all rows share; None if `spec` is columns, or a matrix."""
    if isinstance(spec, list | tuple):
        is_vector = len(spec) > 0 and all(isinstance(each, numbers.Real) for each in spec)
    else:
        is_column = isinstance(spec, np.ndarray | pd.Series | pl.Series | pa.Array | pa.ChunkedArray)
        is_vector = (
            is_column and getattr(spec, "ndim", 1) == 1 and len(spec) > 0 and np.asarray(spec[:1]).dtype.kind in "fiu"
        )
    if not is_vector:
        return None
    column = Column("null", as_data(spec))
    values = column.numbers()
    column.refuse(np.isnan(values), "missing", "Leave them out of the vector.")
    return values


def matching(spec: Any, names: Sequence[Hashable]) -> list[Any]:
    """Return the names that a pattern such as "perm_*" matches. Anything else stands for itself."""
    if not isinstance(spec, str) or "*" not in spec or spec in names:
        return [spec]
    pattern = re.compile(".*".join(map(re.escape, spec.split("*"))))
    if found := [name for name in names if isinstance(name, str) and pattern.fullmatch(name)]:
        return found
    raise InputError(
        f"No column matches {spec!r}. The first are {list(names[:10])}."
        if names
        else f"The pattern {spec!r} needs a table. Pass values or, on an expression, names or a polars selector."
    )


def read_draws(columns: Sequence[Column], tested: Bools | None) -> Floats:
    """Return the matrix, which must not be written to. It is complete in the tested rows."""
    parts = [_part(column, np.ones(len(column), bool) if tested is None else tested) for column in columns]
    return parts[0] if len(parts) == 1 else np.concatenate([part.T for part in parts]).T


def packed(columns: Mapping[str, Column], tests: Tests) -> dict[str, Column]:
    """Return the columns with each matrix as one column of lists, which is far quicker to cut up and send."""
    found = dict(columns)
    for role, matrix in tests.columns.items():
        if isinstance(role.kind, Draws):
            found = {slot: column for slot, column in found.items() if not slot.startswith(f"{role.name}:")}
            lists = _as_lists(role, matrix)
            found[f"{role.name}:0"] = Column(role.name, lists.cast(pa.large_list(pa.float64())))
    return found


def _part(column: Column, tested: Bools) -> Floats:
    lists = _lists(column)
    part = column.numbers(tested)[:, None] if lists is None else _unpacked(column, lists, tested)
    if np.isnan(part.min(initial=0)) and (gaps := np.isnan(part).any(axis=-1) & tested).any():
        what = "missing" if lists is None else "with a missing number"
        raise BadValues(str(column), what, int(gaps.sum()), None, int(gaps.argmax()), _EMPTY).error()
    return part


def _lists(column: Column) -> Any:
    """Return a column of lists as Arrow data; None for any other column."""
    data = column.data
    if isinstance(data, np.ndarray):
        if data.dtype != object:
            return None
        try:
            data = pa.array(data, from_pandas=True)
        except (pa.ArrowException, TypeError) as error:
            if not any(isinstance(cell, list | tuple | np.ndarray) for cell in data):
                return None
            raise InputError(f"{column} must hold a flat list of numbers in every row ({error}).") from None
    if is_text(data.type) and pc.any(pc.starts_with(data, "[")).as_py():
        raise InputError(
            f"{column} holds lists that were turned into text, as CSV files and Dask's from_pandas() do. "
            "Keep them in parquet, or give each relabelling a column of its own."
        )
    return one_array(data) if "list" in str(data.type).partition("<")[0] else None


def _unpacked(column: Column, lists: Any, tested: Bools) -> Floats:
    """Return lists of one length as rows. Those that are not tested may hold anything."""
    if not tested.any():
        return np.zeros((len(column), 1))
    lengths = np.asarray(pc.list_value_length(lists).fill_null(0))
    width = max(int(lengths[tested].max()), 1)
    if (short := tested & (lengths < width)).any():
        row = int(short.argmax())
        first = f"a list of {lengths[row]}" if lists[row].is_valid else None
        raise BadValues(str(column), f"without {width} numbers", int(short.sum()), first, row, _EMPTY).error()
    if (full := lengths == width).all():
        return Column(column.name, lists.flatten()).numbers().reshape(-1, width)
    part = np.zeros((len(column), width))
    part[full] = Column(column.name, lists.filter(full).flatten()).numbers().reshape(-1, width)
    return part


def _as_lists(role: Role[Any], array: Array) -> pa.Array:
    """Return an array's last axis as a column of lists, which every back end can hold."""
    if not array.shape[-1] or array.dtype.kind not in "fiuO":
        raise InputError(f"{role.name}= is an array of {array.dtype} and shape {array.shape}. It takes {role.meaning}.")
    flat = np.ma.filled(array.astype(np.float64), np.nan) if np.ma.is_masked(array) else np.asarray(array)
    return pa.FixedSizeListArray.from_arrays(Column(role.name, flat.reshape(-1)).numbers(), array.shape[-1])


def _holds_names(array: Array) -> bool:
    return array.ndim == 1 and len(array) > 0 and isinstance(array[0], str)


def _is_selector(spec: object) -> bool:
    return isinstance(spec, pl.Expr) and spec.meta.has_multiple_outputs()
