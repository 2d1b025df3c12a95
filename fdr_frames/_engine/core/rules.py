"""Rules: frozen values that say how tests are sorted, and at which level each meets its threshold.

A q-value is the running minimum of those levels from the largest score (step up), or their running maximum from the
smallest (step down), capped at 1. Rules travel between processes, so their formulas are module-level functions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fdr_frames._engine.core.roles import LOG10, Role
from fdr_frames._engine.core.tests import Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints
from fdr_frames._engine.kernels.scans import Step


@dataclass(frozen=True)
class Ranked:
    """Scores in rising order along the last axis: many families, or a slice of one.

    The length of that axis is therefore not the family's size.
    """

    score: Floats  # p, unless the rule weights it or sorts by something else
    rank: Floats  # i, counted from 1 in the whole family
    family_size: Floats  # m, as a column vector
    total: Floats = field(default_factory=lambda: np.empty(0))  # of the first `rank` terms, if `Accumulated`


Formula = Callable[[Ranked], Floats]


def benjamini_hochberg(ranked: Ranked) -> Floats:
    """Return the factor m / i that turns p(i) into the level at which it meets its threshold a i / m.

    FDR <= pi0 a, for valid null p-values that are independent or positively dependent (PRDS).
    Benjamini and Hochberg (1995), Theorem 1; Benjamini and Yekutieli (2001), Theorem 1.2.
    """
    return ranked.family_size / ranked.rank


def bh_level(ranked: Ranked) -> Floats:
    """Return p(i) m / i."""
    return ranked.score * benjamini_hochberg(ranked)


class Rule:
    """What the drivers ask of a rule, for whole families or for a chunk of one."""

    step: ClassVar[Step] = "up"
    reads_rows_again: ClassVar[bool] = False  # in `finished`

    def in_logs(self, tests: Tests) -> bool:
        """Say whether scores, levels and q-values are base-10 logarithms."""
        return False

    def score(self, tests: Tests) -> Floats:
        """Return what the tests are sorted by, the most promising first."""
        raise NotImplementedError

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        """Return the uncapped level of each score. Among equal scores it must not rise with the rank."""
        raise NotImplementedError

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        """Return the value that each test needs to be rejected, given its family's largest rejected score."""
        raise NotImplementedError

    def details(self, tests: Tests) -> Results:
        """Return the rule's other columns for details=True."""
        return {}

    def finished(self, tests: Tests, results: Results) -> Results:
        """Return the results, with any change that follows from a test's own columns."""
        return results

    def may_be_rejected(self, number: Floats | Ints | int, total: Floats | None) -> Bools | bool:
        """Flag the ties that hold a test which can be rejected, given their sizes and the sums of their terms."""
        return True


@dataclass(frozen=True)
class StepUp(Rule):
    """A step-up rule on p, by default BH. A rule that is not linear in p gives `level` for `multiplier`."""

    multiplier: Formula = benjamini_hochberg  # p(i) times this is its level
    level: Formula | None = None
    pi0: Floats | None = None  # run at a / pi0
    share: float = 1  # of a, where another stage spends the rest
    cutoff: float | None = None  # a larger p gets q = 1, and takes no part in the scan

    def in_logs(self, tests: Tests) -> bool:
        return LOG10 in tests and self.level is None

    def score(self, tests: Tests) -> Floats:
        return tests[LOG10] if self.in_logs(tests) else tests.p

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        if self.level:
            levels = self.level(ranked)
        else:
            factor = self.multiplier(ranked) if self.pi0 is None else self.pi0 * self.multiplier(ranked)
            factor = factor if self.share == 1 else factor / self.share
            levels = ranked.score + np.log10(factor) if logs else ranked.score * factor
        levels = np.fmin(levels, np.inf)  # 0 times an infinite multiplier rejects nothing
        if self.cutoff is not None:
            np.copyto(levels, np.inf, where=ranked.score > (np.log10(self.cutoff) if logs else self.cutoff))
        return levels

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        return np.power(10.0, largest_rejected) if self.in_logs(tests) else largest_rejected

    def details(self, tests: Tests) -> Results:
        return {} if self.pi0 is None else {"pi0": self.pi0}


class StepDown(StepUp):
    """The same levels, stepped down: the first test that fails ends the list."""

    step = "down"


class WeightedStepUp(StepUp):
    """A linear step-up rule on p times a factor. An infinite factor is never rejected, even at p = 0."""

    def factor(self, tests: Tests) -> Floats:
        """Return each test's factor from its own columns, since `tests` may be any part of a family."""
        raise NotImplementedError

    def score(self, tests: Tests) -> Floats:
        def weighted(part: Tests) -> Floats:
            p = StepUp.score(self, part)
            factor = self.factor(part)
            return np.fmin(p + np.log10(factor) if self.in_logs(part) else p * factor, np.inf)

        return tests.in_slices(weighted)

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        factor = self.factor(tests)
        if self.in_logs(tests):
            limit = np.power(10.0, largest_rejected - np.log10(factor))
        else:  # make `p <= limit` agree with `p * factor <= largest_rejected` to the last bit
            limit = largest_rejected / factor
            limit = np.where(limit * factor > largest_rejected, np.nextafter(limit, 0), limit)
            for _ in range(2):
                above = np.nextafter(limit, np.inf)
                limit = np.where((above * factor <= largest_rejected) & (limit > 0), above, limit)
        limit = np.where(np.isinf(factor), np.nan, np.where((factor == 0) & (largest_rejected >= 0), 1, limit))
        return np.minimum(limit, 1)


class Accumulated(Rule):
    """A rule whose levels follow `Ranked.total`, the running sum of a term. Equal scores enter together."""

    def terms(self, tests: Tests) -> Floats:
        raise NotImplementedError


@dataclass(frozen=True)
class ByShareOfTotal(Accumulated):
    """BH with i / m replaced by a column's sum up to rank i, over `whole` (Benjamini and Hochberg 1997)."""

    role: Role[Floats]
    whole: Floats
    pi0: Floats | None = None  # only to show, if `whole` is an estimate
    cutoff: float | None = None  # as in `StepUp`

    def in_logs(self, tests: Tests) -> bool:
        return LOG10 in tests

    def score(self, tests: Tests) -> Floats:
        return tests[LOG10] if self.in_logs(tests) else tests.p

    def terms(self, tests: Tests) -> Floats:
        return tests[self.role]

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        return StepUp(lambda ranked: self.whole / ranked.total, cutoff=self.cutoff).levels(ranked, logs)

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        return StepUp().threshold(tests, largest_rejected)

    def details(self, tests: Tests) -> Results:
        return StepUp(pi0=self.pi0).details(tests)


class Direct(Rule):
    """A rule that sorts nothing: once the family is counted, each test's results follow from its own columns."""

    def results(self, tests: Tests) -> Results:
        raise NotImplementedError
