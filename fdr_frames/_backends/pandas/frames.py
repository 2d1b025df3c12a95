"""pandas frames and series. Results go back by position, so any index is safe."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Generic, TypeVar, cast

import pandas as pd
import polars as pl

from fdr_frames._api.record import KEY, Record, as_text, records_in
from fdr_frames._api.reports import Reports
from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report, ReportRows
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.verbs import Verbs
from fdr_frames._columns.reading import Columns, Implied
from fdr_frames._columns.values import argument_of, column_of, is_values, name_of, split_values
from fdr_frames._engine.core.tests import Results
from fdr_frames._errors import InputError, unknown
from fdr_frames._notes import Notes

Frame = TypeVar("Frame", bound=pd.DataFrame)

_SHORT = 10_000
_FEW = 32  # new columns that are inserted one by one; more would fragment the frame


def find(frame: pd.DataFrame | pd.Series[Any], role: str, spec: Any) -> Any:
    """Return the values that `spec` stands for: a column, an index level, an expression, or values."""
    if spec is Implied.SELF:
        return frame
    if isinstance(spec, pd.Series):
        if not spec.index.equals(frame.index):
            raise InputError(
                f"{argument_of(role)}= is a Series with another index. Align it first, with .reindex(), "
                "or pass .to_numpy() to match rows by position."
            )
        return spec
    if type(spec).__module__.startswith("polars") and not is_values(spec):
        raise InputError(f"{argument_of(role)}= is a polars expression, but the data is pandas. Use a name or pd.col.")
    if isinstance(frame, pd.DataFrame) and callable(spec):  # a pd.col, or a function of the frame
        try:
            return frame.assign(**{f"fdr_frames {role}": spec}).iloc[:, -1].rename(None)
        except (KeyError, ValueError) as error:
            raise InputError(f"{argument_of(role)}={spec!r} could not be worked out: {error}") from None
    if is_values(spec) and not (isinstance(spec, tuple) and isinstance(frame, pd.DataFrame)):
        return spec
    if isinstance(frame, pd.DataFrame) and isinstance(spec, Hashable) and spec in frame.columns:
        column = frame[spec]
        if isinstance(column, pd.DataFrame):
            raise InputError(
                f"{spec!r} names {column.shape[1]} columns. Rename them, or give the whole key as a tuple."
            )
        return column
    levels = [name for name in frame.index.names if name is not None]
    if not callable(spec) and spec in levels:
        return frame.index.get_level_values(spec)
    if isinstance(frame, pd.DataFrame):
        raise unknown("column", spec, [*frame.columns, *levels])
    raise InputError(f"A Series has no column {spec!r}. Pass {argument_of(role)}= as values, or name an index level.")


def load(frame: pd.DataFrame | pd.Series[Any], inputs: Mapping[str, object]) -> Columns:
    return {role: column_of(role, find(frame, role, spec), len(frame)) for role, spec in inputs.items()}


def attach(frame: Frame, results: Mapping[str, Any]) -> Frame:
    """Return a copy of the frame with the results as new columns."""
    out = frame.assign()
    below = ("",) * (frame.columns.nlevels - 1)
    if len(results) > _FEW:
        new = pd.DataFrame({(name, *below) if below else name: values for name, values in results.items()}, out.index)
        new.columns = new.columns.set_names(out.columns.names)
        joined = pd.concat([out, new], axis=1)
        joined.attrs = frame.attrs
        return cast(Frame, joined)
    for name, values in results.items():
        # pandas copies an array, and not a Series. For few rows the copy is the cheaper.
        column = values if len(values) < _SHORT else pd.Series(values, index=out.index, copy=False)
        out.insert(out.shape[1], (name, *below) if below else name, column)
    return out


def tabulate(report: Report, keys: Mapping[Hashable, Any], table: ReportRows) -> pd.DataFrame:
    """Return a report as a frame, given its key columns in full."""
    whole = {name: pd.Series(values) for name, values in keys.items()}
    columns = {
        name: pd.Series(key.array.take(table.key_rows), dtype=key.dtype, copy=False) for name, key in whole.items()
    }
    return pd.DataFrame(dict([*columns.items(), *report.to_pandas(table.values).items()]), copy=False)


class PandasTable(Reports[pd.DataFrame]):
    """What a frame and a Series share."""

    _data: Any
    _keeps_records = True

    def _records(self) -> list[Record]:
        return records_in(
            self._data.attrs.get(KEY), [self._data.name] if self._alone else self._data.columns.get_level_values(0)
        )

    def _height(self) -> int:
        return len(self._data)

    def _results(self, task: Request, notes: Notes) -> Results:
        return task.run(self._load(task.inputs), notes=notes)

    def _recorded(self, task: Request) -> tuple[Results, str]:
        """Return the new columns, and the record of them."""
        notes = Notes()
        results = self._results(task, notes)
        own = task.recorded(self._height(), task.count_rejected(results), notes)
        return results, as_text([own] if self._alone or KEY not in self._data.attrs else [*self._records(), own])

    def _rows(self, report: Report, inputs: Mapping[str, object]) -> ReportRows:
        return report.run(self._load(inputs))

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        return load(self._data, inputs)

    def _report(self, report: Report) -> pd.DataFrame:
        found = {role: find(self._data, role, spec) for role, spec in report.inputs.items()}
        names = [name_of(role, found[role]) for role in report.keys]
        report.check_names(names)
        table = self._rows(report, found)
        return tabulate(report, {name: found[role] for name, role in zip(names, report.keys, strict=True)}, table)


class PandasFrame(Verbs[Frame], PandasTable, Generic[Frame]):
    """False-discovery-rate verbs for a pandas DataFrame. A column named "fdr" is `df["fdr"]`."""

    def __init__(self, frame: Frame) -> None:
        self._data = frame

    def _split(self, keys: ColumnsLike) -> list[object]:
        is_label = (
            isinstance(keys, tuple) and all(isinstance(key, str | int) for key in keys) and keys in self._data.columns
        )
        return [keys] if is_label else super()._split(keys)

    def _names(self) -> Sequence[Hashable]:
        return list(self._data.columns.get_level_values(0))

    def _blank(self) -> pl.LazyFrame:
        kinds = self._data.dtypes.items()
        return pl.LazyFrame(schema={name: _polars_type(kind) for name, kind in kinds if isinstance(name, str)})

    def _run(self, task: Request) -> Frame:
        task.check_names(self._names())
        results, record = self._recorded(task)
        frame: Frame = attach(self._data, results)
        frame.attrs[KEY] = record
        return frame


class PandasSeries(Verbs["pd.Series[float]"], PandasTable):
    """False-discovery-rate verbs for a pandas Series of p-values. They return the q-values alone."""

    _alone = True

    def __init__(self, series: pd.Series[Any]) -> None:
        self._data = series

    def _split(self, keys: ColumnsLike) -> list[object]:
        levels = self._data.index.names
        are_levels = isinstance(keys, list | tuple) and all(isinstance(key, str) and key in levels for key in keys)
        return list(keys) if are_levels else split_values(keys)

    def _run(self, task: Request) -> pd.Series[float]:
        results, record = self._recorded(task)
        ((name, values),) = results.items()
        series = pd.Series(values, index=self._data.index, name=name, copy=False)
        series.attrs[KEY] = record
        return series


def _polars_type(kind: Any) -> Any:
    if pd.api.types.is_numeric_dtype(kind) and not isinstance(kind, pd.SparseDtype) and kind.kind in "fiub":
        return pl.from_pandas(pd.Series([], dtype=kind)).dtype
    return pl.String if pd.api.types.is_string_dtype(kind) else pl.Object


def register() -> None:
    pd.api.extensions.register_dataframe_accessor("fdr")(PandasFrame)
    pd.api.extensions.register_series_accessor("fdr")(PandasSeries)
