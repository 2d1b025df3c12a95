"""Arrays with labels: a square pandas frame of pairs, and an xarray `DataArray`. xarray itself is never imported."""

from collections.abc import Hashable
from itertools import permutations
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report
from fdr_frames._backends.array import Unset, Values, beyond_numpy, pair_axes
from fdr_frames._columns.values import argument_of
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._errors import InputError, unknown

Out = TypeVar("Out")


class PandasPairs(Values[pd.DataFrame]):
    """False-discovery-rate verbs for a square pandas frame, in which each pair is tested once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        rows, columns = ([str(label) for label in labels] for labels in frame.axes)
        sides = permutations(frame.axes)
        is_half_named = any(isinstance(a, pd.RangeIndex) and b.dtype.kind not in "iu" for a, b in sides)
        if rows != columns and not is_half_named:
            raise InputError(
                "With pairs=True the rows and the columns must have the same labels in the same order; got "
                f"{rows[:5]} and {columns[:5]}. Use x.reindex(index=labels, columns=labels), or pass x.to_numpy()."
            )
        self._frame = frame
        super().__init__(frame.to_numpy(), Unset.AXIS, pairs=True)

    def _flat(self, slot: str, values: Any) -> Any:
        if isinstance(values, pd.DataFrame) and not all(map(pd.Index.equals, values.axes, self._frame.axes)):
            raise InputError(f"{argument_of(slot)}= has other labels. Align it first, with .reindex_like().")
        return super()._flat(slot, values)

    def _in_kind(self, result: Floats, name: str) -> pd.DataFrame:
        return pd.DataFrame(result, self._frame.index, self._frame.columns)


class Cube(Values[Out]):
    """False-discovery-rate verbs for a `DataArray`. Other arguments are coordinates' names, or arrays."""

    def __init__(self, array: Any, axis: Any, pairs: bool) -> None:
        self._array = array
        self._dims = list(array.dims)
        if axis is Unset.AXIS and array.ndim > 1 and not (pairs and array.ndim == 2):
            raise InputError(
                f"Say what a family is: name one or more of the dimensions {self._dims}, as in "
                f"fdr(x, axis={self._dims[-1]!r}), or pool all the values with axis=None."
            )
        axis = [*map(self._number, axis)] if isinstance(axis, list | tuple) else self._number(axis)
        if pairs:
            one, other = (array.indexes.get(self._dims[each]) for each in pair_axes(axis, array.shape))
            if one is not None and other is not None and not one.equals(other):
                raise InputError("With pairs=True both dimensions must have the same labels in the same order.")
        super().__init__(array.values, axis, pairs)

    def _number(self, axis: Any) -> Any:
        if isinstance(axis, str) and axis not in self._dims:
            raise unknown("dimension", axis, self._dims)
        return self._dims.index(axis) if isinstance(axis, str) else axis

    def _split(self, keys: ColumnsLike) -> list[object]:
        are_coordinates = isinstance(keys, list | tuple) and all(
            isinstance(key, type(self._array)) or (isinstance(key, str) and key in self._array.coords) for key in keys
        )
        return list(keys) if are_coordinates else super()._split(keys)

    def _name(self, values: Any) -> Hashable:
        return values if isinstance(values, str) else values.name if isinstance(values, type(self._array)) else None

    def _flat(self, slot: str, values: Any) -> Any:
        """Match a `DataArray` to the dimensions by name, never by position."""
        array = self._array
        if isinstance(values, str):
            if values not in array.coords:
                raise unknown("coordinate", values, array.coords)
            values = array.coords[values]
        if isinstance(values, type(array)):
            for dim, size in values.sizes.items():
                own = array.indexes.get(dim)
                theirs = values.indexes.get(dim)
                if array.sizes.get(dim) != size or not (own is None or theirs is None or own.equals(theirs)):
                    raise InputError(
                        f"{argument_of(slot)}= does not match the data along {dim!r}. "
                        "Align it first, with .reindex_like() or .sel()."
                    )
            if (typed := _typed(values)) is not None:
                return typed.take(self._flat(slot, type(array)(np.arange(len(typed)), dims=values.dims)))
            values = values.variable.set_dims(dict(array.sizes)).values
        return super()._flat(slot, values)

    def _in_kind(self, result: Floats, name: str) -> Out:
        array = self._array  # its attributes and encoding describe the p-values, so they are left behind
        return cast(Out, type(array)(result.reshape(array.shape), coords=array.coords, dims=array.dims, name=name))

    def _report(self, report: Report) -> pd.DataFrame:
        """Name each family by its coordinates."""
        table = super()._report(report)
        others = [dim for at, dim in enumerate(self._dims) if at not in self._axes]
        if not others or not table.columns.intersection(others).empty:
            return table
        places = np.unravel_index(table.pop("over").to_numpy(np.int64), [self._array.sizes[dim] for dim in others])
        keys = {dim: self._array.get_index(dim).to_flat_index()[each] for dim, each in zip(others, places, strict=True)}
        return pd.concat([pd.DataFrame(keys), table], axis=1)


def _typed(values: Any) -> Any:
    """Return a `DataArray`'s categories, or its times with their zone, which `.values` would lose; else None."""
    if values.ndim != 1 or (isinstance(values.dtype, np.dtype) and values.dtype.kind not in "OM"):
        return None
    return beyond_numpy(values.variable.to_index())
