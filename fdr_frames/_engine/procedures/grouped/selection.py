"""Tests of a whole group's null, and the two-level procedure that is built on one."""

import bisect
from dataclasses import dataclass

import numpy as np

from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import Guarantee, Method, Traits, register
from fdr_frames._engine.core.stepping import bh_q_values, largest_rejected
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.kernels.parallel import sliced
from fdr_frames._engine.kernels.segments import Block, each_block


def simes(p: Floats, n: Floats | int) -> Floats:
    """Return the least p(i) n / i of each row, capped at 1.

    It is valid under independence (Simes 1986) or PRDS (Sarkar 1998; Benjamini and Yekutieli 2001).
    """
    levels = np.sort(p, axis=-1) * (n / np.arange(1.0, p.shape[-1] + 1))
    return np.asarray(np.minimum(levels.min(axis=-1, keepdims=True), 1))


def simes_by_group(tests: Tests) -> Floats:
    """Return each group's Simes p; infinity where there is no group."""
    p = tests.p.reshape(-1)
    return tests.groups.apply(lambda places: simes(p[places], places.shape[-1]), empty=np.inf)


def ks_rejects(tests: Tests, level: float) -> Bools:
    """Flag the groups whose p-values fail the exact two-sided Kolmogorov-Smirnov test of uniformity."""
    from scipy.stats import kstwo

    p = tests.p.reshape(-1)

    def rejects(places: Ints) -> Bools:
        n = places.shape[-1]
        gap = p[places]
        gap.sort()
        gap -= np.linspace(0, 1, n, endpoint=False)  # p(i) - (i - 1)/n
        distance = np.maximum(gap.max(axis=-1), 1 / n - gap.min(axis=-1))
        # The exact tail is slow. It falls with the distance and is below the Dvoretzky-Kiefer-Wolfowitz bound,
        # so a bisection among the groups that the bound leaves open needs few evaluations.
        sure = np.sqrt(np.log(2 / level) / (2 * n))
        open_ones = [*np.sort(distance[distance < sure]), sure]
        first = bisect.bisect_left(open_ones, True, hi=len(open_ones) - 1, key=lambda d: kstwo.sf(d, n) <= level)
        return np.asarray(distance >= open_ones[first])

    return tests.groups.apply(rejects, empty=0.0) > 0


@register("two_level", "two_level")
@dataclass(frozen=True)
class TwoLevel(Method):
    """Select groups by BH on their Simes p-values, then test inside each selected group."""

    _title = "the two-level procedure of Benjamini and Bogomolov"
    _traits = Traits(
        outputs=("q", "rejected", "group_q_value", "group_rejected"),
        details=("selected", "threshold"),
        approach=Approach.FIXED,
        follows_alpha=True,
    )
    guarantee = Guarantee(
        "FDR of groups, and mean FDR over the selected groups",
        "finite-sample",
        "independence between groups, with independence or PRDS inside each",
        "Benjamini and Bogomolov (2014)",
        "these are two error rates, and neither is the FDR over all tests",
    )

    def _run(self, tests: Tests, context: Context) -> Results:
        """BH at a on the groups' Simes p-values selects S of K groups; then BH at a S / K inside each.

        The groups must be independent, with PRDS inside each (Benjamini and Bogomolov 2014).
        """
        groups = tests.groups
        p = tests.p.reshape(-1)
        inside = np.empty(tests.shape)
        simes_p = np.full(groups.code.shape, np.inf)

        def within_groups(block: Block) -> None:
            q = bh_q_values(p[block.places], np.array([[block.places.shape[-1]]], np.float64))
            inside.reshape(-1)[block.places] = q
            simes_p.reshape(-1)[block.codes] = q.min(axis=-1)  # Simes' p is the least BH q-value

        each_block(within_groups, groups.cell)
        count = np.isfinite(simes_p).sum(axis=-1, keepdims=True)
        group_q = bh_q_values(simes_p, count)
        selected = groups.spread(group_q <= context.alpha)
        scale = count / (group_q <= context.alpha).sum(axis=-1, keepdims=True)
        q = sliced(lambda own, chosen: np.where(chosen, np.minimum(own * scale, 1), 1))(inside, selected)
        results = {"q": q, "group_q_value": groups.spread(group_q), "group_rejected": selected}
        if context.details:
            results |= {"selected": selected.copy(), "threshold": largest_rejected(tests.p, q <= context.alpha, groups)}
        return results
