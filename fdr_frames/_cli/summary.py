"""The lines that say what a run found."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fdr_frames._api.declaring import Purpose
from fdr_frames._api.tasks.wide import name_for
from fdr_frames._cli.job import Job
from fdr_frames._columns.choosing import Names
from fdr_frames._engine.kernels.arrays import Bools

_MOST_LINES = 30


def new_columns(job: Job) -> list[str]:
    """Return the new columns that `summary` reads."""
    return [*_named(job, job.arguments.get("name", job.verb.q_name)), *_named(job, "rejected")]


def any_rejected(job: Job, table: pa.Table) -> Bools:
    """Flag the rows that have a rejection in any of the tested columns."""
    return np.asarray(reduce(pc.or_, (table[name] for name in _named(job, "rejected"))))


def summary(job: Job, rows: int, parts: Iterable[pa.Table | pa.RecordBatch]) -> str:
    # Counted without pyarrow.dataset: its threads can outlive the call and abort the interpreter at exit.
    if job.verb.purpose is not Purpose.TEST:
        return f"{job.verb.name}: {count(rows, 'finding' if job.verb.name == 'diagnose' else 'row')}."
    names = new_columns(job)
    several = _several(job)
    tested, rejected = np.zeros((2, len(names) // 2), np.int64)
    for part in parts:
        tested += [len(part) - _sum(pc.is_null(part[name], nan_is_null=True)) for name in names[: len(tested)]]
        rejected += [_sum(part[name]) for name in names[len(tested) :]]
    untested = rows * len(tested) - int(tested.sum())
    text = f"{job.verb.name}: {rejected.sum():,} of {count(int(tested.sum()), 'test')} rejected"
    text += f" at alpha = {job.arguments.get('alpha', 0.05)}"
    if several:
        text += f", in {len(several)} columns {'pooled' if job.arguments.get('pool') else 'tested apart'}"
    text += f"; {count(untested, 'cell' if several else 'row')} not tested." if untested else "."
    lines = [f"  {name}: {r:,} of {m:,}" for name, r, m in zip(several, rejected, tested, strict=False)]
    return "\n".join([text, *lines[:_MOST_LINES], *["  ..."] * (len(lines) > _MOST_LINES)])


def of_rejected_rows(job: Job, rows: int) -> str:
    """Return the summary if only the rejected rows are at hand."""
    return f"{job.verb.name}: " + (
        f"{count(rows, 'row')} with a rejection." if _several(job) else f"{rows:,} rejected."
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _several(job: Job) -> list[str]:
    first = job.arguments[job.verb.first.name]
    return first if isinstance(first, Names) else []


def _named(job: Job, name: str) -> list[str]:
    prefix = job.arguments.get("prefix", "")
    return [name_for(label, prefix, prefix + name) for label in _several(job)] or [prefix + name]


def _sum(flags: pa.Array | pa.ChunkedArray) -> int:
    return int(pc.sum(flags, min_count=0).as_py())
