"""GMK's power beside BH, the oracle and AdaPT, at fixed seeds.

    python benchmarks/power.py [FOLDER]

FOLDER holds real studies and AdaPT's counts on them; without it (by default ../shared/data) they are skipped.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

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


def show(design, ours, theirs):
    true, false = (np.bincount(ours.rep, ours.rejected & flags) for flags in (ours.is_signal, ~ours.is_signal))
    ratio = true.sum() / (theirs.rejected & theirs.is_signal).sum()
    print(f"  {design:<52}{ratio:>7.3f}   FDR {np.mean(false / np.maximum(true + false, 1)):.3f}", flush=True)


def against_the_oracle():
    print("True discoveries over the oracle CLfdr rule's, alpha 0.1, 300 replicates")
    options = {"alpha": 0.1, "over": "rep"}
    settings = {f"setting 1, pi0 {pi0}": ([3000, 1500], [1 - pi0, 0.1], [2, 4]) for pi0 in (0.71, 0.85, 0.99)} | {
        "setting 4, 20 groups": ([250] * 20, np.linspace(0.35, 0, 20), np.linspace(2, 6, 20))
    }
    for name, (sizes, *by_group) in settings.items():
        frame = replicates(300, *(np.repeat(each, sizes) for each in [*by_group, range(len(sizes))]))
        show(name, frame.fdr.gmk("p", group="g", **options), frame.fdr.clfdr("p", lfdr="lfdr", **options))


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
        show(name, frame.fdr.gmk("p", over="rep", assume_complete=True), frame.fdr.bh("p", over="rep"))


def with_a_useless_covariate():
    print("True discoveries with a covariate that carries nothing, over those without it, alpha 0.1")
    for m, count in [(300, 600), (5000, 100)]:
        frame = replicates(count, np.full(m, 0.1), 2.8)
        with_it, without = (frame.fdr.gmk("p", alpha=0.1, over="rep", **more) for more in ({"covariate": "x"}, {}))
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
                q = frame.fdr.gmk("p", **options).q_value
                seconds = time.perf_counter() - start
                ours, theirs = sum((q <= alpha).sum() for alpha in (0.05, 0.1, 0.2)), sum(known["discoveries"]["adapt"])
                print(f"  {label:<52}{ours / theirs:>7.3f}   {ours} / {theirs}, {seconds:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FdrWarning)
    against_the_oracle()
    against_bh()
    with_a_useless_covariate()
    against_adapt(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data")
