"""q-values, the positive FDR and the local FDR (Storey 2002; Storey, Taylor and Siegmund 2004)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdr_frames._arguments import check_flag
from fdr_frames._engine.core.method import Guarantee, Method, Traits, register
from fdr_frames._engine.core.rules import Ranked, StepUp
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats
from fdr_frames._engine.kernels.hull import quantile_slopes
from fdr_frames._engine.procedures.pi0.asymptotic import STS, Smoother
from fdr_frames._engine.procedures.pi0.estimator import Estimate, Estimator, Oracle


def fdr_estimate(pi0: Floats, m: Floats, t: Floats, rejections: Floats) -> Floats:
    """Return pi0 m t / max(R, 1), on average at least the FDR.

    That is for independent uniform nulls and a fixed lambda (Storey et al. 2004, Theorem 1).
    """
    return pi0 * m * t / np.maximum(rejections, 1)


def pfdr_estimate(pi0: Floats, m: Floats, t: Floats, rejections: Floats) -> Floats:
    """Return the FDR estimate over the chance of any rejection, 1 - (1 - t)^m; at t = 0, its limit."""
    return pi0 * np.where(t > 0, m * t / -np.expm1(m * np.log1p(-t)), 1) / np.maximum(rejections, 1)


def _positive_level(pi0: Floats, ranked: Ranked) -> Floats:
    return pfdr_estimate(pi0, ranked.family_size, ranked.score, ranked.rank)


class _WithLocalFdr(StepUp):
    def details(self, tests: Tests) -> Results:
        """The local FDR is pi0 over Grenander's decreasing density of p (Strimmer 2008)."""
        pi0 = super().details(tests)["pi0"]
        lfdr = pi0 * tests.shape[-1] * quantile_slopes(tests.by_p.values)
        return {"pi0": pi0, "lfdr": tests.by_p.restore(np.minimum(lfdr, 1))}


@register("qvalue", "qvalue")
@dataclass(frozen=True)
class QValue(Method):
    """Storey's q-values: BH's, times an estimate of pi0 that is capped at 1."""

    pi0: Estimator = Smoother()  # noqa: RUF009 (frozen)
    pfdr: bool = False

    _title = "Storey's q-value procedure"

    def __post_init__(self) -> None:
        check_flag("pfdr", self.pfdr)

    @property
    def guarantee(self) -> Guarantee:
        # Capping pi0 at 1 voids the finite-sample proof of any estimator.
        return self.pi0.guarantee if isinstance(self.pi0, Oracle) else self.pi0._plugged_into(STS)

    @property
    def _traits(self) -> Traits:
        return Traits(details=("pi0", "lfdr", "threshold"), approach=self.pi0._traits.approach, exact_in_logs=True)

    def _splits(self, details: bool) -> bool:
        return self.pi0._splits(details) and not details

    def _count(self, tests: Tests) -> Any:
        return self.pi0._count(tests)

    def _rule(self, counts: Array, context: Context) -> StepUp:
        return self._with(self.pi0._from_counts(counts, context))

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        return self._with(self.pi0._estimate(tests, context))

    def _with(self, estimate: Estimate) -> StepUp:
        """The least estimated FDR of any threshold from p up.

        For a fixed lambda it is conservative as m grows, under weak dependence (Storey et al. 2004, Theorem 7).
        """
        pi0 = np.minimum(estimate.pi0, 1)
        return _WithLocalFdr(pi0=pi0, level=partial(_positive_level, pi0) if self.pfdr else None)
