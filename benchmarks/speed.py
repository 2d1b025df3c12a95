"""Time the verbs beside statsmodels, scipy, polars-statistics and hand-written polars, and print the ratios.

    python benchmarks/speed.py [--only bh,over,...] [--scale 0.1] [--threads 1]

All ratios come from one run. A time is the best of a few calls, through the accessor, with rivals taking turns.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import polars_statistics
from scipy.special import ndtr
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import fdrcorrection

import fdr_frames
from fdr_frames import methods


def study(rows, groups=20):
    """One-sided normal tests. The share of signals runs from 0 to 20% over the groups, which `x` also tracks."""
    rng = np.random.default_rng(0)
    x = rng.random(rows)
    z = rng.normal(size=rows) + 3 * (rng.random(rows) < 0.2 * x)
    return pd.DataFrame({"p": ndtr(-z), "z": z, "g": (x * groups).astype(np.int64), "x": x, "order": -x})


def seconds(*calls, repeats=3):
    """Return each call's best time."""
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best if len(calls) > 1 else best[0]


def show(work, figure, unit="", at_least=None, at_most=None, note=""):
    target = ""
    if at_least is not None or at_most is not None:
        met = figure >= at_least if at_least is not None else figure <= at_most
        target = f"target {'>=' if at_most is None else '<='} {at_least or at_most:g}: {'met' if met else 'MISSED'}"
    print(f"{work:<64}{figure:>8.3g} {unit:<3} {target:<22}{note}", flush=True)


def by_hand(frame, over=None):
    """BH as one would write it in polars."""
    level = (pl.col("p") * pl.len() / pl.int_range(pl.len(), 0, -1)).cum_min().clip(upper_bound=1)
    ranked = frame.with_row_index().sort("p", descending=True)
    return ranked.with_columns(q=level.over(over) if over else level).sort("index")


def peers(p):
    frame = pl.DataFrame({"p": p})
    return {
        "statsmodels": partial(fdrcorrection, p),
        "scipy": partial(false_discovery_control, p),
        "polars-statistics": partial(frame.select, polars_statistics.p_adjust("p", method="BH")),
        "polars by hand": partial(by_hand, frame),
    }


def bh(size):
    p = study(size(10**7)).p.to_numpy()
    shapes = {
        "shuffled": p,
        "sorted": np.sort(p),
        "reversed": np.sort(p)[::-1].copy(),
        "heavily tied": p.round(2),
        "within 1e-9": 0.5 + 1e-9 * p,
    }
    for shape, values in shapes.items():
        frame, rivals = pd.DataFrame({"p": values}), peers(values)
        theirs = dict(zip(rivals, seconds(*rivals.values(), repeats=2), strict=True))
        ours, *sorts = seconds(partial(frame.fdr.bh, "p"), partial(np.sort, values), pl.Series(values).sort, repeats=5)
        fastest = min(theirs, key=theirs.get)
        note = f"{ours:.3f} s; {fastest} {theirs[fastest]:.3f} s"
        show(
            f"bh, 10^7 {shape}: speed over the fastest peer",
            theirs[fastest] / ours,
            "x",
            4 if values is p else 1,
            note=note,
        )
        if values is p:
            for name, time_taken in theirs.items():
                target = 2.5 if name == "statsmodels" else None
                show(f"  speed over {name}", time_taken / ours, "x", target, note=f"{time_taken:.3f} s")
            note = "numpy {:.3f} s, polars {:.3f} s".format(*sorts)
            show("  time over the fastest bare sort", ours / min(sorts), "x", at_most=2.5, note=note)
            show("  on polars", seconds(partial(pl.from_pandas(frame).fdr.bh, "p")), "s")


def over(size):
    frame = study(size(2 * 10**6))[["p"]]
    frame["family"] = np.random.default_rng(1).integers(size(10**5), size=len(frame))
    table = pl.from_pandas(frame)
    for keys, each in {"integer": table, "string": table.with_columns("gene" + pl.col("family").cast(str))}.items():
        key = each.columns[-1]
        np.testing.assert_allclose(by_hand(each, key)["q"], each.fdr.bh("p", over=key)["q_value"])
        ours, theirs = seconds(partial(each.fdr.bh, "p", over=key), partial(by_hand, each, key), repeats=5)
        work, note = f"bh(over=), 2x10^6 rows, 10^5 {keys} keys: speed over polars", f"{ours:.3f} s; {theirs:.3f} s"
        show(work, theirs / ours, "x", 4 if keys == "integer" else None, note=note)
    few = table.with_columns(pl.col("family") % size(20_000))
    window, argument = (
        partial(few.select, each) for each in (pl.col("p").fdr.bh().over("family"), pl.col("p").fdr.bh(over="family"))
    )
    ours, plain = seconds(window, argument)
    show(".bh().over(), 20,000 families: time over bh(over=)", ours / plain, "x", at_most=3, note=f"{ours:.3f} s")
    ratios = {}
    for name in methods.catalogue().query("verb == 'adaptive'").name:
        ours, plain = seconds(
            partial(frame.fdr.adaptive, "p", method=name, over="family", assume_complete=True),
            partial(frame.fdr.bh, "p", over="family"),
        )
        ratios[name] = ours / plain
    slowest = max(ratios, key=ratios.get)
    show("adaptive(over=), slowest method: time over bh(over=)", ratios[slowest], "x", at_most=3, note=slowest)


def verbs(size):
    frame = study(size(10**7))
    for verb, options, most in [("qvalue", {}, 1.3), ("adaptive", {}, 1.3), ("gbh", {"group": "g"}, 1.5)]:
        ours, plain = seconds(partial(getattr(frame.fdr, verb), "p", **options), partial(frame.fdr.bh, "p"), repeats=5)
        show(f"{verb}, 10^7 rows: time over bh", ours / plain, "x", at_most=most, note=f"{ours:.3f} s")
    listed = frame.assign(rejected=frame.p < 0.01, pathway=np.arange(len(frame)) % size(10**4))
    ours, plain = seconds(partial(listed.fdr.bound, "p", group="pathway"), partial(frame.fdr.bh, "p"))
    show("bound, 10^7 rows in 10^4 groups: time over bh", ours / plain, "x", at_most=3, note=f"{ours:.3f} s")
    show("hommel, 10^6 rows", seconds(partial(frame[: size(10**6)].fdr.adjust, "p", method="hommel")), "s", at_most=3)
    doses = {dose: [f"{dose}{index}" for index in range(5)] for dose in ("control", "low", "high")}
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(22_000, 15)), columns=np.ravel(list(doses.values())))
    show(
        "dose_response, 22,000 genes, five samples a dose",
        seconds(partial(genes.fdr.dose_response, **doses)),
        "s",
        at_most=5,
    )
    for name, small in {"pandas": frame[:100][["p"]], "polars": pl.from_pandas(frame[:100][["p"]])}.items():
        show(f"bh, 100 rows, {name}", 1000 * seconds(lambda each=small: each.fdr.bh("p"), repeats=300), "ms", at_most=1)


def gmk(size):
    for power, most in [(6, None), (7, 1)]:
        frame = study(size(10**power))
        ours, theirs = seconds(partial(frame.fdr.gmk, "p", group="g"), partial(fdrcorrection, frame.p.to_numpy()))
        show(
            f"gmk, 10^{power} rows in 20 groups: time over statsmodels' BH",
            ours / theirs,
            "x",
            at_most=most,
            note=f"{ours:.3f} s",
        )
    frame = study(33_469, groups=10)  # the size of the airway study
    show("gmk(group=), 33,469 rows", seconds(partial(frame.fdr.gmk, "p", group="g")), "s", at_most=0.5)
    show("gmk(covariate=), 33,469 rows", seconds(partial(frame.fdr.gmk, "p", covariate="x")), "s", at_most=0.5)


def memory(size):
    frame = study(size(10**7))
    for label, each in {"": frame, ", 1% missing": frame.assign(p=frame.p.mask(frame.x < 0.01))}.items():
        for verb, options, most in [("bh", {}, 5), ("gmk", {"group": "g"}, 12)]:
            tracemalloc.start()
            getattr(each.fdr, verb)("p", **options)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            work = f"{verb}, 10^7 rows{label}: peak memory over the p column"
            show(work, peak / (8 * len(each)), "x", at_most=most, note=f"{peak / 1e6:.0f} MB")


def scaling(size):
    small, large = study(size(10**6)), study(size(10**7))
    calls = {verb: {} for verb in ("bh", "adjust", "qvalue", "adaptive")}
    calls |= {verb: {"group": "g"} for verb in ("gbh", "sgbh", "wo", "clfdr", "gmk", "two_level")}
    calls |= {"accumulate": {"order": "order"}, "p_values": {"name": "new"}}
    for verb, options in calls.items():
        first = "z" if verb == "p_values" else "p"
        times = [
            seconds(partial(getattr(each.fdr, verb), first, **options), repeats=repeats)
            for each, repeats in [(small, 7), (large, 3)]
        ]
        show(f"{verb}: time at 10^7 rows over 10^6", times[1] / times[0], "x", at_most=13, note=f"{times[1]:.3f} s")


def plots(size):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    frame = study(size(10**7))
    for plot in ("histogram", "histograms", "qq", "discoveries", "thresholds", "path"):
        draw = partial(getattr(frame.fdr.plot, plot), "p", group="g")
        show(f"plot.{plot}(group=), 10^7 rows", seconds(lambda draw=draw: draw().figure.canvas.draw(), repeats=1), "s")


def imports(size):
    code = "import time, pandas, polars; t = time.perf_counter(); import fdr_frames; print(time.perf_counter() - t)"
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    times = [float(subprocess.check_output([sys.executable, "-c", code], env=environment)) for _ in range(5)]
    show("import fdr_frames, after pandas and polars", min(times), "s", at_most=0.15)


SECTIONS = {each.__name__: each for each in (bh, over, verbs, gmk, memory, scaling, plots, imports)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default=",".join(SECTIONS), help="sections to run: %(default)s")
    parser.add_argument("--scale", type=float, default=1, help="multiply the sizes, for a quick trial")
    parser.add_argument("--threads", type=int, help="limit fdr_frames' threads")
    arguments = parser.parse_args()
    if wrong := set(arguments.only.split(",")) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(wrong))}")
    fdr_frames.set_threads(arguments.threads)
    warnings.simplefilter("ignore", fdr_frames.FdrWarning)
    versions = ", ".join(f"{each.__name__} {each.__version__}" for each in (np, pd, pl))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {versions}")
    if arguments.scale != 1:
        print(f"Sizes are {arguments.scale:g} of those named, so the targets do not apply.")
    for name in arguments.only.split(","):
        SECTIONS[name](lambda rows: max(100, round(rows * arguments.scale)))


if __name__ == "__main__":
    main()
