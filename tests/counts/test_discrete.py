"""fisher, binomial and enrichment."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fdr_frames import InputError, fdr
from tests.counts import literal
from tests.shared import shared
from tests.support import assert_controls, true_discoveries

METHODS = ["ahsd", "hsd", "ahsu", "hsu", "by", "bh"]
ALTERNATIVES = ["two-sided", "greater", "less"]
CALLS = {
    "amnesia": lambda frame, **more: frame.fdr.fisher(*"abcd", alternative="greater", **more),
    "fisher": lambda frame, **more: frame.fdr.fisher(*"abcd", **more),
    "binom": lambda frame, **more: frame.fdr.binomial("k", "n", rate="p0", **more),
    "dense": lambda frame, **more: frame.fdr.binomial("k", "n", rate="p0", **more),
    "hyper": lambda frame, **more: frame.fdr.enrichment("k", set_size="set_size", n_drawn=300, universe=15000, **more),
}
quick = settings(max_examples=30, deadline=None, derandomize=True)


def tables(seed, families, m, share=0.3, most=12):
    rng = np.random.default_rng(seed)
    size = families * m
    first, second, rate = rng.integers(0, most, size), rng.integers(0, most, size), rng.uniform(0.05, 0.4, size)
    is_signal = rng.random(size) < np.repeat(rng.choice(np.atleast_1d(share), families), m)
    a, c = rng.binomial(first, rate + 0.55 * is_signal), rng.binomial(second, rate)
    columns = {"a": a, "b": first - a, "c": c, "d": second - c, "n": first, "rate": rate}
    return pd.DataFrame({"rep": np.repeat(np.arange(families), m), **columns, "is_signal": is_signal})


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_the_reference_answers(name):
    answers = pd.read_parquet(shared(f"data/answers/discrete_{name}.parquet"))
    counts = answers.drop(columns=["p", "p_min"])
    exact = {"hsd": "q_hsd", "ahsd": "q_ahsd", "by": "q_dby", "hsu": "q_hsu_05", "ahsu": "q_ahsu_05"}
    for method, column in exact.items():
        out = CALLS[name](counts, method=method, details=True)
        np.testing.assert_allclose(out.q_value, answers[f"{column}_exact"], rtol=1e-11)
        for level in ("05", "10", "20"):
            alpha = int(level) / 100
            q = CALLS[name](counts, method=method, alpha=alpha).q_value if method[-1] == "u" else out.q_value
            assert (q <= alpha).tolist() == answers[f"rej_{method.replace('by', 'dby')}_{level}"].tolist()
    np.testing.assert_allclose(out.p, answers.p, rtol=1e-11)
    np.testing.assert_allclose(out.p_min, answers.p_min, rtol=1e-9, atol=1e-290)
    assert (out.rejected == (out.p <= out.threshold)).all()


@quick
@given(st.lists(st.integers(0, 40) | st.integers(0, 3000), min_size=4, max_size=4), st.sampled_from(ALTERNATIVES))
def test_fishers_p_is_scipys(counts, alternative):
    found = pd.DataFrame([counts], columns=list("abcd")).fdr.fisher(*"abcd", alternative=alternative).p[0]
    expected = stats.fisher_exact(np.reshape(counts, (2, 2)), alternative).pvalue
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-250)


@quick
@given(
    st.integers(1, 60) | st.integers(1, 10**5),
    st.floats(-6, 6),
    st.sampled_from([0, 0.01, 1 / 3, 0.5, 0.55, 1]),
    st.sampled_from(ALTERNATIVES),
)
def test_the_binomial_p_is_scipys(n, z, rate, alternative):
    k = int(np.clip(n * rate + z * np.sqrt(1 + n * rate * (1 - rate)), 0, n))
    found = pd.DataFrame({"k": [k]}).fdr.binomial("k", n, rate=rate, alternative=alternative).p[0]
    assert found == pytest.approx(stats.binomtest(k, n, rate, alternative).pvalue, rel=1e-9, abs=1e-250)


def test_counts_in_a_tail_that_underflows():
    frame = pd.DataFrame({"k": [0, 10**6]})
    for alternative, p in {"two-sided": [0, 0], "greater": [1, 0], "less": [0, 1]}.items():
        out = frame.fdr.binomial("k", 10**6, alternative=alternative)
        assert out.p.tolist() == out.q_value.tolist() == p


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_each_rule_decides_as_its_definition_does_in_exact_fractions(alternative):
    frame = pd.concat([tables(m, 5, m, [0.6, 1], 11).assign(m=m) for m in (1, 2, 4, 7)], ignore_index=True)
    frame = frame[[*"badc", "m", "rep"]].set_axis([*"abcd", "m", "rep"], axis=1) if alternative == "less" else frame
    found = {
        (method, alpha): frame.fdr.fisher(
            *"abcd", alternative=alternative, method=method, alpha=alpha, over=["m", "rep"]
        )
        for method in METHODS
        for alpha in (0.1, 0.3)
    }
    for _, family in frame.groupby(["m", "rep"]):
        rows = family[list("abcd")].to_numpy().tolist()
        every_p = [literal.p_of_each(literal.fisher_masses(*row), alternative) for row in rows]
        p, supports = [each[row[0]] for each, row in zip(every_p, rows, strict=True)], [{*e.values()} for e in every_p]
        for (method, alpha), out in found.items():
            assert out.rejected[family.index].tolist() == literal.rejected(p, supports, method, alpha), method
        q = found["ahsd", 0.1].q_value[family.index]
        np.testing.assert_allclose(q, literal.ahsd_q_values(p, supports), rtol=1e-11)
    assert all(out.rejected.any() for out in found.values())


def test_the_adaptive_sum_where_many_tests_share_a_support():
    rng = np.random.default_rng(0)
    n = rng.integers(1, 9, 150)
    k = rng.binomial(n, np.where(rng.random(150) < 0.8, 0.97, 0.5))
    every_p = [literal.p_of_each(literal.binomial_masses(int(each), Fraction(1, 2)), "greater") for each in n]
    expected = literal.ahsd_q_values([e[x] for e, x in zip(every_p, k, strict=True)], [{*e.values()} for e in every_p])
    np.testing.assert_allclose(fdr(k).binomial(trials=n, alternative="greater"), expected, rtol=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_a_family_gets_the_same_bits_alone_shuffled_or_among_others(method):
    frame = tables(1, 20, 30, most=30)
    together = frame.sample(frac=1, random_state=0).fdr.fisher(*"abcd", method=method, over="rep").sort_index()
    for rep in (0, 7, 19):
        alone = frame[frame.rep == rep].fdr.fisher(*"abcd", method=method)
        pd.testing.assert_frame_equal(together[frame.rep == rep], alone, check_exact=True)


def test_families_with_wide_supports_are_taken_a_few_at_a_time():
    frame = pd.DataFrame({"n": 10**8 + 2 * np.arange(4), "family": np.arange(4)}).assign(k=5 * 10**7 + 9000)
    out = frame.fdr.binomial("k", "n", alternative="greater", over="family")
    np.testing.assert_allclose(out.p, stats.binom.sf(frame.k - 1, frame.n, 0.5), rtol=1e-8)
    np.testing.assert_allclose(out.q_value, out.p / (1 - out.p))


def test_the_step_up_rules_do_not_pass_their_last_critical_value():
    k = [0, 0, 0, 6, 3]
    found = {method: sum(q <= 0.05 for q in fdr(k).binomial(trials=6, method=method)) for method in METHODS}
    assert found == {"ahsd": 0, "hsd": 0, "ahsu": 4, "hsu": 4, "by": 0, "bh": 4}


def test_a_p_that_is_exactly_alpha_is_rejected():
    one_in_twenty = pd.DataFrame({"k": [3, 1, 1], "size": [3, 1, 2], "drawn": [3, 1, 1], "all": [6, 20, 40]})
    sizes = {"set_size": "size", "n_drawn": "drawn", "universe": "all"}
    assert one_in_twenty.fdr.enrichment("k", **sizes, method="bh").rejected.all()


@pytest.mark.slow
@pytest.mark.parametrize("share", [0, 0.3, 0.8])
def test_each_rule_holds_its_level_and_the_discrete_ones_find_more(share):
    frame = tables(2, 500, 40, share, 20).rename(columns={"a": "k"})
    found = {
        method: frame.fdr.binomial("k", "n", rate="rate", alternative="greater", method=method, alpha=0.1, over="rep")
        for method in METHODS
    }
    for out in found.values():
        assert_controls(out, 0.1)
    true = {method: true_discoveries(out) for method, out in found.items()}
    assert not share or (true["ahsd"] > true["hsd"] > true["bh"] and true["ahsu"] > true["hsu"] > true["bh"])


def test_discrete_by_holds_its_level_when_every_test_follows_one_draw():
    rng = np.random.default_rng(3)
    n, u = np.tile(np.arange(3, 23), 3000), np.repeat(rng.random(3000), 20)
    frame = pd.DataFrame({"rep": np.repeat(np.arange(3000), 20), "n": n, "k": stats.binom.ppf(u, n, 0.5)})
    assert_controls(frame.assign(is_signal=False).fdr.binomial("k", "n", method="by", alpha=0.2, over="rep"), 0.2)


def test_a_row_with_a_missing_count_is_not_a_test_and_others_may_hold_anything():
    frame = pd.DataFrame(
        {"k": [9, None, 3, -4, 50, 0], "n": [9, 5, None, 2, 2, 0], "use": [True] * 3 + [False] * 2 + [True]}
    )
    out = frame.fdr.binomial("k", "n", where="use", method="bh")
    np.testing.assert_allclose(out.p, [2 / 512, *[np.nan] * 4, 1])
    np.testing.assert_allclose(out.q_value, [4 / 512, *[np.nan] * 4, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.fisher("k", "negative", 1, 1), r"'negative'.*row 2.*whole"),
        (lambda f: f.fisher("fraction", 1, 1, 1), r"'fraction'.*row 1.*whole"),
        (lambda f: f.fisher("k", 1, 1.5, 1), r"c must be a whole"),
        (lambda f: f.fisher("k", 1, 1), r"d="),
        (lambda f: f.binomial("k", 4), r"successes.*exceed trials.*row 2"),
        (lambda f: f.binomial("k", 9, rate=1.2), r"rate"),
        (lambda f: f.enrichment("k", set_size=4, n_drawn=9, universe=99), r"overlap.*exceed set_size.*row 2"),
        (lambda f: f.enrichment("k", set_size=9, n_drawn=4, universe=99), r"overlap.*exceed n_drawn"),
        (lambda f: f.enrichment("k", set_size=9, n_drawn=9, universe=14), r"universe.*row 1"),
        (lambda f: f.binomial("k", 9, method="holm"), r"holm"),
        (lambda f: f.binomial("k", 9, alternative="more"), r"greater"),
        (lambda f: f.binomial("k", 10**15), r"outcomes.*limit.*p_values"),
    ],
)
def test_bad_counts_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(pd.DataFrame({"k": [3, 5], "negative": [1, -1], "fraction": [0.5, 1]}).fdr)


def test_supports_that_are_too_large_in_total_are_refused():
    frame = pd.DataFrame({"n": 10**7 + np.arange(10_000)})
    with pytest.raises(InputError, match=r"outcomes.*limit"):
        frame.assign(k=frame.n // 2).fdr.binomial("k", "n")
