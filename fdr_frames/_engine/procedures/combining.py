"""One p-value for each group of n tests, against the null that none of them is a signal.

Simes' and Bonferroni's are the least level of a stepwise rule. The others take each group's ln p as a row, in rising
order, so that the far tail stays exact, and return ln p. Their weights `w` sum to n, and one of 0 leaves its test out.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdr_frames._arguments import check_choice, check_whole, settle
from fdr_frames._engine.checks import counts as checks
from fdr_frames._engine.core.method import (
    ANY_DEPENDENCE,
    INDEPENDENCE,
    PRDS,
    VALID_P,
    Guarantee,
    Method,
    Procedure,
    Traits,
)
from fdr_frames._engine.core.roles import LOG10, WEIGHTS, P
from fdr_frames._engine.core.rules import ByShareOfTotal, Ranked, Rule, StepUp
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
_GUARANTEES = {
    "simes": Guarantee(VALID_P, "finite-sample", PRDS, "Simes (1986); Benjamini and Yekutieli (2001)"),
    "bonferroni": Guarantee(VALID_P, "finite-sample", ANY_DEPENDENCE, "Dunn (1961)"),
    "fisher": Guarantee(VALID_P, "finite-sample", INDEPENDENCE, "Fisher (1932)"),
    "stouffer": Guarantee(VALID_P, "finite-sample", INDEPENDENCE, "Stouffer et al. (1949)"),
    "tippett": Guarantee(VALID_P, "finite-sample", INDEPENDENCE, "Tippett (1931)"),
    "cauchy": Guarantee(
        VALID_P,
        "finite-sample",
        INDEPENDENCE,
        "Liu and Xie (2020)",
        "for correlated normal statistics they are so as p tends to 0",
    ),
    "harmonic": Guarantee(
        VALID_P, "asymptotic", INDEPENDENCE, "Wilson (2019)", "the limit is that of many tests, or of small p"
    ),
}
_TAKE_WEIGHTS = ("simes", "stouffer", "cauchy", "harmonic")
_TAKE_N_TESTS = ("simes", "bonferroni", "tippett")


@dataclass(frozen=True)
class Combination(Method):
    """A rule that tests whether a group holds `at_least` u signals.

    That is the rule itself on the n - u + 1 largest p-values (Benjamini and Heller 2008).
    """

    method: str
    at_least: int
    weighted: bool
    has_n_tests: bool

    _title = "a rule that combines several p-values into one"

    @property
    def guarantee(self) -> Guarantee:
        promise = _GUARANTEES[self.method]
        if self.weighted and self.method == "simes":
            promise = promise._adding(source="Benjamini and Hochberg (1997)")
        return promise._adding(source="Benjamini and Heller (2008)") if self.at_least > 1 else promise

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
        return (
            ByShareOfTotal(WEIGHTS, weight)
            if self.weighted
            else StepUp(partial(_STEPWISE[self.method], u=self.at_least))
        )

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


@dataclass(frozen=True)
class AcrossColumns(Procedure):
    """A combination of each row's p-values, of which some may be missing."""

    combination: Combination
    weights: tuple[float, ...] | None  # of the columns
    in_logs: bool

    @property
    def _traits(self) -> Traits:
        return Traits(outputs=("p", "neg_log10_p")[: 1 + self.in_logs], details=(), rowwise=True)

    def _run(self, tests: Tests, context: Context) -> Results:
        columns = {role: values.reshape(-1, values.shape[-1]) for role, values in tests.columns.items()}
        if self.weights is not None:
            columns[WEIGHTS] = np.broadcast_to(self.weights, columns[P].shape)
        is_present = ~np.isnan(columns[P])
        size = is_present.sum(axis=-1)
        found = {name: np.full(len(size), np.nan) for name in self._traits.outputs}
        for n in np.unique(size[size > 0]):
            rows = size == n
            groups = Tests(
                {role: values[is_present & rows[:, None]].reshape(-1, n) for role, values in columns.items()}
            )
            lines = self.combination._run(groups, replace(Context.of(groups), notes=context.notes))
            for name, values in found.items():
                values[rows] = lines[name][:, 0]
        return {name: values.reshape(tests.shape) for name, values in found.items()}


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
