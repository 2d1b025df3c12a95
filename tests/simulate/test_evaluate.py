"""`evaluate` against a literal computation."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

from fdr_frames import FdrWarning, InputError, methods, simulate

DATA = simulate.study(40, shift=2, replicates=60)


def fixed_cutoff(data, alpha, over):
    return data["p"] <= alpha


def test_it_equals_a_loop_over_the_replicates():
    data = DATA.sample(frac=0.9, random_state=0)  # shuffled, and of unequal sizes
    table = simulate.evaluate(data, "bh", alpha=[0.05, 0.3])
    assert table[["procedure", "alpha", "replicates"]].to_numpy().tolist() == [["bh", 0.05, 60], ["bh", 0.3, 60]]
    for row in table.itertuples():
        counts, fdp, power = [], [], []
        for _, one in data.groupby("replicate"):
            found = one["is_signal"][stats.false_discovery_control(one["p"]) <= row.alpha]
            counts.append(len(found))
            fdp.append((~found).sum() / max(len(found), 1))
            power.append(found.sum() / one["is_signal"].sum())
        expected = [np.mean(counts), np.mean(fdp), stats.sem(fdp), np.mean(power), stats.sem(power)]
        assert [row.n_rejected, row.fdr, row.fdr_se, row.power, row.power_se] == pytest.approx(expected)


def test_a_procedure_is_called_once_for_all_replicates():
    calls = []

    def spy(data, alpha, over):
        calls.append((len(data), alpha, over))
        return fixed_cutoff(data, alpha, over)

    assert simulate.evaluate(DATA, spy, alpha=0.1)["procedure"].tolist() == ["spy"]
    assert calls == [(2400, 0.1, "replicate")]


def test_every_form_of_a_procedure_gives_the_same_figures():
    procedures = {
        "name": "bh",
        "verb": simulate.verb("adjust", method=methods.BH()),
        "frame": lambda data, **options: data.fdr.bh("p", **options),
        "polars": lambda data, **options: pl.from_pandas(data).fdr.bh("p", **options),
        "array": lambda data, **options: data.fdr.bh("p", **options)["rejected"].to_numpy(),
    }
    table = simulate.evaluate(DATA, procedures).set_index("procedure")
    assert list(table.index) == list(procedures)
    assert len(table.drop_duplicates()) == 1


def test_a_replicate_whose_p_values_are_all_small_is_not_taken_for_top_hits():
    data = pd.DataFrame({"replicate": 0, "p": np.linspace(0.001, 0.3, 100), "is_signal": True})
    assert simulate.evaluate(data, "adaptive")["fdr"][0] == 0
    with pytest.raises(InputError, match="top hits"):
        simulate.evaluate(data, simulate.verb("adaptive", assume_complete=False))


def test_a_verbs_advice_is_silent_inside_evaluate_alone():
    assert simulate.evaluate(DATA, "qvalue")["power"][0] > 0
    with pytest.warns(FdrWarning, match="adaptive"):
        DATA.fdr.qvalue("p", over="replicate")


def test_columns_may_have_other_names():
    own = DATA.rename(columns={"p": "pval", "is_signal": "real"}).assign(run=lambda d: d.pop("replicate").astype(str))
    table = simulate.evaluate(own, simulate.verb("bh", p="pval"), truth="real", over="run")
    pd.testing.assert_frame_equal(table, simulate.evaluate(DATA, "bh"))


def test_relative_power_has_the_error_of_a_paired_ratio():
    table = simulate.evaluate(DATA, {"BH": "bh", "cutoff": fixed_cutoff}, baseline="cutoff")
    assert table["relative_power"].tolist() == pytest.approx([table["power"][0] / table["power"][1], 1])
    found = DATA.fdr.bh("p", over="replicate").assign(cutoff=DATA["p"] <= 0.05).query("is_signal")
    counts = found.groupby("replicate")[["rejected", "cutoff"]].sum().to_numpy()
    resampled = counts[np.random.default_rng(0).integers(60, size=(4000, 60))].sum(axis=1)
    assert table["relative_power_se"].tolist() == pytest.approx([np.std(np.divide(*resampled.T)), 0], rel=0.05)


def test_what_cannot_be_estimated_is_missing():
    no_signals = simulate.evaluate(simulate.study(20, pi0=1, replicates=2000), "bh", baseline="bh").iloc[0]
    assert no_signals["fdr"] == pytest.approx(0.05, abs=3 * no_signals["fdr_se"])
    assert no_signals[["power", "power_se", "relative_power"]].isna().all()
    once = simulate.evaluate(simulate.study(), "bh").iloc[0]
    assert once["power"] > 0
    assert once[["fdr_se", "power_se"]].isna().all()


def test_power_leaves_out_replicates_without_signals():
    data = pd.DataFrame({"replicate": [0, 0, 1, 1], "p": [0.01, 0.9] * 2, "is_signal": [True, True, False, False]})
    assert simulate.evaluate(data, fixed_cutoff).loc[0, ["fdr", "power"]].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.evaluate(pl.from_pandas(DATA), "bh"), "got polars.DataFrame. Convert"),
        (lambda: simulate.evaluate(DATA.head(0), "bh"), "no rows"),
        (lambda: simulate.evaluate(DATA, "bh", truth="signal"), "Did you mean 'is_signal'"),
        (lambda: simulate.evaluate(DATA, "bh", over=["replicate"]), "over= must name one column"),
        (lambda: simulate.evaluate(DATA, "bh", truth="p"), "True for a signal"),
        (lambda: simulate.evaluate(DATA, "gkm"), "Did you mean 'gmk'"),
        (lambda: simulate.evaluate(DATA, "holm"), "goes with its verb"),
        (lambda: simulate.evaluate(DATA, ["bh", "gmk"]), "go in a mapping"),
        (lambda: simulate.evaluate(DATA, {}), "go in a mapping"),
        (lambda: simulate.evaluate(DATA, methods.Storey()), "simulate.verb"),
        (lambda: simulate.evaluate(DATA, {"BH": "bh"}, baseline="bh"), "Did you mean 'BH'"),
        (lambda: simulate.evaluate(DATA, fixed_cutoff, alpha=5), "alpha must be"),
        (lambda: simulate.evaluate(DATA, "bh", alpha=[]), "alpha must be"),
        (lambda: simulate.evaluate(DATA, lambda data, **_: data["p"]), "return q <= alpha"),
        (lambda: simulate.evaluate(DATA, lambda data, **_: data["is_signal"][:5]), "each of the 2400 rows"),
        (lambda: simulate.evaluate(DATA, lambda data, **_: data["p"].sort_values() < 0.01), "changed the order"),
        (lambda: simulate.evaluate(DATA, lambda data, **_: pl.from_pandas(data).sort("p").fdr.bh("p")), "the order"),
        (lambda: simulate.verb("bh", alpha=0.1), "Leave alpha= out"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
