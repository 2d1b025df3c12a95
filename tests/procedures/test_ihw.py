"""`ihw` against its definition: the rules on p/w, the weights, and the folds that keep a p from its own weight."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.stats.multitest import multipletests

from fdr_frames import FdrWarning, InputError, methods
from fdr_frames._engine.procedures.ihw import model, weights
from tests.conformance.harness import TABLES
from tests.support import awkward_families, caught, p_of, quiet

METHODS = ["storey_alpha", "bh", "by", "bonferroni"]
ADDED = ["q_value", "rejected", "weight", "fold", "pi0", "threshold"]
SIDES = [{"covariate": "x"}, {"covariate": "tied"}, {"group": "g"}, {"covariate": "x", "group": "g"}]
every_side = pytest.mark.parametrize("side", SIDES, ids=lambda side: "-".join(side.values()))


def study(m=1500, seed=0):
    """Signals that follow both the covariate and the group."""
    rng = np.random.default_rng(seed)
    x, g = rng.random(m), rng.integers(3, size=m)
    p = p_of(rng, rng.random(m) < 0.8 * x**2 * (0.1 + (g == 2)))
    labels, chromosome = np.array(["a", "b", "c"])[g], rng.integers(22, size=m).astype(str)
    return pd.DataFrame({"p": p, "x": x, "tied": np.floor(4 * x), "g": labels, "chromosome": chromosome})


def run(frame, **options):
    with quiet():
        return frame.fdr.ihw("p", details=True, check=False, **options)


def assert_same(found, expected):
    for name in ADDED:
        np.testing.assert_array_equal(found[name].to_numpy(float), expected[name].to_numpy(float), name)


@every_side
@pytest.mark.parametrize("method", METHODS)
def test_it_is_statsmodels_on_p_over_weights_of_mean_one_in_each_fold(method, side):
    out = run(study(), method=method, alpha=0.1, **side)
    p, w = out.p.to_numpy(), out.weight.to_numpy()
    assert set(out.fold) == {0, 1, 2, 3, 4}
    assert w.max() > 2
    np.testing.assert_allclose(out.groupby("fold").weight.mean(), 1, rtol=1e-12)
    pi0 = (w.max() + w[p > 0.1].sum()) / (len(p) * 0.9) if method == "storey_alpha" else 1
    theirs = {"by": "fdr_by", "bonferroni": "bonferroni"}.get(method, "fdr_bh")
    np.testing.assert_allclose(out.pi0, pi0, rtol=1e-12)
    np.testing.assert_allclose(out.q_value, multipletests(pi0 * p / w, method=theirs)[1], rtol=1e-12)
    assert out.rejected.any()
    assert (out.rejected == (out.p <= out.threshold)).all()


@pytest.mark.parametrize("alpha", [0.02, 0.2])
def test_weights_are_the_thresholds_at_which_the_models_fdr_is_alpha(alpha):
    shifts, size = np.array(model.SHIFTS), np.array([500, 300, 200])
    signals = [{2: 0.02, 4.5: 0.01}, {1: 0.2, 3: 0.05}, {2: 0.3, 3: 0.1}]
    mixture = np.array([[each.get(s, 0) + (s == 0) * (1 - sum(each.values())) for s in shifts] for each in signals])
    nulls = mixture @ stats.norm.cdf(stats.norm.isf(alpha) - shifts) / (1 - alpha)

    def z_at(cut):
        def local_fdr(z, line):
            return nulls[line] / (mixture[line] @ np.exp(shifts * z - shifts**2 / 2))

        return np.array([optimize.brentq(lambda z, i=i: local_fdr(z, i) - cut, -5, 9) for i in range(3)])

    def fdr_at(cut):
        z = z_at(cut)
        return size @ (nulls * stats.norm.sf(z)) / (size @ (mixture * stats.norm.sf(z[:, None] - shifts)).sum(axis=1))

    t = stats.norm.sf(z_at(optimize.brentq(lambda cut: fdr_at(cut) - alpha, 1e-4, 0.9)))
    found = weights.weights_of(model.Fitted(size, np.zeros(3, int), mixture), alpha)
    np.testing.assert_allclose(found, t / np.average(t, weights=size), rtol=0.1)  # the bins of z are 0.4 wide


@every_side
def test_the_p_values_of_a_block_change_no_weight_in_its_own_fold(side):
    frame = study()
    before = run(frame, block="chromosome", **side)
    assert (before.groupby("chromosome").fold.nunique() == 1).all()
    changed = frame.chromosome == "7"
    own = before.fold == before.fold[changed].iloc[0]
    for rows, p in [(changed, 1e-9), (changed, 1.0), (own, frame.p[::-1].to_numpy())]:
        after = run(frame.assign(p=np.where(rows, p, frame.p)), block="chromosome", **side)
        assert after.fold.equals(before.fold)
        assert after.weight[own].equals(before.weight[own])
        assert (after.weight != before.weight)[~own].mean() > 0.5


def test_along_a_covariate_with_few_ties_the_folds_see_no_p_value_either():
    frame = study().round({"x": 2})
    before = run(frame, covariate="x")
    own = before.fold == 3
    after = run(frame.assign(p=np.where(own, 1 - frame.p, frame.p)), covariate="x")
    assert after.fold.equals(before.fold)
    assert after.weight[own].equals(before.weight[own])
    assert (before.groupby("x").fold.nunique() == 1).all()
    np.testing.assert_allclose(before.fold.value_counts(normalize=True), 0.2, atol=0.04)


@pytest.mark.parametrize(
    ("sizes", "folds", "used", "spread"),
    [(np.linspace(250, 48, 22), 5, 5, 1.2), ([100] * 20, 5, 5, 1), ([90] * 3, 5, 3, 1), ([40] * 12, 3, 3, 1)],
)
def test_few_blocks_make_folds_of_like_size(sizes, folds, used, spread):
    block = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
    size = run(study(len(block)).assign(block=block), group="g", block="block", folds=folds).fold.value_counts()
    assert len(size) == used
    assert size.max() <= spread * size.min()


def test_one_block_leaves_nothing_to_learn_from():
    frame = study().assign(one="all")
    with caught() as messages:
        out = frame.fdr.ihw("p", covariate="x", group="g", block="one", method="bh", details=True)
    assert ["one block" in message for message in messages] == [True]
    assert (out.weight == 1).all()
    np.testing.assert_allclose(out.q_value, frame.fdr.bh("p").q_value, rtol=1e-12)


def test_neither_do_groups_that_are_the_blocks():
    with pytest.warns(FdrWarning, match="group= gains nothing"):
        assert (study().fdr.ihw("p", group="g", block="g", details=True).weight == 1).all()
    study().fdr.ihw("p", group="g", block="chromosome")
    study().fdr.ihw("p", covariate="x", block="g")


@every_side
@pytest.mark.parametrize("block", [None, "chromosome"])
def test_row_order_other_families_and_the_names_of_groups_change_nothing(side, block):
    frame = study(600).assign(family=0)
    frame["p"] = frame.p.round(3)
    expected = run(frame, block=block, **side)
    others = [study(size, size + family).assign(family=family) for family, size in [(1, 600), (2, 600), (3, 77)]]
    mixed = pd.concat([frame, *others], ignore_index=True).sample(frac=1, random_state=0)
    mixed["g"] = mixed.g.map({"a": 9, "b": -1, "c": 4})
    mixed[["x", "tied"]] = np.exp(mixed[["x", "tied"]])
    assert_same(run(mixed, block=block, over="family", **side).sort_index()[:600], expected)


@pytest.mark.slow
@pytest.mark.parametrize("backend", TABLES)
def test_blocks_that_differ_in_their_label_alone_get_the_same_folds_on_every_back_end(backend):
    frame = study(480).assign(number=np.arange(480) * 7 % 24, family=np.arange(480) // 240)
    frame["text"] = frame.number.map("chr{}".format).where(frame.number > 0)
    other = frame.astype({"text": "category", "number": str if backend == "parquet" else float})[::-1]
    for block in ["text", "number", ["number", "text"]]:
        options = {"group": "g", "block": block, "over": "family"}
        assert_same(TABLES[backend](other, "ihw", options | {"details": True})[::-1], run(frame, **options))


@every_side
def test_equal_rows_get_one_q_value(side):
    frame = study().round({"x": 2})
    out = run(frame.assign(p=np.ceil(frame.p * 500) / 500), **side)
    assert (out.groupby(["p", *side.values()])[ADDED].nunique(dropna=False) == 1).all(axis=None)
    assert out.weight.mean() == pytest.approx(1, rel=1e-12)
    np.testing.assert_allclose(out.q_value, multipletests(out.pi0 * out.p / out.weight, method="fdr_bh")[1], rtol=1e-12)


@every_side
def test_logarithms_give_the_same_folds_and_exact_q_values_below_the_smallest_float(side):
    frame = study()
    frame.loc[0, "p"] = 0
    plain = run(frame, **side)
    logs = run(frame.assign(p=np.append(1000, -np.log10(frame.p[1:]))), scale="-log10", **side)
    assert logs.weight.equals(plain.weight)
    np.testing.assert_allclose(logs.q_value, plain.q_value, rtol=1e-12)
    assert logs.neg_log10_q_value[0] == pytest.approx(1000 + np.log10(logs.weight[0] / logs.pi0[0] / 1500), abs=1e-9)


def test_missing_covariates_are_a_bin_of_their_own_and_missing_p_values_are_not_tests():
    frame = study(3000)
    frame.loc[frame.g == "c", "x"] = np.nan
    frame.loc[:9, "x"] = [np.inf, -np.inf] * 5
    out = run(pd.concat([frame, frame.assign(p=np.nan)]), covariate="x")
    assert_same(out[:3000], run(frame, covariate="x"))
    assert out[3000:][["q_value", "weight", "fold"]].isna().all(axis=None)
    assert out[:3000].weight[frame.x.isna()].min() > 2


@pytest.mark.parametrize("constant", [3.0, np.nan])
def test_a_constant_covariate_gives_the_adaptive_rule(constant):
    frame = study().assign(x=constant)
    np.testing.assert_allclose(run(frame, covariate="x").q_value, frame.fdr.adaptive("p").q_value, rtol=1e-12)


def test_a_tiny_p_is_rejected_where_the_other_folds_see_no_signal():
    frame = study(20_000)
    frame.loc[frame.x.idxmin(), "p"] = 1e-9
    assert run(frame, covariate="x", group="g").rejected[frame.x.idxmin()]


@pytest.mark.slow
@pytest.mark.parametrize("folds", [5, 1000])
def test_awkward_families_get_what_they_get_alone(folds):
    frame = awkward_families(folds, count=20)
    for side in [{"covariate": "rank"}, {"group": "g"}, {"covariate": "rank", "group": "g", "block": "rank"}]:
        out = run(frame, over="family", folds=folds, **side)
        assert out.q_value.between(0, 1).all()
        np.testing.assert_allclose(out.groupby("family").weight.mean(), 1)
        for _, rows in out.groupby("family"):
            assert_same(rows, run(frame.loc[rows.index], folds=folds, **side))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "covariate=.*group=.*adaptive"),
        ({"block": "chromosome"}, "covariate=.*group="),
        ({"group": []}, "group="),
        ({"group": "g", "method": "holm"}, "storey_alpha"),
        ({"group": "g", "folds": 1}, "folds"),
        ({"group": "g", "folds": 2.5}, "folds.*whole"),
        ({"group": "g", "block": "chromosom"}, "chromosome"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        study(50).fdr.ihw("p", **options)


def test_a_list_of_top_hits_is_refused():
    with pytest.raises(InputError, match="assume_complete"):
        study(5000).query("p < 0.2").fdr.ihw("p", covariate="x")


def test_a_method_may_be_any_of_its_names_or_its_value():
    frame = study(300)
    for method in ["FDR_BY", "ihw_by", methods.BY()]:
        assert_same(run(frame, group="g", method=method), run(frame, group="g", method="by"))


def test_compare_and_the_plots_show_what_the_verb_gives():
    plt = pytest.importorskip("matplotlib.pyplot")
    frame, (figure, axes) = study(), plt.subplots(3)
    side = {"covariate": "x", "block": "chromosome"}
    counts = frame.fdr.compare("p", alpha=0.1, **side).set_index("method").n_rejected
    for name, method in zip(["ihw", "ihw_bh", "ihw_by", "ihw_bonferroni"], METHODS, strict=True):
        assert counts[name] == run(frame, alpha=0.1, method=method, **side).rejected.sum()
    assert "ihw" not in set(frame.fdr.compare("p").method)

    frame.fdr.plot.discoveries("p", alpha=[0.05, 0.1], ax=axes[0], **side)
    frame.fdr.plot.thresholds("p", group="g", method="ihw_by", folds=3, ax=axes[1])
    frame.fdr.plot.thresholds("p", method="ihw", ax=axes[2], **side)
    drawn = [{line.get_label(): line.get_ydata() for line in ax.lines} for ax in axes]
    assert drawn[0]["ihw"][1] == counts["ihw"]
    by_group = run(frame, group="g", method="by", folds=3).groupby("g").threshold.mean()
    np.testing.assert_allclose(drawn[1]["ihw_by"], by_group)
    along = run(frame, **side).sort_values("x").threshold.to_numpy().reshape(100, -1).mean(axis=1)
    np.testing.assert_allclose(drawn[2]["ihw"], np.repeat(along, 15))
    with pytest.raises(InputError, match="block= is for method='ihw'"):
        frame.fdr.plot.thresholds("p", ax=axes[2], **side)
    plt.close(figure)


def test_describe_says_what_is_proved():
    default = methods.describe("ihw", covariate="baseMean", alpha=0.1)
    assert all(words in default for words in ["not proved", "independen", "measured", '"baseMean"', "5 folds"])
    assert "asymptotically" in methods.describe("ihw", covariate="baseMean", method="bh", independent=True)
    exact = methods.describe("ihw", group="tissue", block="chromosome", method="bonferroni")
    assert all(words in exact for words in ["(FWER) in finite samples", '"chromosome"', "any depend"])
    assert "needs continuous p" in methods.describe("ihw", group="tissue", method="by")
