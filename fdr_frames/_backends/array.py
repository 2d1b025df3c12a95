"""numpy arrays, lists, tuples and Arrow arrays."""

import math
from collections.abc import Hashable, Mapping, Sequence
from enum import Enum
from itertools import combinations
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

from fdr_frames._api.reports import Reports
from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.verbs import Verbs
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data, to_arrow
from fdr_frames._columns.draws import Nested
from fdr_frames._columns.matrices import Pairs, spread, tested_numbers, unmasked
from fdr_frames._columns.reading import Columns, Implied, Reading
from fdr_frames._columns.values import argument_of, column_of, is_values, split_values
from fdr_frames._engine.checks.matrices import SIDE, find_filler
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import P
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

Out = TypeVar("Out")
Axis = int | Sequence[int] | None


class Unset(Enum):
    AXIS = "not given"


class Values(Verbs[Out], Reports[pd.DataFrame]):
    """False-discovery-rate verbs for an array or a list of p-values. They return the q-values alone, in kind.

    A family is the values along `axis`, which may be several. Reports are pandas frames, which number those families
    in "over". With `pairs` the axes are those of a symmetric matrix, and each pair in it is one test.
    """

    _alone = True

    def __init__(self, values: Any, axis: Axis | Unset, pairs: bool = False) -> None:
        self._given = values
        values = unmasked(values) if isinstance(values, list | tuple) else values
        nested = isinstance(values, list | tuple) and len(values) > 0 and is_values(values[0])
        self._values = np.array(values, object) if nested else values
        if nested and self._values.ndim == 1:
            raise InputError(
                "The inner lists must all have the same length. For uneven families, use a table and over=."
            )
        self._shape = np.atleast_1d(self._values).shape if isinstance(self._values, np.ndarray) else (len(values),)
        self._axes = pair_axes(axis, self._shape) if pairs else _axes(axis, len(self._shape))
        self._has_families = len(self._axes) < len(self._shape)
        self._pairs = Pairs.of(self._column("p", Implied.SELF), self._shape, self._axes) if pairs else None

    def _split(self, keys: ColumnsLike) -> list[object]:
        nested_labels = len(self._shape) > 1 and isinstance(keys, list) and all(isinstance(key, list) for key in keys)
        return [keys] if nested_labels else split_values(keys)

    def _families(self, over: ColumnsLike) -> list[object]:
        if not self._has_families:
            return super()._families(over)
        shape = [1 if axis in self._axes else size for axis, size in enumerate(self._shape)]
        return [np.arange(np.prod(shape)).reshape(shape), *super()._families(over)]

    def _name(self, values: Any) -> Hashable:
        """Return the name that flattening would lose, if any."""
        return None

    def _flat(self, slot: str, values: Any) -> Any:
        """Flatten an argument that has the array's shape, broadcasts to it, or lies along its axes."""
        if len(self._shape) == 1 or not is_values(values) or isinstance(values, pa.FixedSizeListArray):
            return np.atleast_1d(values) if isinstance(values, np.ndarray) else values
        if (typed := beyond_numpy(values)) is not None:
            return typed.take(self._flat(slot, np.arange(len(typed))))
        array = np.array(unmasked(values), object) if isinstance(values, list | tuple) else np.asanyarray(values)
        if array.shape == tuple(self._shape[axis] for axis in self._axes):
            array = array.reshape([size if axis in self._axes else 1 for axis, size in enumerate(self._shape)])
        try:
            return spread(array, self._shape)
        except ValueError:
            raise InputError(
                f"{argument_of(slot)}= has shape {array.shape}, which does not fit {self._shape}."
            ) from None

    def _column(self, slot: str, spec: Any) -> Column:
        flat = self._flat(slot, self._values if spec is Implied.SELF else spec)
        column = column_of(slot, flat, math.prod(self._shape))
        return Column(self._name(spec) or column.name, column.data)

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        columns = {slot: self._column(slot, spec) for slot, spec in inputs.items()}
        if self._pairs is None:
            return columns
        for slot in list(columns)[1:]:
            if not isinstance(inputs[slot], pa.FixedSizeListArray | Nested):  # a row of null statistics for each cell
                self._pairs.check(argument_of(slot), columns[slot])
        return {slot: self._pairs.values(column) for slot, column in columns.items()}

    def _filler(self, reading: Reading) -> list[Finding]:
        """Look at a sample of the cells, along each two axes that could be a matrix of pairs."""
        shape = self._shape
        if len(shape) == 1 or self._pairs is not None or reading.roles[0] != P:
            return []
        notes = Notes()
        found = []
        squares = [(i, j) for i, j in combinations(range(len(shape)), 2) if shape[i] == shape[j] > 1]
        if not squares or not all(shape):
            return []
        given = {slot: self._flat(slot, spec) for slot, spec in reading.columns.items() if slot == "where"}
        given["p"] = self._flat("p", self._values) if type(self._values) is not np.ndarray else self._values.flat
        for axes in squares:
            most = [SIDE if axis in axes else 3 for axis in range(len(shape))]
            along = [np.linspace(0, size - 1, min(size, n)).astype(int) for size, n in zip(shape, most, strict=True)]
            cells = np.moveaxis(np.ravel_multi_index(np.ix_(*along), shape), axes, (-2, -1))
            sample = {
                slot: column_of(slot, flat[cells.ravel()] if is_values(flat) else flat, cells.size)
                for slot, flat in given.items()
            }
            numbers = tested_numbers(sample["p"], sample.get("where")).reshape(cells.shape)
            found += find_filler(numbers, reading.scale, {*axes} <= {*self._axes}, notes)
        notes.announce(False)
        return found

    def _run(self, task: Request) -> Out:
        if task.pool and self._has_families:
            raise InputError("pool=True is for the columns of a table. To pool an array, pass axis=None to fdr().")
        ((name, flat),) = task.run(self._load(task.inputs), self._filler(task.reading)).items()
        return self._in_kind((self._pairs.mirrored(flat) if self._pairs else flat).reshape(self._shape), name)

    def _in_kind(self, result: Floats, name: str) -> Out:
        given = self._given
        out: Any = result
        if isinstance(given, np.ma.MaskedArray):
            out = np.ma.MaskedArray(result, np.isnan(result))
        elif isinstance(given, np.ndarray):
            out = result.reshape(given.shape)
        elif isinstance(given, list | tuple):
            out = tuple(result.tolist()) if isinstance(given, tuple) else result.tolist()
        elif isinstance(given, pd.api.extensions.ExtensionArray):
            out = pd.array(result, "Float64")
        elif isinstance(given, pa.Array | pa.ChunkedArray):
            array = to_arrow(result, float)
            out = array if isinstance(given, pa.Array) else pa.chunked_array([array])
        return cast(Out, out)

    def _report(self, report: Report) -> pd.DataFrame:
        columns = self._load(report.inputs)
        report.check_names(columns[role].name for role in report.keys)
        key_rows, values = report.run(columns, self._filler(report.reading))
        keys = {columns[role].name: _report_key(columns[role].take(key_rows).data) for role in report.keys}
        typed = pd.DataFrame(keys, copy=False).infer_objects()
        return pd.DataFrame(dict([*typed.items(), *report.to_pandas(values).items()]), copy=False)


def beyond_numpy(values: Any) -> Any:
    """Return categories, or times with a zone, as an array that can `take`; None for what numpy holds without loss."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype | pd.DatetimeTZDtype):
        return pd.Series(values).array
    data: Any = as_data(values) if isinstance(values, pl.Series) else values
    if isinstance(getattr(values, "dtype", None), pd.ArrowDtype):
        data = pa.array(values)
    is_arrow = isinstance(data, pa.Array | pa.ChunkedArray)
    return data if is_arrow and (pa.types.is_dictionary(data.type) or getattr(data.type, "tz", None)) else None


def _report_key(data: Any) -> Any:
    return np.asarray(data) if beyond_numpy(data) is None else data.to_pandas().array


def _axes(axis: Axis | Unset, ndim: int) -> list[int]:
    """Return the axes that a family spans, in rising order."""
    if axis is Unset.AXIS and ndim > 1:
        raise InputError(
            f"The array has {ndim} dimensions, so say what a family is: fdr(x, axis=0) tests each line along "
            "axis 0 apart, and fdr(x, axis=None) pools all the values. For a symmetric matrix, pass pairs=True."
        )
    if axis is None or axis is Unset.AXIS:
        return list(range(ndim))
    given = axis if isinstance(axis, list | tuple) else [axis]
    found = {int(each) % ndim for each in given if isinstance(each, int | np.integer) and -ndim <= each < ndim}
    if not found or len(found) < len(given):
        raise InputError(
            f"axis must be None, a whole number from {-ndim} to {ndim - 1}, or a tuple of different ones; got {axis!r}."
        )
    return sorted(found)


def pair_axes(axis: Axis | Unset, shape: tuple[int, ...]) -> list[int]:
    axes = _axes(None if axis is Unset.AXIS else axis, len(shape))
    if len(axes) != 2 or shape[axes[0]] != shape[axes[1]]:
        raise InputError(
            f"pairs=True needs a square matrix; got the shape {tuple(shape[each] for each in axes)}. "
            "In a stack of matrices, give their two axes, as in axis=(1, 2)."
        )
    return axes
