"""The online rules: their definition, onlineFDR's levels, the FDR, and that later rows change nothing."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

from fdr_frames import InputError, fdr, methods, simulate
from fdr_frames._cli import main
from tests.shared import shared
from tests.support import assert_controls, error_rate, p_of, quiet, replicates

every_method = pytest.mark.parametrize("method", ["lond", "lord", "saffron", "addis"])
same = np.testing.assert_array_equal


def g(j):
    return 0.07720838 * np.log(np.maximum(j, 2)) / (j * np.exp(np.sqrt(np.log(j))))


def h(j):
    return 0.4374901658 / j**1.6


def literal_levels(p, t, method, a=0.05, lam=None, tau=0.5):
    lam = lam or {"addis": 0.25}.get(method, 0.5)
    sequence, w0, factor, cap, ticks = {
        "saffron": (h, a / 2, 1 - lam, lam, p > lam),
        "addis": (h, a / 2, tau - lam, lam, (p > lam) & (p <= tau)),
    }.get(method, (g, a / 10, 1, 1, p >= 0))
    level, clock, deposits = np.zeros(len(p)), 0, [(w0, 0)]
    for time in np.unique(t):
        batch = np.flatnonzero(t == time)
        clocks, (amounts, made) = clock + np.arange(len(batch)), np.array(deposits).T
        if method == "lond":
            own = a * g(clocks + 1) * len(deposits)
        else:
            own = [factor * (amounts * sequence(1 + each - made)).sum() for each in clocks]
        level[batch] = min(cap, np.mean(own))
        clock += ticks[batch].sum()
        for _ in range((p[batch] <= level[batch]).sum()):
            deposits.append((a - w0 if len(deposits) == 1 else a, clock))
    return level


def stream(seed, m):
    """From all null to all signal, in batches from single rows to hundreds."""
    rng = np.random.default_rng(seed)
    p = p_of(rng, rng.random(m) < [0.3, 0.02, 1, 0.7, 0][seed % 5], 3.5)
    sizes = rng.choice([[1], [1, 2, 7], [1, 1, 1, 40, 300], [128]][seed % 4], m)
    return pd.DataFrame({"p": p, "t": np.repeat(np.arange(m), sizes)[:m]})


def online(frame, **options):
    with quiet():
        return frame.fdr.online("p", order="t", **{"method": "saffron", "check": False} | options)


@every_method
def test_the_levels_are_those_of_the_r_package(method):
    answers = pd.read_parquet(shared("data/answers/online.parquet"))
    out = answers.sample(frac=1, random_state=0).fdr.online("p", order="t", method=method)
    np.testing.assert_allclose(out.level, out[f"level_{method}"], rtol=1e-12)
    same(out.rejected, out[f"rej_{method}"])


@pytest.mark.slow
@every_method
def test_the_levels_follow_the_definition(method):
    for seed in range(10):
        frame = stream(seed, [700, 1100, 129, 40][seed % 3])
        expected = literal_levels(frame.p.to_numpy(), frame.t.to_numpy(), method, 0.1)
        np.testing.assert_allclose(online(frame, method=method, alpha=0.1).level, expected, rtol=1e-11)


def test_the_settings_are_used_and_checked():
    frame = stream(0, 300)
    p, t = frame.to_numpy().T
    for value, name, settings in [(methods.SAFFRON, "saffron", [0.02]), (methods.ADDIS, "addis", [0.1, 0.8])]:
        expected = literal_levels(p, t, name, 0.05, *settings)
        np.testing.assert_allclose(online(frame, method=value(*settings)).level, expected, rtol=1e-11)
    with pytest.raises(InputError, match=r"lam must be a number in \(0, 0.5\)"):
        methods.ADDIS(lam=0.5)
    with pytest.raises(InputError, match="belongs to the verb `adjust`"):
        online(frame, method="bh")
    with pytest.raises(InputError, match=r"order= is required: .* when each result came"):
        frame.fdr.online("p")


def test_a_chain_in_which_each_rejection_allows_the_next_is_followed_to_its_end():
    t = np.arange(400)
    p = literal_levels(np.zeros(400), t, "lord") * np.where(t == 300, 1 + 1e-6, 1 - 1e-6)
    same(online(pd.DataFrame({"p": p, "t": t}), method="lord").rejected, t < 300)


def test_a_p_value_at_its_level_is_rejected():
    (level,) = fdr([0.5]).online()
    assert online(pd.DataFrame({"p": [level], "t": [0]})).rejected.all()


def test_an_old_deposit_keeps_its_precision():
    p = np.where(np.arange(40_000) == 0, 0, 0.9)
    np.testing.assert_allclose(fdr(p).online(method="saffron")[1:], 0.025 * h(np.arange(1, len(p))), rtol=1e-9)


@pytest.mark.slow
@every_method
def test_appending_rows_changes_no_bit_of_an_earlier_row(method):
    rng = np.random.default_rng(0)
    for seed in range(12):
        frame = stream(seed, 1200)
        whole = online(frame, method=method).level.to_numpy()
        for row in [*rng.integers(1200, size=2), rng.integers(128), rng.choice([127, 128, 255, 512])]:
            early = frame[frame.t <= frame.t[row]]
            same(online(early, method=method).level, whole[: len(early)])


@every_method
@pytest.mark.parametrize("m", [2, 9, 600])
def test_other_families_change_no_bit_either(method, m):
    frames = [stream(seed, m) for seed in range(7)]
    together = online(pd.concat(frame.assign(f=f) for f, frame in enumerate(frames)), method=method, over="f")
    same(together.level, np.concatenate([online(frame, method=method).level for frame in frames]))


@every_method
def test_a_batch_has_one_level_which_its_own_p_values_do_not_move(method):
    frame = stream(0, 300).assign(t=np.arange(300) // 30)
    before, after = (online(frame.assign(p=frame.p.mask(frame.t == 4, p)), method=method).level for p in (0, 0.4))
    assert (before.groupby(frame.t).nunique() == 1).all()
    same(before[frame.t <= 4], after[frame.t <= 4])
    assert (before[frame.t > 4] > after[frame.t > 4]).all()


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("size", [2, 50])
def test_batches_control_the_fdr(method, size):
    for seed, share in enumerate([0, 0.5]):
        frame = replicates(seed, 200, 300, share, shift=4)
        assert_controls(online(frame.assign(t=frame.x // size), method=method, over="rep", alpha=0.1), 0.1)


def test_that_simulation_is_tight_enough_to_fail():
    frame = replicates(1, 200, 300, 0.5, shift=4)
    assert error_rate(online(frame.assign(t=frame.x // 2), over="rep", alpha=0.2))[0] > 0.12


def test_a_stream_of_top_hits_is_refused_and_if_whole_keeps_its_earlier_results():
    p = np.random.default_rng(0).uniform(0, 0.2, 200)
    with pytest.raises(InputError, match="top hits"):
        fdr(p).online()
    same(fdr(p).online(assume_complete=True)[:10], fdr(p[:10]).online())


def test_the_order_may_be_times():
    frame = stream(1, 200)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.t, "D")
    nanoseconds = pd.Timestamp("2024-01-01").as_unit("ns") + pd.to_timedelta(frame.t, "ns")
    expected = online(frame, method="lond").level
    for times in (days, days.dt.date, days.dt.tz_localize("UTC"), days.astype(str), days - days[0], nanoseconds):
        same(frame.assign(t=times).fdr.online("p", order="t").level, expected)
    same(pl.from_pandas(frame.assign(t=days)).fdr.online("p", order=pl.col("t").dt.date())["level"], expected)


def test_the_reports_and_the_simulator_do_without_a_q_value():
    frame = stream(0, 200).assign(t=lambda d: d.t.mask(d.t < 3))
    out = online(frame, prefix="x_")
    summary = out.fdr.summary("p", prefix="x_").iloc[0]
    assert (summary.n_tests, summary.n_missing, summary.n_rejected) == (197, 3, out.x_rejected.sum())
    assert frame.assign(level="high").fdr.bh("p", name="q").fdr.summary("p").n_tests[0] == 200
    assert not {"lond", "lord", "saffron", "addis"} & set(frame.fdr.compare("p", order="t", alpha=0.05).method)
    assert "ADDIS" in methods.describe("online", method="addis", order="t")
    assert "Ramdas" in methods.describe("LORD++")
    studies = replicates(0, 20, 50, 0.3)
    found = simulate.evaluate(studies, simulate.verb("online", order="x"), over="rep")
    assert found.n_rejected[0] == studies.fdr.online("p", order="x", over="rep").rejected.sum() / 20 > 1


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_counts_the_tests_and_keeps_the_rejected(suffix, tmp_path):
    frame = stream(0, 200).assign(t=lambda d: pd.Timestamp("2024-01-01") + pd.to_timedelta(d.t.mask(d.t < 3), "D"))
    source, target = tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    count = online(frame, method="lond").rejected.sum()
    getattr(frame, f"to_{suffix}")(source, index=False)
    command = ["online", str(source), "--p", "p", "--order", "t", "-o", str(target), "--overwrite"]
    assert f"{count} of 197 tests rejected at alpha = 0.05; 3 rows not" in CliRunner().invoke(main, command).output
    assert CliRunner().invoke(main, [*command, "--only-rejected"]).exit_code == 0
    assert len(getattr(pd, f"read_{suffix}")(target)) == count
