"""The ungrouped rules against their definitions, R, statsmodels and scipy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import multipletests

from fdr_frames import FdrWarning, InputError, fdr, methods
from tests import literal
from tests.shared import STUDIES, r_columns, r_scalars, study
from tests.support import awkward_families, error_rate, p_of, quiet, replicates

CATALOGUE = methods.catalogue()
UNGROUPED = CATALOGUE[CATALOGUE.verb.isin(["adjust", "adaptive"])].name.tolist()
P_LISTS = st.lists(st.floats(0, 1), min_size=1, max_size=40)


def decisions(p, method, alpha, **options):
    with quiet():
        return (np.array(fdr(p).adjust(method=method, alpha=alpha, check=False, **options)) <= alpha).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("name", UNGROUPED)
def test_rule_decides_as_its_definition_alone_and_in_families(name, alpha):
    frame = awkward_families(seed=int(alpha * 100))
    with quiet():
        together = frame.fdr.adjust("p", method=name, alpha=alpha, over="family", check=False)
    assert together.rejected.any()
    for _, family in together.groupby("family"):
        p = family.p.tolist()
        assert family.rejected.tolist() == literal.RULES[name](p, alpha), p
        assert decisions(p, name, alpha) == family.rejected.tolist()


def square_root(u):
    return u**-0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "definition"),
    [
        (methods.Storey(lam=0.1), lambda p, a: literal.plug_in(p, a, literal.storey(p, 0.1), 0.1)),
        (methods.Storey(0.1, truncate=False), lambda p, a: literal.plug_in(p, a, literal.storey(p, 0.1))),
        (methods.LowestSlope(every=3), lambda p, a: literal.plug_in(p, a, literal.lowest_slope(p, a, 3), a)),
        (methods.RightBoundary(grid=[0.1, 0.2]), lambda p, a: literal.plug_in(p, a, literal.storey(p, a), a)),
        (methods.BR1S(lam=0.1), lambda p, a: literal.br1s(p, a, 0.1)),
        (methods.Oracle(0.6), lambda p, a: literal.bh(p, a / 0.6)),
        (methods.Shape(square_root), lambda p, a: literal.shape(p, a, square_root)),
        (methods.BRHolm(square_root), lambda p, a: literal.br_holm(p, a, literal.beta_function(square_root, len(p)))),
        (
            methods.BRDependent(methods.Shape(square_root)),
            lambda p, a: literal.br_dependent(p, a, literal.beta_function(square_root, len(p))),
        ),
        (
            methods.HeesenJanssen(weights=lambda right: 0.1),
            lambda p, a: literal.plug_in(p, a, literal.heesen_janssen(p, [0.6, 0.1, 0.1, 0.1, 0.1]), 0.5),
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_settings_change_the_rule_as_defined(method, definition):
    for _, family in awkward_families(seed=7).groupby("family"):
        assert decisions(family.p.tolist(), method, 0.25) == definition(family.p.tolist(), 0.25)


@pytest.mark.parametrize("name", STUDIES)
def test_adjusted_values_equal_r(name):
    frame, expected = study(name), r_columns(name)
    for method in {"bonferroni", "holm", "hochberg", "hommel", "bh", "by"} & set(expected):
        np.testing.assert_allclose(frame.fdr.adjust("p", method=method).p_adjusted, expected[method], rtol=1e-12)
    np.testing.assert_allclose(frame.fdr.bh("p").q_value, expected["bh"], rtol=1e-12)


@pytest.mark.parametrize("name", STUDIES)
def test_decisions_equal_mutoss(name):
    frame, expected = study(name), r_columns(name)
    ours = {
        "blaroq": methods.Shape(),
        "br_one_stage": "br1s",
        "br_two_stage": "br2s",
        "gavrilov": "gavrilov",
        "bky": "bky",
        "lowest_slope": "lowest_slope_2000",
        "aorc": "aorc",
        # mutoss caps pi0 at 1 and does not truncate; the paper's rule is counted apart.
        "sts": methods.Oracle(frame.fdr.pi0("p", "storey").pi0[0]),
    }
    for column, method in ours.items():
        rejected = frame.fdr.adjust("p", method=method).rejected
        assert rejected.tolist() == expected[f"rej_{column}"].eq(True).fillna(False).tolist(), column
    assert (
        frame.fdr.adaptive("p", method="storey").rejected.sum() == r_scalars(name)["rejections_at_05"]["sts_paper_rule"]
    )


STATSMODELS = ["bonferroni", "sidak", "holm-sidak", "holm", "simes-hochberg", "hommel"]
STATSMODELS += ["fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky", "fdr_gbs"]


@pytest.mark.slow
@pytest.mark.parametrize("method", STATSMODELS)
@given(seed=st.integers(0, 10**6), m=st.integers(1, 60), share=st.floats(0, 1), alpha=st.floats(0.005, 0.4))
def test_statsmodels_names_give_its_numbers(method, seed, m, share, alpha):
    rng = np.random.default_rng(seed)
    p = rng.choice(p_of(rng, rng.random(m) < share), m)
    rejected, adjusted, *_ = multipletests(p, alpha, method)
    ours = fdr(p).adjust(method=method, alpha=alpha, check=False)
    assert (ours <= alpha).tolist() == rejected.tolist()
    np.testing.assert_allclose(ours, np.minimum(adjusted, 1), rtol=1e-9)


@given(P_LISTS)
def test_bh_and_by_equal_scipy(p):
    for method in ("bh", "by"):
        expected = false_discovery_control(p, method=method)
        np.testing.assert_allclose(fdr(p).adjust(method=method), expected, rtol=1e-12, atol=1e-300)


@given(P_LISTS, st.integers(0, 30))
def test_hommel_equals_statsmodels_on_any_floats_and_n_tests_adds_ones(p, extra):
    expected = multipletests([*p, *[1.0] * extra], method="hommel")[1][: len(p)]
    np.testing.assert_allclose(fdr(p).adjust(method="hommel", n_tests=len(p) + extra), expected, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("p", [np.linspace(0, 1, 900) ** 3, np.geomspace(1e-200, 1, 900), np.linspace(0, 0.04, 900)])
@pytest.mark.filterwarnings("ignore::fdr_frames.FdrWarning")
def test_hommel_on_curves_where_every_point_is_a_corner_or_none_is(p):
    np.testing.assert_allclose(
        fdr(p).adjust(method="hommel", check=False), multipletests(p, method="hommel")[1], rtol=1e-10
    )


@pytest.mark.parametrize("name", CATALOGUE[CATALOGUE.verb == "adjust"].name)
def test_n_tests_equals_padding_with_ones(name):
    p = [1e-5, 3e-4, 3e-4, 0.002, 0.3]
    padded = fdr([*p, *[1.0] * 45]).adjust(method=name)[:5]
    np.testing.assert_allclose(fdr(p).adjust(method=name, n_tests=50), padded, rtol=1e-12)


def test_n_tests_may_be_a_column_that_differs_between_families():
    frame = pd.DataFrame({"p": [0.001, 0.002] * 2, "f": list("aabb"), "n": [10, 10, 100, 100]})
    np.testing.assert_allclose(frame.fdr.bh("p", over="f", n_tests="n").q_value, [0.01, 0.01, 0.1, 0.1])
    with pytest.raises(InputError, match="constant in a family"):
        frame.fdr.bh("p", n_tests="n")
    with pytest.raises(InputError, match=r"family f='b'.*n_tests is 1"):
        frame.assign(n=[10, 10, 1, 1]).fdr.bh("p", over="f", n_tests="n")


@given(P_LISTS, st.data())
def test_lowering_p_values_never_loses_a_discovery(p, data):
    lowered = [data.draw(st.floats(0, value)) for value in p]
    before, after = (np.array(fdr(each).bh()) <= 0.05 for each in (p, lowered))
    assert not (before & ~after).any()


@pytest.mark.parametrize("method", ["bh", "by", methods.Shape(square_root)])
def test_weights_are_rescaled_among_the_tested_rows(method):
    rng = np.random.default_rng(1)
    p, w = p_of(rng, rng.random(50) < 0.4), rng.exponential(size=50) * 7
    p[:5], w[:3], w[5:8], p[5] = np.nan, np.nan, 0, 0
    out = pd.DataFrame({"p": p, "w": w}).fdr.adjust("p", method=method, weights="w", details=True)[5:]
    scaled = w[5:] / w[5:].mean()
    scores = [x / weight if weight else np.inf for x, weight in zip(p[5:], scaled, strict=True)]
    rule = literal.RULES[method] if isinstance(method, str) else lambda p, a: literal.shape(p, a, square_root)
    assert out.rejected.tolist() == rule(scores, 0.05)
    assert out.rejected.any()
    assert out.p_adjusted.iloc[0] == 1
    np.testing.assert_allclose(out.weight, scaled)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2], "n_tests": 9}, "cannot go with weights"),
        ({"method": "bky", "n_tests": 9}, "adaptive method"),
        ({"method": "holm", "weights": [1, 2]}, "'bh', 'by' and methods.Shape"),
        ({"weights": [1, -2]}, "1 value that cannot be a weight; the first is -2, in row 2"),
        ({"weights": [1, None]}, "cannot be a weight"),
        ({"n_tests": 2.5}, "whole number"),
        ({"method": methods.Shape([1, 2, 3])}, "lists 3 values"),
        ({"method": methods.Shape(lambda u: -u)}, "not negative"),
        ({"method": methods.Shape(lambda u: 0)}, "0 at every u"),
        ({"method": methods.HeesenJanssen(weights=lambda right: 0.4)}, "void the guarantee"),
        ({"method": "seqstep"}, "belongs to the verb `accumulate`"),
        ({"method": methods.Storey}, "not a class"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fdr([0.01, 0.9]).adjust(**options)


def test_a_shape_is_summed_rightly_across_long_families():
    p = p_of(np.random.default_rng(0), np.arange(150_000) < 100_000, 5)
    np.testing.assert_allclose(
        fdr(p).adjust(method=methods.Shape(lambda u: 1 / u)), fdr(p).adjust(method="by"), rtol=1e-11
    )


def test_truncation_keeps_large_p_out_of_the_running_minimum():
    # BH at alpha / pi0 rejects all ten through the last p. Filtering that afterwards would keep the first nine.
    p = [0.29] * 9 + [0.31]
    assert not any(decisions(p, methods.Storey(lam=0.3), 0.09))
    assert all(decisions(p, methods.Storey(lam=0.3, truncate=False), 0.09))


def test_an_infinite_pi0_rejects_nothing_and_warns():
    with pytest.warns(FdrWarning, match="infinite"):
        assert fdr([0.0, 1, 1, 1]).adaptive(method="quantile") == [1, 1, 1, 1]


@pytest.mark.parametrize("name", UNGROUPED)
def test_no_rule_gives_q_of_zero_or_nan_on_short_or_cut_lists(name):
    for p in ([1e-9], [1e-9, 2e-9, 3e-9], [0.001, 0.004, 0.01, 0.02, 0.04], list(np.arange(1, 101) / 800)):
        with quiet():
            assert min(fdr(p).adjust(method=name, check=False)) > 0


def storey_at_one_value(a, m, lam):
    return min(lam, a * (1 - lam) * m) + max(a * (1 - lam) * m / (m + 1) - lam, 0)


@pytest.mark.parametrize(("a", "m", "lam"), [(0.05, 10, 0.5), (0.05, 40, 0.05), (0.2, 4, 0.02), (0.1, 2, 0.4)])
def test_exact_fdr_when_all_p_values_are_equal_and_null(a, m, lam):
    """Blanchard and Roquain's Proposition 3.8. The FDR is then the share of common values that are rejected."""
    common = (np.arange(4000) + 0.5) / 4000
    k = max(1, m // 2)
    exact = {
        methods.BR1S(lam): min(lam, (1 - lam) * a * m),
        methods.AORC(0.5): 2 * a,
        methods.Storey(lam, truncate=False): storey_at_one_value(a, m, lam),
        methods.BKYBR(lam): storey_at_one_value(a, m, lam),
        methods.BR2S(lam): storey_at_one_value(a, m, lam),
        methods.Quantile(k): a / (1 + a - (k - 1) / m),
    }
    for method, expected in exact.items():
        q = fdr(np.tile(common[:, None], m), axis=1).adaptive(method=method, alpha=a)
        assert (q[:, 0] <= a).mean() == pytest.approx(expected, abs=3e-4), method


@pytest.mark.parametrize("nulls", [1, 2, 5])
def test_the_bound_of_storeys_theorem_3_holds_and_is_met_by_sure_signals(nulls):
    frame = replicates(3, 40_000, nulls + 10, share=np.arange(nulls + 10) < 10, shift=12)
    rate, error = error_rate(frame.fdr.adaptive("p", method="storey", alpha=0.05, over="rep"))
    assert rate == pytest.approx((1 - 0.5**nulls) * 0.05, abs=4 * error)
