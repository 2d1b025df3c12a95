"""The rules that learn nothing from the data: Bonferroni to Benjamini-Yekutieli, and their weighted forms."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import ANY_DEPENDENCE, PRDS, Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import WEIGHTS
from fdr_frames._engine.core.rules import Ranked, StepDown, StepUp, WeightedStepUp, benjamini_hochberg
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats

ORTHANT = "independence or positive orthant dependence"
SIMES_UNDER_PRDS = "Sarkar (1998); Benjamini and Yekutieli (2001)"


def bonferroni(ranked: Ranked) -> Floats:
    """Threshold a / m: FWER under any dependence (Dunn 1961). A linear rule returns what turns p into its level."""
    return ranked.family_size


def holm(ranked: Ranked) -> Floats:
    """Thresholds a / (m - i + 1): FWER under any dependence, stepped down (Holm 1979).

    Stepped up (Hochberg 1988) they need Simes' inequality, which PRDS gives (Benjamini and Yekutieli 2001).
    """
    return ranked.family_size - ranked.rank + 1


def sidak(ranked: Ranked) -> Floats:
    """Level 1 - (1 - p)^m: FWER under independence or positive orthant dependence.

    That is, the chance that all null p exceed t is at least the product of their own chances. Two-sided tests of
    jointly normal statistics have it at any correlation (Sidak 1967).
    """
    return -np.expm1(ranked.family_size * np.log1p(-ranked.score))


def holm_sidak(ranked: Ranked) -> Floats:
    """Level 1 - (1 - p)^(m - i + 1), stepped down: FWER under Sidak's condition (Holland and Copenhaver 1987)."""
    return -np.expm1(holm(ranked) * np.log1p(-ranked.score))


def benjamini_yekutieli(ranked: Ranked) -> Floats:
    """Thresholds a i / (m (1 + 1/2 + ... + 1/m)): FDR under any dependence (Benjamini and Yekutieli 2001, Thm 1.3)."""
    from scipy.special import digamma

    harmonic = np.maximum(digamma(ranked.family_size + 1) + np.euler_gamma, 1)
    return np.asarray(harmonic * benjamini_hochberg(ranked))


def unadjusted(ranked: Ranked) -> Floats:
    """Threshold a, which bounds each test's own error alone."""
    return np.ones(1)


@dataclass(frozen=True)
class Ungrouped(Method):
    """A method that needs nothing but p-values, so that `adjust` can run it."""

    _traits = Traits(exact_in_logs=True)


@dataclass(frozen=True)
class Fixed(Ungrouped):
    """A rule whose thresholds do not depend on the data, so that it also takes `n_tests`."""

    _formula: ClassVar[StepUp]
    _traits = Ungrouped._traits._replace(approach=Approach.FIXED)

    def _rule(self, counts: Array, context: Context) -> StepUp:
        return self._formula


@register("adjust", "bh", "fdr", "fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp", "benjamini_hochberg")
class BH(Fixed):
    """Benjamini and Hochberg's step-up rule. The FDR is at most pi0 times alpha, under independence or PRDS.

    One-sided tests of normal statistics with no negative correlation are PRDS. Two-sided tests need not be.
    """

    _title = "the Benjamini-Hochberg step-up procedure"
    _formula = StepUp(benjamini_hochberg)
    guarantee = Guarantee("FDR", "finite-sample", PRDS, "Benjamini and Hochberg (1995); Benjamini and Yekutieli (2001)")


@register("adjust", "by", "fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr", "benjamini_yekutieli")
class BY(Fixed):
    """Benjamini and Yekutieli's rule: BH at alpha / (1 + 1/2 + ... + 1/m)."""

    _title = "the Benjamini-Yekutieli step-up procedure"
    _formula = StepUp(benjamini_yekutieli)
    guarantee = Guarantee("FDR", "finite-sample", ANY_DEPENDENCE, "Benjamini and Yekutieli (2001)")


@register("adjust", "bonferroni", "bonf", "b")
class Bonferroni(Fixed):
    """Reject p <= alpha / m."""

    _title = "the Bonferroni correction"
    _formula = StepUp(bonferroni)
    guarantee = Guarantee("FWER", "finite-sample", ANY_DEPENDENCE, "Dunn (1961)")


@register("adjust", "holm", "h")
class Holm(Fixed):
    """Holm's step-down rule, which rejects all that Bonferroni does under the same conditions."""

    _title = "Holm's step-down procedure"
    _formula = StepDown(holm)
    guarantee = Guarantee("FWER", "finite-sample", ANY_DEPENDENCE, "Holm (1979)")


@register("adjust", "sidak", "s")
class Sidak(Fixed):
    """Reject p <= 1 - (1 - alpha)^(1/m)."""

    _title = "the Sidak correction"
    _formula = StepUp(level=sidak)
    _traits = Fixed._traits._replace(exact_in_logs=False)
    guarantee = Guarantee("FWER", "finite-sample", ORTHANT, "Sidak (1967)")


@register("adjust", "holm_sidak", "hs")
class HolmSidak(Fixed):
    """Sidak's correction, stepped down. It is the default of statsmodels' `multipletests`."""

    _title = "the Holm-Sidak step-down procedure"
    _formula = StepDown(level=holm_sidak)
    _traits = Fixed._traits._replace(exact_in_logs=False)
    guarantee = Guarantee("FWER", "finite-sample", ORTHANT, "Holm (1979); Sidak (1967); Holland and Copenhaver (1987)")


@register("adjust", "hochberg", "simes_hochberg", "sh")
class Hochberg(Fixed):
    """Holm's thresholds, stepped up. It needs independence or PRDS, which two-sided tests need not have."""

    _title = "Hochberg's step-up procedure"
    _formula = StepUp(holm)
    guarantee = Guarantee("FWER", "finite-sample", PRDS, f"Hochberg (1988); {SIMES_UNDER_PRDS}")


@register("adjust", "none")
class Unadjusted(Fixed):
    """No correction: reject p <= alpha."""

    _title = "no correction for multiple testing"
    _formula = StepUp(unadjusted)
    _traits = Fixed._traits._replace(approach=Approach.TEST_BY_TEST)
    guarantee = Guarantee("per-test error", "finite-sample", ANY_DEPENDENCE, "the definition of a p-value")


@dataclass(frozen=True, kw_only=True)
class ByWeight(WeightedStepUp):
    """A rule on p / w, where w is the column of weights over its mean."""

    mean_weight: Floats

    def factor(self, tests: Tests) -> Floats:
        return self.mean_weight / np.abs(tests[WEIGHTS])  # a weight of -0.0 must not give minus infinity

    def details(self, tests: Tests) -> Results:
        return {**super().details(tests), "weight": tests[WEIGHTS] / self.mean_weight}


@dataclass(frozen=True)
class Weighted(Fixed):
    """A rule run on p / w. Weights of mean 1, chosen without p, keep its guarantee.

    Genovese et al. (2006) show it under independence, and Blanchard and Roquain (2008) under dependence.
    """

    rule: Fixed
    _title = "a weighted step-up procedure"
    _traits = Fixed._traits._replace(details=("weight", "threshold"))

    @property
    def guarantee(self) -> Guarantee:
        source = "Genovese, Roeder and Wasserman (2006); Blanchard and Roquain (2008)"
        return self.rule.guarantee._adding(source=source, note="the weights must be chosen without these p-values")

    def _count(self, tests: Tests) -> Floats:
        # Sorted, so that the order of the rows cannot move the last digit.
        return np.asarray(np.sort(tests[WEIGHTS], axis=-1).sum(axis=-1, keepdims=True))

    def _rule(self, total: Floats, context: Context) -> StepUp:
        mean = np.where(total > 0, total / context.family_size, 1)
        return ByWeight(self.rule._rule(total, context).multiplier, mean_weight=mean)
