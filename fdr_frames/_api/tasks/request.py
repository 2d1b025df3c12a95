"""The task that adds columns: everything about one call, checked before any data is read."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fdr_frames._api.record import Record
from fdr_frames._api.tasks.screening import findings_of, responded
from fdr_frames._arguments import check_flag, check_number, settle
from fdr_frames._columns.reading import Columns, Reading
from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import BOOLEANS, Procedure
from fdr_frames._engine.core.roles import GROUP, OVER
from fdr_frames._engine.core.stepping import passes
from fdr_frames._engine.core.tests import Results, Rows, Tests
from fdr_frames._engine.drivers import in_memory
from fdr_frames._errors import InputError, unknown
from fdr_frames._notes import Notes


@dataclass(frozen=True)
class Request:
    """What a back end runs: it reads `inputs`, calls `run`, and attaches `outputs` by position."""

    method: Procedure
    reading: Reading
    name: str  # of the first new column
    prefix: str
    alone: bool  # only that column is wanted, for a Series, an expression or an array
    alpha: float = 0.05
    details: bool = False
    scrutiny: Scrutiny = Scrutiny()  # noqa: RUF009 (frozen)
    pool: bool = False  # several first columns are one family
    record: Record | None = None  # of the call, for a back end that keeps it

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not isinstance(self.prefix, str):
            raise InputError(
                f"name and prefix must be text, and name not empty; got {self.name!r} and {self.prefix!r}."
            )
        check_number("alpha", self.alpha, 0, 1)
        check_flag("details", self.details)
        check_flag("pool", self.pool)
        settle(self, alpha=float(self.alpha))
        if self.alone and self.details:
            raise InputError("details=True adds columns, so it needs a table. Here the result is the q-values alone.")
        if len(set(self.names.values())) < len(self.names):
            raise InputError(f"name={self.name!r} is the name of another new column. Choose another name.")

    @cached_property
    def names(self) -> dict[str, str]:
        """From the procedure's name for each output to the user's."""
        traits = self.method._traits
        main = traits.outputs[0]
        logs = ["neg_log10_q"] if self.reading.scale and main == "q" and (self.alone or traits.exact_in_logs) else []
        outputs = [*traits.outputs[:2], *logs, *traits.outputs[2:], *traits.details * self.details]
        if isinstance(known := self.inputs.get("lfdr"), str) and known == f"{self.prefix}lfdr":
            outputs = [each for each in outputs if each != "lfdr"]  # the table shows it already
        renamed = {main: self.name, f"neg_log10_{main}": f"neg_log10_{self.name}"}
        return {each: self.prefix + renamed.get(each, each) for each in (logs or [main] if self.alone else outputs)}

    @property
    def inputs(self) -> Mapping[str, object]:
        """Each slot, and whatever names its column in the user's back end."""
        return self.reading.columns

    @property
    def outputs(self) -> dict[str, type]:
        """The new columns' names, each with float or bool."""
        return {name: self._kind(output) for output, name in self.names.items()}

    @property
    def width(self) -> int:
        """How many tests a row holds."""
        return 1

    def columns_of(self, output: str) -> list[str]:
        """Return the new columns that hold one of the procedure's outputs."""
        return [self.names[output]] if output in self.names else []

    def _kind(self, output: str) -> type:
        return bool if output in BOOLEANS else float

    def check_names(self, existing: Iterable[Hashable]) -> None:
        check_free(self.outputs, set(existing), "Pass prefix= to tell the new columns apart, or name= for the first.")

    def run(self, columns: Columns, filler: Sequence[Finding] = (), notes: Notes | None = None) -> Results:
        """Return the new columns. `filler` is what the back end found in the shape of its input."""
        notes = notes or Notes()
        request = self
        rows = self.reading.read(columns, notes)
        if self.scrutiny.check:
            request = self.screened(Glance.of(rows, whole=True, filler=filler), rows.locate(None), notes)
            rows = rows if request is self else request.reading.read(columns, Notes())
        if self.method._named_groups and rows.length:
            self.check_labels(labels_in_use(rows.tests))
        results = self.compute(rows, notes)
        self.conclude(notes)
        notes.announce(OVER in self.reading.roles)
        return results

    def recorded(self, n_rows: int, n_rejected: int, notes: Notes) -> Record:
        """Return the record of a run, given its notes."""
        assert self.record is not None
        sizes = notes.family_sizes
        return self.record._replace(
            columns=list(self.outputs),
            n_rows=n_rows,
            n_tests=sum(size * families for size, families in sizes.items()),
            n_rejected=n_rejected if self._counts_rejections else None,
            family_sizes=sorted(sizes),
        )

    @property
    def _counts_rejections(self) -> bool:
        return not {"q", "neg_log10_q", "rejected"}.isdisjoint(self.names)

    def count_rejected(self, results: Results) -> int:
        if not self.alone or not self._counts_rejections:
            return sum(int(np.count_nonzero(results[name])) for name in self.columns_of("rejected"))
        ((output, name),) = self.names.items()
        return int(
            np.count_nonzero(passes(results[name] if output == "q" else -results[name], self.alpha, output != "q"))
        )

    def screened(self, glance: Glance, column: str, notes: Notes) -> Self:
        """Return the request with the repairs that the whole table calls for, or refuse the table."""
        findings = findings_of(glance, self.reading, self.scrutiny)
        if getattr(self.method, "denominator", None):  # it refuses a p of 0 itself, and a repair would move the lattice
            findings = (finding for finding in findings if finding.fault != faults.ZEROS)
        reading = responded(findings, self.reading, self.approach, column, notes)
        return self if reading is self.reading else replace(self, reading=reading)

    def compute(self, rows: Rows, notes: Notes) -> Results:
        """Return the outputs for rows that hold whole families."""
        results, found = in_memory.run(self.method, rows, self.names, alpha=self.alpha, scrutiny=self.scrutiny)
        notes.merge([found])
        return {self.names[output]: values for output, values in results.items()}

    @property
    def approach(self) -> Approach:
        return self.method._traits.approach

    def conclude(self, notes: Notes) -> None:
        """Refuse or warn of the families' findings, once all are counted."""
        policy.conclude(notes, self.approach, OVER in self.reading.roles)

    def check_labels(self, present: Collection[Hashable]) -> None:
        """Refuse a setting that picks out a group which the whole table does not have."""
        known = set(present)
        for label in self.method._named_groups:
            if label not in known:
                raise unknown("group", label, present)


def labels_in_use(tests: Tests) -> list[Hashable]:
    """Return the groups that have a row."""
    return list(map(tests.labels().__getitem__, np.flatnonzero(np.bincount(tests[GROUP])).tolist()))


def check_free(names: Mapping[str, type], taken: set[Hashable], remedy: str) -> None:
    """Refuse to write over a column."""
    if clash := [name for name in names if name in taken]:
        raise InputError(f"There is already a column {', '.join(map(repr, clash))}. {remedy}")
