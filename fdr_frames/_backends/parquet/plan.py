"""`scan`, and the plans that its verbs return."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl
import pyarrow as pa

from fdr_frames._api.record import Record
from fdr_frames._api.reports import Reports
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.verbs import Verbs
from fdr_frames._arguments import check_flag
from fdr_frames._backends.parquet import writing
from fdr_frames._backends.parquet.destination import ParquetDestination
from fdr_frames._backends.parquet.pacing import OnProgress
from fdr_frames._backends.parquet.running import Run, Settings, name_of, records_of, roots_of
from fdr_frames._columns.choosing import blank_frame
from fdr_frames._columns.convert import ARROW_TYPES
from fdr_frames._columns.reading import Columns
from fdr_frames._columns.values import argument_of, is_ranked, is_values
from fdr_frames._errors import InputError, unknown
from fdr_frames._parquet_folders.dataset import Dataset
from fdr_frames._parquet_folders.finding import warn_of_a_log

PathLike = str | os.PathLike[str]


def scan(
    source: PathLike | Sequence[PathLike],
    *,
    memory_limit: str | int = "1GB",
    columns: Sequence[str] | None = None,
    filesystem: Any = None,
    temp_dir: PathLike | None = None,
) -> Scan:
    """Return the verbs for parquet data of any size. Families span files, and hive keys are columns.

    Only the files' footers are read now. A verb returns a plan to `.write()` or `.collect()`; a report runs at once.

    Args:
        source: a parquet file, a folder, a glob pattern, or a list of those.
        memory_limit: the memory to work in, as bytes or text such as "500MB". Python and its libraries come on top.
        columns: the input's columns to keep in the result; all by default. Verbs may also read the others.
        filesystem: one of pyarrow's or fsspec's, for both reading and writing.
        temp_dir: a local folder for temporary files, which take 20 to 40 bytes a row.
    """
    memory = _bytes(memory_limit)
    if temp_dir is not None and not os.path.isdir(temp_dir):
        raise InputError(f"temp_dir={temp_dir!r} is not a folder. Create it, or leave temp_dir out.")
    dataset = Dataset(source, filesystem)
    warn_of_a_log(dataset.found)
    kept = dataset.names if columns is None else list(dict.fromkeys([columns] if isinstance(columns, str) else columns))
    known = set(dataset.names)
    for name in kept:
        if name not in known:
            raise unknown("column", name, dataset.names)
    return Scan(Settings(dataset, memory, kept, None if temp_dir is None else os.path.abspath(temp_dir)), ())


def _bytes(limit: object) -> int:
    size = float(limit) if isinstance(limit, numbers.Real) and not isinstance(limit, bool) else 0.0
    if isinstance(limit, str) and (
        match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b?", limit.strip().lower())
    ):
        size = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if not 1 <= size < 2**63:
        raise InputError(f"memory_limit must be a number of bytes, or a size such as '500MB' or '2GiB'; got {limit!r}.")
    return int(size)


class Scan(Verbs["Plan"], Reports[pa.Table]):
    """False-discovery-rate verbs for parquet files."""

    _keeps_records = True

    def __init__(self, settings: Settings, tasks: Sequence[Request]) -> None:
        self._settings = settings
        self._tasks = tasks

    def __repr__(self) -> str:
        dataset = self._settings.dataset
        return f"<{type(self).__name__}: {dataset.rows:,} rows in {len(dataset.files)} file(s); {self._names()}>"

    def _new(self) -> list[str]:
        return [name for task in self._tasks for name in task.outputs]

    def _names(self) -> list[str]:
        return [*self._settings.dataset.names, *self._new()]

    def _records(self) -> list[Record]:
        planned = [task.record._replace(columns=list(task.outputs)) for task in self._tasks if task.record]
        return [*records_of(self._settings.dataset, self._settings.dataset.names), *planned]

    def _height(self) -> int:
        return self._settings.dataset.rows

    def _blank(self) -> pl.LazyFrame:
        new = [pa.field(name, ARROW_TYPES[kind]) for task in self._tasks for name, kind in task.outputs.items()]
        return blank_frame([*self._settings.dataset.first_fields(), *new])

    def _check(self, inputs: Mapping[str, object]) -> None:
        for role, spec in inputs.items():
            if isinstance(spec, pl.Expr) and spec.meta.has_multiple_outputs():
                raise InputError(f"{argument_of(role)}= must stand for one column. For over= and group=, give a list.")
            if not isinstance(spec, str | pl.Expr) and (is_values(spec) or callable(spec)):
                raise InputError(
                    f"In a scan {argument_of(role)}= must be a column's name or a polars expression; "
                    f"got {type(spec).__name__}."
                )
            for name in roots_of(spec) if isinstance(spec, pl.Expr) else [spec]:
                if not isinstance(name, str) or name not in self._names():
                    raise unknown("column", name, self._names())
                if name not in self._new():
                    self._settings.dataset.require(name)
                    if is_ranked(role) and isinstance(spec, str):
                        self._settings.dataset.require_order(name)

    def _run(self, task: Request) -> Plan:
        task.check_names([*self._settings.columns, *self._new()])
        self._check(task.inputs)
        return Plan(self._settings, (*self._tasks, task))

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        self._check(inputs)
        with Run(self._settings, self._tasks) as run:
            run.add_columns()
            return run.load(inputs)

    def _report(self, report: Report) -> pa.Table:
        self._check(report.inputs)
        names = {role: name_of(report.inputs[role]) for role in report.keys}
        report.check_names(names.values())
        with Run(self._settings, self._tasks) as run:
            run.add_columns()
            keys, values, _ = run.report(report)
        return pa.table({name: keys[role] for role, name in names.items()} | report.to_arrow(values))


class Plan(Scan):
    """A scan with new columns that are not yet worked out. Further verbs and reports can read them."""

    def collect(self) -> pa.Table:
        """Run the plan and return the whole result, which must fit in memory."""
        self._settings.dataset.schema(self._settings.columns)
        with Run(self._settings, self._tasks) as run:
            run.add_columns()
            return writing.collect(run)

    def write(
        self,
        path: PathLike,
        *,
        only_rejected: bool = False,
        overwrite: bool = False,
        progress: OnProgress | None = None,
    ) -> None:
        """Run the plan and write the result, whole or not at all.

        Args:
            path: one file if it ends in .parquet, .parq or .pq; otherwise a folder with the input's layout.
            only_rejected: write only the rows that the last testing verb rejects, in any of its columns.
            overwrite: replace an earlier result. The input is never replaced.
            progress: called as `progress(done, total)`, one call at a time but from any thread.
        """
        check_flag("only_rejected", only_rejected)
        check_flag("overwrite", overwrite)
        rejected = [task.columns_of("rejected") for task in self._tasks if "rejected" in task.names]
        if only_rejected and not rejected:
            raise InputError("only_rejected=True needs a testing verb, such as bh(), in the plan.")
        dataset = self._settings.dataset
        destination = ParquetDestination(path, dataset.found, overwrite=overwrite)
        if not destination.is_folder:
            dataset.schema(self._settings.columns)
        with destination.staged() as create, Run(self._settings, self._tasks, progress) as run:
            run.add_columns()
            write = writing.write_folder if destination.is_folder else writing.write_file
            write(run, create, rejected[-1] if only_rejected else ())
