"""empirical_null."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from fdr_frames import FdrWarning, InputError, fdr
from fdr_frames._engine.procedures.empirical_null import _truncated_normal
from tests.shared import study
from tests.support import assert_controls, error_rate

METHODS = ["efron", "genomic_control", "jin_cai"]


def studies(seed, count, m=20_000, shift=3.0):
    """The null is N(0.3, 1.3^2), and 5% of the tests lie `shift` of its spreads above it."""
    rng = np.random.default_rng(seed)
    is_signal = rng.random(count * m) < 0.05
    z = 0.3 + 1.3 * (rng.normal(size=count * m) + shift * is_signal)
    return pd.DataFrame({"rep": np.repeat(np.arange(count), m), "z": z, "is_signal": is_signal})


@pytest.mark.parametrize("method", ["efron", "jin_cai"])
@pytest.mark.parametrize("shift", [3, -3, 4])
def test_it_recovers_the_null_beside_signals_on_one_side(method, shift):
    out = studies(0, 3, shift=shift).fdr.empirical_null("z", over="rep", method=method)
    np.testing.assert_allclose(out.null_mean, 0.3, atol=0.05)
    np.testing.assert_allclose(out.null_sd, 1.3, atol=0.05)
    x = np.abs(out.z - out.null_mean) / out.null_sd
    np.testing.assert_allclose(out.p, 2 * stats.norm.sf(x), rtol=1e-12)
    np.testing.assert_allclose(out.neg_log10_p, -np.log10(out.p), rtol=1e-9, atol=1e-15)


def test_bh_then_holds_its_level_where_the_theoretical_null_fails():
    frame = studies(1, 40, 5000)
    assert_controls(frame.fdr.empirical_null("z", over="rep").fdr.bh("p", over="rep", alpha=0.1), 0.1)
    assert error_rate(frame.fdr.p_values("z").fdr.bh("p", over="rep", alpha=0.1))[0] > 0.3


def test_newtons_method_finds_the_maximum_of_the_truncated_likelihood():
    z = studies(2, 1, 3000).z.to_numpy()
    central = z[np.abs(z) <= 2]

    def loss(null):
        return -stats.truncnorm.logpdf(central, (-2 - null[0]) / null[1], (2 - null[0]) / null[1], *null).sum()

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}).x
    np.testing.assert_allclose(np.ravel(_truncated_normal(z[None], *np.reshape([0.0, 2, 0, 1], (4, 1, 1)))), best, 1e-5)


def test_the_prostate_study_has_the_null_that_efron_reports():
    out = study("prostate").drop(columns="p").fdr.empirical_null("z")  # Large-Scale Inference: N(0.00, 1.06^2)
    assert (out.null_mean[0], out.null_sd[0]) == pytest.approx((0, 1.06), abs=0.04)


def test_genomic_control_divides_by_the_inflation_but_never_inflates():
    z = np.random.default_rng(3).normal(size=1000)
    out = pd.DataFrame({"z": [*1.5 * z, *0.5 * z], "g": np.repeat([0, 1], 1000)})
    out = out.fdr.empirical_null("z", group="g", method="genomic_control")
    inflation = np.median((1.5 * z) ** 2) / stats.chi2.median(1)
    np.testing.assert_allclose(out.null_sd, np.repeat([np.sqrt(inflation), 1], 1000))
    assert (out.null_mean == 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_groups_are_fitted_apart_whatever_the_order_and_outliers_do_no_harm(method):
    frame = studies(4, 4, 1000).assign(z=lambda f: f.z - 0.3, half=lambda f: f.rep // 2, odd=lambda f: f.rep % 2)
    frame.loc[:2, "z"] = [np.inf, -1e4, np.nan]
    out = frame[::-1].fdr.empirical_null("z", group="odd", over="half", method=method)[::-1]
    for _, rows in frame.groupby("rep"):
        np.testing.assert_array_equal(out.p[rows.index], fdr(rows.z).empirical_null(method=method))
    assert 1.1 < out.null_sd[0] < 1.5
    assert out.neg_log10_p[0] == np.inf > out.neg_log10_p[1] > 1e6
    assert out.loc[2, ["p", "null_sd"]].isna().all()


@pytest.mark.parametrize("method", METHODS)
def test_it_warns_of_small_groups_and_refuses_where_most_tests_cannot_be_null(method):
    rng = np.random.default_rng(5)
    with pytest.warns(FdrWarning, match="fewer than 500"):
        fdr(rng.normal(size=100)).empirical_null(method=method)
    with pytest.raises(InputError, match="most tests are null"):
        fdr(rng.normal(size=5000) + 4 * (rng.random(5000) < 0.5)).empirical_null(method=method)


@pytest.mark.parametrize("z", [[1.0], [1.0] * 500])
def test_where_nothing_can_be_fitted_the_theoretical_null_stands(z):
    with pytest.warns(FdrWarning, match="theoretical"):
        assert fdr(z).empirical_null() == pytest.approx(2 * stats.norm.sf(z))


def test_z_without_signs_is_refused_and_a_wrong_method_gets_the_nearest_name():
    z = np.abs(np.random.default_rng(6).normal(size=1000))
    with pytest.raises(InputError, match="sign"):
        fdr(z).empirical_null()
    fdr(z).empirical_null(method="genomic_control")
    with pytest.raises(InputError, match="efron"):
        fdr(z).empirical_null(method="effron")
