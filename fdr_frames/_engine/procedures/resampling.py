"""P-values and Westfall and Young's step-down, from the statistics that relabelled data give.

`statistic` is families x m. `null` is families x m x B: a column for each relabelling, the observed one left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdr_frames._arguments import settle
from fdr_frames._engine.checks import counts as checks
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.method import ANY_DEPENDENCE, INDEPENDENCE, VALID_P, Guarantee, Method, Traits, register
from fdr_frames._engine.core.roles import NULL, STATISTIC, Role
from fdr_frames._engine.core.rules import Direct
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats, at, count_at_most, end_of_run, run_ends
from fdr_frames._engine.kernels.scans import running
from fdr_frames._engine.kernels.sorting import sort

# A relabelling that repeats or mirrors the observed one gives the same statistic, but for this much rounding.
_TIE = 1e-11
_FLOAT32_TIE = 5e-7
_EXACT_P = "Phipson and Smyth (2010)"
_BLOCK = 1 << 19  # null statistics at a time


def extremeness(statistic: Floats, alternative: str) -> Floats:
    """Return the statistic turned so that larger is more extreme."""
    if alternative == "two-sided":
        return np.abs(statistic)
    return statistic if alternative == "greater" else -statistic


def own_p(statistic: Floats, null: Floats, alternative: str) -> Floats:
    """(1 + the test's own null statistics that are as extreme) / (1 + B), valid at any B (Phipson and Smyth 2010)."""
    bar = _least_that_ties(statistic, null, alternative)
    count = np.zeros(statistic.shape)
    for block in _blocks(null, alternative):
        count += (block >= bar[..., None]).sum(axis=-1)
    return np.asarray((1 + count) / (1 + null.shape[-1]))


def pooled_p(statistic: Floats, null: Floats, alternative: str) -> Floats:
    """(1 + all the family's null statistics that are as extreme) / (1 + m B).

    The tests must share one null law. It is then valid at any B if they are independent, and otherwise as B grows.
    """
    families, m, draws = null.shape
    bars = sort(-_least_that_ties(statistic, null, alternative))
    count = np.zeros(statistic.shape)
    for block in _blocks(null, alternative):
        count += count_at_most(np.sort(-block.reshape(families, -1), axis=-1), bars.values)
    return bars.restore((1 + count) / (1 + m * draws))


def shared_p(statistic: Floats, null: Floats, alternative: str) -> Floats:
    """(1 + the draws that are as extreme) / (1 + B), for one `null` vector that is sorted by extremeness."""
    some = np.broadcast_to(null[:4], (*statistic.shape, len(null[:4])))
    less_extreme = np.searchsorted(extremeness(null, alternative), _least_that_ties(statistic, some, alternative))
    return np.asarray((1 + len(null) - less_extreme) / (1 + len(null)))


def max_t(statistic: Floats, null: Floats, alternative: str) -> Floats:
    """Return the step-down adjusted p-values of Westfall and Young (1993).

    Each test is compared with the largest null statistic, in each relabelling, of the tests no more extreme than it.
    """
    ordered = sort(extremeness(statistic, alternative))
    count = np.zeros(statistic.shape)
    bar = ordered.arrange(_least_that_ties(statistic, null, alternative))
    for block in _blocks(null, alternative):
        largest = np.maximum.accumulate(block.reshape(statistic.size, -1)[ordered.origin], axis=1)
        count += (largest >= bar[..., None]).sum(axis=-1)
    levels = at((1 + count) / (1 + null.shape[-1]), end_of_run(run_ends(ordered.values)))
    return ordered.restore(running(levels[:, ::-1], "down")[:, ::-1])


@dataclass(frozen=True)
class OwnP(Method):
    alternative: str

    _title = "a permutation test that compares each statistic with its own null statistics"
    guarantee = Guarantee(
        VALID_P,
        "finite-sample",
        ANY_DEPENDENCE,
        _EXACT_P,
        "under the null, relabelling must leave the law of a test's data unchanged",
    )
    _traits = Traits(outputs=("p",), details=(), rowwise=True)

    def _run(self, tests: Tests, context: Context) -> Results:
        return {"p": own_p(tests[STATISTIC], tests[NULL], self.alternative)}


@dataclass(frozen=True)
class PooledP(Method):
    alternative: str

    _title = "a permutation test that pools the null statistics of all the tests"
    guarantee = Guarantee(
        VALID_P,
        "finite-sample",
        INDEPENDENCE,
        f"{_EXACT_P}; Storey and Tibshirani (2003)",
        "the tests must share one null law; correlated tests need many relabellings",
    )
    _traits = Traits(outputs=("p",), details=())

    def _inspect(self, tests: Tests, context: Context) -> Iterator[Finding]:
        yield checks.unlike_nulls(tests[NULL])

    def _run(self, tests: Tests, context: Context) -> Results:
        checks.observed_among_nulls(tests[STATISTIC], tests[NULL], context.notes)
        return {"p": pooled_p(tests[STATISTIC], tests[NULL], self.alternative)}


@register("maxt", "maxt")
@dataclass(frozen=True)
class MaxT(Method):
    alternative: str = "two-sided"

    _title = "the step-down maxT procedure of Westfall and Young"
    _traits = Traits(details=("p_unadjusted",))
    guarantee = Guarantee(
        "FWER",
        "finite-sample",
        ANY_DEPENDENCE,
        "Westfall and Young (1993)",
        "relabelling must leave the joint law of the null tests unchanged (subset pivotality)",
    )

    def _run(self, tests: Tests, context: Context) -> Results:
        given = tests[STATISTIC], tests[NULL]
        checks.observed_among_nulls(*given, context.notes)
        checks.few_relabellings(tests[NULL], context.alpha, context.notes)
        details = {"p_unadjusted": own_p(*given, self.alternative)} if context.details else {}
        return {"q": max_t(*given, self.alternative), **details}


@dataclass(frozen=True, eq=False)
class _OneNull(Method):
    """A method with one null vector for all its tests."""

    alternative: str
    null: Floats

    def __post_init__(self) -> None:
        settle(self, null=self.null[np.argsort(extremeness(self.null, self.alternative))])

    @property
    def _holds(self) -> list[Role[Any]]:
        return [NULL]


class SharedP(_OneNull):
    _title = "a Monte Carlo test that compares every statistic with one sample from the null distribution"
    _traits = OwnP._traits
    guarantee = replace(
        OwnP.guarantee, note="each null statistic must have the law of that sample, and be independent of it"
    )

    def _run(self, tests: Tests, context: Context) -> Results:
        return {"p": shared_p(tests[STATISTIC], self.null, self.alternative)}


class SingleStepMaxT(_OneNull):
    """Each test is compared with every relabelling's most extreme statistic, over all the tests."""

    _title = "the single-step maxT procedure of Westfall and Young"
    _traits = Traits(details=())
    guarantee = MaxT.guarantee._adding(note="each maximum must be taken over all the tests of the family")

    def _rule(self, counts: Array, context: Context) -> Direct:
        checks.few_relabellings(self.null[None, None], context.alpha, context.notes)
        return _AgainstMaxima(self)


@dataclass(frozen=True)
class _AgainstMaxima(Direct):
    method: SingleStepMaxT

    def results(self, tests: Tests) -> Results:
        return {"q": shared_p(tests[STATISTIC], self.method.null, self.method.alternative)}


def _least_that_ties(statistic: Floats, null: Floats, alternative: str) -> Floats:
    some = np.concatenate([statistic[..., None], null[..., :4]], axis=-1)
    was_float32 = ((some == some.astype(np.float32)) & (some * 256 % 1 > 0)).any(axis=-1)  # ranks and counts are exact
    observed = extremeness(statistic, alternative)
    return np.asarray(observed * (1 - np.where(was_float32, _FLOAT32_TIE, _TIE) * np.sign(observed)))


def _blocks(null: Floats, alternative: str) -> Iterator[Floats]:
    """Yield the null statistics' extremeness, a few columns at a time."""
    width = max(1, _BLOCK // null[..., 0].size)
    for first in range(0, null.shape[-1], width):
        yield extremeness(null[..., first : first + width], alternative)
