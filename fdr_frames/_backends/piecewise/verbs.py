"""The steps of a verb that works on families."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fdr_frames._api.tasks.request import Request
from fdr_frames._backends.piecewise.complaints import Place
from fdr_frames._backends.piecewise.labels import FoundLabels, labels_in
from fdr_frames._backends.piecewise.steps import Steps, blaming
from fdr_frames._backends.piecewise.values import JobLimits, Overview, ReturnRoute, Survey
from fdr_frames._columns.reading import Columns
from fdr_frames._engine.checks.families import examine
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.roles import GROUP
from fdr_frames._engine.core.tests import Context, Results, Rows, Tests
from fdr_frames._engine.drivers import chunked
from fdr_frames._engine.drivers.in_memory import blank, wanted_details, with_decisions
from fdr_frames._engine.drivers.repairs import completed, stand_ins
from fdr_frames._notes import Notes


class VerbSteps(Steps):
    def __init__(self, request: Request, names: Mapping[str, Hashable]) -> None:
        super().__init__(request, names)
        self.request = request
        method = request.method._at_level(request.alpha)
        if method._splits(request.details):
            self.method = method
            self.splits = True

    def plan(self, limits: JobLimits, place: Place, surveys: Iterable[Survey]) -> Overview:
        overview = super().plan(limits, place, surveys)
        if groups := overview.codebook.codes.get(GROUP):
            self.request.check_labels(list(groups))
        return overview

    def close(self, overview: Overview, outcomes: Mapping[int, Any]) -> Overview:
        joined = list(self._join(overview, outcomes))
        notes = Notes().merge(
            [overview.notes, *(outcomes[job] for job in sorted(outcomes) if job < overview.layout.buckets)]
        )
        for family, each in zip(overview.large, joined, strict=True):
            family.method._review_rejections(each.rejections, replace(family.context, notes=notes))
        notes.family_sizes.update(family.count.rows for family in overview.counted)
        self.request.conclude(notes)
        return replace(overview, joined=joined, notes=notes)

    def finish(self, overview: Overview, route: ReturnRoute, replies: Mapping[int, Any]) -> Results:
        """Return the new columns of a piece."""
        request = self.request
        out = {name: blank(result, route.rows) for result, name in request.names.items()}
        for job, places in route.buckets.items():
            for name, values in replies[job].items():
                out[name][places] = values
        found = list(route.direct.values())
        for index, (places, way, columns) in route.large.items():
            family = overview.large[index]
            joined = overview.joined[index]
            answers = {number: replies[job] for number, job in enumerate(family.jobs) if job in replies}
            tests = overview.codebook.tests(columns)
            with blaming(family.name):
                results = chunked.q_values(family.rule, answers, way, joined, family.logs)
                if request.details:
                    results |= chunked.details(family.rule, tests, family.context, joined)
                found.append((places, family.rule.finished(tests, results)))
        for places, results in found:
            with np.errstate(all="ignore"):
                results = completed(
                    with_decisions(results, request.alpha, "neg_log10_q" in request.names), request.names
                )
            for result, name in request.names.items():
                out[name][places] = results[result][0]
        return out

    def _labels(self, rows: Rows) -> FoundLabels:
        is_needed = rows.length and (self.splits or self.request.method._named_groups)
        return labels_in(rows, self._most_labels) if is_needed else {}

    def _prepared(self, name: str, count: chunked.Count, sample: Tests) -> tuple[Procedure, Context]:
        request = self.request
        method = self.method
        assert method is not None
        context = Context(request.alpha, count.size(), sample, wanted_details(method, request.names))
        if request.scrutiny.check:
            common = examine(sample, self.approach, request.scrutiny, not self.has_families, count.gist)
            method = next((other.method for other in stand_ins(method, sample, common, context)), method)
        return method, context

    def _bucket(self, task: Request, columns: Columns, lengths: Sequence[int]) -> tuple[Sequence[Results], Notes]:
        notes = Notes()
        ends = np.cumsum(lengths)
        results = task.compute(task.reading.read(columns, Notes()), notes)
        parts = [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
        return [{name: values[part] for name, values in results.items()} for part in parts], notes
