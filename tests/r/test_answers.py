"""Our numbers beside R's, on small inputs of our own. answers.R made both."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ttest_ind

from fdr_frames import fdr

R = json.loads(Path(__file__).with_name("answers.json").read_text(encoding="utf-8"))
every_study = pytest.mark.parametrize("study", R["studies"].values(), ids=R["studies"])
every_side = pytest.mark.parametrize("side", ["two-sided", "less", "greater"])


@every_study
def test_p_adjust(study):
    for method, expected in study["adjusted"].items():
        assert_allclose(fdr(study["p"]).adjust(method=method), expected, rtol=1e-12, err_msg=method)
    for method, expected in study["adjusted_of_1000"].items():
        assert_allclose(fdr(study["p"]).adjust(method=method, n_tests=1000), expected, rtol=1e-12, err_msg=method)


@every_study
def test_qvalue(study):
    p = fdr(study["p"])
    assert_allclose(p.qvalue(lam=0.5), study["q_half"], rtol=1e-12)
    assert_allclose(p.qvalue(pi0="bootstrap"), study["q_bootstrap"], rtol=1e-12)
    assert_allclose(p.qvalue(lam=0.5, pfdr=True), study["q_half_pfdr"], rtol=1e-7)  # R's 1 - (1 - p)^m loses digits
    assert_allclose(p.qvalue(), study["q_smoother"], rtol=1e-4)


@every_study
def test_mutoss(study):
    for method, expected in study["rejected"].items():
        assert expected, "the study must have discoveries"
        assert np.flatnonzero(np.array(fdr(study["p"]).adjust(method=method)) <= 0.05).tolist() == expected, method


@pytest.mark.parametrize("method", ["fisher", "stouffer", "tippett"])
def test_metap(method):
    wide = pd.DataFrame(R["combined"]["p"], columns=list("abcde"))
    assert_allclose(wide.fdr.combine(list("abcde"), method=method).p, R["combined"][method], rtol=1e-10)


@every_side
def test_fisher_test_and_binom_test(side):
    counts, as_in_r = R["counts"], side.replace("-", ".")
    tables = pd.DataFrame(counts["tables"], columns=list("abcd")).fdr.fisher(*"abcd", alternative=side)
    assert_allclose(tables.p, counts["fisher"][as_in_r], rtol=1e-10)
    coins = pd.DataFrame(counts["coins"], columns=["k", "n"]).fdr.binomial("k", "n", rate=0.3, alternative=side)
    assert_allclose(coins.p, counts["binomial"][as_in_r], rtol=1e-10)


def test_phyper():
    sets = pd.DataFrame(R["counts"]["sets"], columns=["hits", "size"])
    found = sets.fdr.enrichment("hits", set_size="size", n_drawn=60, universe=1000)
    assert_allclose(found.p, R["counts"]["enrichment"], rtol=1e-10)


def test_multtest():
    samples = np.array(R["permuted"]["samples"])
    arms = [np.isin(range(8), first) for first in combinations(range(8), 4)]
    t = np.column_stack([ttest_ind(samples[:, arm], samples[:, ~arm], axis=1).statistic for arm in arms])
    found = pd.DataFrame({"t": t[:, 0]}).fdr.maxt("t", null=t[:, 1:], details=True)
    assert_allclose(found.p_adjusted, R["permuted"]["maxt"], rtol=1e-12)
    assert_allclose(found.p_unadjusted, R["permuted"]["raw"], rtol=1e-12)
