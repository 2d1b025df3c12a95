"""combine's methods, weights and partial conjunction."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from fdr_frames import FdrWarning, InputError, fdr
from tests.conformance.harness import TABLES, _split_scan, clean_study
from tests.shared import shared
from tests.support import quiet

METHODS = ["simes", "bonferroni", "tippett", "fisher", "stouffer", "cauchy", "harmonic"]
WEIGHTED = ["simes", "stouffer", "cauchy", "harmonic"]


def combined(p, method, column="p", **options):
    return fdr(p).combine(group=[0] * len(p), method=method, **options)[column][0]


def test_the_reference_answers():
    frame = pd.read_parquet(shared("data/answers/combine_input.parquet"))
    answers = pd.read_parquet(shared("data/answers/combine.parquet"))
    calls = {name: {"method": name} for name in ("fisher", "stouffer", "simes", "tippett")}
    calls |= {"cauchy_stable": {"method": "cauchy"}, "hmp": {"method": "harmonic"}}
    weighted = {"stouffer_w": "stouffer", "simes_w": "simes", "cauchy_w_stable": "cauchy", "hmp_w": "harmonic"}
    calls |= {name: {"method": method, "weights": "w"} for name, method in weighted.items()}
    calls |= {f"pc{u}_{m}": {"method": m, "at_least": u} for u in (2, 3) for m in ("bonferroni", "simes", "fisher")}
    for name, options in calls.items():
        with quiet():
            found = frame.fdr.combine("p", "group", **options)
        defined = ~answers.group.isin([29, 30] if options["method"] in ("stouffer", "cauchy") else [])
        expected = answers[name].fillna(0) if name.startswith("hmp") else answers[name]
        np.testing.assert_allclose(found.p[defined], expected[defined], rtol=1e-10, err_msg=name)
        assert found.n_tests.tolist() == answers.n.tolist()
    with np.errstate(divide="ignore"):
        logs = frame.assign(p=np.log(frame.p)).fdr.combine("p", "group", method="fisher", scale="ln")
    np.testing.assert_allclose(-np.log(10) * logs.neg_log10_p, answers.ln_fisher, rtol=1e-11)


def landau_tail(y):
    if y < 0:
        return 1 - integrate.quad(lambda a: np.exp(-np.exp(-y - a / np.tan(a)) * a / np.sin(a)), 0, 3)[0] / np.pi
    return integrate.quad(lambda t: np.exp(-t * np.log(t) - y * t) * np.sinc(t), 0, 60 / (1 + y), epsrel=1e-11)[0]


@pytest.mark.parametrize("n", [1, 2, 5, 40])
def test_each_is_its_formula(n):
    rng = np.random.default_rng(n)
    for p, w in zip(rng.random((4, n)) ** [[0.3], [1], [2], [8]], rng.dirichlet(np.ones(n), 4), strict=True):
        order = np.argsort(p)
        expected = {
            "simes": (p[order] / np.cumsum(w[order])).min(),
            "stouffer": stats.combine_pvalues(p, "stouffer", w).pvalue,
            "cauchy": np.arctan2(1, (w / np.tan(np.pi * p)).sum()) / np.pi,
            "harmonic": landau_tail((w / p).sum() - np.log(n) - 1 + np.euler_gamma),
        }
        for method, value in expected.items():
            assert combined(p, method, weights=7 * w) == pytest.approx(value, rel=1e-7, abs=0), method
        for method in ("fisher", "tippett"):
            assert combined(p, method) == pytest.approx(stats.combine_pvalues(p, method).pvalue, rel=1e-9, abs=0)


def test_logarithms_stay_exact_far_below_the_smallest_float():
    logs, ln10 = [5000.0, 4000.0, 0.3], np.log(10)
    found = {method: combined(logs, method, "neg_log10_p", scale="-log10") for method in METHODS}
    x = ln10 * sum(logs)
    z = -special.ndtri_exp(-ln10 * np.array(logs)).sum() / np.sqrt(3)
    expected = dict.fromkeys(METHODS, 5000 - np.log10(3))
    expected |= {"fisher": (x - np.log(1 + x + x * x / 2)) / ln10, "stouffer": -special.log_ndtr(-z) / ln10}
    assert found == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_each_is_valid_under_its_null_and_under_a_partial_conjunctions(method):
    rng = np.random.default_rng(0)
    p, group = rng.random((20_000, 5)), np.repeat(np.arange(20_000), 5)
    null = fdr(p.ravel()).combine(group=group, method=method).p
    p[:, :2] = 1e-12
    partial = fdr(p.ravel()).combine(group=group, method=method, at_least=3).p
    for found in (null, partial):
        assert 0.04 < (found <= 0.05).mean() < 0.055


@pytest.mark.parametrize("method", WEIGHTED)
def test_a_weight_of_zero_leaves_its_test_out(method):
    found = combined([0.0, 0.02, 0.3, 1.0], method, weights=[0, 1, 1, 0])
    assert found == pytest.approx(combined([0.02, 0.3], method), rel=1e-13)
    with pytest.warns(FdrWarning, match="weights are all 0"):
        assert np.isnan(combined([0.02, 0.3], method, weights=[0, 0]))


def test_a_list_of_the_smallest_p_values():
    assert combined([1e-4, 1e-3], "tippett", n_tests=100) == pytest.approx(1 - (1 - 1e-4) ** 100)
    assert combined([1e-4, 1e-3], "simes", n_tests=100, at_least=2) == pytest.approx(0.099)
    assert combined([1e-4, 1e-3], "simes", n_tests=100, at_least=3) == 1
    assert np.isnan(combined([1e-4, 1e-3], "simes", at_least=3))


@pytest.mark.parametrize("method", ["stouffer", "cauchy"])
def test_a_p_of_one_swamps_its_group_with_a_warning(method):
    with pytest.warns(FdrWarning, match="exactly 1.*simes"):
        out = fdr([1e-8, 0.4, 1, 1, 1, 0.2]).combine(group=[0, 0, 0, 1, 1, 2], method=method)
    assert out.p.tolist() == [1, 1, pytest.approx(0.2)]
    with pytest.warns(FdrWarning, match="missing"):
        assert np.isnan(combined([0, 1], method))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fischer"}, "fisher"),
        ({"method": "fisher", "weights": [1, 2]}, "stouffer"),
        ({"method": "fisher", "n_tests": 9}, "every p-value"),
        ({"weights": [1, 2], "at_least": 2}, "at_least"),
        ({"weights": [1, 2], "n_tests": 9}, "n_tests"),
        ({"weights": [1, -2]}, "weights"),
        ({"at_least": 0}, "at_least"),
        ({"at_least": 1.5}, "whole"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fdr([0.1, 0.2]).combine(group=[0, 0], **options)


@pytest.mark.parametrize("backend", ["polars", "lazy", "parquet", "dask"])
def test_every_back_end_and_row_order_gives_the_same_bits(backend):
    study = clean_study()
    study["p"] = study.p.round(2).clip(0.001, 0.99)
    for options in ({"method": "cauchy", "weights": "w"}, {"method": "fisher", "at_least": 2}):
        found = TABLES[backend](study[::-1], "combine", {"group": "g", "over": "family", **options})
        assert found.p.tolist() == study.fdr.combine("p", "g", over="family", **options).p.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"at_least": 40}, {"at_least": 999}, {"at_least": 999, "n_tests": 2000}])
@pytest.mark.parametrize("method", ["simes", "bonferroni"])
def test_a_group_larger_than_memory_is_split(method, options):
    study, options = clean_study(), {"group": "g", "method": method, **options}
    np.testing.assert_array_equal(_split_scan(study, "combine", options).p, study.fdr.combine("p", **options).p)


@pytest.mark.parametrize("scale", ["p", "ln"])
def test_so_is_one_with_weights(scale):
    study, options = clean_study(), {"group": "g", "weights": "w", "scale": scale}
    study["p"] = np.log(study.p) if scale == "ln" else study.p.round(2).clip(0.01)
    found, expected = _split_scan(study, "combine", options), study.fdr.combine("p", **options)
    np.testing.assert_allclose(found.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-12)


def test_the_other_methods_refuse_it():
    with pytest.raises(InputError, match=r"at once.*Pass memory_limit="):
        _split_scan(clean_study(), "combine", {"group": "g", "method": "fisher"})
