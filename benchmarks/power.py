"""GMK's power beside BH, the oracle and its peers, at fixed seeds and without its guard.

Standard errors are in brackets.

    python benchmarks/power.py [FOLDER]

FOLDER holds real studies and the peers' counts on them; without it (by default ../shared/data) they are skipped.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from fdr_frames import FdrWarning


def replicates(count, is_signal_chance, shift, group=0):
    """One-sided normal tests. A chance of 0 or 1 fixes the signals; `x` is each test's position."""
    rng, m = np.random.default_rng(0), len(is_signal_chance)
    share, shift, group = (np.tile(np.broadcast_to(each, m), count) for each in (is_signal_chance, shift, group))
    is_signal = rng.random(m * count) < share
    z = rng.normal(size=m * count) + shift * is_signal
    lfdr = (1 - share) / (1 - share + share * np.exp(shift * z - shift**2 / 2))
    rep, x = np.divmod(np.arange(m * count), m)
    return pd.DataFrame({"rep": rep, "x": x, "g": group, "p": ndtr(-z), "lfdr": lfdr, "is_signal": is_signal})


def with_covariates(count, m, columns, is_signal_chance):
    """Signals of size 2.5, whose chance is a function of the uniform covariates x0, x1, ..."""
    x = np.random.default_rng(1).random((columns, count * m))
    frame = replicates(1, is_signal_chance(*x), 2.5).assign(rep=np.arange(count * m) // m)
    return frame.assign(**{f"x{j}": column for j, column in enumerate(x)})


def show(design, ours, theirs):
    true, false = (np.bincount(ours.rep, ours.rejected & flags) for flags in (ours.is_signal, ~ours.is_signal))
    fdr = np.mean(false / np.maximum(true + false, 1))
    other = np.bincount(theirs.rep, theirs.rejected & theirs.is_signal)
    ratio = true.sum() / other.sum()
    error = np.std(true - ratio * other) / np.sqrt(len(true)) / other.mean()
    print(f"  {design:<52}{ratio:>7.3f} ({error:.3f})   FDR {fdr:.3f}", flush=True)


def thesis_settings():
    settings = {f"setting 1, pi0 {pi0}": ([3000, 1500], [1 - pi0, 0.1], [2, 4]) for pi0 in (0.71, 0.85, 0.99)} | {
        "setting 4, 20 groups": ([250] * 20, np.linspace(0.35, 0, 20), np.linspace(2, 6, 20))
    }
    for name, (sizes, *by_group) in settings.items():
        yield name, replicates(300, *(np.repeat(each, sizes) for each in [*by_group, range(len(sizes))]))


def against_the_oracle():
    print("True discoveries over the oracle CLfdr rule's, alpha 0.1, 300 replicates")
    options = {"alpha": 0.1, "over": "rep"}
    for name, frame in thesis_settings():
        show(
            name,
            frame.fdr.gmk("p", independent=True, group="g", **options),
            frame.fdr.clfdr("p", lfdr="lfdr", **options),
        )


def on_uneven_groups():
    print("The same, for 5,000 tests with 1% of signals of size 3.5 beside small groups with many weak ones")
    options = {"alpha": 0.1, "over": "rep"}
    for groups, size, share, shift in [(5, 100, 0.6, 1.5), (10, 50, 0.7, 2), (3, 200, 0.8, 1.5), (4, 100, 0.5, 2)]:
        by_group = [0.01, *[share] * groups], [3.5, *[shift] * groups], range(groups + 1)
        frame = replicates(200, *(np.repeat(each, [5000, *[size] * groups]) for each in by_group))
        oracle = frame.fdr.clfdr("p", lfdr="lfdr", **options)
        for stretch in ("auto", 1):
            name = f"{groups} of {size}, {share:.0%} of size {shift}, stretch {stretch}"
            show(name, frame.fdr.gmk("p", independent=True, group="g", stretch=stretch, **options), oracle)


def with_several_covariates():
    options = {"alpha": 0.1, "over": "rep"}
    print("Two covariates that each carry half the information: over the oracle's, 10,000 tests, alpha 0.1")
    frame = with_covariates(50, 10_000, 2, lambda x0, x1: expit(4 * (x0 + x1) - 7))
    oracle = frame.fdr.clfdr("p", lfdr="lfdr", **options)
    for covariate in ("x0", ["x0", "x1"]):
        show(f"covariate={covariate!r}", frame.fdr.gmk("p", independent=True, covariate=covariate, **options), oracle)
    print("Five useless covariates beside a good one: over the good one alone")
    for m, count in [(500, 400), (2000, 100), (10_000, 20)]:
        frame = with_covariates(count, m, 6, lambda x0, *_: 0.4 * x0**2)
        six, one = (
            frame.fdr.gmk("p", independent=True, covariate=[f"x{j}" for j in range(n)], **options) for n in (6, 1)
        )
        show(f"{m:,} tests", six, one)


def against_bh():
    print("True discoveries over BH's, alpha 0.05, no groups")
    designs = [
        (30, 1, 4),
        (30, 3, 3),
        (30, 9, 3),
        (100, 2, 3.5),
        (100, 5, 3),
        (100, 20, 3),
        (6000, 25, 3),
        (6000, 25, 4),
    ]
    for m, signals, shift in designs:
        frame = replicates(min(20_000, 6 * 10**6 // m), np.arange(m) < signals, shift)
        name = f"{signals} signals of size {shift} among {m}"
        show(
            name, frame.fdr.gmk("p", independent=True, over="rep", assume_complete=True), frame.fdr.bh("p", over="rep")
        )


def with_a_useless_covariate():
    print("True discoveries with a covariate that carries nothing, over those without it, alpha 0.1")
    for m, count in [(300, 600), (5000, 100)]:
        frame = replicates(count, np.full(m, 0.1), 2.8)
        with_it, without = (
            frame.fdr.gmk("p", independent=True, alpha=0.1, over="rep", **more) for more in ({"covariate": "x"}, {})
        )
        show(f"{m} tests, a tenth of them signals of size 2.8", with_it, without)


def against_adapt(folder):
    if not folder.exists():
        print(f"Real studies: skipped, as {folder} is absent")
        return
    print("Discoveries over AdaPT's, summed over alpha 0.05, 0.1 and 0.2")
    for name, known in json.loads((folder / "expected" / "scalars.json").read_text())["sets"].items():
        if "adapt" in known["discoveries"]:
            frame = pd.read_parquet(folder / f"{name}.parquet")
            for options in ({"group": "group"}, {"covariate": known["covariate"]}):
                label, start = f"{name}, by {next(iter(options))}", time.perf_counter()
                q = frame.fdr.gmk("p", independent=True, **options).q_value
                seconds = time.perf_counter() - start
                ours, theirs = sum((q <= alpha).sum() for alpha in (0.05, 0.1, 0.2)), sum(known["discoveries"]["adapt"])
                print(f"  {label:<52}{ours / theirs:>7.3f}   {ours} / {theirs}, {seconds:.2f} s")
    print("With several covariates, over the better of AdaPTGMM's and CAMT's")
    for name, known in json.loads((folder / "several" / "peers.json").read_text()).items():
        frame, start = pd.read_parquet(folder / "several" / f"{name}.parquet"), time.perf_counter()
        q = frame.fdr.gmk("p", independent=True, covariate=known["covariates"]).q_value
        seconds, ours = time.perf_counter() - start, sum((q <= alpha).sum() for alpha in (0.05, 0.1, 0.2))
        theirs = [sum(known["discoveries"][peer]) for peer in ("adaptgmm_p", "camt")]
        print(f"  {name:<52}{ours / max(theirs):>7.3f}   {ours} / {theirs}, {seconds:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FdrWarning)
    against_the_oracle()
    on_uneven_groups()
    against_bh()
    with_a_useless_covariate()
    with_several_covariates()
    against_adapt(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data")
