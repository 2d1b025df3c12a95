"""Intervals for the selected rows, and p-values against a null value."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

from fdr_frames import InputError, fdr
from fdr_frames._cli import main
from tests.conformance.harness import RUNNERS, VALUES
from tests.support import quiet

NEW = ["lower", "upper", "ci_level"]
same = np.testing.assert_array_equal


def studies(count, m, share, size=3.0, df=None, seed=0):
    rng = np.random.default_rng(seed)
    n, se = count * m, rng.uniform(0.5, 2, count * m)
    effect = se * size * (rng.random(n) < share) * rng.choice([-1, 1], n)
    noise = rng.normal(size=n) if df is None else rng.standard_t(df, n)
    return pd.DataFrame({"rep": np.arange(n) // m, "effect": effect, "b": effect + se * noise, "se": se})


def after_bh(frame, alpha=0.05, df=None, **options):
    with quiet():
        made = frame.fdr.p_values("b", se="se", df=df, dist="normal" if df is None else "t")
        return made.fdr.bh("p", alpha=alpha, **options).fdr.intervals("b", se="se", df=df, alpha=alpha, **options)


def false_coverage(out):
    missed = out.rejected & ((out.effect < out.lower) | (out.effect > out.upper))
    each = missed.groupby(out.rep).sum() / out.rejected.groupby(out.rep).sum().clip(lower=1)
    return each.mean(), each.sem()


def test_a_worked_example():
    out = after_bh(pd.DataFrame({"b": [3.5, -2.8, 2.2, 1.0, -0.3], "se": 1.0}))
    expected = [[1.329910, 5.670090, 0.97], [-4.970090, -0.629910, 0.97], [0.029910, 4.370090, 0.97]]
    np.testing.assert_allclose(out[NEW], expected + [[np.nan] * 3] * 2, atol=1e-6)


@pytest.mark.parametrize("df", [None, 4, "df"])
def test_they_are_scipys_intervals_at_each_familys_level(df):
    frame = studies(6, 40, 0.4, size=6).assign(df=np.resize([2.5, 30, 30, np.inf], 240)).iloc[7:]
    for _, family in after_bh(frame, 0.1, df, over="rep").groupby("rep"):
        chosen, level = family[family.rejected], 1 - family.rejected.sum() * 0.1 / len(family)
        law = stats.norm() if df is None else stats.t(np.minimum(chosen.df, 1e12) if df == "df" else df)
        half = chosen.se * law.isf((1 - level) / 2)
        np.testing.assert_allclose(chosen[NEW], np.c_[chosen.b - half, chosen.b + half, half * 0 + level], rtol=1e-7)
        assert family[~family.rejected][NEW].isna().all(axis=None)
        assert family.fdr.summary("p", alpha=0.1).ci_level[0] == chosen.ci_level.iloc[0]


@pytest.mark.parametrize("df", [None, 5])
@pytest.mark.parametrize(("share", "size"), [(0, 0), (0.2, 3), (1, 1), (1, 4)])
def test_the_false_coverage_rate_holds_and_no_interval_covers_0(share, size, df):
    out = after_bh(studies(1500, 40, share, size, df), 0.1, df, over="rep")
    rate, error = false_coverage(out)
    assert 0.05 - 3 * error <= rate <= 0.1 + 3 * error  # the paper also proves alpha / 2 from below
    same((out.lower > 0) | (out.upper < 0), out.rejected)


def test_ordinary_intervals_fail_that_simulation():
    out = after_bh(studies(1500, 40, 1, 1), 0.1, over="rep")
    assert false_coverage(out.assign(lower=out.b - 1.645 * out.se, upper=out.b + 1.645 * out.se))[0] > 0.15


@pytest.mark.parametrize("df", [None, 1, 3, 17.5, 1000])
def test_no_interval_covers_0_on_the_boundary_of_bh(df):
    rng, (count, m) = np.random.default_rng(0), (600, 30)
    chosen = rng.integers(1, m + 1, (count, 1))
    law, tail = stats.norm if df is None else stats.t(df), chosen * 0.05 / m / 2
    edge = law.isf(tail)
    edge += (law.sf(edge) - tail) / law.pdf(edge)  # older SciPy gives 8 digits
    z = (np.arange(m) < chosen) * edge * (1 + rng.integers(-2, 6, (count, 1)) * 2e-16)
    frame = studies(count, m, 0).assign(b=lambda d: z.ravel() * d.se * rng.choice([-1, 1], len(d)))
    out = after_bh(frame, df=df, over="rep")
    assert out.rejected.sum() > 1000
    same((out.lower > 0) | (out.upper < 0), out.rejected)


def test_m_counts_the_tests_and_nothing_else():
    frame = studies(1, 60, 0.5, size=5).assign(df=9.0, keep=True)
    holes = frame[:4].assign(b=[np.nan, 9, 9, 9], se=[1, np.nan, 1, -1], df=[9, 9, np.nan, 9], keep=[1, 1, 1, 0])
    expected = after_bh(frame, df="df")
    given = pd.concat([expected.drop(columns=NEW), holes.assign(rejected=True, keep=holes.keep > 0)])
    out = given.fdr.intervals("b", se="se", df="df", where="keep")
    same(out[NEW], np.vstack([expected[NEW], np.full((4, 3), np.nan)]))
    hits = expected[expected.rejected]
    same(hits.drop(columns=NEW).fdr.intervals("b", se="se", df="df", n_tests=60)[NEW], hits[NEW])


STUDY = after_bh(studies(3, 200, 0.3)).assign(p=lambda d: d.b.mask(d.index % 11 == 0), df=np.resize([5.0, 9], 600))
STUDY = STUDY[["rep", "p", "se", "df", "rejected"]].rename(columns={"rejected": "hit"})


@pytest.mark.slow
@pytest.mark.parametrize("backend", [*RUNNERS, *VALUES])
@pytest.mark.parametrize("options", [{}, {"over": "rep", "df": "df", "n_tests": 500}, {"se": 2, "df": 7}], ids=str)
def test_every_back_end_agrees_even_on_a_family_in_parts(backend, options):
    options = {"se": "se", "selected": "hit"} | options
    for frame in (STUDY, STUDY[:0], STUDY.assign(hit=False)):
        expected = frame.fdr.intervals("p", **options)
        if backend in VALUES:
            same(VALUES[backend](frame, "intervals", options), expected.lower)
        else:
            same(RUNNERS[backend](frame, "intervals", options)[NEW].astype(float), expected[NEW])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selected": "hit"}, "se= is required"),
        ({"se": "se"}, "no column 'rejected'"),
        ({"se": "se", "selected": None}, "selected= is required"),
        ({"se": "p", "selected": "hit"}, "se must be positive"),
        ({"se": "se", "selected": "df"}, "takes a boolean column"),
        ({"se": "se", "selected": "hit", "alpha": 95}, "alpha must be"),
        ({"se": "se", "selected": "hit", "n_tests": 5}, "n_tests is 5"),
    ],
)
def test_misuse_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        STUDY.fdr.intervals("p", **options)


def test_the_commands_go_from_estimates_to_intervals():
    frame = studies(1, 50, 0.4)
    text = frame.assign(b=frame.b + 2).to_csv(index=False)
    for command in (
        "p-values - --statistic b --se se --null-value 2",
        "bh - --p p",
        "intervals - --estimate b --se se",
    ):
        text = CliRunner().invoke(main, f"{command} -q", input=text).stdout
    lower = [float(line.split(",")[-3] or "nan") for line in text.splitlines()[1:]]
    np.testing.assert_allclose(lower, after_bh(frame).lower + 2)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_a_null_value_gives_scipys_one_sample_test(alternative):
    x, null = np.random.default_rng(0).normal(1, size=(20, 8)), np.linspace(0, 2, 20)
    frame = pd.DataFrame({"mean": x.mean(axis=1), "se": stats.sem(x, axis=1), "null": null})
    for given, values in [("null", null[:, None]), (-0.5, -0.5)]:
        out = frame.fdr.p_values("mean", se="se", null_value=given, dist="t", df=7, alternative=alternative)
        np.testing.assert_allclose(out.p, stats.ttest_1samp(x, values, axis=1, alternative=alternative).pvalue)


def test_a_null_value_must_be_finite_and_needs_a_standard_error():
    with pytest.raises(InputError, match="needs se="):
        fdr([1.0]).p_values(null_value=1)
    for wrong in (np.inf, np.nan, [np.nan]):
        with pytest.raises(InputError, match="null_value"):
            fdr([1.0]).p_values(se=1, null_value=wrong)
