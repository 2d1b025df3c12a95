"""What the guarantees, docstrings and table claim. Where a condition can be broken, a test shows that it is needed."""

import inspect
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fdr_frames import FdrWarning, InputError, fdr, methods
from fdr_frames._api.declaring import VERBS, Purpose
from tests.support import error_rate, quiet, replicates

ROOT = Path(__file__).resolve().parents[1]
CATALOGUE = methods.catalogue().set_index("name")
HALF = "half of all studies with no signal"


def promise(verb, **settings):
    return VERBS[verb].procedure(**settings).guarantee


def flowed(text):
    return " ".join(text.split())


def help_of(verb):
    return flowed(inspect.getdoc(getattr(pd.DataFrame().fdr, verb)))


@pytest.mark.parametrize(
    ("name", "kind", "words"),
    [
        ("hochberg", "finite-sample", "PRDS"),
        ("hommel", "finite-sample", "PRDS"),
        ("sidak", "finite-sample", "positive orthant dependence"),
        ("holm_sidak", "finite-sample", "positive orthant dependence"),
        ("gbh", "finite-sample", "uniform nulls"),
        ("jin", "asymptotic", "continuous, normal z-scores"),
        ("smoother", "not proved", "can underestimate"),
        ("lowest_slope_2000", "not proved", "simulation alone"),
    ],
)
def test_a_guarantee_claims_no_more_than_its_source(name, kind, words):
    assert CATALOGUE.kind[name] == kind
    assert words in str(CATALOGUE.method[name].guarantee)


def test_two_sided_tests_are_not_said_to_be_prds():
    for text in (help_of("bh"), methods.BH.__doc__, methods.Hochberg.__doc__):
        assert "two-sided tests need not" in flowed(text).lower()


def test_an_asymptotic_guarantee_needs_discoveries_that_do_not_vanish():
    others = [promise("gbh", pi0="storey"), promise("wo", pi0=0.5), promise("clfdr", lfdr="x")]
    for guarantee in [*(method.guarantee for method in CATALOGUE.method), *others]:
        assert ("must not vanish" in guarantee.note) == (guarantee.kind == "asymptotic"), guarantee


def test_the_smoother_can_stay_below_the_true_pi0_however_many_tests_there_are():
    u = (np.arange(20_000) + 0.5) / 20_000
    half_null = fdr(np.r_[u, 0.7 * u])
    assert half_null.pi0(method="smoother").pi0[0] < 0.45
    assert half_null.pi0(method="bootstrap").pi0[0] >= 0.499
    for verb in ("qvalue", "gbh", "sgbh", "wo"):
        assert "the spline need not" in promise(verb, pi0="smoother").note
    assert "spline" not in promise("qvalue", lam=0.5).note


@pytest.mark.parametrize("verb", ["qvalue", "gbh", "sgbh", "wo"])
def test_a_procedure_credits_its_estimator_and_takes_on_its_conditions(verb):
    paragraph = methods.describe(verb, pi0="jin")
    assert "Jin" in promise(verb, pi0="jin").source
    assert "continuous, normal z-scores" in paragraph
    assert "Theorem" not in promise(verb, pi0="storey").source


def test_selection_by_simes_is_not_proved_and_does_fail():
    assert promise("sgbh", select="simes").kind == "not proved"
    assert "not proved" in help_of("sgbh")
    with quiet():
        out = replicates(0, 400, 200, 0, groups=20).fdr.sgbh("p", group="g", select="simes", over="rep", check=False)
    assert error_rate(out)[0] > 0.25


@pytest.mark.parametrize("name", ["seqstep", "hingeexp"])
def test_a_modified_fdr_is_said_to_reject_in_half_of_all_null_studies(name):
    table = runpy.run_path(str(ROOT / "docs" / "catalogue_table.py"))["table"]()
    (row,) = [line for line in table.splitlines() if f"`{name}`" in line]
    for text in (row, CATALOGUE.method[name].__doc__, help_of("accumulate"), methods.describe(name)):
        assert HALF in flowed(text)


@pytest.mark.parametrize("kind", [methods.SeqStep, methods.HingeExp])
@pytest.mark.parametrize(("c", "words", "share"), [(2, "at least half", 0.5), (4, "at least 75%", 0.75)])
def test_that_share_follows_c(kind, c, words, share):
    with quiet():
        out = replicates(1, 2000, 20, 0).fdr.accumulate("p", order="x", h=kind(c), over="rep")
    assert words in kind(c).guarantee.note
    assert error_rate(out)[0] == pytest.approx(share + 0.01, abs=0.04)
    assert "no signal" not in kind(c, plus=True).guarantee.note


def test_hingeexp_warns_below_twice_the_constant_of_seqstep():
    def run(h, signals):
        nulls = np.random.default_rng(0).random(3000)
        fdr(np.r_[np.full(signals, 1e-4), np.full(10, 0.99), nulls]).accumulate(h=h)

    with pytest.warns(FdrWarning, match="Fewer than 2c/alpha = 80"):
        run("hingeexp", 60)
    run("seqstep", 60)
    run("hingeexp", 80)


def test_a_lattice_keeps_the_bound_that_it_makes_approximate():
    plus = methods.describe("accumulate", h=methods.HingeExp(plus=True), denominator=252)
    assert "alpha / 0.632" in plus
    assert "approximately" in plus
    assert "4/alpha" in methods.describe("hingeexp", denominator=252)


def test_two_level_is_not_said_to_have_one_error_rate():
    paragraph = methods.describe("two_level", group="gene")
    assert "one error rate" not in paragraph
    assert "two error rates" in paragraph


@pytest.mark.parametrize("verb", [name for name, verb in VERBS.items() if verb.purpose is Purpose.TEST])
def test_where_must_be_independent_of_a_null_p(verb):
    assert "independent of a null's p" in help_of(verb).partition("where:")[2]


def test_the_paragraph_says_so_too():
    assert "independent of a null" in methods.describe("bh", where="kept")
    assert "independent of a null" not in methods.describe("bh")


def test_a_known_local_fdr_must_be_smooth():
    assert "smooth" in promise("gmk", model=methods.KnownLfdr(lambda u, label: u)).note
    assert "whatever the model" in promise("gmk").note


def test_the_local_fdr_method_of_statsmodels_is_not_offered():
    assert "`lfdr_sl`, which is not offered" in (ROOT / "docs" / "migrating.md").read_text(encoding="utf-8")
    with pytest.raises(InputError):
        fdr([0.1]).adjust(method="lfdr_sl")
