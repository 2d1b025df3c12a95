"""`bound` against closed testing, and its promise for lists that were picked by their results."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fdr_frames import InputError, fdr, methods
from tests.conformance.harness import TABLES, clean_study, every_table
from tests.shared import shared
from tests.support import awkward_families, replicates

STUDY = clean_study().assign(picked=lambda frame: frame["rank"] < -2, keep=lambda frame: frame.id % 9 > 0)


def closed_testing(p, selected, e):
    """The most nulls in the set is the size of its largest overlap with any set that Simes' test does not reject."""
    subsets = (each for size in range(1, len(p) + 1) for each in itertools.combinations(range(len(p)), size))
    standing = (each for each in subsets if all(len(each) * v > j * e for j, v in enumerate(np.sort(p[[*each]]), 1)))
    return selected.sum() - max((selected[[*each]].sum() for each in standing), default=0)


@pytest.mark.parametrize("e", [0.05, 0.25])
def test_it_equals_closed_testing_by_brute_force(e):
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 9, 150)
    p = rng.random(sizes.sum()) ** rng.choice([1, 4, 8], sizes.sum())
    frame = pd.DataFrame({"family": np.repeat(np.arange(150), sizes), "p": p, "rejected": rng.random(len(p)) < 0.7})
    frame["p"] = frame.p.where(frame.family % 2 == 0, np.ceil(frame.p * 80) / 80)  # ties, and values on a threshold
    found = frame.fdr.bound("p", confidence=1 - e, over="family", check=False)
    expected = [closed_testing(rows.p.to_numpy(), rows.rejected.to_numpy(), e) for _, rows in frame.groupby("family")]
    assert found.min_true.tolist() == expected
    alone = [rows.fdr.bound("p", confidence=1 - e, check=False).min_true.item() for _, rows in frame.groupby("family")]
    assert alone == expected


def test_a_worked_example():
    frame = pd.DataFrame({"p": [0.001, 0.008, 0.012, 0.02, 0.03, 0.2, 0.5, 0.9]})
    assert frame.fdr.bound("p", selected=frame.index < 2).values.tolist() == [[2, 2, 0]]
    assert frame.fdr.bound("p", selected=None).values.tolist() == [[8, 2, 0.75]]


def test_one_test_alone_is_a_signal_where_hommel_rejects_it():
    frame = awkward_families(1, ties=False).reset_index()
    found = frame.fdr.bound("p", selected=None, over="family", group="index", check=False).sort_values("index")
    assert (
        found.min_true.tolist() == frame.fdr.adjust("p", method="hommel", over="family", check=False).rejected.tolist()
    )


def test_each_group_is_a_list_of_its_own_and_may_follow_p():
    frame = STUDY.assign(band=np.where(STUDY.p < 0.01, "small", "large"))
    found = frame.fdr.bound("p", selected="picked", group="band")
    each = [frame.fdr.bound("p", selected=frame.picked & (frame.band == band)) for band in ("large", "small")]
    pd.testing.assert_frame_equal(found.drop(columns="band"), pd.concat(each, ignore_index=True))


def test_tests_that_are_left_out_count_as_p_of_one():
    result = STUDY.fdr.bh("p")
    expected = result.assign(p=result.p.where(result.rejected, 1)).fdr.bound("p", check=False)
    hits = result[result.rejected]
    pd.testing.assert_frame_equal(hits.fdr.bound("p"), expected)
    hits.attrs = {}
    pd.testing.assert_frame_equal(hits.fdr.bound("p", n_tests=600), expected)
    with pytest.raises(InputError, match="top hits"):
        hits.fdr.bound("p")


@every_table
def test_every_back_end_gives_it(backend):
    options = {"selected": "picked", "group": "g", "over": "family", "where": "keep"}
    expected = STUDY.fdr.bound("p", **options)
    assert expected.min_true.min() > 0
    pd.testing.assert_frame_equal(TABLES[backend](STUDY, "bound", options), expected, check_dtype=False)


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("share", [0, 0.3])
def test_all_the_bounds_of_a_study_hold_together(rho, share):
    frame = replicates(2, 2000, 60, share, rho=rho)
    frame = frame.assign(rejected=frame.z > 1, band=pd.cut(frame.z, [-9, 2, 3, 99], labels=False))
    found = frame.fdr.bound("p", group="band", over="rep", confidence=0.8, check=False)
    truth = (frame.rejected & frame.is_signal).groupby([frame.rep, frame.band]).sum().to_numpy()
    assert (found.min_true > truth).groupby(found.rep).any().mean() < 0.2 + 3 * np.sqrt(0.16 / 2000)
    assert not share or found.min_true.sum() > 0.3 * truth.sum()


@pytest.mark.slow
def test_on_real_noise_it_holds_for_lists_picked_by_fold_change():
    noise = pd.read_parquet(shared("data/noise/bladder.parquet")).select_dtypes("float").to_numpy()
    rng, failures, found = np.random.default_rng(0), 0, 0
    for _ in range(200):
        first, second = np.split(noise[:, rng.permutation(noise.shape[1])[:16]], 2, axis=1)
        is_signal = rng.random(len(noise)) < 0.1
        second = second + (is_signal * rng.choice([-2, 2], len(noise)) * noise.std(axis=1))[:, None]
        p, change = stats.ttest_ind(first, second, axis=1).pvalue, np.abs((second - first).mean(axis=1))
        picked = (fdr(p).bh(check=False) <= 0.05) & (change > np.quantile(change, 0.95))
        least = fdr(p).bound(selected=picked, check=False)["min_true"].item()
        failures, found = failures + (least > (picked & is_signal).sum()), found + least
    assert failures <= 10
    assert found > 200


def test_its_paragraph():
    text = methods.describe("bound", confidence=0.9, group="pathway")
    assert all(part in text for part in ("confidence of 0.9", '"pathway"', "Goeman, J. J. and Solari", "in any way"))
    assert "at level" not in text
