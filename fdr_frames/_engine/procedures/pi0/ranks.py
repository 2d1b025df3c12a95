"""Estimators that choose lambda among the p-values themselves, and so need the whole family."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fdr_frames._arguments import check_flag, check_number, check_whole
from fdr_frames._engine.core.method import INDEPENDENCE, Guarantee, register
from fdr_frames._engine.core.rules import StepUp
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, at, count_at_most, run_ends
from fdr_frames._engine.procedures.pi0.estimator import KAPPA, TAU, Estimate, WholeFamilyEstimator, storey_estimate
from fdr_frames._engine.procedures.pi0.grid import stops_falling
from fdr_frames._errors import InputError

_P_GRID = Guarantee(
    "FDR", "finite-sample", "independence, with uniform nulls and continuous p-values", "MacDonald (2018), Theorem 2"
)


@dataclass(frozen=True, kw_only=True)
class _Bounded(WholeFamilyEstimator):
    """An estimator pi0*(lam) whose lam is one of the p-values inside (kappa, tau), or else tau."""

    kappa: float | None = None
    tau: float = TAU

    def __post_init__(self) -> None:
        check_number("tau", self.tau, 0, 1)
        if self.kappa is not None:
            check_number("kappa", self.kappa, 0, 1)

    def _at_level(self, alpha: float) -> Self:
        return replace(self, kappa=self.kappa or alpha)

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        """BH at a / pi0, up to kappa: FDR for independent uniform nulls and continuous p (MacDonald 2018, Thm 2)."""
        return StepUp(pi0=self._estimate(tests, context).pi0, cutoff=self.kappa)

    def _choose(self, p: Floats, kappa: float) -> Floats:
        """Return each family's lam: a p-value above kappa, or infinity."""
        raise NotImplementedError

    def _estimate(self, tests: Tests, context: Context) -> Estimate:
        p = tests.by_p.values
        kappa = self.kappa or KAPPA
        lam = np.minimum(self._choose(p, kappa), max(self.tau, kappa))
        return Estimate(storey_estimate(p.shape[-1], count_at_most(p, lam), lam), lam)


def first_stop(points: Floats, at_most: Ints, m: int, looked_at: Bools) -> Floats:
    """Return the first point looked at whose pi0* is not below that of the one before; infinity if none is."""
    estimates = storey_estimate(m, at_most, points)
    latest = np.maximum.accumulate(np.where(looked_at, np.arange(points.shape[-1]), -1), axis=-1)
    before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    stops = looked_at & (before >= 0) & stops_falling(estimates, at(estimates, before))
    return np.asarray(np.where(stops, points, np.inf).min(axis=-1, keepdims=True))


def search_from_left(search: Callable[[slice], Floats], start: int, m: int) -> Floats:
    """Run `search` on ever longer stretches until it finds something finite. Most searches end early."""
    length = 4096
    while np.isinf(found := search(slice(start, min(start + length, m)))).any() and start + length < m:
        length *= 8
    return found


@register("adaptive", "lowest_slope", "lsl")
@dataclass(frozen=True)
class LowestSlope(_Bounded):
    """The right-boundary rule on the distinct p-values inside (kappa, tau), or on each `every`-th of them.

    `kappa` is 0.05, or alpha in `adaptive`, which rejects no p above it.
    """

    every: int = 1

    _title = "the modified lowest-slope adaptive step-up procedure"
    guarantee = _P_GRID

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("every", self.every, 1)

    def _choose(self, p: Floats, kappa: float) -> Floats:
        m = p.shape[-1]

        def search(part: slice) -> Floats:
            points = p[:, part]
            distinct = run_ends(p[:, part.start : part.stop + 1])[:, : points.shape[-1]] & (points > kappa)
            looked_at = distinct & (np.cumsum(distinct, axis=-1) % self.every == 0) if self.every > 1 else distinct
            return first_stop(points, np.arange(part.start + 1, part.stop + 1), m, looked_at)

        return search_from_left(search, min(int(count_at_most(p, [kappa]).min()), m - 1), m)


@register("adaptive", "quantile_boundary", "rb20q")
@dataclass(frozen=True)
class QuantileBoundary(_Bounded):
    """As `LowestSlope`, on the distinct p(ceil(j m / bins)) inside (kappa, tau)."""

    bins: int = 20

    _title = "the right-boundary adaptive step-up procedure on quantiles of the p-values"
    guarantee = _P_GRID

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("bins", self.bins, 2)

    def _choose(self, p: Floats, kappa: float) -> Floats:
        m = p.shape[-1]
        bins = int(self.bins)
        ranks = np.unique(-(-np.arange(1, bins) * m // bins))
        points = p[:, ranks - 1]
        tied_onwards = (p[:, np.minimum(ranks, m - 1)] == points)[:, ranks < m].any()
        at_most = count_at_most(p, points) if tied_onwards else ranks
        return first_stop(points, at_most, m, run_ends(points) & (points > kappa))


@register("adaptive", "quantile", "median")
@register("adaptive", "quantile_bounded", bounded=True)
@dataclass(frozen=True)
class Quantile(_Bounded):
    """(m - k + 1) / ((1 - p(k)) m), with k = max(1, m // 2) by default and never above m: FDR under independence.

    `bounded=True` is pi0*(lam) at the first p-value inside (kappa, tau) with R(lam) >= k, or else at tau.
    """

    k: int | None = None
    bounded: bool = False

    _title = "the quantile adaptive step-up procedure"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("bounded", self.bounded)
        if self.k is not None:
            check_whole("k", self.k, 1)
        if not self.bounded and (self.kappa, self.tau) != (None, TAU):
            raise InputError("kappa and tau bound lambda, so they need bounded=True.")

    @property
    def guarantee(self) -> Guarantee:
        source = "Benjamini, Krieger and Yekutieli (2006); Blanchard and Roquain (2009), Corollary 3.4"
        return _P_GRID if self.bounded else Guarantee("FDR", "finite-sample", INDEPENDENCE, source)

    def _rank(self, m: int) -> int:
        return min(int(self.k or max(1, m // 2)), m)

    def _at_level(self, alpha: float) -> Self:
        return super()._at_level(alpha) if self.bounded else self

    def _choose(self, p: Floats, kappa: float) -> Floats:
        m = p.shape[-1]
        column = np.maximum(count_at_most(p, [kappa]), self._rank(m) - 1)
        return np.where(column < m, at(p, np.minimum(column, m - 1)), np.inf)

    def _estimate(self, tests: Tests, context: Context) -> Estimate:
        if self.bounded:
            return super()._estimate(tests, context)
        m = tests.shape[-1]
        lam = tests.by_p.values[:, [self._rank(m) - 1]]
        return Estimate(storey_estimate(m, self._rank(m), lam), lam)


@register("adaptive", "lowest_slope_2000")
class LowestSlope2000(WholeFamilyEstimator):
    """The original of 2000: min(1, (floor(x) + 1) / m) at the first rise of x = (m - j + 1) / (1 - p(j)).

    Its authors simulated it and gave no proof. `LowestSlope` is the form that has one.
    """

    _title = "the lowest-slope adaptive step-up procedure of Benjamini and Hochberg"
    guarantee = Guarantee(
        "FDR",
        "not proved",
        INDEPENDENCE,
        "Benjamini and Hochberg (2000)",
        "control has been shown by simulation alone",
    )

    def _estimate(self, tests: Tests, context: Context) -> Estimate:
        p = tests.by_p.values
        m = p.shape[-1]

        def search(part: slice) -> Floats:
            nulls = (m - np.arange(part.stop)) / (1 - p[:, part])
            rises = np.pad(nulls[:, 1:] > nulls[:, :-1], ((0, 0), (1, 0)))
            return np.where(rises.any(axis=-1, keepdims=True), rises.argmax(axis=-1, keepdims=True), np.inf)

        column = np.minimum(search_from_left(search, 0, m), m - 1).astype(np.int64)
        lam = at(p, column)
        return Estimate(np.minimum(1, (np.floor((m - column) / (1 - lam)) + 1) / m), lam)
