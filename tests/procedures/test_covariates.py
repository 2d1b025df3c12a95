"""A list of covariates: how it is read, what it must not depend on, and its level and power."""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner
from scipy.special import expit, ndtr

import fdr_frames
from fdr_frames import FdrWarning, InputError, fdr, methods, simulate
from fdr_frames._cli import main
from fdr_frames._engine.procedures.signals import cells
from tests.conformance.harness import TABLES
from tests.shared import shared
from tests.support import assert_controls, awkward_families, quiet, true_discoveries

both_verbs = pytest.mark.parametrize("verb", ["gmk", "ihw"])
same = np.testing.assert_array_equal


def studies(count, m, columns, share_of, seed=0):
    """Signals of size 2.5, whose chance is a function of the uniform covariates x0, x1, ..."""
    rng = np.random.default_rng(seed)
    x = rng.random((columns, count * m))
    share = share_of(*x) * np.ones(count * m)
    is_signal = rng.random(count * m) < share
    z = rng.normal(2.5 * is_signal)
    lfdr = (1 - share) / (1 - share + share * np.exp(2.5 * z - 2.5**2 / 2))
    frame = pd.DataFrame({"rep": np.arange(count * m) // m, "p": ndtr(-z), "lfdr": lfdr, "is_signal": is_signal})
    return frame.assign(**{f"x{j}": column for j, column in enumerate(x)})


def names(count):
    return [f"x{j}" for j in range(count)]


def mixed(m=1200, count=1):
    """Every kind of covariate, with ties and gaps. The labels' effects follow neither their names nor their numbers."""
    frame = studies(count, m, 3, lambda x0, x1, x2: expit(3 * x0 + 3 * x1 - 6 + 3 * (np.floor(4 * x2) % 2)))
    row, level = np.arange(len(frame)), np.floor(4 * frame.x2).astype(int)
    return frame.assign(
        gappy=frame.x0.round(2).mask(row % 9 == 0),
        time=(pd.Timestamp("2020-01-01") + pd.to_timedelta((frame.x1 * 900).round(), "D")).dt.as_unit("us"),
        grade=pd.Categorical.from_codes((frame.x1 * 3).astype(int), ["low", "mid", "high"], ordered=True),
        chromosome=np.where(row < len(row) // 3, level.astype(str), np.array(["0", "1", "X", "Y"])[level]),
        level=level,
        g=row % 3,
    )


def q_of(frame, verb, covariate, **options):
    return getattr(frame.fdr, verb)("p", covariate=covariate, **options).q_value.to_numpy()


@pytest.mark.slow
@both_verbs
def test_what_counts_by_rank_and_what_as_labels(verb):
    frame = mixed()

    def q(*covariate):
        return q_of(frame, verb, list(covariate))

    same(q("x0"), q_of(frame, verb, "x0"))
    same(q("x0", "time", "grade"), q(np.exp(frame.x0), frame.time.rank(), frame.grade.cat.codes))
    as_labels = q("x0", frame.level.astype("category"))
    same(as_labels, q("x0", frame.level.map({0: "d", 1: None, 2: "a", 3: "7"})))
    assert (as_labels != q("x0", "level")).any()
    same(q(frame.level.astype(str)), getattr(frame.fdr, verb)("p", group="level").q_value)
    same(q("x0", np.full(len(frame), np.nan), np.full(len(frame), "one")), q("x0"))


@pytest.mark.slow
@pytest.mark.parametrize("backend", TABLES)
def test_every_table_reads_the_list_alike(backend):
    frame = mixed(400, 2)
    options = {"covariate": ["gappy", "time", "grade", "chromosome"], "over": "rep"}
    if backend in ("duckdb", "polars", "lazy", "streaming"):  # they drop the order of Arrow's categories
        options["covariate"].remove("grade")
    same(TABLES[backend](frame, "gmk", options).q_value, q_of(frame, "gmk", **options))


def test_categories_that_are_numbers_stay_labels_between_partitions():
    frame = mixed(400, 2).astype({"level": "category"})
    options = {"covariate": ["x0", "level"], "over": "rep"}
    same(TABLES["dask"](frame, "ihw", options).q_value, q_of(frame, "ihw", **options))


def test_columns_may_be_values_or_expressions_and_one_column_may_be_a_list():
    frame = mixed(400)[["p", "x0", "chromosome"]]
    expected, table = q_of(frame, "gmk", ["x0", "chromosome"]), pl.from_pandas(frame)
    for convert in (lambda each: each, np.asarray, list, pl.from_pandas):
        same(fdr(convert(frame.p)).gmk(covariate=[convert(frame.x0), convert(frame.chromosome)]), expected)
    same(table.select(pl.col("p").fdr.gmk(covariate=["x0", "chromosome"])).to_series(), expected)
    same(table.fdr.gmk("p", covariate=(pl.col("x0") * 2, "chromosome"))["q_value"], expected)
    grades = pl.Series(mixed(400).grade.astype(str), dtype=pl.Enum(["low", "mid", "high"]))
    same(table.fdr.gmk("p", covariate=["x0", grades])["q_value"], q_of(mixed(400), "gmk", ["x0", "grade"]))
    same(frame.set_axis([0, 1, 2], axis=1).fdr.gmk(0, covariate=[1, 2]).q_value, expected)
    same(q_of(frame, "gmk", frame.x0.tolist()), q_of(frame, "gmk", "x0"))


def test_the_flag_may_be_repeated(tmp_path):
    frame = mixed(400)[["p", "gappy", "chromosome"]]
    frame.to_csv(tmp_path / "in.csv", index=False)
    for flags in (["--covariate", "gappy", "--covariate", "chromosome"], ["--covariate", "gappy,chromosome"]):
        result = CliRunner().invoke(main, ["gmk", str(tmp_path / "in.csv"), "--p", "p", *flags], catch_exceptions=False)
        found = pd.read_csv(io.StringIO(result.stdout)).q_value
        np.testing.assert_allclose(found, q_of(frame, "gmk", ["gappy", "chromosome"]), rtol=1e-12)


@pytest.mark.slow
@both_verbs
@pytest.mark.parametrize("sample", [cells._SAMPLE, 200], ids=["all cells", "a sample"])
def test_the_order_of_rows_and_columns_label_names_and_other_families_change_nothing(verb, sample, monkeypatch):
    monkeypatch.setattr(cells, "_SAMPLE", sample)
    frame = mixed(1500, 2).assign(p=lambda d: d.p.round(3).clip(1e-4, 0.999))
    columns = ["gappy", "time", "grade", "chromosome"]
    expected = q_of(frame[:1500], verb, columns, group="g")
    other = frame.sample(frac=1, random_state=0).assign(g=-frame.g, chromosome=frame.chromosome.str.lower() + "!")
    found = getattr(other.fdr, verb)("p", covariate=columns[::-1], group="g", over="rep").sort_index()
    same(found.q_value[:1500], expected)


@both_verbs
def test_awkward_families_get_what_they_get_alone(verb):
    frame = awkward_families(0, count=15).assign(label=lambda d: d.g.astype(str), gap=lambda d: d.g.mask(d.g > 0))
    options = {"covariate": ["rank", "label", "gap"], "assume_complete": True}
    with quiet():
        together = q_of(frame, verb, over="family", **options)
        for _, family in frame.groupby("family"):
            same(together[family.index], q_of(family, verb, **options))


def test_families_with_few_and_with_many_cells_get_what_they_get_alone():
    frame = mixed(2000, 2).assign(x1=lambda d: d.x1.where(d.rep == 0, 0.5))
    alone = [q_of(part, "gmk", ["x0", "x1"], stretch=2) for _, part in frame.groupby("rep")]
    same(q_of(frame, "gmk", ["x0", "x1"], stretch=2, over="rep"), np.concatenate(alone))


def test_a_derived_column_is_named():
    frame = mixed().assign(score=lambda d: -np.log(d.p), hit=lambda d: np.where(d.p < 0.05, "yes", "no"))
    for name in ("score", "hit"):
        with pytest.raises(InputError, match=f"`covariate` '{name}' looks derived"):
            frame.fdr.gmk("p", covariate=["x0", name])
    (row,) = frame.fdr.diagnose("p", covariate=["x0", "score", "chromosome"]).itertuples()
    assert row.finding == "covariate derived from p"
    assert "'score'" in row.detail
    assert "x0" not in row.detail
    assert frame.fdr.diagnose("p", covariate=["x0", "chromosome"]).empty


@pytest.mark.slow
@pytest.mark.parametrize("backend", TABLES)
def test_a_fold_change_is_caught_although_its_standard_errors_differ_widely(backend):
    rng = np.random.default_rng(0)
    mean, z = np.exp(rng.normal(2, 3.5, 8000)), rng.normal(size=8000)
    se = 0.1 + 2 / np.sqrt(mean + 0.3)
    frame = pd.DataFrame({"p": 2 * ndtr(-np.abs(z)), "mean": mean, "lfc": z * se, "earlier": rng.normal(0, se)})
    with pytest.raises(InputError, match="`covariate` 'lfc' looks derived"):
        TABLES[backend](frame, "ihw", {"covariate": ["mean", "lfc"]})
    assert frame.fdr.diagnose("p", covariate="lfc").finding.tolist() == ["covariate derived from p"]
    assert frame.fdr.diagnose("p", covariate=["mean", "earlier"]).empty


def test_several_columns_may_be_a_frame_a_matrix_an_index_or_a_selector():
    frame = mixed(600)[["p", "x0", "x1"]]
    expected, both = q_of(frame, "gmk", ["x0", "x1"]), frame[["x0", "x1"]]
    for covariate in (both, both.to_numpy(), frame.columns[1:], pl.col("x0", "x1"), ["x0", "x1", "x0"]):
        same(q_of(frame, "gmk", covariate), expected)
    for covariate in (pl.from_pandas(both), pl.col("^x.$")):
        same(pl.from_pandas(frame).fdr.gmk("p", covariate=covariate)["q_value"], expected)


def test_dates_as_text_count_by_rank_and_fractions_as_text_get_a_warning():
    frame = mixed(600)
    frame["time"] = frame.time.mask(frame.index % 50 == 0)
    same(q_of(frame, "gmk", ["x0", frame.time.dt.strftime("%Y-%m-%d")]), q_of(frame, "gmk", ["x0", "time"]))
    with pytest.warns(FdrWarning, match="its numbers lose their order"):
        q_of(frame, "gmk", ["x0", frame.x1.round(1).astype(str)])
    with pytest.raises(InputError, match="holds complex128"):
        q_of(frame, "gmk", ["x0", frame.x1 * 1j])


def test_the_plot_pools_rare_labels_so_that_their_noise_is_no_trend():
    plt = pytest.importorskip("matplotlib.pyplot")
    frame = mixed(2000).assign(useless=lambda d: (d.index % 500).astype(str))
    ax = frame.fdr.plot.thresholds("p", covariate=["x0", "useless"])
    (line,) = (line for line in ax.lines if line.get_label() == "useless")
    assert np.diff(line.get_xdata()).max() == pytest.approx(96)
    assert "others" in {text.get_text() for text in ax.texts}
    plt.close(ax.figure)


@pytest.mark.slow
@pytest.mark.parametrize("over", [None, "rep"])
@pytest.mark.parametrize("covariate", ["x0", ["x0", "chromosome"]], ids=str)
def test_compare_takes_covariates_beside_an_order(covariate, over):
    frame = mixed(600, 2)
    with quiet():
        table = frame.fdr.compare("p", covariate=covariate, order="x1", descending=True, over=over, alpha=0.4)
        head = frame.fdr.accumulate("p", order="x1", descending=True, over=over, alpha=0.4)
        q = q_of(frame, "gmk", covariate, over=over)
    counts = table.groupby("method").n_rejected.sum()
    assert counts["forwardstop"] == head.rejected.sum() > 0
    assert counts["gmk"] == (q <= 0.4).sum()


def test_compare_and_describe_take_the_list():
    frame, columns = mixed(), ["x0", "chromosome"]
    counts = frame.fdr.compare("p", covariate=columns, alpha=0.05).set_index("method").n_rejected
    assert [counts[verb] for verb in ("gmk", "ihw")] == [
        (q_of(frame, v, columns) <= 0.05).sum() for v in ("gmk", "ihw")
    ]
    assert '"x0" and "chromosome" as covariates' in methods.describe("gmk", covariate=columns)


@both_verbs
def test_the_plot_has_a_line_for_each_column(verb):
    plt = pytest.importorskip("matplotlib.pyplot")
    frame, side = mixed(2000).drop(columns="lfdr"), {"covariate": ["x0", "chromosome"], "group": "g", "alpha": 0.2}
    ax = frame.fdr.plot.thresholds("p", method=verb, **side)
    drawn = {line.get_label(): np.array(line.get_ydata())[::2] for line in ax.lines}
    assert list(drawn) == ["x0", "chromosome", "g", "bh"]
    assert {"X", "Y"} <= {text.get_text() for text in ax.texts}
    out = getattr(frame.fdr, verb)("p", details=True, **side)
    top = out.nlargest(100, "x0")
    expected = top.threshold.mean() if verb == "ihw" else top.p.nsmallest(top.rejected.sum()).max()
    assert drawn["x0"][-1] == pytest.approx(expected)
    assert drawn["x0"][-1] > 2 * np.nanmedian(drawn["x0"][:8])
    frame[:0].fdr.plot.thresholds("p", method=verb, ax=ax, **side)
    plt.close(ax.figure)


def test_mistakes_are_explained():
    frame = mixed(300)
    for columns in (["x0", "chromosom"], ["tme", "chromosom"]):
        with pytest.raises(InputError, match="Did you mean"):
            frame.fdr.gmk("p", covariate=columns)
    with pytest.raises(InputError, match="has 3 values, but there are 300 rows"):
        fdr(frame.p).gmk(covariate=[frame.x0, [1, 2, 3]])
    with pytest.raises(InputError, match="empty list"):
        frame.fdr.ihw("p", covariate=[])
    with pytest.warns(FdrWarning, match="'x1' is text or categories"):
        frame.astype({"x1": str}).fdr.gmk("p", covariate=["x0", "x1"])


@pytest.mark.slow
def test_threads_change_nothing():
    frame = studies(1, 300_000, 3, lambda x0, x1, _: 0.1 * x0 * x1)
    found = []
    for threads in (1, 2):
        fdr_frames.set_threads(threads)
        try:
            found.append(q_of(frame, "gmk", names(3)))
        finally:
            fdr_frames.set_threads(None)
    same(*found)
    oracle = frame.fdr.clfdr("p", lfdr="lfdr")
    assert ((found[0] <= 0.05) & frame.is_signal).sum() >= 0.95 * true_discoveries(oracle)


def run(frame, verb, covariate):
    with quiet():
        return getattr(frame.fdr, verb)("p", covariate=covariate, alpha=0.1, over="rep", assume_complete=True)


@pytest.mark.slow
@both_verbs
def test_ten_covariates_hold_the_level_among_nulls(verb):
    assert_controls(run(studies(250, 60, 10, lambda *x: 0), verb, names(10)), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("verb", "least"), [("gmk", 0.95), ("ihw", 0.92)])
def test_two_covariates_that_share_the_information_near_the_oracle(verb, least):
    frame = studies(4, 10_000, 2, lambda x0, x1: expit(4 * (x0 + x1) - 7))
    ours = run(frame, verb, names(2))
    assert_controls(ours, 0.1)
    assert true_discoveries(ours) >= least * true_discoveries(frame.fdr.clfdr("p", lfdr="lfdr", alpha=0.1, over="rep"))


@pytest.mark.slow
@both_verbs
def test_five_useless_covariates_cost_little(verb):
    frame = studies(8, 2000, 6, lambda x0, *_: 0.4 * x0**2)
    assert true_discoveries(run(frame, verb, names(6))) >= 0.97 * true_discoveries(run(frame, verb, "x0"))


@pytest.mark.slow
def test_ihw_holds_on_real_noise_with_the_mean_and_the_sd():
    samples = pd.read_parquet(shared("data/noise/bladder.parquet"))
    pi0 = 1 - 0.08 * samples.mean(axis=1).rank(pct=True) ** 3
    data = simulate.resampled_study(samples, n=10, pi0=pi0, effect=(0.8, 2), replicates=40)
    assert_controls(run(data.assign(rep=data.replicate), "ihw", ["mean", "sd"]), 0.1)


@pytest.mark.parametrize("name", ["bottomly", "estrogen2"])
def test_gmk_matches_its_peers_on_real_studies(name):
    known = json.loads(shared("data/several/peers.json").read_text())[name]
    with quiet():
        q = q_of(pd.read_parquet(shared(f"data/several/{name}.parquet")), "gmk", known["covariates"], independent=True)
    best = max(sum(known["discoveries"][peer]) for peer in ("adaptgmm_p", "camt"))
    assert sum((q <= alpha).sum() for alpha in (0.05, 0.1, 0.2)) >= 0.97 * best
