"""GMK against its definition: masking, the path, ties, lattices, and what the ranking may see."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fdr_frames import FdrWarning, InputError, fdr, methods
from fdr_frames._engine.procedures.gmk import method, steps
from fdr_frames._engine.procedures.signals import cells
from tests import literal
from tests.shared import study
from tests.support import assert_controls, awkward_families, caught, p_of, quiet, replicates, true_discoveries


def known_lfdr(u, label):
    """Saturates in group 0, so that scores tie; groups 1 and 2 are alike, so that score and u can both tie."""
    return np.minimum(9 * u, 1) if label == 0 else np.sqrt(u)


def masked_by_definition(p, s, window):
    length = 0.7 if window else 1
    if window and 0.35 <= p <= 0.65:
        return math.inf, True
    if p < length / (1 + s):
        return p, False
    return ((length if p < 0.35 else 1) - p) / s, True


@pytest.mark.parametrize("stretch", [1, 2.5, 4])
def test_the_oracle_follows_the_definition(stretch):
    frame = awkward_families(0)
    frame["p"] = np.round(frame.p * 256) / 256  # mirror images tie exactly
    with quiet():
        options = {"model": methods.KnownLfdr(known_lfdr), "stretch": stretch, "check": False}
        out = frame.fdr.gmk("p", group="g", over="family", **options)
    for _, family in out.groupby("family"):
        u, knockoff = zip(*(masked_by_definition(p, stretch, False) for p in family.p), strict=True)
        keys = [(known_lfdr(max(value, 1e-300), label), value) for value, label in zip(u, family.g, strict=True)]
        expected = literal.gmk_q_values(u, knockoff, stretch, literal.worst_first(keys.__getitem__))
        np.testing.assert_allclose(family.q_value, expected)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["normal", "beta"])
def test_the_thesis_models_follow_section_3_5(model):
    frame = replicates(1, 4, 150, np.repeat([0.6, 0.3, 0.05], 50), np.repeat([2, 3, 3], 50), groups=3)
    frame.loc[0, "g"] = 9  # a group of one
    with quiet():
        out = frame.fdr.gmk("p", group="g", model=model, over="rep")
    for _, family in out.groupby("rep"):
        np.testing.assert_allclose(family.q_value, literal.thesis_gmk(family.p.tolist(), family.g.tolist(), model))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m", "share"), [(50, 0.05), (50, 0.4), (80, 0.4), (200, 0.4), (400, 0.3), (900, 0.3), (1500, 0.3), (1500, 0.6)]
)
def test_auto_stretch_and_the_window_follow_the_definition(m, share):
    p = p_of(np.random.default_rng(m), np.arange(m) < share * m)
    in_window = ((p >= 0.35) & (p <= 0.65)).sum()
    signals, variance = m - in_window / 0.3, 0.7 / 0.3
    likely = signals - math.sqrt(m * variance)
    crowding = max(signals, 0) ** 2 / m - variance * (0.5 + 1.5 * math.sqrt(1.25))
    most = 40 if likely < 5 else 20 if likely < 15 else 10
    s = min([most, *(s for least, s in [(100, 1), (50, 2), (30, 3), (20, 5)] if crowding >= least)])
    u, knockoff = zip(*(masked_by_definition(value, s, True) for value in p), strict=True)
    out = pd.DataFrame({"p": p}).fdr.gmk("p", details=True, independent=True)
    assert (out.stretch == s).all()
    np.testing.assert_allclose(out.q_value, literal.gmk_q_values(u, knockoff, s, literal.worst_first(u.__getitem__)))
    np.testing.assert_array_equal(fdr(p).gmk(independent=True), out.q_value)
    assert out.fdp_estimate.isna().tolist() == [value == math.inf for value in u]


def test_auto_stretch_sees_signals_that_one_group_holds():
    frame = replicates(0, 1, 20_000, np.arange(20_000) < 500, shift=4, groups=40)
    assert frame.fdr.gmk("p", group="g", details=True).stretch[0] <= 2
    assert frame.fdr.gmk("p", details=True).stretch[0] > 2


@pytest.mark.parametrize(("n", "stretch"), [(20, 1), (21, 3), (252, 4), (100, "auto"), (37, "auto"), (7, "auto")])
def test_lattices_follow_the_definition_in_whole_numbers(n, stretch):
    k = np.ceil(p_of(np.random.default_rng(n), np.arange(400) < 150) * n).astype(int)
    with quiet():
        out = pd.DataFrame({"p": k / n}).fdr.gmk("p", denominator=n, stretch=stretch, details=True, independent=True)
    s = int(out.stretch[0])
    outside = [value for value in range(1, n + 1) if stretch != "auto" or not 35 * n <= 100 * value <= 65 * n]
    last = len(outside) // (1 + s)
    assert last >= 1

    def masked(value):
        if value not in outside:
            return math.inf, True
        j = outside.index(value) + 1
        u = j if j <= last else math.ceil((len(outside) + 1 - j) / s)
        return (u if u <= last else math.inf), j > last

    u, knockoff = zip(*map(masked, k), strict=True)
    np.testing.assert_allclose(out.q_value, literal.gmk_q_values(u, knockoff, s, literal.worst_first(u.__getitem__)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "stored", [lambda p: p.astype("float32"), lambda p: p.round(6)], ids=["float32", "six decimals"]
)
def test_a_lattice_survives_inexact_storage(stored):
    frame = replicates(2, 200, 500, 0.1 * (np.arange(500) < 250), groups=2)
    frame["p"] = np.ceil(frame.p * 252) / 252
    with quiet():
        exact, inexact = (
            each.fdr.gmk("p", group="g", denominator=252, alpha=0.2, over="rep")
            for each in (frame, frame.assign(p=stored(frame.p)))
        )
    assert inexact.q_value.equals(exact.q_value)
    assert_controls(inexact, 0.2)


@pytest.mark.parametrize(
    ("p", "denominator", "message"),
    [
        (np.array([1, 17, 400, 1000]) / 1000, 999, "denominator=1000 fits"),
        (np.array([3, 17, 40, 251]) / 252, 100, "denominator=252 fits"),
        (np.array([0, 17, 400, 999]) / 999, 999, "never 0"),
        (np.random.default_rng(0).random(50), 1000, "continuous"),
    ],
)
@pytest.mark.parametrize("verb", ["gmk", "accumulate"])
def test_a_wrong_denominator_is_refused(verb, p, denominator, message):
    with pytest.raises(InputError, match=message):
        getattr(fdr(p), verb)(denominator=denominator)


def test_values_closer_than_one_minus_p_can_resolve_are_unmasked_together():
    # The knockoff at p = 1 has u = 0. It mirrors every candidate below 2^-52, so none of them can outlast it.
    p = [1.0, *np.geomspace(1e-200, 1e-17, 30), *np.linspace(0.01, 0.99, 50)]
    for group in (None, ["a"] * 31 + ["b"] * 50):
        out = pd.DataFrame({"p": p}).fdr.gmk(
            "p", group=None if group is None else np.array(group), stretch=1, alpha=0.1, details=True
        )
        assert out.fdp_estimate[:31].nunique() == 1


def test_a_block_of_ties_is_a_groups_own():
    frame = pd.DataFrame({"p": [1.0, *[1e-20] * 30], "g": ["bad"] + ["good"] * 30})
    model = methods.KnownLfdr(lambda u, label: 0.9 if label == "bad" else 0.1)
    np.testing.assert_allclose(frame.fdr.gmk("p", group="g", model=model, check=False).q_value[1:], 1 / 30)


def unmasking_steps(frame, **options):
    """Return, for every row, how many tests outlast it."""
    seen, real_sort, real_mirror = {}, method.sort_masked, steps.by_mirror
    with pytest.MonkeyPatch.context() as patch, quiet():
        patch.setattr(method, "sort_masked", lambda *args: seen.setdefault("sorted", real_sort(*args)))
        patch.setattr(steps, "by_mirror", lambda path, *args: real_mirror(seen.setdefault("path", path), *args))
        frame.fdr.gmk("p", independent=True, **options)
    return np.argsort(seen["sorted"][2][0][seen["path"].places[0]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"group": "g"},
        {"group": "tiny"},
        {"covariate": "x"},
        {"group": "g", "covariate": "x"},
        {"covariate": ["x", "y", "label"]},
        {"covariate": ["x", "y"], "group": "g", "sampled": True},
        {"group": "g", "leaning": True},
        {"group": "g", "stretch": 4},
        {"group": "g", "model": "normal"},
        {"group": "g", "model": "beta"},
    ],
    ids=str,
)
def test_swapping_a_masked_candidate_with_its_mirror_image_changes_nothing_before_it(options, monkeypatch):
    frame = replicates(3, 1, 1500, np.linspace(0.9, 0.3, 1500), groups=3).assign(tiny=lambda d: d.x // 10)
    frame = frame.assign(y=np.random.default_rng(0).normal(frame.is_signal), label=(frame.x % 4).astype(str))
    if (options := dict(options)).pop("sampled", False):
        monkeypatch.setattr(cells, "_SAMPLE", 200)
    if options.pop("leaning", False):
        frame["p"] = frame.p.mask(frame.g == 2, frame.p**0.1)
    frame["p"] = (np.floor(frame.p * 2**40) + 0.5) / 2**40
    s = frame.fdr.gmk("p", details=True, independent=True, **options).stretch[0]
    before = unmasking_steps(frame, **options)
    candidates = frame.p[frame.p < 0.3 / s].sort_values().index
    later_changed = False
    for row in candidates[[0, len(candidates) // 2, *range(-60, 0, 12)]]:
        swapped = frame.copy()
        swapped.loc[row, "p"] = 1 - s * frame.p[row]
        after = unmasking_steps(swapped, **options)
        earlier = before >= before[row]
        np.testing.assert_array_equal(after[earlier], before[earlier])
        later_changed |= (after != before).any()
    assert later_changed  # the model does learn from a side once it is unmasked


def test_few_hits_need_the_stretch():
    p = [1e-8] * 5 + [j / 20 for j in range(1, 20)]
    assert [q <= 0.05 for q in fdr(p).gmk()] == [True] * 5 + [False] * 19
    with pytest.warns(FdrWarning, match="20 discoveries, its floor"):
        assert min(fdr(p).gmk(stretch=1)) > 0.05


def four_digits(p):
    return np.array([float(f"{value:.4g}") for value in p])


def test_rounded_p_values_pile_up_at_one_until_digits_is_given():
    frame = replicates(4, 1, 400_000, np.arange(400_000) < 120, shift=5)
    frame["p"] = four_digits(frame.p)
    by_bh = frame.fdr.bh("p").rejected.sum()
    with pytest.warns(FdrWarning, match="digits="):
        assert frame.fdr.gmk("p", stretch=1).rejected.sum() == 0
    assert frame.fdr.gmk("p", digits=4).rejected.sum() >= 0.9 * by_bh > 60


def test_digits_spreads_ties_uniformly_whatever_their_groups():
    # A one becomes uniform on (0.95, 1), so it outlasts the candidates' 0.015 with chance 0.3, even in a group alone.
    ones = np.arange(200) % 20 + 1
    p = np.where(np.arange(120) < ones[:, None], 1.0, 0.015)
    p[:, -19:] = np.random.default_rng(0).choice([0.7, 0.8, 0.9], (200, 19))
    frame = pd.DataFrame({"p": p.ravel(), "rep": np.arange(p.size) // 120, "g": np.arange(p.size) % 120})
    model = methods.KnownLfdr(lambda u, label: u)
    with quiet():
        out = frame.fdr.gmk("p", group="g", over="rep", digits=1, model=model, details=True, check=False)
    outlasting = out.fdp_estimate.to_numpy().reshape(p.shape)[:, 100] * (p == 0.015).sum(axis=1) - 1
    assert outlasting.sum() / ones.sum() == pytest.approx(0.3, abs=0.03)
    assert outlasting[ones == 1].any()


def test_digits_holds_the_level_with_many_groups():
    # Most groups hold one p = 1 or none. Put in the middle of its interval, no knockoff would reach the smallest p.
    frame = replicates(9, 400, 200, np.arange(200) < 2, shift=4, groups=100)
    frame["p"] = np.where(frame.p > 0.1, frame.p.round(1), frame.p)
    with quiet():
        assert_controls(frame.fdr.gmk("p", group="g", digits=1, stretch=10, alpha=0.1, over="rep"), 0.1)


def test_a_spike_at_one_leaves_nothing_and_is_named():
    with pytest.warns(FdrWarning, match="spike of p-values at exactly 1"):
        assert study("amnesia").fdr.gmk("p", group="group").rejected.sum() == 0


@pytest.mark.parametrize("spoil", [lambda p: np.minimum(p, 0.99), lambda p: p[p < 0.9]], ids=["capped", "filtered"])
def test_p_values_that_stop_short_of_one_warn(spoil):
    p = spoil(np.random.default_rng(0).random(3000))
    with pytest.warns(FdrWarning, match="stop short of 1"):
        fdr(p).gmk()
    assert fdr(p).diagnose().finding.tolist() == ["cut list"]


@pytest.mark.slow
@pytest.mark.parametrize("side", [{"group": "g"}, {"group": "tiny"}, {"covariate": ["x", "z"]}], ids=str)
def test_rounded_p_values_get_the_same_results_in_any_order_and_under_any_labels(side):
    frame = replicates(0, 2, 1000, 0.3, groups=2).assign(p=lambda d: [float(f"{x:.2g}") for x in d.p])
    frame = frame.assign(tiny=frame.x // 5, z=frame.x * 37 % 101)
    other = frame[::-1].assign(g=-frame.g, tiny=frame.tiny * 7 % 200)
    first = frame[:1000].fdr.gmk("p", digits=2, details=True, **side)
    second = other.fdr.gmk("p", digits=2, details=True, over="rep", **side)[::-1][:1000]
    pd.testing.assert_frame_equal(*(each.drop(columns=["g", "tiny"]) for each in (first, second)))


@pytest.mark.parametrize(("m", "n"), [(2000, 200), (300_000, 100_000)])
def test_a_lattice_that_includes_zero_warns(m, n):
    p = np.floor(p_of(np.random.default_rng(0), np.arange(m) % 3 == 0) * (n + 1)) / n
    with caught() as messages:
        fdr(p).gmk()
    assert any("lattice that includes 0" in message for message in messages)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stretch": 0.5}, "stretch"),
        ({"stretch": "automatic"}, "stretch"),
        ({"stretch": 2, "model": "normal"}, "have stretch 1"),
        ({"stretch": 1.5, "denominator": 10}, "whole number"),
        ({"digits": 3, "denominator": 10}, "not both"),
        ({"model": "normal", "covariate": [1, 2]}, "needs model='mixture'"),
        ({"model": "mixtur"}, "Did you mean 'mixture'"),
        ({"model": methods.KnownLfdr(lambda u, label: u * np.nan), "group": [1, 2]}, "gave NaN"),
    ],
)
def test_impossible_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fdr([0.1, 0.9]).gmk(**options)


def test_only_the_ranks_of_a_covariate_matter_and_a_constant_is_none_at_all():
    frame = replicates(5, 1, 3000, np.linspace(0.5, 0, 3000), groups=3)
    q = frame.fdr.gmk("p", covariate="x").q_value
    assert frame.fdr.gmk("p", covariate=np.exp(frame.x / 10)).q_value.equals(q)
    for constant in (7, np.nan):
        assert (
            frame.assign(c=constant)
            .fdr.gmk("p", group="g", covariate="c")
            .q_value.equals(frame.fdr.gmk("p", group="g").q_value)
        )


@pytest.mark.parametrize(
    "covariate",
    [lambda x: x // 1000, lambda x: (x < 600).astype(int), lambda x: x.where(x >= 600), lambda x: x.where(x % 3 > 0)],
    ids=["three integers", "two levels", "missing marks the signals", "a third missing"],
)
def test_tied_and_missing_covariates_still_help(covariate):
    frame = replicates(6, 5, 3000, np.where(np.arange(3000) < 600, 0.5, 0.01), shift=2.5)
    helped = frame.assign(c=covariate(frame.x)).fdr.gmk("p", covariate="c", alpha=0.1, over="rep")
    assert helped.q_value.notna().all()
    assert true_discoveries(helped) > 1.15 * true_discoveries(frame.fdr.gmk("p", alpha=0.1, over="rep"))


def test_a_signed_statistic_as_covariate_is_refused_and_a_measurement_as_group_warns():
    frame = replicates(0, 1, 2000, 0.2).assign(p=lambda d: 2 * stats.norm.sf(d.z.abs()))
    with pytest.raises(InputError, match="`covariate` looks derived"):
        frame.fdr.gmk("p", covariate="z")
    with pytest.warns(FdrWarning, match=r"looks like a measurement.*gmk\(covariate=\)"):
        frame.assign(size=frame.x / 7).fdr.gmk("p", group="size", independent=True)


def test_a_covariate_may_point_opposite_ways_in_two_groups():
    share = np.concatenate([np.linspace(1, 0, 3000) ** 4, np.linspace(0, 1, 3000) ** 4]) * 0.7
    frame = replicates(7, 4, 6000, share, shift=2.2, groups=2).assign(x=lambda d: d.x % 3000)
    both, alone = (frame.fdr.gmk("p", covariate="x", alpha=0.1, over="rep", **more) for more in ({"group": "g"}, {}))
    assert true_discoveries(both) > 1.15 * true_discoveries(alone)


@pytest.mark.parametrize("options", [{}, {"model": "normal"}, {"covariate": "x"}], ids=str)
def test_the_fitted_local_fdr_is_near_the_true_one(options):
    share = np.repeat([0.4, 0.1], 10_000)
    frame = replicates(8, 1, 20_000, share, groups=2)
    truth = 1 / (1 + share / (1 - share) * stats.norm.pdf(frame.z, 3) / stats.norm.pdf(frame.z))
    assert np.abs(frame.fdr.gmk("p", group="g", details=True, **options).lfdr - truth).mean() < 0.03
