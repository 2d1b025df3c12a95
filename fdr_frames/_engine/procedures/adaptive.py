"""The one-stage and two-stage adaptive rules of Blanchard and Roquain (2009), and those they compare with."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdr_frames._arguments import check_flag, check_number, settle
from fdr_frames._engine.core.method import ANY_DEPENDENCE, INDEPENDENCE, MANY_DISCOVERIES, PRDS, Guarantee, register
from fdr_frames._engine.core.rules import Formula, Ranked, StepDown, StepUp, benjamini_hochberg, bh_level
from fdr_frames._engine.core.stepping import largest_rejected, rejections
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints, at, count_at_most
from fdr_frames._engine.kernels.scans import running
from fdr_frames._engine.procedures.pi0.estimator import Adaptive
from fdr_frames._engine.procedures.pi0.grid import Storey
from fdr_frames._engine.procedures.shape import Shape
from fdr_frames._engine.procedures.stepwise import holm

BR = "Blanchard and Roquain (2009)"
COROLLARY = Guarantee("FDR", "finite-sample", INDEPENDENCE, f"{BR}, Corollary 3.4")


def one_stage(lam: float, ranked: Ranked) -> Floats:
    """Thresholds (1 - lam) a i / (m - i + 1), truncated at lam: FDR under independence (their Theorem 3.1)."""
    return holm(ranked) / ((1 - lam) * ranked.rank)


def aorc(eta: float, ranked: Ranked) -> Floats:
    """Thresholds min(a i / (m - (1 - a) i), a i / (eta m)): asymptotic, under independence (Finner et al. 2009)."""
    p = ranked.score
    i = ranked.rank
    m = ranked.family_size
    return np.asarray(np.fmax(p * (m - i) / (i * (1 - p)), eta * bh_level(ranked)))  # fmax skips 0/0 at i = m, p = 1


def gavrilov(ranked: Ranked) -> Floats:
    """Thresholds a i / (m + 1 - (1 - a) i), stepped down: FDR under independence (Gavrilov et al. 2009)."""
    return ranked.score * holm(ranked) / (ranked.rank * (1 - ranked.score))


@register("adaptive", "storey_alpha")
class StoreyAlpha(Adaptive):
    """Storey's rule with lam = alpha, not truncated.

    It overshot least under correlation in Blanchard and Roquain's trials, but is proved under independence alone.
    """

    _title = "Storey's adaptive step-up procedure"
    guarantee = COROLLARY

    def _at_level(self, alpha: float) -> Storey:
        return Storey(lam=alpha, truncate=False)


@dataclass(frozen=True)
class _WithLambda(Adaptive):
    lam: float | None = None

    def __post_init__(self) -> None:
        if self.lam is not None:
            check_number("lam", self.lam, 0, 1)


@register("adaptive", "br1s")
class BR1S(_WithLambda):
    """Step up on min((1 - lam) alpha i / (m - i + 1), lam). `lam` defaults to alpha."""

    _title = "the one-stage adaptive step-up procedure of Blanchard and Roquain"
    _traits = Adaptive._traits._replace(details=("threshold",))
    guarantee = Guarantee("FDR", "finite-sample", INDEPENDENCE, f"{BR}, Theorem 3.1")

    def _rule(self, counts: Array, context: Context) -> StepUp:
        lam = self.lam or context.alpha
        return StepUp(partial(one_stage, lam), cutoff=lam)


@register("adaptive", "br2s")
class BR2S(_WithLambda):
    """BH at alpha (1 - lam) m / (m - r + 1), where `BR1S` rejects r. `lam` defaults to alpha."""

    _title = "the two-stage adaptive step-up procedure of Blanchard and Roquain"
    guarantee = COROLLARY

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        """FDR under independence (their Corollary 3.4)."""
        lam = self.lam or context.alpha
        m = context.family_size
        r = rejections(StepUp(partial(one_stage, lam), cutoff=lam), tests, context.alpha)
        return StepUp(pi0=(m - r + 1) / ((1 - lam) * m))


@register("adaptive", "bky_br")
class BKYBR(_WithLambda):
    """BH at alpha (1 - lam) m / (m - r + 1), where BH at level `lam` rejects r. `lam` defaults to alpha."""

    _title = "the two-stage procedure of Benjamini, Krieger and Yekutieli, in Blanchard and Roquain's form"
    guarantee = COROLLARY

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        """FDR under independence (their Corollary 3.4)."""
        lam = self.lam or context.alpha
        m = context.family_size
        r = rejections(StepUp(), tests, lam)
        pi0 = (m - r + 1) / ((1 - lam) * m)
        # r = m rejects everything, even for one test. With lam above alpha that would break the level.
        return StepUp(pi0=np.where((r == m) & (lam <= context.alpha), np.minimum(pi0, 1), pi0))


@register("adaptive", "tsbh", "fdr_tsbh", "fdr_2sbh", deflate=False)
@register("adaptive", "bky", "fdr_tsbky", "fdr_2sbky", "fdr_twostage")
@dataclass(frozen=True)
class BKY(Adaptive):
    """BH at b = alpha / (1 + alpha) rejects r; then BH at b m / (m - r). `deflate=False` has b = alpha."""

    deflate: bool = True

    _title = "the two-stage step-up procedure of Benjamini, Krieger and Yekutieli"

    def __post_init__(self) -> None:
        check_flag("deflate", self.deflate)

    @property
    def guarantee(self) -> Guarantee:
        source = "Benjamini, Krieger and Yekutieli (2006)"
        if self.deflate:
            return Guarantee("FDR", "finite-sample", INDEPENDENCE, source)
        return Guarantee(
            "FDR", "not proved", INDEPENDENCE, source, "the proof needs both stages at alpha / (1 + alpha)"
        )

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        """FDR under independence, if deflated (Benjamini, Krieger and Yekutieli 2006)."""
        cost = 1 + context.alpha if self.deflate else 1.0
        m = context.family_size
        r = rejections(StepUp(pi0=np.array(cost)), tests, context.alpha)
        # At r = m the first stage's own q-values stand: they reject everything, and are not 0.
        return StepUp(pi0=cost * np.where(r < m, (m - r) / m, 1))


@register("adaptive", "sharpened")
class Sharpened(Adaptive):
    """The least level at which `BKY` rejects each test, so that the q-values hold at every level (Anderson 2008)."""

    _title = "the two-stage step-up procedure of Benjamini, Krieger and Yekutieli, with sharpened q-values"
    _traits = Adaptive._traits._replace(details=("threshold",), follows_alpha=False, exact_in_logs=False)
    guarantee = BKY().guarantee._adding(source="Anderson (2008)")

    def _run(self, tests: Tests, context: Context) -> Results:
        """b is the least over r of max(Q(r), q (m - r)/m), where Q is BH's sorted q-values and Q(0) = 0."""
        m = tests.shape[-1]
        r = np.arange(m + 1)
        q = running(np.minimum(bh_level(Ranked(tests.by_p.values, r[1:] * 1.0, context.family_size)), 1), "up")
        first_stage = np.pad(q, ((0, 0), (1, 0)))

        def level(r: Ints) -> Floats:
            return np.asarray(np.maximum(at(first_stage, r), q * (m - r) / m))

        # One term rises with r and the other falls, so the least is on one side of their crossing.
        crossing = count_at_most(first_stage[:, :-1] * m / (m - r[:-1]), q)
        b = np.minimum(level(crossing - 1), level(crossing))
        sharpened = tests.by_p.restore(np.minimum(b / (1 - b), 1))
        details = {"threshold": largest_rejected(tests.p, sharpened <= context.alpha)} if context.details else {}
        return {"q": sharpened, **details}


@register("adaptive", "aorc")
@dataclass(frozen=True)
class AORC(Adaptive):
    """Step up on the asymptotically optimal rejection curve, capped at BH's thresholds over `eta`."""

    eta: float = 0.5

    _title = "the step-up procedure on the capped asymptotically optimal rejection curve"
    _traits = Adaptive._traits._replace(details=("threshold",), exact_in_logs=False)
    guarantee = Guarantee("FDR", "asymptotic", INDEPENDENCE, "Finner, Dickhaus and Roters (2009)", MANY_DISCOVERIES)

    def __post_init__(self) -> None:
        check_number("eta", self.eta, 0, 1, "(]")

    def _rule(self, counts: Array, context: Context) -> StepUp:
        return StepUp(level=partial(aorc, self.eta))


@register("adaptive", "gavrilov", "fdr_gbs")
class Gavrilov(Adaptive):
    """Step down on alpha i / (m + 1 - (1 - alpha) i)."""

    _title = "the adaptive step-down procedure of Gavrilov, Benjamini and Sarkar"
    _traits = Adaptive._traits._replace(details=("threshold",), exact_in_logs=False)
    guarantee = Guarantee("FDR", "finite-sample", INDEPENDENCE, "Gavrilov, Benjamini and Sarkar (2009)")

    def _rule(self, counts: Array, context: Context) -> StepDown:
        return StepDown(level=gavrilov)


@dataclass(frozen=True)
class _ForDependence(Adaptive):
    shape: Shape | Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if self.shape is not None and not isinstance(self.shape, Shape):
            settle(self, shape=Shape(self.shape))

    def _promise(self, theorem: str) -> Guarantee:
        return Guarantee("FDR", "finite-sample", ANY_DEPENDENCE if self.shape else PRDS, f"{BR}, Theorem {theorem}")

    def _multiplier(self, family_size: Floats) -> Formula:
        """Return m / beta(i), where beta(i) = i without a shape."""
        return self.shape._multiplier(family_size) if isinstance(self.shape, Shape) else benjamini_hochberg


@register("adaptive", "br_holm")
@dataclass(frozen=True)
class BRHolm(_ForDependence):
    """Holm at `share` of alpha rejects r; then step up on the rest of alpha times beta(i) / (m - r).

    With `shape`, a `Shape` or its prior, it holds under any dependence. It beats BH only if Holm rejects half.
    """

    share: float = 0.5

    _title = "Blanchard and Roquain's two-stage procedure for dependent tests, with Holm as its first stage"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("share", self.share, 0, 0.5, "(]")

    @property
    def guarantee(self) -> Guarantee:
        return self._promise("4.2")

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        """FDR under PRDS, or with a shape under any dependence (their Theorem 4.2)."""
        m = context.family_size
        r = rejections(StepDown(holm), tests, self.share * context.alpha)
        # At r = m one null is assumed: that still rejects everything, and leaves no q at 0.
        return StepUp(self._multiplier(m), pi0=np.maximum(m - r, 1) / m, share=1 - self.share)


@register("adaptive", "br_dependent")
@dataclass(frozen=True)
class BRDependent(_ForDependence):
    """Step up on `share` of alpha times beta(i) / m, rejecting r; then on (1 - kappa share) alpha beta(i) F(r/m) / m.

    With `shape`, a `Shape` or its prior, it holds under any dependence. It beats BH only if r is over 0.625 m.
    """

    share: float = 0.25
    kappa: float = 2

    _title = "Blanchard and Roquain's two-stage procedure for dependent tests, with a step-up first stage"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("kappa", self.kappa, 2, ends="[)")
        check_number("share", self.share, 0, 1 / (1 + self.kappa), "(]")

    @property
    def guarantee(self) -> Guarantee:
        return self._promise("4.3")

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        """FDR under PRDS, or with a shape under any dependence (their Theorem 4.3)."""
        m = context.family_size
        kappa = self.kappa
        multiplier = self._multiplier(context.family_size)
        r = rejections(StepUp(multiplier), tests, self.share * context.alpha)
        # 1/F, their equation 9. It is 0 at r = m, where the value for r = m - 1/2 rejects everything too.
        x = np.minimum(r, m - 0.5) / m
        inverse_f = np.where(x <= 1 / kappa, 1, kappa / 2 * (1 - np.sqrt(1 - 4 * (1 - x) / kappa)))
        return StepUp(multiplier, pi0=inverse_f, share=1 - kappa * self.share)
