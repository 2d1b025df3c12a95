"""The report of `bound`: a row for each family, or for each group in it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fdr_frames._api.tasks.reports import Report, ReportRows
from fdr_frames._columns.label_order import in_order_of_labels
from fdr_frames._columns.reading import Columns, slots_of
from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.cut_lists import all_selected_and_small
from fdr_frames._engine.checks.families import examine
from fdr_frames._engine.core.roles import GROUP, N_TESTS, SELECTED, P
from fdr_frames._engine.core.tests import Context, Results, Rows, Tests
from fdr_frames._engine.kernels.arrays import Floats, Ints, renumber, some_row_of_each
from fdr_frames._engine.procedures.bound import Bound
from fdr_frames._notes import Notes


@dataclass(frozen=True)
class BoundReport(Report):
    bound: Bound

    _kinds: ClassVar = {"n_selected": int, "min_true": int, "max_fdp": float}

    @property
    def keys(self) -> list[str]:
        return [*slots_of(self.inputs, "over"), *slots_of(self.inputs, "group")]

    def compute(self, rows: Rows, columns: Columns, notes: Notes) -> ReportRows:
        of_set, key_rows = self._sets(rows)
        tested = np.ones(rows.length, bool) if rows.tested is None else rows.tested
        chosen = np.flatnonzero(tested & rows.tests[SELECTED] if SELECTED in rows.tests else tested)
        if self.scrutiny.check and not self.scrutiny.assume_complete and N_TESTS not in rows.tests:
            policy.record(all_selected_and_small(rows.tests.p, chosen, tested), notes, rows.locate(None))
        h = self._most_nulls(rows, notes)
        h_times_p = rows.tests.p[chosen] * (h[0] if rows.family is None else h[rows.family[chosen]])
        size = np.bincount(of_set[chosen], minlength=len(key_rows))
        signals = self.bound.least_signals(h_times_p, of_set[chosen], size)
        values = {"n_selected": size, "min_true": signals, "max_fdp": (size - signals) / np.maximum(size, 1)}

        shown = in_order_of_labels([columns[slot] for slot in self.keys], key_rows) if self.keys else np.arange(1)
        if GROUP in rows.tests and rows.tested is not None:  # a group with no test has no row
            shown = shown[np.bincount(of_set[tested], minlength=len(key_rows))[shown] > 0]
        return ReportRows(key_rows[shown], {name: column[shown] for name, column in values.items()})

    def _sets(self, rows: Rows) -> tuple[Ints, Ints]:
        """Return the set of each row, which is its family and group, and a row of each set."""
        if not self.keys:
            return np.zeros(rows.length, np.int64), np.zeros(1, np.int64)
        keys = rows.tests.columns.get(GROUP, 0) + (0 if rows.family is None else rows.family * rows.tests.n_groups)
        of_set, used = renumber(np.asarray(keys), int(np.max(keys, initial=0)) + 1)
        return of_set, some_row_of_each(of_set, len(used))

    def _most_nulls(self, rows: Rows, notes: Notes) -> Floats:
        def of_stack(tests: Tests, context: Context) -> Results:
            context.findings.extend(examine(tests, self.approach, self.scrutiny, rows.family is None))
            return {"h": self.bound.most_nulls(tests.p, context.family_size)}

        # The groups are left out, and unchecked: they too may have been picked by the results.
        bare = Tests({role: column for role, column in rows.tests.columns.items() if role in (P, N_TESTS)})
        count = 1 if rows.family is None else int(rows.family.max(initial=0)) + 1
        return self._by_family(replace(rows, tests=bare), {"h": np.zeros((count, 1))}, notes, of_stack)["h"][:, 0]
