"""summary, compare and diagnose, and what all reports share."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import ndtr

from fdr_frames import FdrWarning, InputError, fdr, methods
from tests.conformance.harness import P_VERBS, TABLES, clean_study, every_table
from tests.shared import study
from tests.support import forgotten, p_of, quiet, replicates

STUDY = clean_study()
REPORTS = {
    "pi0": {},
    "estimate": {"threshold": [0.01, 0.1]},
    "combine": {"group": "g"},
    "summary": {"alpha": 0.05},
    "compare": {"group": "g", "order": "rank", "alpha": 0.1},
    "diagnose": {"group": "g", "order": "p"},
}


@pytest.mark.slow
@every_table
@pytest.mark.parametrize("report", REPORTS)
@pytest.mark.parametrize("rows", [0, 1, 600])
def test_every_back_end_gives_the_same_report_in_the_order_of_its_keys(report, backend, rows):
    frame = STUDY.assign(family=STUDY.family.mask(STUDY.family == "a"), keep=STUDY.id % 9 > 0)[:rows]
    frame = frame.fdr.bh("p", over="family", where="keep")
    options = REPORTS[report] | {"over": "family", "where": "keep"}
    with quiet():
        expected, out = TABLES["pandas"](frame, report, options), TABLES[backend](frame[::-1], report, options)
    assert list(out.columns) == list(expected.columns)
    for name in out:
        assert [None if pd.isna(x) else x for x in out[name]] == [None if pd.isna(x) else x for x in expected[name]]
    if rows == 600:
        assert out.family.fillna("missing").unique().tolist() == ["b", "c", "missing"]


@pytest.mark.slow
@pytest.mark.parametrize("report", REPORTS)
@pytest.mark.parametrize("p", [[], [np.nan] * 3, [0.3] * 30, [0.0] * 30, [1.0] * 30])
def test_degenerate_input_gives_the_usual_columns(report, p):
    with quiet():
        out, usual = (
            getattr(each.fdr.bh("p").fdr, report)("p", **REPORTS[report])
            for each in (STUDY[: len(p)].assign(p=np.array(p, float)), STUDY)
        )
    assert out.dtypes.equals(usual.dtypes)


@pytest.mark.parametrize("report", REPORTS)
def test_logarithms_give_the_same_report(report):
    frame = STUDY.fdr.bh("p")
    plain = getattr(frame.fdr, report)("p", **REPORTS[report])
    logs = getattr(frame.assign(log=-np.log10(frame.p)).fdr, report)("log", scale="-log10", **REPORTS[report])
    pd.testing.assert_frame_equal(logs[plain.columns], plain)


def test_a_lazy_report_stays_lazy_and_a_later_filter_changes_nothing():
    plan = pl.from_pandas(STUDY).lazy().fdr.pi0("p", over="family")
    assert plan.collect_schema() == {"family": pl.String, "n_tests": pl.Int64, "pi0": pl.Float64, "lam": pl.Float64}
    for engine in ("in-memory", "streaming"):
        assert (
            plan.filter(pl.col("n_tests") > 200).head(1).select("pi0").collect(engine=engine).item()
            == plan.collect()["pi0"][0]
        )


def test_series_report_in_their_own_library_and_keys_keep_their_type():
    assert isinstance(pl.Series(STUDY.p).fdr.pi0(over=STUDY.g.tolist()), pl.DataFrame)
    keys = STUDY.g.astype("category")
    assert STUDY.p.fdr.pi0(over=keys).g.dtype == keys.dtype
    with pytest.raises(InputError, match="rename the key"):
        STUDY.rename(columns={"g": "lam"}).fdr.pi0("p", over="lam")


def test_summary_counts_a_result():
    frame = pd.DataFrame({"p": [0.001, 0.002, np.nan, 0.5, 0.9, np.nan], "f": list("aaaaab")})
    out = frame.fdr.bh("p", alpha=0.1, over="f", prefix="bh_").fdr.summary("p", 0.1, "bh_", over="f")
    assert out.iloc[0].tolist() == ["a", 4, 1, 2, 0.002, 0.2, 1 - 2 * 0.1 / 4]
    assert out.iloc[1].fillna(-1).tolist() == ["b", 0, 1, 0, -1, 0, -1]
    assert frame.fdr.bh("p", n_tests=40).fdr.summary("p", n_tests=40).ci_level[0] == 1 - 2 * 0.05 / 40


def test_summary_says_what_is_wrong_with_its_input():
    with pytest.raises(InputError, match="Run a verb"):
        STUDY.fdr.summary("p")
    with pytest.raises(InputError, match="prefix='bh_'"):
        forgotten(STUDY.fdr.bh("p", prefix="bh_")).fdr.summary("p")
    with pytest.warns(FdrWarning, match="not made at alpha=0.05"):
        STUDY.fdr.bh("p", alpha=0.2).fdr.summary("p", alpha=0.05)


def test_compare_counts_what_each_verb_rejects_with_bh_first():
    table = STUDY.fdr.compare("p", group="g", order="rank")
    assert table.iloc[0].tolist()[:2] == ["bh", 0.05]
    verbs = dict(zip(methods.catalogue().name, methods.catalogue().verb, strict=True))
    for name, alpha, count, guarantee in table.itertuples(index=False):
        verb = verbs.get(name, "gmk")
        options = {
            "adjust": {"method": name},
            "adaptive": {"method": name},
            "qvalue": {},
            "ihw": {"group": "g", "method": name},
            "accumulate": {"h": name, "order": "rank"},
            "gmk": {"group": "g", "model": name[4:-1] or "mixture"},
        }.get(verb, {"group": "g"})
        assert getattr(STUDY.fdr, verb)("p", alpha=alpha, **options).rejected.sum() == count, name
        assert any(kind in guarantee for kind in ("finite-sample", "asymptotic", "not proved"))
    compared = set(P_VERBS) - {"online"}  # its order is time, and says nothing of promise
    assert table.method.nunique() == sum(verb in compared for verb in verbs.values()) - 1  # all but "none"
    assert "voids" in STUDY.fdr.compare.__doc__


def test_a_row_without_an_order_is_left_out_of_the_accumulation_tests_alone():
    frame = STUDY.assign(rank=STUDY["rank"].mask(STUDY.id % 3 == 0), f=STUDY.id % 2)
    counts = frame.fdr.compare("p", order="rank", alpha=0.05, over="f").groupby("method").n_rejected.sum()
    assert counts["bh"] == frame.fdr.bh("p", over="f").rejected.sum()
    assert counts["forwardstop"] == frame.fdr.accumulate("p", order="rank", over="f").rejected.sum()


def test_reports_sort_intervals_and_explain_misuse():
    bins = pd.cut(STUDY.id, [-1, 5, 10, 600])
    assert STUDY.fdr.combine("p", bins).n_tests.tolist() == [6, 5, 589]
    with pytest.raises(InputError, match="pass over="):
        STUDY.fdr.pi0("p", group="g")
    with pytest.raises(InputError, match="3 values, but there are 600 rows"):
        pl.from_pandas(STUDY).fdr.pi0("p", where=np.ones(3, bool))


def test_compare_lists_only_what_applies():
    assert not {"gbh", "seqstep"} & set(STUDY.fdr.compare("p").method)
    with_covariate = STUDY.fdr.compare("p", covariate="rank", alpha=0.05).set_index("method").n_rejected
    assert with_covariate["gmk"] == STUDY.fdr.gmk("p", covariate="rank").rejected.sum()
    with pytest.raises(InputError, match="top hits"):
        fdr(np.arange(1, 101) / 800).compare()
    assert "jin" not in set(fdr(STUDY.p.round(2).clip(0.01)).compare().method)  # whose verb would refuse the ties


def findings(p, **columns):
    table = pd.DataFrame({"p": p, **columns}).fdr.diagnose("p", **{name: name for name in columns})
    assert (table.detail.str.len() > 10).all()
    assert (table.advice.str.len() > 10).all()
    return table.finding.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_diagnose_speaks_on_each_fault_and_on_no_other(seed):
    rng = np.random.default_rng(seed)
    m = 4000
    p, z, labels = p_of(rng, rng.random(m) < 0.15), rng.normal(size=m), rng.integers(8, size=m)
    assert findings(p, group=labels, order=z, covariate=z) == []
    assert findings(np.where(rng.random(m) < 0.1, 1, p)) == ["spike at 1"]
    assert findings(ndtr(z + rng.choice([-3, 0, 0, 0, 3], m))) == ["U shape"]
    assert findings(2 * ndtr(-0.7 * abs(z))) == ["rise towards 1"]
    assert findings(np.where(p < 0.001, p, ndtr(0.7 * z))) == ["hump in the middle"]
    for cut in (0.01, 0.05, 0.3, 0.8):
        assert findings(p[p < cut]) == ["cut list"]
    for coarse in (p.round(2), np.ceil(p * 20) / 20, np.ceil(p * 252) / 252, [float(f"{x:.2g}") for x in p]):
        assert findings(coarse) == ["coarse rounding or lattice"]
    assert findings(p[:15]) == ["too few tests"]
    assert findings(p, group=p < 0.05) == findings(p, group=pd.qcut(p, 4)) == ["group derived from p"]
    assert findings(p, order=p * np.exp(0.2 * z)) == ["order derived from p"]
    assert findings(p, covariate=-p) == ["covariate derived from p"]
    for odd in (ndtr(0.5 * z), 2 * ndtr(-0.5 * abs(z))):
        assert "group with non-uniform nulls" in findings(np.where(labels == 3, odd, p), group=labels)


def test_diagnose_names_the_group_the_spike_and_the_one_sided_tests():
    frame = replicates(0, 1, 3000, 0.1, groups=6)
    table = frame.assign(p=frame.p.where(frame.g != 4, ndtr(frame.z / 3))).fdr.diagnose("p", "g")
    assert table.detail.iloc[-1].endswith("group 4.")
    assert "spike at 1" in findings([0.001, 0.002, 1, 1, 1, 1])
    u_shape = fdr([0.001, 0.01, 0.02, 0.97, 0.98, 0.99]).diagnose().iloc[0]
    assert u_shape.finding == "U shape"
    assert "one-sided" in u_shape.advice.lower()
    assert "spike at 1" in study("amnesia").fdr.diagnose("p").finding.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m", "share", "shift", "groups"),
    [
        (100, 0.1, 3, 2),
        (500, 0, 0, 5),
        (2000, np.linspace(0.8, 0, 2000), 2, 40),
        (5000, 0.9, 4, 3),
        (20_000, 0.01, 3, 200),
    ],
)
def test_diagnose_stays_quiet_on_healthy_studies(m, share, shift, groups):
    table = replicates(1, 100, m, share, shift, groups).fdr.diagnose("p", "g", "x", over="rep")
    assert table.rep.nunique() <= 5
