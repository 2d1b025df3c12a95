"""One null vector for all rows, one match for each spectrum, and `combine` across columns."""

import numpy as np
import pandas as pd
import polars as pl
import polars.selectors as cs
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from scipy import stats

import fdr_frames
from fdr_frames import InputError, fdr, methods
from fdr_frames._cli import main
from tests.conformance.harness import RUNNERS, TABLES, clean_study
from tests.support import assert_controls, quiet

RNG = np.random.default_rng(0)
NULL = RNG.normal(size=199).round(1)
STATISTICS = pd.DataFrame({"p": (RNG.normal(size=199) * 2).round(1)})  # as many rows as draws, on purpose
TURNED = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}


@pytest.mark.parametrize("alternative", TURNED)
@pytest.mark.parametrize("form", [np.asarray, list, pd.Series, pl.Series])
def test_one_vector_is_a_null_that_all_rows_share(alternative, form):
    turn = TURNED[alternative]
    expected = [(1 + (turn(NULL) >= turn(each)).sum()) / 200 for each in STATISTICS.p]
    for pool in (True, False):
        found = STATISTICS.fdr.empirical_p("p", null=form(NULL), alternative=alternative, pool=pool, name="new")
        assert found.new.tolist() == expected
    assert STATISTICS.fdr.maxt("p", null=form(NULL), alternative=alternative).p_adjusted.tolist() == expected


def test_it_equals_scipys_monte_carlo_test():
    draws = iter(NULL[:, None, None])
    expected = stats.monte_carlo_test(
        [1.5], lambda size: next(draws), lambda x, axis: x.sum(axis), n_resamples=199, batch=1, alternative="greater"
    )
    assert fdr([1.5]).empirical_p(null=NULL, alternative="greater") == [expected.pvalue]


@pytest.mark.parametrize("backend", RUNNERS)
def test_every_back_end_takes_a_vector(backend):
    for verb in ("maxt", "empirical_p"):
        options = {"null": NULL[:50], "name": "new"}
        assert (
            RUNNERS[backend](STATISTICS, verb, options).new.tolist()
            == RUNNERS["pandas"](STATISTICS, verb, options).new.tolist()
        )


def test_numbers_that_name_columns_are_still_columns():
    frame = pd.DataFrame(RNG.normal(size=(30, 4)))
    expected = frame.add_prefix("c").fdr.empirical_p("c0", null=["c1", "c2", "c3"], pool=False).p
    assert frame.fdr.empirical_p(0, null=[1, 2, 3], pool=False).p.equals(expected)


def test_maxima_alone_hold_the_family_wise_rate_and_find_no_more_than_the_step_down():
    rng, errors = np.random.default_rng(1), 0
    for _ in range(600):
        z = 0.7 * rng.normal(size=40) + 0.7 * rng.normal(size=(12, 40))
        q = fdr(z[:, 0] + 4 * (np.arange(12) < 3)).maxt(null=np.abs(z[:, 1:]).max(axis=0), alpha=0.2)
        errors += (q[3:] <= 0.2).any()
    assert 0.1 < errors / 600 < 0.2 + 3 * np.sqrt(0.16 / 600)
    assert (q >= fdr(z[:, 0] + 4 * (np.arange(12) < 3)).maxt(null=z[:, 1:])).all()


def matches(seed, spectra=300, runs=2):
    """Three targets and three decoys for each spectrum. In 40% of them the first target is true."""
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(runs), range(spectra), range(6)], names=["rep", "scan", "match"])
    frame = index.to_frame(index=False).sample(frac=1, random_state=seed, ignore_index=True)
    is_signal = (frame.match == 0) & (frame.scan % 5 < 2)
    return frame.assign(
        decoy=frame.match > 2, is_signal=is_signal, p=(rng.normal(size=len(frame)) + 4 * is_signal).round(1)
    )


@pytest.mark.parametrize("backend", TABLES)
@pytest.mark.parametrize("descending", [True, False])
def test_only_the_best_row_of_a_spectrum_competes_and_a_tie_goes_to_the_decoy(backend, descending):
    frame = matches(0).assign(p=lambda frame: frame.p if descending else -frame.p)
    best = frame.sort_values(["p", "decoy"], ascending=[not descending, False], kind="stable").drop_duplicates(
        ["rep", "scan"]
    )
    options = {"decoy": "decoy", "over": "rep", "descending": descending}
    expected = best.fdr.decoy("p", **options).q_value.reindex(frame.index)
    np.testing.assert_array_equal(TABLES[backend](frame, "decoy", options | {"spectrum": "scan"}).q_value, expected)


def test_the_competition_of_spectra_holds_its_level_and_needs_every_name():
    assert_controls(matches(1, 100, 400).fdr.decoy("p", decoy="decoy", spectrum="scan", over="rep", alpha=0.1), 0.1)
    with pytest.raises(InputError, match="Name every row's spectrum"):
        matches(1).assign(scan=lambda frame: frame.scan.mask(frame.scan < 9)).fdr.decoy(
            "p", decoy="decoy", spectrum="scan"
        )


WIDE = pd.DataFrame(RNG.random((300, 3)) ** 2, columns=["a", "b", "c"]).mask(RNG.random((300, 3)) < 0.25)


@pytest.mark.parametrize("method", ["simes", "bonferroni", "fisher", "stouffer", "cauchy", "harmonic", "tippett"])
def test_combining_columns_is_combining_the_long_table_by_row(method):
    weighs = method in ("simes", "stouffer", "cauchy", "harmonic")
    long = WIDE.reset_index().melt("index").assign(w=lambda frame: frame.variable.map({"a": 1, "b": 2, "c": 5}))
    with quiet():
        expected = long.fdr.combine("value", "index", method=method, weights="w" if weighs else None).p
        found = WIDE.fdr.combine(["a", "b", "c"], method=method, weights=[1, 2, 5] if weighs else None)
    pd.testing.assert_frame_equal(found, WIDE.assign(p=expected), rtol=1e-12)


def test_it_equals_scipy_and_is_uniform_for_nulls():
    frame = pd.DataFrame(RNG.random((4000, 3)), columns=["a", "b", "c"])
    found = frame.fdr.combine(["a", "b", "c"], method="fisher").p
    np.testing.assert_allclose(found, stats.combine_pvalues(frame.to_numpy(), axis=1).pvalue, rtol=1e-10)
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_columns_are_combined_on_every_back_end_and_in_logarithms(tmp_path):
    expected = WIDE.fdr.combine(["a", "b", "c"], at_least=2).p
    logs = -np.log10(WIDE)
    logs.to_parquet(tmp_path / "in.parquet")
    options = {"at_least": 2, "scale": "-log10"}
    found = [
        pl.from_pandas(logs).lazy().fdr.combine(cs.all(), **options).collect().to_pandas(),
        fdr(pq.read_table(tmp_path / "in.parquet")).combine(["a", "b", "c"], **options).to_pandas(),
        fdr_frames.scan(tmp_path / "in.parquet").combine(["a", "b", "c"], **options).collect().to_pandas(),
        fdr(pytest.importorskip("dask.dataframe").from_pandas(logs, 2)).combine(["a", "b", "c"], **options).compute(),
    ]
    for each in found:
        np.testing.assert_allclose(each.p, expected, rtol=1e-12)
        np.testing.assert_allclose(each.neg_log10_p, -np.log10(expected), rtol=1e-12)


@pytest.mark.parametrize(
    ("verb", "options", "words"),
    [
        ("combine", {"group": "gene", "method": "fisher", "at_least": 2}, ["Fisher's rule", "fewer than 2", "Heller"]),
        ("combine", {"p": ["a", "b"]}, ['in each row across "a" and "b"', "Simes, R"]),
        ("empirical_p", {"null": "perm_*"}, ["pools the null statistics", "share one null law"]),
        ("empirical_p", {"null": "perm_*", "pool": False}, ["its own null statistics", "Phipson"]),
        ("empirical_p", {"null": NULL}, ["one sample from the null"]),
        ("empirical_null", {"group": "site"}, ["not proved, to be valid", 'each group of "site"', "Efron, B"]),
        ("maxt", {"null": NULL}, ["single-step", "at level 0.05"]),
        ("decoy", {"decoy": "d", "spectrum": "scan"}, ['each spectrum of "scan"', "at level 0.05"]),
    ],
)
def test_their_paragraphs(verb, options, words):
    text = methods.describe(verb, **options)
    assert [each for each in words if each not in text] == []
    assert ("at level" in text) == ("at level 0.05" in words)
    assert "setting" not in text


def test_a_result_remembers_that_its_null_was_a_vector():
    assert "single-step" in methods.describe(STATISTICS.fdr.maxt("p", null=NULL))
    assert "across" in methods.describe(WIDE.fdr.combine(["a", "b"]))


STUDY = clean_study().assign(
    other=lambda frame: frame.p**2,
    scan=lambda frame: frame.id // 2,
    decoy=lambda frame: frame.p > 0.6,
    score=lambda frame: -frame.p,
)
COMMANDS = [
    ("bh --p p --cost w", {"p": "p", "cost": "w"}),
    ("adaptive --p p --block family,g", {"p": "p", "block": ["family", "g"]}),
    ("adjust --p p --method sharpened", {"p": "p", "method": "sharpened"}),
    ("decoy --score score --decoy decoy --spectrum scan", {"score": "score", "decoy": "decoy", "spectrum": "scan"}),
    ("maxt --statistic rank --null null.txt", {"statistic": "rank", "null": NULL}),
    ("combine --p p,other --prefix both_ --weights 1,2", {"p": ["p", "other"], "prefix": "both_", "weights": [1, 2]}),
    ("bound --p p --selected rank<-2 --group g", {"p": "p", "selected": STUDY["rank"] < -2, "group": "g"}),
]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["in.csv", "in.parquet"])
@pytest.mark.parametrize(("line", "options"), COMMANDS, ids=[line.split()[0] for line, _ in COMMANDS])
def test_each_is_a_command(line, options, source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("null.txt", NULL)
    STUDY.to_csv(source, index=False) if source == "in.csv" else STUDY.to_parquet(source)
    verb, *flags = line.split()
    outcome = CliRunner().invoke(main, [verb, source, *flags, "-o", "out.parquet"])
    assert outcome.exit_code == 0, outcome.output
    pd.testing.assert_frame_equal(
        pd.read_parquet("out.parquet"), getattr(STUDY.fdr, verb)(**options), check_dtype=False
    )
