"""The steps of a report."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdr_frames._api.tasks.reports import REPORT_ALPHA, Combine, Pi0, Report, Summary
from fdr_frames._backends.piecewise.columns import concatenate
from fdr_frames._backends.piecewise.families import Families
from fdr_frames._backends.piecewise.steps import Steps, blaming
from fdr_frames._backends.piecewise.values import Overview
from fdr_frames._columns.label_order import in_order_of_labels
from fdr_frames._columns.reading import Columns
from fdr_frames._engine.checks import policy
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.roles import P
from fdr_frames._engine.core.tests import Context, Results, Rows, Tests
from fdr_frames._engine.drivers import chunked
from fdr_frames._engine.kernels.arrays import Array, Bools, Ints
from fdr_frames._notes import Notes


class ReportPart(NamedTuple):
    """Some rows of a report: the data of each key's role, and the report's own columns."""

    keys: dict[str, Any]
    values: Results
    notes: Notes


class ReportSteps(Steps):
    """The steps of a report that needs whole families."""

    def __init__(self, report: Report, names: Mapping[str, Hashable]) -> None:
        super().__init__(report, names)
        self.report = report

    def close(self, overview: Overview, outcomes: Mapping[int, Any], categories: Mapping[str, Any]) -> ReportPart:
        """Return the whole report, in the order of its keys. Some of those have `categories`, by their slots."""
        overview = replace(overview, joined=list(self._join(overview, outcomes)))
        parts = [outcomes[job] for job in sorted(outcomes) if job < overview.layout.buckets]
        for index, family in enumerate(overview.counted):
            notes = Notes()
            with blaming(family.name):
                found = self._large(overview, index, notes)
            own: Results = {
                name: np.asarray(found[name], kind).reshape(-1) for name, kind in self.report.outputs.items()
            }
            again = np.zeros(len(next(iter(own.values()))), np.int64)
            parts.append(ReportPart({role: key.take(again) for role, key in family.keys.items()}, own, notes))
        keys = {role: concatenate(role, [part.keys[role] for part in parts]) for role in self.report.keys}
        values = {name: np.concatenate([part.values[name] for part in parts]) for name in self.report.outputs}
        if keys:
            order = in_order_of_labels([replace(key, categories=categories.get(role)) for role, key in keys.items()])
            keys = {role: key.take(order) for role, key in keys.items()}
            values = {name: column[order] for name, column in values.items()}
        notes = Notes().merge([overview.notes, *(part.notes for part in parts)])
        self.report.conclude(notes)
        return ReportPart({role: key.data for role, key in keys.items()}, values, notes)

    def _shipped(self, rows: Rows, families: Families) -> Bools | None:
        if (counted := self._counted(rows)) is None:
            return None
        shipped = counted.copy()
        shipped[families.key_rows] = True  # a family without tests has its line too
        return shipped

    def _bucket(self, task: Report, columns: Columns, lengths: Sequence[int]) -> tuple[Sequence[Results], ReportPart]:
        notes = Notes()
        key_rows, values = task.compute(task.reading.read(columns, Notes()), columns, notes)
        return (), ReportPart({role: columns[role].take(key_rows).data for role in self.report.keys}, values, notes)

    def _large(self, overview: Overview, index: int, notes: Notes) -> Mapping[str, Array | float]:
        """Return the report's columns for one large family."""
        raise NotImplementedError


class _Pi0Steps(ReportSteps):
    report: Pi0
    splits = True

    def _counts(self, tests: Tests) -> Array:
        return self.report.count(tests)

    def _large(self, overview: Overview, index: int, notes: Notes) -> Mapping[str, Array | float]:
        name, _, count = overview.counted[index]
        context = Context(REPORT_ALPHA, count.size(), Tests({P: count.top[None]}), notes=notes)
        line = self.report.from_counts(count.counts, context, count.gist)
        for finding in context.findings:
            policy.record(finding, notes, name)
        return line


class _CombineSteps(ReportSteps):
    """A large group's p is the least q-value of a stepwise rule, as Simes' is of BH."""

    report: Combine
    splits = True

    def __init__(self, report: Combine, names: Mapping[str, Hashable]) -> None:
        super().__init__(report, names)
        self.method = report.combination

    def _prepared(self, name: str, count: chunked.Count, sample: Tests) -> tuple[Procedure, Context]:
        return self.report.combination, Context(REPORT_ALPHA, count.size(), sample)

    def _large(self, overview: Overview, index: int, notes: Notes) -> Mapping[str, Array | float]:
        least = np.full((1, 1), overview.joined[index].least_q)
        family = overview.large[index]
        p, log10_p = (10.0**least, least) if family.logs else (least, None)
        weight = overview.counted[index].count.counts
        return self.report.combination.line(p, log10_p, family.context.family_size, weight, notes)


class _SummarySteps(ReportSteps):
    """A large family's counts are the sums of its pieces' own summaries."""

    report: Summary
    splits = True

    def _counted(self, rows: Rows) -> None:
        return None

    def _count(
        self, rows: Rows, columns: Columns, places: Ints | slice, share: float, seed: Sequence[int]
    ) -> chunked.Count:
        if not isinstance(places, slice):
            columns = {role: column.take(places) for role, column in columns.items()}
        found, largest, stated = self.report.counts(
            replace(self.reading.read(columns, Notes()), family=None), 1, columns
        )
        return chunked.Count(len(columns["p"]), found, largest[~np.isnan(largest)], stated, [])

    def _large(self, overview: Overview, index: int, notes: Notes) -> Mapping[str, Array | float]:
        count = overview.counted[index].count
        largest = np.fmax.reduce(count.top, initial=np.nan, keepdims=True)
        return self.report.from_counts(count.counts, largest, count.stated[-1:], notes)


def report_steps(report: Report, names: Mapping[str, Hashable]) -> ReportSteps:
    if isinstance(report, Pi0) and report.estimator._splits(details=False):
        return _Pi0Steps(report, names)
    if isinstance(report, Combine) and report.combination._splits(details=False):
        return _CombineSteps(report, names)
    return (_SummarySteps if isinstance(report, Summary) else ReportSteps)(report, names)
