"""Tests that compete with a negative control of their own: knockoffs and decoys (Barber and Candes 2015)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdr_frames._arguments import check_flag
from fdr_frames._engine.checks.competition import no_losers, wrong_direction
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.method import Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import DECOY, SCORE, STATISTIC
from fdr_frames._engine.core.rules import Accumulated, Ranked
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Bools, Floats, Ints, count_true

SOURCE = "Barber and Candes (2015)"


class _Contest(Accumulated):
    """FDP(t) = (1 + losers of strength >= t) / max(1, winners of strength >= t). A winner's q is the least up to it.

    The FDR is at most alpha at any size if, given every strength and the non-nulls' outcomes, each null wins by an
    independent fair coin (Barber and Candes 2015). Equal strengths enter together. The score is minus the strength.
    """

    reads_rows_again = True

    def won(self, tests: Tests) -> Bools:
        raise NotImplementedError

    def lost(self, tests: Tests) -> Bools:
        raise NotImplementedError

    def terms(self, tests: Tests) -> Floats:
        return (~self.won(tests)).astype(np.float64)

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        losers = ranked.total
        winners = ranked.rank - losers
        return (1 + losers) / np.maximum(winners, 1)

    def may_be_rejected(self, number: Floats | Ints | int, total: Floats | None) -> Bools:
        assert total is not None
        return total < number

    def finished(self, tests: Tests, results: Results) -> Results:
        won = self.won(tests)
        results = results | {"q": np.where(won, results["q"], 1)}
        if "fdp_estimate" in results:
            results["fdp_estimate"] = np.where(won | self.lost(tests), results["fdp_estimate"], np.nan)
        return results


class _BySign(_Contest):
    """A draw, W = 0, is the weakest. It is counted among the losers only there, where no list ends."""

    def score(self, tests: Tests) -> Floats:
        return -np.abs(tests[STATISTIC])

    def won(self, tests: Tests) -> Bools:
        return tests[STATISTIC] > 0

    def lost(self, tests: Tests) -> Bools:
        return tests[STATISTIC] < 0

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        return -largest_rejected


@dataclass(frozen=True)
class _ByLabel(_Contest):
    sign: int  # what turns a match's score into the rule's

    def score(self, tests: Tests) -> Floats:
        return self.sign * tests[SCORE]

    def won(self, tests: Tests) -> Bools:
        return ~tests[DECOY]

    def lost(self, tests: Tests) -> Bools:
        return tests[DECOY]

    def threshold(self, tests: Tests, largest_rejected: Floats) -> Floats:
        return self.sign * largest_rejected


def best_of_each(spectrum: Ints, strength: Floats, is_decoy: Bools) -> Bools:
    """Flag each spectrum's strongest row. A tie goes to a decoy, and then to the first row."""
    count = int(spectrum.max(initial=0)) + 1
    best = np.full(count, -np.inf)
    np.maximum.at(best, spectrum, strength)
    is_best = strength == best[spectrum]
    decoy_is_best = np.bincount(spectrum[is_best & is_decoy], minlength=count) > 0
    contenders = np.flatnonzero(is_best & (is_decoy == decoy_is_best[spectrum]))
    first = np.full(count, len(spectrum))
    np.minimum.at(first, spectrum[contenders], contenders)
    return np.asarray(first[spectrum] == np.arange(len(spectrum)))


class _Competition(Method):
    _traits = Traits(details=("fdp_estimate", "threshold"))
    _loser: ClassVar[str]

    @property
    def _contest(self) -> _Contest:
        raise NotImplementedError

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        contest = self._contest
        return wrong_direction(-contest.score(tests), contest.won(tests), contest.lost(tests), self._loser)

    def _count(self, tests: Tests) -> Ints:
        return np.hstack([count_true(self._contest.won(tests)), count_true(self._contest.lost(tests))])

    def _rule(self, counts: Ints, context: Context) -> _Contest:
        context.findings.extend(
            no_losers(counts[:, 0], counts[:, 1], context.family_size[0, 0], context.alpha, self._loser)
        )
        return self._contest


@register("knockoff", "knockoff")
class Knockoff(_Competition):
    """The knockoff+ filter on W, which is positive where a variable beat its knockoff. W = 0 counts on neither side."""

    _title = "the knockoff+ filter"
    _loser = "negative statistic"
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        "the condition that, given the sizes of all statistics and the signs of the non-null ones, "
        "the null signs are independent fair coins",
        SOURCE,
    )

    @property
    def _contest(self) -> _Contest:
        return _BySign()


@register("decoy", "decoy")
@dataclass(frozen=True)
class TargetDecoy(_Competition):
    """Target-decoy competition, with 1 added to the count of decoys. A row is the winner of its pair."""

    descending: bool = True  # a higher score is better
    per_spectrum: bool = False  # the rows are `best_of_each` spectrum, which a chunk cannot tell

    _title = "target-decoy competition (with 1 added to the count of decoys)"
    _loser = "decoy"
    guarantee = Guarantee(
        "FDR",
        "finite-sample",
        "the condition that, given all scores, each false match is a target or a decoy by an independent fair coin",
        f"Elias and Gygi (2007); {SOURCE}",
        "each row must be the winner between a target and its decoy",
    )

    def __post_init__(self) -> None:
        check_flag("descending", self.descending)

    def _splits(self, details: bool) -> bool:
        return not self.per_spectrum

    @property
    def _contest(self) -> _Contest:
        return _ByLabel(-1 if self.descending else 1)
