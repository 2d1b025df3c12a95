"""IHW from p-values to q-values, and what each of its four methods promises."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdr_frames._arguments import check_choice, check_flag, check_whole, settle, spelling
from fdr_frames._engine.checks.ihw import blocks_too_large
from fdr_frames._engine.core.method import INDEPENDENCE, MANY_DISCOVERIES, REGISTER, Guarantee, Traits, register
from fdr_frames._engine.core.passes import InPasses, Passes
from fdr_frames._engine.core.roles import BLOCK, WEIGHTS
from fdr_frames._engine.core.rules import Rule, benjamini_hochberg
from fdr_frames._engine.core.stepping import apply
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, steady_sum
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.kernels.sorting import mid_ranks
from fdr_frames._engine.procedures.ihw import long_family
from fdr_frames._engine.procedures.ihw.folds import Deal, deal_along, deal_blocks, deal_by_p
from fdr_frames._engine.procedures.ihw.guard import SmallP, WeightGuard
from fdr_frames._engine.procedures.ihw.model import cells_of, fit_on_other_folds, tally_of
from fdr_frames._engine.procedures.ihw.weights import weights_of
from fdr_frames._engine.procedures.signals.cells import Cells, RankedCovariate, ranked_columns
from fdr_frames._engine.procedures.stepwise import ByWeight, benjamini_yekutieli, bonferroni
from fdr_frames._errors import unknown

_MULTIPLIERS = {
    "storey_alpha": benjamini_hochberg,
    "bh": benjamini_hochberg,
    "by": benjamini_yekutieli,
    "bonferroni": bonferroni,
}
_FEWEST_TESTS = 20  # a smaller family has nothing to teach, and its weights are 1
_SOURCE = "Ignatiadis, Klaus, Zaugg and Huber (2016); Ignatiadis and Huber (2021)"
_ASYMPTOTIC = Guarantee(
    "FDR",
    "asymptotic",
    INDEPENDENCE,
    _SOURCE,
    f"{MANY_DISCOVERIES}; for few or correlated tests the level is measured, not proved",
)
# Their proof covers neither our guard nor our pi0: they estimate pi0 in each fold, on censored p-values.
_MEASURED = Guarantee(
    "FDR", "not proved", INDEPENDENCE, _SOURCE, "the level is measured by simulation, on correlated tests too"
)
_EXACT = Guarantee(
    "FDR",
    "finite-sample",
    "independence between blocks, with any dependence inside them",
    _SOURCE,
    "without blocks each test counts as one, and the proof needs continuous p-values or a covariate with few ties",
)


@register("ihw", "ihw_bonferroni", method="bonferroni")
@register("ihw", "ihw_by", method="by")
@register("ihw", "ihw_bh", method="bh")
@register("ihw", "ihw")
@dataclass(frozen=True)
class IHW(InPasses):
    """A rule on p / w, where the weights w of each fold are learned from the other folds and have mean 1.

    Given the covariates, a null p is independent of its own weight if the folds are independent. That is all that the
    weighted Bonferroni and Benjamini-Yekutieli rules need. BH also needs the other weights not to follow that p,
    which holds only in the limit. Ignatiadis and Huber (2021).
    """

    method: str = "storey_alpha"
    folds: int = 5
    independent: bool = False

    _title = "independent hypothesis weighting"

    def __post_init__(self) -> None:
        check_whole("folds", self.folds, 2)
        check_flag("independent", self.independent)
        settle(self, method=check_choice("method", self.method, list(_MULTIPLIERS)), folds=int(self.folds))

    @classmethod
    def of(cls, method: object, folds: int, independent: bool) -> IHW:
        """Take one of the four methods by any of its names, or as a value, such as "fdr_by" or `methods.BY()`."""
        given = spelling(method) if isinstance(method, str) else method
        for name, _, value, aliases in REGISTER:
            if given in (name, value, *aliases):
                return cls(value.method if isinstance(value, IHW) else name, folds, independent)
        raise unknown("method", method, _MULTIPLIERS)

    @property
    def guarantee(self) -> Guarantee:
        if self.method in ("by", "bonferroni"):
            return _EXACT if self.method == "by" else replace(_EXACT, controls="FWER")
        return _ASYMPTOTIC if self.method == "bh" and self.independent else _MEASURED

    @property
    def _guarded(self) -> bool:
        """The guard reads a row's own p, which would void the proof of the other two methods."""
        return self.method in ("storey_alpha", "bh") and not self.independent

    @property
    def _traits(self) -> Traits:
        details = ("weight", "fold", "pi0", "threshold", *["held_back"] * self._guarded)
        return Traits(details=details, exact_in_logs=True, follows_alpha=True)

    def _learn(self, context: Context) -> Passes[Rule | None]:
        adaptive = self.method == "storey_alpha"
        return long_family.learn(self.folds, _MULTIPLIERS[self.method], adaptive, self._guarded, context)

    def _run_rows(self, tests: Tests, context: Context) -> Results:
        return next(self._rows_at_each(tests, [context]))

    def _run_at_each(self, tests: Tests, contexts: Sequence[Context]) -> Iterator[Results]:
        return super()._run_at_each(tests, contexts) if self._is_long(tests) else self._rows_at_each(tests, contexts)

    def _rows_at_each(self, tests: Tests, contexts: Sequence[Context]) -> Iterator[Results]:
        folds = min(self.folds, tests.shape[-1])
        ranks = [RankedCovariate.of(values) for values in ranked_columns(tests)]
        cell, cells = cells_of(tests, ranks)
        fold, first = _deal(tests, ranks, Groups(cell, np.arange(len(cells.family))[None]), folds)
        if BLOCK in tests:
            blocks_too_large(tests.groups, fold, contexts[0])
        weighings = self._weighings(tests, fold, folds, cell, cells, [context.alpha for context in contexts])
        for context, (w, held_back) in zip(contexts, weighings, strict=True):
            results = self._weighted(tests, w if first is None else _one_for_equal_rows(w, first), context)
            if "fold" in context.details:
                results["fold"] = (fold if first is None else fold.take(first)).astype(np.float64)
            if "held_back" in context.details:
                results["held_back"] = held_back[cell]
            yield results

    def _weighings(
        self, tests: Tests, fold: Ints, folds: int, cell: Ints, cells: Cells, alphas: Sequence[float]
    ) -> Iterator[tuple[Floats, Bools]]:
        """Yield each test's weight, and which cells the guard holds back, at each level. One fit serves them all."""
        none_held = np.zeros(len(cells.family), bool)
        if tests.shape[-1] < _FEWEST_TESTS:
            yield from ((np.ones(tests.shape), none_held) for _ in alphas)
            return
        line, tally = tally_of(tests.p, fold, folds, cell, cells)
        fitted = fit_on_other_folds(tally)
        guard = WeightGuard.of(tests.p, cell, tally) if self._guarded and BLOCK not in tests else None
        for alpha in alphas:
            w = weights_of(fitted, alpha)
            held_back = guard.held_back(alpha, partial(SmallP.of, tests.p, cell, alpha)) if guard else none_held
            if guard and held_back.any():
                w = guard.without_labels(w, held_back, alpha)
            yield parallel.gather(w, line), held_back

    def _weighted(self, tests: Tests, w: Floats, context: Context) -> Results:
        one = np.ones_like(context.family_size)
        pi0 = weighted_null_share(tests.p, w, context.alpha) if self.method == "storey_alpha" else one
        rule = ByWeight(_MULTIPLIERS[self.method], pi0=pi0, mean_weight=one)
        return apply(rule, Tests({**tests.columns, WEIGHTS: w}), context)


def weighted_null_share(p: Floats, w: Floats, alpha: float) -> Floats:
    """Return pi0 = (max w + the sum of w over p > a) / (m (1 - a)): Storey's estimate at lambda = a, with weights."""
    return np.asarray((w.max(axis=-1, keepdims=True) + steady_sum(w * (p > alpha))) / (p.shape[-1] * (1 - alpha)))


def _deal(tests: Tests, ranks: list[RankedCovariate], cells: Groups, folds: int) -> Deal:
    # Of several covariates none may come first, so the deal follows the sum of their ranks.
    rank = mid_ranks(np.sum([each.rank for each in ranks], axis=0)) if ranks[1:] else ranks[0].rank if ranks else None
    if BLOCK in tests:
        return deal_blocks(Groups.of(tests[BLOCK], int(tests[BLOCK].max()) + 1), rank, folds)
    return deal_by_p(tests.p, cells, folds) if rank is None else deal_along(rank, tests.p, cells, folds)


def _one_for_equal_rows(w: Floats, first: Ints) -> Floats:
    """Give equal rows the weight of the first, which was learned without it, and keep each family's mean at 1."""
    alike = w.take(first)
    return alike * (steady_sum(w) / steady_sum(alike))
