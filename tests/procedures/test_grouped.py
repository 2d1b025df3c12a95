"""gbh, sgbh, wo, clfdr, two_level and combine."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from fdr_frames import FdrWarning, InputError, fdr, methods
from tests import literal
from tests.shared import study
from tests.support import (
    assert_controls,
    awkward_families,
    caught,
    error_rate,
    p_of,
    quiet,
    replicates,
    true_discoveries,
)

KNOWN = {0: 0.2, 1: 0.7, 2: 1.0}
WEIGHTS = {
    "generic": (None, None),
    "oracle": (KNOWN, lambda label, p: KNOWN[label]),
    "one number": (0.6, lambda label, p: 0.6),
    **{
        name: (name, lambda label, p, name=name: literal.ESTIMATORS[name](p))
        for name in ["lowest_slope_2000", "storey", "smoother", "jin"]
    },
}
SELECTIONS = {
    "ks": ("ks", lambda label, p: stats.kstest(p, "uniform").pvalue <= 0.025),
    "simes": ("simes", lambda label, p: literal.simes(p) <= 0.025),
    "given": ([0, 2], lambda label, p: label != 1),
}


def families(verb, **options):
    with quiet():
        out = getattr(awkward_families(5, count=40).fdr, verb)("p", group="g", alpha=0.15, over="family", **options)
    assert out.rejected.any()
    return [(family, family.p.tolist(), family.g.tolist()) for _, family in out.groupby("family")]


@pytest.mark.parametrize("weights", WEIGHTS)
def test_gbh_decides_as_its_definition(weights):
    pi0, estimator = WEIGHTS[weights]
    for family, p, group in families("gbh", pi0=pi0):
        assert family.rejected.tolist() == literal.sgbh(p, group, 0.15, lambda *_: True, estimator)


@pytest.mark.slow
@pytest.mark.parametrize("unselected", ["drop", "keep"])
@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize("weights", ["generic", "oracle", "lowest_slope_2000"])
def test_sgbh_decides_as_its_definition(weights, selection, unselected):
    (pi0, estimator), (select, selected) = WEIGHTS[weights], SELECTIONS[selection]
    for family, p, group in families("sgbh", pi0=pi0, select=select, unselected=unselected, details=True):
        assert family.rejected.tolist() == literal.sgbh(p, group, 0.15, selected, estimator, unselected == "keep")
        assert family.selected.tolist() == [selected(label, literal.members(p, group)[label]) for label in group]


def test_ks_selection_equals_scipys_test_among_many_groups_of_one_size():
    frame = replicates(0, 300, 40, 0.15, shift=1.5)
    with quiet():
        out = frame.fdr.sgbh("p", group="rep", select_alpha=0.2, details=True, check=False)
    expected = [stats.kstest(p, "uniform").pvalue <= 0.2 for p in frame.p.to_numpy().reshape(300, 40)]
    assert out.selected[::40].tolist() == expected


def test_generic_gbh_with_one_group_is_storeys_rule():
    p = p_of(np.random.default_rng(0), np.arange(500) < 200)
    np.testing.assert_allclose(fdr(p).gbh(group=["a"] * 500), fdr(p).adaptive(method=methods.Storey(truncate=False)))


def test_oracle_sgbh_equals_oracle_gbh_under_a_sparse_configuration():
    frame = replicates(1, 30, 400, np.repeat([0.3, 0.1, 0, 0], 100), groups=4)
    options = {"group": "g", "pi0": {0: 0.7, 1: 0.9, 2: 1, 3: 1}, "over": "rep"}
    with quiet():
        selective, plain = frame.fdr.sgbh("p", select=[0, 1], **options), frame.fdr.gbh("p", **options)
    assert plain.rejected.any()
    assert selective.rejected.equals(plain.rejected)
    np.testing.assert_allclose(selective.q_value, plain.q_value)


@pytest.mark.parametrize("rho", [0, 0.5])
def test_oracle_weights_hold_the_level_under_positive_dependence(rho):
    frame = replicates(2, 4000, 60, np.arange(60) % 20 < np.repeat([12, 4, 0], 20), groups=3, rho=rho)
    with quiet():
        assert_controls(frame.fdr.gbh("p", group="g", pi0={0: 0.4, 1: 0.8, 2: 1}, over="rep"), 0.05)


@pytest.mark.parametrize("unselected", ["drop", "keep"])
def test_sgbh_with_labels_fixed_in_advance_holds_the_level(unselected):
    frame = replicates(3, 4000, 60, np.repeat([0.5, 0, 0.1], 20), groups=3)
    assert_controls(frame.fdr.sgbh("p", group="g", select=[0, 1], unselected=unselected, over="rep"), 0.05)


def test_plug_in_weights_overshoot_with_many_small_groups_and_generic_ones_do_not():
    frame = replicates(4, 600, 500, 0.1, groups=50)
    with quiet():
        assert error_rate(frame.fdr.gbh("p", group="g", pi0="storey", over="rep", check=False))[0] > 0.07
    assert_controls(frame.fdr.gbh("p", group="g", over="rep"), 0.05)


def test_the_bounded_lowest_slope_loses_a_group_of_tiny_p_values_and_warns():
    rng = np.random.default_rng(5)
    frame = pd.DataFrame({"p": [*rng.random(15) * 1e-6, *rng.random(300)], "g": ["tiny"] * 15 + ["rest"] * 300})
    with pytest.warns(FdrWarning, match="pi0 = 1"):
        assert not frame.fdr.gbh("p", group="g", pi0="lowest_slope").rejected[:15].any()
    assert frame.fdr.gbh("p", group="g", pi0="lowest_slope_2000").rejected[:15].all()


def test_simes_selection_among_many_null_groups_warns_and_the_remedy_works():
    frame = replicates(6, 400, 1000, 0, groups=100)
    with pytest.warns(FdrWarning, match=r"alpha/K = 0.0005"):
        frame.fdr.sgbh("p", group="g", select="simes", over="rep")
    with quiet():
        assert error_rate(frame.fdr.sgbh("p", group="g", select="simes", over="rep", check=False))[0] > 0.8
    with caught() as messages:
        assert_controls(frame.fdr.sgbh("p", group="g", select="simes", select_alpha=0.0005, over="rep"), 0.05)
    assert not any("alpha/K" in message for message in messages)


def test_a_group_with_no_tested_row_does_not_exist():
    frame = replicates(7, 1, 200, 0.3, groups=2)
    ghosts = pd.concat([frame, pd.DataFrame({"p": [np.nan] * 3, "g": [7, 8, 9]})])
    for verb, options in [("gbh", {}), ("gbh", {"pi0": {0: 0.7, 1: 0.7}}), ("two_level", {}), ("wo", {}), ("gmk", {})]:
        with_ghosts, without = (
            getattr(each.fdr, verb)("p", group="g", check=False, **options) for each in (ghosts, frame)
        )
        np.testing.assert_array_equal(with_ghosts.q_value[:200], without.q_value)


def test_labels_in_settings_may_be_missing_or_tuples_and_wrong_ones_are_refused():
    frame = pd.DataFrame({"p": [0.001, 0.01, 0.6, 0.9], "a": ["x", None, "x", None], "b": [1, 1, 1, 1]})
    out = frame.fdr.gbh("p", group=["a", "b"], pi0={("x", 1): 0.5, (np.nan, 1): 0.25}, details=True)
    assert out.pi0.tolist() == [0.5, 0.25, 0.5, 0.25]
    with pytest.raises(InputError, match="no value for the group None"):
        frame.fdr.gbh("p", group="a", pi0={"x": 0.5})
    with pytest.raises(InputError, match=r"no group 'X'. Did you mean 'x'"):
        frame.fdr.sgbh("p", group="a", select=["X"])


@pytest.mark.parametrize("verb", ["gbh", "gmk"])
def test_a_group_made_from_p_is_refused_but_a_group_of_signals_is_not(verb):
    frame = replicates(8, 1, 2000, np.arange(2000) < 200, shift=8, groups=10)
    for derived in (frame.p < 0.05, pd.qcut(frame.p, 5)):
        with pytest.raises(InputError, match="`group` looks derived"):
            getattr(frame.fdr, verb)("p", group=derived)
    with caught() as messages:
        getattr(frame.fdr, verb)("p", group="is_signal")
    assert not messages


@pytest.mark.parametrize("weights", ["lowest_slope_2000", "oracle"])
def test_wo_has_the_weights_and_decisions_of_its_definition(weights):
    pi0, estimator = WEIGHTS[weights]
    frame = awkward_families(9, ties=False)
    out = frame.fdr.wo("p", group="g", pi0=pi0, alpha=0.15, over="family", details=True, check=False)
    for _, family in out.groupby("family"):
        p, group = family.p.tolist(), family.g.tolist()
        nulls = {label: estimator(label, values) for label, values in literal.members(p, group).items()}
        w = literal.wo_weights(p, group, 0.15, nulls)
        np.testing.assert_allclose(family.weight, [w[label] for label in group], rtol=1e-9, atol=1e-12)
        factors = {label: 1 / weight if weight else np.inf for label, weight in w.items()}
        assert family.rejected.tolist() == literal.bh(literal.weighted(p, group, factors), 0.15)
        assert (family.weight * family.pi0).sum() == pytest.approx(len(p))


def test_wo_comes_within_two_percent_of_a_brute_force_search():
    ours, best = [], []
    for seed in range(40):
        frame = replicates(seed, 1, 150, np.repeat([0.6, 0.3, 0.1], 50), shift=np.repeat([2, 3, 3], 50), groups=3)
        out = frame.fdr.wo("p", group="g", alpha=0.1, details=True, check=False)
        pi0 = out.groupby("g").pi0.max()
        t, _ = literal.wo_threshold(out.p.tolist(), out.g.tolist(), 0.1, pi0.to_dict())
        ours.append((out.p <= out.weight * t).sum())
        # Every way to take the smallest few of each group, with what it costs of the budget m t.
        costs = [np.append(0, np.sort(out.p[out.g == label])) * 50 * pi0[label] for label in range(3)]
        best.append(np.indices((51,) * 3).sum(axis=0)[sum(np.ix_(*costs)) <= 150 * t].max())
    assert all(mine <= most for mine, most in zip(ours, best, strict=True))
    assert sum(ours) >= 0.98 * sum(best)


def test_wo_rejects_a_group_whose_only_signals_are_exactly_zero():
    frame = replicates(1, 1, 400, 0.5 * (np.arange(400) < 200), shift=2, groups=2)
    frame.loc[200:, "p"] = np.append(np.zeros(3), np.linspace(0.5, 1, 197))
    assert frame.fdr.wo("p", group="g", check=False).rejected[200:203].all()


def test_wo_holds_its_level_with_two_large_groups():
    frame = replicates(2, 300, 4500, np.repeat([0.2, 0.1], [3000, 1500]), np.repeat([2, 4], [3000, 1500]))
    assert_controls(frame.assign(g=frame.x < 3000).fdr.wo("p", group="g", alpha=0.1, over="rep"), 0.1)


def test_known_local_fdrs_give_their_running_mean_at_the_end_of_each_tie():
    lfdr = np.random.default_rng(0).random(60).round(1)
    expected = [lfdr[lfdr <= value].mean() for value in lfdr]
    np.testing.assert_allclose(fdr(np.full(60, 0.5)).clfdr(lfdr=lfdr), expected)


@pytest.mark.parametrize("signed", [False, True])
def test_the_fitted_local_fdr_is_that_of_an_exact_kernel_estimate(signed):
    frame = replicates(1, 1, 2000, np.repeat([0.3, 0.05], 1000), groups=2)
    out = frame.fdr.clfdr("p", group="g", z="z" if signed else None, details=True)
    for _, group in out.groupby("g"):
        z = group.z.to_numpy()
        h = 0.9 * max(min(z.std(), stats.iqr(z) / 1.34), 1) * 1000**-0.2
        density = stats.norm.pdf(z[:, None], z, h).mean(axis=1)
        pi0 = min(literal.storey(2 * stats.norm.sf(abs(z)) if signed else group.p, 0.5), 1)
        expected = np.minimum(pi0 * stats.norm.pdf(z, 0, np.hypot(1, h)) / density, 1)
        np.testing.assert_allclose(group.lfdr, expected if signed else np.where(z < 0, 1, expected), rtol=0.01)


def marginal_fdr(result):
    return (result.rejected & ~result.is_signal).sum() / result.rejected.sum()


def test_clfdr_holds_the_marginal_fdr_and_comes_near_the_oracle():
    share = np.repeat([0.3, 0.03], 2500)
    frame = replicates(2, 40, 5000, share, groups=2)
    odds = np.tile(share / (1 - share), 40) * np.exp(3 * frame.z - 4.5)
    oracle = frame.fdr.clfdr("p", lfdr=1 / (1 + odds), alpha=0.1, over="rep")
    fitted = frame.fdr.clfdr("p", group="g", alpha=0.1, over="rep")
    assert marginal_fdr(oracle) == pytest.approx(0.1, abs=0.005)
    assert marginal_fdr(fitted) <= 0.105
    assert true_discoveries(fitted) >= 0.95 * true_discoveries(oracle)


@pytest.mark.parametrize(("shift", "most"), [(np.resize([-5, -4, -3, 3, 4, 5, 6], 6000), 0.12), (4, 0.17)])
def test_an_empirical_null_rescues_groups_whose_nulls_are_shifted_and_wide(shift, most):
    """Signals that all have one size are the estimator's worst case: the documented overshoot must not grow."""
    frame = replicates(3, 20, 6000, 0.1, shift, groups=2)
    frame["z"] = frame.z * np.where(frame.g, 1.5, 0.8) + np.where(frame.g, 0.7, -0.3)
    options = {"group": "g", "z": "z", "alpha": 0.1, "over": "rep"}
    empirical = frame.fdr.clfdr("p", null="empirical", **options)
    assert marginal_fdr(frame.fdr.clfdr("p", **options)) > 0.3
    assert marginal_fdr(empirical) < most
    assert true_discoveries(empirical) > 0.8 * frame.is_signal.sum()
    with pytest.raises(InputError, match="pass z="):
        frame.fdr.clfdr("p", null="empirical")
    with caught() as messages:
        frame[:10].fdr.clfdr("p", z="z", null="empirical", check=False)
    assert any("use the theoretical one" in message for message in messages)


def test_clfdr_overshoots_in_small_groups():
    frame = replicates(0, 50, 2000, 0.01, groups=200)
    assert marginal_fdr(frame.fdr.clfdr("p", group="g", over="rep", check=False)) > 0.1


def test_a_spike_at_one_is_no_evidence_for_clfdr():
    out = study("amnesia").fdr.clfdr("p")
    assert 0 < out.p[out.rejected].max() < 0.05


def test_two_level_decides_as_its_definition():
    for family, p, group in families("two_level"):
        rows, groups = literal.two_level(p, group, 0.15)
        assert family.rejected.tolist() == rows
        assert family.group_rejected.tolist() == [groups[label] for label in group]


def test_two_level_and_combine_on_three_groups():
    frame = pd.DataFrame({"p": [0.001, 0.04, 0.3, 0.6, 0.02, 0.9], "g": list("aabbcc")})
    out, combined = frame.fdr.two_level("p", group="g"), frame.fdr.combine("p", "g")
    np.testing.assert_allclose(out.group_q_value, np.repeat([0.006, 0.6, 0.06], 2))
    assert out.rejected.tolist() == [True] + [False] * 5
    assert combined[["g", "n_tests"]].to_numpy().tolist() == [["a", 2], ["b", 2], ["c", 2]]
    np.testing.assert_allclose(combined.p, [0.002, 0.6, 0.04])


def test_combine_is_the_least_bh_value_of_statsmodels_and_exact_in_logarithms():
    frame = awkward_families(1)
    table = frame.fdr.combine("p", "g", over="family").set_index(["family", "g"])
    for key, group in frame.groupby(["family", "g"]):
        assert table.p[key] == pytest.approx(multipletests(group.p, method="fdr_bh")[1].min())
    logs = fdr([500, 2.0]).combine(group=["a", "a"], n_tests=1000, scale="-log10")
    assert (logs.n_tests[0], logs.neg_log10_p[0]) == (1000, pytest.approx(497))


@pytest.mark.parametrize(
    ("verb", "groups"), list(itertools.product(["gbh", "sgbh", "wo", "clfdr", "gmk", "two_level"], [1, 2000]))
)
def test_one_group_and_groups_of_one(verb, groups):
    frame = replicates(0, 1, 2000, 0.3, shift=4, groups=groups)
    with quiet():
        out = getattr(frame.fdr, verb)("p", group="g")
    assert out.q_value.between(0, 1).all()
    assert out.rejected.any()


@pytest.mark.slow
@pytest.mark.parametrize("verb", ["gbh", "sgbh", "wo", "clfdr", "gmk", "two_level"])
def test_a_hundred_thousand_groups(verb):
    frame = replicates(0, 1, 250_000, 0.3, shift=4, groups=100_000)
    with quiet():
        out = getattr(frame.fdr, verb)("p", group="g")
    assert out.q_value.between(0, 1).all()
    assert true_discoveries(out) > 0.5 * out.rejected.sum() > 0
