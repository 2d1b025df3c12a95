"""One run of a plan: the batch steps, a few pieces at a time, with temporary files between them."""

import math
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from fdr_frames._api.record import Record, of_schema, records_in
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._backends.parquet.pacing import AT_ONCE, OnProgress, Pace
from fdr_frames._backends.parquet.spilling import Spill, Stored, Ticket
from fdr_frames._backends.piecewise.complaints import Complaints, add_up, watch
from fdr_frames._backends.piecewise.reports import ReportPart, report_steps
from fdr_frames._backends.piecewise.steps import Steps
from fdr_frames._backends.piecewise.values import JobLimits, Overview, RangeTotals
from fdr_frames._backends.piecewise.wide import verb_steps
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import to_arrow, with_columns
from fdr_frames._columns.reading import Columns, slots_of
from fdr_frames._engine.core.passes import LONG, MOST_PASSES, InPasses
from fdr_frames._engine.core.roles import COVARIATE, NULL
from fdr_frames._engine.core.tests import Results
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes
from fdr_frames._parquet_folders.dataset import Dataset

Result = TypeVar("Result")
Tickets = dict[int, dict[int, Ticket]]

_MOST_PIECE_ROWS = 1 << 21  # larger pieces sort more slowly
_LEAST_LOOK_ROWS = 1 << 17  # what a look finds in a piece may be this long anyway


@dataclass(frozen=True)
class Settings:
    dataset: Dataset
    memory: int
    columns: Sequence[str]  # those that a result keeps
    temp_dir: str | None


def name_of(spec: Any) -> str:
    return spec if isinstance(spec, str) else str(spec.meta.output_name())


def roots_of(spec: Any) -> list[str]:
    return [spec] if isinstance(spec, str) else list(dict.fromkeys(spec.meta.root_names()))


def records_of(dataset: Dataset, names: Collection[str]) -> list[Record]:
    """Return the records that the files have, if all have the same."""
    texts = {of_schema(file.schema) for file in dataset.files}
    return records_in(texts.pop(), names) if len(texts) == 1 else []


def _look(steps: Steps, overview: Overview, piece: int, columns: Columns) -> dict[int, Any]:
    return steps.look(overview, columns)


def _with_column(frame: pl.LazyFrame, expression: pl.Expr, dates: Sequence[pl.Expr]) -> pl.LazyFrame:
    """Add a column. A hive key such as day=2026-12-01 is text, but is read as `dates` where text will not do."""
    try:
        if dates:
            frame.head(1).select(expression).collect()
    except pl.exceptions.PolarsError:
        as_text = [pl.col(each.meta.output_name()).cast(pl.String) for each in dates]
        return frame.with_columns(dates).with_columns(expression).with_columns(as_text)
    return frame.with_columns(expression)


class Run(ExitStack):
    """Holds the new columns until they are written. Leaving it frees all temporary storage."""

    def __init__(self, settings: Settings, tasks: Sequence[Request], progress: OnProgress | None = None) -> None:
        super().__init__()
        self.settings = settings
        self.dataset = settings.dataset
        self.tasks = tasks
        self.new: dict[str, Stored] = {}
        self.records = records_of(self.dataset, settings.columns)
        passes = sum(1 if task.method._traits.rowwise else 3 + 2 * task.width for task in tasks)
        if self.dataset.rows > LONG:
            passes += MOST_PASSES * sum(isinstance(task.method, InPasses) for task in tasks)
        self.pace = Pace(self.dataset.rows, 1 + passes, progress)

    def add_columns(self) -> None:
        self.enter_context(self.dataset.unchanged())
        for task in self.tasks:
            spill = self._spill()
            new = {name: Stored(spill, kind) for name, kind in task.outputs.items()}
            notes = Notes()
            n_rejected = 0
            for results in self._rowwise(task, notes) if task.method._traits.rowwise else self._test(task, notes):
                n_rejected += task.count_rejected(results)
                for name, column in new.items():
                    column.append(results[name])
            self.new |= new
            self.records.append(task.recorded(self.dataset.rows, n_rejected, notes))

    def with_new(self, table: pa.Table, start: int, names: Sequence[str]) -> pa.Table:
        """Append new columns to the rows from `start` on."""
        new = {name: to_arrow(self.new[name].rows(start, table.num_rows), self.new[name].kind) for name in names}
        return with_columns(table, new)

    def report(self, report: Report) -> ReportPart:
        steps = report_steps(report, {role: name_of(spec) for role, spec in report.inputs.items()})
        overview, _, _, outcomes = self._work(steps, self._spill())
        named = {role: spec for role in report.keys if isinstance(spec := report.inputs[role], str)}
        lines = steps.close(overview, outcomes, {role: self.dataset.categories(name) for role, name in named.items()})
        lines.notes.announce(steps.has_families)
        return lines

    def load(self, inputs: Mapping[str, object]) -> Columns:
        (columns,) = self._reader(inputs)(max(self.dataset.rows, 1))
        return columns

    def _test(self, request: Request, notes: Notes) -> Iterator[Results]:
        steps = verb_steps(request, {role: name_of(spec) for role, spec in request.inputs.items()})
        with closing(self._spill()) as spill:
            overview, routes, replies, outcomes = self._work(steps, spill)
            overview = steps.close(overview, outcomes)
            notes.merge([overview.notes]).announce(steps.has_families)

            def finish(piece: int) -> Results:
                route = spill.get(routes[piece])
                self.pace.advance(route.rows)
                return steps.finish(overview, route, {job: spill.get(ticket) for job, ticket in replies[piece].items()})

            with self.pace.each(finish, range(len(routes))) as results:
                yield from results

    def _rowwise(self, task: Request, notes: Notes) -> Iterator[Results]:
        complaints: list[Complaints] = []
        pieces = self._reader(task.inputs)(self._limits(task, whole=False).job_rows)
        with self._over(
            pieces, lambda _, columns: watch(lambda each, own: task.run(each, notes=own), columns)
        ) as found:
            for results, piece in found:
                complaints.append(piece)
                if results is not None:
                    yield results
        add_up(complaints, self.dataset.place)
        if n_tests := sum(size * n for piece in complaints for size, n in piece.notes.family_sizes.items()):
            notes.family_sizes[n_tests] = 1

    def _work(self, steps: Steps, kept: Spill) -> tuple[Overview, list[Ticket], Tickets, dict[int, Any]]:
        """Go as far as the jobs. Return the overview, each piece's route and replies, and each job's outcome."""
        inputs = steps.task.inputs
        rows = self.dataset.rows * steps.task.width
        limits = self._limits(steps.task, whole=steps.learns_in_passes or not steps.splits)
        piece_rows = math.ceil(limits.job_rows / steps.task.width)
        assert limits.family_rows is not None
        if not steps.splits and not steps.has_families and "where" not in inputs and rows > limits.family_rows:
            raise limits.refusal(f"Column {steps.names[steps.reading.first]!r}", rows)
        read = self._reader(inputs)
        with self._over(read(piece_rows), lambda _, columns: steps.survey(limits, columns)) as surveys:
            overview = steps.plan(limits, self.dataset.place, surveys)
        pieces = read(piece_rows) if len(overview.layout.large) else iter(())
        with self._over(pieces, lambda piece, columns: steps.count(overview, piece, columns)) as counts:
            overview = steps.tune(limits, overview, counts)
        while overview.tuning:
            pieces = read(max(piece_rows, _LEAST_LOOK_ROWS // steps.task.width + 1))
            with self._over(pieces, partial(_look, steps, overview)) as found:
                overview = steps.learn(limits, overview, found)

        job_inputs: Tickets = defaultdict(dict)
        replies: Tickets = defaultdict(dict)
        routes: dict[int, Ticket] = {}
        sizes: dict[int, list[int]] = defaultdict(list)

        def deal(piece: int, columns: Columns) -> RangeTotals:
            dealt, route, totals = steps.deal(overview, piece, columns)
            routes[piece] = kept.put(route)
            for job, job_input in dealt.items():
                job_inputs[job][piece] = passing.put(job_input)
                sizes[job].append(
                    len(job_input[steps.reading.first] if isinstance(job_input, dict) else job_input.score)
                )
            return totals

        def work(job: int) -> tuple[int, Any]:
            answers, outcome = steps.work(
                overview, job, {piece: passing.get(each) for piece, each in job_inputs[job].items()}
            )
            for piece, answer in answers.items():
                replies[piece][job] = kept.put(answer)
            self.pace.advance(sum(sizes[job]))
            return job, outcome

        with closing(self._spill()) as passing:
            with self._over(read(piece_rows), deal) as totals_by_piece:
                overview = steps.place(overview, totals_by_piece)
            most = limits.family_rows
            with self.pace.each(work, sorted(job_inputs), lambda job: sum(sizes[job]) / most) as outcomes:
                return overview, [routes[piece] for piece in sorted(routes)], replies, dict(outcomes)

    def _over(self, pieces: Iterator[Columns], step: Callable[[int, Columns], Result]) -> Any:
        def take(piece: tuple[int, Columns]) -> Result:
            self.pace.advance(len(next(iter(piece[1].values()))))
            return step(*piece)

        return self.pace.each(take, enumerate(pieces))

    def _limits(self, task: Request | Report, whole: bool) -> JobLimits:
        """Divide the memory by what a test takes at the peak of a job, as measured on the procedures."""
        reading = task.reading
        specs = list(task.inputs.values())
        width = task.width
        stored = math.ceil(self._row_bytes(specs[:width]) / width) + self._row_bytes(specs[width:])
        stored += (8 + max(len(name_of(spec)) for spec in specs[:width])) * (width > 1)  # the column's name, as a key
        copies = 4 if NULL in reading.roles else 3
        peak = 72 + copies * stored + 40 * whole
        peak += sum(role.working_bytes for role in reading.roles)
        peak += COVARIATE.working_bytes * len(slots_of(reading.columns, COVARIATE.name))
        family_rows = max(self.settings.memory // peak, 1)
        job_rows = min(math.ceil(family_rows / AT_ONCE), _MOST_PIECE_ROWS)
        return JobLimits(max(math.ceil(self.dataset.rows * width / job_rows), 1), job_rows, family_rows, peak)

    def _row_bytes(self, specs: Collection[object]) -> int:
        stored = {spec for spec in specs if isinstance(spec, str) and spec not in self.new}
        width = self.dataset.row_bytes(self.dataset.schema(list(stored)), self.dataset.files)
        return width + 8 * (len(specs) - len(stored))

    def _spill(self) -> Spill:
        return self.enter_context(closing(Spill(self.settings.temp_dir, self.settings.memory // 64 + 1)))

    def _tables(self, names: Sequence[str], rows: int) -> Iterator[pa.Table]:
        """Yield pieces of some columns, stored or new."""
        stored = [name for name in names if name not in self.new]
        # A table of no columns loses its length when it is joined to another.
        schema = self.dataset.schema(stored) if stored else pa.schema({" ": pa.null()})
        for index, table in enumerate(self.dataset.pieces(schema, rows)):
            yield self.with_new(table, index * rows, [name for name in names if name in self.new])

    def _reader(self, inputs: Mapping[str, object]) -> Callable[[int], Iterator[Columns]]:
        """Return a function that reads the columns of each role, in pieces of a given length."""
        names = {role: spec for role, spec in inputs.items() if isinstance(spec, str)}
        expressions = {role: spec for role, spec in inputs.items() if isinstance(spec, pl.Expr)}
        worked_out = self._evaluate(expressions) if expressions else None

        def read(rows: int) -> Iterator[Columns]:
            others = worked_out.pieces(worked_out.schema(worked_out.names), rows) if worked_out else None
            for table in self._tables(list(dict.fromkeys(names.values())), rows):
                other = next(others) if others else {}
                yield {
                    role: Column(name_of(spec), table[spec] if role in names else other[role])
                    for role, spec in inputs.items()
                }

        return read

    def _evaluate(self, expressions: Mapping[str, pl.Expr]) -> Dataset:
        """Have polars work out expressions on whole columns: on a piece, a rank or a mean would be wrong."""
        folder = self.enter_context(tempfile.TemporaryDirectory(prefix="fdr_frames-", dir=self.settings.temp_dir))
        given = os.path.join(folder, "given.parquet")
        found = os.path.join(folder, "found.parquet")
        roots = list(dict.fromkeys(name for each in expressions.values() for name in roots_of(each)))
        with ExitStack() as stack:
            writer = None
            for table in self._tables(
                roots, min(self.settings.memory // (8 * self._row_bytes(roots) + 1) + 1, 1 << 17)
            ):
                writer = writer or stack.enter_context(pq.ParquetWriter(given, table.schema))
                writer.write_table(table)
        aliases = {f"fdr_frames {role}": each for role, each in expressions.items()}
        try:
            frame = pl.scan_parquet(given, glob=False)
            dates = [pl.col(name).str.to_date("%Y-%m-%d") for name in roots if self.dataset.is_key_of_dates(name)]
            for alias, expression in aliases.items():
                frame = _with_column(frame, expression.alias(alias), dates)
            frame.select(**dict(zip(expressions, aliases, strict=True))).sink_parquet(found)
        except pl.exceptions.PolarsError as error:
            raise InputError(f"An expression could not be worked out: {error}") from None
        os.remove(given)
        return Dataset(found, None)
