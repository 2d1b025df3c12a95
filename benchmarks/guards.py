"""How often the checks fire on healthy studies, and how often they catch the faults that they are for.

python benchmarks/guards.py [--scale 0.1]
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from fdr_frames import FdrWarning, InputError, fdr

SIZES = {10: 40, 30: 40, 100: 40, 1000: 20, 10**4: 5, 10**5: 2, 10**6: 1}  # and the studies of each design
NULL_SHARES = (1, 0.99, 0.9, 0.5)
SIGNALS = {
    **{f"one-sided z, shift {shift}": (shift, None, False) for shift in (1, 2, 3, 4.5, 6)},
    **{f"two-sided z, shift {shift}": (shift, None, True) for shift in (1, 3, 4.5, 6)},
    "one-sided t, 4 df": (3, 4, False),
    "two-sided t, 4 df": (6, 4, True),
}


def healthy(rng, m, pi0, shift, df, two_sided):
    is_signal = rng.random(m) >= pi0
    z = rng.normal(size=m) + shift * is_signal
    if df is None:
        p = 2 * ndtr(-np.abs(z)) if two_sided else ndtr(-z)
    else:
        t = z / np.sqrt(rng.chisquare(df, m) / df)
        p = 2 * stats.t.sf(np.abs(t), df) if two_sided else stats.t.sf(t, df)
    side = {"w": rng.exponential(size=m), "earlier": rng.normal(shift * is_signal), "g": rng.integers(4, size=m)}
    side |= {"keep": side["earlier"] > -0.5, "signed": np.where(is_signal, np.abs(z), z)}
    with np.errstate(divide="ignore"):
        return pd.DataFrame({"p": p, "log": -np.log10(p), **side})


def alarms(*calls):
    """Return the start of each repair's warning, and of each refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FdrWarning)
        refused = []
        for call in calls:
            try:
                call()
            except InputError as error:
                refused.append(str(error))
    repaired = [message for each in caught if " So " in (message := str(each.message))]
    return {message[:70] for message in [*refused, *repaired]}


def all_guards(frame, jin=True):
    """Between them these calls pass every check on p-values. Jin's is run where there are nulls enough."""
    return alarms(
        lambda: frame.fdr.bh("log", scale="-log10", weights="w", where="keep"),
        lambda: frame.fdr.accumulate("p", order="w", h="seqstep+"),
        lambda: frame.fdr.ihw("p", covariate="earlier", group="g"),
        lambda: frame.fdr.adaptive("p", method="storey", over="g"),
        lambda: frame.fdr.gmk("p", independent=True),
        lambda: frame.fdr.knockoff("signed") if "signed" in frame else None,
        lambda: frame.fdr.bh("p").fdr.intervals("signed", se=1).fdr.summary("p") if "signed" in frame else None,
        lambda: frame.fdr.pi0("p", method="jin") if jin and len(frame) >= 100 and frame.p.median() > 0.2 else None,
    )


def mid_p(rng, m=2000):
    n = np.maximum(8, np.exp(rng.normal(3.7, 1.6, m))).astype(int)
    k = rng.binomial(n, 0.5)
    k = np.minimum(k, n - k)
    mass = stats.binom.pmf(k, n, 0.5)
    return np.where(2 * k == n, 1 - mass / 2, 2 * stats.binom.cdf(k, n, 0.5) - mass)


def filtered_by_effect(rng, m=5000):
    z, se = rng.normal(size=m), np.exp(rng.normal(0, 0.7, m))
    return (2 * ndtr(-np.abs(z)))[np.abs(z * se) > 1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the share of the studies to run")
    scale, rng = parser.parse_args().scale, np.random.default_rng(0)
    rows = []
    for (m, count), pi0, (name, signal) in itertools.product(SIZES.items(), NULL_SHARES, SIGNALS.items()):
        for _ in range(rng.binomial(count, min(scale, 1))):
            rows.append({"m": m, "pi0": pi0, "signals": name, "alarms": all_guards(healthy(rng, m, pi0, *signal))})
    table = pd.DataFrame(rows).assign(fired=lambda frame: frame.alarms.astype(bool))
    print(f"False alarms: {table.fired.sum()} in {len(table):,} healthy studies")
    print(table.pivot_table("fired", "m", "pi0", aggfunc=lambda fired: f"{fired.sum()}/{len(fired)}"))
    if table.fired.any():
        print(table[table.fired].astype({"alarms": str}).value_counts(["m", "pi0", "signals", "alarms"]).to_string())
    count = max(int(200 * scale), 2)
    for fault in (mid_p, filtered_by_effect):
        caught = sum(bool(alarms(lambda fault=fault: fdr(fault(rng)).accumulate(h="seqstep+"))) for _ in range(count))
        print(f"{fault.__name__}: caught in {caught} of {count}")


if __name__ == "__main__":
    main()
