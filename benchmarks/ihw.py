"""The error rate, power and speed of `ihw`, at fixed seeds.

    python benchmarks/ihw.py [--only studies,level,useless,speed] [--data FOLDER]

FOLDER (by default ../shared/data) holds real studies and the peers' counts. Without it they are skipped.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from speed import seconds, show, study
from statsmodels.stats.multitest import fdrcorrection

from fdr_frames import FdrWarning, simulate
from fdr_frames.simulate import verb


def present(path):
    if not path.exists():
        print(f"  skipped, as {path} is absent")
    return path.exists()


def studies(folder):
    """Real studies: discoveries summed over alpha 0.05, 0.1 and 0.2, beside those of R's IHW and AdaPT"""
    if not present(path := folder / "expected" / "scalars.json"):
        return
    for name, known in json.loads(path.read_text())["sets"].items():
        if "adapt" in (theirs := known["discoveries"]):
            frame = pd.read_parquet(folder / f"{name}.parquet")
            ours = [frame.fdr.ihw("p", covariate=known["covariate"], alpha=a).rejected.sum() for a in (0.05, 0.1, 0.2)]
            note = f"{' + '.join(map(str, ours))} = {sum(ours)}; BH {sum(theirs['bh'])}"
            show(f"{name}, over IHW's {sum(theirs['ihw'])}", sum(ours) / sum(theirs["ihw"]), at_least=1.15, note=note)
            show(f"{name}, over AdaPT's {sum(theirs['adapt'])}", sum(ours) / sum(theirs["adapt"]), at_least=0.95)


def show_level(design, data, **options):
    procedures = {name: verb("ihw", method=name, **options) for name in ("storey_alpha", "bh", "by", "bonferroni")}
    rows = simulate.evaluate(data, procedures).itertuples()
    print(f"  {design:<62}" + "  ".join(f"{row.fdr:.3f} ({row.fdr_se:.3f})" for row in rows), flush=True)


def level(folder):
    """The FDR (standard error) at alpha 0.05, of storey_alpha, bh, by and bonferroni"""
    small = simulate.covariate_study(80, pi0=1, replicates=4000)
    small["group"] = small.index % 4
    show_level("80 nulls, a covariate", small, covariate="covariate")
    show_level("80 nulls, 4 groups", small, group="group")
    show_level("80 nulls, 4 groups, p = k/2000", small.assign(p=np.ceil(small.p * 2000) / 2000), group="group")
    grouped = simulate.grouped_study([250] * 4, pi0=[0.6, 0.9, 1, 1], shift=2.5, replicates=500)
    for n in (200, 2000):
        lattice = grouped.assign(p=np.ceil(grouped.p * n) / n)
        show_level(f"1,000 tests, 125 signals, 4 groups, p = k/{n}", lattice, group="group")
    for m, count in [(2000, 1000), (10_000, 500)]:
        data = simulate.study(m, pi0=1, noise=simulate.Equicorrelated(0.5, block=50), replicates=count)
        data = data.assign(x=data.index % m, block=data.index % m // 50)
        design = f"{m:,} nulls, blocks of 50 at rho 0.5 side by side"
        show_level(design, data, covariate="x")
        other = np.random.default_rng(0).random(len(data))
        show_level(f"{design}, in a list", data.assign(other=other), covariate=["x", "other"])
        show_level(f"{design}, split", data.assign(block=data.x % 5), covariate="x", block="block")
        show_level(f"{design}, block=", data, covariate="x", block="block")


def useless(folder):
    """True discoveries with side information that carries nothing, over those of adaptive, alpha 0.1"""
    procedures = {"adaptive": "adaptive", "covariate": verb("ihw", covariate="covariate")}
    procedures["10 groups"] = verb("ihw", group="group")
    for m, pi0, count in [(200, 0.9, 2000), (5000, 0.9, 100), (5000, 0.99, 300)]:
        data = simulate.covariate_study(m, pi0=pi0, shift=2.8, replicates=count)
        table = simulate.evaluate(data.assign(group=data.index % 10), procedures, alpha=0.1, baseline="adaptive")
        for row in table[1:].itertuples():
            show(f"{m} tests, pi0 {pi0}, {row.procedure}", row.relative_power, at_least=0.97)


def speed(folder):
    """Speed: the best of three calls"""
    if present(path := folder / "airway.parquet"):
        show("airway", seconds(partial(pd.read_parquet(path).fdr.ihw, "p", covariate="baseMean")), "s", at_most=0.2)
    frame = study(10**7)
    ours, theirs = seconds(partial(frame.fdr.ihw, "p", covariate="x"), partial(fdrcorrection, frame.p.to_numpy()))
    show("10^7 rows, over statsmodels' plain BH", ours / theirs, "x", at_most=1.5, note=f"{ours:.2f} s, {theirs:.2f} s")
    frame = study(400_000, groups=4).assign(family=np.arange(400_000) // 200)
    for name, options in {"a covariate": {"covariate": "x"}, "4 groups": {"group": "g"}}.items():
        time = seconds(partial(frame.fdr.ihw, "p", over="family", **options))
        show(f"2,000 families of 200, {name}", time, "s", at_most=2)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (studies, level, useless, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default=",".join(parts))
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FdrWarning)
    for name in arguments.only.split(","):
        print(parts[name].__doc__)
        parts[name](arguments.data)
