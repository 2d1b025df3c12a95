"""empirical_p and maxt."""

import numpy as np
import pandas as pd
import pytest

from fdr_frames import FdrWarning, fdr
from fdr_frames._engine.procedures import resampling
from tests.counts import literal
from tests.shared import shared
from tests.support import assert_controls, quiet, true_discoveries


def test_the_reference_answers():
    answers = pd.read_parquet(shared("data/answers/permutation.parquet"))
    long = pd.read_parquet(shared("data/answers/permutation_null.parquet"))
    null = long.pivot(index="test", columns="draw", values="null").to_numpy()
    for statistic, matrix, pooled, adjusted in [
        ("stat", null, "pooled_plus1", "maxt_multtest"),
        ("stat_rounded", null.round(1), "pooled_plus1_rounded", "maxt_rounded"),
    ]:
        np.testing.assert_allclose(answers.fdr.empirical_p(statistic, null=matrix).p, answers[pooled], rtol=1e-14)
        np.testing.assert_allclose(answers.fdr.maxt(statistic, null=matrix).p_adjusted, answers[adjusted], rtol=1e-14)
    np.testing.assert_allclose(answers.fdr.empirical_p("stat", null=null, pool=False).p, answers.rawp_multtest)
    np.testing.assert_allclose(answers.fdr.maxt("stat", null=null, details=True).p_unadjusted, answers.rawp_multtest)


@pytest.mark.parametrize("block", [50, 1 << 21])
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_each_is_its_definition_with_ties_infinities_and_families(alternative, block, monkeypatch):
    monkeypatch.setattr(resampling, "_BLOCK", block)
    rng = np.random.default_rng(0)
    family = rng.permutation(np.repeat(np.arange(9), [1, 1, 2, 5, 5, 5, 12, 12, 40]))
    statistic, null = rng.normal(0, 2, len(family)).round(1), rng.normal(size=(len(family), 29)).round(1)
    statistic[:3], null[0, 0], null[5, 1] = [np.inf, -np.inf, 0], np.inf, -np.inf
    options = {"null": null, "alternative": alternative, "over": family}
    with quiet():
        own, pooled = (fdr(statistic).empirical_p(pool=pool, **options) for pool in (False, True))
    adjusted = fdr(statistic).maxt(**options)
    for rows in (family == each for each in range(9)):
        assert own[rows].tolist() == literal.empirical_p(statistic[rows], null[rows], False, alternative)
        assert pooled[rows].tolist() == literal.empirical_p(statistic[rows], null[rows], True, alternative)
        assert adjusted[rows].tolist() == literal.max_t(statistic[rows], null[rows], alternative)


def test_a_relabelling_that_mirrors_the_observed_one_ties_in_spite_of_rounding():
    null = np.array([[-0.3, *[0.0] * 23]])
    assert fdr([0.1 + 0.2]).empirical_p(null=null) == fdr([0.1 + 0.2]).maxt(null=null) == [2 / 25]
    assert fdr([0.7]).maxt(null=np.array([[0.7, *[0.0] * 23]], np.float32)) == [2 / 25]


def relabelled_studies(count, m, share, seed, draws=39, shared=0.9):
    """Sign-flip tests of a mean, on features that share some of their noise."""
    rng = np.random.default_rng(seed)
    is_signal = rng.random((count, m)) < share
    x = shared * rng.normal(size=(count, 1, 12)) + 0.45 * rng.normal(size=(count, m, 12)) + 1.2 * is_signal[..., None]
    x /= np.linalg.norm(x, axis=-1, keepdims=True)
    null = (x @ rng.choice([-1.0, 1.0], (count, 12, draws))).reshape(count * m, draws)
    columns = {"rep": np.repeat(np.arange(count), m), "t": x.sum(axis=-1).ravel(), "is_signal": is_signal.ravel()}
    return pd.DataFrame(columns), null


@pytest.mark.parametrize("share", [0, 0.4])
def test_maxt_holds_the_fwer_under_correlation_and_beats_holm(share):
    frame, null = relabelled_studies(1500, 8, share, 1)
    out = frame.fdr.maxt("t", null=null, over="rep", alpha=0.2)
    assert_controls(out, 0.2, rate="FWER")
    holm = frame.fdr.empirical_p("t", null=null, pool=False).fdr.adjust("p", method="holm", over="rep", alpha=0.2)
    assert not share or true_discoveries(out) > true_discoveries(holm)


@pytest.mark.parametrize("pool", [False, True])
def test_null_p_values_are_valid_with_few_relabellings(pool):
    frame, null = relabelled_studies(4000, 3, 0, 2, draws=4, shared=0 if pool else 0.9)
    with quiet():
        p = frame.fdr.empirical_p("t", null=null, pool=pool, over="rep").p[::3]
    for level in (0.1, 0.2, 0.4):
        assert (p <= level).mean() <= level + 3 * np.sqrt(level / 4000)


def test_the_warnings():
    rng = np.random.default_rng(3)
    statistic, null = rng.normal(size=200), rng.normal(size=(200, 99))
    with pytest.warns(FdrWarning, match="at least 19 relabellings"):
        fdr(statistic).maxt(null=null[:, :18])
    with pytest.warns(FdrWarning, match="observed"):
        fdr(statistic).maxt(null=np.column_stack([statistic, null]))
    with pytest.warns(FdrWarning, match="pool=False"):
        fdr(statistic).empirical_p(null=null * rng.lognormal(size=(200, 1)))
    fdr(statistic).empirical_p(null=null * rng.lognormal(size=(200, 1)), pool=False)
    fdr(statistic).empirical_p(null=null)
    fdr(statistic).maxt(null=null[:, :19])
