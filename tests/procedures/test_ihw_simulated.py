"""`ihw` where the truth is known: its level and its power. Then its discoveries on real studies."""

import numpy as np
import pandas as pd
import pytest

from fdr_frames import simulate
from fdr_frames.simulate import verb
from tests.shared import r_scalars, shared, study
from tests.support import assert_controls, error_rate, quiet, replicates, true_discoveries

pytestmark = pytest.mark.slow

ALPHA = 0.1


def run(frame, **options):
    with quiet():
        return frame.fdr.ihw("p", alpha=ALPHA, over="rep", assume_complete=True, **options)


def side_by_side(count, m, size, rho):
    """Null studies whose correlated blocks follow each other along the covariate."""
    data = simulate.study(m, pi0=1, noise=simulate.Equicorrelated(rho, block=size), replicates=count)
    return data.assign(rep=data.replicate, x=data.index % m, block=data.index % m // size)


@pytest.mark.parametrize("side", [{"covariate": "x"}, {"group": "g"}], ids=str)
def test_it_holds_its_level_among_80_nulls(side):
    assert_controls(run(replicates(0, 1500, 80, 0, groups=8), **side), ALPHA)


@pytest.mark.parametrize("side", [{"covariate": "x"}, {"group": "g"}], ids=str)
@pytest.mark.parametrize("n", [100, 2000])
def test_it_holds_its_level_on_permutation_p_values_and_still_gains(side, n):
    frame = replicates(1, 150, 600, 0.4 * (np.arange(600) < 150), shift=2.5, groups=4)
    frame["p"] = np.ceil(frame.p * n) / n
    out = run(frame, **side)
    assert_controls(out, ALPHA)
    assert true_discoveries(out) > 1.3 * true_discoveries(frame.fdr.adaptive("p", alpha=ALPHA, over="rep"))


@pytest.mark.parametrize("groups", [4, 100])
def test_it_holds_where_most_signals_share_the_smallest_p(groups):
    frame = replicates(6, 25, 4000, 0.4 * (np.arange(4000) < 1000), groups=groups)
    assert_controls(run(frame.assign(p=np.ceil(frame.p * 100) / 100), group="g"), ALPHA)


def test_copies_of_a_row_do_not_lift_its_weight():
    assert_controls(run(pd.concat([replicates(7, 500, 40, 0, groups=4)] * 10), group="g", check=False), ALPHA)


def test_bonferroni_holds_where_a_lattice_deals_the_folds():
    frame = replicates(2, 2000, 60, 0.5 * (np.arange(60) < 20), groups=3)
    out = run(frame.assign(p=np.ceil(frame.p * 1000) / 1000), group="g", method="bonferroni")
    assert_controls(out, ALPHA, rate="FWER")


def test_it_holds_its_level_on_correlated_blocks_that_are_named():
    assert_controls(run(side_by_side(400, 1000, 50, 0.5), covariate="x", block="block"), ALPHA)


def test_neighbours_along_the_covariate_share_a_fold_and_that_guards_the_level():
    frame = side_by_side(150, 5000, 25, 0.5)
    assert_controls(run(frame, covariate="x"), ALPHA)
    with pytest.raises(AssertionError, match="exceeds"):
        assert_controls(run(frame.assign(apart=frame.x % 5), covariate="x", block="apart"), ALPHA)


@pytest.mark.parametrize(("method", "rate"), [("by", "FDR"), ("bonferroni", "FWER")])
def test_the_exact_methods_hold_under_the_worst_dependence_inside_blocks(method, rate):
    # One test of a block is tiny only when all its others are small, which lifts its weight if they are seen.
    count, blocks, size = 1000, 5, 20
    rng = np.random.default_rng(3)
    u, turn = rng.random((count, blocks, 1)), rng.integers(size, size=(count, blocks, 1))
    chance = 0.08
    small = chance * ((np.arange(size) + turn) % size + rng.random((count, blocks, size))) / size
    p = np.where(u < chance, small, rng.uniform(chance, 1, small.shape))
    frame = replicates(0, count, blocks * size, 0, groups=blocks).assign(p=p.ravel())
    assert_controls(run(frame, group="g", block="g", method=method), ALPHA, rate=rate)
    if method == "bonferroni":
        assert error_rate(run(frame, group="g", method=method), rate)[0] > 1.5 * ALPHA


@pytest.mark.parametrize("side", [{"covariate": "x"}, {"group": "g"}], ids=str)
@pytest.mark.parametrize(("m", "share", "count"), [(200, 0.1, 300), (4000, 0.01, 60)])
def test_useless_side_information_costs_next_to_nothing(side, m, share, count):
    frame = replicates(4, count, m, share, shift=2.8, groups=10)
    plain = frame.fdr.adaptive("p", alpha=ALPHA, over="rep")
    assert true_discoveries(run(frame, **side)) >= 0.97 * true_discoveries(plain)


def test_it_is_near_the_rule_that_knows_every_local_fdr():
    data = simulate.covariate_study(5000, replicates=30)
    procedures = {"oracle": verb("clfdr", lfdr="lfdr"), "ihw": verb("ihw", covariate="covariate")}
    row = simulate.evaluate(data, procedures, alpha=ALPHA, baseline="oracle").iloc[1]
    assert row["fdr"] <= ALPHA + 2 * row.fdr_se
    assert row.relative_power > 0.96


def test_a_group_and_a_covariate_add_up():
    x = np.arange(3000)
    frame = replicates(5, 20, 3000, 0.6 * (x / 3000) ** 3 * np.where(x % 3, 0.05, 1), shift=2.5).assign(
        g=np.tile(x % 3, 20)
    )
    both = run(frame, covariate="x", group="g")
    assert_controls(both, ALPHA)
    for side in [{"covariate": "x"}, {"group": "g"}]:
        assert true_discoveries(both) > 1.15 * true_discoveries(run(frame, **side))


@pytest.mark.parametrize(("share", "effect", "gain"), [(0, 1, None), (0.02, (0.8, 2), 1.35), (0.1, (0.5, 1.5), 1.9)])
def test_on_the_noise_of_real_genes_it_holds_its_level_and_finds_far_more_than_bh(share, effect, gain):
    samples = pd.read_parquet(shared("data/noise/bladder.parquet"))
    pi0 = 1 - 4 * share * samples.mean(axis=1).rank(pct=True) ** 3
    data = simulate.resampled_study(samples, n=10, pi0=pi0, effect=effect, replicates=400)
    procedures = {"bh": "bh", "ihw": verb("ihw", covariate="mean")}
    row = simulate.evaluate(data, procedures, alpha=ALPHA, baseline="bh").iloc[1]
    assert row["fdr"] <= ALPHA + 2 * row.fdr_se
    assert gain is None or row.relative_power >= gain


@pytest.mark.parametrize("name", ["estrogen", "airway", "proteomics", "ayp2013"])
def test_it_finds_more_than_the_ihw_of_r(name):
    frame, known = study(name), r_scalars(name)
    with quiet():
        ours = sum(frame.fdr.ihw("p", covariate=known["covariate"], alpha=a).rejected.sum() for a in (0.05, 0.1, 0.2))
    assert ours >= 1.15 * sum(known["discoveries"]["ihw"])
