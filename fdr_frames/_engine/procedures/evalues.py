"""The e-BH procedure (Wang and Ramdas 2022)."""

import numpy as np

from fdr_frames._engine.core.method import ANY_DEPENDENCE, Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import LOG10, E
from fdr_frames._engine.core.rules import Ranked, Rule
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats


class _ByEValue(Rule):
    """Sort e falling, and reject the first k, for the largest k with e(k) >= m / (a k).

    The FDR is at most pi0 a under any dependence, if each null's e has a mean of at most 1 (Wang and Ramdas 2022).
    """

    def in_logs(self, tests: Tests) -> bool:
        return LOG10 in tests

    def score(self, tests: Tests) -> Floats:
        return -tests[LOG10 if self.in_logs(tests) else E]

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        m = ranked.family_size
        k = ranked.rank
        e = 0.0 - ranked.score
        # Not BH on 1/e, whose further rounding could lose an e-value that lies exactly on its threshold.
        return np.log10(m / k) - e if logs else m / (k * e)

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        return np.power(10.0, -largest_rejected) if self.in_logs(tests) else -largest_rejected


@register("ebh", "ebh", "e_bh")
class EBH(Method):
    """BH for e-values, which are large where the null is doubtful."""

    _title = "the e-BH procedure"
    _traits = Traits(exact_in_logs=True)
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        ANY_DEPENDENCE,
        "Wang and Ramdas (2022)",
        "a null's e-value must have a mean of at most 1",
    )

    def _rule(self, counts: Array, context: Context) -> Rule:
        return _ByEValue()
