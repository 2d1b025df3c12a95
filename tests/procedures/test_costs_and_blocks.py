"""The weighted FDR, Storey's rule for blocks, sharpened q-values, and a user's rule for lambda."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import fdrcorrection, fdrcorrection_twostage

from fdr_frames import FdrWarning, InputError, fdr, methods
from tests.conformance.harness import RUNNERS, clean_study
from tests.support import assert_controls, awkward_families, error_rate, replicates

EXAMPLE = pd.DataFrame({"p": [0.001, 0.012, 0.03, 0.04, 0.2, 0.7], "c": [4, 1, 1, 2, 1, 1], "b": [0, 0, 1, 1, 2, 2]})
AWKWARD = awkward_families(3).assign(c=lambda frame: 1 + frame["rank"] % 4)
STUDY = clean_study().assign(block=lambda frame: [f"b{each % 50}" for each in frame.id])


def literal(rows, lam=None, cost=False, block=False):
    p = rows.p.to_numpy()
    c = rows.c.to_numpy() if cost else np.ones(len(p))
    s = max(c[rows.g == each].sum() for each in set(rows.g)) if block else c.max()
    whole = c.sum() if lam is None else (s + c[p > lam].sum()) / (1 - lam)
    return [min(1, *(t * whole / c[p <= t].sum() for t in p[p >= own])) for own in p]


@pytest.mark.parametrize(
    ("verb", "options", "expected"),
    [
        ("bh", {"cost": "c"}, [0.0025, 0.024, 0.05, 0.05, 0.222222, 0.7]),
        ("adaptive", {"cost": "c"}, [0.001579, 0.015158, 0.031579, 0.031579, 0.140351, 0.442105]),
        ("adaptive", {"block": "b"}, [0.004211, 0.025263, 0.042105, 0.042105, 0.168421, 0.491228]),
        ("adaptive", {"method": "sharpened"}, [0.006036, 0.030928, 0.041667, 0.041667, 0.086957, 0.304348]),
    ],
)
def test_worked_examples(verb, options, expected):
    np.testing.assert_allclose(getattr(EXAMPLE.fdr, verb)("p", **options).q_value, expected, atol=1e-6)


@pytest.mark.parametrize(("lam", "cost", "block"), [(None, 1, 0), (0.05, 1, 0), (0.05, 0, 1), (0.05, 1, 1)])
def test_each_equals_its_definition(lam, cost, block):
    options = {"cost": "c"} if cost else {}
    options |= {"block": "g"} if block else {}
    found = getattr(AWKWARD.fdr, "bh" if lam is None else "adaptive")("p", over="family", check=False, **options)
    for _, rows in found.groupby("family"):
        np.testing.assert_allclose(rows.q_value, literal(rows, lam, cost, block), rtol=1e-12)


def test_whole_costs_are_bh_on_repeated_rows():
    repeated = AWKWARD.p.repeat(AWKWARD.c)
    expected = pd.Series(fdrcorrection(repeated)[1], repeated.index).groupby(level=0).first()
    np.testing.assert_allclose(AWKWARD.fdr.bh("p", cost="c", check=False).q_value, expected, rtol=1e-12)


@pytest.mark.parametrize("method", ["storey_alpha", "storey"])
def test_equal_costs_and_blocks_of_one_change_nothing(method):
    expected = STUDY.fdr.adaptive("p", method=method, details=True)
    for options in ({"cost": np.full(600, 3.0)}, {"block": "id"}):
        pd.testing.assert_frame_equal(STUDY.fdr.adaptive("p", method=method, details=True, **options), expected)


@pytest.mark.slow
@pytest.mark.parametrize("backend", RUNNERS)
def test_every_back_end_gives_them(backend):
    for verb, options in [
        ("bh", {"cost": "w"}),
        ("adaptive", {"block": "block"}),
        ("adaptive", {"cost": "w", "block": "block"}),
    ]:
        options |= {"over": "family", "details": True}
        expected = RUNNERS["pandas"](STUDY, verb, options).iloc[:, len(STUDY.columns) :]
        pd.testing.assert_frame_equal(RUNNERS[backend](STUDY, verb, options)[expected.columns], expected, rtol=1e-12)


@pytest.mark.parametrize("verb", ["bh", "adaptive"])
def test_the_weighted_fdr_holds_and_would_not_with_the_costs_as_weights(verb):
    frame = replicates(0, 3000, 200, np.arange(200) >= 100, shift=2.5).assign(
        c=lambda frame: np.where(frame.is_signal, 1, 10)
    )

    def weighted(result):
        false, whole = (
            np.bincount(frame.rep, frame.c * flags) for flags in (result.rejected & ~frame.is_signal, result.rejected)
        )
        return (false / np.maximum(whole, 1)).mean()

    assert 0.04 < weighted(getattr(frame.fdr, verb)("p", cost="c", over="rep", check=False)) < 0.055
    assert weighted(frame.fdr.bh("p", weights="c", over="rep", check=False)) > 0.2


def test_blocks_of_equal_p_values_hold_the_level_which_the_plain_rule_does_not():
    blocks = replicates(0, 20_000, 5, 0)
    frame = blocks.loc[blocks.index.repeat(8)]
    options = {"over": "rep", "check": False, "alpha": 0.2}
    assert_controls(frame.fdr.adaptive("p", block="x", **options), 0.2)
    assert error_rate(frame.fdr.adaptive("p", **options))[0] > 0.23


def test_a_repair_keeps_the_costs():
    capped = STUDY.assign(p=STUDY.p.clip(upper=0.6) * (1 - STUDY.id / 1e5))
    with pytest.warns(FdrWarning, match="BH was used"):
        found = capped.fdr.adaptive("p", method="storey", cost="w")
    np.testing.assert_array_equal(found.q_value, capped.fdr.bh("p", cost="w").q_value)


@pytest.mark.parametrize(
    ("verb", "options", "message"),
    [
        ("bh", {"cost": "w", "weights": "w"}, "cannot go with weights"),
        ("bh", {"cost": "w", "n_tests": 999}, "cannot go with n_tests"),
        ("bh", {"cost": "rank"}, "cannot be a cost"),
        ("bh", {"cost": lambda frame: -np.log(frame.p)}, "`cost` looks derived"),
        ("adaptive", {"block": "g", "method": "bky"}, "'storey_alpha' and 'storey' only"),
        ("adaptive", {"method": methods.RightBoundary(stop=lambda *_: 0.5)}, "must return a boolean"),
    ],
)
def test_what_is_refused(verb, options, message):
    with pytest.raises(InputError, match=message):
        getattr(STUDY.fdr, verb)("p", **options)


def test_their_paragraphs():
    assert "the plain FDR is not controlled" in methods.describe(STUDY.fdr.bh("p", cost="w"))
    text = methods.describe(STUDY.fdr.adaptive("p", block="block"))
    assert all(part in text for part in ("lambda of 0.05", 'each block of "block"', "independence between blocks"))
    stop = methods.RightBoundary(stop=lambda counts, edges, m: counts[:, -1] < 20)
    assert "a rule of our own" in methods.describe(STUDY.fdr.adaptive("p", method=stop))


@pytest.mark.parametrize("alpha", [0.013, 0.051, 0.21, 0.6])
def test_a_sharpened_q_value_is_the_least_level_at_which_bky_rejects(alpha):
    found = AWKWARD.fdr.adaptive("p", method="sharpened", over="family", check=False)
    bky = AWKWARD.fdr.adaptive("p", method="bky", over="family", alpha=alpha, check=False)
    assert (found.q_value <= alpha).equals(bky.rejected)
    for _, rows in found.groupby("family"):
        assert (rows.q_value <= alpha).tolist() == fdrcorrection_twostage(rows.p, alpha, method="bky")[0].tolist()


def test_a_stop_that_is_the_right_boundary_rule_gives_that_rule():
    def stops_falling(counts, edges, m):
        above = m - np.cumsum(np.pad(counts, ((0, 0), (1, 0))), axis=1)
        estimates = (above + 1) / (1 - edges)
        return estimates[:, -1] >= estimates[:, -2] * (1 - 1e-14)

    own, usual = (
        AWKWARD.fdr.adaptive("p", method=methods.RightBoundary(stop=stop), over="family", check=False, details=True)
        for stop in (stops_falling, None)
    )
    pd.testing.assert_frame_equal(own, usual)


def test_stop_is_shown_only_the_bins_so_far_and_else_the_last_point_is_taken():
    shown = []
    method = methods.RightBoundary([0.2, 0.5, 0.8], stop=lambda *seen: shown.append(seen) or False)
    assert fdr([0.1, 0.3, 0.4, 0.6, 0.9]).pi0(method=method)["lam"].item() == 0.8
    assert [(counts.tolist(), edges.tolist(), m) for counts, edges, m in shown] == [
        ([[1]], [0, 0.2], 5),
        ([[1, 2]], [0, 0.2, 0.5], 5),
    ]
    assert all(counts.base is None for counts, _, _ in shown)


def test_a_greedy_stop_holds_the_level():
    def looks_low(counts, edges, m):
        return (m - counts.sum(axis=1) + 1) / ((1 - edges[-1]) * m) < 0.85

    frame = replicates(5, 20_000, 50, 0)
    assert_controls(
        frame.fdr.adaptive("p", method=methods.RightBoundary(stop=looks_low), over="rep", check=False), 0.05
    )
