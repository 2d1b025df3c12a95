"""P-values from test statistics, with logarithms that stay exact where p underflows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdr_frames._engine.core.method import Procedure, Traits
from fdr_frames._engine.core.roles import DF, NULL_VALUE, SE, STATISTIC, Numbers, Role
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._engine.kernels.parallel import sliced

ALTERNATIVES = ("two-sided", "greater", "less")
_UNDERFLOW = 1e-280  # below this the tail is worked out in logarithms
_TERMS = 200


@dataclass(frozen=True)
class FromStatistics(Procedure):
    """P-values of statistics, or of estimates less their null values, over their standard errors."""

    dist: str
    alternative: str

    _traits = Traits(outputs=("p", "neg_log10_p"), details=(), rowwise=True)

    @property
    def _reads(self) -> list[Role[Any]]:
        squared = Numbers("below 0", "For signed statistics use dist='normal' or 't'.", low=0)
        return [replace(STATISTIC, kind=squared)] if self.dist == "chi2" else []

    def _run(self, tests: Tests, context: Context) -> Results:
        statistic = tests[STATISTIC]
        if SE in tests:
            statistic = (statistic - tests[NULL_VALUE] if NULL_VALUE in tests else statistic) / tests[SE]
        df = tests[DF] if DF in tests else np.broadcast_to(np.nan, tests.shape)
        p, neg_log10_p = p_values(statistic[0], self.dist, df[0], self.alternative)
        return {"p": p[None], "neg_log10_p": neg_log10_p[None]}


@sliced
def p_values(statistic: Floats, dist: str, df: Floats, alternative: str) -> Floats:
    """Return p over -log10 p. A chi-squared test is of its upper tail, unless `alternative` is "less"."""
    from scipy import special

    with np.errstate(all="ignore"):
        if dist == "chi2":
            x = statistic
            lower = alternative == "less"
            p = special.chdtrc(df, x)
            other = special.chdtr(df, x)
            p, other = (other, p) if lower else (p, other)
        else:
            x = {"two-sided": np.abs(statistic), "greater": statistic, "less": -statistic}[alternative]
            p, other = (special.ndtr(each) if dist == "normal" else special.stdtr(df, each) for each in (-x, x))
        log_p = np.where(p > 0.5, np.log1p(-other), np.log(p))
        far = np.flatnonzero((p < _UNDERFLOW) & np.isfinite(x))
        if dist == "chi2":
            log_p[far] = (_log_gamma_head if lower else _log_gamma_tail)(df[far] / 2, x[far] / 2)
        else:
            log_p[far] = special.log_ndtr(-x[far]) if dist == "normal" else _log_t_tail(df[far], x[far])
        p[far] = np.exp(log_p[far])
        if dist != "chi2" and alternative == "two-sided":
            p = np.minimum(2 * p, 1)
            log_p = np.minimum(log_p + np.log(2), 0)
    return np.stack([p, 0.0 - log_p / np.log(10)])


def _log_gamma_tail(a: Floats, x: Floats) -> Floats:
    """Return log Q(a, x) for x far above a, by Legendre's continued fraction."""
    from scipy.special import gammaln

    rest = np.zeros(x.shape)
    for k in range(_TERMS, 0, -1):
        rest = k * (a - k) / (x + 2 * k + 1 - a + rest)
    return a * np.log(x) - x - gammaln(a) - np.log(x + 1 - a + rest)


def _log_gamma_head(a: Floats, x: Floats) -> Floats:
    """Return log P(a, x) for x far below a, by Kummer's series."""
    from scipy.special import gammaln, hyp1f1

    return np.asarray(a * np.log(x) - x - gammaln(a + 1) + np.log(hyp1f1(1, a + 1, x)))


def _log_t_tail(df: Floats, t: Floats) -> Floats:
    """Return log P(T > t) for large t: half the incomplete beta function, by its continued fraction."""
    from scipy.special import betaln, log_ndtr

    a = df / 2
    b = 0.5
    log_odds = 2 * np.log(t) - np.log(df)  # of 1 - x, where x = df / (df + t^2); t^2 itself may overflow
    log_x = -np.logaddexp(0, log_odds)
    log_rest = -np.logaddexp(0, -log_odds)
    x = np.exp(log_x)
    fraction = np.ones(t.shape)
    for k in range(_TERMS, -1, -1):
        even = (k + 1) * (b - k - 1) * x / ((a + 2 * k + 1) * (a + 2 * k + 2))
        fraction = 1 - (a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1)) / (1 + even / fraction)
    log_tail = a * log_x + b * log_rest - np.log(a) - betaln(a, b) - np.log(2 * fraction)
    return np.where(df > 1e12, log_ndtr(-t), log_tail)
