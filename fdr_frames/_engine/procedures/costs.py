"""BH and Storey's rule for tests that differ in cost, and Storey's rule for dependent blocks (MacDonald 2018, 1.4)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import INDEPENDENCE, PRDS, Guarantee, Method, Traits
from fdr_frames._engine.core.roles import BLOCK, COST
from fdr_frames._engine.core.rules import ByShareOfTotal, Rule, StepUp
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Floats, count_true, steady_sum
from fdr_frames._engine.kernels.segments import Groups
from fdr_frames._engine.procedures.adaptive import StoreyAlpha
from fdr_frames._engine.procedures.pi0.grid import Storey

_SOURCE = "Benjamini and Hochberg (1997); Blanchard and Roquain (2009)"
_OF_COSTS = (
    "that is the expected share of the rejected cost which lies on true nulls, and the plain FDR is not controlled; "
    "the costs must be fixed without these p-values"
)
_OF_BLOCKS = "independence between blocks, and positive dependence (PRDS) inside each"


class CostSums(NamedTuple):
    """What the rules need of each family. Without costs, each test costs 1."""

    total: Floats  # C
    above: Floats  # of the tests with p > lam
    by_block: Floats  # families x blocks; without blocks, the largest cost alone
    has_blocks: bool

    @classmethod
    def of(cls, tests: Tests, lam: float = 1) -> CostSums:
        cost = tests.get(COST)
        if cost is None:
            total: Floats = np.full((tests.shape[0], 1), float(tests.shape[-1]))
            above: Floats = count_true(tests.p > lam).astype(np.float64)
        else:
            total = steady_sum(cost)
            above = steady_sum(cost * (tests.p > lam))
        if BLOCK not in tests:
            return cls(total, above, tests[COST].max(axis=-1, keepdims=True), has_blocks=False)
        blocks = Groups.of(tests[BLOCK], int(tests[BLOCK].max()) + 1)
        by_block = np.bincount(blocks.cell.reshape(-1), None if cost is None else cost.reshape(-1), blocks.code.size)
        return cls(total, above, by_block.reshape(blocks.code.shape).astype(np.float64), has_blocks=True)

    def plus(self, other: CostSums) -> CostSums:
        width = max(self.by_block.shape[-1], other.by_block.shape[-1])
        own, theirs = (np.pad(each.by_block, ((0, 0), (0, width - each.by_block.shape[-1]))) for each in (self, other))
        by_block = own + theirs if self.has_blocks else np.maximum(own, theirs)
        return CostSums(self.total + other.total, self.above + other.above, by_block, self.has_blocks)


class CostBH(Method):
    """q is the running minimum of p(i) C / C(i), where C(i) is the cost of the i smallest p, and C that of all."""

    _title = "the Benjamini-Hochberg step-up procedure for tests of unequal cost"
    _traits = Traits(approach=Approach.FIXED, exact_in_logs=True)
    guarantee = Guarantee("weighted FDR", "finite-sample", PRDS, _SOURCE, _OF_COSTS)

    def _count(self, tests: Tests) -> CostSums:
        return CostSums.of(tests)

    def _rule(self, sums: CostSums, context: Context) -> Rule:
        return ByShareOfTotal(COST, sums.total)


@dataclass(frozen=True)
class GeneralStorey(Method):
    """Storey's rule with N = (s + the cost above lam) / (1 - lam) for m pi0, where s is the cost of the dearest block.

    Without blocks each test is one. docs/proofs.md has the proof, which is ours.
    """

    rule: Storey | StoreyAlpha
    has_costs: bool
    has_blocks: bool

    _title = Storey._title

    @property
    def _traits(self) -> Traits:
        return self.rule._traits

    @property
    def guarantee(self) -> Guarantee:
        source = "Storey, Taylor and Siegmund (2004); " + (
            _SOURCE if self.has_costs else "Blanchard and Roquain (2009)"
        )
        return Guarantee(
            "weighted FDR" if self.has_costs else "FDR",
            "finite-sample",
            _OF_BLOCKS if self.has_blocks else INDEPENDENCE,
            source + "; extended by fdr_frames to blocks" * self.has_blocks,
            _OF_COSTS if self.has_costs else "",
        )

    @property
    def _storey(self) -> Storey:
        assert isinstance(self.rule, Storey)
        return self.rule

    def _at_level(self, alpha: float) -> Self:
        rule: Any = self.rule._at_level(alpha)
        return replace(self, rule=rule)

    def _count(self, tests: Tests) -> CostSums:
        return CostSums.of(tests, self._storey.lam)

    def _rule(self, sums: CostSums, context: Context) -> Rule:
        lam = self._storey.lam
        s = sums.by_block.max(axis=-1, keepdims=True)
        nulls = (s + sums.above) / (1 - lam)
        pi0 = nulls / sums.total
        cutoff = lam if self._storey.truncate else None
        return ByShareOfTotal(COST, nulls, pi0, cutoff) if self.has_costs else StepUp(pi0=pi0, cutoff=cutoff)
