"""What the guards of `gmk` and `ihw` do for the error rate, and what they cost, at fixed seeds.

    python benchmarks/correlation.py [--only level,genes,uncured,power,speed] [--data FOLDER] [--baseline FOLDER]

--data (by default ../shared/data) holds real samples and studies; without it they are skipped. --baseline holds another
version of the package, such as a checkout of 0.2.0, for `speed`; without it `independent=True` stands in.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from power import thesis_settings

from fdr_frames import FdrWarning, simulate
from fdr_frames.simulate import verb

HERE = Path(__file__).resolve().parent


def present(path):
    if not path.exists():
        print(f"  skipped, as {path} is absent")
    return path.exists()


def measure(design, data, alpha=0.05, *, unguarded=False, **columns):
    """Print and return the FDR, its standard error and the true discoveries of each procedure."""
    procedures = {"bh": verb("bh")}
    for name in ("gmk", "ihw"):
        procedures[name] = verb(name, **columns)
        if unguarded:
            procedures[f"{name}*"] = verb(name, **columns, independent=True)
    table = simulate.evaluate(data, procedures, alpha=alpha).set_index("procedure")
    table["true"] = table.power.fillna(0) * data.is_signal.sum() / table.replicates
    cells = (f"{row.Index} {row.fdr:.3f} ({row.fdr_se:.3f}) {row.true:5.1f}" for row in table.itertuples())
    print(f"  {design:<50}" + " | ".join(cells), flush=True)
    return table.assign(design=design)


def signal_patterns(groups, few, everywhere):
    some = max(1, groups // 10)
    return {"none": [1] * groups, "a few": [few] * some + [1] * (groups - some), "all": [everywhere] * groups}


def level(arguments):
    """FDR (standard error) and true discoveries at alpha 0.05; * is independent=True"""
    tables, seeds = [], iter(range(1000))
    for variants in (3, 6, 20):
        for metrics in (20, 200):
            for where, pi0 in signal_patterns(metrics, 0.3, 0.9).items():
                count = 1000 if metrics < 100 else 300
                data = simulate.shared_control_study(variants, metrics, pi0=pi0, replicates=count, rng=next(seeds))
                tables.append(
                    measure(
                        f"{variants} variants, {metrics} metrics, signals in {where}",
                        data,
                        unguarded=(variants, metrics) == (6, 200),
                        group="metric",
                    )
                )
    if present(path := arguments.data / "noise" / "bladder.parquet"):
        samples = pd.read_parquet(path)[:500]
        for where, pi0 in signal_patterns(10, 0.8, 0.98).items():
            data = simulate.cohort_study(samples, pi0, n=10, effect=(0.8, 2), replicates=300, rng=next(seeds))
            listed = data.assign(cohort=pd.Categorical(data.cohort.astype(str)))
            tables += [
                measure(f"10 cohorts, signals in {where}", data, unguarded=True, group="cohort"),
                measure(f"10 cohorts and a covariate, signals in {where}", data, group="cohort", covariate="mean"),
                measure(f"10 cohorts in a list, signals in {where}", listed, covariate=["mean", "cohort"]),
            ]
    fdr = pd.concat(tables).groupby("procedure", sort=False)["fdr"]
    print(pd.DataFrame({"mean": fdr.mean(), "largest": fdr.max()}).round(3).T.to_string())
    for groups, size in [(10, 200), (20, 30)]:
        for rho in (0.2, 0.5):
            for where, pi0 in signal_patterns(groups, 0.6, 0.95).items():
                noise = [simulate.Equicorrelated(rho)] * groups
                data = simulate.grouped_study([size] * groups, pi0=pi0, noise=noise, replicates=300, rng=next(seeds))
                measure(f"{groups} groups of {size}, rho {rho}, signals in {where}", data, group="group")


def genes(arguments):
    """All genes of one study, with their mean as the covariate, at alpha 0.1"""
    if present(path := arguments.data / "noise" / "full" / "bladder.parquet"):
        samples = pd.read_parquet(path)
        rank = samples.mean(axis=1).rank(pct=True)
        for share, effect in [(0, 1), (0.02, (0.8, 2)), (0.1, (0.5, 1.5))]:
            pi0 = 1 - 4 * share * rank**3
            data = simulate.resampled_study(
                samples, n=10, pi0=pi0, effect=effect, replicates=1000, rng=int(100 * share)
            )
            measure(f"{share:.0%} signals", data, 0.1, unguarded=True, covariate="mean")


def uncured(arguments):
    """What the guards do not cure, at alpha 0.05"""
    for m, count in [(2000, 1000), (10_000, 400)]:
        data = simulate.study(m, pi0=1, noise=simulate.Equicorrelated(0.5, block=50), replicates=count)
        measure(f"{m:,} nulls, correlated runs of 50", data.assign(x=data.index % m), covariate="x")
    data = simulate.shared_control_study(20, 200, replicates=600)
    others = {"gbh": verb("gbh", group="metric"), "gmk, stretch=10": verb("gmk", group="metric", stretch=10)}
    for row in simulate.evaluate(data, others).itertuples():
        print(f"  20 variants, 200 metrics, no signals: {row.procedure} {row.fdr:.3f} ({row.fdr_se:.3f})")


def power(arguments):
    """Discoveries with the guard over those without: true ones on independent tests, and all on real studies"""

    def kept(design, data, alpha, **columns):
        cells = []
        for name in ("gmk", "ihw"):
            procedures = {"without": verb(name, **columns, independent=True), "with": verb(name, **columns)}
            row = simulate.evaluate(data, procedures, alpha=alpha, baseline="without").iloc[1]
            cells.append(f"{name} {row.relative_power:.3f}")
        print(f"  {design:<62}" + "  ".join(cells), flush=True)

    for design, data in thesis_settings():
        kept(f"{design}, alpha 0.1", data.rename(columns={"rep": "replicate"}), 0.1, group="g")
    studies = [simulate.example_study(seed).assign(replicate=seed) for seed in range(100)]
    data = pd.concat(studies, ignore_index=True).rename(columns={"pval": "p"})
    for columns in (
        {"group": "cohort"},
        {"covariate": "mean_expression"},
        {"covariate": ["mean_expression", "cohort"]},
    ):
        kept(f"example_study, {columns}", data, 0.05, **columns)
    data = simulate.grouped_study([30] * 20, pi0=[0.5] * 4 + [1] * 16, shift=2.5, replicates=500)
    kept("20 groups of 30, half signals in four", data, 0.05, group="group")
    data = simulate.grouped_study([1000] * 4, pi0=0.5, shift=1.5, replicates=200)
    kept("4 groups of 1,000, half weak signals in each", data, 0.05, group="group")
    if not present(path := arguments.data / "expected" / "scalars.json"):
        return
    for study, known in json.loads(path.read_text())["sets"].items():
        frame, cells = pd.read_parquet(arguments.data / f"{study}.parquet"), []
        for name in ("gmk", "ihw"):
            for argument, column in {"group": "group", "covariate": known.get("covariate")}.items():
                if column:
                    run = partial(getattr(frame.fdr, name), "p", **{argument: column})
                    ours, plain = (
                        sum(run(alpha=a, independent=flag).rejected.sum() for a in (0.05, 0.1, 0.2))
                        for flag in (False, True)
                    )
                    cells.append(f"{name}({argument}) {ours:>5}/{plain:<5} {ours / max(plain, 1):.3f}")
        print(f"  {study:<11}" + "  ".join(cells))


TIMED = """
import json, sys, time, warnings
import numpy as np, pandas as pd
from scipy.special import ndtr
import fdr_frames
warnings.simplefilter("ignore")
def study(rows, groups, rho=0):
    random = np.random.default_rng(0)
    g, x = random.integers(groups, size=rows), random.random(rows)
    noise = np.sqrt(rho) * random.standard_normal(groups)[g] + np.sqrt(1 - rho) * random.standard_normal(rows)
    p = ndtr(-noise - 3 * (random.random(rows) < 0.4 * x * g / groups))
    return pd.DataFrame({"p": p, "g": g, "x": x, "family": np.arange(rows) // 200})
rows, groups, rho, name, columns = json.loads(sys.argv[1])
call = getattr(study(rows, groups, rho).fdr, name)
times = []
for _ in range(4):
    start = time.perf_counter()
    call("p", **columns)
    times.append(time.perf_counter() - start)
print(min(times))
"""


def speed(arguments):
    """Speed over the baseline's: the best of eight calls, in processes that take turns"""

    def seconds(package, *case):
        command = [sys.executable, "-P", "-c", TIMED, json.dumps(case)]
        return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(package)}))

    sides = {"": {}, "group": {"group": "g"}, "covariate": {"covariate": "x"}, "both": {"group": "g", "covariate": "x"}}
    cases = [(3_000_000, 20, 0, side) for side in sides] + [(3_000_000, 20, 0.1, side) for side in ("group", "both")]
    cases += [(200_000, 4, 0, side) for side in sides] + [(200_000, 10, 0, side) for side in ("group", "both")]
    for rows, groups, rho, side in cases:
        columns = sides[side] | ({"over": "family"} if rows < 10**6 else {})
        plain = columns | ({} if arguments.baseline else {"independent": True})
        cells = []
        for name in ("gmk", "ihw") if side else ("gmk",):
            case = rows, groups, rho, name
            pairs = [
                (seconds(arguments.baseline or HERE.parent, *case, plain), seconds(HERE.parent, *case, columns))
                for _ in range(2)
            ]
            before, now = np.min(pairs, axis=0)
            cells.append(f"{name} {now:.2f} s, {before / now:.2f}")
        what = "1,000 families of 200" if "over" in columns else f"{rows:,} rows"
        print(f"  {f'{what}, {groups} groups, rho {rho}: {side or None}':<56}" + "   ".join(cells), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (level, genes, uncured, power, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default=",".join(parts))
    parser.add_argument("--data", type=Path, default=HERE.parents[1] / "shared" / "data")
    parser.add_argument("--baseline", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FdrWarning)
    for name in arguments.only.split(","):
        print(parts[name].__doc__)
        parts[name](arguments)
