"""The steps that a verb or a report takes on a table in pieces. A back end schedules them and moves their data.

    each piece      all pieces      each job
    survey      ->  plan                            check the values; find the buckets and the large families
    count       ->  tune                            only for large families
    look        ->  learn                           several times, for those that are learned in passes
    deal        ->  place       ->  work            a job is a bucket of whole families, or a range of a large one
    finish      <-  close       <-

Each step of the middle column returns a fuller `Overview`. Every step is a pure function, so it can be run again.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.tasks.screening import spelled_alike
from fdr_frames._backends.piecewise.columns import (
    by_ranks,
    check_one_order,
    concatenate,
    orderings,
    portable,
    ranked_order_error,
)
from fdr_frames._backends.piecewise.complaints import Place, add_up, watch
from fdr_frames._backends.piecewise.families import Allotment, Families
from fdr_frames._backends.piecewise.labels import Codebook, FoundLabels
from fdr_frames._backends.piecewise.values import (
    Counted,
    JobInput,
    JobLimits,
    Large,
    Overview,
    RangeTotals,
    Reply,
    ReturnRoute,
    Survey,
    Tuning,
)
from fdr_frames._columns.covariates import holds_labels
from fdr_frames._columns.draws import packed
from fdr_frames._columns.reading import Columns, slots_of
from fdr_frames._columns.values import is_ranked, may_be_labels
from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.spellings import ALPHABET, NUMBER
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core import faults, passes
from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.roles import OVER, P
from fdr_frames._engine.core.rules import Accumulated, Direct, Rule
from fdr_frames._engine.core.tests import Context, Results, Rows, Tests
from fdr_frames._engine.drivers import chunked
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.signals.grid import MOST_CELLS
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

_SCREENED = 10_000  # tests of a large family to sample, at least, for the checks
_SAMPLED_FOR_PASSES = 1 << 17  # the more marks a covariate has, the fewer of its values must be fetched
_MANY_LABELS = "its groups, labels and covariates have too many combinations to be counted, so "


class Steps:
    """The steps that verbs and reports share. `names` has the name of each role's column."""

    splits = False  # a large family can be worked through in parts
    method: Procedure | None = None  # whose rule to run on the ranges of a large family

    def __init__(self, task: Request | Report, names: Mapping[str, Hashable]) -> None:
        self.task = task
        self.reading = task.reading
        self.names = names
        self.has_families = OVER in task.reading.roles
        self.approach = task.approach

    @property
    def learns_in_passes(self) -> bool:
        return isinstance(self.method, passes.InPasses)

    @property
    def _most_labels(self) -> float:
        return MOST_CELLS if self.learns_in_passes else math.inf

    def survey(self, limits: JobLimits, columns: Columns) -> Survey:
        rows, complaints = watch(self.reading.read, columns)
        if rows is None:
            return Survey(complaints)
        families = Families.of(rows, columns)
        sketch = with_dropped = families.sketch(self._counted(rows), limits.jobs)
        if self.approach is Approach.FIXED and rows.dropped is not None and rows.tested is not None:
            with_dropped = families.sketch(rows.tested | rows.dropped, limits.jobs)
        found = {
            slot: orderings(column, rows.tested)
            for slot, column in columns.items()
            if is_ranked(slot) and not (may_be_labels(slot) and holds_labels(column))
        }
        return Survey(complaints, sketch, self._labels(rows), found, Glance.of(rows, whole=False), with_dropped)

    def plan(self, limits: JobLimits, place: Place, surveys: Iterable[Survey]) -> Overview:
        complaints = []
        sketches = []
        with_dropped = []
        glance = Glance()
        codebook = Codebook(self._most_labels)
        found: dict[str, set[Hashable]] = {}
        for survey in surveys:
            complaints.append(survey.complaints)
            glance = glance.plus(survey.glance)
            sketches += [survey.sketch] if survey.sketch else []
            with_dropped += [survey.with_dropped] if survey.with_dropped else []
            codebook.add(survey.labels)
            for role, kinds in survey.orderings.items():
                found[role] = found.get(role, set()) | kinds
        notes = add_up(complaints, place)
        task = self._screened(glance, notes)
        sketches = with_dropped if task.reading.counts_dropped else sketches
        found |= {slot: {"numbers"} for slot, each in task.reading.spellings.items() if each not in (NUMBER, ALPHABET)}
        job_rows = max(limits.job_rows, math.ceil(sum(int(sketch.since.sum()) for sketch in sketches) / limits.jobs))
        for role, kinds in found.items():
            check_one_order(self.names[role], kinds)
        codebook.settle(task.reading, self.names)
        ranked = {slot: what for slot, kinds in found.items() if (what := by_ranks(kinds))}
        can_split = self.splits and not ranked and not codebook.unlisted
        most = limits.family_rows or (job_rows if can_split else math.inf)
        layout = Allotment.of(sketches, job_rows, max(most, passes.LONG) if self.learns_in_passes else most)
        if self.splits and not can_split and len(layout.large):
            for slot, what in ranked.items():
                raise ranked_order_error(self.names[slot], what)
            raise limits.refusal(f"Column {self.names[self.reading.first]!r}", int(layout.sizes.max()), _MANY_LABELS)
        return Overview(task, layout, job_rows, codebook, notes)

    def _screened(self, glance: Glance, notes: Notes) -> Request | Report:
        task = replace(self.task, reading=spelled_alike(self.reading, glance))
        return (
            task.screened(glance, f"Column {self.names[self.reading.first]!r}", notes) if task.scrutiny.check else task
        )

    def count(self, overview: Overview, piece: int, columns: Columns) -> dict[int, Counted]:
        if not len(overview.layout.large):
            return {}
        rows = self._read(overview, columns)
        families = Families.of(rows, columns)
        counted = {}
        sampled = _SAMPLED_FOR_PASSES if self.learns_in_passes else _SCREENED
        for index, places in families.rows_by(overview.layout.large_of(families.prints), self._counted(rows)).items():
            row = 0 if isinstance(places, slice) else int(places[0])
            keys = {role: columns[role].take(np.array([row])).data for role in slots_of(columns, "over")}
            share = max(chunked.SAMPLES_PER_RANGE / overview.job_rows, sampled / overview.layout.sizes[index])
            with blaming(rows.locate(row)):
                count = self._count(rows, columns, places, share if self.method else 0, (piece, index))
            counted[index] = Counted(rows.locate(row), keys, count)
        return counted

    def tune(self, limits: JobLimits, overview: Overview, counts: Iterable[dict[int, Counted]]) -> Overview:
        totals: dict[int, Counted] = {}
        for piece in counts:
            for index, part in piece.items():
                totals[index] = part._replace(count=totals[index].count.plus(part.count)) if index in totals else part
        counted = [totals[index] for index in range(len(totals))]
        if counted and not self.splits:
            largest = max(counted, key=lambda family: family.count.rows)
            raise limits.refusal(largest.name, largest.count.rows)
        tuning = []
        for name, _, count in counted if self.method else ():
            with blaming(name):
                method, context = self._prepared(name, count, overview.codebook.tests(count.sample()))
                if isinstance(method, passes.InPasses):
                    tuning.append(Tuning(name, method, context, passes.next_step(method, context, ())))
                else:
                    tuning.append(Tuning(name, method, context, method._rule(count.counts, context)))
        counted = [family._replace(count=family.count._replace(samples=[])) for family in counted]
        return self._settled(limits, replace(overview, counted=counted, tuning=tuning))

    def look(self, overview: Overview, columns: Columns) -> dict[int, Any]:
        """Return what a piece shows of each large family that is still being learned."""
        rows = self._read(overview, columns)
        families = Families.of(rows, columns)
        found = {}
        for index, places in families.rows_by(overview.layout.large_of(families.prints), rows.tested).items():
            if callable(look := overview.tuning[index].step):
                with blaming(overview.tuning[index].name):
                    found[index] = look(chunk(rows, places))
        return found

    def learn(self, limits: JobLimits, overview: Overview, found: Iterable[dict[int, Any]]) -> Overview:
        if not overview.tuning:
            return overview
        tuning = list(overview.tuning)
        for index, total in added_up(found).items():
            name, method, context, _, before = tuning[index]
            assert isinstance(method, passes.InPasses)
            context = replace(context, notes=Notes())  # a step may be run again
            totals = [*before, total]
            with blaming(name):
                tuning[index] = Tuning(name, method, context, passes.next_step(method, context, totals), totals)
        return self._settled(limits, replace(overview, tuning=tuning))

    def _settled(self, limits: JobLimits, overview: Overview) -> Overview:
        """Once every large family has its rule, cut each into ranges."""
        for family, counted in zip(overview.tuning, overview.counted, strict=False):
            if family.step is None and limits.family_rows:
                raise limits.refusal(family.name, counted.count.rows, _MANY_LABELS)
        if not overview.tuning or any(callable(family.step) for family in overview.tuning):
            return overview
        large = []
        first_job = overview.layout.buckets
        for (name, method, context, rule, _), counted in zip(overview.tuning, overview.counted, strict=True):
            if not isinstance(rule, Rule):
                continue
            sample = context.sample
            ranges = math.ceil(counted.count.rows / overview.job_rows)
            with blaming(name):
                cuts = np.empty(0) if isinstance(rule, Direct) else chunked.cut_points(rule.score(sample), ranges)
            context = replace(
                context, sample=sample.map(lambda column: column[:, :0].copy()), notes=Notes().merge([context.notes])
            )
            for finding in context.findings if self.task.scrutiny.check else ():
                policy.record(finding, context.notes, name)
            large.append(Large(name, method, context, rule, rule.in_logs(sample), cuts, first_job))
            first_job += len(cuts) + 1
        is_split = [family.step is not None for family in overview.tuning]  # the others go to their buckets
        layout = overview.layout._replace(large=overview.layout.large[is_split], sizes=overview.layout.sizes[is_split])
        return replace(
            overview, layout=layout, counted=list(compress(overview.counted, is_split)), tuning=(), large=large
        )

    def deal(
        self, overview: Overview, piece: int, columns: Columns
    ) -> tuple[dict[int, JobInput], ReturnRoute, RangeTotals]:
        rows = self._read(overview, columns)
        families = Families.of(rows, columns)
        layout = overview.layout
        buckets = families.rows_by(layout.bucket_of(families.prints), self._shipped(rows, families))
        if piece == 0 and (self.has_families or not len(layout.large)):
            buckets.setdefault(0, np.empty(0, np.int64))  # a report on no rows still has its columns
        data = {role: portable(role, column) for role, column in packed(columns, rows.tests).items()} if buckets else {}
        job_inputs: dict[int, JobInput] = {
            job: {role: each[places] if isinstance(places, slice) else each.take(places) for role, each in data.items()}
            for job, places in buckets.items()
        }
        route = ReturnRoute(rows.length, buckets, {}, {})
        totals = RangeTotals({}, {})
        if not overview.large or self.method is None:
            return job_inputs, route, totals
        for index, places in families.rows_by(layout.large_of(families.prints), rows.tested).items():
            family = overview.large[index]
            tests = chunk(rows, places)
            if isinstance(family.rule, Direct):
                with blaming(family.name):
                    route.direct[index] = places, family.rule.results(tests)
                continue
            context = replace(family.context, notes=totals.notes.setdefault(index, Notes()))
            with blaming(family.name):
                family.method._review(tests, family.rule, context)
                terms = family.rule.terms(tests)[0] if isinstance(family.rule, Accumulated) else None
                run, way = chunked.condense(chunked.Scores(family.rule.score(tests)[0], total=terms))
            for number, part in chunked.cut(run, family.cuts).items():
                job_inputs[family.jobs[number]] = part
                totals.sums[family.jobs[number]] = part.sums()
            route.large[index] = places, way, tests.columns if context.details or family.rule.reads_rows_again else {}
        return job_inputs, route, totals

    def place(self, overview: Overview, totals_by_piece: Iterable[RangeTotals]) -> Overview:
        sums = {job: np.zeros(2) for family in overview.large for job in family.jobs}
        causes = [dict(family.context.notes.causes) for family in overview.large]
        for totals in totals_by_piece:
            for job, part in totals.sums.items():
                sums[job] += part
            for index, found in totals.notes.items():
                causes[index] = found.causes | causes[index]  # a family counts once, in however many pieces
        below: dict[int, Floats] = {}
        for family in overview.large:
            below |= zip(family.jobs, chunked.offsets(np.array([sums[job] for job in family.jobs])), strict=True)
        counted = (Notes(findings=family.context.notes.findings) for family in overview.large)
        return replace(overview, below=below, notes=Notes().merge([overview.notes, *map(Notes, causes), *counted]))

    def work(self, overview: Overview, job: int, job_inputs: Mapping[int, Any]) -> tuple[dict[int, Reply], Any]:
        """Return the reply to each piece that sent an input, and the job's outcome."""
        pieces = sorted(job_inputs)
        parts = [job_inputs[piece] for piece in pieces]
        replies: Sequence[Reply]
        if job < overview.layout.buckets:
            columns = {role: concatenate(self.names[role], [part[role] for part in parts]) for role in parts[0]}
            replies, outcome = self._bucket(overview.task, columns, [len(part[self.reading.first]) for part in parts])
        else:
            family = next(family for family in overview.large if job in family.jobs)
            below = overview.below[job]
            with blaming(family.name):
                replies, outcome = chunked.scan_range(family.rule, parts, below, family.context, family.logs)
        return dict(zip(pieces, replies, strict=False)), outcome

    def _join(self, overview: Overview, outcomes: Mapping[int, Any]) -> Iterator[chunked.Joined]:
        for family in overview.large:
            edges = [outcomes.get(job) for job in family.jobs]
            with blaming(family.name):
                joined = chunked.join(edges, family.rule.step, family.context.alpha, family.logs)
            yield joined

    def _read(self, overview: Overview, columns: Columns) -> Rows:
        """Read a piece that passed the survey. If large families need them, its codes of labels are the table's."""
        rows = overview.task.reading.read(columns, Notes())
        return overview.codebook.recoded(rows) if overview.codebook.codes and len(overview.layout.large) else rows

    def _counted(self, rows: Rows) -> Bools | None:
        """Flag the rows that make a family large."""
        return rows.tested

    def _shipped(self, rows: Rows, families: Families) -> Bools | None:
        """Flag the rows that a bucket needs."""
        return rows.tested

    def _labels(self, rows: Rows) -> FoundLabels:
        """Return the labels of a piece, if the steps need those of the whole table."""
        return {}

    def _count(
        self, rows: Rows, columns: Columns, places: Ints | slice, share: float, seed: Sequence[int]
    ) -> chunked.Count:
        tests = chunk(rows, places)
        near_one = P in tests and self.task.scrutiny.check and policy.matters(faults.FEW_NEAR_ONE, self.approach)
        return chunked.count(tests, self._counts(tests), share, seed, near_one)

    def _counts(self, tests: Tests) -> Array:
        return self.method._count(tests) if self.method else np.empty(0)

    def _prepared(self, name: str, count: chunked.Count, sample: Tests) -> tuple[Procedure, Context]:
        """Check a large family, and return what to run on it, and in which context."""
        raise NotImplementedError

    def _bucket(self, task: Any, columns: Columns, lengths: Sequence[int]) -> tuple[Sequence[Results], Any]:
        """Work on whole families. Return the replies to inputs of these lengths, if any, and the outcome."""
        raise NotImplementedError


def added_up(found: Iterable[Mapping[int, Any]]) -> dict[int, Any]:
    """Add up what some pieces show of each large family."""
    totals: dict[int, Any] = {}
    for piece in found:
        for index, part in piece.items():
            totals[index] = passes.plus(totals[index], part) if index in totals else part
    return totals


def chunk(rows: Rows, places: Ints | slice) -> Tests:
    return rows.tests.map(lambda column: column[places][None])


@contextmanager
def blaming(family: str) -> Iterator[None]:
    """Run engine code as the in-memory driver does: numpy stays silent, and an error names the family."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{family}: {error}") from None
