"""The generators: seeding, marginals, correlations and truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fdr_frames import InputError, simulate

DESIGNS = [
    simulate.study,
    simulate.grouped_study,
    simulate.covariate_study,
    simulate.ordered_study,
    simulate.dose_study,
]
MATRIX = np.array([[1, 0.5, -0.3], [0.5, 1, 0], [-0.3, 0, 1]])
LAG = np.abs(np.subtract.outer(np.arange(7), np.arange(7)))
SAME_BLOCK = np.equal.outer(np.arange(7) // 3, np.arange(7) // 3)


def fits(values, distribution):
    return stats.kstest(values, distribution.cdf).pvalue > 0.001


def correlation(data, column="z"):
    return np.corrcoef(data[column].to_numpy().reshape(data["replicate"].nunique(), -1).T)


@pytest.mark.parametrize("design", [*DESIGNS, simulate.example_study])
def test_the_seed_alone_decides_the_study(design):
    pd.testing.assert_frame_equal(design(), design(rng=0))
    pd.testing.assert_frame_equal(design(rng=5), design(rng=np.random.default_rng(5)))
    assert not design(rng=1).equals(design(rng=2))


@pytest.mark.parametrize("design", DESIGNS)
def test_replicates_are_stacked_and_differ(design):
    data = design(replicates=3)
    assert data["replicate"].tolist() == np.repeat([0, 1, 2], len(design())).tolist()
    assert data["is_signal"].dtype == bool
    first, second, _ = data["is_signal"].to_numpy().reshape(3, -1)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


@pytest.mark.parametrize(("pi0", "count"), [(0, 50), (0.7, 15), (0.9, 5), (1, 0)])
def test_every_replicate_has_the_stated_number_of_signals(pi0, count):
    data = simulate.study(50, pi0=pi0, replicates=4)
    assert data.groupby("replicate")["is_signal"].sum().tolist() == [count] * 4
    assert data["lfdr"].between(0, 1).all()


@pytest.mark.parametrize("two_sided", [False, True])
def test_normal_signals_and_uniform_nulls(two_sided):
    data = simulate.study(20_000, pi0=0.5, shift=1.5, two_sided=two_sided)
    assert fits(data["p"][~data["is_signal"]], stats.uniform)
    assert fits(data["z"][data["is_signal"]], stats.norm(1.5))
    np.testing.assert_allclose(data["p"], stats.chi2.sf(data["z"] ** 2, 1) if two_sided else stats.norm.sf(data["z"]))


def test_beta_signals():
    data = simulate.study(20_000, pi0=0.6, tau=0.2)
    assert fits(data["p"][~data["is_signal"]], stats.uniform)
    assert fits(data["p"][data["is_signal"]], stats.beta(0.2, 1))
    np.testing.assert_allclose(data["lfdr"], 0.6 / (0.6 + 0.4 * stats.beta.pdf(data["p"], 0.2, 1)))


def test_a_function_draws_the_shifts_and_leaves_the_lfdr_unknown():
    data = simulate.study(20_000, pi0=0.5, shift=lambda rng, n: rng.normal(2, 1, n))
    assert fits(data["z"][data["is_signal"]], stats.norm(2, 2**0.5))
    assert "lfdr" not in data


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    "design",
    [
        lambda **options: simulate.study(shift=2, replicates=100, **options),
        lambda **options: simulate.grouped_study(pi0=[0.5, 0.9], shift=[1, 3], replicates=25, **options),
        lambda **options: simulate.covariate_study(replicates=20, **options),
    ],
)
def test_lfdr_is_the_share_of_nulls_among_tests_that_have_it(design, two_sided):
    data = design(two_sided=two_sided)
    bins = data.groupby(pd.qcut(data["lfdr"], 10), observed=True)
    np.testing.assert_allclose(bins["lfdr"].mean(), 1 - bins["is_signal"].mean(), atol=0.015)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        (None, np.eye(7)),
        (simulate.Equicorrelated(0.4), np.where(LAG, 0.4, 1)),
        (simulate.Equicorrelated(1), np.ones((7, 7))),
        (simulate.Equicorrelated(0.4, block=3), np.where(LAG, 0.4, 1) * SAME_BLOCK),
        (simulate.AR1(0.6), 0.6**LAG),
        (simulate.AR1(-0.9, block=3), (-0.9) ** LAG * SAME_BLOCK),
        (simulate.Blocks(MATRIX), np.kron(np.eye(3), MATRIX)[:7, :7]),
        (simulate.Blocks(np.ones((9, 9))), np.ones((7, 7))),
    ],
)
def test_noise_is_standard_normal_with_the_stated_correlation(noise, expected):
    data = simulate.study(7, pi0=1, noise=noise, replicates=20_000)
    np.testing.assert_allclose(correlation(data), expected, atol=0.03)
    z = data["z"].to_numpy().reshape(-1, 7)
    np.testing.assert_allclose(z.std(axis=0), 1, atol=0.02)
    assert fits(z[:, -1], stats.norm)
    assert abs(np.corrcoef(z[:-1, -1], z[1:, 0])[0, 1]) < 0.03


def test_one_noise_runs_across_groups_and_a_list_keeps_them_apart():
    noise = simulate.Equicorrelated(0.5)
    across = correlation(simulate.grouped_study([2, 2], pi0=1, noise=noise, replicates=20_000))
    apart = correlation(simulate.grouped_study([2, 2], pi0=1, noise=[noise, None], replicates=20_000))
    np.testing.assert_allclose(across[[0, 1, 2], [1, 2, 3]], [0.5, 0.5, 0.5], atol=0.03)
    np.testing.assert_allclose(apart[[0, 1, 2], [1, 2, 3]], [0.5, 0, 0], atol=0.03)


def test_each_group_has_its_own_label_size_and_signals():
    data = simulate.grouped_study({"a": 400, "b": 100}, pi0=[0.5, 0.8], shift=[2, None], tau=[None, 0.3], replicates=9)
    assert data.groupby("group")["is_signal"].agg(["size", "sum"]).to_numpy().tolist() == [[3600, 1800], [900, 180]]
    signals = data[data["is_signal"]]
    assert fits(signals["z"][signals["group"] == "a"], stats.norm(2))
    assert fits(signals["p"][signals["group"] == "b"], stats.beta(0.3, 1))


def test_the_covariate_sets_the_signals_and_leaves_the_nulls_alone():
    data = simulate.covariate_study(40_000, pi0=lambda x: np.where(x < 0.5, 1, 0.5), shift=(0, 4))
    signals, nulls = data[data["is_signal"]], data[~data["is_signal"]]
    assert signals["covariate"].min() >= 0.5
    assert len(signals) == pytest.approx(10_000, abs=300)
    assert fits(signals["z"] - 4 * signals["covariate"], stats.norm)
    assert fits(nulls["p"][nulls["covariate"] > 0.5], stats.uniform)


@pytest.mark.parametrize(("separation", "share"), [(0, 0.1), (20, 1)])
def test_separation_brings_the_signals_forward(separation, share):
    data = simulate.ordered_study(separation=separation, replicates=50)
    assert (np.sort(data["order"].to_numpy().reshape(50, -1)) == np.arange(1, 1001)).all()
    assert data["is_signal"][data["order"] <= 100].mean() == pytest.approx(share, abs=0.015)
    assert fits(data["p"][~data["is_signal"] & (data["order"] <= 200)], stats.uniform)


def test_doses_move_the_signals_and_some_nulls_at_the_high_dose_alone():
    data = simulate.dose_study(20_000, low=10, high=40, high_only=0.25, n_samples=2)
    signals, nulls = data[data["is_signal"]], data[~data["is_signal"]]
    assert fits(data["control_2"], stats.norm)
    assert fits(nulls["low_1"], stats.norm)
    assert signals[["low_1", "high_2"]].abs().mean().tolist() == pytest.approx([10, 40], rel=0.02)
    assert (np.sign(signals["low_1"]) == np.sign(signals["high_1"])).all()
    assert (nulls["high_1"].abs() > 10).mean() == pytest.approx(0.25, abs=0.015)


def test_the_example_has_honest_nulls_and_rewards_its_side_information():
    data = simulate.example_study()
    assert list(data) == ["gene", "pval", "cohort", "mean_expression", "rank", "is_signal"]
    assert data["gene"].is_unique
    nulls = data[~data["is_signal"]]
    assert all(fits(p, stats.uniform) for _, p in nulls.groupby("cohort")["pval"])
    for column, direction in [("mean_expression", 1), ("rank", -1)]:
        assert stats.spearmanr(nulls["pval"], nulls[column]).pvalue > 0.001
        assert direction * stats.spearmanr(data["is_signal"], data[column]).statistic > 0.1
    bh, gmk = data.fdr.bh("pval"), data.fdr.gmk("pval", group="cohort")
    assert gmk["rejected"][data["is_signal"]].sum() > 1.2 * bh["rejected"][data["is_signal"]].sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.study(0), "n_tests must be"),
        (lambda: simulate.study(10.5), "whole number"),
        (lambda: simulate.study(replicates=0), "replicates must be"),
        (lambda: simulate.study(pi0=80), r"pi0 must be a number in \[0, 1\]"),
        (lambda: simulate.study(shift=np.nan), "shift must be"),
        (lambda: simulate.study(shift=lambda rng, n: [1, 2]), "must return 200 finite numbers"),
        (lambda: simulate.study(tau=4), "tau must be"),
        (lambda: simulate.study(shift=2, tau=0.2), "neither shift="),
        (lambda: simulate.study(tau=0.2, two_sided=True), "nor two_sided"),
        (lambda: simulate.study(two_sided="yes"), "True or False"),
        (lambda: simulate.study(noise=0.5), r"simulate.Equicorrelated\(rho\)"),
        (lambda: simulate.study(rng=None), "rng must be a seed"),
        (lambda: simulate.example_study(-1), "rng must be a seed"),
        (lambda: simulate.grouped_study(1000), "each group's size"),
        (lambda: simulate.grouped_study([]), "each group's size"),
        (lambda: simulate.grouped_study(pi0=[0.5, 0.6, 0.7]), "3 values for 2 groups"),
        (lambda: simulate.grouped_study(pi0={0: 0.5, 1: 0.6}), "in the order of n_tests"),
        (lambda: simulate.covariate_study(pi0=(1.5, 0.5)), "pi0 must be"),
        (lambda: simulate.covariate_study(shift=(1, 2, 3)), "a pair"),
        (lambda: simulate.covariate_study(pi0=lambda x: x * np.nan), "finite numbers"),
        (lambda: simulate.ordered_study(separation=-1), "separation must be"),
        (lambda: simulate.dose_study(n_samples=1), "n_samples must be"),
        (lambda: simulate.dose_study(low=0), "low must be"),
        (lambda: simulate.Equicorrelated(-0.1), "rho must be"),
        (lambda: simulate.AR1(0.5, block=0), "block must be"),
        (lambda: simulate.Blocks([1, 0.5]), "square matrix"),
        (lambda: simulate.Blocks([[1, 0.5], [1]]), "square matrix"),
        (lambda: simulate.Blocks([[2, 0], [0, 2]]), "1 on its diagonal"),
        (lambda: simulate.Blocks([[1, 2], [2, 1]]), "eigenvalue -1"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
