"""polars expressions."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import polars as pl

from fdr_frames._api.reports import Combining, Reports
from fdr_frames._api.source import ColumnLike, Scale
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.tasks.wide import WideRequest, name_for
from fdr_frames._api.verbs import Verbs
from fdr_frames._backends.polars.batches import (
    PACKED,
    Batch,
    columns_of,
    expression_of,
    output_name,
    series_of,
    unpacked,
)
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data
from fdr_frames._columns.reading import Implied
from fdr_frames._engine.core.method import Method
from fdr_frames._errors import InputError


@dataclass(frozen=True)
class _EachColumn:
    """The function that polars calls for each column that an expression stands for, which only polars can list."""

    task: Request
    names: Mapping[str, str]  # of the other arguments' columns

    def __call__(self, inputs: Sequence[pl.Series]) -> pl.Series:
        own = inputs[0]
        first = self.task.reading.first
        others = unpacked(self.names, inputs[-1]) if self.names else []
        others = [each.new_from_index(0, len(own)) if len(each) == 1 else each for each in others]
        columns = dict(columns_of(self.names, others))
        if not self.task.pool:
            return series_of(self.task, {first: Column(own.name or first, as_data(own)), **columns})[0]
        pooled = inputs[1].struct.unnest().get_columns()
        task = WideRequest.of(self.task, {each.name: each.name for each in pooled})
        columns |= columns_of(dict(zip(task.inputs, task.several, strict=False)), pooled)
        # Inside .over() and .agg(), polars hands the column over without its name.
        is_own = [each.name == own.name if own.name else each.equals(own) for each in pooled]
        return series_of(task, columns)[is_own.index(True)]

    @classmethod
    def expression(cls, task: Request, inputs: Mapping[str, pl.Expr]) -> pl.Expr:
        if task.pool and Implied.POSITION in task.reading.implied.values():
            raise InputError("pool=True needs order=, since the tests of one row have no order among themselves.")
        (_, several), *others = inputs.items()
        given = [several, *[pl.struct(several)] * task.pool]
        given += [pl.struct(each.alias(role) for role, each in others)] if others else []
        function = cls(task, {role: output_name(role, each) for role, each in others})
        (name,) = task.outputs
        each = pl.map_groups(given, function, return_dtype=pl.Float64)
        named = partial(_named, prefix=task.prefix, name=name, is_selection=several.meta.is_column_selection())
        return pl.struct(each).map_batches(named).struct.unnest()


def _named(results: pl.Series, prefix: str, name: str, is_selection: bool) -> pl.Series:
    """Name each field after its column. Polars calls this while planning, for the schema."""
    fields = results.struct.fields
    is_plain = len(fields) == 1 and not is_selection  # one value is worked out, as by max_horizontal
    names = [name] if is_plain else [name_for(each, prefix, name) for each in fields]
    return results.alias(PACKED).struct.rename_fields(names)  # under its own name, it might be taken for a pattern


class _VerbExpr(pl.Expr):
    """A verb's expression. Its `.over(keys)` is the verb's `over=`, so that polars calls Python once."""

    _over: Callable[[list[pl.Expr]], pl.Expr | None] | None = None  # polars leaves it out of what it derives

    @classmethod
    def of(cls, plain: pl.Expr, over: Callable[[list[pl.Expr]], pl.Expr | None]) -> pl.Expr:
        own = cast(_VerbExpr, copy.copy(plain))
        own.__class__ = cls
        own._over = over
        return own

    def alias(self, name: str) -> pl.Expr:
        plain = super().alias(name)
        if (over := self._over) is None:
            return plain
        return _VerbExpr.of(plain, lambda keys: None if (found := over(keys)) is None else found.alias(name))

    def over(self, partition_by: Any = None, *more_exprs: Any, **options: Any) -> pl.Expr:
        given = [*(partition_by if isinstance(partition_by, list | tuple) else [partition_by]), *more_exprs]
        keys = [pl.col(key) if isinstance(key, str) else key for key in given]
        are_plain = all(isinstance(key, pl.Expr) and not key.meta.has_multiple_outputs() for key in keys)
        at_once = self._over(keys) if self._over and keys and are_plain and not options else None
        return super().over(partition_by, *more_exprs, **options) if at_once is None else at_once


class _OneNumber(Reports[pl.Expr]):
    """The reports on an expression, of which one number is given."""

    _alone = True

    def __init__(self, expression: pl.Expr, output: str) -> None:
        self._expression = expression
        self._output = output

    def _required(self, value: object, argument: str, meaning: str) -> object:
        return [] if argument == "group" else super()._required(value, argument, meaning)

    def _report(self, report: Report) -> pl.Expr:
        if self._expression.meta.has_multiple_outputs():
            raise InputError("A report on an expression takes one column. Make a call for each.")
        inputs = _inputs(self._expression, report.inputs)
        name = "neg_log10_p" if "neg_log10_p" in report.outputs else self._output
        function = _Scalar(report, {role: output_name(role, each) for role, each in inputs.items()}, name)
        packed = pl.struct(each.alias(role) for role, each in inputs.items())
        return packed.map_batches(function, return_dtype=pl.Float64, returns_scalar=True).alias(name)


@dataclass(frozen=True)
class _Scalar:
    report: Report
    names: Mapping[str, str]
    output: str

    def __call__(self, inputs: pl.Series) -> float | None:
        (value,) = self.report.run(columns_of(self.names, unpacked(self.names, inputs))).values[self.output]
        return None if np.isnan(value) else float(value)


def _inputs(own: pl.Expr, inputs: Mapping[str, object]) -> dict[str, pl.Expr]:
    return {role: own if spec is Implied.SELF else expression_of(role, spec, None) for role, spec in inputs.items()}


def _expression(task: Request, inputs: Mapping[str, pl.Expr]) -> pl.Expr:
    if inputs[task.reading.first].meta.has_multiple_outputs():
        return _EachColumn.expression(task, inputs)
    (name,) = task.outputs
    return Batch.expression(task, inputs, packed=False).alias(name)


def _over(task: Request, inputs: Mapping[str, pl.Expr], keys: list[pl.Expr]) -> pl.Expr | None:
    """Return the verb with these keys as further families, if that is what polars would work out."""
    are_columns = all(each.meta.root_names() or each.meta.has_multiple_outputs() for each in [*inputs.values(), *keys])
    if task.method._traits.rowwise or not are_columns:
        return None
    # In a window, an argument such as pl.col("x").rank() is worked out within each family.
    within = {role: each if each.meta.is_column_selection() else each.over(keys) for role, each in inputs.items()}
    task = replace(task, reading=task.reading.also_over(keys))
    added = list(task.inputs)[len(inputs) :]
    return _expression(task, within | dict(zip(added, keys, strict=True)))


class PolarsExpr(Verbs[pl.Expr]):
    """False-discovery-rate verbs for a polars expression. They give the q-values alone, under their own name.

    An expression for several columns gives each its own, as in `a_q_value`. `.bh().over("g")` is `.bh(over="g")`.
    """

    _alone = True

    def __init__(self, expression: pl.Expr) -> None:
        self._expression = expression

    def _run(self, task: Request) -> pl.Expr:
        inputs = _inputs(self._expression, task.inputs)
        return _VerbExpr.of(_expression(task, inputs), partial(_over, task, inputs))

    def pi0(
        self,
        *,
        method: str | Method | float = "right_boundary",
        z: ColumnLike = None,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
    ) -> pl.Expr:
        """Estimate the share of true nulls. The arguments are those of a table's `pi0`.

        Returns:
            An expression for one number, as `agg` and `over` take.

        Examples:
            >>> import polars as pl
            >>> import fdr_frames
            >>> pl.DataFrame({"p": [0.01, 0.02, 0.03, 0.04, 0.9]}).select(pl.col("p").fdr.pi0(method="storey")).item()
            0.8

        References:
            The default is from Liang and Nettleton (2012) and MacDonald (2018), chapter 2.
        """
        options: dict[str, Any] = {"where": where, "scale": scale, "assume_complete": assume_complete, "check": check}
        return _OneNumber(self._expression, "pi0").pi0(method=method, z=z, **options)

    def combine(
        self,
        *,
        method: Combining = "simes",
        n_tests: int | ColumnLike = None,
        weights: ColumnLike = None,
        at_least: int = 1,
        where: ColumnLike = None,
        scale: Scale = "p",
        assume_complete: bool = False,
        check: bool = True,
    ) -> pl.Expr:
        """Combine these p-values into one. The arguments are those of a table's `combine`.

        Returns:
            An expression for one number, as `agg` and `over` take. Logarithms in give -log10 p out.

        Examples:
            >>> import polars as pl
            >>> import fdr_frames
            >>> pl.DataFrame({"p": [0.01, 0.3]}).select(pl.col("p").fdr.combine()).item()
            0.02

        References:
            The default is from Simes (1986).
        """
        options: dict[str, Any] = {"where": where, "scale": scale, "assume_complete": assume_complete, "check": check}
        report = _OneNumber(self._expression, "p")
        return report.combine(method=method, n_tests=n_tests, weights=weights, at_least=at_least, **options)


def register() -> None:
    pl.api.register_expr_namespace("fdr")(PolarsExpr)
