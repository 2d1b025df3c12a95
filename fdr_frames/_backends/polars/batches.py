"""From arguments to polars expressions, and the functions that polars calls with their columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.reading import Columns
from fdr_frames._columns.values import argument_of, is_values, name_of
from fdr_frames._engine.kernels.arrays import Array
from fdr_frames._errors import InputError, unknown

TYPES: dict[type, Any] = {float: pl.Float64, bool: pl.Boolean, int: pl.Int64, str: pl.String}
PACKED = "fdr_frames results"


def _series(name: str, values: Array, kind: type) -> pl.Series:
    """Return a result, with null for NaN: in polars NaN is greater than any number."""
    if kind is float:
        return pl.Series(name, values, nan_to_null=bool(np.isnan(values.min(initial=0))))
    return pl.Series(name, values.tolist() if kind is str else values, TYPES[kind])


def _column_named(name: str) -> pl.Expr:
    """Return the column of exactly this name. `pl.col` takes "*" and "^g$" for patterns."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return pl.col(f"^{pl.escape_regex(name)}$").alias(name)
    return pl.col(name)


def expression_of(role: str, spec: Any, names: Sequence[str] | None) -> pl.Expr:
    """Return the expression for one column. `names` are the frame's columns, if they are known."""
    if isinstance(spec, pl.Expr):
        for name in spec.meta.root_names():
            if names is not None and name not in names and not spec.meta.has_multiple_outputs():
                raise unknown("column", name, names)
        return spec
    if isinstance(spec, str) and (names is None or spec in names):
        return _column_named(spec)
    if is_values(spec):
        return pl.lit(pl.Series(str(name_of(role, spec)), spec))
    if names is None or type(spec).__module__.startswith("pandas"):
        raise InputError(f"{argument_of(role)}= must be a column's name or a polars expression; got {spec!r}.")
    raise unknown("column", spec, names)


def output_name(role: str, expression: pl.Expr) -> str:
    return expression.meta.output_name(raise_if_undetermined=False) or str(name_of(role, None))


def columns_of(names: Mapping[str, str], series: Sequence[pl.Series]) -> Columns:
    """Pair roles with the columns that polars worked out for them."""
    pairs = zip(names.items(), series, strict=True)
    return {
        role: Column(name, as_data(_as_key(each) if argument_of(role) == "over" else each))
        for (role, name), each in pairs
    }


def _as_key(series: pl.Series) -> pl.Series:
    """Number the values of a struct or a list, which a window may have as its key."""
    if not series.dtype.is_nested():
        return series
    return series.to_frame("key").with_row_index().select(pl.col("index").min().over("key")).to_series()


def unpacked(names: Mapping[str, str], struct: pl.Series) -> list[pl.Series]:
    """Return the field of each role. Polars leaves one out if it was sought as a pattern, and not found."""
    fields = struct.struct.unnest()
    for role in names.keys() - set(fields.columns):
        raise InputError(f"There is no column {names[role]!r}, which {argument_of(role)}= names.")
    return fields.get_columns()


@dataclass(frozen=True)
class Batch:
    """The function that polars calls on whole columns. A class, unlike a closure, lets a plan be pickled."""

    task: Request
    names: Mapping[str, str]
    packed: bool

    def __call__(self, inputs: pl.Series) -> pl.Series:
        try:
            results = series_of(self.task, columns_of(self.names, unpacked(self.names, inputs)))
        except InputError as error:
            if error._values and self.task.method._traits.rowwise:  # a batch does not know where it starts
                raise replace(error._values, place="one batch of the rows").error() from None
            raise
        return pl.DataFrame(results).to_struct(PACKED) if self.packed else results[0]

    @classmethod
    def expression(cls, task: Request, inputs: Mapping[str, pl.Expr], packed: bool) -> pl.Expr:
        batch = cls(task, {role: output_name(role, each) for role, each in inputs.items()}, packed)
        kind = pl.Struct({name: TYPES[kind] for name, kind in task.outputs.items()}) if packed else pl.Float64
        # Only a verb that works row by row may see part of the rows, which pl.map_batches implies in polars 1.
        columns = pl.struct(each.alias(role) for role, each in inputs.items())
        return columns.map_batches(batch, return_dtype=kind, is_elementwise=task.method._traits.rowwise)


def series_of(task: Request, columns: Columns) -> list[pl.Series]:
    results = task.run(columns)
    return [_series(name, results[name], kind) for name, kind in task.outputs.items()]


@dataclass(frozen=True)
class Tabulate:
    """Turns a frame with a column for each role into the report."""

    report: Report
    names: Mapping[str, str]

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        table = self.report.run(columns_of(self.names, frame.get_columns()))
        keys = [frame[role].gather(table.key_rows).alias(self.names[role]) for role in self.report.keys]
        own = (
            pl.concat(self.report.parts(name, table.values[name], partial(_series, name, kind=kind)), rechunk=False)
            for name, kind in self.report.outputs.items()
        )
        return pl.DataFrame([*keys, *own])
