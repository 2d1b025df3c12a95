"""The estimators of R's qvalue package and of Storey, Taylor and Siegmund (2004), and Jin's.

For a fixed lambda, BH at a / pi0 controls the FDR as m grows, under weak dependence, if the share of tests that are
rejected does not vanish (Storey et al. 2004, Theorem 4). That carries over to any estimate that is conservative in the
limit, such as a choice among finitely many lambdas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fdr_frames._arguments import check_number
from fdr_frames._engine.checks import advice
from fdr_frames._engine.core.method import MANY_DISCOVERIES, WEAK_DEPENDENCE, Guarantee, register
from fdr_frames._engine.core.roles import Z
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Floats, Ints, at, count_at_most
from fdr_frames._engine.kernels.parallel import sliced
from fdr_frames._engine.procedures.pi0.estimator import (
    GRID,
    Estimate,
    Estimator,
    WholeFamilyEstimator,
    or_one,
    settle_grid,
)
from fdr_frames._errors import InputError

STS = Guarantee(
    "FDR", "asymptotic", WEAK_DEPENDENCE, "Storey (2002); Storey, Taylor and Siegmund (2004)", MANY_DISCOVERIES
)


def count_from(tests: Tests, grid: Sequence[float]) -> Ints:
    """Return #{p >= lam} for each lam, as R's qvalue counts."""
    return tests.shape[-1] - count_at_most(tests.by_p.values, np.nextafter(grid, -1))


def least_squared_error(above: Ints, m: Floats, grid: Floats, quantile: float) -> tuple[Floats, Floats]:
    """Return pi0(lam) = W / ((1 - lam) m), and its variance plus squared distance from a low quantile of them."""
    estimates = above / m / (1 - grid)
    # np.quantile's linear rule, which is R's; numpy's own takes several times as long on many short rows.
    ordered, (below, share) = np.sort(estimates, axis=-1), divmod(quantile * (len(grid) - 1), 1)
    low = ordered[:, int(below), None]
    high = ordered[:, int(below) + 1, None]
    return estimates, above * (1 - above / m) / (m * (1 - grid)) ** 2 + (estimates - low - share * (high - low)) ** 2


@register("adaptive", "tail")
@dataclass(frozen=True)
class Tail(Estimator):
    """#{p >= lam} / ((1 - lam) m): Storey's estimator of 2002, and R's `qvalue(lambda=lam)`."""

    lam: float = 0.5

    _title = "the adaptive step-up procedure with Storey's tail estimate of the null proportion"
    guarantee = STS

    def __post_init__(self) -> None:
        check_number("lam", self.lam, 0, 1, "[)")

    def _count(self, tests: Tests) -> Ints:
        return count_from(tests, [self.lam])

    def _from_counts(self, above: Ints, context: Context) -> Estimate:
        return or_one(Estimate(above / context.family_size / (1 - self.lam), self.lam), context)


@register("adaptive", "smoother")
@dataclass(frozen=True)
class Smoother(Estimator):
    """R's default: `Tail` on `grid`, smoothed by a cubic spline with `df` degrees of freedom, read at its end.

    The spline can dip below the true pi0 however many tests there are, so no theorem covers it.
    """

    grid: Sequence[float] = GRID
    df: float = 3

    _title = "the adaptive step-up procedure with the smoothing-spline estimate of the null proportion"
    _caveat = "the proof needs a conservative estimate of the null proportion, which the spline need not give"
    guarantee = Guarantee(
        "FDR",
        "not proved",
        WEAK_DEPENDENCE,
        "Storey and Tibshirani (2003)",
        "control is asymptotic at best, as the spline can underestimate the null proportion",
    )

    def __post_init__(self) -> None:
        settle_grid(self, self.grid, 4, "[)")
        check_number("df", self.df, 2, len(self.grid))

    def _count(self, tests: Tests) -> Ints:
        return count_from(tests, self.grid)

    def _from_counts(self, above: Ints, context: Context) -> Estimate:
        weights = _spline_at_end(tuple(self.grid), self.df) / (1 - np.array(self.grid))
        pi0 = (above * weights).sum(axis=-1, keepdims=True) / context.family_size
        return or_one(Estimate(pi0, self.grid[-1]), context, too_short=above[:, -1:] == 0)


@lru_cache
def _spline_at_end(grid: tuple[float, ...], df: float) -> Floats:
    """Return the last row of the smoothing spline's matrix (I + c K)^-1, with c set so that its trace is `df`."""
    h = np.diff(grid)
    second_differences = np.diff(np.diff(np.eye(len(grid)), axis=0) / h[:, None], axis=0)
    overlaps = np.diag((h[:-1] + h[1:]) / 3) + np.diag(h[1:-1] / 6, 1) + np.diag(h[1:-1] / 6, -1)
    roughness, basis = np.linalg.eigh(second_differences.T @ np.linalg.solve(overlaps, second_differences))
    roughness[:2] = 0  # straight lines
    low = -60.0
    high = 60.0
    for _ in range(60):  # bisection on log c, which spares `qvalue` the import of scipy.optimize
        shrink = 1 / (1 + np.exp((low + high) / 2) * roughness)
        low, high = ((low + high) / 2, high) if shrink.sum() > df else (low, (low + high) / 2)
    return np.asarray((basis[-1] * shrink) @ basis.T)


@register("adaptive", "bootstrap")
@dataclass(frozen=True)
class Bootstrap(Estimator):
    """R's "bootstrap": the `Tail` on `grid` of least squared error around their 10% quantile. Nothing is resampled."""

    grid: Sequence[float] = GRID

    _title = "the adaptive step-up procedure with the bootstrap estimate of the null proportion of R's qvalue"
    guarantee = STS

    def __post_init__(self) -> None:
        settle_grid(self, self.grid, 2, "[)")

    def _count(self, tests: Tests) -> Ints:
        return count_from(tests, self.grid)

    def _from_counts(self, above: Ints, context: Context) -> Estimate:
        grid = np.array(self.grid)
        estimates, error = least_squared_error(above, context.family_size, grid, quantile=0.1)
        best = np.where(error == error.min(axis=-1, keepdims=True), estimates, np.inf).argmin(axis=-1, keepdims=True)
        return or_one(Estimate(at(estimates, best), grid[best]), context, too_short=above[:, -1:] == 0)


@register("adaptive", "bootstrap_sts")
@dataclass(frozen=True)
class BootstrapSTS(Estimator):
    """Storey, Taylor and Siegmund's section 6 in closed form: the lam of least squared error around the minimum."""

    grid: Sequence[float] = (0.0, *GRID)

    _title = "the adaptive step-up procedure with the bootstrap choice of lambda"
    guarantee = STS

    def __post_init__(self) -> None:
        settle_grid(self, self.grid, 2, "[)")

    def _count(self, tests: Tests) -> Ints:
        above = tests.shape[-1] - count_at_most(tests.by_p.values, self.grid)
        return np.hstack([above, count_from(tests, self.grid[-1:])])

    def _from_counts(self, above: Ints, context: Context) -> Estimate:
        grid = np.array(self.grid)
        estimates, error = least_squared_error(above[:, :-1], context.family_size, grid, quantile=0)
        best = error.argmin(axis=-1, keepdims=True)
        return or_one(Estimate(at(estimates, best), grid[best]), context, too_short=above[:, -1:] == 0)


@register("adaptive", "jin")
@dataclass(frozen=True)
class Jin(WholeFamilyEstimator):
    """The mean of Jin's Fourier kernel at t = sqrt(2 gamma ln m), for normal z. Without `z=`, p is two-sided.

    z must be continuous. On tied p, as from permutations, the estimate can be far too small.
    """

    gamma: float = 0.5

    _title = "the adaptive step-up procedure with Jin's estimate of the null proportion"
    _caveat = "Jin's estimate needs continuous, normal z-scores, without ties"
    guarantee = replace(
        STS, source="Jin (2008); Chen and Sarkar (2019), section 3.2; Storey, Taylor and Siegmund (2004)"
    )._adding(note=_caveat)

    def __post_init__(self) -> None:
        check_number("gamma", self.gamma, 0, 0.5, "(]")

    def _estimate(self, tests: Tests, context: Context) -> Estimate:
        from scipy.special import ndtri

        z = tests.get(Z)
        table = _jin_kernel(np.sqrt(2 * self.gamma * np.log(tests.shape[-1])))

        @sliced
        def kernel(values: Floats) -> Floats:
            place = np.minimum((-ndtri(values / 2) if z is None else values) / _JIN_STEP, len(table) - 2)
            below = place.astype(np.int64)
            return table[below] + (place - below) * (table[below + 1] - table[below])

        values = kernel(ordered := tests.by_p.values if z is None else np.sort(np.abs(z), axis=-1))
        advice.tied_for_jin(ordered, values, context)
        return or_one(Estimate(values.mean(axis=-1, keepdims=True)), context)


def check_z_is_used(z: object, estimator: object) -> None:
    if z is not None and not isinstance(estimator, Jin):
        raise InputError("z= is read by Jin's estimator alone. Choose 'jin', or leave z= out.")


_JIN_STEP = 0.004


@lru_cache
def _jin_kernel(t: float) -> Floats:
    """Tabulate the integral of (1 - |x|) exp(t^2 x^2 / 2) cos(t x z) over (-1, 1), for z from 0 to 40.

    It has a closed form in Faddeeva's function. Past 40 the table holds the limit, 0.
    """
    from scipy.special import wofz

    z = np.arange(round(40 / _JIN_STEP) + 1) * _JIN_STEP
    if t == 0:
        return np.ones(len(z) + 2)
    at_one = np.exp(t * t / 2 + 1j * t * z)
    plain = 1j * np.sqrt(np.pi / 2) / t * (wofz(1j * z / np.sqrt(2)) - at_one * wofz((t + 1j * z) / np.sqrt(2)))
    times_x = (at_one - 1 - 1j * t * z * plain) / (t * t)
    return np.append(2 * (plain - times_x).real, [0, 0])
