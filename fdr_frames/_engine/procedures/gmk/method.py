"""GMK from p-values to q-values: choose each family's mask, and take it through the steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from fdr_frames._arguments import check_flag, check_number, check_whole, settle, spelling
from fdr_frames._engine.checks.gmk import review_gmk, review_guard
from fdr_frames._engine.checks.lattice import check_denominator, numerators
from fdr_frames._engine.checks.near_one import stops_short
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import Guarantee, Method, Traits, resolve
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats, count_at_most, count_true
from fdr_frames._engine.kernels.parallel import gather
from fdr_frames._engine.kernels.queue import Path
from fdr_frames._engine.kernels.sorting import Sorted
from fdr_frames._engine.procedures.gmk import details, steps
from fdr_frames._engine.procedures.gmk.barrier import Masked
from fdr_frames._engine.procedures.gmk.guard import Guard
from fdr_frames._engine.procedures.gmk.mask import LatticeMask, Mask
from fdr_frames._engine.procedures.gmk.mixture import MixtureModel
from fdr_frames._engine.procedures.gmk.models import MEASURED, OUR_MASKS, Mixture, Parametric, Ranking
from fdr_frames._engine.procedures.gmk.rounding import spread_rounded
from fdr_frames._engine.procedures.gmk.stretch import choose_stretch, window_tables
from fdr_frames._engine.procedures.gmk.ties import sort_masked
from fdr_frames._engine.procedures.signals.cells import Placement, label_columns
from fdr_frames._errors import InputError

_TESTS_IN_BIN, _MOST_BINS = 25, 64  # of a covariate


@dataclass(frozen=True)
class GMK(Method):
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

    def _run(self, tests: Tests, context: Context) -> Results:
        n = None if self.denominator is None else int(self.denominator)
        p = tests.p if n is None else numerators(tests.p, n)
        mask = Mask(1, self._windowed) if n is None else LatticeMask(1, self._windowed, denominator=n)
        n_bins = int(np.clip(p.shape[-1] // _TESTS_IN_BIN, 4, _MOST_BINS))
        layout = Placement.of(tests, n_bins)
        stretch = np.full(len(p), 1.0 if self.stretch == "auto" else float(self.stretch))
        if mask.windowed:
            stretch = choose_stretch(mask, window_tables(mask.in_window(p), layout))[:, 0]

        # Families that share a stretch go through together.
        if len(kinds := np.unique(stretch).tolist()) == 1:
            results = self._run_alike(tests, p, replace(mask, stretch=kinds[0]), layout, context)
        else:
            results = {}
            for s in kinds:
                rows = stretch == s
                some = tests.map(itemgetter(rows))
                own = Placement(label_columns(some), [bins[rows] for bins in layout.bins], n_bins)
                for name, values in self._run_alike(some, p[rows], replace(mask, stretch=s), own, context).items():
                    results.setdefault(name, np.empty((len(p), values.shape[-1]), values.dtype))[rows] = values
        by_mirror = results.pop("by_mirror")[:, 0]
        review_gmk(tests.p, by_mirror, stretch, context, on_lattice=n is not None, spread=self.digits is not None)
        if self._guarded:
            review_guard(by_mirror, count_true(results["q"] <= context.alpha)[:, 0], context)
        return {**results, "stretch": stretch[:, None]}

    def _run_alike(self, tests: Tests, p: Array, mask: Mask, layout: Placement, context: Context) -> Results:
        """Return the results of families with one mask, and "by_mirror": how many the mirror alone would reject."""
        cell, cells = layout.cells()
        if self.digits is not None:
            p = spread_rounded(p, cell, cells, int(self.digits))
        u, sorted_cell, origin = sort_masked(mask.masked_value(p), cell)
        p = gather(p, origin)
        masked = Masked(mask, u, count_at_most(u, [mask.largest_masked]), sorted_cell, cells)

        path, guard, lfdr = self._unmasked(masked, p, tests, "lfdr" in context.details)
        listing = steps.by_mirror(path, p, masked)
        by_mirror = steps.rejections(listing, mask.stretch, context.alpha)
        mirror_rejects = (
            details.first_candidates(listing, by_mirror, origin) if "held_back" in context.details else None
        )
        if guard:
            steps.against_shared_factor(listing, p, guard)
            if guard.doubts_a_group():
                steps.against_lucky_groups(listing, guard)
        del p, guard
        fdp = steps.estimated_fdp(listing, mask.stretch)
        restore = Sorted(u, gather(origin, path.places)).restore
        q = restore(steps.q_values(listing, fdp))

        found = {} if lfdr is None else {"lfdr": Sorted(u, origin).restore(lfdr)}
        if "fdp_estimate" in context.details:
            found |= {name: restore(values) for name, values in details.along_path(listing, fdp).items()}
        if "threshold" in context.details:
            found["threshold"] = details.thresholds(tests.p, q <= context.alpha, cell, cells)
        if self.digits is not None:
            found = details.same_for_ties(found, tests.p, cell, cells)
        if mirror_rejects is not None:
            found["held_back"] = mirror_rejects & (q > context.alpha)
        return {"q": q, "by_mirror": by_mirror, **found}

    def _unmasked(
        self, masked: Masked, p: Array, tests: Tests, wants_lfdr: bool
    ) -> tuple[Path, Guard | None, Floats | None]:
        """Return the path, the guard that followed it, and the local FDR if it is wanted."""
        model = None
        if masked.count.any() and (len(masked.cells.family) > len(p) or wants_lfdr):
            model = self.model._model(masked, tests, tests.groups.code.reshape(-1)[masked.cells.labels[0]])
        guard = None
        if self._guarded and masked.count.any():
            guard = Guard(masked, model.table_of_every_cell() if isinstance(model, MixtureModel) else None)
        path = steps.unmask(masked, p, model, guard)
        if not wants_lfdr:
            return path, guard, None
        lfdr = model.local_fdr(masked.mask.is_knockoff(p)) if model else np.full(p.size, np.nan)
        return path, guard, lfdr.reshape(p.shape)
