"""LOND, LORD++, SAFFRON and ADDIS. Each keeps the FDR of all the tests so far at most alpha, at every fixed time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdr_frames._arguments import check_number
from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import INDEPENDENCE, PRDS, Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import ORDER, Role
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Floats, run_starts
from fdr_frames._engine.kernels.lagged import few_rows_at_a_time
from fdr_frames._engine.kernels.sorting import sort
from fdr_frames._engine.procedures.online.stream import Spending, levels

_ARRIVAL = replace(ORDER, meaning="the column that says when each result came, such as a date or a serial number")
_WHEN = (
    "this holds at every fixed time; the order must not depend on the p-values; "
    "tests that tie in the order are handled as a batch, by an extension of fdr_frames"
)


def slow_sequence(j: Floats) -> Floats:
    """Return g(j), proportional to ln(max(j, 2)) / (j exp(sqrt(ln j))) (Javanmard and Montanari 2018)."""
    return np.asarray(0.07720838 * np.log(np.maximum(j, 2)) / (j * np.exp(np.sqrt(np.log(j)))))


def power_sequence(j: Floats) -> Floats:
    """Return h(j), proportional to j^-1.6, which adds up to 1 (Ramdas et al. 2018)."""
    return 0.4374901658 / j**1.6


class Online(Method):
    """Reject a test if its p is at most a level that follows from the tests before it."""

    _traits = Traits(outputs=("level", "rejected"), details=(), approach=Approach.ONLINE)

    @property
    def _reads(self) -> list[Role[Any]]:
        return [_ARRIVAL]

    def _spending(self, p: Floats, alpha: float) -> Spending:
        raise NotImplementedError

    def _run(self, tests: Tests, context: Context) -> Results:
        in_time = sort(tests[ORDER])
        p = in_time.arrange(tests.p)
        starts = run_starts(in_time.values)
        parts = few_rows_at_a_time(*tests.shape)
        found = [levels(p[rows], starts[rows], self._spending(p[rows], context.alpha)) for rows in parts]
        level = in_time.restore(np.concatenate(found))
        return {"level": level, "rejected": tests.p <= level}


@register("online", "lond")
class LOND(Online):
    """Test t has the level a g(t) (1 + the number of earlier rejections).

    A rejected p is at most a g(t) R, and the number of rejections R never falls when a p does. That bounds the FDR
    under positive dependence too (Blanchard and Roquain 2008).
    """

    _title = "the online procedure LOND"
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        PRDS,
        "Javanmard and Montanari (2015); Zrnic, Ramdas and Jordan (2021); Blanchard and Roquain (2008)",
        _WHEN,
    )

    def _spending(self, p: Floats, alpha: float) -> Spending:
        t = np.arange(1.0, p.shape[-1] + 1)
        return Spending(np.ones_like, 1, 1, 1, np.ones(p.shape, bool), alpha * slow_sequence(t))


@register("online", "lord", "lord++")
class LORD(Online):
    """LORD++: spend w0 = a/10 along g from the start, a - w0 from the first rejection, and a from each later one."""

    _title = "the online procedure LORD++"
    guarantee = Guarantee(
        "FDR", "finite-sample", INDEPENDENCE, "Javanmard and Montanari (2018); Ramdas et al. (2017)", _WHEN
    )

    def _spending(self, p: Floats, alpha: float) -> Spending:
        return Spending(slow_sequence, alpha / 10, alpha - alpha / 10, alpha, np.ones(p.shape, bool))


@register("online", "saffron")
@dataclass(frozen=True)
class SAFFRON(Online):
    """LORD++ with w0 = a/2 and the sequence h, in which only a p above `lam` spends anything.

    The level is multiplied by 1 - lam, and capped at lam.
    """

    lam: float = 0.5

    _title = "the online procedure SAFFRON"
    guarantee = Guarantee("FDR", "finite-sample", INDEPENDENCE, "Ramdas et al. (2018)", _WHEN)

    def __post_init__(self) -> None:
        check_number("lam", self.lam, 0, 1)

    def _spending(self, p: Floats, alpha: float) -> Spending:
        return Spending(power_sequence, alpha / 2, alpha / 2, alpha, p > self.lam, 1 - self.lam, self.lam)


@register("online", "addis")
@dataclass(frozen=True)
class ADDIS(Online):
    """SAFFRON that discards a p above `tau`, so that only lam < p <= tau spends. It gains on conservative nulls.

    The level is multiplied by tau - lam, and capped at lam. A null needs P(p <= x tau | p <= tau) <= x.
    """

    lam: float = 0.25
    tau: float = 0.5

    _title = "the online procedure ADDIS"
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        f"{INDEPENDENCE}, with nulls that are uniform or have a non-decreasing density",
        "Tian and Ramdas (2019)",
        _WHEN,
    )

    def __post_init__(self) -> None:
        check_number("tau", self.tau, 0, 1, "(]")
        check_number("lam", self.lam, 0, self.tau)

    def _spending(self, p: Floats, alpha: float) -> Spending:
        ticks = (p > self.lam) & (p <= self.tau)
        return Spending(power_sequence, alpha / 2, alpha / 2, alpha, ticks, self.tau - self.lam, self.lam)
