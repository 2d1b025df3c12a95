"""pandas' group-by objects. A verb on one is that verb with `over=` the keys, on the rows that are in a group."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report, ReportRows
from fdr_frames._api.tasks.request import Request
from fdr_frames._backends.pandas.frames import Frame, PandasFrame, PandasSeries, PandasTable, find
from fdr_frames._columns.reading import Columns
from fdr_frames._engine.core.tests import Results
from fdr_frames._engine.drivers.in_memory import blank
from fdr_frames._engine.kernels.arrays import Ints, renumber
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

Result = TypeVar("Result")


class _Grouped(PandasTable):
    def __init__(self, grouped: Any) -> None:
        self._data = grouped.obj
        self._keys: list[Any] = grouped.keys if isinstance(grouped.keys, list) else [grouped.keys]
        is_frame = isinstance(self._data, pd.DataFrame)
        if is_frame and all(isinstance(key, str) and key in self._data.columns for key in self._keys):
            missing = [find(self._data, "over", key).isna().to_numpy() for key in self._keys if grouped.dropna]
            is_dropped = np.any(missing, axis=0)
        else:
            codes = grouped.ngroup().fillna(-1).to_numpy(np.int64)
            labels = _labels(grouped, codes)
            # To group by time, pandas sorts its own copy of the rows.
            if (sorter := getattr(grouped._grouper, "indexer", None)) is not None:
                back = np.argsort(sorter)
                self._data = self._data.take(back)
                codes = codes[back]
            is_dropped = codes < 0
            self._keys = _key_columns(labels, codes, self._data.index)
        self._kept: Ints | None = np.flatnonzero(~is_dropped) if is_dropped.any() else None

    def _families(self, over: ColumnsLike) -> list[object]:
        return [*self._keys, *super()._families(over)]

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        columns = super()._load(inputs)
        return columns if self._kept is None else {slot: column.take(self._kept) for slot, column in columns.items()}

    def _results(self, task: Request, notes: Notes) -> Results:
        results = self._naming_rows(super()._results, task, notes)
        if self._kept is None:
            return results
        whole = {
            name: blank("rejected" if kind is bool else "q", len(self._data)) for name, kind in task.outputs.items()
        }
        for name, values in whole.items():
            values[self._kept] = results[name]
        return whole

    def _rows(self, report: Report, inputs: Mapping[str, object]) -> ReportRows:
        rows = self._naming_rows(super()._rows, report, inputs)
        return rows if self._kept is None else rows._replace(key_rows=self._kept[rows.key_rows])

    def _naming_rows(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Let an error count the rows as the frame does."""
        try:
            return function(*arguments)
        except InputError as error:
            if self._kept is None or error._values is None:
                raise
            raise replace(error._values, row=int(self._kept[error._values.row])).error() from None


class PandasGroups(_Grouped, PandasFrame[Frame], Generic[Frame]):
    """False-discovery-rate verbs for `df.groupby(keys)`. Each group is a family, with its own error rate."""


class PandasSeriesGroups(_Grouped, PandasSeries):
    """False-discovery-rate verbs for `df.groupby(keys)["p"]`. They return the q-values, on the frame's index."""


def _labels(grouped: Any, codes: Ints) -> pd.Index[Any]:
    """Return the labels of the groups that have rows, by their numbers. pandas 2 may list them in another order."""
    options = {"sort": grouped.sort, "dropna": grouped.dropna, "observed": grouped.observed}
    numbers = pd.Series(codes, grouped.obj.index).groupby(grouped._grouper, **options).max()
    labels: pd.Index[Any] = numbers.dropna().sort_values().index
    return labels


def _key_columns(keys: pd.Index[Any], codes: Ints, index: pd.Index[Any]) -> list[pd.Series[Any]]:
    """Return each row's keys, given the number of its group. A row in no group gets any."""
    if not len(keys):
        return [pd.Series(codes, index, name=name) for name in keys.names]
    places = renumber(np.where(codes < 0, codes.max(), codes), int(codes.max()) + 1)[0]
    levels = map(keys.get_level_values, range(keys.nlevels))
    return [pd.Series(level.array.take(places), index, level.dtype, level.name) for level in levels]


def register() -> None:
    for kind, accessor in ((DataFrameGroupBy, PandasGroups), (SeriesGroupBy, PandasSeriesGroups)):
        setattr(kind, "fdr", property(accessor, doc=accessor.__doc__))  # noqa: B010 (the stubs know no such attribute)
