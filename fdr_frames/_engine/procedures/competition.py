"""Tests that compete with a negative control of their own: knockoffs and decoys (Barber and Candes 2015)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdr_frames._arguments import check_flag
from fdr_frames._engine.checks.competition import examine
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.method import Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import DECOY, SCORE, STATISTIC
from fdr_frames._engine.core.stepping import largest_rejected
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, running_minimum_from_end
from fdr_frames._engine.kernels.scans import totals_at_tie_ends

SOURCE = "Barber and Candes (2015)"


def competition(strength: Floats, won: Bools, lost: Bools, context: Context) -> Results:
    """FDP(t) = (1 + losers of strength >= t) / max(1, winners of strength >= t). A winner's q is the least up to it.

    The FDR is at most alpha at any size if, given every strength and the non-nulls' outcomes, each null wins by an
    independent fair coin (Barber and Candes 2015). Equal strengths enter together. Draws must be the weakest.
    """
    ordered, n, losers = totals_at_tie_ends(-strength, lost.astype(np.float64))
    fdp = np.where(ordered.arrange(won | lost), (1 + losers) / np.maximum(n - losers, 1), np.inf)
    q = np.where(won, ordered.restore(np.minimum(running_minimum_from_end(fdp), 1)), 1)
    if not context.details:
        return {"q": q}
    estimate = np.where(won | lost, ordered.restore(fdp), np.nan)
    return {"q": q, "fdp_estimate": estimate, "threshold": -largest_rejected(-strength, q <= context.alpha)}


@register("knockoff", "knockoff")
class Knockoff(Method):
    """The knockoff+ filter on W, which is positive where a variable beat its knockoff. W = 0 counts on neither side."""

    _title = "the knockoff+ filter"
    _traits = Traits(details=("fdp_estimate", "threshold"))
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        "the condition that, given the sizes of all statistics and the signs of the non-null ones, "
        "the null signs are independent fair coins",
        SOURCE,
    )

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        w = tests[STATISTIC]
        return examine(np.abs(w), w > 0, w < 0, context.alpha, "negative statistic")

    def _run(self, tests: Tests, context: Context) -> Results:
        w = tests[STATISTIC]
        return competition(np.abs(w), w > 0, w < 0, context)


@register("decoy", "decoy")
@dataclass(frozen=True)
class TargetDecoy(Method):
    """Target-decoy competition, with 1 added to the count of decoys. A row is the winner of its pair."""

    descending: bool = True  # a higher score is better

    _title = "target-decoy competition (with 1 added to the count of decoys)"
    _traits = Traits(details=("fdp_estimate", "threshold"))
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        "the condition that, given all scores, each false match is a target or a decoy by an independent fair coin",
        f"Elias and Gygi (2007); {SOURCE}",
        "each row must be the winner between a target and its decoy",
    )

    def __post_init__(self) -> None:
        check_flag("descending", self.descending)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        strength = tests[SCORE] if self.descending else -tests[SCORE]
        return examine(strength, ~tests[DECOY], tests[DECOY], context.alpha, "decoy")

    def _run(self, tests: Tests, context: Context) -> Results:
        sign = 1 if self.descending else -1
        results = competition(sign * tests[SCORE], ~tests[DECOY], tests[DECOY], context)
        return results | {"threshold": sign * results["threshold"]} if context.details else results
