"""Weights that maximise the number of rejections: Zhao and Zhang's (2014) Pro2."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdr_frames._arguments import settle
from fdr_frames._engine.checks import ranges
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import MANY_DISCOVERIES, WEAK_DEPENDENCE, Guarantee, Method, Traits, register
from fdr_frames._engine.core.stepping import bh_rejections
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import (
    Floats,
    Ints,
    at,
    end_of_run,
    run_ends,
    run_starts,
    start_of_run,
    steady_sum,
)
from fdr_frames._engine.kernels.hull import minorant_corners
from fdr_frames._engine.kernels.segments import Block, blocks, each_block
from fdr_frames._engine.procedures.grouped.gbh import PLUG_IN, ByGroup, plug_in_factors, with_nulls
from fdr_frames._engine.procedures.grouped.nulls import GroupNulls, as_group_nulls, group_pi0, is_known, pooled_pi0
from fdr_frames._engine.procedures.pi0.ranks import LowestSlope2000


def first_threshold(tests: Tests, size: Ints, pi0: Floats, context: Context) -> Floats:
    """Return t, the larger of the adaptive BH and GBH thresholds a R / m on the scale of p / w."""
    scores = tests.p * pooled_pi0(pi0, size), np.fmin(tests.p * tests.groups.spread(plug_in_factors(size, pi0)), np.inf)
    adaptive, grouped = (bh_rejections(score, context.alpha, context.family_size)[0] for score in scores)
    return context.alpha * np.maximum(adaptive, grouped) / context.family_size


def majorant_segments(tests: Tests) -> tuple[Ints, Floats, Ints]:
    """Return the segments of the groups' concave majorants: cell, step in p for each rejection, and rejections."""
    p = tests.p.reshape(-1)

    def segments(block: Block) -> tuple[Ints, Floats, Ints]:
        y = np.pad(np.sort(p[block.places], axis=-1), ((0, 0), (1, 0)))
        row, j = np.nonzero(minorant_corners(y))
        inside = np.diff(row) == 0
        count = np.diff(j)[inside]
        return block.codes[row[1:][inside]], np.diff(y[row, j])[inside] / count, count

    cell, step, count = map(np.concatenate, zip(*each_block(segments, tests.groups.cell), strict=True))
    return cell, step, count


def best_cutoffs(tests: Tests, price: Floats, budget: Floats) -> Floats:
    """Return the cut-offs c_k that maximise #{p <= c_k}, given that the sum of price_k c_k is the budget.

    Along its group's concave majorant, each further rejection takes a step in p. Buy the cheapest steps first.
    """
    groups = tests.groups
    cutoffs: Floats = np.zeros(price.size)
    cell, step, count = majorant_segments(tests)
    cost = step * price.reshape(-1)[cell]
    for families, places in blocks(cell // price.shape[-1]):
        places = at(places, np.lexsort((count[places], cost[places]), axis=-1))
        spent = np.cumsum(np.pad(cost[places] * count[places], ((0, 0), (1, 0))), axis=-1)
        before = at(spent, start_of_run(run_starts(cost[places])))
        after = at(spent, end_of_run(run_ends(cost[places])) + 1)
        bought = np.clip((budget[families] - before) / (after - before), 0, 1)  # equal costs share
        np.add.at(
            cutoffs, cell[places], step[places] * count[places] * np.where(cost[places] > 0, np.nan_to_num(bought), 1)
        )
    cutoffs = cutoffs.reshape(price.shape)
    total = steady_sum(price * cutoffs)
    # Scale any leftover onto all groups. The margin keeps a row on its own cut-off from falling to rounding.
    cutoffs = np.where(total > 0, cutoffs * (budget / total) * (1 + 1e-12), budget / steady_sum(price))
    return np.where((cutoffs == 0) & (groups.count(tests.p == 0) > 0), 1e-300, cutoffs)  # p = 0 is free


@register("wo", "wo")
@dataclass(frozen=True)
class WO(Method):
    """BH on p / w, where w maximises #{p <= w_k t} given that the sum of m_k pi0_k w_k is m."""

    pi0: GroupNulls = LowestSlope2000()  # noqa: RUF009 (frozen)

    _title = "the optimally weighted step-up procedure of Zhao and Zhang (WO)"
    _traits = Traits(
        details=("pi0", "weight", "threshold"), exact_in_logs=True, approach=Approach.FROM_LARGE_P, follows_alpha=True
    )

    def __post_init__(self) -> None:
        settle(self, pi0=as_group_nulls(self.pi0))

    @property
    def guarantee(self) -> Guarantee:
        note = f"{MANY_DISCOVERIES}; each given null proportion must be true" if is_known(self.pi0) else PLUG_IN
        promise = Guarantee("FDR", "asymptotic", WEAK_DEPENDENCE, "Zhao and Zhang (2014)", note)
        return with_nulls(promise._adding(note="the FDR can exceed the level with many groups"), self.pi0)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        yield ranges.of_optimal_weights(tests, context)

    def _fit(self, tests: Tests, context: Context) -> ByGroup:
        """The FDR is controlled as the groups grow, under weak dependence (Zhao and Zhang 2014)."""
        size = tests.groups.count()
        pi0 = group_pi0(self.pi0, tests, size, context)
        t = first_threshold(tests, size, pi0, context)
        cutoffs = best_cutoffs(tests, size * pi0, context.family_size * t)
        return ByGroup(factors=np.where(t > 0, t / cutoffs, pooled_pi0(pi0, size)), group_pi0=pi0)
