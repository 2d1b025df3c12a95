"""GMK's level where it is hardest to hold, and its power beside BH, the oracle and AdaPT."""

import numpy as np
import pandas as pd
import pytest

from fdr_frames import methods
from tests.shared import r_scalars, study
from tests.support import assert_controls, error_rate, quiet, replicates, true_discoveries

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*under half of what BH finds", "ignore:.*guard against correlation kept"),
]
WITH_ADAPT = ["estrogen", "airway", "proteomics", "ayp2013"]


@pytest.mark.parametrize("options", [{}, {"group": "g"}, {"covariate": "x"}, {"group": "g", "covariate": "x"}], ids=str)
@pytest.mark.parametrize("share", [0, np.linspace(0.4, 0, 150)], ids=["global null", "signals"])
def test_holds_its_level(share, options):
    assert_controls(replicates(0, 300, 150, share, groups=3).fdr.gmk("p", alpha=0.2, over="rep", **options), 0.2)


@pytest.mark.parametrize("share", [0, 0.15])
def test_holds_its_level_with_hundreds_of_tiny_groups(share):
    assert_controls(replicates(1, 150, 900, share, groups=300).fdr.gmk("p", group="g", alpha=0.2, over="rep"), 0.2)


@pytest.mark.parametrize(
    "model",
    [
        methods.KnownLfdr(lambda u, label: (1 - label / 3) * (1 + np.sin(40 * u)) / 2),
        methods.Mixture(shifts=(-3, 0, 9)),
    ],
    ids=["favours the null groups", "wrong shifts"],
)
def test_holds_its_level_with_a_deliberately_wrong_model(model):
    frame = replicates(2, 1000, 300, np.repeat([0.6, 0.1, 0], 100), groups=3)
    out = frame.fdr.gmk("p", group="g", model=model, stretch=3, alpha=0.2, over="rep")
    assert out.rejected.any()
    assert_controls(out, 0.2)


@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("n", [20, 252])
def test_holds_its_level_on_permutation_p_values(n, share):
    frame = replicates(3, 800, 200, share, groups=2)
    out = frame.assign(p=np.ceil(frame.p * n) / n).fdr.gmk("p", group="g", denominator=n, alpha=0.3, over="rep")
    assert out.rejected.any() or not share
    assert_controls(out, 0.3)


def thesis_setting(seed, count, sizes, nulls, shifts):
    share, shift = 1 - np.repeat(nulls, sizes), np.repeat(shifts, sizes)
    frame = replicates(seed, count, sum(sizes), share, shift)
    share, shift = np.tile(share, count), np.tile(shift, count)
    lfdr = (1 - share) / (1 - share + share * np.exp(shift * frame.z - shift**2 / 2))
    return frame.assign(g=np.tile(np.repeat(np.arange(len(sizes)), sizes), count), lfdr=lfdr)


def setting_4(count):
    return thesis_setting(4, count, [250] * 20, np.linspace(0.65, 1, 20), np.linspace(2, 6, 20))


def share_of_oracle(frame, **options):
    ours, oracle = (
        frame.fdr.gmk("p", group="g", alpha=0.1, over="rep", **options),
        frame.fdr.clfdr("p", lfdr="lfdr", alpha=0.1, over="rep"),
    )
    return true_discoveries(ours) / true_discoveries(oracle)


@pytest.mark.parametrize("nulls", [0.71, 0.85, 0.99])
def test_nears_the_oracle_in_the_thesis_setting_1(nulls):
    assert share_of_oracle(thesis_setting(1, 100, [3000, 1500], [nulls, 0.9], [2, 4])) >= 0.97


def test_nears_the_oracle_in_the_thesis_setting_4():
    assert share_of_oracle(setting_4(60)) >= 0.96


@pytest.mark.parametrize(("groups", "size", "share", "shift"), [(5, 100, 0.6, 1.5), (10, 50, 0.7, 2)])
def test_auto_stretch_leaves_room_for_small_groups_of_weak_signals(groups, size, share, shift):
    frame = thesis_setting(6, 30, [3000, *[size] * groups], [0.99, *[1 - share] * groups], [3.5, *[shift] * groups])
    assert share_of_oracle(frame, independent=True) >= 0.9


def test_wo_overshoots_with_many_groups_and_gmk_does_not():
    frame = setting_4(200)
    rate, error = error_rate(frame.fdr.wo("p", group="g", alpha=0.1, over="rep", check=False))
    assert rate > 0.1 + 3 * error
    assert_controls(frame.fdr.gmk("p", group="g", alpha=0.1, over="rep"), 0.1)


@pytest.mark.parametrize(
    ("m", "signals", "shift", "count"),
    [
        (30, 3, 3, 4000),
        (30, 9, 3, 2000),
        (100, 5, 3, 2000),
        (100, 20, 3, 1000),
        (6000, 25, 3.5, 300),
        (6000, 25, 4.5, 100),
    ],
)
def test_finds_what_bh_finds_on_small_or_sparse_tables(m, signals, shift, count):
    frame = replicates(m, count, m, np.arange(m) < signals, shift)
    by_bh = true_discoveries(frame.fdr.bh("p", over="rep"))
    assert true_discoveries(frame.fdr.gmk("p", over="rep", independent=True)) >= 0.97 * by_bh
    assert true_discoveries(frame.fdr.gmk("p", over="rep")) >= 0.9 * by_bh


@pytest.mark.parametrize(("m", "count"), [(300, 150), (4000, 20)])
def test_a_covariate_that_carries_nothing_costs_little(m, count):
    frame = replicates(5, count, m, 0.1, shift=2.8)
    with_it, without = (frame.fdr.gmk("p", alpha=0.1, over="rep", **more) for more in ({"covariate": "x"}, {}))
    assert true_discoveries(with_it) >= 0.97 * true_discoveries(without)


def with_piles_near_one(seed, share):
    """Twenty groups of 600. The first six are like genes with hardly any reads: a few values of p, all large."""
    rng, frame = np.random.default_rng(seed), replicates(seed, 1, 12_000, share, shift=2.5, groups=20)
    piles = rng.choice([0.68, 0.75, 0.83, 0.94, 0.96], (20, 10)) + rng.uniform(0, 0.01, (20, 10))
    is_piled = frame.g < 6
    p = np.where(is_piled, piles[frame.g, rng.integers(10, size=len(frame))], frame.p)
    return frame.assign(p=p, is_signal=frame.is_signal & ~is_piled, rep=seed)


def test_groups_whose_nulls_pile_up_near_one_do_not_hold_back_the_others():
    frame = pd.concat([with_piles_near_one(seed, np.linspace(0, 0.5, 12_000)) for seed in range(8)])
    with quiet():
        whole, rest = (each.fdr.gmk("p", group="g", alpha=0.1, over="rep") for each in (frame, frame[frame.g >= 6]))
    assert true_discoveries(whole) >= 0.9 * true_discoveries(rest)
    assert_controls(whole, 0.1)


@pytest.mark.parametrize("groups", [20, 50, 100])
def test_airway_does_not_stall_however_finely_it_is_grouped(groups):
    rank = study("airway")[r_scalars("airway")["covariate"]].rank(method="first")
    assert share_of_adapt("airway", group=pd.qcut(rank, groups, labels=False)) >= 0.95


def test_a_useless_second_covariate_does_not_stall_a_part_of_airway():
    frame = study("airway").dropna(subset="p").sample(8000, random_state=2)
    frame["useless"] = np.random.default_rng(0).random(len(frame))
    one, two = (frame.fdr.gmk("p", covariate=each, alpha=0.2) for each in ("baseMean", ["baseMean", "useless"]))
    assert two.rejected.sum() >= 0.93 * one.rejected.sum()


def share_of_adapt(name, **options):
    with quiet():
        q = study(name).fdr.gmk("p", independent=True, **options).q_value
    return sum((q <= alpha).sum() for alpha in (0.05, 0.1, 0.2)) / sum(r_scalars(name)["discoveries"]["adapt"])


@pytest.mark.parametrize("name", WITH_ADAPT)
def test_matches_adapt_on_real_studies_by_group(name):
    assert share_of_adapt(name, group="group") >= 0.95


def test_matches_adapt_on_real_studies_by_covariate():
    shares = [share_of_adapt(name, covariate=r_scalars(name)["covariate"]) for name in WITH_ADAPT]
    assert min(shares) >= 0.95
    assert np.mean(shares) > 1
