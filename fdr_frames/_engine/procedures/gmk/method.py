"""GMK from p-values to q-values: choose each family's mask, and take it through the steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from fdr_frames._arguments import check_flag, check_number, check_whole, settle, spelling
from fdr_frames._engine.checks.gmk import review_gmk, review_guard
from fdr_frames._engine.checks.lattice import check_denominator
from fdr_frames._engine.checks.near_one import stops_short
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import Guarantee, Traits, resolve
from fdr_frames._engine.core.passes import InPasses, Passes
from fdr_frames._engine.core.rules import Rule
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, count_at_most, count_true
from fdr_frames._engine.kernels.parallel import gather
from fdr_frames._engine.kernels.sorting import Sorted
from fdr_frames._engine.procedures.gmk import details, long_family
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._engine.procedures.gmk.mask import LatticeMask, Mask
from fdr_frames._engine.procedures.gmk.models import MEASURED, OUR_MASKS, Mixture, Parametric, Ranking
from fdr_frames._engine.procedures.gmk.rounding import spread_rounded
from fdr_frames._engine.procedures.gmk.sides import SidesOfTests
from fdr_frames._engine.procedures.gmk.stretch import choose_stretch, window_tables
from fdr_frames._engine.procedures.gmk.ties import sort_masked
from fdr_frames._engine.procedures.gmk.walk import needs_model, walk
from fdr_frames._engine.procedures.signals.cells import Placement, label_columns
from fdr_frames._errors import InputError

_TESTS_IN_BIN, _MOST_BINS = 25, 64  # of a covariate


@dataclass(frozen=True)
class GMK(InPasses):
    """Mirror the large p-values onto the small ones, and use them to count the false discoveries."""

    model: Ranking = Mixture()  # noqa: RUF009 (frozen)
    stretch: float | str = "auto"
    denominator: int | None = None
    digits: int | None = None
    independent: bool = False

    _title = Ranking._title

    def __post_init__(self) -> None:
        settle(self, model=resolve(self.model, Ranking, "model"))
        check_flag("independent", self.independent)
        check_denominator(self.denominator)
        if self.digits is not None:
            check_whole("digits", self.digits, 1, 17)
            if self.denominator is not None:
                raise InputError("Give denominator= or digits=, not both: a denominator already undoes any rounding.")
        if isinstance(self.stretch, str) and spelling(self.stretch) == "auto":
            settle(self, stretch="auto")
            return
        check_number("stretch, unless it is 'auto',", self.stretch, 1, ends="[)")
        if self.denominator is not None:
            check_whole("With denominator=, stretch", self.stretch, 1)
        if isinstance(self.model, Parametric) and self.stretch != 1:
            raise InputError("The thesis's normal and beta models have stretch 1. For another, use model='mixture'.")

    @property
    def _windowed(self) -> bool:
        return self.stretch == "auto" and isinstance(self.model, Mixture)

    @property
    def _guarded(self) -> bool:
        return self._windowed and not self.independent

    @property
    def _traits(self) -> Traits:
        shown = ("lfdr", "threshold", "fdp_estimate", "stretch", *["held_back"] * self._guarded)
        return Traits(details=shown, approach=Approach.FROM_LARGE_P, stack_slices=4)

    @property
    def guarantee(self) -> Guarantee:
        promise = Ranking.guarantee if isinstance(self.model, Mixture) else self.model.guarantee
        if self._windowed or self.stretch not in ("auto", 1) or self.denominator is not None:
            promise = replace(promise, source=f"{promise.source}; {OUR_MASKS}")
        if self.digits is not None:
            promise = replace(promise, kind="not proved", note="it holds approximately for rounded p-values")
        return promise._adding(note=MEASURED) if self._guarded else promise

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        if self.denominator is None:
            yield Finding(faults.FEW_NEAR_ONE, stops_short(tests.p))

    def _splits(self, details: bool) -> bool:
        """The other models read each test's own u."""
        return isinstance(self.model, Mixture)

    @property
    def _mask(self) -> Mask:
        """The mask. If it is windowed, its stretch is yet to be chosen."""
        s = 1.0 if self.stretch == "auto" else float(self.stretch)
        if self.denominator is None:
            return Mask(s, self._windowed)
        return LatticeMask(s, self._windowed, denominator=int(self.denominator))

    def _learn(self, context: Context) -> Passes[Rule | None]:
        assert isinstance(self.model, Mixture)
        digits = None if self.digits is None else int(self.digits)
        return long_family.learn(self._mask, digits, self.model._on, self._guarded, context)

    def _run_rows(self, tests: Tests, context: Context) -> Results:
        mask = self._mask
        p = mask.values(tests.p)
        n_bins = int(np.clip(p.shape[-1] // _TESTS_IN_BIN, 4, _MOST_BINS))
        layout = Placement.of(tests, n_bins)
        stretch = np.full(len(p), mask.stretch)
        if mask.windowed:
            stretch = choose_stretch(mask, window_tables(mask.in_window(p), layout))[:, 0]

        # Families that share a stretch go through together.
        if len(kinds := np.unique(stretch).tolist()) == 1:
            results = self._run_alike(tests, p, mask.stretched(kinds[0]), layout, context)
        else:
            results = {}
            for s in kinds:
                rows = stretch == s
                some = tests.map(itemgetter(rows))
                own = Placement(label_columns(some), [bins[rows] for bins in layout.bins], n_bins)
                for name, values in self._run_alike(some, p[rows], mask.stretched(s), own, context).items():
                    results.setdefault(name, np.empty((len(p), values.shape[-1]), values.dtype))[rows] = values
        by_mirror = results.pop("by_mirror")[:, 0]
        how = {"on_lattice": self.denominator is not None, "spread": self.digits is not None}
        review_gmk(tests.p, by_mirror, stretch, context, None, **how)
        if self._guarded:
            review_guard(by_mirror, count_true(results["q"] <= context.alpha)[:, 0], context)
        return {**results, "stretch": stretch[:, None]}

    def _run_alike(self, tests: Tests, p: Array, mask: Mask, layout: Placement, context: Context) -> Results:
        """Return the results of families with one mask, and "by_mirror": how many the mirror alone would reject."""
        cell, cells = layout.cells()
        if self.digits is not None:
            p = spread_rounded(p, cell, cells, int(self.digits))
        u, sorted_cell, origin = sort_masked(mask.masked_value(p), cell)
        masked = Masked(mask, u, count_at_most(u, [mask.largest_masked]), sorted_cell, cells)
        sides = SidesOfTests(mask, gather(p, origin))
        model = None
        if needs_model(masked, context):
            model = self.model._model(masked, tests, tests.groups.code.reshape(-1)[cells.labels[0]])
        found = walk(masked, sides, origin, model, self._guarded, context)

        if "lfdr" in context.details:
            lfdr = model.local_fdr(sides.knockoffs) if model else np.full(p.size, np.nan)
            found["lfdr"] = Sorted(u, origin).restore(lfdr.reshape(p.shape))
        if "threshold" in context.details:
            found["threshold"] = details.thresholds(tests.p, found["q"] <= context.alpha, cell, cells)
        if self.digits is not None:
            by_value = {name: found[name] for name in found.keys() - {"q", "by_mirror", "held_back"}}
            found |= details.same_for_ties(by_value, tests.p, cell, cells)
        return found
