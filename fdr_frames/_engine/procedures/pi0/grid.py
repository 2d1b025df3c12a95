"""Estimators on a fixed grid, whose plug-in rules control the FDR in finite samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fdr_frames._arguments import check_flag, check_number
from fdr_frames._engine.core.method import INDEPENDENCE, Guarantee, register
from fdr_frames._engine.core.rules import StepUp
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at, count_at_most, first_true
from fdr_frames._engine.procedures.pi0.estimator import GRID, Estimate, Estimator, settle_grid, storey_estimate
from fdr_frames._errors import InputError

UNIFORM_NULLS = "independence, with uniform nulls"


def stops_falling(estimate: Floats, before: Floats) -> Bools:
    """The right-boundary rule. Estimates that are equal but for rounding count as equal."""
    return estimate >= before * (1 - 1e-14)


@register("adaptive", "storey")
@dataclass(frozen=True)
class Storey(Estimator):
    """pi0*(lam) = (m - R(lam) + 1) / ((1 - lam) m). As a rule it rejects no p above `lam`, unless `truncate=False`."""

    lam: float = 0.5
    truncate: bool = True

    _title = "Storey's adaptive step-up procedure"
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        INDEPENDENCE,
        "Storey, Taylor and Siegmund (2004), Theorem 3; Blanchard and Roquain (2009), Corollary 3.4",
    )

    def __post_init__(self) -> None:
        check_number("lam", self.lam, 0, 1)
        check_flag("truncate", self.truncate)

    def _count(self, tests: Tests) -> Ints:
        return count_at_most(tests.by_p.values, [self.lam])

    def _from_counts(self, at_most: Ints, context: Context) -> Estimate:
        m = context.family_size
        return Estimate((m - at_most + 1) / ((1 - self.lam) * m), self.lam)

    def _rule(self, at_most: Ints, context: Context) -> StepUp:
        """BH at a / pi0. For independent nulls the FDR is at most a (Blanchard and Roquain 2009, Corollary 3.4).

        Truncated, and for uniform nulls, it is at most (1 - lam^m0) a (Storey et al. 2004, Theorem 3).
        """
        return StepUp(pi0=self._from_counts(at_most, context).pi0, cutoff=self.lam if self.truncate else None)


@register("adaptive", "right_boundary", "rb20")
@dataclass(frozen=True)
class RightBoundary(Estimator):
    """pi0*(lam) at the first point of `grid` where it is not below its value at the point before.

    As a rule it rejects no p above `kappa`, which defaults to alpha, and drops the points below `kappa`.

    `stop(counts, edges, m)` replaces the rule for stopping, with the same guarantee. It is called at each point.
    `counts` is families x the bins up to that point, `edges` has their edges from 0, and `m` is the number of tests in
    each family. It returns a boolean for each family, and lam is the first point where that is true, or else the last.
    """

    grid: Sequence[float] = GRID
    kappa: float | None = None
    stop: Callable[[Ints, Floats, int], Any] | None = None

    _title = "the right-boundary adaptive step-up procedure"
    guarantee = Guarantee(
        "FDR", "finite-sample", UNIFORM_NULLS, "Liang and Nettleton (2012); MacDonald (2018), Theorem 1"
    )

    def __post_init__(self) -> None:
        settle_grid(self, self.grid, 1)
        if self.kappa is not None:
            check_number("kappa", self.kappa, 0, 1)
        if self.stop is not None and not callable(self.stop):
            raise InputError(f"stop must be a function stop(counts, edges, m), or None; got {self.stop!r}.")

    @property
    def _points(self) -> list[float]:
        kappa = self.kappa or 0.0
        return [point for point in self.grid if point >= kappa] or [kappa]

    def _at_level(self, alpha: float) -> Self:
        return replace(self, kappa=self.kappa or alpha)

    def _count(self, tests: Tests) -> Ints:
        return count_at_most(tests.by_p.values, self._points)

    def _rule(self, at_most: Ints, context: Context) -> StepUp:
        """BH at a / pi0, up to kappa: FDR for independent uniform nulls (MacDonald 2018, Theorem 1)."""
        return StepUp(pi0=self._from_counts(at_most, context).pi0, cutoff=self.kappa)

    def _from_counts(self, at_most: Ints, context: Context) -> Estimate:
        m = context.family_size
        grid = np.array(self._points)
        estimates = storey_estimate(m, at_most, grid)
        before = np.hstack([(m + 1) / m, estimates[:, :-1]])
        stops = stops_falling(estimates, before) if self.stop is None else self._own_stops(at_most, int(m[0, 0]))
        stop = first_true(stops, otherwise=len(grid) - 1)
        return Estimate(at(estimates, stop), grid[stop])

    def _own_stops(self, at_most: Ints, m: int) -> Bools:
        """Ask `stop` at each point. It gets copies, so that it cannot see the bins to the right."""
        assert self.stop is not None
        counts = np.diff(at_most, axis=-1, prepend=0)
        stops = np.zeros(at_most.shape, bool)
        for j in range(len(self._points) - 1):
            answer = np.asarray(self.stop(counts[:, : j + 1].copy(), np.array([0, *self._points[: j + 1]]), m))
            if answer.dtype != bool or answer.shape not in ((), (len(counts),), (len(counts), 1)):
                raise InputError(
                    f"stop must return a boolean for each of the {len(counts)} rows of counts; it gave "
                    f"{answer.dtype} of shape {answer.shape}."
                )
            stops[:, j] = answer.reshape(-1)
            if stops.any(axis=-1).all():
                break
        return stops


@register("adaptive", "heesen_janssen")
@dataclass(frozen=True)
class HeesenJanssen(Estimator):
    """A weighted mean of (count + 1) / (m width) over the bins of `grid`. As a rule it rejects no p inside them.

    The weights are equal, or `weights(right)` gives each bin's in turn from the right. `right[0]`, `right[1]`,
    ... are the estimates of the bins to its right, nearest first, each an array over families. The leftmost bin
    takes what remains of 1.
    """

    grid: Sequence[float] = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
    weights: Callable[[Floats], Any] | None = None

    _title = "the Heesen-Janssen adaptive step-up procedure"
    guarantee = Guarantee("FDR", "finite-sample", UNIFORM_NULLS, "Heesen and Janssen (2016)")

    def __post_init__(self) -> None:
        settle_grid(self, self.grid, 2, "(]")
        if self.grid[-1] != 1:
            raise InputError(f"grid must end at 1; it ends at {self.grid[-1]}.")
        if self.weights is not None and not callable(self.weights):
            raise InputError(f"weights must be a function of the bins to the right, or None; got {self.weights!r}.")

    def _count(self, tests: Tests) -> Ints:
        return count_at_most(tests.by_p.values, self.grid)

    def _rule(self, at_most: Ints, context: Context) -> StepUp:
        """BH at a / pi0, below the grid: FDR for independent uniform nulls (Heesen and Janssen 2016)."""
        return StepUp(pi0=self._from_counts(at_most, context).pi0, cutoff=self.grid[0])

    def _from_counts(self, at_most: Ints, context: Context) -> Estimate:
        bins = ((np.diff(at_most, axis=-1) + 1) / (context.family_size * np.diff(self.grid))).T
        pi0 = np.zeros(bins.shape[1])
        remaining = np.ones(bins.shape[1])
        for j in range(len(bins) - 1, 0, -1):
            weight = np.asarray(self.weights(bins[j + 1 :].copy()) if self.weights else 1 / len(bins), np.float64)
            if weight.shape not in ((), pi0.shape) or not ((weight >= 0) & (weight <= remaining + 1e-12)).all():
                raise InputError(
                    "weights must give each family a weight from 0 up to what the bins to the right have left of 1; "
                    f"it gave {weight}. Rescaling them afterwards would void the guarantee."
                )
            pi0 = pi0 + weight * bins[j]
            remaining = np.maximum(remaining - weight, 0)
        return Estimate((pi0 + remaining * bins[0])[:, None], self.grid[0])
