"""polars frames, lazy frames, series and group-by objects."""

from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import polars as pl
from polars.dataframe.group_by import DynamicGroupBy, GroupBy, RollingGroupBy
from polars.lazyframe.group_by import LazyGroupBy

from fdr_frames._api.reports import Reports
from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.verbs import Verbs
from fdr_frames._backends.polars.batches import (
    PACKED,
    TYPES,
    Batch,
    Tabulate,
    columns_of,
    expression_of,
    output_name,
    series_of,
)
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.reading import Columns, Implied
from fdr_frames._columns.values import argument_of, column_of, is_values, split_values
from fdr_frames._errors import InputError

Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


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
        found = {role: expression_of(role, spec, names) for role, spec in inputs.items()}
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
            aliases = {f"{PACKED} {role}": expression for role, expression in rest.items()}
            found = frame.lazy().with_columns(**aliases).select(*aliases).collect().get_columns()
            columns |= columns_of({role: output_name(role, each) for role, each in rest.items()}, found)
        return {role: columns[role] for role in inputs}

    def _run(self, task: Request) -> Frame:
        task.check_names(self._names())
        if isinstance(self._frame, pl.DataFrame):
            return self._frame.hstack(series_of(task, self._load(task.inputs)))
        # One struct, unnested: two separate fields would each run the procedure.
        packed = Batch.expression(task, self._expressions(task.inputs), packed=True)
        return self._frame.with_columns(packed.alias(PACKED)).unnest(PACKED)

    def _report(self, report: Report) -> Frame:
        inputs = self._expressions(report.inputs)
        tabulate = Tabulate(report, {role: output_name(role, each) for role, each in inputs.items()})
        report.check_names(tabulate.names[role] for role in report.keys)
        if isinstance(self._frame, pl.DataFrame):  # refuse values of the wrong length in our own words
            self._load({role: spec for role, spec in report.inputs.items() if is_values(spec)})
        needed = self._frame.select(**inputs)
        if isinstance(needed, pl.DataFrame):
            return tabulate(needed)
        kinds = needed.collect_schema()
        schema = {tabulate.names[role]: kinds[role] for role in report.keys}
        schema |= {name: TYPES[kind] for name, kind in report.outputs.items()}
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
        return series_of(task, self._load(task.inputs))[0]

    def _report(self, report: Report) -> pl.DataFrame:
        names = {role: str(column.name) for role, column in self._load(report.inputs).items()}
        report.check_names(names[role] for role in report.keys)
        return Tabulate(report, names)(pl.DataFrame(self._values(report.inputs)))


class PolarsGroups(PolarsFrame[pl.DataFrame]):
    """False-discovery-rate verbs for `frame.group_by(keys)`. Each group is a family, with its own error rate."""

    def __init__(self, grouped: Any) -> None:
        if type(grouped) is not GroupBy or getattr(grouped, "predicates", None):
            raise InputError(
                "polars does not show the keys of this kind of group-by. Call the verb on the frame, and pass the keys "
                'as over=, as in frame.fdr.bh("p", over="study").'
            )
        super().__init__(grouped.df)
        self._keys = grouped.df.select(*grouped.by, **grouped.named_by).get_columns()

    def _families(self, over: ColumnsLike) -> list[object]:
        return [*self._keys, *super()._families(over)]


GROUP_BYS = (GroupBy, LazyGroupBy, DynamicGroupBy, RollingGroupBy)


def register() -> None:
    pl.api.register_dataframe_namespace("fdr")(PolarsFrame)
    pl.api.register_lazyframe_namespace("fdr")(PolarsFrame)
    pl.api.register_series_namespace("fdr")(PolarsSeries)
    for kind in GROUP_BYS:  # polars has no register for these
        setattr(kind, "fdr", property(PolarsGroups, doc=PolarsGroups.__doc__))  # noqa: B010
