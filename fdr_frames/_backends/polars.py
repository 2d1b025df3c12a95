"""polars frames, lazy frames, series and expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl

from fdr_frames._api.reports import Reports
from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.tasks.wide import WideRequest, name_for
from fdr_frames._api.verbs import Verbs
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.reading import Columns, Implied
from fdr_frames._columns.values import argument_of, column_of, is_values, name_of, split_values
from fdr_frames._engine.kernels.arrays import Array
from fdr_frames._errors import InputError, unknown

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)

_TYPES: dict[type, Any] = {float: pl.Float64, bool: pl.Boolean, int: pl.Int64, str: pl.String}
_PACKED = "fdr_frames results"


def _series(name: str, values: Array, kind: type) -> pl.Series:
    """Return a result, with null for NaN: in polars NaN is greater than any number."""
    if kind is float:
        return pl.Series(name, values, nan_to_null=bool(np.isnan(values.min(initial=0))))
    return pl.Series(name, values.tolist() if kind is str else values, _TYPES[kind])


def _column_named(name: str) -> pl.Expr:
    """Return the column of exactly this name. `pl.col` takes "*" and "^g$" for patterns."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        return pl.col(f"^{pl.escape_regex(name)}$").alias(name)
    return pl.col(name)


def _expression(role: str, spec: Any, names: Sequence[str] | None) -> pl.Expr:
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


def _name(role: str, expression: pl.Expr) -> str:
    return expression.meta.output_name(raise_if_undetermined=False) or str(name_of(role, None))


def _columns(names: Mapping[str, str], series: Sequence[pl.Series]) -> Columns:
    """Pair roles with the columns that polars worked out for them."""
    return {role: Column(name, as_data(each)) for (role, name), each in zip(names.items(), series, strict=True)}


def _unpacked(names: Mapping[str, str], struct: pl.Series) -> list[pl.Series]:
    """Return the field of each role. Polars leaves one out if it was sought as a pattern, and not found."""
    fields = struct.struct.unnest()
    for role in names.keys() - set(fields.columns):
        raise InputError(f"There is no column {names[role]!r}, which {argument_of(role)}= names.")
    return fields.get_columns()


@dataclass(frozen=True)
class _Batch:
    """The function that polars calls on whole columns. A class, unlike a closure, lets a plan be pickled."""

    task: Request
    names: Mapping[str, str]
    packed: bool

    def __call__(self, inputs: pl.Series) -> pl.Series:
        results = _results(self.task, _columns(self.names, _unpacked(self.names, inputs)))
        return pl.DataFrame(results).to_struct(_PACKED) if self.packed else results[0]

    @classmethod
    def expression(cls, task: Request, inputs: Mapping[str, pl.Expr], packed: bool) -> pl.Expr:
        batch = cls(task, {role: _name(role, each) for role, each in inputs.items()}, packed)
        kind = pl.Struct({name: _TYPES[kind] for name, kind in task.outputs.items()}) if packed else pl.Float64
        # Never is_elementwise=True, which pl.map_batches implies in polars 1: it would see only part of a family.
        return pl.struct(each.alias(role) for role, each in inputs.items()).map_batches(batch, return_dtype=kind)


@dataclass(frozen=True)
class _EachColumn:
    """The function that polars calls for each column that an expression stands for, which only polars can list."""

    task: Request
    names: Mapping[str, str]  # of the other arguments' columns

    def __call__(self, inputs: Sequence[pl.Series]) -> pl.Series:
        own = inputs[0]
        first = self.task.reading.first
        others = _unpacked(self.names, inputs[-1]) if self.names else []
        others = [each.new_from_index(0, len(own)) if len(each) == 1 else each for each in others]
        columns = dict(_columns(self.names, others))
        if not self.task.pool:
            return _results(self.task, {first: Column(own.name or first, as_data(own)), **columns})[0]
        pooled = inputs[1].struct.unnest().get_columns()
        task = WideRequest.of(self.task, {each.name: each.name for each in pooled})
        columns |= _columns(dict(zip(task.inputs, task.several, strict=False)), pooled)
        # Inside .over() and .agg(), polars hands the column over without its name.
        is_own = [each.name == own.name if own.name else each.equals(own) for each in pooled]
        return _results(task, columns)[is_own.index(True)]

    @classmethod
    def expression(cls, task: Request, inputs: Mapping[str, pl.Expr]) -> pl.Expr:
        if task.pool and Implied.POSITION in task.reading.implied.values():
            raise InputError("pool=True needs order=, since the tests of one row have no order among themselves.")
        (_, several), *others = inputs.items()
        given = [several, *[pl.struct(several)] * task.pool]
        given += [pl.struct(each.alias(role) for role, each in others)] if others else []
        function = cls(task, {role: _name(role, each) for role, each in others})
        (name,) = task.outputs
        each = pl.map_groups(given, function, return_dtype=pl.Float64)
        named = partial(_named, prefix=task.prefix, name=name, is_selection=several.meta.is_column_selection())
        return pl.struct(each).map_batches(named).struct.unnest()


def _named(results: pl.Series, prefix: str, name: str, is_selection: bool) -> pl.Series:
    """Name each field after its column. Polars calls this while planning, for the schema."""
    fields = results.struct.fields
    is_plain = len(fields) == 1 and not is_selection  # one value is worked out, as by max_horizontal
    names = [name] if is_plain else [name_for(each, prefix, name) for each in fields]
    return results.alias(_PACKED).struct.rename_fields(names)  # under its own name, it might be taken for a pattern


def _results(task: Request, columns: Columns) -> list[pl.Series]:
    results = task.run(columns)
    return [_series(name, results[name], kind) for name, kind in task.outputs.items()]


@dataclass(frozen=True)
class _Tabulate:
    """Turns a frame with a column for each role into the report."""

    report: Report
    names: Mapping[str, str]

    def __call__(self, frame: pl.DataFrame) -> pl.DataFrame:
        table = self.report.run(_columns(self.names, frame.get_columns()))
        keys = [frame[role].gather(table.key_rows).alias(self.names[role]) for role in self.report.keys]
        own = (
            pl.concat(self.report.parts(name, table.values[name], partial(_series, name, kind=kind)), rechunk=False)
            for name, kind in self.report.outputs.items()
        )
        return pl.DataFrame([*keys, *own])


class PolarsFrame(Verbs[Frame], Reports[Frame], Generic[Frame]):
    """False-discovery-rate verbs for a polars DataFrame or LazyFrame. Lazy stays lazy."""

    def __init__(self, frame: Frame) -> None:
        self._frame: Frame = frame

    def _names(self) -> list[str]:
        return self._frame.columns if isinstance(self._frame, pl.DataFrame) else self._frame.collect_schema().names()

    def _blank(self) -> pl.LazyFrame:
        return self._frame.lazy()

    def _expressions(self, inputs: Mapping[str, object]) -> dict[str, pl.Expr]:
        names = self._names()
        found = {role: _expression(role, spec, names) for role, spec in inputs.items()}
        for role, expression in found.items():
            if (
                expression.meta.has_multiple_outputs()
                and self._frame.lazy().select(expression).collect_schema().len() != 1
            ):
                raise InputError(f"{argument_of(role)}= must stand for one column. For over= and group=, give a list.")
        return found

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        frame = self._frame
        columns: dict[str, Column] = {}
        if isinstance(frame, pl.DataFrame):  # names and values need no query
            names = set(frame.columns)
            for role, spec in inputs.items():
                if isinstance(spec, str) and spec in names:
                    columns[role] = Column(spec, as_data(frame.get_column(spec)))
                elif is_values(spec):
                    columns[role] = column_of(role, spec, frame.height)
        if rest := self._expressions({role: spec for role, spec in inputs.items() if role not in columns}):
            # with_columns, unlike select, gives a lone literal the frame's height.
            aliases = {f"{_PACKED} {role}": expression for role, expression in rest.items()}
            found = frame.lazy().with_columns(**aliases).select(*aliases).collect().get_columns()
            columns |= _columns({role: _name(role, each) for role, each in rest.items()}, found)
        return {role: columns[role] for role in inputs}

    def _run(self, task: Request) -> Frame:
        task.check_names(self._names())
        if isinstance(self._frame, pl.DataFrame):
            return self._frame.hstack(_results(task, self._load(task.inputs)))
        # One struct, unnested: two separate fields would each run the procedure.
        packed = _Batch.expression(task, self._expressions(task.inputs), packed=True)
        return self._frame.with_columns(packed.alias(_PACKED)).unnest(_PACKED)

    def _report(self, report: Report) -> Frame:
        inputs = self._expressions(report.inputs)
        tabulate = _Tabulate(report, {role: _name(role, each) for role, each in inputs.items()})
        report.check_names(tabulate.names[role] for role in report.keys)
        if isinstance(self._frame, pl.DataFrame):  # refuse values of the wrong length in our own words
            self._load({role: spec for role, spec in report.inputs.items() if is_values(spec)})
        needed = self._frame.select(**inputs)
        if isinstance(needed, pl.DataFrame):
            return tabulate(needed)
        kinds = needed.collect_schema()
        schema = {tabulate.names[role]: kinds[role] for role in report.keys}
        schema |= {name: _TYPES[kind] for name, kind in report.outputs.items()}
        return needed.map_batches(
            tabulate, schema=schema, predicate_pushdown=False, projection_pushdown=False, slice_pushdown=False
        )


class PolarsSeries(Verbs[pl.Series], Reports[pl.DataFrame]):
    """False-discovery-rate verbs for a polars Series of p-values. They return the q-values alone."""

    _alone = True

    def __init__(self, series: pl.Series) -> None:
        self._series = series

    def _split(self, keys: ColumnsLike) -> list[object]:
        return split_values(keys)

    def _values(self, inputs: Mapping[str, object]) -> dict[str, Any]:
        return {role: self._series if spec is Implied.SELF else spec for role, spec in inputs.items()}

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        return {role: column_of(role, values, len(self._series)) for role, values in self._values(inputs).items()}

    def _run(self, task: Request) -> pl.Series:
        return _results(task, self._load(task.inputs))[0]

    def _report(self, report: Report) -> pl.DataFrame:
        names = {role: str(column.name) for role, column in self._load(report.inputs).items()}
        report.check_names(names[role] for role in report.keys)
        return _Tabulate(report, names)(pl.DataFrame(self._values(report.inputs)))


class PolarsExpr(Verbs[pl.Expr]):
    """False-discovery-rate verbs for a polars expression. They give the q-values alone, under their own name.

    An expression for several columns gives each its own, as in `a_q_value`.

    `.bh(over="g")` calls Python once; `.bh().over("g")` gives the same answer with a call for each family.
    """

    _alone = True

    def __init__(self, expression: pl.Expr) -> None:
        self._expression = expression

    def _run(self, task: Request) -> pl.Expr:
        inputs = {
            role: self._expression if spec is Implied.SELF else _expression(role, spec, None)
            for role, spec in task.inputs.items()
        }
        if self._expression.meta.has_multiple_outputs():
            return _EachColumn.expression(task, inputs)
        (name,) = task.outputs
        return _Batch.expression(task, inputs, packed=False).alias(name)


def register() -> None:
    pl.api.register_dataframe_namespace("fdr")(PolarsFrame)
    pl.api.register_lazyframe_namespace("fdr")(PolarsFrame)
    pl.api.register_series_namespace("fdr")(PolarsSeries)
    pl.api.register_expr_namespace("fdr")(PolarsExpr)
