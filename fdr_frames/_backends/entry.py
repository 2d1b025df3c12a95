"""`fdr(x)`: the accessor as a function, which editors and type checkers can follow."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, overload

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy
from polars.dataframe.group_by import GroupBy

from fdr_frames._arguments import check_flag
from fdr_frames._backends.array import Axis, Unset, Values
from fdr_frames._backends.arrow import ArrowTable
from fdr_frames._backends.labelled import Cube, PandasPairs
from fdr_frames._backends.pandas import frames as pandas_backend
from fdr_frames._backends.pandas import groups as pandas_groups
from fdr_frames._backends.pandas.frames import PandasFrame, PandasSeries
from fdr_frames._backends.pandas.groups import PandasGroups, PandasSeriesGroups
from fdr_frames._backends.polars import expressions as polars_expressions
from fdr_frames._backends.polars import frames as polars_backend
from fdr_frames._backends.polars.expressions import PolarsExpr
from fdr_frames._backends.polars.frames import GROUP_BYS, PolarsFrame, PolarsGroups, PolarsSeries
from fdr_frames._errors import InputError

if TYPE_CHECKING:
    from fdr_frames._backends.dask import DaskFrame


# A library without types is `Any` to a type checker, and its overload would capture every later one.
# So Dask, Arrow, xarray and pandas are matched by what they can do.
class _DaskLike(Protocol):
    def __dask_graph__(self) -> Any: ...
    def map_partitions(self, *args: Any, **kwargs: Any) -> Any: ...


class _ArrowStream(Protocol):
    def __arrow_c_stream__(self, *args: Any, **kwargs: Any) -> Any: ...


class _DataArrayLike(Protocol):
    def to_dataset(self, *args: Any, **kwargs: Any) -> Any: ...
    def get_axis_num(self, *args: Any, **kwargs: Any) -> Any: ...


_DataArray = TypeVar("_DataArray", bound=_DataArrayLike)
_Dask = TypeVar("_Dask", bound=_DaskLike)
_Pandas = TypeVar("_Pandas", bound=pd.DataFrame)


@overload
def fdr(data: pl.DataFrame) -> PolarsFrame[pl.DataFrame]: ...
@overload
def fdr(data: pl.LazyFrame) -> PolarsFrame[pl.LazyFrame]: ...
@overload
def fdr(data: pl.Series) -> PolarsSeries: ...
@overload
def fdr(data: pl.Expr) -> PolarsExpr: ...
@overload
def fdr(data: GroupBy) -> PolarsGroups: ...
@overload
def fdr(data: NDArray[Any], *, axis: Axis = ..., pairs: bool = ...) -> Values[NDArray[np.float64]]: ...
@overload
def fdr(data: Sequence[float | str | None]) -> Values[list[float]]: ...
@overload
def fdr(data: Sequence[Sequence[Any]], *, axis: Axis = ..., pairs: bool = ...) -> Values[list[Any]]: ...
@overload
def fdr(data: pd.Series[Any]) -> PandasSeries: ...
@overload
def fdr(data: _Pandas) -> PandasFrame[_Pandas]: ...
@overload
def fdr(data: pd.DataFrame, *, pairs: Literal[True]) -> PandasPairs: ...
@overload
def fdr(data: DataFrameGroupBy[Any, Any]) -> PandasGroups[pd.DataFrame]: ...
@overload
def fdr(data: SeriesGroupBy[Any, Any]) -> PandasSeriesGroups: ...
@overload
def fdr(data: _Dask) -> DaskFrame[_Dask]: ...
@overload
def fdr(data: _ArrowStream) -> ArrowTable: ...
@overload
def fdr(data: _DataArray, *, axis: Axis | Sequence[str] = ..., pairs: bool = ...) -> Cube[_DataArray]: ...
def fdr(data: Any, *, axis: Any = Unset.AXIS, pairs: bool = False) -> Any:
    """Return the verbs for `data`: the same as `data.fdr`, and also for Arrow data, arrays, lists and xarray.

    Args:
        data: a table, a group-by, a Series, an expression, or the values themselves.
        axis: required for an array of more than one dimension. A family is the values along this axis, or along a
            tuple of axes; None pools them all. A `DataArray`'s dimensions may be named.
        pairs: the array or pandas frame is a symmetric matrix, or one triangle of it. Each pair is tested once, and
            the result is symmetric, with a missing diagonal.
    """
    check_flag("pairs", pairs)
    if isinstance(data, np.ndarray | list | tuple | pa.Array | pa.ChunkedArray | pd.api.extensions.ExtensionArray):
        return Values(data, axis, pairs)
    if "xarray" in sys.modules and isinstance(data, sys.modules["xarray"].DataArray):
        return Cube(data, axis, pairs)
    if pairs and not isinstance(data, pd.DataFrame):
        raise InputError(f"pairs=True is for an array or a pandas frame; got {type(data).__name__}. Use .to_numpy().")
    if pairs and axis in (None, Unset.AXIS):
        return PandasPairs(data)
    if axis is not Unset.AXIS:
        raise InputError(
            "axis= is for arrays and lists. To split a table's rows into families, pass over= to the verb."
        )
    for kinds, accessor in _ACCESSORS:
        if isinstance(data, kinds):
            return accessor(data)
    if "dask.dataframe" in sys.modules and isinstance(data, sys.modules["dask.dataframe"].DataFrame):
        from fdr_frames._backends.dask import DaskFrame

        return DaskFrame(data)
    if hasattr(data, "__arrow_c_stream__"):
        return ArrowTable(data)
    if "GroupBy" in type(data).__name__:
        raise InputError(
            "Only pandas and polars show the keys of a group-by. Give fdr() the table, and the verb over=."
        )
    raise InputError(
        "fdr() takes a pandas, polars or Dask frame, a Series, a polars expression, an Arrow table or stream, a "
        f"DataArray, an array or a list; got {type(data).__name__}. "
        "For parquet files use scan(), and for other files read()."
    )


_ACCESSORS: list[tuple[Any, Any]] = [
    (pd.DataFrame, PandasFrame),
    (pd.Series, PandasSeries),
    ((pl.DataFrame, pl.LazyFrame), PolarsFrame),
    (pl.Series, PolarsSeries),
    (pl.Expr, PolarsExpr),
    (DataFrameGroupBy, PandasGroups),
    (SeriesGroupBy, PandasSeriesGroups),
    (GROUP_BYS, PolarsGroups),
]


def register() -> None:
    """Put `.fdr` on pandas and polars, and on Dask if it is loaded: importing it here would cost a second."""
    for back_end in (pandas_backend, pandas_groups, polars_backend, polars_expressions):
        back_end.register()
    if "dask.dataframe" in sys.modules:
        import fdr_frames._backends.dask  # noqa: F401
