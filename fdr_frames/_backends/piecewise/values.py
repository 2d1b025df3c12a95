"""What the steps on a table in pieces hand to each other."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._backends.piecewise.complaints import Complaints
from fdr_frames._backends.piecewise.families import Allotment, Sketch
from fdr_frames._backends.piecewise.labels import Codebook, FoundLabels
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.passes import Look
from fdr_frames._engine.core.roles import Role
from fdr_frames._engine.core.rules import Rule
from fdr_frames._engine.core.tests import Context, Results
from fdr_frames._engine.drivers import chunked
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

JobInput = dict[str, Any] | chunked.Scores  # rows for a bucket, by role, or scores for a range
Reply = Results | Floats


@dataclass(frozen=True)
class JobLimits:
    """How much one job may hold."""

    jobs: int  # about how many there should be
    job_rows: int  # but no job need be smaller than this
    # A larger family is split, or refused. Without a limit, one that cannot be split is held whole.
    family_rows: int | None = None
    row_bytes: int = 0

    def refusal(self, family: str, rows: int, cause: str = "") -> InputError:
        megabytes = math.ceil(rows * self.row_bytes / 1e6)
        return InputError(
            f"{family}: {cause}this procedure needs a whole family at once, and its {rows:,} rows take about "
            f"{megabytes:,} MB of memory. Pass memory_limit='{megabytes}MB' or more, split the rows into families with "
            "over=, or use one that works in parts, such as bh, adaptive or accumulate, or gmk with fewer columns."
        )


class Survey(NamedTuple):
    complaints: Complaints
    sketch: Sketch | None = None
    labels: FoundLabels = {}  # noqa: RUF012 (never changed)
    orderings: Mapping[str, set[Hashable]] = {}
    glance: Glance = Glance()
    with_dropped: Sketch | None = None  # in case the rows that `where` leaves out must count as tests
    corner: Floats | None = None  # of a wide table that may be a square matrix


class Tuning(NamedTuple):
    """A large family on the way to its rule."""

    name: str
    method: Procedure  # the one that was asked for, or its stand-in
    context: Context
    step: Look | Rule | None  # None if it must be held whole after all
    totals: Sequence[Any] = ()  # of its looks so far


class Large(NamedTuple):
    """A large family. Its ranges are the jobs from `first_job` on."""

    name: str
    method: Procedure
    context: Context
    rule: Rule
    logs: bool
    cuts: Floats
    first_job: int

    @property
    def jobs(self) -> range:
        return range(self.first_job, self.first_job + len(self.cuts) + 1)


class Counted(NamedTuple):
    """A large family, as far as some pieces show it."""

    name: str
    keys: dict[str, Any]
    count: chunked.Count  # type: ignore[assignment]


@dataclass(frozen=True)
class Overview:
    """All that is known of the whole table so far."""

    task: Request | Report  # with the repairs that the whole table calls for
    layout: Allotment
    job_rows: int
    codebook: Codebook
    notes: Notes
    counted: Sequence[Counted] = ()
    tuning: Sequence[Tuning] = ()  # the large families, while any of them still needs a pass
    large: Sequence[Large] = ()
    below: Mapping[int, Floats] = field(default_factory=dict)  # the rank and total below each range
    joined: Sequence[chunked.Joined] = ()


class ReturnRoute(NamedTuple):
    """What a piece keeps in order to put the replies in its own order."""

    rows: int
    buckets: dict[int, Ints | slice]
    large: dict[int, tuple[Ints | slice, chunked.WayBack, Mapping[Role[Any], Array]]]
    direct: dict[int, tuple[Ints | slice, Results]]  # of the large families whose rule sorts nothing


class RangeTotals(NamedTuple):
    """What a piece sent to each range, and its notes on each large family."""

    sums: dict[int, Floats]
    notes: dict[int, Notes]
