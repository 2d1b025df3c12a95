"""The verbs on a Dask DataFrame, and the tasks that run the batch steps on its partitions."""

from __future__ import annotations

import sys
import zlib
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
from dask.dataframe.dispatch import make_meta
from dask.dataframe.utils import has_known_categories

from fdr_frames._api.reports import Reports
from fdr_frames._api.source import ColumnsLike
from fdr_frames._api.tasks.reports import Report, ReportRows
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.verbs import Verbs
from fdr_frames._backends.dask.graph import Graph, Key, Mail, united
from fdr_frames._backends.dask.lineage import one_table, with_same_rows
from fdr_frames._backends.dask.matching import Matcher
from fdr_frames._backends.pandas import frames as pandas_backend
from fdr_frames._backends.piecewise.complaints import add_up, watch
from fdr_frames._backends.piecewise.reports import ReportSteps, report_steps
from fdr_frames._backends.piecewise.steps import Steps, added_up
from fdr_frames._backends.piecewise.values import JobLimits, Overview, RangeTotals, ReturnRoute, Survey
from fdr_frames._backends.piecewise.verbs import VerbSteps
from fdr_frames._backends.piecewise.wide import verb_steps
from fdr_frames._columns.reading import Columns
from fdr_frames._columns.values import argument_of, is_values, name_of
from fdr_frames._engine.core.passes import MOST_PASSES
from fdr_frames._errors import FdrWarning, InputError
from fdr_frames._notes import Notes

Frame = TypeVar("Frame")

LEAST_JOB_ROWS = 1 << 15  # a smaller family is never split


@dataclass(frozen=True)
class _Inputs:
    """Where each role's column is in a partition."""

    labels: Mapping[str, Hashable]
    names: Mapping[str, Hashable]
    borrowed: list[str]  # the columns that were added to hold a Series
    has_unknown_order: bool  # order= is categories that Dask does not know, as when it reads them from parquet

    def load(self, partition: pd.DataFrame) -> Columns:
        columns = pandas_backend.load(partition, self.labels)
        if self.has_unknown_order:
            _refuse_lost_order(self.names["order"], pandas_backend.find(partition, "order", self.labels["order"]).dtype)
        return {role: replace(column, name=self.names[role]) for role, column in columns.items()}

    def values(self, partition: pd.DataFrame) -> list[Any]:
        return [pandas_backend.find(partition, role, label) for role, label in self.labels.items()]

    def stamp(self, partition: pd.DataFrame) -> int:
        first = pd.Series(pandas_backend.find(partition, *next(iter(self.labels.items()))))
        return zlib.crc32(pd.util.hash_pandas_object(first, index=False).to_numpy().tobytes())


class DaskFrame(Verbs[Frame], Reports[Frame], Generic[Frame]):
    """False-discovery-rate verbs for a Dask DataFrame. They are lazy, and a family may span any partitions."""

    def __init__(self, frame: Frame) -> None:
        self._frame: Any = frame

    def _split(self, keys: ColumnsLike) -> list[object]:
        return pandas_backend.PandasFrame(_empty(self._frame))._split(keys)

    def _names(self) -> Sequence[Hashable]:
        return list(self._frame.columns.get_level_values(0))

    def _blank(self) -> pl.LazyFrame:
        return pandas_backend.PandasFrame(_empty(self._frame))._blank()

    def _resolve(self, inputs: Mapping[str, Any]) -> tuple[Any, _Inputs]:
        """Return the frame, with a column for each Series among the inputs, and where the inputs are."""
        meta = _empty(self._frame)
        series = {}
        labels = {}
        names = {}
        for role, given in inputs.items():
            spec = given(self._frame) if callable(given) and not type(given).__module__.startswith("pandas") else given
            if isinstance(spec, dd.Series):
                labels[role] = f"fdr_frames {role}"
                names[role] = name_of(role, spec)
                series[f"fdr_frames {role}"] = spec
            elif callable(spec) or (is_values(spec) and not isinstance(spec, tuple)):
                raise InputError(
                    f"On Dask {argument_of(role)}= must be a column's name or a Dask Series, such as ddf['a'] > 0; "
                    f"got {type(spec).__name__}."
                )
            else:
                labels[role] = spec
                names[role] = name_of(role, pandas_backend.find(meta, role, spec))
        frame = self._frame.assign(**series) if series else self._frame
        order = pandas_backend.find(_empty(frame), "order", labels["order"]) if "order" in labels else None
        is_unsure = isinstance(getattr(order, "dtype", None), pd.CategoricalDtype) and not has_known_categories(order)
        return frame, _Inputs(labels, names, list(series), is_unsure)

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        frame, found = self._resolve(inputs)
        return found.load(_needed(frame, found).compute())

    def _run(self, task: Request) -> Frame:
        task.check_names(self._names())
        frame, inputs = self._resolve(task.inputs)
        meta = pandas_backend.attach(_empty(frame), {name: np.empty(0, kind) for name, kind in task.outputs.items()})
        matcher = Matcher(inputs.values, list(task.outputs))
        result = with_same_rows(frame, meta, partial(_add_columns, task, inputs), matcher)
        return cast(Frame, result.drop(columns=inputs.borrowed) if inputs.borrowed else result)

    def _report(self, report: Report) -> Frame:
        frame, inputs = self._resolve(report.inputs)
        report.check_names(inputs.names[role] for role in report.keys)
        keys = {
            inputs.names[role]: pandas_backend.find(_empty(frame), role, inputs.labels[role]) for role in report.keys
        }
        nothing = ReportRows(np.empty(0, np.int64), {name: np.empty(0, kind) for name, kind in report.outputs.items()})
        meta = pandas_backend.tabulate(report, keys, nothing)
        return cast(Frame, one_table(_needed(frame, inputs), meta, partial(_add_report, report, inputs, meta)))


def _add_columns(task: Request, inputs: _Inputs, graph: Graph) -> list[Key]:
    if task.method._traits.rowwise:
        run = partial(_run_rowwise, task, inputs)
        return [graph.add("rows", run, *each) for each in enumerate(graph.sources)]
    tasks = _Tasks(verb_steps(task, inputs.names), inputs, len(graph.sources))
    overview, routes, replies, outcomes = tasks.add_to(graph)
    overview = graph.add("close", tasks.close, overview, outcomes)
    pieces = zip(graph.sources, routes, graph.exchange(replies, by=0), strict=True)
    return [graph.add("finish", tasks.finish, overview, *piece) for piece in pieces]


def _add_report(report: Report, inputs: _Inputs, meta: pd.DataFrame, graph: Graph) -> list[Key]:
    tasks = _Tasks(report_steps(report, inputs.names), inputs, len(graph.sources))
    overview, _, _, outcomes = tasks.add_to(graph)
    return [graph.add("report", partial(tasks.tabulate, meta), overview, outcomes)]


class _Tasks:
    """The tasks of one verb or report. There are as many slots for jobs as there are partitions."""

    def __init__(self, steps: Steps, inputs: _Inputs, partitions: int) -> None:
        self.steps = steps
        self.inputs = inputs
        self.limits = JobLimits(partitions, LEAST_JOB_ROWS)

    def add_to(self, graph: Graph) -> tuple[Key, list[Key], list[Key], list[Key]]:
        """Go as far as the jobs. Return the overview, each partition's route, and each slot's replies and outcomes."""
        overview = graph.add("plan", self.plan, [graph.add("survey", self.survey, each) for each in graph.sources])
        if self.steps.splits:
            counts = [graph.add("count", self.count, overview, *each) for each in enumerate(graph.sources)]
            overview = graph.add("tune", partial(self.steps.tune, self.limits), overview, counts)
        for _ in range(MOST_PASSES * self.steps.learns_in_passes):
            found = [graph.add("look", self.look, overview, each) for each in graph.sources]
            found = graph.reduced("add", added_up, found)
            overview = graph.add("learn", partial(self.steps.learn, self.limits), overview, found)
        dealt = [graph.add("deal", self.deal, overview, *each) for each in enumerate(graph.sources)]
        overview = graph.add("place", self.steps.place, overview, graph.pick("totals", dealt, 2))
        received = graph.exchange(graph.pick("job_inputs", dealt, 0), by=1)
        worked = [graph.add("work", self.work, overview, mail) for mail in received]
        routes = graph.pick("route", dealt, 1)
        return overview, routes, graph.pick("replies", worked, 0), graph.pick("outcomes", worked, 1)

    def survey(self, partition: pd.DataFrame) -> Survey:
        return self.steps.survey(self.limits, self.inputs.load(partition))

    def plan(self, surveys: Sequence[Survey]) -> Overview:
        return self.steps.plan(self.limits, lambda row: f"row {row + 1}", surveys)

    def count(self, overview: Overview, piece: int, partition: pd.DataFrame) -> Any:
        return self.steps.count(overview, piece, self.inputs.load(partition))

    def look(self, overview: Overview, partition: pd.DataFrame) -> dict[int, Any]:
        return self.steps.look(overview, self.inputs.load(partition)) if overview.tuning else {}

    def deal(
        self, overview: Overview, piece: int, partition: pd.DataFrame
    ) -> tuple[Mail, tuple[int, ReturnRoute], RangeTotals]:
        job_inputs, route, totals = self.steps.deal(overview, piece, self.inputs.load(partition))
        stamp = self.inputs.stamp(partition)
        return {(piece, job): (stamp, job_input) for job, job_input in job_inputs.items()}, (stamp, route), totals

    def work(self, overview: Overview, mail: Mail) -> tuple[Mail, dict[int, Any]]:
        jobs: dict[int, dict[int, Any]] = defaultdict(dict)
        for (piece, job), (_, job_input) in mail.items():
            jobs[job][piece] = job_input
        replies: Mail = {}
        outcomes = {}
        for job in sorted(jobs):
            answers, outcomes[job] = self.steps.work(overview, job, jobs[job])
            replies |= {(piece, job): (mail[piece, job][0], answer) for piece, answer in answers.items()}
        return replies, outcomes

    def close(self, overview: Overview, outcomes: Sequence[dict[int, Any]]) -> Overview:
        assert isinstance(self.steps, VerbSteps)
        overview = self.steps.close(overview, united(outcomes))
        _announce(overview.notes, self.steps.has_families)
        return overview

    def finish(
        self, overview: Overview, partition: pd.DataFrame, route: tuple[int, ReturnRoute], mail: Mail
    ) -> pd.DataFrame:
        assert isinstance(self.steps, VerbSteps)
        if {route[0], *(stamp for stamp, _ in mail.values())} != {self.inputs.stamp(partition)}:
            raise InputError(
                "A partition was lost and came out differently the second time, as after a shuffle or random numbers, "
                "so its q-values no longer match its rows. Run again, or first write the input with to_parquet()."
            )
        replies = {job: reply for (_, job), (_, reply) in mail.items()}
        return pandas_backend.attach(partition, self.steps.finish(overview, route[1], replies))

    def tabulate(self, meta: pd.DataFrame, overview: Overview, outcomes: Sequence[dict[int, Any]]) -> pd.DataFrame:
        assert isinstance(self.steps, ReportSteps)
        given = {role: meta[self.inputs.names[role]] for role in self.steps.report.keys}
        categories = {role: key.cat.categories for role, key in given.items() if _has_known_categories(key)}
        data, values, notes = self.steps.close(overview, united(outcomes), categories)
        _announce(notes, self.steps.has_families)
        keys = {
            self.inputs.names[role]: _as_series(key, meta[self.inputs.names[role]].dtype) for role, key in data.items()
        }
        return pandas_backend.tabulate(
            self.steps.report, keys, ReportRows(np.arange(len(next(iter(values.values())))), values)
        )


def _empty(frame: Any) -> pd.DataFrame:
    return cast(pd.DataFrame, make_meta(frame))


def _has_known_categories(column: pd.Series[Any]) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype) and has_known_categories(column)


def _needed(frame: Any, inputs: _Inputs) -> Any:
    return frame[[label for label in dict.fromkeys(inputs.labels.values()) if label in frame.columns]]


def _run_rowwise(task: Request, inputs: _Inputs, piece: int, partition: pd.DataFrame) -> pd.DataFrame:
    results, complaints = watch(lambda columns, _: task.run(columns), inputs.load(partition))
    add_up([complaints], lambda row: f"row {row + 1} of partition {piece}" if piece else f"row {row + 1}")
    assert results is not None
    return pandas_backend.attach(partition, results)


def _refuse_lost_order(name: Hashable, kind: object) -> None:
    if isinstance(kind, pd.CategoricalDtype) and not kind.ordered and kind.categories.dtype.kind in "iufbmM":
        raise InputError(
            f"Column {name!r} holds categories that are not text, and parquet does not keep their order. State it with "
            ".astype(pd.CategoricalDtype([...], ordered=True)), or convert the column to order by its values."
        )


def _as_series(data: Any, dtype: Any) -> pd.Series[Any]:
    """Return a report's key column in the type that it has in the input."""
    series = pd.Series(data if isinstance(data, np.ndarray) else data.to_pandas(integer_object_nulls=True))
    if isinstance(dtype, pd.CategoricalDtype) and not series.dropna().isin(dtype.categories).all():
        return series.astype("category")  # Dask did not know the categories
    is_narrower = isinstance(dtype, np.dtype) and dtype.kind in "iub" and series.dtype != dtype
    return series if is_narrower else series.astype(dtype)


def _announce(notes: Notes, has_families: bool) -> None:
    """Warn; from a cluster's worker, in the client's process."""
    distributed = sys.modules.get("distributed")
    try:
        worker = distributed and distributed.get_worker()
    except ValueError:
        worker = None
    if distributed and worker:
        notes.announce(has_families, lambda message: distributed.warn(message, FdrWarning))
    else:
        notes.announce(has_families)
