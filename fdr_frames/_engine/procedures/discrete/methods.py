"""From counts to exact p-values, and on to the q-values of a rule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from fdr_frames._arguments import check_choice, settle, spelling
from fdr_frames._engine.checks.counts import refuse_large_supports, sets_left_out
from fdr_frames._engine.checks.cut_lists import FEWEST, cut_families
from fdr_frames._engine.core import faults, roles
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.method import Guarantee, Method, Traits, register
from fdr_frames._engine.core.stepping import largest_rejected
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._engine.kernels.scans import running
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.discrete.laws import Binomial, Hypergeometric, Law
from fdr_frames._engine.procedures.discrete.rules import RULES, SAME_LEVEL
from fdr_frames._engine.procedures.discrete.supports import SAME_P, Laws, Supports, exact_p
from fdr_frames._engine.procedures.pvalues import ALTERNATIVES

_OUTCOMES_AT_A_TIME = 1 << 20


@dataclass(frozen=True)
class CountTest(Method):
    """An exact test of each row's counts, and a rule for the family."""

    method: str = "ahsd"
    alternative: str = "two-sided"

    _traits = Traits(outputs=("q", "rejected", "p"), details=("p_min", "threshold"))

    def __post_init__(self) -> None:
        method = (
            "by" if spelling(str(self.method)) == "discrete_by" else check_choice("method", self.method, list(RULES))
        )
        settle(self, method=method, alternative=check_choice("alternative", self.alternative, ALTERNATIVES))

    @property
    def guarantee(self) -> Guarantee:
        return RULES[self.method].guarantee

    def _observed(self, tests: Tests) -> tuple[Floats, Law]:
        """Return the count that each test rests on, and its null law."""
        raise NotImplementedError

    def _run(self, tests: Tests, context: Context) -> Results:
        x, law = self._observed(tests)
        laws = Laws.of(law)
        refuse_large_supports(laws.outcomes, laws.size)
        if len(x) > 1 and laws.outcomes.sum() > _OUTCOMES_AT_A_TIME:
            parts = np.array_split(np.arange(len(x)), min(len(x), 1 + int(laws.outcomes.sum()) // _OUTCOMES_AT_A_TIME))
            contexts = (replace(context, family_size=context.family_size[part]) for part in parts)
            found = [self._run(tests.map(itemgetter(part)), each) for part, each in zip(parts, contexts, strict=True)]
            return {name: np.concatenate([results[name] for results in found]) for name in found[0]}
        p, supports = exact_p(x, laws, self.alternative)
        if roles.N_TESTS not in tests and p.shape[-1] >= FEWEST:
            context.findings.append(cut_families(p, faults.CUT_COUNTS))
        q = self._q_values(p, supports, context)
        if not context.details:
            return {"q": q, "p": p}
        least = supports.points[supports.start[laws.of_test]]
        return {"q": q, "p": p, "p_min": least, "threshold": largest_rejected(p, q <= context.alpha)}

    def _q_values(self, p: Floats, supports: Supports, context: Context) -> Floats:
        rule = RULES[self.method]
        alpha = context.alpha
        ordered = sort(p)
        levels = rule.levels(ordered.values, supports, alpha)
        levels *= context.family_size / p.shape[-1]  # which is 1, unless BH is given `n_tests`
        levels = np.where(ordered.values * SAME_P < 1, np.minimum(levels, 1), 1)
        levels[(alpha < levels) & (levels <= alpha * SAME_LEVEL)] = alpha
        return ordered.restore(running(levels, rule.step))


@register("fisher", "ahsd", method="ahsd")
@register("fisher", "hsd", method="hsd")
@register("fisher", "ahsu", method="ahsu")
@register("fisher", "hsu", method="hsu")
@register("fisher", "discrete_by", method="by")
class Fisher(CountTest):
    """Given the margins of the table (a b / c d), a is hypergeometric."""

    _title = "Fisher's exact tests, adjusted together"

    def _observed(self, tests: Tests) -> tuple[Floats, Law]:
        a, b, c, d = (tests[role] for role in roles.CELLS)
        return a, Hypergeometric.of(a + b, a + c, a + b + c + d)


@register("binomial", "binomial")
class BinomialTest(CountTest):
    _title = "exact binomial tests, adjusted together"

    def _observed(self, tests: Tests) -> tuple[Floats, Law]:
        return tests[roles.SUCCESSES], Binomial(tests[roles.TRIALS], tests[roles.RATE])


@register("enrichment", "enrichment", alternative="greater")
class Enrichment(CountTest):
    _title = "hypergeometric tests of enrichment, adjusted together"

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        if roles.N_TESTS not in tests:
            yield sets_left_out(
                *(tests[role] for role in (roles.OVERLAP, roles.SET_SIZE, roles.N_DRAWN, roles.UNIVERSE))
            )

    def _observed(self, tests: Tests) -> tuple[Floats, Law]:
        return tests[roles.OVERLAP], Hypergeometric.of(
            tests[roles.SET_SIZE], tests[roles.N_DRAWN], tests[roles.UNIVERSE]
        )
