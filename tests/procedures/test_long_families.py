"""`gmk` and `ihw` from counts, as on families of millions. Here a much shorter family counts as long."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fdr_frames import InputError, simulate
from fdr_frames._engine.core import passes
from fdr_frames._engine.core.roles import GROUP, P
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.tallies import KeyIndex, Tallies
from fdr_frames._engine.procedures.gmk.method import GMK
from fdr_frames._engine.procedures.signals import quantiles
from fdr_frames._engine.procedures.signals.cells import first_ranks, rank_bins
from fdr_frames._engine.procedures.signals.grid import Axis, FineBins
from tests.conformance.harness import RUNNERS
from tests.support import assert_controls, caught, p_of, quiet, replicates, true_discoveries

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def long_from_500(monkeypatch):
    monkeypatch.setattr(passes, "LONG", 500)


def by_rows(call, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(passes, "LONG", 10**9)
        return call()


def study(m=6000, seed=0):
    rng = np.random.default_rng(seed)
    g, x = rng.integers(4, size=m), rng.normal(size=m)
    is_signal = rng.random(m) < np.array([0.02, 0.1, 0.2, 0.4])[g] * (1 + np.tanh(x))
    frame = pd.DataFrame({"p": p_of(rng, is_signal), "g": np.array(list("dcba"))[g], "x": x, "is_signal": is_signal})
    return frame.assign(
        tied=np.where(rng.random(m) < 0.1, np.nan, np.maximum(x, 0).round(1)),
        label=rng.choice(["u", "v", None], m),
        block=[f"b{each}" for each in rng.integers(40, size=m)],
        family=np.where(np.arange(m) < 300, "short", np.where(np.arange(m) % 2, "odd", "even")),
        keep=rng.random(m) < 0.9,
    )


STUDY = study()
CALLS = {
    "gmk alone": ("gmk", {}),
    "gmk with a group and a covariate": ("gmk", {"group": "g", "covariate": "x"}),
    "gmk with ties and labels": ("gmk", {"covariate": ["tied", "label"], "over": "family", "where": "keep"}),
    "gmk unguarded": ("gmk", {"group": ["g", "label"], "independent": True, "stretch": 2}),
    "gmk rounded": ("gmk", {"group": "g", "digits": 3, "check": False}),
    "gmk on a lattice": ("gmk", {"group": "g", "denominator": 500, "check": False}),
    "ihw with a group": ("ihw", {"group": "g"}),
    "ihw with two covariates": ("ihw", {"group": "g", "covariate": ["x", "tied"]}),
    "ihw with ties and labels": ("ihw", {"covariate": ["tied", "label"], "over": "family", "where": "keep"}),
    "ihw with blocks": ("ihw", {"covariate": "x", "block": "block", "method": "by"}),
    "ihw on a lattice": ("ihw", {"group": "g", "check": False}),
}
every_call = pytest.mark.parametrize("name", CALLS)


def table_for(name):
    if "lattice" in name:
        return STUDY.assign(p=np.ceil(STUDY.p * 500) / 500)
    return STUDY.assign(p=STUDY.p.round(3)) if "rounded" in name else STUDY


@every_call
def test_a_scan_dask_and_another_order_of_the_rows_give_the_answer_of_memory(name, monkeypatch):
    monkeypatch.setattr("fdr_frames._backends.dask.frame.LEAST_JOB_ROWS", 500)
    monkeypatch.setattr("fdr_frames._backends.parquet.running._LEAST_LOOK_ROWS", 1000)
    verb, options = CALLS[name]
    frame, options = table_for(name), options | {"details": True}
    with quiet():
        expected = RUNNERS["pandas"](frame, verb, options)
        found = [RUNNERS["parquet"](frame, verb, options, "300kB"), RUNNERS["dask"](frame, verb, options)]
        found += [getattr(frame.sample(frac=1, random_state=0).fdr, verb)("p", **options).sort_index()]
    new = expected.columns[len(frame.columns) :]
    assert expected.rejected.sum() > 100
    for each in found:
        pd.testing.assert_frame_equal(each[new], expected[new], rtol=1e-9, atol=0)


@every_call
def test_counting_finds_what_the_rows_do(name, monkeypatch):
    verb, options = CALLS[name]
    with quiet():
        counted = getattr(table_for(name).fdr, verb)("p", **options)
        exact = by_rows(lambda: getattr(table_for(name).fdr, verb)("p", **options), monkeypatch)
    assert true_discoveries(counted) == pytest.approx(true_discoveries(exact), rel=0.05)


@pytest.mark.parametrize("columns", [{}, {"group": "g"}])
def test_gmk_from_counts_is_gmk_on_rows_whose_u_is_rounded_up(columns, monkeypatch):
    monkeypatch.setattr("fdr_frames._engine.procedures.signals.grid._MOST_BITS", 3)
    bins = FineBins.of(len(STUDY), 4)
    u = np.minimum(STUDY.p, 1 - STUDY.p).to_numpy()
    u = np.floor(np.minimum(bins.upper_edges(bins.of_values(u)), 0.5 - 1e-9) * 2**52) / 2**52
    rounded = STUDY.assign(p=np.where(STUDY.p < 0.5, u, 1 - u))
    options = columns | {"stretch": 1, "check": False}
    expected = by_rows(lambda: rounded.fdr.gmk("p", **options), monkeypatch)
    np.testing.assert_allclose(STUDY.fdr.gmk("p", **options).q_value, expected.q_value, rtol=1e-12)


def test_permuting_the_sides_that_are_still_masked_changes_nothing_before_them():
    def walked(p):
        tests = Tests({P: p[None], GROUP: pd.factorize(STUDY.g)[0][None]}, n_groups=4)
        context = replace(Context.of(tests), details=frozenset(["fdp_estimate"]))
        with np.errstate(all="ignore"):
            return {name: values[0] for name, values in GMK()._run(tests, context).items()}

    p = STUDY.p.to_numpy(copy=True)
    before = walked(p)
    s, inside = before["stretch"][0], before["candidates"] <= 1200
    knockoff = p[inside] >= 0.7 / (1 + s)
    u = np.where(knockoff, (np.where(p[inside] > 0.65, 1, 0.7) - p[inside]) / s, p[inside])
    p[inside] = np.where(np.random.default_rng(0).permutation(knockoff), np.where(s * u < 0.35, 1, 0.7) - s * u, u)
    assert knockoff.sum() > 20
    np.testing.assert_array_equal(walked(p)["fdp_estimate"][~inside], before["fdp_estimate"][~inside])


@pytest.mark.parametrize("verb", ["gmk", "ihw"])
@pytest.mark.parametrize("share", [0, 0.2])
def test_the_level_holds(verb, share):
    frame = replicates(1, 60, 600, share * np.linspace(0, 1, 600), groups=3)
    with quiet():
        assert_controls(getattr(frame.fdr, verb)("p", group="g", over="rep", alpha=0.2), 0.2)


@pytest.mark.parametrize("verb", ["gmk", "ihw"])
def test_the_guard_holds_back_lucky_groups(verb):
    frame = simulate.grouped_study([400] * 30, pi0=1, noise=[simulate.Equicorrelated(0.5)] * 30, rng=4)
    with quiet():
        guarded, plain = (
            getattr(frame.fdr, verb)("p", group="group", independent=each, check=False) for each in (False, True)
        )
    assert guarded.rejected.sum() < 0.2 * plain.rejected.sum()


def test_the_weights_have_mean_one_and_never_see_their_own_block():
    before = STUDY.fdr.ihw("p", covariate="x", group="g", block="block", details=True)
    own = STUDY.block == "b7"
    after = STUDY.assign(p=STUDY.p.mask(own, 1e-9)).fdr.ihw(
        "p", covariate="x", group="g", block="block", details=True, check=False
    )
    np.testing.assert_allclose(before.groupby("fold").weight.mean(), 1)
    np.testing.assert_allclose(after.weight[own], before.weight[own], rtol=1e-12)
    assert not np.allclose(after.weight, before.weight)


@pytest.mark.parametrize("verb", ["gmk", "ihw"])
def test_a_family_of_too_many_cells_goes_row_by_row_or_is_refused(verb, monkeypatch):
    monkeypatch.setattr("fdr_frames._backends.dask.frame.LEAST_JOB_ROWS", 500)
    frame, options = STUDY.assign(g=np.arange(len(STUDY)) // 4), {"group": "g"}
    with quiet():
        expected = by_rows(lambda: RUNNERS["pandas"](frame, verb, options), monkeypatch)
        for backend in ("pandas", "dask"):
            np.testing.assert_array_equal(RUNNERS[backend](frame, verb, options).q_value, expected.q_value)
    with pytest.raises(InputError, match=r"too many combinations.*memory_limit="):
        RUNNERS["parquet"](frame, verb, options, "300kB")


def test_a_scan_warns_as_memory_does():
    frame = simulate.grouped_study([30] * 100, pi0=1, noise=[simulate.Equicorrelated(0.6)] * 100, rng=1)
    with caught() as in_memory:
        RUNNERS["pandas"](frame, "gmk", {"group": "group", "check": False})
    with caught() as scanned:
        RUNNERS["parquet"](frame, "gmk", {"group": "group", "check": False}, "100kB")
    assert scanned == in_memory
    assert "guard against correlation" in in_memory[0]


COVARIATES = {
    "continuous": lambda rng: rng.normal(size=5000),
    "heavy tails": lambda rng: rng.standard_cauchy(5000) ** 9,
    "ties and missing": lambda rng: rng.choice([0, 0, 0, 1, 2.5, np.nan, np.inf, -np.inf, *rng.random(30)], 5000),
    "constant": lambda rng: np.ones(5000),
    "all missing": lambda rng: np.full(5000, np.nan),
}


@pytest.mark.parametrize("kind", COVARIATES)
def test_quantiles_in_two_passes_give_the_bins_of_a_sort(kind):
    x = COVARIATES[kind](np.random.default_rng(0))[None]
    chunks, marks = np.array_split(x, 7, axis=-1), quantiles.marks_of(x[:, :90])
    counted = quantiles.QuantileCounts(marks, *sum(quantiles.count_around(marks, chunk) for chunk in chunks))
    ranks = first_ranks(counted.known, 64)
    fetched = passes.total(quantiles.fetch(counted.gaps(ranks), chunk) for chunk in chunks)
    axis = Axis(np.append(counted.starts(ranks, fetched), np.inf), np.zeros(0))
    np.testing.assert_array_equal(axis.bin_at[axis.places(x)], rank_bins(x, 64))


@pytest.mark.parametrize("size", [50, 2**40])
def test_tallies_add_across_chunks_and_their_keys_are_found(size):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"key": rng.choice(rng.integers(size, size=30), 500), "value": rng.integers(99, size=500)})
    parts = (frame[:100], frame[100:100], frame[100:])
    total = passes.total(
        Tallies.of(size, part.key.to_numpy(), [part.value.to_numpy()], part.value.to_numpy()) for part in parts
    )
    expected = frame.groupby("key").value.agg(["size", "sum", "max"]).reset_index()
    np.testing.assert_array_equal([total.keys, total.number, *total.sums, total.largest], expected.T)
    np.testing.assert_array_equal(total.keys[KeyIndex(size, total.keys).places(frame.key.to_numpy())], frame.key)
