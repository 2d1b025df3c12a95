"""Running a job: parquet through `scan`, in bounded memory, text in two passes, and the rest in memory."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

import fdr_frames
from fdr_frames._api.declaring import Purpose
from fdr_frames._cli import columns
from fdr_frames._cli.console import progress_bar, say
from fdr_frames._cli.job import Job
from fdr_frames._cli.summary import any_rejected, count, new_columns, of_rejected_rows, summary
from fdr_frames._columns.convert import with_columns
from fdr_frames._errors import BadValues, InputError
from fdr_frames._files.column_types import typed
from fdr_frames._files.destination import Destination
from fdr_frames._files.loaded import Loaded, Needs
from fdr_frames._files.reading import load
from fdr_frames._files.spelling import register_pandas_types
from fdr_frames._files.unpacking import START_BYTES, format_of
from fdr_frames._files.writing import Output, Style, opened, write
from fdr_frames._parquet_folders.dataset import Dataset
from fdr_frames._parquet_folders.finding import Found, find, holds_parquet


def run(job: Job) -> None:
    """Read the input, apply the verb and write the result."""
    is_parquet = all(map(_is_parquet, job.inputs))
    streams_rows = is_parquet and job.verb.purpose is not Purpose.REPORT and job.destination is not None
    style = job.style(allow_folder=streams_rows)
    if streams_rows and style.format == "parquet":
        _parquet_to_parquet(job)
        return
    if style.is_text or style.format == "xlsx":
        register_pandas_types()
    inputs = found_inputs(job)
    destination = Destination(job.destination, inputs, overwrite=job.overwrite) if job.destination else None
    if not destination and not style.is_text and sys.stdout.isatty():
        raise InputError(f"{style.format} output is not for a terminal. Name a file with -o.")

    is_one_file = len(job.inputs) == 1 and os.path.isfile(job.inputs[0])
    with ExitStack() as stack:
        if is_parquet and (job.verb.purpose is Purpose.REPORT or not is_one_file):
            table = _scanned(job)
            table = table if job.verb.purpose is Purpose.REPORT else table.collect()
            result = Output(table, table.column_names)
        else:
            result = _applied(job, stack, style)
        if job.only_rejected:
            result = result._replace(kept=any_rejected(job, result.table))
        pa.default_memory_pool().release_unused()  # what the verb's columns took
        _write(job, destination, result, style)
    _say(job, summary(job, result.table.num_rows, [result.table]))


def found_inputs(job: Job) -> Found:
    """Return the input's files, which no output may replace."""
    others = [name for name in job.inputs if not _is_parquet(name)]
    if others and len(job.inputs) > 1:
        raise InputError(f"Several inputs must all be parquet, and {others[0]!r} is not. Quote names with spaces.")
    return Found([os.path.expanduser(others[0])]) if others else find(job.inputs)


def answer(job: Job) -> Any:
    """Return what a plot returns, having read only the columns that it names."""
    if all(map(_is_parquet, job.inputs)):
        return _scanned(job)
    with ExitStack() as stack:
        loaded = _loaded(job, stack, Style("csv", None, "."))
        arguments = columns.resolved(job.verb, job.arguments, loaded.table.schema)
        return _called(job, columns.working_table(job.verb, loaded, job.reading, arguments), arguments, loaded)


def _is_parquet(name: str) -> bool:
    """Whether an input is parquet. A text table may start with the same four letters."""
    path = os.path.expanduser(name)
    if not os.path.isfile(path):
        return holds_parquet(name)
    with open(path, "rb") as file:
        return format_of(file.read(START_BYTES)) == "parquet"


def _scanned(job: Job) -> Any:
    job.reading.refuse_useless("parquet")
    settings: dict[str, Any] = {"memory_limit": job.memory_limit, "temp_dir": job.temp_dir}
    source = job.inputs[0] if len(job.inputs) == 1 else list(job.inputs)
    scan = fdr_frames.scan(source, **{name: value for name, value in settings.items() if value is not None})
    return job.verb.on(scan)(**columns.for_scan(job.fit_to(Dataset(source, None).first_fields())))


def _parquet_to_parquet(job: Job) -> None:
    with progress_bar("Working", hidden=job.quiet) as progress:
        _scanned(job).write(job.output, only_rejected=job.only_rejected, overwrite=job.overwrite, progress=progress)
    if not job.quiet:
        written = find(job.output).paths
        rows = sum(pq.read_metadata(path).num_rows for path in written)
        _say(job, of_rejected_rows(job, rows) if job.only_rejected else summary(job, rows, _results(job, written)))


def _results(job: Job, paths: Iterable[str]) -> Iterator[pa.RecordBatch]:
    for path in paths:
        with pq.ParquetFile(path) as file:
            yield from file.iter_batches(columns=new_columns(job), use_threads=False)


def _loaded(job: Job, stack: ExitStack, style: Style) -> Loaded:
    """Read the one input. Of text that goes to text or to a report, only the verb's columns are held."""
    (name,) = job.inputs
    if job.memory_limit:
        raise InputError("--memory-limit applies to parquet input with parquet output or a report.")
    if name == "-" and sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Name a file as the input.")

    is_streamed = style.is_text or job.verb.purpose is Purpose.REPORT

    def held(names: list[str]) -> dict[str, bool]:
        found = {} if is_streamed else dict.fromkeys(names, False)
        with suppress(InputError):  # raised again if the rest of the file shows no other names, and no other fault
            found |= columns.needed(job.verb, job.arguments, names)
        return found

    with progress_bar("Reading", hidden=job.quiet) as progress:
        wanted = columns.wanted(job.verb, job.arguments)
        needs = Needs(wanted, held, progress, reads_twice=is_streamed, temp_dir=job.temp_dir)
        loaded = load(sys.stdin.buffer if name == "-" else name, stack, job.reading, needs)
    _say(job, f"Read {count(loaded.table.num_rows, 'row')} ({', '.join(loaded.guesses)}).")
    return loaded


def _applied(job: Job, stack: ExitStack, style: Style) -> Output:
    """Apply the verb. The input's columns are as they were read."""
    loaded = _loaded(job, stack, style)
    arguments = job.fit_to(loaded.table.schema)
    table = columns.working_table(job.verb, loaded, job.reading, arguments)
    if style.is_text and loaded.pieces:
        # The text will be read again, so the verb may have its memory, and that of the chunks which it would copy.
        loaded = replace(loaded, table=pa.table({}))
        table = table.combine_chunks()
        pa.default_memory_pool().release_unused()
    result = _called(job, table, arguments, loaded)
    if job.verb.purpose is Purpose.REPORT:
        keys = {*arguments.get("over", ()), *arguments.get("group", ())} & {*loaded.untyped}
        if not style.is_text:
            result = typed(replace(loaded, table=result, untyped=keys), job.reading)
        return Output(result, result.column_names, is_from_text=bool(loaded.pieces))

    added = result.select(range(table.num_columns, result.num_columns))
    headings = [*loaded.headings, *added.column_names]
    if style.is_text and loaded.pieces:
        return Output(added, headings, loaded.pieces, is_from_text=True)
    own = loaded.table if style.is_text else typed(loaded, job.reading)
    result = with_columns(own, dict(zip(added.column_names, added.columns, strict=True)))
    result = result.replace_schema_metadata(added.schema.metadata)  # with the record of the verb
    return Output(result, headings)


def _called(job: Job, table: pa.Table, arguments: dict[str, Any], loaded: Loaded) -> Any:
    try:
        return job.verb.on(fdr_frames.fdr(table))(**columns.for_table(arguments, table))
    except InputError as error:
        error.args = (f"{error}{_hints(error._values, loaded)}",)
        raise


def _hints(bad: BadValues | None, loaded: Loaded) -> str:
    """Add what only the reader knows to a verb's complaint about a value."""
    if bad is None or loaded.lines is None:
        return ""
    line = next(islice(chain.from_iterable(loaded.lines), bad.row, None))
    hint = f" Row {bad.row + 1} is on line {line} of the file."
    if re.fullmatch(r"-?\d+,\d+", str(bad.first)):
        hint += ' If the comma is the decimal mark, use decimal=","; if it groups thousands, decimal=".".'
    return hint


def _write(job: Job, destination: Destination | None, result: Output, style: Style) -> None:
    hidden = job.quiet or (job.destination is None and sys.stdout.isatty())
    with progress_bar("Writing", hidden=hidden) as progress:
        if destination and job.destination:
            with opened(destination, job.destination) as sink:
                write(result, sink, style, progress)
        else:
            write(result, sys.stdout.buffer, style, progress)
            sys.stdout.buffer.flush()


def _say(job: Job, message: str) -> None:
    if not job.quiet:
        say(message)
