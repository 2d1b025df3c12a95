"""One p-value for each group of n tests, against the null that none of them is a signal.

Simes' and Bonferroni's are the least level of a stepwise rule. The others take each group's ln p as a row, in rising
order, so that the far tail stays exact, and return ln p. Their weights `w` sum to n, and one of 0 leaves its test out.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fdr_frames._arguments import check_choice, check_whole, settle
from fdr_frames._engine.checks import counts as checks
from fdr_frames._engine.core.method import Procedure
from fdr_frames._engine.core.roles import LOG10, WEIGHTS
from fdr_frames._engine.core.rules import Accumulated, Ranked, Rule, StepUp
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Array, Floats, at
from fdr_frames._engine.procedures.pvalues import p_values
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

_TINY = -30.0  # below this ln p, tan(pi p) is pi p to the last digit
_HUGE = 100.0  # above this ln x, the Landau tail is 1/x to the last digit


def simes(ranked: Ranked, u: int) -> Floats:
    """Simes (1986): the least p(k) n / k, among the n - u + 1 largest. It is valid under PRDS."""
    return (ranked.family_size - (u - 1)) / np.maximum(ranked.rank - (u - 1), 0)


def bonferroni(ranked: Ranked, u: int) -> Floats:
    """The least p n, among the n - u + 1 largest. It is valid under any dependence."""
    return (ranked.family_size - (u - 1)) / (ranked.rank >= u)


@dataclass(frozen=True)
class WeightedSimes(Accumulated):
    """Simes' rule with k / n replaced by the share of the weight up to rank k (Benjamini and Hochberg 1997)."""

    weight: Floats  # of the whole group

    def in_logs(self, tests: Tests) -> bool:
        return LOG10 in tests

    def score(self, tests: Tests) -> Floats:
        return tests[LOG10] if self.in_logs(tests) else tests.p

    def terms(self, tests: Tests) -> Floats:
        return tests[WEIGHTS]

    def levels(self, ranked: Ranked, logs: bool) -> Floats:
        factor = self.weight / ranked.total
        return np.fmin(ranked.score + np.log10(factor) if logs else ranked.score * factor, np.inf)


def tippett(log_p: Floats, w: Floats, n: Floats) -> Floats:
    """Tippett (1931): 1 - (1 - least p)^n, for independent tests."""
    least = log_p[:, :1]
    return np.where(least < 2 * _TINY, least + np.log(n), np.log(-np.expm1(n * np.log1p(-np.exp(least)))))


def fisher(log_p: Floats, w: Floats, n: Floats) -> Floats:
    """Fisher (1932): -2 times the sum of ln p is chi-squared on 2n degrees of freedom, for independent tests."""
    return _log_tail(-2 * _sum(log_p, w), "chi2", 2 * n)


def stouffer(log_p: Floats, w: Floats, n: Floats) -> Floats:
    """Stouffer et al. (1949): sum(w z) / sqrt(sum(w^2)) is standard normal, for independent one-sided tests."""
    from scipy.special import ndtri_exp

    return _log_tail(_sum(-ndtri_exp(log_p), w) / np.sqrt(_sum(w, w)), "normal", n)


def cauchy(log_p: Floats, w: Floats, n: Floats) -> Floats:
    """Liu and Xie (2020): the weighted mean of cot(pi p) is standard Cauchy.

    That is exact for independent tests, and holds as p tends to 0 for correlated normal statistics.
    """
    small = log_p <= np.log(0.5)
    log_nearer_end = np.where(small, log_p, np.log(-np.expm1(log_p)))
    log_cot = -np.where(log_nearer_end < _TINY, log_nearer_end + np.log(np.pi), _log_tan(log_nearer_end))
    sign, log_mean = _log_mean(np.where(small, 1, -1), log_cot, w, n)
    far = (sign > 0) & (log_mean > -_TINY)
    return np.asarray(np.where(far, -log_mean, np.log(np.arctan2(1, sign * np.exp(log_mean)))) - np.log(np.pi))


def harmonic(log_p: Floats, w: Floats, n: Floats) -> Floats:
    """Wilson (2019): the weighted mean of 1/p, less ln n + 1 - Euler's constant, tends to the Landau distribution.

    That holds for independent tests, as n grows or p tends to 0.
    """
    from scipy.stats import landau

    _, log_mean = _log_mean(1, -log_p, w, n)
    shift = np.log((w > 0).sum(axis=-1, keepdims=True)) + 1 - np.euler_gamma
    mean = np.exp(np.minimum(log_mean, _HUGE))
    tail = landau.sf(mean, loc=shift + np.log(np.pi / 2), scale=np.pi / 2)  # Landau's own form, in scipy's terms
    return np.where(log_mean > _HUGE, -log_mean, np.log(tail))


_STEPWISE = {"simes": simes, "bonferroni": bonferroni}
_IN_LOGS = {"fisher": fisher, "stouffer": stouffer, "cauchy": cauchy, "harmonic": harmonic, "tippett": tippett}
_TAKE_WEIGHTS = ("simes", "stouffer", "cauchy", "harmonic")
_TAKE_N_TESTS = ("simes", "bonferroni", "tippett")


@dataclass(frozen=True)
class Combination(Procedure):
    """A rule that tests whether a group holds `at_least` u signals.

    That is the rule itself on the n - u + 1 largest p-values (Benjamini and Heller 2008).
    """

    method: str
    at_least: int
    weighted: bool
    has_n_tests: bool

    def __post_init__(self) -> None:
        check_whole("at_least", self.at_least, 1)
        settle(self, method=check_choice("method", self.method, [*_STEPWISE, *_IN_LOGS]), at_least=int(self.at_least))
        if self.weighted and self.method not in _TAKE_WEIGHTS:
            raise InputError(f"method={self.method!r} takes no weights. These do: {', '.join(_TAKE_WEIGHTS)}.")
        if self.weighted and (self.at_least > 1 or self.has_n_tests):
            other = "n_tests=" if self.has_n_tests else "at_least="
            raise InputError(f"weights= does not go with {other}, which leaves some p-values and their weights out.")
        if self.has_n_tests and self.method not in _TAKE_N_TESTS:
            raise InputError(
                f"method={self.method!r} needs every p-value of a group. With n_tests= use {', '.join(_TAKE_N_TESTS)}."
            )

    def _splits(self, details: bool) -> bool:
        return self.method in _STEPWISE

    def _count(self, tests: Tests) -> Array:
        """Return each group's weight."""
        return np.sort(tests[WEIGHTS]).sum(axis=-1, keepdims=True) if self.weighted else np.ones((tests.shape[0], 1))

    def _rule(self, weight: Array, context: Context, /) -> Rule:
        return WeightedSimes(weight) if self.weighted else StepUp(partial(_STEPWISE[self.method], u=self.at_least))

    def _run(self, tests: Tests, context: Context) -> Results:
        """Return each group's line of the report."""
        weight = self._count(tests)
        n = context.family_size
        w = tests.get(WEIGHTS)
        if self.method in _STEPWISE:
            rule = self._rule(weight, context)
            p = _least_level(rule, tests.p, w, n, logs=False)
            log10_p = _least_level(rule, tests[LOG10], w, n, logs=True) if LOG10 in tests else None
            return self.line(p, log10_p, n, weight, context.notes)
        log_p, w = _in_order(tests[LOG10] * np.log(10) if LOG10 in tests else np.log(tests.p), w)
        dropped = self.at_least - 1
        log_p = log_p[:, dropped:]
        w = w * (n / weight) if self.weighted else w[:, dropped:]
        if self.method in ("stouffer", "cauchy"):
            checks.swamped(log_p, w, context.notes)
        found = np.minimum(_IN_LOGS[self.method](log_p, w, n - dropped), 0) if log_p.size else np.zeros(n.shape)
        return self.line(np.exp(found), found / np.log(10) if LOG10 in tests else None, n, weight, context.notes)

    def line(self, p: Floats, log10_p: Floats | None, n: Floats, weight: Floats, notes: Notes) -> Results:
        """Return the report's columns. A group with fewer than `at_least` tests, or no weight, has no p."""
        checks.weightless(weight == 0, notes)
        found = {"p": p} if log10_p is None else {"p": p, "neg_log10_p": 0.0 - log10_p}
        defined = (n >= self.at_least) & (weight > 0)
        return {"n_tests": n, **{name: np.where(defined, values, np.nan) for name, values in found.items()}}


def _least_level(rule: Rule, p: Floats, w: Floats | None, n: Floats, logs: bool) -> Floats:
    p, w = _in_order(p, w)
    levels = rule.levels(Ranked(p, np.arange(1.0, p.shape[-1] + 1), n, np.cumsum(w, axis=-1)), logs)
    return np.asarray(np.minimum(levels.min(axis=-1, keepdims=True), 0 if logs else 1))


def _in_order(p: Floats, w: Floats | None) -> tuple[Floats, Floats]:
    """Sort each group. Equal p go by weight, so that the order of the rows cannot move the last digit."""
    if w is None:
        return np.sort(p, axis=-1), np.broadcast_to(1.0, p.shape)
    order = np.lexsort((w, p), axis=-1)
    return at(p, order), at(w, order)


def _sum(terms: Floats, w: Floats) -> Floats:
    return np.asarray(np.where(w > 0, w * terms, 0).sum(axis=-1, keepdims=True))


def _log_mean(sign: Floats | int, log_size: Floats, w: Floats, n: Floats) -> tuple[Floats, Floats]:
    """Return the sign and the logarithm of the weighted mean of terms that may overflow, or be infinite."""
    scale = np.where((w > 0) & np.isfinite(log_size), log_size, 0).max(axis=-1, keepdims=True)
    mean = _sum(sign * np.exp(log_size - scale), w) / n
    return np.sign(mean), np.log(np.abs(mean)) + scale


def _log_tan(log_p: Floats) -> Floats:
    return np.log(np.tan(np.pi * np.minimum(np.exp(log_p), 0.5)))


def _log_tail(statistic: Floats, dist: str, df: Floats) -> Floats:
    _, neg_log10_p = p_values(statistic[:, 0], dist, df[:, 0], "greater")
    return np.asarray(-np.log(10) * neg_log10_p[:, None])
