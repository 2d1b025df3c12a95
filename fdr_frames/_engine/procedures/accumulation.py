"""Accumulation tests for ordered hypotheses (Li and Barber 2017)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fdr_frames._arguments import call_on_array, check_flag, check_number, settle
from fdr_frames._engine.checks import advice
from fdr_frames._engine.checks.lattice import check_denominator, numerators
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.method import Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import ORDER
from fdr_frames._engine.core.rules import Accumulated, Ranked
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats, Ints
from fdr_frames._engine.kernels.parallel import sliced
from fdr_frames._errors import InputError

CONDITIONS = "independence, with uniform nulls and an order chosen without these p-values"
LI_BARBER = "Li and Barber (2017)"


@dataclass(frozen=True)
class AccumulationFunction(Method):
    """A function h >= 0 that integrates to 1, so that the mean of h(p) over a list estimates its share of nulls."""

    _multiple_of_c: ClassVar[int] = 1  # its modified FDR is E[V / (this times c / alpha + R)]

    def _h(self, p: Floats) -> Floats:
        raise NotImplementedError

    @property
    def _correction(self) -> tuple[float, bool]:
        """The constant c, and whether it is added to the sum."""
        return 0, False

    @property
    def _unbounded(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isinf(self._h(np.ones(1))[0]))

    def _h_on_lattice(self, k: Ints, n: int) -> Floats:
        """Return h(k/N), or h(k/(N + 1)) if h(1) is infinite (the paper's footnote 6)."""
        return self._h(k / (n + 1 if self._unbounded else n))


@register("accumulate", "forwardstop", "forward_stop")
class ForwardStop(AccumulationFunction):
    """h(p) = -log(1 - p)."""

    _title = "the ForwardStop accumulation test"
    guarantee = Guarantee("FDR", "finite-sample", CONDITIONS, f"G'Sell et al. (2016), Theorem 1; {LI_BARBER}")

    def _h(self, p: Floats) -> Floats:
        return -np.log1p(-p)


@dataclass(frozen=True)
class _Hinged(AccumulationFunction):
    c: float = 2
    plus: bool = False

    def __post_init__(self) -> None:
        check_number("c", self.c, 1)
        check_flag("plus", self.plus)

    @property
    def _correction(self) -> tuple[float, bool]:
        return self.c, self.plus

    def _modified_fdr(self, source: str) -> Guarantee:
        # h is 0 up to the hinge, so a first p below it is rejected.
        share = "half" if self.c == 2 else f"{math.floor(100 - 100 / self.c)}%"
        note = f"the procedure rejects something in at least {share} of all studies with no signal"
        return Guarantee(
            "modified FDR", "finite-sample", CONDITIONS, source, f"{_modified(self._multiple_of_c * self.c)}; {note}"
        )


@register("accumulate", "seqstep+", "seqstep_plus", plus=True)
@register("accumulate", "seqstep")
class SeqStep(_Hinged):
    """h(p) = c if p > 1 - 1/c, else 0. `plus=True` adds c to the sum and 1 to the count, and controls the FDR.

    Without it only a modified FDR is controlled: at c = 2 it rejects something in half of all studies with no signal.
    """

    _title = "the SeqStep accumulation test"

    @property
    def guarantee(self) -> Guarantee:
        source = f"Barber and Candes (2015), Theorem 3; {LI_BARBER}, Theorem 1"
        return Guarantee("FDR", "finite-sample", CONDITIONS, source) if self.plus else self._modified_fdr(source)

    def _h(self, p: Floats) -> Floats:
        return np.where(p > 1 - 1 / self.c, float(self.c), 0.0)

    def _h_on_lattice(self, k: Ints, n: int) -> Floats:
        return np.where((n - k) * self.c < n, float(self.c), 0.0)


@register("accumulate", "hingeexp", "hinge_exp")
class HingeExp(_Hinged):
    """h(p) = c log(1 / (c (1 - p))) if p > 1 - 1/c, else 0. The most powerful in Li and Barber's trials.

    It controls only a modified FDR: at c = 2 it rejects something in half of all studies with no signal.
    `plus=True` bounds the FDR, but by alpha / (1 - 1/e), which is 1.58 alpha.
    """

    _title = "the HingeExp accumulation test"
    _multiple_of_c = 2

    @property
    def guarantee(self) -> Guarantee:
        if self.plus:
            return _theorem_1(self.c, self.plus, 1 - np.exp(-1))
        return self._modified_fdr(f"{LI_BARBER}, Lemma 1")

    def _h(self, p: Floats) -> Floats:
        return np.asarray(np.maximum(-self.c * np.log(self.c * (1 - p)), 0))


@dataclass(frozen=True)
class Accumulation(AccumulationFunction):
    """Your own `h`, which must not be negative and must integrate to 1 over [0, 1].

    `c` defaults to the maximum of h, or to 2 if h is unbounded. The bounds of Li and Barber's Theorem 1 are
    divided by the integral of min(h, c); `guarantee` gives the figure.

    Choose h before you see the p-values. Li and Barber's section 3.2.2 allows a look at them out of order, but that
    voids the guarantee: putting h on the emptiest bins gave an FDR of 0.30 at a level of 0.2.
    """

    h: Callable[..., Any]
    c: float | None = None
    plus: bool = False

    _title = "an accumulation test with a custom accumulation function"

    def __post_init__(self) -> None:
        if not callable(self.h):
            raise InputError(f"h must be a function of p; got {self.h!r}.")
        check_flag("plus", self.plus)
        p, weight = _quadrature()
        values = self._h(p)
        if not abs((integral := float((values * weight).sum())) - 1) <= 1e-3:
            raise InputError(
                f"h must integrate to 1 over [0, 1], but its integral is {integral:.4g}. Divide it by that."
            )
        if self.c is None:
            settle(self, c=2 if self._unbounded else float(max(values.max(), self._h(np.ones(1))[0])))
        check_number("c", self.c, 0)

    @property
    def _correction(self) -> tuple[float, bool]:
        assert self.c is not None
        return self.c, self.plus

    @property
    def guarantee(self) -> Guarantee:
        (p, weight), (c, plus) = _quadrature(), self._correction
        return _theorem_1(c, plus, float((np.minimum(self._h(p), c) * weight).sum()))

    def _h(self, p: Floats) -> Floats:
        def h(values: Any) -> Any:
            try:
                return self.h(values)
            except (ValueError, ZeroDivisionError):
                if np.ndim(values) == 0 and values == 1:  # math.log(0) raises where numpy gives infinity
                    return np.inf
                raise

        values = call_on_array("h", h, p)
        if (wrong := ~(values >= 0)).any():
            raise InputError(f"h must not be negative or NaN, but h({p[wrong][0]:.6g}) is {values[wrong][0]:.6g}.")
        return values


def _quadrature() -> tuple[Floats, Floats]:
    """Return points and weights on [0, 1] that crowd both ends, where h may be unbounded. Steps do no harm."""
    edges = np.sin(np.linspace(0, np.pi / 2, 2**16 + 1)) ** 2
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def _modified(constant: float) -> str:
    return f"the modified FDR is E[V / ({constant:g}/alpha + R)], where V of the R rejections are false"


def _theorem_1(c: float, plus: bool, integral: float) -> Guarantee:
    notes = [] if plus else [_modified(c)]
    if integral < 0.999:
        notes.append(f"the bound is alpha / {integral:.3f} rather than alpha, as the accumulation function exceeds c")
    controls = "FDR" if plus else "modified FDR"
    return Guarantee(controls, "finite-sample", CONDITIONS, f"{LI_BARBER}, Theorem 1", "; ".join(notes))


@dataclass(frozen=True)
class _EstimatedFdp(Accumulated):
    """S(k) / k, or (c + S(k)) / (1 + k), where S(k) sums h over the first k p-values: Li and Barber's section 2.

    The nulls must be independent and uniform, and the order chosen without these p-values.
    """

    h: AccumulationFunction
    denominator: int | None

    def score(self, tests: Tests) -> Floats:
        return tests[ORDER]

    def terms(self, tests: Tests) -> Floats:
        n = self.denominator
        return sliced(self.h._h)(tests.p) if n is None else self.h._h_on_lattice(numerators(tests.p, n), n)

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        c, plus = self.h._correction
        return (c + ranked.total) / (1 + ranked.rank) if plus else ranked.total / ranked.rank


@dataclass(frozen=True)
class Accumulate(Method):
    """Reject the first k tests, for the largest k whose estimated FDP is at most alpha."""

    h: AccumulationFunction
    denominator: int | None = None

    _title = "an accumulation test for ordered hypotheses"
    _traits = Traits(details=("fdp_estimate",), approach=Approach.ORDERED)

    def __post_init__(self) -> None:
        check_denominator(self.denominator)

    @property
    def guarantee(self) -> Guarantee:
        if self.denominator is None or isinstance(self.h, SeqStep):
            return self.h.guarantee
        note = "the guarantee for continuous p-values holds approximately on a lattice"
        return replace(self.h.guarantee, kind="not proved")._adding(note=note)

    def _rule(self, counts: Array, context: Context) -> Accumulated:
        return _EstimatedFdp(self.h, self.denominator and int(self.denominator))

    def _review(self, tests: Tests, rule: _EstimatedFdp, context: Context) -> None:
        if rule.denominator is None and self.h._unbounded:
            advice.infinite_terms(tests, context)

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        if self.denominator is not None and (n := int(self.denominator)) <= 10**5:
            mean_of_h = float(self.h._h_on_lattice(np.arange(1, n + 1), n).mean())
            yield advice.coarse_lattice(mean_of_h, n, tests.shape[0])

    def _review_rejections(self, rejections: Ints, context: Context) -> None:
        if self.h.guarantee.controls == "modified FDR":
            advice.short_list(rejections, self.h._correction[0], self.h._multiple_of_c, context)
