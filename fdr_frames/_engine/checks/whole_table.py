"""The checks on all of a table's rows together, since each of its families may be too small to show a fault."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fdr_frames._engine.checks import cut_lists
from fdr_frames._engine.checks.derived import SideSample
from fdr_frames._engine.checks.filters import FilterSides
from fdr_frames._engine.checks.lattice import Zeros
from fdr_frames._engine.checks.matrices import LongForm
from fdr_frames._engine.checks.selections import Selection
from fdr_frames._engine.checks.spellings import Spellings, in_common, without_order
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import LOG10, N_TESTS, SELECTED, P
from fdr_frames._engine.core.tests import Rows
from fdr_frames._engine.kernels.arrays import Floats

_SAMPLE = 256
_NOTHING = np.empty(0)
_NO_CUT = np.ones(1)

Part = TypeVar("Part", Zeros, LongForm, FilterSides, Selection, SideSample)


def _added(first: Part | None, second: Part | None) -> Part | None:
    return first.plus(second) if first and second else first or second


class Glance(NamedTuple):
    """What those checks need. It adds across the pieces of a table; a part that is None has nothing to add."""

    tests: int = 0
    sample: Floats = _NOTHING
    top: Floats = _NOTHING
    small_logs: Floats = _NOTHING  # of each piece: the least positive -log10 p, or NaN if any is above 1
    zeros: Zeros | None = None
    long_form: LongForm | None = None
    filter: FilterSides | None = None
    selection: Selection | None = None
    side_columns: SideSample | None = None
    spellings: Spellings = {}  # noqa: RUF012 (never changed)
    filler: Sequence[Finding] = ()

    @classmethod
    def of(cls, rows: Rows, *, whole: bool, filler: Sequence[Finding] = ()) -> Glance:
        """Look at all of the rows only where a sample leaves room for doubt."""
        if P not in rows.tests:
            may_be_hits = SELECTED in rows.tests and N_TESTS not in rows.tests
            return cls(selection=Selection.of(rows) if may_be_hits else None, spellings=rows.spellings)
        p = rows.tests.p
        logs = rows.tests.get(LOG10)
        tested = rows.tested

        def of_tests(values: Floats, step: int = 1) -> Floats:
            return values[::step] if tested is None else values[::step][tested[::step]]

        count = rows.length if tested is None else int(np.count_nonzero(tested))
        sample = of_tests(p, count // _SAMPLE | 1)
        top = _NO_CUT if sample.max(initial=0) >= 0.5 else cut_lists.top_of(of_tests(p))
        small_logs = _NOTHING
        if logs is not None:
            is_small = sample.min(initial=1) >= 0.1 and (given := -of_tests(logs)).max(initial=0) <= 1
            small_logs = np.array([given[given > 0].min(initial=1) if is_small else np.nan])
        zeros = long_form = sides = None
        is_tiny = p < LongForm.TINY
        if tiny := int(np.count_nonzero(is_tiny if tested is None else is_tiny & tested)):
            zeros = Zeros.of(rows)
        if not whole or LongForm.could_be(count, tiny):
            long_form = LongForm.of(of_tests(p), tiny)
        if rows.dropped is not None and tested is not None and N_TESTS not in rows.tests:
            sides = FilterSides.of(p, tested, rows.dropped, rows.family)
        columns = None if rows.family is None else SideSample.of(rows)
        sample = sample if whole else sample.copy()
        return cls(count, sample, top, small_logs, zeros, long_form, sides, None, columns, rows.spellings, filler)

    def plus(self, other: Glance) -> Glance:
        sample = np.append(self.sample, other.sample)
        return Glance(
            self.tests + other.tests,
            sample[:: 1 + len(sample) // (4 * _SAMPLE)],
            cut_lists.top_of(np.append(self.top, other.top)),
            np.append(self.small_logs, other.small_logs),
            _added(self.zeros, other.zeros),
            _added(self.long_form, other.long_form),
            _added(self.filter, other.filter),
            _added(self.selection, other.selection),
            _added(self.side_columns, other.side_columns),
            in_common(self.spellings, other.spellings),
            self.filler or other.filler,
        )

    def findings(self, scale: str | None, may_be_cut: bool) -> Iterator[Finding]:
        """Yield what the table shows. A cause comes before the faults that it would explain."""
        yield from self.filler
        if self.spellings:
            yield from without_order(self.spellings)
        if self.selection:
            yield from self.selection.findings()
        if scale == "-log10" and self._is_plain_p():
            yield Finding(faults.PLAIN_P)
            return
        if (
            self.long_form
            and not self.filler
            and (sign := self.long_form.sign(self.tests, self.zeros.count if self.zeros else 0))
        ):
            yield Finding(faults.LONG_FILLER, detail=sign)
        elif self.zeros:
            yield from self.zeros.findings(self.sample, self.tests)
        sign = self.filter.sign(self.top if may_be_cut else None) if self.filter else ""
        if may_be_cut and cut_lists.is_cut(self.top) and not (sign and self._filter_made_the_cut()):
            yield Finding(faults.TOP_HITS, detail=f"{self.top[-1]:.3g}")
        elif sign:
            yield Finding(faults.FILTERED, detail=sign)
        if self.side_columns:
            yield from self.side_columns.findings()

    def _filter_made_the_cut(self) -> bool:
        return self.filter is not None and not self.filter.was_cut_before(self.top)

    def _is_plain_p(self) -> bool:
        """Say whether "-log10 p" is far likelier p itself: no value is above 1, and some may be all but 0."""
        if not len(self.small_logs) or len(np.unique(self.sample)) < 8:
            return False
        nearest_to_one = min(self.tests * np.log(10) * self.small_logs.min(), 1)
        return bool(0.9**self.tests * nearest_to_one < 1e-4 and not np.isnan(self.small_logs).any())
