"""The level and power of `gmk` and `ihw` on correlated tests. benchmarks/correlation.py has the full designs."""

import numpy as np
import pandas as pd
import pytest

from fdr_frames import InputError, simulate
from tests.shared import STUDIES, shared, study
from tests.support import quiet

pytestmark = pytest.mark.slow

both_verbs = pytest.mark.parametrize("verb", ["gmk", "ihw"])


def measured(data, verb, alpha=0.05, **options):
    with quiet():
        return next(simulate.evaluate(data, {verb: simulate.verb(verb, **options)}, alpha=alpha).itertuples())


@both_verbs
@pytest.mark.parametrize("pi0", [1, [0.3] * 4 + [1] * 36, 0.9], ids=["none", "a few metrics", "all metrics"])
@pytest.mark.parametrize("variants", [6, 20])
def test_variants_that_share_a_control(variants, pi0, verb):
    row = measured(simulate.shared_control_study(variants, 40, pi0=pi0, replicates=250), verb, group="metric")
    assert row.fdr <= 0.075 + 2 * row.fdr_se


@both_verbs
def test_without_the_guard_they_are_far_over(verb):
    data = simulate.shared_control_study(20, 40, replicates=100)
    assert measured(data, verb, group="metric", independent=True).fdr > 0.3


@both_verbs
def test_cohorts_of_real_noise(verb):
    samples = pd.read_parquet(shared("data/noise/bladder.parquet"))[:500]
    data = simulate.cohort_study(samples, n=10, effect=(0.8, 2), replicates=120)
    row = measured(data, verb, group="cohort")
    assert row.fdr <= 0.075 + 2 * row.fdr_se
    assert row.power >= {"gmk": 1.5, "ihw": 2}[verb] * measured(data, "bh").power


def test_a_factor_that_all_tests_share():
    data = simulate.covariate_study(1500, pi0=1, noise=simulate.Equicorrelated(0.1), two_sided=True, replicates=300)
    guarded, plain = (measured(data, "gmk", 0.1, covariate="covariate", independent=flag) for flag in (False, True))
    assert guarded.fdr <= 0.1 + 2 * guarded.fdr_se
    assert guarded.fdr <= plain.fdr


@both_verbs
@pytest.mark.parametrize("pi0", [1, 0.8])
def test_independent_groups_of_four_keep_the_level(pi0, verb):
    row = measured(simulate.grouped_study([4] * 50, pi0=pi0, replicates=600), verb, 0.1, group="group")
    assert row.fdr <= 0.1 + 2 * row.fdr_se


@both_verbs
def test_the_guard_costs_the_example_study_next_to_nothing(verb):
    studies = [simulate.example_study(seed).assign(replicate=seed) for seed in range(15)]
    data = pd.concat(studies, ignore_index=True).rename(columns={"pval": "p"})
    guarded, plain = (measured(data, verb, group="cohort", independent=flag).power for flag in (False, True))
    assert guarded >= 0.98 * plain


@pytest.mark.parametrize(("verb", "share"), [("gmk", 0.75), ("ihw", 0.95)])
@pytest.mark.parametrize("name", STUDIES)
def test_real_studies_keep_most_of_their_discoveries(name, verb, share):
    run = getattr(study(name).fdr, verb)
    with quiet():
        guarded, plain = (
            sum(run("p", group="group", alpha=alpha, independent=flag).rejected.sum() for alpha in (0.05, 0.1, 0.2))
            for flag in (False, True)
        )
    assert guarded >= share * plain
    assert plain > 0 or (name, verb) == ("amnesia", "gmk")


def test_variants_of_one_metric_have_correlation_one_half_and_metrics_none():
    data = simulate.shared_control_study(2, 2, pi0=[1, 0], shift=2, replicates=20_000)
    z = data.z.to_numpy().reshape(-1, 4)
    np.testing.assert_allclose(np.cov(z.T), np.kron(np.eye(2), [[1, 0.5], [0.5, 1]]), atol=0.03)
    np.testing.assert_allclose(z.mean(axis=0), [0, 0, 2, 2], atol=0.03)
    assert data.is_signal.equals(data.metric == 1)


def test_cohorts_share_their_noise_inside_and_not_between():
    samples = np.tile(np.random.default_rng(0).normal(size=12), (2, 1))  # two features that are copies
    data = simulate.cohort_study(samples, [1, 1, 0], replicates=3000)
    z = data.z.to_numpy().reshape(-1, 6)[:, :4]
    np.testing.assert_allclose(np.corrcoef(z.T), np.kron(np.eye(2), np.ones((2, 2))), atol=0.06)
    assert data.is_signal.equals(data.cohort == 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: simulate.shared_control_study(0), "n_variants"),
        (lambda: simulate.shared_control_study(2, 3, pi0=[1, 1]), "2 values for 3"),
        (lambda: simulate.cohort_study(np.eye(6), 0.9), "each cohort's share"),
    ],
)
def test_impossible_designs_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
