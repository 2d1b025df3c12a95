"""Accumulation tests, and the p-values that `dose_response` makes for them."""

import itertools
import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from fdr_frames import FdrWarning, InputError, fdr, methods
from tests import literal
from tests.shared import r_scalars, study
from tests.support import assert_controls, awkward_families, caught, error_rate, quiet, replicates


def minus_log(x):
    return -math.log(x) if x else math.inf


def ramp(p):
    return 2 * p


DEFINITIONS = [
    ("forwardstop", lambda p: minus_log(1 - p), 0, False),
    ("seqstep", lambda p: 2 * (p > 0.5), 2, False),
    ("SeqStep+", lambda p: 2 * (p > 0.5), 2, True),
    (methods.SeqStep(c=4), lambda p: 4 * (p > 0.75), 4, False),
    ("hingeexp", lambda p: 2 * minus_log(2 * (1 - p)) if p > 0.5 else 0, 2, False),
    (methods.HingeExp(c=3, plus=True), lambda p: 3 * minus_log(3 * (1 - p)) if p > 2 / 3 else 0, 3, True),
    (ramp, ramp, 2, False),
    (methods.Accumulation(ramp, plus=True), ramp, 2, True),
    (lambda p: -math.log(1 - p), lambda p: minus_log(1 - p), 2, False),
]


@pytest.mark.slow
@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize(("h", "definition", "c", "plus"), DEFINITIONS)
def test_decides_as_its_definition_with_tied_ranks(h, definition, c, plus, descending):
    with quiet():
        out = awkward_families(4).fdr.accumulate(
            "p", order="rank", h=h, descending=descending, alpha=0.3, over="family"
        )
    assert out.rejected.any()
    for _, family in out.groupby("family"):
        order = (-family["rank"] if descending else family["rank"]).tolist()
        assert family.rejected.tolist() == literal.accumulate(family.p.tolist(), order, 0.3, definition, c, plus)


@pytest.mark.parametrize("order", ["ord_high", "ord_mod"])
def test_estrogen_counts_equal_the_authors_script(order):
    frame = study("estrogen")
    for key, expected in r_scalars("estrogen")["accumulation"][order].items():
        h, denominator = key.removesuffix("_unshifted"), None if key.endswith("_unshifted") else 252
        for p in (frame.p_perm, frame.p_perm.astype("float32")) if denominator else (frame.p_perm,):
            with quiet():
                q = p.fdr.accumulate(order=frame[order], h=h, denominator=denominator)
            assert [(q <= alpha).sum() for alpha in (0.05, 0.1, 0.2)] == expected, key


def test_a_row_is_rejected_for_its_place_and_one_without_a_place_is_not_tested():
    frame = pl.DataFrame({"p": [0.001, 0.4, *[0.001] * 20, 0.001], "rank": [*range(22), None]})
    out = frame.fdr.accumulate("p", order="rank")
    assert out["rejected"].to_list() == [True] * 22 + [False]
    assert out["q_value"][-1] is None


@pytest.mark.parametrize(
    "order",
    [
        np.array([3, 1, 2]) + 2**60,
        np.array([3, 1, 2], np.uint64) + np.uint64(2**63),
        pd.to_datetime(1_700_000_000 * 10**9 + np.array([3, 1, 2])),
        ["10", "8", "9"],
        ["2024-03-01", "2023-12-31", "2024-01-01"],
        pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"], ordered=True),
        pl.Series(["high", "low", "mid"], dtype=pl.Enum(["low", "mid", "high"])),
        pd.cut([12, 1, 7], [0, 5, 10, 15]),
        pd.Categorical([1, "b", 2.5], ["b", 2.5, 1], ordered=True),
        [np.inf, -np.inf, 0.0],
    ],
    ids=lambda order: str(order[0]),
)
def test_any_sortable_column_is_an_order(order):
    p = [0.9, 0.01, 0.2]
    assert fdr(p).accumulate(order=order) == fdr(p).accumulate(order=[3, 1, 2])


def test_words_are_ranked_alphabetically_if_unchecked():
    p = [0.9, 0.01, 0.2]
    assert fdr(p).accumulate(order=["r3", "r10", "r2"], check=False) == fdr(p).accumulate(order=[3, 1, 2])


def test_only_values_without_a_table_may_go_by_position():
    p = [0.01, 0.9, 0.02]
    assert fdr(p).accumulate() == fdr(p).accumulate(order=[0, 1, 2])
    assert fdr(p).accumulate(descending=True) == fdr(p).accumulate(order=[2, 1, 0])
    with pytest.raises(InputError, match="order= is required"):
        pd.DataFrame({"p": p}).fdr.accumulate("p")


def test_modified_fdr_says_little_of_a_short_list_and_warns():
    with pytest.warns(FdrWarning, match="Fewer than c/alpha = 40"):
        out = replicates(0, 2000, 50, 0).fdr.accumulate("p", order="x", h="seqstep", over="rep")
    assert error_rate(out)[0] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("h", ["forwardstop", "hingeexp"])
def test_a_p_of_one_ends_the_list_unless_a_denominator_is_given(h):
    p = [0.002] * 90 + [1.0] + [0.002] * 860
    with pytest.warns(FdrWarning, match="denominator=N"):
        assert sum(q <= 0.05 for q in fdr(p).accumulate(h=h)) == 90
    assert max(fdr(p).accumulate(h=h, denominator=500)) <= 0.05


def test_a_coarse_lattice_is_refused_and_the_guarantee_says_approximate():
    with pytest.raises(InputError, match=r"mean of h over the possible p-values is 0\.89"):
        fdr([0.1, 0.5, 1.0]).accumulate(denominator=10)
    assert "not proved" in methods.describe("accumulate", denominator=252)


@pytest.mark.parametrize(("h", "message"), [(lambda p: p, "integral is 0.5"), (lambda p: 4 * p - 1, "negative")])
def test_a_function_that_is_no_accumulation_function_is_refused(h, message):
    with pytest.raises(InputError, match=message):
        fdr([0.1]).accumulate(h=h)


def test_a_custom_function_keeps_theorem_1():
    h = methods.Accumulation(ramp, plus=True)
    assert (h.c, h.guarantee.controls, h.guarantee.note) == (2, "FDR", "")
    assert "alpha / 0.750" in methods.Accumulation(ramp, c=1).guarantee.note
    frame = replicates(1, 3000, 100, np.linspace(1, 0, 100) ** 0.3, shift=5)
    assert_controls(frame.fdr.accumulate("p", order="x", h=h, alpha=0.2, over="rep"), 0.2)


def test_an_order_made_from_p_is_refused_but_an_informative_one_is_not():
    frame = replicates(2, 1, 3000, np.linspace(1, 0, 3000) ** 4)
    with pytest.raises(InputError, match="`order` looks derived"):
        frame.fdr.accumulate("p", order="z", descending=True)
    with caught() as messages:
        frame.fdr.accumulate("p", order="x")
    assert not messages


DOSES = {"control": ["c0", "c1", "c2"], "low": ["l0", "l1", "l2", "l3"], "high": ["h0", "h1", "h2"]}


def measurements(genes, responding, seed=0):
    rng = np.random.default_rng(seed)
    effect = (
        (np.arange(genes) < responding)[:, None] * rng.choice([-1, 1], (genes, 1)) * np.repeat([0, 2, 5], [3, 4, 3])
    )
    return pd.DataFrame(9 + rng.normal(size=(genes, 10)) + effect, columns=list(itertools.chain(*DOSES.values())))


@pytest.mark.filterwarnings("ignore:Precision loss")
def test_dose_response_equals_section_6_with_scipys_welch_test():
    frame = measurements(14, 7)
    frame.iloc[:4] = frame.iloc[:4].round()  # ties between partitions
    out = frame.fdr.dose_response(**DOSES)
    for row, values in enumerate(frame.to_numpy()):
        pooled, high = values[:7], stats.ttest_ind(values[7:], values[:7], equal_var=False)
        low = np.array(list(itertools.combinations(range(7), 4)))
        control = np.array([sorted(set(range(7)) - set(each)) for each in low])
        side = "greater" if high.statistic >= 0 else "less"
        each = stats.ttest_ind(pooled[low], pooled[control], axis=1, equal_var=False, alternative=side).pvalue
        assert out.p[row] == np.mean(each <= each[-1] * (1 + 1e-9))
        assert out.order[row] == pytest.approx(np.log10(high.pvalue))


def test_dose_response_gives_uniform_nulls_in_any_order_and_feeds_accumulate():
    out = measurements(7000, 700).fdr.dose_response(**DOSES).assign(is_signal=np.arange(7000) < 700)
    early_nulls = out[~out.is_signal].nsmallest(2000, "order")
    assert stats.chisquare(np.bincount(np.rint(early_nulls.p * 35).astype(int))[1:]).pvalue > 0.001
    found = out.fdr.accumulate("p", order="order", h="seqstep+", denominator=35, alpha=0.1).query("rejected")
    assert len(found) > 300
    assert (~found.is_signal).mean() < 0.15


def test_sampled_partitions_include_the_observed_one_and_are_seeded():
    frame = measurements(300, 100)
    first, again, other = (frame.fdr.dose_response(**DOSES, max_partitions=20, rng=rng).p for rng in (0, 0, 1))
    assert first.min() >= 1 / 20
    np.testing.assert_allclose(first * 20, np.rint(first * 20))
    assert first.equals(again)
    assert not first.equals(other)


def test_dose_response_on_constant_missing_and_bad_rows():
    frame = measurements(3, 0)
    frame.iloc[0], frame.iloc[1, 2] = 0.1, np.nan
    out = frame.fdr.dose_response(**DOSES)
    assert out.p[0] == 1
    assert out[["p", "order"]].isna().to_numpy().tolist() == [[False, False], [True, True], [False, False]]
    assert len(frame[:0].fdr.dose_response(**DOSES)) == 0
    with pytest.raises(InputError, match="two or more"):
        frame.fdr.dose_response(**{**DOSES, "high": ["h0"]})
    with pytest.raises(InputError, match="given twice"):
        frame.fdr.dose_response(**{**DOSES, "high": ["h0", "c0"]})
    with pytest.raises(InputError, match=r"'c0' has 3 values .*infinite"):
        frame.assign(c0=-np.inf).fdr.dose_response(**DOSES)
