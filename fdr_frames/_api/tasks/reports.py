"""Tasks that report: a few rows for each family, beside the family's keys. They can be pickled."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from fdr_frames._api.tasks.request import check_free
from fdr_frames._api.tasks.screening import findings_of, responded
from fdr_frames._arguments import check_number
from fdr_frames._columns.convert import to_arrow
from fdr_frames._columns.label_order import in_order_of_labels
from fdr_frames._columns.reading import Columns, Reading, slots_of
from fdr_frames._engine.checks import diagnosis, policy
from fdr_frames._engine.checks.families import Gist, Scrutiny, examine
from fdr_frames._engine.checks.selections import mixes_families
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.roles import LEVEL, N_TESTS, OVER, REJECTED, Q
from fdr_frames._engine.core.tests import Context, Results, Rows, Tests
from fdr_frames._engine.drivers import comparison
from fdr_frames._engine.drivers.in_memory import Stack, each_stack, record_findings, stated_size
from fdr_frames._engine.drivers.repairs import stand_ins
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints, count_at_most, renumber, some_row_of_each
from fdr_frames._engine.procedures.combining import Combination
from fdr_frames._engine.procedures.pi0.estimator import Estimate, Estimator
from fdr_frames._engine.procedures.qvalue import fdr_estimate, pfdr_estimate
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

REPORT_ALPHA = 0.05  # for the context of a report that has no level

Part = TypeVar("Part")

_CODE = np.uint8
_PART_FAMILIES = 256


class ReportRows(NamedTuple):
    """A report's own columns, and for each of its rows an input row from which to copy the keys."""

    key_rows: Ints
    values: Results


@dataclass(frozen=True)
class Report:
    """What a back end runs: it reads `inputs`, calls `run`, and puts the `keys` columns before the `outputs`."""

    reading: Reading
    scrutiny: Scrutiny = field(default=Scrutiny(), kw_only=True)

    _kinds: ClassVar[dict[str, type]]

    width: ClassVar[int] = 1  # tests in a row

    @property
    def inputs(self) -> Mapping[str, object]:
        return self.reading.columns

    @property
    def keys(self) -> list[str]:
        """The slots of the key columns."""
        return slots_of(self.inputs, "over")

    @property
    def outputs(self) -> dict[str, type]:
        """The report's own columns, each with float, int or str."""
        return self._kinds

    @property
    def words(self) -> Mapping[str, Sequence[str]]:
        """The texts of those columns that hold codes, which rise within each family. `parts` spells them out."""
        return {}

    def parts(self, name: str, values: Array, convert: Callable[[Array], Part]) -> list[Part]:
        """Convert one of the report's own columns, in parts to be joined. Equal parts share their memory."""
        if name not in self.words:
            return [convert(values)]
        words = np.array(self.words[name], object)
        codes = values.astype(_CODE, copy=False)
        spell = cache(lambda part: convert(words[np.frombuffer(part, _CODE)]))
        starts = np.flatnonzero(codes[1:] < codes[:-1]) + 1
        return [spell(part.tobytes()) for part in np.split(codes, starts[_PART_FAMILIES - 1 :: _PART_FAMILIES])]

    def to_arrow(self, values: Results) -> dict[str, pa.ChunkedArray]:
        """Return the report's own columns."""
        return {
            name: pa.chunked_array(self.parts(name, values[name], partial(to_arrow, kind=kind)))
            for name, kind in self.outputs.items()
        }

    def to_pandas(self, values: Results) -> dict[str, ArrayLike]:
        """Return the report's own columns, as Series."""
        columns: dict[str, ArrayLike] = {}
        for name, kind in self.outputs.items():
            parts = self.parts(
                name, values[name], partial(pd.Series, dtype=np.int64 if kind is int else kind, copy=False)
            )
            columns[name] = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
        return columns

    def check_names(self, keys: Iterable[Hashable]) -> None:
        keys = list(keys)
        if len(set(keys)) < len(keys):
            raise InputError(f"The keys {keys} repeat a name. Give each column once, under a name of its own.")
        check_free(self.outputs, set(keys), "The report has one too: rename the key.")

    def run(self, columns: Columns, filler: Sequence[Finding] = ()) -> ReportRows:
        notes = Notes()
        report = self
        rows = self.reading.read(columns, notes)
        if self.scrutiny.check:
            report = self.screened(Glance.of(rows, whole=True, filler=filler), rows.locate(None), notes)
            rows = rows if report.reading is self.reading else report.reading.read(columns, Notes())
        table = report.compute(rows, columns, notes)
        self.conclude(notes)
        notes.announce(OVER in self.reading.roles)
        return table

    def screened(self, glance: Glance, column: str, notes: Notes) -> Self:
        """Return the report with the repairs that the whole table calls for, or refuse the table."""
        findings = findings_of(glance, self.reading, self.scrutiny)
        return replace(self, reading=responded(findings, self.reading, self.approach, column, notes))

    def conclude(self, notes: Notes) -> None:
        """Refuse or warn of the families' findings, once all are counted."""
        policy.conclude(notes, self.approach, OVER in self.reading.roles)

    @property
    def approach(self) -> Approach:
        return Approach.FIXED

    def compute(self, rows: Rows, columns: Columns, notes: Notes) -> ReportRows:
        """Return the report on whole families, in the order of their keys, with missing keys last."""
        key_rows: Ints = np.zeros(1, np.int64)
        if rows.family is not None:
            family, used = renumber(rows.family, int(rows.family.max(initial=0)) + 1)
            key_rows = some_row_of_each(family, len(used))
            by_key = in_order_of_labels([columns[role] for role in self.keys], key_rows)
            key_rows = key_rows[by_key]
            rows = replace(rows, family=np.argsort(by_key)[family])
        families, values = self._fill(rows, len(key_rows), columns, notes)
        kinds = {name: object if kind is str else kind for name, kind in self.outputs.items()}
        kinds |= dict.fromkeys(self.words, _CODE)
        return ReportRows(
            key_rows[families], {name: np.asarray(values[name], kind).reshape(-1) for name, kind in kinds.items()}
        )

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Mapping[str, Array]]:
        """Return the family of each row of the report, and the columns. `rows.family` is in `range(count)`."""
        raise NotImplementedError

    def _by_family(
        self, rows: Rows, empty: Results, notes: Notes, function: Callable[[Tests, Context], Results]
    ) -> Results:
        """Fill in `empty`, which has a row for each family, with what `function` finds for those that have tests."""

        def fill(stack: Stack) -> Notes:
            context = Context(REPORT_ALPHA, stated_size(stack.tests), stack.tests)
            for name, values in function(stack.tests, context).items():
                empty[name][stack.families] = values
            if self.scrutiny.check:
                record_findings(context, rows, stack)
            return context.notes

        notes.merge(each_stack(rows, fill))
        return empty


@dataclass(frozen=True)
class Pi0(Report):
    estimator: Estimator

    _kinds: ClassVar = {"n_tests": int, "pi0": float, "lam": float}

    @property
    def approach(self) -> Approach:
        return self.estimator._traits.approach

    def count(self, tests: Tests) -> Array:
        """Return what adds across the chunks of a family."""
        return np.asarray(self.estimator._count(tests))

    def from_counts(self, counts: Array, context: Context, gist: Gist) -> Results:
        return self._lines(self.estimator._from_counts(counts, context), context, gist)

    def _lines(self, estimate: Estimate, context: Context, gist: Gist | None = None) -> Results:
        pi0 = np.minimum(estimate.pi0, 1)
        lam = np.asarray(estimate.lam)
        common = examine(context.sample, self.approach, self.scrutiny, not self.keys, gist)
        for _, families in stand_ins(self.estimator, context.sample, common, context):  # BH, whose pi0 is 1
            pi0 = np.where(families[:, None], 1, pi0)
            lam = np.where(families[:, None], np.nan, lam)
        return {"n_tests": context.family_size, "pi0": pi0, "lam": lam}

    def _whole(self, tests: Tests, context: Context) -> Results:
        return self._lines(self.estimator._estimate(tests, context), context)

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Results]:
        empty = {name: np.full((count, 1), np.nan if kind is float else 0) for name, kind in self.outputs.items()}
        return np.arange(count), self._by_family(rows, empty, notes, self._whole)


@dataclass(frozen=True)
class FdrEstimate(Pi0):
    thresholds: Sequence[float]

    _kinds: ClassVar = {"threshold": float, "n_rejected": int, "fdr_estimate": float, "pfdr_estimate": float}

    def count(self, tests: Tests) -> Array:
        return np.hstack([count_at_most(tests.by_p.values, self.thresholds), super().count(tests)])

    def from_counts(self, counts: Array, context: Context, gist: Gist) -> Results:
        rejections, own = np.split(counts, [len(self.thresholds)], axis=-1)
        return self._rates(super().from_counts(own, context, gist), rejections)

    def _whole(self, tests: Tests, context: Context) -> Results:
        return self._rates(super()._whole(tests, context), count_at_most(tests.by_p.values, self.thresholds))

    def _rates(self, found: Results, rejections: Array) -> Results:
        t = np.array(self.thresholds, np.float64)
        fdr, pfdr = (rate(found["pi0"], found["n_tests"], t, rejections) for rate in (fdr_estimate, pfdr_estimate))
        return {"threshold": t, "n_rejected": rejections, "fdr_estimate": fdr, "pfdr_estimate": pfdr}

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Results]:
        t = np.array(self.thresholds, np.float64)
        empty = {name: np.full((count, len(t)), np.nan) for name in ("fdr_estimate", "pfdr_estimate")}
        empty |= {"threshold": np.tile(t, (count, 1)), "n_rejected": np.zeros((count, len(t)))}
        return np.repeat(np.arange(count), len(t)), self._by_family(rows, empty, notes, self._whole)


@dataclass(frozen=True)
class Combine(Report):
    """Its groups are read as families: their keys come after those of `over=`."""

    combination: Combination

    @property
    def outputs(self) -> dict[str, type]:
        return {"n_tests": int, "p": float} | ({"neg_log10_p": float} if self.reading.scale else {})

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Results]:
        empty = {name: np.full((count, 1), np.nan if kind is float else 0) for name, kind in self.outputs.items()}
        return np.arange(count), self._by_family(rows, empty, notes, self.combination._run)


@dataclass(frozen=True)
class Summary(Report):
    alpha: float
    knows_sizes: bool = True  # the rows, or `n_tests`, show how many tests each family had
    has_every_discovery: bool = True
    whole_sizes: tuple[int, ...] | None = None  # of the verb's families, if those here may be only parts of them

    _kinds: ClassVar = {
        "n_tests": int,
        "n_missing": int,
        "n_rejected": int,
        "max_rejected_p": float,
        "expected_false": float,
        "ci_level": float,
    }

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, 0, 1)

    def screened(self, glance: Glance, column: str, notes: Notes) -> Self:
        """The p-values were the verb's to judge."""
        return self

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Results]:
        return np.arange(count), self.from_counts(*self.counts(rows, count, columns), notes)

    def counts(self, rows: Rows, count: int, columns: Columns) -> tuple[Ints, Floats, Floats]:
        """Return each family's counts, which add across its chunks, its largest rejected p and its `n_tests`."""
        p = rows.tests.p
        family = np.zeros(len(p), np.int64) if rows.family is None else rows.family
        wanted = columns["where"].flags("where") if "where" in columns else np.ones(len(p), bool)
        tested = wanted if rows.tested is None else rows.tested
        rejected = rows.tests[REJECTED] & tested
        at_odds = np.zeros(len(p), bool)
        mixed: Ints = np.zeros(count, np.int64)
        if (level := rows.tests.get(LEVEL)) is not None:
            tested = tested & ~np.isnan(level)
        elif (q := rows.tests.get(Q)) is not None:
            tested = tested & ~np.isnan(q)
            at_odds = tested & (rejected != (q <= self.alpha))
            if self.scrutiny.check:
                mixed = mixes_families(np.where(tested, p, np.nan), q, family, count)
        flagged = [np.bincount(family[each], minlength=count) for each in (wanted, tested, rejected, at_odds)]
        counts = np.array([*flagged, mixed])
        largest = np.full(count, np.nan)
        stated = np.zeros(count)
        np.fmax.at(largest, family[rejected], p[rejected])
        if N_TESTS in rows.tests:
            np.maximum.at(stated, family[tested], rows.tests[N_TESTS][tested])
        return counts, largest, stated

    def from_counts(self, counts: Ints, largest: Floats, stated: Floats, notes: Notes) -> Results:
        wanted, tested, n_rejected, at_odds, mixed = counts
        policy.record(Finding(faults.FORGOTTEN_FAMILIES, mixed > 0), notes)
        unknown = (at_odds > 0) | (mixed > 0)
        notes.add(
            "other alpha",
            bool(at_odds.any()),
            f"The result was not made at alpha={self.alpha:g}, so expected_false and ci_level are missing. "
            "Pass summary() the alpha that the verb was given.",
        )
        lost = ["ci_level"] * (not self.knows_sizes) + ["expected_false"] * (not self.has_every_discovery)
        notes.add(
            "filtered result",
            bool(lost),
            f"Rows have been taken out of this result, so {' and '.join(lost)} cannot be known. "
            "Call summary() before you filter.",
        )
        is_part = (n_rejected > 0) & (self.whole_sizes is not None) & ~np.isin(tested, self.whole_sizes or ())
        notes.add(
            "parts of a family",
            bool(is_part.any()),
            "The verb's error rate holds for a whole family, and not for each of these parts of it, so expected_false "
            "is missing. bound(group=) says how many discoveries of each part are real.",
        )
        is_bounded = ~unknown & ~is_part & self.has_every_discovery
        m = np.maximum(tested, stated)
        return {
            "n_tests": m,
            "n_missing": wanted - tested,
            "n_rejected": n_rejected,
            "max_rejected_p": largest,
            "expected_false": np.where(is_bounded, self.alpha * n_rejected, np.nan),
            "ci_level": np.where(
                (m > 0) & ~unknown & self.knows_sizes, 1 - n_rejected * self.alpha / np.maximum(m, 1), np.nan
            ),
        }


@dataclass(frozen=True)
class Compare(Report):
    entrants: Mapping[str, Method]
    alphas: Sequence[float]

    _kinds: ClassVar = {"method": str, "alpha": float, "n_rejected": int, "guarantee": str}

    @property
    def approach(self) -> Approach:
        return comparison.APPROACH

    @property
    def words(self) -> Mapping[str, Sequence[str]]:
        return {"method": list(self.entrants), "guarantee": [str(each.guarantee) for each in self.entrants.values()]}

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Results]:
        entrants = self.entrants
        alphas = np.array(self.alphas, np.float64)

        def race(tests: Tests, context: Context) -> Results:
            how = self.scrutiny, not self.keys, context.findings
            return {"n": comparison.count_discoveries(entrants, tests, self.alphas, *how)}

        counts = self._by_family(rows, {"n": np.zeros((count, len(entrants), len(alphas)))}, notes, race)["n"]
        ran = ~np.isnan(counts)
        counts = counts[ran].astype(np.int64)
        entrant = np.broadcast_to(np.arange(len(entrants), dtype=_CODE)[:, None], ran.shape)[ran]
        return np.repeat(np.arange(count), ran.sum(axis=(1, 2))), {
            "method": entrant,
            "alpha": np.broadcast_to(alphas, ran.shape)[ran],
            "n_rejected": counts,
            "guarantee": entrant,
        }


@dataclass(frozen=True)
class Diagnose(Report):
    of_table: Sequence[Finding] = ()

    _kinds: ClassVar = {"finding": str, "detail": str, "advice": str}

    def screened(self, glance: Glance, column: str, notes: Notes) -> Self:
        """Keep the findings, to list them."""
        return replace(self, of_table=tuple(findings_of(glance, self.reading, self.scrutiny)))

    def _fill(self, rows: Rows, count: int, columns: Columns, notes: Notes) -> tuple[Ints, Results]:
        names = [key.partition(":")[0] for key in diagnosis.ADVICE]
        details = np.full((count, len(names)), None, object)
        details[:, names.index("too few tests")] = "There are no p-values."

        def diagnose(tests: Tests, context: Context) -> Results:
            return {"detail": diagnosis.diagnose(tests, self.of_table)}

        self._by_family(rows, {"detail": details}, notes, diagnose)
        family, finding = np.nonzero(details.astype(bool))
        return family, {
            "finding": np.array(names, object)[finding],
            "detail": details[family, finding],
            "advice": np.array(list(diagnosis.ADVICE.values()), object)[finding],
        }
