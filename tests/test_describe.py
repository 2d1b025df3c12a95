"""Method names, guarantees that follow their settings, and the paragraph for a paper."""

import ast
import contextlib
import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdr_frames
from fdr_frames import InputError, fdr, methods
from fdr_frames._api.declaring import VERBS
from fdr_frames._api.describe import bibliography
from fdr_frames._api.describe.bibliography import WORKS, cited_in
from fdr_frames._engine.procedures.pi0.estimator import Estimator

P = [0.001, 0.01, 0.03, 0.2, 0.7]
ENTRIES = list(methods.catalogue().itertuples())
# The first counts with another setting alone, and the others are checked by their verbs.
UNUSED_OR_UNCHECKED = {("clfdr", "gamma"), ("qvalue", "pi0"), ("maxt", "alternative")}
UNUSED_OR_UNCHECKED |= {("ihw_by", "independent"), ("ihw_bonferroni", "independent")}


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("BH", "bh"), ("fdr", "bh"), ("FDR-BY", "by"), ("Holm-Sidak", "holm_sidak"), ("simes-hochberg", "hochberg")],
)
def test_other_spellings_name_the_same_method(theirs, ours):
    assert fdr(P).adjust(method=theirs) == fdr(P).adjust(method=ours)


def assert_is_prose(description):
    text = description.partition("\n")[0]
    assert text.startswith("We applied ")
    assert text.endswith(f"fdr_frames version {fdr_frames.__version__}.")
    text = re.sub(r"fdr_frames|alpha = |E\[V / \([\d.]+/alpha \+ R\)\]", "x", text)
    assert not re.search(r"[=_{}<>\[\]`]|\b(None|True|False|nan|np)\b| '|\b(?!exp)\w+\(|\de[-+]\d", text), text
    assert not re.search(r"  | [,.;]|[,;.]{2}|\(\)|\) \(|\b(\w+) \1\b|(?<! al)(?<! eq)\. [a-z]", text), text
    assert text.count("(") == text.count(")")


def citations(text):
    """Return each "Author (year)" and "Author year", with the names that stand before the year."""
    return re.findall(r"(?:[A-ZŠ][\w']+(?:, | and )?)+(?: et al\.)? \(?(?:19|20)\d\d\b\)?", text)


def assert_has_references(description):
    text, _, references = description.partition("\n\nReferences\n")
    wanted = [cited_in(each) for each in citations(text)]
    assert all(len(works) == 1 for works in wanted), f"Add to the bibliography: {citations(text)}"
    assert sorted(references.splitlines()) == sorted({work for (work,) in wanted})


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_every_entry_has_a_paragraph_by_name_and_by_value(entry):
    description = methods.describe(entry.name, alpha=0.07, n_tests=12_345, n_rejected=67)
    assert description == methods.describe(entry.method, 0.07, n_tests=12_345, n_rejected=67)
    assert_is_prose(description)
    assert_has_references(description)
    assert re.search("at level (alpha = )?0.07", description)
    assert "We tested 12,345 null hypotheses and rejected 67." in description
    assert len(citations(entry.source)) == len(re.findall(r"\d{4}", entry.source))
    assert all(work in description for work in cited_in(entry.source))
    assert all(note[1:] in description.replace("false discovery rate (FDR)", "FDR") for note in entry.note.split("; "))


def test_every_work_is_cited_in_full_and_in_one_way():
    where = r"(, [\d()-]+, (\d+-\d+|Article \d+)|arXiv:\d{4}\.\d{5}|thesis, University of \w+|\. [\w ]+: [\w ]+)"
    for work in WORKS:
        assert re.fullmatch(rf"[\w']+, \w\..*? \(\d{{4}}\)\. .{{20,}}{where}\.", work), work
    assert set(bibliography._citations().values()) == set(WORKS)
    (alone,), (together,) = cited_in("Doehler (2018)"), cited_in("(Doehler, Durand and Roquain 2018)")
    assert "Econometrics" in alone
    assert [together] == cited_in("Doehler et al. (2018)") != [alone]


def test_every_title_and_guarantee_in_the_source_has_its_references():
    for path in (Path(fdr_frames.__file__).parent / "_engine" / "procedures").rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                for citation in citations(node.value):
                    assert cited_in(citation), f"Add {citation}, from {path.name}, to the bibliography"


def test_a_whole_description():
    options = {"weights": "prior", "over": "trait", "n_total": 1200, "n_rejected": 31}
    text, blank, heading, *works = methods.describe("by", alpha=0.1, **options).splitlines()
    assert text == (
        'We applied the Benjamini-Yekutieli step-up procedure at level 0.1, separately for each value of "trait", '
        'with prior weights from "prior". We tested 1,200 null hypotheses and rejected 31 in all. Within each family, '
        "the procedure controls the false discovery rate (FDR) in finite samples under any dependence (Benjamini and "
        "Yekutieli 2001; Genovese, Roeder and Wasserman 2006; Blanchard and Roquain 2008). The weights must be chosen "
        f"without these p-values. The analysis used fdr_frames version {fdr_frames.__version__}."
    )
    assert (blank, heading, len(works)) == ("", "References", 3)
    assert works[0] == (
        "Benjamini, Y. and Yekutieli, D. (2001). The control of the false discovery rate in multiple testing under "
        "dependency. Annals of Statistics, 29, 1165-1188."
    )


def other_values(value):
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, tuple):
        return [value[1:]]
    if isinstance(value, int | float):
        return [value * 0.9, value + 1]
    return ["by", "less", "simes", "keep", "empirical", 3, 0.03, lambda u: 1 / u]


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_every_setting_is_in_words_and_changes_the_paragraph(entry):
    plain = methods.describe(entry.method)
    for field in dataclasses.fields(entry.method):
        for other in other_values(getattr(entry.method, field.name)):
            try:
                value = dataclasses.replace(entry.method, **{field.name: other})
            except InputError:
                continue
            if value == entry.method or (entry.name, field.name) in UNUSED_OR_UNCHECKED:
                continue
            description = methods.describe(value)
            assert_is_prose(description)
            assert_has_references(description)
            assert description != plain, field.name


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_every_column_is_in_words(entry):
    for name in list(VERBS[entry.verb].roles)[1:]:
        for spec in ("x", ["x", "y"], pd.Series([1.0], name="a_name"), pl.col("x") > 1):
            with contextlib.suppress(InputError):  # not every method takes every column of its verb
                assert_is_prose(methods.describe(entry.method, **{name: spec}))


@pytest.mark.parametrize("verb", ["qvalue", "gbh", "sgbh", "wo"])
def test_every_estimator_is_in_words_inside_another_procedure(verb):
    estimators = [entry.method for entry in ENTRIES if isinstance(entry.method, Estimator)]
    descriptions = {methods.describe(verb, pi0=each) for each in [*estimators, 0.8]}
    assert len(descriptions) == len(estimators) + 1
    for description in descriptions:
        assert_is_prose(description)
        assert_has_references(description)
        assert "adaptive step-up procedure" not in description.partition("\n")[0]


def test_a_setting_that_has_no_words_gets_a_general_rule():
    @dataclasses.dataclass(frozen=True)
    class Novel(methods.BH):
        burn_in: int = 2000
        warm_start: bool = True
        step_sizes: tuple = (1e-6, 0.5)
        link: str = "logit"
        score: object = abs
        seed: object = None

    description = methods.describe(Novel())
    assert_is_prose(description)
    assert (
        "We used 2,000 as the burn in setting, the warm start option turned on, 0.000001 and 0.5 as the step sizes "
        'setting, "logit" as the link setting, and a function of our own as the score setting.'
    ) in description


@pytest.mark.parametrize(
    ("verb", "settings", "words"),
    [
        ("adaptive", {"alpha": 0.1}, ["procedure at level 0.1.", "lambda of 0.1 and no truncation"]),
        ("adaptive", {"method": methods.Storey(lam=0.3)}, ["lambda of 0.3", "in finite samples"]),
        ("adaptive", {"method": "tail"}, ["asymptotically"]),
        (None, {"method": "tsbh"}, ["not proved"]),
        ("br1s", {"alpha": 0.2}, ["lambda of 0.2"]),
        ("storey", {"lam": np.float64(0.2)}, ["lambda of 0.2"]),
        ("bh", {"over": ["a", "b"]}, ['each combination of "a" and "b"', "Within each family"]),
        ("bh", {"n_tests": "size"}, ['the full number of tests taken from "size"']),
        ("qvalue", {}, ["0.05 to 0.95 in steps of 0.05", "3 degrees of freedom"]),
        ("qvalue", {"lam": 0.3}, ["tail estimate", "lambda of 0.3"]),
        ("qvalue", {"pi0": "jin"}, ["Jin's estimate", "Jin, J. (2008)"]),
        ("gbh", {"group": "cohort"}, ["in finite samples", '"cohort"', "The grouping must be independent"]),
        ("gbh", {"pi0": {"a": 0.5, ("b", 1): 1}}, ['0.5 for "a" and 1 for "b/1"', "PRDS", "must be true"]),
        ("sgbh", {}, ["Kolmogorov-Smirnov", "0.025", "asymptotically"]),
        ("sgbh", {"select": ["a", 2020]}, ['"a" and "2020"', "selected without these p-values"]),
        ("clfdr", {"null": "empirical", "z": "z", "gamma": 0.2}, ["gamma of 0.2", "Jin, J. and Cai"]),
        ("clfdr", {"lfdr": "known"}, ['"known"', "must be true"]),
        ("gmk", {"model": "normal"}, ["one normal alternative", "a stretch of 1"]),
        ("gmk", {"group": "g", "covariate": "x"}, ['of "g", and with "x" as a covariate', "extended by fdr_frames"]),
        ("gmk", {"digits": 4, "stretch": 3}, ["4 significant digits", "a stretch of 3", "approximately"]),
        ("gmk", {"model": methods.KnownLfdr(abs), "denominator": 1000}, ["1/1,000", "smooth"]),
        ("seqstep", {"denominator": 252, "order": "x", "descending": True}, ["1/252", '"x" from the largest down']),
        ("ihw", {"covariate": "x", "block": "chr", "method": "by"}, ['"chr"', "weighted Benjamini-Yek", "5 folds"]),
        ("intervals", {"se": "se", "df": 10}, ["false coverage rate", "standard errors", "71-81"]),
        ("fisher", {"method": "bh"}, ["two-sided tests", "Benjamini and Yekutieli 2001"]),
        ("binomial", {"rate": 0.3}, ["success probability of 0.3", "AHSD"]),
        ("online", {"method": "addis", "order": "day"}, ["ADDIS", "tau of 0.5", '"day"']),
        ("bh", {"p": ["a", "b"]}, ['separately for each of "a" and "b"', "Within each family"]),
        ("bh", {"p": ["a", "b"], "pool": True}, ['pooling "a" and "b" into one family. The procedure']),
        ("seqstep+", {}, ["SeqStep+"]),
        ("accumulate", {"h": methods.SeqStep(c=3)}, ["c of 3", "alpha = 0.05", "modified false discovery rate"]),
        ("accumulate", {"h": lambda p: 2 * p}, ["custom accumulation function"]),
        (methods.Shape([1, 2, 3]), {"weights": "w"}, ["a prior of our own", "weights must be chosen without"]),
    ],
)
def test_the_paragraph_follows_the_settings(verb, settings, words):
    description = methods.describe(verb, **settings)
    assert_is_prose(description)
    assert_has_references(description)
    assert all(word in description for word in words), description


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ({"n_tests": 1e6}, "We tested 1,000,000 null hypotheses."),
        ({"n_rejected": np.int64(1)}, "We rejected one null hypothesis."),
        ({"n_tests": 50, "n_total": 50, "n_rejected": 0}, "We tested 50 null hypotheses and rejected none."),
        ({"n_tests": 50, "n_rejected": 70, "over": "g"}, "50 null hypotheses in each family and rejected 70 in all."),
        ({"n_tests": 50, "n_total": 500, "over": "g"}, "We tested 500 null hypotheses (50 in each family)."),
    ],
)
def test_the_counts_are_given_for_any_procedure(counts, words):
    assert words in methods.describe("bh", **counts)
    assert words in methods.describe("gmk", **counts)
    assert "We tested" not in methods.describe("gmk")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: methods.describe("p_values"), "no guarantee to describe"),
        (lambda: methods.describe("gkm"), "Did you mean"),
        (lambda: methods.describe("gmk", strech=2), "Did you mean 'stretch'"),
        (lambda: methods.describe("bh", group="g"), "pass over="),
        (lambda: methods.describe("storey", n_tests="size"), "adaptive method"),
        (lambda: methods.describe("bh", n_rejcted=3), "Did you mean 'n_rejected'"),
        (lambda: methods.describe("bh", n_tests=10, n_rejected=11), "more than the 10 tests"),
        (lambda: methods.describe("bh", n_tests=10, n_total=20), "one family"),
        (lambda: methods.describe("bh", n_rejected=2.5), "whole number"),
        (lambda: methods.describe("bh", n_rejected=-1), "n_rejected must be"),
        (lambda: methods.describe("holm", weights="w"), "weights= works with"),
        (lambda: methods.Storey(lam=1), r"lam must be a number in \(0, 1\)"),
        (lambda: methods.RightBoundary(grid=[0.5, 0.2]), "rising order"),
        (lambda: methods.Quantile(k=1.5), "whole number"),
        (lambda: methods.Quantile(kappa=0.1), "bounded=True"),
        (lambda: methods.SeqStep(c=1), "c must be"),
        (lambda: methods.SeqStep(plus="yes"), "True or False"),
        (lambda: methods.Oracle(0), "pi0 must be"),
        (lambda: methods.Mixture(shifts=[1, 2]), "includes 0"),
        (lambda: methods.HeesenJanssen(grid=[0.5, 0.9]), "end at 1"),
        (lambda: methods.BRDependent(share=0.4), "share must be"),
    ],
)
def test_bad_settings_are_refused_when_the_value_is_made(call, message):
    with pytest.raises(InputError, match=message):
        call()
