"""What the estimators share: the plug-in rule, and a known pi0."""

import numbers
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from fdr_frames._arguments import check_number, settle
from fdr_frames._engine.checks import advice
from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import PRDS, Guarantee, resolve
from fdr_frames._engine.core.rules import StepUp
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.stepwise import Ungrouped
from fdr_frames._errors import InputError

GRID = tuple(j / 20 for j in range(1, 20))
KAPPA, TAU = 0.05, 0.95  # the bounds on a lambda that is chosen from the data


class Estimate(NamedTuple):
    """Each family's pi0, uncapped, and the lambda behind it, if there is one."""

    pi0: Floats
    lam: Floats | float = np.nan


def storey_estimate(m: Array | int, at_most: Ints | int, lam: Floats | float) -> Floats:
    """Return pi0*(lam) = (m - R(lam) + 1) / ((1 - lam) m), given R(lam) (Storey, Taylor and Siegmund 2004)."""
    return np.asarray((m - at_most + 1) / ((1 - lam) * m))


@dataclass(frozen=True)
class Adaptive(Ungrouped):
    """A method that adapts to the share of true nulls, so that `adaptive` can run it."""

    _traits = Ungrouped._traits._replace(details=("pi0", "threshold"), follows_alpha=True)


@dataclass(frozen=True)
class Estimator(Adaptive):
    """An estimator of pi0, from counts. As a method it is BH at a / pi0.

    That rule takes the estimate as it is: a cap or a fallback would void the finite-sample proofs.
    A subclass implements `_count` and `_from_counts`, and then also serves `pi0()` and every `pi0=`.
    """

    _traits = Adaptive._traits._replace(approach=Approach.FROM_LARGE_P)
    _caveat: ClassVar[str] = ""  # what any procedure that plugs the estimate in must add to its guarantee

    def _plugged_into(self, guarantee: Guarantee) -> Guarantee:
        """Credit the estimator, though not its theorems, which are about another rule."""
        papers = [each.partition(")")[0] + ")" for each in self.guarantee.source.split("; ")]
        new = [paper for paper in papers if paper not in guarantee.source]
        return guarantee._adding(source="; ".join(new), note=self._caveat)

    def _from_counts(self, counts: Array, context: Context, /) -> Estimate:
        raise NotImplementedError

    def _estimate(self, tests: Tests, context: Context) -> Estimate:
        return self._from_counts(self._count(tests), context)

    def _rule(self, counts: Array, context: Context, /) -> StepUp:
        return StepUp(pi0=self._from_counts(counts, context).pi0)

    def _review(self, tests: Tests, rule: StepUp, context: Context) -> None:
        advice.infinite_pi0(rule.details(tests)["pi0"], context)


class WholeFamilyEstimator(Estimator):
    """An estimator that counts cannot give. It implements `_estimate`."""

    def _fit(self, tests: Tests, context: Context) -> StepUp:
        return StepUp(pi0=self._estimate(tests, context).pi0)


@dataclass(frozen=True)
class Oracle(Estimator):
    """A known share of true nulls: BH at alpha / pi0."""

    pi0: float

    _title = "the Benjamini-Hochberg procedure with a known proportion of true nulls"
    guarantee = Guarantee(
        "FDR", "finite-sample", PRDS, "Benjamini and Yekutieli (2001)", "the given null proportion must be true"
    )
    _traits = Estimator._traits._replace(approach=Approach.FIXED)

    def __post_init__(self) -> None:
        check_number("pi0", self.pi0, 0, 1, "(]")

    def _from_counts(self, counts: Array, context: Context) -> Estimate:
        return Estimate(np.full(context.family_size.shape, float(self.pi0)))


def as_estimator(value: object, argument: str = "pi0") -> Estimator:
    """Return the estimator that a name, a value or a number stands for."""
    if isinstance(value, numbers.Real):
        return Oracle(value)  # type: ignore[arg-type]
    return resolve(value, Estimator, argument)


def or_one(estimate: Estimate, context: Context, too_short: Bools | bool = False) -> Estimate:
    """Replace an estimate that is not positive, or comes from a list with no large p, by 1."""
    failed = ~(estimate.pi0 > 0) | too_short
    advice.pi0_fell_back(failed, context)
    return Estimate(np.where(failed, 1.0, estimate.pi0), np.where(failed, np.nan, estimate.lam))


def settle_grid(method: Estimator, grid: object, least: int, ends: str = "()") -> None:
    """Check a grid of lambdas and store it as a tuple."""
    try:
        points = tuple(float(point) for point in grid)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        points = ()
    if len(points) < least or (np.diff(points) <= 0).any():
        raise InputError(f"grid must be {least} or more numbers in rising order; got {grid!r}.")
    for point in points:
        check_number("each point of grid", point, 0, 1, ends)
    settle(method, grid=points)
