"""P-values from statistics."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import integrate, special, stats

from fdr_frames import InputError, fdr

X = np.array([-30, -4, -0.3, 0, 1e-9, 1.96, 8, 30])


@pytest.mark.parametrize(("options", "law"), [({}, stats.norm), ({"dist": "t", "df": 3.5}, stats.t(3.5))])
def test_signed_statistics_equal_scipy(options, law):
    for alternative, expected in {"two-sided": 2 * law.sf(abs(X)), "greater": law.sf(X), "less": law.cdf(X)}.items():
        out = pd.DataFrame({"x": X}).fdr.p_values("x", alternative=alternative, **options)
        np.testing.assert_allclose(out.p, expected, rtol=1e-12)
        np.testing.assert_allclose(out.neg_log10_p, -np.log10(expected), rtol=1e-6, atol=1e-15)


def test_chi_squared_is_of_the_upper_tail():
    np.testing.assert_allclose(fdr(X**2).p_values(dist="chi2", df=4), stats.chi2.sf(X**2, 4), rtol=1e-12)
    np.testing.assert_allclose(fdr(X**2).p_values(dist="chi2", df=4, alternative="less"), stats.chi2.cdf(X**2, 4))


def neg_log10(x, **options):
    return pl.DataFrame({"x": [float(x)]}).fdr.p_values("x", **options)["neg_log10_p"][0]


def integrated_tail(law, x, scale):
    """-log10 of the tail, with the density taken relative to its value at x so that nothing underflows."""
    area = integrate.quad(lambda y: math.exp(law.logpdf(x + y * scale) - law.logpdf(x)), 0, np.inf)[0]
    return -(law.logpdf(x) + math.log(area * scale)) / math.log(10)


@pytest.mark.parametrize("z", [36, 39, 100, 1e4])
def test_far_normal_tails_stay_exact_and_equal_chi_squared_of_one_degree(z):
    expected = -(special.log_ndtr(-z) + math.log(2)) / math.log(10)
    assert neg_log10(-z) == pytest.approx(expected, rel=1e-13)
    assert neg_log10(z * z, dist="chi2", df=1) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("t", "df"), [(1e100, 4), (5000, 200), (60, 2000), (45, 90_000), (40, 1e7), (300, 1e6)])
def test_far_t_tails_stay_exact(t, df):
    expected = integrated_tail(stats.t(df), t, (df + t * t) / (t * df))
    assert expected > 290
    assert neg_log10(t, dist="t", df=df, alternative="greater") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("x", "df"), [(2000, 2), (3000, 51), (20_000, 10_000), (1.06e6, 1e6)])
def test_far_chi_squared_tails_stay_exact(x, df):
    assert neg_log10(x, dist="chi2", df=df) == pytest.approx(integrated_tail(stats.chi2(df), x, 2), rel=1e-9)


def test_se_and_df_may_be_columns_and_missing_stays_missing():
    frame = pl.DataFrame({"beta": [1.0, None, 2.0, np.inf], "se": [0.5, 1, None, 1], "n": [10, 10, 10, 10]})
    out = frame.lazy().fdr.p_values("beta", se="se", dist="t", df=pl.col("n") - 2).collect()
    assert out["p"].to_list() == [pytest.approx(2 * stats.t.sf(2, 8)), None, None, 0]
    assert out["neg_log10_p"][3] == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dist": "t"}, "needs df"),
        ({"df": 3}, "did you mean dist='t'"),
        ({"dist": "chi2", "df": 1}, "1 value below 0"),
        ({"dist": "chi2", "df": 1, "se": 1}, "no standard error"),
        ({"se": [1, 0]}, "se must be positive"),
        ({"se": -1}, "se must be a number"),
        ({"alternative": "two_sides"}, "Did you mean 'two-sided'"),
    ],
)
def test_impossible_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fdr([-1.0, 2.0]).p_values(**options)
