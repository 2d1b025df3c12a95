"""The estimators of pi0, q-values and the FDR estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

from fdr_frames import InputError, fdr, methods
from tests import literal
from tests.shared import STUDIES, r_columns, r_scalars, study
from tests.support import assert_controls, awkward_families, caught, error_rate, p_of, quiet, replicates


@pytest.mark.slow
@pytest.mark.parametrize("name", literal.ESTIMATORS)
def test_estimate_equals_its_definition(name):
    rng = np.random.default_rng(0)
    larger = [pd.DataFrame({"family": -k, "p": p_of(rng, rng.random(150) < 0.5, 1.5).round(k)}) for k in (2, 3, 9)]
    frame = pd.concat([awkward_families(seed=2), *larger])
    with quiet():
        report = frame.fdr.pi0("p", name, over="family", check=False).set_index("family")
    for key, family in frame.groupby("family"):
        expected = min(literal.ESTIMATORS[name](family.p.tolist()), 1)
        assert report.pi0[key] == pytest.approx(expected, rel=1e-9, abs=2e-5 * (name == "jin")), family.p.tolist()
        assert report.n_tests[key] == len(family)


def test_searches_that_stop_late_in_a_long_family():
    p = np.concatenate([np.linspace(0.06, 0.5, 30_000) ** 1.5 + 0.04, np.linspace(0.5, 0.51, 5000)])
    nulls = (len(p) - np.arange(len(p))) / (1 - p)
    stop = np.flatnonzero(np.diff(nulls) > 0)[0] + 1
    assert stop > 5000
    assert {fdr(p).pi0(method=each, check=False).lam[0] for each in ("lowest_slope_2000", "lowest_slope")} == {p[stop]}


def test_jin_reads_z_when_it_is_given():
    z = np.random.default_rng(0).normal(size=300) + 3 * (np.arange(300) < 90)
    report = fdr(np.full(300, 0.5)).pi0(method=methods.Jin(0.3), z=z)
    assert report.pi0[0] == pytest.approx(literal.jin(z=z, gamma=0.3), abs=1e-5)
    with pytest.raises(InputError, match="Jin"):
        fdr(np.full(300, 0.5)).pi0(z=z)


def test_heesen_janssen_weights_see_only_the_bins_to_the_right():
    seen = []
    p = [0.55] * 1 + [0.65] * 2 + [0.75] * 3 + [0.85] * 4 + [0.95] * 5 + [0.01] * 85
    fdr(p).pi0(method=methods.HeesenJanssen(weights=lambda right: seen.append(right[:, 0].round(9).tolist()) or 0.1))
    assert seen == [[], [0.6], [0.5, 0.6], [0.4, 0.5, 0.6]]


@pytest.mark.parametrize("name", STUDIES)
def test_q_values_and_pi0_equal_r(name):
    frame, expected, scalars = study(name), r_columns(name), r_scalars(name)["pi0"]
    np.testing.assert_allclose(frame.fdr.qvalue("p", lam=0.5).q_value, expected.q_lambda05, rtol=1e-12)
    np.testing.assert_allclose(frame.fdr.qvalue("p").q_value, expected.q_smoother, rtol=1e-4)
    positive, known = frame.fdr.qvalue("p", lam=0.5, pfdr=True).q_value, expected.q_lambda05_pfdr.notna()
    # R's 1 - (1 - p)^m loses its digits for tiny p, and gives NaN at 0.
    reliable = known & (frame.p > 1e-7)
    np.testing.assert_allclose(positive[reliable], expected.q_lambda05_pfdr[reliable], rtol=1e-8)
    assert positive.notna().equals(frame.p.notna())
    for method, key in {
        "bootstrap": "bootstrap",
        "tail": "lambda05",
        "lowest_slope_2000": "mutoss_lowest_slope",
    }.items():
        assert frame.fdr.pi0("p", method).pi0[0] == pytest.approx(scalars[key], rel=1e-12)
    uncapped = frame.fdr.adaptive("p", method="storey", details=True).pi0.max()
    assert uncapped == pytest.approx(scalars["mutoss_sts_uncapped"], rel=1e-12)


@pytest.mark.parametrize("pfdr", [False, True])
def test_a_q_value_is_the_least_estimate_at_or_above_its_p(pfdr):
    p = p_of(np.random.default_rng(1), np.arange(200) < 60).round(3).clip(0.001)
    table = fdr(p).estimate(threshold=np.unique(p), pi0="tail")
    estimates = table.pfdr_estimate if pfdr else table.fdr_estimate
    expected = [estimates[table.threshold >= value].min() for value in p]
    np.testing.assert_allclose(fdr(p).qvalue(pi0="tail", pfdr=pfdr), expected, rtol=1e-12)


def test_estimates_follow_their_formulas():
    table = fdr([0.0, 0.0, 0.01, 0.2, 0.6]).estimate(threshold=[0, 0.005, 0.1])
    pi0 = 2 / (0.5 * 5)
    assert table.n_rejected.tolist() == [2, 2, 3]
    np.testing.assert_allclose(table.fdr_estimate, [0, pi0 * 5 * 0.005 / 2, pi0 * 5 * 0.1 / 3])
    np.testing.assert_allclose(table.pfdr_estimate, [pi0 / 2, *(table.fdr_estimate[1:] / [1 - 0.995**5, 1 - 0.9**5])])


def test_local_fdr_is_pi0_over_the_grenander_density():
    p = p_of(np.random.default_rng(2), np.arange(3000) < 900, 2).round(4) + 1e-9
    p = np.minimum(p, 1)
    out = pd.DataFrame({"p": p}).fdr.qvalue("p", details=True)
    values, where, counts = np.unique(p, return_inverse=True, return_counts=True)
    gaps = np.diff(values, prepend=0)
    density = isotonic_regression(counts / len(p) / gaps, weights=gaps, increasing=False).x
    np.testing.assert_allclose(out.lfdr, np.minimum(out.pi0 / density[where], 1), rtol=1e-9)


@pytest.mark.parametrize(
    ("p", "q", "falls_back"),
    [
        ([0.001, 0.004, 0.01, 0.02, 0.04], [0.005, 0.01, 1 / 60, 0.025, 0.04], True),
        ([0.01, 0.02, 0.03, 0.2, 0.4], [0.05, 0.05, 0.05, 0.25, 0.4], True),
        ([0.03], [0.03], True),
        ([0, 0, 0], [0, 0, 0], True),
        ([0.001, 0.002, 1, 1, 1, 1], [0.006, 0.006, 1, 1, 1, 1], False),
        ([0.001, 0.01, 0.02, 0.97, 0.98, 0.99], [0.006, 0.03, 0.04, 0.99, 0.99, 0.99], False),
    ],
)
def test_short_and_misshapen_lists_get_pi0_of_one(p, q, falls_back):
    with caught() as messages:
        out = pd.DataFrame({"p": p}).fdr.qvalue("p", details=True)
    np.testing.assert_allclose(out.q_value, q, rtol=1e-9)
    assert (out.pi0 == 1).all()
    assert any("1 was used" in message for message in messages) == falls_back


@pytest.mark.parametrize("pi0", ["smoother", "storey", "right_boundary", "lowest_slope_2000"])
def test_a_cut_list_is_refused(pi0):
    p = np.arange(1, 101) / 800
    for call in (lambda: fdr(p).qvalue(pi0=pi0), lambda: fdr(p).pi0(method=pi0)):
        with pytest.raises(InputError, match=r"top hits.*assume_complete"):
            call()


def test_lam_cannot_contradict_pi0():
    with pytest.raises(InputError, match="Give one of them"):
        fdr([0.5]).qvalue(pi0="bootstrap", lam=0.3)


def test_qvalue_holds_its_level_on_long_lists_and_is_a_little_over_it_on_short_ones():
    assert_controls(replicates(0, 200, 3000, 0.3).fdr.qvalue("p", over="rep"), 0.051)
    with quiet():
        rate, error = error_rate(replicates(0, 10_000, 50, 0.05).fdr.qvalue("p", over="rep"))
    assert 0.05 + 3 * error < rate < 0.065
