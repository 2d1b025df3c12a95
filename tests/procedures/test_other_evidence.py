"""e-BH, knockoffs and decoys: their definitions, worked examples, and guarantees."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from fdr_frames import InputError, fdr, scan
from fdr_frames._cli import main
from tests.support import assert_controls, quiet, replicates

LEVELS = [0.05, 0.1, 0.25, 0.5]


def literal_ebh(e, alpha):
    falling = sorted(e, reverse=True)
    passing = [k for k, value in enumerate(falling, 1) if Fraction(value) >= len(e) / (Fraction(str(alpha)) * k)]
    return [bool(passing) and value >= falling[max(passing) - 1] for value in e]


def literal_knockoff(w, alpha):
    def fdp(t):
        return Fraction(1 + sum(each <= -t for each in w), max(1, sum(each >= t for each in w)))

    threshold = min((abs(t) for t in w if t and fdp(abs(t)) <= Fraction(str(alpha))), default=np.inf)
    return [each >= threshold for each in w]


@given(st.lists(st.integers(0, 120), min_size=1, max_size=12), st.sampled_from(LEVELS))
def test_ebh_decides_as_its_definition_does_even_on_the_threshold(e, alpha):
    with quiet():
        out = pd.DataFrame({"e": e}).fdr.ebh("e", alpha=alpha, details=True)
    assert out.rejected.tolist() == literal_ebh(e, alpha) == (out.e >= out.threshold).tolist()


@given(st.lists(st.integers(-4, 9), min_size=1, max_size=40), st.sampled_from(LEVELS))
def test_knockoffs_and_decoys_decide_as_their_definition_does(w, alpha):
    frame = pd.DataFrame({"w": w})
    winners = frame[frame.w != 0].assign(score=lambda d: -d.w.abs(), lost=lambda d: d.w < 0)
    with quiet():
        out = frame.fdr.knockoff("w", alpha=alpha, details=True, check=False)
        rising = winners.fdr.decoy("score", decoy="lost", descending=False, alpha=alpha, details=True, check=False)
    assert out.rejected.tolist() == literal_knockoff(w, alpha) == (out.w >= out.threshold).tolist()
    assert rising.q_value.tolist() == out.q_value[frame.w != 0].tolist()
    assert rising.rejected.equals((rising.score <= rising.threshold) & ~rising.lost)


def test_worked_examples():
    assert fdr([60, 30, 18, 2, 0.5]).ebh() == pytest.approx([1 / 12, 1 / 12, 5 / 54, 5 / 8, 1])
    assert fdr([0, np.inf, -0.0]).ebh() == [1, 0, 1]
    out = pd.DataFrame({"w": [5, 4, 3, -2, 1, 0]}).fdr.knockoff("w", details=True)
    np.testing.assert_allclose(out.fdp_estimate, [1, 1 / 2, 1 / 3, 2 / 3, 1 / 2, np.nan])
    np.testing.assert_allclose(out.q_value, [1 / 3, 1 / 3, 1 / 3, 1, 1 / 2, 1])
    assert fdr([5, 4, 3, -3, 1]).knockoff() == [0.5, 0.5, 0.5, 1, 0.5]
    assert fdr([5, 4, 3, 2, 1]).decoy(decoy=[False, False, False, True, False]) == [1 / 3, 1 / 3, 1 / 3, 1, 0.5]


def test_ebh_is_statsmodels_bh_on_one_over_e():
    from statsmodels.stats.multitest import multipletests

    e = np.exp(np.random.default_rng(0).normal(1, 3, 5000))
    np.testing.assert_allclose(fdr(e).ebh(), multipletests(np.minimum(1, 1 / e), method="fdr_bh")[1], rtol=1e-12)


@pytest.mark.parametrize(("scale", "unit"), [("log10", 1), ("ln", np.log(10))])
def test_logarithms_of_e_stay_exact_whole_and_split(scale, unit, tmp_path):
    logs = np.append([5000, -np.inf], np.random.default_rng(1).normal(0.5, 2, 2000))
    frame = pd.DataFrame({"e": logs * unit})
    out = frame.fdr.ebh("e", scale=scale, details=True)
    assert out.neg_log10_q_value[0] == pytest.approx(5000 - np.log10(2002), rel=1e-14)
    np.testing.assert_allclose(out.q_value[1:], fdr(10 ** np.minimum(logs, 300)).ebh()[1:], rtol=1e-12)
    frame.to_parquet(tmp_path / "e.parquet")
    split = scan(tmp_path, memory_limit="20kB").ebh("e", scale=scale, details=True).collect().to_pandas()
    pd.testing.assert_frame_equal(split, out, check_exact=True)
    assert out.rejected.sum() > 100


@pytest.mark.parametrize("share", [0, 0.3])
@pytest.mark.parametrize("rho", [0, 0.9])
def test_ebh_holds_its_level_with_e_values_that_are_as_large_as_can_be(share, rho):
    frame = replicates(0, 4000, 20, share, rho=rho)
    # All or nothing at a threshold that e-BH uses: a mean of exactly 1, none of it wasted.
    frame["e"] = np.where(frame.p <= 0.03, 1 / 0.03, 0)
    with quiet():
        assert_controls(frame.fdr.ebh("e", alpha=0.1, over="rep"), 0.1)


@pytest.mark.parametrize("share", [0, 0.4])
def test_the_competition_holds_its_level_and_would_not_without_the_added_one(share):
    frame = replicates(1, 4000, 60, share)
    with quiet():
        out = frame.fdr.knockoff("z", alpha=0.2, over="rep")
        assert_controls(out, 0.2)
        assert_controls(frame.assign(s=frame.z.abs()).fdr.decoy("s", decoy=frame.z < 0, alpha=0.2, over="rep"), 0.2)
    by_size = frame.loc[frame.z.abs().sort_values(ascending=False).index]
    lost = (by_size.z < 0).groupby(by_size.rep).cumsum()
    passes = lost <= 0.2 * (by_size.groupby("rep").cumcount() + 1 - lost)
    with pytest.raises(AssertionError, match="exceeds"):
        assert_controls(by_size.assign(rejected=passes[::-1].groupby(by_size.rep).cummax() & (by_size.z > 0)), 0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdr([2, -1]).ebh(), r"1 value below 0.*row 2.*scale='ln'"),
        (lambda: fdr([2.0]).ebh(scale="-log10"), "Did you mean 'log10'"),
        (lambda: fdr([2, 1]).decoy(), "decoy= is required"),
        (lambda: fdr([3, 2, 1]).decoy(decoy=[True, None, False]), "1 value other than true and false.*row 2"),
        (lambda: fdr([2, 1]).decoy(decoy=[1, -1]), "`decoy` takes a boolean column"),
        (lambda: pd.DataFrame({"e": [1]}).fdr.ebh(), "as in e='my_column'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("words", "q"),
    [
        ("ebh --e score", [5 / 12, 5 / 12, 5 / 12, 5 / 8, 1]),
        ("knockoff --statistic w", [1 / 3, 1 / 3, 1 / 3, 1, 1 / 2]),
        ("decoy --score score --decoy lost", [1 / 3, 1 / 3, 1 / 3, 1, 1 / 2]),
        ("decoy --score score --decoy w=-2", [1 / 3, 1 / 3, 1 / 3, 1, 1 / 2]),
        ("decoy --score score --decoy lost!=no", [1 / 3, 1 / 3, 1 / 3, 1, 1 / 2]),
        ("decoy --score score --decoy lost --no-descending", [1 / 2, 1 / 2, 1 / 2, 1, 1 / 2]),
    ],
)
def test_each_is_a_command(words, q, tmp_path):
    (tmp_path / "in.csv").write_text("score,w,lost\n6,5,no\n5,4,no\n4,3,no\n2,-2,yes\n1,1,no\n")
    done = CliRunner().invoke(main, [*words.split(), str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv")])
    assert done.exit_code == 0, done.output
    assert pd.read_csv(tmp_path / "out.csv").q_value.tolist() == pytest.approx(q)


def test_a_comparison_for_decoy_refuses_an_empty_cell_and_warns_if_no_row_meets_it(tmp_path):
    (path := tmp_path / "in.csv").write_text("score,Label\n6,1\n5,\n4,-1\n")
    done = CliRunner().invoke(main, ["decoy", str(path), "--score", "score", "--decoy", "Label=-1"])
    assert (done.exit_code, "other than true and false" in done.stderr) == (2, True)
    path.write_text("score,Label\n6,1\n5,1\n4,-1\n")
    done = CliRunner().invoke(main, ["decoy", str(path), "--score", "score", "--decoy", "Label=0"])
    assert "No row meets --decoy 'Label=0'. Text" in done.stderr
